"""Spectra in a table: one in each column, one in each row, or in long form.

A table of rows is transposed, so that below a spectrum is always a column, and a band a row.
"""

import re
from collections.abc import Iterable

import numpy as np

from hsipipe.core.errors import InputError, warn
from hsipipe.core.units import to_nanometres
from hsipipe.io.limits import is_extreme
from hsipipe.io.readers.library_columns import (
    COLOUR,
    COUNTING,
    GOOD,
    INDEX,
    TALL,
    TELLING_BANDS,
    are_flags,
    counts_rows,
    flags_bands,
    follows_axis,
    holds_widths,
    repeats_axis,
)
from hsipipe.io.readers.long_form import pivot
from hsipipe.io.readers.spectra import SpectraFile, without_marks
from hsipipe.io.table import MISSING, Sheet, heading, read_table

NAME = re.compile(
    r"((spectr(a|um)|sample|endmember|material) ?)?names?|spectr(a|um)|endmember|material|sample"
)
CLASS = re.compile(r"class(es)?( ?names?)?|category|level ?1|label")

_UNIT = r"nm|nanomet\w+|[uμ]m|micromet\w+|microns?|cm-1|wavenumber"
_WAVELENGTH = re.compile(rf"wave ?l|wellenl|longueur d|\b(wl|wvl?|wave|lambda|λ|cent(er|re)s?)\b|^({_UNIT})$")
_EDGE = re.compile(r"\b(min|max|start|end|from|to|low|lower|high|upper|edge)\b")
_TOTAL = re.compile(r"((grand |sub ?)?totals?|totale|sum|summe|gesamt|somme|suma|合计|итого):?")
_MEAN = re.compile(r"(mean|average|avg|mittelwert|moyenne):?")
# A band's heading with more than its number: "450 nm", "X450.5" from R, "band 3".
_BAND = re.compile(rf"(?:x|b|r|band|wl|wvl|wavelength)? ?(\d+(?:[.,]\d+)?) ?\(?({_UNIT})?\)?")
# What is left of a wavelength that was mistyped, or of a formula that failed.
_GARBLED = re.compile(r"\d{3}|\d[.,]\d|[!?]$")
# Ultraviolet to thermal infrared. Numbers outside it need a heading to be taken for wavelengths.
PLAUSIBLE_NM = (190, 25_000)
# A run of numbers that is nothing but this regular, in this share of its steps, is not a measured spectrum.
REGULAR_FRACTION, REGULAR_STEP = 0.8, 0.1


def read_spectra(path: str) -> SpectraFile:
    table = read_table(path)
    if min(table.cells.shape) < 2 or np.isnan(table.numbers).all():
        raise InputError(
            f"{path}: this is not a table of spectra. Give wavelengths in the first column or row, and a "
            "spectrum in each other one."
        )
    if found := _read_long_form(table):
        return found
    down, across = _axis_column(table), _heads_bands(table)
    if down is not None and across and not _WAVELENGTH.search(heading(table.cells[0, down])):
        raise InputError(
            f"{path}: both the first row and a column could be the bands. Head the column 'wavelength' if "
            "spectra are in columns, or give each spectrum a name in the first column if they are in rows."
        )
    if down is None and across:
        return _read_columns(table.transposed(), 0, in_rows=True)
    if down is None and (np.isfinite(table.numbers[0]).any() or np.isnan(table.numbers[1:, 0]).all()):
        raise InputError(
            f"{path}: no row or column could be told to hold the bands. Put the wavelengths in the first row "
            "or column, in nm or micrometres, and write 'wavelength' in the first cell."
        )
    return _read_columns(table, down)


