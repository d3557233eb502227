import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.spectral.bands import sensor_bands
from hsipipe.spectral.resampling import Bands, resample

FINE = np.arange(350.0, 2600.0)


def measured(centres, fwhm):
    """Return a spectrum with an absorption, as Gaussian bands see it."""
    variance = 15.0**2 + (fwhm / 2.35482) ** 2
    return (0.5 - 0.3 * 15 / np.sqrt(variance) * np.exp(-((centres - 690) ** 2) / (2 * variance)))[None]


def test_a_fine_spectrum_becomes_what_overlapping_detectors_measure():
    aviris, _ = sensor_bands("aviris", 220, "wavelengths")
    centres, fwhm = aviris.centres, aviris.fwhm
    result = resample(measured(FINE, 1.0), Bands(FINE), Bands(centres, fwhm))
    np.testing.assert_allclose(result, measured(centres, fwhm), atol=2e-4)


def test_the_librarys_own_width_is_not_applied_twice():
    source, target = np.arange(500.0, 900, 2), np.arange(601.0, 800, 20)
    result = resample(measured(source, 20.0), Bands(source, source * 0 + 20), Bands(target, target * 0 + 25))
    np.testing.assert_allclose(result, measured(target, 25.0), atol=5e-4)


def test_gaps_deleted_channels_and_ends_are_not_bridged():
    centres = np.r_[400:1000:10, 1200:1500:10].astype(float)
    values = np.ones((2, len(centres)))
    values[1, centres == 600] = np.nan
    result = resample(values, Bands(centres), Bands(np.array([390, 503, 603, 1100, 1510.0]), np.full(5, 10)))
    np.testing.assert_array_equal(np.isfinite(result), [[0, 1, 1, 0, 0], [0, 1, 0, 0, 0]])


def test_a_selection_of_the_bands_is_copied():
    centres = sensor_bands("aviris", 220, "wavelengths")[0].centres
    values = np.random.default_rng(0).random((3, 220))
    np.testing.assert_array_equal(resample(values, Bands(centres), Bands(centres[::3])), values[:, ::3])


@given(st.integers(0, 999), st.integers(2, 60), st.floats(1, 200))
def test_results_stay_within_the_values_whatever_the_order_of_the_bands(seed, count, width):
    rng = np.random.default_rng(seed)
    centres, values, order = rng.uniform(400, 900, count), rng.random((2, count)), rng.permutation(count)
    target = Bands(np.linspace(380, 920, 25), np.full(25, width))
    result = resample(values, Bands(centres), target)
    np.testing.assert_allclose(result, resample(values[:, order], Bands(centres[order]), target))
    assert not ((result < values.min() - 1e-9) | (result > values.max() + 1e-9)).any()
