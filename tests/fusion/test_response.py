from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hsipipe as hp
from hsipipe.fusion.response import DIMS, response_matrix
from hsipipe.spectral.instruments import ALIASES, INSTRUMENTS, read_curve

FULL = np.arange(350.0, 2501, 5)


def image(count=None, **coords):
    count = count or len(next(iter(coords.values())))
    coords = {name: ("band", np.array(values)) for name, values in coords.items()}
    return xr.DataArray(np.ones((count, 2, 2)), coords, ("band", "y", "x"))


def names(response, guide=None, centres=FULL):
    return " ".join(response_matrix(response, image(wavelength=centres), guide)["guide_band"].values)


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_every_sensor_sees_a_sloping_spectrum_at_the_centroids_of_its_curves(name):
    matrix = response_matrix(name, image(wavelength=FULL))
    curves = [read_curve(INSTRUMENTS[name], band) for band in matrix["guide_band"].values]
    centroids = [
        np.trapezoid(c.values * c.wavelengths, c.wavelengths) / np.trapezoid(c.values, c.wavelengths)
        for c in curves
    ]
    assert matrix.min() >= 0
    np.testing.assert_allclose(matrix.sum("band"), 1)
    np.testing.assert_allclose(matrix.values @ FULL, centroids, atol=1)


def test_sentinel_2_has_its_published_centres():
    matrix = response_matrix("sentinel-2:B2,B3,B4,B8", image(wavelength=FULL))
    np.testing.assert_allclose(matrix.values @ FULL, [492.4, 559.8, 664.6, 832.8], atol=1)


@pytest.mark.parametrize(
    "name", ["Landsat-8", "landsat8", "LANDSAT_8", "Landsat 8 OLI", "Landsat-8/OLI_TIRS"]
)
def test_names_forgive_case_and_punctuation(name):
    assert names(f"{name}:4, b03,B2") == "B4 B3 B2"


def test_without_a_guide_special_and_uncovered_bands_are_dropped():
    assert names("landsat-7") == "B1 B2 B3 B4 B5 B7"
    assert names("landsat-8", centres=FULL[FULL < 1000]) == "B1 B2 B3 B4 B5"


@given(st.sets(st.integers(0, 60), max_size=4), st.integers(0, 99))
def test_the_order_of_the_cubes_bands_does_not_matter_and_bad_ones_weigh_nothing(bad, seed):
    good = ~np.isin(np.arange(len(FULL)), list(bad))
    cube, order = image(wavelength=FULL, good=good), np.random.default_rng(seed).permutation(len(FULL))
    matrix = response_matrix("rgb", cube)
    np.testing.assert_allclose(response_matrix("rgb", cube[order]), matrix[:, order])
    np.testing.assert_allclose(matrix.sum("band"), 1)
    assert not matrix[:, ~good].any()


def test_bands_that_two_detectors_share_do_not_count_twice():
    centres = np.r_[FULL, np.arange(541.0, 620, 5)]
    doubled, plain = (response_matrix("rgb", image(wavelength=c)).values @ c for c in (centres, FULL))
    np.testing.assert_allclose(doubled, plain, atol=0.2)


def test_a_band_in_a_gap_is_refused_unless_the_guide_marks_it_bad():
    cube = image(wavelength=FULL[(FULL < 1340) | (FULL > 1450)])
    with pytest.raises(hp.InputError, match="0% of the guide's band 'B10'"):
        response_matrix("sentinel-2", cube, image(13))
    assert len(response_matrix("sentinel-2", cube, image(good=np.arange(13) != 10))) == 13


@pytest.mark.parametrize(
    ("sensor", "guide", "wanted"),
    [
        ("sentinel-2", image(band_name=["B8A", "B04", "B11"]), "B8A B4 B11"),
        ("landsat-8", image(band_name=["SR_B4", "SR_B3"]), "B4 B3"),
        ("sentinel-2", image(band_name=["Red", "Green", "Blue", "NIR"]), "B4 B3 B2 B8"),
        ("sentinel-2", image(band_name=["Band 1", "Band 2", "Band 3", "Band 4"]), "B2 B3 B4 B8"),
        ("sentinel-2", image(band_name=["B1", "B2"], wavelength=[665, 842]), "B4 B8"),
        ("sentinel-2", image(wavelength=[865, 842, 490]), "B8A B8 B2"),
        ("landsat-8", image(wavelength=[590, 560], fwhm=[180, 60]), "B8 B3"),
        ("landsat-8", image(1), "B8"),
        ("rgb", image(wavelength=[470, 550, 640]), "blue green red"),
    ],
)
def test_the_guides_bands_are_found_among_the_sensors(sensor, guide, wanted):
    assert names(sensor, guide) == wanted


