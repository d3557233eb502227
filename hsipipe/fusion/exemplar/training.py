"""Exemplars: a bounded sample of patches, clustered by their structure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsipipe.fusion.exemplar.patches import FINE, halve, nearest, structures
from hsipipe.unmixing.clusters import cluster
from hsipipe.unmixing.subspace import principal_axes

# Patches overlap, so they are kept as windows: at most this many, of this side.
WINDOWS, SIDE = 192, 32
# Windows are turned and shifted at random, and cover a small image this many times.
COVER = 8
# Exemplars in a cluster. On CAVE, clusters of a quarter of this size gain nothing.
CLUSTER = 1024
# The dimensions of the subspace in which spectra are kept.
STORED = 24


@dataclass(frozen=True)
class Exemplars:
    basis: np.ndarray  # (component, band)
    windows: np.ndarray  # (window, component, row, column), of scenes scaled to a brightness of 1
    clusters: np.ndarray  # (window, row / 2, column / 2): of the patch there, or -1 if it lacks data
    centres: np.ndarray  # (cluster, pixel of a patch)


def brightness(pixels: np.ndarray) -> float:
    """Return the root mean square, which is the unit of the method's constants."""
    return float(np.sqrt(np.mean(np.square(pixels, dtype=np.float64)))) or 1.0


def mix(matrix: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Apply a matrix to the layers of images (..., layer, y, x), in float32."""
    flat = matrix.astype(np.float32) @ images.reshape(*images.shape[:-2], -1)
    return flat.reshape(*flat.shape[:-1], *images.shape[-2:])


def with_halves(image: np.ndarray, times: int) -> list[np.ndarray]:
    """Return an image and up to `times` reductions by two, while they still fill a window."""
    if not times or min(image.shape[1:]) < 2 * SIDE:
        return [image]
    return [image, *with_halves(halve(image), times - 1)]


def draw_windows(images: Sequence[np.ndarray], most: int, rng: np.random.Generator) -> np.ndarray:
    """Return windows (window, layer, row, column) of images whose last layer is 1 where they hold data."""
    places = [np.argwhere(image[-1] > 0.5) for image in images]
    # By side and not by area, so that the reduced images are drawn often enough.
    fractions = np.sqrt([len(each) for each in places])
    count = min(most, -(-COVER * sum(map(len, places)) // SIDE**2))
    windows = []
    for k in rng.choice(len(images), count, p=fractions / fractions.sum()):
        # A window may pass the edge by a pixel, so that even a small image is met at odd and even offsets.
        sizes = np.array(images[k].shape[1:])
        corner = np.clip(rng.choice(places[k]) - SIDE // 2, 0, np.maximum(sizes - SIDE, 0))
        rows, columns = (
            np.pad(np.arange(size), (1, SIDE), "symmetric")[start : start + SIDE]
            for size, start in zip(sizes, corner + rng.integers(2, size=2), strict=True)
        )
        window = images[k][:, rows[:, None], columns]
        windows.append(np.rot90(window[:, :: rng.choice([-1, 1])], int(rng.integers(4)), (1, 2)))
    return np.array(windows, np.float32)


def cluster_windows(cubes: np.ndarray, valid: np.ndarray, seed: int) -> Exemplars:
    """Return the exemplars of windows (window, band, row, column). `valid` is 1 where they hold data."""
    flat = cubes.reshape(*cubes.shape[:2], -1)
    moments = sum((each @ each.T for each in flat), np.zeros((cubes.shape[1],) * 2))
    basis = principal_axes(moments, STORED).T.astype(np.float32)
    usable = (valid > 0.5).reshape(-1, SIDE // 2, 2, SIDE // 2, 2).all(axis=(2, 4))
    rows = structures(cubes.mean(axis=1))
    centres = _centres(rows[usable.ravel()], seed)
    clusters = np.where(usable, nearest(rows, centres).reshape(usable.shape), -1).astype(np.int16)
    return Exemplars(basis, mix(basis, cubes), clusters, centres)


def _centres(rows: np.ndarray, seed: int) -> np.ndarray:
    if len(rows) < 2 * CLUSTER:
        return np.zeros((1, FINE**2), np.float32)
    centres, _ = cluster(rows, np.ones(len(rows)), len(rows) // CLUSTER, np.random.default_rng(seed))
    return centres.astype(np.float32)
