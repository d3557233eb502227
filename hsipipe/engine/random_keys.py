"""Random numbers that follow from a seed and a pixel's position whatever the chunks, and a sample by them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.kernels.splitmix import scramble_all

# The seed, and a stream that sets this draw apart from those of `split_labels` and `classify`.
SEED = (0, 2)


def random_keys(window: Window, seed: Sequence[int], block: int = 1) -> np.ndarray:
    """Return a random uint64 for each pixel: the same within a block, and different between any two."""
    rows = np.arange(window.top, window.bottom, dtype=np.uint64) // np.uint64(block)
    columns = np.arange(window.left, window.right, dtype=np.uint64) // np.uint64(block)
    values = (rows[:, None] << np.uint64(32)) | columns
    for key in np.random.SeedSequence(seed).generate_state(2, np.uint64):
        values = scramble_all(values + key)
    return values


@dataclass(frozen=True)
class ScoredSample:
    """The pixels that drew the lowest random keys, in that order: so any first few are a sample too."""

    size: int  # the most that it keeps
    keys: np.ndarray
    places: np.ndarray  # (pixel, 2): row and column
    values: np.ndarray  # (pixel, layer)

    @classmethod
    def of(cls, size: int, window: Window, used: np.ndarray, values: np.ndarray) -> "ScoredSample":
        """Draw from a window, given a mask (y, x) and the values (pixel, layer) of the pixels in that."""
        keys = random_keys(window, SEED)[used] if len(values) else np.empty(0, np.uint64)
        kept = _lowest(keys, size)
        places = np.column_stack(np.divmod(np.flatnonzero(used)[kept], used.shape[1]))
        return cls(size, keys[kept], places + np.array([window.top, window.left]), values[kept])

    @classmethod
    def placeholder(cls, values: np.ndarray) -> "ScoredSample":
        return cls(len(values), np.zeros(len(values), np.uint64), np.zeros((len(values), 2), int), values)

    def __add__(self, other: "ScoredSample") -> "ScoredSample":
        keys = np.concatenate([self.keys, other.keys])
        kept = _lowest(keys, self.size)
        places, values = np.vstack([self.places, other.places]), np.vstack([self.values, other.values])
        return ScoredSample(self.size, keys[kept], places[kept], values[kept])


def _lowest(keys: np.ndarray, count: int) -> np.ndarray:
    kept = np.argpartition(keys, count)[:count] if len(keys) > count else np.arange(len(keys))
    return kept[np.argsort(keys[kept])]
