"""The paper's three steps (section 3.4), by Adam on mini-batches. The only module that imports JAX."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.fft import dct

from hsipipe.engine.progress import FITTING, track
from hsipipe.fusion.pair import Pair
from hsipipe.fusion.usdn.network import (
    CUBE_LAYERS,
    GUIDE_LAYERS,
    PIECES,
    Encoder,
    Network,
    Scaling,
    Tensor,
    encode,
    new_encoder,
)

# The weights of the entropy (the paper's) and of the decoder's norm. The cost here is a mean over pixels, so
# the second is about the paper's 1e-6 over a CAVE cube's 256. The first is too small to make the pieces
# sparse, and one that does so raises the error (`python -m benchmarks.usdn entropy`).
ENTROPY_WEIGHT, DECAY = 1e-6, 1e-8
# The paper takes a step on the angle after this many on the guide.
ANGLE_EVERY = 10
# The cube is learnt on this many principal axes, so that a step costs the same for any number of bands.
AXES = 32
# The first spectra lie this many standard deviations from the mean. Fine pixels are far more extreme than
# coarse ones, and a simplex that only just holds the cube cannot reach them. Both values come from CAVE.
REACH = 5
# Along lesser axes they reach as far as this power of the axis's fraction of the widest spread.
FLATNESS = 1.3
# Pixels in a step, and steps in one compiled call. Neither follows the scene, so JAX compiles only once.
BATCH, STAGE = 128, 500
# On CAVE, four times as many are no better: the guide's encoder learns the blur of the coarse pixels.
CUBE_STAGES, GUIDE_STAGES = 5, 16
# Adam's rate rises to RATE over this fraction of the steps, and falls to zero at their end. On CAVE, three
# times the rate makes the result vary more with the seed.
RATE, WARM_UP = 0.003, 0.05
MEAN_MEMORY, SQUARE_MEMORY = 0.9, 0.99
# Keep logarithms, quotients and the arc cosine's slope finite in float32.
TINY, BELOW_ONE = 1e-10, 1 - 1e-5
# The side of the square that the sample fills: its limits in coarse pixels, and its aim in fine ones.
SIDE_LEAST, SIDE_MOST, SIDE_FINE = 16, 128, 1024
# That side holds this many patches, so that the sample meets many materials.
PATCHES_ACROSS = 16
# Whitening adds this fraction of the largest variance to each, so that it does not blow noise up.
WHITENING_FLOOR = 1e-2


@dataclass(frozen=True)
class Pixels:
    cube: np.ndarray  # (band, coarse pixel)
    guide: np.ndarray  # (guide band, fine pixel): those of the first coarse pixel, then the second's, ...

    @property
    def per_coarse(self) -> int:
        return self.guide.shape[1] // self.cube.shape[1]


def sample_pixels(pair: Pair, seed: int) -> Pixels:
    """Return pixels from all over the scene at which both images have data."""
    factor = pair.factor
    side = min(max(SIDE_FINE // factor, SIDE_LEAST), SIDE_MOST)
    cubes, guides = [], []
    for patch in pair.sample(PATCHES_ACROSS**2, side // PATCHES_ACROSS, seed):
        height, width = patch.valid.shape
        blocks = patch.guide.reshape(-1, height, factor, width, factor).swapaxes(2, 3)
        cubes.append(patch.cube[:, patch.valid])
        guides.append(blocks[:, patch.valid].reshape(len(blocks), -1))
    return Pixels(np.hstack(cubes), np.hstack(guides))


@dataclass(frozen=True)
class PrincipalAxes:
    """Principal axes of pixels, the widest first."""

    mean: np.ndarray  # (band, 1)
    directions: np.ndarray  # (band, axis), orthonormal
    spreads: np.ndarray  # standard deviations along them

    @classmethod
    def of(cls, pixels: np.ndarray, most: int | None = None) -> "PrincipalAxes":
        mean = pixels.mean(axis=1, keepdims=True, dtype=np.float64)
        centred = pixels - mean
        variances, directions = np.linalg.eigh(centred @ centred.T / pixels.shape[1])
        return cls(mean, directions[:, ::-1][:, :most], np.sqrt(variances[::-1][:most].clip(0)))

    def whitening(self) -> Scaling:
        # A flat image has no spread to divide by.
        floor = WHITENING_FLOOR * self.spreads[0] ** 2 or 1
        return Scaling(self.mean, (self.directions / np.sqrt(self.spreads**2 + floor)).T)


def train(pixels: Pixels, response: np.ndarray, rng: np.random.Generator) -> Network:
    """Train the cube's network, and then the guide's encoder against the same decoder."""
    # A graphics card would add in no fixed order, and gains nothing on batches this small.
    with jax.default_device(jax.devices("cpu")[0]):
        spectra, coarse = learn_cube(pixels.cube, rng)
        return learn_guide(pixels, response, spectra, coarse, rng)


def learn_cube(cube: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Step 1. Return the decoder's spectra (band, piece) and the representations (piece, pixel)."""
    axes, unit = PrincipalAxes.of(cube, AXES), _length(cube)
    inputs = axes.whitening()(cube)
    targets = (axes.directions.T @ (cube - axes.mean) / unit).astype(np.float32)
    # The paper's two linear layers without biases. Their product holds the spectra, less the mean.
    decoder = _simplex(axes.spreads / unit), np.eye(PIECES, dtype=np.float32)
    weights = new_encoder(len(inputs), CUBE_LAYERS, rng), decoder
    state = weights, Adam.start(weights)
    for rates in _schedule(CUBE_STAGES, "usdn, cube"):
        chosen = rng.integers(cube.shape[1], size=(STAGE, BATCH))
        state = jax.block_until_ready(
            _cube_stage(state, rates, _batches(inputs, chosen), _batches(targets, chosen))
        )
    encoder, (outer, inner) = jax.device_get(state[0])
    return axes.mean + unit * axes.directions @ outer @ inner, encode(encoder, inputs, linear=True)


