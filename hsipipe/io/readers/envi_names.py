"""Which header belongs to which data file."""

import os
from collections.abc import Sequence

from hsipipe.core.errors import InputError
from hsipipe.io.files import first_beside, is_file, is_url, names_in, size_of

DATA_SUFFIXES = (".img", ".bsq", ".bil", ".bip", ".dat", ".raw", ".sli", ".bin", ".flt")
# Files that often share a scene's name and are never its raw data.
OTHER_SUFFIXES = (
    *(".bmp", ".jp2", ".jpeg", ".jpg", ".pdf", ".png", ".tif", ".tiff", ".vrt"),
    *(".h5", ".hdf", ".he5", ".mat", ".nc", ".npy", ".zarr", ".zip"),
    *(".csv", ".html", ".json", ".kml", ".log", ".md", ".txt", ".xml", ".yaml", ".yml"),
    *(".aux", ".bak", ".blw", ".bpw", ".bqw", ".clr", ".enp", ".gain", ".hdr", ".ovr", ".prj", ".qml"),
    *(".roi", ".spc", ".sta", ".stx"),
)


def find_header(path: str) -> str | None:
    """Return the header of a data file, or `path` if it is a header itself, or None."""
    if suffix_of(path) == ".hdr":
        return path
    if suffix_of(path) in OTHER_SUFFIXES:
        return None
    plain = path[:-3] if suffix_of(path) == ".gz" else path
    stems = dict.fromkeys([path, plain, os.path.splitext(plain)[0]])
    return next((found for stem in stems for found in beside(stem, [".hdr"])), None)


def find_data(header: str, size: int) -> str:
    """Return the data file of a header that implies `size` bytes."""
    stem = header[: -len(".hdr")]
    if is_file(stem):
        return stem
    packed = [suffix + ".gz" for suffix in ("", *DATA_SUFFIXES)]
    for suffixes in (DATA_SUFFIXES, packed, _rare_suffixes(stem)):
        # x.dat belongs to x.dat.hdr if there is one, not to x.hdr.
        found = [each for each in beside(stem, suffixes) if not beside(each, [".hdr"])]
        if len(found) > 1:
            found = [each for each in found if size_of(each) == size] or found
        if len(found) > 1:
            names = " and ".join(map(os.path.basename, found))
            raise InputError(f"{header}: the data could be {names}. Name the data file, not the header.")
        if found:
            return found[0]
    raise InputError(
        f"{header}: the header has no data file. Put it in the same folder, named "
        f"{os.path.basename(stem)} with no suffix or one of {', '.join(DATA_SUFFIXES)}."
    )


def find_tiff(header: str) -> str | None:
    """Return the TIFF file that has a header's name."""
    stem = header[: -len(".hdr")]
    tiffs = (".tif", ".tiff")
    return next(iter(beside(stem, [""] if suffix_of(stem) in tiffs else tiffs)), None)


def beside(stem: str, suffixes: Sequence[str]) -> list[str]:
    """Return the files named `stem` plus one of some lower-case suffixes, whatever the suffix's case."""
    if is_url(stem):  # not every server lists its folders
        return [found for suffix in suffixes for found in first_beside(stem, suffix)]
    return [stem + end for end in _endings(stem) if end.lower() in suffixes and is_file(stem + end)]


def suffix_of(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _endings(stem: str) -> list[str]:
    folder, name = os.path.split(stem)
    return [each[len(name) :] for each in names_in(folder) if each.startswith(name)]


def _rare_suffixes(stem: str) -> list[str]:
    endings = [] if is_url(stem) else [end.lower() for end in _endings(stem)]
    return [end for end in endings if end[:1] == "." and end[1:].isalnum() and end not in OTHER_SUFFIXES]
