from functools import partial

import dask.array as da
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter

from hsipipe.core.grid import Window
from hsipipe.engine.tiling import Input, Output, lazy_source, map_tiles, product_of, read_windows
from tests.scenes import chunk_size

OUTPUTS = {"peak": Output((2,)), "fine": Output(scale=2), "corner": Output(dtype=np.int32, cell=3)}
sizes = st.integers(1, 20)


def read(values, window):
    return values[window.index]


def peaks(region, values, guide):
    peak = region.crop(maximum_filter(values, (1, 5, 5), mode="nearest"))
    corners = [tile.core.top * 100 + tile.core.left for tile in region.tiles(3)]
    corner = np.reshape(corners, region.core.coarser(3).shape)
    return {"peak": peak, "fine": region.crop(guide, 2) + 1, "corner": corner}


@given(sizes, sizes, sizes, sizes, st.sampled_from(["memory", "source", "dask"]), st.integers(100, 9000))
def test_any_chunking_gives_the_whole_scene_result(height, width, rows, columns, kind, budget):
    rng = np.random.default_rng(0)
    values, guide = rng.random((2, height, width), "f4"), rng.random((2 * height, 2 * width), "f4")
    array = {
        "memory": values,
        "source": lazy_source(partial(read, values), values.shape, "f4", (rows, columns)),
        "dask": da.from_array(values, (1, rows, columns)),
    }[kind]
    with chunk_size(budget):
        result = map_tiles(peaks, [Input(array), Input(guide, 2)], OUTPUTS, halo=2, tile=3)
    assert isinstance(result["peak"], np.ndarray) == (kind == "memory")
    expected = maximum_filter(values, (1, 5, 5), mode="nearest")
    np.testing.assert_array_equal(result["peak"], expected)
    np.testing.assert_array_equal(result["fine"], guide + 1)
    corners = np.add.outer(np.arange(0, height, 3) * 100, np.arange(0, width, 3))
    np.testing.assert_array_equal(result["corner"], corners)
    window = Window(height // 2, height, width // 3, width)
    np.testing.assert_array_equal(read_windows(result["peak"], [window])[0], expected[window.index])
    np.testing.assert_array_equal(read_windows(result["fine"], [window])[0], guide[window.index] + 1)


def test_a_changed_array_is_not_read_from_its_source():
    values = np.ones((1, 4, 4), "f4")
    array = lazy_source(partial(read, values), values.shape, "f4")
    assert product_of(array) is not None
    assert product_of(array.persist()).operation is not product_of(array).operation
    array[0, 0, 0] = 7
    assert read_windows(array, [Window(0, 1, 0, 1)])[0].item() == 7


def test_a_window_of_a_huge_source_reads_only_that_window():
    asked = []

    def record(window):
        asked.append(window)
        return np.zeros((200, *window.shape), "f4")

    array = lazy_source(record, (200, 100_000, 100_000), "f4")
    read_windows(array, [Window(5, 7, 90_000, 90_003)])
    assert asked == [Window(5, 7, 90_000, 90_003)]


def test_a_sample_of_a_lazy_result_computes_each_chunk_once():
    calls = []

    def count(region, values):
        calls.append(region.core)
        return {"values": region.crop(values)}

    values = np.arange(64.0 * 64).reshape(64, 64)
    source = lazy_source(lambda window: values[window.index], values.shape, values.dtype)
    result = map_tiles(count, [Input(source)], {"values": Output()}, halo=4, tile=32)["values"]
    windows = list(Window.whole(values.shape).split(8, 8))[::3]
    for window, read in zip(windows, read_windows(result, windows), strict=True):
        np.testing.assert_array_equal(read, values[window.index])
    assert len(calls) == 1


def test_lines_that_are_reduced_where_they_lie_do_not_count_towards_a_chunk():
    def tallest(values):
        heights = []

        def crop(region, sums):
            heights.append(region.core.shape[0])
            return {"first": region.crop(sums["first"])}

        inputs = [Input(values, reduce=lambda tile: {"first": tile[0]})]
        with chunk_size(64 * 32 * 8):
            found = map_tiles(crop, inputs, {"first": Output()}, halo=1, scratch=4)["first"]
        np.testing.assert_array_equal(found, values[0])
        return max(heights)

    values = np.arange(20 * 128 * 32, dtype=np.float32).reshape(20, 128, 32)
    assert tallest(values) == 64
    # These would be copied.
    assert tallest(values.astype(np.int32)) < 32 and tallest(values[..., :30]) < 32
