import logging
import tracemalloc

import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS

import hsipipe as hp
from benchmarks.guided import berlin_case, right
from hsipipe.core.grid import Grid
from hsipipe.kernels.guided import diffuse, gather, likeness
from hsipipe.mapping.guided import patch, scene
from tests.scenes import chunk_size, make_abundance

UTM = CRS(32633).to_wkt()
COLOURS = np.array([[0.3, 0.1, 0.1], [0.15, 0.15, 0.15], [0.05, 0.3, 0.08], [0.03, 0.06, 0.2]])


def placed(values, size, dims=("band", "y", "x"), east=0.0):
    grid = Grid.from_transform(values.shape[-2:], Affine(size, 0, 400_000 + east, 0, -size, 5_800_000), UTM)
    return xr.DataArray(values.astype(np.float32), grid.coords(), dims)


@pytest.fixture(scope="module")
def ground():
    """Noisy fractions at 30 m, a photograph at 4 m, and the true labels at 4 m."""
    rng = np.random.default_rng(0)
    classes = make_abundance(4, (300, 330), size=5).argmax(axis=0)  # at 2 m
    fractions = np.eye(4)[classes].reshape(20, 15, 22, 15, 4).mean(axis=(1, 3)).transpose(2, 0, 1)
    mix = placed(np.abs(fractions + rng.normal(0, 0.05, fractions.shape)), 30, ("endmember", "y", "x"))
    truth = classes[::2, ::2]
    return mix, placed(COLOURS.T[:, truth] * rng.lognormal(0, 0.15, (3, *truth.shape)), 4), truth + 1


def accuracy(result, truth):
    return np.mean(result.label.values == truth)


def test_a_guide_at_a_ratio_that_is_not_whole_places_the_classes(ground):
    mix, guide, truth = ground
    fine = hp.map_subpixels(mix, guide=guide)
    assert Grid.of(fine) == Grid.of(guide)
    assert accuracy(fine, truth) > 0.95
    hits, confidence = fine.label.values == truth, fine.confidence.values
    assert confidence[hits].mean() > confidence[~hits].mean() + 0.1
    assert 0 <= confidence.min() <= confidence.max() <= 1


def test_a_guide_that_is_placed_half_a_pixel_off_is_registered(ground, caplog):
    mix, guide, truth = ground
    with caplog.at_level(logging.INFO):
        fine = hp.map_subpixels(mix, guide=placed(guide.values, 4, east=15))
    assert accuracy(fine.isel(x=slice(-4)), truth[:, :-4]) > 0.95
    assert (fine.label[:, -3:] == 0).all()
    assert "-0.5" in caplog.text or "-0.4" in caplog.text
    assert fine.attrs["guide_used"] and fine.attrs["shift"] == pytest.approx([0, -0.5], abs=0.15)


@pytest.mark.parametrize(
    "other", [lambda v: np.random.default_rng(1).random(v.shape), lambda v: v[:, ::-1, ::-1]]
)
def test_a_guide_that_explains_nothing_is_left_out_with_a_warning(ground, other, warned):
    mix, guide, _ = ground
    fine = hp.map_subpixels(mix, guide=placed(other(guide.values), 4))
    plain = hp.map_subpixels(mix, zoom=8).label.sel(y=guide.y + 0.01, x=guide.x + 0.01, method="nearest")
    assert "explains nothing" in warned.text
    assert (fine.attrs["method"], fine.attrs["guide_used"], fine.attrs["zoom"]) == ("adaptive", False, 8)
    assert accuracy(fine, plain.values) > 0.99


@pytest.mark.parametrize("most_ratio", [12, 3])
def test_any_chunking_gives_the_same_map_and_gaps_stay_where_they_are(ground, monkeypatch, most_ratio):
    monkeypatch.setattr(scene, "TILE", 4 * most_ratio)
    monkeypatch.setattr(patch, "MOST_RATIO", most_ratio)
    mix, guide, truth = (each.copy() for each in ground)
    mix[:, 2:4, 2:4], guide[:, 100:104, 7] = np.nan, np.nan
    truth[15:30, 15:30] = truth[100:104, 7] = 0
    whole = hp.map_subpixels(mix, guide=guide)
    assert ((whole.label.values == 0) == (truth == 0)).all()
    assert (np.isnan(whole.confidence.values) == (truth == 0)).all()
    assert accuracy(whole, truth) > 0.88
    with chunk_size("100 kB"):
        pieces = hp.map_subpixels(mix.chunk(y=7, x=5), guide=guide.chunk(y=31, x=50))
    assert pieces.label.data.npartitions > 3
    xr.testing.assert_identical(pieces.compute(), whole)


