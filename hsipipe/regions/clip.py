"""`clip`: a cube or a result within a study area."""

from typing import Annotated, Any

import numpy as np

from hsipipe.core.arguments import Crs, Data, checked
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Window
from hsipipe.engine.assembling.masking import Keep, keep_pixels
from hsipipe.engine.assembling.sources import SourceImage
from hsipipe.io.readers.vector import as_features
from hsipipe.io.vector_grid import polygons_on
from hsipipe.regions.layers import Image, Layers, View

Area = Annotated[Any, Data(("vector",), or_text=True, vector=True)]

# The side of the windows in which an area is searched for its first pixel.
SEARCHED = 512


@checked
def clip(data: Image, area: Area, *, layer: str | None = None, crs: Crs | None = None) -> View:
    """Crop a cube or a result to an area, with no data outside it.

    A pixel is inside if its centre is. What lies outside is not read, and takes no part in any fit.

    Parameters
    ----------
    data
        A cube or any result, on any grid.
    area
        A vector file of polygons in any CRS, bounds ``[west, south, east, north]``, shapely polygons or a
        GeoDataFrame.
    layer
        The layer of a GeoPackage that has several.
    crs
        The CRS of the area, such as ``EPSG:4326``, where it states none or a wrong one. By default it is
        the image's.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The same as `data`, on the smallest window of its grid that holds the area. Outside the area it is
        NaN, or label 0.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import hsipipe as hp
    >>> image = xr.DataArray(np.arange(9.0).reshape(3, 3), {"y": [25, 15, 5], "x": [5, 15, 25]})
    >>> hp.clip(image, [10, 0, 30, 20]).values.tolist()
    [[4.0, 5.0], [7.0, 8.0]]
    """
    image = Layers.of(data, "data")
    features = as_features(area, "area", layer, crs)
    polygons = polygons_on(features, image.grid)
    (left, top), (right, bottom) = polygons.bounds[:, :2].min(axis=0), polygons.bounds[:, 2:].max(axis=0)
    window = Window(*np.ceil(np.array([top, bottom, left, right]) - 0.5).astype(int).tolist())
    window = window.clip(Window.whole(image.grid.shape))
    _require_pixels(features.path, polygons.hold_centres, window, SourceImage.of(image.arrays))
    arrays = keep_pixels(image.arrays, window, polygons.hold_centres, cheap=True)
    return image.with_pixels("clip", image.grid.crop(window), arrays)


def _require_pixels(name: str, inside: Keep, window: Window, source: SourceImage) -> None:
    cause = "it holds the centre of no pixel. Give a larger area"
    for part in window.split(SEARCHED, SEARCHED) if min(window.shape) else ():
        if inside(part).any():
            if not source.is_empty(part):
                return
            cause = "it lies where the image has no data, such as between the lines of a mosaic. Check it"
    raise InputError(f"{name}: {cause}.")
