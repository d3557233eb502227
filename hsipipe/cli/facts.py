"""What a scene, a library or a store holds, as values that JSON can hold."""

import math
from collections import Counter
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_names, good_bands
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.io.library import is_library, open_library
from hsipipe.io.open import open_cube
from hsipipe.io.store.damage import require_sound
from hsipipe.io.store.store import VIEW, Store
from hsipipe.report.sources import mosaic_attrs

Facts = dict[str, Any]


def facts_of(path: str, arguments: dict[str, Any]) -> Facts:
    """Describe whatever is at a path. `arguments` are for `open_cube`, and ask for a scene."""
    if not arguments and path.strip() and not path.startswith("sample:"):
        store = Store(path)
        if "hsipipe_format" in store.attrs() and store.is_ours():
            require_sound(store)
            return _strict({"kind": "store", "path": path, **_of_store(store)})
    if "variable" in arguments or not is_library(path):
        return _strict({"kind": "scene", "path": path, **_of_scene(open_cube(path, **arguments))})
    if arguments:
        raise InputError(f"{path}: this is a library, and --{next(iter(arguments))} is for scenes. Drop it.")
    return _strict({"kind": "library", "path": path, **_of_library(open_library(path))})


def _of_scene(cube: xr.DataArray) -> Facts:
    grid = Grid.of(cube)
    return {
        "format": cube.attrs["format"],
        "lines": grid.shape[0],
        "samples": grid.shape[1],
        "bytes": cube.nbytes,
        **_of_bands(cube),
        "class_names": cube.attrs.get("class_names"),
        **_of_grid(grid),
        **_of_reading(cube),
    }


def _of_library(library: xr.DataArray) -> Facts:
    classes = Counter(library["class"].values.tolist()) if "class" in library.coords else None
    return {
        "spectra": library.sizes["endmember"],
        "names": endmember_names(library),
        "classes": classes,
        **_of_bands(library),
        "value_range": [np.nanmin(library.values), np.nanmax(library.values)],
        **_of_reading(library),
    }


def _of_reading(array: xr.DataArray) -> Facts:
    return {"files": array.attrs["files"], "assumed": array.attrs["assumed"]}


def _of_bands(array: xr.DataArray) -> Facts:
    coords = {"wavelengths": "wavelength", "fwhm": "fwhm", "band_names": "band_name"}
    return {
        "bands": array.sizes["band"],
        "bad_bands": array["band"].values[~good_bands(array)],
        **{key: array[name].values if name in array.coords else None for key, name in coords.items()},
    }


def _of_grid(grid: Grid) -> Facts:
    facts: Facts = dict.fromkeys(("crs", "transform", "pixel_size", "rotation"))
    if grid.crs:
        from pyproj import CRS

        crs = CRS.from_wkt(grid.crs)
        facts["crs"] = {"name": crs.name, "epsg": crs.to_epsg(), "wkt": grid.crs}
    if (t := grid.transform) is not None:
        facts["transform"] = [t.a, t.b, t.c, t.d, t.e, t.f]
        facts["pixel_size"] = [math.hypot(t.a, t.d), math.hypot(t.b, t.e)]
        facts["rotation"] = math.degrees(math.atan2(t.d, t.a)) + 0.0  # not -0.0
    return facts


def _of_store(store: Store) -> Facts:
    root = store.attrs()
    return {
        "complete": bool(root.get("complete")),
        "inputs": root.get("inputs", {}),
        "assumed": root.get("assumed", {}),
        "versions": root.get("versions", {}),
        **steps_of(store, store.results()),
    }


def steps_of(store: Store, results: dict[str, xr.Dataset]) -> Facts:
    """Return the unfinished steps, and the arrays of the finished ones."""
    return {
        "unfinished": [step for step in store.steps() if not store.attrs(step).get("complete")],
        "steps": {
            step: {
                "arrays": {str(name): _of_array(array) for name, array in result.data_vars.items()},
                "match": result.attrs.get("match"),
                **_of_mosaic(result),
            }
            for step, result in results.items()
        },
    }


def _of_mosaic(result: xr.Dataset) -> Facts:
    """Return the sizes of a view, whose cube is not stored, and what a mosaic was made of."""
    attrs = mosaic_attrs(result)
    facts: Facts = {key: attrs[key] for key in ("sources", "disagreement") if key in attrs}
    if VIEW in result.attrs:
        facts["view"] = {dim: result.sizes[dim] for dim in ("band", "y", "x") if dim in result.sizes}
    return facts


def _of_array(array: xr.DataArray) -> Facts:
    value = None if array.ndim else array.values.item()
    return {"sizes": dict(array.sizes), "dtype": str(array.dtype), "value": value}


def _strict(value: Any) -> Any:
    """Return plain Python values, with None for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
