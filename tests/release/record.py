"""Writes the record of a release: its public names, its programs, their results, and a store that it made.

Run it once, in an empty folder, with only the release's package before this checkout on the path. Never run
it again for the same release:

    PYTHONPATH=PACKAGE:CHECKOUT python CHECKOUT/tests/release/record.py RELEASE
"""

import inspect
import json
import re
import sys
import tarfile
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import xarray as xr

import hsipipe as hp
from hsipipe import evaluation
from hsipipe.cli import main
from hsipipe.cli.commands import app
from tests.cover_jobs import write_cover_job, write_guided_job
from tests.programs import run_examples, run_pipeline

# What a page's examples need first.
COMMANDS = {
    "town/": ["sample town"],
    'open_store("town.zarr")': [
        "sample .",
        "cover lines/*.hdr library.csv --mosaic --area districts.gpkg --guide photo.tif"
        " --reference survey.gpkg --zones districts.gpkg -o town.zarr",
    ],
}
# The stored job. Release 0.1.0 has none of its steps, and stores of its own.
JOB = (
    "cover scene.hdr library.csv --mosaic --plots plots.csv --guide photo.tif --reference truth.geojson"
    " --reference-classes kind --join water=Other -o cover.zarr"
)


def signature(function):
    """Return the arguments that can be given by position, and the defaults of all."""
    known = [each for name, each in inspect.signature(function).parameters.items() if name != "self"]
    return {
        "positional": [each.name for each in known if each.kind is not each.KEYWORD_ONLY],
        "defaults": {each.name: each.default for each in known if each.default is not each.empty},
    }


def flags(command):
    names = (name for each in app[command].assemble_argument_collection() if each.show for name in each.names)
    # The negative forms are listed here, but the command line turns them off.
    return sorted(name for name in names if re.fullmatch(r"-(?!-no-|-empty-)[\w-]+", name))


def yaml_keys(schema, path=""):
    """Yield each key that a JSON Schema knows, such as steps.unmix.method, and each choice, after a "="."""
    if isinstance(schema, list):
        for each in schema:
            yield from yaml_keys(each, path)
    elif isinstance(schema, dict):
        yield from (f"{path}={each}" for each in schema.get("enum", ()))
        for name, each in schema.get("properties", {}).items():
            yield from (key := f"{path}.{name}".lstrip("."), *yaml_keys(each, key))
        yield from yaml_keys([each for word, each in schema.items() if word != "properties"], path)


def blocks(text, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", text, re.S | re.M)


def write_record(root):
    pages = {
        p.relative_to(root).as_posix(): p.read_text()
        for p in [root / "README.md", *root.glob("docs/**/*.md")]
    }
    accessor = type(xr.DataArray().hsi)
    record = {
        "functions": {name: signature(getattr(hp, name)) for name in hp.__all__ if name[0].islower()},
        "accessor": {name: signature(each) for name, each in vars(accessor).items() if name[0] != "_"},
        "evaluation": evaluation.__all__,
        "flags": {command: flags(command) for command in app if command[0] != "-"},
        "keys": sorted(set(yaml_keys(json.loads((root / "docs/pipeline.schema.json").read_text())))),
        "python": {page: found for page, text in sorted(pages.items()) if (found := blocks(text, "python"))},
        "yaml": [each for _, text in sorted(pages.items()) for each in blocks(text, "yaml")],
        "commands": re.findall(
            r"^hsipipe ([^>|\n]*)", "".join(blocks("".join(pages.values()), "bash|sh")), re.M
        ),
        "pipelines": {path.name: path.read_text() for path in sorted(root.glob("pipelines/*.yml"))},
    }
    for path in sorted(root.glob("notebooks/*.ipynb")):
        cells = json.loads(path.read_text())["cells"]
        record["python"][f"notebooks/{path.name}"] = [
            "".join(c["source"]) for c in cells if c["cell_type"] == "code"
        ]
    Path("record.json").write_text(json.dumps(record, indent=1))


def programs(record):
    return [*record["python"], *record["pipelines"]]


def results_of(record, program):
    """Run a program in the working folder. Return each array's dimensions, mean and deviation."""
    if program in record["pipelines"]:
        run_pipeline(record["pipelines"][program], Path.cwd())
        names = {"out": xr.open_datatree("out.zarr", engine="zarr")}
    else:
        examples = record["python"][program]
        for command in next((each for sign, each in COMMANDS.items() if sign in "".join(examples)), []):
            assert main(command.split()) == 0
        names = run_examples(program, examples)
    return {name: _summary(array) for key, value in names.items() for name, array in _arrays(key, value)}


def _arrays(name, value):
    if isinstance(value, xr.DataTree):
        for node in value.subtree:
            yield from _arrays(f"{name}{node.path}", node.to_dataset())
    elif isinstance(value, xr.Dataset):
        yield from ((f"{name}/{key}", each) for key, each in value.data_vars.items())
    elif isinstance(value, xr.DataArray):
        yield name, value


def _summary(array):
    corner = array.isel(y=slice(200), x=slice(200), missing_dims="ignore").values
    numbers = corner[np.isfinite(corner)].astype(float) if corner.dtype.kind in "biuf" else np.empty(0)
    moments = [float(f"{each:.6g}") for each in (numbers.mean(), numbers.std())] if numbers.size else []
    return [" ".join(f"{dim}={size}" for dim, size in array.sizes.items()), *moments]


def write_results():
    record, results = json.loads(Path("record.json").read_text()), {}
    for program in programs(record):
        with TemporaryDirectory() as folder, chdir(folder):
            results[program] = results_of(record, program)
    lines = (f"{json.dumps(program)}: {json.dumps(each)}" for program, each in results.items())
    Path("results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


def write_store():
    with TemporaryDirectory() as folder, tarfile.open("stores.tar.gz", "w:gz") as archive, chdir(folder):
        write_cover_job(Path(folder))
        write_guided_job(Path(folder))
        assert main(JOB.split()) == 0
        for path in sorted(Path().iterdir()):
            if path.suffix not in (".html", ".png"):
                archive.add(path)


if __name__ == "__main__":
    write_record(Path(sys.argv[1]))
    write_results()
    write_store()
