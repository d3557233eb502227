"""Coordinate reference systems. pyproj is slow to import, so that waits until one is needed.

PROJ's errors are each a `RuntimeError`.
"""

from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from hsipipe.core.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

# The EPSG code of latitudes and longitudes that state no datum.
WGS84 = 4326


def parse_crs(value: Any) -> "CRS":
    from pyproj import CRS

    return CRS.from_user_input(value)


def epsg_wkt(code: int) -> str:
    return parse_crs(code).to_wkt()


def as_wkt(crs: Any, source: str) -> str:
    """Return a CRS that a user or a file gave, in any form that PROJ reads."""
    try:
        return parse_crs(crs).to_wkt()
    except RuntimeError:
        raise InputError(
            f"{source}: '{str(crs)[:60]}' is not a known CRS. Give `crs` as a code such as EPSG:32633."
        ) from None


def same_crs(one: str | None, two: str | None) -> bool:
    """Return whether two texts describe the same CRS, however they spell it."""
    if one == two or one is None or two is None:
        return one == two
    if (first := parse_crs(one)).equals(second := parse_crs(two), ignore_axis_order=True):
        return True
    return (code := first.to_epsg()) is not None and code == second.to_epsg()


@lru_cache(maxsize=8)
def transformer(first: Any, second: Any) -> "Transformer":
    """Return what converts x and y from one CRS to another."""
    from pyproj import Transformer

    return Transformer.from_crs(first, second, always_xy=True)


def format_extent(x: np.ndarray, y: np.ndarray, crs: str | None) -> str:
    """Return the bounds of some points, as messages give them."""
    name = parse_crs(crs).name if crs else "no CRS"
    return f"x {x.min():.9g} to {x.max():.9g}, y {y.min():.9g} to {y.max():.9g} ({name})"
