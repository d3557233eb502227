"""Sub-pixel mapping that holds to the fractions as far as the data supports them.

A map's energy is the sum of a prior on its borders, a pull towards the interpolated abundances, and a
Gaussian term on each pixel's class fractions. A sub-pixel gets its most frequent label in a Metropolis chain.

Energies are in nats. The constants were chosen together on square fields, rounded patches and a town, at
zooms 2 to 8, with exact, noisy and real abundances.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.cube import as_abundance
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Window
from hsipipe.engine.fits import fit
from hsipipe.kernels.candidates import SPAN, choose_candidates
from hsipipe.kernels.posterior import count_votes
from hsipipe.mapping import interpolate
from hsipipe.mapping.methods import Placement
from hsipipe.mapping.survey import Survey, survey

# With the random numbers shared, error on tile borders is that of the interior (benchmarks/villa.py).
HALO = 4
# The most classes that compete for one pixel.
SLOTS = 5
# A class competes if the pull against it, less the evidence of its fraction, is below this at some sub-pixel.
REACH = 1.0
# Each pair runs from land whose borders favour no direction to fields that follow the rows and columns.
SQUARENESS = (0.1, 0.4)
SIDE = (2.0, 0.6)
CORNER = (-0.6, 0.8)
# The scatter, as the root of its trace, at which abundances count as half reliable.
HALF_DOUBT = 0.3
# Each pair runs from exact abundances to wholly doubtful ones. Loose fractions settle in few sweeps.
PULL = (1.5, 13.0)
SWEEPS = (600, 16)
# Part of the scatter that every class gets, since a rare class has too few pure pixels to show its own.
SPREAD = 0.05
# In sub-pixels, the error of even exact fractions. It lets those between two counts take either.
ROUNDING = 0.15
# The scatter is a square matrix over the classes, which travels with every task: 32 MB at this count.
MAX_CLASSES = 2048


@dataclass(frozen=True)
class Energy:
    """The energy and the chain, the same for every tile."""

    zoom: int
    seed: int
    doubt: float  # from 0 for exact abundances to 1
    pull: float
    prior: np.ndarray
    precision: np.ndarray  # (endmember, endmember), of the fractions
    settling: int  # sweeps before the voting
    voting: int


@dataclass(frozen=True)
class Candidates:
    """The classes that compete for each pixel of a tile. Only a pixel's first `counts` slots are in use."""

    classes: np.ndarray  # (pixel, slot), from 0
    counts: np.ndarray  # (pixel), 0 where there is no data
    fine: np.ndarray  # (pixel, sub-pixel, slot): the interpolated fractions, -inf in unused slots


def plan(mix: xr.Dataset | xr.DataArray, zoom: int, seed: int) -> Placement:
    """Measures how reliable the scene's abundances are, and holds to them that far."""
    if zoom == 1:  # there is nothing to arrange
        return interpolate.plan(mix, zoom, seed)
    count = len(as_abundance(mix))
    if count > MAX_CLASSES:
        raise InputError(
            f"mix: it has {count:,} endmembers, and method 'adaptive' takes at most {MAX_CLASSES:,}. "
            "Check the order of its dimensions, select fewer, or use method='interpolate'."
        )
    measured = fit(partial(survey, mix), Survey(np.zeros((count, count)), 0.0))
    return Placement(partial(_place, _model(measured, zoom, seed)), HALO)


def _model(measured: Survey, zoom: int, seed: int) -> Energy:
    variance = float(np.trace(measured.scatter))
    doubt = variance / (variance + HALF_DOUBT**2)
    floor = SPREAD * doubt * variance + (ROUNDING / zoom**2) ** 2
    precision = np.linalg.inv(measured.scatter + floor * np.eye(len(measured.scatter)))
    side, corner = (float(np.interp(measured.squareness, SQUARENESS, each)) for each in (SIDE, CORNER))
    sweeps = round(1 / np.interp(doubt**0.5, (0, 1), np.reciprocal(SWEEPS, dtype=float)))
    pull, settling = float(np.interp(doubt, (0, 1), PULL)), sweeps // 4
    return Energy(zoom, seed, doubt, pull, border_prior(side, corner), precision, settling, sweeps - settling)


