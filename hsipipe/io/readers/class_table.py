"""The names of a label raster's values, from the files that GDAL, QGIS and ArcGIS put beside it."""

from collections.abc import Sequence
from typing import Any

from defusedxml import ElementTree

from hsipipe.core.cube import LARGEST_LABEL
from hsipipe.core.names import fold
from hsipipe.io import files

# GDAL's codes for what a column of a raster attribute table holds, and for a column of text.
NAME_USAGE, VALUE_USAGE, TEXT = "2", "5", "2"
VALUE_COLUMNS = ("value", "class value", "classvalue", "gridcode", "code", "id")
NAME_COLUMNS = ("class name", "classname", "class names", "class", "name", "label", "category")
# Names of label 0 that do not make it a class.
UNLABELLED = (
    "",
    "unclassified",
    "unlabelled",
    "unlabeled",
    "background",
    "no data",
    "nodata",
    "none",
    "unknown",
)


def class_table(path: str) -> tuple[dict[int, str], tuple[str, ...]]:
    """Return each label's name, and the files that they come from."""
    for side, read in ((f"{path}.aux.xml", _from_pam), (f"{path}.vat.dbf", _from_dbase)):
        if files.is_file(side) and (names := read(side)):
            return {label: name for label, name in names.items() if 0 <= label <= LARGEST_LABEL}, (side,)
    return {}, ()


def zero_class(names: dict[int, str]) -> str | None:
    """Return the name of label 0 if it is a class, "" if it is said to be none, and else None."""
    return None if 0 not in names else "" if fold(names[0]) in UNLABELLED else names[0]


def _from_pam(path: str) -> dict[int, str]:
    with files.open_file(path) as file:
        root = ElementTree.parse(file)
    if categories := root.findall("PAMRasterBand/CategoryNames/Category"):
        return {label: each.text or "" for label, each in enumerate(categories)}
    if (table := root.find("PAMRasterBand/GDALRasterAttributeTable")) is None:
        return {}
    fields = [
        [each.findtext(key, "") for key in ("Name", "Type", "Usage")] for each in table.findall("FieldDefn")
    ]
    rows = [[cell.text or "" for cell in row.findall("F")] for row in table.findall("Row")]
    headings = [
        {NAME_USAGE: "class name", VALUE_USAGE: "value"}.get(usage, name) for name, _, usage in fields
    ]
    first, step = float(table.get("Row0Min", 0)), float(table.get("BinSize", 1))
    numbers = [first + step * int(row.get("index", k)) for k, row in enumerate(table.findall("Row"))]
    return _names(headings, [kind == TEXT for _, kind, _ in fields], rows, numbers)


def _from_dbase(path: str) -> dict[int, str]:
    from pyogrio.raw import read

    with files.open_file(path) as file:
        about, _, _, columns = read(path if not files.is_url(path) else file.read(), read_geometry=False)
    rows = list(zip(*columns, strict=True))
    return _names(list(about["fields"]), [each.dtype == object for each in columns], rows, range(len(rows)))


def _names(
    headings: list[str], is_text: list[bool], rows: Sequence[Sequence[Any]], numbers: Sequence[float]
) -> dict[int, str]:
    """Pick the columns of values and of names. Without the first, the rows have their own `numbers`."""
    folded = [fold(each) for each in headings]
    named = [folded.index(each) for each in NAME_COLUMNS if each in folded]
    texts = [k for k in (*named, *range(len(folded))) if is_text[k]]
    if not texts:
        return {}
    value = next((folded.index(each) for each in VALUE_COLUMNS if each in folded), None)
    labels = numbers if value is None else [float(row[value]) for row in rows]
    return {int(label): str(row[texts[0]] or "").strip() for label, row in zip(labels, rows, strict=True)}
