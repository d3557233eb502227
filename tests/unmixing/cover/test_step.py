import dask
import numpy as np
import pytest
import rioxarray  # noqa: F401
import xarray as xr

import hsipipe as hp
from benchmarks import cover_peers, datasets
from benchmarks.cover_ground import changed_labels, grounds
from hsipipe.engine.fits import handling
from hsipipe.pipeline.saved_fits import Fits, _decode, _encode
from hsipipe.unmixing.cover import drift
from tests.unmixing.cover.scenes import NAMES, WAVELENGTHS, make_ground, make_library


def error(cover, truth):
    return float(abs(cover - truth).mean())


@pytest.fixture(scope="module")
def ground():
    cube, library, truth, _ = make_ground(1, foreign=True)
    return cube, library, truth, hp.map_cover(cube, library)


def test_cover_is_a_layer_per_class_on_the_simplex(ground):
    cover = ground[-1]
    assert list(cover["endmember"].values) == NAMES
    assert cover["abundance"].min() >= 0
    np.testing.assert_allclose(cover["abundance"].sum("endmember"), 1, atol=1e-5)


def test_it_beats_fcls_with_a_library_of_another_sensor(ground):
    cube, library, truth, cover = ground
    assert error(cover["abundance"], truth) < 0.85 * error(cover_peers.fcls(cube, library), truth)


def test_the_uncertainty_covers_the_errors_and_ranks_them(ground):
    *_, truth, cover = ground
    errors, deviations = abs(cover["abundance"] - truth).values, cover["uncertainty"].values
    assert 0.8 < np.mean(errors <= 1.645 * deviations) < 0.98
    doubtful = deviations > np.median(deviations)
    assert errors[doubtful].mean() > 1.5 * errors[~doubtful].mean()


def test_exact_mixtures_of_spectra_without_classes_or_wavelengths_are_recovered():
    spectra = make_library(1).values[:3]
    truth = np.random.default_rng(0).dirichlet([0.6] * 3, (24, 24)).transpose(2, 0, 1)
    cube = xr.DataArray(np.einsum("kb,kyx->byx", spectra, truth), dims=("band", "y", "x"))
    assert np.abs(hp.map_cover(cube, spectra)["abundance"].values - truth).mean() < 0.03


def test_cloud_is_flagged_and_no_data_stays_where_it_is(ground):
    cube, library = ground[0].copy(), ground[1]
    cube[:, :8, :8] = np.interp(WAVELENGTHS, [450, 1300, 2400], [0.8, 0.75, 0.3])[:, None, None]
    cube[:, 20, 20:23] = np.nan
    cover = hp.map_cover(cube, library)
    flagged, missing = cover["unexplained"].values == 1, np.isnan(cover["abundance"].values).any(axis=0)
    assert flagged[:8, :8].all()
    assert flagged.sum() < 64 + 10
    assert (missing == (flagged | np.isnan(cube.values[0]))).all()


def test_a_library_on_another_scale_gives_the_same_cover(ground):
    cube, library, _, cover = ground
    assert error(hp.map_cover(cube, library * 10_000)["abundance"], cover["abundance"]) < 0.02


def test_any_chunking_and_a_saved_fit_give_the_same_result(ground, monkeypatch):
    monkeypatch.setattr(drift, "HALF_WAVE", 12)
    cube, library, truth, _ = ground
    plots = truth.where(np.arange(32 * 32).reshape(32, 32) % 50 == 0)
    with handling(fits := Fits()):
        whole = hp.map_cover(cube, library, plots)
    arrays = []
    tree = _encode(fits.results, arrays)
    saved = Fits(_decode(tree, {f"arr_{k}": each for k, each in enumerate(arrays)}))
    for handler in (None, saved):
        with dask.config.set({"hsipipe.chunk-size": "60 kB"}), handling(handler):
            pieces = hp.map_cover(cube.chunk(y=13, x=7), library, plots.chunk(y=5))
        assert pieces["abundance"].data.npartitions > 4
        xr.testing.assert_identical(pieces.compute(), whole)


