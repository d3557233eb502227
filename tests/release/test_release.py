"""What the release 0.1.0 documented still runs, its stores open, and its numbers stand.

record.py wrote record.json and stores.tar.gz with that release. Never write them again.
"""

import json
import re
import shlex
import tarfile
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from jsonschema import Draft7Validator
from matplotlib import pyplot
from ruamel.yaml import YAML

import hsipipe as hp
from hsipipe.cli.commands import app
from hsipipe.core.arguments import all_options
from hsipipe.core.kinds import describe
from hsipipe.pipeline.document import parse_document
from hsipipe.pipeline.reference import pipeline_schema
from hsipipe.pipeline.schema import check_pipeline
from tests.commands import assert_same_arrays, hsipipe, stored_arrays
from tests.release.record import flags, signature, yaml_keys

HERE = Path(__file__).parent
ROOT = HERE.parents[1]
RECORD = json.loads((HERE / "record.json").read_text())
# Each group of whole.zarr, with the variable that stands for it.
MAIN = {
    "find_endmembers": "spectra",
    "unmix": "abundance",
    "classify": "label",
    "map_subpixels": "label",
    "pca": "components",
    "degrade/cube": "cube",
    "degrade/guide": "guide",
    "fuse": "fused",
    "csu": "fused",
    "evaluate": None,
}


@pytest.fixture
def released(tmp_path, monkeypatch):
    with tarfile.open(HERE / "stores.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", [*RECORD["functions"], *RECORD["accessor"]])
def test_a_function_takes_the_same_arguments(name):
    if name in RECORD["functions"]:
        then, now = RECORD["functions"][name], signature(getattr(hp, name))
        now["defaults"] |= dict.fromkeys(all_options(getattr(hp, name)))
    else:
        then, now = RECORD["accessor"][name], signature(getattr(xr.DataArray().hsi, name))
    assert now["positional"][: len(then["positional"])] == then["positional"]
    assert then["defaults"].keys() <= now["defaults"].keys()


def test_the_scores_are_where_the_docs_named_them():
    assert all(callable(getattr(import_module("hsipipe.evaluation"), name)) for name in RECORD["evaluation"])


def test_every_flag_and_every_command_of_the_docs_is_known():
    for command, then in RECORD["flags"].items():
        assert set(then) <= set(flags(command)), command
    for line in RECORD["commands"]:
        app.parse_args(shlex.split(line, comments=True), exit_on_error=False)


def test_every_key_and_every_pipeline_of_the_docs_is_valid():
    schema = pipeline_schema()
    assert not set(RECORD["keys"]) - set(yaml_keys(schema))
    for text in (*RECORD["yaml"], *RECORD["pipelines"].values()):
        values = YAML(typ="safe").load(text) or {}
        Draft7Validator(schema).validate({"inputs": {"scene": "a.hdr"}, "steps": ["unmix"], **values})
        if {"inputs", "steps", "output"} <= set(values):
            check_pipeline(parse_document(text, "job.yml"))


def is_current(page, examples):
    """Say whether a page still has these examples, so that test_docs.py or test_project.py runs them."""
    text = (ROOT / page).read_text("utf-8") if (ROOT / page).exists() else ""
    if text and page.endswith(".ipynb"):
        text = "".join("".join(cell["source"]) for cell in json.loads(text)["cells"])
    return all(example in text for example in examples)


@pytest.mark.parametrize("page", RECORD["python"])
def test_the_examples_of_a_page_are_still_there_or_still_run(page, tmp_path, monkeypatch):
    if not is_current(page, RECORD["python"][page]):
        monkeypatch.chdir(tmp_path)
        pyplot.switch_backend("agg")
        names = {"__name__": "__main__"}
        for number, example in enumerate(RECORD["python"][page], 1):
            exec(compile(example, f"{page}, example {number}", "exec"), names)
        pyplot.close("all")


@pytest.mark.parametrize("name", RECORD["pipelines"])
def test_a_pipeline_is_still_shipped_or_still_runs(name, released):
    if not is_current(f"pipelines/{name}", [RECORD["pipelines"][name]]):
        values = YAML(typ="safe").load(RECORD["pipelines"][name])
        files = {"scene": "scene.hdr"}
        if "guide" in values["inputs"]:
            files = {"scene": "whole.zarr/degrade/cube", "guide": "whole.zarr/degrade/guide"}
        values["inputs"] = values["inputs"] if "sample:" in str(values["inputs"]) else files
        assert hp.run(values, report=False).attrs["complete"]


def test_a_store_opens_whole_and_exports_what_each_step_is_made_for(released):
    store = hp.open_store("whole.zarr")
    for path, values in stored_arrays("whole.zarr").items():
        np.testing.assert_array_equal(store[path], values, err_msg=path)
    assert {group: describe(store[group]).main for group in MAIN} == MAIN
    for group in set(MAIN) - {"find_endmembers", "evaluate"}:
        hp.export(store[group], "layer.tif", overwrite=True)
        np.testing.assert_array_equal(hp.open_cube("layer.tif").squeeze(), store[group][MAIN[group]], group)
        assert store[group][MAIN[group]].rio.crs.to_epsg() == 32633
    assert hsipipe("export", "whole.zarr", "find_endmembers", "spectra.csv") == 0
    np.testing.assert_allclose(hp.open_library("spectra.csv"), store["find_endmembers/spectra"])


def test_the_report_shows_every_step_of_a_store(released):
    attrs = json.loads(Path("whole.zarr/.zattrs").read_text())
    attrs["pipeline"]["inputs"]["scene"]["path"] = str(released / "scene.hdr")
    Path("whole.zarr/.zattrs").write_text(json.dumps(attrs))
    assert hsipipe("report", "whole.zarr", "-o", "page.html") == 0
    page = Path("page.html").read_text("utf-8")
    assert "is not shown" not in page and "psnr" in page
    titles = set(re.findall(r'"title":"([^"]*)"', page))
    assert {
        "unmix",
        "classify",
        "map_subpixels",
        "pca",
        "fuse: before",
        "fuse: after",
        "csu: after",
    } <= titles


def test_a_pipeline_gives_the_same_numbers_and_kinds(released):
    new, old = hp.run("whole.yml", output="new.zarr", report=False), hp.open_store("whole.zarr")
    for path, values in stored_arrays("whole.zarr").items():
        if values.dtype.kind == "f":
            # The release kriged in double precision, and with other widths.
            atol = 1e-4 if path in ("/fuse/fused", "/fuse/uncertainty") else 1e-5
            np.testing.assert_allclose(new[path], values, rtol=1e-4, atol=atol, err_msg=path)
        else:
            np.testing.assert_array_equal(new[path], values, err_msg=path)
    for group in MAIN:
        assert "kind" in new[group].attrs and "kind" not in old[group].attrs
        assert describe(new[group]) == describe(old[group]), group


def test_a_finished_store_is_not_computed_again(released):
    before = {path: path.read_bytes() for path in released.glob("whole.zarr/*/.zattrs")}
    hp.run("whole.yml", report=False)
    assert before and all(path.read_bytes() == content for path, content in before.items())


def test_a_store_whose_saved_fits_name_modules_that_are_gone_is_finished(released):
    with np.load("half.zarr/.hsipipe/fuse.npz") as fits:
        assert "hsipipe.sensors.psf:Psf" in fits["tree"].item()
    assert hp.run("half.yml", report=False).attrs["complete"]
    hp.run("half.yml", output="fresh.zarr", report=False)
    assert_same_arrays("half.zarr", "fresh.zarr")
