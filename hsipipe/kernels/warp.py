"""Interpolation that keeps gaps where they are. Positions count pixel centres from 0.

Each band stands alone. A value is missing if the pixel that holds its position is. If only other pixels under
the kernel are, it is interpolated bilinearly from the neighbours that have data: dividing by a sum of weights
with negative lobes would amplify noise.
"""

from typing import Any

import numpy as np

from hsipipe.kernels.jit import inline, kernel


@kernel
def _beside_gap(image: np.ndarray, top: int, left: int, down: float, across: float) -> float:
    """Return the value at (top + down, left + across), where `down` and `across` are fractions."""
    total = mass = 0.0
    for i in range(2):
        for j in range(2):
            value = image[_clamp(top + i, image.shape[0]), _clamp(left + j, image.shape[1])]
            if _finite(value):
                weight = (down if i else 1 - down) * (across if j else 1 - across)
                total += weight * value
                mass += weight
            elif i == (down >= 0.5) and j == (across >= 0.5):
                return np.nan
    return total / mass


@inline
def _finite(value: Any) -> bool:
    # Numba's isfinite tests `value - value`, which reordering cancels when the value is a sum.
    return bool(abs(value) < np.inf)


@inline
def _clamp(index: int, size: int) -> int:
    return min(max(index, 0), size - 1)


@kernel
def _cubic_taps(positions: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels and weights (position, 4) of Keys's cubic. The edge pixel repeats."""
    pixels, weights = np.empty((len(positions), 4), np.uint32), np.empty((len(positions), 4), np.float32)
    for x in range(len(positions)):
        base = int(np.floor(positions[x]))
        t = positions[x] - base
        weights[x, 0] = -0.5 * t * (1 - t) * (1 - t)
        weights[x, 1] = 1 + t * t * (1.5 * t - 2.5)
        weights[x, 2] = t * (0.5 + t * (2 - 1.5 * t))
        weights[x, 3] = -0.5 * t * t * (1 - t)
        for k in range(4):
            pixels[x, k] = _clamp(base - 1 + k, size)
    return pixels, weights


@kernel
def sample_cubic(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, inside: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` (band, y, x) with `values` at finite positions (y, x), and with NaN where not `inside`."""
    for y in range(out.shape[1]):
        ys, down = _cubic_taps(rows[y], values.shape[1])
        xs, across = _cubic_taps(columns[y], values.shape[2])
        for band in range(len(values)):
            image = values[band]
            for x in range(out.shape[2]):
                if not inside[y, x]:
                    out[band, y, x] = np.nan
                    continue
                total = np.float32(0)
                for i in range(4):
                    line = np.float32(0)
                    for j in range(4):
                        line += across[x, j] * image[ys[x, i], xs[x, j]]
                    total += down[x, i] * line
                out[band, y, x] = total
                if not _finite(total):
                    top, left = np.floor(rows[y, x]), np.floor(columns[y, x])
                    out[band, y, x] = _beside_gap(
                        image, int(top), int(left), rows[y, x] - top, columns[y, x] - left
                    )


@kernel
def _add_scaled(total: np.ndarray, weight: float, line: np.ndarray) -> None:
    for x in range(len(total)):
        total[x] += weight * line[x]


@kernel
def shift_separable(
    values: np.ndarray, down: np.ndarray, across: np.ndarray, dy: float, dx: float, out: np.ndarray
) -> None:
    """Fill `out` (band, y, x) from `values`, which is larger by the number of weights less one.

    The weights interpolate at the fractions `dy` and `dx` past the last pixel of their first half.
    """
    line, before = np.empty(values.shape[2], np.float32), len(down) // 2 - 1
    for band in range(len(values)):
        for y in range(out.shape[1]):
            row = out[band, y]
            line[:] = 0
            row[:] = 0
            for k in range(len(down)):
                _add_scaled(line, down[k], values[band, y + k])
            for k in range(len(across)):
                _add_scaled(row, across[k], line[k:])
            for x in range(len(row)):
                if not _finite(row[x]):
                    row[x] = _beside_gap(values[band], y + before, x + before, dy, dx)
