from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe.kernels.posterior import count_votes
from hsipipe.mapping.adaptive import border_prior
from tests.maps import perimeter


def turns(labels):
    """Count the corners of all classes' outlines. A turn between two classes is one of each."""
    masks = (labels == np.unique(labels)[:, None, None]).astype(int)
    return np.abs(np.diff(np.diff(masks, axis=1), axis=2)).sum()


@settings(max_examples=10, derandomize=True)
@given(st.integers(0, 2**32), st.floats(0, 1), st.floats(-0.3, 0.6))
def test_votes_are_the_marginals_of_the_stated_energy(seed, side, corner):
    rng = np.random.default_rng(seed)
    labels = rng.integers(1, 4, (4, 4)).astype(np.uint16)
    labels[1:3, 1:3] = 1
    unary, root = rng.random((4, 3)).astype(np.float32), rng.normal(0, 0.4, (3, 3))
    curve, wanted = root @ root.T, 4 * rng.dirichlet(np.ones(3))

    exact, trial = np.zeros((4, 3)), labels.copy()
    for slots in product(range(3), repeat=4):
        trial[1:3, 1:3] = np.reshape(slots, (2, 2)) + 1
        misfit = np.bincount(slots, minlength=3) - wanted
        energy = side * perimeter(trial) + corner * turns(trial) / 2
        exact[range(4), slots] += np.exp(-energy - unary[range(4), slots].sum() - misfit @ curve @ misfit / 2)

    pixel = np.uint32([5, 6, 9, 10]), np.zeros(4, np.uint8), np.uint16([1, 2, 3]), np.array(3), unary
    arrays = (each[None] for each in (*pixel, curve @ ([4, 0, 0] - wanted), curve))
    votes = count_votes(labels, *arrays, border_prior(side, corner), 100, 60_000, np.array([0]), seed)
    np.testing.assert_allclose(votes[0] / 60_000, exact / exact.sum(axis=1, keepdims=True), atol=0.03)
