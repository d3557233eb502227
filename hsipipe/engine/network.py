"""A small multilayer perceptron that goes on learning while its training data change."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hsipipe.kernels.rectifier import pull_back, rectify

# Each layer's weights (output, input) and bias (output, 1). Values are laid out as (unit, pixel).
Layers = Sequence[tuple[np.ndarray, np.ndarray]]

# Adam's decay of the gradient's mean and of its mean square, per step.
MEAN_DECAY, SQUARE_DECAY = 0.9, 0.99


def activations(layers: Layers, values: np.ndarray, smooth: bool = False) -> list[np.ndarray]:
    """Return the input, each hidden layer's rectified values, and the output.

    With the `smooth` rectifier, training does not amplify rounding.
    """
    found = [values]
    for depth, (weights, bias) in enumerate(layers, 1):
        values = weights @ values
        values += bias
        if depth < len(layers) and smooth:
            rectify(values)
        elif depth < len(layers):
            np.maximum(values, 0, out=values)
        found.append(values)
    return found


def softmax(logits: np.ndarray) -> np.ndarray:
    # The floor keeps gradients clear of subnormal numbers, which are slow.
    odds = np.exp(np.maximum(logits - logits.max(axis=0), -14))
    return odds / odds.sum(axis=0)


class Trainer:
    """Layers, and the state of Adam (Kingma and Ba, 2015) on them."""

    def __init__(self, sizes: Sequence[int], rng: np.random.Generator, smooth: bool = False) -> None:
        shapes = [(after, before + 1) for before, after in pairwise(sizes)]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        self._values, self._gradient, self._mean, self._square = np.zeros((4, ends[-1]), np.float32)
        self.layers, self._gradients = (
            [_as_layer(part, shape[0]) for part, shape in zip(np.split(flat, ends[:-1]), shapes, strict=True)]
            for flat in (self._values, self._gradient)
        )
        for weights, _ in self.layers:
            weights[:] = rng.normal(0, np.sqrt(2 / weights.shape[1]), weights.shape)
        self.layers[-1][0][:] *= 0.1
        self.smooth, self.steps = smooth, 0

    def descend(self, found: list[np.ndarray], slope: np.ndarray, rate: float, decay: float = 0) -> None:
        """Take one step, given a batch's `activations` and the loss's gradient at the output.

        The weights shrink by ``rate * decay`` (Loshchilov and Hutter, 2019).
        """
        for depth in reversed(range(len(self.layers))):
            np.matmul(slope, found[depth].T, out=self._gradients[depth][0])
            slope.sum(axis=1, keepdims=True, out=self._gradients[depth][1])
            if depth:
                slope = self.layers[depth][0].T @ slope
                if self.smooth:
                    pull_back(slope, found[depth])
                else:
                    slope *= found[depth] > 0
        for weights, _ in self.layers:
            weights *= 1 - rate * decay
        self.steps += 1
        self._mean += (1 - MEAN_DECAY) * (self._gradient + 1e-12 - self._mean)
        self._square += (1 - SQUARE_DECAY) * (self._gradient**2 + 1e-12 - self._square)
        rate *= (1 - SQUARE_DECAY**self.steps) ** 0.5 / (1 - MEAN_DECAY**self.steps)
        self._values -= rate * self._mean / (np.sqrt(self._square) + 1e-6)

    def keep_outputs(self, count: int, rng: np.random.Generator) -> "Trainer":
        """Return a trainer that goes on from these layers with their first outputs alone."""
        sizes = [weights.shape[1] for weights, _ in self.layers]
        kept = Trainer([*sizes, count], rng, self.smooth)
        for (weights, bias), (old_weights, old_bias) in zip(kept.layers, self.layers, strict=True):
            weights[:], bias[:] = old_weights[: len(bias)], old_bias[: len(bias)]
        return kept


def _as_layer(flat: np.ndarray, outputs: int) -> tuple[np.ndarray, np.ndarray]:
    return flat[:-outputs].reshape(outputs, -1), flat[-outputs:, None]
