"""Synthetic mixtures of a library's spectra, as the scene's sensor would record them.

Equations 3 to 5 of docs/steps/map_cover.md. Every draw takes the same random numbers whatever the prior, so
a small change of the prior changes few mixtures.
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
# Widths in nm and counts of the broad and the narrow curves by which a spectrum's log gain varies.
BROAD_CURVES, NARROW_CURVES = (500, 6), (100, 20)
# The standard deviation of the broad gain, and that of a class's narrow gain per unit of its misfit.
BROAD, NARROW_PER_MISFIT = 0.06, 2.0
# Between library and sensor, standard deviations of log level and of a smooth offset.
LEVEL, OFFSET = 0.12, 0.006
# A scene with this misfit is real ground. Below it, towards exact mixtures, spectra are varied less.
REAL_MISFIT = 0.002
# The standard deviation of the log of a patch's area, and the urn's concentration before the scene is seen.
AREA_SPREAD, CONCENTRATION = 1.1, 3.0
# The median odds of shade, and how readily it falls on a tall class, compared with the ground.
SHADE, ON_TALL = 0.45, 0.3
# The mean fraction of its surroundings' light that reaches a shadow.
SCATTERING = 1.2
# A class that is darker in the infrared than this fraction of the median class could pass for shade.
SHADE_LIKE = 0.6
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
    log_concentration: np.ndarray  # (): the lower, the more a pixel keeps to one class


@dataclass(frozen=True)
class Mixtures:
    pixels: np.ndarray  # (component, pixel), without noise
    cover: np.ndarray  # (class, pixel)
    # How each was made, if asked for: the fractions (group, pixel), and the standard normal deviates
    # (deviate, pixel) behind the calibration and the concentration.
    fractions: np.ndarray | None = None
    deviates: np.ndarray | None = None


@dataclass(frozen=True)
class Variants:
    """Varied spectra, `VARIANTS` for one class after another."""

    spectra: np.ndarray  # (variant, band)
    groups: np.ndarray
    deviates: np.ndarray  # (variant, broad curve)
    from_scene: np.ndarray  # mask


@dataclass(frozen=True)
class Mixer:
    library: Library
    scene: np.ndarray  # (pixel, band): a sample in the library's radiometry
    calibration: Calibration
    narrow_curves: np.ndarray  # (curve, band)
    narrow: np.ndarray  # per class: the standard deviation of its narrow log gain
    variability: float  # from 0 to 1: scales every other change of a spectrum's shape
    # (class, pixel): each sampled pixel's chance to stand for a class. A row sums to under 1.
    pure: np.ndarray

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
        """Return the prior before the scene is seen: classes are equally common, but for those like shade."""
        library, membership = self.library, self.library.membership.astype(np.float64)
        levels = means_by(library.classes, library.spectra[:, infrared(library.wavelengths)]).mean(axis=1)
        usual = np.clip(levels / (SHADE_LIKE * np.median(levels)), 0.02, 1)
        weights = membership @ (usual / membership.sum(axis=0))
        return Prior(weights / weights.sum(), np.zeros(len(self.calibration.offsets)), np.log(CONCENTRATION))

    def draw(
        self,
        prior: Prior,
        count: int,
        projection: np.ndarray,
        rng: np.random.Generator,
        explain: bool = False,
    ) -> Mixtures:
        """Return mixtures in the components of a `projection` (component, band), by eqs. 4 and 5."""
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
        deviates = np.hstack([level, lit @ variants.deviates, haze, mixedness])
        return Mixtures(pixels.T, cover.T, fractions.T, deviates.T)

    def variants(self, prior: Prior, rng: np.random.Generator) -> Variants:
        """Return spectra of each class, from the library and from the scene (eq. 3)."""
        library, calibration, classes = self.library, self.calibration, np.arange(len(self.narrow))
        chance = (prior.prevalence / np.bincount(library.groups))[library.groups]
        members = [np.flatnonzero(library.classes == each) for each in classes]
        own = np.concatenate([each[_systematic(chance[each], rng)] for each in members])
        pure = np.concatenate([_systematic(np.append(each, 1 - each.sum()), rng) for each in self.pure])
        from_scene, classes = pure < len(self.scene), classes.repeat(VARIANTS)

        # Each pair of variants has opposite deviates, so that their mean adds no noise.
        half = rng.standard_normal((len(own) // 2, BROAD_CURVES[1] + NARROW_CURVES[1]), np.float32)
        normal = np.stack([half, -half], axis=1).reshape(len(own), -1)
        deviates, narrow = np.split(normal, [BROAD_CURVES[1]], axis=1)
        broad = deviates @ calibration.log_gains[1 : 1 + BROAD_CURVES[1]]
        change = broad + (self.narrow[classes, None] * narrow) @ self.narrow_curves
        terms = prior.calibration.astype(np.float32)
        spectra = library.spectra[own] * np.exp(change + terms @ calibration.log_gains)
        spectra += terms @ calibration.offsets
        spectra[from_scene] = self.scene[pure[from_scene]] * np.exp(SCENE_VARIATION * broad[from_scene])
        return Variants(spectra, library.groups[own], deviates * ~from_scene[:, None], from_scene)

    def _shadows(self, cover: np.ndarray, usual: np.ndarray, normal: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return each pixel's shaded fraction (pixel, 1), and the odds (pixel, class) of what lies in it."""
        tall = self.library.tall
        casts = tall.any() and not tall.all()
        odds = SHADE * (1 if casts else self.variability) * np.exp(normal)
        shade = odds / (1 + odds)
        if not casts:
            return shade, cover
        # Shadows need something tall, and an edge between it and the ground.
        shade *= np.minimum(1, 0.1 + 2 * cover[:, tall].sum(axis=1, keepdims=True))
        shade *= np.minimum(1, 0.2 + 2.5 * (1 - (cover**2).sum(axis=1, keepdims=True)))
        return shade, (cover + usual) * np.where(tall, ON_TALL, 1)

    def _dim_light(self, rng: np.random.Generator) -> np.ndarray:
        """Return the light (variant, band) in shadows, from the sky and from a random pixel nearby."""
        count = len(self.narrow) * VARIANTS
        sky = np.minimum(0.08 + 0.35 * (self.library.wavelengths / 450) ** -2.5, 0.6).astype(np.float32)
        nearby = self.scene[(rng.random(count) * len(self.scene)).astype(int)]
        return self.variability * (sky + 2 * SCATTERING * rng.random((count, 1), np.float32) * nearby)


