"""Turns cubes, abundances and labels into colours: arrays (y, x, 3) of bytes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from hsipipe.core.cube import good_bands, wavelengths
from hsipipe.core.kinds import describe
from hsipipe.core.palette import to_rgb
from hsipipe.plotting.overview import overview

# Lighter than the grey of unclassified pixels, and darker than a white page.
NO_DATA = (226, 226, 226)
# Wavelengths in nm for red, green and blue. The first set that the sensor covers is used.
COMPOSITES = {"true colour": (640, 550, 465), "false colour": (2200, 1650, 1050)}
# A band stands for one of those wavelengths from this close, in nm: half a wide multispectral band.
REACH = 50
# Otherwise red, green and blue lie at these fractions of the spectrum.
SPREAD = (0.75, 0.45, 0.1)
# Bands read for each colour, since the nearest may be empty without being marked bad.
CANDIDATES = 8
# The percentiles that become black and full brightness, as in most GIS software.
STRETCH = (2, 98)
# An abundance is drawn as near black at 0, in its class's colour at this value, and paler up to 1,
# so that dark classes show as well as light ones.
FULL_COLOUR = 0.5
ABSENT = (16, 16, 20)
PALEST = 0.55


class Composite(NamedTuple):
    pixels: np.ndarray
    caption: str  # which bands it shows


def colour_cube(cube: xr.DataArray, side: int) -> Composite:
    """Return an overview of a cube (band, y, x), in true colour if its bands allow."""
    _, values, caption = choose_colours(cube, side)
    return Composite(stretch(values), caption)


def choose_colours(cube: xr.DataArray, side: int) -> tuple[list[int], np.ndarray, str]:
    """Return the bands for red, green and blue, their overview (3, y, x), and a caption."""
    kind, candidates = _candidates(cube)
    layers = np.unique(candidates)
    values = dict(zip(layers, overview(cube, side, layers), strict=True))
    bands = [next((band for band in row if _varies(values[band])), row[0]) for row in candidates]
    centres = wavelengths(cube)
    names = [f"{band + 1 if centres is None else centres[band]:.0f}" for band in bands]
    listed = ", ".join(dict.fromkeys(names))
    caption = f"bands {listed}" if centres is None else f"{kind}, {listed} nm"
    return bands, np.stack([values[band] for band in bands]), caption


def _candidates(cube: xr.DataArray) -> tuple[str, np.ndarray]:
    """Return the kind of composite, and for red, green and blue the bands that could serve, best first."""
    good, centres = good_bands(cube), wavelengths(cube)
    if centres is None or not np.isfinite(centres).all():
        if describe(cube).role == "components" and len(good) >= 3:
            return "components", np.arange(3)[:, None]
        if len(good) == 3:
            # Three bands without wavelengths are taken for a photograph.
            return "colour", np.arange(3)[:, None]
        centres = np.arange(len(good))
        known = {}
    else:
        known = COMPOSITES
    bands = np.flatnonzero(good) if good.any() else np.arange(len(good))
    covered = (
        (kind, np.array(targets))
        for kind, targets in known.items()
        if np.abs(np.subtract.outer(targets, centres[bands])).min(axis=1).max() <= REACH
    )
    kind, targets = next(covered, ("false colour", np.quantile(centres[bands], SPREAD)))
    distance = np.abs(np.subtract.outer(targets, centres[bands]))
    return kind, bands[np.argsort(distance, axis=1, kind="stable")[:, :CANDIDATES]]


def _varies(band: np.ndarray) -> bool:
    finite = band[np.isfinite(band)]
    return bool(finite.size and finite.min() < finite.max())


def stretch(bands: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """Colour three bands (3, y, x), each stretched between its own percentiles, or those of `like`."""
    valid = np.isfinite(bands).all(axis=0)
    pixels = np.full((*valid.shape, 3), NO_DATA, np.uint8)
    model = bands[:, valid].T if like is None else like[:, np.isfinite(like).all(axis=0)].T
    if len(model):
        values, model = bands[:, valid].T.astype(np.float64), model.astype(np.float64)
        low, high = np.percentile(model, STRETCH, axis=0)
        # A few objects on a flat background lie beyond both percentiles.
        low, high = np.where(high > low, (low, high), (model.min(axis=0), model.max(axis=0)))
        scaled = np.divide(values - low, high - low, out=np.full_like(values, 0.5), where=high > low)
        pixels[valid] = np.rint(255 * scaled.clip(0, 1))
    return pixels


def colour_labels(labels: np.ndarray, colours: Sequence[str]) -> np.ndarray:
    """Colour a map (y, x). Label k + 1 takes colour k, and any other value is no data."""
    table = np.array([NO_DATA, *map(to_rgb, colours)], np.uint8)
    return table[np.where((labels >= 1) & (labels <= len(colours)), labels, 0).astype(np.intp)]


def colour_abundance(abundance: np.ndarray, colour: str) -> np.ndarray:
    """Colour one endmember's abundance (y, x), on a scale from 0 to 1."""
    full = np.array(to_rgb(colour))
    stops = np.array([ABSENT, full, full + PALEST * (255 - full)])
    pixels = np.stack([np.interp(abundance, (0, FULL_COLOUR, 1), stop) for stop in stops.T], axis=-1)
    return np.where(np.isfinite(abundance)[..., None], np.rint(pixels), NO_DATA).astype(np.uint8)


def limits(values: np.ndarray) -> tuple[float, float]:
    """Return the ends of a colour scale that a few outliers do not flatten."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0, 1
    low, high = np.percentile(finite, STRETCH)
    return (low, high) if high > low else (finite.min(), finite.max())
