"""The confusion matrix of a map, and the accuracies that follow from it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Count, Join, Labels, checked
from hsipipe.core.cube import as_labels
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.core.labels import class_names, unclassified_labels
from hsipipe.core.names import join_classes
from hsipipe.core.palette import UNCLASSIFIED
from hsipipe.engine.random_keys import ScoredSample
from hsipipe.engine.tally import tally
from hsipipe.evaluation.areas import Areas, by_strata
from hsipipe.evaluation.pairing import (
    NONE,
    Match,
    by_position,
    check_joined,
    joined,
    pair,
    partner_names,
    unmatched,
)

# From labels to positions.
LookUp = Callable[[np.ndarray], np.ndarray]


@checked
def score_map(
    result: Labels,
    reference: Labels,
    *,
    match: Match = "auto",
    join: Join | None = None,
    zoom: Count | None = None,
) -> xr.Dataset:
    """Score a map on the labelled pixels of a reference. No data and "unclassified" in it count as wrong.

    Parameters
    ----------
    result, reference
        Maps, label rasters or arrays (y, x) of the same area. One may be a whole number of times finer.
    match
        Pair the classes by ``"name"``, by ``"label"``, or one to one with the most pixels right (``"best"``).
        ``"auto"`` goes by name if the names agree, by label if the result has no names, and is else
        ``"best"``.
    join
        Renames and joins classes on both sides first: ``{new name: old name or [old names]}``.
    zoom
        The result's pixels along each side of a pixel of the scene, which says what a mixed pixel is. By
        default the zoom of `map_subpixels`, or else 1.

    Returns
    -------
    xarray.Dataset
        `overall_accuracy`, `average_accuracy`, `kappa` and `pixels`; `mixed_accuracy` and `mixed_pixels` if
        the reference is finer than the scene; `class_accuracy`, `class_precision`, `matched`, and
        `class_area` with an interval, for each `reference_class`; and `confusion` (reference_class,
        map_class). The attribute `match` is the rule that was used, and `unmatched_result` and
        `unmatched_reference` list the names without a partner.

    References
    ----------
    Areas and their intervals: Olofsson et al. (2014).

    Examples
    --------
    >>> import numpy as np
    >>> from hsipipe.evaluation import score_map
    >>> float(score_map(np.array([[1, 1, 2, 1]]), np.array([[1, 1, 2, 2]])).overall_accuracy)
    0.75
    """
    zoom = zoom or int(getattr(result, "attrs", {}).get("zoom", 1))
    result, reference = as_labels(result, "result"), as_labels(reference, "reference")
    our_legend, their_legend = class_names(result), class_names(reference)
    everywhere, sample, has_mixed = tally(result, reference, zoom)
    counts = everywhere[everywhere[:, 0] > 0]
    if not len(counts):
        raise InputError("reference: it has no labelled pixel. Label its classes from 1, and check the crop.")
    # Each reference class that occurs has a row. Column 0 gathers the pixels that have no class.
    rows, named = np.unique(counts[:, 0]), np.arange(1, len(our_legend) + 1)
    columns = np.setdiff1d(np.union1d(counts[:, 1], named), [0, *unclassified_labels(result)])
    ours, theirs = _names(our_legend, columns), _names(their_legend, rows)
    check_joined(join, match, [*ours, *theirs, *their_legend])
    if join and match == "auto" and not our_legend and list(join_classes(ours, join)) == ours:
        ours = _names(their_legend, columns)  # its labels mean what the reference's do
    (ours, our_class), (theirs, their_class) = joined(ours, join), joined(theirs, join)
    row, column = partial(_look_up, rows, their_class, NONE), partial(_look_up, columns, our_class + 1, 0)
    table = np.zeros((2, len(theirs), len(ours) + 1), np.int64)  # pure and mixed pixels
    np.add.at(table, (counts[:, 2], row(counts[:, 0]), column(counts[:, 1])), counts[:, 3])

    if match == "auto" and not our_legend:
        match = "name" if join else "label"
    by_label = by_position(len(ours), len(theirs)) if join else row(columns)
    partners, rule = pair(match, ours, theirs, table.sum(axis=0)[:, 1:].T, by_label)
    confusion, headings = _arrange(table, partners, ours, theirs)
    variables = _accuracies(confusion.sum(axis=0)) | (_mixed_accuracy(confusion[1]) if has_mixed else {})
    variables["matched"] = ("reference_class", partner_names(ours, partners, len(theirs)))

    # A class of the map is the stratum of its partner, or else one of its own.
    places = np.r_[NONE, partners]
    strata = np.where(places == NONE, len(theirs) + np.arange(len(places)), places)
    areas = _areas(everywhere, sample, row, lambda labels: strata[column(labels)], len(theirs))
    sizes, stated = areas.described(max(Grid.of(result), Grid.of(reference), key=lambda grid: grid.shape))
    left = unmatched(ours, theirs, partners, rule, list(join_classes(their_legend, join)) * (rule == "name"))
    coords = {"reference_class": np.array(theirs, str), "map_class": np.array(headings, str)}
    attrs = {"step": "evaluate", "match": rule} | left | stated
    return declare(xr.Dataset(variables | sizes, coords, attrs), "scores")


def _names(legend: Sequence[str], values: np.ndarray) -> list[str]:
    return [legend[value - 1] if value <= len(legend) else f"class {value}" for value in values]


def _look_up(keys: np.ndarray, values: np.ndarray, default: int, labels: np.ndarray) -> np.ndarray:
    return np.append(values, default)[np.where(np.isin(labels, keys), np.searchsorted(keys, labels), -1)]


def _areas(counts: np.ndarray, sample: ScoredSample, row: LookUp, stratum: LookUp, classes: int) -> Areas:
    """Estimate the classes' areas where the map has data."""
    counts, drawn = counts[counts[:, 1] > 0], sample.values[:, 1] > 0
    totals = np.bincount(stratum(counts[:, 1]), counts[:, 3], classes)
    confusion, labelled = np.zeros((classes, len(totals))), counts[counts[:, 0] > 0]
    np.add.at(confusion, (row(labelled[:, 0]), stratum(labelled[:, 1])), labelled[:, 3])
    pairs = np.column_stack([row(sample.values[drawn, 0]), stratum(sample.values[drawn, 1])])
    sample = replace(sample, keys=sample.keys[drawn], places=sample.places[drawn], values=pairs)
    return by_strata(totals, confusion, sample)


