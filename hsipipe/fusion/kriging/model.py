"""What is learnt once for the whole scene."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from hsipipe.fusion.kriging.cells import WIDTHS, cell_features, cell_means, make_axes
from hsipipe.fusion.kriging.covariance import covariances
from hsipipe.fusion.kriging.features import Palette, fit_palette
from hsipipe.fusion.kriging.likelihood import fit_nuggets, fit_variances
from hsipipe.fusion.pair import Pair, Patch
from hsipipe.grid import Window
from hsipipe.sensors.psf import Psf

# The side of a window, in coarse pixels. The cost per pixel grows with its fourth power.
WINDOW = 16
SAMPLED_WINDOWS = 6
# Principal components that are kriged. The others are interpolated.
COMPONENTS = 10
# For the fit, this many pixels along a cell's side give its mean.
CELL_SAMPLES = 8
DENOISE = 1.0


@dataclass(frozen=True)
class Model:
    """The cube is ``offset + slopes @ guide``, plus a residual whose leading components are kriged."""

    palette: Palette
    offset: np.ndarray  # (band)
    slopes: np.ndarray  # (band, guide band)
    basis: np.ndarray  # (band, component), orthonormal
    variances: np.ndarray  # (group, width)
    nuggets: np.ndarray  # (component)
    keep: np.ndarray  # (band, band): takes the noise out of what kriging leaves of the coarse cube
    signed: np.ndarray  # (band): where the cube has negative values


def fit_model(pair: Pair, seed: int) -> Model:
    """Learn the model from a sample of the pair."""
    patches = pair.sample(SAMPLED_WINDOWS, WINDOW, seed)
    patches = [part for patch in patches for part in _split(patch) if part.valid.any()]
    cubes = [patch.cube[:, patch.valid].T.astype(np.float64) for patch in patches]
    guides = [pair.psf.degrade(patch.guide)[:, patch.valid].T for patch in patches]
    cube, guide = np.vstack(cubes), np.vstack(guides)
    residual = cube - guide @ pair.slopes.T
    offset = residual.mean(axis=0)
    residual -= offset
    energies, axes = (each[..., ::-1] for each in np.linalg.eigh(residual.T @ residual / len(residual)))
    scores = np.split(
        residual @ axes[:, :COMPONENTS], np.cumsum([len(each) for each in cubes[:-1]], dtype=int)
    )
    scores = [each / (np.sqrt(abs(energies[0])) or 1) for each in scores]
    palette = fit_palette(np.hstack([_fine_pixels(patch, pair.factor) for patch in patches]), seed)
    terms = [_terms(patch, palette, pair.psf) for patch in patches]
    variances = fit_variances(terms, scores)
    nuggets = fit_nuggets([np.tensordot(variances, each, 1) for each in terms], scores)
    noise = _noise(cube @ pair.response.T - guide, pair.response, energies, len(cube))
    return Model(
        palette,
        offset.astype(np.float32),
        pair.slopes.astype(np.float32),
        axes[:, :COMPONENTS].astype(np.float32),
        variances.reshape(-1, len(WIDTHS)),
        nuggets,
        ((axes * _gains(energies, noise, len(cube))) @ axes.T).astype(np.float32),
        cube.min(axis=0) < 0,
    )


def _gains(energies, noise, pixels):
    edge = noise * (1 + np.sqrt(len(energies) / pixels)) ** 2
    return np.clip(1 - DENOISE * edge / np.maximum(energies, 1e-300), 0, 1)


def _noise(misfit: np.ndarray, response: np.ndarray, energies: np.ndarray, pixels: int) -> float:
    """Return the variance of the cube's noise. Its weak components bound it, and so does the pair's misfit."""
    by_misfit = (misfit.var(axis=0) / np.maximum((response**2).sum(axis=1), 1e-30)).min()
    return max(0.0, min(by_misfit, np.median(energies[:pixels])))


def _split(patch: Patch) -> list[Patch]:
    """Cut a patch into nearly equal windows."""
    edges = [np.linspace(0, size, -(-size // WINDOW) + 1).astype(int).tolist() for size in patch.valid.shape]
    return [patch.cut(Window(*rows, *columns)) for rows, columns in product(*map(pairwise, edges))]


def _fine_pixels(patch: Patch, factor: int) -> np.ndarray:
    step = max(1, factor // CELL_SAMPLES)
    valid = patch.valid.repeat(factor, axis=0)[::step].repeat(factor, axis=1)[:, ::step]
    return patch.guide[:, ::step, ::step][:, valid]


def _terms(patch: Patch, palette: Palette, psf: Psf) -> np.ndarray:
    """Return the covariance of the valid pixels for each group and width."""
    axes, step = make_axes(patch.valid.shape, psf), max(1, psf.factor // (2 * CELL_SAMPLES))
    groups = palette.groups(cell_means(cell_features(patch.guide, palette, axes, step), axes, step))
    terms = np.concatenate([covariances(group, np.eye(len(WIDTHS)), axes) for group in groups])
    valid = patch.valid.ravel()
    return terms if valid.all() else terms.compress(valid, axis=1).compress(valid, axis=2)
