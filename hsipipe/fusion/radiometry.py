"""How a guide's values relate to a cube's. Both come as tables (pixel, band) on the cube's grid."""

import numpy as np

# A gain or an offset must divide the squared error by exp(MARGIN + EVIDENCE / pixels), which chance does not.
MARGIN = 0.1
EVIDENCE = 16
# A fraction of the mean square that is rounding.
FLOOR = 1e-10
# Weights of a penalty, relative to the strongest direction of the data.
PENALTIES = np.logspace(-12, 0, 25)
# Smoothness may cost this factor in squared error, and doing without negative weights or an offset this one.
# Noise in the cube alone lets either of those gain a little.
SMOOTH_COST = 1.05
PLAIN_COST = 1.5
# With fewer pixels than this, a response is always non-negative and has no offset.
LEAST_TO_CHOOSE = 36
# An estimated response whose sum is within this factor of one means that both images have the same units.
SAME_UNITS = 1.25
MOST_DOUBT = 3


def fit_levels(seen: np.ndarray, guide: np.ndarray) -> tuple[float, float]:
    """Return the gain and offset that take one band of the guide to what its response sees of the cube."""
    models = [(1.0, 0.0)]
    if guide @ seen > 0:
        models.append((guide @ seen / (guide @ guide), 0.0))
    centred = guide - guide.mean()
    if centred @ centred > FLOOR * (guide @ guide) and len(guide) > 2:
        gain = centred @ seen / (centred @ centred)
        # A band that its response does not describe keeps its detail.
        gain = gain if gain > 0 else seen.std() / guide.std() or 1.0
        models.append((gain, seen.mean() - gain * guide.mean()))
    floor = FLOOR * np.mean(seen**2)
    errors = np.array([np.mean((guide * gain + offset - seen) ** 2) + floor for gain, offset in models])
    gain, offset = models[np.argmin(errors * _charge(len(guide)) ** np.arange(len(models)))]
    return float(gain), float(offset)


def fit_response(
    spectra: np.ndarray, guide: np.ndarray, wavelengths: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the response (guide band, band), gain and offset."""
    roughness = _roughness(spectra.shape[1], wavelengths)
    fits = [_smooth_fit(spectra, guide, roughness, centre) for centre in (False, True)]
    # The fewer pixels there are to a band, the less a fit's error and a response's sum can be trusted.
    doubt = 1 + min(spectra.shape[1] / len(spectra), MOST_DOUBT)
    charges = np.outer([1, PLAIN_COST * doubt], [1, PLAIN_COST * _charge(len(guide))]).ravel()
    rows, gains, offsets = [], [], []
    for band, values in enumerate(guide.T):
        # From the plainest: non-negative, then with an offset, then of any sign, then both.
        models = [(fit[band][kind], centre) for kind in (0, 1) for centre, fit in enumerate(fits)]
        errors = np.array([error for (_, error), _ in models]) + 100 * FLOOR * np.mean(values**2)
        (row, _), centre = models[np.argmin(errors * charges) if len(guide) >= LEAST_TO_CHOOSE else 0]
        total = models[0][0][0].sum() if row.min() < 0 else row.sum()
        gain = 1 / total if total > 0 and max(total, 1 / total) > SAME_UNITS * doubt else 1.0
        rows.append(row * gain)
        gains.append(gain)
        offsets.append(gain * np.mean(spectra @ row - values) if centre else 0.0)
    return np.array(rows), np.array(gains), np.array(offsets)


def fit_slopes(spectra: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Return the ridge regression (band, guide band) of the centred cube on the centred guide."""
    centred, target = guide - guide.mean(axis=0), spectra - spectra.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0)
    varies = lengths**2 > FLOOR * np.square(guide).sum(axis=0)
    scale = np.divide(1, lengths, out=np.zeros_like(lengths), where=varies)
    left, sizes, right = np.linalg.svd(centred * scale, full_matrices=False)
    along = left.T @ target
    # The least of these still keeps a repeated band from amplifying rounding.
    penalties = PENALTIES[8:]
    errors, _ = _validate(
        sizes**2, np.square(along).sum(axis=1), np.sum(target**2), penalties, len(guide) - 1
    )
    return (along.T * (sizes / (sizes**2 + penalties[np.argmin(errors)]))) @ right * scale


def explained(seen: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Return each band's R squared, or 1 where the guide is constant and there is nothing to explain."""
    variance = guide.var(axis=0)
    varies = variance > FLOOR * np.mean(guide**2, axis=0)
    error = np.mean((seen - guide) ** 2, axis=0)
    return np.maximum(1 - np.divide(error, variance, out=np.zeros_like(error), where=varies), 0)


def _charge(count: int) -> float:
    return float(np.exp(MARGIN + EVIDENCE / count))


def _roughness(count: int, wavelengths: np.ndarray | None) -> np.ndarray:
    """Return the upper Cholesky factor of a penalty on steps between bands, which is weak across a gap."""
    places = np.arange(count) if wavelengths is None else np.asarray(wavelengths)
    order = np.argsort(places, kind="stable")
    gaps = np.diff(places[order]).astype(float)
    usual = np.median(gaps) if gaps.any() else 0
    steps = np.diff(np.eye(count)[order], axis=0) / (np.maximum(gaps / usual, 1)[:, None] if usual else 1)
    return np.linalg.cholesky(steps.T @ steps + 1e-2 * np.eye(count)).T


def _smooth_fit(
    spectra: np.ndarray, guide: np.ndarray, roughness: np.ndarray, centre: bool
) -> list[list[tuple[np.ndarray, float]]]:
    """Return for each guide band a non-negative and a free response, each with its expected squared error."""
    from scipy.optimize import nnls

    if centre:
        spectra, guide = spectra - spectra.mean(axis=0), guide - guide.mean(axis=0)
    count, inverse = len(guide) - centre, np.linalg.inv(roughness)
    # In these axes the penalty is a ridge, so one decomposition serves every weight.
    powers, axes = np.linalg.eigh(inverse.T @ (spectra.T @ spectra) @ inverse)
    strongest = powers[-1] if powers[-1] > 0 else 1.0
    powers = np.maximum(powers, 1e-15 * strongest)
    fits = []
    for values, cross in zip(guide.T, guide.T @ spectra @ inverse @ axes, strict=True):
        errors, spare = _validate(powers, cross**2 / powers, values @ values, PENALTIES * strongest, count)
        pick = np.flatnonzero(errors <= SMOOTH_COST * errors.min())[-1]
        damped = powers + PENALTIES[pick] * strongest
        free = inverse @ axes @ (cross / damped)
        root = np.sqrt(damped / strongest)
        design, target = root[:, None] * axes.T @ roughness, cross / strongest / root
        positive = nnls(design, target, maxiter=50 * len(root))[0]
        # A band held at zero spends no freedom.
        spares = max(spare[pick], count - np.count_nonzero(positive)), spare[pick]
        fits.append(
            [
                (row, np.sum((spectra @ row - values) ** 2) * count / left**2 if left > 0 else np.inf)
                for row, left in zip((positive, free), spares, strict=True)
            ]
        )
    return fits


def _validate(
    powers: np.ndarray, energies: np.ndarray, total: float, penalties: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a ridge's generalised cross-validation error and spare degrees of freedom at each penalty."""
    kept = powers / (powers + penalties[:, None])
    residual = np.maximum(total - (kept * (2 - kept)) @ energies, FLOOR * total)
    spare = count - kept.sum(axis=1)
    # A fit through every point has no error to judge it by.
    return np.where(spare > 0.5, residual * count / np.maximum(spare, 0.5) ** 2, np.inf), spare
