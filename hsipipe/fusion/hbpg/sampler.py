"""The paper's model (eq. 1) and its Gibbs sampler. docs/fusion/hbpg.md derives the conditionals."""

from dataclasses import dataclass, replace

import numpy as np

from hsipipe.kernels.beta_process import SIDE, sweep, whiten

# The paper's spatial kernel, of width 1, made to sum to one so that it yields probabilities.
CLOSENESS = np.exp(-np.hypot(*np.indices((SIDE, SIDE)) - SIDE // 2)).ravel()
CLOSENESS /= CLOSENESS.sum()
# Both parameters of the popularities' prior: the paper's parabolic density.
PARABOLA = 2.0
# Shape and rate of the paper's gamma priors, for data that peak at 1.
VAGUE = 1e-6


@dataclass(frozen=True)
class Posterior:
    """What the pixels of an image share."""

    atoms: np.ndarray  # psi (atom, band)
    popularity: np.ndarray  # rho (atom)
    weight_precision: float  # lambda_w
    noise_precision: float  # lambda_epsilon


@dataclass(frozen=True)
class Likelihood:
    """The density of a pixel under each support, in axes that span the atoms."""

    axes: np.ndarray  # (band, axis)
    whiteners: np.ndarray  # (support, axis, axis)
    volumes: np.ndarray  # (support)

    @classmethod
    def of(cls, model: Posterior) -> "Likelihood":
        axes, atoms = np.linalg.qr(model.atoms.T / np.sqrt(model.weight_precision))
        return cls(axes, *whiten(np.ascontiguousarray(atoms.T), 1 / model.noise_precision))


@dataclass(frozen=True)
class Supports:
    """Which atoms each pixel uses. The arrays are the kernel's, and change in place."""

    valid: np.ndarray
    masks: np.ndarray
    sources: np.ndarray
    counts: np.ndarray
    chances: np.ndarray

    @classmethod
    def full(cls, valid: np.ndarray, atoms: int) -> "Supports":
        height, width = valid.shape
        return cls(
            np.ascontiguousarray(valid),
            np.full(valid.shape, 2**atoms - 1),
            np.full((height, width, atoms), -1, np.int8),
            np.zeros((height + SIDE - 1, width + SIDE - 1, atoms, 2), np.int8),
            np.zeros((height, width, atoms)),
        )

    def redraw(
        self, pixels: np.ndarray, table: Likelihood, popularity: np.ndarray, key: int, corner: tuple[int, int]
    ) -> None:
        """Take one sweep, given pixels (y, x, axis) and the place of the first in the scene."""
        state = self.masks, self.sources, self.counts, self.chances
        sweep(pixels, self.valid, table.whiteners, table.volumes, popularity, CLOSENESS, *state, key, *corner)


@dataclass(frozen=True)
class AtomPrior:
    """The atoms' Gaussian process, in the axes where its kernel is diagonal."""

    powers: np.ndarray
    axes: np.ndarray  # (band, axis)

    @classmethod
    def over(cls, places: np.ndarray) -> "AtomPrior":
        """Return the paper's exponential kernel, whose length is one over the count of bands."""
        powers, axes = np.linalg.eigh(np.exp(-len(places) * abs(places - places[:, None])))
        # Two bands at one wavelength would otherwise have to be equal.
        return cls(np.maximum(powers, 1e-3), axes)


def bits(masks: np.ndarray, atoms: int) -> np.ndarray:
    return (masks[..., None] >> np.arange(atoms) & 1).astype(bool)


def draw_key(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def step(
    model: Posterior, image: np.ndarray, supports: Supports, rng: np.random.Generator, vague: float = VAGUE
) -> tuple[Posterior, np.ndarray]:
    """Redraw all but the atoms, given an image (y, x, band). Return the valid pixels' codes too."""
    table = Likelihood.of(model)
    reduced = image @ table.axes
    supports.redraw(reduced, table, model.popularity, draw_key(rng), (0, 0))
    masks, pixels = supports.masks[supports.valid], image[supports.valid]
    codes = draw_codes(model, table, reduced[supports.valid], masks, rng)
    return replace(
        model,
        popularity=draw_popularity(model.popularity, supports.counts, rng),
        weight_precision=draw_precision(codes[codes != 0], vague, rng),
        noise_precision=draw_precision(pixels - codes @ model.atoms, vague, rng),
    ), codes


def draw_codes(
    model: Posterior, table: Likelihood, pixels: np.ndarray, masks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw all weights of each pixel (pixel, axis) at once, by correcting a draw from their prior."""
    used, atoms = bits(masks, len(model.atoms)), model.atoms @ table.axes
    prior = used * rng.standard_normal(used.shape) / np.sqrt(model.weight_precision)
    missed = pixels - prior @ atoms - rng.standard_normal(pixels.shape) / np.sqrt(model.noise_precision)
    whiteners = table.whiteners[masks]
    solved = np.einsum("pij,pi->pj", whiteners, np.einsum("pij,pj->pi", whiteners, missed))
    return prior + used * (solved @ atoms.T) / model.weight_precision


def draw_precision(values: np.ndarray, vague: float, rng: np.random.Generator) -> float:
    """Draw the precision of normal values of mean zero."""
    # With no values the draw is from the vague prior, which underflows.
    return max(rng.gamma(vague + values.size / 2) / (vague + float(np.vdot(values, values)) / 2), 1e-9)


def draw_popularity(popularity: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw rho, through how many of the sites' bits came from rho itself and copied no earlier bit."""
    earlier, columns = np.arange(SIDE**2), counts.reshape(-1, 2 * len(popularity)).T
    tally = np.array([np.bincount(column, minlength=SIDE**2 + 1) for column in columns])
    beyond = (columns.shape[1] - tally.cumsum(axis=1)[:, :-1]).reshape(len(popularity), 2, -1)
    own = np.stack([1 - popularity, popularity], axis=1)[..., None]
    zeros, ones = rng.binomial(beyond, own / (own + earlier)).sum(axis=2).T
    return rng.beta(PARABOLA + ones, PARABOLA + zeros)


def draw_atoms(
    model: Posterior,
    process: AtomPrior,
    pixels: np.ndarray,
    codes: np.ndarray,
    rng: np.random.Generator,
    vague: float = VAGUE,
) -> tuple[Posterior, np.ndarray, np.ndarray]:
    """Redraw each atom and its scale eta. Return the processes' means and mean variances too."""
    atoms, gram, cross = model.atoms @ process.axes, codes.T @ codes, codes.T @ pixels @ process.axes
    means, variances = np.empty_like(atoms), np.empty_like(atoms)
    for k, row in enumerate(gram):
        scale = draw_precision(atoms[k] / np.sqrt(process.powers), vague, rng)
        variances[k] = 1 / (scale / process.powers + model.noise_precision * row[k])
        means[k] = model.noise_precision * variances[k] * (cross[k] - row @ atoms + row[k] * atoms[k])
        atoms[k] = rng.normal(means[k], np.sqrt(variances[k]))
    return replace(model, atoms=atoms @ process.axes.T), means @ process.axes.T, variances.mean(axis=1)
