import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hsipipe as hp
from hsipipe.io.store import chunk_files, overviews
from hsipipe.io.store.damage import find_damage
from hsipipe.plotting.overview import overview, pick, positions
from tests.campaigns import Counting, on_map, placed, turned, write_line
from tests.commands import assert_same_arrays
from tests.scenes import chunk_size, make_scene

SCENE, SPECTRA, _ = make_scene(3, (70, 50), 12)
SCENE = on_map(SCENE)


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(overviews, "LARGE", 1000)
    monkeypatch.setattr(overviews, "SMALLEST", 30)


@settings(max_examples=8)
@given(st.sampled_from([None, 7, 16, (12, 50), (70, 20)]), st.integers(1500, 30_000))
def test_an_overview_is_every_so_many_pixels_of_the_result(tmp_path_factory, chunks, size):
    path = tmp_path_factory.mktemp("store") / "out.zarr"
    with chunk_size(size):
        hp.save(
            SCENE
            if chunks is None
            else SCENE.copy(data=SCENE.chunk().data.rechunk((-1, *np.broadcast_to(chunks, 2)))),
            path,
        )
    tree = xr.open_datatree(path, engine="zarr")["cube"]
    layout = tree.attrs["multiscales"]["layout"]
    assert [each["asset"] for each in layout] == [".", "overview_4", "overview_8", "overview_16"]
    for level, stride in zip(layout[1:], (4, 8, 16), strict=True):
        reduced = tree[level["asset"]]["cube"]
        np.testing.assert_array_equal(reduced, SCENE[:, ::stride, ::stride])
        assert level["spatial:shape"] == list(reduced.shape[1:])
        assert level["spatial:transform"] == [30 * stride, 0, 380_000, 0, -30 * stride, 5_820_000]
        assert reduced[f"x_{stride}"][0] == 380_000 + 15 * stride


def test_our_own_readers_see_only_the_result(tmp_path):
    hp.save(hp.unmix(SCENE, SPECTRA), path := tmp_path / "out.zarr")
    store = hp.open_store(path)
    assert not store["unmix"].children and "multiscales" not in store["unmix"].attrs
    assert hp.open_cube(path / "unmix").shape == (3, 70, 50)
    hp.save(store["unmix"].to_dataset().isel(y=slice(9)), path, group="unmix", overwrite=True)
    assert not list(path.glob("unmix/overview*"))


def test_a_picture_reads_only_an_overview_and_shows_true_pixels(tmp_path):
    hp.save(SCENE, path := tmp_path / "out.zarr")
    stored = hp.open_store(path)["cube"]["cube"]
    for file in path.glob("cube/cube/0.*"):
        file.unlink()
    rows, columns = positions(stored, 14)
    np.testing.assert_array_equal(pick(stored, rows, columns), SCENE[:, rows, columns])
    (path / "cube/overview_16/cube/0.0.0").write_bytes(b"lost")
    with pytest.raises(hp.InputError, match="overview_16"):
        overview(stored, 3)


def test_the_first_overview_is_cut_from_chunks_that_are_in_memory(tmp_path, monkeypatch):
    read, keys = chunk_files.ChunkFiles.read, []
    monkeypatch.setattr(
        chunk_files.ChunkFiles, "read", lambda *given: keys.append(given[0].key) or read(*given)
    )
    counted = Counting(SCENE, (16, 32))
    hp.save(counted.cube, tmp_path / "out.zarr")
    assert (counted.reads == 1).all()
    assert set(keys) == {"cube/overview_4/cube", "cube/overview_8/cube"}


def test_empty_parts_of_overviews_are_no_data(tmp_path):
    far = placed(SCENE.values, turned(300, 300, 0), wavelength=SCENE["wavelength"])
    with chunk_size("200kB"):
        hp.save(labels := hp.classify(hp.unmix(hp.mosaic([SCENE, far]), SPECTRA)), tmp_path / "out.zarr")
    reduced = xr.open_zarr(tmp_path / "out.zarr", group="classify/overview_8")
    for name in ("label", "confidence"):
        np.testing.assert_array_equal(reduced[name], labels[name].values[::8, ::8])
    assert not find_damage(str(tmp_path / "out.zarr"))


def test_a_map_is_written_in_the_pass_of_its_abundances_and_both_resume(tmp_path, monkeypatch):
    job = {"inputs": {"scene": write_line(tmp_path / "line.bil", SCENE)}}
    job["steps"] = [{"find_endmembers": {"n": 3}}, "unmix", "classify"]
    write, keys = chunk_files.ChunkFiles.write, []

    def failing(files, *given):
        keys.append(files.key)
        if len(keys) == 13:
            raise KeyboardInterrupt
        return write(files, *given)

    with chunk_size("120kB"):
        whole = hp.run(job, output=tmp_path / "whole.zarr", report=False)
        monkeypatch.setattr(chunk_files.ChunkFiles, "write", failing)
        with pytest.raises(KeyboardInterrupt):
            hp.run(job, output=tmp_path / "out.zarr", cluster={"workers": 1})
        assert "classify/label" in keys[:8]
        hp.run(job, output=tmp_path / "out.zarr", report=False)
    assert_same_arrays(tmp_path / "out.zarr", tmp_path / "whole.zarr")
    reduced = xr.open_zarr(tmp_path / "out.zarr", group="classify/overview_16")["label"]
    np.testing.assert_array_equal(reduced, hp.classify(whole["unmix"]).label[::16, ::16])
