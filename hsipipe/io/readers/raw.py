"""Windows of raw binary images (BSQ, BIL, BIP): local, at a URL, or gzipped."""

import gzip
import math
import mmap
import os
import shutil
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import IO

import numpy as np

from hsipipe.core.errors import InputError, format_size
from hsipipe.core.grid import Read, Window
from hsipipe.engine.chunks import choose_chunk
from hsipipe.io.files import is_url, locate, open_file, size_of
from hsipipe.io.limits import GZIP_FACTOR, GZIP_SPARE_BYTES
from hsipipe.io.readers.blocks import keeping_blocks

# For each interleave, the axes of (band, y, x) from the slowest in the file to the fastest.
ORDERS = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}

# A gap is read through when that is cheaper than another call: bytes that arrive in the time of one call.
LOCAL_GAP = 20 * 1024
REMOTE_GAP = 1024 * 1024
# Bytes fetched at once when gaps are read through. The local ones stay in the processor's cache.
LOCAL_BATCH = 512 * 1024
REMOTE_BATCH = 32 * 1024 * 1024
# Runs of a local file are each read by a call if they are this long, or this few. Else they are mapped.
LONG_RUN, FEW_RUNS = 16 * 1024, 16
# A smaller block is copied from its map, which holds the file open.
MAPPED_BYTES = 256 * 1024
# After a read of this size, the next lines are asked for ahead.
AHEAD_BYTES = 4 * 2**20
# A remote file of up to this many chunks is sampled by whole chunks. Beyond it, a chunk holds under four of
# a sample's 1,024 patches, and fetching their lines alone costs less.
SAMPLED_CHUNKS = 256
# Gzipped files that a process keeps unpacked. A pipeline seldom has more inputs.
UNPACKED_FILES = 8
# Deflate cannot pack more bytes than this into one.
DEFLATE_RATIO = 1032

# Fills a buffer with runs of equal length, given where each starts in the file.
Fetch = Callable[[Sequence[int], memoryview], None]

_unpacking = threading.Lock()
_seeking = threading.Lock()


@dataclass(frozen=True)
class Layout:
    """Where each value lies in a file."""

    shape: tuple[int, int, int]  # (band, y, x)
    dtype: np.dtype
    interleave: str
    offset: int = 0
    padding: tuple[int, int] = (0, 0)  # unused bytes after each step of the slowest and the middle axis

    @property
    def strides(self) -> tuple[int, int, int]:
        """Bytes per step of each axis, slowest first."""
        _, middle, fast = (self.shape[axis] for axis in ORDERS[self.interleave])
        line = fast * self.dtype.itemsize + self.padding[1]
        return middle * line + self.padding[0], line, self.dtype.itemsize

    @property
    def size(self) -> int:
        """Bytes up to the end of the last value."""
        return self.offset + _extent([self.shape[axis] for axis in ORDERS[self.interleave]], self.strides)


