"""Measures of label maps."""

import numpy as np

from tests.scenes import make_abundance


def perimeter(labels):
    """Count the sides between unlike sub-pixels."""
    return int((labels[1:] != labels[:-1]).sum() + (labels[:, 1:] != labels[:, :-1]).sum())


def class_counts(labels, classes, zoom):
    """Count each class's sub-pixels (class, y, x) in every pixel, given labels from 1."""
    layers = labels == np.arange(1, classes + 1)[:, None, None]
    return layers.reshape(classes, len(labels) // zoom, zoom, -1, zoom).sum(axis=(2, 4))


def patches(zoom, side=72):
    """Return a fine map of rounded patches, and its exact abundances."""
    truth = make_abundance(4, (side * zoom,) * 2, size=1.5 * zoom).argmax(axis=0) + 1
    return truth, class_counts(truth, 4, zoom) / zoom**2
