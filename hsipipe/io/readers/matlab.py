"""Matlab files, versions 5 and 7.3, laid out as the benchmark scenes are."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
import scipy.io

from hsipipe.core.conventions import WAVELENGTHS
from hsipipe.core.errors import InputError, refusing, suggest
from hsipipe.core.grid import Grid, Shape, Window
from hsipipe.core.units import to_nanometres
from hsipipe.io import files
from hsipipe.io.limits import require_dimensions, require_loadable
from hsipipe.io.readers import labelled
from hsipipe.io.readers.blocks import keeping_blocks
from hsipipe.io.readers.handles import Handles, Loaded, open_unshared
from hsipipe.io.readers.raster import Raster

HEADER_BYTES = 128
COMPRESSED = 15  # the type of an element in version 5
# More than a variable's name, shape and tags take, and than deflate's tables ahead of its first bytes.
LABEL_BYTES = 4096
LABEL_CLASSES = {"logical", "int8", "uint8"}
NUMERIC_CLASSES = LABEL_CLASSES | {
    "double",
    "single",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
}
ROWS, COLUMNS = ("nrow", "nrows"), ("ncol", "ncols")
# Sides further apart than this mean bands x pixels. Jasper Ridge's matrix has 50, Houston's label image 5.5.
MATRIX_ASPECT = 20
DAMAGE = OSError, ValueError, TypeError, LookupError, RuntimeError, zlib.error, scipy.io.matlab.MatReadError


Index = tuple[slice, ...]
# Returns several parts of a variable, for one opening of its file.
Cut = Callable[[list[Index]], list[np.ndarray]]


@dataclass(frozen=True)
class _Variable:
    shape: tuple[int, ...]  # in Matlab's order
    kind: str
    chunks: tuple[int, ...] | None = None


class _Version5:
    """A variable is compressed as a whole, so it is loaded whole."""

    def __init__(self, path: str) -> None:
        self.path = path
        with opened(path) as file:
            sizes = _unpacked_sizes(file, path)
            listed = scipy.io.whosmat(file)
        self.variables = {name: _Variable(shape, kind) for name, shape, kind in listed}
        self.sizes = {name: size for (name, _, _), size in zip(listed, sizes, strict=False)}

    def load(self, name: str) -> np.ndarray:
        self._require_loadable(name)
        return _load(self.path, name)

    def cutter(self, name: str) -> Cut:
        self._require_loadable(name)
        return partial(_cut_loaded, Loaded(_load, self.path, name))

    def _require_loadable(self, name: str) -> None:
        shape, size = self.variables[name].shape, self.sizes.get(name, 0)
        source, count = f"{self.path}: '{name}'", math.prod(shape)
        require_loadable(max(size, count), source, "Save it with -v7.3, which is read in parts.")
        if size > count * np.dtype(np.complex128).itemsize + LABEL_BYTES:
            raise InputError(
                f"{source} unpacks to {size:,} bytes, more than its shape {shape} can hold. "
                "Copy or download the file again."
            )


class _Version7:
    """HDF5, with the axes of each variable reversed."""

    def __init__(self, path: str) -> None:
        import h5py

        self.path, self.variables = path, dict[str, _Variable]()

        def note(name: str, node: Any) -> None:
            if isinstance(node, h5py.Dataset) and not name.startswith("#"):
                kind = np.bytes_(node.attrs.get("MATLAB_class", "double")).decode()
                real = node.dtype.kind in "fiub" and not node.attrs.get("MATLAB_empty")
                chunks = node.chunks[::-1] if node.chunks else None
                self.variables[name] = _Variable(node.shape[::-1], kind if real else "not real", chunks)

        with opened(path) as file, h5py.File(file) as content:
            content.visititems(note)

    def load(self, name: str) -> np.ndarray:
        return self.cutter(name)([(slice(None),)])[0]

    def cutter(self, name: str) -> Cut:
        return partial(Handles(open_unshared, self.path).use, _cut_stored, self.path, name)


def describe(path: str, variable: str | None) -> Raster:
    """Describe a variable: (y, x, band), (y, x), or bands x pixels beside ``nRow`` and ``nCol``."""
    with opened(path) as file:
        major, _ = scipy.io.matlab.matfile_version(file)
    content = _Version7(path) if major == 2 else _Version5(path)
    square = _reference_size(content.variables)
    size = _stated_size(content) or square
    name = _choose(content.variables, variable, size, path)
    found = content.variables[name]
    shape, cut = found.shape, content.cutter(name)
    if size and (axis := _pixel_axis(shape, size)) is not None:
        read, bands, block = partial(_read_matrix, cut, size[0], axis), shape[1 - axis], None
        assumed = f"The pixels of '{name}' are taken to run down the columns, as Matlab's reshape has them."
        assumed += " With no nRow and nCol, the image is taken to be square." if size is square else ""
    else:
        _require_image(found, name, size, path)
        read, size, bands = partial(_read_image, cut), (shape[0], shape[1]), (*shape, 1)[2]
        block = (found.chunks[0], found.chunks[1]) if found.chunks else None
        assumed = f"The axes of '{name}' are taken as rows, columns and bands."
    require_dimensions((bands, *size), f"{path}: '{name}'")
    centres = _vector(content, WAVELENGTHS, bands) if bands > 1 else None
    return Raster(
        keeping_blocks(read, size, block, bands * np.dtype(np.float64).itemsize),
        bands,
        Grid(size),
        (path,),
        wavelengths=None if centres is None else to_nanometres(centres, None),
        block=block,
        assumed=(assumed,) if bands > 1 else (),
    )


def _vector(content: _Version5 | _Version7, names: tuple[str, ...], length: int) -> np.ndarray | None:
    """Return the variable that has one of these names and this length."""
    for name, found in content.variables.items():
        if name.lower() in names and found.kind in NUMERIC_CLASSES and np.prod(found.shape) == length:
            return content.load(name).astype(np.float64).ravel()
    return None


def _stated_size(content: _Version5 | _Version7) -> Shape | None:
    rows, columns = _vector(content, ROWS, 1), _vector(content, COLUMNS, 1)
    if rows is None or columns is None or not (1 <= rows[0] < np.inf and 1 <= columns[0] < np.inf):
        return None
    return int(rows[0]), int(columns[0])


def _reference_size(variables: dict[str, _Variable]) -> Shape | None:
    """Return the size of a benchmark's abundances ``A`` beside their spectra ``M``, if it can be square."""
    spectra, fractions = (variables[name].shape if name in variables else () for name in "MA")
    if len(spectra) != 2 or len(fractions) != 2 or spectra[1] != fractions[0]:
        return None
    side = math.isqrt(fractions[1])
    return (side, side) if side * side == fractions[1] else None


