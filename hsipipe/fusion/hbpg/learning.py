"""The scene-wide stages of one chain: spectra from the cube, then their popularity in the guide."""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.fusion.hbpg.sampler import AtomPrior, Posterior, Supports, draw_atoms, step

# The paper's K.
ATOMS = 10
# The paper's 500 and 300 sweeps, shared among five chains.
SPECTRA_SWEEPS, GUIDE_SWEEPS = 100, 60
# The first codes use every atom. The atoms wait this many sweeps for them to thin out.
SETTLING = 6
# A chain starts from sparse codes, and from noise of this fraction of the mean square.
FIRST_POPULARITY, FIRST_NOISE = 0.2, 1e-4
CLUSTER_ROUNDS = 10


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
