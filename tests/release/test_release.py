"""What earlier releases documented still runs, and gives the results that it gave then.

record.py wrote each release's folder, with that release. Never write one again.
"""

import json
import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest
import xarray as xr
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

import hsipipe as hp
from hsipipe.cli.commands import app
from hsipipe.core.arguments import all_options
from hsipipe.pipeline.document import parse_document
from hsipipe.pipeline.reference import pipeline_schema
from hsipipe.pipeline.schema import check_pipeline
from tests.release.record import flags, programs, results_of, signature, yaml_keys

RECORDS, RESULTS = (
    {
        path.parent.name: json.loads(path.read_text())
        for path in sorted(Path(__file__).parent.glob(f"*/{name}"))
    }
    for name in ("record.json", "results.json")
)
# An array's mean and deviation may move by this fraction of their sum, for the rounding of other processors.
TOLERANCE = 0.01
COVER = r"0\.3\.0 .*(README|tutorial|cover)"
# The tolerance of methods that have since been improved, by a pattern of "release program array".
CHANGED = {
    r"fusion_sample\.yml out/classify/label": 0.5,  # the endmembers' order is arbitrary
    r"0\.1\.0 .*(local|plots\.md)": 0.1,  # local endmembers
    r"(kriging|exemplar|usdn|hbpg|fuse\.md|evaluate\.md|fusion\.(md|ipynb)|fusion_\w+\.yml)": 0.2,  # fusion
    rf"{COVER}.*uncertainty$": 1.5,  # it has a floor now
    rf"{COVER}.*(bias|mae|rmse|pixels)$": 0.9,  # the errors are smaller, and the sample has another survey
    COVER: 0.15,
}

each_release = pytest.mark.parametrize("record", RECORDS.values(), ids=RECORDS)


@each_release
def test_every_function_takes_the_same_arguments(record):
    for name, then in (*record["functions"].items(), *record["accessor"].items()):
        if name in record["functions"]:
            now = signature(getattr(hp, name))
            now["defaults"] |= dict.fromkeys(all_options(getattr(hp, name)))
        else:
            now = signature(getattr(xr.DataArray().hsi, name))
        assert now["positional"][: len(then["positional"])] == then["positional"], name
        assert then["defaults"].keys() <= now["defaults"].keys(), name


@each_release
def test_the_scores_are_where_the_docs_named_them(record):
    assert all(callable(getattr(import_module("hsipipe.evaluation"), name)) for name in record["evaluation"])


@each_release
def test_every_flag_and_every_command_of_the_docs_is_known(record):
    for command, then in record["flags"].items():
        assert set(then) <= set(flags(command)), command
    # Of a command on two lines, the record has only the first.
    for line in (each for each in record["commands"] if not each.endswith("\\")):
        app.parse_args(shlex.split(line, comments=True), exit_on_error=False)


@each_release
def test_every_key_and_every_pipeline_of_the_docs_is_valid(record):
    schema = pipeline_schema()
    assert not set(record["keys"]) - set(yaml_keys(schema))
    for text in (*record["yaml"], *record["pipelines"].values()):
        values = YAML(typ="safe").load(text) or {}
        Draft7Validator(schema).validate({"inputs": {"scene": "a.hdr"}, "steps": ["unmix"], **values})
        if {"inputs", "steps", "output"} <= set(values):
            check_pipeline(parse_document(text, "job.yml"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "program"),
    [(release, each) for release, record in RECORDS.items() for each in programs(record)],
)
def test_a_program_gives_the_results_that_it_gave(release, program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found, moved = results_of(RECORDS[release], program), {}
    for name, (sizes, *then) in RESULTS[release][program].items():
        subject = f"{release} {program} {name}"
        tolerance = next((each for key, each in CHANGED.items() if re.search(key, subject)), TOLERANCE)
        if sizes.startswith("sample="):  # as many as the sample's survey has
            sizes = re.sub(r"^\S+", found[name][0].split()[0], sizes)
        if found[name] != [
            sizes,
            *(pytest.approx(each, abs=tolerance * sum(map(abs, then)) + 1e-6) for each in then),
        ]:
            moved[name] = [sizes, *then], found[name]
    assert not moved, "\n".join(f"{name}: {then} is now {now}" for name, (then, now) in moved.items())
