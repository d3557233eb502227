"""The data model: cubes, spectra, abundances and labels as xarray objects."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.backed import reopened
from hsipipe.core.conventions import decoded, with_our_names
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import Kind, declare, describe, variable_of
from hsipipe.core.palette import class_colours

BAND_COORDS = ("band", "wavelength", "fwhm", "good", "band_name")
# Labels are uint16. A map lists a name for every label up to its largest, and may add one for unclassified.
LARGEST_LABEL = 2**16 - 2


def as_cube(value: object, name: str = "cube") -> xr.DataArray:
    """Return a cube with dimensions (band, y, x). Its values keep their type and stay lazy."""
    value = _unwrapped(value, "cube")
    if isinstance(value, xr.DataArray) and set(value.dims) == {"y", "x"}:
        value = value.expand_dims("band")
        scalars = [key for key in BAND_COORDS[1:] if key in value.coords and value[key].ndim == 0]
        value = value.assign_coords({key: ("band", [value[key].item()]) for key in scalars})
    return _with_dims(value, ("band", "y", "x"), name, "hp.open_cube(path)")


def as_abundance(value: object, name: str = "mix") -> xr.DataArray:
    """Return abundances (endmember, y, x) from `unmix`'s Dataset or from a bare array."""
    value = _unwrapped(value, "abundances")
    if isinstance(value, np.ndarray) and value.ndim == 3:
        value = xr.DataArray(value, dims=("endmember", "y", "x"))
    return _with_dims(value, ("endmember", "y", "x"), name, "hp.unmix(cube, endmembers)")


def as_spectra(value: object, name: str = "endmembers") -> xr.DataArray:
    """Return spectra (endmember, band), in memory as float64."""
    value = _unwrapped(value, "spectra")
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = xr.DataArray(value, dims=("endmember", "band"))
    spectra = _with_dims(
        value, ("endmember", "band"), name, "hp.find_endmembers(cube) or hp.open_library(path)"
    )
    return spectra.compute().astype(np.float64)


def as_labels(value: object, name: str = "labels") -> xr.DataArray:
    """Return labels (y, x) from a map, a one-band cube or a bare array. 0 and NaN mean unlabelled.

    The values stay lazy and keep their type, which may be float: `to_labels` makes integers of a tile.
    """
    value = _unwrapped(value, "map")
    if isinstance(value, np.ndarray) and value.ndim == 2:
        value = xr.DataArray(value, dims=("y", "x"))
    if isinstance(value, xr.DataArray) and set(value.dims) == {"band", "y", "x"}:
        if value.sizes["band"] != 1:
            raise InputError(
                f"{name}: it has {value.sizes['band']} bands, and a label raster has one. "
                "Give a class map, or pick the band that holds the labels."
            )
        value = value.isel(band=0, drop=True)
    return _with_dims(value, ("y", "x"), name, "hp.classify(mix) or hp.open_cube(path)")


def to_labels(values: np.ndarray, name: str = "labels") -> np.ndarray:
    """Return a tile of labels as int64, with 0 for NaN. Fractions and negative numbers are refused."""
    if values.dtype.kind == "f":
        values = np.where(np.isnan(values), 0, values)
    with np.errstate(invalid="ignore"):
        labels = values.astype(np.int64)
    if (wrong := (labels != values) | (labels < 0)).any():
        raise InputError(
            f"{name}: it holds the value {values[wrong][0]:g}, but labels are whole numbers from 1, with 0 "
            "or no data for unlabelled. Give a class map, not scaled or smoothed, with its no-data value set."
        )
    return labels


def kinds_of(value: object) -> set[str]:
    """Return the arguments that a value can stand for, in the words of `arguments.Data`."""
    value = _unwrapped(value)
    if isinstance(value, xr.Dataset):
        found = describe(value)
        if found.kind == "spectra":
            return {"endmembers"}
        arguments = {"cube": "cube", "abundances": "abundance", "map": "labels"}
        kinds = {arguments[kind] for kind in found.variables if kind in arguments}
        return kinds | {"fusion"} if found.role == "fused" else kinds
    if isinstance(value, np.ndarray):
        return {2: {"labels", "endmembers"}, 3: {"abundance"}}.get(value.ndim, set())
    if not isinstance(value, xr.DataArray):
        return set()
    if "y" not in value.dims:
        return {"endmembers"}
    if "endmember" in value.dims:
        return {"abundance"}
    return {"labels", "cube"} if value.sizes.get("band", 1) == 1 else {"cube"}


