"""The project's own files agree with each other, and its examples run."""

import re
import tomllib
from pathlib import Path

import nbformat
import pytest
import xarray as xr
from nbclient import NotebookClient
from ruamel.yaml import YAML
from scipy.io import savemat

from tests.commands import hsipipe
from tests.cover_jobs import write_cover_job, write_guided_job
from tests.scenes import make_scene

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
    assert packages == {each for each in wanted if "hsipipe[" not in each}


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
    command = ["run", path, "-o", tmp_path / "out.zarr"]
    if "sample:" not in path.read_text():
        cube = make_scene(shape=(24, 20), bands=103)[0]
        savemat(tmp_path / "scene.mat", {"scene": cube.transpose("y", "x", "band").values})
        command += ["--set", f"inputs.scene={tmp_path / 'scene.mat'}"]
    if "inputs.guide=" in path.read_text():
        fine = make_scene(shape=(48, 40), bands=102)[0].values.transpose(1, 2, 0)
        savemat(tmp_path / "scene.mat", {"scene": fine.reshape(24, 2, 20, 2, 102).mean(axis=(1, 3))})
        savemat(tmp_path / "guide.mat", {"guide": fine.reshape(48, 40, 6, 17).mean(axis=3)})
        command += ["--set", f"inputs.guide={tmp_path / 'guide.mat'}"]
    if "inputs.library=" in path.read_text():
        for name, file in write_cover_job(tmp_path, "level_3", "Level_2").items():
            command += ["--set", f"inputs.{name}={file}"]
    if "inputs.photo=" in path.read_text():
        write_guided_job(tmp_path)
        command += ["--set", f"inputs.photo={tmp_path / 'photo.tif'}"]
    assert hsipipe(*command) == 0
    store = xr.open_datatree(tmp_path / "out.zarr", engine="zarr")
    assert store.attrs["complete"]
    assert len(store.children) == len(YAML(typ="safe").load(path)["steps"])
    assert (tmp_path / "out.png").exists()
