"""Keeps the pixels of a sample that show the surface: not fill, not saturated, not hot."""

import numpy as np

from hsipipe.unmixing.gathering import Gathered, map_rows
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


def sound_pixels(sample: Gathered, least: int) -> np.ndarray:
    """Return which of the valid pixels are sound, or all of them if fewer than `least` are."""
    pixels, moments = sample.values, sample.moments
    sound = np.concatenate(map_rows(lambda part: pixels[part].any(axis=1), pixels)) & ~_hot(sample)
    # Second, because a hot pixel would hide the level at which the others saturate.
    sound &= ~_saturated(pixels, sound, moments)
    return sound if sound.sum() >= least else np.ones_like(sound)


def _neighbours(sample: Gathered, chosen: np.ndarray) -> np.ndarray:
    """Return the rows (chosen, 8) of the pixels around some valid ones, with -1 for none."""
    # The patches stand side by side, with a gap around each.
    heights, widths = np.array([patch.shape[1:] for patch in sample.patches]).T
    firsts, lefts = np.cumsum([0, *heights * widths]), np.cumsum([1, *widths + 1])
    flat = np.flatnonzero(sample.valid)
    patch = firsts.searchsorted(flat, "right") - 1
    rows, columns = np.divmod(flat - firsts[patch], widths[patch])
    place = (rows + 1) * lefts[-1] + columns + lefts[patch]
    index = np.full((heights.max() + 2) * lefts[-1], -1)
    index[place] = np.arange(len(place))
    steps = [y * lefts[-1] + x for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x]
    return index[place[chosen, None] + steps]


def _saturated(pixels: np.ndarray, sound: np.ndarray, moments: np.ndarray) -> np.ndarray:
    tops = np.max(
        map_rows(lambda part: pixels[part][sound[part]].max(axis=0, initial=-np.inf), pixels), axis=0
    )
    ties = np.sum(map_rows(lambda part: (pixels[part] == tops).sum(axis=0, dtype=np.int32), pixels), axis=0)
    # A band that is at its maximum nearly everywhere is stuck, and says nothing about a pixel.
    clipped = (ties > TIES) & (ties < len(pixels) / 2)
    to_noise = noise_filter(moments)
    if (to_noise * (moments @ to_noise)).sum() < NOISELESS**2 * moments.trace():
        # Pure pixels tie too. Only a ceiling that most bands share is not theirs.
        clipped &= (tops == tops.max()) & ((tops == tops.max()).mean() > 0.5)
    return (pixels[:, clipped] == tops[clipped]).any(axis=1)


def _hot(sample: Gathered) -> np.ndarray:
    pixels, mean, moments = sample.values, sample.mean, sample.moments
    variances, axes = np.linalg.eigh(moments - np.outer(mean, mean))
    whitening = (axes / np.sqrt(variances + WHITENING_FLOOR * moments.diagonal().mean())).astype(np.float32)
    white = np.empty(pixels.shape, np.float32)

    def whiten(part: slice) -> np.ndarray:
        np.matmul(np.subtract(pixels[part], mean, dtype=np.float32), whitening, out=white[part])
        return np.einsum("ib,ib->i", white[part], white[part])

    distance = np.concatenate(map_rows(whiten, pixels))
    odd = np.flatnonzero(distance > ODD * max(len(mean), np.median(distance)))
    neighbours = _neighbours(sample, odd)
    shared = np.einsum("inb,ib->in", white[neighbours], white[odd]) * (neighbours >= 0)
    hot = np.zeros(len(pixels), bool)
    hot[odd] = shared.max(axis=1) < SPILL * distance[odd]
    return hot
