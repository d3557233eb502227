"""Synthetic mixtures of a library's spectra, as the scene's sensor would record them.

Equations 3 to 5 of docs/steps/map_cover.md, which also says how the constants were chosen. Every draw takes
the same random numbers whatever the prior, so a small change of the prior changes few mixtures.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hsipipe.unmixing.cover.curves import smooth_curves
from hsipipe.unmixing.cover.library import Library, means_by
from hsipipe.unmixing.cover.misfit import infrared
from hsipipe.unmixing.cover.radiometry import Radiometry

# Lit and shaded patches in one pixel, and the varied spectra per class that they are drawn from.
LIT_PATCHES, SHADED_PATCHES, VARIANTS = 8, 2, 512
# Within a class, standard deviations of: log brightness, the power that deepens absorptions, a step towards
# another member, and a broad log gain.
BRIGHTNESS, CONTRAST, TOWARDS_MEMBER, BROAD = 0.12, 0.0, 0.2, 0.08
# The narrow log gain of a class has this many times its misfit as standard deviation.
NARROW_PER_MISFIT = 2.0
# Widths in nm and counts of the broad and the narrow curves.
BROAD_CURVES, NARROW_CURVES = (500, 6), (100, 20)
# Between library and sensor, standard deviations of log level and of a smooth offset.
LEVEL, OFFSET = 0.12, 0.0035
# A scene with this misfit is real ground. Below it, towards exact mixtures, spectra are varied less.
REAL_MISFIT = 0.002
# The standard deviation of the log of a patch's area.
AREA_SPREAD = 1.1
SAME_OBJECT = 0.3
# Median odds of shade in a mixed pixel.
CAST_SHADE, ANY_SHADE = 0.45, 0.5
# A shadow falls on a tall class this many times as readily as on the ground, and on the scene's usual classes
# this many times as readily as on those that are lit in the pixel.
ON_TALL, ON_UNSEEN = 0.3, 0.6
# The mean fraction of its surroundings' light that reaches a shadow.
SCATTERING = 1.2
# The scene's own spectra already have its light, and vary this much of what the library's do.
SCENE_VARIATION = 0.3


@dataclass(frozen=True)
class Calibration:
    """The ways in which a sensor's gain and offset differ from the library's, each one standard deviation."""

    log_gains: np.ndarray  # (term, band): the level, then the broad curves, then zeros
    offsets: np.ndarray  # (term, band): zeros, then haze and broad curves

    @classmethod
    def of(cls, wavelengths: np.ndarray, variability: float) -> "Calibration":
        curves, haze = variability * smooth_curves(wavelengths, *BROAD_CURVES), (wavelengths / 450) ** -2
        gains = np.vstack([np.full(len(wavelengths), LEVEL), BROAD * curves])
        offsets = OFFSET * np.vstack([2 * variability * haze, curves[:4]])
        terms = np.zeros((2, len(gains) + len(offsets), len(wavelengths)), np.float32)
        terms[0, : len(gains)], terms[1, len(gains) :] = gains, offsets
        return cls(*terms)


@dataclass(frozen=True)
class Prior:
    """What the scene's pixels are like. Each part is estimated from the scene."""

    prevalence: np.ndarray  # each group's fraction of the area
    calibration: np.ndarray  # the mean of each term of `Calibration`
    shifts: np.ndarray  # (class, 2): the means of brightness and contrast, in standard deviations
    log_concentration: np.ndarray  # (): the lower, the more a pixel keeps to one class


@dataclass(frozen=True)
class Mixtures:
    pixels: np.ndarray  # (component, pixel), without noise
    cover: np.ndarray  # (class, pixel)
    # How each was made, if asked for: the fractions (group, pixel), and the standard normal deviates
    # (deviate, pixel) behind the calibration, the shifts and the concentration.
    fractions: np.ndarray | None = None
    deviates: np.ndarray | None = None


@dataclass(frozen=True)
class Variants:
    """Varied spectra, `VARIANTS` for one class after another."""

    spectra: np.ndarray  # (variant, band)
    groups: np.ndarray
    deviates: np.ndarray  # (variant, deviate): of brightness, contrast and the broad curves
    from_scene: np.ndarray  # mask


