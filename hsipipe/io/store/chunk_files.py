"""The chunk files of one of our arrays. One counts as done if it matches the receipt of its writer."""

import hashlib
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numcodecs import Blosc

from hsipipe.core.errors import warn
from hsipipe.core.grid import Window
from hsipipe.io.store.checksums import ALTERED, CUT, DamageError, crc, is_whole_frame
from hsipipe.io.store.seal import for_files, read_checksums
from hsipipe.io.store.store import RECEIPTS, Store

# Measured floats barely compress, so the fastest codec is the right one.
COMPRESSOR = Blosc("lz4", clevel=1, shuffle=Blosc.SHUFFLE)

Checksums = dict[str, str]  # by the key of a chunk's file


@dataclass(frozen=True)
class ChunkFiles:
    """Writes a Zarr array's chunks as files, sparing the two copies and the event loop of Zarr's own way."""

    store: Store
    key: str
    chunk: tuple[int, ...]  # its leading axes are whole
    dtype: np.dtype
    shape: tuple[int, ...]

    @classmethod
    def of(cls, store: Store, key: str) -> "ChunkFiles":
        described = store.read_json(f"{key}/.zarray")
        return cls(
            store, key, tuple(described["chunks"]), np.dtype(described["dtype"]), tuple(described["shape"])
        )

    def key_at(self, window: Window) -> str:
        """Return the key of the file whose chunk starts at a window's corner."""
        lead = "0." * (len(self.chunk) - 2)
        return f"{self.key}/{lead}{window.top // self.chunk[-2]}.{window.left // self.chunk[-1]}"

    def write(self, window: Window, values: np.ndarray) -> Checksums:
        """Write a chunk, and return its checksum by its key."""
        if values.shape != self.chunk:  # a chunk at the scene's edge is stored at full size
            values = np.pad(
                values, [(0, full - size) for full, size in zip(self.chunk, values.shape, strict=True)]
            )
        if self.store.local:  # a worker that cannot see the store must not start one on its own disk
            os.stat(self.store.at(f"{self.key}/.zarray"))
        encoded = COMPRESSOR.encode(np.ascontiguousarray(values, self.dtype))
        self.store.put(key := self.key_at(window), encoded)
        return {key: crc(encoded)}

    def read(self, window: Window, stride: int) -> np.ndarray:
        """Return every so many rows and columns of a window whose corner is one of those."""
        blank = np.nan if self.dtype.kind == "f" else 0
        values = np.full((*self.shape[:-2], *window.coarser(stride).shape), blank, self.dtype)
        for part in window.clip(Window.whole(self.shape)).split(*self.chunk[-2:]):
            if (chunk := self._decoded(self.key_at(part))) is not None:
                kept = Window(*(-(-edge // stride) for edge in part))
                top, left = (
                    edge * stride - start + start % size
                    for edge, start, size in zip(kept[::2], part[::2], self.chunk[-2:], strict=True)
                )
                picked = chunk[..., top::stride, left::stride][
                    Window(0, kept.shape[0], 0, kept.shape[1]).index
                ]
                values[kept.within(window.coarser(stride)).index] = picked
        return values

    def _decoded(self, key: str) -> np.ndarray | None:
        if (content := self.store.read(key)) is None:
            return None
        with suppress(RuntimeError, ValueError, SystemError):
            if is_whole_frame(content):
                return np.frombuffer(COMPRESSOR.decode(content), self.dtype).reshape(self.chunk)
        raise DamageError(self.store.name, {key: CUT})

    def __setitem__(self, index: tuple[slice, ...], values: np.ndarray) -> None:
        """Write one chunk, as `dask.array.store` asks."""
        rows, columns = index[-2:]
        window = Window(rows.start, rows.stop, columns.start, columns.stop)
        write_receipt(self.store, self.write(window, values))


def write_receipt(store: Store, checksums: Checksums) -> None:
    """Record what a task wrote, for the run that resumes. A line that is damaged vouches for no chunk."""
    if checksums:
        lines = "".join(f"{key} {checksum}\n" for key, checksum in checksums.items()).encode()
        store.put(f"{RECEIPTS}/{hashlib.sha256(lines).hexdigest()[:32]}", lines)


def sound_chunks(store: Store, arrays: Iterable[str]) -> Checksums:
    """Return the checksums of the chunks that match a receipt, and remove the arrays' other chunks."""
    found = {key: each for array in arrays for key, each in read_checksums(store, array).items()}
    receipts = [f"{RECEIPTS}/{name}" for name in store.names(RECEIPTS)] if found else []
    lines = {line for each in for_files(store, store.read, receipts) for line in (each or b"").splitlines()}
    unsound = sorted(key for key, checksum in found.items() if f"{key} {checksum}".encode() not in lines)
    # Those without any receipt were being written when the run stopped.
    receipted = {line.rpartition(b" ")[0] for line in lines}
    if faults := {f"the chunk {key}": ALTERED for key in unsound if key.encode() in receipted}:
        warn(f"{DamageError(store.name, faults).finding} It is being repaired.")
    for key in unsound:
        store.remove(key)
        del found[key]
    return found
