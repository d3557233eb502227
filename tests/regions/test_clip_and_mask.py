import numpy as np
import pytest
import shapely
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

import hsipipe as hp
from hsipipe.core.grid import Grid
from hsipipe.engine.sampling import sample_cube
from tests.campaigns import Counting, centres, eastings, on_map, placed, turned
from tests.io.readers.test_products import write_emit
from tests.io.readers.test_quality import FIRST, write_emit_mask
from tests.scenes import chunk_size, make_scene
from tests.vectors import NORTH_UP, UTM, on_ground, write_vector

SCENE, SPECTRA, _ = make_scene(4, (60, 48), 20)
SCENE = on_map(SCENE)
RING = shapely.Point(20.2, 30.1).buffer(15).difference(shapely.Point(22, 30).buffer(4.3))


@given(st.floats(-180, 180), st.integers(0, 99), st.integers(1_000, 40_000))
def test_a_pixel_is_inside_if_its_centre_is(degrees, seed, chunk):
    transform, rng = turned(0, 0, degrees), np.random.default_rng(seed)
    image = eastings((25, 30), transform)
    parts = [RING, *(shapely.convex_hull(shapely.multipoints(rng.uniform(-5, 35, (4, 2)))) for _ in range(2))]
    areas = [on_ground(each, transform) for each in parts]
    inside = shapely.contains_xy(shapely.union_all(areas), *image.values)
    with chunk_size(chunk):
        part, rest = hp.clip(image.chunk(y=6), areas).compute(), hp.mask(image.chunk(y=6), areas).compute()
    np.testing.assert_array_equal(rest, np.where(inside, np.nan, image))
    kept, grid = np.isfinite(part.values[0]), Grid.of(part)
    assert kept.sum() == inside.sum()
    np.testing.assert_allclose(part.values[:, kept], centres(grid.shape, grid.transform)[:, kept])


def test_an_area_is_a_file_in_any_crs_or_bounds(tmp_path):
    to_degrees = Transformer.from_crs(UTM, 4326, always_xy=True)
    area = shapely.transform(on_ground(RING), lambda xy: np.transpose(to_degrees.transform(*xy.T)))
    part = hp.clip(SCENE, write_vector(tmp_path / "area.gpkg", [area], "EPSG:4326"))
    xr.testing.assert_identical(part, hp.clip(SCENE, on_ground(RING)))
    assert part.shape == (20, 30, 30)
    xr.testing.assert_equal(hp.clip(SCENE, [380_300, 5_819_100, 380_900, 5_819_700]), SCENE[:, 10:30, 10:30])
    assert hp.clip(SCENE, area.bounds, crs=4326).notnull().sum() > part.notnull().sum()


def test_what_lies_outside_is_not_read_and_takes_no_part_in_a_fit():
    spoiled = SCENE.copy()
    spoiled[:, :, 36:] = spoiled[:, :14] = np.linspace(5, 9, 20)[:, None, None]
    counted = Counting(spoiled)
    found = hp.find_endmembers(hp.clip(counted.cube, on_ground(RING)), 4)
    xr.testing.assert_allclose(found, hp.find_endmembers(hp.clip(SCENE, on_ground(RING)), 4))
    assert not counted.reads[:15].any() and not counted.reads[:, 35:].any()


def test_a_result_keeps_its_kind_and_its_labels_become_zero():
    mix = hp.unmix(SCENE.chunk(y=16), SPECTRA, local=True)
    part = hp.clip(mix, on_ground(RING))
    np.testing.assert_array_equal(part.abundance.isnull()[0], hp.clip(SCENE, on_ground(RING)).isnull()[0])
    xr.testing.assert_equal(part.spectra, mix.spectra)
    assert "tile_y" not in part.dims
    labels = hp.clip(hp.classify(mix), on_ground(RING))
    assert labels.label.dtype == np.uint8
    xr.testing.assert_identical(labels.label.compute(), hp.classify(part).label.compute())


