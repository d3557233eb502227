import csv

import numpy as np
import pyogrio
import pytest
import shapely
import xarray as xr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Geod, Transformer
from shapely import MultiPolygon, Point, Polygon, box

import hsipipe as hp
from hsipipe.core.features import Features
from hsipipe.core.grid import Grid
from hsipipe.engine.tiling import lazy_source
from tests.commands import hsipipe
from tests.vectors import NORTH_UP, UTM, on_ground, write_vector

pytestmark = pytest.mark.filterwarnings("ignore:.* zones .* so their cover")

SHAPE = 6, 8
ROTATED = Affine(24, 18, 380_000, 18, -24, 5_820_000)
FRACTIONS = np.random.default_rng(0).dirichlet([1, 1, 1], SHAPE).transpose(2, 0, 1)
FRACTIONS[:, 2, 3] = np.nan
LABELS = np.where(np.isnan(FRACTIONS[0]), 0, FRACTIONS.argmax(axis=0) + 1)
CLASSES = ["roof", "tree", "water"]
PIXELS = np.array([[box(x, y, x + 1, y + 1) for x in range(SHAPE[1])] for y in range(SHAPE[0])])


def make_result(values=FRACTIONS, transform=NORTH_UP, crs=UTM):
    coords = Grid.from_transform(SHAPE, transform, CRS(crs).to_wkt()).coords()
    if values.ndim == 2:
        return xr.DataArray(values, coords, ("y", "x"), attrs={"class_names": CLASSES})
    return xr.DataArray(values, {**coords, "endmember": CLASSES}, ("endmember", "y", "x"))


def make_zones(shapes, transform=NORTH_UP, crs=UTM):
    return Features("zones.gpkg", on_ground(np.array(shapes, object), transform), {}, CRS(crs).to_wkt(), {})


corners = st.tuples(*[st.integers(-20, 100).map(lambda each: each / 10)] * 2)
hulls = st.lists(corners, min_size=3, max_size=6).map(lambda each: shapely.MultiPoint(each).convex_hull)


@settings(max_examples=20, deadline=None)
@given(st.lists(hulls, max_size=3), st.integers(2, 6), st.integers(2, 8), st.booleans(), st.booleans())
def test_areas_are_the_exact_intersections_for_any_chunks(shapes, height, width, rotated, labelled):
    shapes, transform = [*shapes, box(1, 1, 7.5, 5) - box(3.5, 2, 5, 4)], ROTATED if rotated else NORTH_UP
    result, zones = make_result(LABELS if labelled else FRACTIONS, transform), make_zones(shapes, transform)
    table = hp.zonal_statistics(result.chunk(y=height, x=width), zones)
    xr.testing.assert_identical(table, hp.zonal_statistics(result, zones))
    weights = 900 * np.array([shapely.area(shapely.intersection(each, PIXELS)) for each in shapes])
    layers = np.equal.outer([1, 2, 3], LABELS) if labelled else np.nan_to_num(FRACTIONS)
    np.testing.assert_allclose(table["area"], np.einsum("zyx,cyx->zc", weights, layers), atol=1e-4)
    np.testing.assert_allclose(table["mapped_area"], weights[:, LABELS > 0].sum(axis=1), atol=1e-4)
    np.testing.assert_allclose(table["zone_area"], 900 * shapely.area(shapes), atol=1e-4)


def test_invalid_tiny_and_outside_zones_keep_their_rows(tmp_path):
    bow_tie, doubled = (
        Polygon([(0, 0), (2, 2), (2, 0), (0, 2)]),
        MultiPolygon([box(0, 0, 2, 1), box(1, 0, 3, 1)]),
    )
    shapes = [bow_tie, doubled, box(4.1, 4.1, 4.2, 4.2), box(7, 0, 9, 1), box(20, 0, 21, 1), Point(1, 1)]
    project = Transformer.from_crs(UTM, 4326, always_xy=True).transform
    degrees = shapely.transform(on_ground(shapes), lambda xy: np.column_stack(project(*xy.T)))
    path = write_vector(tmp_path / "zones.gpkg", degrees, "EPSG:4326", name=[*"aabcd", ""])
    with pytest.warns(hp.DataWarning) as caught:
        table = hp.zonal_statistics(make_result(), path, names="name")
    assert "2 of 6 zones (d, unnamed) have no data" in str(caught[0].message)
    assert "1 of 6 zones (c) lie partly outside" in str(caught[1].message)
    np.testing.assert_allclose(table["zone_area"] / 900, [2, 3, 0.01, 2, 1, 0], atol=1e-4)
    np.testing.assert_allclose(table["mapped_area"] / 900, [2, 3, 0.01, 1, 0, 0], atol=1e-4)
    np.testing.assert_allclose(table["cover"].sel(zone="b"), FRACTIONS[:, 4, 4], atol=1e-6)
    assert table["cover"][4:].isnull().all()


