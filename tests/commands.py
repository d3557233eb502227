"""Running the command line as users do."""

import subprocess
import sys

import numpy as np
import xarray as xr

from hsipipe.cli import main
from tests.scenes import make_scene

PIPELINE = """\
inputs:
  scene: scene.hdr
steps:
  - find_endmembers: {n: 4}
  - unmix:
  - classify:
  - map_subpixels: {zoom: 2}
output: out.zarr
"""


def write_scene(path, shape=(40, 50), seed=0, values=None):
    """Write a georeferenced ENVI scene, and return its header's path."""
    values = make_scene(shape=shape, seed=seed)[0].values if values is None else values
    values.astype("<f4").tofile(path.with_suffix(".img"))
    bands, lines, samples = values.shape
    centres = ", ".join(map(str, np.linspace(400, 2400, bands)))
    path.write_text(
        f"ENVI\nsamples = {samples}\nlines = {lines}\nbands = {bands}\ndata type = 4\ninterleave = bsq\n"
        f"byte order = 0\nwavelength = {{{centres}}}\n"
        "map info = {UTM, 1, 1, 500000, 4000000, 30, 30, 33, North, WGS-84}\n"
    )
    return path


def hsipipe(*arguments):
    """Run a command in this process, and return its status."""
    return main([str(each) for each in arguments])


def start(*arguments, **options):
    """Start a command in a process of its own."""
    command = [sys.executable, "-m", "hsipipe", *map(str, arguments)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options)


def stored_arrays(store):
    """Return every array of a store, read by xarray alone."""
    tree = xr.open_datatree(store, engine="zarr")
    return {f"{node.path}/{k}": each.values for node in tree.subtree for k, each in node.data_vars.items()}


def assert_same_arrays(store, other):
    ours, theirs = stored_arrays(store), stored_arrays(other)
    assert ours and ours.keys() == theirs.keys()
    for name, values in ours.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(values, theirs[name], atol=1e-5, err_msg=name)
        else:
            np.testing.assert_array_equal(values, theirs[name], err_msg=name)


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
