"""Images in datasets that xarray users wrote, whatever they named and however they ordered the dimensions."""

import posixpath
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.conventions import DIMENSIONS, FILL_KEYS, WAVELENGTHS
from hsipipe.core.errors import InputError, refusing
from hsipipe.core.grid import Window
from hsipipe.core.units import scale_widths, to_nanometres
from hsipipe.io.readers.blocks import keeping_blocks
from hsipipe.io.readers.labelled_grid import read_grid, unpacked
from hsipipe.io.readers.raster import Raster

# How to open a dataset for `describe_variable`: lazy, and with its values as stored.
AS_STORED: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "cache": False,
}

WIDTHS = ("fwhm", "bandwidth", "bandwidths")
GOOD_FLAGS = ("good", "bbl", "good_wavelengths")
BAND_NAMES = ("band_name", "band_names")
LENGTH_UNITS = ("nm", "um", "µm", "μm", "nanomet", "micro")
# In a file, abundances are read as bands.
ROLES = DIMENSIONS | {"band": (*DIMENSIONS["band"], "endmember")}
STANDARD_NAMES = {
    "projection_y_coordinate": "y",
    "latitude": "y",
    "projection_x_coordinate": "x",
    "longitude": "x",
    "radiation_wavelength": "band",
}
# A parent's transform is not among them: it describes the parent's own pixels.
INHERITED_ATTRIBUTES = ("crs", "proj:", "wavelength_units")


def images_in(dataset: xr.Dataset) -> dict[str, int]:
    """Return the variables that may be images, each with its rank: cubes, then labels, then the rest."""
    ranks = {}
    for name, array in dataset.data_vars.items():
        placed = {"y", "x"} <= {_role(dataset, dim) for dim in array.dims}
        long = sum(size > 1 for size in array.shape)
        if array.dtype.kind in "fiub" and (placed or long > 2) and "tile_y" not in array.dims:
            ranks[str(name)] = 0 if long > 2 else 1 if "class_names" in array.attrs else 2
    return ranks


def choose(ranks: Mapping[str, int], path: str) -> str:
    """Return the only variable of the first rank, or ask which one is meant."""
    if not ranks:
        raise InputError(f"{path}: it holds no image: no numeric variable has rows and columns.")
    best = [name for name, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) > 1:
        raise InputError(
            f"{path}: it holds several images: {', '.join(sorted(ranks))}. "
            f"Choose one with the option variable, as in variable='{min(best)}'."
        )
    return best[0]


def describe_variable(dataset: xr.Dataset, name: str, path: str, files: tuple[str, ...]) -> Raster:
    """Describe one variable of a dataset that was opened with `AS_STORED`."""
    array, where = dataset[name], f"{path} ({name})"
    if array.dtype.kind not in "fiub" or array.size == 0:
        raise InputError(f"{where}: it has type {array.dtype} and shape {array.shape}, so it is no image.")
    assumed: list[str] = []
    band, y, x = _dimensions(dataset, array, where, assumed)
    attrs, chunks = array.attrs, array.encoding.get("preferred_chunks", {})
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and array.dtype.kind == "i"
    dtype = np.dtype(f"u{array.dtype.itemsize}") if unsigned else array.dtype
    fills = np.concatenate([np.ravel(attrs.get(key, [])) for key in (*FILL_KEYS, "nodata")])
    fills = np.unique(fills[~np.isnan(fills)])
    if unsigned:
        fills = fills % 2 ** (8 * dtype.itemsize)
    read = _VariableReader(array.variable, band, y, x, dtype, tuple(fills[1:]), where)
    bands, grid = array.sizes[band] if band else 1, read_grid(dataset, array, y, x, where, assumed)
    block = (chunks[y], chunks[x]) if y in chunks and x in chunks else None
    return Raster(
        read=keeping_blocks(read, grid.shape, block, bands * dtype.itemsize),
        bands=bands,
        grid=grid,
        files=files,
        gain=float(attrs.get("scale_factor", 1)),
        offset=float(attrs.get("add_offset", 0)),
        nodata=float(fills[0]) if len(fills) else None,
        class_names=tuple(map(str, attrs["class_names"])) if "class_names" in attrs else None,
        block=block,
        assumed=tuple(assumed),
        **(_band_facts(dataset, array, band) if band else {}),
    )


@dataclass(frozen=True, eq=False)
class _VariableReader:
    variable: xr.Variable  # still in its file
    band: Hashable | None
    y: Hashable
    x: Hashable
    dtype: np.dtype
    other_fills: tuple[float, ...]  # a Raster has room for one
    where: str

    def __call__(self, window: Window) -> np.ndarray:
        cuts = {self.band: slice(None), self.y: window.index[1], self.x: window.index[2]}
        part = self.variable[tuple(cuts.get(dim, 0) for dim in self.variable.dims)]
        cause, fix = f"{self.where}: its values cannot be read", "It is damaged: copy or write it again."
        with refusing((Exception,), cause, fix):  # each codec has errors of its own
            values = part.values.astype(self.dtype, copy=False)
        values = values.transpose([part.dims.index(dim) for dim in cuts if dim is not None])
        if self.other_fills:
            values = np.where(np.isin(values, np.array(self.other_fills, self.dtype)), np.nan, values)
        return values if self.band else values[None]


