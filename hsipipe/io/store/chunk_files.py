"""The chunk files of one of our arrays. Each is written whole or not at all, so one that exists is done."""

from dataclasses import dataclass

import numpy as np
from numcodecs import Blosc

from hsipipe.core.grid import Window
from hsipipe.io.store.checksums import CUT, DamageError, crc, is_whole_frame
from hsipipe.io.store.store import Store

# Measured floats barely compress, so the fastest codec is the right one.
COMPRESSOR = Blosc("lz4", clevel=1, shuffle=Blosc.SHUFFLE)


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

    def name(self, window: Window) -> str:
        """Return the name of the file whose chunk starts at a window's corner."""
        return (
            "0." * (len(self.chunk) - 2) + f"{window.top // self.chunk[-2]}.{window.left // self.chunk[-1]}"
        )

    def write(self, window: Window, values: np.ndarray) -> dict[str, str]:
        """Write a chunk, and return its checksum by its key."""
        if values.shape != self.chunk:  # a chunk at the scene's edge is stored at full size
            values = np.pad(
                values, [(0, full - size) for full, size in zip(self.chunk, values.shape, strict=True)]
            )
        encoded = COMPRESSOR.encode(np.ascontiguousarray(values, self.dtype))
        key = f"{self.key}/{self.name(window)}"
        self.store.put(key, encoded)
        return {key: crc(encoded)}

    def read(self, window: Window, stride: int) -> np.ndarray:
        """Return every so many rows and columns of a window whose corner is one of those."""
        blank = np.nan if self.dtype.kind == "f" else 0
        values = np.full((*self.shape[:-2], *window.coarser(stride).shape), blank, self.dtype)
        for part in window.clip(Window.whole(self.shape)).split(*self.chunk[-2:]):
            if (content := self.store.read(f"{self.key}/{self.name(part)}")) is not None:
                if not is_whole_frame(content):
                    self.store.remove(
                        key := f"{self.key}/{self.name(part)}"
                    )  # so that the next run computes it
                    raise DamageError(self.store.name, {key: CUT})
                chunk = np.frombuffer(COMPRESSOR.decode(content), self.dtype).reshape(self.chunk)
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

    def __setitem__(self, index: tuple[slice, ...], values: np.ndarray) -> None:
        """Write one chunk, as `dask.array.store` asks."""
        rows, columns = index[-2:]
        self.write(Window(rows.start, rows.stop, columns.start, columns.stop), values)
