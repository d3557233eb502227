"""Features of the guide's pixels. They play the part of abundances."""

from dataclasses import dataclass

import numpy as np

CENTRES = 32
EDGED = 3  # leading components of the guide whose edges are features
# The constants below were chosen on the benchmark's scenes, all at once.
BRIGHTNESS_WEIGHT = 0.13  # of log brightness beside the unit-length colour
LENGTH = 2.0  # of the kernel on colours, in units of their spread
DARK = 0.02  # fraction of the mean brightness below which a colour is mostly noise
POWER = 0.75  # of the brightness that scales the features: dark surfaces vary less, but not in proportion
WHITENING = 0.35  # from 0 to 1: how far the weak axes of colour are raised to the strong ones
JITTER = 1e-4  # keeps the whitening within the precision of float32
CLUSTERED_PIXELS = 4096
CLUSTERING_STEPS = 6


@dataclass(frozen=True)
class Palette:
    """The scene's typical colours, and the scales that make the features independent of the data's units."""

    mean: np.ndarray  # (guide band)
    standardise: np.ndarray  # (guide band, guide band)
    brightness: float
    metric: np.ndarray  # takes a colour to units of the kernel's length
    centres: np.ndarray  # (centre, guide band + 1), in those units
    whiten: np.ndarray  # (centre, centre): takes likenesses to Nystrom features

    def with_edges(self, guide: np.ndarray) -> np.ndarray:
        """Return a guide (band, y, x), followed by the gradients and Laplacians of its leading components.

        To first order, these are what a local shift or a difference in sharpness adds to an image.
        """
        main = np.pad(np.tensordot(self.standardise[-EDGED:], guide, 1), ((0, 0), (1, 1), (1, 1)), "edge")
        up, down, left, right = main[:, :-2, 1:-1], main[:, 2:, 1:-1], main[:, 1:-1, :-2], main[:, 1:-1, 2:]
        curvature = (up + down + left + right) / 2 - 2 * main[:, 1:-1, 1:-1]
        return np.vstack([guide, down - up, right - left, curvature])

    def features(self, pixels: np.ndarray) -> np.ndarray:
        """Return (feature, pixel) for pixels of `with_edges`: one, bands, edges, likeness to each centre."""
        guide, count = pixels[: len(self.mean)], 1 + len(pixels)
        result = np.empty((count + len(self.centres), guide.shape[1]), np.float32)
        result[0] = 1
        result[1 : 1 + len(guide)] = self.standardise @ (guide - self.mean[:, None])
        result[1 + len(guide) : count] = pixels[len(guide) :]
        colours, brightness = _colours(guide / np.float32(self.brightness))
        np.divide(brightness**POWER, _remoteness(self.centres, self.metric @ colours), out=result[count:])
        return result

    def groups(self, features: np.ndarray) -> list[np.ndarray]:
        """Split features (..., feature) into the groups that share a prior, whitening the last."""
        *plain, likeness = np.split(
            features.astype(np.float64), [1, 1 + len(self.mean), -len(self.centres)], axis=-1
        )
        return [*plain, likeness @ self.whiten]


def fit_palette(pixels: np.ndarray, seed: int) -> Palette:
    """Return the palette of a guide's pixels (band, pixel)."""
    rng = np.random.default_rng(seed)
    pixels = pixels[:, rng.integers(pixels.shape[1], size=CLUSTERED_PIXELS)].astype(np.float64)
    level = float(np.linalg.norm(pixels, axis=0).mean()) or 1.0
    colours, brightness = _colours(pixels / level)
    weights = brightness / brightness.sum()
    metric = _standardise(np.cov(colours, aweights=weights, ddof=0)) / LENGTH
    centres = _cluster(metric @ colours, weights, rng)
    sizes, axes = np.linalg.eigh(1 / _remoteness(centres, centres.T))
    return Palette(
        pixels.mean(axis=1).astype(np.float32),
        (_standardise(np.atleast_2d(np.cov(pixels / level))) / level).astype(np.float32),
        level,
        metric.astype(np.float32),
        centres.astype(np.float32),
        (axes / np.sqrt(np.maximum(sizes, 0) + JITTER)) @ axes.T,
    )


def _standardise(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix that gives a total variance of one, with the axes partly evened out."""
    sizes, axes = np.linalg.eigh(covariance)
    # The floors keep rounding from being raised: in dependent bands, and in a scene of one colour.
    sizes = np.maximum(sizes, 0) + 1e-3 * sizes[-1] + 1e-6
    return (axes * sizes ** (-WHITENING / 2)).T / np.sqrt((sizes ** (1 - WHITENING)).sum())


def _colours(guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    brightness = np.sqrt(np.einsum("bp,bp->p", guide, guide) + DARK**2)
    return np.vstack([guide / brightness, BRIGHTNESS_WEIGHT * np.log(brightness)]), brightness


def _remoteness(centres: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return one plus the squared distance (centre, point). Its reciprocal is the Cauchy kernel.

    It takes one product, about the centres' mean so that little cancels.
    """
    middle = centres.mean(axis=0)
    centres, points = centres - middle, points - middle[:, None]
    left = np.column_stack([-2 * centres, 1 + (centres**2).sum(axis=1), np.ones_like(centres[:, 0])])
    return left @ np.vstack([points, np.ones_like(points[0]), np.einsum("bp,bp->p", points, points)])


def _cluster(points: np.ndarray, weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return weighted k-means++ centres. Importing scikit-learn would take longer than a small fusion."""
    chosen, nearest = [], np.full(len(weights), 1e6)
    for _ in range(CENTRES):
        odds = np.cumsum(weights * (nearest + 1e-12))
        chosen.append(points[:, np.searchsorted(odds, rng.random() * odds[-1])])
        nearest = np.minimum(nearest, ((points - chosen[-1][:, None]) ** 2).sum(axis=0))
    centres = np.array(chosen)
    for _ in range(CLUSTERING_STEPS):
        labels = _remoteness(centres, points).argmin(axis=0)
        mass = np.bincount(labels, weights, CENTRES)
        sums = np.column_stack([np.bincount(labels, weights * row, CENTRES) for row in points])
        centres[mass > 0] = sums[mass > 0] / mass[mass > 0, None]
    return centres
