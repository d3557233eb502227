"""Cover, scores and areas by class, as the tables that the terminal and the report both show."""

import math
import shlex
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_names, unexplained_spectra
from hsipipe.core.grid import Grid, apply_affine
from hsipipe.core.kinds import describe
from hsipipe.core.names import fold
from hsipipe.core.palette import UNCLASSIFIED, class_colours
from hsipipe.plotting.references import scored_classes
from hsipipe.report.cover import SQUARE_KM, is_cover, sum_cover
from hsipipe.report.sources import describe_sources, mosaic_attrs, source_names

MOST_ROWS, MOST_OVERLAPS = 40, 8
# Significant digits of the largest area in a table.
AREA_DIGITS = 4
# What the choice of tall classes rests on, by the attribute `source`.
TALL_GROUNDS = {
    "given": "as given",
    "library": "by the library's column 'tall'",
    "names": "guessed from the names",
}


@dataclass(frozen=True)
class Row:
    name: str
    cells: Sequence[str]
    colour: str | None = None
    bar: float | None = None  # from 0 to 1
    marks: tuple[float, ...] = ()  # on the bar's scale: one to compare with, or the ends of an interval


@dataclass(frozen=True)
class ClassTable:
    kind: str  # cover, unexplained, scores, accuracy, areas or overlaps
    title: str
    group: str
    headings: Sequence[str]
    rows: Sequence[Row]
    remarks: Sequence[str] = ()
    warnings: Sequence[str] = ()
    subject: str = "class"  # of a row


def summarise(group: str, result: xr.Dataset, store: str = "STORE") -> Iterator[ClassTable]:
    """Yield the tables of one of a store's results. Most results have none."""
    if result.attrs.get("step") == "mosaic" and (attrs := mosaic_attrs(result)).get("overlap_first"):
        yield _overlap_table(group, attrs)
    if is_cover(result):
        yield _cover_table(group, result)
        if has_unexplained(result):
            yield _unexplained_table(group, result, store)
    if describe(result).kind != "scores":
        return
    if "class_mae" in result:
        yield _score_table(group, result)
    if "class_area" in result:
        yield _area_table(group, result)


def headline(scores: xr.Dataset) -> str:
    how = "cross-validated MAE" if scores.attrs.get("plots") else "MAE"
    return (
        f"{how} {scores['mae'].item():.1%}, against {scores['constant_mae'].item():.1%} for a constant guess"
    )


def score_warnings(scores: xr.Dataset) -> list[str]:
    """Return what a reader must know before trusting the scores."""
    lines = []
    for side, key in (("reference", "unmatched_reference"), ("result", "unmatched_result")):
        if len(names := scores.attrs.get(key, ())):
            lines.append(f"Unmatched in the {side}: {', '.join(names[:MOST_ROWS])}.")
    # A reference of only some classes, such as plots of vegetation cover, needs no mending.
    if len(scores.attrs.get("unmatched_reference", ())):
        lines[-1] += " Pair or merge classes with join."
    if scores.attrs.get("match") == "best":
        lines.append("The names do not agree, so the classes are paired to give the best score.")
    if "mae" in scores and scores["mae"] >= scores["constant_mae"]:
        lines.append("The result is no better than a constant guess.")
    return lines


def _overlap_table(group: str, attrs: Mapping[str, Any]) -> ClassTable:
    names = source_names(attrs)
    pairs = zip(*(attrs[f"overlap_{key}"] for key in ("disagreement", "first", "second")), strict=True)
    worst = sorted(pairs, reverse=True)
    rows = [
        Row(f"{names[first - 1]} and {names[second - 1]}", [_percent(value)], "currentColor", min(1, value))
        for value, first, second in worst[:MOST_OVERLAPS]
    ]
    remarks = [f"{describe_sources(attrs)}."]
    remarks += [f"These are the worst of {len(worst)} overlaps."] if len(worst) > len(rows) else []
    return ClassTable("overlaps", "Overlaps", group, ["disagreement, %"], rows, remarks, subject="images")


