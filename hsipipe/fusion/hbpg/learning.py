"""One chain: spectra from the cube, their popularity in the guide, and then repeated codes in each tile."""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.fusion.hbpg.sampler import (
    AtomPrior,
    Likelihood,
    Posterior,
    Supports,
    bits,
    draw_atoms,
    draw_key,
    step,
)
from hsipipe.kernels.beta_process import run_codes

# The paper's K.
ATOMS = 10
# The paper's 500 and 300 sweeps, shared among five chains.
SPECTRA_SWEEPS, GUIDE_SWEEPS = 100, 60
# The first codes use every atom. The atoms wait this many sweeps for them to thin out.
SETTLING = 6
# A chain starts from sparse codes, and from noise of this fraction of the mean square.
FIRST_POPULARITY, FIRST_NOISE = 0.2, 1e-4
CLUSTER_ROUNDS = 10
# The paper's 25 runs, shared among five chains.
RUNS = 5
# Sweeps for the support distributions, of which the first are dropped, and sweeps in each run.
SUPPORT_SWEEPS, BURN_IN, RUN_SWEEPS = 10, 4, 2


@dataclass(frozen=True)
class ChainImage:
    """Pixels for a chain, divided by the scene's peak."""

    values: np.ndarray  # (y, x, band)
    valid: np.ndarray  # (y, x)

    @property
    def pixels(self) -> np.ndarray:
        return self.values[self.valid]

    @property
    def first_precision(self) -> float:
        return 1 / (FIRST_NOISE * (float(np.mean(self.pixels**2)) or 1))


@dataclass(frozen=True)
class Chain:
    """What one chain learnt."""

    spectra: np.ndarray  # the means of the Gaussian processes (atom, band)
    variances: np.ndarray  # their variances, averaged over the bands (atom)
    model: Posterior  # of the guide


def learn(
    cube: ChainImage, guide: ChainImage, response: np.ndarray, process: AtomPrior, rng: np.random.Generator
) -> Chain:
    pixels, supports = cube.pixels, Supports.full(cube.valid, ATOMS)
    model = Posterior(first_atoms(pixels, rng), np.full(ATOMS, FIRST_POPULARITY), 1.0, cube.first_precision)
    for done in range(SPECTRA_SWEEPS):
        model, codes = step(model, cube.values, supports, rng)
        if done >= SETTLING:
            model, spectra, variances = draw_atoms(model, process, pixels, codes, rng)
    model = replace(model, atoms=spectra @ response.T, noise_precision=guide.first_precision)
    supports = Supports.full(guide.valid, ATOMS)
    for _ in range(GUIDE_SWEEPS):
        model, _ = step(model, guide.values, supports, rng)
    return Chain(spectra, variances, model)


def first_atoms(pixels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cluster pixels (pixel, band) by angle, from a k-means++ start. An atom is as bright as its cluster."""
    energies = np.square(pixels).sum(axis=1) + 1e-30
    units = pixels / np.sqrt(energies)[:, None]
    atoms, missed = np.empty((ATOMS, pixels.shape[1])), energies
    for k in range(ATOMS):
        atoms[k] = units[rng.choice(len(units), p=missed / missed.sum())]
        missed = np.minimum(missed, energies * np.maximum(1 - (units @ atoms[k]) ** 2, 1e-12))
    for _ in range(CLUSTER_ROUNDS):
        members = (units @ atoms.T).argmax(axis=1) == np.arange(ATOMS)[:, None]
        atoms = (members * energies) @ units + ~members.any(axis=1, keepdims=True) * atoms
        atoms /= np.linalg.norm(atoms, axis=1, keepdims=True) + 1e-30
    return atoms * np.sqrt((members @ energies + energies.mean()) / (members.sum(axis=1) + 1))[:, None]


@dataclass(frozen=True)
class Coder:
    """A chain with its tables by support."""

    chain: Chain
    table: Likelihood
    gains: np.ndarray  # (support, atom, axis): from a pixel to its mean code
    doubts: np.ndarray  # (support): the variance that the weights leave in a band of the fused pixel

    @classmethod
    def of(cls, chain: Chain) -> "Coder":
        model, count = chain.model, len(chain.spectra)
        table, used = Likelihood.of(model), bits(np.arange(2**count), count)[..., None]
        white = used * (model.atoms @ table.axes) @ table.whiteners.mT / model.weight_precision
        covariances = used * np.eye(count) / model.weight_precision - white @ white.mT
        return cls(chain, table, white @ table.whiteners, (covariances * _metric(chain)).sum(axis=(1, 2)))

    def code(
        self, guide: np.ndarray, corner: tuple[int, int], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the runs' mean code (y, x, atom) and their spectra's mean square, for a guide (y, x, band).

        `corner` is the place of the guide's first pixel in the scene.
        """
        pixels, metric = guide @ self.table.axes, _metric(self.chain)
        masks, chances = self._supports(pixels, corner, rng)
        mean, square = np.zeros_like(chances), np.zeros(masks.shape)
        tables = self.table.whiteners, self.table.volumes
        for _ in range(RUNS):
            run_codes(pixels, *tables, chances, masks, RUN_SWEEPS, draw_key(rng), *corner)
            codes = np.einsum("yxka,yxa->yxk", self.gains[masks], pixels)
            mean += codes
            square += np.einsum("yxk,yxk->yx", codes @ metric, codes) + self.doubts[masks]
        return mean / RUNS, square / RUNS

    def _supports(
        self, pixels: np.ndarray, corner: tuple[int, int], rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the last supports (y, x), and each pixel's Bernoulli distributions (y, x, atom)."""
        supports = Supports.full(np.ones(pixels.shape[:2], bool), len(self.chain.spectra))
        for done in range(SUPPORT_SWEEPS):
            if done == BURN_IN:
                supports.chances[:] = 0
            supports.redraw(pixels, self.table, self.chain.model.popularity, draw_key(rng), corner)
        return supports.masks, supports.chances / (SUPPORT_SWEEPS - BURN_IN)


def _metric(chain: Chain) -> np.ndarray:
    """Return the form that takes a code to its spectrum's mean square, over bands and draws of the atoms."""
    return chain.spectra @ chain.spectra.T / chain.spectra.shape[1] + np.diag(chain.variances)
