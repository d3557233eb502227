"""The plugin of docs/extending.md works everywhere once installed, and faulty ones harm nothing else."""

import os
import re
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

import hsipipe as hp
from hsipipe.core import tables
from hsipipe.pipeline.reference import pipeline_schema
from tests.commands import hsipipe, write_scene
from tests.scenes import make_scene

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text("utf-8")
CODE = dict(re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.S | re.M))
CUBE, SPECTRA, ABUNDANCE = make_scene(shape=(12, 10))

FAULTY = """
import numpy as np
from hsipipe.extend import Format

def other(problem, *, sparsity: str = "high", weights: np.ndarray = None): ...
def recognises(path): return 1 / 0

NOSY = Format("Nosy", "nowhere", (".npy",), recognises=recognises)
PRODUCT = Format("Product", "hsipipe_demo", (".hdr",), recognises=lambda path: "product" in path)
"""
FAULTS = {
    "hsipipe.unmix": {
        "broken": "gone:solve",
        "nnls": "faulty:other",
        "ridge": "faulty:other",
        "other": "faulty:other",
    },
    "hsipipe.steps": {"lost": "faulty:missing"},
    "hsipipe.readers": {"wrong": "faulty:other", "nosy": "faulty:NOSY", "product": "faulty:PRODUCT"},
}


def install(folder, name, source, entry_points):
    """Pack one module as a wheel, and have pip install it into a folder without any index."""
    groups = (
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in each.items())
        for group, each in entry_points.items()
    )
    info, wheel = f"{name}-1.0.dist-info", folder / f"{name}-1.0-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr(f"{name}.py", source)
        archive.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/entry_points.txt", "".join(groups))
        archive.writestr(f"{info}/RECORD", "")
    options = [
        "--quiet",
        "--no-index",
        "--no-deps",
        "--disable-pip-version-check",
        "--target",
        folder / "site",
    ]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, wheel], check=True)
    return folder / "site"


@pytest.fixture(scope="module")
def demo_site(tmp_path_factory):
    entry_points = tomllib.loads(CODE["toml"])["project"]["entry-points"]
    return install(tmp_path_factory.mktemp("demo"), "hsipipe_demo", CODE["python"], entry_points)


@pytest.fixture(scope="module")
def faulty_site(tmp_path_factory):
    return install(tmp_path_factory.mktemp("faulty"), "faulty", FAULTY, FAULTS)


def forget_plugins():
    tables._installed.cache_clear()
    tables._usable_plugins.cache_clear()


