import re

import numpy as np
import pytest
import xarray as xr
from affine import Affine
from pyproj import CRS, Geod, Transformer

import hsipipe as hp
from hsipipe.core.grid import Grid, compose
from hsipipe.core.palette import to_rgb
from hsipipe.io.store.store import Store
from hsipipe.report.html import probes
from tests.commands import hsipipe
from tests.report.browsing import (
    assert_curves,
    click,
    colour_at,
    numbers,
    picked,
    point_of,
    settle,
    shown_abundances,
)

FINE = 80, 100
LEGEND = {"class_names": ["a", "b", "c"], "class_colors": ["#ff0000", "#00ff00", "#0000ff"]}


def make_map(shape, transform=None, epsg=None):
    coords = Grid.from_transform(shape, transform, epsg and CRS(epsg).to_wkt()).coords()
    labels = np.random.default_rng(0).integers(1, 4, shape, np.uint8)
    return xr.DataArray(labels, coords, ("y", "x"), "label", LEGEND)


def report_of(folder, **arrays):
    for group, array in arrays.items():
        hp.save(array.to_dataset(), folder / "out.zarr", group=group)
    assert hsipipe("report", folder / "out.zarr") == 0
    return folder / "out.html"


def bar(page):
    """Return the scale bar's length for each CSS pixel, and its unit."""
    settle(page)
    length, unit = page.inner_text(".scale").split()[:2]
    return float(length) / page.locator(".scale div").bounding_box()["width"], unit


def test_after_zooming_and_panning_a_click_reads_the_true_fractions(tmp_path, visit):
    shape = 660, 493
    fractions = np.random.default_rng(0).dirichlet(np.ones(6), shape).astype("f4").transpose(2, 0, 1)
    mix = xr.DataArray(fractions, dims=("endmember", "y", "x"), name="abundance")
    label = make_map(shape)
    page = visit(report_of(tmp_path, mix=mix, classes=label))
    x, y = point_of(page, 200, 400, shape)
    before, unit = bar(page)
    page.mouse.move(x, y)
    for _ in range(3):
        page.mouse.wheel(0, -240)
    page.mouse.dblclick(x, y)
    after, start = bar(page)[0], picked(page)
    assert unit == "px" and before / after == pytest.approx(16, rel=0.01)
    assert np.abs(np.subtract(start, (200, 400))).max() <= 1

    page.mouse.down()
    page.mouse.move(x - 3 / after, y + 5 / after, steps=2)
    page.mouse.up()
    assert picked(page) == start
    page.mouse.click(x, y)
    row, column = picked(page)
    assert (row, column) == (start[0] - 5, start[1] + 3)
    np.testing.assert_allclose(shown_abundances(page), fractions[:, row, column], atol=5.1e-4)
    assert f"classes\t{LEGEND['class_names'][label.values[row, column] - 1]}" in page.inner_text(".values")
    assert "thinned" not in page.inner_text(".pixel")
    page.get_by_label("Reset the view").click()
    assert bar(page)[0] == pytest.approx(before)


def test_layers_stay_in_step_under_the_swipe_the_opacity_and_the_legend(run, visit):
    page, store = visit(run / "out.html"), Store(run / "out.zarr")
    assert [each.input_value() for each in page.locator("select").all()] == ["classify", "map_subpixels"]
    coarse, fine = store.open("classify").label, store.open("map_subpixels").label
    under = coarse.values.repeat(2, 0).repeat(2, 1)
    row, column = np.argwhere((under != fine.values)[20:60, 20:80])[0] + 20
    lower, upper = (to_rgb(fine.class_colors[each[row, column] - 1]) for each in (under, fine.values))
    x, y = point_of(page, row, column, FINE)
    page.mouse.move(x, y)
    page.mouse.wheel(0, -240)
    for swipe, colour in (("100", lower), ("0", upper)):
        page.get_by_label("Swipe").fill(swipe)
        assert colour_at(page, x, y) == colour
    page.get_by_label("Opacity").fill("50")
    np.testing.assert_allclose(colour_at(page, x, y), np.mean([lower, upper], axis=0), atol=2)
    entry = page.locator(".keys button").nth(int(fine[row, column]) - 1)
    entry.press("Space")
    assert entry.get_attribute("aria-pressed") == "false" and colour_at(page, x, y) == lower


def test_keys_and_fingers_work_on_a_phone_and_the_page_still_scrolls(run, visit):
    page = visit(run / "out.html")
    page.set_viewport_size({"width": 360, "height": 700})
    whole = bar(page)[0]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("select").last.focus()
    for key in ("Tab", "+", "+", "ArrowRight", "Enter"):
        page.keyboard.press(key)
    assert whole / bar(page)[0] == pytest.approx(4, rel=0.01)
    assert picked(page)[1] == int(50 + 80 * bar(page)[0] / 15)
    page.keyboard.press("0")

    (x, y), screen = point_of(page, 30, 50, FINE), page.context.new_cdp_session(page)
    for kind, apart in (("touchStart", [-30, 30]), ("touchMove", [-90, 90]), ("touchEnd", [])):
        fingers = [{"x": x + each, "y": y} for each in apart]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert whole / bar(page)[0] == pytest.approx(3, rel=0.02)
    page.keyboard.press("0")
    page.mouse.move(x, y)
    page.mouse.wheel(0, 200)
    scrolled = "new Promise((done) => scrollY ? done(1) : (onscroll = () => done(1), setTimeout(done, 9e3)))"
    assert page.evaluate(scrolled)


