"""Puts the classes or fractions of a vector file on a grid, a window at a time."""

from functools import partial

import numpy as np
import shapely
import xarray as xr
from affine import Affine

from hsipipe.core.crs import format_extent, same_crs, transformer
from hsipipe.core.cube import label_dtype, make_result
from hsipipe.core.errors import InputError, refusing, warn
from hsipipe.core.features import Features
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.core.palette import class_colours
from hsipipe.engine.chunks import choose_chunk
from hsipipe.engine.coverage import Points, Polygons, single_parts, valid_polygons, without_overlaps
from hsipipe.engine.tiling import Arrays, Operation, Output, Region, lazy_outputs
from hsipipe.engine.warping import Warp, edge
from hsipipe.io.readers.vector_columns import read_cover

# The part of a pixel that must be mapped for it to have a label.
LABEL_COVERAGE = 0.5
# Areas that differ by less than this part of a pixel differ by rounding.
ROUNDING = 1e-6
# Bytes per pixel and class: a few float64 images.
SCRATCH = 40


def rasterize_features(features: Features, grid: Grid, coverage: float) -> xr.Dataset:
    """Return the lazy `abundance` and `label` that `rasterize` documents."""
    placed = in_pixels(features, grid)
    if len(single_parts(features.geometries, 1)[0]):
        if not any(len(single_parts(features.geometries, each)[0]) for each in (0, 2)):
            raise InputError(f"{features.path}: it holds lines, which cover no area. Buffer them in a GIS.")
        warn(f"{features.path}: its lines cover no area and are left out.")
    cover = read_cover(features, only_points=not len(single_parts(features.geometries, 2)[0]))
    placed[~cover.known] = None
    count = len(cover.names)

    spots, owners = single_parts(placed, 0)
    classes = np.zeros(len(placed), np.int64) if cover.classes is None else cover.classes
    values = (
        np.eye(count, dtype=bool)[classes[owners]] if cover.fractions is None else cover.fractions[owners]
    )
    points = Points.of(spots, values, grid.shape)
    parts, owners = valid_polygons(placed, grid.shape)
    if not len(parts) and not len(points.rows):
        raise outside_error(features, grid)
    mention_crs(features, grid)
    parts, index = without_overlaps(parts)
    polygons = Polygons.of(parts, classes[owners[index]])

    legend = [f"class {label}" for label in range(1, cover.labels[-1] + 1)]
    for label, name in zip(cover.labels, cover.names, strict=True):
        legend[label - 1] = name
    outputs = {"abundance": Output((count,)), "label": Output(dtype=label_dtype(len(legend)))}
    tile, cost = partial(_tile, polygons, points, cover.labels, coverage), SCRATCH * (count + 1)
    arrays = lazy_outputs(
        Operation(tile, grid.shape, choose_chunk(grid.shape, cost), outputs, bytes_per_pixel=cost)
    )
    variables = {
        "abundance": (("endmember", "y", "x"), arrays["abundance"]),
        "label": (
            ("y", "x"),
            arrays["label"],
            {"class_names": legend, "class_colors": class_colours(legend)},
        ),
    }
    result = make_result("rasterize", grid, variables, {"endmember": np.array(cover.names, str)})
    return declare(result, "map", "label", role="reference", also={"abundances": "abundance"})


def polygons_on(features: Features, grid: Grid, must_meet: bool = True) -> Polygons:
    """Return the features' polygons that reach into a grid. Without `must_meet` there may be none."""
    if not len(single_parts(features.geometries, 2)[0]):
        raise InputError(
            f"{features.path}: it holds no polygon, and points and lines cover no area. Buffer them in a GIS."
        )
    parts, _ = valid_polygons(in_pixels(features, grid), grid.shape)
    if must_meet and not len(parts):
        raise outside_error(features, grid)
    if features.attrs["files"] and len(parts):
        mention_crs(features, grid)
    return Polygons.of(parts, np.zeros(len(parts), np.int64))


def mention_crs(features: Features, grid: Grid) -> None:
    """Warn if a file's coordinates were taken to be in a grid's CRS."""
    if features.crs is None and grid.crs is not None:
        warn(f"{features.path}: it states no CRS, so its coordinates are taken to be in the image's.")


def _tile(polygons: Polygons, points: Points, labels: np.ndarray, coverage: float, region: Region) -> Arrays:
    areas = polygons.coverage(region.core, len(labels))
    mapped = areas.sum(axis=0)
    fractions = areas / np.maximum(mapped, ROUNDING)
    here = points.within(region.core)
    fractions[:, here.rows, here.columns], mapped[here.rows, here.columns] = here.values.T, 1
    # Plots may list only some classes. Where the rest is larger than any of those, the class is unknown.
    dominant = fractions.max(axis=0) >= 1 - fractions.sum(axis=0)
    labelled = dominant & (mapped >= max(min(coverage, LABEL_COVERAGE) - ROUNDING, ROUNDING))
    return {
        "abundance": np.where(mapped >= max(coverage - ROUNDING, ROUNDING), fractions, np.nan),
        "label": np.where(labelled, labels[fractions.argmax(axis=0)], 0),
    }


def in_pixels(features: Features, grid: Grid) -> np.ndarray:
    """Return the geometries with (column, row) as coordinates, counted from the grid's corner.

    Features without a CRS are taken to be in the grid's. One that cannot be projected becomes None.
    """
    if features.crs and not grid.georeferenced:
        raise InputError(
            f"{features.path}: it has a CRS, but the image has no georeference, so it cannot be placed. "
            "Open an image that has a CRS and a transform."
        )
    points, owners = shapely.get_coordinates(features.geometries, return_index=True)
    x, y = points.T
    if features.crs and not same_crs(features.crs, grid.crs):
        cause = f"{features.path}: its CRS cannot be converted to the image's"
        with refusing((RuntimeError,), cause, "Give the right one as `crs`."):
            # As lists, since pyproj takes an array of one value for a scalar.
            x, y = np.array(transformer(features.crs, grid.crs).transform(x.tolist(), y.tolist()))
    lost = ~(np.isfinite(x) & np.isfinite(y))
    x, y = np.where(lost, 0, x), np.where(lost, 0, y)
    if transform := grid.transform:
        # The origin goes first, so that a point on a pixel's edge stays on it.
        a, b, c, d, e, f = tuple(transform)[:6]
        x, y = x - c, y - f
        x, y = (e * x - b * y) / (a * e - b * d), (a * y - d * x) / (a * e - b * d)
    placed = shapely.set_coordinates(features.geometries.copy(), np.column_stack([x, y]))
    placed[owners[lost]] = None
    return placed


def outside_error(features: Features, grid: Grid) -> InputError:
    """Return the error for features that all miss a grid, with the place of each."""
    ours = format_extent(*Warp(grid.transform or Affine.identity())(*edge(grid.shape)), grid.crs)
    x, y = shapely.get_coordinates(features.geometries).T
    theirs = format_extent(x, y, features.crs)
    return InputError(
        f"{features.path}: all its features lie outside the scene. They span {theirs}, "
        f"and the scene {ours}. Check that it is the right file and that x and y are not swapped. If its CRS "
        "is missing or wrong, give `crs` to the step or to the pipeline's input."
    )
