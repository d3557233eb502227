"""Measures of label maps."""

import numpy as np


def perimeter(labels):
    """Count the sides between unlike sub-pixels."""
    return int((labels[1:] != labels[:-1]).sum() + (labels[:, 1:] != labels[:, :-1]).sum())


def class_counts(labels, classes, zoom):
    """Count each class's sub-pixels (class, y, x) in every pixel, given labels from 1."""
    layers = labels == np.arange(1, classes + 1)[:, None, None]
    return layers.reshape(classes, len(labels) // zoom, zoom, -1, zoom).sum(axis=(2, 4))
