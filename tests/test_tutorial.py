"""The README and the tutorial work as they are written, in an empty folder."""

import re
import shlex
from glob import glob
from pathlib import Path

import numpy as np
import pytest
import shapely
from matplotlib import pyplot

import hsipipe as hp
from hsipipe.sample.files import DISTRICTS
from hsipipe.sample.sensing import LINE_PIXEL, TO_MAP, draw_squares
from hsipipe.sample.town import CLASSES, PIXEL, build_town
from tests.commands import hsipipe, snapshot

ROOT = Path(__file__).parents[1]
AREA = shapely.union_all([shapely.Polygon(corners) for corners in DISTRICTS.values()])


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


def check_other_surveys(cover, truth):
    """Check that the areas of a cover map are unbiased over many surveys, and lie in their intervals."""
    zoom = LINE_PIXEL // PIXEL
    top = round((TO_MAP.f - float(cover.y[0]) - LINE_PIXEL / 2) / PIXEL)
    left = round((float(cover.x[0]) - TO_MAP.c - LINE_PIXEL / 2) / PIXEL)
    height, width = cover.shape[1:]

    def fractions(mask):
        part = mask[top : top + zoom * height, left : left + zoom * width]
        return part.reshape(height, zoom, width, zoom).mean(axis=(1, 3))

    known = cover.copy(data=[fractions(truth == label) for label in range(len(CLASSES))])
    true_areas = known.where(cover.notnull()).sum(("y", "x")).values * LINE_PIXEL**2 / 1e6
    rng, found = np.random.default_rng(0), []
    for _ in range(60):
        surveyed = fractions(draw_squares(AREA, rng))
        assert np.isin(surveyed, [0, 1]).all()
        scores = hp.evaluate(cover, known.where(surveyed == 1))
        found.append([scores[f"class_area{end}"].values for end in ("_low", "", "_high")])
    low, estimate, high = np.swapaxes(found, 0, 1)
    assert ((low < true_areas) & (true_areas < high)).mean() > 0.93
    assert (abs(estimate.mean(axis=0) - true_areas) < 0.5 * estimate.std(axis=0)).all()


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
    # Grass and trees miss together in an unlucky survey, but hardly by half as much again as the margin.
    margins = (areas.class_area_high - areas.class_area_low) / 2
    assert (abs(areas.class_area - true_areas) < 1.5 * margins).all()
    assert (margins < 0.04 * areas.mapped_area).all()
    check_other_surveys(store["map_cover"].abundance.sel(endmember=CLASSES).compute(), truth)
    plain, corrected = (hp.open_store(f"{name}.zarr")["evaluate"].dataset for name in ("town", "corrected"))
    assert abs(plain.class_bias).max() < 0.025 and corrected.mae < plain.mae
    assert hp.open_cube("cover.tif").sizes["band"] == len(CLASSES)


def test_a_survey_may_reach_any_part_of_the_districts():
    rng = np.random.default_rng(0)
    reached = np.any([draw_squares(AREA, rng) for _ in range(50)], axis=0)
    assert reached.sum() * PIXEL**2 == pytest.approx(AREA.area, rel=0.01)


def test_the_sample_replaces_no_file(tmp_path, capsys):
    Path("photo.tif").write_text("mine")
    assert hsipipe("sample", ".") == hsipipe("sample", "photo.tif") == 2
    assert "never overwritten" in capsys.readouterr().err and len(snapshot(tmp_path)) == 1
    assert hsipipe("sample", "town") == 0
    Path("town/job.yml").write_text("edited")
    before = snapshot(tmp_path)
    assert hsipipe("sample", "town") == 0 and snapshot(tmp_path) == before
