"""The README and the tutorial work as they are written, in an empty folder."""

import re
import shlex
from glob import glob
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import hsipipe as hp
from hsipipe.sample.town import CLASSES, PIXEL, build_town
from tests.commands import hsipipe, snapshot

ROOT = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def follow(page):
    """Run a page's blocks in order. Installing, testing and job.yml are left to .ci/run."""
    pyplot.switch_backend("agg")
    names = {}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.S | re.M):
        if language == "python":
            exec(block, names)
            continue
        assert language == "bash"
        for command in re.split(r" && |\n", block.replace("\\\n", "").replace(".venv/bin/", "").strip()):
            program, *words = shlex.split(command)
            if program not in ("python3", "pip", "pytest") and words != ["run", "town/job.yml"]:
                arguments = [each for word in words for each in sorted(glob(word)) or [word]]
                assert program == "hsipipe" and hsipipe(*arguments) == 0, command
    pyplot.close("all")


def test_the_readme_runs():
    follow("README.md")
    assert Path("mine.html").exists() and Path("classes.tif").exists()
    assert hp.open_store("cover.zarr")["map_cover"].sizes["endmember"] == len(CLASSES)


def test_the_tutorial_maps_the_town_rightly_and_corrects_its_bias():
    follow("docs/tutorial.md")
    store, truth = hp.open_store("town.zarr"), build_town(np.random.default_rng(0)).label
    assert store["evaluate"].mae < 0.5 * store["evaluate"].constant_mae
    label = store["map_subpixels"].label.values
    assert (label - 1 == truth)[label > 0].mean() > 0.9
    areas = store["evaluate"].dataset.sel(reference_class=CLASSES)
    true_areas = np.bincount(truth[label > 0]) * PIXEL**2 / 1e6
    # Six intervals of 95% may well miss once.
    assert ((areas.class_area_low < true_areas) & (true_areas < areas.class_area_high)).sum() >= 5
    plain, corrected = (hp.open_store(f"{name}.zarr")["evaluate"].dataset for name in ("town", "corrected"))
    grass, tree = plain.class_bias.sel(reference_class=["grass", "tree"])
    assert grass < 0 < tree and corrected.mae < plain.mae
    assert hp.open_cube("cover.tif").sizes["band"] == len(CLASSES)


def test_the_sample_replaces_no_file(tmp_path, capsys):
    Path("photo.tif").write_text("mine")
    assert hsipipe("sample", ".") == hsipipe("sample", "photo.tif") == 2
    assert "never overwritten" in capsys.readouterr().err and len(snapshot(tmp_path)) == 1
    assert hsipipe("sample", "town") == 0
    Path("town/job.yml").write_text("edited")
    before = snapshot(tmp_path)
    assert hsipipe("sample", "town") == 0 and snapshot(tmp_path) == before
