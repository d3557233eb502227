"""Tells a table's bookkeeping and colours from its spectra. A heading decides only if the values fit it."""

import json
import re
from collections.abc import Mapping, Sequence

import numpy as np

from hsipipe.core.errors import InputError, warn
from hsipipe.core.palette import parse_colour
from hsipipe.io.table import MISSING, heading
from hsipipe.io.text import read_text

# The heading of the marks that say which spectra are of ground that casts shadows.
TALL = "tall"
INDEX = re.compile(r"((band|channel)s? ?(number|no\.?|index|id)?|index)")
GOOD = re.compile(r"bbl|good( bands?| wavelengths?)?")
# Headings that say by themselves that a column counts rows.
COUNTING = re.compile(
    rf"|unnamed:? ?\d+.*|{INDEX.pattern}|rows?( ?(number|no\.?|id))?|f?id|no\.?|nr\.?|\.*\d"
)
_WIDTH = re.compile(r"(fwhm|band ?width|resolution)\b(.*)")
_UNIT_ONLY = re.compile(r"\W*(in )?(nm|[uμ]m|nanomet\w+|micro\w+)?\W*")
_FLAG = re.compile(r"valid|mask|flags?|used?|keep|bad( bands?)?|quality|qa")
# With fewer bands, a spectrum may look like bookkeeping by chance.
TELLING_BANDS = 8
# From nanometres to others, Ångström, micrometres, millimetres and metres.
LENGTHS = (1.0, 10.0, 1e-3, 1e-6, 1e-9)
# Divided by a wavelength in nm these give cm-1, eV, THz, GHz and Hz.
RECIPROCALS = (1e7, 1239.842, 299_792.458, 2.99792458e8, 2.99792458e17)
COLOUR = re.compile(r"(class )?colou?rs?|rgb")


def counts_rows(values: np.ndarray, word: str) -> bool:
    """Say whether a column numbers the rows, of which some may have been dropped or reordered since."""
    if not np.isfinite(values).all() or (values % 1).any():
        return False
    steps, gaps = np.diff(values), np.diff(np.sort(values))
    in_order, headed = (steps > 0).all() or (steps < 0).all(), bool(COUNTING.fullmatch(word))
    if not headed and len(values) < TELLING_BANDS:
        return False
    if in_order:
        return bool((headed and word and not word.isdigit()) or np.median(gaps) == 1)
    # Tables that were joined count from the start again.
    return bool((gaps == 1).all() or (steps == 1).mean() > 0.8)


def repeats_axis(values: np.ndarray, centres: np.ndarray) -> bool:
    """Say whether a column holds the wavelengths again, in any unit, or their wavenumbers or energies."""
    if not np.isfinite(values).all():
        return False
    digits = next((k for k in range(6) if (values.round(k) == values).all()), 20)
    rounding = np.minimum(0.51 * 10.0**-digits, 0.02 * np.abs(values))
    forms = [*(centres * each for each in LENGTHS), *(each / centres for each in RECIPROCALS)]
    return any((np.abs(values - form) <= rounding + 1e-4 * form).all() for form in forms)


def follows_axis(values: np.ndarray, centres: np.ndarray) -> bool:
    """Say whether a column stays close to the wavelengths, as the bands' edges do."""
    return any(bool((np.abs(values / (centres * each) - 1) < 0.1).all()) for each in (1.0, 1e-3))


def holds_widths(values: np.ndarray, word: str, axis: np.ndarray | None) -> bool:
    """Say whether a column is headed as the bands' widths and could be them. `axis` is as in the table."""
    if not (match := _WIDTH.fullmatch(word)):
        return False
    bare, known = _UNIT_ONLY.fullmatch(match[2]), values[np.isfinite(values)]
    if match[1] == "fwhm" or (bare and (bare[2] or axis is None)):
        return True
    if axis is None or len(axis) < 2 or not len(known) or known.min() <= 0:
        return False
    spacing = np.median(np.diff(np.sort(axis)))
    even, width = known.max() <= 3 * known.min(), np.median(known)
    if not bare:
        return bool(even and 0.8 * spacing <= width <= 3 * spacing)
    least = min(0.8 * spacing, np.median(axis) / 500)
    return bool(least <= width <= np.median(axis) / 4 and (even or width <= 3 * spacing))


def are_flags(values: np.ndarray) -> bool:
    return bool(np.isin(values[np.isfinite(values)], (0, 1)).all())


def flags_bands(values: np.ndarray, word: str) -> bool:
    """Say whether a column marks some bands, without saying whether as good or as bad."""
    telling = len(values) >= TELLING_BANDS and len(np.unique(values)) == 2
    return bool(np.isfinite(values).all() and are_flags(values) and (telling or _FLAG.fullmatch(word)))


def column_colours(fields: Mapping[str, Sequence[str]], source: str) -> list[str]:
    """Return each spectrum's colour, or "" where it has none. Without such a column the list is empty."""
    cells = next((each for key, each in fields.items() if COLOUR.fullmatch(heading(key))), ())
    parsed = {cell: parse_colour(cell) or "" for cell in cells}
    # Such a column may also describe the sample, as a soil's Munsell colour does, so this is no error.
    if unread := [cell for cell, colour in parsed.items() if not colour and cell.casefold() not in MISSING]:
        warn(f"{source}: '{unread[0]}' is not a colour, and is ignored. Write #e60000, red or \"230,0,0\".")
    return [parsed[cell] for cell in cells]


def category_colours(path: str, column: str) -> dict[str, str]:
    """Return the colours of a column's classes, by their names in lower case.

    The file is ``{column: {"categories": [[value, name, [red, green, blue]], ...]}}``. JSON of another
    layout belongs to another program, and gives no colours.
    """
    try:
        columns = {heading(key): each for key, each in json.loads(read_text(path)).items()}
        categories = columns[heading(column)]["categories"]
        return {heading(name): parse_colour(str(colour)) or "" for _, name, colour in categories}
    except (InputError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return {}