@pytest.mark.parametrize("thin_fractions", [False, True])
def test_thinned_values_say_which_pixel_they_are_of(run, visit, tmp_path, monkeypatch, thin_fractions):
    monkeypatch.setattr(probes, "WHOLE_BYTES", 5_000 if thin_fractions else 30_000)
    monkeypatch.setattr(probes, "THINNED_BYTES", 10_000)
    assert hsipipe("report", run / "out.zarr", "-o", tmp_path / "thin.html") == 0
    page, mix = visit(tmp_path / "thin.html"), Store(run / "out.zarr").open("unmix")
    assert click(page, 22, 82, FINE) == (22, 82)
    notes = re.findall(r"The (\w+).* thinned .* row (\d+), column (\d+), and not", page.inner_text(".pixel"))
    pixels = {what: {"y": int(row), "x": int(column)} for what, row, column in notes}
    assert ("abundances" in pixels) == thin_fractions
    fractions = mix.abundance.isel(pixels.get("abundances", {"y": 11, "x": 41}))
    np.testing.assert_allclose(shown_abundances(page), fractions, atol=6e-4)
    measured = hp.open_cube(run / "scene.hdr").isel(pixels["spectra"])
    assert_curves(page, measured, mix.abundance.isel(pixels["spectra"]).values @ mix.spectra.values)


@pytest.mark.parametrize(
    ("epsg", "transform", "unit", "north"),
    [
        (32633, compose(Affine(30, 0, 5e5, 0, -30, 4e6), Affine.rotation(30)), "m", 330),
        (2263, Affine(10, 0, 984_250, 0, -10, 2e5), "ft", 0),
        (3857, Affine(100, 0, 1e6, 0, -100, 8e6), "m", 0),
        (4326, Affine(0.02, 0, 179.9, 0, 0.01, 60), "km", 180),
    ],
    ids=["rotated", "feet", "Mercator", "degrees, flipped"],
)
def test_scale_coordinates_and_north_are_those_of_the_ground(tmp_path, visit, epsg, transform, unit, north):
    shape = 30, 40
    page = visit(report_of(tmp_path, classes=make_map(shape, transform, epsg)))
    to_angles = Transformer.from_crs(epsg, CRS(epsg).geodetic_crs, always_xy=True).transform
    matrix = np.reshape(tuple(transform), (3, 3))[:2]
    metres = Geod(ellps="WGS84").inv(
        *to_angles(*matrix @ (19.5, 15, 1)), *to_angles(*matrix @ (20.5, 15, 1))
    )[2]
    box, (length, shown) = page.locator(".stage").bounding_box(), bar(page)
    across = length * {"m": 1, "km": 1000, "ft": 0.3048}[shown] * box["width"]
    assert shown == unit and across == pytest.approx(40 * metres, rel=0.005)
    page.get_by_role("application").press("Enter")
    page.keyboard.press("Shift+ArrowLeft")
    row, column = picked(page)
    point = matrix @ (column + 0.5, row + 0.5, 1)
    printed = numbers(page.inner_text(".centre"))
    np.testing.assert_allclose(printed[:2], point, atol=0.1 * abs(transform.a))
    np.testing.assert_allclose(printed[-2:], to_angles(*point), atol=1e-5)
    assert CRS(epsg).name in page.inner_text(".crs") and CRS(epsg).name in page.inner_text(".pointer")
    label = page.locator(".north").get_attribute("aria-label")
    assert numbers(label) == [north] and ("mirrored" in label) == (transform.determinant > 0)


def test_maps_of_nearly_the_same_ground_share_a_viewer(tmp_path, visit):
    coarse = make_map((20, 20), Affine(30, 0, 500_000, 0, -30, 4_000_000), 32633)
    fine = make_map((80, 81), Affine(7, 0, 500_020, 0, -7, 3_999_990), 32633)
    page = visit(report_of(tmp_path, coarse=coarse, fine=fine))
    assert page.locator(".view").count() == 1
    x, y = point_of(page, 3.2, 15, (20, 20))
    assert colour_at(page, x, y) == to_rgb(LEGEND["class_colors"][fine.values[14, 63] - 1])
    page.mouse.click(x, y)
    assert "Row 3, column 15" in page.inner_text(".pixel h2") and picked(page) == (14, 63)


def test_a_long_line_starts_wide_enough_to_see_and_says_that_it_is_thinned(tmp_path, visit, monkeypatch):
    monkeypatch.setattr(probes, "CLASS_PIXELS", 60_000)
    label = make_map((4000, 50))
    page = visit(report_of(tmp_path, classes=label))
    assert 50 / bar(page)[0] == pytest.approx(160, rel=0.01)
    assert "thinned to 2000 × 25 of 4000 × 50" in page.inner_text(".keys")  # noqa: RUF001
    page.get_by_role("application").press("Shift+ArrowDown")
    row, column, *_ = map(int, numbers(page.inner_text(".values")))
    assert picked(page) == (2001, 25) and (row, column) == (2000, 24)
    assert page.inner_text(".values td:last-child") == LEGEND["class_names"][label.values[row, column] - 1]
