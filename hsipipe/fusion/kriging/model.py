"""What is learnt once for the whole scene."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from hsipipe.core.grid import Window
from hsipipe.fusion.kriging.cells import WIDTHS, make_axes
from hsipipe.fusion.kriging.covariance import covariance_terms, feature_means
from hsipipe.fusion.kriging.features import EDGE_GROUP, Palette, fit_palette
from hsipipe.fusion.kriging.likelihood import fit_nuggets, fit_variances
from hsipipe.fusion.pair import Pair, Patch
from hsipipe.spectral.psf import Psf

# The side of a window, in coarse pixels. The cost per pixel grows with its fourth power, and a row of
# it must fit a vector of the kernels.
WINDOW = 16
SAMPLED_WINDOWS = 6
# Principal components that are kriged. The others are interpolated. With the uncertainty they fit a vector.
COMPONENTS = 10
# The palette is fitted on about this many fine pixels along a coarse one's side.
SAMPLES = 8
# Edges cancel within a coarse pixel, the more so the larger it is. The likelihood sees only what is left, and
# overrates them. Beyond this factor their variances shrink with its square root. Chosen on the benchmark.
TRUSTED_FACTOR = 4
TINY = 1e-300


@dataclass(frozen=True)
class KrigingModel:
    """The cube is ``offset + slopes @ guide``, plus a residual whose leading components are kriged."""

    palette: Palette
    offset: np.ndarray  # (band)
    slopes: np.ndarray  # (band, guide band)
    basis: np.ndarray  # (band, component), orthonormal
    variances: np.ndarray  # (group, width)
    nuggets: np.ndarray  # (component)
    gains: np.ndarray  # (component): take the noise out of what kriging leaves of the coarse components
    keep: np.ndarray  # (band, band): does so for the other components, and drops the kriged ones
    signed: np.ndarray  # (band): where the cube has negative values


def fit_model(pair: Pair, seed: int) -> KrigingModel:
    """Learn the model from a sample of the pair."""
    sample = pair.sample(SAMPLED_WINDOWS, WINDOW, seed)
    patches = [part for patch in sample for part in _split(patch) if part.valid.any()]
    cube = np.vstack([patch.cube[:, patch.valid].T for patch in patches], dtype=np.float64)
    guide = np.vstack([pair.psf.degrade(patch.guide)[:, patch.valid].T for patch in patches])
    residual = cube - guide @ pair.slopes.T
    offset = residual.mean(axis=0)
    residual -= offset
    energies, axes = (each[..., ::-1] for each in np.linalg.eigh(residual.T @ residual / len(residual)))
    scores = residual @ axes[:, :COMPONENTS] / (np.sqrt(abs(energies[0])) or 1)
    palette = fit_palette(np.hstack([_fine_pixels(patch, pair.factor) for patch in patches]), seed)
    variances, nuggets = _fit_prior(patches, scores, palette, pair.psf)
    gains, others = _gains(energies, cube @ pair.response.T - guide, pair.response), axes[:, COMPONENTS:]
    return KrigingModel(
        palette,
        offset.astype(np.float32),
        pair.slopes.astype(np.float32),
        axes[:, :COMPONENTS].astype(np.float32),
        variances,
        nuggets,
        gains[:COMPONENTS].astype(np.float32),
        (others * gains[COMPONENTS:] @ others.T).astype(np.float32),
        cube.min(axis=0) < 0,
    )


def _fit_prior(
    patches: list[Patch], scores: np.ndarray, palette: Palette, psf: Psf
) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances and nuggets, given the scores (pixel, component) of all the valid pixels."""
    terms = [_terms(patch, palette, psf) for patch in patches]
    parts = np.split(scores, np.cumsum([patch.valid.sum() for patch in patches])[:-1])
    variances = fit_variances(terms, parts).reshape(-1, len(WIDTHS))
    variances[EDGE_GROUP] *= min(1, TRUSTED_FACTOR / psf.factor) ** 0.5
    return variances, fit_nuggets([np.tensordot(variances.ravel(), each, 1) for each in terms], parts)


def _gains(energies: np.ndarray, misfit: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return the Wiener filter's gain for each principal component of the residual.

    Weak components may be the scene's own, so they count as noise only as far as the two images disagree.
    """
    pixels = len(misfit)
    by_misfit = (misfit.var(axis=0) / np.maximum((response**2).sum(axis=1), TINY)).min()
    noise = max(0.0, min(by_misfit, np.median(energies[:pixels])))
    # The largest energy that white noise reaches in a sample of this size (Marchenko and Pastur).
    edge = noise * (1 + np.sqrt(len(energies) / pixels)) ** 2
    return 1 - edge / np.maximum(energies, edge + TINY)


def _split(patch: Patch) -> list[Patch]:
    """Cut a patch into nearly equal windows."""
    edges = [np.linspace(0, size, -(-size // WINDOW) + 1).astype(int).tolist() for size in patch.valid.shape]
    return [patch.cut(Window(*rows, *columns)) for rows, columns in product(*map(pairwise, edges))]


def _fine_pixels(patch: Patch, factor: int) -> np.ndarray:
    step = max(1, factor // SAMPLES)
    valid = patch.valid.repeat(factor, axis=0)[::step].repeat(factor, axis=1)[:, ::step]
    return patch.guide[:, ::step, ::step][:, valid]


def _terms(patch: Patch, palette: Palette, psf: Psf) -> np.ndarray:
    """Return the covariance of the valid pixels for each group and width."""
    axes = make_axes(patch.valid.shape, psf)
    means = feature_means(palette.features(patch.guide), palette.whiten, axes)
    terms = covariance_terms(means, palette.bounds, axes)
    valid = patch.valid.ravel()
    return terms if valid.all() else terms.compress(valid, axis=1).compress(valid, axis=2)