def learn_guide(
    pixels: Pixels, response: np.ndarray, spectra: np.ndarray, coarse: np.ndarray, rng: np.random.Generator
) -> Network:
    """Steps 2 and 3: fit the guide's encoder to the guide, and to the cube's representations `coarse`."""
    axes, unit = PrincipalAxes.of(pixels.guide), _length(pixels.guide)
    scaling = axes.whitening()
    inputs, targets = scaling(pixels.guide), ((pixels.guide - axes.mean) / unit).astype(np.float32)
    decoder = ((response @ spectra - axes.mean) / unit).astype(np.float32)
    encoder = new_encoder(len(inputs), GUIDE_LAYERS, rng)
    state = encoder, Adam.start(encoder), Adam.start(encoder)
    for rates in _schedule(GUIDE_STAGES, "usdn, guide"):
        chosen = rng.integers(inputs.shape[1], size=(STAGE // ANGLE_EVERY, ANGLE_EVERY, BATCH))
        angled = rng.integers(inputs.shape[1], size=(STAGE // ANGLE_EVERY, BATCH))
        fitting = rates.reshape(-1, ANGLE_EVERY), _batches(inputs, chosen), _batches(targets, chosen)
        turning = _batches(inputs, angled), _batches(coarse, angled // pixels.per_coarse)
        state = jax.block_until_ready(_guide_stage(state, decoder, fitting, turning))
    return Network(scaling, jax.device_get(state[0]), spectra.astype(np.float32))


def entropy(pieces: Tensor) -> Tensor:
    """Return the mean of eq. 7 with p = 1, for pieces (piece, pixel) that sum to one."""
    return -(pieces * jnp.log(jnp.maximum(pieces, TINY))).sum(axis=0).mean()


def angle(one: Tensor, other: Tensor) -> Tensor:
    """Return the mean angle between two sets of representations, over pi (eq. 8, 9)."""
    cosines = (one * other).sum(axis=0) / jnp.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0))
    return jnp.arccos(BELOW_ONE * cosines).mean() / jnp.pi


def _sparse_misfit(pieces: Tensor, decoder: Tensor, targets: Tensor) -> Tensor:
    return ((decoder @ pieces - targets) ** 2).sum(axis=0).mean() / 2 + ENTROPY_WEIGHT * entropy(pieces)


def _cube_cost(weights: Any, inputs: Tensor, targets: Tensor) -> Tensor:
    """Eq. 10, per pixel."""
    encoder, (outer, inner) = weights
    pieces, decoder = encode(encoder, inputs, jnp, linear=True), outer @ inner
    return _sparse_misfit(pieces, decoder, targets) + DECAY * (decoder**2).sum()


def _guide_cost(encoder: Encoder, decoder: Tensor, inputs: Tensor, targets: Tensor) -> Tensor:
    """Eq. 11, per pixel."""
    return _sparse_misfit(encode(encoder, inputs, jnp), decoder, targets)


def _angle_cost(encoder: Encoder, inputs: Tensor, coarse: Tensor) -> Tensor:
    """Eq. 12."""
    return angle(encode(encoder, inputs, jnp), coarse)


@jax.jit
def _cube_stage(state: Any, *batches: Tensor) -> Any:
    def step(state: Any, batch: Any) -> Any:
        (weights, adam), (rate, *pixels) = state, batch
        return adam.step(weights, jax.grad(_cube_cost)(weights, *pixels), rate), None

    return jax.lax.scan(step, state, batches)[0]


@jax.jit
def _guide_stage(state: Any, decoder: Tensor, fitting: Any, turning: Any) -> Any:
    def step(state: Any, batch: Any) -> Any:
        (encoder, adam), (rate, *pixels) = state, batch
        return adam.step(encoder, jax.grad(_guide_cost)(encoder, decoder, *pixels), rate), None

    def alternate(state: Any, batches: Any) -> Any:
        (encoder, fit_adam, turn_adam), (fits, turn) = state, batches
        encoder, fit_adam = jax.lax.scan(step, (encoder, fit_adam), fits)[0]
        encoder, turn_adam = turn_adam.step(encoder, jax.grad(_angle_cost)(encoder, *turn), fits[0][-1])
        return (encoder, fit_adam, turn_adam), None

    return jax.lax.scan(alternate, state, (fitting, turning))[0]


class Adam(NamedTuple):
    """Running means of the gradient and its square. The rate's warm-up stands in for bias correction."""

    mean: Any
    square: Any

    @classmethod
    def start(cls, weights: Any) -> "Adam":
        zeros = jax.tree.map(np.zeros_like, weights)
        return cls(zeros, zeros)

    def step(self, weights: Any, gradient: Any, rate: Tensor) -> tuple[Any, "Adam"]:
        mean = jax.tree.map(lambda old, new: new + MEAN_MEMORY * (old - new), self.mean, gradient)
        square = jax.tree.map(lambda old, new: new**2 + SQUARE_MEMORY * (old - new**2), self.square, gradient)
        moved = jax.tree.map(lambda w, m, s: w - rate * m / (jnp.sqrt(s) + TINY), weights, mean, square)
        return moved, Adam(mean, square)


def _schedule(stages: int, description: str) -> Iterator[np.ndarray]:
    """Yield the rates of each stage's steps."""
    done = np.linspace(0, 1, stages * STAGE + 2, dtype=np.float32)[1:-1].reshape(stages, STAGE)
    return track(RATE * np.minimum(done / WARM_UP, 1) * (1 - done), description + FITTING, stages)


def _batches(pixels: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the pixels that `chosen` (..., pixel) names, as (..., band, pixel)."""
    return np.moveaxis(pixels.take(chosen, axis=1), 0, -2)


def _simplex(spreads: np.ndarray) -> np.ndarray:
    """Return the corners (axis, piece) of a regular simplex around zero, stretched along each axis."""
    radii = REACH * spreads[0] * (spreads / (spreads[0] or 1)) ** FLATNESS
    corners = np.zeros((len(radii), PIECES), np.float32)
    corners[: PIECES - 1] = math.sqrt(PIECES) * dct(np.eye(PIECES), norm="ortho", axis=0)[1 : len(radii) + 1]
    return corners * radii[:, None].astype(np.float32)


def _length(pixels: np.ndarray) -> float:
    """Return the root mean square length of pixels (band, pixel), or 1 if all are zero."""
    return math.sqrt(np.square(pixels, dtype=np.float64).sum(axis=0).mean()) or 1
