import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import spearmanr

import hsipipe as hp
from hsipipe.core.grid import Window
from hsipipe.engine import fits
from hsipipe.engine.tiling import Region
from hsipipe.fusion.kriging import TILE, fuse_region, spans
from hsipipe.fusion.kriging.cells import WIDTHS, make_axes
from hsipipe.fusion.kriging.covariance import Means, covariance, covariance_terms, local_spectra, make_prior
from hsipipe.fusion.kriging.features import EDGE_GROUP
from hsipipe.fusion.kriging.model import DISTINCT_NUGGETS, WINDOW, fit_model, fit_nuggets, fit_variances
from hsipipe.fusion.preparing import prepare
from hsipipe.spectral.psf import make_psf
from tests.pairs import make_pair


def fuse(cube, guide, response, psf="box", **options):
    return hp.fuse(cube, guide, response=response, psf=psf, shift=(0, 0), **options)


def error(result, truth):
    return np.sqrt(np.nanmean((result["fused"].values - truth.values) ** 2))


@pytest.mark.parametrize(
    ("factor", "guide_bands", "psf"),
    [(2, 3, "box"), (3, 1, "box"), (4, 3, "gaussian"), (5, 2, "bicubic"), (16, 3, "box")],
)
def test_it_beats_regression_when_materials_outnumber_the_guides_bands(factor, guide_bands, psf):
    truth, *pair = make_pair((12 * factor, 14 * factor), factor, guide_bands=guide_bands, psf=psf, count=7)
    assert error(fuse(*pair, psf), truth) < error(fuse(*pair, psf, method="regression"), truth)


def test_edges_are_trusted_less_only_at_large_factors(monkeypatch):
    for factor, share in ((3, 1), (16, 0.5)):
        _, cube, guide, response = make_pair((6 * factor, 6 * factor), factor, count=7)
        pair = prepare(cube, guide, response, "box", (0, 0), 0).pair
        with monkeypatch.context() as patched:
            patched.setattr("hsipipe.fusion.kriging.model.TRUSTED_FACTOR", factor)
            likeliest = fit_model(pair, 0).variances
        likeliest[EDGE_GROUP] *= share
        np.testing.assert_allclose(fit_model(pair, 0).variances, likeliest)


def test_it_is_exact_when_the_guide_determines_the_cube():
    truth, *pair = make_pair(bands=26, guide_bands=13)
    assert error(fuse(*pair), truth) < 2e-3


def test_the_result_degrades_back_to_both_inputs():
    _, cube, guide, response = make_pair(count=7)
    fused = fuse(cube, guide, response)["fused"].values
    assert np.abs(make_psf("box", 4).degrade(fused) - cube.values).mean() < 1e-3
    assert np.abs(np.tensordot(response.values, fused, 1) - guide.values).mean() < 1e-3


def test_a_psf_that_is_not_separable_still_degrades_back():
    kernel = np.eye(6) + 0.2
    _, cube, guide, response = make_pair(psf=kernel, count=7)
    fused = fuse(cube, guide, response, kernel)["fused"].values
    assert np.abs(make_psf(kernel, 4).degrade(fused) - cube.values).mean() < 2e-3


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_result_follows_the_units_of_the_data(scale):
    _, cube, guide, response = make_pair(count=7)
    plain, scaled = fuse(cube, guide, response), fuse(cube * scale, guide * scale, response)
    for name in ("fused", "uncertainty"):
        np.testing.assert_allclose(scaled[name] / scale, plain[name], atol=2e-3)


@pytest.mark.parametrize("shape", [(2, 2), (2, 23), (3, 5)])
def test_tiny_scenes_keep_their_mean(shape):
    _, cube, guide, response = make_pair((3 * shape[0], 3 * shape[1]), 3)
    result = fuse(cube, guide, response)
    np.testing.assert_allclose(result["fused"].values.mean(axis=(1, 2)), cube.mean(("y", "x")), atol=5e-3)
    assert np.isfinite(result["uncertainty"]).all()


def test_a_constant_scene_stays_constant():
    _, cube, guide, response = make_pair()
    result = fuse(xr.full_like(cube, 0.25), xr.full_like(guide, 0.25), response)
    np.testing.assert_allclose(result["fused"], 0.25, atol=1e-5)
    np.testing.assert_allclose(result["uncertainty"], 0, atol=1e-5)


