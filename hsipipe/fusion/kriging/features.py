"""Features of the guide's pixels. They play the part of abundances."""

from dataclasses import dataclass

import numpy as np

from hsipipe.kernels.kriging import describe
from hsipipe.kernels.vectors import SIZE, whole_vectors
from hsipipe.unmixing.clusters import cluster

CENTRES = 2 * SIZE  # as `describe` takes them
EDGED = 3  # leading components of the guide whose edges are features
EDGE_GROUP = 2  # the place of those features among the groups
# The constants below were chosen on the benchmark's scenes, all at once.
BRIGHTNESS_WEIGHT = 0.13  # of log brightness beside the unit-length colour
LENGTH = 2.0  # of the kernel on colours, in units of their spread
DARK = 0.02  # fraction of the mean brightness below which a colour is mostly noise
POWER = 0.75  # of the brightness that scales the features: dark surfaces vary less, but not in proportion
WHITENING = 0.35  # from 0 to 1: how far the weak axes of colour are raised to the strong ones
JITTER = 1e-4  # keeps the whitening within the precision of float32
CLUSTERED_PIXELS = 4096


@dataclass(frozen=True)
class Palette:
    """The scene's typical colours, and the scales that make the features independent of the data's units."""

    mean: np.ndarray  # (guide band)
    standardise: np.ndarray  # (guide band, guide band)
    brightness: float
    metric: np.ndarray  # takes a colour to units of the kernel's length
    centres: np.ndarray  # (centre, guide band + 1), in those units
    whiten: (
        np.ndarray
    )  # (feature, feature), symmetric: takes likenesses to Nystrom features, and keeps the rest

    @property
    def bounds(self) -> np.ndarray:
        """Where the groups of features that share a prior start and end."""
        return _bounds(len(self.mean))

    def features(self, guide: np.ndarray) -> np.ndarray:
        """Return (y, x, feature) of a guide (band, y, x): one, bands, edges, and likeness to each centre.

        The edges are the gradients and Laplacians of the leading components. To first order, these are what
        a local shift or a difference in sharpness adds to an image.
        """
        shape, pixels = guide.shape[1:], guide.reshape(len(guide), -1)
        bands = (self.standardise @ (pixels - self.mean[:, None])).reshape(guide.shape)
        colours, brightness = _colours(pixels / np.float32(self.brightness))
        colours, scale = (self.metric @ colours).reshape(-1, *shape), (brightness**POWER).reshape(shape)
        result = np.empty((*shape, len(self.whiten)), np.float32)
        describe(result, bands, min(EDGED, len(guide)), colours, scale, self.centres.T.copy())
        return result


def fit_palette(pixels: np.ndarray, seed: int) -> Palette:
    """Return the palette of a guide's pixels (band, pixel)."""
    rng = np.random.default_rng(seed)
    pixels = pixels[:, rng.integers(pixels.shape[1], size=CLUSTERED_PIXELS)].astype(np.float64)
    level = float(np.linalg.norm(pixels, axis=0).mean()) or 1.0
    colours, brightness = _colours(pixels / level)
    weights = brightness / brightness.sum()
    metric = _standardise(np.cov(colours, aweights=weights, ddof=0)) / LENGTH
    # A guide of few colours repeats some.
    centres = np.resize(cluster((metric @ colours).T, weights, CENTRES, rng)[0], (CENTRES, len(metric)))
    sizes, axes = np.linalg.eigh(
        1 / (1 + ((centres[:, None] - centres) ** 2).sum(axis=2))
    )  # the Cauchy kernel
    *_, start, stop = _bounds(len(pixels))
    whiten = np.eye(whole_vectors(stop), dtype=np.float32)
    whiten[start:stop, start:stop] = (axes / np.sqrt(np.maximum(sizes, 0) + JITTER)) @ axes.T
    return Palette(
        pixels.mean(axis=1).astype(np.float32),
        (_standardise(np.atleast_2d(np.cov(pixels / level))) / level).astype(np.float32),
        level,
        metric.astype(np.float32),
        centres.astype(np.float32),
        whiten,
    )


def _bounds(bands: int) -> np.ndarray:
    return np.cumsum([0, 1, bands, 3 * min(EDGED, bands), CENTRES])


def _standardise(covariance: np.ndarray) -> np.ndarray:
    """Return the matrix that gives a total variance of one, with the axes partly evened out."""
    sizes, axes = np.linalg.eigh(covariance)
    # The floors keep rounding from being raised: in dependent bands, and in a scene of one colour.
    sizes = np.maximum(sizes, 0) + 1e-3 * sizes[-1] + 1e-6
    return (axes * sizes ** (-WHITENING / 2)).T / np.sqrt((sizes ** (1 - WHITENING)).sum())


def _colours(guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    brightness = np.sqrt(np.einsum("bp,bp->p", guide, guide) + DARK**2)
    return np.vstack([guide / brightness, BRIGHTNESS_WEIGHT * np.log(brightness)]), brightness
