"""The confusion matrix of a map, and the accuracies that follow from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.arguments import Count, Labels, checked
from hsipipe.cube import as_labels
from hsipipe.errors import InputError
from hsipipe.evaluation.pairing import NONE, Match, pair, partner_names
from hsipipe.evaluation.tally import tally, unclassified_labels
from hsipipe.fits import is_planning
from hsipipe.palette import UNCLASSIFIED


@checked
def score_map(
    result: Labels, reference: Labels, *, match: Match = "auto", zoom: Count | None = None
) -> xr.Dataset:
    """Score a map on the labelled pixels of a reference. No data and "unclassified" in it count as wrong.

    Parameters
    ----------
    result, reference
        Maps, label rasters or arrays (y, x) of the same ground. One may be a whole number of times finer.
    match
        Pair the classes by ``"name"``, by ``"label"``, or one to one with the most pixels right (``"best"``).
        ``"auto"`` goes by name if the names agree, by label if the result has no names, and is else
        ``"best"``.
    zoom
        The result's pixels along each side of a pixel of the scene, which says what a mixed pixel is. By
        default the zoom of `map_subpixels`, or else 1.

    Returns
    -------
    xarray.Dataset
        `overall_accuracy`, `average_accuracy`, `kappa` and `pixels`; `mixed_accuracy` and `mixed_pixels` if
        the reference is finer than the scene; `class_accuracy`, `class_precision` and `matched` for each
        `reference_class`; and `confusion` (reference_class, map_class). The attribute `match` is the rule
        that was used.
    """
    zoom = zoom or int(getattr(result, "attrs", {}).get("zoom", 1))
    result, reference = as_labels(result, "result"), as_labels(reference, "reference")
    counts, has_mixed = tally(result, reference, zoom)
    if not len(counts):
        raise InputError("reference: it has no labelled pixel. Label its classes from 1, and check the crop.")
    # Each reference class that occurs has a row. Column 0 gathers the pixels that have no class.
    rows, row = np.unique(counts[:, 0], return_inverse=True)
    named = np.arange(1, len(result.attrs.get("class_names", ())) + 1)
    columns = np.setdiff1d(np.union1d(counts[:, 1], named), [0, *unclassified_labels(result)])
    column = np.where(np.isin(counts[:, 1], columns), np.searchsorted(columns, counts[:, 1]) + 1, 0)
    table = np.zeros((2, len(rows), len(columns) + 1), np.int64)  # pure and mixed pixels
    np.add.at(table, (counts[:, 2], row, column), counts[:, 3])

    ours, theirs = _names(result, columns), _names(reference, rows)
    if is_planning() or (match == "auto" and not len(named)):
        match = "label"
    by_label = np.where(np.isin(columns, rows), np.searchsorted(rows, columns), NONE)
    partners, rule = pair(match, ours, theirs, table.sum(axis=0)[:, 1:].T, by_label)
    confusion, headings = _arrange(table, partners, ours, theirs)
    variables = _accuracies(confusion.sum(axis=0)) | (_mixed_accuracy(confusion[1]) if has_mixed else {})
    variables["matched"] = ("reference_class", partner_names(ours, partners, len(theirs)))
    coords = {"reference_class": np.array(theirs, str), "map_class": np.array(headings, str)}
    return xr.Dataset(variables, coords, {"step": "evaluate", "match": rule})


def _names(labels: xr.DataArray, values: np.ndarray) -> list[str]:
    names = labels.attrs.get("class_names", ())
    return [str(names[value - 1]) if value <= len(names) else f"class {value}" for value in values]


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
