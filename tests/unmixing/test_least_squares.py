import numpy as np
import pytest
import xarray as xr
from scipy.optimize import nnls

import hsipipe as hp
from tests.scenes import make_scene, make_spectra


def test_nnls_is_that_of_scipy():
    cube, spectra, _ = make_scene(shape=(6, 7), noise=0.02)
    expected = np.apply_along_axis(lambda pixel: nnls(spectra.values.T, pixel)[0], 0, cube.values)
    np.testing.assert_allclose(hp.unmix(cube, spectra, method="nnls").abundance, expected, atol=1e-6)


def test_scaled_tells_brightness_from_abundance():
    cube, spectra, truth = make_scene(noise=0)
    light = np.random.default_rng(0).uniform(0.4, 1.5, cube.shape[1:])
    mix = hp.unmix(cube * light, spectra, method="scaled")
    np.testing.assert_allclose(mix.abundance, truth, atol=1e-4)
    np.testing.assert_allclose(mix.brightness, light, atol=1e-4)


@pytest.mark.parametrize("method", ["scaled", "mesma"])
def test_a_black_pixel_has_no_abundances(method):
    cube, spectra, _ = make_scene()
    cube[:, 0, 0] = 0
    mix = hp.unmix(cube, spectra, method=method)
    assert mix.brightness[0, 0] == 0 and mix.abundance[:, 0, 0].isnull().all()
    assert mix.abundance.isnull().sum() == 4


@pytest.mark.parametrize("method", ["fcls", "nnls", "scaled"])
@pytest.mark.parametrize("present", [6, 3, 2])
@pytest.mark.parametrize("noise", [0.002, 0.01, 0.04])
def test_ninety_percent_intervals_cover_about_that_share(method, present, noise):
    rng, spectra, truth = np.random.default_rng(0), make_spectra(6, 100), np.zeros((40, 40, 6))
    truth[..., :present] = rng.dirichlet(np.ones(present), (40, 40))
    truth = rng.permuted(truth, axis=-1)
    cube = xr.DataArray(rng.normal(truth @ spectra.values, noise), dims=("y", "x", "band"))
    mix = hp.unmix(cube, spectra, method=method, uncertainty=True).transpose("y", "x", ...)
    assert 0.85 < (abs(mix.abundance - truth) <= 1.645 * mix.uncertainty).mean() < 0.95


@pytest.mark.parametrize("method", ["fcls", "nnls", "scaled"])
def test_the_uncertainty_of_an_inner_mixture_is_its_scatter(method):
    spectra = make_spectra(3)
    values = np.random.default_rng(0).normal([0.2, 0.3, 0.5] @ spectra.values, 0.005, (60, 60, 40))
    mix = hp.unmix(xr.DataArray(values, dims=("y", "x", "band")), spectra, method=method, uncertainty=True)
    np.testing.assert_allclose(mix.uncertainty.mean(["y", "x"]), mix.abundance.std(["y", "x"]), rtol=0.05)


def test_uncertainty_needs_a_residual():
    cube, spectra, _ = make_scene()
    with pytest.raises(hp.InputError, match="uncertainty: 4 endmembers on 4 bands"):
        hp.unmix(cube[::10], spectra[:, ::10], uncertainty=True)
