"""`pca` and `mnf`: a cube on a few axes, found from all of its pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Annotated

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Count, Cube, Data, checked
from hsipipe.core.cube import as_cube, good_bands, make_result, numbered, wavelengths
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid
from hsipipe.core.kinds import declare
from hsipipe.engine.fits import fit
from hsipipe.engine.reducing import reduce_tiles
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Arrays, Input, Output, Region, map_tiles
from hsipipe.spectral.problem import PROBE_PIXELS

# Enough for nearly all the variance of a land scene.
USUAL_COUNT = 10
# A variance below this fraction of the largest is rounding: float32 values are exact to 6e-8, squared 4e-15.
NEGLIGIBLE = 1e-12

Components = Annotated[xr.Dataset, Data(("cube",))]


@dataclass(frozen=True)
class Moments:
    """Sums about the mean, which lose no precision to a large offset."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, pixels: np.ndarray) -> "Moments":
        """Return the moments of float64 pixels (band, pixel), which are centred in place."""
        count = pixels.shape[1]
        mean = pixels.sum(axis=1) / max(count, 1)
        pixels -= mean[:, None]
        return cls(count, mean, pixels @ pixels.T)

    def __add__(self, other: "Moments") -> "Moments":
        count, step = self.count + other.count, other.mean - self.mean
        fraction = other.count / max(count, 1)
        between = self.count * fraction * np.outer(step, step)
        return Moments(count, self.mean + fraction * step, self.scatter + other.scatter + between)

    @property
    def covariance(self) -> np.ndarray:
        return self.scatter / max(self.count - 1, 1)


def valid_pixels(values: np.ndarray) -> np.ndarray:
    """Return which pixels of values (band, ...) have every band, and are not a fill of zeros."""
    return np.asarray(np.isfinite(values).all(axis=0) & values.any(axis=0))


def scene_moments(cube: xr.DataArray, bands: np.ndarray, *, differences: bool) -> tuple[Moments, ...]:
    """Return the moments of the valid pixels and, if asked, of the differences between neighbours."""
    return reduce_tiles(
        partial(_measure, bands, differences),
        [Input(cube.data)],
        description="moments",
        halo=int(differences),
        scratch=(24 if differences else 16) * len(bands),
    )


def _measure(bands: np.ndarray, differences: bool, region: Region, tile: np.ndarray) -> tuple[Moments, ...]:
    # A pixel is paired with the one below and the one to its right, so only that half of the halo is used.
    core, (height, width) = region.core.within(region.padded), region.core.shape
    values = tile[bands, core.top :, core.left :]
    valid = valid_pixels(values)
    pixels = Moments.of(_chosen(values[:, :height, :width], valid[:height, :width]))
    if not differences:
        return (pixels,)
    down = _steps(values[:, :, :width], valid[:, :width], np.s_[..., 1:, :], np.s_[..., :-1, :])
    across = _steps(values[:, :height], valid[:height], np.s_[..., 1:], np.s_[..., :-1])
    return pixels, down + across


def _steps(values: np.ndarray, valid: np.ndarray, ahead: tuple, behind: tuple) -> Moments:
    both = valid[ahead] & valid[behind]
    steps = _chosen(values[ahead], both)
    steps -= _chosen(values[behind], both)
    return Moments.of(steps)


