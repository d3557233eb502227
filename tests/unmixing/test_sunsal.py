import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hsipipe as hp
from hsipipe.kernels.project import project
from hsipipe.kernels.sunsal import iterate
from hsipipe.unmixing.sunsal import PENALTY, _least_squares_step, sunsal
from tests.scenes import make_scene, make_spectra


@settings(max_examples=30)
@given(
    st.integers(1, 150),
    st.sampled_from([4, 30]),
    st.sampled_from([0, 1e-4, 0.1]),
    st.booleans(),
    st.integers(0, 99),
)
def test_the_optimality_conditions_hold(count, bands, sparsity, sum_to_one, seed):
    rng, spectra = np.random.default_rng(seed), make_spectra(count, bands, seed).values
    spectra[-1] = spectra[0]
    pixels = rng.normal(spectra.T @ rng.dirichlet(np.full(count, 0.05), 11).T, 0.02)
    abundance, misfit = sunsal(spectra, pixels, sparsity, sum_to_one)
    residual = pixels - spectra.T @ abundance
    descent = spectra @ residual
    weight = sparsity * np.linalg.norm(pixels, axis=0) * np.median(np.linalg.norm(spectra, axis=1))
    descent -= descent.max(axis=0) if sum_to_one else weight
    assert abundance.min() >= 0 and descent.max() < 1e-5 and np.abs(descent * abundance).max() < 1e-5
    np.testing.assert_allclose(misfit, (residual**2).sum(axis=0), atol=1e-6)
    if sum_to_one:
        np.testing.assert_allclose(abundance.sum(axis=0), 1, atol=1e-6)


@pytest.mark.parametrize("sum_to_one", [False, True])
def test_admm_alone_converges_to_the_solution(sum_to_one):
    cube, spectra, _ = make_scene(6, (3, 4), noise=0.02)
    unit = np.median(np.linalg.norm(spectra, axis=1))
    spectra, pixels = spectra.values / unit, cube.values.reshape(40, -1) / unit
    factor, gain, constant = _least_squares_step(spectra, sum_to_one)
    offset, energy = project(pixels, np.ones(40, bool), gain)
    found = iterate(factor, offset + constant[:, None], 1e-3 * np.sqrt(energy) / PENALTY, 5000)
    np.testing.assert_allclose(found.T.clip(0), sunsal(spectra, pixels, 1e-3, sum_to_one)[0], atol=1e-5)


def test_the_materials_are_found_among_more_spectra_than_bands_in_any_units():
    cube, spectra, truth = make_scene(3, (10, 10), 100, noise=0.001)
    library = np.vstack([spectra, make_spectra(200, 100, seed=1)])
    mix = hp.unmix(cube, library, method="sunsal")
    assert np.abs(mix.abundance[:3] - truth).mean() < 0.02
    np.testing.assert_allclose(
        hp.unmix(cube * 1e4, library * 1e4, method="sunsal").abundance, mix.abundance, atol=1e-4
    )
    assert (hp.unmix(cube, library, method="sunsal", sparsity=0.05).abundance > 0).sum() < (
        mix.abundance > 0
    ).sum()
