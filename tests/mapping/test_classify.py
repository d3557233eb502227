import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from tests.scenes import make_abundance


def test_the_label_is_the_most_abundant_endmember_and_the_confidence_its_share():
    abundance = make_abundance(4)
    classes = hp.classify(7 * abundance)
    np.testing.assert_array_equal(classes.label, abundance.argmax(axis=0) + 1)
    np.testing.assert_allclose(classes.confidence, abundance.max(axis=0), rtol=1e-6)


def test_the_first_endmember_wins_a_tie_whatever_the_rounding():
    errors = np.array([[-1e-7, 0, 1e-7]])
    assert (hp.classify(np.array([0 * errors, 0.5 + errors, 0.5 - errors])).label == 2).all()


@pytest.mark.parametrize("pixel", [[np.nan, np.nan], [np.nan, 1], [np.inf, 1], [0, 0], [-1, 0]])
def test_a_pixel_without_data_gets_label_zero(pixel):
    classes = hp.classify(np.array([pixel, [-0.1, 1]]).T[:, None])
    np.testing.assert_array_equal(classes.label, [[0, 2]])
    np.testing.assert_array_equal(classes.confidence, [[np.nan, 1]])


def test_labels_above_255_do_not_wrap():
    np.testing.assert_array_equal(hp.classify(np.eye(300)[:, None]).label[0], np.arange(1, 301))


def test_chunks_and_the_order_of_dimensions_do_not_matter():
    abundance = xr.DataArray(make_abundance(4), dims=("endmember", "y", "x"))
    lazy = hp.classify(abundance.transpose("x", "endmember", "y").chunk(endmember=3, y=7, x=16))
    assert lazy.label.chunks
    xr.testing.assert_identical(lazy.compute(), hp.classify(abundance))


def test_a_cube_is_refused():
    with pytest.raises(hp.InputError, match=r"mix: .*hp\.unmix"):
        hp.classify(xr.DataArray(np.ones((3, 2, 2)), dims=("band", "y", "x")))
