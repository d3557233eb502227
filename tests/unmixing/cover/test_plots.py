import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import hsipipe as hp
from hsipipe.core.grid import Window
from hsipipe.unmixing.cover import plots as plots_module
from hsipipe.unmixing.cover import process
from hsipipe.unmixing.cover.correction import BLOCK, fit_correction
from tests.scenes import chunk_size
from tests.unmixing.cover.scenes import NAMES, make_ground


def error(cover, truth):
    return float(abs(cover - truth).mean())


def make_estimates(rng, shape, classes=3):
    """Return a model's cover, deviation and features, and a truth that is partly a function of those."""
    features = rng.standard_normal((6, *shape), np.float32)
    logits = rng.standard_normal((classes, *shape), np.float32)
    missed = 0.4 * rng.standard_normal(logits.shape)
    missed[0] += features[0]
    missed[1] += 2 * np.cos(features[1])
    cover = softmax(logits, axis=0)
    return (cover, np.full_like(cover, 0.25), features), softmax(logits + missed, axis=0)


def fit_at(chosen, estimates, truth):
    totals = (np.arange(len(truth)),) * 2
    at_plots = [each[:, chosen] for each in estimates]
    return fit_correction(at_plots, truth[:, chosen], totals, np.flatnonzero(chosen), chosen.shape[1])


def corrected_by(correction, estimates, window=None):
    """Return the corrected cover and deviation in a window."""
    height, width = estimates[0].shape[1:]
    window = window or Window(0, height, 0, width)
    cover, deviation, features = (each[window.index].copy() for each in estimates)
    correction.apply(window, np.ones(window.shape, bool), cover, deviation, features)
    return cover, deviation


@pytest.fixture(scope="module")
def ground():
    cube, library, truth, _ = make_ground(1, foreign=True)
    return cube, library, truth, hp.map_cover(cube, library)


def test_plots_correct_other_pixels_and_never_their_own(ground):
    cube, library, truth, cover = ground
    chosen = np.random.default_rng(0).random((32, 32)) < 0.04
    plots = truth.where(chosen).assign_coords(endmember=[name.upper() for name in NAMES])
    corrected = hp.map_cover(cube, library, plots)
    assert corrected.attrs["plots"] == chosen.sum()
    assert error(corrected["abundance"], truth) < 0.97 * error(cover["abundance"], truth)
    np.testing.assert_allclose(corrected["abundance"].sum("endmember"), 1, atol=1e-5)
    row, column = np.argwhere(chosen)[0]
    plots[:, row, column] = [0, 0, 0, 0, 1]
    misled = hp.map_cover(cube, library, plots)["abundance"]
    np.testing.assert_allclose(misled[:, row, column], corrected["abundance"][:, row, column], atol=1e-4)
    assert float(abs(misled - corrected["abundance"]).max()) > 0.02


def test_plots_of_joined_classes_correct_their_sum(ground):
    cube, library, truth, cover = ground
    green = (0.6 * truth[2:4].sum("endmember")).expand_dims(endmember=["green"])
    plots = green.where(np.random.default_rng(0).random((32, 32)) < 0.05)
    corrected = hp.map_cover(cube, library, plots, join={"green": ["grass", "tree"]})
    before, after = (error(each["abundance"][2:4].sum("endmember"), green[0]) for each in (cover, corrected))
    assert after < 0.7 * before


@pytest.mark.parametrize("most", [2**18, 600], ids=["all used", "thinned"])
def test_no_plot_of_a_dense_reference_corrects_its_own_block(ground, most, monkeypatch):
    monkeypatch.setattr(plots_module, "MOST_PLOTS", most)
    monkeypatch.setattr(process, "MOST_CENTRES", 32)
    cube, library, truth, _ = ground
    first = hp.map_cover(cube, library, truth)
    mapped = int(first["abundance"][0].count())
    assert first.attrs["plots"] == mapped if most > mapped else 512 < first.attrs["plots"] <= most
    top, left = np.array(np.divmod(plots_module.find_plots(truth.chunk(), 0)[0][0], 32)) // BLOCK * BLOCK
    block, wrong = np.s_[:, top : top + BLOCK, left : left + BLOCK], truth.copy()
    wrong[block] = truth.values[block][::-1]
    second = hp.map_cover(cube, library, wrong)
    np.testing.assert_array_equal(second["abundance"][block], first["abundance"][block])
    assert float(abs(second["abundance"] - first["abundance"]).max()) > 0.02


