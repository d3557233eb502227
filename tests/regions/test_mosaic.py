import pickle

import numpy as np
import psutil
import pytest
import rasterio
import rasterio.merge
import shapely
import xarray as xr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st

import hsipipe as hp
from hsipipe.core.grid import Grid, compose
from hsipipe.engine.tiling import product_of
from hsipipe.io.readers.handles import OPEN_FILES
from tests.campaigns import Counting, centres, eastings, on_map, placed, turned, write_line
from tests.scenes import chunk_size, make_scene
from tests.vectors import NORTH_UP, UTM, on_ground

SCENE, SPECTRA, ABUNDANCE = make_scene(4, (60, 48), 20)
SCENE = on_map(SCENE)


@pytest.mark.slow
def test_the_potsdam_tiles_equal_their_merge_and_give_its_cover(data, tmp_path):
    paths = sorted((data / "enmap").glob("enmap_potsdam_tile_*[0-9].tif"))
    rasterio.merge.merge(paths, dst_path=tmp_path / "merged.tif")
    with rasterio.open(paths[0]) as tile, rasterio.open(tmp_path / "merged.tif", "r+") as file:
        file.descriptions, file.scales, file.offsets = tile.descriptions, tile.scales, tile.offsets
        for band in tile.indexes:
            file.update_tags(band, **tile.tags(band))
    whole, merged = hp.mosaic(paths), hp.open_cube(tmp_path / "merged.tif")
    assert Grid.of(whole) == Grid.of(merged)
    np.testing.assert_array_equal(whole, merged)
    assert np.bincount(whole.source.values.ravel()).tolist() == [0, *[32 * 32] * 6]
    library = hp.open_library(data / "libraries/library_berlin.sli", classes="level_3")
    ours, theirs = (hp.map_cover(each, library).abundance for each in (whole, merged))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


@settings(max_examples=15)
@given(
    st.floats(-180, 180),
    st.sampled_from([0.7, 1.0, 1.5]),
    st.permutations(range(3)),
    st.integers(2_000, 60_000),
)
def test_rotated_strips_go_back_in_place_without_a_gap(degrees, size, order, chunk):
    transforms = [compose(turned(20, 20, degrees, size), Affine.translation(9 * k, k)) for k in range(3)]
    strips = [eastings((30, 10), each) for each in transforms]
    with chunk_size(chunk):
        whole = hp.mosaic([strips[k].chunk(y=7) for k in order], resolution=30).compute()
    grid = Grid.of(whole)
    x, y = centres(grid.shape, grid.transform)
    swaths = (on_ground(shapely.box(0, 0, 10, 30), each) for each in transforms)
    covered = shapely.contains_xy(shapely.union_all(list(swaths)).buffer(-0.01), x, y)
    assert (whole.source.values[covered] > 0).all()
    assert np.nanmax(np.hypot(*(whole.values - [x, y]))) <= 30 * size * 0.7072
    plain = hp.mosaic(strips, resolution=30)
    np.testing.assert_array_equal(whole, plain)
    np.testing.assert_array_equal(np.array([0, *np.add(order, 1)])[whole.source], plain.source)


def test_images_of_other_resolutions_and_crss_meet_on_one_grid():
    in_degrees = eastings((40, 40), Affine(4e-4, 0, 13.235, 0, -3e-4, 52.515), "EPSG:4326")
    images = [eastings((20, 20), NORTH_UP), eastings((40, 30), turned(15, 0, 0, 0.5)), in_degrees]
    whole = hp.mosaic(images)
    grid = Grid.of(whole)
    assert set(np.unique(whole.source)) == {0, 1, 2, 3}
    assert np.nanmax(np.hypot(*(whole.values - centres(grid.shape, grid.transform)))) < 23
    other = hp.mosaic(images, crs=3035)
    assert other.rio.crs.to_epsg() == 3035 and other.rio.resolution() == (30, -30)
    assert hp.mosaic(images, resolution=[60, 15]).rio.resolution() == (60, -15)


def test_one_rotated_line_becomes_north_up_for_rioxarray():
    whole = hp.mosaic(eastings((30, 10), turned(0, 0, 90)))
    assert whole.rio.bounds() == pytest.approx((379_110, 5_819_700, 380_010, 5_820_000), abs=30)
    assert whole.rio.transform().b == 0


@pytest.mark.parametrize("dim", ["x", "y"])
def test_a_pixel_comes_from_the_nearest_track_that_has_data(dim):
    first, second = SCENE.isel({dim: slice(0, 20)}), (1.1 * SCENE).isel({dim: slice(10, 30)})
    source = hp.mosaic([first, second]).source.transpose(dim, ...).values
    assert (source[:15] == 1).all() and (source[15:] == 2).all()
    first = first.copy()
    first[:, 12, 12] = first[:, 3, 3] = np.nan
    whole = hp.mosaic([first, second])
    assert (whole.source[12, 12], whole.source[3, 3]) == (2, 0)
    np.testing.assert_array_equal(whole[:, 12, 12], 1.1 * SCENE[:, 12, 12])


