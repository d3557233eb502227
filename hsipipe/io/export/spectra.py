"""Spectra as a table, or as an ENVI spectral library with a table of classes."""

import csv
import io
import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr

from hsipipe.core.cube import endmember_names
from hsipipe.core.errors import InputError
from hsipipe.core.names import unique_names
from hsipipe.io.export.envi import envi_files
from hsipipe.io.export.header import listable, one_line, write_header
from hsipipe.io.export.image import band_facts
from hsipipe.io.export.staging import staged
from hsipipe.io.readers.csv_spectra import read_spectra
from hsipipe.io.readers.spectra import FIELDS

# A spreadsheet runs a cell that starts with one of these.
FORMULA_MARKS = ("=", "+", "-", "@")
HEADINGS = {"wavelength": "wavelength (nm)", "fwhm": "fwhm (nm)", "bbl": "good"}
# Readers match rows to spectra by a column 'name', and by position without one, which guarded names need.
NAME_HEADINGS = "name", "shown as"


def write_csv(spectra: xr.DataArray, path: str, overwrite: bool) -> None:
    facts = band_facts(spectra)
    names = endmember_names(spectra)
    # Names that are numbers could be the bands, unless the first heading says where those are.
    axis = "band (no wavelength)" if any(map(str.isdigit, names)) else "band"
    numbers = {} if "wavelength" in facts else {axis: range(1, spectra.sizes["band"] + 1)}
    sides = {**numbers, **{HEADINGS[key]: values for key, values in facts.items()}}
    rows: list[Sequence[object]] = [[*sides, *map(as_text, names)]]
    rows += [[key, *[""] * (len(sides) - 1), *cells] for key, cells in _fields(spectra).items()]
    cells = [[value if math.isfinite(value) else "" for value in each] for each in spectra.values.tolist()]
    content = csv_bytes([*rows, *zip(*sides.values(), *cells, strict=True)])
    with staged([path], [], len(content), overwrite) as (draft,):
        Path(draft).write_bytes(content)
        if not _reads_back(draft, spectra):
            raise InputError(
                f"{path}: the table would not be read back as these spectra. They have one band, or a name "
                "or class reads as a heading such as 'fwhm' or 'good'. Rename it, or export to .sli."
            )


def write_sli(spectra: xr.DataArray, path: str, overwrite: bool) -> None:
    data, header, stale = envi_files(path)
    names = unique_names(listable(endmember_names(spectra)))
    values = spectra.values.astype("<f8")
    table = f"{os.path.splitext(path)[0]}.csv"
    contents = {data: values.tobytes()}
    if fields := _fields(spectra):
        shown = list(map(as_text, names))
        contents[table] = csv_bytes(
            [(NAME_HEADINGS[shown != names], *fields), *zip(shown, *fields.values(), strict=True)]
        )
    elif _is_class_table(table):
        stale.append(table)
    entries = {"file type": "ENVI Spectral Library", **band_facts(spectra), "spectra names": names}
    with staged([*contents, header], stale, sum(map(len, contents.values())), overwrite) as drafts:
        for draft, content in zip(drafts[:-1], contents.values(), strict=True):
            Path(draft).write_bytes(content)
        write_header(drafts[-1], (1, *values.shape), values.dtype, entries)


def _fields(spectra: xr.DataArray) -> dict[str, list[str]]:
    return {
        key: [as_text(str(each)) for each in spectra[key].values] for key in FIELDS if key in spectra.coords
    }


def as_text(name: str) -> str:
    """Return a name on one line, behind an apostrophe if a spreadsheet would take it for a formula."""
    name = one_line(name)
    return f"'{name}" if name.startswith(FORMULA_MARKS) else name


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    # Excel reads UTF-8 only behind a byte-order mark.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")


def _reads_back(path: str, spectra: xr.DataArray) -> bool:
    try:
        return read_spectra(path).values.shape == spectra.shape
    except InputError:
        return False


def _is_class_table(path: str) -> bool:
    """Say whether a file is the table of an earlier library, and not spectra that share its name."""
    if not os.path.isfile(path):
        return False
    with open(path, encoding="utf-8-sig", errors="replace") as file:
        first, *rest = file.readline(100).strip().split(",")
    return first in NAME_HEADINGS and bool(rest) and set(rest) <= set(FIELDS)
