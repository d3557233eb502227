import numpy as np
import pytest
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS
from sklearn import metrics

import hsipipe as hp
from hsipipe.core.grid import Grid
from hsipipe.engine.fits import planning
from hsipipe.engine.tiling import lazy_source
from hsipipe.evaluation import score_map
from tests.scenes import chunk_size


def named(values, names):
    return xr.DataArray(np.atleast_2d(values), dims=("y", "x"), attrs={"class_names": list(names)})


def placed(side, pixel, east=0, code=32633):
    transform = Affine(pixel, 0, 500000 + east, 0, -pixel, 4000000)
    grid = Grid.from_transform((side, side), transform, CRS(code).to_wkt())
    return xr.DataArray(np.ones(grid.shape, int), grid.coords(), ("y", "x"))


@pytest.mark.filterwarnings("ignore:y_pred contains")
@given(
    st.integers(0, 99),
    st.sampled_from([(1, 1), (1, 3), (2, 1)]),
    st.sampled_from([1, 1000]),
    st.integers(1, 3),
)
def test_the_scores_are_those_of_scikit_learn_on_the_finer_grid(seed, factors, step, zoom):
    rng, finest = np.random.default_rng(seed), max(factors)
    found, truth = (
        step * rng.integers(0, top, (7 * k, 8 * k)) for top, k in zip((6, 4), factors, strict=True)
    )
    with chunk_size(2000 * finest**2):
        scores = score_map(found, np.where(truth, truth, np.nan), zoom=zoom)
    found, truth = (
        each.repeat(7 * finest // len(each), 0).repeat(7 * finest // len(each), 1) for each in (found, truth)
    )
    pairs, labels = (truth[truth > 0], found[truth > 0]), np.unique(truth[truth > 0])
    assert scores.overall_accuracy == pytest.approx(metrics.accuracy_score(*pairs))
    assert scores.average_accuracy == pytest.approx(metrics.balanced_accuracy_score(*pairs))
    assert scores.kappa == pytest.approx(metrics.cohen_kappa_score(*pairs))
    each = {"labels": labels, "average": None, "zero_division": np.nan}
    np.testing.assert_allclose(scores.class_accuracy, metrics.recall_score(*pairs, **each))
    np.testing.assert_allclose(scores.class_precision, metrics.precision_score(*pairs, **each))
    np.testing.assert_array_equal(scores.confusion[:, :3], metrics.confusion_matrix(*pairs, labels=labels))
    assert scores.confusion.sum() == scores.pixels == len(pairs[0])

    side, right = zoom * finest // factors[0], []
    for top, left in np.ndindex(*truth[::side, ::side].shape):
        block = np.s_[top * side : (top + 1) * side, left * side : (left + 1) * side]
        if len(set(truth[block].ravel()) - {0}) > 1:
            right += list((truth == found)[block][truth[block] > 0])
    assert scores.get("mixed_pixels", 0) == len(right)
    if right:
        assert scores.mixed_accuracy == pytest.approx(np.mean(right))


@pytest.mark.parametrize(
    ("names", "match", "rule", "accuracy"),
    [
        (["Water", "soil"], "auto", "name", 0.25),
        (["cluster 1", "cluster 2"], "auto", "best", 0.75),
        (["Water", "soil"], "best", "best", 0.75),
        (["soil", "water"], "name", "name", 0.75),
        (["soil", "water"], "label", "label", 0.25),
        ([], "auto", "label", 0.25),
    ],
)
def test_the_result_says_how_classes_were_matched(names, match, rule, accuracy):
    scores = hp.evaluate(named([2, 2, 1, 2], names), named([1, 1, 2, 2], ["water", "soil"]), match=match)
    assert (scores.match, scores.overall_accuracy) == (rule, accuracy)


def test_numbered_endmembers_are_not_matched_by_name():
    names = ["endmember 1", "endmember 2"]
    assert score_map(named([1, 2], names), named([2, 1], names)).overall_accuracy == 1


def test_no_data_unclassified_and_spare_clusters_are_wrong():
    found = named([0, 0, 4, 4, 1, 2, 2, 3, 1], ["cluster 1", "cluster 2", "cluster 3", "unclassified"])
    scores = score_map(found, named([1, 1, 1, 1, 1, 2, 2, 2, 3], ["a", "b", "unclassified"]))
    assert list(scores.map_class.values) == ["a", "b", "unmatched cluster 3", "unclassified"]
    assert list(scores.matched.values) == ["cluster 1", "cluster 2"]
    np.testing.assert_array_equal(scores.confusion, [[1, 0, 0, 4], [0, 2, 1, 0]])


def test_a_map_without_any_class_scores_zero():
    assert score_map(np.zeros((2, 2)), np.ones((2, 2)), match="best").overall_accuracy == 0


def test_grids_that_nest_on_the_same_ground_are_compared():
    assert score_map(placed(2, 30), placed(6, 10)).pixels == 36


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (placed(6, 10, east=10), "same ground"),
        (placed(6, 30), "same ground"),
        (placed(6, 10, code=32634), "CRS"),
        (np.ones((4, 6)), "4 x 6"),
        (np.full((2, 2), 0.5), "0.5.*whole"),
        (np.full((2, 2), -9999), "-9999"),
        (np.zeros((2, 2)), "no labelled"),
        (np.arange(2500).reshape(50, 50), "different values"),
    ],
)
def test_a_reference_that_does_not_fit_is_refused(reference, message):
    with pytest.raises(hp.InputError, match=f"reference: .*{message}"):
        score_map(placed(2, 30), reference)


def test_planning_reads_no_pixel():
    labels = xr.DataArray(lazy_source(pytest.fail, (1, 9, 9), "f4"), dims=("band", "y", "x"))
    with planning():
        assert "kappa" in hp.evaluate(labels, labels, match="name")
