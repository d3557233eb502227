import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

import hsipipe as hp
from hsipipe.engine.sampling import Sample, sample_cube
from hsipipe.unmixing.gathering import gather
from hsipipe.unmixing.screening import sound_pixels
from hsipipe.unmixing.sisal import sisal
from tests.scenes import make_abundance, make_scene, make_spectra

METHODS = ["robust", "sisal", "nfindr"]


def errors(found, truth):
    """Return the distance of each true spectrum from its match, over its length, so brightness counts."""
    found, truth = np.asarray(found), np.asarray(truth)
    distances = np.linalg.norm(truth[:, None] - found, axis=2)
    return distances[linear_sum_assignment(distances)] / np.linalg.norm(truth, axis=1)


def unit(spectra):
    return np.asarray(spectra) / np.linalg.norm(spectra, axis=1, keepdims=True)


def cube_of(spectra, abundance, noise):
    values = np.einsum("kb,kyx->byx", spectra, abundance)
    values += np.random.default_rng(0).normal(0, noise, values.shape)
    return xr.DataArray(values.astype(np.float32), dims=("band", "y", "x"))


def test_robust_is_the_default_and_is_exact_without_noise():
    cube, truth, _ = make_scene(noise=0)
    found = hp.find_endmembers(cube, 4)
    assert found.attrs["method"] == "robust"
    assert errors(found, truth).max() < 1e-3


def test_robust_averages_noise_away_for_every_seed():
    cube, truth, _ = make_scene(noise=0.03)
    extreme = errors(hp.find_endmembers(cube, 4, method="vca"), truth).mean()
    assert max(errors(hp.find_endmembers(cube, 4, seed=s), truth).mean() for s in range(5)) < extreme / 2


def test_robust_does_not_take_shadow_for_a_material():
    _, truth, abundance = make_scene()
    abundance[:, :12] *= 0.1
    assert errors(hp.find_endmembers(cube_of(truth, abundance, 0.005), 4), truth).max() < 0.04


def test_robust_keeps_the_shapes_of_spectra_under_uneven_light():
    _, truth, abundance = make_scene()
    light = np.random.default_rng(1).uniform(0.3, 1.5, abundance.shape[1:])
    found = hp.find_endmembers(cube_of(truth, abundance * light, 0.005), 4)
    assert errors(unit(found), unit(truth)).max() < 0.01


def spikes(values, rng):
    values[rng.integers(40, size=8), np.arange(2, 40, 5), rng.integers(50, size=8)] = 30


def glints(values, rng):
    values[:, np.arange(2, 40, 5), rng.integers(50, size=8)] *= 6


def garbage(values, rng):
    values[:, np.arange(2, 40, 5), rng.integers(50, size=8)] = rng.uniform(0, 3, (40, 8))


def stripe(values, rng):
    values[:, :, 20:22] = 1.5


def clipped_stripe(values, rng):
    values[:, 7] = np.minimum(3 * values[:, 7], 1)


def stripe_with_gains(values, rng):
    values[:, :, 20] = rng.uniform(1, 2, (40, 1))


def stripe_and_spikes(values, rng):
    stripe(values, rng)
    garbage(values, rng)


@pytest.mark.parametrize(
    ("fault", "noise"),
    [(each, 0.005) for each in (spikes, glints, garbage, stripe, clipped_stripe, stripe_with_gains)]
    + [(stripe_and_spikes, 0.005), (spikes, 0), (stripe, 0)],
)
def test_robust_ignores_hot_pixels_and_saturated_stripes(fault, noise):
    cube, truth, _ = make_scene(noise=noise)
    fault(cube.values, np.random.default_rng(0))
    assert errors(hp.find_endmembers(cube, 4), truth).max() < 0.02


@pytest.mark.parametrize("noise", [0, 0.005])
def test_robust_finds_a_dark_material_and_one_with_a_single_pure_pixel(noise):
    truth = make_spectra(5, 60).values * np.array([1, 1, 1, 0.05, 1])[:, None]
    abundance = np.concatenate([make_abundance(4, sharpness=30), np.zeros((1, 40, 50))])
    rare = np.outer([0.5, 1, 0.4], [0.4, 1, 0.5])
    abundance[:, 10:13, 10:13] *= 1 - rare
    abundance[4, 10:13, 10:13] = rare
    assert errors(hp.find_endmembers(cube_of(truth, abundance, noise), 5), truth).max() < 0.03


def test_robust_finds_the_middle_of_materials_that_vary():
    truth, abundance = make_spectra(4).values, make_abundance(4, sharpness=12)
    cube = cube_of(truth, abundance, 0.002)
    changes = make_spectra(10, seed=1).values
    cube *= 1 + cube_of(changes - changes.mean(), np.random.default_rng(2).normal(0, 0.05, (10, 40, 50)), 0)
    extreme = errors(hp.find_endmembers(cube, 4, method="vca"), truth).mean()
    assert errors(hp.find_endmembers(cube, 4), truth).mean() < extreme / 2


