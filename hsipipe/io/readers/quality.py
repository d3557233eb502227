"""The quality layers that EMIT, EnMAP and DESIS deliver beside a cube, by name."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError, suggest
from hsipipe.core.grid import Grid, Read, Window
from hsipipe.core.names import fold
from hsipipe.engine.tiling import lazy_source
from hsipipe.io.files import is_file, is_url, names_in, version_of
from hsipipe.io.readers import identify
from hsipipe.io.readers.envi_names import beside
from hsipipe.io.readers.lookup import SWATH
from hsipipe.io.readers.raster import Raster


@dataclass(frozen=True)
class Flag:
    """Where a flag is kept. A pixel is flagged if any of the bands holds any of the values."""

    file: str = ""  # the last part of its name, in a product of DLR
    bands: tuple[int, ...] = (0,)
    values: tuple[int, ...] = (1,)


# EMIT's bands are found by name, since their order changes with the version. The others are no flags.
EMIT = {
    "cloud": "cloud flag",
    "cirrus": "cirrus flag",
    "water": "water flag",
    "spacecraft": "spacecraft flag",
    "dilated_cloud": "dilated cloud flag",
    "aggregate": "aggregate flag",
    "spectf_cloud": "spectf-cloud flag",
}
EMIT_DEFAULTS = ("cloud", "cirrus", "dilated_cloud")
DLR = {
    "EnMAP": {
        "cloud": Flag("QL_QUALITY_CLOUD"),
        "cloud_shadow": Flag("QL_QUALITY_CLOUDSHADOW"),
        "cirrus": Flag("QL_QUALITY_CIRRUS", values=(1, 2, 3)),  # thin, medium and thick
        "haze": Flag("QL_QUALITY_HAZE"),
        "snow": Flag("QL_QUALITY_SNOW"),
        "water": Flag("QL_QUALITY_CLASSES", values=(2,)),  # 1 is land, and 3 the background
    },
    # Cloud and haze each have a band for land and one for water.
    "DESIS": {
        "cloud": Flag("QL_QUALITY-2", (5, 6)),
        "cloud_shadow": Flag("QL_QUALITY-2", (0,)),
        "haze": Flag("QL_QUALITY-2", (3, 4)),
        "snow": Flag("QL_QUALITY-2", (2,)),
        "water": Flag("QL_QUALITY-2", (7,)),
    },
}
DLR_ENDINGS = (".tif", ".tiff", ".geotiff", "_cog.tif", "_cog.tiff", ".bsq", ".bil", ".bip", ".jp2", ".hdr")
QUALITY_NAMES = tuple(dict.fromkeys([*DLR["EnMAP"], *DLR["DESIS"], *EMIT]))


def is_quality_name(text: object) -> bool:
    return isinstance(text, str) and fold(text) in map(fold, QUALITY_NAMES)


def open_quality(cube: xr.DataArray, names: Sequence[str]) -> list[xr.DataArray]:
    """Return a lazy array (y, x) for each name: 1 where the cube's product flags a pixel, and 0 elsewhere.

    Each covers the whole product, on its own grid, even if the cube was cropped.
    """
    source, product = str(cube.attrs.get("source", "cube")), str(cube.attrs.get("format", ""))
    if product == "EMIT":
        found = _emit_layers(source, names, Grid.of(cube).georeferenced)
    elif product in DLR:
        found = [_dlr_layer(cube.attrs["files"][0], product, name) for name in names]
    else:
        origin = f"it was opened as {product}" if product else "it does not come straight from open_cube"
        raise InputError(
            f"{source}: {origin}, so it has no quality layer '{', '.join(names)}'. Only products of EMIT, "
            "EnMAP and DESIS have those. Give the mask as a raster or a vector file."
        )
    for raster, _ in found:
        if raster.grid.transform is None and raster.grid.shape != (cube.sizes["y"], cube.sizes["x"]):
            raise InputError(
                f"{source}: the cube has {cube.sizes['y']} x {cube.sizes['x']} pixels and "
                f"{raster.files[0]} has {raster.grid.shape[0]} x {raster.grid.shape[1]}, with no coordinates "
                "to place one on the other. Mask the whole cube, and crop it afterwards."
            )
    return [_as_array(raster, layer, name) for name, (raster, layer) in zip(names, found, strict=True)]


def flag_bands(raster: xr.DataArray) -> list[int] | None:
    """Return the positions of the bands of EMIT's mask file that mask by default, or None for any other."""
    if raster.attrs.get("format") != "EMIT" or "band_name" not in raster.coords:
        return None
    flags = _emit_flags(np.atleast_1d(raster["band_name"].values))
    return sorted(flags[name] for name in EMIT_DEFAULTS if name in flags) or None


