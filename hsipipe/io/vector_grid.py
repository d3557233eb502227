"""Puts the classes or fractions of a vector file on a grid, a window at a time."""

from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.cube import label_dtype, make_result
from hsipipe.core.errors import InputError, warn
from hsipipe.core.features import Features, in_pixels, outside_error
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.core.palette import class_colours
from hsipipe.engine.chunks import choose_chunk
from hsipipe.engine.coverage import Points, Polygons, single_parts, valid_polygons, without_overlaps
from hsipipe.engine.tiling import Arrays, Operation, Output, Region, lazy_outputs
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
