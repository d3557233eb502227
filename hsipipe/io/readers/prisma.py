"""PRISMA L2D: geocoded surface reflectance from two spectrometers and a panchromatic camera, in HDF-EOS5."""

from functools import partial

import h5py
import numpy as np
from affine import Affine

from hsipipe.core.crs import epsg_wkt
from hsipipe.core.errors import InputError, suggest
from hsipipe.core.grid import Grid, Shape, Window
from hsipipe.io.readers import hdf5
from hsipipe.io.readers.blocks import keeping_blocks
from hsipipe.io.readers.raster import Raster

SWATHS = "HDFEOS/SWATHS"
SPECTROMETERS = ("vnir", "swir")
PAN = "pan"
# The stored value that stands for the scale's maximum.
FULL_SCALE = 65535
# The sides of the product's pixels, in metres.
CUBE_PIXEL, PAN_PIXEL = 30.0, 5.0
# Corners are float32, which rounds a southern northing by up to half a metre.
CORNER_TOLERANCE = 1.5


def describe(path: str, variable: str | None) -> Raster:
    """Describe both spectrometers as one cube, or the part that `variable` names."""
    parts = (*SPECTROMETERS, PAN)
    if variable is not None and variable.lower() not in parts:
        raise InputError(f"{path}: the product has no '{variable}'. {suggest(variable, parts)}")
    with hdf5.opened(path) as content:
        if not any(name.startswith("PRS_L2D") for name in content[SWATHS]):
            raise InputError(
                f"{path}: of PRISMA's products only L2D is read, and this one holds "
                f"{', '.join(content[SWATHS])}. Order the scene as L2D."
            )
        if variable is None:
            return _cube(content, SPECTROMETERS, path)
        return _pan(content, path) if variable.lower() == PAN else _cube(content, (variable.lower(),), path)


def _cube(content: h5py.File, parts: tuple[str, ...], path: str) -> Raster:
    fields = f"{SWATHS}/PRS_L2D_HCO/Data Fields"
    nodes = [hdf5.array_at(content, f"{fields}/{part.upper()}_Cube", path, 3) for part in parts]
    shape, block = nodes[0].shape[::2], nodes[0].chunks[::2] if nodes[0].chunks else None
    if nodes[-1].shape[::2] != shape:
        raise InputError(f"{path}: its VNIR and SWIR cubes differ in size. Download the product again.")
    found = [_bands(content, part, node.shape[1], path) for part, node in zip(parts, nodes, strict=True)]
    order, centres, widths, good, gain, offset = zip(*found, strict=True)
    read = partial(_read_cubes, tuple(hdf5.Stored.of(node, path) for node in nodes), order)
    bands = sum(map(len, order))
    return Raster(
        keeping_blocks(read, shape, block, max(bands, 1) * nodes[0].dtype.itemsize),
        bands,
        _grid(content, shape, CUBE_PIXEL, path),
        (path,),
        wavelengths=np.concatenate(centres),
        fwhm=np.concatenate(widths),
        good=np.concatenate(good),
        gain=np.concatenate(gain),
        offset=np.concatenate(offset),
        block=block,
    )


def _bands(content: h5py.File, part: str, count: int, path: str) -> tuple[np.ndarray, ...]:
    """Return a spectrometer's bands in rising order: index, centre, width, flag, gain and offset."""
    centres, widths = (
        hdf5.numbers_in(content, f"List_{fact}_{part.title()}", path, count) for fact in ("Cw", "Fwhm")
    )
    flags = f"List_Cw_{part.title()}_Flags"
    good = hdf5.numbers_in(content, flags, path, count) > 0 if flags in content.attrs else centres > 0
    order = np.argsort(centres, kind="stable")
    order = order[centres[order] > 0]  # bands that were not recorded have a centre of 0
    gain, offset = (np.full(len(order), each) for each in _scale(content, part, path))
    return order, centres[order], widths[order], good[order], gain, offset


def _pan(content: h5py.File, path: str) -> Raster:
    node = hdf5.array_at(content, f"{SWATHS}/PRS_L2D_PCO/Data Fields/Cube", path, 2)
    gain, offset = _scale(content, PAN, path)
    read = keeping_blocks(
        partial(_read_pan, hdf5.Stored.of(node, path)), node.shape, node.chunks, node.dtype.itemsize
    )
    grid = _grid(content, node.shape, PAN_PIXEL, path)
    return Raster(read, 1, grid, (path,), gain=gain, offset=offset, nodata=0, block=node.chunks)


def _scale(content: h5py.File, part: str, path: str) -> tuple[float, float]:
    low, high = (hdf5.numbers_in(content, f"L2Scale{part.title()}{end}", path)[0] for end in ("Min", "Max"))
    if high <= low:
        raise InputError(f"{path}: its {part} scale runs from {low:g} to {high:g}. Download it again.")
    return (high - low) / FULL_SCALE, low


def _grid(content: h5py.File, shape: Shape, pixel: float, path: str) -> Grid:
    """Place an image between the product's corners, which are the centres of its corner pixels."""
    west, north, east, south = (
        float(hdf5.numbers_in(content, f"Product_{corner}corner_{axis}", path)[0])
        for corner in ("UL", "LR")
        for axis in ("easting", "northing")
    )
    spans = np.array([north - south, east - west])
    # The panchromatic image shares the corners, and some writers give the outer edges. So their distance
    # from the image's edge is found from the sizes: at most half a pixel of the cube.
    margins = (np.array(shape) * pixel - spans) / 2
    if (np.abs(margins) > CUBE_PIXEL / 2 + CORNER_TOLERANCE).any():
        raise InputError(
            f"{path}: its corners are {spans[0]:g} x {spans[1]:g} m apart, which does not fit {shape[0]} x "
            f"{shape[1]} pixels of {pixel:g} m. If it was cropped, use the whole product."
        )
    down, across = (np.round(margins / (PAN_PIXEL / 2)) * (PAN_PIXEL / 2)).tolist()
    crs = epsg_wkt(int(hdf5.numbers_in(content, "Epsg_Code", path)[0]))
    return Grid.from_transform(shape, Affine(pixel, 0, west - across, 0, -pixel, north + down), crs)


def _read_cubes(cubes: tuple[hdf5.Stored, ...], orders: tuple[np.ndarray, ...], window: Window) -> np.ndarray:
    """Read cubes that are each stored as (y, band, x)."""
    _, rows, columns = window.index
    parts = [cube[rows, :, columns][:, kept] for cube, kept in zip(cubes, orders, strict=True)]
    # Outside its own footprint a spectrometer has 0 in every band. In one band, 0 is a value.
    parts = [np.where(part.any(axis=1, keepdims=True), part, np.float32(np.nan)) for part in parts]
    return np.concatenate(parts, axis=1).transpose(1, 0, 2)


def _read_pan(image: hdf5.Stored, window: Window) -> np.ndarray:
    return image[window.index][None]