def _chosen(values: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Return a float64 copy (band, pixel) of the pixels in a mask."""
    chosen = values if mask.all() else values[:, mask]
    return chosen.astype(np.float64).reshape(len(values), -1)


@dataclass(frozen=True)
class Axes:
    """Directions in the space of the bands that hold data, by falling variance."""

    bands: np.ndarray  # mask of the cube's bands
    mean: np.ndarray
    loadings: np.ndarray  # (component, band in the mask)
    variance: np.ndarray  # along every direction, also those that are not kept


@checked
def pca(cube: Cube, n: Count | None = None) -> Components:
    """Project a cube on its principal components, the directions of greatest variance.

    Parameters
    ----------
    cube
        The scene, (band, y, x). It is read once for its covariance, and again when the result is computed.
    n
        How many components to keep. By default 10, or all if there are fewer.

    Returns
    -------
    xarray.Dataset
        `components` (band, y, x), which later steps take as a cube, is ``loadings @ (pixel - centre)``, with
        `loadings` (band, source_band) and `centre` (source_band). `variance` is that of each component, and
        `explained` its fraction of the total.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> hp.pca(cube, 3).components.shape
    (3, 24, 24)
    """
    return _transform("pca", as_cube(cube), n, _principal_axes)


@checked
def mnf(cube: Cube, n: Count | None = None) -> Components:
    """Project a cube on the directions of greatest signal to noise (Green et al., 1988).

    Parameters
    ----------
    cube
        The scene, (band, y, x). Its noise is estimated from the differences between neighbouring pixels.
    n
        How many components to keep. By default 10, or all if there are fewer.

    Returns
    -------
    xarray.Dataset
        As from `pca`. The noise has variance 1 in each component, so `variance` is 1 plus the ratio of
        signal to noise.

    References
    ----------
    Green et al. (1988).

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> hp.mnf(cube, 3).components.shape
    (3, 24, 24)
    """
    return _transform("mnf", as_cube(cube), n, _noise_adjusted_axes)


def _principal_axes(cube: xr.DataArray, bands: np.ndarray) -> Axes:
    (pixels,) = scene_moments(cube, bands, differences=False)
    variance, directions = _directions(pixels.covariance)
    return Axes(bands, pixels.mean, directions, variance)


def _noise_adjusted_axes(cube: xr.DataArray, bands: np.ndarray) -> Axes:
    pixels, steps = scene_moments(cube, bands, differences=True)
    if steps.count <= bands.sum():
        raise InputError(
            f"cube: its {steps.count} pairs of valid neighbours are too few to estimate the noise in "
            f"{bands.sum()} bands. Give a larger scene, or use pca."
        )
    # A difference holds the noise of two pixels.
    whitening = _whitening(steps.covariance / 2)
    variance, directions = _directions(whitening @ pixels.covariance @ whitening.T)
    return Axes(bands, pixels.mean, directions @ whitening, variance)


def _whitening(noise: np.ndarray) -> np.ndarray:
    """Return the rows that give noise a variance of 1, without directions that have none."""
    # Scaled first, so that a band's unit does not decide what is negligible.
    spread = np.sqrt(np.diag(noise))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    variance, directions = _directions(noise * np.outer(scale, scale))
    return directions * scale / np.sqrt(variance)[:, None]


def _directions(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues that are not negligible, largest first, and their vectors as rows."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > NEGLIGIBLE * values.max(initial=0))[::-1]
    return values[kept], vectors.T[kept]


Finder = Callable[[xr.DataArray, np.ndarray], Axes]


def _transform(step: str, cube: xr.DataArray, n: int | None, find: Finder) -> xr.Dataset:
    good = good_bands(cube)
    width = int(good.sum())
    if n and n > width:
        raise InputError(f"n: it is {n}, but the cube has only {width} good bands. Ask for at most {width}.")
    planned = Axes(good, np.zeros(width), np.eye(n or min(USUAL_COUNT, width), width), np.ones(width))
    axes = fit(lambda: _fit(cube, n, find), planned)
    count = len(axes.loadings)
    outputs = {"components": Output((count,))}
    arrays = map_tiles(partial(_project, axes), [Input(cube.data)], outputs, scratch=12 * width + 8 * count)
    loadings, mean = np.zeros((count, len(good))), np.full(len(good), np.nan)
    loadings[:, axes.bands], mean[axes.bands] = axes.loadings, axes.mean
    variables = {
        "components": (("band", "y", "x"), arrays["components"]),
        "loadings": (("band", "source_band"), loadings),
        "centre": ("source_band", mean),
        "variance": ("band", axes.variance[:count]),
        "explained": ("band", axes.variance[:count] / axes.variance.sum()),
    }
    coords = {"band_name": ("band", np.array(numbered(step.upper(), count), str))}
    if (centres := wavelengths(cube)) is not None:
        coords["source_wavelength"] = ("source_band", centres)
    return declare(
        make_result(step, Grid.of(cube), variables, coords), "cube", "components", role="components"
    )


def _fit(cube: xr.DataArray, n: int | None, find: Finder) -> Axes:
    axes = find(cube, sample_cube(cube, PROBE_PIXELS).bands)
    rank = len(axes.variance)
    if not rank:
        raise InputError("cube: its valid pixels do not vary, so it has no components. Check the crop.")
    if n and n > rank:
        raise InputError(
            f"n: it is {n}, but the pixels vary in only {rank} directions. Ask for at most {rank}."
        )
    loadings = axes.loadings[: n or USUAL_COUNT]
    # An eigenvector's sign is arbitrary, so the largest weight of each is made positive.
    largest = np.take_along_axis(loadings, np.abs(loadings).argmax(axis=1)[:, None], axis=1)
    return Axes(axes.bands, axes.mean, loadings * np.sign(largest), axes.variance)


def _project(axes: Axes, region: Region, tile: np.ndarray) -> Arrays:
    pixels = tile[axes.bands].reshape(len(axes.mean), -1)
    invalid, centred = ~valid_pixels(pixels), pixels - axes.mean[:, None]
    centred[:, invalid] = np.nan
    return {"components": (axes.loadings @ centred).reshape(-1, *region.core.shape)}
