import sqlite3
from contextlib import closing

import numpy as np
import pytest
import shapely
import xarray as xr
from affine import Affine
from pyproj import Transformer
from shapely import MultiPoint, MultiPolygon, Point, box

import hsipipe as hp
from hsipipe.core.grid import Grid
from hsipipe.io.reference import as_fractions
from tests.scenes import chunk_size, make_scene
from tests.vectors import NORTH_UP, UTM, make_like, on_ground, write_vector

ROTATED = Affine(24, 18, 380_000, 18, -24, 5_820_000)
HALVES = [box(0, 0, 2.25, 2), box(2.25, 0, 4.6, 2)]


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED], ids=["north up", "rotated"])
@pytest.mark.parametrize(("suffix", "crs"), [("shp", UTM), ("gpkg", "EPSG:3035"), ("geojson", "EPSG:4326")])
def test_polygons_give_their_fractions_in_any_format_crs_and_grid(tmp_path, transform, suffix, crs):
    project = Transformer.from_crs(UTM, crs, always_xy=True).transform
    shapes = shapely.transform(on_ground(HALVES, transform), lambda xy: np.column_stack(project(*xy.T)))
    path = write_vector(tmp_path / f"cover.{suffix}", shapes, crs, kind=["tree", "Roof"])
    like, before = make_like(transform=transform), sorted(tmp_path.iterdir())
    with chunk_size("1 kB"):
        truth = hp.rasterize(path, like)
    assert truth.abundance.data.npartitions > 1 and Grid.of(truth) == Grid.of(like)
    np.testing.assert_allclose(
        truth.abundance.sel(endmember="tree")[1, :5], [1, 1, 0.25, 0, np.nan], atol=1e-4
    )
    assert truth.label.values[1].tolist() == [2, 2, 1, 1, 1, 0, 0, 0] and not truth.label[2:].any()
    assert truth.label.class_names == ["Roof", "tree"]
    assert hp.rasterize(path, like, coverage=0.5).abundance[0, 1, 4] == 1
    assert sorted(tmp_path.iterdir()) == before


def test_overlaps_count_once_and_the_later_polygon_wins(tmp_path):
    shapes = [MultiPolygon([box(0, 0, 0.6, 2), box(0, 0, 0.6, 1)]), box(0, 1, 2, 2), None, box(1, 1, 1.25, 2)]
    path = write_vector(tmp_path / "a.gpkg", on_ground(shapes), kind=["grass", "Grass", "roof", "tree"])
    truth = hp.rasterize(path, make_like())
    assert list(truth.endmember.values) == ["Grass", "tree"]
    np.testing.assert_allclose(truth.abundance[0, :2, :2], [[np.nan, np.nan], [1, 0.75]])


def test_points_vote_in_their_pixel_and_codes_keep_their_values(tmp_path):
    shapes = [MultiPoint([(0.2, 0.2), (0.7, 0.7), (3, 2), (-1, 0)]), Point(0.5, 0.5), Point(5.5, 5.5)]
    truth = hp.rasterize(
        write_vector(tmp_path / "a.gpkg", on_ground(shapes), code=[7, 3, 0]), make_like(), classes="CODE"
    )
    np.testing.assert_allclose(truth.abundance[:, 0, 0], [1 / 3, 2 / 3])
    assert truth.label[0, 0] == truth.label[2, 3] == 7 and (truth.label > 0).sum() == 2
    assert truth.label.class_names[6] == "class 7"


def test_a_geopackage_that_is_being_edited_is_read_whole_and_left_alone(tmp_path):
    path = write_vector(tmp_path / "a.gpkg", on_ground(HALVES), layer="a", kind=["tree", "roof"])
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        database.execute("pragma journal_mode=wal")
        database.execute("delete from a where kind = 'roof'")
        before = {each: each.read_bytes() for each in tmp_path.glob("*-wal")}
        assert hp.rasterize(path, make_like()).label.class_names == ["tree"]
        assert before and all(each.read_bytes() == content for each, content in before.items())


def test_one_of_several_layers_must_be_named(tmp_path):
    for name in ("old", "new"):
        path = write_vector(tmp_path / "a.gpkg", on_ground(HALVES[:1]), layer=name, kind=[name])
    with pytest.raises(hp.InputError, match="layers old, new"):
        hp.rasterize(path, make_like())
    assert hp.rasterize(path, make_like(), layer="new").label.class_names == ["new"]


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (box(8, 0, 9, 1), {}, "outside the scene"),
        (Point(8, 1), {}, "outside the scene"),
        (Point(1, 1), {"crs": 4326}, "outside the scene"),
        (Point(1, 1), {"crs": "moon"}, "not a known CRS"),
        (Point(1, 1), {"classes": "knid"}, "Did you mean 'kind'"),
        (Point(1, 1), {"coverage": 97}, "coverage: "),
        (shapely.LineString([(0, 0), (2, 2)]), {}, "lines"),
    ],
)
def test_what_cannot_be_placed_is_refused(tmp_path, shape, options, message):
    path = write_vector(tmp_path / "a.gpkg", [on_ground(shape)], kind=["tree"])
    with pytest.raises(hp.InputError, match=message):
        hp.rasterize(path, make_like(), **options)


