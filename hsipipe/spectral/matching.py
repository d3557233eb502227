"""Puts endmembers on a cube's bands and scale, or says why they do not belong to it."""

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_names, good_bands, wavelengths
from hsipipe.core.errors import InputError, warn
from hsipipe.spectral.resampling import Bands, resample

# With less than this share of the good bands, a result would describe another spectrum than the user's.
LEAST_COVERAGE = 0.5
# The factors by which files store reflectance: percent, per mille and the usual 16-bit integers.
STORED_SCALES = (100.0, 1000.0, 10_000.0)
# Reflectance from 0 to 1 stays below this, snow and glint included.
BRIGHTEST = 2.0
# A stored scale is ruled out if it leaves the brightest values above this.
WHITE = 1.2
# A ratio of brightness names a stored scale when it is within this factor of it. Below 2, so that a scale
# halfway between two, such as 5000, is refused.
NEAR = 1.8
# The ratios that light and normalising explain: where both sides are within 0..1 (deep water against spectra
# with a peak of 1), where neither is, and where only one is.
BOTH_UNIT, NEITHER_UNIT, ONE_UNIT = 500.0, 30.0, 8.0
COMPARED_PIXELS = 1024
# A library loses its least complete spectra rather than fall below this share of its bands. That is about
# what a field spectrum keeps without the water absorption bands.
KEPT_BANDS = 0.8


def on_bands(spectra: xr.DataArray, cube: xr.DataArray, name: str = "endmembers") -> np.ndarray:
    """Return the spectra as (endmember, cube's band), with NaN in the bands that they lack.

    `name` is the argument that messages blame.
    """
    values = resampled(spectra, cube, name)
    for each, spectrum in zip(endmember_names(spectra), values, strict=True):
        if not np.isfinite(spectrum).any():
            raise InputError(f"{name}: '{each}' has no value in any good band. Leave it out.")
    return values


def resampled(spectra: xr.DataArray, cube: xr.DataArray, name: str) -> np.ndarray:
    """Return what `on_bands` does, but allow spectra without any value, which large libraries have."""
    theirs, ours = Bands.of(spectra), Bands.of(cube)
    values = np.where(good_bands(spectra) & np.isfinite(spectra.values), spectra.values, np.nan)
    if theirs is None or ours is None:
        _check_counts(spectra, cube, name)
    elif not theirs.same_as(ours):
        values = resample(values, theirs, ours)
        _check_coverage(np.isfinite(values), theirs, ours, good_bands(cube), name)
    return values


def _check_counts(spectra: xr.DataArray, cube: xr.DataArray, name: str) -> None:
    if spectra.sizes["band"] != cube.sizes["band"]:
        lacking = "the cube has" if wavelengths(cube) is None else "the spectra have"
        raise InputError(
            f"{name}: the spectra have {spectra.sizes['band']} bands and the cube has {cube.sizes['band']}, "
            f"and {lacking} no wavelengths to resample by. Give both wavelengths (a cube's with the "
            "option wavelengths or --wavelengths), or use spectra on the cube's bands."
        )


def _check_coverage(known: np.ndarray, theirs: Bands, ours: Bands, good: np.ndarray, name: str) -> None:
    covered, count = (known.any(axis=0) & good).sum(), good.sum()
    if covered < LEAST_COVERAGE * count:
        raise InputError(
            f"{name}: the spectra's wavelengths ({_span(theirs.centres)}) cover only {covered} of the cube's "
            f"{count} good bands ({_span(ours.centres[good])}). Check the units of both, use a library that "
            "covers the cube, or select the cube's bands within the library's range."
        )
    if covered < count:
        warn(
            f"{name}: the spectra ({_span(theirs.centres)}) cover {covered} of the cube's {count} good "
            "bands. The others lie outside their range or in a gap, and are not used."
        )


def _span(centres: np.ndarray) -> str:
    return f"{centres.min():.5g} to {centres.max():.5g} nm"