def _role(dataset: xr.Dataset, dim: Hashable) -> str | None:
    attrs = dataset.variables[dim].attrs if dim in dataset.variables else {}
    for role, names in ROLES.items():
        if str(dim).lower() in names or str(attrs.get("axis")).lower() == role:
            return role
    if _along(dataset, dim, WAVELENGTHS) is not None:
        return "band"
    return STANDARD_NAMES.get(attrs.get("standard_name", ""))


def _dimensions(
    dataset: xr.Dataset, array: xr.DataArray, where: str, assumed: list[str]
) -> tuple[Hashable | None, Hashable, Hashable]:
    """Return the dimensions that are band, y and x. Any other has a length of one."""
    known = {role: dim for dim in array.dims if (role := _role(dataset, dim))}
    spatial = list((dataset.attrs | array.attrs).get("spatial:dimensions", ()))
    if len(spatial) == 2 and set(spatial) <= set(array.dims) and not {"y", "x"} <= known.keys():
        known |= dict(zip("yx", spatial, strict=True))
    rest = [dim for dim in array.dims if dim not in known.values() and array.sizes[dim] > 1]
    missing = [role for role in "yx" if role not in known]
    if missing and len(rest) == len(missing):
        known |= dict(zip(missing, rest, strict=True))
        assumed.append(f"Dimension '{known['y']}' is taken as the rows, and '{known['x']}' as the columns.")
    elif not missing and len(rest) == 1 and "band" not in known:
        known["band"] = rest[0]
        assumed.append(f"Dimension '{rest[0]}' is taken as the bands.")
    elif missing or rest:
        raise InputError(
            f"{where}: its dimensions {dict(array.sizes)} cannot be told apart as bands, rows and columns. "
            "In xarray, select one image and rename its dimensions to band, y and x."
        )
    return known.get("band"), known["y"], known["x"]


def _along(dataset: xr.Dataset, dim: Hashable, names: Iterable[str]) -> xr.Variable | None:
    """Return the first variable of these names that lies on one dimension."""
    found = {str(key).lower(): each for key, each in dataset.variables.items() if each.dims == (dim,)}
    return next((found[name] for name in names if name in found), None)


def _band_facts(dataset: xr.Dataset, array: xr.DataArray, band: Hashable) -> dict[str, Any]:
    facts: dict[str, Any] = {}
    index, centres = dataset.variables.get(band), _along(dataset, band, WAVELENGTHS)
    if centres is None and index is not None and str(_unit(index)).lower().startswith(LENGTH_UNITS):
        centres = index
    if centres is not None and centres.dtype.kind in "fiu":
        unit = _unit(centres) or (dataset.attrs | array.attrs).get("wavelength_units")
        stated = unpacked(centres)
        facts["wavelengths"] = nanometres = to_nanometres(stated, unit)
        if (widths := _along(dataset, band, WIDTHS)) is not None:
            given, own = unpacked(widths), _unit(widths)
            facts["fwhm"] = to_nanometres(given, own) if own else scale_widths(given, stated, nanometres)
    if (good := _along(dataset, band, GOOD_FLAGS)) is not None:
        facts["good"] = good.values.astype(float) > 0
    names = _along(dataset, band, BAND_NAMES)
    if names is None and index is not None and index.dtype.kind in "OSUT":
        names = index
    if names is not None:
        facts["band_names"] = tuple(
            each.decode() if isinstance(each, bytes) else str(each) for each in names.values
        )
    return facts


def _unit(variable: xr.Variable) -> str | None:
    return variable.attrs.get("units") or variable.attrs.get("unit")


def inheriting(groups: Mapping[str, xr.Dataset], prefix: str) -> xr.Dataset:
    """Return a group with the coordinates, band facts and grid mappings of its parents. The nearest wins.

    Groups are named by the prefix of their variables: ``""`` is the root, and ``"a/b/"`` lies in ``"a/"``.
    """
    own = groups[prefix]
    found: dict[Hashable, xr.Variable] = {}
    attrs: dict[Hashable, object] = {}
    for parent in sorted((each for each in groups if each != prefix and prefix.startswith(each)), key=len):
        above = groups[parent]
        attrs |= {key: value for key, value in above.attrs.items() if key.startswith(INHERITED_ATTRIBUTES)}
        for name, variable in above.variables.items():
            if all(own.sizes.get(dim) == size for dim, size in variable.sizes.items()):
                found[name] = variable.copy(deep=False)
                found[name].attrs.pop("GeoTransform", None)
    for variable in own.variables.values():
        stated = str(variable.attrs.get("grid_mapping", "")).split(":")[0]
        if stated and (mapping := _referred_to(groups, prefix, stated)) is not None:
            found[posixpath.basename(stated)] = mapping
    new = {name: variable for name, variable in found.items() if name not in own.variables}
    return own.assign_coords(new).assign_attrs(attrs | own.attrs)


def _referred_to(groups: Mapping[str, xr.Dataset], prefix: str, reference: str) -> xr.Variable | None:
    """Return the variable at a path, or the nearest of a bare name, without its values."""
    folder, name = posixpath.split(reference)
    if folder:
        places = [f"{posixpath.normpath(posixpath.join('/', prefix, folder))}/".lstrip("/")]
    else:
        places = sorted((each for each in groups if prefix.startswith(each)), key=len, reverse=True)
    holders = (groups[each] for each in places if each in groups and name in groups[each].variables)
    return next((xr.Variable((), 0, each.variables[name].attrs) for each in holders), None)
