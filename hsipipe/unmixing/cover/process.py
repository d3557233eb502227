"""A Gaussian process from a pixel's estimated cover and features to the error of that cover.

It is a linear model on a constant, the descriptors, and a bump around each of a bounded number of centres:
the subset of regressors (Rasmussen and Williams 2006, section 8.3.1). So plots enter only through sums of
products, and a fit without some of them is a fit to fewer sums.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hsipipe.kernels.correction import sum_basis

# Each centre adds to the cost of every pixel. With no more plots than this, the process is exact.
MOST_CENTRES = 256
# The descriptors' units: a distance in cover, and one in root mean square features.
COVER_UNIT, FEATURE_UNIT = 0.5, 0.7
# The bumps' lengths that are tried, in those units, and the prior's standard deviation of their logarithm.
LENGTHS, LENGTH_SPREAD = (2.0, 1.0, 0.5), 0.5
# The variances, relative to a plot's own error, of the constant, the terms linear in cover and in the
# features, and the bumps. The plots update them, against a prior that counts as so many known weights.
VARIANCES, PRIOR_WEIGHTS, UPDATES = (0.03, 0.125, 0.15, 0.8), 2, 6
# No plot is taken to be known better than to 1% of cover. This variance keeps an exact fit well conditioned.
LEAST_NOISE = 1e-4
# Added to the diagonal of the centres' covariance, so that like centres get weights that float32 can sum.
JITTER = 1e-3
# Plots whose terms are in memory at a time.
BATCH = 2048


@dataclass(frozen=True)
class Process:
    centres: np.ndarray  # (centre, descriptor)
    length: float
    weights: np.ndarray  # (term, total)

    def __call__(self, cover: np.ndarray, features: np.ndarray) -> np.ndarray:
        """Return the expected errors (total, pixel), from cover and features (each, pixel)."""
        return sum_basis(_describe(cover, features), self.centres, self.length, self.weights)


def fit_processes(
    cover: np.ndarray, features: np.ndarray, errors: np.ndarray, folds: np.ndarray
) -> Iterator[Process]:
    """Yield a process that is fitted without each fold of the plots in turn, and last one fitted to all.

    Each estimates its own length and variances, so that nothing in it depends on the errors of its fold.
    """
    descriptors, count = _describe(cover, features), folds.max() + 1
    centres = np.ascontiguousarray(descriptors.T[_spaced(len(folds), MOST_CENTRES)])
    parts = np.repeat(range(len(VARIANCES)), [1, len(cover), len(features), len(centres)])
    # Of each length: the weights' prior precision at unit variances, and each fold's sums of products.
    priors = np.tile(np.eye(len(parts)), (len(LENGTHS), 1, 1))
    products = np.zeros((count, len(LENGTHS), *[len(parts) + len(errors)] * 2))
    for prior, bumps in zip(priors, _bumps(centres, centres.T), strict=True):
        prior[-len(centres) :, -len(centres) :] = bumps + JITTER * np.eye(len(centres))
    for fold, sums in enumerate(products):
        members = np.flatnonzero(folds == fold)
        for own in np.split(members, range(BATCH, len(members), BATCH)):
            for each, bumps in zip(sums, _bumps(centres, descriptors[:, own]), strict=True):
                terms = np.vstack([np.ones(len(own)), descriptors[:, own], bumps, errors[:, own]])
                each += terms @ terms.T
    volumes = np.linalg.slogdet(priors)[1]
    for fold in range(count + 1):
        others = sum((each for k, each in enumerate(products) if k != fold), np.zeros_like(products[0]))
        fits = [_fit(sums, prior, parts) for sums, prior in zip(others, priors, strict=True)]
        evidence = [each for each, _ in fits] + (len(errors) - 1) / 2 * volumes
        best = np.argmax(evidence - (np.log(LENGTHS) / LENGTH_SPREAD) ** 2 / 2)
        yield Process(centres, LENGTHS[best], np.ascontiguousarray(fits[best][1], np.float32))


def _fit(products: np.ndarray, prior: np.ndarray, parts: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the log evidence, but for the prior's determinant, and the weights (term, total).

    The variances take MacKay's (1992) steps towards the most evidence. `products` are those of the terms,
    followed by the errors, and `parts` says which variance each term has.
    """
    size, sizes = len(prior), np.bincount(parts)
    gram, moments, squares = products[:size, :size], products[:size, size:], products[size:, size:].trace()
    # A plot's errors sum to zero, so one of them tells nothing more. The constant's square counts the plots.
    outputs = moments.shape[1] - 1
    values = outputs * gram[0, 0]
    if not values:
        return 0.0, np.zeros_like(moments)
    variances = first = np.array(VARIANCES)
    for update in range(UPDATES + 1):
        factor = lapack.dpotrf(gram + prior / variances[parts], lower=True)[0]
        weights = lapack.dpotrs(factor, moments, lower=True)[0]
        noise = (squares - np.sum(moments * weights)) / values + LEAST_NOISE
        if update == UPDATES:
            break
        halves = lapack.dpotri(factor, lower=True)[0] * prior  # the lower triangle
        known = sizes - np.bincount(parts, 2 * halves.sum(axis=1) - halves.diagonal()) / variances
        power = np.bincount(parts, np.sum(weights * (prior @ weights), axis=1)) / noise
        variances = (power + PRIOR_WEIGHTS * first) / (outputs * known + PRIOR_WEIGHTS)
    complexity = 2 * np.log(factor.diagonal()).sum() + sizes @ np.log(variances)
    surprise = PRIOR_WEIGHTS * np.sum(np.log(variances) + first / variances)
    return -(values * np.log(noise) + outputs * complexity + surprise) / 2, weights


def _describe(cover: np.ndarray, features: np.ndarray) -> np.ndarray:
    scaled = (cover - 1 / len(cover)) / COVER_UNIT, features / (FEATURE_UNIT * len(features) ** 0.5)
    return np.ascontiguousarray(np.vstack(scaled), np.float32)


def _bumps(centres: np.ndarray, descriptors: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the rational quadratic covariance (centre, plot) for each length."""
    centres, descriptors = centres.astype(np.float64), descriptors.astype(np.float64)
    squares = (centres**2).sum(axis=1)[:, None] + (descriptors**2).sum(axis=0) - 2 * centres @ descriptors
    for length in LENGTHS:
        yield 1 / (1 + squares / (4 * length**2)) ** 2


def _spaced(count: int, most: int) -> np.ndarray:
    return np.arange(min(count, most)) * count // min(count, most)
