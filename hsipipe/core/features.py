"""The features of a vector file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Features:
    """The rows of a vector file that have a geometry."""

    path: str
    geometries: np.ndarray  # of shapely
    columns: Mapping[str, np.ndarray]  # float64 with NaN, or text with "", where a cell is empty
    crs: str | None
    attrs: Mapping[str, Any]  # `files` and `assumed`, as on an opened cube
    classes: str | list[str] | None = None  # the column or columns that the user named
    expected: tuple[str, ...] = ()  # the classes of the result that it will be compared with