def test_a_choice_by_count_alone_is_a_warning(warned):
    names("landsat-8", image(6))
    assert "B2, B3, B4, B5, B6, B7" in warned.text


@pytest.mark.parametrize(
    ("response", "guide", "message"),
    [
        ("sentinal-2a", None, "Did you mean 'sentinel-2a'"),
        ("", None, "no sensor and no file"),
        ("missing.csv", None, "no such file"),
        ("landsat-8:12", None, "no band '12'"),
        ("landsat-8:2,2", None, "twice"),
        ("landsat-8:10", None, "cover only 0%"),
        ("landsat-8:2,3", image(3), "2 bands, but the guide has 3"),
        ("sentinel-2", image(3), "nothing says which"),
        ("rgb", image(4), "3 bands, but the guide has 4"),
        ("rgb", image(wavelength=[850, 660, 550]), "do not match"),
        (np.ones((3, 7)), None, "7 columns"),
        (np.ones((len(FULL), 3)), None, "Transpose"),
        (np.ones((3, len(FULL))), image(4), "3 bands, but the guide has 4"),
        (np.full((1, len(FULL)), np.nan), None, "NaN"),
        (np.zeros((1, len(FULL))), None, "no weight"),
        ([[1, 2], [3]], None, "2-D array"),
    ],
)
def test_a_wrong_response_is_refused_with_its_cause(response, guide, message):
    with pytest.raises(hp.InputError, match=message):
        response_matrix(response, image(wavelength=FULL), guide)


def test_curves_need_the_cubes_wavelengths():
    with pytest.raises(hp.InputError, match="lacks wavelengths"):
        response_matrix("rgb", image(30))


def test_a_matrix_is_used_as_given():
    values = np.random.default_rng(0).normal(1, 1, (2, 9))
    np.testing.assert_array_equal(response_matrix(values, image(9)), values)
    np.testing.assert_array_equal(response_matrix(xr.DataArray(values, dims=DIMS).T, image(9)), values)


def test_a_matrix_on_other_bands_keeps_its_gain_and_centre():
    matrix = 3 * response_matrix("rgb", image(wavelength=FULL))
    centres = np.arange(353.0, 900, 7)
    moved = response_matrix(matrix, image(wavelength=centres))
    np.testing.assert_allclose(moved.values @ centres, matrix.values @ FULL, rtol=1e-3)


def test_a_guides_own_bands_are_gaussians_if_the_cube_covers_them():
    cube = image(wavelength=FULL)
    (row,) = response_matrix(None, cube, image(wavelength=[800], fwhm=[100])).values
    assert row[FULL == 850] / row[FULL == 800] == pytest.approx(0.5, abs=0.01)
    assert response_matrix(None, cube, image(wavelength=[800])) is None
    assert response_matrix(None, cube, image(wavelength=[11000], fwhm=[100])) is None


@pytest.mark.parametrize("in_rows", [False, True])
def test_a_table_on_the_cubes_own_bands_is_only_normalised(tmp_path, in_rows):
    centres, values = np.arange(400, 460, 10), np.array([[0, 1, 4, 2, 1, 0], [0, 0, 0, 1, 5, 2]])
    cells = np.c_[["wavelength", "a", "b"], np.vstack([centres, values])]
    np.savetxt(tmp_path / "camera.csv", cells if in_rows else cells.T, "%s", ",")
    matrix = response_matrix(tmp_path / "camera.csv", image(wavelength=centres), image(band_name=["b", "a"]))
    np.testing.assert_allclose(matrix, values[::-1] / 8)


@pytest.mark.parametrize(("name", "bands"), [("Sentinel_2", "2,4,8A,11"), ("Landsat_8", "2,4,5,6")])
def test_published_libraries_agree_with_the_named_sensors(data, name, bands):
    cube, guide = image(wavelength=FULL), image(wavelength=[490, 660, 865, 1610])
    read = response_matrix(next(data.glob(f"responses/{name}*.sli")), cube, guide)
    np.testing.assert_allclose(
        read.values @ FULL, response_matrix(f"{name}:{bands}", cube).values @ FULL, atol=5
    )


def table_rows():
    for name, instrument in INSTRUMENTS.items():
        others = ", ".join(f"`{alias}`" for alias, meant in ALIASES.items() if meant == name)
        bands = ", ".join(
            f"{band} {read_curve(instrument, band).half_maximum()[0]:.0f}"
            for band in instrument.bands.split()
        )
        yield f"| `{name}` | {others} | {bands} | {'; '.join(map(' '.join, instrument.subsets()))} |"


def test_the_manual_lists_every_sensor_as_its_data_have_it():
    assert "\n".join(table_rows()) in (Path(__file__).parents[2] / "docs/sensors.md").read_text()