def _read_long_form(table: Sheet) -> SpectraFile | None:
    words = list(map(heading, table.cells[0]))
    full = [k for k in range(len(words)) if np.isfinite(table.numbers[1:, k]).all()]
    axes = [k for k in full if _WAVELENGTH.search(words[k]) and not GOOD.fullmatch(words[k])]
    axes += [k for k in full if INDEX.fullmatch(words[k]) and words[k] != "index"]
    if not axes or len(table.cells) < 5 or np.isfinite(_band_numbers(table.transposed(), 0)).sum() > 1:
        return None
    naming = [k for pattern in (NAME, CLASS) for k, word in enumerate(words) if pattern.fullmatch(word)]
    if not (found := pivot(table, axes[0], naming)):
        return None
    assumed, top = ["The table is read in long form, with a row for each value."], np.array([0])
    centres, ratio = _wavelengths(table, axes[0], found.band_rows, top, assumed)
    fwhm, good, rest = _band_facts(table, found.unused, found.band_rows, top, centres, ratio)
    for k in rest:
        _leave_out(table, k, top, "neither the spectra's values nor their names", assumed)
    values = without_marks(found.values)
    return SpectraFile(values, (table.path,), found.names, centres, fwhm, good, found.fields, tuple(assumed))


def _axis_column(table: Sheet) -> int | None:
    """Return the column of wavelengths, or else of band numbers."""
    found: dict[int, bool] = {}
    for column in range(table.cells.shape[1]):
        numbers = _band_numbers(table, column)
        rows = np.flatnonzero(np.isfinite(numbers))
        if 2 * len(rows) < len(numbers) - 1 or len(rows) < 2:
            continue
        words = [heading(cell) for cell in table.cells[: rows[0], column]]
        if any(_WAVELENGTH.search(word) and not GOOD.fullmatch(word) for word in words):
            return column
        if column == len(found) and _are_indices(numbers[rows]):
            # Row numbers, as pandas writes them, count spectra if the first row holds the bands.
            if any(map(INDEX.fullmatch, words)) or not _heads_bands(table):
                found[column] = False
        elif column <= len(found) and _are_wavelengths(numbers[rows], any(map(INDEX.fullmatch, words))):
            found[column] = True
    return max(found, key=found.__getitem__, default=None)


def _heads_bands(table: Sheet) -> bool:
    """Say whether the first row holds wavelengths or band numbers."""
    numbers = _band_numbers(table.transposed(), 0)
    words = [heading(cell) for cell in table.cells[0, np.isnan(numbers)]]
    numbers = numbers[np.isfinite(numbers)]
    headed = any(
        word in ("", "id") or NAME.fullmatch(word) or CLASS.fullmatch(word) or _WAVELENGTH.search(word)
        for word in words
    )
    # Numbers above a column of wavelengths count spectra, not bands.
    first = table.numbers[1:, 0]
    if len(numbers) > 1 and _are_indices(numbers):
        return bool(np.isnan(first).all() or _are_indices(first))
    return len(numbers) > 1 and _are_wavelengths(numbers, headed)


def _band_numbers(table: Sheet, column: int) -> np.ndarray:
    numbers = table.numbers[:, column].copy()
    for row in np.flatnonzero(np.isnan(numbers)):
        if match := _BAND.fullmatch(heading(table.cells[row, column])):
            numbers[row] = float(match[1].replace(",", "."))
    return np.where(list(map(is_extreme, numbers.tolist())), np.nan, numbers)


def _are_indices(numbers: np.ndarray) -> bool:
    """Say whether numbers count from the start, perhaps with some left out."""
    return bool(0 <= numbers[0] < 20 and (numbers % 1 == 0).all() and (np.diff(numbers) > 0).all()) and (
        len(numbers) < 2 or np.median(np.diff(numbers)) == 1
    )


def _are_wavelengths(numbers: np.ndarray, headed: bool) -> bool:
    centres, steps = to_nanometres(numbers, None), np.diff(numbers)
    if centres.min() < PLAUSIBLE_NM[0] or centres.max() > PLAUSIBLE_NM[1]:
        return False
    regular = np.abs(np.diff(steps)) < REGULAR_STEP * np.abs(steps[1:])
    return headed or (len(regular) > 0 and regular.mean() >= REGULAR_FRACTION)