def _pixel_axis(shape: tuple[int, ...], size: Shape | None) -> int | None:
    """Return the axis of a matrix that has an entry for each pixel."""
    if size is None or len(shape) != 2 or shape == size:
        return None
    return next((axis for axis in (1, 0) if shape[axis] == size[0] * size[1]), None)


def _choose(variables: dict[str, _Variable], wanted: str | None, size: Shape | None, path: str) -> str:
    if wanted is not None:
        if wanted not in variables:
            raise InputError(f"{path}: the file has no variable '{wanted}'. {suggest(wanted, variables)}")
        if variables[wanted].kind not in NUMERIC_CLASSES:
            raise InputError(
                f"{path}: '{wanted}' is no array of real numbers ({variables[wanted].kind}). "
                "Save the image as a variable of its own."
            )
        return wanted
    ranks = {}
    for name, found in variables.items():
        long = sum(side > 1 for side in found.shape)
        flat = _pixel_axis(found.shape, size) is not None
        if found.kind in NUMERIC_CLASSES and (flat or long > 1):
            ranks[name] = 0 if long + flat > 2 else 1
    if not ranks:
        listed = ", ".join(f"{name} ({found.kind} {found.shape})" for name, found in variables.items())
        raise InputError(
            f"{path}: the file holds no image, only: {listed or 'nothing'}. "
            "Save the image as a variable of its own, outside any struct or cell."
        )
    return labelled.choose(ranks, path)


