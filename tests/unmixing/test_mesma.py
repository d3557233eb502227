from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.optimize import nnls

import hsipipe as hp
from hsipipe.unmixing.mesma import count_models
from tests.scenes import make_scene, make_spectra


def bundles(classes, bands=40, seed=0):
    return make_spectra(len(classes), bands, seed).assign_coords({"class": ("endmember", list(classes))})


@settings(max_examples=20)
@given(st.text("abcd", min_size=1, max_size=8), st.integers(1, 4), st.integers(0, 99))
def test_the_search_finds_what_trying_every_model_finds(classes, largest, seed):
    rng, library = np.random.default_rng(seed), bundles(classes, seed=seed)
    pixels = rng.normal(rng.dirichlet(np.ones(len(classes)), 5) @ library.values, 0.01)
    cube = xr.DataArray(pixels[None], dims=("y", "x", "band"))
    mix = hp.unmix(cube, library, method="mesma", max_classes=largest, improvement=1e-9)
    subsets = (each for size in range(1, largest + 1) for each in combinations(range(len(classes)), size))
    models = [list(each) for each in subsets if len({classes[k] for k in each}) == len(each)]
    assert len(models) == count_models([classes.count(name) for name in set(classes)], largest)
    best = [min(nnls(library.values[model].T, pixel)[1] for model in models) for pixel in pixels]
    np.testing.assert_allclose(mix.rmse[0] * np.sqrt(40), best, rtol=1e-5)


@pytest.mark.parametrize("noise", [0, 0.003])
def test_the_true_spectra_are_chosen_and_no_more(noise):
    rng, library = np.random.default_rng(0), bundles("bacbacbacdd", 150)
    weights = np.zeros((3, 50, 11))
    weights[0, :, 4], weights[1, :, [0, 5]], weights[2, :, [1, 3, 10]] = 0.8, 0.4, 0.3
    mix = hp.unmix(
        xr.DataArray(rng.normal(weights @ library.values, noise), dims=("y", "x", "band")),
        library,
        method="mesma",
    )
    assert list(mix.endmember) == ["b", "a", "c", "d"]
    choice = np.array([[0, 5, 0, 0], [1, 0, 6, 0], [4, 2, 0, 11]]).T[..., None]
    assert (mix.choice == choice).all()
    assert np.abs(mix.abundance - (choice > 0) / (choice > 0).sum(axis=0)).max() < 0.01
    np.testing.assert_allclose(mix.brightness.mean("x"), [0.8, 0.8, 0.9], atol=0.01)


def test_a_search_too_large_is_refused_with_its_size_and_a_fix():
    with pytest.raises(
        hp.InputError, match=r"20,150,600 models.*max_classes=2 \(150,600 models\).*at most 99 spectra"
    ):
        hp.unmix(make_scene()[0], bundles("abcdef" * 100), method="mesma")


def test_bundles_give_the_reference_abundances_of_jasper_ridge(data):
    cube = xr.DataArray(
        loadmat(data / "jasper/jasperRidge2_R198.mat")["Y"][:, None] / 5000, dims=("band", "y", "x")
    )
    parts = [
        loadmat(data / "jasper/spectral_library_jasperRidge.mat")[f"lib{k}"].T[:120:12] for k in (1, 2, 3, 4)
    ]
    library = xr.DataArray(
        np.vstack(parts), {"class": ("endmember", np.repeat(range(4), 10))}, ("endmember", "band")
    )
    error = (
        hp.unmix(cube, library, method="mesma").abundance[:, 0] - loadmat(data / "jasper/Jasper_GT.mat")["A"]
    )
    assert np.sqrt((error**2).mean()) < 0.09