def _systematic(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return `VARIANTS` positions in proportion to weights, by systematic sampling."""
    marks = (np.arange(VARIANTS) + rng.random()) / VARIANTS
    return np.cumsum(weights)[:-1].searchsorted(marks * weights.sum())


def _urn(usual: np.ndarray, concentration: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return variants (pixel, patch) by Pólya's urn: a patch takes an earlier one's class, or a usual one."""
    count = len(concentration)
    choice, copied, within = rng.random((3, LIT_PATCHES, count), np.float32)
    classes = np.cumsum(usual)[:-1].searchsorted(choice)
    for patch in range(1, LIT_PATCHES):
        earlier = (copied[patch] * (patch + concentration[:, 0])).astype(int)
        pixels = np.flatnonzero(earlier < patch)
        classes[patch, pixels] = classes[earlier[pixels], pixels]
    return (classes * VARIANTS + (within * VARIANTS).astype(int)).T


def _choose(odds: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return variants (pixel, shaded patch) whose classes follow each pixel's odds (pixel, class)."""
    edges, marks = np.cumsum(odds.T, axis=0), rng.random((SHADED_PATCHES, 1, len(odds)), np.float32)
    classes = (marks * edges[-1] > edges[:-1]).sum(axis=1).T
    return classes * VARIANTS + rng.integers(0, VARIANTS, classes.shape)


def _areas(areas: np.ndarray, variants: np.ndarray, count: int) -> sparse.csr_array:
    """Return the patches' areas (pixel, patch) as a matrix (pixel, variant)."""
    starts = np.arange(len(areas) + 1) * areas.shape[1]
    return sparse.csr_array((areas.ravel(), variants.ravel(), starts), (len(areas), count))
