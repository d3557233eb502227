import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.engine.tiling import lazy_source
from hsipipe.plotting.overview import LEAST_SIDE, READ_LIMIT, overview, strided

sizes = st.tuples(st.integers(1, 40), st.integers(1, 40))


def cube(values):
    return xr.DataArray(values, dims=("band", "y", "x"))


def watched(shape, chunk):
    """A lazy cube of zeros, and the list of the windows that were read from it."""
    windows = []

    def read(window):
        windows.append(window)
        return np.broadcast_to(np.float32(0), (shape[0], *window.shape))

    return cube(lazy_source(read, shape, np.float32, chunk)), windows


@given(shape=sizes, chunk=st.tuples(st.integers(8, 40), st.integers(8, 40)), side=st.integers(1, 30))
def test_any_chunking_gives_the_same_overview(shape, chunk, side):
    values = np.arange(3 * shape[0] * shape[1]).reshape(3, *shape)
    ours = cube(lazy_source(lambda window: values[window.index], values.shape, values.dtype, chunk))
    blocked = ours.copy(deep=False)
    blocked.encoding["preferred_chunks"] = {"y": chunk[0]}
    expected = overview(cube(values), side)[[2, 0]]
    for image in (cube(values), ours, blocked, cube(da.from_array(values, (2, *chunk)))):
        np.testing.assert_array_equal(overview(image, side, np.array([2, 0])), expected)


def test_an_overview_takes_the_middle_of_each_cell_and_a_small_image_whole():
    image = xr.DataArray(np.arange(81).reshape(9, 9), dims=("y", "x"))
    np.testing.assert_array_equal(overview(image, 3), image[1::3, 1::3])
    np.testing.assert_array_equal(overview(image, 100), image)


def test_only_the_rows_that_are_shown_are_read():
    image, windows = watched((5, 3000, 300), (500, 300))
    shown = overview(image, 50)
    assert [window.shape[0] for window in windows] == [1] * shown.shape[1]


def test_a_compressed_block_is_read_once():
    image, windows = watched((5, 3000, 300), (500, 300))
    image.encoding["preferred_chunks"] = {"y": 250}
    overview(image, 50)
    assert sorted(window.top // 250 for window in windows) == list(range(12))


@pytest.mark.parametrize("lines", [100_000, 1_000_000])
def test_a_huge_scene_is_read_within_the_limit(lines):
    image, windows = watched((400, lines, 1000), (400, 1000))
    shown = overview(image, 400, np.array([0]))
    assert sum(400 * 4 * np.prod(window.shape) for window in windows) <= READ_LIMIT
    assert shown.shape[1] >= LEAST_SIDE


@pytest.mark.parametrize("shape", [(30, 40), (5000, 3), (1, 999)])
def test_a_stride_keeps_both_axes_alike_and_no_more_pixels_than_asked(shape):
    rows, columns = strided(xr.DataArray(np.zeros(shape, np.uint8), dims=("y", "x")), 200)
    assert 100 < len(rows) * len(columns) <= 200
    assert len({*np.diff(rows), *np.diff(columns)}) == 1
