"""The cells of an Excel workbook, as text."""

import io
import warnings
from typing import Any

from hsipipe.core.errors import InputError, refusing, warn
from hsipipe.io.files import open_file
from hsipipe.io.limits import require_loadable

SUFFIXES = (".xlsx", ".xlsm")
CELL_BYTES = 64

Sheets = dict[str, list[tuple[int, tuple[Any, ...]]]]  # each sheet's rows that hold anything, by number


def read_sheet(path: str) -> list[tuple[int, list[str]]]:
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


def _load(content: bytes, path: str, computed: bool) -> Sheets:
    import openpyxl

    sheets: Sheets = {}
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
