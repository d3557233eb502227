"""How much area each class of a map of fractions covers."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from hsipipe.core.crs import parse_crs
from hsipipe.core.cube import as_abundance, endmember_colours, endmember_names
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import describe
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region
from hsipipe.plotting.overview import overview

# Summing this many values takes about half a second. Larger maps are sampled.
SUMMED_VALUES = 2**26
# An overview of this side is all of a small map, and gives the fractions of a large one to about 0.1%.
SAMPLE_SIDE = 640
SQUARE_KM = 1e6


@dataclass(frozen=True, eq=False)
class CoverTotals:
    """The sums of a result's fractions."""

    names: list[str]
    colours: list[str]
    fractions: np.ndarray  # each class's mean over the pixels that have fractions
    area: float  # of those pixels
    unit: str
    remarks: list[str]


def is_cover(result: xr.Dataset) -> bool:
    return describe(result).role == "cover"


def sum_cover(result: xr.Dataset) -> CoverTotals:
    abundance = as_abundance(result)
    unexplained = result["unexplained"] if "unexplained" in result else xr.zeros_like(abundance[0], bool)
    remarks = []
    if abundance.size <= SUMMED_VALUES:
        inputs = [Input(abundance.data), Input(unexplained.data)]
        sums = reduce_tiles(_sums, inputs, description="cover")
    else:
        sample, flags = overview(abundance, SAMPLE_SIDE), overview(unexplained, SAMPLE_SIDE)
        sums = np.append(
            _sums(None, sample, flags)[:-1] * abundance.size / sample.size, flags.mean() * unexplained.size
        )
        remarks.append(f"Estimated from {sample[0].size:,} evenly spaced pixels.")
    totals, (pixels, flagged) = sums[:-2], sums[-2:]
    if flagged:
        remarks.append(
            f"Unexplained by any mixture of the library, and left out: {flagged:,.0f} of "
            f"{pixels + flagged:,.0f} pixels ({flagged / (pixels + flagged):.1%})."
        )
    if plots := result.attrs.get("plots"):
        remarks.append(f"The fractions are corrected by {plots} plots.")
    size, unit = pixel_area(unexplained)
    names, colours = endmember_names(result), endmember_colours(result)
    return CoverTotals(
        names, colours, totals / max(pixels, 1), float(pixels * size), unit or "pixels", remarks
    )


def _sums(region: Region | None, abundance: np.ndarray, unexplained: np.ndarray) -> np.ndarray:
    """Return each class's sum, then the pixels that have fractions, and those that are unexplained."""
    valid = np.isfinite(abundance).all(axis=0)
    totals = abundance.sum(axis=(1, 2), dtype=np.float64, where=valid)
    return np.append(totals, [valid.sum(), (unexplained == 1).sum()])


def pixel_area(layer: xr.DataArray) -> tuple[float, str | None]:
    """Return a pixel's area on the map, and its unit."""
    grid = Grid.of(layer)
    if grid.crs is None or grid.transform is None:
        return 1, None
    size, unit = abs(grid.transform.determinant), parse_crs(grid.crs).axis_info[0].unit_name
    if unit.lower() not in ("metre", "meter"):
        return size, f"{unit}²"
    return (size / SQUARE_KM, "km²") if size * layer.size >= SQUARE_KM else (size, "m²")