def test_broken_files_and_images_without_a_place_are_refused(tmp_path):
    path = write_vector(tmp_path / "a.shp", on_ground(HALVES), kind=["tree", "roof"])
    with pytest.raises(hp.InputError, match="no georeference"):
        hp.rasterize(path, xr.DataArray(np.zeros((3, 3)), dims=("y", "x")))
    (tmp_path / "a.dbf").unlink()
    (tmp_path / "b.gpkg").write_text("nothing")
    for name, message in [
        ("a.shp", "dbf file is missing"),
        ("b.gpkg", "cannot be read"),
        ("c.shp", "no such"),
    ]:
        with pytest.raises(hp.InputError, match=message):
            hp.rasterize(tmp_path / name, make_like())


def test_steps_take_a_vector_file_as_they_take_its_raster(tmp_path):
    cube = make_scene(shape=(6, 8))[0].assign_coords(make_like().coords)
    path = write_vector(tmp_path / "a.gpkg", on_ground(HALVES), one=["tree", "roof"], two=["a", "b"])
    truth = hp.rasterize(path, cube, classes="one")
    xr.testing.assert_identical(hp.class_means(cube, path, classes="one"), hp.class_means(cube, truth))
    xr.testing.assert_identical(
        hp.split_labels(path, like=cube, classes="one").test, hp.split_labels(truth).test
    )
    found = hp.classify(cube, labels=path, classes="one", classifier="linear")
    xr.testing.assert_identical(found, hp.classify(cube, labels=truth, classifier="linear"))
    xr.testing.assert_identical(hp.evaluate(found, path, classes="one"), hp.evaluate(found, truth))
    assert hp.evaluate(truth.abundance, path, classes="one").mae == 0
    with pytest.raises(hp.InputError, match="'labels' is no vector file"):
        hp.class_means(cube, truth, classes="one")


def test_labels_stand_for_pure_pixels_on_the_same_grid_only(tmp_path):
    like = make_like()
    truth = hp.rasterize(write_vector(tmp_path / "a.gpkg", on_ground(HALVES), kind=["a", "b"]), like)
    np.testing.assert_array_equal(as_fractions(truth.label, like, "plots")[0, 0, 1:6], [1, 0, 0, 0, np.nan])
    for other, message in [(like[:3], "6 x 8 pixels"), (make_like(transform=ROTATED), "same ground")]:
        with pytest.raises(hp.InputError, match=f"plots: .*{message}"):
            as_fractions(truth, other, "plots")


def test_the_berlin_polygons_cover_the_known_pixels_of_the_cube_and_the_guide(data):
    path = data / "berlin/LandCov_BerlinUrbanGradient.shp"
    cube, guide = (
        hp.open_cube(data / f"berlin/{name}_BerlinUrbanGradient.bsq") for name in ("EnMAP", "HighResolution")
    )
    assert np.isclose(hp.rasterize(path, cube, classes="Level_2").abundance.sum("endmember"), 1).sum() == 637
    assert (hp.rasterize(path, guide, classes="Level_2").label > 0).sum() == 57_069
    with pytest.raises(hp.InputError, match=r"Level_1 .*Level_2 "):
        hp.rasterize(path, cube)


def test_real_points_give_classes_or_fractions(data):
    cube = hp.open_cube(data / "berlin/EnMAP_BerlinUrbanGradient.bsq")
    assert hp.rasterize(data / "berlin/fraction_point_multitarget.gpkg", cube).abundance.count() == 6 * 11
    points = hp.rasterize(data / "berlin/landcover_point_multipart_3035.gpkg", cube, classes="level_2")
    assert (points.label > 0).sum() == 5
    plots = data / "enmap/veg-cover-fraction_potsdam_point.gpkg"
    tiles = [hp.open_cube(each) for each in data.glob("enmap/*[0-9].tif")]
    assert sum(hp.rasterize(plots, each).abundance.count() for each in tiles) == 74


def test_of_several_columns_the_one_with_the_results_classes_is_used(tmp_path, warned):
    boxes = [on_ground(shapely.box(k, 0, k + 1, 1)) for k in range(3)]
    columns = {"Level_1": ["Vegetation", "Vegetation", "Soil"], "Level_2": ["Tree", "Grass", "Soil"]}
    path = write_vector(tmp_path / "plots.gpkg", boxes, **columns)
    cover = make_like().expand_dims(endmember=["tree", "grass", "soil", "roof"])
    assert hp.rasterize(path, cover).label.class_names == ["Grass", "Soil", "Tree"]
    assert "'Level_2' is used" in warned.text
    with pytest.raises(hp.InputError, match="not evident"):
        hp.rasterize(path, make_like())