def test_the_middle_of_a_swath_in_a_collar_is_that_of_its_data():
    row, column = np.indices((120, 120))
    across = column - row / 2
    lines = [placed(np.where(np.abs(across - middle) < 14, 1.0, np.nan)[None]) for middle in (20, 40)]
    source = hp.mosaic(lines).source.values
    assert (source[(across > 7) & (across < 28.5)] == 1).all()
    assert (source[(across > 31.5) & (across < 53)] == 2).all()


def test_a_mask_lets_another_image_fill_in():
    cloud = placed(np.zeros((60, 48)))
    cloud[:, 20:24] = 1
    whole = hp.mosaic([hp.mask(SCENE[:, :, :30], cloud), SCENE[:, :, 18:]])
    np.testing.assert_array_equal(whole, SCENE)
    assert (whole.source[:, 20:] == 2).all()
    assert (hp.mosaic([SCENE[:, :, :15], SCENE[:, :, 10:]], mask=cloud[:, 18:]).source[:, 20:24] == 0).all()


def test_shifted_bands_are_interpolated_to_the_first_images():
    def measured(shift):
        lengths = 500 + shift + 10.0 * np.arange(12)
        return placed(np.ones((12, 4, 6)) * lengths[:, None, None] / 1000, wavelength=("band", lengths))

    whole = hp.mosaic([measured(0)[:, :, :3], measured(3)[:, :, 3:]])
    np.testing.assert_allclose(whole, measured(0), rtol=1e-6)
    np.testing.assert_array_equal(
        hp.mosaic([measured(0)[:, :, :3], measured(0.2)[:, :, 3:]])[:, :, 3:], measured(0.2)[:, :, 3:]
    )


def test_overlaps_are_compared(warned):
    assert hp.mosaic([SCENE[:, :, :30], SCENE[:, :, 18:]]).attrs["disagreement"] == 0
    assert "disagreement" not in hp.mosaic([SCENE[:, :, :30], SCENE[:, :, 30:]]).attrs
    attrs = hp.mosaic([SCENE[:, :, :20], SCENE[:, :, 10:36], 1.2 * SCENE[:, :, 28:]]).attrs
    assert (attrs["overlap_first"], attrs["overlap_second"]) == ([1, 2], [2, 3])
    assert attrs["overlap_disagreement"] == pytest.approx([0, 0.2 / 1.1], abs=1e-4)
    assert not warned.messages
    hp.mosaic([SCENE[:, :, :30], 2 * SCENE[:, :, 18:]])
    assert "disagree by 67%" in warned.text


def test_unmixing_a_mosaic_equals_unmixing_its_copy(tmp_path):
    holed = SCENE[:, :, :30].copy()
    holed[:, 20:25, 19:22] = np.nan
    lines = [write_line(tmp_path / "a.bil", holed), write_line(tmp_path / "b.bil", SCENE[:, 5:, 18:])]
    with chunk_size("40kB"):
        whole = hp.mosaic([*lines, placed(SCENE.values, turned(50, 0, 30), wavelength=SCENE["wavelength"])])
        xr.testing.assert_equal(hp.unmix(whole, SPECTRA).compute(), hp.unmix(whole.compute(), SPECTRA))
    assert whole.attrs["sources"] == [*map(str, lines), "image 3"]
    assert pickle.loads(pickle.dumps(whole)).data.name == whole.data.name
    assert hp.mosaic(tmp_path / "*").data.name == hp.mosaic(lines).data.name


def test_a_window_reads_only_the_image_under_it():
    left, right = Counting(SCENE[:, :, :30]), Counting(SCENE[:, :, 18:])
    whole = hp.mosaic([left.cube, right.cube])
    left.reads[:] = right.reads[:] = 0
    product_of(whole.data)[..., 10:20, 30:40]
    assert not left.reads.any() and right.reads.sum() == 100


def test_empty_chunks_are_not_stored_and_read_as_no_data(tmp_path):
    far = placed(SCENE.values, turned(400, 400, 0), wavelength=SCENE["wavelength"])
    with chunk_size("500kB"):
        mix = hp.unmix(hp.mosaic([SCENE, far]), SPECTRA)
        hp.save(mix, tmp_path / "out.zarr")
        hp.save(hp.classify(hp.open_store(tmp_path / "out.zarr")["unmix"]), tmp_path / "out.zarr")
    for array, pattern in (("unmix/abundance", "0.*"), ("classify/label", "[0-9]*")):
        assert 2 <= len(list((tmp_path / "out.zarr" / array).glob(pattern))) < mix.rmse.data.npartitions / 3
    for stored in (
        hp.open_store(tmp_path / "out.zarr"),
        xr.open_datatree(tmp_path / "out.zarr", engine="zarr"),
    ):
        np.testing.assert_array_equal(stored["unmix"]["abundance"], mix.abundance)
        np.testing.assert_array_equal(stored["classify"]["label"], hp.classify(mix).label)


