import re
import shlex

import pytest
import xarray as xr

from tests.commands import hsipipe
from tests.cover_jobs import (
    CLASSES,
    LAKE_ROWS,
    ROOF_COLOUR,
    SHAPE,
    write_cover_job,
    write_guided_job,
    write_lake_job,
)

COMMAND = ("cover", "scene.hdr", "library.csv", "-o", "out.zarr")


@pytest.fixture(autouse=True)
def job(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_cover_job(tmp_path)


def table(printed, title):
    """Return a printed table's numbers by class."""
    lines = printed[printed.index(f"\n{title}") :].split("\n\n")[0].splitlines()[3:]
    rows = (re.split(r"\s{2,}| to ", line.strip()) for line in lines if re.search(r"\S\s{2,}", line))
    return {name: [float(each.replace(",", "")) for each in cells] for name, *cells in rows}


def test_cover_prints_the_stored_areas_and_scores(capsys):
    assert hsipipe(*COMMAND, "--reference", "truth.csv", "--join", "water=other", "--zoom", 2) == 0
    printed, store = capsys.readouterr().out, xr.open_datatree("out.zarr", engine="zarr")
    assert set(store) == {"map_cover", "classify", "map_subpixels", "rasterize", "evaluate"}
    for step in ("classify", "map_subpixels"):
        assert store[step].label.class_names == CLASSES and store[step].label.class_colors[0] == ROOF_COLOUR
    tree, scores = store["map_cover"].abundance.sel(endmember="tree"), store["evaluate"].to_dataset()
    expected = [100 * tree.mean().item(), 900 * tree.sum().item()]
    assert table(printed, "Mapped cover")["tree"] == pytest.approx(expected, rel=0.01)
    water = scores.sel(reference_class="water")
    expected = [100 * water.class_mae.item(), 100 * water.constant_class_mae.item()]
    assert table(printed, "Error")["water"][:2] == pytest.approx(expected, abs=0.06)
    expected = [1e6 * water[f"class_area{end}"].item() for end in ("_mapped", "", "_low", "_high")]
    assert table(printed, "Area")["water"] == pytest.approx(expected, abs=1)
    assert "Unmatched" not in printed and "cross-validated" not in printed
    assert "evaluate/" not in printed and "map_cover/abundance" in printed


def test_a_guide_gives_a_fine_map_that_polygons_score_and_the_report_shows(tmp_path, capsys):
    write_guided_job(tmp_path)
    flags = "--guide photo.tif --reference truth.geojson --join water=Other"
    assert hsipipe(*COMMAND, *flags.split()) == 0
    printed, store = capsys.readouterr(), xr.open_datatree("out.zarr", engine="zarr")
    scores = store["evaluate_fine"].to_dataset()
    assert store["map_subpixels"].label.shape == (72, 90) and scores.pixels == 72 * 90
    assert f"Overall accuracy {scores.overall_accuracy.item():.1%} at 6,480 pixels" in printed.out
    water = scores.sel(reference_class="water")
    expected = [100 * water.class_accuracy.item(), 100 * water.class_precision.item()]
    assert table(printed.out, "Accuracy")["water"] == pytest.approx(expected, abs=0.06)
    page = (tmp_path / "out.html").read_text()
    assert re.findall(r"<h3>([\w ]+)</h3><img", page) == ["guide", "coarse map", "fine map"]
    assert "is not shown" not in page and (tmp_path / "out.png").exists()


def test_unmix_takes_a_guide(tmp_path):
    write_guided_job(tmp_path)
    assert hsipipe("unmix", "scene.hdr", "-o", "out.zarr", "--endmembers", 3, "--guide", "photo.tif") == 0
    assert xr.open_zarr("out.zarr", group="map_subpixels").label.shape == (72, 90)


def test_unmatched_names_are_listed(capsys):
    assert hsipipe(*COMMAND, "--reference", "truth.csv") == 0
    printed = capsys.readouterr().out
    assert "Unmatched in the reference: Other." in printed and "Unmatched in the result: water." in printed


def test_plots_need_neither_the_references_column_nor_its_names(capsys):
    flags = "--reference truth.csv --reference-classes kind --join water=Other --plots plots.csv"
    assert hsipipe(*COMMAND, *flags.split()) == 0
    assert "cross-validated" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--classes level_9", "no column 'level_9'"),
        ("--join water=Other", "--reference or --plots"),
        ("--reference-classes kind", "needs a vector file"),
        ("--guide photo.tif --zoom 2", "Leave one of them out"),
        ("--guide gone.tif", "gone.tif"),
        ("--reference gone.shp", "gone.shp"),
        ("--reference truth.csv --reference-classes knid", "no column 'knid'"),
        ("--reference truth.csv --join water", "NEW=OLD"),
        ("--reference truth.csv --join water=Ohter", "no class is named 'Ohter'"),
        ("--reference truth.csv --classes name", "share no name"),
    ],
)
def test_bad_input_is_refused_before_the_scene_is_mapped(tmp_path, capsys, flags, cause):
    assert hsipipe(*COMMAND, *flags.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize(("method", "named"), [("fcls", True), ("mesma", False)])
def test_unmix_names_the_command_if_it_leaves_classes_unused(capsys, method, named):
    flags = f"scene.hdr -o out.zarr --endmembers library.csv --method {method} --dry-run"
    assert hsipipe("unmix", *flags.split()) == 0
    assert (f"hsipipe {' '.join(COMMAND)}" in capsys.readouterr().err) == named


@pytest.mark.parametrize(
    ("flags", "marks", "words"),
    [
        ((), [1, 1, 0], "roof, tree (guessed from the names)"),
        (("--tall", "WATER, tree", "--tall", "roof"), [1, 1, 1], "roof, tree, water (as given)"),
        (("--tall", "none"), [0, 0, 0], "none (as given)"),
    ],
)
def test_the_tall_classes_are_stored_printed_and_reported(tmp_path, capsys, flags, marks, words):
    assert hsipipe(*COMMAND, *flags) == 0
    printed = capsys.readouterr().out
    assert list(xr.open_datatree("out.zarr", engine="zarr")["map_cover"].tall) == marks
    assert words in printed and words in (tmp_path / "out.html").read_text() and "--tall" not in printed


def test_a_misspelt_tall_class_is_refused_before_any_work(tmp_path, capsys):
    assert hsipipe(*COMMAND, "--tall", "roof,tre") != 0
    assert "--tall: the library has no class named 'tre'" in capsys.readouterr().err
    assert not (tmp_path / "out.zarr").exists()


def test_the_printed_commands_add_a_lake_that_the_library_lacks(tmp_path, capsys):
    write_lake_job(tmp_path)
    assert hsipipe(*COMMAND) == 0
    printed = capsys.readouterr().out
    assert "none (guessed from the names)" in printed and "--tall A,B" in printed
    percent, row, column, x, y = table(printed, "Ground that")["unexplained 1"]
    assert percent == pytest.approx(100 * LAKE_ROWS / SHAPE[0], abs=2) and row < LAKE_ROWS
    assert (x, y) == (500_015 + 30 * column, 3_999_985 - 30 * row)
    assert hsipipe(*shlex.split(re.search("hsipipe (export .*)", printed)[1])) == 0
    spectra = tmp_path / "unexplained.csv"
    spectra.write_text(spectra.read_text().replace("unexplained 1", "See"))
    assert hsipipe(*COMMAND, *re.search(r"again with (.*?)\. ", printed)[1].split()) == 0
    assert "library lacks" not in capsys.readouterr().out
    lake = xr.open_datatree("out.zarr", engine="zarr")["map_cover"].abundance.sel(endmember="See").values
    assert lake[:LAKE_ROWS].mean() > 0.9 and lake[LAKE_ROWS:].mean() < 0.1
    assert hsipipe("export", "out.zarr", "map_cover/unexplained_spectra", "none.csv") != 0
    assert "there are none" in capsys.readouterr().err

    # A pipeline finds the added file beside itself, and sees that it changed.
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs/job.yml").write_text(
        "inputs: {scene: ../scene.hdr, library: {path: ../library.csv, add: ../unexplained.csv}}\n"
        "steps: [map_cover]\noutput: job.zarr\n"
    )
    assert hsipipe("run", "jobs/job.yml") == 0 and "  See " in capsys.readouterr().out
    spectra.write_text(spectra.read_text().replace("See", "Teich"))
    assert hsipipe("run", "jobs/job.yml") != 0 and "another input" in capsys.readouterr().err