def test_too_many_plots_are_thinned_by_whole_blocks_for_any_chunks(monkeypatch):
    monkeypatch.setattr(plots_module, "MOST_PLOTS", 700)
    known = np.random.default_rng(0).random((1, 48, 48)) < 0.8
    fractions = xr.DataArray(np.where(known, 0.5, np.nan), dims=("endmember", "y", "x"))
    places = plots_module.find_plots(fractions.chunk(), 0)[0]
    with chunk_size("2 kB"):
        np.testing.assert_array_equal(plots_module.find_plots(fractions.chunk(y=13, x=7), 0)[0], places)
    used = np.isin(np.arange(known.size), places)
    kept, given = (each.reshape(6, BLOCK, 6, BLOCK).sum(axis=(1, 3)) for each in (used, known))
    assert 700 - BLOCK**2 <= len(places) <= 700
    assert ((kept == 0) | (kept == given)).all()


def test_thousands_of_plots_correct_better_than_hundreds_and_the_uncertainty_follows(monkeypatch):
    monkeypatch.setattr(process, "MOST_CENTRES", 64)
    rng = np.random.default_rng(0)
    (estimates, truth), (other, wanted) = (make_estimates(rng, (64, 64)) for _ in range(2))
    errors = [error(other[0], wanted)]
    for part in (0.01, 0.1, 1):
        correction = fit_at(rng.random((64, 64)) < part, estimates, truth)
        cover, deviation = corrected_by(correction.elsewhere(), other)
        errors.append(error(cover, wanted))
        assert 0.8 < np.mean(abs(cover - wanted) < 1.645 * deviation) < 0.97
    assert (np.diff(errors) < -0.001).all() and errors[-1] < 0.5 * errors[0]
    # What is scored at the plots is the error on other ground.
    assert error(corrected_by(correction, estimates)[0], truth) == pytest.approx(errors[-1], rel=0.05)


@pytest.mark.parametrize("slope", [0, 0.05], ids=["no error", "linear error"])
def test_a_few_plots_without_noise_are_trusted(slope):
    rng = np.random.default_rng(0)
    (cover, deviation, features), _ = make_estimates(rng, (16, 16))
    estimates = 0.25 + cover / 4, deviation, features
    truth = estimates[0] + slope * (features[:3] - features[:3].mean(axis=0))
    correction = fit_at(rng.random((16, 16)) < 0.15, estimates, truth)
    assert error(corrected_by(correction, estimates)[0], truth) < 0.002


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(2, 10), st.integers(0, 39), st.integers(1, 40))
def test_any_plots_keep_the_simplex_spare_their_block_and_correct_a_window_as_the_whole(
    seed, count, classes, corner, side
):
    rng = np.random.default_rng(seed)
    estimates, truth = make_estimates(rng, (40, 40), classes)
    estimates[0][:, ::3] = np.eye(classes)[0, :, None, None]  # pure pixels, whose other totals are zero
    chosen = rng.permutation(1600).reshape(40, 40) < count
    correction = fit_at(chosen, estimates, truth)
    cover = corrected_by(correction, estimates)[0]
    assert cover.min() >= 0
    np.testing.assert_allclose(cover.sum(axis=0), 1, atol=1e-5)

    window = Window(corner, min(corner + side, 40), corner // 2, min(corner // 2 + side, 40))
    np.testing.assert_array_equal(corrected_by(correction, estimates, window)[0], cover[window.index])

    blocks = np.arange(25).reshape(5, 5).repeat(BLOCK, 0).repeat(BLOCK, 1)
    own = chosen & (blocks == rng.choice(blocks[chosen]))
    misled = corrected_by(fit_at(chosen, estimates, np.where(own, truth[::-1], truth)), estimates)[0]
    np.testing.assert_array_equal(misled[:, own], cover[:, own])
    assert (misled != cover).any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda truth: truth * np.nan, "plots: none lies on a pixel"),
        (lambda truth: truth * 100, "fractions from 0 to 1"),
        (lambda truth: truth.assign_coords(endmember=list("abcde")), "none of their classes"),
    ],
)
def test_plots_that_cannot_be_used_are_refused_with_the_cause(ground, change, message):
    cube, library, truth, _ = ground
    with pytest.raises(hp.InputError, match=message):
        hp.map_cover(cube, library, change(truth))
