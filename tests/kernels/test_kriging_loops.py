"""The kernels of the covariance are checked against its definition, in tests/fusion/test_kriging.py."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe.kernels.kriging import add_faded, describe, mix
from hsipipe.kernels.vectors import SIZE, whole_vectors

SIDES = st.integers(1, 5)


@settings(deadline=None)
@given(SIDES, SIDES, st.integers(1, 13))
def test_features_are_one_the_bands_their_edges_and_the_likenesses(height, width, count):
    rng, edged = np.random.default_rng(count), min(3, count)
    bands, colours = rng.random((2, count, height, width), np.float32)
    scale, centres = rng.random((height, width), np.float32), rng.random((count, 2 * SIZE), np.float32)
    main = np.pad(bands[-edged:], ((0, 0), (1, 1), (1, 1)), "edge")
    up, down, left, right = main[:, :-2, 1:-1], main[:, 2:, 1:-1], main[:, 1:-1, :-2], main[:, 1:-1, 2:]
    edges = down - up, right - left, (up + down + left + right) / 2 - 2 * bands[-edged:]
    likeness = scale / (1 + ((centres[..., None, None] - colours[:, None]) ** 2).sum(axis=0))
    expected = np.vstack([np.ones((1, height, width)), bands, *edges, likeness]).transpose(1, 2, 0)
    out = np.full((height, width, whole_vectors(expected.shape[2])), np.nan, np.float32)
    describe(out, bands, edged, colours, scale, centres)
    np.testing.assert_allclose(out[..., : expected.shape[2]], expected, atol=1e-6)
    assert not out[..., expected.shape[2] :].any()


@settings(deadline=None)
@given(SIDES, SIDES, st.integers(1, 7))
def test_spectra_that_vary_linearly_are_mixed_exactly(height, width, factor):
    rng = np.random.default_rng(factor)
    features = rng.random((height * factor, width * factor, 2 * SIZE), np.float32)
    slopes = rng.random((2, 3, 2 * SIZE))
    corners, pixels = np.mgrid[: 2 * height + 1, : 2 * width + 1] / 2, np.indices(features.shape[:2]) + 0.5
    result = mix(features, np.einsum("ayx,akf->kyxf", corners, slopes).astype(np.float32, order="C"))
    expected = np.einsum("ayx,akf,yxf->yxk", pixels / factor, slopes, features)
    np.testing.assert_allclose(result[..., :3], expected, 1e-5)
    assert not result[..., 3:].any()


@settings(deadline=None)
@given(SIDES, SIDES)
def test_a_faded_window_is_added_in_its_place(height, width):
    rng = np.random.default_rng(height)
    out, image = rng.random((7, 9, SIZE), np.float32), rng.random((8, 6, SIZE), np.float32)
    down, across, expected = rng.random(height, np.float32), rng.random(width, np.float32), out.copy()
    expected[1:, 2:][:height, :width] += image[3:][:height, :width] * np.outer(down, across)[..., None]
    add_faded(out, (1, 2), image, (3, 0), down, across)
    np.testing.assert_allclose(out, expected, 1e-6)