def test_only_bands_without_negative_values_are_clipped():
    truth, cube, _, response = make_pair(count=7)
    truth = np.maximum(truth - truth.median(("y", "x")), 0)
    truth[0] -= 1
    cube = cube.copy(data=make_psf("box", 4).degrade(truth.values))
    guide = xr.DataArray(np.tensordot(response.values, truth.values, 1), dims=cube.dims)
    fused = fuse(cube, guide, response)["fused"].values
    assert fused[0].mean() == pytest.approx(float(truth[0].mean()), abs=1e-3)
    assert fused[1:].min() == 0


def test_a_negative_value_outside_the_sample_lifts_the_clipping_only_nearby():
    _, cube, guide, response = make_pair((32, 120), 2, count=7)
    pair = prepare(cube, guide, response, "box", (0, 0), 0).pair
    model, scene = fit_model(pair, 0), Window.whole(pair.shape)
    coarse, fine = cube.values.copy(), guide.values.copy()
    coarse[:, 6:10, 4:8] *= -1
    fine[:, 12:20, 8:16] *= -1
    fine[:, 16, 84] *= -10  # in the guide alone, which does not lift it
    fused = fuse_region(Region(scene, scene, scene), pair.patch(coarse, fine), model, pair.psf)["fused"]
    assert fused[:, 14:18, 10:14].mean() < -0.1
    assert fused[..., 40:].min() == 0


def test_a_glint_far_brighter_than_the_sample_does_not_break_single_precision():
    truth, cube, guide, response = make_pair((64, 64), count=7)
    pair = prepare(cube, guide, response, "box", (0, 0), 0).pair
    model, scene, values = fit_model(pair, 0), Window.whole(pair.shape), truth.values.astype(np.float32)
    errors = []
    for gain in (1, 300):
        values[:, :8, :8] *= gain
        patch = pair.patch(pair.psf.degrade(values), np.tensordot(response.values, values, 1))
        fused = fuse_region(Region(scene, scene, scene), patch, model, pair.psf)["fused"]
        errors.append(np.abs(fused - values)[:, 32:, 32:].mean())
    assert errors[1] < 10 * errors[0]


def test_a_gap_larger_than_a_window_neither_spreads_nor_harms_the_rest():
    truth, cube, guide, response = make_pair((48, 90), 2, count=7)
    holed = cube.copy()
    holed[:, :, 10:30] = np.nan
    result = fuse(holed, guide, response)
    gone = np.isnan(holed.values[0]).repeat(2, axis=0).repeat(2, axis=1)
    np.testing.assert_array_equal(np.isnan(result["fused"]).any("band"), gone)
    np.testing.assert_array_equal(np.isnan(result["uncertainty"]), gone)
    assert error(result, truth) < 1.3 * error(fuse(cube, guide, response), truth.where(~gone))


def test_uncertainty_tracks_the_error():
    truth, *pair = make_pair((64, 64), guide_bands=3, count=7)
    result = fuse(*pair)
    errors = np.sqrt(((result["fused"].values - truth.values) ** 2).mean(axis=0))
    assert spearmanr(errors.ravel(), result["uncertainty"].values.ravel())[0] > 0.3
    assert 1 / 3 < float(result["uncertainty"].mean()) / errors.mean() < 3


def test_chunks_do_not_change_the_result():
    _, cube, guide, response = make_pair((42, 86), 2, psf="gaussian", count=7)
    pair = prepare(cube, guide, response, "gaussian", (0, 0), 0).pair
    model, patch, scene = fit_model(pair, 0), pair.patch(cube.values, guide.values), Window.whole(pair.shape)
    whole = fuse_region(Region(scene, scene, scene), patch, model, pair.psf)
    for region in Region(scene, scene, scene).tiles(2 * TILE, WINDOW + pair.psf.reach):
        for name, part in fuse_region(region, patch.cut(region.padded), model, pair.psf).items():
            np.testing.assert_allclose(part, whole[name][region.core.finer(2).index], atol=1e-6)


