"""Keeps the pixels of a sample that show the surface: not fill, not saturated, not hot."""

import numpy as np

from hsipipe.engine.sampling import Sample
from hsipipe.unmixing.subspace import noise_filter

# More pixels than this at exactly a band's maximum do not happen by chance in noisy data.
TIES = 4
# Noise below this fraction of the signal is rounding: the scene is made up, and its pure pixels do tie.
NOISELESS = 1e-4
# A pixel is odd when its squared Mahalanobis distance is this many times the mean, which is the band count.
ODD = 3
# A material spills into the pixels around it. A fault of the detector leaves less than this fraction in any
# of them.
SPILL = 0.2
# Relative to the mean band power: directions that are weaker are not whitened.
WHITENING_FLOOR = 1e-7


def measured_pixels(sample: Sample, least: int) -> np.ndarray:
    """Return the sound pixels as (pixel, band), or all valid ones if fewer than `least` are sound."""
    pixels, neighbours = _with_neighbours(sample)
    moments = pixels.T @ pixels / len(pixels)
    sound = pixels.any(axis=1) & ~_hot(pixels, moments, neighbours)
    # Second, because a hot pixel would hide the level at which the others saturate.
    sound &= ~_saturated(pixels, sound, moments)
    return pixels[sound] if sound.sum() >= least else pixels


def _with_neighbours(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Return the valid pixels, and the rows (pixel, 8) of those around each, with -1 for none."""
    # The patches stand side by side, with a gap around each.
    lefts = np.cumsum([1] + [patch.shape[2] + 1 for patch in sample.patches])
    valid = np.zeros((max(patch.shape[1] for patch in sample.patches) + 2, lefts[-1]), bool)
    places = []
    for left, patch in zip(lefts, sample.patches, strict=False):
        rows, columns = np.nonzero(np.isfinite(patch).all(axis=0))
        places.append((rows + 1) * valid.shape[1] + columns + left)
    place, index = np.concatenate(places), np.full(valid.size, -1)
    index[place] = np.arange(len(place))
    steps = [y * valid.shape[1] + x for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
    return sample.pixels().astype(np.float64), index[place[:, None] + steps]


def _saturated(pixels: np.ndarray, sound: np.ndarray, moments: np.ndarray) -> np.ndarray:
    tops = pixels.max(axis=0, where=sound[:, None], initial=-np.inf)
    at_top = pixels == tops
    ties = at_top.sum(axis=0)
    # A band that is at its maximum nearly everywhere is stuck, and says nothing about a pixel.
    clipped = (ties > TIES) & (ties < len(pixels) / 2)
    to_noise = noise_filter(moments)
    if (to_noise * (moments @ to_noise)).sum() < NOISELESS**2 * moments.trace():
        # Pure pixels tie too. Only a ceiling that most bands share is not theirs.
        clipped &= (tops == tops.max()) & ((tops == tops.max()).mean() > 0.5)
    return at_top[:, clipped].any(axis=1)


def _hot(pixels: np.ndarray, moments: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    mean = pixels.mean(axis=0)
    variances, axes = np.linalg.eigh(moments - np.outer(mean, mean))
    whitening = (axes / np.sqrt(variances + WHITENING_FLOOR * moments.diagonal().mean())).astype(np.float32)
    white = np.subtract(pixels, mean, dtype=np.float32) @ whitening
    distance = np.einsum("ib,ib->i", white, white)
    odd = np.flatnonzero(distance > ODD * max(len(mean), np.median(distance)))
    shared = np.einsum("inb,ib->in", white[neighbours[odd]], white[odd]) * (neighbours[odd] >= 0)
    hot = np.zeros(len(pixels), bool)
    hot[odd] = shared.max(axis=1) < SPILL * distance[odd]
    return hot
