"""Synthetic mixtures of a library's spectra, as the scene's sensor would record them.

docs/steps/map_cover.md says how the constants were chosen.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsipipe.engine.streaming import map_here
from hsipipe.unmixing.cover.library import Library
from hsipipe.unmixing.pieces import pieces

# Lit and shaded patches in one pixel, and the varied spectra per class that they are drawn from.
LIT_PATCHES, SHADED_PATCHES, VARIANTS = 8, 3, 512
# Within a class, standard deviations of: log brightness, a smooth log gain, a step towards another member.
BRIGHTNESS, SHAPE, TOWARDS_MEMBER = 0.15, 0.05, 0.3
# Between library and sensor, standard deviations of: log level, a smooth log gain, and a smooth offset.
LEVEL, GAIN, OFFSET = 0.1, 0.05, 0.003
SMOOTH_NM = 500
# Dirichlet concentration of the classes about a pixel: the lower, the more a pixel keeps to one class.
CLASS_CONCENTRATION = 3.0
# Median odds of shade in a mixed pixel: beside tall classes, and where no class is known to be tall.
CAST_SHADE, ANY_SHADE = 0.35, 0.2
# A shadow falls on a tall class this many times as readily as on the ground, and on the scene's usual classes
# this many times as readily as on those that are lit in the pixel.
ON_TALL, ON_UNSEEN = 0.15, 0.6
# The mean fraction of its surroundings' light that reaches a shadow.
SCATTERING = 0.7


@dataclass(frozen=True)
class Calibration:
    """The ways in which a sensor's gain and offset differ from the library's, each one standard deviation."""

    log_gains: np.ndarray  # (term, band)
    offsets: np.ndarray  # (term, band)

    @classmethod
    def of(cls, wavelengths: np.ndarray, variability: float) -> "Calibration":
        curves, haze = variability * smooth_curves(wavelengths, SMOOTH_NM, 6), (wavelengths / 450) ** -2
        gains = np.vstack([np.full(len(wavelengths), LEVEL), GAIN * curves])
        offsets = OFFSET * np.vstack([2 * variability * haze, curves[:4]])
        terms = np.zeros((2, len(gains) + len(offsets), len(wavelengths)), np.float32)
        terms[0, : len(gains)], terms[1, len(gains) :] = gains, offsets
        return cls(*terms)


@dataclass(frozen=True)
class Prior:
    """What the scene's pixels are like. Each part is estimated from the scene."""

    prevalence: np.ndarray  # each group's fraction of the area
    calibration: np.ndarray  # the mean of each term of `Calibration`
    log_evenness: float = 1.1  # log of the Dirichlet concentration of a pixel's patches


@dataclass(frozen=True)
class Mixtures:
    pixels: np.ndarray  # (pixel, band), without noise
    fractions: np.ndarray  # (pixel, group)
    # (pixel, term): the standard normal deviates behind the calibration's terms, and last the evenness.
    deviates: np.ndarray