def border_prior(side: float, corner: float) -> np.ndarray:
    """Return a label's energy for each pattern of like neighbours, bit k for the kth in reading order.

    A border costs `side` for each side of a sub-pixel and `corner` for each turn, half from either class.
    """

    def outline(centre: int) -> np.ndarray:
        masks = np.insert(np.arange(256)[:, None] >> np.arange(8) & 1, 4, centre, axis=1).reshape(-1, 3, 3)
        a, b, c, d = masks[:, :-1, :-1], masks[:, :-1, 1:], masks[:, 1:, :-1], masks[:, 1:, 1:]
        sides = (abs(a - b) + abs(c - d) + abs(a - c) + abs(b - d)) / 2  # each lies in two blocks of 2 x 2
        return (side * sides + corner * abs(a - b - c + d)).sum(axis=(1, 2)) / 2

    return outline(1) - outline(0)


def _place(model: Energy, fractions: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    candidates = _candidates(model, fractions)
    slots = candidates.fine.argmax(axis=2)
    contested = np.flatnonzero(candidates.counts > 1)
    votes = _vote(model, fractions, window, candidates, slots, contested)
    slots[contested] = votes.argmax(axis=2)
    # The chain is sure wherever the pull is strong. Doubtful abundances make it no surer than they are.
    fraction = np.take_along_axis(candidates.fine, slots[..., None], 2)[..., 0].clip(0, 1)
    confidence = 1 - model.doubt * (1 - fraction)
    confidence[contested] *= votes.max(axis=2) / model.voting
    confidence[candidates.counts == 0] = np.nan
    labels = _labels(candidates, slots)
    return _to_image(labels, window, model.zoom), _to_image(confidence, window, model.zoom)


def _candidates(model: Energy, fractions: np.ndarray) -> Candidates:
    zoom, pixels, slots = model.zoom, fractions[0].size, min(SLOTS, len(fractions))
    layers = np.concatenate([fractions, fractions.any(axis=0, keepdims=True)], dtype=np.float32)
    framed = np.ascontiguousarray(np.pad(layers, ((0, 0), (2, 2), (2, 2))))
    weights = interpolate.cubic_weights(SPAN, zoom)[2 * zoom : 3 * zoom]  # of the middle pixel
    classes, counts = np.zeros((pixels, slots), np.int64), np.zeros(pixels, np.int64)
    fine = np.full((pixels, zoom**2, slots), -np.inf, np.float32)
    choose_candidates(framed, weights, model.precision, model.pull, REACH, classes, counts, fine)
    return Candidates(classes, counts, fine)


def _vote(
    model: Energy,
    fractions: np.ndarray,
    window: Window,
    candidates: Candidates,
    slots: np.ndarray,
    pixels: np.ndarray,
) -> np.ndarray:
    """Run the chain on `pixels`, starting from `slots`. Return their votes (pixel, sub-pixel, slot)."""
    total = model.zoom**2
    labels = np.pad(_to_image(_labels(candidates, slots), window, model.zoom), 1)
    rows, columns = np.divmod(pixels, window.shape[1])
    sites = np.arange(labels.size, dtype=np.uint32).reshape(labels.shape)[1:-1, 1:-1]
    sites = sites.reshape(window.shape[0], model.zoom, -1, model.zoom).swapaxes(1, 2)  # (y, x, zoom, zoom)
    classes, start = candidates.classes[pixels], slots[pixels].astype(np.uint8)
    curve = model.precision[classes[:, :, None], classes[:, None]] / total**2
    held = (start[..., None] == np.arange(classes.shape[1])).sum(axis=1)
    wanted = (
        np.take_along_axis(fractions.reshape(len(fractions), -1).T[pixels] @ model.precision, classes, 1)
        / total
    )
    return count_votes(
        labels,
        sites[rows, columns].reshape(-1, total),
        start,
        (classes + 1).astype(np.uint16),
        candidates.counts[pixels],
        candidates.fine[pixels] * np.float32(-model.pull),
        np.einsum("pij,pj->pi", curve, held) - wanted,
        curve,
        model.prior,
        model.settling,
        model.voting,
        ((rows + window.top) << 32) + columns + window.left,
        model.seed,
    )


def _labels(candidates: Candidates, slots: np.ndarray) -> np.ndarray:
    labels = np.take_along_axis(candidates.classes, slots, 1) + 1
    return (labels * (candidates.counts > 0)[:, None]).astype(np.uint16)


def _to_image(values: np.ndarray, window: Window, zoom: int) -> np.ndarray:
    """Lay out values (pixel, sub-pixel) as a fine image."""
    return values.reshape(*window.shape, zoom, zoom).swapaxes(1, 2).reshape(window.finer(zoom).shape)