def test_drift_of_the_gain_across_a_scene_is_followed(ground, monkeypatch):
    cube, library, truth, _ = ground
    cube, truth = (xr.concat([each] * 10, "x") for each in (cube, truth))
    slope = 0.3 + 0.4 * np.cos((WAVELENGTHS - 400) / 600)
    cube = cube * np.exp(np.linspace(-1, 1, 320) * slope[:, None, None])
    followed = error(hp.map_cover(cube, library)["abundance"], truth)
    monkeypatch.setattr(drift, "MOST_WAVES", 0)
    assert followed < 0.97 * error(hp.map_cover(cube, library)["abundance"], truth)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda library, truth: (library[:3], None), "its only class is 'roof'"),
        (
            lambda library, truth: (library.assign_coords(wavelength=("band", WAVELENGTHS + 5000)), None),
            "cover only 0",
        ),
        (lambda library, truth: (library * 1e6, None), "library: they are on another scale"),
        (lambda library, truth: (make_library(14).drop_vars("class"), None), "70 spectra and no classes"),
    ],
)
def test_what_cannot_be_mapped_is_refused_with_the_cause(ground, change, message):
    cube, library, truth, _ = ground
    with pytest.raises(hp.InputError, match=message):
        hp.map_cover(cube, *change(library, truth))


def test_renamed_classes_give_the_same_map_once_the_tall_ones_are_named(ground):
    cube, library, _, cover = ground
    german = dict(zip(NAMES, ["Dach", "Pflaster", "Gras", "Baum", "Wasser"], strict=True))
    library = library.assign_coords(
        {"class": ("endmember", [german[each] for each in library["class"].values])}
    )
    renamed = hp.map_cover(cube, library, tall=["dach", "Baum"])
    np.testing.assert_array_equal(renamed["abundance"], cover["abundance"])
    assert (renamed["tall"].attrs["source"], cover["tall"].attrs["source"]) == ("given", "names")
    with pytest.raises(hp.InputError, match=r"no class named 'Baun'.*Baum"):
        hp.map_cover(cube, library, tall="Baun")


def test_rounding_does_not_move_the_map(ground):
    cube, library, _, cover = ground
    assert error(hp.map_cover(cube * (1 + 3e-7), library)["abundance"], cover["abundance"]) < 0.003


def test_the_adapted_spectra_follow_the_scenes_gain():
    cube, library, *_ = make_ground(2)
    gain = np.exp(0.15 * np.cos((WAVELENGTHS - 400) / 700))
    plain, tilted = (hp.map_cover(cube * each[:, None, None], library) for each in (gain**0, gain))
    learnt = np.log(tilted["adapted_spectra"] / plain["adapted_spectra"])[:4].mean("endmember").values
    assert np.std(learnt - np.log(gain)) < 0.5 * np.std(np.log(gain))


@pytest.mark.parametrize("rows", [3, 20])
def test_water_that_the_library_lacks_is_flagged_and_can_be_added(ground, rows):
    cube, library = ground[0].copy(), ground[1]
    cube = cube.assign_coords(y=-30.0 * np.arange(32), x=30.0 * np.arange(32)).rio.write_crs(32633)
    water = make_library().values[-1]
    cube[:, :rows] = water[:, None, None] + np.random.default_rng(0).normal(0, 0.001, (48, rows, 32))
    with pytest.warns(hp.DataWarning, match="no mixture of it explains"):
        cover = hp.map_cover(cube, library[library["class"] != "water"])
    assert cover["unexplained"][:rows].mean() > 0.95
    assert float(cover["unexplained_fraction"].sum()) == pytest.approx(
        float(cover["unexplained"].mean()), abs=0.03
    )
    np.testing.assert_allclose(cover["unexplained_spectra"][0], water, atol=0.005)
    assert cover["unexplained"][int(cover["unexplained_row"][0]), int(cover["unexplained_column"][0])] == 1


@pytest.mark.usefixtures("data")
@pytest.mark.parametrize(
    ("name", "limit"), [("Berlin", 12.5), ("Potsdam", 14.0), ("Field plots", 13.5), ("Targets", 10.0)]
)
def test_real_ground_is_within_its_limit(name, limit):
    real = grounds()[name]
    cover = hp.map_cover(real.cube, real.library)
    assert real.error(cover["abundance"]) <= limit
    assert cover["unexplained"].mean() <= 0.02
    if name != "Targets":
        assert 80 <= real.intervals(cover)[0] <= 97
    if name == "Berlin":
        other = hp.map_cover(real.cube, real.library, seed=1)
        assert changed_labels([cover["abundance"], other["abundance"]]) <= 5


@pytest.mark.usefixtures("data")
def test_the_water_of_jasper_ridge_is_flagged_if_the_library_lacks_it():
    (cube, _, fractions), library = datasets.jasper_ridge(), datasets.jasper_library()
    with pytest.warns(hp.DataWarning, match="no mixture of it explains"):
        flagged = hp.map_cover(cube, library[library["class"] != "water"])["unexplained"].values
    assert flagged[fractions[1] > 0.9].mean() > 0.95
    assert flagged[fractions[1] < 0.1].mean() < 0.02
