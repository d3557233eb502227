"""Fits the guided method on a sample of windows, and applies it to a guide of any size."""

import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import good_bands, label_dtype
from hsipipe.core.errors import InputError, warn
from hsipipe.core.grid import Grid, Read, Window
from hsipipe.engine.fits import fit
from hsipipe.engine.overlay import Overlay, overlay
from hsipipe.engine.sampling import sample_cube, sample_windows
from hsipipe.engine.tiling import Array, Arrays, Input, Output, Region, map_tiles, read_windows
from hsipipe.kernels.guided import enlarge
from hsipipe.mapping.guided.classifier import EDGE_CONTRAST, MAPPING, GuideClassifier, learn
from hsipipe.mapping.guided.colours import REACH, fit_colours
from hsipipe.mapping.guided.patch import Geometry, GuidePatch, inside, look_up, make_patch
from hsipipe.mapping.guided.registration import moved, register

log = logging.getLogger(__name__)

# Blocks in the sample, and across each of its windows. Windows without data are replaced, up to this often.
SAMPLE_BLOCKS, WINDOW, ATTEMPTS = 400_000, 144, 8
# Blocks across a tile, the most guide pixels across one, and its halo in coarse pixels.
TILE, LARGEST_TILE, HALO = 384, 2048, 2.0
# Where the guide explains nothing, the map is made without it at the guide's zoom, up to this one.
FALLBACK_ZOOM = 16
# At this standard deviation of the fractions, confidence is half the fraction and half the probability.
DOUBT = 0.11
# In coarse pixels. Shadows and leaning roofs feign a smaller shift.
NOTABLE_SHIFT = 0.2


@dataclass(frozen=True)
class GuidedFit:
    classifier: GuideClassifier | None  # None where the guide explains nothing
    shift: tuple[float, float] = (0.0, 0.0)  # as in `Registration`
    explained: float = 0.0


