"""Spectra that are far brighter or darker than the rest of their library."""

import re
from collections.abc import Sequence

import numpy as np

from hsipipe.core.errors import InputError, first_few, warn
from hsipipe.spectral.matching import BRIGHTEST, ONE_UNIT, STORED_SCALES, WHITE, spectral_angles, top_level

# A spectrum below this share of the library's brightest is shade. A flat or so named one may be brighter.
SHADE, LIKELY_SHADE = 0.004, 0.04
# One spectrum's brightness tells its scale less sharply than a whole library's does.
NEAR = 3.0
# Between percent and 10000, where neither is within 0..1, only a gap this wide suggests two scales.
GAP = 15.0
# A spectrum within this angle of a pixel, in radians, is taken to be in the scene.
SEEN = 0.1


def shades(spectra: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return the mask of the spectra (endmember, band) that stand for no light, and not for a material."""
    tops = np.abs(spectra).max(axis=1)
    return tops < tops.max() * np.where(_like_shade(spectra, names), LIKELY_SHADE, SHADE)


def _like_shade(spectra: np.ndarray, names: Sequence[str]) -> np.ndarray:
    named = [bool(re.fullmatch(r"(photometric )?shad(e|ow)[\W\d_]*", name.lower())) for name in names]
    return np.array(named) | (np.ptp(spectra, axis=1) <= 1e-6 * np.abs(spectra).max(axis=1))


def common_scale(spectra: np.ndarray, names: Sequence[str], pixels: np.ndarray, name: str) -> np.ndarray:
    """Return the factors that put spectra (endmember, band) on one scale, judged by pixels (pixel, band)."""
    tops, factors = np.quantile(np.abs(spectra), 0.98, axis=1), np.ones(len(spectra))
    lit = (tops > SHADE * min(1, tops.max())) & ~(_like_shade(spectra, names) & shades(spectra, names))
    high = lit & (tops > _divide(np.sort(tops[lit])))
    low, pixels = lit & ~high, pixels[np.isfinite(pixels).all(axis=1) & pixels.any(axis=1)].astype(np.float64)
    if not (high.any() and low.any() and len(pixels)):
        return factors
    angles = np.nan_to_num(spectral_angles(spectra, pixels), nan=np.inf)
    # How much brighter each spectrum is than the pixel most like it.
    excess = np.linalg.norm(spectra, axis=1) / np.linalg.norm(pixels[angles.argmin(axis=1)], axis=1)
    if low.sum() > high.sum() and tops[low].max() <= BRIGHTEST and tops[low].max() > LIKELY_SHADE:
        impossible = top_level(pixels) <= BRIGHTEST
        for k in np.flatnonzero(high).tolist():
            apart = excess[k] / np.median(excess[low])
            if scale := _stored_scale(apart, tops[k]):
                factors[k] = 1 / scale
            elif apart > ONE_UNIT or (impossible and tops[k] > 2 * BRIGHTEST):
                raise InputError(
                    f"{name}: '{names[k]}' reaches {tops[k]:.3g} and most spectra at most "
                    f"{tops[low].max():.3g}, so it is on another scale, but not clearly in percent or times "
                    "1000 or 10000. Put all spectra on one scale, or leave it out."
                )
        for scale in np.unique(1 / factors[factors != 1]):
            warn(
                f"{name}: on another scale than the other spectra, and so divided by {scale:g}: "
                f"{_listed(names, np.isclose(factors * scale, 1))}."
            )
        return factors
    # A dark material is no mistake, so the scene must show the faint spectra's shapes, and brighter.
    for k in np.flatnonzero(low).tolist():
        scale = _stored_scale(np.median(excess[high]) / excess[k], 0)
        if scale and angles[k].min() < SEEN and tops[k] * scale < NEAR * tops.max():
            factors[k] = scale
            warn(f"{name}: '{names[k]}' is on another scale than the rest, so it is multiplied by {scale:g}.")
    if (doubtful := low & (factors == 1) & (np.median(excess[high]) > GAP * excess)).any():
        warn(
            f"{name}: far darker than the other spectra and than any pixel of like shape, and used as given: "
            f"{_listed(names, doubtful)}. Check that all spectra are on one scale."
        )
    return factors


def _divide(tops: np.ndarray) -> float:
    """Return the level that would part two scales among sorted levels."""
    if len(tops) < 2 or tops[0] <= BRIGHTEST:
        return BRIGHTEST
    gaps = tops[1:] / tops[:-1]
    return float(tops[gaps.argmax()]) if gaps.max() >= GAP else np.inf


def _stored_scale(apart: float, top: float) -> float | None:
    return next((s for s in STORED_SCALES if 1 / NEAR <= apart / s <= NEAR and top <= WHITE * s), None)


def _listed(names: Sequence[str], chosen: np.ndarray) -> str:
    return first_few([f"'{names[k]}'" for k in np.flatnonzero(chosen).tolist()], 10)
