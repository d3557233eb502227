import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hsipipe as hp
from benchmarks.datasets import jasper_ridge, samson
from hsipipe.evaluation import score_abundance
from hsipipe.kernels.fcls import solve_pixels
from hsipipe.kernels.varying import block_means, solve_tiles, solve_windows
from hsipipe.unmixing.local import TILE
from tests.scenes import chunk_size, make_abundance, make_drifting, make_scene, make_spectra

SPECTRA = make_spectra(4, 60).values
TRUTH = make_abundance(4, (128, 128))


def rmse(mix, truth=TRUTH):
    return np.sqrt(np.mean((mix.abundance.values - truth) ** 2))


@given(st.integers(1, 14), st.booleans(), st.booleans(), st.integers(0, 999))
def test_lanes_find_the_same_optimum_as_the_scene_wide_solver(count, simplex, twins, seed):
    rng = np.random.default_rng(seed)
    spectra, pixels = rng.random((count, 20)) / 4, rng.random((20, 16)) / 4
    spectra[-1] = spectra[0] if twins else spectra[-1]
    gram, products, found = spectra @ spectra.T, spectra @ pixels, np.ones((1, count, 16))
    solve_windows(gram[None], products[None], simplex, found)
    misfit = solve_pixels(gram, products, (pixels**2).sum(axis=0), simplex)[1]
    assert found.min() > -1e-9
    np.testing.assert_allclose(((pixels - spectra.T @ found[0]) ** 2).sum(axis=0), misfit, rtol=1e-6)


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 4), st.integers(0, 999))
def test_blocks_are_the_means_of_their_pixels_with_data(height, width, shift, seed):
    rng = np.random.default_rng(seed)
    pixels, energy = rng.random((3, height, width)), rng.choice([1, 1, np.nan, np.inf], (height, width))
    means, counts, whole = np.zeros((3, 4, 4)), np.zeros((4, 4)), np.zeros((3, 16, 16))
    whole[:, shift : shift + height, 4 : 4 + width] = np.where(energy == 1, pixels, 0)
    block_means(np.where(energy == 1, pixels, np.nan), energy, shift, 4, 4, means, counts)
    assert counts.sum() == (energy == 1).sum()
    np.testing.assert_allclose(means * counts, whole.reshape(3, 4, 4, 4, 4).sum(axis=(2, 4)))


@given(st.integers(1, 6), st.integers(1, TILE), st.integers(1, TILE), st.integers(0, 999))
def test_mixtures_of_interpolated_spectra_are_recovered(count, height, width, seed):
    rng = np.random.default_rng(seed)
    nodes = (rng.random((count, 12)) + rng.random((2, 2, count, 12)) / 4) / 3

    def spectra_at(down, across):
        return np.einsum("iy,jx,ijka->yxka", [1 - down, down], [1 - across, across], nodes)

    halves = spectra_at(np.arange(3) / 2, np.arange(3) / 2)
    grams = np.ascontiguousarray(halves @ halves.mT).reshape(3, 3, -1)
    truth = rng.dirichlet(np.ones(count), (height, width))
    own = spectra_at((np.arange(height) + 0.5) / TILE, (np.arange(width) + 0.5) / TILE)
    pixels = np.einsum("yxk,yxka->ayx", truth, own).copy()
    energy, present, limits = (pixels**2).sum(axis=0), np.ones((1, 1, count), bool), np.ones((1, 1, count))
    found, explained = (
        rng.choice(np.float32([0, 1, np.nan]), (count, height, width)),
        np.empty((height, width)),
    )
    guessed = np.full((1, 1), seed % 2 == 0)
    solve_tiles(pixels, energy, 0, 0, TILE, nodes, grams, present, limits, True, found, explained, guessed)
    np.testing.assert_allclose(found, truth.transpose(2, 0, 1), atol=1e-6)
    np.testing.assert_allclose(explained, energy)


@pytest.mark.parametrize("method", ["fcls", "scaled"])
def test_local_spectra_follow_a_drift(method):
    cube = make_drifting(SPECTRA, TRUTH)
    wide, local = (hp.unmix(cube, SPECTRA, method=method, local=each) for each in (False, True))
    assert rmse(local) < (0.45 if method == "fcls" else 0.8) * rmse(wide)
    assert local.rmse.mean() < wide.rmse.mean()
    np.testing.assert_allclose(local.abundance.sum("endmember"), 1, atol=1e-5)


@pytest.mark.parametrize("snr", [20, 40, 300])
def test_without_drift_nothing_is_lost(snr):
    cube = make_drifting(SPECTRA, TRUTH, drift=0, snr=snr)
    assert rmse(hp.unmix(cube, SPECTRA, local=True)) < rmse(hp.unmix(cube, SPECTRA)) + 0.001


