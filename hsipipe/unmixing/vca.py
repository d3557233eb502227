"""Vertex component analysis (Nascimento and Bioucas-Dias, 2005)."""

import numpy as np

from hsipipe.engine.sampling import Sample
from hsipipe.unmixing.subspace import principal_axes, without_fill

# The fraction of the pixels' power in their mean, below which they lie around the origin and have no
# brightness. Components have none; spectra, being positive, have far more.
CENTRED = 0.01


def find(sample: Sample, count: int, rng: np.random.Generator) -> np.ndarray:
    """Extreme pixels, by vertex component analysis (Nascimento and Bioucas-Dias, 2005)."""
    return vca(without_fill(sample.pixels()), count, rng)


def vca(pixels: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the pixels (endmember, band) at the corners of the data, projected on its subspace."""
    mean = pixels.mean(axis=0)
    if count == 1:
        return mean[None]
    moments = pixels.T @ pixels / len(pixels)
    covariance = moments - np.outer(mean, mean)
    centred = mean @ mean < CENTRED * moments.trace()
    if not centred and has_high_snr(moments, covariance, count):
        # Scaling each pixel onto a hyperplane removes brightness, but amplifies the noise of dark pixels.
        axes, origin = principal_axes(moments, count), np.zeros_like(mean)
        reduced = pixels @ axes
        brightness = (reduced @ reduced.mean(axis=0))[:, None]
        points = np.divide(reduced, brightness, out=np.zeros_like(reduced), where=brightness > 0)
    else:
        axes, origin = principal_axes(covariance, count - 1), mean
        reduced = pixels @ axes - mean @ axes
        points = np.column_stack([reduced, np.full(len(pixels), np.linalg.norm(reduced, axis=1).max())])

    corners = np.zeros((count, count))
    corners[-1, 0] = 1
    chosen = []
    for k in range(count):
        direction = rng.standard_normal(count)
        direction -= corners @ np.linalg.pinv(corners) @ direction
        chosen.append(np.abs(points @ direction).argmax())
        corners[:, k] = points[chosen[-1]]
    return reduced[chosen] @ axes.T + origin


def has_high_snr(moments: np.ndarray, covariance: np.ndarray, count: int) -> bool:
    """Compare the paper's estimate of the SNR with its threshold of 15 + 10 log10(count) dB."""
    total = moments.trace()
    noise = np.linalg.eigvalsh(covariance)[:-count].sum()
    signal = total - noise - total * count / len(moments)
    return bool(signal > noise * 10**1.5 * count)
