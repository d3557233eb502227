"""The project's own files agree with each other, and its examples run."""

import re
import tomllib
from pathlib import Path

import nbformat
import pytest
import xarray as xr
from nbclient import NotebookClient
from ruamel.yaml import YAML

from tests.programs import run_pipeline

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PIPELINES = sorted(ROOT.glob("pipelines/*.yml"))


def test_the_root_holds_only_the_entry_points():
    assert {path.stem for path in ROOT.glob("hsipipe/*.py")} == {"__init__", "__main__"}


def test_the_conda_environment_lists_what_pyproject_does():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    groups = project["optional-dependencies"]
    extras = [each for name in groups.keys() - {"bench", "lint"} for each in groups[name]]
    wanted = {f"python{project['requires-python']}", "pip", *project["dependencies"], *extras}
    wanted = {each.replace("[server]", "").replace("playwright", "playwright-python") for each in wanted}
    environment = YAML(typ="safe").load(ROOT / "environment.yml")
    *packages, through_pip = environment["dependencies"]
    assert environment["channels"] == ["conda-forge", "nodefaults"] and through_pip == {"pip": ["-e ."]}
    packages = {each for each in packages if not each.startswith("libgdal-")}
    assert packages == {each for each in wanted if not each.startswith(("hsipipe[", "spams-bin"))}


def test_links_between_pages_lead_somewhere():
    broken = [
        (page.name, target)
        for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
        for target in re.findall(r"\]\(([\w./-]+)(?:#[^)]*)?\)", page.read_text())
        if not (page.parent / target).exists()
    ]
    assert not broken


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_stores_no_output_and_draws_when_run(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.slow
@pytest.mark.parametrize("path", PIPELINES, ids=lambda path: path.stem)
def test_a_shipped_pipeline_runs_to_the_end(path, tmp_path):
    run_pipeline(path.read_text(), tmp_path)
    store = xr.open_datatree(tmp_path / "out.zarr", engine="zarr")
    assert store.attrs["complete"]
    assert len(store.children) == len(YAML(typ="safe").load(path)["steps"])
    assert (tmp_path / "out.png").exists()
