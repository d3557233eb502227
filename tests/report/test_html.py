import json
import re

import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from hsipipe.io.store.store import Store
from hsipipe.pipeline.reporting import beside
from hsipipe.report.html import classes
from tests.commands import PIPELINE, hsipipe, snapshot, write_scene
from tests.cover_jobs import CLASSES, ROOF_COLOUR, SHAPE, write_cover_job, write_lake_job
from tests.pairs import make_pair
from tests.report.browsing import assert_curves, click, picked, shown_abundances
from tests.scenes import make_scene

NAMES = ["<script>", "</script><b>bold</b>", "<!--", "a & 'b' \"c\" {{ 7 * 7 }}"]


def test_a_click_shows_that_pixels_values(run, visit):
    page, store = visit(run / "out.html"), Store(run / "out.zarr")
    assert click(page, 15, 66, (80, 100)) == (15, 66)
    assert "Row 7, column 33" in page.inner_text(".pixel h2") and "thinned" not in page.inner_text(".view")
    mix = store.open("unmix").isel(y=7, x=33)
    np.testing.assert_allclose(shown_abundances(page), mix.abundance, atol=6e-4)
    assert_curves(page, hp.open_cube(run / "scene.hdr")[:, 7, 33], mix.abundance.values @ mix.spectra.values)
    label = store.open("map_subpixels").label
    name = label.attrs["class_names"][int(label[15, 66]) - 1]
    assert f"map_subpixels\t{name}" in page.inner_text(".values")
    page.keyboard.press("Shift+ArrowDown")
    assert "Row 8, column 33" in page.inner_text(".pixel h2") and picked(page) == (16, 66)


def test_the_model_follows_each_pixels_choice_and_brightness(tmp_path, visit):
    library = np.random.default_rng(0).random((3, 30))
    arrays = {
        "abundance": (("endmember", "y", "x"), np.array([0.25, 0.75]).reshape(2, 1, 1)),
        "choice": (("endmember", "y", "x"), np.array([3, 1], np.uint8).reshape(2, 1, 1)),
        "brightness": (("y", "x"), [[2.0]]),
        "library": (("spectrum", "band"), library),
        "cube": (("band", "y", "x"), library[1].reshape(-1, 1, 1)),
    }
    hp.save(xr.Dataset(arrays), tmp_path / "m.zarr")
    assert hsipipe("report", tmp_path / "m.zarr") == 0
    assert_curves(visit(tmp_path / "m.html"), library[1], 0.5 * library[2] + 1.5 * library[0])


def test_names_stay_text(tmp_path, visit):
    cube = make_scene(shape=(12, 14))[0]
    mix = hp.unmix(cube, hp.find_endmembers(cube, n=4).assign_coords(endmember=NAMES))
    classes = hp.classify(mix)
    for result in (mix, classes, hp.evaluate(classes, classes)):
        hp.save(result, tmp_path / "<i>.zarr")
    assert hsipipe("report", tmp_path / "<i>.zarr") == 0
    page = visit(tmp_path / "<i>.html")
    for part in (".abundances", ".areas", ".endmembers", ".gallery", ".metrics"):
        assert all(name in page.inner_text(part) for name in NAMES), part
    assert page.locator("script").count() == 2 and page.locator("b, h1 i, .notes").count() == 0


def test_fusion_shows_before_against_after(tmp_path, visit):
    _, cube, guide, _ = make_pair()
    paths = [write_scene(tmp_path / f"{k}.hdr", values=each.values) for k, each in enumerate((cube, guide))]
    paths[0].write_text(paths[0].read_text().replace("30, 30", "120, 120"))
    assert hsipipe("fuse", *paths, "-o", tmp_path / "out.zarr", "--method", "regression") == 0
    page = visit(tmp_path / "out.html")
    assert [each.input_value() for each in page.locator("select").all()] == ["fuse: before", "fuse: after"]
    assert click(page, 10, 53, (48, 64)) == (10, 53)
    assert_curves(page, cube[:, 2, 13], Store(tmp_path / "out.zarr").open("fuse").fused[:, 10, 53])


def test_a_rerun_and_the_command_write_nothing_new(run):
    before = snapshot(run), (run / "out.html").stat().st_mtime_ns
    assert hsipipe("run", run / "job.yml") == hsipipe("report", run / "out.zarr") == 0
    assert (snapshot(run), (run / "out.html").stat().st_mtime_ns) == before


