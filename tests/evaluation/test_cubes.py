import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import hsipipe as hp
from tests.scenes import chunk_size, make_scene


def make_cubes(shape=(24, 30), bands=6):
    truth = make_scene(shape=shape, bands=bands)[0].astype(float)
    return truth + np.random.default_rng(0).normal(0, 0.03, truth.shape), truth


def test_the_scores_follow_their_definitions_and_scikit_image():
    found, truth = make_cubes()
    scores, x, y = hp.evaluate(found, truth, factor=4), found.values, truth.values
    errors = np.sqrt(((x - y) ** 2).mean(axis=(1, 2)))
    cosines = (x * y).sum(axis=0) / np.linalg.norm(x, axis=0) / np.linalg.norm(y, axis=0)
    np.testing.assert_allclose(scores.band_rmse, errors)
    assert scores.rmse == pytest.approx(np.sqrt(((x - y) ** 2).mean()))
    assert scores.sam == pytest.approx(np.degrees(np.arccos(cosines)).mean())
    assert scores.ergas == pytest.approx(25 * np.sqrt(((errors / y.mean(axis=(1, 2))) ** 2).mean()))
    assert scores.psnr == pytest.approx(peak_signal_noise_ratio(y, x, data_range=y.max()))
    assert scores.ssim == pytest.approx(structural_similarity(x, y, data_range=y.max(), channel_axis=0))
    expected = [structural_similarity(*pair, data_range=2) for pair in zip(x, y, strict=True)]
    np.testing.assert_allclose(hp.evaluate(found, truth, peak=2).band_ssim, expected)


@settings(max_examples=10, deadline=None)
@given(st.integers(2, 24), st.integers(2, 30), st.sampled_from(["20 kB", "60 kB"]))
def test_any_chunking_gives_the_same_scores(height, width, size):
    found, truth = make_cubes()
    found[:, 10, 12] = np.nan
    whole = hp.evaluate(found, truth, factor=2)
    with chunk_size(size):
        xr.testing.assert_allclose(hp.evaluate(found, truth.chunk(y=height, x=width), factor=2), whole, 1e-9)


def test_no_data_bad_bands_and_empty_bands_are_left_out():
    found, truth = make_cubes()
    expected = hp.evaluate(found[2:, 3:], truth[2:, 3:], factor=2, peak=1)
    found[:, :2], truth[:, 2], truth[0], found[1] = np.nan, np.nan, 1e6, np.nan
    scores = hp.evaluate(found, truth.assign_coords(good=("band", np.arange(6) > 0)), factor=2, peak=1)
    assert scores.missing_pixels == 2 * 30 and scores.band_rmse[:2].isnull().all()
    xr.testing.assert_allclose(scores.isel(band=slice(2, None)).assign(missing_pixels=0), expected)


def test_black_pixels_have_no_angle_and_integers_do_not_wrap():
    truth = xr.DataArray(np.array([[[200, 0]], [[0, 0]]], np.uint8), dims=("band", "y", "x"))
    scores = hp.evaluate(truth[::-1], truth)
    assert scores.sam == pytest.approx(90) and scores.rmse == pytest.approx(200 / 2**0.5)
    assert np.isnan(scores.ssim) and "ergas" not in scores
    assert hp.evaluate(truth, truth).psnr == np.inf


def test_rows_that_fill_no_coarse_pixel_are_left_out():
    found, truth = make_cubes((25, 31))
    fused = xr.Dataset({"fused": found[:, :24, :28]}, attrs={"factor": 4})
    truth[:, 24] = 9
    xr.testing.assert_allclose(hp.evaluate(fused, truth), hp.evaluate(fused, truth[:, :24, :28]))
    with pytest.raises(hp.InputError, match="reference: it has 25 x 31"):
        hp.evaluate(fused, truth, factor=2)


def test_cubes_that_cannot_be_compared_are_refused():
    found, truth = make_cubes()
    cases = {
        "5 bands": truth[1:],
        "at 2400 nm": truth[::-1],
        "12 x 15": truth[:, ::2, ::2],
        "zeros": truth * 0,
    }
    for message, reference in cases.items():
        with pytest.raises(hp.InputError, match=f"reference: .*{message}"):
            hp.evaluate(found, reference)
    with pytest.raises(hp.InputError, match="no pixel has data"):
        hp.evaluate(found * np.nan, truth)
    with pytest.raises(hp.InputError, match="match: "):
        hp.evaluate(found, truth, match="best")
