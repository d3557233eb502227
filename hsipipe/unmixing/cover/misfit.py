"""How far a pixel is from every mixture of the library, and when that is too far to call it cover."""

from dataclasses import dataclass

import numpy as np

from hsipipe.engine.streaming import map_here
from hsipipe.kernels.fcls import TABLE_LIMIT, solve_pixels
from hsipipe.kernels.project import project
from hsipipe.unmixing.cover.uniform import pairs
from hsipipe.unmixing.gathering import pieces

# A mixture may be any darker than its spectra, and this many times brighter: a slope that faces the sun.
BRIGHTEST = 1.8
# A pixel is unexplained at this many times the lower quartile of the scene's relative misfit, which holds
# even if most of the scene is. The bounds keep a library that fits very well from flagging noise, and one
# that fits nothing from passing.
TOLERANCE, LEAST_LIMIT, GREATEST_LIMIT = 7.0, 0.12, 0.18
# Beyond this wavelength in nm, water is darker than any dry ground.
INFRARED = 750
# There a pixel is too dark below this fraction of the darkest spectrum, less an error of offset, and this one
# of the median spectrum. The offset is relative to the library's mean.
OF_DARKEST, OFFSET, OF_MEDIAN = 0.7, 0.05, 0.2
# Shadows fill whole pixels only if these are smaller than so many metres. There, and where their size is not
# known, dark ground is shade unless this fraction of it is still dark so many pixels on.
SHADOW_METRES, EXTENSIVE, EXTENT = 5.0, 0.65, 3
# Pixels of a sample that are unmixed with the whole library, and those that one thread takes at a time.
UNMIXED_PIXELS, PIECE = 768, 128


@dataclass(frozen=True)
class Screen:
    """Finds unexplained pixels. Most are cleared by a few common spectra, which are fast to mix."""

    spectra: np.ndarray  # (spectrum, band)
    common: np.ndarray  # positions among `spectra`
    limit: float  # of the relative misfit
    infrared: np.ndarray  # mask of the used bands
    darkest: float  # the least mean of those that a mixture has

    def __call__(self, tile: np.ndarray, bands: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the RMSE and the mask of unexplained pixels, given (band, pixel) and the bands to use."""
        _, rmse, level = mix(self.spectra[self.common], tile, bands)
        allowed = self.limit * yardstick(self.spectra, level)
        dark = np.zeros(len(rmse), bool)
        if self.darkest > 0:
            chosen = np.flatnonzero(bands)[self.infrared]
            dark = np.isfinite(rmse) & (sum(tile[band] for band in chosen) < self.darkest * len(chosen))
        if len(doubtful := np.flatnonzero((rmse > allowed) & ~dark)):
            rmse[doubtful] = mix(self.spectra, tile[:, doubtful], bands)[1]
        return rmse, (rmse > allowed) | dark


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


def yardstick(spectra: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return what an RMSE is relative to. It lies between the pixel's level and the library's."""
    typical = np.sqrt(np.mean(spectra**2))
    return np.sqrt((level + 0.25 * typical) * typical)


def fit_screen(
    spectra: np.ndarray,
    wavelengths: np.ndarray,
    pixels: np.ndarray,
    positions: np.ndarray,
    metres: float | None,
) -> Screen:
    """Fit the screen to a sample (pixel, band) of a scene whose pixels have a side of so many `metres`."""
    beyond = infrared(wavelengths)
    levels = spectra[:, beyond].mean(axis=1)
    darkest = min(OF_DARKEST * levels.min() - OFFSET * spectra.mean(), OF_MEDIAN * np.median(levels))
    dark = pixels[:, beyond].mean(axis=1) < darkest
    if darkest <= 0 or _may_be_shade(dark, positions, metres):
        darkest, dark = 0, np.zeros_like(dark)
    pixels = thinned(pixels if dark.all() else pixels[~dark], UNMIXED_PIXELS)
    _, rmse, level = mix_sample(spectra, pixels.T)
    relative = rmse / yardstick(spectra, level)
    limit = float(np.clip(TOLERANCE * np.quantile(relative, 0.25), LEAST_LIMIT, GREATEST_LIMIT))
    return Screen(spectra, _common_spectra(spectra, pixels[relative <= limit]), limit, beyond, float(darkest))


def infrared(wavelengths: np.ndarray) -> np.ndarray:
    """Return a mask of the infrared bands, or of the last quarter if a sensor has few."""
    return wavelengths >= min(INFRARED, np.quantile(wavelengths, 0.75))


def thinned(pixels: np.ndarray, count: int) -> np.ndarray:
    """Return up to `count` rows, spread by the golden ratio, which has no period in common with an image."""
    if len(pixels) <= count:
        return pixels
    return pixels[(np.arange(count) * (5**0.5 - 1) / 2 % 1 * len(pixels)).astype(int)]


def _may_be_shade(dark: np.ndarray, positions: np.ndarray, metres: float | None) -> bool:
    if metres is not None and metres >= SHADOW_METRES:
        return False
    first, second = (dark[end] for end in pairs(positions, EXTENT))
    return bool(2 * np.sum(first & second) <= EXTENSIVE * (first.sum() + second.sum()))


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