def test_a_saved_mosaic_keeps_its_source(tmp_path):
    whole = hp.mosaic([SCENE[:, :, :30], SCENE[:, :, 18:]])
    hp.save(whole, tmp_path / "out.zarr")
    stored = hp.open_store(tmp_path / "out.zarr")["mosaic"]
    np.testing.assert_array_equal(stored["source"], whole.source)
    np.testing.assert_array_equal(hp.open_cube(tmp_path / "out.zarr/mosaic"), SCENE)
    hp.export(whole, tmp_path / "whole.tif")
    np.testing.assert_array_equal(hp.open_cube(tmp_path / "whole.tif"), SCENE)


def test_results_are_joined_by_the_names_of_their_classes(tmp_path):
    named = SPECTRA.assign_coords(endmember=["roof", "tree", "soil", "water"])
    left = hp.unmix(SCENE[:, :, :30], named[:3])
    right = hp.unmix(SCENE[:, :, 18:], named[::-1].assign_coords(endmember=["water", "Soil", "tree", "roof"]))
    hp.save(right, tmp_path / "right.zarr")
    whole = hp.mosaic([left, tmp_path / "right.zarr/unmix"])
    assert whole["endmember"].values.tolist() == ["roof", "tree", "soil", "water"]
    np.testing.assert_allclose(whole.abundance.sum("endmember"), 1, atol=1e-5)
    np.testing.assert_array_equal(whole.abundance[:3, :, :24], left.abundance[:, :, :24])
    np.testing.assert_array_equal(whole.abundance[::-1, :, 24:], right.abundance[:, :, 6:])
    np.testing.assert_array_equal(whole.rmse[:, 24:], right.rmse[:, 6:])
    assert "spectra" not in whole and whole.attrs["kind"] == "abundances"
    labels = hp.mosaic([hp.classify(left), hp.classify(right)])
    np.testing.assert_array_equal(labels.label, hp.classify(whole).label)
    assert labels.label.attrs["class_names"] == ["roof", "tree", "soil", "water"]
    assert 0 < labels.attrs["disagreement"] < 1


def test_numbered_endmembers_must_be_the_same_materials():
    left, spectra = hp.unmix(SCENE[:, :, :30], SPECTRA.values), SPECTRA.values
    assert "spectra" in hp.mosaic([left, hp.unmix(SCENE[:, :, 18:], spectra)])
    with pytest.raises(hp.InputError, match="image 2: its 'endmember 1' is another material"):
        hp.mosaic([left, hp.unmix(SCENE[:, :, 18:], spectra[::-1])])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda cube: cube[:15], "15 bands .* not of one sensor"),
        (lambda cube: cube.assign_coords(wavelength=cube["wavelength"] / 2), "not of one sensor"),
        (lambda cube: cube.drop_vars("wavelength"), "no known wavelength"),
        (lambda cube: cube * 10_000, "different scales"),
        (lambda cube: cube * 5, "5 times those of image 1"),
        (lambda cube: cube.drop_vars(["x", "y", "spatial_ref"]), "no georeference"),
        (lambda cube: hp.unmix(cube, SPECTRA), "abundances"),
        (lambda cube: cube.assign_coords(x=cube["x"] + 3e6, y=cube["y"] - 3e6), "misplaced"),
    ],
)
def test_an_image_that_does_not_belong_is_named(change, cause):
    with pytest.raises(hp.InputError, match=cause) as refusal:
        hp.mosaic([SCENE[:, :, :30], change(SCENE[:, :, 18:])])
    assert "image 2" in str(refusal.value)


@pytest.mark.parametrize(
    ("images", "cause"),
    [
        ([], "empty"),
        (3, "expected a list"),
        ("nothing/*.hdr", "no file matches"),
        ([SPECTRA], "image 1: expected"),
    ],
)
def test_what_is_no_list_of_images_is_refused(images, cause):
    with pytest.raises(hp.InputError, match=cause):
        hp.mosaic(images)


def test_few_files_stay_open(tmp_path):
    for k in range(2 * OPEN_FILES + 4):
        with rasterio.open(
            tmp_path / f"{k}.tif", "w", "GTiff", 4, 4, 1, UTM, turned(3 * k, 0, 0), "float32"
        ) as file:
            file.write(np.ones((1, 4, 4), "f4"))
    whole = hp.mosaic(tmp_path / "*.tif")
    assert whole.min() == 1
    assert sum(each.path.startswith(str(tmp_path)) for each in psutil.Process().open_files()) <= OPEN_FILES
