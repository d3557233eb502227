import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import distance_transform_cdt

import hsipipe as hp
from tests.scenes import chunk_size


def raster():
    values = np.zeros((90, 100))
    values[5:, :60], values[:, 70:], values[0, :3], values[1] = 1, 400, 3, np.nan
    return xr.DataArray(values, dims=("y", "x"), attrs={"class_names": ["oak", "ash", "elm"]})


def test_a_random_split_shares_out_each_class_and_keeps_the_names():
    train, test = hp.split_labels(raster(), share=0.1)
    np.testing.assert_array_equal(train + test, raster().fillna(0))
    np.testing.assert_allclose([(train == label).sum() for label in (1, 400)], [510, 267], atol=2)
    assert (train == 3).sum() == 1
    assert train.class_names == test.class_names == ["oak", "ash", "elm"]


def test_a_plain_draw_depends_only_on_the_seed_and_the_position():
    train = hp.split_labels(raster(), share=0.3, stratify=False).train
    assert np.count_nonzero(train) / (raster() > 0).sum() == pytest.approx(0.3, abs=0.02)
    np.testing.assert_array_equal(hp.split_labels(raster()[:40], share=0.3, stratify=False).train, train[:40])
    assert (hp.split_labels(raster(), share=0.3, stratify=False, seed=1).train != train).any()


@settings(max_examples=10, deadline=None)
@given(st.integers(1, 12), st.integers(0, 9), st.integers(20, 60), st.integers(0, 2**62))
def test_a_spatial_split_tests_just_the_pixels_beyond_the_buffer_in_any_chunks(block, buffer, chunk, seed):
    options = {"method": "spatial", "block": block, "buffer": buffer, "seed": seed}
    train, test = hp.split_labels(raster(), **options)
    far = distance_transform_cdt(train == 0) > buffer
    np.testing.assert_array_equal(test, raster().fillna(0) * far)
    rows, columns = np.nonzero(raster().values == 1)
    blocks, trains = rows // block * 100 + columns // block, train.values[rows, columns] > 0
    assert trains.any() and not set(blocks[trains]) & set(blocks[~trains])
    with chunk_size("200 kB"):
        lazy = hp.split_labels(raster().chunk(chunk), **options)
    xr.testing.assert_identical(lazy.train.compute(), train)
    xr.testing.assert_identical(lazy.test.compute(), test)


def test_a_split_is_saved_under_its_own_name(tmp_path):
    split = hp.split_labels(raster())
    hp.save(split, tmp_path / "out.zarr")
    np.testing.assert_array_equal(
        xr.open_zarr(tmp_path / "out.zarr", group="split_labels/test").label, split.test
    )


@pytest.mark.parametrize(
    ("scale", "options", "message"),
    [
        (1, {"share": 10}, "share: "),
        (1, {"buffer": 3}, "buffer: .*spatial"),
        (0, {}, "labels: no pixel"),
        (1e10, {}, "labels: .*largest label"),
    ],
)
def test_a_split_that_cannot_work_is_refused(scale, options, message):
    with pytest.raises(hp.InputError, match=message):
        hp.split_labels(scale * raster(), **options)