def _read_columns(table: Sheet, axis: int | None, in_rows: bool = False) -> SpectraFile:
    bands, others = _band_rows(table, axis, in_rows)
    assumed: list[str] = []
    centres, ratio = (None, 1.0) if axis is None else _wavelengths(table, axis, bands, others, assumed)
    rest = [k for k in range(table.cells.shape[1]) if k != axis]
    fwhm, good, rest = _band_facts(table, rest, bands, others, centres, ratio)
    remarks = () if in_rows else _remarks(table, bands)
    held = {k: "remarks" if k in remarks else _bookkeeping(table, k, bands, others, centres) for k in rest}
    for k, what in held.items():
        if what:
            _leave_out(table, k, others, what, assumed)
    columns = np.array([k for k in rest if not held[k]], int)
    if not len(columns):
        raise InputError(
            f"{table.path}: the table lists bands, but no spectrum. Check that it is the right file."
        )
    fields = {
        "name" if axis is None else table.cells[row, axis]: [
            cell.removeprefix("# ") for cell in table.cells[row, columns]
        ]
        for row in others[::-1]
    }
    fields = dict(reversed(fields.items()))
    values, names = without_marks(table.values(bands, columns).T), _names(fields, in_rows)
    for k, name in enumerate(names or ()):
        if _is_summary(values, k, heading(name), [heading(cells[k]) for cells in fields.values()]):
            line = table.lines[others[0], columns[k]]
            raise InputError(
                f"{table.path}, line {line}: '{name}' looks like a total or mean of the other spectra. "
                "Remove it, or give it another name if it is a spectrum."
            )
    return SpectraFile(
        values=values,
        files=(table.path,),
        names=names,
        wavelengths=centres,
        fwhm=fwhm,
        good=good,
        fields=fields,
        assumed=tuple(assumed),
    )


def _is_summary(values: np.ndarray, index: int, name: str, words: list[str]) -> bool:
    """Say whether a spectrum is a spreadsheet's total or mean. `words` are all its cells of text."""
    if len(values) > 1 and _TOTAL.fullmatch(next(filter(None, [name, *words]), "")):
        return True
    last_and_nameless = not name and index == len(values) - 1
    if len(values) < 3 or not (last_and_nameless or _MEAN.fullmatch(name)):
        return False
    total = np.nansum(np.delete(values, index, axis=0), axis=0)
    # A spreadsheet saves the digits that it shows.
    return any(np.allclose(values[index], each, rtol=0.02) for each in (total, total / (len(values) - 1)))


