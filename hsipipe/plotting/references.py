"""A reference, and the scores against it, in the colours and the order of the result's classes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_colours, endmember_names
from hsipipe.core.kinds import describe, variable_of
from hsipipe.core.names import fold, join_classes
from hsipipe.core.palette import class_colours
from hsipipe.plotting.panels import MOST_ABUNDANCES, largest


def is_reference(result: xr.Dataset | None) -> bool:
    """Say whether a result is what others are compared with."""
    return describe(result).role == "reference"


def match_references(
    results: Mapping[str, xr.Dataset], steps: Sequence[Mapping[str, Any]]
) -> dict[str, xr.Dataset]:
    """Return the results, with references and scores restyled. `steps` hold the pipeline's joins."""
    known: dict[str, str] = {}
    for result in (each for each in results.values() if not is_reference(each)):
        if "abundances" in describe(result).variables:
            known |= zip(map(fold, endmember_names(result)), endmember_colours(result), strict=True)
        elif (label := variable_of(result, "map")) is not None:
            names, colours = (label.attrs.get(key, ()) for key in ("class_names", "class_colors"))
            known |= zip(map(fold, names), colours, strict=False)
    joins = {step.get("reference"): step.get("join") for step in steps if "join" in step}
    matched = dict(results)
    for group, result in results.items():
        if is_reference(result):
            matched[group] = _recoloured(result, known, joins.get(group))
        elif describe(result).kind == "scores" and "matched" in result:
            matched[group] = _sorted(result, known)
    return matched


def scored_classes(scores: xr.Dataset) -> tuple[list[str], list[str]]:
    """Return the names and the colours of the classes that were scored."""
    names = [str(name) for name in scores["reference_class"].values]
    return names, class_colours(names, scores["color"].values.tolist() if "color" in scores.coords else None)


def _recoloured(reference: xr.Dataset, known: Mapping[str, str], join: Any) -> xr.Dataset:
    def colours(names: Sequence[str]) -> list[str]:
        renamed = {k: new for new, members in join_classes(names, join).items() for k in members}
        stated = [known.get(fold(name)) or known.get(fold(renamed[k]), "") for k, name in enumerate(names)]
        return class_colours(names, stated)

    if (label := variable_of(reference, "map")) is not None and "class_names" in label.attrs:
        reference = reference.assign(
            {label.name: label.assign_attrs(class_colors=colours(label.attrs["class_names"]))}
        )
    if "abundances" in describe(reference).variables:
        reference = reference.assign_coords(color=("endmember", colours(endmember_names(reference))))
    return reference


def _sorted(scores: xr.Dataset, known: Mapping[str, str]) -> xr.Dataset:
    partners = [fold(str(name)) for name in scores["matched"].values]
    places = {name: k for k, name in enumerate(known)}
    scores = scores.assign_coords(color=("reference_class", [known.get(name, "") for name in partners]))
    if "class_mae" not in scores and scores.attrs.get("match") != "name":
        return scores
    return scores.isel(
        reference_class=np.argsort([places.get(name, len(known)) for name in partners], kind="stable")
    )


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
