import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine

import hsipipe as hp
from hsipipe.core.cube import as_cube
from tests.scenes import make_scene

CUBE = make_scene(shape=(60, 70))[0].values
CORNER = np.indices((60, 70)).sum(axis=0) < 22
GAINS = np.linspace(1e-4, 3e-4, 40, dtype=np.float32)[:, None]


def write(path, values, **options):
    place = {"crs": "EPSG:32633", "transform": Affine(30, 0, 400_000, 0, -30, 5_800_000)}
    with rasterio.open(
        path, "w", "GTiff", *values.shape[::-1], dtype=values.dtype, **place | options
    ) as file:
        file.write(values)
    return path


@pytest.fixture(params=["file", "memory"])
def opened(request, tmp_path, warned):
    """Returns a cube of some values, and all that was said about it."""

    def open_values(values):
        if request.param == "file":
            cube = hp.open_cube(write(tmp_path / "a.tif", values))
        else:
            cube = as_cube(xr.DataArray(values, dims=("band", "y", "x")))
        return cube, " ".join([warned.text, *cube.attrs.get("assumed", ())])

    return open_values


@pytest.mark.parametrize(
    ("dtype", "fill"),
    [
        ("i2", -32768),
        ("i2", 0),
        ("u2", 65535),
        ("f4", np.finfo("f4").min),
        ("f4", -0.9999),
        ("f4", -9999 * GAINS),
    ],
)
def test_undeclared_fill_is_no_data_with_a_note(opened, dtype, fill):
    values = (CUBE * (1 if dtype == "f4" else 10_000)).astype(dtype)
    values[:, CORNER] = fill
    cube, said = opened(values)
    assert (np.isnan(cube.values) == CORNER).all()
    assert "no data" in said


@pytest.mark.parametrize("fill", [0, 255])
@pytest.mark.parametrize("bands", [[9], [9, 4, 1]])
def test_a_photographs_collar_is_no_data_and_the_same_colour_inside_it_is_not(opened, fill, bands):
    values = (CUBE[bands] * 250 + np.random.default_rng(0).integers(0, 20, CORNER.shape)).astype("u1")
    values[:, CORNER] = values[:, 40:44, 50:54] = fill
    assert (np.isnan(opened(values)[0].values) == CORNER).all()


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_black_background_or_saturation_that_the_image_fades_into_stays(opened, sign):
    ramp = 128 + sign * (180 - 2.0 * np.indices((60, 70)).sum(axis=0))
    values = np.clip(ramp + np.random.default_rng(0).normal(0, 2, (3, 60, 70)), 0, 255).astype("u1")
    np.testing.assert_array_equal(opened(values)[0], values)


def test_pure_ground_in_the_corner_of_a_scene_without_noise_stays(opened):
    cube, spectra, _ = make_scene(shape=(60, 70), noise=0)
    cube.values[:, CORNER] = 0.3 * spectra.values.min(axis=0)[:, None]
    np.testing.assert_array_equal(opened(cube.values)[0], cube)


@pytest.mark.parametrize(("offset", "gaps"), [(0, 2), (-0.1, 2), (1, 0)])
def test_a_scaled_array_in_memory_has_the_same_fill_as_its_file(tmp_path, warned, offset, gaps):
    stored = (CUBE * 10_000).astype("i2")
    stored[0, 31, 33] = stored[7, 10, 11] = -9999
    with rasterio.open(write(tmp_path / "a.tif", stored), "r+") as file:
        file.scales, file.offsets = [1e-4] * len(stored), [offset] * len(stored)
    attrs = {"scale_factor": 1e-4, "add_offset": offset}
    cube = as_cube(xr.DataArray(stored, dims=("band", "y", "x"), attrs=attrs))
    assert np.isnan(cube.values).sum() == gaps
    assert ("no data" in warned.text) == bool(gaps)
    np.testing.assert_allclose(cube, hp.open_cube(tmp_path / "a.tif"), atol=1e-6)


def test_bands_of_one_value_are_bad(opened):
    values = CUBE.copy()
    values[18:21] = -0.01
    cube, said = opened(values)
    assert np.flatnonzero(~cube.good.values).tolist() == [18, 19, 20]
    assert "constant" in said


def test_a_no_data_value_that_was_printed_with_fewer_digits_is_found(tmp_path):
    values, hole = CUBE.copy(), np.roll(CORNER, (20, 20), (0, 1))
    values[:, hole] = 999.9876
    assert (np.isnan(hp.open_cube(write(tmp_path / "a.tif", values, nodata=999.99)).values) == hole).all()


def test_fill_in_a_lazy_array_of_unknown_origin_is_refused():
    cube = xr.DataArray(np.where(CORNER, np.float32(-9999), CUBE), dims=("band", "y", "x")).chunk(y=20)
    with pytest.raises(hp.InputError, match="-9999, which cannot be a measurement"):
        hp.find_endmembers(cube, 3)


@pytest.mark.parametrize(
    "name", ["cave/flowers", "cave/photo_and_face", "enmap/enmap_potsdam_tile_96_32.tif"]
)
def test_nothing_is_masked_in_real_scenes(data, name):
    cube = hp.open_cube(data / name)
    values = cube.values[cube.good.values]
    assert np.isfinite(values).all()
    for bands in (values, values[[25, 15, 5]], (values[[25, 15, 5]] / values.max() * 255).astype("u1")):
        assert np.isfinite(as_cube(xr.DataArray(bands, dims=cube.dims)).values).all()
