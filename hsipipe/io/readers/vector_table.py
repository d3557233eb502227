"""Features in a table: points in two columns of coordinates, or any geometry as well-known text."""

import re
from typing import Any

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.io.table import MISSING, Sheet, heading, read_table
from hsipipe.io.text import read_text

SUFFIXES = (".csv", ".tsv", ".txt")

_UNIT = r"( ?[(\[].*[)\]]| m| deg| dd| wgs ?84| utm)?"
_PROJECTED = r"((point|utm|map|coord|pos) ?)?({0}|{1}(ing)?)( ?coord(inate)?)?|{2}"
# The headings of x and y, and the CRS that they imply. A table with both pairs is read by the first.
AXES = (
    (rf"(decimal ?)?(lon|long|lng|longitude){_UNIT}", rf"(decimal ?)?(lat|latitude){_UNIT}", "EPSG:4326"),
    (
        f"({_PROJECTED.format('x', 'east', 'rechtswert|utm ?e')}){_UNIT}",
        f"({_PROJECTED.format('y', 'north', 'hochwert|utm ?n')}){_UNIT}",
        None,
    ),
)
WKT, CRS = r"wkt( geom)?|geom(etry)?", r"crs|epsg|srid"
# A table with this many headings that look like wavelengths is a library, whose spectra may have a place.
BANDS, WAVELENGTH = 3, re.compile(r"\d{3}|\d[.,]\d|^b(and)?[ _]?\d+$", re.IGNORECASE)
# The headings are among these, below any title.
FIRST_LINES = 50


def holds_features(path: str) -> bool:
    """Say whether a table has coordinates and no spectra. What is wrong with it is left to its reader."""
    try:
        # Parsing a large library takes seconds, and its first lines rule most out.
        start = "\n".join(read_text(path).split("\n", FIRST_LINES)[:FIRST_LINES])
        cells = {*re.split(r'[\t;|,"\n]', start), *re.split(r'[\s"]', start)}
        if not any(re.fullmatch(f"{AXES[0][0]}|{AXES[1][0]}|{WKT}", heading(cell)) for cell in cells):
            return False
        table = read_table(path)
    except InputError:
        return False
    headings = table.cells[0]
    placed = _find(table, WKT) or (
        len(headings) > 2 and any(_find(table, x) and _find(table, y) for x, y, _ in AXES)
    )
    return bool(placed) and sum(bool(WAVELENGTH.search(each)) for each in headings) < BANDS


def read_features(path: str) -> tuple[np.ndarray, dict[str, np.ndarray], Any]:
    """Return the geometries, the other columns and the CRS. A row without coordinates has None."""
    table = read_table(path)
    geometries, crs = _geometries(table)
    used = {
        k
        for pattern in (WKT, CRS, *(each for axes in AXES for each in axes[:2]))
        for k in _find(table, pattern)
    }
    columns: dict[str, np.ndarray] = {}
    for k, name in enumerate(table.cells[0]):
        if name and heading(name) in map(heading, columns):
            raise InputError(f"{path}: two columns are headed '{name}'. Rename or remove one.")
        # A column without a heading numbers the rows, as pandas and R write them.
        if name and k not in used:
            columns[name] = _column(table, k)
    return geometries, columns, crs or _stated_crs(table)


def _find(table: Sheet, pattern: str) -> list[int]:
    return [k for k, name in enumerate(table.cells[0]) if re.fullmatch(pattern, heading(name))]


def _geometries(table: Sheet) -> tuple[np.ndarray, str | None]:
    import shapely

    for east, north, crs in AXES:
        x, y = _find(table, east), _find(table, north)
        if not (x and y):
            continue
        if len(x + y) > 2:
            names = ", ".join(table.cells[0, x + y])
            raise InputError(f"{table.path}: the columns {names} all hold coordinates. Keep one pair.")
        places = table.values(np.arange(1, len(table.cells)), np.array(x + y))
        if crs and (wrong := (np.abs(places) > (360, 90)).any(axis=1)).any():
            raise InputError(
                f"{table.path}, line {table.lines[1:, 0][wrong][0]}: {places[wrong][0].tolist()} is no "
                "longitude and latitude in degrees. Correct it, or head projected coordinates x and y."
            )
        points = shapely.points(np.nan_to_num(places))
        return np.where(np.isnan(places).any(axis=1), np.array(None), points), crs
    for k in _find(table, WKT):
        geometries = shapely.from_wkt(table.cells[1:, k], on_invalid="ignore")
        if (wrong := shapely.is_missing(geometries) & ~_is_empty(table, k)).any():
            line = table.lines[1:, k][wrong][0]
            raise InputError(f"{table.path}, line {line}: the geometry is not well-known text. Correct it.")
        return geometries, None
    raise InputError(
        f"{table.path}: it has no columns of coordinates, only {', '.join(table.cells[0, :30])}. Head them "
        "x and y, easting and northing, or longitude and latitude."
    )


def _is_empty(table: Sheet, column: int) -> np.ndarray:
    return np.array([cell.casefold() in MISSING for cell in table.cells[1:, column]], bool)


def _column(table: Sheet, column: int) -> np.ndarray:
    numbers, empty = table.numbers[1:, column], _is_empty(table, column)
    if (np.isfinite(numbers) | empty).all():
        return numbers
    # "None" may well be a class.
    cells = table.cells[1:, column]
    return np.where(empty & np.array([cell.casefold() != "none" for cell in cells]), "", cells)


def _stated_crs(table: Sheet) -> str | None:
    stated = {cell for k in _find(table, CRS) for cell in table.cells[1:, k][~_is_empty(table, k)]}
    if len(stated) > 1:
        raise InputError(f"{table.path}: its rows are in {len(stated)} CRSs. Convert them to one.")
    return next(iter(stated), None)
