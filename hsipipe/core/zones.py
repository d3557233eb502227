"""How a table of zones keeps the columns and the geometries of their vector file."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.features import Features

MEASURES = ("cover", "area", "zone_area", "mapped_area")
GEOMETRY = ("wkb", "wkb_start", "wkb_size")
# Names that a column cannot have. Steps take a Dataset with y and x for an image.
RESERVED = ("zone", "class", "byte", "y", "x", *MEASURES, *GEOMETRY)


def feature_variables(features: Features) -> dict[str, Any]:
    """Return a variable for each column, and all geometries as one array of bytes.

    Each zone has its own start and size in that, so they hold after zones are selected or sorted.
    """
    import shapely

    shapes = shapely.to_wkb(features.geometries)
    sizes = np.array([len(each) for each in shapes], np.int64)
    crs = {"crs": features.crs} if features.crs else {}
    variables: dict[str, Any] = {
        "wkb": ("byte", np.frombuffer(b"".join(shapes), np.uint8), crs),
        "wkb_start": ("zone", sizes.cumsum() - sizes),
        "wkb_size": ("zone", sizes),
    }
    # A variable's name becomes a folder of the store, where a leading underscore or dot has a meaning.
    plain = (re.sub(r"\W+", "_", each).strip("_") or "column" for each in features.columns)
    named = zip(distinct(plain, RESERVED), features.columns.items(), strict=True)
    for position, (name, (heading, values)) in enumerate(named):
        values = values.astype(str) if values.dtype == object else values
        variables[name] = "zone", values, {"column": heading, "position": position}
    return variables


def zone_columns(table: xr.Dataset) -> list[tuple[str, np.ndarray]]:
    """Return the headings and values of the file's columns in order, then of those that a user added."""
    own = [each for name, each in table.data_vars.items() if each.dims == ("zone",) and name not in RESERVED]
    own.sort(key=lambda each: each.attrs.get("position", len(table)))
    return [(each.attrs.get("column", str(each.name)), each.values) for each in own]


def zone_geometries(table: xr.Dataset) -> np.ndarray:
    """Return each zone's geometry as WKB."""
    content, starts, sizes = (table[name].values for name in GEOMETRY)
    return np.array([content[k : k + size].tobytes() for k, size in zip(starts, sizes, strict=True)], object)


def distinct(names: Iterable[str], taken: Iterable[str]) -> list[str]:
    """Number the names that are taken or repeated, whatever their case: area, area_2."""
    seen, result = {each.casefold() for each in taken}, []
    for name in names:
        free, number = name, 1
        while free.casefold() in seen:
            free = f"{name}_{(number := number + 1)}"
        seen.add(free.casefold())
        result.append(free)
    return result
