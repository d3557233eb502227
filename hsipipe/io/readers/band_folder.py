"""A folder with an image for each band, as the CAVE scenes and many laboratory cameras have."""

import os
from dataclasses import replace
from functools import partial

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.io import files
from hsipipe.io.limits import require_loadable
from hsipipe.io.readers.band_files import TIFF_SUFFIXES, band_files, folders_of_images, wavelengths_in
from hsipipe.io.readers.band_stack import require_one_size, stack
from hsipipe.io.readers.handles import Loaded, staying_open
from hsipipe.io.readers.picture import TOO_LARGE, Picture, georeference, layout_of, load_picture
from hsipipe.io.readers.raster import Raster, refuse_variable


def describe(path: str, variable: str | None) -> Raster:
    """Describe a folder of PNG, JPEG or single-band TIFF files, or a folder around one."""
    refuse_variable(path, variable, "a folder of bands")
    folder, *others = folders_of_images(path)
    if others:
        raise InputError(
            f"{path}: {len(others) + 1} folders in it hold images. Name one of them, such as {folder}."
        )
    assumed: list[str] = []
    names = band_files(folder, assumed)
    assumed.append(f"The bands are the files {names[0]} to {names[-1]}, in the order of their numbers.")
    paths = tuple(f"{folder}/{name}" for name in names)
    raster = _of_tiffs(paths) if names[0].lower().endswith(TIFF_SUFFIXES) else _of_pictures(folder, paths)
    return replace(
        raster,
        wavelengths=wavelengths_in(names, assumed) if raster.wavelengths is None else raster.wavelengths,
        band_names=tuple(os.path.splitext(name)[0] for name in names),
        zero_is_fill=raster.grid.transform is not None,  # black in a laboratory, but a border on a map
        assumed=(*assumed, *raster.assumed),
    )


def _scaling(maxima: list[int]) -> tuple[str, ...]:
    if not (divisors := " or ".join(map(str, sorted(set(maxima) - {1})))):
        return ()
    return (f"Values are taken to be linear, and divided by their type's maximum ({divisors}) to give 0..1.",)


def _of_pictures(folder: str, paths: tuple[str, ...]) -> Raster:
    layouts = [layout_of(path) for path in paths]
    require_one_size(paths, [each.shape for each in layouts])
    require_loadable(sum(replace(each, channels=1).nbytes for each in layouts), folder, TOO_LARGE)
    # A folder's own stamp does not change when a file in it is rewritten.
    versions = tuple(system.ukey(inner) for system, inner in map(files.locate, paths))
    maxima = [2**each.bits - 1 for each in layouts]
    assumed = list(_scaling(maxima))
    grid, beside = georeference(paths[0], assumed)
    return Raster(
        read=partial(_read_pictures, Loaded(_load_bands, paths[0], paths[1:], versions)),
        bands=len(paths),
        grid=grid or Grid(layouts[0].shape),
        files=(*paths, *beside),
        gain=1 / np.array(maxima),
        assumed=tuple(assumed),
    )


def _load_bands(first: str, rest: tuple[str, ...], _versions: tuple[str, ...]) -> list[Picture]:
    return [_load_band(path) for path in (first, *rest)]


def _load_band(path: str) -> Picture:
    picture = load_picture(path)
    if picture.palette or (picture.values[1:] != picture.values[0]).any():
        cause = "has a palette" if picture.palette else "is in colour"
        raise InputError(f"{path}: it {cause}, so it is not one band. Save it as grey, or move it away.")
    return replace(picture, values=picture.values[:1].copy())


def _read_pictures(loaded: Loaded, window: Window) -> np.ndarray:
    pictures = loaded.get()
    values = np.concatenate([each.values[window.index] for each in pictures], dtype=np.float32)
    for band, picture in zip(values, pictures, strict=True):
        if picture.hidden is not None:
            band[picture.hidden[window.index]] = np.nan
    return values


def _of_tiffs(paths: tuple[str, ...]) -> Raster:
    from hsipipe.io.readers import geotiff

    with staying_open():
        bands = [geotiff.describe(path, None) for path in paths]
    raster = stack(bands)
    if all(map(_is_picture, bands)):
        maxima = [int(np.iinfo(band.stored_type()).max) for band in bands]
        return replace(raster, gain=1 / np.array(maxima), assumed=(*_scaling(maxima), *raster.assumed))
    if raster.scaled or bands[0].stored_type().kind == "f":
        return raster
    return raster.noting("The files state no scale, so the values are as stored. The option scale gives one.")


def _is_picture(band: Raster) -> bool:
    """Say whether a TIFF is as a camera writes it, with nothing that marks it as a measurement."""
    if band.grid.transform is not None or band.nodata is not None or band.wavelengths is not None:
        return False
    return not band.scaled and band.stored_type() in (np.uint8, np.uint16)
