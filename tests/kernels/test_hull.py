import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.kernels.hull import divide_by_hull

VALUES = st.one_of(st.floats(0.01, 100), st.sampled_from([1.0, 2.0, 0.0, -1.0, np.nan, np.inf]))


def highest_chord(points, x):
    """The hull by its definition: the highest line between two points, level beyond the ends."""
    x = np.clip(x, points[0][0], points[-1][0])
    chords = [p + (q - p) * (x - a) / (b - a) for a, p in points for b, q in points if a < x < b]
    return max(chords + [p for a, p in points if a == x])


@given(st.lists(st.tuples(st.integers(0, 12), VALUES), min_size=1, max_size=14))
def test_a_spectrum_is_divided_by_the_highest_chord_over_each_band(bands):
    bands = sorted(bands, key=lambda band: band[0])
    points = [(x, y) for x, y in bands if 0 < y < np.inf]
    expected = [y / highest_chord(points, x) if points and np.isfinite(y) else np.nan for x, y in bands]
    centres, spectrum = np.array(bands, np.float64).T.copy()
    divide_by_hull(spectrum[None], centres)
    np.testing.assert_allclose(spectrum, expected, rtol=1e-9)