@pytest.mark.parametrize("side", [640, 16])
def test_areas_are_exact_and_in_map_units(run, tmp_path, monkeypatch, side):
    monkeypatch.setattr(classes, "SAMPLE_SIDE", side)
    hsipipe("report", run / "out.zarr", "-o", tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text()
    assert text.count("Exact counts") == 2 and "km²" in text
    for count in np.bincount(Store(run / "out.zarr").open("map_subpixels").label.values.ravel())[1:]:
        assert f"<td>{count:,}</td><td>{count * 15**2 / 1e6:.4g}</td>" in text


@pytest.mark.parametrize("fate", ["gone", "changed"])
def test_lost_inputs_and_unfinished_steps_leave_the_rest(project, fate):
    hsipipe("run", "job.yml")
    write_scene(project / "scene.hdr", seed=1)
    if fate == "gone":
        (project / "scene.img").unlink()
    for group in ("", "map_subpixels"):
        Store("out.zarr").update(group, complete=False)
    before = snapshot(project / "out.zarr")
    assert hsipipe("report", "out.zarr") == 0 and snapshot(project / "out.zarr") == before
    text = (project / "out-unfinished.html").read_text()
    assert "scene&#39; is not shown" in text and "<td>unfinished</td>" in text
    (view,) = json.loads(re.search(r'id="data">(.*?)</script>', text)[1])["views"]
    assert {field["kind"] for field in view["fields"]} == {"abundance", "scalar", "label"}


def test_scores_alone_make_a_report(tmp_path, visit):
    hp.save(hp.evaluate(np.array([[1, 2, 2, 1]]), np.array([[1, 2, 2, 2]])), tmp_path / "s.zarr")
    assert hsipipe("report", tmp_path / "s.zarr") == 0
    assert "overall_accuracy\n0.75" in visit(tmp_path / "s.html").inner_text(".metrics")


def test_size_is_bounded_for_noise_with_hundreds_of_classes(tmp_path, monkeypatch):
    monkeypatch.setattr(classes, "COUNTED_PIXELS", 10**6)
    rng = np.random.default_rng(0)
    arrays = {
        "label": (("y", "x"), rng.integers(1, 500, (1500, 1500), np.uint16)),
        "cube": (("band", "y", "x"), rng.random((3, 750, 750), np.float32)),
        "abundance": (("endmember", "y", "x"), rng.random((300, 150, 150), np.float32)),
    }
    for name, array in arrays.items():
        hp.save(xr.Dataset({name: array}), tmp_path / "big.zarr", group=name)
    assert hsipipe("report", tmp_path / "big.zarr") == 0
    text = (tmp_path / "big.html").read_text()
    assert len(text) < 6e6 and "Estimated from" in text and "is not shown" not in text


def test_a_failure_to_draw_does_not_fail_the_run(project, monkeypatch, capsys):
    monkeypatch.setattr(beside, "draw_report", lambda *_: 1 / 0)
    assert hsipipe("run", "job.yml") == 0
    assert "could not be made" in capsys.readouterr().err and (project / "out.png").exists()


def test_other_files_are_never_overwritten_and_a_store_is_needed(run, capsys):
    assert hsipipe("report", run / "out.zarr", "-o", run / "job.yml") == hsipipe("report", run) == 2
    assert (run / "job.yml").read_text() == PIPELINE and "no hsipipe store" in capsys.readouterr().err


def test_a_cover_job_shows_each_class_and_keeps_the_reference_apart(tmp_path, visit):
    files = write_cover_job(tmp_path)
    flags = "--reference", files["truth"], "-o", tmp_path / "out.zarr"
    assert hsipipe("cover", files["scene"], files["library"], *flags) == 0
    page, store = visit(tmp_path / "out.html"), xr.open_datatree(tmp_path / "out.zarr", engine="zarr")
    assert [each.input_value() for each in page.locator("select").all()] == ["scene", "classify"]
    assert page.locator(".areas").count() == 1 and "is not shown" not in page.inner_text("main")
    assert f"MAE {store['evaluate'].mae.item():.1%}" in page.inner_text(".headline")
    assert "Unmatched in the reference: Other" in page.inner_text(".scores-table")
    assert page.locator(".areas-table .bar line").count() == 3 * len(CLASSES)

    assert page.locator(".classes h3").all_inner_texts() == CLASSES
    page.locator(".classes button").nth(3).click()
    assert page.locator("select").nth(1).input_value() == "tree: uncertainty"
    assert click(page, 5, 7, SHAPE) == (5, 7)
    shown = page.locator(".abundances").first.locator("td:last-child").all_inner_texts()
    stored = [store["map_cover"][name].values[:, 5, 7] for name in ("abundance", "uncertainty")]
    np.testing.assert_allclose(np.array([each.split("±") for each in shown], float).T, stored, atol=1e-3)

    roof = page.locator(".scatters g").first
    dots = roof.evaluate("g => [...g.children].map((c) => [c.cx.baseVal.value, 100 - c.cy.baseVal.value])")
    scored = store["evaluate"].to_dataset().sel(reference_class="Roof")
    np.testing.assert_allclose(np.transpose(dots) / 100, [scored.reference, scored.estimated], atol=1e-3)
    assert roof.get_attribute("fill") == ROOF_COLOUR


@pytest.mark.filterwarnings("ignore::hsipipe.DataWarning")
def test_a_cover_report_shows_what_was_learnt_and_what_the_library_lacks(tmp_path, visit):
    write_lake_job(tmp_path)
    cover = hp.map_cover(hp.open_cube(tmp_path / "scene.hdr"), hp.open_library(tmp_path / "library.csv"))
    cover["adapted_spectra"] = 2 * cover.spectra
    earlier = cover[["abundance", "uncertainty", "rmse", "unexplained", "spectra"]]
    clipped = hp.clip(cover, [500_090, 3_999_400, 500_600, 3_999_910])
    for name, result in {"new": cover, "earlier": earlier, "clipped": clipped}.items():
        hp.save(result, tmp_path / f"{name}.zarr")
        assert hsipipe("report", tmp_path / f"{name}.zarr") == 0
        page = visit(tmp_path / f"{name}.html")
        assert "is not shown" not in page.inner_text("main") and page.locator(".cover-table").count() == 1
        assert page.locator(".endmembers .plot").count() == (name == "earlier")
        assert page.locator(".adapted .plot").count() == (0 if name == "earlier" else 2)
        # The rows, columns and fractions of the whole scene do not hold for a part of it.
        assert page.locator(".unexplained-table .plot path").count() == (name == "new")
    figure = page.locator(".adapted figure").last
    assert f"Boden spread {cover.spread.values[-1]:.1%}" in figure.inner_text()
    library, adapted = (each.bounding_box() for each in figure.locator("path").all())
    assert adapted["height"] == pytest.approx(2 * library["height"], rel=0.15)