def _emit_flags(band_names: Iterable[object]) -> dict[str, int]:
    positions = {fold(str(each)): position for position, each in enumerate(band_names)}
    return {name: positions[stated] for name, stated in EMIT.items() if stated in positions}


def _emit_layers(source: str, names: Sequence[str], on_map: bool) -> list[tuple[Raster, Flag]]:
    path, kind = identify(_emit_mask_file(source))
    raster = kind.describe(path, None if on_map else SWATH)
    if not (flags := _emit_flags(raster.band_names or ())):
        raise InputError(
            f"{source}: {path} names no flags in sensor_band_parameters/mask_bands. Download it again."
        )
    return [(raster, Flag(bands=(flags[_known(name, flags, source)],))) for name in names]


def _emit_mask_file(source: str) -> str:
    """Return the mask that was delivered with a cube, or else the latest version for the same time."""
    name = os.path.basename(source)
    folder = source.removesuffix(name)
    expected, renamed = re.subn("L2A_(RFLUNCERT|RFL|MASK)|L1B_RAD", "L2A_MASK", name)
    if not renamed:
        raise InputError(
            f"{source}: its quality layers are in a file EMIT_L2A_MASK_...nc, which is found by the cube's "
            "name. Give both files the names that they were delivered with, or give the mask by its path."
        )
    if is_file(folder + expected):
        return folder + expected
    # The mask has been reissued under versions of its own. Not every server lists its folders.
    if (time := re.search(r"\d{8}T\d{6}", name)) and not is_url(source):
        pattern = rf"EMIT_L2A_MASK_\d+_{time[0]}[\d_]*\.nc"
        if versions := [each for each in names_in(folder) if re.fullmatch(pattern, each)]:
            return folder + max(versions)
    raise InputError(
        f"{source}: its quality layers are in {expected}, which is missing. Put it beside the cube."
    )


def _dlr_layer(image: str, product: str, name: str) -> tuple[Raster, Flag]:
    layer = DLR[product][_known(name, DLR[product], image)]
    stem = f"{image.rpartition('-')[0]}-{layer.file}"
    # A TIFF may have an ENVI header too.
    if not (found := beside(stem, DLR_ENDINGS[:-1]) or beside(stem, DLR_ENDINGS[-1:])):
        raise InputError(
            f"{image}: its layer '{name}' is in {os.path.basename(stem)}.TIF, which is missing. "
            "Put it beside the image."
        )
    path, kind = identify(found[0])
    raster = kind.describe(path, None)
    if raster.bands <= max(layer.bands):
        raise InputError(
            f"{image}: its layer '{name}' is in band {max(layer.bands) + 1} of {path}, which has only "
            f"{raster.bands}. Use the file of the L2A product, as it was delivered."
        )
    return raster, layer


def _known(name: str, layers: Iterable[str], source: str) -> str:
    known = {fold(each): each for each in layers}
    if fold(name) not in known:
        # The nearest name to another product's layer would be a different thing.
        hint = suggest("" if is_quality_name(name) else name, known.values())
        raise InputError(f"{source}: the product has no quality layer '{name}'. {hint}")
    return known[fold(name)]


def _as_array(raster: Raster, layer: Flag, name: str) -> xr.DataArray:
    # The stored values are compared, so that nothing depends on what the file declares as no data.
    key = layer.bands, layer.values, raster.grid.georeferenced, [(f, version_of(f)) for f in raster.files]
    values = lazy_source(partial(_flagged, raster.read, layer), raster.grid.shape, np.uint8, key=key)
    return xr.DataArray(values, raster.grid.coords(), ("y", "x"), name, {"files": list(raster.files)})


def _flagged(read: Read, layer: Flag, window: Window) -> np.ndarray:
    return np.asarray(np.isin(read(window)[list(layer.bands)], layer.values).any(axis=0))
