"""Band centres and widths from a sensor's name or a file of their own."""

import re

import numpy as np

from hsipipe.core.errors import InputError
from hsipipe.core.units import MICROMETRE_LIMIT
from hsipipe.io.files import absolute, is_file
from hsipipe.io.readers.aviris import read_spc
from hsipipe.io.table import heading, read_table
from hsipipe.io.text import read_text
from hsipipe.spectral.bands import SENSORS, in_nanometres, is_sensor, sensor_bands
from hsipipe.spectral.resampling import Bands

_WIDTH = re.compile(r"fwhm|width")
_CENTRE = re.compile(r"wavel|cent|lambda|\b(wl|wvl|nm|[uμ]m)\b")
# A column with no heading counts as widths only within these multiples of the bands' spacing.
WIDTH_PER_SPACING = (0.5, 5.0)


def find_bands(name: str, count: int, argument: str) -> tuple[Bands, str, tuple[str, ...]]:
    """Return the bands of a sensor or a file, words for where they are from, and the files read."""
    if is_sensor(name):
        return *sensor_bands(name, count, argument), ()
    path = absolute(name)
    if not is_file(path):
        raise InputError(
            f"{argument}: {path} is neither a file nor a known sensor. "
            f"Give numbers, a file, or one of: {', '.join(SENSORS)}."
        )
    read = {".spc": read_spc, ".hdr": _from_header}.get(path[-4:].lower(), _from_table)
    return read(path, count), f"taken from {path}", (path,)


def _from_header(path: str, count: int) -> Bands:
    # Formats are imported on first use.
    from hsipipe.io.readers.envi import is_library
    from hsipipe.io.readers.envi_bands import read_wavelengths
    from hsipipe.io.readers.envi_header import read_header

    header = read_header(path)
    listed = header.integer("samples" if is_library(header) else "bands", count)
    _check_count(listed, count, path)
    centres, widths = read_wavelengths(header, count, [])
    if centres is None:
        raise InputError(f"{path}: this header has no wavelengths. Give one that has, or a list.")
    return Bands(centres, widths)


def _from_table(path: str, count: int) -> Bands:
    names, columns = _columns(path, count)
    _check_count(columns.shape[1], count, path)
    if any("wavenumber" in name for name in names):
        raise InputError(f"{path}: it holds wavenumbers. Give the bands in nm or micrometres.")
    measured = [k for k, column in enumerate(columns) if not _counts(column)]
    widths = [k for k in measured if _WIDTH.search(names[k])]
    others = [k for k in measured if k not in widths]
    centres = [k for k in others if _CENTRE.search(names[k])] or others
    if not centres or (len(centres) > 1 and any(names) and not _CENTRE.search(names[centres[0]])):
        raise InputError(f"{path}: no column is clearly the bands' centres. Head one 'wavelength'.")
    if not any(names) and len(others) > 1 and count > 1:
        spacing = np.median(np.abs(np.diff(columns[others[0]])))
        low, high = WIDTH_PER_SPACING
        widths = others[1:2] if low * spacing <= np.median(columns[others[1]]) <= high * spacing else []
    return in_nanometres(columns[centres[0]], columns[widths[0]] if widths else None, path)


def _columns(path: str, count: int) -> tuple[list[str], np.ndarray]:
    """Return the headings and values (column, band) of the columns of numbers."""
    lines = [line.strip() for line in read_text(path).split("\n") if line.strip()]
    title, last = lines[:-count], lines[-count:]
    if all(re.fullmatch(r"\d+(\.\d*)?", line) for line in last) and not any(t[0].isdigit() for t in title):
        # One number a line: the title's spaces and commas separate nothing.
        return [heading(" ".join(title))], np.array([last], np.float64)
    table = read_table(path)
    if len(table.cells) < count <= table.cells.shape[1]:
        table = table.transposed()
    numeric = np.isfinite(table.numbers)
    first = int(numeric.any(axis=1).argmax())
    kept = np.flatnonzero(numeric[first])
    columns = table.values(np.arange(first, len(numeric)), kept).T
    names = [heading(" ".join(table.cells[:first, k])) for k in kept]
    if not len(kept):
        raise InputError(f"{path}: it holds no numbers. Give a table with a column of wavelengths.")
    if not all(names) and all(re.fullmatch(r"\d+,\d+", line) for line in last) and not _counts(columns[0]):
        raise InputError(f"{path}: its commas could be decimal marks. Use points, or head the columns.")
    return names, columns


def _counts(column: np.ndarray) -> bool:
    """Return whether a column numbers the bands."""
    whole = not (column % 1).any()
    return len(column) > 1 and whole and column[0] < MICROMETRE_LIMIT and np.median(np.diff(column)) == 1


def _check_count(listed: int, count: int, path: str) -> None:
    if listed != count:
        raise InputError(
            f"{path}: it lists {listed} bands, but the image has {count}. "
            "List every band of the file, also those that you drop."
        )
