"""The stores that earlier releases wrote open whole, and their numbers stand. Never write them again."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pytest

import hsipipe as hp
from hsipipe.core.kinds import describe
from tests.commands import assert_same_arrays, hsipipe, stored_arrays
from tests.release.record import JOB

HERE = Path(__file__).parent
# Each group of 0.1.0's whole.zarr, with the variable that stands for it.
MAIN = {
    "find_endmembers": "spectra",
    "unmix": "abundance",
    "classify": "label",
    "map_subpixels": "label",
    "pca": "components",
    "degrade/cube": "cube",
    "degrade/guide": "guide",
    "fuse": "fused",
    "csu": "fused",
    "evaluate": None,
}


@pytest.fixture
def released(tmp_path, monkeypatch):
    return unpack("0.1.0", tmp_path, monkeypatch)


def unpack(release, folder, monkeypatch):
    with tarfile.open(HERE / release / "stores.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    monkeypatch.chdir(folder)
    return folder


def test_a_store_opens_whole_and_exports_what_each_step_is_made_for(released):
    store = hp.open_store("whole.zarr")
    for path, values in stored_arrays("whole.zarr").items():
        np.testing.assert_array_equal(store[path], values, err_msg=path)
    assert {group: describe(store[group]).main for group in MAIN} == MAIN
    for group in set(MAIN) - {"find_endmembers", "evaluate"}:
        hp.export(store[group], "layer.tif", overwrite=True)
        np.testing.assert_array_equal(hp.open_cube("layer.tif").squeeze(), store[group][MAIN[group]], group)
        assert store[group][MAIN[group]].rio.crs.to_epsg() == 32633
    assert hsipipe("export", "whole.zarr", "find_endmembers", "spectra.csv") == 0
    np.testing.assert_allclose(hp.open_library("spectra.csv"), store["find_endmembers/spectra"])


def test_the_report_shows_every_step_of_a_store(released):
    attrs = json.loads(Path("whole.zarr/.zattrs").read_text())
    attrs["pipeline"]["inputs"]["scene"]["path"] = str(released / "scene.hdr")
    Path("whole.zarr/.zattrs").write_text(json.dumps(attrs))
    assert hsipipe("report", "whole.zarr", "-o", "page.html") == 0
    page = Path("page.html").read_text("utf-8")
    assert "is not shown" not in page and "psnr" in page
    titles = set(re.findall(r'"title":"([^"]*)"', page))
    assert {
        "unmix",
        "classify",
        "map_subpixels",
        "pca",
        "fuse: before",
        "fuse: after",
        "csu: after",
    } <= titles


def test_a_pipeline_gives_the_same_numbers_and_kinds(released):
    new, old = hp.run("whole.yml", output="new.zarr", report=False), hp.open_store("whole.zarr")
    for path, values in stored_arrays("whole.zarr").items():
        if values.dtype.kind == "f":
            # The release kriged in double precision, and with other widths.
            atol = 1e-4 if path in ("/fuse/fused", "/fuse/uncertainty") else 1e-5
            np.testing.assert_allclose(new[path], values, rtol=1e-4, atol=atol, err_msg=path)
        else:
            np.testing.assert_array_equal(new[path], values, err_msg=path)
    for group in MAIN:
        assert "kind" in new[group].attrs and "kind" not in old[group].attrs
        assert describe(new[group]) == describe(old[group]), group


def test_a_finished_store_is_not_computed_again(released):
    before = {path: path.read_bytes() for path in released.glob("whole.zarr/*/.zattrs")}
    hp.run("whole.yml", report=False)
    assert before and all(path.read_bytes() == content for path, content in before.items())


def test_a_store_whose_saved_fits_name_modules_that_are_gone_is_finished(released):
    with np.load("half.zarr/.hsipipe/fuse.npz") as fits:
        assert "hsipipe.sensors.psf:Psf" in fits["tree"].item()
    assert hp.run("half.yml", report=False).attrs["complete"]
    hp.run("half.yml", output="fresh.zarr", report=False)
    assert_same_arrays("half.zarr", "fresh.zarr")


def test_a_cover_store_opens_whole_is_reported_and_is_made_again_alike(tmp_path, monkeypatch):
    unpack("0.3.0", tmp_path, monkeypatch)
    store, old = hp.open_store("cover.zarr"), stored_arrays("cover.zarr")
    for path, values in old.items():
        np.testing.assert_array_equal(store[path], values, err_msg=path)
    assert hsipipe("export", "cover.zarr", "map_subpixels", "classes.tif") == 0
    assert hsipipe("report", "cover.zarr", "-o", "page.html") == 0
    assert '"title":"map_cover"' in Path("page.html").read_text("utf-8")
    assert hsipipe(*JOB.split()) == 0
    np.testing.assert_array_equal(
        stored_arrays("cover.zarr")["/map_cover/abundance"], old["/map_cover/abundance"]
    )
    assert hsipipe(*JOB.split(), "--overwrite") == 0
    new = stored_arrays("cover.zarr")
    assert {path: new[path].shape for path in old} == {path: each.shape for path, each in old.items()}
    # The method has changed since, so its cover is only alike.
    assert np.abs(new["/map_cover/abundance"] - old["/map_cover/abundance"]).mean() < 0.05
    assert (new["/map_subpixels/label"] == old["/map_subpixels/label"]).mean() > 0.95
