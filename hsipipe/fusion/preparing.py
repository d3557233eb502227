"""From two images as the user has them to a `Pair`: aligned, and with a sensor model."""

import logging
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import good_bands, wavelengths
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.engine.align import Aligned, align
from hsipipe.engine.fits import USUAL_MEMORY, fit
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Array, Arrays, Input, Output, Region, map_tiles
from hsipipe.engine.warping import shift as shift_image
from hsipipe.fusion.calibration import SensorModel, calibrate
from hsipipe.fusion.pair import GapFiller, Pair, sample_pair
from hsipipe.fusion.response import response_matrix
from hsipipe.spectral.psf import Psf, make_psf

log = logging.getLogger(__name__)

# The sensor model is fitted on this many windows, of this many coarse pixels squared.
WINDOWS, WINDOW = 16, 24
# At large factors the windows are fewer, to keep the sample below this many values of the guide.
GUIDE_VALUES = 2**24
# Enough pixels to find empty bands.
PROBE_PIXELS = 1024


@dataclass(frozen=True)
class Prepared:
    pair: Pair
    calibration: SensorModel
    grid: Grid  # of the result
    kept: Window  # the result's place in the pair's guide
    coords: dict[str, Any]  # of the guide's bands


def prepare(
    cube: xr.DataArray,
    guide: xr.DataArray,
    response: Any,
    psf: Any,
    shift: tuple[float, float] | None,
    seed: int,
) -> Prepared:
    aligned, used = align(cube, guide), good_bands(guide)
    if not used.any():
        raise InputError("guide: all its bands are marked bad. Check its list of bad bands.")
    matrix = response_matrix(response, cube, guide)
    given = None if matrix is None else np.asarray(matrix, np.float64)[used]
    blur = None if psf is None else make_psf(psf, aligned.factor)
    fine = pick_bands(aligned.guide, used)
    centres = wavelengths(cube)
    count = int(np.clip(GUIDE_VALUES // (len(fine) * (WINDOW * aligned.factor) ** 2), 1, WINDOWS))

    def estimate() -> tuple[np.ndarray, SensorModel]:
        bands = sample_cube(cube, PROBE_PIXELS).bands
        windows = [
            (np.asarray(coarse[bands], np.float32), np.asarray(sharp, np.float32))
            for coarse, sharp in sample_pair(aligned.cube, fine, bands, count, WINDOW, seed)
        ]
        if not windows:
            raise InputError(
                "guide: it has no data where the cube has. Check both files' extent and no data."
            )
        known = None if given is None else given[:, bands]
        own, nominal = None if centres is None else centres[bands], response is None and given is not None
        cut = None if given is None else given[:, np.convolve(~bands, [1, 1, 1])[1:-1] > 0].any(axis=1)
        model = calibrate(windows, aligned.factor, known, blur, shift, own, nominal, cut)
        if shift is None and any(model.shift):
            log.info("The guide lies %.2f pixels down and %.2f right of the cube. Moving it.", *model.shift)
        return bands, model

    # The guide's windows in float32: as read, less their level, and while they are filtered.
    memory = USUAL_MEMORY + 12 * min(fine.size, count * len(fine) * (WINDOW * aligned.factor) ** 2)
    bands, model = fit(estimate, _placeholder(aligned, good_bands(cube), len(fine), blur), memory=memory)
    if any(model.shift) or (model.gain != 1).any() or model.offset.any():
        fine = shift_image(fine, *model.shift, model.gain, model.offset)
    filler = GapFiller(bands, model.psf, model.response, model.mean, model.slopes)
    centres = None if centres is None else centres[bands]
    pair = Pair(
        aligned.cube, fine, bands, centres, model.psf, model.response, model.mean, model.slopes, filler
    )
    coords = {"guide_band": np.flatnonzero(used) + 1}
    return Prepared(pair, model, aligned.grid, aligned.window, coords)


def pick_bands(image: Array, bands: np.ndarray) -> Array:
    """Return some bands of an image (band, y, x), in a form that can still be streamed."""
    if bands.all():
        return image
    return map_tiles(partial(_pick, bands), [Input(image)], {"values": Output((int(bands.sum()),))})["values"]


def _pick(bands: np.ndarray, region: Region, tile: np.ndarray) -> Arrays:
    return {"values": tile[bands]}


def _placeholder(
    aligned: Aligned, bands: np.ndarray, count: int, psf: Psf | None
) -> tuple[np.ndarray, SensorModel]:
    response = np.full((count, bands.sum()), 1 / max(1, bands.sum()))
    return bands, SensorModel(
        response=response,
        psf=psf or make_psf("bicubic", aligned.factor),
        shift=(0.0, 0.0),
        gain=np.ones(count),
        offset=np.zeros(count),
        mean=np.ones(bands.sum()),
        slopes=response.T,
        agreement=1.0,
    )
