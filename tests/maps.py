"""Measures of label maps, and random shares to map."""

import numpy as np
from hypothesis import strategies as st

from hsipipe.mapping.shares import to_shares


def perimeter(labels):
    """Count the sides between unlike sub-pixels."""
    return int((labels[1:] != labels[:-1]).sum() + (labels[:, 1:] != labels[:, :-1]).sum())


def class_counts(labels, classes, zoom):
    """Count each class's sub-pixels (class, y, x) in every pixel, given labels from 1."""
    layers = labels == np.arange(1, classes + 1)[:, None, None]
    return layers.reshape(classes, len(labels) // zoom, zoom, -1, zoom).sum(axis=(2, 4))


@st.composite
def random_shares(draw):
    """Draw shares (class, y, x) with ties, absent classes, pure pixels and pixels without data."""
    shape = draw(st.tuples(st.integers(1, 12), st.integers(1, 6), st.integers(1, 6)))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    weights = rng.integers(0, draw(st.sampled_from([2, 4, 1000])), shape)
    return to_shares(weights * (rng.random(shape) < draw(st.sampled_from([0.2, 0.6, 1]))))