def _require_image(found: _Variable, name: str, size: Shape | None, path: str) -> None:
    shape = found.shape
    if len(shape) not in (2, 3) or 0 in shape:
        raise InputError(f"{path}: '{name}' has shape {shape}. Save it as rows x columns x bands.")
    thin = len(shape) == 2 and max(shape) > MATRIX_ASPECT * min(shape)
    if thin and shape != size and found.kind not in LABEL_CLASSES:
        cause = f"nRow x nCol is {size[0]} x {size[1]}" if size else "the file has no nRow and nCol"
        raise InputError(
            f"{path}: '{name}' is {shape[0]} x {shape[1]}, which looks like bands x pixels, but {cause}. "
            "Save the image's nRow and nCol beside it, or reshape it to rows x columns x bands."
        )


@contextmanager
def _reporting(path: str) -> Iterator[None]:
    try:
        with refusing(DAMAGE, f"{path}: this is not a whole Matlab file", "Copy or download it again."):
            yield
    except MemoryError as error:
        raise InputError(f"{path}: it does not fit in memory. Save it with -v7.3, in chunks.") from error


@contextmanager
def opened(path: str) -> Iterator[IO[bytes]]:
    with files.open_file(path) as file, _reporting(path):
        yield file


def _unpacked_sizes(file: IO[bytes], path: str) -> list[int]:
    """Return each variable's bytes. Refuse a file that is cut short: listing them does not notice."""
    if scipy.io.matlab.matfile_version(file)[0] != 1:
        return []
    order = "<" if file.read(HEADER_BYTES).endswith(b"IM") else ">"
    size, end = files.size_of(path), HEADER_BYTES
    sizes = []
    while end + 8 <= size:
        file.seek(end)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        end += 8 + length
        if kind == COMPRESSED and end <= size:
            tag = zlib.decompressobj().decompress(file.read(min(length, LABEL_BYTES)), 8)
            length = struct.unpack(f"{order}II", tag.ljust(8, b"\0"))[1]
        sizes.append(length)
    files.require_length(path, size, end)
    file.seek(0)
    return sizes


def _load(path: str, name: str) -> np.ndarray:
    with opened(path) as file:
        values = scipy.io.loadmat(file, variable_names=[name])[name]
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiub":
        raise InputError(f"{path}: '{name}' is complex or sparse. Save it as a full array of real numbers.")
    return values


def _cut_loaded(loaded: Loaded, indices: list[Index]) -> list[np.ndarray]:
    return [loaded.get()[index] for index in indices]


def _cut_stored(file: IO[bytes], path: str, name: str, indices: list[Index]) -> list[np.ndarray]:
    import h5py

    # HDF5 itself holds the file only meanwhile: it would forbid this process to write the file again.
    with _reporting(path), h5py.File(file) as content:
        values = content[name]
        return [values[(..., *index[::-1])].T for index in indices]


def _read_image(cut: Cut, window: Window) -> np.ndarray:
    """Read (y, x, band) or (y, x)."""
    # A copy, because the caller may scale it in place.
    return np.array(np.atleast_3d(cut([window.index[1:]])[0]).transpose(2, 0, 1))


def _read_matrix(cut: Cut, rows: int, pixel_axis: int, window: Window) -> np.ndarray:
    """Read bands x pixels or pixels x bands, with the pixels in column-major order."""
    starts = range(window.left * rows, window.right * rows, rows)
    runs = [slice(start + window.top, start + window.bottom) for start in starts]
    columns = cut([(slice(None), run) if pixel_axis else (run,) for run in runs])
    return np.stack([column.T if pixel_axis else column for column in columns]).T
