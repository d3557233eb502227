"""Quality layers, on small files made to each product's layout."""

import pickle

import h5netcdf
import h5py
import numpy as np
import pytest
import rasterio
from pyproj import CRS

import hsipipe as hp
from hsipipe.core.grid import Grid
from hsipipe.io.readers.quality import QUALITY_NAMES, flag_bands, is_quality_name, open_quality
from tests.io.readers.test_deliveries import SHAPE, desis
from tests.io.readers.test_products import COLUMNS, DEGREES, ROWS, TABLE, UTM, write_emit, write_enmap

FIRST = ["Cloud flag", "Cirrus flag", "Water flag", "Spacecraft Flag", "Dilated Cloud Flag", "AOD550"]
FIRST += ["H2O (g cm-2)", "Aggregate Flag"]
SPECTF = ["SpecTf-Cloud Probability", "SpecTf-Cloud Flag", "SpecTf-Buffer Distance"]
THIRD = ["Cloud Flag", "Cirrus Flag", "Water Flag", "Dilated Cloud Flag", *SPECTF]
ENMAP = "ENMAP01-____L2A-DT01-QL_QUALITY_"


def write_emit_mask(path, names):
    """Write a mask with no cirrus at all, and return its values (band, line, sample)."""
    values = np.random.default_rng(2).random((len(names), ROWS, COLUMNS)).astype("f4")
    flags = ["flag" in name.lower() for name in names]
    values[flags] = values[flags] > 0.7
    values[1], values[:, 1], values[:, 0, 0] = 0, 0, -9999
    with h5netcdf.File(path, "w") as file:
        file.dimensions = {"downtrack": ROWS, "crosstrack": COLUMNS, "bands": len(names), "packed": 36}
        file.dimensions.update(v=21, u=17)
        file.attrs.update(geotransform=np.array(DEGREES.to_gdal()), spatial_ref=CRS(4326).to_wkt("WKT1_GDAL"))
        file.create_variable(
            "mask", ("downtrack", "crosstrack", "bands"), "f4", values.transpose(1, 2, 0), -9999
        )
        file.create_variable("band_mask", ("downtrack", "crosstrack", "packed"), "u1")
        bands, location = file.create_group("sensor_band_parameters"), file.create_group("location")
        bands.create_variable("mask_bands", ("bands",), h5py.string_dtype(), np.array(names, object))
        for name, table in zip(("glt_y", "glt_x"), TABLE, strict=True):
            location.create_variable(name, ("v", "u"), "i4", table, 0)
    return values


def write_flags(path, values, driver="GTiff", nodata=None):
    count, height, width = values.shape
    with rasterio.open(path, "w", driver, width, height, count, "EPSG:32611", UTM, "uint8", nodata) as image:
        image.write(values.astype("u1"))
    return path


def test_names_are_compared_folded():
    assert all(map(is_quality_name, [*QUALITY_NAMES, "Cloud Shadow"]))
    assert not any(map(is_quality_name, ["cloud.tif", "aod550", None]))


@pytest.mark.parametrize(("names", "dilated"), [(FIRST, 4), (FIRST + SPECTF, 4), (THIRD, 3)])
def test_emit_flags_are_found_by_name_on_the_map_and_in_the_swath(tmp_path, names, dilated):
    path = write_emit(tmp_path)[0]
    values = write_emit_mask(tmp_path / "EMIT_L2A_MASK.nc", names)
    cube, (rows, columns) = hp.open_cube(path), TABLE
    (layer,) = open_quality(cube[:, 2:9, 3:], ["Dilated cloud"])
    assert Grid.of(layer) == Grid.of(cube)
    assert layer.attrs["files"] == [str(tmp_path / "EMIT_L2A_MASK.nc")]
    expected = (rows > 0) & (columns > 0) & (values[dilated, rows - 1, columns - 1] == 1)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(layer)), expected)
    swath = hp.open_cube(path, variable="swath")
    np.testing.assert_array_equal(open_quality(swath, ["water"])[0], values[2] == 1)

    mask = hp.open_cube(tmp_path / "EMIT_L2A_MASK.nc", variable="swath")
    assert flag_bands(mask) == [0, 1, dilated]
    assert flag_bands(cube) is None
    assert mask["good"].all()
    np.testing.assert_array_equal(mask, np.where(values < 0, np.nan, values))


