"""Spectra in long form: a row for each value, with its spectrum's name and its wavelength."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.io.readers.library_columns import COUNTING, TALL, counts_rows
from hsipipe.io.table import Sheet, heading

VALUE = re.compile(r"(mean )?(refl\w*|values?|radiance|emissivity|albedo|rho)\b\W*(%|percent|mean)?\W*")
_ID = re.compile(r".*\b(id|number|no\.?|rep\w*|scan|plot|file\w*|variable)")
# Detectors that overlap repeat a few wavelengths. Past this share of the rows, whole spectra repeat.
REPEATED = 0.3


@dataclass(frozen=True, eq=False)
class Pivot:
    names: list[str]
    values: np.ndarray  # (spectrum, band)
    band_rows: np.ndarray  # for each band, a row of the table that has it
    fields: dict[str, list[str]]
    unused: list[int]  # columns


def pivot(table: Sheet, axis: int, naming: list[int]) -> Pivot | None:
    """Return the spectra of a table in long form, or else None. `naming` are columns headed as names."""
    cells, numbers, words = table.cells[1:], table.numbers[1:], list(map(heading, table.cells[0]))
    _, band_rows, bands = np.unique(numbers[:, axis], return_index=True, return_inverse=True)
    repeated = len(band_rows) <= (1 - REPEATED) * len(bands)
    others = [k for k in range(len(words)) if k != axis]
    labels = [k for k in others if np.isnan(numbers[:, k]).all() or _ID.fullmatch(words[k])]
    labels = [k for k in dict.fromkeys((*naming, *labels)) if (cells[:, k] != "").all() and words[k] != TALL]
    labels = [
        k for k in labels if not _is_constant(cells[:, k], bands) and 2 * len(set(cells[:, k])) <= len(bands)
    ]
    choices = [[k] for k in labels] + [labels[:count] for count in range(2, len(labels) + 1)]
    for key in choices if repeated else [[k] for k in naming]:
        rows = [" ".join(row) for row in cells[:, key]]
        if len(set(zip(rows, bands.tolist(), strict=True))) == len(rows):
            names = {name: k for k, name in enumerate(Counter(rows))}
            spectra = np.array([names[row] for row in rows])
            if repeated or _overlap(spectra, bands):
                return _spread(table, [k for k in others if k not in key], key, list(names), spectra, bands)
    if repeated:
        raise InputError(
            f"{table.path}: wavelengths repeat, as in long form, but no column gives each spectrum one value "
            "for each. Add a column 'name' that differs between spectra, or give each a column of its own."
        )
    return None


def _overlap(spectra: np.ndarray, bands: np.ndarray) -> bool:
    """Say whether two groups of rows cover one range, unlike those of two detectors."""
    if spectra.max() == 0 or np.bincount(spectra).min() < 2:
        return False
    first, second = bands[spectra == 0], bands[spectra == 1]
    shared = min(first.max(), second.max()) - max(first.min(), second.min())
    return bool(2 * shared > min(np.ptp(first), np.ptp(second)))


def _is_constant(cells: np.ndarray, groups: np.ndarray) -> bool:
    """Say whether a column has one value in each group of rows."""
    return len(set(zip(cells, groups.tolist(), strict=True))) == groups.max() + 1


def _spread(
    table: Sheet, others: list[int], key: list[int], names: list[str], spectra: np.ndarray, bands: np.ndarray
) -> Pivot:
    cells, rows = table.cells[1:], np.arange(1, len(table.cells))
    words = list(map(heading, table.cells[0]))
    present = np.zeros((len(names), bands.max() + 1), bool)
    present[spectra, bands] = True
    for name, has in zip(names, present, strict=True):
        if 3 * has.sum() < 2 * np.ptp(np.flatnonzero(has)):
            raise InputError(
                f"{table.path}: the table is in long form, and '{name}' has other wavelengths than the rest. "
                "Resample the spectra to the same wavelengths, or give each a file of its own."
            )
    fields = [k for k in others if not VALUE.fullmatch(words[k]) and _is_constant(cells[:, k], spectra)]
    # One number throughout, such as a width, says nothing of any spectrum.
    fields = [k for k in fields if np.ptp(table.numbers[1:, k]) != 0 or words[k] == TALL]
    measured = [k for k in others if VALUE.fullmatch(words[k])] or [
        k
        for k in others
        if k not in fields
        and np.isfinite(table.numbers[1:, k]).any()
        and not (_is_constant(cells[:, k], bands) or counts_rows(table.numbers[1:, k], words[k]))
        and not COUNTING.fullmatch(words[k])
    ]
    if len(measured) != 1:
        found = ", ".join(f"'{table.cells[0, k]}'" for k in measured) or "no column"
        raise InputError(
            f"{table.path}: the table is in long form, and {found} could hold the values. Head one column "
            "'reflectance' or 'value'."
        )
    values = np.full(present.shape, np.nan)
    values[spectra, bands] = table.values(rows, np.array(measured)).ravel()
    firsts = np.unique(spectra, return_index=True)[1]
    return Pivot(
        names,
        values,
        rows[np.unique(bands, return_index=True)[1]],
        {table.cells[0, k]: cells[firsts, k].tolist() for k in (*key, *fields)},
        [k for k in others if k not in (*fields, *measured)],
    )
