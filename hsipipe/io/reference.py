"""What is known of the ground, as a step takes it: a vector file, labels or fractions."""

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Columns
from hsipipe.core.conventions import with_our_names
from hsipipe.core.cube import (
    as_abundance,
    as_labels,
    endmember_names,
    kinds_of,
    make_result,
    numbered,
    to_labels,
)
from hsipipe.core.errors import InputError
from hsipipe.core.features import Features
from hsipipe.core.grid import Grid
from hsipipe.core.labels import class_names
from hsipipe.core.names import fold
from hsipipe.core.nesting import nest
from hsipipe.core.palette import UNCLASSIFIED
from hsipipe.engine.label_rasters import in_order_of, on_grid, with_zero_class
from hsipipe.engine.tiling import Arrays, Input, Output, Region, map_tiles
from hsipipe.io.readers import vector, vector_table

# The part of a pixel that must be mapped for its fractions to be known. It forgives slivers between polygons.
COVERAGE = 0.97


def names_vector(value: object) -> bool:
    """Say whether an argument is a vector file: a path with such a suffix, or a pipeline's opened input."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value).lower().endswith((*vector.SUFFIXES, *vector_table.SUFFIXES))
    return isinstance(value, Features)


def rasterized(
    value: Any,
    like: object,
    name: str,
    classes: Columns | None = None,
    coverage: float = COVERAGE,
    *,
    or_cube: bool = False,
) -> Any:
    """Return a vector file as `rasterize` puts it on the grid of `like`, and a raster in that grid's order.

    `name` is the argument that errors are about. A raster of one band is taken for labels, unless `or_cube`
    lets it be a cube and `like` is a cube of one band too.
    """
    if not names_vector(value):
        if classes is not None:
            raise InputError(f"classes: it names a column, but '{name}' is no vector file. Leave it out.")
        return _raster(value, like, name, or_cube)
    # It imports shapely, which most runs do without.
    from hsipipe.io.vector_grid import rasterize_features

    grid = _grid_of(like, name)
    features = vector.as_features(value, name)
    expected = endmember_names(like) if "endmember" in getattr(like, "coords", ()) else ()  # type: ignore[arg-type]
    features = replace(features, classes=classes or features.classes, expected=tuple(expected))
    return rasterize_features(features, grid, coverage)


def _raster(value: Any, like: Any, name: str, or_cube: bool) -> Any:
    value, like = (with_our_names(each) for each in (value, like))
    ours, theirs = ({"y", "x"} <= set(getattr(each, "dims", ())) for each in (like, value))
    if not theirs or isinstance(value, xr.DataTree):
        return value
    kinds = kinds_of(value)
    is_cube = or_cube and "cube" in kinds & kinds_of(like) and like.sizes.get("band") == 1
    is_map = "labels" in kinds and "abundance" not in kinds and not is_cube
    if is_map and isinstance(value, xr.DataArray) and {"_FillValue", "zero_class"} & value.attrs.keys():
        value = with_zero_class(value if "zero_class" in value.attrs else as_labels(value, name), name)
    if not ours:
        return value
    value = in_order_of(grid := _grid_of(like, name), value)
    return on_grid(grid, value, name) if is_map else value


def as_fractions(value: object, like: object, name: str, classes: Columns | None = None) -> xr.DataArray:
    """Return fractions (endmember, y, x) on the grid of `like`, with NaN where they are unknown.

    `value` is a vector file, the result of `rasterize`, abundances, or a label map with class names, whose
    pixels count as pure. The layers of field plots may be only some of the classes, and sum to less than one.
    """
    value = rasterized(value, like, name, classes)
    kinds = kinds_of(value)
    if "abundance" in kinds:
        fractions = as_abundance(value, name)
    elif "labels" in kinds:
        fractions = _pure_pixels(as_labels(value, name), name)
    elif "cube" in kinds:
        fractions = as_abundance(bands_as_layers(value), name)
    else:
        raise InputError(
            f"{name}: expected a vector file (.shp, .gpkg, .geojson, .csv), abundances or a label map, but "
            f"got {value if isinstance(value, str | os.PathLike) else 'a ' + type(value).__name__}."
        )
    grid = _grid_of(like, name)
    if fractions.shape[1:] != grid.shape:
        raise InputError(
            f"{name}: it has {fractions.shape[1]} x {fractions.shape[2]} pixels and the scene has "
            f"{grid.shape[0]} x {grid.shape[1]}. Put it on the scene's grid, or give the vector file."
        )
    nest(grid, fractions, name, "scene")
    return fractions.assign_coords(endmember=np.array(endmember_names(fractions), str))


def bands_as_layers(value: object) -> object:
    """Return a cube's bands as abundance layers, which is how a file of abundances opens."""
    if not isinstance(value, xr.DataArray) or "band" not in value.dims:
        return value
    named = "band_name" in value.coords
    names = value["band_name"].values if named else numbered("band", value.sizes["band"])
    return value.rename(band="endmember").assign_coords(endmember=names)


def _grid_of(like: object, name: str) -> Grid:
    like = like.to_dataset() if isinstance(like, xr.DataTree) else like
    if isinstance(like, np.ndarray) and like.ndim >= 2:
        return Grid((like.shape[-2], like.shape[-1]))
    if not isinstance(like, xr.DataArray | xr.Dataset) or not {"y", "x"} <= set(like.dims):
        raise InputError(
            f"{name}: a vector file needs the grid of an image with dimensions y and x, and this "
            f"{type(like).__name__} has none. Give a cube from hp.open_cube, or a result."
        )
    return Grid.of(like)


def _pure_pixels(labels: xr.DataArray, name: str) -> xr.DataArray:
    classes = {label: each for label, each in enumerate(class_names(labels), 1) if fold(each) != UNCLASSIFIED}
    if not classes:
        raise InputError(
            f"{name}: the labels have no class names. Set their attribute class_names, in which entry k "
            "names label k + 1."
        )
    split = partial(_one_hot, np.array(list(classes)), name)
    layers = map_tiles(split, [Input(labels.data)], {"abundance": Output((len(classes),))}, scratch=24)
    variables = {"abundance": (("endmember", "y", "x"), layers["abundance"])}
    coords = {"endmember": np.array(list(classes.values()), str)}
    return make_result(name, Grid.of(labels), variables, coords)["abundance"]


def _one_hot(labels: np.ndarray, name: str, region: Region, tile: np.ndarray) -> Arrays:
    layers = to_labels(tile, name) == labels[:, None, None]
    return {"abundance": np.where(layers.any(axis=0), layers, np.float32(np.nan))}