@dataclass(frozen=True)
class RawReader:
    """Reads windows as (band, y, x) in native byte order. It holds no open file, so it can be pickled."""

    path: str
    layout: Layout
    # Set for a gzipped file only: it tells this content from what the same path held earlier.
    gzip_version: str | None = None

    def __call__(self, window: Window) -> np.ndarray:
        layout, order = self.layout, ORDERS[self.layout.interleave]
        corner, shape = (0, window.top, window.left), (layout.shape[0], *window.shape)
        start = layout.offset + sum(
            corner[axis] * step for axis, step in zip(order, layout.strides, strict=True)
        )
        sizes = [shape[axis] for axis in order]
        if (block := self._mapped(sizes, start) if all(sizes) else None) is None:
            block = np.empty(sizes, layout.dtype)
            if block.size:
                with self._source() as (fetch, gap, batch):
                    _read_block(fetch, block, start, layout.strides, gap, batch)
        elif block.nbytes < MAPPED_BYTES or not (block.flags.aligned and block.dtype.isnative):
            block = block.copy()
        if not block.dtype.isnative:
            block = block.byteswap(inplace=True).view(block.dtype.newbyteorder())
        return block.transpose([order.index(axis) for axis in range(3)])

    def _mapped(self, sizes: list[int], start: int) -> np.ndarray | None:
        """Return a block that lies in many short runs as a view of a memory map, which goes with it.

        A call for each run is slow, and reading through the gaps would copy the file several times over.
        """
        strides = self.layout.strides
        line, extent = _extent(sizes[2:], strides[2:]), _extent(sizes, strides)
        runs = sizes[0] * sizes[1] if line < strides[1] else sizes[0] if sizes[1] * line < strides[0] else 1
        long_runs = runs < FEW_RUNS or math.prod(sizes) * strides[2] >= LONG_RUN * runs
        if long_runs or self.gzip_version is not None or is_url(self.path):
            return None
        first = start - start % mmap.ALLOCATIONGRANULARITY
        try:
            with open(self.path, "rb", buffering=0) as file:
                view = mmap.mmap(file.fileno(), start + extent - first, access=mmap.ACCESS_READ, offset=first)
        except (OSError, ValueError):  # it cannot be mapped, or has been cut short: reading says which
            return None
        return np.ndarray(sizes, self.layout.dtype, view, start - first, strides)

    @contextmanager
    def _source(self) -> Iterator[tuple[Fetch, int, int]]:
        if self.gzip_version is not None:
            file = _unpacked(self.path, self.gzip_version, self.layout.size)
            yield partial(_fetch_local, self.path, file), LOCAL_GAP, LOCAL_BATCH
        elif is_url(self.path):
            yield partial(_fetch_remote, self.path), REMOTE_GAP, REMOTE_BATCH
        else:
            with open_file(self.path) as file:
                yield partial(_fetch_local, self.path, file), LOCAL_GAP, LOCAL_BATCH


def open_raw(path: str, layout: Layout, gzipped: bool = False) -> tuple[RawReader, int]:
    """Return a file's reader, and the bytes that the file holds once unpacked.

    The file's first bytes overrule `gzipped`: people pack and unpack data without editing the header.
    """
    size = size_of(path)
    if size == layout.size and not gzipped:
        return RawReader(path, layout), size
    with open_file(path) as file:
        if file.read(3) != b"\x1f\x8b\x08":
            return RawReader(path, layout), size
        file.seek(max(size - 8, 0))
        trailer = file.read(8)  # the content's checksum, then its length modulo 2**32
    version = f"{size} {trailer.hex()}"
    if int.from_bytes(trailer[4:], "little") == layout.size % 2**32:
        return RawReader(path, layout, version), layout.size
    return RawReader(path, layout, version), os.fstat(_unpacked(path, version, layout.size).fileno()).st_size


def sparing_requests(reader: RawReader) -> Read:
    """Return a reader for which a sample's patches do not each cost a request for every band."""
    if not is_url(reader.path) or reader.gzip_version is not None:
        return reader
    bands, rows, columns = reader.layout.shape
    chunk = choose_chunk((rows, columns), bands * np.dtype(np.float32).itemsize)
    if rows * columns > SAMPLED_CHUNKS * math.prod(chunk):
        return reader
    return keeping_blocks(reader, (rows, columns), chunk, bands * reader.layout.dtype.itemsize)


def _extent(shape: Sequence[int], strides: Sequence[int]) -> int:
    """Return the bytes from a block's first value to the end of its last."""
    return sum((count - 1) * step for count, step in zip(shape, strides, strict=True)) + strides[-1]


