"""What is learnt once for the whole scene: the regression, its components, and the prior's variances."""

from dataclasses import dataclass
from itertools import combinations, pairwise, product

import numpy as np
from scipy.linalg import lapack

from hsipipe.core.grid import Window
from hsipipe.fusion.kriging.cells import WIDTHS, make_axes
from hsipipe.fusion.kriging.covariance import covariance_terms, feature_means
from hsipipe.fusion.kriging.features import EDGE_GROUP, Palette, fit_palette
from hsipipe.fusion.pair import Pair, Patch
from hsipipe.spectral.psf import Psf

# The side of a window, in coarse pixels. The cost per pixel grows with its fourth power, and a row of
# it must fit a vector of the kernels.
WINDOW = 16
SAMPLED_WINDOWS = 6
# Principal components that are kriged. The others are interpolated. With the uncertainty they fit a vector.
COMPONENTS = 10
# The palette is fitted on about this many fine pixels along a coarse one's side.
SAMPLES = 8
# Edges cancel within a coarse pixel, the more so the larger it is. The likelihood sees only what is left, and
# overrates them. Beyond this factor their variances shrink with its square root. Chosen on the benchmark.
TRUSTED_FACTOR = 4
TINY = 1e-300
# Stopping early regularises a small sample: more steps fit its coarse pixels better, but not the fine ones.
LEAST_STEPS = 6
PIXELS_PER_STEP = 64
# Relative to the mean variance of a coarse pixel. The least one covers the averaging of features over cells.
NUGGETS = np.geomspace(2e-4, 1e3, 29)
# Each distinct nugget costs a factorisation in every window, so the components share this many.
DISTINCT_NUGGETS = 2


@dataclass(frozen=True)
class KrigingModel:
    """The cube is ``offset + slopes @ guide``, plus a residual whose leading components are kriged."""

    palette: Palette
    offset: np.ndarray  # (band)
    slopes: np.ndarray  # (band, guide band)
    basis: np.ndarray  # (band, component), orthonormal
    variances: np.ndarray  # (group, width)
    nuggets: np.ndarray  # (component)
    gains: np.ndarray  # (component): take the noise out of what kriging leaves of the coarse components
    keep: np.ndarray  # (band, band): does so for the other components, and drops the kriged ones
    signed: np.ndarray  # (band): where the cube has negative values


def fit_model(pair: Pair, seed: int) -> KrigingModel:
    """Learn the model from a sample of the pair."""
    sample = pair.sample(SAMPLED_WINDOWS, WINDOW, seed)
    patches = [part for patch in sample for part in _split(patch) if part.valid.any()]
    cube = np.vstack([patch.cube[:, patch.valid].T for patch in patches], dtype=np.float64)
    guide = np.vstack([pair.psf.degrade(patch.guide)[:, patch.valid].T for patch in patches])
    residual = cube - guide @ pair.slopes.T
    offset = residual.mean(axis=0)
    residual -= offset
    energies, axes = (each[..., ::-1] for each in np.linalg.eigh(residual.T @ residual / len(residual)))
    scores = residual @ axes[:, :COMPONENTS] / (np.sqrt(abs(energies[0])) or 1)
    palette = fit_palette(np.hstack([_fine_pixels(patch, pair.factor) for patch in patches]), seed)
    variances, nuggets = _fit_prior(patches, scores, palette, pair.psf)
    gains, others = _gains(energies, cube @ pair.response.T - guide, pair.response), axes[:, COMPONENTS:]
    return KrigingModel(
        palette,
        offset.astype(np.float32),
        pair.slopes.astype(np.float32),
        axes[:, :COMPONENTS].astype(np.float32),
        variances,
        nuggets,
        gains[:COMPONENTS].astype(np.float32),
        (others * gains[COMPONENTS:] @ others.T).astype(np.float32),
        cube.min(axis=0) < 0,
    )


