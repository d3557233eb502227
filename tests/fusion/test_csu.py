import pickle

import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from benchmarks.textbook_csu import iterate
from hsipipe.engine.fits import planning
from hsipipe.fusion.csu import scene, solver
from hsipipe.fusion.csu.solver import FineAbundance
from hsipipe.fusion.interpolation import upsample
from hsipipe.spectral.psf import make_psf
from tests import pairs
from tests.scenes import chunk_size, make_abundance, make_spectra


def make_pair(shape=(12, 14), factor=4, **options):
    """Return the values of a pair of four materials. `shape` is the cube's."""
    images = pairs.make_pair((shape[0] * factor, shape[1] * factor), factor, count=4, **options)
    return [each.values for each in images]


def make_drifting(shape, drift):
    """Return abundances, and a pair whose spectra tilt more and more from left to right."""
    fine, _, _, response = make_pair(shape)
    abundance = make_abundance(4, fine.shape[1:])
    tilt = np.linspace(-1, 1, len(fine))[:, None, None] * np.linspace(-drift, drift, fine.shape[2])
    fine = np.tensordot(make_spectra(4, len(fine)).values.T, abundance, 1) * (1 + tilt)
    return abundance, fine, make_psf("box", 4).degrade(fine), np.tensordot(response, fine, 1), response


def fuse(cube, guide, response, psf="box", lazy=False, **options):
    images = (xr.DataArray(each, dims=("band", "y", "x")) for each in (cube, guide))
    images = (each.chunk() if lazy else each for each in images)
    response = xr.DataArray(response, dims=("guide_band", "band"))
    return hp.fuse(*images, method="csu", response=response, psf=psf, shift=(0, 0), **options)


def rmse(left, right):
    return np.sqrt(np.nanmean((np.asarray(left) - right) ** 2))


def assert_on_simplex(abundance):
    assert abundance.min() >= 0
    np.testing.assert_allclose(abundance.sum("endmember"), 1, atol=1e-5)


@pytest.fixture(autouse=True)
def _few_rounds(monkeypatch):
    monkeypatch.setattr(scene, "ROUNDS", 150)


@pytest.fixture
def _tiled(monkeypatch):
    """Make small scenes run in windows."""
    for name, value in {"SAMPLE_MOST": 16, "TILE_MOST": 8, "LOCAL_ROUNDS": 30}.items():
        monkeypatch.setattr(scene, name, value)


@pytest.fixture(params=["whole", "tiled"])
def _either(request):
    if request.param == "tiled":
        request.getfixturevalue("_tiled")


def test_rounds_are_those_of_numpy():
    _, cube, guide, response = make_pair(psf="gaussian")
    rng, psf, valid = np.random.default_rng(0), make_psf("gaussian", 4), np.ones(cube.shape[1:], bool)
    expected = spectra = rng.random((6, len(cube)))
    abundance = np.moveaxis(rng.dirichlet(np.ones(6), guide.shape[1:]), -1, 0)
    fine = FineAbundance(abundance, guide, valid, psf)
    term = solver.CubeTerm.of(cube, valid, np.zeros(len(cube)), spectra, 0)
    for _ in range(5):
        spectra, cost = solver.alternate(solver.Factorisation(psf, response, None), term, fine, spectra)
        expected, abundance, expected_cost = iterate(expected, abundance, cube, guide, response, psf.degrade)
    np.testing.assert_allclose(spectra, expected, atol=1e-4)
    np.testing.assert_allclose(fine.values(), abundance, atol=1e-4)
    assert cost == pytest.approx(expected_cost, rel=1e-3)


@pytest.mark.usefixtures("_either")
@pytest.mark.parametrize("psf", ["box", "gaussian", np.eye(5) + 0.2], ids=["box", "gaussian", "diagonal"])
def test_the_result_is_far_nearer_the_truth_than_upsampling(psf):
    fine, cube, guide, response = make_pair((20, 23), psf=psf)
    result = fuse(cube, guide, response, psf)
    assert rmse(result.fused, fine) < 0.3 * rmse(upsample(cube, 4), fine)
    assert_on_simplex(result.abundance)


def test_a_small_scene_is_the_product_of_its_spectra_and_abundances():
    result = fuse(*make_pair()[1:])
    assert result.sizes["endmember"] == 10
    np.testing.assert_allclose(result.fused, xr.dot(result.spectra, result.abundance), atol=1e-5)


