"""RMSE, SAM, PSNR, ERGAS and SSIM of a cube against a reference."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Cube, Positive, checked
from hsipipe.core.cube import as_cube, band_coords, good_bands, wavelengths
from hsipipe.core.errors import InputError
from hsipipe.core.kinds import declare
from hsipipe.core.nesting import nest
from hsipipe.engine.differences import Differences, on_shared_pixels, ratio
from hsipipe.engine.fits import fit
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.tiling import Input, Region

# Bands whose centres are further apart, in nm, are different bands. Headers round to about a tenth of this.
SAME_BAND = 1.0
# Bytes per pixel: the float64 images of one band's SSIM.
SCRATCH = 160

# With the sum of the SSIM and the number of its windows, as (2, band).
Sums = tuple[Differences, np.ndarray]
# The window and the constants are the defaults of `skimage.metrics.structural_similarity`.
WINDOW = 7
HALO = WINDOW // 2
K1, K2 = 0.01, 0.03


@checked
def score_cube(
    result: Cube, reference: Cube, *, factor: Positive | None = None, peak: Positive | None = None
) -> xr.Dataset:
    """Measure how close a cube is to a reference, on the good bands and the values that both have.

    Parameters
    ----------
    result
        The result of `fuse`, or any cube.
    reference
        A cube on the same bands and pixels. It may have last rows and columns more, too few to fill a coarse
        pixel, as `degrade` leaves out.
    factor
        The size of a coarse pixel in fine ones, for ERGAS. By default the one that `fuse` recorded.
    peak
        The range of the data, for PSNR and SSIM. By default the reference's largest absolute value.

    Returns
    -------
    xarray.Dataset
        `rmse`, `sam` in degrees, `psnr` in dB, `ssim` and, if the factor is known, `ergas`; and `band_rmse`,
        `band_psnr`, `band_ssim` and `band_ergas`. `pixels` were compared, and `missing_pixels` were left out
        because only the reference has them. The attributes hold `peak` and `factor`.

    Examples
    --------
    >>> from hsipipe.evaluation import score_cube
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> round(float(score_cube(cube + 5, cube).rmse), 2)
    5.0
    """
    factor = factor or getattr(result, "attrs", {}).get("factor")
    result, reference = as_cube(result, "result"), as_cube(reference, "reference")
    bands = _shared_bands(result, reference)
    _require_same_pixels(result, reference, factor or 1)
    placeholder = Differences.placeholder(len(bands)), np.ones((2, len(bands))), 1.0
    errors, windows, top = fit(partial(_measure, result, reference, bands, peak), placeholder)
    if not errors.pixels:
        raise InputError("reference: no pixel has data in both it and the result. Check the no-data values.")
    variables = _scores(errors, ratio(*windows), top, factor)
    attrs = {"step": "evaluate", "peak": top} | ({"factor": factor} if factor else {})
    return declare(xr.Dataset(variables, band_coords(result), attrs), "scores")


def _shared_bands(result: xr.DataArray, reference: xr.DataArray) -> np.ndarray:
    if len(result) != len(reference):
        raise InputError(
            f"reference: it has {len(reference)} bands and the result has {len(result)}. Select the same "
            "bands in both."
        )
    ours, theirs = wavelengths(result), wavelengths(reference)
    if ours is not None and theirs is not None and (apart := np.abs(ours - theirs) > SAME_BAND).any():
        band = apart.argmax()
        raise InputError(
            f"reference: its band {band + 1} is at {theirs[band]:g} nm and the result's at "
            f"{ours[band]:g} nm. Give both the same bands, in the same order."
        )
    return good_bands(result) & good_bands(reference)


def _require_same_pixels(result: xr.DataArray, reference: xr.DataArray, factor: float) -> None:
    height, width = result.shape[1:]
    if not all(0 <= spare < factor for spare in np.subtract(reference.shape[1:], (height, width))):
        raise InputError(
            f"reference: it has {reference.shape[1]} x {reference.shape[2]} pixels and the result has "
            f"{height} x {width}. Put them on one grid. If `degrade` left out the last rows or columns, give "
            "`factor`."
        )
    nest(result, reference[:, :height, :width])


def _measure(
    result: xr.DataArray, reference: xr.DataArray, bands: np.ndarray, peak: float | None
) -> tuple[Differences, np.ndarray, float]:
    # Tiles follow the result's shape, so the reference's spare rows and columns are never read.
    inputs, shape = [Input(result.data), Input(reference.data)], (result.shape[1], result.shape[2])
    peak = peak or reduce_tiles(partial(_largest, bands), inputs[1:], max, description="peak", shape=shape)
    if not peak:
        raise InputError("reference: its good bands hold only zeros or no data. Check the file and the crop.")
    compare = partial(_compare, bands, peak)
    return *reduce_tiles(compare, inputs, description="scores", halo=HALO, scratch=SCRATCH), peak


def _largest(bands: np.ndarray, region: Region, reference: np.ndarray) -> float:
    images = (np.abs(reference[band], dtype=np.float64) for band in np.flatnonzero(bands))
    return max((float(image.max(initial=0, where=np.isfinite(image))) for image in images), default=0)


def _compare(
    bands: np.ndarray, peak: float, region: Region, result: np.ndarray, reference: np.ndarray
) -> Sums:
    windows = np.zeros((2, len(bands)))
    for band in np.flatnonzero(bands):
        index = region.crop(similarity(result[band], reference[band], peak))
        windows[:, band] = np.nansum(index), np.isfinite(index).sum()
    return Differences.between(region.crop(result), region.crop(reference), bands), windows


def _scores(errors: Differences, ssim: np.ndarray, peak: float, factor: float | None) -> dict[str, Any]:
    with np.errstate(divide="ignore"):  # equal cubes have an infinite PSNR
        psnr, band_psnr = (20 * np.log10(np.divide(peak, each)) for each in (errors.rmse, errors.band_rmse))
    overall = {"rmse": errors.rmse, "sam": errors.sam, "psnr": psnr, "ssim": _mean(ssim)}
    by_band = {"rmse": errors.band_rmse, "psnr": band_psnr, "ssim": ssim}
    if factor:
        by_band["ergas"] = 100 / factor * ratio(errors.band_rmse, np.abs(ratio(errors.totals, errors.counts)))
        overall["ergas"] = np.sqrt(_mean(by_band["ergas"] ** 2))
    counts = {"pixels": errors.pixels, "missing_pixels": errors.missing}
    return overall | counts | {f"band_{name}": ("band", values) for name, values in by_band.items()}


def _mean(values: np.ndarray) -> float:
    """Return the mean over the bands that have a score."""
    return float(ratio(np.nansum(values), np.isfinite(values).sum()))


def similarity(result: np.ndarray, reference: np.ndarray, peak: float) -> np.ndarray:
    """Return the SSIM around each pixel of two images, or NaN where the window meets no data or the edge."""
    from scipy.ndimage import uniform_filter

    x, y, valid = on_shared_pixels(result, reference)
    mean_x, mean_y, squares, product, filled = (
        uniform_filter(image, WINDOW, np.float64, "constant") for image in (x, y, x * x + y * y, x * y, valid)
    )
    size, c1, c2 = WINDOW**2, (K1 * peak) ** 2, (K2 * peak) ** 2
    joint, apart = mean_x * mean_y, mean_x**2 + mean_y**2
    covariance, variances = (size / (size - 1) * each for each in (product - joint, squares - apart))
    index = (2 * joint + c1) * (2 * covariance + c2) / ((apart + c1) * (variances + c2))
    return np.where(filled * size > size - 0.5, index, np.nan)
