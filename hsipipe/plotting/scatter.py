"""Estimated against reference cover, apart from how it is drawn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from hsipipe.core.kinds import describe
from hsipipe.plotting.panels import MOST_ABUNDANCES, largest
from hsipipe.plotting.references import scored_classes


@dataclass(frozen=True, eq=False)
class Scatter:
    """One class's fractions at a sample of the pixels that were scored."""

    name: str
    colour: str
    caption: str
    reference: np.ndarray
    estimated: np.ndarray


def has_sample(result: xr.Dataset) -> bool:
    return describe(result).kind == "scores" and {"estimated", "reference", "class_mae"} <= set(result)


def scatters(scores: xr.Dataset) -> Iterator[Scatter]:
    """Yield a plot for each class, or for the commonest if there are many."""
    names, colours = scored_classes(scores)
    reference, estimated = (scores[key].transpose(..., "sample").values for key in ("reference", "estimated"))
    errors, constant = scores["class_mae"].values, scores["constant_class_mae"].values
    for k in largest(reference.sum(axis=1), MOST_ABUNDANCES):
        caption = f"MAE {errors[k]:.1%}, constant {constant[k]:.1%}"
        yield Scatter(names[k], colours[k], caption, reference[k], estimated[k])


def dot_opacity(count: int) -> float:
    """Return an opacity at which a few dots are solid, and many show their density."""
    return round(min(0.9, max(0.25, 10 / max(count, 1) ** 0.5)), 2)
