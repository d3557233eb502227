"""The smooth rectifier ``(z + sqrt(z² + 1)) / 2`` and its derivative, in place on arrays in C order."""

import numpy as np

from hsipipe.kernels.jit import kernel


@kernel
def rectify(values: np.ndarray) -> None:
    flat, one, half = values.ravel(), np.float32(1), np.float32(0.5)
    for k in range(len(flat)):
        flat[k] = half * (flat[k] + np.sqrt(flat[k] * flat[k] + one))


@kernel
def pull_back(slope: np.ndarray, rectified: np.ndarray) -> None:
    """Multiply a gradient by the derivative, which follows from the rectified values."""
    flat, values, quarter = slope.ravel(), rectified.ravel(), np.float32(0.25)
    for k in range(len(flat)):
        flat[k] *= values[k] * values[k] / (values[k] * values[k] + quarter)
