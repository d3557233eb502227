"""The header and arrays of netCDF 3. SciPy cannot read CDF-5, and would load the whole of a remote file."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import IO, Any

import numpy as np

from hsipipe.io import files
from hsipipe.io.readers.handles import Handles, open_unshared

TYPES = dict(enumerate(("i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"), start=1))
# By the file's version: the bytes of a count, and of a position.
WIDTHS = {1: (4, 4), 2: (4, 8), 5: (8, 8)}


@dataclass(frozen=True, eq=False)
class Variable:
    """An array that stays in its file, indexed with a slice or an integer for each axis."""

    handles: Handles
    dims: tuple[str, ...]
    attrs: dict[str, Any]
    shape: tuple[int, ...]
    dtype: np.dtype
    start: int
    strides: tuple[int, ...]

    @property
    def end(self) -> int:
        return self.start + self._span(self.shape, self.strides) if all(self.shape) else 0

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        picks = [range(side)[cut] for side, cut in zip(self.shape, index, strict=True)]
        ranges = [each if isinstance(each, range) else range(each, each + 1) for each in picks]
        values = np.empty([len(each) for each in ranges], self.dtype)
        if values.size:
            self.handles.use(self._fill, values, ranges)
        return values.reshape([len(each) for each in picks if isinstance(each, range)])

    def _fill(self, file: IO[bytes], values: np.ndarray, ranges: list[range]) -> None:
        # One read takes in the last two axes, unless records of other variables lie between its lines.
        outer = max(values.ndim - 2, 0)
        if values.ndim and self.strides != _strides(self.shape, self.dtype):
            outer = max(outer, 1)
        steps = tuple(each.step * stride for each, stride in zip(ranges, self.strides, strict=True))
        first = self.start + sum(each[0] * stride for each, stride in zip(ranges, self.strides, strict=True))
        shape, inner = values.shape[outer:], steps[outer:]
        for place in product(*map(range, values.shape[:outer])):
            file.seek(first + sum(count * step for count, step in zip(place, steps, strict=False)))
            values[place] = np.ndarray(shape, self.dtype, file.read(self._span(shape, inner)), strides=inner)

    def _span(self, shape: tuple[int, ...], strides: tuple[int, ...]) -> int:
        return self.dtype.itemsize + sum((side - 1) * step for side, step in zip(shape, strides, strict=True))


def read_header(path: str) -> tuple[dict[str, Variable], dict[str, Any]]:
    """Return the variables and the attributes of a file."""
    handles, size = Handles(open_unshared, path), files.size_of(path)
    with files.open_file(path) as file:
        header = _Header(file, size)
        records = header.count()
        dims = [(header.name(), header.count()) for _ in header.entries()]
        attrs = header.attributes()
        variables = {header.name(): header.variable(dims, handles) for _ in header.entries()}
    variables |= _with_records(variables, records)
    files.require_length(path, size, max((each.end for each in variables.values()), default=0))
    return variables, attrs


def _with_records(variables: dict[str, Variable], records: int) -> dict[str, Variable]:
    """Lay out the variables on the unlimited dimension, stated as 0 long. They take turns in the file."""
    growing = {name: each for name, each in variables.items() if each.shape[:1] == (0,)}
    sizes = [each.strides[0] for each in growing.values()]
    record = sum(sizes) if len(sizes) == 1 else sum(map(_padded, sizes))
    return {
        name: replace(each, shape=(records, *each.shape[1:]), strides=(record, *each.strides[1:]))
        for name, each in growing.items()
    }


def _strides(shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, ...]:
    return tuple(math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape)))


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Reads the fields of a header in turn."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._size = file, size
        self._count_bytes, self._position_bytes = WIDTHS[self._take(4)[3]]

    def _take(self, length: int) -> bytes:
        if self._file.tell() + length > self._size:
            raise ValueError("its header runs past its end")
        return self._file.read(_padded(length))[:length]

    def _integer(self, length: int) -> int:
        return int.from_bytes(self._take(length), "big")

    def count(self) -> int:
        return self._integer(self._count_bytes)

    def name(self) -> str:
        if not (length := self.count()):
            raise ValueError("its header holds an empty name")
        return self._take(length).decode(errors="replace")

    def entries(self) -> range:
        self._take(4)  # says what the list is of, which its place tells too
        return range(self.count())

    def attributes(self) -> dict[str, Any]:
        return {self.name(): self._values() for _ in self.entries()}

    def _values(self) -> bytes | np.ndarray:
        dtype = np.dtype(TYPES[self._integer(4)])
        stored = self._take(self.count() * dtype.itemsize)
        return stored.rstrip(b"\0") if dtype.kind == "S" else np.frombuffer(stored, dtype)

    def variable(self, dims: list[tuple[str, int]], handles: Handles) -> Variable:
        own = [dims[self.count()] for _ in range(self.count())]
        names, shape = tuple(name for name, _ in own), tuple(side for _, side in own)
        attrs, dtype = self.attributes(), np.dtype(TYPES[self._integer(4)])
        self.count()  # its size, which is wrong from 4 GiB on
        start = self._integer(self._position_bytes)
        return Variable(handles, names, attrs, shape, dtype, start, _strides(shape, dtype))
