"""How a scene's spectra drift, learnt once from a sample.

Least squares sees only the part of a drift that no change of abundances can mimic. The other part is the one
that spoils the abundances, so it is predicted from the first: by a prior that drift is smooth in wavelength,
and then by what keeps the sample's abundances from going negative.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from hsipipe.kernels.fcls import solve_pixels
from hsipipe.unmixing.subspace import principal_axes

# Directions of drift kept per endmember, and in all.
AXES_EACH, MOST_AXES = 2, 16
# A direction is drift if its variance is this many times the largest that noise alone would give.
ABOVE_NOISE = 1.5
# One with less than this fraction of the strongest one's variance is not worth its time.
FAINT = 1e-3
# The prior of a relative change is a sum of waves over the spectral range, the shorter the weaker. Most drift
# is a change of brightness or slope, from illumination, view angle or moisture.
WAVES, ROLL_OFF = 32, 1.1
# Beside it, relative to the spectrum's mean square: the same waves added (haze), and any change at all.
ADDED, ROUGH = 0.05, 0.005
# Directions of each endmember's drift on which the sample may correct the prior, and the prior's weight.
CORRECTED, PRIOR_WEIGHT = 3, 0.01
NEWTON_STEPS = 4
# Pixels' worth of evidence that a spectrum has not drifted.
RIDGE = 0.05


@dataclass(frozen=True)
class SpectralDrift:
    """A few axes that hold the spectra and their drift. Everything else is in those axes' terms."""

    axes: np.ndarray  # (axis, band), orthonormal
    unit: float  # of values along the axes: the length of the longest spectrum
    spectra: np.ndarray  # (endmember, axis)
    visible: np.ndarray  # (axis, visible axis), orthonormal: where drift leaves the hull
    hidden: np.ndarray  # (endmember, visible axis, axis): the drift along the hull that goes with it
    sensitivity: np.ndarray  # (endmember,): the change of an abundance per unit of error in a pixel
    noise: float  # standard deviation in one band
    coherent: bool  # whether abundances differ more between patches than within them


def learn_drift(
    patches: np.ndarray, spectra: np.ndarray, centres: np.ndarray, simplex: bool
) -> SpectralDrift:
    """Learn from patches (patch, pixel, band) with NaN for no data. `centres` are the bands' places."""
    unit = float(np.linalg.norm(spectra, axis=1).max()) or 1.0
    spectra, valid = spectra / unit, np.isfinite(patches).all(axis=2)
    origin = spectra.mean(axis=0) * simplex
    pixels = np.divide(patches, np.float32(unit), order="C").reshape(valid.size, -1)
    pixels -= origin.astype(np.float32)
    pixels[~valid.ravel()] = 0
    hull = orth((spectra - origin).T, 1e-7)  # the directions in which abundances move a pixel
    visible, noise = _drift_axes(pixels[valid.ravel()], hull, min(AXES_EACH * len(spectra), MOST_AXES))
    to_abundance = np.linalg.pinv((spectra - origin) @ hull)
    along = (pixels @ np.column_stack([hull, visible]).astype(np.float32)).reshape(*valid.shape, -1)
    inside, outside = np.split(along, [hull.shape[1]], axis=2)
    hidden = np.zeros((len(spectra), visible.shape[1], hull.shape[1]))
    if hidden.size:
        prior = _smooth_prediction(spectra, centres, hull, visible)
        hidden = _corrected(prior, inside, outside, valid, (spectra - origin) @ hull, simplex)
    axes = orth(np.column_stack([spectra.T, visible]), 1e-7)
    sensitivity, full = np.linalg.norm(to_abundance, axis=0), inside[valid.all(axis=1)] @ to_abundance
    coherent = bool(full.size and full.mean(axis=1).var(axis=0).sum() > full.var(axis=1).mean(axis=0).sum())
    return SpectralDrift(
        axes.T, unit, spectra @ axes, axes.T @ visible, hidden @ hull.T @ axes, sensitivity, noise, coherent
    )


