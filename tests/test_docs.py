"""The manual is true: its examples run, its references follow the code, and its links lead somewhere."""

import json
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML

from docs.generate import pages
from hsipipe.cli import main
from hsipipe.cli.commands import app
from hsipipe.core.arguments import methods_of
from hsipipe.pipeline.catalogue import STEPS
from hsipipe.pipeline.document import parse_document
from hsipipe.pipeline.reference import pipeline_schema
from hsipipe.pipeline.schema import check_pipeline
from tests.programs import run_examples

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]
# Their examples need each other's files, so tests of their own follow them from top to bottom.
WALKTHROUGHS = (README, ROOT / "docs/tutorial.md")
EXTRAS = ("tensorly", "jax", "s3fs", "dask_jobqueue")


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def with_examples(language):
    found = [page for page in PAGES if page not in WALKTHROUGHS and blocks(page, language)]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.relative_to(ROOT).as_posix())


@pytest.fixture(scope="module")
def editor():
    schema = pipeline_schema()
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


@with_examples("python")
def test_the_python_examples_of_a_page_run_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(page.name, blocks(page, "python"))


@with_examples("yaml")
def test_the_yaml_examples_of_a_page_are_valid(page, editor):
    for example in blocks(page, "yaml"):
        values = YAML(typ="safe").load(example) or {}
        if {"inputs", "steps", "output"} <= set(values):
            check_pipeline(parse_document(example, page.name))
        editor.validate({"inputs": {"scene": "a.hdr"}, "steps": ["unmix"], **values})


@with_examples("bash|sh")
def test_the_commands_of_a_page_parse(page):
    for line in re.findall(r"^hsipipe ([^>|\n]*)", "".join(blocks(page, "bash|sh")), re.M):
        app.parse_args(shlex.split(line, comments=True), exit_on_error=False)


def test_the_generated_references_follow_the_code():
    def content(path, text):  # versions of pydantic write a bound as 0 or as 0.0
        return json.loads(text) if path.suffix == ".json" else text

    made = pages().items()
    stale = [
        path.name for path, text in made if content(path, path.read_text("utf-8")) != content(path, text)
    ]
    assert not stale, "run `python -m docs.generate`"


def test_the_schema_command_prints_the_schema(editor, capsys):
    assert main(["schema"]) == 0
    assert json.loads(capsys.readouterr().out) == editor.schema


@pytest.mark.parametrize("path", sorted(ROOT.glob("pipelines/*.yml")), ids=lambda path: path.stem)
def test_a_shipped_pipeline_names_the_schema_and_fits_it(path, editor):
    (named,) = re.findall(r"^# yaml-language-server: \$schema=(.*)", path.read_text(), re.M)
    assert (path.parent / named).is_file()
    editor.validate(YAML(typ="safe").load(path))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("output: a.zarr", "outptu: a.zarr"),
        ("inputs: {scene: {path: a.hdr, fwhm: 10}}", "inputs: {scene: {path: a.hdr, fhwm: 10}}"),
        ("inputs: {scene: [a.hdr, b.hdr]}", "inputs: {scene: {variable: Y}}"),
        ("steps: [classify]", "steps: [clasify]"),
        ("steps: [unmix: {local: true}]", "steps: [unmix: {locl: true}]"),
        ("steps: [unmix: {method: fcls}]", "steps: [unmix: {method: flcs}]"),
        ("steps: [map_subpixels: {zoom: 2}]", "steps: [map_subpixels: {zoom: 0}]"),
        ("steps: [find_endmembers: {shared: true}]", "steps: [unmix: {shared: true}]"),
        ("cluster: {kind: slurm, memory: 2GB}", "cluster: {kind: slurm, memroy: 2GB}"),
        ("cluster: processes", "cluster: proceses"),
    ],
)
def test_the_schema_tells_a_slip_from_what_was_meant(right, wrong, editor):
    plain, load = {"inputs": {"scene": "a.hdr"}, "steps": ["unmix"]}, YAML(typ="safe").load
    assert editor.is_valid(plain | load(right))
    assert not editor.is_valid(plain | load(wrong))


def test_every_step_has_a_page_and_the_nav_lists_every_page():
    assert {page.stem for page in ROOT.glob("docs/steps/*.md")} == set(STEPS)
    listed = re.findall(r"\S+\.md$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M)
    written = [page.relative_to(ROOT).as_posix().removeprefix("docs/") for page in PAGES if page != README]
    assert sorted(listed) == sorted(written)


def test_the_page_on_choosing_links_to_every_method():
    methods = {method for name in STEPS.own for method in getattr(methods_of(STEPS[name]), "own", ())}
    assert methods <= set(re.findall(r"\[`(\w+)`\]\(", (ROOT / "docs/choosing.md").read_text("utf-8")))


def test_the_citation_and_the_changelog_are_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert YAML(typ="safe").load(ROOT / "CITATION.cff")["version"] == version
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_the_public_modules_are_imported_on_first_use():
    program = """
import sys
import hsipipe as hp

assert not {"hsipipe.evaluation", "hsipipe.extend", "numba"} & set(sys.modules)
hp.evaluation.score_map, hp.extend.Format
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def test_links_to_sections_lead_to_headings():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    broken = [
        (page.name, target, anchor)
        for page in PAGES
        for target, anchor in re.findall(r"\]\(([\w./-]*)#([^)]*)\)", page.read_text("utf-8"))
        if anchor not in anchors(page.parent / target if target else page)
    ]
    assert not broken


WITHOUT_EXTRAS = f"""
import sys

sys.modules.update(dict.fromkeys({EXTRAS}))  # importing any of these now fails

import hsipipe as hp
from hsipipe.cli import main

for name in hp.__all__:
    getattr(hp, name)
assert main(["run", "job.yml"]) == 0
assert main(["info", "sample:indian_pines"]) == 2
assert main(["info", "s3://bucket/scene.hdr"]) == 2
assert main(["run", "job.yml", "-o", "queued.zarr", "--cluster", "slurm"]) == 2
cube, guide = hp.degrade(hp.open_cube("scene.hdr"), factor=2)
try:
    hp.fuse(cube, guide, method="usdn")
except hp.InputError as error:
    print(error, file=sys.stderr)
"""


def test_the_core_works_without_the_extras_and_names_the_one_that_is_needed(project):
    run = subprocess.run([sys.executable, "-c", WITHOUT_EXTRAS], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert (project / "out.png").exists()
    for extra in ("samples", "s3", "cluster", "usdn"):
        assert f"[{extra}]" in run.stderr


def test_every_section_of_the_figures_names_a_benchmark_and_every_benchmark_has_a_section():
    text = (ROOT / "docs/benchmarks.md").read_text("utf-8")
    assert all("`python -m benchmarks." in section for section in text.split("\n## "))
    commands = {path.stem for path in ROOT.glob("benchmarks/*.py") if "__main__" in path.read_text("utf-8")}
    # guided_job is a child process of `guided`.
    assert set(re.findall(r"`python -m benchmarks\.(\w+)", text)) == commands - {"guided_job"}
