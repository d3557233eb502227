"""An area as users give it, as polygons in an image's pixels."""

import os
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from hsipipe.core.arguments import Crs
from hsipipe.core.errors import InputError
from hsipipe.core.features import Features, in_pixels
from hsipipe.core.grid import Grid
from hsipipe.io.readers.vector import as_wkt, open_vector

if TYPE_CHECKING:
    from hsipipe.engine.coverage import Polygons

# A box's sides are split into so many parts, since they bend in another CRS.
BOX_PARTS = 32


def is_geometry(value: object) -> bool:
    """Say whether a value is a shapely geometry, a GeoDataFrame or GeoJSON."""
    return hasattr(value, "__geo_interface__") or (isinstance(value, dict) and "type" in value)


def as_features(area: Any, name: str, layer: str | None, crs: Crs | None) -> Features:
    """Return a vector file, bounds or geometries as features. Errors about the last two call them `name`."""
    import shapely

    if isinstance(area, str | os.PathLike):
        return open_vector(area, layer=layer, crs=crs)
    if isinstance(area, Features):  # a pipeline has opened it
        if layer is not None or crs is not None:
            raise InputError(f"{name}: it names an input. Give `layer` and `crs` there, beside its path.")
        return area
    if layer is not None:
        raise InputError(f"layer: '{name}' is no file, so it has no layers. Leave it out.")
    crs = crs or getattr(area, "crs", None)
    entries = list(area) if isinstance(area, list | tuple | np.ndarray) else [area]
    if entries and all(map(is_geometry, entries)):
        geometries = [geometry for each in entries for geometry in _geometries(each)]
    elif len(entries) == 4 and all(isinstance(each, Real) for each in entries):
        west, south, east, north = map(float, entries)
        if not (west < east and south < north and np.isfinite([west, south, east, north]).all()):
            raise InputError(
                f"{name}: bounds are [west, south, east, north], but are {entries}. Reorder them."
            )
        longest = max(east - west, north - south)
        geometries = [shapely.segmentize(shapely.box(west, south, east, north), longest / BOX_PARTS)]
    else:
        raise InputError(
            f"{name}: expected a vector file, polygons, or bounds [west, south, east, north], but got "
            f"{area if isinstance(area, list | tuple) else 'a ' + type(area).__name__}."
        )
    wkt = None if crs is None else as_wkt(crs, "crs")
    return Features(name, np.array(geometries, object), {}, wkt, {"files": [], "assumed": []})


def _geometries(value: Any) -> list[Any]:
    from shapely.geometry import shape

    written = getattr(value, "__geo_interface__", value)
    features = written.get("features", [written])
    return [shape(each) for feature in features if (each := feature.get("geometry", feature))]


def polygons_on(features: Features, grid: Grid) -> "Polygons":
    """Return the features' polygons that reach into a grid."""
    from hsipipe.engine.coverage import Polygons, single_parts, valid_polygons
    from hsipipe.io.vector_grid import mention_crs

    if not len(single_parts(features.geometries, 2)[0]):
        raise InputError(
            f"{features.path}: it holds no polygon, and points and lines cover no area. Buffer them in a GIS."
        )
    parts, _ = valid_polygons(in_pixels(features, grid), grid.shape)
    if features.attrs["files"] and len(parts):
        mention_crs(features, grid)
    return Polygons.of(parts, np.zeros(len(parts), np.int64))