@dataclass(frozen=True)
class Mixer:
    library: Library
    scene: np.ndarray  # (pixel, band): a sample in the library's radiometry
    calibration: Calibration
    narrow_curves: np.ndarray  # (curve, band)
    narrow: np.ndarray  # per class: the standard deviation of its narrow log gain
    variability: float  # from 0 to 1: scales every other change of a spectrum's shape
    pure: (
        np.ndarray
    )  # (class, pixel): each sampled pixel's chance to stand for a class. A row sums to under 1

    @classmethod
    def of(cls, library: Library, scene: np.ndarray, radiometry: Radiometry) -> "Mixer":
        wavelengths, misfit = library.wavelengths, radiometry.misfit
        # So many spectra on so few bands fit any scene.
        blind = 2 * len(library.spectra) >= len(wavelengths) and len(wavelengths) < 30
        if blind:
            misfit = np.maximum(misfit, 2 * REAL_MISFIT)
        variability = float(np.clip(np.median(misfit) / REAL_MISFIT, 0.1, 1))
        return cls(
            library,
            scene,
            Calibration.of(wavelengths, variability),
            smooth_curves(wavelengths, *NARROW_CURVES),
            (NARROW_PER_MISFIT * misfit).astype(np.float32),
            variability,
            np.zeros((len(misfit), len(scene))),
        )

    def first_prior(self) -> Prior:
        """Return the prior before the scene is seen: all classes are equally common."""
        membership = self.library.membership.astype(np.float64)
        levels = means_by(self.library.classes, self.library.spectra[:, infrared(self.library.wavelengths)]).mean(axis=1)
        usual = np.minimum(1, levels / (SHADE_LIKE * np.median(levels))).clip(0.02)
        weights = membership @ (usual / membership.sum(axis=0))
        terms, classes = len(self.calibration.offsets), len(self.narrow)
        return Prior(weights / weights.sum(), np.zeros(terms), np.zeros((classes, 2)), np.log(CONCENTRATION))

    def draw(
        self,
        prior: Prior,
        count: int,
        projection: np.ndarray,
        rng: np.random.Generator,
        explain: bool = False,
    ) -> Mixtures:
        """Return mixtures in the components of a `projection` (component, band)."""
        variants, usual = self.variants(prior, rng), prior.prevalence @ self.library.membership
        is_class = np.repeat(np.eye(len(usual), dtype=np.float32), VARIANTS, axis=0)
        offsets = self.calibration.offsets[1 + BROAD_CURVES[1] :] @ projection.T
        normal = rng.standard_normal((count, 3 + len(offsets)), np.float32)
        mixedness, shadiness, level, haze = np.split(normal, [1, 2, 3], axis=1)

        areas = np.exp(AREA_SPREAD * rng.standard_normal((count, LIT_PATCHES), np.float32))
        areas /= areas.sum(axis=1, keepdims=True)
        lit = _areas(areas, _urn(usual, np.exp(prior.log_concentration + mixedness), rng), len(is_class))
        cover, pixels = lit @ is_class, lit @ (variants.spectra @ projection.T)
        unlike_scene = 1 - (1 - SCENE_VARIATION) * (lit @ variants.from_scene.astype(np.float32))[:, None]

        shade, receivers = self._shadows(cover, usual, shadiness)
        shade *= unlike_scene
        shaded = _areas(
            np.repeat(shade / SHADED_PATCHES, SHADED_PATCHES, 1), _choose(receivers, rng), lit.shape[1]
        )
        cover = (1 - shade) * cover + shaded @ is_class
        pixels = (1 - shade) * pixels + shaded @ (variants.spectra * self._dim_light(rng) @ projection.T)
        pixels = pixels * np.exp(LEVEL * level * unlike_scene) + (haze * unlike_scene) @ offsets
        if not explain:
            return Mixtures(pixels.T, cover.T)

        is_group = np.eye(len(prior.prevalence), dtype=np.float32)[variants.groups]
        fractions = (1 - shade) * (lit @ is_group) + shaded @ is_group
        by_class = (is_class[:, :, None] * variants.deviates[:, None, :2]).reshape(len(is_class), -1)
        pooled = lit @ np.hstack([variants.deviates[:, 2:], by_class])
        broad, shifts = np.split(pooled, [BROAD_CURVES[1]], axis=1)
        return Mixtures(pixels.T, cover.T, fractions.T, np.hstack([level, broad, haze, shifts, mixedness]).T)

    def variants(self, prior: Prior, rng: np.random.Generator) -> Variants:
        library, calibration, classes = self.library, self.calibration, np.arange(len(self.narrow))
        chance = (prior.prevalence / np.bincount(library.groups))[library.groups]
        members = [np.flatnonzero(library.classes == each) for each in classes]
        own = np.concatenate([each[_systematic(chance[each], rng)] for each in members])
        other = np.concatenate([rng.choice(each, VARIANTS) for each in members])
        pure = np.concatenate([_systematic(np.append(each, 1 - each.sum()), rng) for each in self.pure])
        from_scene, classes = pure < len(self.scene), classes.repeat(VARIANTS)

        # Each pair of variants has opposite deviates, so that their mean adds no noise.
        half = rng.standard_normal((len(own) // 2, 3 + BROAD_CURVES[1] + NARROW_CURVES[1]), np.float32)
        normal = np.stack([half, -half], axis=1).reshape(len(own), -1)
        step, deviates, narrow = np.split(normal, [1, 3 + BROAD_CURVES[1]], axis=1)
        brightness, contrast = (deviates[:, :2] + prior.shifts[classes].astype(np.float32)).T[..., None]
        logs, terms = np.log(np.maximum(library.spectra, 1e-3)), prior.calibration.astype(np.float32)
        depths = np.maximum(logs - np.quantile(logs, 0.9, axis=1, keepdims=True).astype(np.float32), -3)

        broad = deviates[:, 2:] @ calibration.log_gains[1 : 1 + BROAD_CURVES[1]]
        change = broad + (self.narrow[classes, None] * narrow) @ self.narrow_curves + BRIGHTNESS * brightness
        change += self.variability * CONTRAST * contrast * depths[own]
        change += self.variability * TOWARDS_MEMBER * step * np.clip(logs[other] - logs[own], -1, 1)
        spectra = library.spectra[own] * np.exp(change + terms @ calibration.log_gains)
        spectra += terms @ calibration.offsets
        slight = SCENE_VARIATION * (broad[from_scene] + BRIGHTNESS * deviates[from_scene, :1])
        spectra[from_scene] = self.scene[pure[from_scene]] * np.exp(slight)
        return Variants(spectra, library.groups[own], deviates * ~from_scene[:, None], from_scene)

    def _shadows(self, cover: np.ndarray, usual: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each pixel's shaded fraction (pixel, 1), and the odds (pixel, class) of what lies in it."""
        tall = self.library.tall
        casts = tall.any() and not tall.all()
        odds = (CAST_SHADE if casts else ANY_SHADE * self.variability) * np.exp(normal)
        shade = odds / (1 + odds)
        if not casts:
            return shade, cover
        # Shadows need something tall, and an edge between it and the ground.
        shade *= np.minimum(1, 0.1 + 2 * cover[:, tall].sum(axis=1, keepdims=True))
        shade *= np.minimum(1, 0.2 + 2.5 * (1 - (cover**2).sum(axis=1, keepdims=True)))
        return shade, (cover + ON_UNSEEN * usual) * np.where(tall, ON_TALL, 1)

    def _dim_light(self, rng: np.random.Generator) -> np.ndarray:
        """Return the light (variant, band) in shadows, from the sky and from a random pixel nearby."""
        count = len(self.narrow) * VARIANTS
        sky = np.minimum(0.08 + 0.35 * (self.library.wavelengths / 450) ** -2.5, 0.6).astype(np.float32)
        nearby = self.scene[(rng.random(count) * len(self.scene)).astype(int)]
        return self.variability * (sky + 2 * SCATTERING * rng.random((count, 1), np.float32) * nearby)


CONCENTRATION, SHADE_LIKE = 3.0, 0.6


def _systematic(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return `VARIANTS` positions in proportion to weights. Drawing each alone would shake the proportions."""
    marks = (np.arange(VARIANTS) + rng.random()) / VARIANTS
    return np.cumsum(weights)[:-1].searchsorted(marks * weights.sum())


def _urn(usual: np.ndarray, concentration: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return variants (pixel, patch) by Pólya's urn: a patch takes an earlier one's class, or a usual one."""
    count = len(concentration)
    choice, copied, same, within = rng.random((4, LIT_PATCHES, count), np.float32)
    variants = np.cumsum(usual)[:-1].searchsorted(choice) * VARIANTS + (within * VARIANTS).astype(int)
    for patch in range(1, LIT_PATCHES):
        earlier = (copied[patch] * (patch + concentration[:, 0])).astype(int)
        pixels = np.flatnonzero(earlier < patch)
        source = variants[earlier[pixels], pixels]
        variants[patch, pixels] = np.where(
            same[patch, pixels] < SAME_OBJECT,
            source,
            source - source % VARIANTS + variants[patch, pixels] % VARIANTS,
        )
    return variants.T


def _choose(odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return variants (pixel, shaded patch) whose classes follow each pixel's odds (pixel, class)."""
    edges, marks = np.cumsum(odds.T, axis=0), rng.random((SHADED_PATCHES, 1, len(odds)), np.float32)
    classes = (marks * edges[-1] > edges[:-1]).sum(axis=1).T
    return classes * VARIANTS + rng.integers(0, VARIANTS, classes.shape)


def _areas(areas: np.ndarray, variants: np.ndarray, count: int) -> sparse.csr_array:
    """Return the patches' areas (pixel, patch) as a matrix (pixel, variant)."""
    starts = np.arange(len(areas) + 1) * areas.shape[1]
    return sparse.csr_array((areas.ravel(), variants.ravel(), starts), (len(areas), count))
