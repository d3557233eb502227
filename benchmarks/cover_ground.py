"""Four sets of real ground, and how a map of cover is scored on each."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import xarray as xr

from benchmarks import datasets

URBAN = ["roof", "pavement", "low vegetation", "tree"]
DEVIATIONS = 1.645  # half of the 90% interval


@dataclass(frozen=True)
class Ground:
    cube: xr.DataArray
    library: xr.DataArray
    scored: list[list[str]]  # the classes whose sum each layer of the truth is
    truth: np.ndarray  # (layer, y, x), NaN where it is not known

    def _totals(self, layers):
        known = np.isfinite(self.truth[0])
        return np.array([layers.sel(endmember=names).values.sum(axis=0)[known] for names in self.scored])

    def errors(self, cover):
        """Return the absolute errors (layer, known pixel) in percent of cover."""
        return 100 * np.abs(self._totals(cover) - self.truth[:, np.isfinite(self.truth[0])])

    def error(self, cover):
        return float(np.nanmean(self.errors(cover)))

    def intervals(self, result):
        """Return the % of errors in the 90% interval, and the less certain half's error over the other's."""
        errors, deviations = (
            self.errors(result["abundance"]),
            100 * self._totals(result["uncertainty"] ** 2) ** 0.5,
        )
        errors, deviations = (each[np.isfinite(errors)] for each in (errors, deviations))
        doubtful = deviations > np.median(deviations)
        return 100 * np.mean(errors <= DEVIATIONS * deviations), errors[doubtful].mean() / errors[
            ~doubtful
        ].mean()


@dataclass(frozen=True)
class Targets:
    cube: xr.DataArray
    library: xr.DataArray

    def error(self, cover):
        """Return the mean relative error of the five materials' areas, in percent."""
        areas = np.nansum(cover.sel(endmember=datasets.TARGET_NAMES[:5]).values, axis=(1, 2))
        return float(100 * np.abs(areas * datasets.TARGET_PIXEL_AREA / datasets.TARGET_AREA - 1).mean())


@cache
def grounds():
    library, (city, polygons), (park, plots) = (
        datasets.berlin_library(),
        datasets.berlin(),
        datasets.potsdam(),
    )
    fields, emit, survey = datasets.field_plots()
    return {
        "Berlin": Ground(city, library, [[name] for name in URBAN], polygons.sel(endmember=URBAN).values),
        "Potsdam": Ground(park, library, [URBAN[2:]], plots.values),
        "Field plots": Ground(fields, emit, [[name] for name in survey["endmember"].values], survey.values),
        "Targets": Targets(*datasets.targets()),
    }


def changed_labels(covers):
    """Return the percentage of pixels whose dominant class differs, for each pair of some maps."""
    labels = [each.fillna(0).values.argmax(axis=0) for each in covers]
    return np.array([100 * np.mean(a != b) for k, a in enumerate(labels) for b in labels[:k]])
