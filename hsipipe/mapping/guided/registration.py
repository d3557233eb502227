"""The shift and blur at which a guide best explains the fractions, and whether it explains them at all."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from hsipipe.mapping.guided.patch import GuidePatch

# In coarse pixels: the first search along each axis, then the steps of its refinement.
SEARCH, REFINEMENTS = (0.0, -0.5, 0.5, -1.0, 1.0), (0.25, 0.1)
# Point spread functions from a tent to a box, as `kernels.guided` takes them.
STEEPNESSES = 1.0, 2.0, 16.0
# A guide must explain this much of the differences between neighbouring fractions, and so many standard
# errors more. Unlike the fractions themselves, their differences do not match another place by chance.
LEAST_EXPLAINED, STANDARD_ERRORS = 0.03, 4
# Coarse pixels count if the guide fills this much of them.
FILLED = 0.7


@dataclass(frozen=True)
class Registration:
    shift: tuple[float, float]  # coarse rows and columns to add to the guide's nominal place
    steepness: float
    explained: float
    useful: bool


def moved(patch: GuidePatch, shift: tuple[float, float]) -> GuidePatch:
    last = np.array(patch.fractions.shape[:2]) - 2.0
    rows, columns = (
        np.clip(each + np.float32(move), 0, np.float32(end))
        for each, move, end in zip((patch.rows, patch.columns), shift, last, strict=True)
    )
    return replace(patch, rows=rows, columns=columns)


def register(patches: list[GuidePatch], features: list[np.ndarray]) -> Registration:
    """Regress the fractions on the coarse means of each patch's features (feature, y, x) and their moduli."""
    terms = [np.ascontiguousarray(np.concatenate([f, np.abs(f[:-2])]).transpose(1, 2, 0)) for f in features]

    def explained(shift: np.ndarray, steepness: float = 1.0) -> tuple[float, float]:
        shifted = (moved(patch, (shift[0], shift[1])) for patch in patches)
        pairs = [_differences(patch, each, steepness) for patch, each in zip(shifted, terms, strict=True)]
        return _explained(*(np.concatenate(each, dtype=np.float64) for each in zip(*pairs, strict=True)))

    best = max((np.array(each) for each in product(SEARCH, SEARCH)), key=lambda each: explained(each)[0])
    for step, axis in product(REFINEMENTS, np.eye(2)):
        before, here, after = (explained(best + side * step * axis)[0] for side in (-1, 0, 1))
        if (curvature := 2 * here - before - after) > 0:
            best = best + axis * step * np.clip((after - before) / (2 * curvature), -1, 1)
    (fraction, error), steepness = max((explained(best, each), each) for each in STEEPNESSES)
    useful = fraction > LEAST_EXPLAINED + STANDARD_ERRORS * error
    return Registration((float(best[0]), float(best[1])), steepness, fraction, bool(useful))


def _differences(patch: GuidePatch, terms: np.ndarray, steepness: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms' and the fractions' differences (pair, layer) between neighbouring coarse pixels."""
    means, filled = patch.means(terms, steepness)
    known = filled[..., 0] >= FILLED
    down, across = known[1:] & known[:-1], known[:, 1:] & known[:, :-1]
    guide, fractions = (
        np.concatenate([np.diff(each, axis=0)[down], np.diff(each, axis=1)[across]])
        for each in (means, patch.fractions)
    )
    return guide, fractions


def _explained(terms: np.ndarray, targets: np.ndarray) -> tuple[float, float]:
    """Return the adjusted R² of a regression, and its standard error where there is no relation."""
    # There are two differences per pixel, and those of pure pixels carry nothing.
    energy = (targets**2).sum(axis=1)
    pairs, count = energy.sum() ** 2 / ((energy**2).sum() + 1e-30), terms.shape[1]
    if len(terms) <= 2 * count or not pairs:
        return 0.0, 1.0
    products = terms.T @ targets
    fraction = np.sum(products * np.linalg.lstsq(terms.T @ terms, products, rcond=1e-9)[0]) / energy.sum()
    return float(1 - (1 - fraction) * len(terms) / (len(terms) - count)), float(np.sqrt(2 * count) / pairs)
