import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from tests.commands import hsipipe, write_scene
from tests.scenes import chunk_size, make_abundance, make_scene, make_spectra


def test_the_angle_is_that_of_the_best_pairing_and_a_lost_material_is_counted():
    found = xr.DataArray([[0, 3, 0], [np.cos(0.1), 0, np.sin(0.1)]], dims=("endmember", "band"))
    scores = hp.evaluate(found, np.eye(3))
    np.testing.assert_allclose(scores.angle, [0.1, 0, np.nan])
    assert scores.mean_angle == pytest.approx(0.05)
    assert (scores.missed, scores.match) == (1, "best")
    assert list(scores.matched.values) == ["endmember 2", "endmember 1", ""]


def test_named_spectra_are_paired_by_name_however_unlike():
    spectra = make_spectra(2).assign_coords(endmember=["a", "b"])
    swapped = spectra.assign_coords(endmember=["b", "a"])
    assert hp.evaluate(swapped, spectra).mean_angle > 0.1
    assert hp.evaluate(swapped, spectra, match="label").mean_angle < 1e-7


def test_the_rmse_is_that_of_the_paired_layers_where_both_have_data():
    truth = make_abundance(4)
    found = truth + np.random.default_rng(0).normal(0, 0.05, truth.shape)
    found[:, 3, 4], truth[:, 0] = np.nan, np.nan
    with chunk_size("20 kB"):
        scores = hp.evaluate(found[[2, 0, 3, 1]], truth)
    squares = (found - truth) ** 2
    np.testing.assert_allclose(scores.class_rmse, np.sqrt(np.nanmean(squares, axis=(1, 2))))
    assert scores.rmse == pytest.approx(np.sqrt(np.nanmean(squares)))
    assert (scores.pixels, scores.missing_pixels) == (39 * 50 - 1, 1)


def test_a_lost_layer_is_compared_with_zero_and_a_finer_reference_is_averaged():
    truth = make_abundance(3)
    coarse = truth.reshape(3, 20, 2, 25, 2).mean(axis=(2, 4))
    expected = [np.sqrt((coarse[0] ** 2).mean()), 0, 0]
    np.testing.assert_allclose(hp.evaluate(coarse[1:], truth).class_rmse, expected, atol=1e-7)


def test_data_that_cannot_be_compared_are_refused():
    cube, spectra, abundance = make_scene()
    for reference, message in [(cube, "not abundances"), (cube[:1], "no score"), ("truth", "a str")]:
        with pytest.raises(hp.InputError, match=f"reference: .*{message}"):
            hp.evaluate(abundance, reference)
    with pytest.raises(hp.InputError, match="zoom: "):
        hp.evaluate(spectra, spectra, zoom=2)


def write_job(project, *steps):
    abundance = make_abundance(4)
    write_scene(project / "truth.hdr", values=abundance.argmax(axis=0)[None] + 1)
    write_scene(project / "shares.hdr", values=abundance)
    lines = "".join(f"  - {step}\n" for step in steps)
    inputs = "inputs: {truth: truth.hdr, scene: scene.hdr, shares: shares.hdr}"
    (project / "job.yml").write_text(f"{inputs}\nsteps:\n{lines}output: out.zarr\n")


def test_a_pipeline_scores_the_latest_result_that_fits_and_prints_it(project, capsys):
    write_job(
        project,
        "find_endmembers: {n: 4, method: vca}",
        "unmix:",
        "classify: {method: kmeans, n: 4}",
        "classify: {library: find_endmembers, name: angles}",
        "evaluate: {reference: shares, name: mix}",
        "evaluate: {reference: truth}",
        "evaluate: {reference: find_endmembers, name: spectra}",
    )
    assert hsipipe("run", "job.yml") == 0
    store = xr.open_datatree("out.zarr", engine="zarr")
    steps = [step["evaluate"] for step in store.attrs["pipeline"]["steps"][4:]]
    assert [step["result"] for step in steps] == ["unmix", "angles", "unmix"]
    assert store["mix/rmse"] < 0.02 and store["evaluate/overall_accuracy"] > 0.95
    printed = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["evaluate/kappa", f"{store['evaluate/kappa'].item():.4f}"] in printed
    assert ["evaluate:", "match", "best"] in printed


def test_a_pipeline_never_guesses_the_reference(project, capsys):
    write_job(project, "classify: {method: kmeans, n: 4}", "evaluate:")
    assert hsipipe("run", "job.yml") == 2
    assert "needs 'reference'" in capsys.readouterr().err