@pytest.mark.usefixtures("_either")
def test_a_layer_is_the_same_material_everywhere():
    abundance, _, *pair = make_drifting((30, 34), drift=0.05)
    labels = hp.classify(fuse(*pair, n=4), method="dominant").label.values
    agreement = np.histogram2d(labels.ravel(), abundance.argmax(axis=0).ravel(), 4)[0]
    assert len(set(agreement.argmax(axis=1))) == 4
    assert agreement.max(axis=1).sum() > 0.9 * labels.size


@pytest.mark.usefixtures("_tiled")
def test_local_endmembers_follow_spectra_that_drift(monkeypatch):
    _, fine, *pair = make_drifting((20, 44), drift=0.2)
    local = rmse(fuse(*pair, n=4).fused, fine)
    monkeypatch.setattr(scene, "TIE", 1e3)
    assert local < 0.7 * rmse(fuse(*pair, n=4).fused, fine)


@pytest.mark.usefixtures("_either")
@pytest.mark.parametrize("per_pixel", [None, 2.5])
def test_chunks_do_not_change_the_result(per_pixel):
    pair = make_pair((19, 37), 3, psf="gaussian")[1:]
    whole = fuse(*pair, "gaussian", per_pixel=per_pixel)
    with chunk_size(2**17):
        pieces = fuse(*pair, "gaussian", per_pixel=per_pixel)
    xr.testing.assert_equal(whole, pieces)


@pytest.mark.usefixtures("_either")
@pytest.mark.parametrize("per_pixel", [1, 2.5])
def test_per_pixel_limits_the_mean_count_of_endmembers(per_pixel):
    abundance = fuse(*make_pair((18, 18))[1:], per_pixel=per_pixel).abundance
    assert 0.8 * per_pixel < (abundance > 0).sum("endmember").mean() <= per_pixel
    assert_on_simplex(abundance)


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**14])
def test_the_result_scales_with_the_data(scale):
    _, cube, guide, response = make_pair()
    expected = fuse(cube, guide, response, n=4).fused
    scaled = fuse(cube * scale, guide * scale, response, n=4).fused
    np.testing.assert_allclose(scaled / scale, expected, atol=1e-3)


def test_negative_values_are_kept():
    fine, cube, guide, response = make_pair()
    assert rmse(fuse(cube - 0.4, guide - 0.4, response).fused, fine - 0.4) < rmse(upsample(cube, 4), fine)


@pytest.mark.usefixtures("_tiled")
@pytest.mark.parametrize(
    ("shape", "bands", "guide_bands"),
    [((2, 2), 24, 3), ((2, 3), 24, 1), ((6, 6), 3, 3), ((6, 6), 24, 12), ((2, 140), 8, 3), ((70, 5), 8, 3)],
)
def test_any_shape_and_band_count_reproduces_the_guide(shape, bands, guide_bands):
    _, cube, guide, response = make_pair(shape, bands=bands, guide_bands=guide_bands)
    result = fuse(cube, guide, response)
    assert rmse(np.tensordot(response, result.fused, 1), guide) < 0.1 * guide.mean()
    assert_on_simplex(result.abundance)


@pytest.mark.usefixtures("_either")
def test_no_data_stays_where_it_is():
    fine, cube, guide, response = make_pair((24, 24))
    clean = rmse(fuse(cube, guide, response).fused, fine)
    cube[:, :13, :13] = guide[:, 70, 71] = np.nan
    gone = np.isnan(cube[0]).repeat(4, 0).repeat(4, 1) | np.isnan(guide[0])
    result = fuse(cube, guide, response)
    assert (result.fused.isnull().values == gone).all()
    assert (result.abundance.isnull().values == gone).all()
    assert rmse(result.fused, fine) < 2 * clean


@pytest.mark.usefixtures("_either")
def test_a_planned_result_has_its_shapes_and_a_lazy_one_pickles():
    pair = make_pair((20, 20))[1:]
    with planning():
        planned = fuse(*pair, n=5)
    result = pickle.loads(pickle.dumps(fuse(*pair, lazy=True, n=5)))
    assert result.abundance.compute().shape == planned.abundance.shape == (5, 80, 80)


def test_sparsity_is_another_name_for_per_pixel():
    pair = make_pair((6, 6))[1:]
    xr.testing.assert_equal(fuse(*pair, sparsity=2), fuse(*pair, per_pixel=2))
    with pytest.raises(hp.InputError, match="sparsity: it is another name for per_pixel"):
        fuse(*pair, sparsity=2, per_pixel=3)


@pytest.mark.parametrize("options", [{"n": 1}, {"per_pixel": 0.5}, {"sparsity": 0.5}])
def test_too_few_endmembers_are_refused(options):
    with pytest.raises(hp.InputError, match=f"{next(iter(options))}: .* or more"):
        fuse(*make_pair()[1:], **options)
