import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.kernels.decode import Encoded
from hsipipe.kernels.project import project

SIZES = st.sampled_from([1, 7, 8, 9, 100, 1024, 1031, 2100])


def make_problem(count, bands, size, seed):
    rng = np.random.default_rng(seed)
    used = rng.random(bands) < 0.8
    used[rng.integers(bands)] = True
    return rng.uniform(0, 9000, (bands, size)), used, rng.normal(size=(count, used.sum()))


@given(st.integers(1, 24), st.integers(1, 45), SIZES, st.sampled_from(["f4", "f8", "i2", ">u2"]))
def test_products_and_squares_are_those_of_the_used_bands(count, bands, size, dtype):
    pixels, used, spectra = make_problem(count, bands, size, seed=size)
    pixels = pixels.astype(dtype)
    products, energy = project(pixels, used, spectra)
    exact = pixels[used].astype(np.float64)
    np.testing.assert_allclose(products, spectra @ exact, rtol=0, atol=1e-9)
    np.testing.assert_allclose(energy, (exact**2).sum(axis=0), rtol=1e-14)


@given(st.integers(1, 13), st.integers(1, 45), SIZES, st.integers(0, 20))
def test_a_pixel_gets_the_same_bits_at_any_place_and_in_any_memory_order(count, bands, size, start):
    pixels, used, spectra = make_problem(count, bands, size + start, seed=start)
    pixels = pixels.astype(np.float32)
    whole = np.vstack(project(pixels, used, spectra))[:, start:]
    for each in (pixels, np.asfortranarray(pixels)):
        np.testing.assert_array_equal(np.vstack(project(each[:, start:], used, spectra)), whole)


def test_only_a_gap_in_a_used_band_marks_its_pixel():
    pixels = np.ones((3, 20), np.float32)
    pixels[0], pixels[1, 4], pixels[2, 19] = np.nan, np.nan, np.inf
    _, energy = project(pixels, np.array([False, True, True]), np.ones((2, 2)))
    assert np.flatnonzero(~np.isfinite(energy)).tolist() == [4, 19]


@given(st.integers(1, 9), st.integers(1, 25), SIZES, st.sampled_from(["i2", "f4"]), st.permutations(range(3)))
def test_a_tile_that_is_decoded_on_the_way_gives_the_same_bits(count, bands, width, dtype, order):
    pixels, used, spectra = make_problem(count, bands, 3 * width, seed=width)
    stored = (
        pixels.reshape(bands, 3, width).astype(dtype).transpose(order).copy().transpose(np.argsort(order))
    )
    stored[bands // 2, 1, width // 2] = 7
    gain, offset = np.linspace(1e-4, 2e-4, bands), np.linspace(0, 0.1, bands)
    tile = Encoded(stored, gain, offset, 7.0, np.arange(3 * width).reshape(3, width) % 11 == 0)
    for found, expected in zip(
        project(tile, used, spectra), project(np.asarray(tile), used, spectra), strict=True
    ):
        np.testing.assert_array_equal(found, expected)
