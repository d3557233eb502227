"""The second stage: spectra rebuilt from the materials near each superpixel (Kwon and Tai, eq. 4 to 6)."""

import numpy as np

from hsipipe.kernels.lasso import lasso
from hsipipe.kernels.superpixels import slic

# Coarse pixels in a superpixel at the first level, and their growth with each. They follow the paper's
# 8, 20, 50, 150 and 300 superpixels for 16 to 256 coarse pixels squared.
AREA, GROWTH = 32, 1.6
# The part of the image's range that counts as much as a superpixel's side, and the rounds of clustering.
COMPACTNESS, CLUSTERING_ROUNDS = 0.1, 3
# A dictionary has at most this many atoms, and is learnt from at most this many pixels in this many rounds.
ATOMS, PIXELS, ROUNDS = 16, 256, 2
# The paper's lambda, at a brightness of 1. On CAVE at half size, 0.015 to 0.1 differ by a few per cent.
PENALTY = 0.03
# The weight of the guide's bands together against the cube's together. There, 3 and 30 are worse.
GUIDE_WEIGHT = 10.0
# Keeps the codes unique among nearly equal atoms.
RIDGE = 1e-7


def substitute(
    cube: np.ndarray, guide: np.ndarray, coarse: np.ndarray, coarse_guide: np.ndarray, level: int
) -> np.ndarray:
    """Return a cube (layer, y, x) coded in dictionaries that are learnt from the level before."""
    labels = _superpixels(cube, round(coarse[0].size / (AREA * GROWTH**level)))
    known, pixels = _joined(coarse, coarse_guide), _joined(cube, guide)
    under = labels[::2, ::2].ravel()
    result = np.empty((labels.size, len(cube)), np.float32)
    order = np.argsort(labels, axis=None, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(labels.ravel()))[:-1])
    for members, near in zip(groups, _neighbours(labels), strict=True):
        around = np.flatnonzero(near[under])
        atoms = learn_dictionary(known[around[:: len(around) // PIXELS + 1]].astype(np.float64))
        result[members] = code(pixels[members], atoms) @ atoms[:, : len(cube)]
    return result.T.reshape(cube.shape)


def _joined(cube: np.ndarray, guide: np.ndarray) -> np.ndarray:
    both = np.concatenate([cube, guide * (GUIDE_WEIGHT / len(guide) ** 0.5)])
    return np.ascontiguousarray(both.reshape(len(both), -1).T)


def _superpixels(cube: np.ndarray, count: int) -> np.ndarray:
    """Return labels from 0. The first three layers hold nearly all of the contrast."""
    colours = np.moveaxis(cube[:3], 0, -1) / (COMPACTNESS * (np.ptp(cube[:3]) or 1))
    side = (cube[0].size / max(count, 1)) ** 0.5
    rows, columns = (max(1, round(length / side)) for length in cube.shape[1:])
    return slic(np.ascontiguousarray(colours, np.float32), rows, columns, CLUSTERING_ROUNDS)


def _neighbours(labels: np.ndarray) -> np.ndarray:
    """Return which superpixels are the same or touch."""
    near = np.eye(labels.max() + 1, dtype=bool)
    near[labels[1:], labels[:-1]] = near[labels[:, 1:], labels[:, :-1]] = True
    return near | near.T


def code(pixels: np.ndarray, atoms: np.ndarray) -> np.ndarray:
    """Return the sparse codes (pixel, atom) of eq. 5."""
    return lasso(atoms @ atoms.T + RIDGE * np.eye(len(atoms)), pixels @ atoms.T, PENALTY / 2)


def learn_dictionary(pixels: np.ndarray) -> np.ndarray:
    """Return atoms (atom, layer) of unit length that lower eq. 4, without those that no pixel uses."""
    atoms = _distinct(pixels)
    for _ in range(ROUNDS):
        codes = code(pixels, atoms)
        used = codes.any(axis=0)
        if not used.any():
            break
        codes, atoms = codes[:, used], atoms[used]
        gram, cross = codes.T @ codes, codes.T @ pixels
        for k in range(len(atoms)):
            atom = gram[k, k] * atoms[k] + cross[k] - gram[k] @ atoms
            atoms[k] = atom / np.sqrt(atom @ atom)
    return atoms


def _distinct(pixels: np.ndarray) -> np.ndarray:
    """Return the directions of some pixels, each the one that those before it explain least."""
    squares = np.einsum("ij,ij->i", pixels, pixels)
    left, atoms = squares, []
    for _ in range(min(ATOMS, len(pixels))):
        worst = left.argmax()
        if left[worst] <= 1e-12 * squares.max():
            break
        atoms.append(pixels[worst] / np.sqrt(squares[worst]))
        left = np.minimum(left, squares - (pixels @ atoms[-1]) ** 2)
    return np.reshape(atoms, (len(atoms), pixels.shape[1]))
