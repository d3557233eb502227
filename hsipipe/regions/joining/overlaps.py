"""How far the images of a mosaic disagree where they overlap, from a few patches of each overlap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from hsipipe.core.errors import InputError, warn
from hsipipe.engine.assembling.mosaic import Probe
from hsipipe.engine.assembling.sources import SourceImage
from hsipipe.engine.warping import Warp
from hsipipe.spectral.matching import same_scale

# Each image is compared with those that it overlaps most, so that the work grows only with their number.
PARTNERS = 2
# Patches in each overlap, and their side. A mosaic of few images can afford more.
PATCHES, ALL_PATCHES, SIDE = 2, 48, 8
# Spectra of the same shape, within this angle in radians, that are so many times brighter are on another
# scale. A cloud or its shadow changes the shape too.
SAME_SHAPE, OTHER_SCALE = 0.1, 4.0
# A disagreement above this is warned of.
LARGE = 0.5

Measure = Literal["spectra", "fractions", "labels"]


@dataclass(frozen=True)
class Overlap:
    first: int  # numbers in the layer `source`
    second: int
    disagreement: float
    ratio: float = 1.0  # of spectra: how much brighter the second is
    angle: float = 0.0


def compare_overlaps(
    members: Sequence[tuple[SourceImage, Warp]],
    footprints: np.ndarray,
    measure: Measure,
    probe: Probe,
    good: np.ndarray,
) -> list[Overlap]:
    """Compare images, given the warp from the mosaic to each and their swaths' corners (image, 4, 2)."""
    pairs, found = list(_pairs(footprints)), []
    for one, other, shared in pairs:
        patches = list(_patches(shared, max(PATCHES, ALL_PATCHES // len(members))))
        first, second = (
            np.hstack([_pixels(*members[k], len(good), *at) for at in patches]) for k in (one, other)
        )
        both = (probe(first[:, None]) > 0)[0] & (probe(second[:, None]) > 0)[0]
        first, second = first[good][:, both], second[good][:, both]
        if (known := np.isfinite(first + second).all(axis=0)).any():
            found.append(Overlap(one + 1, other + 1, *_apart(first[:, known], second[:, known], measure)))
    return sorted(found, key=lambda each: (each.first, each.second))


def _pairs(footprints: np.ndarray) -> Iterator[tuple[int, int, Any]]:
    import shapely

    swaths = shapely.convex_hull(shapely.multipoints(footprints))
    one, other = shapely.STRtree(swaths).query(swaths)
    one, other = one[one < other], other[one < other]
    shared = shapely.intersection(swaths[one], swaths[other])
    areas, partners = shapely.area(shared), np.zeros(len(swaths), int)
    for k in np.argsort(-areas, kind="stable").tolist():
        pair = [one[k], other[k]]
        if (
            areas[k] >= 1
            and partners[pair].min() < PARTNERS
            and (partners[pair].max() < 2 * PARTNERS or not partners[pair].all())
        ):
            partners[pair] += 1
            yield int(one[k]), int(other[k]), shared[k]


def _patches(area: Any, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the centres of the mosaic's pixels in patches along the longest diagonal of a convex area."""
    corners = np.asarray(area.exterior.coords)
    lengths = np.linalg.norm(corners[:, None] - corners, axis=2)
    start, end = corners[list(np.unravel_index(lengths.argmax(), lengths.shape))]
    count = min(count, 1 + int(lengths.max()) // SIDE)
    offsets = np.mgrid[:SIDE, :SIDE].reshape(2, -1)[::-1] + 0.5 - SIDE // 2
    for k in range(count):
        x, y = np.round(start + (k + 0.5) / count * (end - start))[:, None] + offsets
        yield x, y


def _pixels(source: SourceImage, warp: Warp, layers: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the main layer (layer, pixel) at some points of the mosaic, with NaN beyond the image."""
    values, (columns, rows) = np.full((layers, len(x)), np.nan, np.float32), np.array(warp(x, y)) + 1e-6
    source.copy_under(columns, rows, lambda tile: {"values": np.asarray(tile)}, values)
    return values


def _apart(first: np.ndarray, second: np.ndarray, measure: Measure) -> tuple[float, ...]:
    if measure == "labels":
        return (float(np.mean(first != second)),)
    if measure == "fractions":
        return (float(np.abs(first - second).sum(axis=0).mean() / 2),)
    first, second = first.astype(np.float64), second.astype(np.float64)
    one, other = (np.linalg.norm(each, axis=0) + 1e-30 for each in (first, second))
    disagreement = np.linalg.norm(first - second, axis=0).sum() / ((one + other).sum() / 2)
    angles = np.arccos(np.clip((first * second).sum(axis=0) / (one * other), -1, 1))
    return float(disagreement), float(np.median(other / one)), float(np.median(angles))


def require_one_scale(names: Sequence[str], levels: Sequence[float], overlaps: Sequence[Overlap]) -> None:
    """Refuse cubes of which one is stored on another scale. `names` and `levels` are in the given order."""
    fix = (
        "so they are on different scales. State each one's scale (the option scale, or 'reflectance scale "
        "factor' in an ENVI header), and check that all are reflectance."
    )
    known = {name: level for name, level in zip(names, levels, strict=True) if np.isfinite(level)}
    agreeing = {
        name: sum(same_scale(level, each) for each in known.values()) for name, level in known.items()
    }
    usual = max(agreeing, key=agreeing.__getitem__, default="")
    for name, level in known.items():
        if not same_scale(level, known[usual]):
            raise InputError(
                f"{name}: its values reach about {level:.3g} and those of {usual} about {known[usual]:.3g}, "
                f"{fix}"
            )
    for each in overlaps:
        if each.angle < SAME_SHAPE and max(each.ratio, 1 / each.ratio) > OTHER_SCALE:
            raise InputError(
                f"{names[each.second - 1]}: where they overlap, its values are {each.ratio:.3g} times those "
                f"of {names[each.first - 1]}, {fix}"
            )


def report(names: Sequence[str], overlaps: Sequence[Overlap]) -> dict[str, Any]:
    """Return a mosaic's attributes on its overlaps, and warn of a large disagreement."""
    if not overlaps:
        return {}
    if (worst := max(overlaps, key=lambda each: each.disagreement)).disagreement > LARGE:
        warn(
            f"{names[worst.first - 1]} and {names[worst.second - 1]} disagree by {worst.disagreement:.0%} "
            "where they overlap. Check their georeferences and units, and mask any cloud."
        )
    return {
        "disagreement": float(np.mean([each.disagreement for each in overlaps])),
        "overlap_first": [each.first for each in overlaps],
        "overlap_second": [each.second for each in overlaps],
        "overlap_disagreement": [each.disagreement for each in overlaps],
    }
