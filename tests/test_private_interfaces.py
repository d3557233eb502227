"""hsipipe works when a library drops a private interface, and few modules use one."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from tests.commands import write_scene

PACKAGE = Path(hp.__file__).parent
USERS = {
    r"dask\.blockwise|dask\.array\.core|\.task\b|collection_annotations": ["engine/tiling/tracing.py"],
    r"numba\.core\.(caching|codegen|compiler|runtime)|\._cache\b": ["kernels/numba_internals.py"],
    r"(?<!self)\._data\b|ExplicitlyIndexed": ["core/backed.py"],
    r"(dask|distributed|numba|rasterio|xarray|zarr)(\.\w+)*\._[a-z]": [],
}

# The library needs the name itself, so it is gone only while hsipipe looks for it.
WITHOUT = """
import importlib, sys
import dask.array, numba.core.caching, numba.core.dispatcher
owner, name, module = importlib.import_module(sys.argv[1]), sys.argv[2], sys.argv[3]
kept = getattr(owner, name)
delattr(owner, name)
importlib.import_module(module)
setattr(owner, name, kept)
"""
UNMIXING = """
import numpy as np, hsipipe as hp
from hsipipe.engine.tiling import product_of

cube = hp.open_cube("scene.hdr", chunks=16)
changed = cube[:, 3:] * 2
assert product_of(cube.data) is not None and product_of(changed.data) is None
spectra = cube.values[:, 0, :3].T
hp.save(hp.unmix(changed, 2 * spectra), "out.zarr")
found = hp.open_store("out.zarr")["unmix/abundance"]
np.testing.assert_allclose(found, hp.unmix(cube, spectra).abundance[:, 3:], atol=1e-4)
steps = [{"find_endmembers": {"n": 3}}, "unmix", "classify"]
assert hp.run({"inputs": {"scene": "scene.hdr"}, "steps": steps, "output": "job.zarr"}).attrs["complete"]
"""
DOUBLING = """
from hsipipe.kernels import jit

@jit.kernel
def double(x):
    return 2 * x

assert jit.internals is None
print(double(2), sum(double.stats.cache_hits.values()))
"""


def run_without(folder, program, *arguments):
    (folder / "program.py").write_text(WITHOUT + program)
    run = subprocess.run(
        [sys.executable, "program.py", *arguments], cwd=folder, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout.split()


@pytest.mark.parametrize("pattern", USERS)
def test_a_private_interface_is_used_in_one_module_at_most(pattern):
    users = [path for path in PACKAGE.rglob("*.py") if re.search(pattern, path.read_text("utf-8"))]
    assert [path.relative_to(PACKAGE).as_posix() for path in users] == USERS[pattern]


def test_without_dasks_layers_a_changed_cube_goes_through_its_graph(tmp_path):
    write_scene(tmp_path / "scene.hdr")
    run_without(tmp_path, UNMIXING, "dask.blockwise", "Blockwise", "hsipipe.engine.tiling")


def test_without_numbas_cache_class_kernels_still_run_and_are_cached(tmp_path):
    arguments = DOUBLING, "numba.core.caching", "FunctionCache", "hsipipe.kernels.jit"
    assert run_without(tmp_path, *arguments) == ["4", "0"]
    again = subprocess.run([sys.executable, "program.py", *arguments[1:]], cwd=tmp_path, capture_output=True)
    assert again.stdout.split() == [b"4", b"1"]


def test_without_xarrays_wrappers_a_cube_of_the_engine_stays_lazy(tmp_path, monkeypatch):
    from hsipipe.core.backed import reopened

    path = write_scene(tmp_path / "scene.hdr")
    cube = xr.open_dataarray(path, engine="hsipipe")[:, 3:]
    direct = reopened(cube)
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "xarray.core.indexing", None)
        chunked = reopened(cube)
    assert chunked.chunks and chunked.data.name != direct.data.name
    spectra = hp.open_cube(path).values[:, 0, :3].T
    np.testing.assert_array_equal(*(hp.unmix(each, spectra)["abundance"] for each in (chunked, direct)))
