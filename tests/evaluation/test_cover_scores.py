import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from hsipipe.evaluation import abundance
from tests.scenes import chunk_size, make_abundance
from tests.vectors import make_like


def layers(values, *names):
    return xr.DataArray(values, {"endmember": list(names)}, ("endmember", "y", "x"))


def labels(values, *names):
    return xr.DataArray(
        np.array(values), dims=("y", "x"), attrs={"class_names": list(names)} if names else {}
    )


@pytest.mark.parametrize("kept", [10**6, 1], ids=["one pass", "two passes"])
def test_scores_follow_their_definitions_for_any_chunks(kept, monkeypatch):
    monkeypatch.setattr(abundance, "SAMPLE_VALUES", kept)
    truth = make_abundance(3, (50, 50))
    found = truth + np.random.default_rng(0).normal(0.02, 0.05, truth.shape)
    truth[:, :5] = np.nan
    pair = layers(found[::-1], "C", "B", "A"), layers(truth, "a", "b", "c")
    with chunk_size("50 kB"):
        scores = hp.evaluate(*pair)
    xr.testing.assert_allclose(scores, hp.evaluate(*pair))
    wanted, error = truth[:, 5:].reshape(3, -1), (found - truth)[:, 5:].reshape(3, -1)
    expected = {
        "mae": abs(error).mean(),
        "class_mae": abs(error).mean(axis=1),
        "class_bias": error.mean(axis=1),
        "class_r2": 1 - (error**2).mean(axis=1) / wanted.var(axis=1),
        "constant_class_mae": abs(wanted.T - wanted.mean(axis=1)).mean(axis=0),
        "constant_class_rmse": wanted.std(axis=1),
        "class_area": (found.mean(axis=(1, 2)) - error.mean(axis=1)) * 2500,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(scores[name], values, rtol=1e-5, err_msg=name)
    assert scores.sizes["sample"] == 2000
    assert abs(scores.estimated - scores.reference).mean() == pytest.approx(scores.mae.item(), rel=0.05)


def test_names_are_joined_on_both_sides_and_the_rest_are_listed(warned):
    values = make_abundance(4)
    found = (
        layers(values, "tree", "grass", "water", "roof").to_dataset(name="abundance").assign_attrs(plots=20)
    )
    truth = layers([values[0] + values[1], values[2], values[3]], "Green", "Other", "Soil")
    scores = hp.evaluate(found, truth, join={"green": ["tree", "grass"], "water": "other"})
    np.testing.assert_allclose(scores.class_mae, [0, 0, values[3].mean()], atol=1e-6)
    assert (scores.unmatched_result, scores.unmatched_reference) == (["roof"], ["Soil"])
    assert "result's roof; the reference's Soil" in warned.text
    assert scores.plots == 20 and "cross-validated" in scores.validation
    with pytest.raises(hp.InputError, match="Did you mean 'grass'"):
        hp.evaluate(found, truth, join={"green": "gras"})


def test_maps_are_joined_too_also_without_names_of_their_own():
    truth, join = labels([[1, 2, 3, 3]], "Tree", "Grass", "Roof"), {"green": ["tree", "grass"]}
    for found in (labels([[3, 2, 1, 2]], "roof", "tree", "grass"), labels([[2, 1, 3, 1]])):
        scores = hp.evaluate(found, truth, join=join)
        assert scores.confusion.values.tolist() == [[2, 0], [1, 1]]


def test_areas_are_those_of_the_example_of_olofsson():
    counts = np.array([[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]])  # (map, reference)
    rng = np.random.default_rng(0)
    found = rng.permutation(np.repeat([1, 2, 3, 4], [5000, 3750, 80_000, 161_250]))
    truth = np.zeros_like(found)
    for label, row in enumerate(counts, 1):
        truth[rng.choice(np.flatnonzero(found == label), row.sum(), replace=False)] = np.repeat(
            [1, 2, 3, 4], row
        )
    scores = hp.evaluate(make_like((500, 500)).copy(data=found.reshape(500, 500)), truth.reshape(500, 500))
    hectares = 100 * 40  # the example's map has 40 times as many pixels
    assert scores.area_unit == "km2"
    np.testing.assert_allclose(scores.class_area * hectares, [21_158, 11_686, 285_770, 581_386], rtol=1e-4)
    widths = (scores.class_area_high - scores.class_area) * hectares / [6158, 3756, 15_510, 16_282]
    # The first rests on three omitted pixels, and widens when chance puts two of them in one block.
    assert 1 <= widths[0] < 1.5
    np.testing.assert_allclose(widths[1:], 1, atol=0.01)


@pytest.mark.parametrize("side", [1, 8], ids=["scattered", "clustered"])
def test_the_interval_holds_the_true_area_about_as_often_as_it_says(side):
    truth, rng, held = make_abundance(2, (128, 128)), np.random.default_rng(0), []
    found = truth + 0.2 * make_abundance(2, (128, 128), seed=1, sharpness=1)
    for _ in range(60):
        cells = rng.permutation((128 // side) ** 2).reshape(128 // side, -1) < 20
        known = np.where(cells.repeat(side, 0).repeat(side, 1), truth, np.nan)
        scores = hp.evaluate(found, known, match="label").isel(reference_class=0)
        held.append(abs(scores.class_area - truth[0].sum()) / (scores.class_area_high - scores.class_area))
    assert np.mean(np.less(held, 1)) >= 0.88 and np.median(held) > 0.2


@pytest.mark.parametrize("kind", ["fractions", "map"])
def test_the_interval_of_a_rare_class_allows_for_omissions_that_the_sample_lacks(kind):
    rng, held, widths = np.random.default_rng(0), [], []
    truth = rng.choice(3, (40, 40), p=[0.5, 0.48, 0.02])
    # The map misses the rare class, and confuses a tenth of the rest.
    found = (truth + (rng.random(truth.shape) < 0.1)) % 2
    for _ in range(100):
        drawn = rng.permutation(truth.size).reshape(truth.shape) < 50
        if kind == "map":
            # Only classes that occur in the reference are scored, so one pixel of the rare one is mapped.
            first = np.unravel_index(np.argmax(truth), truth.shape)
            found[first], drawn[first] = 2, True
            pair = found + 1, drawn * (truth + 1)
        else:
            pair = np.eye(3)[found].T, np.where(drawn, np.eye(3)[truth].T, np.nan)
        scores = hp.evaluate(*pair, match="label").isel(reference_class=2)
        held.append(scores.class_area_low <= (truth == 2).sum() <= scores.class_area_high)
        widths.append((scores.class_area_high - scores.class_area_low) / truth.size)
    assert np.mean(held) >= 0.92 and np.median(widths) < 0.08
