import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.kernels.centres import add_centre, in_rows, sum_by_centre


@given(st.integers(1, 100), st.integers(1, 9), st.integers(1, 7), st.integers(0, 999))
def test_each_point_counts_towards_its_nearest_centre(size, axes, count, seed):
    rng = np.random.default_rng(seed)
    # Whole numbers make distances exact, and a tie goes to the first centre.
    points, centres = (rng.integers(-9, 9, (each, axes)).astype(np.float32) for each in (size, count))
    weights, rows = rng.random(size), in_rows(points)
    squares = ((points - centres[:, None]) ** 2).sum(axis=2)

    distance, odds = np.full_like(rows[:, 0], np.inf), np.empty(size)
    for centre in centres:
        add_centre(rows, weights, centre, distance, odds)
    np.testing.assert_allclose(odds, np.cumsum(weights * squares.min(axis=0) ** 2))

    sums, mass = np.zeros((count, axes)), np.zeros(count)
    sum_by_centre(rows, weights, centres, sums, mass)
    members = (squares.argmin(axis=0) == np.arange(count)[:, None]) * weights
    np.testing.assert_allclose(mass, members.sum(axis=1))
    np.testing.assert_allclose(sums, members @ points, atol=1e-9)
