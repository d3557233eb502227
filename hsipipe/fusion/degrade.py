"""A pair to test fusion on, made from a cube that then serves as the truth."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from hsipipe.core.arguments import Count, Cube, PsfArgument, Response, Seed, checked
from hsipipe.core.cube import as_cube, band_coords, good_bands, make_image, wavelengths
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.core.kinds import declare
from hsipipe.engine import fits
from hsipipe.engine.sampling import SAMPLE_PIXELS, sample_cube, sample_windows
from hsipipe.engine.tiling import Arrays, Input, Output, Region, map_tiles, read_windows
from hsipipe.fusion.response import response_matrix
from hsipipe.spectral.psf import Psf, make_psf
from hsipipe.spectral.resampling import LEAST_RESPONSE

Decibels = Annotated[float, Field(ge=-100, le=300, strict=True)]

# Its six bands span the range of most imaging spectrometers, and are the custom in papers on fusion.
DEFAULT_SENSOR = "landsat-7"
# A cube of which that sensor sees fewer bands than a colour camera has gets so many equal ones.
LEAST_BANDS, BROAD_BANDS = 3, 4
# Noise is drawn in squares of this many pixels, each from its own seed.
NOISE_TILE = 16


class Degraded(NamedTuple):
    """A coarse cube and a fine guide of the same area."""

    cube: Cube
    guide: Cube


@dataclass(frozen=True)
class SignalLevels:
    """What a sample shows of the scene."""

    weights: np.ndarray  # the response, without the bands that hold no data
    cube_rms: float = 0.0
    guide_rms: float = 0.0


@checked
def degrade(
    cube: Cube,
    *,
    factor: Count = 4,
    response: Response | None = None,
    psf: PsfArgument = "box",
    snr: Decibels | None = None,
    guide_snr: Decibels | None = None,
    seed: Seed = 0,
) -> Degraded:
    """Make a coarse cube and a fine guide with few bands, to test fusion against the cube itself.

    Parameters
    ----------
    cube
        The truth. Rows and columns at its end that do not fill a coarse pixel are left out of both images.
    factor
        Fine pixels along each side of a coarse one.
    response
        The guide's bands: a sensor such as ``sentinel-2`` or ``landsat-8:2,3,4``, a file of curves, or a
        matrix (guide_band, band). By default the bands of Landsat 7 that the cube covers, or four broad
        bands if it has no wavelengths.
    psf
        How a coarse pixel averages the fine ones: ``box``, ``gaussian``, ``bicubic``, or a kernel.
    snr
        The coarse cube's signal-to-noise ratio in dB, for white Gaussian noise. By default none is added.
    guide_snr
        The same for the guide.
    seed
        Fixes the noise.

    Returns
    -------
    Degraded
        The named tuple ``(cube, guide)`` of float32 DataArrays (band, y, x), lazy if the cube is.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> coarse, guide = hp.degrade(cube, factor=2)
    >>> coarse.shape, guide.shape[1:]
    ((200, 12, 12), (24, 24))
    """
    truth = as_cube(cube)
    if factor > min(truth.shape[1:]):
        raise InputError(
            f"factor: the cube's {truth.shape[1]} x {truth.shape[2]} pixels do not fill one coarse pixel of "
            f"{factor} x {factor}. Give a smaller factor."
        )
    blur, matrix = make_psf(psf, factor), _response(response, truth)
    noisy = snr is not None or guide_snr is not None
    survey = fits.fit(partial(_survey, truth, matrix, blur, noisy), SignalLevels(matrix.values))
    coarse = Grid.of(truth).coarser(factor)
    fine = Grid.of(truth).crop(Window.whole(coarse.shape).finer(factor))
    blurred = map_tiles(
        partial(_observe, partial(_blur, blur), _deviation(survey.cube_rms, snr), (seed, 0)),
        [Input(truth.data, factor)],
        {"values": Output((truth.sizes["band"],))},
        halo=blur.reach,
        tile=1 if snr is None else NOISE_TILE,
        shape=coarse.shape,
        scratch=8 * truth.sizes["band"] * factor**2,
    )
    mixed = map_tiles(
        partial(_observe, partial(_mix, survey.weights), _deviation(survey.guide_rms, guide_snr), (seed, 1)),
        [Input(truth.data)],
        {"values": Output((len(matrix),))},
        tile=1 if guide_snr is None else NOISE_TILE,
        shape=fine.shape,
    )
    guide = make_image("degrade", "guide", fine, mixed["values"], _guide_coords(matrix))
    return Degraded(
        declare(make_image("degrade", "cube", coarse, blurred["values"], band_coords(truth)), "cube"),
        declare(guide, "cube", role="guide"),
    )


def _response(response: Any, cube: xr.DataArray) -> xr.DataArray:
    matrix = response_matrix(response, cube)
    if matrix is None:
        with suppress(InputError):  # no wavelengths, or none that this sensor sees
            matrix = response_matrix(DEFAULT_SENSOR, cube)
        if matrix is None or len(matrix) < LEAST_BANDS:
            matrix = response_matrix(_broad_bands(cube), cube)
    assert matrix is not None
    return matrix


def _broad_bands(cube: xr.DataArray) -> np.ndarray:
    """Return the means of equally long runs of good bands."""
    used, centres = np.flatnonzero(good_bands(cube)), wavelengths(cube)
    runs = np.array_split(used if centres is None else used[np.argsort(centres[used])], BROAD_BANDS)
    return np.array([np.isin(np.arange(len(cube)), run) / len(run) for run in runs if len(run)])


def _survey(cube: xr.DataArray, matrix: xr.DataArray, psf: Psf, noisy: bool) -> SignalLevels:
    factor, good = psf.factor, good_bands(cube)
    windows = sample_windows(
        Grid.of(cube).coarser(factor).shape, SAMPLE_PIXELS // factor**2, 0, max(1, 16 // factor)
    )
    patches = read_windows(cube.data, [window.finer(factor) for window in windows])
    filled = good & np.any([np.isfinite(patch).any(axis=(1, 2)) for patch in patches], axis=0)
    weights = _without_empty_bands(matrix, filled) if filled.any() else matrix.values
    if not noisy:
        return SignalLevels(weights)
    coarse = _rms([psf.degrade(patch[filled].astype(np.float64)) for patch in patches])
    fine = _rms([_weigh(weights, patch) for patch in patches])
    if coarse and fine:
        return SignalLevels(weights, coarse, fine)
    # The scene is nearly empty, so its pixels have to be searched for.
    sample = sample_cube(cube)
    weights = _without_empty_bands(matrix, sample.bands)
    return SignalLevels(weights, _rms(sample.patches), _rms([weights[:, sample.bands] @ sample.pixels().T]))


def _without_empty_bands(matrix: xr.DataArray, filled: np.ndarray) -> np.ndarray:
    """Return the weights with those of empty bands, which would blank the guide, shared among the rest."""
    kept = np.abs(matrix.values * filled).sum(axis=1) / np.abs(matrix.values).sum(axis=1)
    if kept.min() < LEAST_RESPONSE:
        name = matrix["guide_band"].values[kept.argmin()]
        raise InputError(
            f"response: the cube has no data under most of the guide's band '{name}'. Leave that band out, "
            "or mark the cube's empty bands as bad."
        )
    return matrix.values * filled / kept[:, None]


def _rms(images: list[np.ndarray]) -> float:
    known = [image[np.isfinite(image)] for image in images]
    power = sum(np.square(each, dtype=np.float64).sum() for each in known)
    return float(np.sqrt(power / max(1, sum(map(len, known)))))


def _deviation(rms: float, snr: float | None) -> float:
    return 0.0 if snr is None else rms * 10 ** (-snr / 20)


def _observe(
    sensor: Callable[[Region, np.ndarray], np.ndarray],
    deviation: float,
    key: tuple[int, int],
    region: Region,
    truth: np.ndarray,
) -> Arrays:
    values = sensor(region, truth)
    for tile in region.core.split(NOISE_TILE, NOISE_TILE) if deviation else ():
        part = values[tile.within(region.core).index]
        rng = np.random.default_rng([*key, tile.top, tile.left])
        part += deviation * rng.standard_normal(part.shape, np.float32)
    return {"values": values}


def _blur(psf: Psf, region: Region, truth: np.ndarray) -> np.ndarray:
    return region.crop(psf.degrade(truth.astype(np.float32, copy=False)))


def _mix(weights: np.ndarray, region: Region, truth: np.ndarray) -> np.ndarray:
    return _weigh(weights, truth)


def _weigh(weights: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Apply a response weight by weight: NaN under a zero does not count, and rounding ignores the chunk."""
    guide = np.zeros((len(weights), *truth.shape[1:]))
    for row, band in zip(*np.nonzero(weights), strict=True):
        guide[row] += weights[row, band] * truth[band]
    return guide


def _guide_coords(matrix: xr.DataArray) -> dict[Any, Any]:
    coords = {"band": np.arange(1, len(matrix) + 1), "band_name": ("band", matrix["guide_band"].values)}
    known = [name for name in ("wavelength", "fwhm") if f"guide_{name}" in matrix.coords]
    return coords | {name: ("band", matrix[f"guide_{name}"].values, {"units": "nm"}) for name in known}