@pytest.fixture
def demo(demo_site, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(demo_site)
    monkeypatch.chdir(tmp_path)
    np.save("scene.npy", CUBE.values)
    forget_plugins()
    yield
    forget_plugins()


@pytest.fixture
def faulty(demo, faulty_site, monkeypatch):
    monkeypatch.syspath_prepend(faulty_site)
    forget_plugins()


def test_the_example_is_short():
    assert len((CODE["toml"] + CODE["python"]).splitlines()) < 60


def test_a_plugin_works_in_python(demo):
    cube = hp.open_cube("scene.npy", chunks=5)
    np.testing.assert_allclose(cube, CUBE, rtol=1e-6)
    mix = hp.unmix(cube, SPECTRA.values, method="ridge")
    np.testing.assert_allclose(mix.abundance, ABUNDANCE, atol=0.05)
    assert abs(hp.unmix(cube, SPECTRA.values, method="ridge", penalty=1e6).abundance).max() < 0.01
    np.testing.assert_allclose(hp.normalise(cube, to=2).scaled.mean("band"), 2, rtol=1e-5)


def test_a_plugins_options_are_checked_like_our_own(demo):
    with pytest.raises(hp.InputError, match="penalty: should be a valid number"):
        hp.unmix(CUBE, SPECTRA, method="ridge", penalty="high")
    with pytest.raises(hp.InputError, match=r"penalty: method 'fcls' does not take it.*use ridge"):
        hp.unmix(CUBE, SPECTRA, penalty=1)
    with pytest.raises(TypeError, match="Did you mean 'penalty'"):
        hp.unmix(CUBE, SPECTRA, method="ridge", penality=1)


def test_a_plugin_works_in_a_pipeline_its_export_and_its_report(demo):
    Path("job.yml").write_text(CODE["yml"])
    assert hsipipe("run", "job.yml") == 0
    store = xr.open_datatree("out.zarr", engine="zarr")
    np.testing.assert_allclose(store["normalise"].scaled, 0.5 * CUBE / CUBE.mean("band"), rtol=1e-5)
    np.testing.assert_allclose(store["unmix"].spectra.mean("band"), 0.5, rtol=0.01)
    assert store["unmix"].attrs["method"] == "ridge"
    for step, variable in (("normalise", "scaled"), ("unmix", "abundance")):
        assert hsipipe("export", "out.zarr", step, f"{step}.tif") == 0
        np.testing.assert_allclose(hp.open_cube(f"{step}.tif"), store[step][variable])
    assert hsipipe("report", "out.zarr") == 0
    report = Path("out.html").read_text("utf-8")
    assert '"title":"normalise","kind":"cube"' in report and "ridge" in report


def test_a_plugins_step_fits_maps_tiles_and_takes_results_and_libraries(demo, tmp_path, monkeypatch):
    entry_points = {"hsipipe.steps": {"unusual": "hsipipe_unusual:unusual"}}
    monkeypatch.syspath_prepend(install(tmp_path, "hsipipe_unusual", CODE["py"], entry_points))
    forget_plugins()
    hp.export(SPECTRA, "library.csv")
    write_scene(Path("scene.hdr"), values=CUBE.values)
    inputs = {"scene": "scene.hdr", "library": "library.csv"}
    store = hp.run({"inputs": inputs, "steps": ["unmix", "unusual"], "output": "out.zarr"}, report=False)
    residual = CUBE.values - np.tensordot(SPECTRA.values.T, store["unmix/abundance"].values, 1)
    expected = residual / CUBE.values.std(axis=(1, 2), keepdims=True)
    np.testing.assert_allclose(store["unusual/residual"], expected, atol=1e-3)


def test_the_schema_follows_a_plugin(demo):
    editor, load = Draft7Validator(pipeline_schema()), YAML(typ="safe").load
    editor.validate(load(CODE["yml"]))
    assert not editor.is_valid(load(CODE["yml"].replace("0.001", "high")))
    assert "For `ridge`: The weight of the abundances' squared norm." in str(editor.schema)


def test_help_names_a_plugins_method_without_importing_it(demo_site):
    code = (
        "import sys, hsipipe as hp, hsipipe.cli as c; c.main(['unmix', '--help']); print(hp.unmix.__doc__);"
        "sys.exit('hsipipe_demo' in sys.modules)"
    )
    environment = os.environ | {"PYTHONPATH": str(demo_site)}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    assert re.search(r"ridge\b.*See hsipipe_demo\.ridge", done.stdout, re.S)


def test_importing_the_surface_loads_neither_numba_nor_a_cluster():
    code = "import sys, hsipipe.extend; sys.exit(bool({'distributed', 'numba'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.filterwarnings("ignore::hsipipe.DataWarning")
def test_a_faulty_plugin_is_named_where_it_is_used(faulty, capsys):
    with pytest.raises(hp.InputError, match=r"'broken' of the package faulty .*No module named 'gone'"):
        hp.unmix(CUBE, SPECTRA, method="broken")
    with pytest.raises(
        hp.InputError, match=r"'ridge' of the package faulty .*hsipipe_demo has the same name"
    ):
        hp.unmix(CUBE, SPECTRA, method="ridge")
    Path("job.yml").write_text("inputs: {scene: scene.npy}\nsteps: [lost]\noutput: out.zarr")
    assert hsipipe("run", "job.yml") == 2
    assert "'lost' of the package faulty" in capsys.readouterr().err


def test_faulty_plugins_leave_the_rest_working(faulty, warned):
    cube, editor = hp.open_cube("scene.npy"), Draft7Validator(pipeline_schema())
    said = "\n".join(str(each.message) for each in warned)
    for fault in ("'wrong' .*not a Format", "Nosy reader failed", "'nnls' .*hsipipe has the same", "'lost'"):
        assert re.search(fault, said)
    assert hp.unmix(cube, SPECTRA.values, method="nnls").abundance.min() >= 0

    def allows(**arguments):
        return editor.is_valid({"inputs": {"scene": "a.hdr"}, "steps": [{"unmix": arguments}]})

    assert allows(method="other", sparsity="low") and allows(method="sunsal", sparsity=0.1)
    assert not allows(method="broken")


@pytest.mark.filterwarnings("ignore::hsipipe.DataWarning")
def test_a_reader_that_recognises_a_product_is_asked_first(faulty):
    hp.export(CUBE, "plain.hdr")
    Path("scene.npy").rename("product.hdr")
    assert [hp.open_cube(f"{name}.hdr").attrs["format"] for name in ("plain", "product")] == [
        "ENVI",
        "Product",
    ]
