"""The first stage: a cube made twice as fine from exemplar patches (Kwon and Tai, eq. 1 to 3).

The combination of a cluster's exemplars that best fits a patch is linear in that patch. So eq. 1 and 2 are
one matrix for each cluster, which is solved once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from hsipipe.engine.progress import FITTING, track
from hsipipe.fusion.exemplar.patches import (
    FINE,
    coarse_patches,
    detail,
    fine_patches,
    halve,
    nearest,
    observed,
    structures,
)
from hsipipe.fusion.interpolation import upsample

# The ridge of eq. 1, in exemplars of average energy. A tenth or ten times of it moves the error by 2%.
RIDGE = 30.0
# The ridge of the pixel by pixel map, as a fraction of the guide's mean energy.
PIXEL_RIDGE = 1e-4
# Total variation has a small weight, so its solver is near its end after so many rounds.
SMOOTHING_ROUNDS = 8


@dataclass(frozen=True)
class Maps:
    centres: np.ndarray  # (cluster, pixel of a fine patch)
    matrices: np.ndarray  # (cluster, observed value, value of a fine patch)


def solve_maps(cubes: np.ndarray, guides: np.ndarray, clusters: np.ndarray, centres: np.ndarray) -> Maps:
    """Solve eq. 1 and 2 on windows (window, layer, y, x). `clusters` is -1 where a patch is no exemplar."""
    low = halve(cubes)
    guide, coarse = fine_patches(detail(guides, halve(guides))), coarse_patches(low)
    wanted = fine_patches(detail(cubes, low))
    size = guide[0, 0, 0].size + coarse[0, 0, 0].size
    grams = np.zeros((len(centres), size, size), np.float32)
    crosses = np.zeros((len(centres), size, wanted[0, 0, 0].size), np.float32)
    for k in track(range(len(centres)), "exemplar" + FITTING, len(centres)):
        for members in _batches(clusters == k):
            rows = observed(guide[members], coarse[members])
            grams[k] += rows.T @ rows
            crosses[k] += rows.T @ wanted[members].reshape(len(rows), -1)
    gram, cross = grams.sum(axis=0, dtype=np.float64), crosses.sum(axis=0, dtype=np.float64)
    energy = max(np.trace(gram) / size / max(1, (clusters >= 0).sum()), 1e-12)
    # Where exemplars are too few, a cluster falls back on all of them, and those on their single pixels.
    common = _ridge(gram, cross, _pixel_map(gram, cross, guides.shape[1]), RIDGE * energy)
    for k, count in enumerate(np.bincount(clusters[clusters >= 0], minlength=len(centres))):
        own = np.trace(grams[k]) / size / max(1, count)
        crosses[k] = _ridge(grams[k].astype(np.float64), crosses[k], common, RIDGE * max(own, 1e-3 * energy))
    return Maps(centres, crosses)


def _batches(mask: np.ndarray, size: int = 4096) -> Iterator[tuple[np.ndarray, ...]]:
    places = np.nonzero(mask)
    for start in range(0, len(places[0]), size):
        yield tuple(each[start : start + size] for each in places)


def _ridge(gram: np.ndarray, cross: np.ndarray, prior: np.ndarray, weight: float) -> np.ndarray:
    return np.linalg.solve(gram + weight * np.eye(len(gram)), cross + weight * prior)


def _pixel_map(gram: np.ndarray, cross: np.ndarray, bands: int) -> np.ndarray:
    """Return the best map in which a pixel of the cube's detail depends on that of the guide's alone."""
    pixels, size = FINE**2, FINE**2 * bands
    own = np.einsum("pipj->ij", gram[:size, :size].reshape(pixels, bands, pixels, bands))
    joint = np.einsum("pipj->ij", cross[:size].reshape(pixels, bands, pixels, -1))
    slopes = _ridge(own, joint, np.zeros_like(joint), max(PIXEL_RIDGE * np.trace(own) / bands, 1e-12))
    return np.pad(np.kron(np.eye(pixels), slopes), ((0, len(gram) - size), (0, 0)))


def double(cube: np.ndarray, guide_detail: np.ndarray, luminance: np.ndarray, maps: Maps) -> np.ndarray:
    """Return the cube (layer, y, x) twice as fine, as the mean of its overlapping patches."""
    layers, height, width = cube.shape
    clusters = nearest(structures(luminance), maps.centres).reshape(height, width)
    guide, coarse = fine_patches(guide_detail), coarse_patches(cube)
    patches = np.empty((height, width, FINE * FINE * layers), np.float32)
    for k in np.unique(clusters):
        for members in _batches(clusters == k):
            patches[members] = observed(guide[members], coarse[members]) @ maps.matrices[k]
    patches = patches.reshape(height, width, FINE, FINE, layers)
    total = np.zeros((2 * height + FINE - 2, 2 * width + FINE - 2, layers), np.float32)
    count = np.zeros((*total.shape[:2], 1), np.float32)
    for row, column in product(range(FINE), repeat=2):
        place = np.s_[row : row + 2 * height : 2, column : column + 2 * width : 2]
        total[place] += patches[:, :, row, column]
        count[place] += 1
    margin = FINE // 2 - 1
    return upsample(cube, 2) + np.moveaxis((total / count)[margin:-margin, margin:-margin], -1, 0)


def smooth(cube: np.ndarray, guide: np.ndarray, weight: float) -> np.ndarray:
    """Lower each layer's total variation where the guide has no edge (eq. 3), by ascent on the dual."""
    down, across = (
        weight / 2 * np.maximum(1 - np.abs(np.diff(guide, axis=axis)).max(axis=0), 0) for axis in (1, 2)
    )
    result = cube.copy()
    for layer in result:
        flows = [(layer, down, np.zeros_like(down)), (layer.T, across.T, np.zeros_like(across).T)]
        for _, (image, limit, flow) in product(range(SMOOTHING_ROUNDS), flows):
            # The differences along one axis have a squared norm below 4.
            change = np.clip(flow + (image[1:] - image[:-1]) / 4, -limit, limit) - flow
            flow += change
            image[:-1] += change
            image[1:] -= change
    return result