def _drift_axes(pixels: np.ndarray, hull: np.ndarray, most: int) -> tuple[np.ndarray, float]:
    """Return the axes (band, axis) along which pixels leave the hull by more than noise, and the noise."""
    bands, free = len(hull), len(hull) - hull.shape[1]
    if free < 1 or len(pixels) <= bands:
        return np.empty((bands, 0)), 0.0
    rest = pixels @ hull.astype(np.float32) @ -hull.T.astype(np.float32)
    rest += pixels
    # No pixel counts for more than a quarter of a spectrum's length, so that hot ones set no axis.
    rest /= np.maximum(np.sqrt(np.vecdot(rest, rest))[:, None] * 4, 1)
    moments = (rest.T @ rest / len(rest)).astype(np.float64)
    for _ in range(2):  # on either side, what rounding left along the hull
        moments = (moments - hull @ (hull.T @ moments)).T
    axes = principal_axes(moments, free)
    variances = (axes * (moments @ axes)).sum(axis=0)
    noise = max(float(np.median(variances)), 0.0)
    # The edge of the Marchenko-Pastur law, above the rounding of float32.
    floor = ABOVE_NOISE * noise * (1 + np.sqrt(bands / len(pixels))) ** 2 + FAINT * variances[0] + 1e-12
    return axes[:, : min(most, int((variances > floor).sum()))], noise**0.5


def _smooth_prediction(
    spectra: np.ndarray, centres: np.ndarray, hull: np.ndarray, visible: np.ndarray
) -> np.ndarray:
    """Return the drift along the hull that the prior expects, as (endmember, visible axis, hull axis)."""
    phases = np.outer((centres - centres.min()) / (np.ptp(centres) or 1), np.pi / 2 * np.arange(1, WAVES + 1))
    sizes = np.arange(1, WAVES + 1) ** -ROLL_OFF
    waves = np.column_stack([np.ones(len(centres)), sizes * np.cos(phases), sizes * np.sin(phases)])
    predictions = []
    for spectrum in spectra:
        size = np.sqrt(np.mean(spectrum**2)) + 1e-9
        # The prior's covariance is terms @ terms.T + ROUGH, and Woodbury's identity inverts it.
        terms = np.column_stack([spectrum[:, None] / size * waves, ADDED**0.5 * waves])
        weighted = hull - terms @ np.linalg.solve(
            terms.T @ terms + ROUGH * np.eye(terms.shape[1]), terms.T @ hull
        )
        predictions.append(-np.linalg.solve(weighted.T @ hull, weighted.T @ visible).T)
    return np.array(predictions)


def _corrected(
    prior: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    valid: np.ndarray,
    corners: np.ndarray,
    simplex: bool,
) -> np.ndarray:
    """Correct the prediction (endmember, visible axis, hull axis), so that pixels fall inside the hull.

    `inside` and `outside` are patches (patch, pixel, axis) along the hull and along the visible axes.
    Negative abundances alone count, so mixed pixels do not pull the spectra inwards.
    """
    count, points = len(corners), inside.reshape(-1, inside.shape[2]).astype(np.float64)
    found, _ = solve_pixels(corners @ corners.T, corners @ points.T, np.zeros(len(points)), simplex)
    fractions = found.T.reshape(*valid.shape, count) * valid[..., None]
    changes = np.linalg.solve(fractions.mT @ fractions + RIDGE * np.eye(count), fractions.mT @ outside)
    # Each endmember's part in each pixel's visible drift.
    drifts = np.einsum("nik,nkv->kniv", fractions, changes, order="C").reshape(count, len(points), -1)
    leading = np.linalg.eigh(drifts.mT @ drifts)[1][..., -CORRECTED:]
    features = np.concatenate(drifts @ leading, axis=1)
    free = (points - (drifts @ prior).sum(axis=0)) @ np.linalg.pinv(corners) + simplex / count
    slopes = np.array([_hinge_slopes(features, each, count) for each in free.T]).T
    return prior + leading @ (slopes @ corners).reshape(count, leading.shape[2], -1)


def _hinge_slopes(features: np.ndarray, abundance: np.ndarray, count: int) -> np.ndarray:
    """Minimise the squares of the negative part of ``abundance - features @ slopes``, with a ridge."""
    ridge = (PRIOR_WEIGHT * np.vdot(features, features) / count + 1e-12) * np.eye(features.shape[1])
    slopes = np.zeros(features.shape[1])
    for _ in range(NEWTON_STEPS):
        negative = abundance < features @ slopes
        rows = features.compress(negative, axis=0)
        slopes = np.linalg.solve(rows.T @ rows + ridge, rows.T @ abundance[negative])
    return slopes