def _read_block(
    fetch: Fetch, block: np.ndarray, start: int, strides: tuple[int, int, int], gap: int, batch: int
) -> None:
    """Fill a block whose axes are in the file's order. It is planes of lines, and a line is contiguous."""
    planes, lines, _ = block.shape
    line, plane = _extent(block.shape[2:], strides[2:]), _extent(block.shape[1:], strides[1:])
    starts = range(start, start + planes * strides[0], strides[0])
    target = block.reshape(-1).view(np.uint8).data
    if _extent(block.shape, strides) == block.nbytes:
        fetch([start], target)
    elif plane == lines * line and strides[0] - plane > gap:
        fetch(starts, target)
    elif lines > 1 and strides[1] - line > gap:
        fetch(np.add.outer(starts, np.arange(lines) * strides[1]).ravel().tolist(), target)
    else:
        joined = strides[0] - plane <= gap
        pitch = strides[0] if joined else plane
        count = min(max(batch // pitch, 1), planes)
        scratch = np.empty(count * pitch, np.uint8).data
        for first in range(0, planes, count):
            part = block[first : first + count]
            runs = starts[first : first + (1 if joined else count)]
            fetch(runs, scratch[: (len(part) - 1) * pitch + plane])
            part[...] = np.ndarray(part.shape, part.dtype, scratch, strides=(pitch, *strides[1:]))


def _fetch_local(path: str, file: IO[bytes], starts: Sequence[int], target: memoryview) -> None:
    read = getattr(os, "preadv", _seek_and_read)
    descriptor, length = file.fileno(), len(target) // len(starts)
    for place, start in zip(range(0, len(target), length), starts, strict=True):
        done = read(descriptor, (target[place : place + length],), start)
        while done < length:  # one call returns at most 2 GB
            count = read(descriptor, (target[place + done : place + length],), start + done)
            if not count:
                raise InputError(f"{path}: the file has become shorter since it was opened. Restore it.")
            done += count
    # A pass goes on where this ends. The disk can fetch that while this is being worked on.
    if len(target) >= AHEAD_BYTES and hasattr(os, "posix_fadvise"):
        for start in starts if _is_cold(descriptor, starts[-1] + 2 * length - 1) else ():
            os.posix_fadvise(descriptor, start + length, length, os.POSIX_FADV_WILLNEED)


def _is_cold(descriptor: int, place: int) -> bool:
    """Say whether a byte of a file may have to come from the disk."""
    try:
        os.preadv(descriptor, (bytearray(1),), place, os.RWF_NOWAIT)
    except (OSError, AttributeError):
        return True
    return False


def _seek_and_read(descriptor: int, buffers: Sequence[memoryview], start: int) -> int:
    """Stand in for ``os.preadv``, which Windows lacks."""
    with _seeking, open(descriptor, "rb", buffering=0, closefd=False) as file:
        file.seek(start)
        return file.readinto(buffers[0]) or 0


def _fetch_remote(path: str, starts: Sequence[int], target: memoryview) -> None:
    system, inner = locate(path)
    length = len(target) // len(starts)
    runs = system.cat_ranges([inner] * len(starts), list(starts), [start + length for start in starts])
    for place, run in zip(range(0, len(target), length), runs, strict=True):
        if isinstance(run, BaseException):
            raise InputError(f"{path}: the file cannot be read ({run!r}). Check the connection.") from run
        if len(run) != length:
            raise InputError(
                f"{path}: a request for {length:,} bytes returned {len(run):,}. The file has changed, or its "
                "server does not serve byte ranges. Copy the file to a local disk."
            )
        target[place : place + length] = run


def _unpacked(path: str, version: str, expected: int) -> IO[bytes]:
    with _unpacking:  # threads that arrive together wait for one copy
        return _unpack(path, version, expected)


@lru_cache(maxsize=UNPACKED_FILES)
def _unpack(path: str, version: str, expected: int) -> IO[bytes]:
    """Unpack to a nameless temporary file, since gzip cannot seek. It goes with its last user."""
    _require_room(path, min(expected, DEFLATE_RATIO * size_of(path)))
    most = GZIP_FACTOR * expected + GZIP_SPARE_BYTES
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    try:
        with open_file(path) as file, gzip.open(file) as content:
            while copy.tell() <= most and (piece := content.read1(LOCAL_BATCH)):
                copy.write(piece)
        copy.flush()
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        size = copy.tell()
        copy.close()
        raise InputError(
            f"{path}: the gzipped file is cut short or damaged ({error}): it gave {size:,} bytes of the "
            f"{expected:,} that its header implies. Copy or download it again."
        ) from error
    except OSError as error:
        raise InputError(
            f"{path}: the file cannot be unpacked in {tempfile.gettempdir()} ({error}). "
            "Set TMPDIR to a folder with room for it, or unpack it with gunzip."
        ) from error
    if copy.tell() > most:
        copy.close()
        raise InputError(
            f"{path}: the gzipped file unpacks to more than {most:,} bytes, but its header implies "
            f"{expected:,}. Correct the header, or unpack the file with gunzip."
        )
    return copy


def _require_room(path: str, size: int) -> None:
    folder = tempfile.gettempdir()
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{path}: the file needs {format_size(size)} once unpacked, but {folder} has {format_size(free)} "
            "free. Set TMPDIR to a folder with room for it, or unpack it with gunzip."
        )