def _cover_table(group: str, result: xr.Dataset) -> ClassTable:
    cover = sum_cover(result)
    areas, largest = _areas(cover.area, cover.fractions * cover.area), cover.fractions.max() or 1
    rows = [
        Row(name, [_percent(fraction), area], colour, fraction / largest)
        for name, colour, fraction, area in zip(
            cover.names, cover.colours, cover.fractions, areas, strict=True
        )
    ]
    headings, remarks = ["cover, %", cover.unit], [*_left_out(rows), *cover.remarks, *_tall_remarks(result)]
    return ClassTable("cover", "Mapped cover", group, headings, rows[:MOST_ROWS], remarks)


def _tall_remarks(result: xr.Dataset) -> list[str]:
    if "tall" not in result.data_vars or (source := result["tall"].attrs.get("source")) not in TALL_GROUNDS:
        return []
    names = [name for name, tall in zip(endmember_names(result), result["tall"].values, strict=True) if tall]
    lines = [f"Tall classes, which cast shadows: {', '.join(names) or 'none'} ({TALL_GROUNDS[source]})."]
    if source == "names" and not names:
        lines.append(
            "Only English names are known. If there are buildings or trees, name their classes with "
            "--tall A,B, or with tall: [A, B] in a pipeline."
        )
    return lines


def has_unexplained(result: xr.Dataset) -> bool:
    """Say whether a cover map describes ground that its library lacks."""
    keys = (f"unexplained_{key}" for key in ("spectra", "fraction", "row", "column"))
    return all(key in result for key in keys) and bool((result["unexplained_fraction"] > 0).any())


def _unexplained_table(group: str, result: xr.Dataset, store: str) -> ClassTable:
    names, grid = endmember_names(unexplained_spectra(result["unexplained_spectra"])), Grid.of(result)
    fractions, *places = (result[f"unexplained_{key}"].values for key in ("fraction", "row", "column"))
    rows = []
    for name, colour, fraction, row, column in zip(
        names, class_colours(names), fractions, *places, strict=False
    ):
        cells = [_percent(fraction) if fraction >= 0.001 else "<0.1", f"{row:.0f}", f"{column:.0f}"]
        rows.append(
            Row(name, [*cells, *_map_position(grid, row, column)], colour, fraction / fractions.max())
        )
    headings = ["scene, %", "row", "column", "x", "y"][: len(rows[0].cells)]
    command = shlex.join(["hsipipe", "export", store, f"{group}/unexplained_spectra", "unexplained.csv"])
    remarks = [
        "The largest kinds in a sample of the scene, each with a typical pixel. Mask any that is cloud.",
        f"To map the others, export their mean spectra: {command}",
        "Head each one's column with its class, or delete it. Then run again with --add unexplained.csv "
        "--overwrite. In a pipeline, give the library add: unexplained.csv.",
    ]
    return ClassTable(
        "unexplained", "Ground that the library lacks", group, headings, rows, remarks, subject="kind"
    )


def _map_position(grid: Grid, row: int, column: int) -> list[str]:
    """Return the x and y of a pixel's centre to a tenth of a pixel, or nothing without a georeference."""
    if grid.crs is None or (to_map := grid.transform) is None:
        return []
    decimals = max(0, 1 - math.floor(math.log10(abs(to_map.determinant)) / 2))
    return [f"{each:.{decimals}f}" for each in apply_affine(to_map, column + 0.5, row + 0.5)]


def _score_table(group: str, scores: xr.Dataset) -> ClassTable:
    keys = "class_mae", "constant_class_mae", "class_rmse", "constant_class_rmse", "class_bias", "class_r2"
    values = np.array([scores[key].values for key in keys]).T
    largest = values[:, :2].max() or 1
    rows = []
    for name, colour, (*errors, bias, r2) in zip(*_paired_classes(scores), values, strict=True):
        cells = [*map(_percent, errors), f"{100 * bias:+z.1f}", "" if math.isnan(r2) else f"{r2:z.2f}"]
        rows.append(Row(name, cells, colour, errors[0] / largest, (errors[1] / largest,)))
    overall = [_percent(scores[key].item()) for key in ("mae", "constant_mae", "rmse", "constant_rmse")]
    remarks = [
        *_left_out(rows),
        f"Compared at {scores['pixels'].item():,} pixels. The constant guess is the reference's mean cover.",
    ]
    if missing := scores["missing_pixels"].item():
        remarks.append(
            f"Another {missing:,} reference pixels have no fractions in the result, and are left out."
        )
    if plots := scores.attrs.get("plots"):
        remarks.append(f"The scores are cross-validated: none of the {plots} plots corrects its own pixel.")
    headings = "MAE", "constant MAE", "RMSE", "constant RMSE", "bias", "R²"
    rows = [*rows[:MOST_ROWS], Row("all classes", [*overall, "", ""])]
    return ClassTable("scores", "Error in % of cover", group, headings, rows, remarks, score_warnings(scores))


