"""Runs the manual's examples and the shipped pipelines, of this release or an earlier one."""

from copy import deepcopy
from unittest.mock import patch

import dask
from matplotlib import pyplot
from scipy.io import savemat

from tests.commands import hsipipe
from tests.cover_jobs import write_cover_job, write_guided_job
from tests.scenes import make_scene


def run_examples(page, examples):
    """Run a page's Python examples in order, and return the names that they define."""
    pyplot.switch_backend("agg")
    names = {"__name__": "__main__"}
    # An example may set Dask's configuration for good.
    with patch.dict(dask.config.config, deepcopy(dask.config.config)):
        for number, example in enumerate(examples, 1):
            exec(compile(example, f"{page}, example {number}", "exec"), names)
    pyplot.close("all")
    return names


def run_pipeline(text, folder):
    """Run a pipeline into out.zarr, with small files in place of those that a user would give."""
    (folder / "shipped.yml").write_text(text)
    command = ["run", folder / "shipped.yml", "-o", folder / "out.zarr"]
    if "sample:" not in text:
        cube = make_scene(shape=(24, 20), bands=103)[0]
        savemat(folder / "scene.mat", {"scene": cube.transpose("y", "x", "band").values})
        command += ["--set", f"inputs.scene={folder / 'scene.mat'}"]
    if "inputs.guide=" in text:
        fine = make_scene(shape=(48, 40), bands=102)[0].values.transpose(1, 2, 0)
        savemat(folder / "scene.mat", {"scene": fine.reshape(24, 2, 20, 2, 102).mean(axis=(1, 3))})
        savemat(folder / "guide.mat", {"guide": fine.reshape(48, 40, 6, 17).mean(axis=3)})
        command += ["--set", f"inputs.guide={folder / 'guide.mat'}"]
    if "inputs.library=" in text:
        for name, file in write_cover_job(folder, "level_3", "Level_2").items():
            command += ["--set", f"inputs.{name}={file}"]
    if "inputs.photo=" in text:
        write_guided_job(folder)
        command += ["--set", f"inputs.photo={folder / 'photo.tif'}"]
    assert hsipipe(*command) == 0
