"""The forward pass, written once: JAX differentiates it in training, and NumPy runs it on tiles."""

from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

# The paper's table 1: the nodes of the representation, and of each encoder's hidden layers.
PIECES = 10
CUBE_LAYERS, GUIDE_LAYERS = (10, 10, 10), (4, 5, 7, 9, 10)
# Keeps the division by beta finite.
LEAST_BETA = 1e-3
# Pixels that pass through the network at once, so that its layers stay in the cache.
BLOCK = 4096

Tensor = Any  # an array of NumPy or of JAX
# Weights (node, input) and biases (node, 1) of each layer. The last gives u and beta.
Encoder = list[tuple[Tensor, Tensor]]


def new_encoder(inputs: int, layers: tuple[int, ...], rng: np.random.Generator) -> Encoder:
    """Return random weights that break the stick into nearly equal pieces for every pixel."""
    encoder = []
    for nodes in layers:
        encoder.append((rng.normal(0, inputs**-0.5, (nodes, inputs)), np.zeros((nodes, 1))))
        inputs += nodes
    # With beta at 1, each break takes one over the number of pieces that are still to come.
    even = np.log([*1 / np.arange(PIECES - 1, 0, -1), np.e - 1])
    encoder.append((rng.normal(0, 0.1 * inputs**-0.5, (PIECES, inputs)), even[:, None]))
    return [(weights.astype(np.float32), biases.astype(np.float32)) for weights, biases in encoder]


def encode(encoder: Encoder, pixels: Tensor, xp: ModuleType = np, linear: bool = False) -> Tensor:
    """Return the representations (piece, pixel) of pixels (input, pixel). `xp` is numpy or jax.numpy."""
    *hidden, (last_weights, last_biases) = encoder
    for weights, biases in hidden:
        # Dense connections: a layer sums the input and all earlier layers, each with weights of its own.
        nodes = weights @ pixels + biases
        pixels = xp.concatenate([pixels, nodes if linear else xp.tanh(nodes)])
    return break_stick(last_weights @ pixels + last_biases, xp)


def break_stick(nodes: Tensor, xp: ModuleType = np) -> Tensor:
    """Return pieces that sum to one, from the nodes of u and of beta before their activations (eq. 4, 6)."""
    softplus = xp.maximum(nodes, 0) + xp.log1p(xp.exp(-abs(nodes)))
    # With u a sigmoid, v = 1 - (1 - u) ** (1 / beta) is 1 - exp(-rate), and products of 1 - v become sums.
    rates = softplus[:-1] / (softplus[-1:] + LEAST_BETA)
    left = xp.exp(-xp.tri(len(nodes), len(rates), -1, dtype=nodes.dtype) @ rates)
    return xp.concatenate([left[:-1] - left[1:], left[-1:]])


@dataclass(frozen=True)
class Scaling:
    """The fixed affine map that brings pixels to an encoder."""

    mean: np.ndarray  # (band, 1)
    matrix: np.ndarray  # (input, band)

    def __call__(self, pixels: np.ndarray) -> np.ndarray:
        return (self.matrix @ (pixels - self.mean)).astype(np.float32)


@dataclass(frozen=True)
class Network:
    """What fusing needs of the two trained networks: the guide's encoder and the shared decoder."""

    scaling: Scaling
    encoder: Encoder
    spectra: np.ndarray  # (band, piece), in the cube's units

    def __call__(self, guide: np.ndarray) -> np.ndarray:
        """Return the spectra (band, pixel) of the guide's pixels (eq. 3)."""
        fused = np.empty((len(self.spectra), guide.shape[1]), np.float32)
        for start in range(0, guide.shape[1], BLOCK):
            block = np.s_[:, start : start + BLOCK]
            fused[block] = self.spectra @ encode(self.encoder, self.scaling(guide[block]))
        return fused
