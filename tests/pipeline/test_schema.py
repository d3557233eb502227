import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsipipe import InputError
from hsipipe.pipeline.document import parse_document
from hsipipe.pipeline.schema import check_pipeline
from hsipipe.pipeline.settings import apply_setting
from tests.commands import PIPELINE


def check(text, *changes):
    document = parse_document(text, "job.yml", "/jobs")
    for change in changes:
        apply_setting(document, change)
    return check_pipeline(document)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- unmix:", "- unmx:", r"job.yml:5: 'unmx' is not a step. Did you mean 'unmix'"),
        ("{zoom: 2}", "{zom: 2}", r"job.yml:7: .*'zom'. Did you mean 'zoom'"),
        ("{zoom: 2}", "{zoom: 0}", r"job.yml:7: map_subpixels: zoom: .*1"),
        ("{zoom: 2}", "\n      seed: 1\n      method: aneal", r"job.yml:9: .*Did you mean 'anneal'"),
        ("{n: 4}", "{n: 4, n: 5}", r"job.yml:4: 'n' is given twice"),
        ("{n: 4}", "{n: true}", r"job.yml:4: .*number"),
        ("output:", "outptu:", r"job.yml:8: .*Did you mean 'output'"),
        ("steps:", "step:", r"job.yml:3: .*Did you mean 'steps'"),
        ("scene.hdr", "{pth: scene.hdr}", r"job.yml:2: .*Did you mean 'path'"),
        ("scene.hdr", "!!python/object/apply:os.getcwd []", r"job.yml:2: the tag .* is not allowed"),
        ("  - unmix:", "  - unmix:\n    method: fcls", r"job.yml:5: .*indent"),
        ("  - unmix:", "\t- unmix:", r"job.yml:5: .*tabs"),
        ("- unmix:", "- unmix: {name: ../up}", r"job.yml:5: .*cannot name a step"),
        ("output: out.zarr", "", r"'output' .* is missing"),
    ],
)
def test_a_mistake_gets_its_line_and_its_fix(old, new, message):
    with pytest.raises(InputError, match=message):
        check(PIPELINE.replace(old, new))


def test_paths_start_from_the_file_and_those_of_settings_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pipeline = check(PIPELINE, "output=2020")
    assert pipeline.inputs["scene"].path == "/jobs/scene.hdr"
    assert pipeline.output == str(tmp_path / "2020")


@pytest.mark.parametrize(
    "key", ["map_subpixels.zoom", "steps.map_subpixels.zoom", "steps.3.zoom", "steps.3.map_subpixels.zoom"]
)
def test_a_setting_finds_its_step_by_name_or_position(key):
    assert check(PIPELINE, f"{key}=5").steps[3].arguments == {"zoom": 5}


def test_settings_fill_in_empty_steps_and_keep_the_options_of_an_input():
    text = PIPELINE.replace("- unmix:", "- unmix")
    pipeline = check(text, "unmix.method=fcls", "inputs.scene.variable=Y", "inputs.scene=/data/a.mat")
    assert pipeline.steps[1].arguments == {"method": "fcls"}
    assert (pipeline.inputs["scene"].path, pipeline.inputs["scene"].options) == (
        "/data/a.mat",
        {"variable": "Y"},
    )


def test_a_bad_setting_is_named():
    with pytest.raises(InputError, match=r"--set unmx\.seed: .*Did you mean 'unmix'"):
        check(PIPELINE, "unmx.seed=1")
    with pytest.raises(InputError, match=r"--set map_subpixels\.zoom: .*zoom"):
        check(PIPELINE, "map_subpixels.zoom=-1")


def test_repeated_steps_get_groups_of_their_own():
    steps = check(PIPELINE.replace("  - unmix:\n", "  - unmix:\n" * 2)).steps
    assert [step.name for step in steps[1:3]] == ["unmix", "unmix_2"]


def test_aliases_work_but_cannot_unfold_without_bound():
    merged = parse_document("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "job.yml")
    assert merged.values["b"] == {"x": 1, "y": 3}
    lines = ["a0: &a0 [1]", *(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]" for k in range(9))]
    for text in ("\n".join(lines), "a: &a [*a]", "[" * 5000):
        with pytest.raises(InputError, match=r"aliases|nested"):
            parse_document(text, "job.yml")


@settings(max_examples=200)
@given(st.integers(0, len(PIPELINE)), st.integers(0, 12), st.text(":-{}[],&*!|>'\"#%?\n\t .a1\0", max_size=6))
def test_a_damaged_pipeline_is_accepted_or_refused_but_never_crashes(at, cut, insert):
    with contextlib.suppress(InputError):
        assert check(PIPELINE[:at] + insert + PIPELINE[at + cut :]).steps
