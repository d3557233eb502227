import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from hsipipe.core.errors import InputError
from hsipipe.fusion.calibration import calibrate
from hsipipe.fusion.overlap import PairSample
from hsipipe.spectral.psf import NAMES, gaussian_psf, make_psf, separable_psf

FACTOR, BANDS = 4, 30
BOX = make_psf("box", FACTOR)
RESPONSE = np.exp(-0.5 * ((np.arange(BANDS) - np.array([[5], [14], [24]])) / 3) ** 2)
RESPONSE /= RESPONSE.sum(axis=1, keepdims=True)


def scene(seed=0, size=96):
    """Return a fine cube of eight materials, and its guide."""
    rng = np.random.default_rng(seed)
    spectra = ndimage.gaussian_filter1d(rng.random((BANDS, 8)), 1.5, axis=0)
    fields = np.exp(6 * ndimage.gaussian_filter(rng.normal(size=(8, size, size)), (0, 1.5, 1.5)))
    fine = np.tensordot(spectra, fields / fields.sum(axis=0), 1)
    return fine, np.tensordot(RESPONSE, fine, 1)


def noisy(values, deviation, seed=1):
    return values + np.random.default_rng(seed).normal(0, deviation, values.shape)


def run(cube, guide, response=None, psf=None, shift=None, wavelengths=None):
    return calibrate([(cube.astype("f4"), guide.astype("f4"))], FACTOR, response, psf, shift, wavelengths)


FINE, GUIDE = scene()
CUBE = BOX.degrade(FINE)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_synthetic_pair_snaps_to_its_own_model(name, noise, warned):
    psf = make_psf(name, FACTOR)
    model = run(noisy(psf.degrade(FINE), noise), noisy(GUIDE, noise / 3))
    assert model.shift == (0, 0)
    np.testing.assert_array_equal(model.psf.kernel, psf.kernel)
    assert (model.gain == 1).all() and not model.offset.any() and model.response.min() >= 0
    assert np.std(np.tensordot(model.response, FINE, 1) - GUIDE) < 0.03 * GUIDE.std()
    assert model.agreement > 0.98 and not warned.messages


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(0.4, 6), st.floats(-6, 6))
def test_a_shift_is_found_to_a_tenth_of_a_fine_pixel(down, across):
    model = run(CUBE, ndimage.shift(GUIDE, (0, down, across), mode="reflect"))
    np.testing.assert_allclose(model.shift, (down, across), atol=0.1)


def test_a_blur_of_other_widths_is_found():
    psf = separable_psf(gaussian_psf(FACTOR, 1.6).terms[0][0], np.pad(np.ones(6), 7), FACTOR)
    found = run(psf.degrade(FINE), GUIDE).psf
    assert np.std(found.degrade(FINE) - psf.degrade(FINE)) < 0.1 * np.std(CUBE - psf.degrade(FINE))


def test_what_is_given_is_kept_even_if_wrong(warned):
    psf, response = make_psf("gaussian", FACTOR), RESPONSE[::-1]
    model = run(CUBE, GUIDE, response, psf, (0.25, 0.0))
    assert model.response is response and model.psf is psf and model.shift == (0.25, 0)
    assert "order of the guide's bands" in warned.text


@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (255, 0), (1e4, 1000)])
def test_the_guide_is_brought_to_the_units_of_the_cube(gain, offset):
    model = run(CUBE, GUIDE * gain + offset, RESPONSE)
    np.testing.assert_allclose(model.gain, 1 / gain, rtol=1e-4)
    np.testing.assert_allclose(model.offset, -offset / gain, rtol=1e-3)


def test_an_estimated_response_averages_bands_whatever_the_units():
    np.testing.assert_allclose(run(CUBE, GUIDE * 255).response.sum(axis=1), 1)


def test_a_response_goes_negative_where_the_guide_needs_it():
    guide = np.stack([GUIDE[0], GUIDE[1] - GUIDE[2]])
    model = run(CUBE, guide)
    assert model.response[0].min() >= 0 > model.response[1].min() and model.agreement > 0.999


def test_smoothness_follows_wavelength_and_not_band_order():
    order, centres, cube = np.random.default_rng(0).permutation(BANDS), np.arange(BANDS), noisy(CUBE, 0.003)
    shuffled = run(cube[order], GUIDE, wavelengths=centres[order]).response
    np.testing.assert_allclose(shuffled, run(cube, GUIDE, wavelengths=centres).response[:, order], atol=1e-5)


