"""Real files through `open_cube`, against other readers."""

import math
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
import scipy.io
import spectral
from skimage.io import imread

import hsipipe as hp
from hsipipe.io.readers import envi
from hsipipe.io.readers.vector import open_vector

FOR_GDAL = [
    ("aviris_ng/ang20150422t163638_corr_v1e_img_4000-4010_550-560.img", 59),
    ("aviris_ng/f080702t01p00r08rdn_c_sc01_ort_img_123_456.img", 0),
    ("berlin/EnMAP_BerlinUrbanGradient.bsq", 0),
    ("berlin/HighResolution_BerlinUrbanGradient.bsq", 0),
    ("enmap/enmap_potsdam_tile_96_0.tif", 6),
    ("enmap/enmap_potsdam_tile_96_0_labels.tif", 0),
]
EMIT = "emit/emit20250324t221005_jpl_unmix_ex"
MATLAB_SCENES = [
    ("jasper/jasperRidge2_R198.mat", "Y", (100, 100, 198)),
    ("samson/samson_1.mat", "V", (95, 95, 156)),
    ("pavia/UPavia_Subset.mat", "paviaU", (140, 80, 103)),
    ("pavia/UPavia_Subset.mat", "paviaU_gt", (140, 80, 1)),
    ("paris/paris_data_hs_ms.mat", "HSim", (72, 72, 128)),
    ("paris/paris_data_hs_ms.mat", "MSim", (72, 72, 9)),
    ("jasper/Jasper_GT.mat", "A", (100, 100, 4)),
    ("samson/end3.mat", "A", (95, 95, 3)),
]
MATLAB_SPECTRA = [
    ("jasper/Jasper_GT.mat", "M"),
    ("samson/end3.mat", "M"),
    ("jasper/spectral_library_jasperRidge.mat", "A"),
]
ENVI_LIBRARIES = [
    "libraries/library_berlin.sli",
    "libraries/s06av95a_envi.sli",
    "responses/Landsat_8_Operational_Land_Imager.sli",
    "responses/Sentinel_2_Multi-Spectral_Instrument.sli",
]
TABLES = ["responses/nikon_d700.csv", "responses/nikon_d700_lanaras.csv", "emit/basic_endmember_library.csv"]
# The size of the data that is not there, the first wavelength in nm, and the EPSG code.
HEADERS = {
    "headers/aviris_cuprite95.hdr": ((50, 350, 400), 2, 1990.8, None),
    "headers/aviris_jasper.hdr": ((224, 100, 100), 2, 369.85, None),
    "headers/avirisng_nonortho.hdr": ((425, 6500, 598), 4, 376.44, None),
    "headers/class_pycoal.hdr": ((1, 10, 10), 2, None, 32612),
    "headers/enmap_berlin.hdr": ((177, 400, 220), 2, 460, 32633),
    "headers/esri_style_not_envi.hdr": ((636, 540, 510), 2, 899.59, None),
    "headers/headwall.hdr": ((978, 1, 1600), 2, 379.027, None),
    "headers/plantcv_minimal.hdr": ((580, 31, 43), 2, 366.551, None),
}
VECTORS = [
    "berlin/LandCov_BerlinUrbanGradient.shp",
    "berlin/fraction_point_multitarget.gpkg",
    "berlin/landcover_point_multipart_3035.gpkg",
    "enmap/veg-cover-fraction_potsdam_point.gpkg",
]
# Neither images nor spectra: notes, GDAL's index of a gzipped file, and two lists of bands.
NOT_MEANT_TO_OPEN = [
    ".gitattributes",
    "README.md",
    "berlin/EnMAP_BerlinUrbanGradient.bsq.properties",
    "headers/92AV3C.spc",
    "jasper/wavelengths.csv",
]


def test_every_file_of_these_folders_is_checked_here_or_not_meant_to_open(data):
    scenes = [
        EMIT,
        *(name for name, _ in FOR_GDAL),
        *(each.relative_to(data) for each in data.glob("cave/*")),
    ]
    opened = [hp.open_cube(data / name) for name in scenes]
    opened += [hp.open_library(data / name) for name in ENVI_LIBRARIES + TABLES]
    listed = [*HEADERS, *NOT_MEANT_TO_OPEN, *(each[0] for each in MATLAB_SCENES + MATLAB_SPECTRA)]
    known = {file for each in opened for file in each.attrs["files"]} | {str(data / name) for name in listed}
    known |= {file for name in VECTORS for file in open_vector(data / name).attrs["files"]}
    known |= {file for each in data.glob("enmap/*.tif") for file in hp.open_cube(each).attrs["files"]}
    # The data may have further folders, which other tests read or none yet.
    folders = {Path(file).parent for file in known} - {data}
    assert {str(path) for folder in folders for path in folder.iterdir() if path.is_file()} - known == set()


