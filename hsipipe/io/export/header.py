"""The text of an ENVI header."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hsipipe.core.errors import InputError, warn
from hsipipe.core.grid import Grid
from hsipipe.io.readers.envi_layout import DATA_TYPES

TYPE_CODES = {np.dtype(name).name: code for code, name in DATA_TYPES.items()}
# No reader knows an escape for the marks that make a list.
STAND_INS = str.maketrans(",{}", ";()")
# How far 'map info' may put any pixel from its place, in pixels.
PLACE_TOLERANCE = 1e-3


def write_header(path: str, shape: Sequence[int], dtype: np.dtype, entries: Mapping[str, Any]) -> None:
    """Write the header of little-endian values (band, y, x). Entries that are None are left out."""
    layout = {"samples": shape[2], "lines": shape[1], "bands": shape[0], "header offset": 0}
    coding = {"data type": TYPE_CODES[dtype.name], "interleave": "bsq", "byte order": 0}
    units = {"wavelength units": "Nanometers"} if "wavelength" in entries else {}
    with open(path, "w", encoding="utf-8", newline="\n") as file:
        file.write("ENVI\n")
        for key, value in {**layout, **coding, **units, **entries}.items():
            if isinstance(value, list):
                # An item a line, since GDAL stops reading a header at a long line.
                value = "{\n " + ",\n ".join(map(str, value)) + "}"
            if value is not None:
                file.write(f"{key} = {value}\n")


def listable(names: Sequence[str]) -> list[str]:
    """Return names that each stay one item of a list."""
    written = [_item(name) for name in names]
    if changed := [pair for pair in zip(names, written, strict=True) if pair[0] != pair[1]]:
        warn(
            f"An ENVI header cannot hold {len(changed)} of the names as they are: {changed[0][0]!r} is "
            f"written as {changed[0][1]!r}."
        )
    return written


def one_line(name: str) -> str:
    return " ".join("".join(each if each.isprintable() else " " for each in name).split())


def _item(name: str) -> str:
    # A line that starts with a semicolon is a comment.
    return one_line(name).translate(STAND_INS).lstrip("; ") or "unnamed"


def georeference(grid: Grid, path: str) -> dict[str, str]:
    """Return the entries from which GDAL gets this grid back."""
    if grid.transform is None:
        return {}
    width, height, angle = _sides_and_angle(grid, path)
    name, details, wkt = _projection(grid.crs) if grid.crs else ("Arbitrary", [], None)
    rotation = [f"rotation={angle!r}"] if angle else []
    fields = [name, 1, 1, grid.transform.c, grid.transform.f, width, height, *details, *rotation]
    entries = {"map info": ", ".join(map(str, fields)), "coordinate system string": wkt}
    return {key: f"{{{text}}}" for key, text in entries.items() if text}


def _sides_and_angle(grid: Grid, path: str) -> tuple[float, float, float]:
    """Invert GDAL's reading, which is (a, b, d, e) = (w cos, w sin, h sin, -h cos)."""
    assert grid.transform is not None
    a, b, _, d, e, _ = map(float, grid.transform[:6])
    # Signed sides keep the angle within 90 degrees, clear of 180, which GDAL reads as a flip.
    width = math.copysign(math.hypot(a, b), a)
    cos, sin = a / width, b / width
    height = d * sin - e * cos
    miss = abs(d - height * sin) * grid.shape[1] + abs(e + height * cos) * grid.shape[0]
    if miss > PLACE_TOLERANCE * abs(height):
        raise InputError(
            f"{path}: the grid is sheared, or rotated with oblong pixels, which an ENVI header cannot state "
            "so that GDAL places it rightly. Export to .tif, which holds any grid."
        )
    return width, height, math.degrees(math.atan2(sin, cos))


def _projection(wkt: str) -> tuple[str, list[str], str]:
    """Return ENVI's name for a CRS, the fields that go with it, and its WKT in ESRI's dialect."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    crs = CRS.from_user_input(wkt)
    try:
        wkt = crs.to_wkt("WKT1_ESRI") or crs.to_wkt()
    except CRSError:
        wkt = crs.to_wkt()
    code = crs.to_epsg() or 0
    if code // 100 in (326, 327) and 1 <= code % 100 <= 60:
        return "UTM", [str(code % 100), "North" if code < 32700 else "South", "WGS-84", "units=Meters"], wkt
    if crs.is_geographic:
        return "Geographic Lat/Lon", ["WGS-84"] if code == 4326 else [], wkt
    return _item(crs.name).replace("=", " "), [], wkt