def _unwrapped(value: object, kind: Kind | None = None) -> object:
    """Return a node of a store as a Dataset, or its variable of some `kind` if it has one."""
    if isinstance(value, xr.DataTree):
        value = value.to_dataset()
    value = with_our_names(value)
    array = variable_of(value, kind) if kind and isinstance(value, xr.Dataset) else None
    return reopened(value if array is None else array)


def _mismatch(value: object, dims: tuple[str, ...], maker: str) -> str:
    """Return what a value is, and how to get one with these dimensions instead."""
    make = f"Make it with {maker}"
    if isinstance(value, str | os.PathLike):
        return f"the path {os.fspath(value)!r}. {make}."
    if isinstance(value, xr.Dataset):
        if not value and "steps" in value.attrs:
            return (
                f"the root of a store. Open one of its steps with group=: {', '.join(value.attrs['steps'])}."
            )
        return (
            f"a Dataset of {', '.join(map(str, value)) or 'nothing'}. {make}, or pick one of its variables."
        )
    rename = f"{make}, or name the dimensions with xr.DataArray(values, dims={dims})."
    if not isinstance(value, xr.DataArray):
        return f"a value of type {type(value).__name__}. {rename}"
    found = f"one with dimensions {value.dims}"
    if value.dims and set(value.dims) < set(dims):
        lost = next(dim for dim in dims if dim not in value.dims)
        return f"{found}. Selecting with a list keeps a dimension, as in isel({lost}=[0])."
    if set(value.dims) <= {"band", "endmember", "y", "x"}:
        return f"{found}. Check the order of the arguments. {make}."
    return f"{found}. {rename}"


def _with_dims(value: object, dims: tuple[str, ...], name: str, maker: str) -> xr.DataArray:
    if not isinstance(value, xr.DataArray) or set(value.dims) != set(dims):
        raise InputError(
            f"{name}: expected a DataArray with dimensions {dims}, but got {_mismatch(value, dims, maker)}"
        )
    if value.size == 0:
        raise InputError(f"{name}: it is empty, with sizes {dict(value.sizes)}. Check the crop or selection.")
    if value.dtype.kind not in "fiub":
        raise InputError(f"{name}: its values are of type {value.dtype}. Convert them to real numbers.")
    return decoded(value if value.dims == dims else value.transpose(*dims), name)