def accuracy_table(group: str, scores: xr.Dataset) -> ClassTable:
    """Return the scores of a class map. The report has them among its metrics."""
    names, _ = _paired_classes(scores)
    values = np.array([scores[key].values for key in ("class_accuracy", "class_precision")]).T
    rows = [
        Row(name, ["" if math.isnan(each) else _percent(each) for each in pair])
        for name, pair in zip(names, values, strict=True)
    ]
    overall, average, kappa, pixels = (
        scores[key].item() for key in ("overall_accuracy", "average_accuracy", "kappa", "pixels")
    )
    remarks = [
        *_left_out(rows),
        f"Overall accuracy {overall:.1%} at {pixels:,} pixels; average {average:.1%}; kappa {kappa:.2f}.",
    ]
    if "mixed_accuracy" in scores and (mixed := scores["mixed_pixels"].item()):
        remarks.append(f"In mixed pixels: {scores['mixed_accuracy'].item():.1%} of {mixed:,}.")
    missing = scores["confusion"].values[:, scores["map_class"].values == UNCLASSIFIED].sum()
    if 0 < missing < pixels:
        remarks.append(
            f"{missing:,} of them have no class in the map, and count as wrong. "
            f"Of the rest, {overall * pixels / (pixels - missing):.1%} are right."
        )
    return ClassTable(
        "accuracy", "Accuracy of the map in %", group, ("producer's", "user's"), rows[:MOST_ROWS], remarks
    )


def _area_table(group: str, scores: xr.Dataset) -> ClassTable:
    values = np.array([scores[f"class_area{key}"].values for key in ("_mapped", "", "_low", "_high")]).T
    unit = scores.attrs["area_unit"].replace("km2", "km²")
    if unit == "km²" and scores["mapped_area"] < 1:
        values, unit = values * SQUARE_KM, "m²"
    largest, rows = np.nanmax(values) or 1, []
    for name, colour, sizes in zip(*_paired_classes(scores), values, strict=True):
        mapped, corrected, low, high = _areas(largest, sizes)
        known = np.isfinite(sizes).all()
        cells = mapped, corrected, f"{low} to {high}" if known else "unknown"
        rows.append(Row(name, cells, colour, sizes[1] / largest, tuple(sizes[2:] / largest) if known else ()))
    title = f"Area in {unit}, corrected by the reference"
    remarks = [*_left_out(rows), scores.attrs["area_assumption"]]
    warnings = [] if "class_mae" in scores else score_warnings(scores)
    headings = "mapped", "corrected", "95% interval"
    return ClassTable("areas", title, group, headings, rows[:MOST_ROWS], remarks, warnings)


def _paired_classes(scores: xr.Dataset) -> tuple[list[str], list[str]]:
    """Return the reference's classes, each with its partner if that has another name, and their colours."""
    names, colours = scored_classes(scores)
    return [
        name if fold(partner) == fold(name) else f"{name} ({partner or 'unmatched'})"
        for name, partner in zip(names, map(str, scores["matched"].values), strict=True)
    ], colours


def _left_out(rows: Sequence[Row]) -> list[str]:
    return [f"The store holds {len(rows) - MOST_ROWS} more classes."] if len(rows) > MOST_ROWS else []


def _percent(fraction: float) -> str:
    return f"{100 * fraction:.1f}"


def _areas(largest: float, values: np.ndarray) -> list[str]:
    decimals = max(0, AREA_DIGITS - 1 - math.floor(math.log10(largest or 1)))
    return [f"{each:,.{decimals}f}" for each in values]
