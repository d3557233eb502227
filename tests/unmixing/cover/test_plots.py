import numpy as np
import pytest

import hsipipe as hp
from tests.unmixing.cover.scenes import NAMES, make_ground


def error(cover, truth):
    return float(abs(cover - truth).mean())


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
