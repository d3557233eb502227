from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe.engine import network
from hsipipe.unmixing.cover import library, misfit, mixtures, radiometry, uniform
from hsipipe.unmixing.cover.tall import sounds_tall
from tests.unmixing.cover.scenes import WAVELENGTHS, make_library

SPECTRA = make_library().values
TALL = np.array([True, False, False, True, False])
LIBRARY = library.make_library(SPECTRA, WAVELENGTHS, np.repeat(range(5), 6), TALL)
POSITIONS = np.indices((20, 20)).reshape(2, -1)


def mixed(concentration, rng):
    return rng.dirichlet([concentration] * 30, 400) @ SPECTRA


@pytest.mark.parametrize("name", ["Roofs", "deciduous_tree", "Mixed forest", "trees, not shrubs"])
def test_tall_classes_are_known_by_whole_words(name):
    assert sounds_tall(name)


@pytest.mark.parametrize(
    "name",
    ["street", "waterproof felt", "non-forest", "NonForest", "no trees", "tree-free", "treeless", "Dach"],
)
def test_other_words_and_negations_are_not_tall(name):
    assert not sounds_tall(name)


def test_a_large_library_is_grouped_within_its_classes():
    found = library.make_library(make_library(40).values, WAVELENGTHS, np.repeat(range(5), 40), TALL)
    assert found.membership.shape == (library.GROUPS, 5)
    assert (found.membership.sum(axis=1) == 1).all()


@settings(max_examples=10)
@given(st.integers(0, 2**32), st.booleans())
def test_the_fractions_of_a_mixture_sum_to_one_and_to_its_cover(seed, shadows):
    rng, own = np.random.default_rng(seed), replace(LIBRARY, tall=TALL & shadows)
    found = radiometry.Radiometry(np.ones(48), 0.0, np.zeros(48), np.full(5, 0.01), 0.01)
    mixer = mixtures.Mixer.of(own, mixed(0.2, rng).astype(np.float32), found)
    drawn = mixer.draw(mixer.first_prior(), 200, np.eye(48, dtype=np.float32), rng, explain=True)
    assert drawn.fractions.min() >= 0
    np.testing.assert_allclose(drawn.fractions.sum(axis=0), 1, atol=1e-4)
    np.testing.assert_allclose(own.membership.T @ drawn.fractions, drawn.cover, atol=1e-4)


def test_the_screen_flags_what_the_whole_library_would():
    rng = np.random.default_rng(0)
    pixels = mixed(0.05, rng)
    screen = misfit.fit_screen(SPECTRA, WAVELENGTHS, pixels, POSITIONS, 30.0)
    pixels += rng.uniform(0, 0.06, (400, 1)) * np.sin(WAVELENGTHS / 90)
    flagged = screen(pixels.T, np.ones(48, bool))[1]
    assert 0.2 < flagged.mean() < 0.8
    assert (flagged == replace(screen, common=np.arange(30))(pixels.T, np.ones(48, bool))[1]).all()


@pytest.mark.parametrize(
    ("metres", "extensive", "flagged"),
    [(30, False, True), (1, False, False), (None, False, False), (1, True, True)],
)
def test_dark_ground_is_shade_only_where_shadows_could_fill_it(metres, extensive, flagged):
    pixels = np.random.default_rng(0).dirichlet([0.2] * 24, 400) @ SPECTRA[:24]
    dark = POSITIONS[0] < 12 if extensive else POSITIONS.sum(axis=0) % 7 == 0
    pixels[dark] *= 0.03
    screen = misfit.fit_screen(SPECTRA[:24], WAVELENGTHS, pixels, POSITIONS, metres)
    np.testing.assert_array_equal(screen(pixels.T, np.ones(48, bool))[1], dark & flagged)


def test_only_ground_that_is_like_its_neighbours_is_uniform():
    pixels, field = mixed(0.05, np.random.default_rng(0)), POSITIONS[1] < 10
    pixels[field] = SPECTRA[14]
    found = uniform.uniformity(pixels, POSITIONS)
    assert found[POSITIONS[1] < 9].min() > 0.99
    assert found[~field].max() < 0.01


def test_a_spike_in_the_gain_is_removed():
    clean = mixed(0.2, np.random.default_rng(0)).T
    spiked = clean * np.where(np.arange(48) == 17, 1.3, 1)[:, None]
    corrected = radiometry.fit_radiometry(LIBRARY, spiked).gain[:, None] * spiked
    assert np.abs(corrected - clean)[17].mean() < 0.3 * np.abs(spiked - clean)[17].mean()


@pytest.mark.parametrize("smooth", [False, True])
def test_the_network_learns_a_curve(smooth):
    rng = np.random.default_rng(0)
    trainer = network.Trainer([2, 16, 16, 1], rng, smooth)
    values = rng.normal(size=(2, 256)).astype(np.float32)
    target = np.abs(values[:1]) - values[1:]
    for _ in range(600):
        found = network.activations(trainer.layers, values, smooth)
        trainer.descend(found, found[-1] - target, 0.01)
    assert np.abs(found[-1] - target).mean() < 0.08