@pytest.mark.parametrize(("name", "bad"), FOR_GDAL)
def test_values_and_ground_are_those_that_gdal_reads(data, tmp_path, name, bad):
    # GDAL gets a copy, since it leaves an index beside a gzipped file.
    for file in (data / name).parent.glob(f"{(data / name).stem}.*"):
        shutil.copyfile(file, tmp_path / file.name)
    with rasterio.open(tmp_path / (data / name).name) as image:
        expected = image.read() * np.array(image.scales)[:, None, None]
        transform, crs = image.transform, image.crs
    cube = hp.open_cube(data / name)
    good = cube.good.values
    assert (~good).sum() == bad
    expected[:, (expected[good] == np.float32(-0.005)).all(axis=0)] = np.nan  # AVIRIS-NG's border, scaled
    np.testing.assert_allclose(cube.values[good], expected[good], rtol=1e-6)
    np.testing.assert_allclose(cube.rio.transform(), transform, rtol=1e-9)
    assert cube.rio.crs.to_epsg() == crs.to_epsg()


def test_emit_with_no_suffix_is_what_spy_reads(data):
    path = data / EMIT
    image, cube = spectral.open_image(f"{path}.hdr"), hp.open_cube(path)
    np.testing.assert_array_equal(cube.transpose("y", "x", "band"), image.open_memmap())
    np.testing.assert_allclose(cube.wavelength, image.bands.centers)


@pytest.mark.parametrize(("name", "variable", "shape"), MATLAB_SCENES)
def test_benchmark_scenes_come_out_as_matlab_shapes_them(data, name, variable, shape):
    stored = scipy.io.loadmat(data / name)[variable]
    expected = np.atleast_3d(stored) if stored.shape[:2] == shape[:2] else stored.T.reshape(shape, order="F")
    # Paris has two cubes, and Pavia's labels lie beside its cube. Elsewhere the choice is plain.
    cube = hp.open_cube(data / name, variable=variable if variable in ("HSim", "MSim", "paviaU_gt") else None)
    np.testing.assert_allclose(cube.transpose("y", "x", "band"), expected, rtol=1e-6, atol=1e-30)


@pytest.mark.parametrize(("name", "variable"), MATLAB_SPECTRA)
def test_reference_spectra_open_as_libraries_with_their_names(data, name, variable):
    library = hp.open_library(data / name)
    np.testing.assert_array_equal(library, scipy.io.loadmat(data / name)[variable].T)
    assert any("water" in each.lower() for each in library.endmember.values)


@pytest.mark.parametrize("name", ENVI_LIBRARIES)
def test_libraries_are_what_spy_reads(data, name):
    theirs = spectral.envi.open(str((data / name).with_suffix(".hdr")), str(data / name))
    library = hp.open_library(data / name)
    scale = float(theirs.metadata.get("reflectance scale factor", 1))
    expected = np.where(theirs.spectra < -1e30, np.nan, theirs.spectra / scale)
    np.testing.assert_allclose(library, expected, rtol=1e-6)
    centres = np.array(theirs.bands.centers)
    np.testing.assert_allclose(library.wavelength, centres * (1000 if centres.max() < 100 else 1), rtol=1e-6)


@pytest.mark.parametrize("name", TABLES)
def test_tables_give_their_numbers(data, name):
    table, library = np.genfromtxt(data / name, delimiter=","), hp.open_library(data / name)
    table = table.T if "nikon" in name else table  # now a spectrum a row, under the wavelengths
    table = table[:, np.isfinite(table[0])]
    np.testing.assert_allclose(library, table[1:])
    np.testing.assert_allclose(library.wavelength, table[0] * (1000 if table[0].max() < 100 else 1))


@pytest.mark.slow
def test_cave_scenes_are_their_pngs_from_400_to_700_nm(data):
    folders = sorted(data.glob("cave/*"))
    assert folders
    for folder in folders:
        cube = hp.open_cube(folder)
        expected = np.stack([imread(path) for path in sorted(folder.glob("*.png"))]) / np.float32(65535)
        assert np.abs(cube.values - expected).max() < 1e-6
        np.testing.assert_array_equal(cube.wavelength, range(400, 701, 10))


@pytest.mark.parametrize("name", HEADERS)
def test_headers_open_on_sparse_files_from_a_small_sample(data, tmp_path, monkeypatch, name):
    shape, itemsize, first, epsg = HEADERS[name]
    shutil.copyfile(data / name, tmp_path / "x.hdr")
    with open(tmp_path / "x", "wb") as file:
        file.truncate(math.prod(shape) * itemsize)
    pixels, describe = [], envi.describe

    def counting(*arguments):
        raster = describe(*arguments)
        return replace(
            raster, read=lambda window: pixels.append(math.prod(window.shape)) or raster.read(window)
        )

    monkeypatch.setattr(envi, "describe", counting)
    cube = hp.open_cube(tmp_path / "x.hdr")
    assert cube.shape == shape and 0 < sum(pixels) <= 10_000
    assert (cube.rio.crs and cube.rio.crs.to_epsg()) == epsg
    assert first is None or cube.wavelength[0].item() == pytest.approx(first)