def test_a_sparse_area_is_still_sampled_densely():
    band = on_ground(shapely.LineString([(0, 0), (400, 400)]).buffer(15))
    sample = sample_cube(hp.clip(placed(np.ones((2, 400, 400))).chunk(100), band), 4096)
    assert 2500 < sample.count() < 8000


@pytest.mark.parametrize("size", [0.25, 1, 4])
def test_a_raster_masks_on_any_grid_where_it_is_not_zero(size):
    cloud = np.zeros((int(40 / size), int(40 / size)), np.float32)
    cloud[int(8 / size) : int(16 / size), int(4 / size) : int(20 / size)] = 3
    cloud[-1] = np.nan
    expected = SCENE.copy()
    expected[:, 8:16, 4:20] = np.nan
    xr.testing.assert_equal(hp.mask(SCENE, placed(cloud, turned(0, 0, 0, size))), expected)
    turned_cloud = placed(np.rot90(cloud), turned(40, 0, 90, size))
    xr.testing.assert_equal(hp.mask(SCENE, turned_cloud), expected)


def test_a_small_cloud_on_a_finer_grid_masks_its_pixel():
    cloud = np.zeros((12, 12))
    cloud[4, 8] = 1
    assert np.argwhere(hp.mask(SCENE, placed(cloud, turned(0, 0, 0, 0.25)))[0].isnull().values).tolist() == [
        [1, 2]
    ]


def test_quality_layers_are_named_or_given_by_their_file(tmp_path):
    path = write_emit(tmp_path)[0]
    flags = path.with_name(path.name.replace("RFL", "MASK"))
    write_emit_mask(flags, FIRST)
    cube, layers = hp.open_cube(path), hp.open_cube(flags).values
    clear = cube.notnull().values[0]
    np.testing.assert_array_equal(
        hp.mask(cube, ["cloud", "water"]).notnull()[0], clear & (layers[[0, 2]].sum(0) == 0)
    )
    np.testing.assert_array_equal(hp.mask(cube, flags).notnull()[0], clear & (layers[[0, 1, 4]].sum(0) == 0))
    np.testing.assert_array_equal(hp.mosaic(path, mask="cloud"), hp.mask(cube, "cloud"))
    with pytest.raises(hp.InputError, match="give mosaic the option mask='cloud'"):
        hp.mask(hp.mosaic([path, cube.drop_attrs(deep=False)]), "cloud")


@pytest.mark.parametrize(
    ("step", "area", "cause"),
    [
        (hp.clip, [0, 0, 10, 10], "area: all its features lie outside the scene"),
        (hp.clip, [380_001, 5_819_990, 380_005, 5_819_999], "centre of no pixel"),
        (hp.clip, [10, 0, 0, 10], "west, south, east, north"),
        (hp.clip, [1, 2], "expected a vector file"),
        (hp.clip, shapely.Point(380_100, 5_819_900), "no polygon"),
        (hp.mask, shapely.box(0, 0, 10, 10), "outside the scene"),
        (hp.mask, placed(np.ones((4, 4)), Affine(30, 0, 500_000, 0, -30, NORTH_UP.f)), "does not overlap"),
        (hp.mask, np.ones((4, 4)), "4 x 4 pixels and the image has 60 x 48"),
        (hp.mask, SCENE, "20 bands, and a mask has one"),
    ],
)
def test_an_area_that_cannot_be_used_is_refused(step, area, cause):
    with pytest.raises(hp.InputError, match=cause):
        step(SCENE, area)


def test_an_area_between_the_lines_of_a_mosaic_is_refused():
    whole = hp.mosaic([SCENE, SCENE.assign_coords(x=SCENE["x"] + 9000)])
    with pytest.raises(hp.InputError, match="between the lines"):
        hp.clip(whole, on_ground(shapely.box(140, 10, 160, 20)))
