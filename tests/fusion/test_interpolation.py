import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.fusion.interpolation import CUBIC_HALO, upsample

FACTORS = st.integers(1, 6)


@given(FACTORS)
def test_a_quadratic_is_reproduced_away_from_the_edges(factor):
    def surface(factor):
        y, x = ((np.arange(size * factor) + 0.5) / factor for size in (8, 9))
        return np.add.outer(y**2, 3 * x) + np.outer(y, x)

    inside = (slice(CUBIC_HALO * factor, -CUBIC_HALO * factor),) * 2
    np.testing.assert_allclose(upsample(surface(1), factor)[inside], surface(factor)[inside], rtol=1e-5)


@given(FACTORS, st.integers(1, 5), st.integers(1, 5))
def test_the_mean_is_kept_at_any_size(factor, height, width):
    coarse = np.random.default_rng(0).random((2, height, width))
    np.testing.assert_allclose(
        upsample(coarse, factor).mean(axis=(1, 2)), coarse.mean(axis=(1, 2)), rtol=1e-5
    )


@given(FACTORS)
def test_a_window_with_its_halo_matches_the_whole(factor):
    coarse, end = np.random.default_rng(0).random((12, 12)), 5 * factor
    part = upsample(coarse[: 5 + CUBIC_HALO, : 5 + CUBIC_HALO], factor)
    np.testing.assert_allclose(part[:end, :end], upsample(coarse, factor)[:end, :end], atol=1e-6)
