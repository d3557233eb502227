"""The area of each class, corrected by the reference, with a confidence interval.

Olofsson, Foody, Herold, Stehman, Woodcock and Wulder (2014), Good practices for estimating area and assessing
accuracy of land change, give the stratified estimator for maps. Fractions use the difference estimator.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hsipipe.core.crs import parse_crs
from hsipipe.core.grid import Grid
from hsipipe.engine.random_keys import ScoredSample

CONFIDENCE = 0.95
# A variance between fewer blocks than this is too erratic to use.
FEWEST_BLOCKS = 8
# Blocks count only if they differ by more than chance makes them this often. Several sizes are tried.
SIGNIFICANCE = 0.01
# The rule of three: one sample of n pixels in twenty has none of a kind that makes up 3 / n of the map.
UNSEEN = 3
ASSUMPTION = (
    "The 95% intervals of the areas hold if the reference pixels, or clusters of them, are a random sample "
    "of the mapped area."
)


@dataclass(frozen=True)
class Areas:
    """Each class's fraction of the `pixels` that the result maps."""

    pixels: float
    mapped: np.ndarray
    corrected: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def described(self, grid: Grid) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return the variables and the attributes of the scores, given the grid of the pixels."""
        size, unit = _pixel_area(grid)
        total = self.pixels * size
        parts = {"_mapped": self.mapped, "": self.corrected, "_low": self.low, "_high": self.high}
        variables: dict[str, Any] = {
            f"class_area{name}": ("reference_class", total * np.clip(each, 0, 1), {"units": unit})
            for name, each in parts.items()
        }
        variables["mapped_area"] = ((), total, {"units": unit})
        return variables, {"area_unit": unit, "area_assumption": ASSUMPTION}


def by_difference(
    pixels: float,
    mapped: np.ndarray,
    bias: np.ndarray,
    variance: np.ndarray,
    count: int,
    errors: ScoredSample,
) -> Areas:
    """Correct mean fractions by the mean error, given the errors' variance at `count` pixels and a sample."""
    independent = variance / (count - 1) if count > 1 else np.full(len(bias), np.nan)
    influence = (errors.values - errors.values.mean(axis=0)) / len(errors.values)
    margin = _margin(independent, count, pixels, errors.places, influence)
    # A rare class has a few large errors. A sample without them is both biased and sure of itself, so
    # unseen pixels are allowed for, with errors of half the largest in any class.
    unseen = UNSEEN / count * np.abs(errors.values).max() / 2
    margin = np.maximum(margin, unseen * _unsampled(count, pixels))
    corrected = mapped - bias
    return Areas(pixels, mapped, corrected, corrected - margin, corrected + margin)


def by_strata(totals: np.ndarray, confusion: np.ndarray, sample: ScoredSample) -> Areas:
    """Estimate areas with the map's classes as strata (Olofsson et al., eq. 9 and 10).

    `totals` counts each stratum's pixels in the map, and `confusion` is (class, stratum) with partners on its
    diagonal. The sample's values are positions in that.
    """
    classes, pixels = len(confusion), totals.sum()
    weights, counts = totals / max(pixels, 1), confusion.sum(axis=0)
    rates = confusion / np.maximum(counts, 1)
    # One pixel says nothing of a stratum's variance, so that is taken at its largest.
    spread = np.where(counts == 1, 0.25, rates * (1 - rates) / np.maximum(counts - 1, 1))
    truth, stratum = sample.values.T
    drawn = np.bincount(stratum, minlength=len(totals))
    residuals = (truth[:, None] == np.arange(classes)) - rates.T[stratum]
    influence = residuals * (weights[stratum] / drawn[stratum])[:, None]
    margin = _margin(spread @ weights**2, counts.sum(), pixels, sample.places, influence)
    # A stratum without reference pixels keeps its class, but could be any.
    unchecked, known = weights * (counts == 0), rates @ weights
    # A class that the sample never finds in another stratum has no variance there, but may be there.
    unseen = UNSEEN * (weights**2 / np.maximum(counts, 1)) @ (counts > 0) * _unsampled(counts.sum(), pixels)
    above = np.maximum(margin, unseen * (confusion.sum(axis=1) == confusion.diagonal()))
    low, high = known - margin, known + above + unchecked.sum()
    return Areas(pixels, weights[:classes], known + unchecked[:classes], low, high)


def _margin(
    independent: np.ndarray, count: int, pixels: float, places: np.ndarray, influence: np.ndarray
) -> np.ndarray:
    """Return half the interval's width: the widest for single pixels, or square blocks of any size, as units.

    Neighbouring pixels err alike, so a clustered reference tells less than its count suggests. `independent`
    is the variance if it were not clustered, and `influence` (pixel, class) what each pixel of the sample
    adds to the estimate.
    """
    from scipy.special import chdtri, stdtrit

    level = (1 + CONFIDENCE) / 2
    margin = stdtrit(max(count - 1, 1), level) * np.sqrt(independent)
    # Drawing the sample from the reference adds a variance of its own.
    drawing = (influence**2).sum(axis=0) * (1 - len(places) / max(count, 1))
    while len(places) >= FEWEST_BLOCKS:
        places = places // 2
        _, block = np.unique(places[:, 0] << 32 | places[:, 1], return_inverse=True)
        if (blocks := block.max() + 1) < FEWEST_BLOCKS:
            break
        sums = np.array([np.bincount(block, each) for each in influence.T])
        variance = np.maximum((sums**2).sum(axis=1) * blocks / (blocks - 1) - drawing, 0)
        clustered = variance > independent * chdtri(blocks - 1, SIGNIFICANCE) / (blocks - 1)
        margin = np.maximum(margin, clustered * stdtrit(blocks - 1, level) * np.sqrt(variance))
    return margin * np.sqrt(_unsampled(count, pixels))


def _unsampled(count: int, pixels: float) -> float:
    """Return the part of the map that the reference leaves to be estimated."""
    return max(1 - count / max(pixels, 1), 0)


def _pixel_area(grid: Grid) -> tuple[float, str]:
    if grid.crs and grid.transform and (crs := parse_crs(grid.crs)).is_projected:
        unit_km = crs.axis_info[0].unit_conversion_factor / 1000
        return abs(grid.transform.determinant) * unit_km**2, "km2"
    return 1.0, "pixels"