def spectral_angles(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the angle in radians between each row of one array and each of another.

    A pair is compared in the bands that both have. The angle is NaN where either is zero in all of those.
    """
    norms = _shared_norms(first, second) * _shared_norms(second, first).T
    dots = np.nan_to_num(first) @ np.nan_to_num(second).T
    return np.arccos(np.clip(np.divide(dots, norms, out=np.full(dots.shape, np.nan), where=norms > 0), -1, 1))


def _shared_norms(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sqrt(np.nan_to_num(first) ** 2 @ np.isfinite(second).T)


def scale_factor(
    values: np.ndarray, pixels: np.ndarray, name: str = "endmembers", near: float = NEAR
) -> float:
    """Return what spectra (endmember, band) must be multiplied by to be on the scale of pixels (pixel, band).

    It is 1 unless one side is clearly stored as 100, 1000 or 10000 times the other, to within `near`.
    """
    values = np.asarray(values, np.float64)
    pixels = np.asarray(pixels[:: max(1, len(pixels) // COMPARED_PIXELS)], np.float64)
    ratio = brightness_ratio(values, pixels)
    if ratio is None:
        return 1.0
    tops, apart = (top_level(values), top_level(pixels)), max(ratio, 1 / ratio)
    units = sum(top <= BRIGHTEST for top in tops)
    levels = f"the spectra reach about {tops[0]:.3g} and the cube's pixels about {tops[1]:.3g}"
    if apart <= (NEITHER_UNIT, ONE_UNIT, BOTH_UNIT)[units]:
        if units == 0 and apart > 10 / NEAR:
            warn(f"{name}: {levels}. They are taken to be on one scale: check that they are.")
        return 1.0
    for scale in STORED_SCALES:
        # Percent against 10000 is the one pair in which neither side is within 0..1.
        possible = max(tops) <= WHITE * scale * (1 if units else 100) and (units == 1 or scale == 100)
        if possible and 1 / near <= apart / scale <= near:
            factor = scale if ratio > 1 else 1 / scale
            warn(f"{name}: {levels}, so the spectra are multiplied by {factor:g} to match.")
            return factor
    raise InputError(
        f"{name}: they are on another scale than the cube: {levels}. Pixels are {ratio:.3g} times as "
        "bright as the spectra most like them, which is not clearly a factor of 100, 1000 or 10000. Check "
        "that both are reflectance, and state the cube's scale (the option scale or --scale, or "
        "'reflectance scale factor' in an ENVI header) or multiply the spectra by it."
    )


def brightness_ratio(values: np.ndarray, pixels: np.ndarray) -> float | None:
    """Return how much brighter the median pixel is than the spectrum most like it in shape.

    Comparing like with like keeps a scene of water from looking like one on another scale.
    """
    angles = np.nan_to_num(spectral_angles(pixels, values), nan=np.inf)
    rows = np.flatnonzero(np.isfinite(angles).any(axis=1))
    if not len(rows):
        return None
    best = angles[rows].argmin(axis=1)
    ratios = _shared_norms(pixels, values)[rows, best] / _shared_norms(values, pixels)[best, rows]
    return float(np.median(ratios))


def top_level(values: np.ndarray) -> float:
    """Return the level of the brightest values, short of a few hot ones."""
    return float(np.nanquantile(np.abs(values), 0.98))


def same_scale(first: float, second: float) -> bool:
    """Say whether light alone can explain two scenes' levels."""
    units = (first <= BRIGHTEST) + (second <= BRIGHTEST)
    return max(first, second) <= (NEITHER_UNIT, ONE_UNIT, BOTH_UNIT)[units] * min(first, second)


def close_gaps(
    known: np.ndarray, bands: np.ndarray, names: list[str], library: bool, name: str = "endmembers"
) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of spectra and of `bands` where `known` (spectrum, band) has no gap. Log the loss."""
    covered = bands & known.any(axis=0)
    counts = known[:, covered].sum(axis=1)
    order, kept = np.argsort(-counts, kind="stable"), np.ones(len(known), bool)
    if library:
        shared = np.logical_and.accumulate(known[order][:, covered]).sum(axis=1)
        kept[order] = shared >= KEPT_BANDS * shared[0]
    used = covered & known[kept].all(axis=0)

    def worst(among: np.ndarray) -> str:
        gappy = [k for k in order[::-1] if among[k] and counts[k] < bands.sum()]
        return ", ".join(f"'{names[k]}' lacks {bands.sum() - counts[k]}" for k in gappy[:3])

    if not used.any():
        raise InputError(
            f"{name}: none of the cube's {bands.sum()} usable bands has a value in every spectrum: "
            f"{worst(kept)}. Leave out the spectra with gaps."
        )
    if not kept.all():
        warn(
            f"{name}: {(~kept).sum()} of the {len(kept)} spectra are left out, as they lack too many "
            f"of the cube's {bands.sum()} usable bands: {worst(~kept)}. To use them, keep only their bands."
        )
    if used.sum() < covered.sum():
        warn(
            f"{name}: only {used.sum()} of the cube's {bands.sum()} usable bands are used, because some "
            f"spectra have gaps: {worst(kept)}. To use more bands, leave those spectra out."
        )
    return kept, used
