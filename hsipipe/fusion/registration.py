"""The shift and the blur between a cube and its guide, from the detail that they share."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from hsipipe.core.errors import InputError, warn
from hsipipe.fusion.overlap import PairSample, Shift, Terms
from hsipipe.spectral.psf import FWHM_PER_SIGMA, NAMES, Psf, cubic_weights, make_psf, separable_psf

NO_SHIFT = (0.0, 0.0)
# In coarse pixels: the first search, the limit of its refinement, and the reach of an estimated blur.
SEARCH = np.linspace(-1.5, 1.5, 7)
MOST_SHIFT = 2.25
REACH = 2
# The limits of an estimated blur: its width down and across in coarse pixels, and its form.
BLUR_LIMITS = np.array([[0.25, 0.25, -1], [2.5, 2.5, 1]])
FORMS = {"box": -1.0, "gaussian": 0.0, "bicubic": 1.0}
# The cube's principal components that may explain the guide, and the pixels that each needs.
COMPONENTS = 32
PIXELS_PER_COMPONENT = 5
# Below these counts of coarse pixels nothing is estimated, and no pair is refused.
LEAST_TO_FIT = 16
LEAST_TO_REFUSE = 64
# A fraction of the guide's detail that is rounding, so that exact fits tie.
FLOOR = 1e-6
# A richer model must lower the misfit by MARGIN + EVIDENCE / pixels, several times what chance gives.
MARGIN = 0.02
EVIDENCE = 24
# The detail of a pair must correlate by BASE + CHANCE / sqrt(pixels), or by ENOUGH. Flipped airborne scenes
# stay under 0.25, and flipped 16 x 16 studio scenes mostly under 0.55. Below SURE there is a warning.
BASE, CHANCE, ENOUGH, SURE = 0.25, 4, 0.55, 0.7
# Bands are also averaged in this many groups, which a noisy cube needs.
GROUPS = 12


@dataclass(frozen=True, eq=False)
class Detail:
    """Differences between neighbouring coarse pixels. Unlike values, they do not match by chance."""

    overlap: PairSample
    pairs: np.ndarray
    cube: np.ndarray  # (pair, band)
    basis: np.ndarray  # (pair, component), orthonormal, strongest first
    scale: np.ndarray  # (guide band): brings the guide's detail to about unit length

    @classmethod
    def of(cls, overlap: PairSample) -> "Detail":
        pairs = overlap.neighbours()
        cube = np.subtract(*overlap.spectra()[pairs])
        powers, axes = (each[..., ::-1] for each in np.linalg.eigh(cube.T @ cube))
        count = min(COMPONENTS, overlap.count // PIXELS_PER_COMPONENT, (powers > 1e-11 * powers[0]).sum())
        guide = overlap.filtered(make_psf("box", overlap.factor).terms, NO_SHIFT)
        length = np.linalg.norm(np.subtract(*guide[pairs]), axis=0)
        varies = length > 1e-6 * np.linalg.norm(guide + overlap.level, axis=0)
        scale = np.divide(1, length, out=np.zeros_like(length), where=varies)
        return cls(overlap, pairs, cube, cube @ (axes[:, :count] / np.sqrt(powers[:count])), scale)

    def guide(self, terms: Terms, shift: Shift) -> np.ndarray:
        return np.subtract(*(self.overlap.filtered(terms, shift) * self.scale)[self.pairs])

    def misfit(self, terms: Terms, shift: Shift) -> float:
        """Return the log of Wilks' lambda. It needs no response, and blur alone does not lower it."""
        guide = self.guide(terms, shift)
        total, explained = guide.T @ guide + FLOOR * np.eye(guide.shape[1]), self.basis.T @ guide
        return float(np.linalg.slogdet(total - explained.T @ explained)[1] - np.linalg.slogdet(total)[1])


def register(overlap: PairSample, psf: Psf | None, shift: Shift | None) -> tuple[Psf, Shift]:
    """Return the blur and the shift, estimating those that are None. Refuse images of different areas."""
    plain = psf or make_psf("box", overlap.factor), shift or NO_SHIFT
    inner = overlap.inner(REACH)
    if inner.count < LEAST_TO_FIT:
        return plain
    detail = Detail.of(inner)
    if not detail.basis.size or not detail.scale.any():
        return plain
    start = shift or _search(detail, plain[0])
    if max(map(abs, start)) > overlap.factor / 2:
        detail = Detail.of(overlap.inner(REACH + 1))
    found = _simplest(detail, psf, shift, start)
    correlation = _correlation(Detail.of(overlap.inner(1)), *found)
    least = min(BASE + CHANCE / np.sqrt(inner.count), ENOUGH)
    if correlation < least:
        cause = f"their detail correlates by {correlation:.2f}, and a pair needs {least:.2f}"
    elif shift is None and max(map(abs, found[1])) >= MOST_SHIFT * overlap.factor:
        cause = "their best match lies at the limit of the search"
    else:
        if correlation < SURE:
            warn(
                f"The detail of the cube and the guide correlates by only {correlation:.2f}. Check that they "
                "show the same area, the same way up."
            )
        return found
    if shift is None and inner.count >= LEAST_TO_REFUSE and _has_features(detail):
        raise InputError(
            f"The cube and the guide do not look like the same area: {cause}. They may be different "
            "scenes, flipped, transposed, or more than two of the cube's pixels apart. Check the files and "
            "their georeferencing, or give `shift` to fuse them as they are."
        )
    warn(f"The cube and the guide share too little detail to estimate shift or blur from: {cause}.")
    return plain