def test_a_guide_in_another_crs_that_covers_part_of_the_scene(ground):
    mix, guide, truth = ground
    both = placed(np.concatenate([guide.values, truth[None]])[:, 20:, :120], 4).assign_coords(y=guide.y[20:])
    warped = both.rio.write_nodata(np.nan).rio.reproject("EPSG:4326")
    fine = hp.map_subpixels(mix, guide=warped[:3])
    assert accuracy(fine, np.nan_to_num(warped.values[3])) > 0.92


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda guide: {"guide": guide, "method": "anneal"}, "method: a map with a guide"),
        (lambda guide: {"guide": placed(guide.values, 4, east=9000)}, "does not overlap"),
        (lambda guide: {"guide": placed(guide.values, 60)}, "not finer"),
    ],
)
def test_a_guide_that_cannot_be_used_is_refused(ground, options, message):
    with pytest.raises(hp.InputError, match=message):
        hp.map_subpixels(ground[0], **options(ground[1]))


@pytest.mark.parametrize("zoom", [{}, {"zoom": 3}, {"zoom": 4}])
def test_a_zoom_beside_a_guide_is_warned_of_even_if_it_is_the_default(ground, tmp_path, warned, zoom):
    for name, image in zip(("cube", "guide"), (ground[0].rename(endmember="band"), ground[1]), strict=True):
        hp.export(image, tmp_path / f"{name}.tif")
    inputs = {name: str(tmp_path / f"{name}.tif") for name in ("cube", "guide")}
    steps = [{"find_endmembers": {"n": 3}}, "unmix", {"map_subpixels": {"guide": "guide", **zoom}}]
    hp.run({"inputs": inputs, "steps": steps, "output": tmp_path / "a.zarr"}, report=False)
    assert ("is ignored" in warned.text) == bool(zoom)


def test_the_map_does_not_depend_on_the_pieces_in_which_a_fine_guide_is_worked(ground, monkeypatch):
    monkeypatch.setattr(patch, "MOST_RATIO", 3)
    whole = hp.map_subpixels(ground[0], guide=ground[1])
    monkeypatch.setattr(patch, "PIECE", 20)
    xr.testing.assert_identical(hp.map_subpixels(ground[0], guide=ground[1]), whole)


def test_a_guide_150_times_finer_takes_little_memory_beside_itself(ground):
    mix, guide = ground[0][:, :12, :12], ground[1].values[:, :90, :90].repeat(20, axis=1).repeat(20, axis=2)
    guide = placed(guide, 0.2)
    hp.map_subpixels(mix[:, :, :8], guide=placed(guide.values[:, ::10, ::10], 2))  # compiles the kernels
    tracemalloc.start()
    try:
        assert hp.map_subpixels(mix, guide=guide).attrs["guide_used"]
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2 * guide.nbytes


@given(st.integers(0, 2**32), st.sampled_from([1.0, 2.0, 16.0]))
def test_gathering_keeps_the_sum_of_the_mapped_pixels(seed, steepness):
    rng = np.random.default_rng(seed)
    values, (rows, columns) = rng.random((5, 6, 3), np.float32), 3 * rng.random((2, 5, 6), np.float32)
    rows[rng.random(rows.shape) < 0.3] = np.nan
    gather(values, rows, columns, steepness, sums := np.zeros((4, 4, 3), np.float32))
    np.testing.assert_allclose(sums.sum(axis=(0, 1)), values[np.isfinite(rows)].sum(axis=0), rtol=1e-5)


def test_smoothing_stops_at_the_guides_edges():
    colours, values = np.zeros((1, 5, 6), np.float32), np.zeros((5, 6, 1), np.float32)
    colours[:, :, 3:], values[2, 2] = 10, 1
    diffuse(values, likeness(colours, 1.0), 1.0, out := np.empty_like(values))
    assert out[2, 1] == out[1, 2] == 1
    assert out[:, 3:].max() < 1e-3


@pytest.mark.usefixtures("data")
def test_berlin_is_mapped_better_than_any_30_m_map_in_broad_classes():
    cover, guide, truth = berlin_case()
    six, broad = right(hp.map_subpixels(cover, guide=guide).label, truth)
    assert six > 57
    assert broad > 83
