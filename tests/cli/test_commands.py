import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from tests.commands import hsipipe, start, stored_arrays, write_scene
from tests.scenes import make_scene


def test_unmix_maps_the_sample_and_says_what_it_wrote(tmp_path):
    process = start("unmix", "sample:indian_pines", "-o", "out.zarr", "--zoom", 3, cwd=tmp_path)
    printed = process.communicate()[0]
    assert process.returncode == 0, printed
    assert "map_subpixels/label" in printed and "out.png" in printed and "capped" in printed
    assert stored_arrays(tmp_path / "out.zarr")["/map_subpixels/label"].shape == (435, 435)
    assert Image.open(tmp_path / "out.png").width > 400


def test_help_imports_no_dask_and_info_neither_numba_nor_the_cluster():
    code = (
        "import sys, hsipipe.cli as c; c.main(['--help']); assert not {'dask', 'numba'} & {*sys.modules}; "
        "assert not c.main(['info', 'sample:indian_pines']) and not {'distributed', 'numba'} & {*sys.modules}"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0 and "unmix" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("unmix gone.hdr -o out.zarr", "gone.hdr"),
        ("unmix scene.hdr -o out.zarr --zoom 0", "zoom"),
        ("unmix scene.hdr -o out.zarr --zoom -2", "zoom"),
        ("unmix scene.hdr -o out.zarr --zoom three", "zoom"),
        ("unmix scene.hdr -o out.zarr --endmembers 41", "40 good bands"),
        ("unmix scene.hdr -o out.zarr --workers 0", "workers"),
        ("unmix scene.hdr", "--output"),
        ("run gone.yml", "gone.yml"),
        ("info gone.hdr", "gone.hdr"),
    ],
)
def test_bad_input_exits_with_2_and_its_cause(project, capsys, arguments, cause):
    assert hsipipe(*arguments.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (project / "out.zarr").exists()


def test_no_data_stays_no_data_and_does_not_spread(project):
    values = make_scene()[0].values
    values[:, :7, 10:20] = np.nan
    write_scene(project / "scene.hdr", values=values)
    hsipipe("run", "job.yml")
    stored, gone = stored_arrays("out.zarr"), np.isnan(values[0])
    np.testing.assert_array_equal(np.isnan(stored["/unmix/abundance"]).any(axis=0), gone)
    np.testing.assert_array_equal(stored["/map_subpixels/label"] == 0, gone.repeat(2, 0).repeat(2, 1))


def test_a_picture_that_is_not_ours_is_kept(project):
    (project / "out.png").write_bytes(b"a photograph")
    hsipipe("run", "job.yml")
    hsipipe("run", "job.yml", "--set", "find_endmembers.n=3", "--overwrite")
    assert (project / "out.png").read_bytes() == b"a photograph"
    assert sorted(path.name for path in project.glob("*.png")) == ["out-2.png", "out.png"]


def test_info_describes_scenes_and_stores(project, capsys):
    assert hsipipe("info", "scene.hdr") == 0
    printed = capsys.readouterr().out
    assert "40 lines x 50 samples x 40 bands" in printed and "EPSG:32633" in printed
    hsipipe("run", "job.yml")
    capsys.readouterr()
    assert hsipipe("info", "out.zarr") == 0
    assert "unmix/abundance" in capsys.readouterr().out