def _arrange(
    table: np.ndarray, partners: np.ndarray, ours: Sequence[str], theirs: Sequence[str]
) -> tuple[np.ndarray, list[str]]:
    """Move each partner's column onto the diagonal, and after those the other columns that hold pixels."""
    places = np.r_[NONE, partners]
    others = [k for k in (*range(1, len(places)), 0) if places[k] == NONE and table[..., k].any()]
    square = np.zeros((2, len(theirs), len(theirs)), np.int64)
    for k in np.flatnonzero(places != NONE):
        square[..., places[k]] += table[..., k]
    headings = [f"unmatched {ours[k - 1]}" if k else UNCLASSIFIED for k in others]
    return np.concatenate([square, table[..., others]], axis=2), [*theirs, *headings]


def _accuracies(confusion: np.ndarray) -> dict[str, Any]:
    pixels, right = confusion.sum(), confusion.diagonal()
    actual, claimed = confusion.sum(axis=1), confusion.sum(axis=0)[: len(right)]
    overall, chance = right.sum() / pixels, (actual / pixels) @ (claimed / pixels)
    return {
        "overall_accuracy": overall,
        "average_accuracy": (right / actual).mean(),
        "kappa": (overall - chance) / (1 - chance) if chance < 1 else np.nan,
        "pixels": pixels,
        "class_accuracy": ("reference_class", right / actual),
        "class_precision": ("reference_class", right / np.where(claimed > 0, claimed, np.nan)),
        "confusion": (("reference_class", "map_class"), confusion),
    }


def _mixed_accuracy(confusion: np.ndarray) -> dict[str, Any]:
    pixels = confusion.sum()
    return {"mixed_accuracy": confusion.trace() / pixels if pixels else np.nan, "mixed_pixels": pixels}
