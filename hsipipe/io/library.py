"""Any file of spectra that we read, as endmembers."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Spectra, checked
from hsipipe.core.cube import band_widths, endmember_names, good_bands, numbered, wavelengths
from hsipipe.core.errors import InputError, suggest
from hsipipe.core.names import unique_names
from hsipipe.core.units import length_coords
from hsipipe.io import workbook
from hsipipe.io.files import absolute, is_file, is_folder, require_bucket
from hsipipe.io.readers import ENVI, csv_spectra, envi, envi_library, identify
from hsipipe.io.readers.envi_names import beside
from hsipipe.io.readers.library_colours import category_colours, column_colours
from hsipipe.io.readers.spectra import SpectraFile
from hsipipe.io.store.seal import check_metadata
from hsipipe.io.store.store import Store, is_store
from hsipipe.io.table import heading

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *workbook.SUFFIXES)


@checked
def open_library(path: str | os.PathLike[str], *, classes: str | None = None) -> Spectra:
    """Open a spectral library: ENVI, a table, or the spectra in one of our stores.

    Parameters
    ----------
    path
        A ``.sli`` file or its header, a CSV or ``.xlsx`` file with spectra in rows, in columns or in long
        form, or a step of a store such as ``out.zarr/find_endmembers``.
        Also the reference ``.mat`` files of Jasper Ridge and Samson.
    classes
        The column that holds the classes, in the CSV file or in the one beside a ``.sli`` file. By default
        the first that is headed ``class``, ``category``, ``label`` or ``level_1``.

    Returns
    -------
    xarray.DataArray
        float64 (endmember, band), with NaN for no data. ``endmember`` holds unique names. Bands are in file
        order and have the coordinate ``good``. Where known, there are ``wavelength`` and ``fwhm`` in nm,
        and each endmember's ``class`` and ``color`` (``#rrggbb``, or empty).

    Examples
    --------
    >>> import hsipipe as hp
    >>> from pathlib import Path
    >>> table = "wavelength,grass,soil\\n550,0.1,0.2\\n660,0.05,0.25\\n860,0.5,0.3"
    >>> _ = Path("library.csv").write_text(table)
    >>> hp.open_library("library.csv").endmember.values.tolist()
    ['grass', 'soil']
    """
    if not os.fspath(path).strip():
        raise InputError("path: it is empty. Name a .sli or .csv file.")
    source, found = _read(absolute(path), classes is not None)
    known = np.isfinite(found.values)
    if not known.any():
        raise InputError(f"{source}: the library holds no values. Check that it is the right file.")
    count, bands = known.shape
    defaults = numbered("endmember", count)
    names = [name or default for name, default in zip(found.names or defaults, defaults, strict=True)]
    coords: dict[Hashable, Any] = {
        "endmember": np.array(unique_names(names), str),
        "band": np.arange(1, bands + 1),
        "good": ("band", known.any(axis=0) & (True if found.good is None else found.good)),
        **length_coords(found.wavelengths, found.fwhm),
    }
    colours, files = column_colours(found.fields, source), list(found.files)
    if (column := _class_column(found.fields, classes, source)) is not None:
        labels = found.fields[column]
        # A spectrum without a class is a class of its own.
        coords["class"] = "endmember", np.array([a or b for a, b in zip(labels, names, strict=True)], str)
        side_files = [] if any(colours) else beside(os.path.splitext(files[0])[0], [".json"])
        if side_files and (categories := category_colours(side_files[0], column)):
            colours = [categories.get(heading(label), "") for label in labels]
            files.append(side_files[0])
    if any(colours):
        coords["color"] = "endmember", np.array(colours, str)
    attrs = {"source": source, "files": files, "assumed": list(found.assumed)}
    return xr.DataArray(found.values, coords, ("endmember", "band"), name="spectra", attrs=attrs)


def is_library(path: str) -> bool:
    """Say whether a path names spectra and not an image. What is wrong with it is left to its reader."""
    if path.lower().endswith((".sli", *TABLE_SUFFIXES)):
        return True
    if not path or path.startswith("sample:"):
        return False
    try:
        if place := _in_store(absolute(path)):
            store, (step, *rest) = place[0], place[1] or [""]
            return rest == ["spectra"] or (bool(step) and not rest and list(store.open(step)) == ["spectra"])
        if path.lower().endswith(".mat"):
            from hsipipe.io.readers.matlab_spectra import holds_spectra

            return holds_spectra(absolute(path))
        return identify(path)[1] is ENVI and envi.is_library(envi.header_of(path))
    except (InputError, OSError):
        return False


def _read(path: str, need_table: bool) -> tuple[str, SpectraFile]:
    if place := _in_store(path):
        return _read_store(*place)
    if not is_file(path):
        require_bucket(path)
        what = "this folder is not an hsipipe store" if is_folder(path) else "there is no such file"
        raise InputError(f"{path}: {what}. Name a .sli or .csv file, or a step of a store.")
    if path.lower().endswith(TABLE_SUFFIXES):
        return path, _read_table(path)
    if path.lower().endswith(".mat"):
        from hsipipe.io.readers import matlab_spectra

        return path, matlab_spectra.read_spectra(path)
    if path.lower().endswith(".sli") or envi.find_header(path):
        return path, envi_library.read_spectra(path, need_table)
    raise InputError(
        f"{path}: this is in no format of libraries that can be read. Save it as a table "
        f"({', '.join(TABLE_SUFFIXES)}) or as an ENVI spectral library (.sli with its .hdr)."
    )


def _read_table(path: str) -> SpectraFile:
    try:
        return csv_spectra.read_spectra(path)
    except InputError as error:
        if is_file(library := f"{os.path.splitext(path)[0]}.sli"):
            raise InputError(f"{error} If it lists the classes of {library}, open that instead.") from None
        raise


def _in_store(path: str) -> tuple[Store, list[str]] | None:
    """Return the store that a path names or leads into, and the step and array that follow."""
    parts = path.split("/")
    for depth in range(len(parts), max(1, len(parts) - 3), -1):
        root = "/".join(parts[:depth])
        if is_store(root):
            return Store(root), parts[depth:]
    return None


def _read_store(store: Store, inside: list[str]) -> tuple[str, SpectraFile]:
    """Read a step's spectra. The store as a whole stands for the last step that has some."""
    steps = [step for step in store.steps() if _holds_spectra(store, step)]
    step = (inside or steps[-1:] or [""])[0]
    if step not in steps or inside[1:] not in ([], ["spectra"]):
        raise InputError(f"{'/'.join([store.name, *inside])}: this holds no spectra. {suggest(step, steps)}")
    spectra = store.open(step)["spectra"]
    source = f"{store.url}/{step}/spectra"
    return source, SpectraFile(
        values=spectra.values.astype(np.float64),
        files=(f"{store.url}/{step}",),
        names=endmember_names(spectra),
        wavelengths=wavelengths(spectra),
        fwhm=band_widths(spectra),
        good=good_bands(spectra),
        fields={
            key: list(map(str, spectra[key].values)) for key in ("class", "color") if key in spectra.coords
        },
    )


def _holds_spectra(store: Store, step: str) -> bool:
    # A step that has lost some of them must be refused, and not passed over for an earlier one.
    finished = store.attrs(step).get("complete")
    return (
        f"{step}/spectra" in check_metadata(store, step) if finished else bool(store.names(step, "spectra"))
    )


def _class_column(fields: Mapping[str, Sequence[str]], wanted: str | None, source: str) -> str | None:
    if wanted is None:
        return next((key for key in fields if csv_spectra.CLASS.fullmatch(heading(key))), None)
    for key in fields:
        if heading(key) == heading(wanted):
            return key
    hint = suggest(wanted, fields) if fields else "Put a CSV file of the same name beside a .sli file."
    raise InputError(f"classes: {source} has no column '{wanted}'. {hint}")
