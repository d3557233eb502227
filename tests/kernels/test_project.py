import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.kernels.project import project

SIZES = st.sampled_from([1, 7, 8, 9, 100, 1024, 1031, 2100])


def make_problem(count, bands, size, seed):
    rng = np.random.default_rng(seed)
    used = rng.random(bands) < 0.8
    used[rng.integers(bands)] = True
    return rng.uniform(0, 9000, (bands, size)), used, rng.normal(size=(count, used.sum()))


@given(st.integers(1, 13), st.integers(1, 45), SIZES, st.sampled_from(["f4", "f8", "i2", ">u2"]))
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