def test_planning_gives_the_shapes_without_a_fit():
    truth, *pair = make_pair()
    with fits.planning():
        result = fuse(*pair)
    assert (result["fused"].shape, result["uncertainty"].shape) == (truth.shape, truth.shape[1:])


@given(size=st.integers(1, 90), factor=st.integers(2, 5), tiles=st.integers(1, 4))
def test_window_weights_sum_to_one_and_windows_stay_within_the_halo(size, factor, tiles):
    for start in range(0, size, tiles * TILE):
        stop, total = min(size, start + tiles * TILE), np.zeros(size * factor)
        for span in spans(start, stop, size, factor):
            (first, last), (low, high) = span.read, span.written
            assert max(0, start - WINDOW) <= first <= low < high <= last <= min(size, stop + WINDOW)
            total[low * factor : high * factor] += span.weights
        np.testing.assert_allclose(total[start * factor : stop * factor], 1, atol=1e-6)


def gaussian(first, second, width):
    """Return the kernel between two grids, each given by its places down and across."""
    return np.kron(
        *(np.exp(-0.5 * (np.subtract.outer(a, b) / width) ** 2) for a, b in zip(first, second, strict=True))
    )


@settings(max_examples=15, deadline=None)
@given(shape=st.tuples(st.integers(1, 7), st.integers(1, 16)), psf=st.sampled_from(["box", "gaussian"]))
def test_the_covariance_and_the_spectra_equal_their_definitions(shape, psf):
    rng, axes, bounds = np.random.default_rng(0), make_axes(shape, make_psf(psf, 3)), np.array([0, 1, 4, 32])
    degrade, variances = np.kron(axes[0].degrade, axes[1].degrade), rng.random((3, len(WIDTHS)))
    cells = rng.normal(size=(degrade.shape[1], 32)).astype(np.float32)
    means = Means(cells.reshape(2 * shape[0], -1, 32), (degrade @ cells).reshape(*shape, 32))
    duals, count = rng.normal(size=(2, *shape)).astype(np.float32), len(degrade)
    wide = degrade @ cells, np.eye(count), [np.arange(size) + 0.5 for size in shape]
    narrow = cells, degrade, [np.arange(2 * size) / 2 + 0.25 for size in shape]
    corners, terms, spectra = [np.arange(2 * size + 1) / 2 for size in shape], [], 0
    for (group, k), variance in np.ndenumerate(variances):
        features, matrix, places = narrow if k == len(WIDTHS) - 1 else wide
        own = features * (np.digitize(np.arange(32), bounds) == group + 1)
        terms.append(matrix @ (own @ own.T * gaussian(places, places, WIDTHS[k])) @ matrix.T)
        weighted = (duals.reshape(2, -1) @ matrix)[..., None] * own
        spectra += variance * gaussian(corners, places, WIDTHS[k]) @ weighted
    prior = make_prior(variances, bounds, axes)
    np.testing.assert_allclose(covariance_terms(means, bounds, axes), terms, atol=1e-3)
    expected = np.triu(np.tensordot(variances.ravel(), terms, 1))
    np.testing.assert_allclose(np.triu(covariance(means, prior)[:count, :count]), expected, atol=1e-3)
    found = local_spectra(duals, means, np.eye(32, dtype=np.float32), prior)
    np.testing.assert_allclose(found.reshape(spectra.shape), spectra, atol=2e-3)


def test_components_share_a_few_nuggets_and_the_noisy_ones_get_the_largest():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(100, 10))
    scores = features @ rng.normal(size=(10, 6)) + rng.normal(size=(100, 6)) * np.geomspace(0.03, 10, 6)
    nuggets = fit_nuggets([features @ features.T], [scores])
    assert len(set(nuggets)) == DISTINCT_NUGGETS
    assert (np.diff(nuggets) >= 0).all()


def test_the_likelihood_finds_the_term_that_made_the_data():
    rng = np.random.default_rng(0)
    features = rng.normal(size=(3, 100, 10))
    scores = features[1] @ rng.normal(size=(10, 6)) + 0.1 * rng.normal(size=(100, 6))
    variances = fit_variances([features @ features.swapaxes(1, 2)], [scores])
    assert variances[1] > 0.99 * variances.sum()
