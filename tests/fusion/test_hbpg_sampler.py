"""The sampler draws from the paper's model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe.fusion.hbpg import sampler
from hsipipe.fusion.hbpg.sampler import CLOSENESS, PARABOLA, AtomPrior, Likelihood, Posterior, Supports, bits
from hsipipe.kernels.beta_process import run_codes, whiten

ATOMS, BANDS, SHAPE, PRIOR = 2, 3, (2, 3), 4.0
PLACES = np.array([0.4, 0.5, 0.55])
KERNEL = np.exp(-BANDS * abs(PLACES - PLACES[:, None]))
DRAWS, BATCHES, LIMIT = 6000, 30, 4.5


def from_the_model(count, rng):
    """Draw equation 1 as the paper writes it, with the sites' probabilities and no sources."""
    popularity = rng.beta(PARABOLA, PARABOLA, (count, 1, 1, ATOMS))
    sites = rng.beta(popularity, 1 - popularity, (count, SHAPE[0] + 2, SHAPE[1] + 2, ATOMS))
    chances = np.lib.stride_tricks.sliding_window_view(sites, (3, 3), (1, 2)).reshape(count, -1, ATOMS, 9)
    used = rng.random(chances.shape[:3]) < chances @ CLOSENESS
    weight, noise = rng.gamma(PRIOR, 1 / PRIOR, (2, count))
    atoms = rng.multivariate_normal(np.zeros(BANDS), KERNEL, (count, ATOMS))
    atoms /= np.sqrt(rng.gamma(PRIOR, 1 / PRIOR, (count, ATOMS, 1)))
    codes = used * rng.standard_normal(used.shape) / np.sqrt(weight)[:, None, None]
    pixels = codes @ atoms + rng.standard_normal((*used.shape[:2], BANDS)) / np.sqrt(noise)[:, None, None]
    return atoms, popularity[:, 0, 0], weight, noise, codes, pixels


def from_the_sampler(count, rng):
    """Alternate the sampler with fresh data, which leaves the joint distribution as it is."""
    model, process = Posterior(np.ones((ATOMS, BANDS)), np.full(ATOMS, 0.5), 1.0, 1.0), AtomPrior.over(PLACES)
    supports, codes, draws = Supports.full(np.ones(SHAPE, bool), ATOMS), np.ones((np.prod(SHAPE), ATOMS)), []
    for _ in range(count):
        pixels = rng.normal(codes @ model.atoms, model.noise_precision**-0.5)
        model, codes = sampler.step(model, pixels.reshape(*SHAPE, BANDS), supports, rng, PRIOR)
        model, _, _ = sampler.draw_atoms(model, process, pixels, codes, rng, PRIOR)
        draws.append((*vars(model).values(), codes, pixels))
    return map(np.array, zip(*draws, strict=True))


def statistics(atoms, popularity, weight, noise, codes, pixels):
    signs = np.where(codes != 0, 1, -1)
    values = (
        popularity,
        (popularity - 0.5) ** 2,
        np.log(weight),
        np.log(noise),
        np.log1p(atoms**2),
        np.tanh(atoms[..., 1] * atoms[..., 2]),
        signs,
        signs[:, :3] * signs[:, 3:],
        signs * (popularity[:, None] - 0.5),
        weight[:, None, None] * codes**2,
        noise[:, None, None] * (pixels - codes @ atoms) ** 2,
    )
    return np.stack([each.reshape(len(each), -1).mean(axis=1) for each in values], axis=1)


def worst_score(draws):
    """Return the largest z score of Geweke's test, with the chain's error from batch means."""
    rng = np.random.default_rng(0)
    exact = statistics(*from_the_model(40_000, rng))
    batches = statistics(*from_the_sampler(draws, rng)).reshape(BATCHES, -1, exact.shape[1]).mean(axis=1)
    error = np.sqrt(exact.var(axis=0) / len(exact) + batches.var(axis=0, ddof=1) / BATCHES)
    return np.max(abs(batches.mean(axis=0) - exact.mean(axis=0)) / error)


def test_the_sampler_keeps_the_models_joint_distribution():
    assert worst_score(DRAWS) < LIMIT


@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("whiten", lambda right: lambda atoms, noise: (right(atoms, noise)[0], np.zeros(2**ATOMS))),
        ("draw_codes", lambda right: lambda *arguments: 1.15 * right(*arguments)),
        ("draw_popularity", lambda right: lambda old, counts, rng: right(old, 0 * counts, rng)),
    ],
)
def test_a_planted_error_fails_the_joint_distribution_test(monkeypatch, name, spoil):
    monkeypatch.setattr(sampler, name, spoil(getattr(sampler, name)))
    assert worst_score(DRAWS // 4) > LIMIT


def test_runs_draw_supports_from_their_exact_posterior():
    rng, chances, pixel = np.random.default_rng(0), np.array([0.2, 0.5, 0.7]), np.array([1.0, -0.5])
    model, used = Posterior(rng.normal(size=(3, 2)), chances, 2.0, 5.0), bits(np.arange(8), 3)
    covariances = (used[:, None] * model.atoms.T) @ model.atoms / 2 + np.eye(2) / 5
    exact = np.exp(-np.linalg.inv(covariances) @ pixel @ pixel / 2) / np.sqrt(np.linalg.det(covariances))
    exact *= np.where(used, chances, 1 - chances).prod(axis=1)
    table, masks = Likelihood.of(model), np.zeros((200, 200), np.int64)
    pixels, priors = (np.tile(each, (*masks.shape, 1)) for each in (pixel @ table.axes, chances))
    run_codes(pixels, table.whiteners, table.volumes, priors, masks, 10, 1, 0, 0)
    np.testing.assert_allclose(np.bincount(masks.ravel()) / masks.size, exact / exact.sum(), atol=0.008)


@settings(deadline=None, max_examples=25)
@given(st.integers(1, 6), st.integers(1, 6), st.floats(1e-6, 10), st.integers(0, 99))
def test_each_supports_whitener_whitens_its_covariance(count, size, noise, seed):
    atoms = np.random.default_rng(seed).normal(size=(count, size))
    covariances = (bits(np.arange(2**count), count)[:, None] * atoms.T) @ atoms + noise * np.eye(size)
    whiteners, volumes = whiten(atoms, noise)
    np.testing.assert_allclose(whiteners @ covariances @ whiteners.mT - np.eye(size), 0, atol=1e-6)
    np.testing.assert_allclose(2 * volumes, np.linalg.slogdet(covariances)[1], atol=1e-6)


def test_a_pixels_random_numbers_follow_its_place_in_the_scene():
    rng = np.random.default_rng(0)
    model, pixels = (
        Posterior(rng.normal(size=(4, 2)), np.full(4, 0.3), 1.0, 9.0),
        rng.normal(size=(24, 24, 2)),
    )

    def masks(start, corner):
        # These pixels share no site, so only their random numbers matter.
        apart = np.arange(start, 24) % 3 == 0
        supports = Supports.full(np.outer(apart, apart), 4)
        for key in range(10):
            supports.redraw(
                pixels[start:, start:].copy(), Likelihood.of(model), model.popularity, key, corner
            )
        return supports.masks[-15::3, -15::3]

    assert (masks(0, (0, 0)) == masks(8, (8, 8))).all()
    assert (masks(0, (0, 0)) == masks(8, (0, 0))).mean() < 0.5