def _fit_prior(
    patches: list[Patch], scores: np.ndarray, palette: Palette, psf: Psf
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances and nuggets, given the scores (pixel, component) of all the valid pixels."""
    terms = [_terms(patch, palette, psf) for patch in patches]
    parts = np.split(scores, np.cumsum([patch.valid.sum() for patch in patches])[:-1])
    variances = fit_variances(terms, parts).reshape(-1, len(WIDTHS))
    variances[EDGE_GROUP] *= min(1, TRUSTED_FACTOR / psf.factor) ** 0.5
    return variances, fit_nuggets([np.tensordot(variances.ravel(), each, 1) for each in terms], parts)


def _gains(energies: np.ndarray, misfit: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return the Wiener filter's gain for each principal component of the residual.

    Weak components may be the scene's own, so they count as noise only as far as the two images disagree.
    """
    pixels = len(misfit)
    by_misfit = (misfit.var(axis=0) / np.maximum((response**2).sum(axis=1), TINY)).min()
    noise = max(0.0, min(by_misfit, np.median(energies[:pixels])))
    # The largest energy that white noise reaches in a sample of this size (Marchenko and Pastur).
    edge = noise * (1 + np.sqrt(len(energies) / pixels)) ** 2
    return 1 - edge / np.maximum(energies, edge + TINY)


def _split(patch: Patch) -> list[Patch]:
    """Cut a patch into nearly equal windows."""
    edges = [np.linspace(0, size, -(-size // WINDOW) + 1).astype(int).tolist() for size in patch.valid.shape]
    return [patch.cut(Window(*rows, *columns)) for rows, columns in product(*map(pairwise, edges))]


def _fine_pixels(patch: Patch, factor: int) -> np.ndarray:
    step = max(1, factor // SAMPLES)
    valid = patch.valid.repeat(factor, axis=0)[::step].repeat(factor, axis=1)[:, ::step]
    return patch.guide[:, ::step, ::step][:, valid]


def _terms(patch: Patch, palette: Palette, psf: Psf) -> np.ndarray:
    """Return the covariance of the valid pixels for each group and width."""
    axes = make_axes(patch.valid.shape, psf)
    means = feature_means(palette.features(patch.guide), palette.whiten, axes)
    terms = covariance_terms(means, palette.bounds, axes)
    valid = patch.valid.ravel()
    return terms if valid.all() else terms.compress(valid, axis=1).compress(valid, axis=2)


def fit_variances(terms: list[np.ndarray], scores: list[np.ndarray]) -> np.ndarray:
    """Return a weight per term, given each window's terms (term, pixel, pixel) and scores (pixel, component).

    At the optimum, the energy that a term explains equals what the model expects of it. Each step multiplies
    a weight by the ratio of the two, so that it stays positive. Every component has a scale of its own.
    """
    pixels = sum(len(each) for each in scores)
    sizes = np.maximum(sum(np.einsum("tii->t", each) for each in terms) / pixels, 1e-9)
    weights, nugget = 1 / sizes / len(sizes), 0.01
    for _ in range(max(LEAST_STEPS, pixels // PIXELS_PER_STEP)):
        inverses = [_inverse(np.tensordot(weights, each, 1), nugget) for each in terms]
        duals = [inverse @ each for inverse, each in zip(inverses, scores, strict=True)]
        scales = sum((dual * each).sum(axis=0) for dual, each in zip(duals, scores, strict=True)) / pixels
        duals = [dual / np.sqrt(dual.shape[1] * scales + 1e-30) for dual in duals]
        explained = sum(_traces(each, dual @ dual.T) for each, dual in zip(terms, duals, strict=True))
        expected = sum(_traces(each, inverse) for each, inverse in zip(terms, inverses, strict=True))
        ratios = np.clip(explained / np.maximum(expected, 1e-30), 0.1, 10)
        weights = weights * ratios[:-1]
        total = weights @ sizes
        weights, nugget = weights / total, max(nugget * ratios[-1] / total, NUGGETS[0])
    return weights


def fit_nuggets(covariances: list[np.ndarray], scores: list[np.ndarray]) -> np.ndarray:
    """Return each component's nugget, of the likeliest few. Noisier components get larger ones."""
    spectra = [np.linalg.eigh(each) for each in covariances]
    sizes = np.concatenate([np.maximum(values, 0) for values, _ in spectra]) + NUGGETS[:, None]
    energy = np.vstack([(axes.T @ each) ** 2 for (_, axes), each in zip(spectra, scores, strict=True)])
    cost = np.log((1 / sizes) @ energy + 1e-30) + np.log(sizes).mean(axis=1, keepdims=True)
    choices = np.array([*combinations(range(len(NUGGETS)), DISTINCT_NUGGETS)])
    best = choices[cost[choices].min(axis=1).sum(axis=1).argmin()]
    return NUGGETS[best[cost[best].argmin(axis=0)]]


def _inverse(covariance: np.ndarray, nugget: float) -> np.ndarray:
    factor, _ = lapack.dpotrf(covariance + nugget * np.eye(len(covariance)), lower=True)
    lower, _ = lapack.dpotri(factor, lower=True, overwrite_c=True)
    return lower + lower.T - np.diag(lower.diagonal())


def _traces(terms: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return the trace of the matrix times each term, and last times the nugget's identity."""
    return np.append(terms.reshape(len(terms), -1) @ matrix.ravel(), np.trace(matrix))
