"""Tables in CSV, its relatives and .xlsx, as spreadsheets in any country save them."""

import csv
import io
import math
import re
import unicodedata
import warnings
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsipipe.core.errors import InputError, refusing, warn
from hsipipe.io.files import open_file
from hsipipe.io.limits import require_loadable
from hsipipe.io.text import read_text

# In order of preference. Spaces separate cells only where none of these does.
DELIMITERS = "\t;|,"
MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "inf", "-inf"}
# The last lines decide the delimiter: they are past any title.
PROBED_LINES = 20

_EXPONENT = r"(?:[eE][+-]?\d+)?"
# By decimal mark. The other mark, a space or an apostrophe may group thousands.
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d?\d?(?:[{other}\s'\u2019]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    )
    for mark, other in (".,", ",.")
}

Row = tuple[int, list[str]]  # a line's number and its cells
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
CELL_BYTES = 64

Cells = dict[str, list[tuple[int, tuple[Any, ...]]]]  # each sheet's rows that hold anything, by number


@dataclass(frozen=True, eq=False)
class Sheet:
    """The cells of a file, without its title, comments, and empty rows and columns."""

    path: str
    cells: np.ndarray  # (row, column) of text
    numbers: np.ndarray  # the same cells, with NaN for all that are not numbers
    lines: np.ndarray  # each cell's line in the file

    def transposed(self) -> "Sheet":
        return replace(self, cells=self.cells.T, numbers=self.numbers.T, lines=self.lines.T)

    def values(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return a block of numbers, with NaN where a cell is marked as missing. Other text is refused."""
        block = np.ix_(rows, columns)
        numbers = self.numbers[block]
        gaps = np.isnan(numbers)
        for cell, line in zip(self.cells[block][gaps], self.lines[block][gaps], strict=True):
            if cell.casefold() not in MISSING:
                raise InputError(
                    f"{self.path}, line {line}: '{cell}' is not a number. Correct it, or leave it empty."
                )
        return numbers


def read_table(path: str) -> Sheet:
    if path.lower().endswith(WORKBOOK_SUFFIXES):
        rows, delimiter = _read_sheet(path), ","
    else:
        rows, delimiter = _split(unicodedata.normalize("NFC", read_text(path)), path)
    if not rows:
        raise InputError(f"{path}: the file holds no table. Check that it is the right file.")
    rows = _rectangle(rows, path)
    cells = np.array([row for _, row in rows], dtype=object)
    cells = cells[:, (cells != "").any(axis=0)]
    lines = np.broadcast_to(np.array([line for line, _ in rows])[:, None], cells.shape)
    return Sheet(path, cells, _numbers(cells, lines, delimiter, path), lines)


def heading(cell: str) -> str:
    """Return a heading in the form in which it is compared: lower case, with single spaces."""
    return " ".join(cell.casefold().replace("_", " ").lstrip("#").split())


def _split(text: str, path: str) -> tuple[list[Row], str]:
    # Excel's own statement of the delimiter.
    stated = re.match(r'"?sep=(.)"?[,;]*(?=\n)', text, re.IGNORECASE)
    text = text[stated.end() :] if stated else text
    with refusing((csv.Error,), f"{path}: this is not a table", "Check its quotation marks."):
        delimiter = stated[1] if stated else _delimiter(text)
        return _rows(text, delimiter), delimiter


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]*(#[ \t]+)?|(?<![ \t])[ \t]+$", lambda found: "#" * bool(found[1]), text)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = (
        (reader.line_num, [" ".join(cell.strip("\ufeff\u200b").split()) for cell in row]) for row in reader
    )
    return [(line, row) for line, row in rows if any(row)]


def _delimiter(text: str) -> str:
    """Return the delimiter that splits most lines and gives the most numbers."""
    tail = "\n".join([line for line in text.split("\n") if line.strip()][-PROBED_LINES:])
    scores = {}
    for delimiter in DELIMITERS:
        rows = [row for _, row in _rows(tail, delimiter)]
        if rows and 2 * sum(len(row) > 1 for row in rows) >= len(rows):
            scores[delimiter] = sum(map(_count_numbers, rows))
    return max(scores, key=scores.__getitem__, default=" ")


def _count_numbers(row: list[str]) -> int:
    return sum(bool(_readings(cell)) for cell in row)


def _rectangle(rows: list[Row], path: str) -> list[Row]:
    """Return the rows below the title, all of one length."""
    width = Counter(len(row) for _, row in reversed(rows[-PROBED_LINES:])).most_common(1)[0][0]
    # A delimiter at the end of some lines adds no column.
    while width > 1 and not any(row[width - 1] for _, row in rows if len(row) >= width):
        width -= 1
    rows = [(line, row if any(row[width:]) else row[:width]) for line, row in rows]
    start = next((k for k in range(len(rows) - 1) if not _is_title(rows[k][1], rows[k + 1][1], width)), -1)
    first, *rest = rows[start:]
    rows = [first, *((line, row) for line, row in rest if not _is_comment(row, width))]
    for line, row in rows:
        if len(row) != width:
            raise InputError(
                f"{path}, line {line}: it has {len(row)} cells, and other lines have {width}. Complete the "
                "line, and put quotation marks around any cell that holds the delimiter."
            )
    return rows


def _is_title(row: list[str], below: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    if _readings(row[0]) or 2 * _count_numbers(row) > len(filled) > 1:
        return False
    if len(row) == width:
        return bool(row[0]) and not row[-1] and 2 * len(filled) <= width
    # Headings that are one too few or too many for the numbers below them are a fault, not a title.
    headings = len(filled) > 1 and abs(len(row) - width) == 1 and _count_numbers(below) == width
    return not headings


def _is_comment(row: list[str], width: int) -> bool:
    return row[0].startswith("#") and (len(row) != width or not any(row[1:]))


def _readings(cell: str) -> dict[str, float]:
    """Return a cell's value under each decimal mark with which it is a number."""
    text = cell.replace("\u2212", "-").removesuffix("%").rstrip()
    divisor = 100 if cell.endswith("%") else 1
    return {
        mark: float(re.sub(rf"[^\d{mark}eE+-]", "", text).replace(mark, ".")) / divisor
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(text)
    }


def _numbers(cells: np.ndarray, lines: np.ndarray, delimiter: str, path: str) -> np.ndarray:
    """Return the cells' values. One such as 1,234 is read with the decimal mark that the others show."""
    readings = {cell: _readings(cell) for cell in dict.fromkeys(cells.flat)}
    marks = {mark for each in readings.values() if len(each) == 1 for mark in each}
    doubtful = [cell for cell, each in readings.items() if len(set(each.values())) > 1]
    if not marks and delimiter in ", " and not any("," in cell for cell in doubtful):
        marks = {"."}
    if doubtful and len(marks) != 1:
        raise InputError(
            f"{path}, line {lines[cells == doubtful[0]][0]}: the mark in '{doubtful[0]}' could be a decimal "
            "mark or group thousands. Save the table with one decimal mark and no thousands separators."
        )
    usual = min(marks, default=".")
    values = {cell: each.get(usual, next(iter(each.values()), math.nan)) for cell, each in readings.items()}
    numbers = np.array([values[cell] for cell in cells.flat]).reshape(cells.shape)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _read_sheet(path: str) -> list[Row]:
    """Return the rows of the first visible sheet that has numbers, each with its number."""
    with open_file(path) as file:
        content = file.read()
    shown, written = _load(content, path, computed=True), _load(content, path, computed=False)
    names = [name for name, rows in written.items() if rows]
    names = [n for n in names if any(isinstance(c, int | float) for _, row in shown[n] for c in row)] or names
    if not names:
        return []
    if names[1:]:
        warn(f"{path}: only the sheet '{names[0]}' is read. Save others as files of their own: {names[1:]}.")
    values, width = dict(shown[names[0]]), max(len(row) for _, row in written[names[0]])
    rows = []
    for number, formulas in written[names[0]]:
        row = [*values.get(number, ()), *[None] * width][:width]
        # A workbook that no spreadsheet program has saved holds formulas without their results.
        if any(
            b is not None and a is None and '""' not in str(b) for a, b in zip(row, formulas, strict=False)
        ):
            raise InputError(
                f"{path}, row {number}: a formula has no stored result. Open the workbook and save it again."
            )
        rows.append((number, [_text(cell) for cell in row]))
    return [(number, row) for number, row in rows if any(row)]


def _load(content: bytes, path: str, computed: bool) -> Cells:
    import openpyxl

    sheets: Cells = {}
    cells = 0
    cause = f"{path}: this is not a workbook that can be read"
    with (
        # The errors are those of zipfile, of the XML parser and of openpyxl.
        refusing((Exception,), cause, "Save it again, as .xlsx or as CSV."),
        warnings.catch_warnings(action="ignore"),  # of styles and extensions, which are not read
    ):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed)
        for sheet in (each for each in book.worksheets if each.sheet_state == "visible"):
            sheet.reset_dimensions()  # some programs state them wrongly
            sheets[sheet.title] = []
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                if any(cell is not None for cell in row):
                    cells += len(row)
                    require_loadable(cells * CELL_BYTES, f"{path}: the workbook", "Keep fewer cells.")
                    sheets[sheet.title].append((number, row))
    return sheets


def _text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(int(cell) if isinstance(cell, bool) else cell).split())
