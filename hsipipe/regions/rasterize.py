"""`rasterize`: polygons and points as fractions and labels on an image's grid."""

import os
from typing import Annotated

import xarray as xr
from pydantic import Field

from hsipipe.core.arguments import Columns, Crs, Data, Like, Positive, checked
from hsipipe.core.errors import InputError
from hsipipe.core.features import Features
from hsipipe.io.readers.vector import as_features
from hsipipe.io.reference import COVERAGE, rasterized

VectorFile = Annotated[str | os.PathLike[str], Data(("vector",), vector=True)]
Rasterized = Annotated[xr.Dataset, Data(("abundance", "labels"))]


@checked
def rasterize(
    reference: VectorFile,
    like: Like,
    *,
    classes: Columns | None = None,
    coverage: Annotated[Positive, Field(le=1)] = COVERAGE,
    layer: str | None = None,
    crs: Crs | None = None,
) -> Rasterized:
    """Put the polygons or points of a vector file on an image's grid, as fractions and labels.

    Parameters
    ----------
    reference
        A shapefile, a GeoPackage, GeoJSON or a CSV file with coordinates, in any CRS.
    like
        A cube or any result. Only its grid is used, which may be rotated.
    classes
        The column that holds each feature's class, or a list of the columns that hold the fractions of
        points. By default the numeric columns of points, or else the one evident column of classes.
    coverage
        The part of a pixel that polygons must cover for it to have fractions.
    layer
        The layer of a GeoPackage that has several.
    crs
        The CRS of the coordinates, such as ``EPSG:32633``, where the file states none or a wrong one.

    Returns
    -------
    xarray.Dataset
        Lazy. `abundance` (endmember, y, x) is each class's fraction of the mapped part of a pixel, and NaN
        where less than `coverage` is mapped. `label` (y, x) is the largest class, and 0 where less than half
        is mapped. A point stands for its whole pixel. Where polygons overlap, the later one counts.

    Examples
    --------
    >>> import xarray as xr
    >>> import hsipipe as hp
    >>> from pathlib import Path
    >>> _ = Path("plots.csv").write_text("x,y,cover\\n15,45,grass\\n45,15,soil")
    >>> like = xr.DataArray([[0, 0], [0, 0]], {"y": [45, 15], "x": [15, 45]})
    >>> hp.rasterize("plots.csv", like, classes="cover").label.values.tolist()
    [[1, 0], [0, 2]]
    """
    if not isinstance(reference, Features | str | os.PathLike):
        raise InputError(
            f"reference: expected the path of a vector file, but got a {type(reference).__name__}. "
            "Check the order of the arguments."
        )
    return rasterized(as_features(reference, "reference", layer, crs), like, "like", classes, coverage)
