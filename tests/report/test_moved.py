import shutil

import pytest

import hsipipe as hp
from hsipipe.pipeline.reporting.beside import KEPT
from tests.commands import hsipipe, write_scene

STEPS = [{"clip": {"area": "area.geojson"}}, {"pca": {"n": 3}}]
AREA = """{"type": "Polygon", "crs": {"type": "name", "properties": {"name": "EPSG:32633"}},
"coordinates": [[[500000, 4000000], [500600, 4000000], [500000, 3999400], [500000, 4000000]]]}"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A project's folder that is no longer where its pipeline was run."""
    folder = tmp_path_factory.mktemp("before")
    write_scene(folder / "scene.hdr", (24, 24))
    (folder / "area.geojson").write_text(AREA)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        hp.run({"inputs": {"scene": "scene.hdr"}, "steps": STEPS, "output": "maps/out.zarr"})
    return folder.rename(folder.with_name("after"))


def test_inputs_that_moved_with_a_store_are_found(finished, tmp_path, capsys):
    maps = shutil.copytree(finished, tmp_path / "copy") / "maps"
    (maps / "out.zarr" / KEPT).unlink()
    (maps / "out.html").unlink()
    assert hsipipe("report", maps / "out.zarr") == 0 and "not shown" not in capsys.readouterr().err
    assert (maps / "out.html").read_bytes() == (finished / "maps/out.html").read_bytes()


def test_a_store_alone_gives_its_whole_report(finished, tmp_path, capsys):
    assert hsipipe("report", shutil.copytree(finished / "maps/out.zarr", tmp_path / "out.zarr")) == 0
    assert (tmp_path / "out.html").read_bytes() == (finished / "maps/out.html").read_bytes()
    assert "not shown" not in capsys.readouterr().err


def test_a_report_that_lacks_its_inputs_replaces_no_other(finished, tmp_path, capsys):
    maps = shutil.copytree(finished / "maps", tmp_path / "maps")
    (maps / "out.zarr" / KEPT).write_bytes(b"cut")
    for _ in range(2):
        assert hsipipe("report", maps / "out.zarr") == 0 and "not shown" in capsys.readouterr().err
    assert (maps / "out.html").read_bytes() == (finished / "maps/out.html").read_bytes()
    assert sorted(each.name for each in maps.glob("*.html")) == ["out-2.html", "out.html"]