def band_coords(array: xr.DataArray | xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Return the coordinates that lie on `band`."""
    return {key: coord.variable.compute() for key, coord in array.coords.items() if coord.dims == ("band",)}


def wavelengths(array: xr.DataArray | xr.Dataset) -> np.ndarray | None:
    """Return the bands' centres in nm, in file order, if they are known."""
    return np.asarray(array["wavelength"].values, np.float64) if "wavelength" in array.coords else None


def band_widths(array: xr.DataArray | xr.Dataset) -> np.ndarray | None:
    """Return the bands' FWHM in nm, if it is known."""
    return np.asarray(array["fwhm"].values, np.float64) if "fwhm" in array.coords else None


def good_bands(array: xr.DataArray | xr.Dataset) -> np.ndarray:
    """Return a mask of the bands that are not marked bad."""
    return array["good"].values.astype(bool) if "good" in array.coords else np.ones(array.sizes["band"], bool)


def endmember_names(array: xr.DataArray | xr.Dataset) -> list[str]:
    """Return the endmembers' names, numbered from 1 where they have none."""
    if "endmember" in array.coords:
        return [str(name) for name in array["endmember"].values]
    return numbered("endmember", array.sizes["endmember"])


def library_classes(library: xr.DataArray) -> tuple[list[str], np.ndarray]:
    """Return a library's classes, and each spectrum's position among them. Without any, each is its own."""
    labels = (
        list(map(str, library["class"].values)) if "class" in library.coords else endmember_names(library)
    )
    names = list(dict.fromkeys(labels))
    return names, np.array([names.index(label) for label in labels])


def stated_colours(names: Sequence[str], *sources: object) -> list[str]:
    """Return the colour that the first of some libraries, results or maps gives each name, or else "".

    A class of a library has the colour of its first spectrum that has one.
    """
    known: dict[str, str] = {}
    for source in (_unwrapped(each, "map") for each in sources):
        if not isinstance(source, xr.DataArray | xr.Dataset):
            continue
        legend = (source.attrs.get(key, ()) for key in ("class_names", "class_colors"))
        pairs = list(zip(*legend, strict=False))
        for key in ("class", "endmember"):
            if {key, "color"} <= set(source.coords) and source[key].dims == source["color"].dims:
                pairs += zip(source[key].values.flat, source["color"].values.flat, strict=True)
        known = {str(name): str(colour) for name, colour in reversed(pairs) if colour} | known
    return [known.get(name, "") for name in names]


def colour_coords(names: Sequence[str], library: xr.DataArray) -> dict[Hashable, Any]:
    """Return the coordinate `color` of a result whose layers are a library's spectra or classes."""
    colours = stated_colours(names, library)
    return {"color": ("endmember", np.array(colours, str))} if any(colours) else {}


def endmember_colours(array: xr.DataArray | xr.Dataset) -> list[str]:
    """Return the colours in which the endmembers are drawn."""
    names = endmember_names(array)
    return class_colours(names, stated_colours(names, array))


def numbered(word: str, count: int) -> list[str]:
    return [f"{word} {number}" for number in range(1, count + 1)]


def make_spectra(values: np.ndarray, names: Sequence[str], like: xr.DataArray) -> xr.DataArray:
    """Wrap values (endmember, band) that lie on the bands of another array."""
    coords = {**band_coords(like), "endmember": np.array(names, dtype=str)}
    return xr.DataArray(values, dims=("endmember", "band"), coords=coords, name="spectra")


def unexplained_spectra(slots: xr.DataArray) -> xr.DataArray:
    """Return the rows of a cover map's `unexplained_spectra` that hold a spectrum, as named endmembers."""
    values = slots.transpose("missing", "band").values
    if not (filled := np.isfinite(values).any(axis=1)).any():
        raise InputError(f"{slots.name}: there are none, since the library explains all the sampled ground.")
    return make_spectra(values[filled], numbered("unexplained", int(filled.sum())), slots)


def make_result(
    step: str, grid: Grid, variables: Mapping[str, Any], coords: Mapping[Any, Any] | None = None, **attrs: Any
) -> xr.Dataset:
    """Wrap a public function's arrays on their grid. `save` names the store's group after `step`."""
    result = xr.Dataset(variables, {**grid.coords(), **(coords or {})}, {"step": step, **attrs})
    if "spatial_ref" in result.coords:
        for variable in result.data_vars.values():
            if "y" in variable.dims:
                variable.encoding["grid_mapping"] = "spatial_ref"
    return result


def make_image(step: str, name: str, grid: Grid, values: Any, bands: Mapping[Any, Any]) -> xr.DataArray:
    """Wrap the one array (band, y, x) that a step gives, as `make_result` does several."""
    return make_result(step, grid, {name: (("band", "y", "x"), values)}, bands)[name].assign_attrs(step=step)


def label_dtype(classes: int) -> np.dtype:
    """Return the smallest type that holds labels 0 to `classes`."""
    return np.min_scalar_type(classes)


def make_map(
    step: str, grid: Grid, arrays: Mapping[str, Any], names: Sequence[str], *sources: object, **attrs: Any
) -> xr.Dataset:
    """Wrap `label` and `confidence`. Entry k of the class names and colours belongs to label k + 1.

    The classes keep the colours that they have in `sources`.
    """
    legend = {
        "class_names": list(names),
        "class_colors": class_colours(names, stated_colours(names, *sources)),
    }
    variables = {
        "label": (("y", "x"), arrays["label"], legend),
        "confidence": (("y", "x"), arrays["confidence"]),
    }
    return declare(make_result(step, grid, variables, **attrs), "map", "label")
