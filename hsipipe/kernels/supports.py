"""The optimality conditions of constrained least squares, solved on a guess of each pixel's support.

A support is a bit mask of the endmembers that may be present. Unknown k is endmember k's abundance if it is
in the support, and else its multiplier. The guess is right where no unknown is negative.
"""

from typing import Any

import numpy as np

from hsipipe.kernels.jit import inline, kernel
from hsipipe.kernels.vectors import LANES, load, spread, store, whole_lanes


def support_table(gram: np.ndarray, simplex: bool) -> np.ndarray:
    """Return, one below the other, each support's matrix such that ``(b, 1) @ matrix`` is the unknowns."""
    count = len(gram)
    # Each system has one more unknown and equation, for the sum of the abundances.
    columns = np.column_stack([gram, np.full(count, float(simplex))])
    systems = np.tile(-np.eye(count + 1), (count, 1, 1))
    if simplex:
        systems[:, count] = np.append(np.ones(count), 0)
    systems[np.arange(count), np.arange(count)] = columns
    table = np.zeros((2**count, count + 1, whole_lanes(count)))
    table[0, :count, :count] = -np.eye(count)
    table[2 ** np.arange(count), :, :count] = np.linalg.inv(systems)[:, :, :count]
    table = table.reshape(-1, table.shape[2])
    _extend_table(table, columns)
    return table


@kernel
def _extend_table(table: np.ndarray, columns: np.ndarray) -> None:
    """Fill in each support from the one without its last endmember: a rank-one update of the inverse."""
    count, height = columns.shape
    moved = np.empty((1, table.shape[1]))
    for k in range(1, count):
        for before in range(height, height << k, height):
            after = before + (height << k)
            for i in range(0, count, LANES):
                total = spread(0.0)
                for j in range(height):
                    total = total + load(table, before + j, i) * spread(columns[k, j])
                store(moved, 0, i, total)
            for j in range(height):
                value = table[before + j, k] / moved[0, k]
                for i in range(0, count, LANES):
                    store(table, after + j, i, load(table, before + j, i) - load(moved, 0, i) * spread(value))
                table[after + j, k] = value


@kernel
def look_up(
    table: np.ndarray, b: np.ndarray, supports: np.ndarray, pending: np.ndarray, unknowns: np.ndarray
) -> None:
    """Fill in the pending pixels' unknowns (pixel, endmember) from the table. `b` is (endmember, pixel)."""
    count = len(b)
    for k in range(0, count, LANES):
        for i in pending:
            top = supports[i] * (count + 1)
            total = load(table, top + count, k)
            for j in range(count):
                total = total + load(table, top + j, k) * spread(b[j, i])
            store(unknowns, i, k, total)


@kernel
def factorise(
    gram: np.ndarray,
    simplex: bool,
    b: np.ndarray,
    supports: np.ndarray,
    pending: np.ndarray,
    unknowns: np.ndarray,
) -> None:
    """Do what `look_up` does without a table, by an LDL factorisation with a pixel in each lane."""
    count = len(gram)
    # On the simplex a constant added to the Gram matrix changes nothing, and it lets a spectrum be zero.
    shifted = gram + simplex
    # Below the factor are rows for b and for ones, and spare ones, since rows are taken four at a time.
    factor = np.zeros((count + 5, count * LANES))
    inside, own_b, a = np.empty((count, LANES)), np.empty((count, LANES)), np.empty((count, LANES))
    weights, scaled = np.empty((count, LANES)), np.empty((count, LANES))
    for first in range(0, len(pending), LANES):
        for lane in range(LANES):
            i = pending[min(first + lane, len(pending) - 1)]
            for k in range(count):
                inside[k, lane], own_b[k, lane] = supports[i] >> k & 1, b[k, i]
        for k in range(count):
            for j in range(k + 1):
                store(factor, k, j * LANES, spread(shifted[k, j]))
        eliminate(count, own_b, inside, factor, weights, scaled)
        multiplier = substitute(count, factor, weights, simplex, a)
        for k in range(count):
            slope = multiplier - load(own_b, k, 0)
            for j in range(count):
                slope = slope + spread(shifted[k, j]) * load(a, j, 0)
            store(scaled, k, 0, load(a, k, 0) + slope * (spread(1.0) - load(inside, k, 0)))
        for lane in range(min(LANES, len(pending) - first)):
            i = pending[first + lane]
            for k in range(count):
                unknowns[i, k] = scaled[k, lane]


@inline
def eliminate(
    count: int, b: np.ndarray, inside: np.ndarray, factor: np.ndarray, weights: np.ndarray, row: np.ndarray
) -> None:
    """Turn the Gram matrices in `factor` into L D, with 1 / D in `weights`. A zero weight leaves one out."""
    for j in range(count):
        at = j * LANES
        for m in range(j):
            store(row, m, 0, load(factor, j, m * LANES) * load(weights, m, 0))
        store(factor, count, at, load(b, j, 0))
        store(factor, count + 1, at, spread(1.0))
        for i in range(j, count + 2, 4):
            s0, s1 = load(factor, i, at), load(factor, i + 1, at)
            s2, s3 = load(factor, i + 2, at), load(factor, i + 3, at)
            for m in range(j):
                value = load(row, m, 0)
                s0 = s0 - value * load(factor, i, m * LANES)
                s1 = s1 - value * load(factor, i + 1, m * LANES)
                s2 = s2 - value * load(factor, i + 2, m * LANES)
                s3 = s3 - value * load(factor, i + 3, m * LANES)
            store(factor, i, at, s0)
            store(factor, i + 1, at, s1)
            store(factor, i + 2, at, s2)
            store(factor, i + 3, at, s3)
        store(weights, j, 0, load(inside, j, 0) / load(factor, j, at))


@inline
def substitute(count: int, factor: np.ndarray, weights: np.ndarray, simplex: bool, a: np.ndarray) -> Any:
    """Fill in the abundances from the factor, and return the multiplier of their sum."""
    multiplier = spread(0.0)
    if simplex:
        excess, slope = spread(-1.0), spread(0.0)
        for k in range(count):
            ones = load(factor, count + 1, k * LANES)
            excess = excess + ones * load(weights, k, 0) * load(factor, count, k * LANES)
            slope = slope + ones * load(weights, k, 0) * ones
        multiplier = excess / slope
    for k in range(count - 1, -1, -1):
        value = load(factor, count, k * LANES) - multiplier * load(factor, count + 1, k * LANES)
        for j in range(count - 1, k, -1):
            value = value - load(factor, j, k * LANES) * load(a, j, 0)
        store(a, k, 0, value * load(weights, k, 0))
    return multiplier
