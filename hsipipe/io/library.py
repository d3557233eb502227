"""Any file of spectra that we read, as endmembers."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Spectra, checked
from hsipipe.core.cube import band_coords, band_widths, endmember_names, good_bands, numbered, wavelengths
from hsipipe.core.errors import InputError, suggest, warn
from hsipipe.core.names import unique_names
from hsipipe.core.units import length_coords
from hsipipe.io.files import absolute, is_file, is_folder, require_bucket
from hsipipe.io.readers import ENVI, csv_spectra, envi, envi_library, identify
from hsipipe.io.readers.envi_names import beside
from hsipipe.io.readers.library_columns import TALL, category_colours, column_colours
from hsipipe.io.readers.spectra import FIELDS, SpectraFile
from hsipipe.io.store.seal import check_metadata
from hsipipe.io.store.store import Store, is_store
from hsipipe.io.table import WORKBOOK_SUFFIXES, heading
from hsipipe.spectral.resampling import Bands, resample

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", *WORKBOOK_SUFFIXES)
MARKS = dict.fromkeys(("yes", "true", "1", "1.0"), True) | dict.fromkeys(
    ("no", "false", "0", "0.0", ""), False
)


@checked
def open_library(
    path: str | os.PathLike[str],
    *,
    classes: str | None = None,
    add: str | os.PathLike[str] | list[str | os.PathLike[str]] | None = None,
) -> Spectra:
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
    add
        One or more files of further spectra, such as the exported ``unexplained_spectra`` of a cover map.
        Without classes, their names are their classes. All are put on the bands of the last file. Each file
        may have its own scale: the coordinate ``added`` numbers them, and steps match each to the cube.

    Returns
    -------
    xarray.DataArray
        float64 (endmember, band), with NaN for no data. ``endmember`` holds unique names. Bands are in file
        order and have the coordinate ``good``. Where known, there are ``wavelength`` and ``fwhm`` in nm,
        and each endmember's ``class``, ``color`` (``#rrggbb``, or empty) and whether it is ``tall``.

    Examples
    --------
    >>> import hsipipe as hp
    >>> from pathlib import Path
    >>> table = "wavelength,grass,soil\\n550,0.1,0.2\\n660,0.05,0.25\\n860,0.5,0.3"
    >>> _ = Path("library.csv").write_text(table)
    >>> hp.open_library("library.csv").endmember.values.tolist()
    ['grass', 'soil']
    """
    library = _as_array(*_read(path, "path", classes is not None), classes)
    for each in add if isinstance(add, list) else [] if add is None else [add]:
        source, found = _read(each, "add", False)
        column = classes if heading(classes or "") in filter(None, map(heading, found.fields)) else None
        library = _joined(library, _as_array(source, found, column, always_classes=True))
    return library


def _as_array(
    source: str, found: SpectraFile, classes: str | None, always_classes: bool = False
) -> xr.DataArray:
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
    elif always_classes:
        coords["class"] = "endmember", np.array(names, str)
    if marks := next(
        (each for key, each in found.fields.items() if heading(key) == TALL and key != column), ()
    ):
        coords["tall"] = "endmember", _read_marks(marks, names, source)
    if any(colours):
        coords["color"] = "endmember", np.array(colours, str)
    attrs = {"source": source, "files": files, "assumed": list(found.assumed)}
    return xr.DataArray(found.values, coords, ("endmember", "band"), name="spectra", attrs=attrs)


def _read_marks(cells: Sequence[str], names: Sequence[str], source: str) -> np.ndarray:
    for cell, name in zip(cells, names, strict=True):
        if cell.casefold() not in MARKS:
            raise InputError(
                f"{source}: '{name}' has '{cell}' under '{TALL}', which says whether it casts shadows. Write "
                "yes or no, true or false, or 1 or 0, or give that column another heading."
            )
    return np.array([MARKS[cell.casefold()] for cell in cells])


def _joined(library: xr.DataArray, added: xr.DataArray) -> xr.DataArray:
    """Return both sets of spectra on the bands of the added ones, which are usually the scene's."""
    source, both = added.attrs["source"], (library, added)
    values = np.where(good_bands(library), library.values, np.nan)
    old, new = map(Bands.of, both)
    if old is not None and new is not None:
        values = resample(values, old, new)
    elif values.shape[1] != added.sizes["band"]:
        raise InputError(
            f"add: {source} has {added.sizes['band']} bands and the library {values.shape[1]}, and one of "
            "them has no wavelengths to resample by. Give both wavelengths, or the same bands."
        )
    if not (np.isfinite(values) & good_bands(added)).any():
        raise InputError(f"add: {source} shares no wavelength with the library. Check the units of both.")

    def along(key: str, default: Any) -> tuple[str, np.ndarray]:
        parts = [
            each[key].values if key in each.coords else np.broadcast_to(default, len(each)) for each in both
        ]
        return "endmember", np.concatenate(parts)

    files = library["added"].values if "added" in library.coords else np.zeros(len(library), int)
    coords = band_coords(library if new is None else added) | {
        "endmember": np.array(unique_names([name for each in both for name in endmember_names(each)]), str),
        "good": ("band", good_bands(added)),
        "class": along("class", endmember_names(library)),
        "added": ("endmember", np.append(files, np.full(len(added), files.max() + 1))),
    }
    if any("color" in each.coords for each in both):
        coords["color"] = along("color", "")
    if "tall" in library.coords:
        coords["tall"] = along("tall", False)
    elif "tall" in added.coords:
        warn(f"add: the column '{TALL}' of {source} is ignored, since the library has none. Give it one too.")
    attrs = library.attrs | {key: library.attrs[key] + added.attrs[key] for key in ("files", "assumed")}
    return xr.DataArray(np.vstack([values, added.values]), coords, library.dims, library.name, attrs)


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


def _read(given: str | os.PathLike[str], argument: str, need_table: bool) -> tuple[str, SpectraFile]:
    if not os.fspath(given).strip():
        raise InputError(f"{argument}: it is empty. Name a .sli or .csv file.")
    path = absolute(given)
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
        fields={key: list(map(str, spectra[key].values)) for key in FIELDS if key in spectra.coords},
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