def test_robust_is_as_good_as_vca_without_a_plateau_of_pure_pixels():
    truth = make_spectra(4).values
    cube = cube_of(truth, np.random.default_rng(0).dirichlet([0.7] * 4, (50, 50)).T, 0.002)
    ours, theirs = (errors(hp.find_endmembers(cube, 4, method=m), truth).mean() for m in ("robust", "vca"))
    assert ours < 1.2 * theirs


def test_robust_gives_materials_that_cover_ground_in_a_real_scene():
    cube = hp.open_cube("sample:indian_pines")
    dominant = hp.unmix(cube, hp.find_endmembers(cube, 6)).abundance.values.argmax(axis=0)
    assert np.bincount(dominant.ravel(), minlength=6).min() > 50


@settings(max_examples=20, deadline=None)
@given(st.integers(0, 1000), st.integers(2, 8))
def test_screening_keeps_every_valid_pixel_of_sound_ground_in_any_patches(seed, patch):
    cube, _, _ = make_scene(seed=seed)
    cube.values[:, np.random.default_rng(seed).random((40, 50)) < 0.2] = np.nan
    sample = sample_cube(cube, 1000, seed, patch)
    assert sound_pixels(gather(sample), 1).all()


def test_screening_does_not_take_pixels_of_other_patches_for_neighbours():
    left, right = np.split(make_scene()[0].values, 2, axis=2)
    left[3, 5, -1] = right[3, 5, 0] = 30
    sample = gather(Sample([left, right], np.ones(40, bool)))
    assert sample.values[sound_pixels(sample, 1)].max() < 1


@given(st.integers(0, 999), st.floats(0, 1), st.sampled_from([1, 1e12]))
def test_the_moments_of_kept_pixels_owe_nothing_to_the_others(seed, fraction, size):
    rng = np.random.default_rng(seed)
    patches = [rng.random((5, *rng.integers(2, 40, 2)), np.float32) for _ in range(6)]
    patches[0][:, 0, 0], patches[1][2, 1] = size, np.nan
    sample = Sample(patches, np.ones(5, bool))
    pixels = sample.pixels().astype(float)
    kept = rng.random(len(pixels)) < fraction
    kept[:2] = False, True
    mean, moments = gather(sample).moments_of(kept)
    np.testing.assert_allclose(mean, pixels[kept].mean(axis=0), rtol=1e-10)
    np.testing.assert_allclose(moments, pixels[kept].T @ pixels[kept] / kept.sum(), rtol=1e-10)


def test_sisal_finds_corners_that_no_pixel_comes_near():
    rng, truth = np.random.default_rng(0), make_spectra(4).values
    abundance = rng.dirichlet([1] * 4, 4000)
    pixels = abundance[abundance.max(axis=1) < 0.7] @ truth
    pixels += rng.normal(0, 0.002, pixels.shape)
    assert errors(pixels, truth).min() > 0.08
    assert errors(sisal(pixels, 4, rng), truth).max() < 0.02


def test_no_pixel_can_replace_one_of_nfindr_and_give_a_larger_simplex():
    values = np.random.default_rng(0).normal(size=(200, 2)) @ make_spectra(2).values + 5
    cube = xr.DataArray(values.T.reshape(40, 10, 20), dims=("band", "y", "x"))
    corners = hp.find_endmembers(cube, 3, method="nfindr").values
    assert errors(values, corners).max() < 1e-6
    for k in range(3):
        first, second = np.delete(corners, k, axis=0)
        along = unit([second - first])[0]
        offsets = np.vstack([corners[k], values]) - first
        heights = np.linalg.norm(offsets - np.outer(offsets @ along, along), axis=1)
        assert heights.max() < heights[0] * (1 + 1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("scale", [1e-4, 1, 1e4])
def test_spectra_come_at_the_scale_of_the_scene_whatever_its_fill(method, scale):
    cube, truth, _ = make_scene()
    cube[:, :2], cube[:, -1] = 0, np.nan
    assert errors(hp.find_endmembers(cube * scale, 4, method=method), truth * scale).max() < 0.03


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("cube", "count"),
    [
        (make_scene(bands=8)[0], 1),
        (make_scene(bands=8)[0], 2),
        (make_scene(bands=8)[0], 8),
        (make_scene(2, noise=0)[0], 5),
        (make_scene()[0][:, :1, :4], 4),
        (make_scene()[0] * 0 + 1, 3),
        (make_scene()[0] - 0.4, 4),
    ],
    ids=["one", "two", "one per band", "too many", "one per pixel", "constant", "negative"],
)
def test_any_allowed_count_gives_finite_spectra(method, cube, count):
    found = hp.find_endmembers(cube, count, method=method)
    assert len(found) == count
    assert np.isfinite(found).all()


@pytest.mark.parametrize("method", METHODS)
def test_the_seed_fixes_the_spectra_for_any_chunks(method):
    cube, _, _ = make_scene()
    first, second = (hp.find_endmembers(c, 4, method=method, seed=3) for c in (cube, cube.chunk(x=17, y=9)))
    assert first.identical(second)
