"""How far a pixel is from every mixture of the library, and when that is too far to call it cover."""

from dataclasses import dataclass

import numpy as np

from hsipipe.engine.streaming import map_here
from hsipipe.kernels.fcls import TABLE_LIMIT, solve_pixels
from hsipipe.kernels.project import project
from hsipipe.unmixing.pieces import pieces

# A mixture may be any darker than its spectra, and this many times brighter: a slope that faces the sun.
BRIGHTEST = 1.8
# A pixel is unexplained at this many times the scene's median relative misfit.
# The bounds keep a library that fits very well from flagging noise, and one that fits nothing from passing.
TOLERANCE, LEAST_LIMIT, GREATEST_LIMIT = 4.0, 0.11, 0.22
# Pixels of a sample that one thread unmixes at a time.
PIECE = 256


@dataclass(frozen=True)
class Screen:
    """Finds unexplained pixels. Most are cleared by a few common spectra, which are fast to mix."""

    spectra: np.ndarray  # (spectrum, band)
    common: np.ndarray  # positions among `spectra`
    limit: float  # of the relative misfit

    def __call__(self, tile: np.ndarray, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the RMSE and the mask of unexplained pixels, given (band, pixel) and the bands to use."""
        _, rmse, level = mix(self.spectra[self.common], tile, bands)
        allowed = self.limit * _yardstick(self.spectra, level)
        if len(doubtful := np.flatnonzero(rmse > allowed)):
            rmse[doubtful] = mix(self.spectra, tile[:, doubtful], bands)[1]
        return rmse, rmse > allowed


def mix(spectra: np.ndarray, tile: np.ndarray, bands: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    """Return the weights (spectrum, pixel) and RMSE of each pixel's best mixture, and the pixel's RMS."""
    corners = np.vstack([BRIGHTEST * spectra, np.zeros(spectra.shape[1])])
    products, energy = project(tile, np.ones(len(tile), bool) if bands is None else bands, corners)
    weights, squares = solve_pixels(corners @ corners.T, products, energy, True)
    return BRIGHTEST * weights[:-1], np.sqrt(squares / spectra.shape[1]), np.sqrt(energy / spectra.shape[1])


def mix_sample(spectra: np.ndarray, pixels: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return what `mix` does, on the threads of a fit. With a whole library each pixel is slow."""
    parts = map_here(lambda part: mix(spectra, pixels[:, part].copy()), pieces(pixels.shape[1], PIECE))
    return tuple(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))


def _yardstick(spectra: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return what an RMSE is relative to. It lies between the pixel's level and the library's."""
    typical = np.sqrt(np.mean(spectra**2))
    return np.sqrt((level + 0.25 * typical) * typical)


def fit_screen(spectra: np.ndarray, pixels: np.ndarray) -> Screen:
    """Fit the screen to a sample (pixel, band) of the scene."""
    _, rmse, level = mix_sample(spectra, pixels.T)
    relative = rmse / _yardstick(spectra, level)
    limit = float(np.clip(TOLERANCE * np.median(relative), LEAST_LIMIT, GREATEST_LIMIT))
    common = _common_spectra(spectra, pixels[relative <= limit])
    return Screen(spectra, common, limit)


def _common_spectra(spectra: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Choose, one by one, the spectra that point most along what is left of the pixels."""
    if len(spectra) < TABLE_LIMIT or not len(pixels):
        return np.arange(len(spectra))
    chosen: list[int] = []
    residuals, apart = pixels, spectra
    for _ in range(TABLE_LIMIT - 1):
        gain = (np.maximum(residuals @ apart.T, 0) ** 2).sum(axis=0)
        gain /= (apart**2).sum(axis=1) + 1e-6 * (spectra**2).sum(axis=1).mean()
        gain[chosen] = -1
        chosen.append(int(gain.argmax()))
        residuals = pixels - mix(spectra[chosen], pixels.T)[0].T @ spectra[chosen]
        apart = spectra - spectra @ np.linalg.pinv(spectra[chosen]) @ spectra[chosen]
    return np.array(chosen)
