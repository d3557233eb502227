import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe.kernels.banded import add_filtered, banded, filtered
from hsipipe.kernels.compose import compose

SIDES = st.integers(1, 21)


def band_matrix(rng, rows, columns):
    distance = np.subtract.outer(np.arange(rows) * columns / rows, np.arange(columns))
    return rng.normal(size=(rows, columns)) * (abs(distance) < 2) * (rng.random((rows, 1)) < 0.9)


@settings(deadline=None)
@given(SIDES, SIDES, SIDES, SIDES, st.sampled_from([16, 48]))
def test_a_filter_is_the_product_with_both_matrices(height, width, rows, columns, channels):
    rng = np.random.default_rng(height)
    image = rng.random((height, width, channels), np.float32)
    down, across = band_matrix(rng, rows, height), band_matrix(rng, columns, width)
    expected = np.einsum("ay,bx,yxk->abk", down, across, image, optimize=True)
    result = filtered(image, banded(down), banded(across))
    np.testing.assert_allclose(result, expected, atol=1e-5)
    add_filtered(result, 0.5, image, banded(down), banded(across))
    np.testing.assert_allclose(result, 1.5 * expected, atol=1e-5)


@settings(deadline=None)
@given(SIDES, st.sampled_from([1, 15, 16, 17, 50, 3000]), st.integers(1, 16))
def test_a_composed_cube_is_the_clipped_sum_of_its_parts(height, width, bands):
    rng = np.random.default_rng(height)
    smooth, sources = rng.random((5, 9, 16), np.float32), rng.random((height, 3, width), np.float32)
    down, across = band_matrix(rng, height, 5), band_matrix(rng, width, 9)
    spectra, floor = rng.normal(size=(bands, 3)), rng.choice(np.float32([0, -np.inf]), bands)
    expected = down @ smooth.transpose(2, 0, 1)[:bands] @ across.T + np.tensordot(spectra, sources, (1, 1))
    result = compose(smooth, down, across, spectra, sources, floor)
    np.testing.assert_allclose(result, np.maximum(expected, floor[:, None, None]), atol=1e-5)
