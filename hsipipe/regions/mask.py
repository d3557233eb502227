"""`mask`: a cube or a result without its clouds, water or whatever else a raster or polygons mark."""

import math
import os
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Annotated, Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Crs, Data, checked
from hsipipe.core.errors import InputError, first_few, warn
from hsipipe.core.grid import Grid, Window
from hsipipe.engine.assembling.masking import Keep, keep_pixels
from hsipipe.engine.assembling.sources import SourceImage
from hsipipe.engine.overlay import format_shape
from hsipipe.engine.tiling import Arrays
from hsipipe.engine.warping import Warp, meets
from hsipipe.io.files import absolute, is_file
from hsipipe.io.open import open_cube
from hsipipe.io.readers.quality import flag_bands, is_quality_name, open_quality
from hsipipe.io.readers.vector import as_features, is_geometry
from hsipipe.io.reference import names_vector
from hsipipe.regions.layers import Image, Layers, View

Masks = Annotated[Any, Data(("labels", "cube", "vector"), or_text=True, vector=True)]

# A pixel is compared with a finer mask at up to this many points each way.
MOST_POINTS = 8


@checked
def mask(data: Image, by: Masks, *, layer: str | None = None, crs: Crs | None = None) -> View:
    """Set a cube or a result to no data where a raster is not zero, or under polygons.

    What is masked is not read, and takes no part in any fit.

    Parameters
    ----------
    data
        A cube or any result, on any grid.
    by
        A raster of one band on any grid, a vector file of polygons, shapely polygons, the name of a quality
        layer of EMIT or EnMAP such as ``"cloud"``, or a list of those.
    layer
        The layer of a GeoPackage that has several.
    crs
        The CRS of the polygons, such as ``EPSG:4326``, where they state none or a wrong one.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The same as `data`, with NaN or label 0 where it is masked. Where the raster has no data or does not
        reach, nothing is masked.

    Examples
    --------
    >>> import xarray as xr
    >>> import hsipipe as hp
    >>> image = xr.DataArray([[0.1, 0.9], [0.2, 0.3]], dims=("y", "x"))
    >>> hp.mask(image, image > 0.8).values.tolist()
    [[0.1, nan], [0.2, 0.3]]
    """
    return masked(Layers.of(data, "data"), by, "by", layer, crs)


def masked(
    image: Layers,
    by: Any,
    name: str,
    layer: str | None = None,
    crs: Crs | None = None,
    must_meet: bool = True,
) -> xr.DataArray | xr.Dataset:
    """Return what `mask` does. Without `must_meet`, a mask that misses the image is passed over."""
    marks: list[Keep] = []
    cheap = True
    for each in by if isinstance(by, list | tuple) else [by]:
        if names_vector(each) or is_geometry(each):
            # It imports shapely, which a mask of rasters does without.
            from hsipipe.io.vector_grid import polygons_on

            marks.append(polygons_on(as_features(each, name, layer, crs), image.grid, must_meet).hold_centres)
        else:
            rasters = (
                _on_grid(raster, image.grid, name, must_meet) for raster in _rasters(each, image, name)
            )
            marks, cheap = [*marks, *filter(None, rasters)], False
    arrays = keep_pixels(image.arrays, Window.whole(image.grid.shape), partial(_unmarked, marks), cheap)
    return image.with_pixels("mask", image.grid, arrays)


def _unmarked(marks: list[Keep], window: Window) -> np.ndarray:
    kept = np.ones(window.shape, bool)
    for marked in marks:
        kept &= ~marked(window)
    return kept


def _rasters(value: Any, image: Layers, name: str) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return [xr.DataArray(value, dims=("y", "x"))]
    if isinstance(value, str) and is_quality_name(value) and not is_file(absolute(value)):
        # A mosaic keeps its first image's format, but that image's layers do not cover the others.
        joined = len(image.attrs.get("sources", ())) > 1
        if joined or not isinstance(image.value, xr.DataArray) or "format" not in image.value.attrs:
            raise InputError(
                f"{name}: '{value}' is a layer of one product, so it masks only a cube from hp.open_cube. "
                f"Mask that first, or give mosaic the option mask='{value}'."
            )
        return open_quality(image.value, [value])
    raster = open_cube(value) if isinstance(value, str | os.PathLike) else value
    if not isinstance(raster, xr.DataArray) or (count := raster.sizes.get("band", 1)) == 1:
        return [raster]
    if bands := flag_bands(raster):
        return [raster.isel(band=bands)]
    named = f" ({first_few(raster['band_name'].values.tolist(), 8)})" if "band_name" in raster.coords else ""
    raise InputError(
        f"{raster.attrs.get('source', name)}: it has {count} bands{named}, and a mask has one. Pick it, as "
        "in raster.isel(band=0), or with the option drop of a pipeline's input."
    )


def _on_grid(value: Any, grid: Grid, name: str, must_meet: bool) -> Keep | None:
    raster = Layers.of(value, name)
    own, called = raster.grid, raster.value.attrs.get("source", name)
    source = SourceImage.of({"mask": raster.main.data})
    if not (own.georeferenced and grid.georeferenced) and not (
        own.axes and grid.axes and own.crs == grid.crs
    ):
        if own.shape != grid.shape:
            raise InputError(
                f"{called}: it has {format_shape(own.shape)} pixels and the image has "
                f"{format_shape(grid.shape)}, and one of them has no georeference. Give a mask of the "
                "image's size, or georeference both."
            )
        if isinstance(value, xr.DataArray) and "source" in value.attrs and grid.crs:
            warn(f"{called}: it has no georeference, so it is taken to lie on the image's own pixels.")
        return _Marked(source, None, 1)
    warp = Warp.between(grid, own)
    if not meets(warp, grid.shape, own.shape):
        if must_meet:
            raise InputError(f"{called}: it does not overlap the image. Check the file and its georeference.")
        return None
    finer = np.hypot(*warp.pixel_steps(grid.shape[1] / 2, grid.shape[0] / 2)).max()
    return _Marked(source, warp, min(MOST_POINTS, max(1, math.ceil(finer - 0.05))))


@dataclass(frozen=True, eq=False)
class _Marked:
    """Says which pixels lie on a mask's non-zero values, at any of `points` x `points` places in each."""

    source: SourceImage
    warp: Warp | None  # None where the mask is on the image's own pixels
    points: int

    def __call__(self, window: Window) -> np.ndarray:
        if self.warp is None:
            return self.source.reduced(window, _non_zero)["marked"]
        rows, columns = np.mgrid[window.index[1:]].reshape(2, -1)
        marked = np.zeros(len(rows), bool)
        for down, across in product((np.arange(self.points) + 0.5) / self.points, repeat=2):
            x, y = self.warp(columns + across, rows + down)
            self.source.copy_under(np.where(marked, -1, x), y, _non_zero, marked)
        return marked.reshape(window.shape)


def _non_zero(tile: np.ndarray) -> Arrays:
    tile = np.asarray(tile)
    return {"marked": ((tile != 0) & (tile == tile)).reshape(-1, *tile.shape[-2:]).any(axis=0)}
