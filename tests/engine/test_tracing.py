import gc
import pickle

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hsipipe as hp
from hsipipe.core.grid import Window
from hsipipe.engine.progress import showing
from hsipipe.engine.tiling import lazy_source, product_of, read_windows
from tests.commands import write_scene

VALUES = np.random.default_rng(0).random((5, 11, 13), np.float32)
DIMS = "band", "y", "x"
MASK = xr.DataArray(VALUES[0] > 0.3, dims=DIMS[1:])


def source(chunk=(4, 5), reads=None):
    def read(window):
        if reads is not None:
            reads.append(window)
        return VALUES[window.index]

    return xr.DataArray(lazy_source(read, VALUES.shape, np.float32, chunk), dims=DIMS)


def fitting(other, cube):
    return other.isel({dim: np.arange(cube.sizes[dim]) % other.sizes[dim] for dim in other.dims})


CHANGES = {
    "crop": lambda c: c.isel(y=slice(c.sizes["y"] // 3, None), x=slice(0, 1 + 3 * c.sizes["x"] // 4)),
    "flip and thin": lambda c: c.isel(y=slice(None, None, -1), x=slice(None, None, 2)),
    "bands": lambda c: c.isel(band=[c.sizes["band"] - 1, 0, c.sizes["band"] // 2]),
    "rows": lambda c: c.isel(y=[c.sizes["y"] - 1, 0, c.sizes["y"] // 2, 0]),
    "swap rows": lambda c: c.isel(y=[0, *range(c.sizes["y"] - 1, 0, -1)]),
    "one band": lambda c: c.isel(band=-1).expand_dims("band"),
    "scale": lambda c: 1 - c * 1e-4,
    "gains": lambda c: c / xr.DataArray(1.0 + np.arange(c.sizes["band"]), dims="band"),
    "threshold": lambda c: c.where(c > 0.2),
    "index": lambda c: c.where((c[0] - c[-1]) / (3 + c[0]) < 0.1, 0),
    "mask": lambda c: c.where(fitting(MASK, c)),
    "clean": lambda c: c.fillna(0).clip(0.1, 0.9).astype(np.float64),
    "swap axes": lambda c: xr.DataArray(c.transpose("band", "x", "y").data, dims=DIMS),
    "chunk": lambda c: c.chunk(band=2, y=3, x=6),
}


@settings(max_examples=100)
@given(st.lists(st.sampled_from(sorted(CHANGES)), min_size=1, max_size=4), st.integers(1, 12), st.randoms())
def test_any_window_of_a_changed_cube_is_what_dask_computes(changes, side, random):
    cube = source((side, 14 - side))
    for change in changes:
        cube = CHANGES[change](cube)
    rows, columns = (sorted(random.sample(range(size + 1), 2)) for size in cube.shape[1:])
    window = Window(*rows, *columns)
    found = product_of(cube.data)[window.index]
    np.testing.assert_array_equal(found, cube.values[window.index], strict=True)


def test_a_patch_of_a_changed_cube_reads_only_that_patch_once():
    cube = source(reads=(reads := []))
    cube = cube.isel(y=slice(2, None)) * 2
    read_windows(cube.where(cube > 0.5).data, [Window(0, 2, 1, 3)])
    assert reads == [Window(2, 4, 1, 3)]


@pytest.mark.parametrize(
    "change",
    [
        lambda c: c / c.max(),
        lambda c: c.cumsum("y"),
        lambda c: c.copy(data=c.data.map_blocks(lambda block: block - block.mean(), dtype=c.dtype)),
        lambda c: c.copy(data=da.ones(c.shape, chunks=3)),
    ],
)
def test_what_is_not_pointwise_is_left_to_dask(change):
    cube, window = change(source()), Window(3, 9, 2, 11)
    assert product_of(cube.data) is None
    np.testing.assert_array_equal(read_windows(cube.data, [window])[0], cube.values[window.index])


def test_our_own_array_is_known_after_pickling_and_not_once_it_is_persisted(tmp_path):
    values = hp.open_cube(write_scene(tmp_path / "a.hdr")).data
    persisted, pickled = values.persist(), pickle.dumps(values)
    assert product_of(persisted).operation is not product_of(values).operation
    del values
    gc.collect()
    assert product_of(pickle.loads(pickled)).access.encoded


def test_a_cube_from_open_zarr_is_traced(tmp_path):
    xr.DataArray(VALUES, dims=DIMS, name="cube").chunk(y=4, x=5).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    cube, window = xr.open_zarr(tmp_path / "a.zarr")["cube"][:, 1:], Window(2, 9, 3, 12)
    assert product_of(cube.data).operation.by_chunk
    np.testing.assert_array_equal(read_windows(cube.data, [window])[0], VALUES[:, 1:][window.index])


@pytest.mark.parametrize("change", [CHANGES["threshold"], lambda c: c.cumsum("y")])
def test_saving_a_result_of_a_changed_cube_shows_progress(change, tmp_path):
    from contextlib import contextmanager

    totals, done = [], []

    @contextmanager
    def display(description, total):
        totals.append(total)
        yield lambda: done.append(description)

    with showing(display):
        hp.save(hp.unmix(change(source()), VALUES[:, 0, :2].T), tmp_path / "out.zarr")
    assert len(done) == sum(totals) > 1


def test_dask_names_follow_from_the_file_and_the_arguments(tmp_path):
    def name(method="fcls", **options):
        cube = hp.open_cube(tmp_path / "a.hdr", **options)
        return hp.unmix(cube, cube.values[:, 0, :3].T, method=method)["abundance"].data.name

    write_scene(tmp_path / "a.hdr")
    first = name()
    assert name() == first
    assert len({first, name("nnls"), name(scale=2), name(window=(0, 9, 0, 9))}) == 4


@pytest.mark.parametrize(
    ("change", "undecoded"),
    [
        (lambda c: c * 1e-4, True),
        (lambda c: 2 * c[3:-2, 5:, 2:] / 10, True),
        (lambda c: 1 / c, False),
        (lambda c: c * -1, False),
        (lambda c: c[::2], False),
        (lambda c: c.transpose("band", "x", "y") * 2, False),
    ],
)
def test_a_cropped_or_scaled_file_can_still_be_decoded_late(tmp_path, change, undecoded):
    write_scene(tmp_path / "scene.hdr")
    cube, window = change(hp.open_cube(tmp_path / "scene.hdr")), Window(2, 9, 1, 40)
    read = product_of(cube.data).access.encoded
    assert (read is not None) == undecoded
    if undecoded:
        np.testing.assert_allclose(read(window), cube.values[window.index], rtol=3e-7)
