"""Real files through `open_cube`, against other readers."""

import shutil

import numpy as np
import pytest
import rasterio
import scipy.io
import spectral

import hsipipe as hp


@pytest.mark.parametrize(
    ("name", "bad"),
    [
        ("aviris_ng/ang20150422t163638_corr_v1e_img_4000-4010_550-560.img", 59),
        ("aviris_ng/f080702t01p00r08rdn_c_sc01_ort_img_123_456.img", 0),
        ("berlin/EnMAP_BerlinUrbanGradient.bsq", 0),
        ("berlin/HighResolution_BerlinUrbanGradient.bsq", 0),
        ("enmap/enmap_potsdam_tile_96_0.tif", 6),
    ],
)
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
    np.testing.assert_allclose(cube.values[good], expected[good], rtol=1e-6)
    np.testing.assert_allclose(cube.rio.transform(), transform, rtol=1e-9)
    assert cube.rio.crs.to_epsg() == crs.to_epsg()


def test_emit_with_no_suffix_is_what_spy_reads(data):
    path = data / "emit/emit20250324t221005_jpl_unmix_ex"
    image, cube = spectral.open_image(f"{path}.hdr"), hp.open_cube(path)
    np.testing.assert_array_equal(cube.transpose("y", "x", "band"), image.open_memmap())
    np.testing.assert_allclose(cube.wavelength, image.bands.centers)


@pytest.mark.parametrize(
    ("name", "variable", "shape"),
    [
        ("jasper/jasperRidge2_R198.mat", "Y", (100, 100, 198)),
        ("samson/samson_1.mat", "V", (95, 95, 156)),
        ("pavia/UPavia_Subset.mat", "paviaU", (140, 80, 103)),
    ],
)
def test_benchmark_scenes_come_out_as_matlab_shapes_them(data, name, variable, shape):
    stored = scipy.io.loadmat(data / name)[variable]
    expected = stored if stored.ndim == 3 else stored.T.reshape(shape, order="F")
    np.testing.assert_allclose(hp.open_cube(data / name).transpose("y", "x", "band"), expected, rtol=1e-6)
