"""The shift and the blur between a cube and its guide, from the detail that they share."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from hsipipe.errors import InputError
from hsipipe.fusion.overlap import Overlap, Shift, Terms
from hsipipe.sensors.psf import FWHM_PER_SIGMA, NAMES, Psf, cubic_weights, make_psf, separable_psf

log = logging.getLogger(__name__)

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
# A share of the guide's detail that is rounding, so that exact fits tie.
FLOOR = 1e-6
# A richer model must lower the misfit by MARGIN + EVIDENCE / pixels. Chance gives about 2 / pixels a parameter.
MARGIN = 0.02
EVIDENCE = 24
# Of detail, held out. Unrelated and flipped scenes stay under it, and poor real pairs are well above.
LEAST_CORRELATION = 0.45
FOLDS = 4


@dataclass(frozen=True, eq=False)
class Detail:
    """Differences between neighbouring coarse pixels. Unlike values, they do not match by chance."""

    overlap: Overlap
    pairs: np.ndarray
    cube: np.ndarray  # (pair, band)
    basis: np.ndarray  # (pair, component), orthonormal, strongest first
    scale: np.ndarray  # (guide band): brings the guide's detail to about unit length

    @classmethod
    def of(cls, overlap: Overlap) -> "Detail":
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


def register(overlap: Overlap, psf: Psf | None, shift: Shift | None) -> tuple[Psf, Shift]:
    """Return the blur and the shift, estimating those that are None. Refuse images of different ground."""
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
    correlation = _correlation(detail.basis, detail.guide(found[0].terms, found[1]))
    too_far = shift is None and max(map(abs, found[1])) >= MOST_SHIFT * overlap.factor
    if correlation >= LEAST_CORRELATION and not too_far:
        return found
    cause = (
        "their best match lies at the limit of the search"
        if correlation >= LEAST_CORRELATION
        else f"their detail correlates by {max(correlation, 0):.2f}, and a pair has {LEAST_CORRELATION} or more"
    )
    if shift is None and inner.count >= LEAST_TO_REFUSE and _has_features(detail):
        raise InputError(
            f"The cube and the guide do not look like the same ground: {cause}. They may be different scenes, "
            "flipped, transposed, or more than two of the cube's pixels apart. Check the files and their "
            "georeferencing, or give `shift` to fuse them as they are."
        )
    log.warning("The cube and the guide share too little detail to estimate shift or blur from: %s.", cause)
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
        return [(blur_taps(factor, at[-3], at[-1]), blur_taps(factor, at[-2], at[-1]))], shift

    first, limits = np.array([1.0, 1.0, form]), BLUR_LIMITS
    if move:
        first = np.concatenate([np.divide(start, factor), first])
        limits = np.hstack([np.outer([-1, 1], [MOST_SHIFT] * 2), limits])
    (taps,), shift = model(_descend(lambda at: detail.misfit(*model(at)), first, limits))
    # Coarse pixels that hold no weight would only widen every halo.
    while len(taps[0]) > factor and max(np.abs(each[:factor]).sum() for each in taps) < 1e-4:
        taps = taps[0][factor:-factor], taps[1][factor:-factor]
    return separable_psf(*taps, factor), shift


def blur_taps(factor: int, width: float, form: float) -> np.ndarray:
    """Return taps `width` coarse pixels wide: a box at `form` -1, a Gaussian at 0, bicubic at 1, or a blend."""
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


def _correlation(cube: np.ndarray, guide: np.ndarray) -> float:
    """Return how well the cube's detail predicts the guide's best band, on ground left out of the fit."""
    best = 0.0
    # Few components carry over better between unlike parts of a scene; a narrow band may need many.
    for count in (3, 8, COMPONENTS):
        known, predicted = cube[:, :count], np.empty_like(guide)
        gram, cross = known.T @ known + 1e-3 * np.eye(known.shape[1]), known.T @ guide
        for rows in np.array_split(np.arange(len(guide)), FOLDS):
            held = known[rows]
            predicted[rows] = held @ np.linalg.solve(gram - held.T @ held, cross - held.T @ guide[rows])
        lengths = np.linalg.norm(predicted, axis=0) * np.linalg.norm(guide, axis=0)
        best = max(best, float(((predicted * guide).sum(axis=0) / np.maximum(lengths, 1e-12)).max()))
    return best


def _has_features(detail: Detail) -> bool:
    """Tell whether either image shows more than white noise, so that the other one should show it too."""
    lengths = np.linalg.norm(detail.cube, axis=0)
    bands = detail.cube[:, lengths > 0] / lengths[lengths > 0]
    # Twice the largest eigenvalue that the correlations of independent bands reach (Marchenko and Pastur).
    if np.linalg.eigvalsh(bands.T @ bands)[-1] > 2 * (1 + np.sqrt(len(lengths) / detail.overlap.count)) ** 2:
        return True
    # Averaging white noise divides the variance of its differences by the pixels averaged.
    fine = np.mean([np.square(np.diff(each)).mean(axis=(1, 2)) for each in detail.overlap.guides], axis=0)
    noise = fine / detail.overlap.factor**2 * len(detail.cube) * detail.scale**2
    return bool((noise[detail.scale > 0] < 1 / 3).any())