def test_slopes_are_the_regression_on_the_degraded_guide():
    model, spectra = run(CUBE, GUIDE, RESPONSE, BOX), CUBE.reshape(BANDS, -1)
    design = np.vstack([RESPONSE @ spectra, np.ones(spectra.shape[1])])
    np.testing.assert_allclose(model.slopes, np.linalg.lstsq(design.T, spectra.T)[0][:3].T, atol=0.02)
    np.testing.assert_allclose(model.mean, spectra.mean(axis=1), rtol=1e-5)


def test_gaps_and_the_edges_of_windows_do_not_bias_the_model():
    psf = make_psf("gaussian", FACTOR)
    cube, guide = psf.degrade(FINE).astype("f4"), np.roll(GUIDE, 2, axis=1).astype("f4")
    cube[3, 20, 5], guide[1, 4:9, 60:70] = np.nan, np.nan
    windows = [(cube[:, a:b], guide[:, a * FACTOR : b * FACTOR]) for a, b in ((0, 11), (11, 24))]
    model = calibrate(windows, FACTOR, RESPONSE, None, None, None)
    np.testing.assert_allclose(model.shift, (2, 0), atol=0.05)
    assert model.agreement > 0.999


@pytest.mark.parametrize(
    "guide",
    [scene(1)[1], GUIDE[:, ::-1], GUIDE.transpose(0, 2, 1), np.roll(GUIDE, 20, 2), noisy(0 * GUIDE, 1)],
    ids=["unrelated", "flipped", "transposed", "far", "noise"],
)
def test_other_ground_is_refused_unless_a_shift_is_given(guide, warned):
    with pytest.raises(InputError, match="same area"):
        run(CUBE, guide)
    assert run(CUBE, guide, shift=(0.0, 0.0)).shift == (0, 0)
    assert "too little detail" in warned.text


POOR = {
    "gamma": (CUBE, np.round(255 * GUIDE**0.45)),
    "pan": (CUBE, GUIDE.mean(axis=0, keepdims=True)),
    "changed": (CUBE, GUIDE + scene(1)[1]),
    "negative": (CUBE, 1 - GUIDE),
    "alpha": (CUBE, np.concatenate([GUIDE, GUIDE[:1], np.ones_like(GUIDE[:1])])),
    "blank": (CUBE, np.ones_like(GUIDE)),
    "featureless": (noisy(np.ones_like(CUBE), 0.01), noisy(np.ones_like(GUIDE), 0.01, 2)),
    "zero": (0 * CUBE, 0 * GUIDE),
    "band": (CUBE[5:6], GUIDE),
    "pixel": (CUBE[:, :1, :1], GUIDE[:, :4, :4]),
    "tiny": (CUBE[:, :2, :2], GUIDE[:, :8, :8]),
    "row": (CUBE[:, :1], GUIDE[:, :4]),
    "small": (noisy(CUBE[:, :8, :8], 0.003), GUIDE[:, :32, :32]),
}


@pytest.mark.parametrize("name", POOR)
def test_a_poor_or_small_pair_passes_unmoved(name):
    model = run(*POOR[name])
    assert np.abs(model.shift).max() < 0.3 and (model.gain > 0).all()
    assert all(np.isfinite(each).all() for each in (model.response, model.offset, model.slopes))


def test_a_pair_with_no_common_pixel_is_refused():
    cube, guide = CUBE.copy(), GUIDE.copy()
    cube[:, :12], guide[:, 48:] = np.nan, np.nan
    with pytest.raises(InputError, match="no valid pixel in common"):
        run(cube, guide)


@settings(max_examples=20, deadline=None)
@given(st.integers(1, 5), st.integers(1, 6), st.integers(1, 6), st.integers(1, 9))
def test_the_overlap_degrades_as_the_psf_does(factor, height, width, taps):
    rng = np.random.default_rng(0)
    psf, guide = make_psf(rng.random((taps, taps)), factor), rng.random((2, height * factor, width * factor))
    found = PairSample.of([(np.ones((1, height, width)), guide)], factor).degraded(psf, (0, 0))
    np.testing.assert_allclose(found, psf.degrade(guide).reshape(2, -1).T, atol=1e-5)