def test_emit_takes_a_later_version_of_the_mask_and_says_what_it_lacks(tmp_path):
    name = "EMIT_L2A_{}_20220903T163129_2224611_012.nc"
    path = write_emit(tmp_path)[0].rename(tmp_path / name.format("RFL_001"))
    cube = hp.open_cube(path)
    with pytest.raises(hp.InputError, match=f"RFL_001.*{name.format('MASK_001')}, which is missing"):
        open_quality(cube, ["cloud"])
    write_emit_mask(tmp_path / name.format("MASK_002"), FIRST + SPECTF)
    assert open_quality(cube, ["spectf_cloud"])[0].any()
    with pytest.raises(hp.InputError, match=r"no quality layer 'cloud_shadow'\. Choose from: cloud, cirrus"):
        open_quality(cube, ["cloud_shadow"])
    with pytest.raises(hp.InputError, match="Did you mean 'cirrus'"):
        open_quality(cube, ["cirus"])
    with pytest.raises(hp.InputError, match="crop it afterwards"):
        open_quality(hp.open_cube(path, variable="swath")[:, 5:], ["cloud"])


@pytest.mark.parametrize(("ending", "driver"), [(".TIF", "GTiff"), ("_COG.tiff", "COG"), (".BSQ", "ENVI")])
def test_enmap_layers_flag_only_their_own_values(tmp_path, ending, driver):
    cube = hp.open_cube(write_enmap(tmp_path)[0])
    values = np.random.default_rng(3).choice([0, 1, 2, 3, 255], (1, ROWS, COLUMNS))
    flagged = {"CLOUD": [1], "CIRRUS": [1, 2, 3], "CLASSES": [2]}
    for part in flagged:
        write_flags(tmp_path / f"{ENMAP}{part}{ending}", values, driver)
    for layer, own in zip(open_quality(cube, ["cloud", "cirrus", "water"]), flagged.values(), strict=True):
        np.testing.assert_array_equal(layer, np.isin(values[0], own))
        assert Grid.of(layer).transform == UTM
    with pytest.raises(hp.InputError, match=f"SPECTRAL_IMAGE.*{ENMAP}CLOUDSHADOW.TIF, which is missing"):
        open_quality(cube, ["cloud_shadow"])


def test_desis_cloud_is_that_over_land_and_over_water(tmp_path):
    cube = hp.open_cube(desis(tmp_path))
    values = np.random.default_rng(4).integers(0, 2, (10, *SHAPE))
    path = write_flags(tmp_path / "DESIS-HSI-L2A-DT7-QL_QUALITY-2.tif", values)
    np.testing.assert_array_equal(open_quality(cube, ["cloud"])[0], values[5] | values[6])
    write_flags(path, values[:3])
    with pytest.raises(hp.InputError, match="which has only 3"):
        open_quality(cube, ["cloud"])


@pytest.mark.parametrize("flagged", [0, 0.02, 0.98, 1])
def test_a_flag_raster_opens_as_it_is_and_has_no_layers_of_its_own(tmp_path, flagged):
    values = (np.random.default_rng(5).random((1, 60, 60)) < flagged).astype("u1")
    values[:, :8, :8] = 255
    raster = hp.open_cube(write_flags(tmp_path / "clouds.tif", values, nodata=255))
    np.testing.assert_array_equal(raster, np.where(values == 255, np.nan, values))
    assert raster["good"].all()
    assert flag_bands(raster) is None
    with pytest.raises(hp.InputError, match=r"clouds\.tif: it was opened as GeoTIFF"):
        open_quality(raster, ["cloud"])
