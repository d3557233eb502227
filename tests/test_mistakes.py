"""What newcomers try either works, or is refused with its remedy."""

import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from tests.commands import hsipipe
from tests.scenes import make_scene

CUBE, SPECTRA, _ = make_scene(shape=(8, 9))


def test_results_that_xarray_read_from_a_store_can_be_passed_back(tmp_path):
    store, mix = tmp_path / "out.zarr", hp.unmix(CUBE, SPECTRA)
    hp.save(SPECTRA.rename("spectra"), store, group="library")
    hp.save(mix, store)
    spectra = xr.open_zarr(store, group="library")
    np.testing.assert_array_equal(hp.unmix(CUBE, spectra).abundance, mix.abundance)
    np.testing.assert_array_equal(hp.remove_continuum(spectra), hp.remove_continuum(SPECTRA))
    node = xr.open_datatree(store, engine="zarr")["unmix"]
    np.testing.assert_array_equal(hp.classify(node).label, hp.classify(mix).label)
    with pytest.raises(hp.InputError, match=r"root of a store.*library, unmix"):
        hp.classify(xr.open_zarr(store))


@pytest.mark.parametrize(
    ("mistake", "remedy"),
    [
        (lambda: hp.unmix(SPECTRA, CUBE), "order of the arguments"),
        (lambda: hp.unmix(CUBE, "minerals.sli"), "open_library"),
        (lambda: hp.unmix(CUBE, SPECTRA[0]), r"isel\(endmember=\[0\]\)"),
        (lambda: hp.pca(hp.unmix(CUBE, SPECTRA)), "a Dataset of abundance, rmse"),
        (lambda: hp.save("out.zarr", CUBE), r"save\(result, store\)"),
        (lambda: hp.export("out.tif", CUBE), "is a DataArray. Check the order"),
    ],
)
def test_a_wrong_argument_is_told_its_remedy(mistake, remedy):
    with pytest.raises(hp.InputError, match=remedy):
        mistake()


def test_a_wrong_call_names_the_function_and_its_keywords():
    with pytest.raises(TypeError, match=r"unmix\(\).*Did you mean 'method'"):
        hp.unmix(CUBE, SPECTRA, metod="nnls")
    with pytest.raises(TypeError, match="given by name: method, seed"):
        hp.find_endmembers(CUBE, 4, "vca")


def test_a_store_is_not_given_the_name_of_a_geotiff(project, capsys):
    assert hsipipe("unmix", "scene.hdr", "-o", "map.tif") == 2
    assert "export" in capsys.readouterr().err and not (project / "map.tif").exists()


def test_a_library_is_not_taken_for_a_scene(project, capsys):
    hp.export(SPECTRA, "library.sli")
    assert hsipipe("unmix", "library.sli", "-o", "out.zarr") == 2
    assert "only spectra" in capsys.readouterr().err


def test_the_table_of_classes_points_to_its_library(project):
    hp.export(SPECTRA, "library.sli")
    (project / "library.csv").write_text("name,class\nendmember 1,soil\n")
    with pytest.raises(hp.InputError, match=r"library\.sli, open that"):
        hp.open_library("library.csv")