def _band_rows(table: Sheet, axis: int | None, in_rows: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that are bands, and those that describe the spectra."""
    rows = np.arange(len(table.cells))
    if axis is None:
        return rows[1:], rows[:1]
    is_band = np.isfinite(_band_numbers(table, axis))
    first, last = rows[is_band][[0, -1]]
    # Names and classes may follow the bands of a row, but nothing follows those of a column.
    stray = ~is_band & (rows > first) & ((rows < last) | (not in_rows))
    # A band at either end whose wavelength is mistyped must not pass for a row of names.
    for row in rows[1:][~is_band[1:]]:
        word, numbers = heading(table.cells[row, axis]), table.numbers[row, 1:]
        if in_rows:
            stray[row] |= np.isfinite(numbers).all() and bool(word in MISSING or _GARBLED.search(word))
        else:
            stray[row] |= (np.nan_to_num(numbers) % 1 != 0).any()
    for row in rows[stray]:
        raise InputError(
            f"{table.path}, line {table.lines[row, axis]}: '{table.cells[row, axis]}' is not a wavelength. "
            "Correct it, or remove it with its values."
        )
    return rows[is_band], rows[~is_band]


def _remarks(table: Sheet, bands: np.ndarray) -> list[int]:
    """Return the columns that hold words and no number."""
    wordy = np.flatnonzero(np.isnan(table.numbers[bands]).all(axis=0)).tolist()
    return [
        k
        for k in wordy
        if any(cell[:1].isalpha() and cell.casefold() not in MISSING for cell in table.cells[bands, k])
    ]


def _band_facts(
    table: Sheet,
    columns: Iterable[int],
    bands: np.ndarray,
    others: np.ndarray,
    centres: np.ndarray | None,
    ratio: np.ndarray | float,
) -> tuple[np.ndarray | None, np.ndarray | None, list[int]]:
    """Return the bands' widths in nm, which bands are good, and the columns that hold neither."""
    fwhm, good, rest = None, None, []
    axis = None if centres is None else centres / ratio
    for k in columns:
        values, words = table.numbers[bands, k], [heading(cell) for cell in table.cells[others, k]]
        if fwhm is None and axis is not None and any(holds_widths(values, word, axis) for word in words):
            unit = re.search(r"\b(?:(nm|nanomet)|[uμ]m|micro)", " ".join(words))
            fwhm = table.values(bands, np.array([k])).ravel() * (
                ratio if not unit else 1 if unit[1] else 1000
            )
        elif good is None and any(map(GOOD.fullmatch, words)) and are_flags(values):
            good = table.values(bands, np.array([k])).ravel() == 1
        else:
            rest.append(k)
    return fwhm, good, rest


def _bookkeeping(
    table: Sheet, column: int, bands: np.ndarray, others: np.ndarray, centres: np.ndarray | None
) -> str | None:
    """Return what a column holds, unless that is a spectrum."""
    values, word = table.numbers[bands, column], heading(_title(table, column, others))
    wordy = any(cell.casefold() not in MISSING for cell in table.cells[bands, column][np.isnan(values)])
    if counts_rows(values, word) or (wordy and INDEX.fullmatch(word)):
        return "row or band numbers"
    if word.startswith("fwhm") or (centres is None and holds_widths(values, word, None)):
        return "widths of bands"
    if flags_bands(values, word):
        return "only 0 and 1"
    if centres is None or not (len(bands) >= TELLING_BANDS or _WAVELENGTH.search(word)):
        return None
    if repeats_axis(values, centres):
        return "the wavelengths again, or a quantity that follows from them"
    if not follows_axis(values, centres):
        return None
    if _WAVELENGTH.search(word) and not _EDGE.search(word):
        raise InputError(
            f"{table.path}: '{_title(table, column, others)}' holds a second set of wavelengths that differs "
            "from the first. Resample the spectra to one set, or give each set a file of its own."
        )
    return "wavelengths near the bands' centres"


def _title(table: Sheet, column: int, others: np.ndarray) -> str:
    return next(filter(None, table.cells[others, column]), "")


def _leave_out(table: Sheet, column: int, others: np.ndarray, what: str, assumed: list[str]) -> None:
    title = _title(table, column, others)
    assumed.append(f"{repr(title) if title else 'An unnamed column'} holds {what}, and is left out.")
    if not COUNTING.fullmatch(heading(title)):  # otherwise nobody took it for a spectrum
        warn(f"{table.path}: {assumed[-1]}")


def _wavelengths(
    table: Sheet, axis: int, bands: np.ndarray, others: np.ndarray, assumed: list[str]
) -> tuple[np.ndarray | None, np.ndarray | float]:
    """Return the centres in nm, and the nanometres per unit of the table."""
    numbers = _band_numbers(table, axis)[bands]
    headings = [heading(cell) for cell in table.cells[others, axis]]
    stating = [word for word in headings if _WAVELENGTH.search(word.strip("()[]"))]
    words = " ".join([*stating, heading(table.cells[bands[0], axis])])
    unit = re.search(rf"(?<![a-z])({_UNIT})(?![a-z])", words)
    if not unit and _are_indices(numbers):
        return None, 1.0
    if numbers.min() <= 0:
        raise InputError(
            f"{table.path}: it has a wavelength of {numbers.min():g}. Correct or remove that band."
        )
    centres = to_nanometres(numbers, unit[1] if unit else None)
    if not unit:
        assumed.append(
            f"The table gives no unit: its bands are read as {centres.min():g} to {centres.max():g} nm."
        )
    return centres, centres / numbers


def _names(fields: dict[str, list[str]], in_rows: bool) -> list[str] | None:
    """Return the field that is headed as the names, or else the likeliest one."""
    usable = {key: cells for key, cells in fields.items() if {each.casefold() for each in cells} - MISSING}
    usable = {key: cells for key, cells in usable.items() if not COLOUR.fullmatch(heading(key))}
    usable = {key: cells for key, cells in usable.items() if heading(key) != TALL}

    def rank(key: str) -> tuple[bool, bool]:
        if in_rows:
            return not NAME.fullmatch(heading(key)), all(cell.isdigit() for cell in usable[key])
        return not NAME.fullmatch(heading(key)), not _WAVELENGTH.search(heading(key))

    return usable[min(usable, key=rank)] if usable else None
