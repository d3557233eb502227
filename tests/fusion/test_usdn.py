"""The sparse Dirichlet net. Pairs keep to few band counts, because JAX compiles for each."""

import pickle
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.special import expit

import hsipipe as hp
from hsipipe.engine import fits, progress
from hsipipe.fusion.pair import Patch
from hsipipe.fusion.usdn import network, training
from hsipipe.fusion.usdn.training import Pixels, sample_pixels
from tests.pairs import make_pair

TRUTH, CUBE, GUIDE, RESPONSE = make_pair(count=4)


def fuse(cube=CUBE, guide=GUIDE, response=RESPONSE, **options):
    return hp.fuse(cube, guide, method="usdn", response=response, psf="box", shift=(0, 0), **options).fused


def error(fused, truth=TRUTH):
    return np.sqrt(np.mean((np.asarray(fused, float) - truth.values) ** 2)) / truth.values.std()


def nodes(limit):
    return arrays(np.float32, (network.PIECES, 3), elements=st.floats(-limit, limit, width=32))


@pytest.fixture(scope="module")
def fused():
    return fuse().values


@given(nodes(1e4))
def test_the_pieces_of_any_stick_are_not_negative_and_sum_to_one(values):
    pieces = network.break_stick(values)
    assert pieces.min() >= -1e-6
    np.testing.assert_allclose(pieces.sum(axis=0), 1, atol=1e-5)


@given(nodes(5))
def test_the_stick_breaks_as_the_papers_equations_say(values):
    u, beta = expit(values[:-1].astype(float)), np.log1p(np.exp(values[-1])) + network.LEAST_BETA
    left = np.ones(3)
    for piece, v in zip(network.break_stick(values), [*1 - (1 - u) ** (1 / beta), 1], strict=True):
        np.testing.assert_allclose(piece, v * left, atol=1e-5)
        left *= 1 - v


def test_numpy_runs_the_encoder_that_jax_trains():
    rng = np.random.default_rng(0)
    encoder, pixels = network.new_encoder(3, (4,), rng), rng.normal(0, 5, (3, 20)).astype(np.float32)
    np.testing.assert_allclose(
        network.encode(encoder, pixels, jnp), network.encode(encoder, pixels), atol=1e-6
    )


def test_entropy_is_least_for_a_pure_pixel_and_the_angle_is_a_share_of_pi():
    pure, other, even = np.float32([[1, 0], [0, 1], [0.5, 0.5]])[..., None]
    assert [training.entropy(pure), training.entropy(even)] == pytest.approx([0, np.log(2)])
    angles = [training.angle(pure, each) for each in (pure, even, other)]
    assert angles == pytest.approx([0, 1 / 4, 1 / 2], abs=2e-3)


def test_the_sample_pairs_each_valid_coarse_pixel_with_its_own_fine_ones():
    cube = np.arange(6.0).reshape(1, 2, 3)
    patch = Patch(cube, cube.repeat(4, 1).repeat(4, 2), cube[0] != 2)
    pixels = sample_pixels(SimpleNamespace(factor=4, sample=lambda *_: [patch, patch]), 0)
    assert pixels.cube.tolist() == [[0, 1, 3, 4, 5] * 2]
    np.testing.assert_array_equal(pixels.guide, pixels.cube.repeat(pixels.per_coarse, 1))


def test_the_angle_teaches_what_the_guide_cannot_see(fused):
    blind = np.eye(len(TRUTH)) - np.linalg.pinv(RESPONSE.values) @ RESPONSE.values
    truth = TRUTH.copy(data=np.tensordot(blind, TRUTH.values, 1))
    unlearnt = error(truth.values.mean(axis=(1, 2), keepdims=True), truth)
    assert error(np.tensordot(blind, fused, 1), truth) < 0.3 * unlearnt


def test_the_result_gives_the_guide_back(fused):
    assert error(np.tensordot(RESPONSE.values, fused, 1), GUIDE) < 0.05


@pytest.mark.slow
def test_the_seed_fixes_the_result(fused):
    np.testing.assert_array_equal(fuse(), fused)
    assert not np.array_equal(fuse(seed=1), fused)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_the_unit_of_the_data_does_not_matter(fused, unit):
    assert error(fuse(CUBE * unit, GUIDE * unit) / unit) < 1.5 * error(fused)


@pytest.mark.slow
def test_a_panchromatic_guide_sharpens_a_cube_of_fewer_bands_than_pieces():
    truth, cube, guide, response = make_pair(bands=5, guide_bands=1, count=2)
    assert error(fuse(cube, guide, response), truth) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize("value", [0, 7])
def test_a_single_flat_pixel_is_given_back(value):
    pixels = Pixels(np.full((24, 1), value, np.float32), np.full((4, 16), value, np.float32))
    trained = training.train(pixels, RESPONSE.values, np.random.default_rng(0))
    np.testing.assert_allclose(trained(pixels.guide), value, atol=0.01)


def test_training_shows_its_progress_and_its_result_runs_without_jax():
    shown, fitted = [], []

    @contextmanager
    def display(description, total):
        yield lambda: shown.append(description)

    def keep(compute, placeholder):
        fitted.append(compute())
        return fitted[-1]

    with progress.showing(display), fits.handling(keep):
        fuse()
    assert {"usdn, cube (fit)", "usdn, guide (fit)"} <= set(shown)
    code = "import sys, pickle; sys.modules['jax'] = None; run, x = pickle.load(sys.stdin.buffer); run(x)"
    subprocess.run(
        [sys.executable, "-c", code], input=pickle.dumps((fitted[-1], GUIDE.values[:, 0])), check=True
    )


def test_planning_trains_nothing_but_already_asks_for_jax(monkeypatch):
    monkeypatch.delattr(training, "train")
    with fits.planning():
        assert fuse().shape == TRUTH.shape
        monkeypatch.setitem(sys.modules, "jax", None)
        with pytest.raises(hp.InputError, match=r"pip install 'hsipipe\[usdn\]'"):
            fuse()