@dataclass(frozen=True)
class Mixer:
    library: Library
    calibration: Calibration
    skylight: np.ndarray  # per band: the fraction of full light that reaches a shadow from the sky
    shapes: np.ndarray  # (curve, band): smooth log gains within a class
    variability: float  # from 0 to 1: scales every change of a spectrum's shape

    @classmethod
    def of(cls, library: Library, variability: float) -> "Mixer":
        wavelengths = library.wavelengths
        skylight = np.minimum(0.08 + 0.35 * (wavelengths / 450) ** -2.5, 0.6)
        skylight = (variability * skylight + (1 - variability) * 0.1).astype(np.float32)
        shapes = variability * SHAPE * smooth_curves(wavelengths, SMOOTH_NM, 6)
        return cls(library, Calibration.of(wavelengths, variability), skylight, shapes, variability)

    def first_prior(self) -> Prior:
        """Return the prior before the scene is seen: all classes are equally common."""
        membership = self.library.membership.astype(np.float64)
        weights = membership @ (1 / membership.sum(axis=0))
        return Prior(weights / weights.sum(), np.zeros(len(self.calibration.offsets), np.float32))

    def draw(self, prior: Prior, count: int, rng: np.random.Generator) -> Mixtures:
        variants, groups = self._variants(prior, rng)
        membership, usual = self.library.membership, prior.prevalence @ self.library.membership
        deviates = rng.standard_normal((count, len(prior.calibration) + 1), np.float32)

        nearby = rng.gamma(CLASS_CONCENTRATION * usual, size=(count, len(usual))) + 1e-12
        evenness = np.exp(prior.log_evenness + deviates[:, -1:])
        areas = rng.gamma(evenness / LIT_PATCHES, size=(count, LIT_PATCHES)) + 1e-30
        # The floor keeps products clear of subnormal numbers, which are slow.
        lit = _patches(nearby, areas / areas.sum(axis=1, keepdims=True) + 1e-6, rng)
        fractions = lit @ groups

        shade, receivers = self._shadows(fractions @ membership, usual, rng)
        shaded = _patches(receivers, np.full((count, SHADED_PATCHES), 1 / SHADED_PATCHES), rng)
        scattered = 2 * SCATTERING * self.variability * rng.random((count, 1), np.float32)
        fractions += shade * (shaded @ groups - fractions)
        terms = deviates[:, :-1] + prior.calibration
        pixels = np.empty((count, variants.shape[1]), np.result_type(variants, terms))

        def record(part: slice) -> None:
            light = lit[part] @ variants
            shadow = (shaded[part] @ variants) * (self.skylight + scattered[part] * light)
            light += shade[part] * (shadow - light)
            light *= np.exp(terms[part] @ self.calibration.log_gains)
            np.add(light, terms[part] @ self.calibration.offsets, out=pixels[part])

        map_here(record, pieces(count))
        return Mixtures(pixels, fractions, deviates)

    def _variants(self, prior: Prior, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return varied spectra (variant, band), class by class, and their groups as (variant, group)."""
        spectra, classes, groups = self.library.spectra, self.library.classes, self.library.groups
        chance = (prior.prevalence / np.bincount(groups))[groups]
        members = [np.flatnonzero(classes == each) for each in range(classes.max() + 1)]
        # Systematic sampling: drawing at random would shake the prevalence from round to round.
        marks = (np.arange(VARIANTS) + rng.random()) / VARIANTS
        own = np.concatenate(
            [m[np.cumsum(chance[m])[:-1].searchsorted(marks * chance[m].sum())] for m in members]
        )
        other = np.concatenate([rng.choice(m, VARIANTS) for m in members])
        logs, normal = np.log(np.maximum(spectra, 1e-3)), rng.standard_normal((len(own), 8), np.float32)
        variants = np.empty((len(own), spectra.shape[1]), np.float32)

        def vary(part: slice) -> None:
            step, brightness, shape = np.split(normal[part], [1, 2], axis=1)
            apart = np.clip(logs[other[part]] - logs[own[part]], -1, 1)
            towards = self.variability * TOWARDS_MEMBER * step * apart
            variants[part] = spectra[own[part]] * np.exp(
                towards + BRIGHTNESS * brightness + shape @ self.shapes
            )

        map_here(vary, pieces(len(own)))
        return variants, np.eye(groups.max() + 1, dtype=np.float32)[groups[own]]

    def _shadows(
        self, cover: np.ndarray, usual: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each pixel's shaded fraction (pixel, 1), and the odds (pixel, class) of what lies in it."""
        tall = self.library.tall
        casts = tall.any() and not tall.all()
        odds = (CAST_SHADE if casts else ANY_SHADE) * np.exp(rng.standard_normal((len(cover), 1), np.float32))
        shade = odds / (1 + odds)
        if not casts:
            return shade, cover + 1e-9
        # Shadows need something tall, and an edge between it and the ground.
        shade *= np.minimum(1, 0.1 + 2 * cover[:, tall].sum(axis=1, keepdims=True))
        shade *= np.minimum(1, 0.2 + 2.5 * (1 - (cover**2).sum(axis=1, keepdims=True)))
        return shade, (cover + ON_UNSEEN * usual) * np.where(tall, ON_TALL, 1)


def _patches(odds: np.ndarray, areas: np.ndarray, rng: np.random.Generator) -> sparse.csr_array:
    """Give each patch (pixel, patch) a class by its pixel's odds. Return the areas as (pixel, variant)."""
    edges = np.cumsum(odds, axis=1)
    classes = (rng.random((*areas.shape, 1)) * edges[:, None, -1:] > edges[:, None, :-1]).sum(axis=2)
    variants = classes * VARIANTS + rng.integers(0, VARIANTS, areas.shape)
    entries = areas.astype(np.float32).ravel(), variants.ravel(), np.arange(len(areas) + 1) * areas.shape[1]
    return sparse.csr_array(entries, (len(areas), odds.shape[1] * VARIANTS))


def smooth_curves(wavelengths: np.ndarray, length: float, count: int) -> np.ndarray:
    """Return the leading modes (count, band) of a Gaussian process of unit variance over wavelength."""
    variances, modes = np.linalg.eigh(np.exp(-0.5 * ((wavelengths[:, None] - wavelengths) / length) ** 2))
    curves = (modes * np.sqrt(np.maximum(variances, 0))).T[::-1][:count]
    return np.pad(curves, ((0, count - len(curves)), (0, 0))).astype(np.float32)