def test_tiles_leave_no_seams():
    truth = make_abundance(4, (256, 256))
    error = hp.unmix(make_drifting(SPECTRA, truth), SPECTRA, local=True).abundance.values - truth
    steps = np.diff(error, axis=2) ** 2
    across = np.arange(1, 256) % TILE == 0
    assert np.sqrt(steps[..., across].mean() / steps[..., ~across].mean()) < 1.05


def test_absent_materials_are_dropped_but_a_single_pixel_of_one_is_kept():
    truth = TRUTH.copy()
    truth[3, :, 32:] = 0
    truth /= truth.sum(axis=0)
    truth[:, 100, 100] = 0.5, 0, 0, 0.5
    mix = hp.unmix(make_drifting(SPECTRA, truth, drift=0.03), SPECTRA, local=True)
    kept = mix.present.values[3].astype(bool)
    assert kept[100 // TILE, 100 // TILE] and kept[:, 4:].mean() < 0.2
    assert mix.abundance[3, 100, 100] == pytest.approx(0.5, abs=0.1)
    assert not mix.abundance.values[3][~kept.repeat(TILE, 0).repeat(TILE, 1)].any()
    np.testing.assert_array_equal(mix.local_spectra.notnull().all("band"), mix.present)


def test_local_spectra_keep_their_identity_beside_foreign_ground():
    cube = make_drifting(SPECTRA, TRUTH)
    cube[:, 40:70, 40:70] = 3
    local = hp.unmix(cube, SPECTRA, local=True).local_spectra.values
    nearest = np.linalg.norm(local[:, None] - SPECTRA[:, :, None, None], axis=2).argmin(axis=1)
    assert ((nearest == np.arange(4)[:, None, None]) | np.isnan(local[:, 0])).all()


@given(st.integers(1, 70), st.integers(1, 70), st.integers(5, 40), st.integers(1, 4))
def test_any_shape_and_chunking_gives_the_same_abundances_and_no_data_stays_put(height, width, chunk, count):
    cube = make_drifting(SPECTRA, TRUTH[:, :70, :70])[:, :height, :width].copy()
    cube[5, 1::3, 2::5] = np.nan
    whole = hp.unmix(cube, SPECTRA[:count], local=True)
    with chunk_size(100_000):
        pieces = hp.unmix(cube.chunk(y=chunk, x=2 * chunk), SPECTRA[:count], local=True).compute()
    xr.testing.assert_identical(pieces.drop_vars("local_spectra"), whole.drop_vars("local_spectra"))
    np.testing.assert_allclose(pieces.local_spectra, whole.local_spectra, atol=1e-6)
    np.testing.assert_array_equal(whole.abundance.isnull().any("endmember"), cube[5].isnull())


def test_each_tiles_set_and_spectra_are_stored(tmp_path):
    cube, spectra, _ = make_scene(shape=(50, 70))
    with chunk_size(200_000):
        mix = hp.unmix(cube.chunk(), spectra, local=True)
        hp.save(mix, tmp_path / "out.zarr")
    stored = xr.open_zarr(tmp_path / "out.zarr", group="unmix")
    assert stored.local_spectra.shape == (4, 40, 4, 5)
    xr.testing.assert_equal(stored.compute(), mix.compute())


def test_variation_from_pixel_to_pixel_is_not_taken_for_drift():
    cube = make_drifting(SPECTRA, TRUTH, drift=0.05, size=0.5)
    assert rmse(hp.unmix(cube, SPECTRA, local=True)) < 1.03 * rmse(hp.unmix(cube, SPECTRA))


def test_spectra_stay_put_where_they_vary_within_a_tile():
    mix = hp.unmix(make_drifting(SPECTRA, TRUTH, drift=0.05, size=2), SPECTRA, local=True)
    assert np.nanmean(np.abs(mix.local_spectra.values - SPECTRA[..., None, None])) < 0.001


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize("scene", [jasper_ridge, samson])
def test_real_scenes_that_do_not_drift_lose_under_a_tenth(scene):
    cube, _, truth = scene()
    found = hp.find_endmembers(cube, len(truth))
    mixes = (hp.unmix(cube, found / found.max("band"), method="scaled", local=each) for each in (False, True))
    wide, local = (score_abundance(mix, np.asarray(truth)).rmse.item() for mix in mixes)
    assert local < 1.1 * wide


def test_chunks_do_not_matter_where_only_a_part_of_the_scene_drifts():
    cube = make_drifting(SPECTRA, TRUTH)
    cube[:, :64, :80] = make_drifting(SPECTRA, TRUTH, drift=0.05, size=1)[:, :64, :80]
    whole = hp.unmix(cube, SPECTRA, local=True)
    moved = np.nanmax(np.abs(whole.local_spectra.values - SPECTRA[..., None, None]), axis=(0, 1)) > 1e-6
    assert moved.any() and not moved.all()
    with chunk_size(300_000):
        pieces = hp.unmix(cube, SPECTRA, local=True)
    xr.testing.assert_identical(pieces.drop_vars("local_spectra"), whole.drop_vars("local_spectra"))
