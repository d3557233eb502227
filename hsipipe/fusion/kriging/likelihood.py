"""The prior's variances, by maximum marginal likelihood over sampled windows."""

from itertools import combinations

import numpy as np
from scipy.linalg import lapack

# Stopping early regularises a small sample: more steps fit its coarse pixels better, but not the fine ones.
LEAST_STEPS = 6
PIXELS_PER_STEP = 64
# Relative to the mean variance of a coarse pixel. The least one covers the averaging of features over cells.
NUGGETS = np.geomspace(2e-4, 1e3, 29)
# Each distinct nugget costs a factorisation in every window, so the components share this many.
DISTINCT_NUGGETS = 2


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
