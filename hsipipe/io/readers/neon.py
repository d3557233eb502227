"""Surface reflectance from NEON's airborne spectrometer: flight lines and mosaic tiles in HDF5."""

from functools import partial

import h5py
import numpy as np

from hsipipe.core.errors import InputError, suggest
from hsipipe.core.grid import Grid, Shape, Window
from hsipipe.core.units import scale_widths, to_nanometres
from hsipipe.io.readers import hdf5, labelled
from hsipipe.io.readers.blocks import keeping_blocks
from hsipipe.io.readers.envi_header import Header
from hsipipe.io.readers.envi_map import read_grid
from hsipipe.io.readers.raster import Raster

# Attributes that each give the ends of a range that water vapour absorbs.
WATER_WINDOWS = ("Band_Window_1_Nanometers", "Band_Window_2_Nanometers")


def describe(path: str, variable: str | None) -> Raster:
    """Describe the reflectance of a site. `variable` names the site, should a file hold several."""
    with hdf5.opened(path) as content:
        sites = hdf5.neon_sites(content)
        if variable not in (None, *sites):
            raise InputError(f"{path}: the product has no site '{variable}'. {suggest(variable, sites)}")
        site = content[variable or labelled.choose(dict.fromkeys(sites, 0), path)]
        cube, group = hdf5.array_at(site, hdf5.NEON_CUBE, path, 3), site["Reflectance"]
        shape, bands, block = cube.shape[:2], cube.shape[2], cube.chunks[:2] if cube.chunks else None
        scale = hdf5.numbers_in(cube, "Scale_Factor", path)[0]
        if scale <= 0:
            raise InputError(f"{path}: its Scale_Factor is {scale:g}. Download the product again.")
        stated = hdf5.array_at(group, "Metadata/Spectral_Data/Wavelength", path)[()].ravel()
        centres, widths = to_nanometres(stated, None), group.get("Metadata/Spectral_Data/FWHM")
        assumed: list[str] = []
        return Raster(
            keeping_blocks(
                partial(_read, hdf5.Stored.of(cube, path)), shape, block, bands * cube.dtype.itemsize
            ),
            bands,
            _grid(group, shape, path, assumed),
            (path,),
            wavelengths=centres,
            fwhm=None if widths is None else scale_widths(widths[()].ravel(), stated, centres),
            good=_outside_water(group, centres, path),
            gain=1 / scale,
            nodata=hdf5.numbers_in(cube, "Data_Ignore_Value", path)[0],
            block=block,
            assumed=tuple(assumed),
        )


def _outside_water(group: h5py.Group, centres: np.ndarray, path: str) -> np.ndarray:
    good = np.ones(len(centres), bool)
    for name in WATER_WINDOWS:
        if name in group.attrs:
            low, high = hdf5.numbers_in(group, name, path, 2)
            good &= (centres < low) | (centres > high)
    return good


def _grid(group: h5py.Group, shape: Shape, path: str, assumed: list[str]) -> Grid:
    """Read Map_Info, which is the 'map info' of the ENVI file that the product was made from."""

    def text(name: str) -> str:
        node = hdf5.array_at(group, f"Metadata/Coordinate_System/{name}", path)
        return str(hdf5.plain(node[()])).strip("{} \n")

    entries = {"map info": (text("Map_Info"),)}
    if "Metadata/Coordinate_System/EPSG Code" in group:
        entries["coordinate system string"] = (f"EPSG:{float(text('EPSG Code')):.0f}",)
    return read_grid(Header(path, entries), shape, assumed)


def _read(cube: hdf5.Stored, window: Window) -> np.ndarray:
    return cube[window.index[1:]].transpose(2, 0, 1)  # stored as (y, x, band)