def map_with_guide(
    abundance: xr.DataArray,
    deviation: xr.DataArray | None,
    guide: xr.DataArray,
    unguided: Callable[[int], Arrays],
    seed: int,
) -> tuple[Grid, Arrays, dict[str, Any]]:
    """Return the guide's grid, `label` and `confidence` on it, and attributes that say how it was used.

    `unguided` makes a map at some zoom.
    """
    coarse = Grid.of(abundance)
    layout = overlay(coarse, Grid.of(guide))
    geometry = Geometry(layout.to_cube, coarse.shape, layout.ratio)
    layers = [each.transpose(*abundance.dims).data for each in (abundance, deviation) if each is not None]
    fitted = fit(partial(_fit, layout, geometry, guide, layers, seed))
    outputs = {"label": Output(dtype=label_dtype(len(abundance))), "confidence": Output()}
    step = geometry.step
    tile = step * min(TILE, max(1, LARGEST_TILE // step))
    found: dict[str, Any] = {"guide_explained": fitted.explained} if fitted else {}
    if fitted and fitted.classifier is None:
        warn(
            f"guide: it explains nothing of the fractions ({max(fitted.explained, 0):.0%} of their "
            "differences between neighbours), so the map is made without it. Check that it shows the same "
            "area, and that its georeference is right to within a coarse pixel."
        )
        zoom = min(round(layout.ratio), FALLBACK_ZOOM)
        inputs = [Input(each, footprint=partial(_finer, geometry, zoom)) for each in unguided(zoom).values()]
        resample = partial(_resample, geometry, zoom, tile)
        arrays = map_tiles(resample, inputs, outputs, tile=tile, shape=layout.grid.shape, scratch=8)
        return layout.grid, arrays, found | {"guide_used": False, "zoom": zoom}
    halo = step * (math.ceil(HALO * layout.ratio / step) + max(REACH, MAPPING.sweeps))
    inputs = [Input(guide.data), *(Input(each, footprint=geometry.footprint) for each in layers)]
    function = partial(_map_tiles, fitted, geometry, tile, halo)
    found |= {"method": "guided", "guide_used": True, "shift": list(fitted.shift if fitted else ())}
    return layout.grid, map_tiles(function, inputs, outputs, halo=halo, tile=tile, scratch=16), found


def _fit(
    layout: Overlay, geometry: Geometry, guide: xr.DataArray, layers: list[Array], seed: int
) -> GuidedFit:
    rng, bands = np.random.default_rng(seed), sample_cube(guide, 1024).bands & good_bands(guide)
    patches = _sample(layout.common, geometry, guide.data, bands, layers, rng)
    colours = fit_colours([each.guide for each in patches], [each.mapped for each in patches], bands)
    found = register(patches, [colours.features(colours(each.guide)) for each in patches])
    if not found.useful:
        return GuidedFit(None, explained=found.explained)
    classifier = learn([moved(each, found.shift) for each in patches], colours, found.steepness, rng)
    if np.hypot(*found.shift) > NOTABLE_SHIFT:
        log.info("The fractions lie %.2f of their pixels down and %.2f right of the guide.", *found.shift)
    return GuidedFit(classifier, found.shift, found.explained)


def _sample(
    common: Window,
    geometry: Geometry,
    guide: Array,
    bands: np.ndarray,
    layers: list[Array],
    rng: np.random.Generator,
) -> list[GuidePatch]:
    """Return patches that span the overlap and hold about `SAMPLE_BLOCKS` mapped blocks."""
    patches: list[GuidePatch] = []
    pixels = SAMPLE_BLOCKS * geometry.step**2

    def read(window: Window) -> np.ndarray:
        return read_windows(guide, [window])[0][bands]

    for _ in range(1 if math.prod(common.shape) <= pixels else ATTEMPTS):
        drawn = sample_windows(common.shape, pixels, int(rng.integers(2**63)), WINDOW * geometry.step)
        for window in (each.moved(common.top, common.left) for each in drawn):
            abundance, *deviation = (read_windows(each, [geometry.footprint(window)])[0] for each in layers)
            if np.isfinite(abundance).any():
                patch = make_patch(geometry, window, read, abundance, *deviation)
                patches += [patch] if patch.mapped.any() else []
        if sum(each.mapped.sum() for each in patches) >= SAMPLE_BLOCKS / 2:
            break
    if not patches:
        raise InputError(
            "guide: it has no data where the fractions have. Check both files' extent and no data."
        )
    return patches


def _map_tiles(
    fitted: GuidedFit,
    geometry: Geometry,
    size: int,
    halo: int,
    region: Region,
    guide: np.ndarray,
    *layers: np.ndarray,
) -> Arrays:
    label, confidence = np.zeros(region.core.shape, np.uint16), np.full(region.core.shape, np.nan, np.float32)
    held, classifier = geometry.footprint(region.padded), fitted.classifier
    assert classifier

    def read(window: Window) -> np.ndarray:
        return guide[window.within(region.padded).index][classifier.colours.bands]

    for tile in region.tiles(size, halo):
        under = geometry.footprint(tile.padded)
        if 0 in under.shape:
            continue
        patch = make_patch(geometry, tile.padded, read, *(each[under.within(held).index] for each in layers))
        if patch.mapped.any():
            for piece, *values in _map_patch(classifier, geometry, tile, moved(patch, fitted.shift), read):
                target = piece.within(region.core).index
                label[target], confidence[target] = values
    return {"label": label, "confidence": confidence}


def _map_patch(
    classifier: GuideClassifier, geometry: Geometry, tile: Region, patch: GuidePatch, read: Read
) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
    """Yield pieces of a tile's core, with their labels and confidence."""
    step, colours, under = geometry.step, classifier.colours(patch.guide), geometry.footprint(tile.padded)
    probabilities, contrast = classifier(patch, colours), EDGE_CONTRAST * classifier.colours.contrast
    # The classifier was taught by the fractions, so it is too sure by as much as they are uncertain.
    deviation = np.median(patch.deviation[patch.fractions.any(axis=2)])
    doubt, fractions = deviation / (deviation + DOUBT), patch.interpolated()
    for piece in geometry.pieces(tile.core):
        # A pixel follows the four blocks around it.
        around = piece.grow(step).clip(tile.padded)
        blocks, inner = around.within(tile.padded).coarser(step).index, piece.within(around).index
        odds = np.ascontiguousarray(probabilities[blocks[1:]])
        if step == 1:
            winners, mapped = odds.argmax(axis=2), patch.mapped[blocks][inner]
            followed = np.arange(winners.size).reshape(winners.shape)
        else:
            fine = classifier.colours((image := read(around)).astype(np.float32))
            winners, followed = enlarge(odds, np.ascontiguousarray(colours[blocks]), fine, step, contrast)
            places = geometry.positions(piece, 1) - np.array([under.top, under.left])[:, None, None]
            mapped = inside(places, patch.fractions) & np.isfinite(image[inner]).all(axis=0)
        chosen = followed[inner] * odds.shape[2] + winners[inner]
        confidence = (1 - doubt) * odds.ravel()[chosen] + doubt * fractions[blocks[1:]].ravel()[chosen]
        yield (
            piece,
            np.where(mapped, winners[inner] + 1, 0),
            np.where(mapped, np.minimum(confidence, 1), np.nan),
        )


def _finer(geometry: Geometry, zoom: int, window: Window) -> Window:
    return geometry.footprint(window).finer(zoom)


def _resample(
    geometry: Geometry, zoom: int, size: int, region: Region, label: np.ndarray, confidence: np.ndarray
) -> Arrays:
    """Give each of the guide's pixels the values of the sub-pixel that holds its centre."""
    read = _finer(geometry, zoom, region.core)
    arrays = {
        "label": np.empty(region.core.shape, label.dtype),
        "confidence": np.empty(region.core.shape, np.float32),
    }
    for piece in (each for tile in region.core.split(size, size) for each in geometry.pieces(tile)):
        places = zoom * geometry.positions(piece, 1) - np.array([read.top, read.left])[:, None, None]
        target = piece.within(region.core).index
        arrays["label"][target] = look_up(label, places, 0)
        arrays["confidence"][target] = look_up(confidence, places, np.nan)
    return arrays