def _search(detail: Detail, psf: Psf) -> Shift:
    """Return the best shift on a grid of half coarse pixels."""
    return min(product(SEARCH * psf.factor, repeat=2), key=lambda shift: detail.misfit(psf.terms, shift))


def _simplest(detail: Detail, psf: Psf | None, shift: Shift | None, start: Shift) -> tuple[Psf, Shift]:
    """Return the best of the nested models, after charging for each step away from a box with no shift."""
    factor = detail.overlap.factor
    charge = MARGIN + EVIDENCE / detail.overlap.count
    named = {name: make_psf(name, factor) for name in NAMES}
    # Choosing among three names is a small freedom next to fitting three numbers.
    blurs = [(psf, 0.0)] if psf else [(each, (name != "box") * charge / 4) for name, each in named.items()]
    shifts = [(shift or NO_SHIFT, 0.0)]
    if psf is None:
        form = FORMS[min(NAMES, key=lambda name: detail.misfit(named[name].terms, start))]
        free, start = _fit_blur(detail, form, start, move=shift is None)
        blurs.append((free, 1.25 * charge))
    elif shift is None:
        start = _fit_shift(detail, psf, start)
    if shift is None:
        shifts.append((start, charge))
    blur, move = min(
        product(blurs, shifts), key=lambda m: detail.misfit(m[0][0].terms, m[1][0]) + m[0][1] + m[1][1]
    )
    return blur[0], move[0]


def _fit_shift(detail: Detail, psf: Psf, start: Shift) -> Shift:
    factor = psf.factor
    limits = np.outer([-1, 1], [MOST_SHIFT] * 2)
    best = _descend(lambda at: detail.misfit(psf.terms, tuple(at * factor)), np.divide(start, factor), limits)
    return float(best[0] * factor), float(best[1] * factor)


def _fit_blur(detail: Detail, form: float, start: Shift, move: bool) -> tuple[Psf, Shift]:
    """Fit the blur's two widths and its form, and the shift with them if it may move."""
    factor = detail.overlap.factor

    def model(at: np.ndarray) -> tuple[Terms, Shift]:
        shift = (float(at[0] * factor), float(at[1] * factor)) if move else start
        return [(_blur_taps(factor, at[-3], at[-1]), _blur_taps(factor, at[-2], at[-1]))], shift

    first, limits = np.array([1.0, 1.0, form]), BLUR_LIMITS
    if move:
        first = np.concatenate([np.divide(start, factor), first])
        limits = np.hstack([np.outer([-1, 1], [MOST_SHIFT] * 2), limits])
    (taps,), shift = model(_descend(lambda at: detail.misfit(*model(at)), first, limits))
    # Coarse pixels that hold no weight would only widen every halo.
    while len(taps[0]) > factor and max(np.abs(each[:factor]).sum() for each in taps) < 1e-4:
        taps = taps[0][factor:-factor], taps[1][factor:-factor]
    return separable_psf(*taps, factor), shift


def _blur_taps(factor: int, width: float, form: float) -> np.ndarray:
    """Return taps `width` coarse pixels wide. `form` blends box (-1), Gaussian (0) and bicubic (1)."""
    half = factor * (REACH + 0.5)
    distance = np.abs(np.arange(0.5 - half, half)) / (factor * width)
    gaussian = np.exp(-0.5 * (distance * FWHM_PER_SIGMA) ** 2)
    other = cubic_weights(distance) if form > 0 else np.clip((0.5 - distance) * factor * width + 0.5, 0, 1)
    return (1 - abs(form)) * gaussian / gaussian.sum() + abs(form) * other / other.sum()


def _descend(cost: Callable[[np.ndarray], float], at: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Minimise by compass search, which the kinks of a box and the cusp at an exact fit do not trouble."""
    best = cost(at)
    for step in 0.5 ** np.arange(2, 9):
        for _ in range(8):
            before = best
            for axis in np.eye(len(at)):
                for sign in (1, -1):
                    trial = np.clip(at + sign * step * axis, *limits)
                    if (trial != at).any() and (value := cost(trial)) < best:
                        at, best = trial, value
                        break
            if before - best < MARGIN / 10:
                break
    return at


def _correlation(detail: Detail, psf: Psf, shift: Shift) -> float:
    """Return the best correlation of a guide's band with a cube's. Nothing is fitted, so nothing overfits."""
    bands = _unit(detail.cube)
    groups = np.array_split(bands, min(GROUPS, bands.shape[1]), axis=1)
    cube = np.column_stack([bands, *(each.mean(axis=1) for each in (bands, *groups))])
    # Square roots keep one strong edge that matches by chance from deciding.
    left, right = (
        _unit(np.sign(each) * np.sqrt(np.abs(each))) for each in (cube, detail.guide(psf.terms, shift))
    )
    table = left.T @ right
    # A guide is seldom a negative of its cube, so that takes stronger evidence.
    return float(max(table.max(), table.min() ** 2))


def _unit(columns: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1)


def _has_features(detail: Detail) -> bool:
    """Tell whether either image shows more than white noise, so that the other one should show it too."""
    bands = _unit(detail.cube)
    # Twice the largest eigenvalue that the correlations of independent bands reach (Marchenko and Pastur).
    if np.linalg.eigvalsh(bands.T @ bands)[-1] > 2 * (1 + np.sqrt(len(bands.T) / detail.overlap.count)) ** 2:
        return True
    # Averaging white noise divides the variance of its differences by the pixels averaged.
    fine = np.mean([np.square(np.diff(each)).mean(axis=(1, 2)) for each in detail.overlap.guides], axis=0)
    noise = fine / detail.overlap.factor**2 * len(detail.cube) * detail.scale**2
    return bool((noise[detail.scale > 0] < 1 / 3).any())