def test_areas_are_square_metres_in_degrees_and_in_feet():
    shape, degrees = Polygon([(0, 3), (8, 3), (5, 6)]), Affine(0.001, 0.0002, 13, 0.0002, -0.001, 60)
    table = hp.zonal_statistics(make_result(LABELS, degrees, 4326), make_zones([shape], degrees, 4326))
    true = abs(Geod(ellps="WGS84").geometry_area_perimeter(on_ground(shape.segmentize(0.1), degrees))[0])
    np.testing.assert_allclose([table["zone_area"].item(), table["area"].sum()], true, rtol=1e-5)
    feet = Affine(10, 0, 1_000_000, 0, -10, 200_000)
    table = hp.zonal_statistics(make_result(LABELS, feet, 2263), make_zones([shape], feet, 2263))
    assert table["mapped_area"].item() == pytest.approx(1200 * (1200 / 3937) ** 2)
    with pytest.warns(hp.DataWarning, match="times those on the ground"):
        hp.zonal_statistics(make_result(crs=3857), make_zones([shape], crs=3857))


def test_only_pixels_under_zones_are_read_and_unnamed_codes_are_those_that_occur():
    windows = []

    def read(window):
        windows.append(window)
        return np.full(window.shape, 211)

    result = make_result(lazy_source(read, SHAPE, int, (2, 2), key="codes")).drop_attrs(deep=False)
    table = hp.zonal_statistics(result, make_zones([box(0, 0, 8, 6) - box(1, 1, 8, 6)]))
    assert sum(np.prod(each.shape) for each in windows) == 14
    assert table["class"].values.tolist() == ["class 211"]


def test_bad_input_is_refused_before_any_work():
    unreadable = make_result(lazy_source(None, SHAPE, int))
    for zones, options, message in [
        (make_zones([box(20, 0, 21, 1)]), {}, "all its features lie outside the scene"),
        (make_zones([Point(1, 1)]), {}, "holds no polygons"),
        (make_zones([box(0, 0, 1, 1)]), {"names": "id"}, "has no column 'id'"),
        (unreadable, {}, "zones: expected a vector file"),
    ]:
        with pytest.raises(hp.InputError, match=message):
            hp.zonal_statistics(unreadable, zones, **options)
    cube = make_result().rename(endmember="band").assign_coords(wavelength=("band", [400, 500, 600]))
    with pytest.raises(hp.InputError, match="but got a cube"):
        hp.zonal_statistics(cube, make_zones([box(0, 0, 1, 1)]))


def test_a_pipeline_stores_the_table_and_exports_a_row_for_each_zone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shapes = on_ground([box(0, 0, 2, 2), MultiPolygon([box(20, 0, 21, 1), box(22, 0, 23, 1)])])
    columns = {"name": ["=Mitte", "Köln"], "Area": [1.5, 2], "code/id": [7, np.nan], "class": ["a", "b"]}
    write_vector("zones.gpkg", shapes, **columns)
    hp.export(make_result(LABELS.astype("u1")), "map.tif")
    steps = "[{zonal_statistics: {zones: zones.gpkg, names: name}}]"
    (tmp_path / "job.yml").write_text(f"inputs: {{map: map.tif}}\nsteps: {steps}\noutput: out.zarr\n")
    table = hp.run("job.yml")["zonal_statistics"].to_dataset()
    xr.testing.assert_equal(table, hp.zonal_statistics(make_result(LABELS), "zones.gpkg", names="name"))

    assert hsipipe("export", "out.zarr", "zonal_statistics", "table.gpkg") == 0
    with pytest.raises(hp.InputError, match="the file exists"):
        hp.export(table, "table.gpkg")
    hp.export(table.isel(zone=[1, 0]), "table.gpkg", overwrite=True)
    meta, _, written, values = pyogrio.raw.read("table.gpkg")
    assert meta["crs"] == UTM and shapely.equals(shapely.from_wkb(written), shapes[::-1]).all()
    fields = dict(zip(meta["fields"], values, strict=True))
    np.testing.assert_array_equal(fields["cover_tree"], table["cover"].sel({"class": "tree"})[::-1])

    hp.export(table, "table.csv")
    headings, first, second = csv.reader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines())
    assert headings == list(fields)
    assert headings[:8] == ["zone", *columns, "zone_area_m2", "mapped_area_m2", "cover_roof"]
    assert first[:6] == ["'=Mitte", "'=Mitte", "1.5", "7", "a", "3600.0"]
    assert second[:8] == ["Köln", "Köln", "2.0", "", "b", "1800.0", "0.0", ""]
    assert not list(tmp_path.glob(".export*"))
