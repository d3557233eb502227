"""`hsipipe info`, in words and as JSON."""

import json

import numpy as np
import pytest
import scipy.io

from tests.commands import hsipipe


def as_json(capsys, *arguments):
    capsys.readouterr()
    assert hsipipe("info", *arguments, "--json") == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_a_scene_as_json(project, capsys):
    facts = as_json(capsys, "scene.hdr")
    assert (facts["kind"], facts["lines"], facts["samples"], facts["bands"]) == ("scene", 40, 50, 40)
    assert facts["crs"]["epsg"] == 32633 and facts["transform"] == [30, 0, 500000, 0, -30, 4000000]
    assert facts["wavelengths"][::39] == [400, 2400] and facts["fwhm"] is None


def test_the_flags_of_a_scene_apply(project, capsys):
    facts = as_json(capsys, "scene.hdr", "--window", "10,20,0,5")
    assert (facts["lines"], facts["samples"], facts["transform"][5]) == (10, 5, 3999700)


def test_a_library_in_words_and_as_json(project, capsys):
    (project / "lib.csv").write_text("name,class,0.4,0.5,0.6\noak,tree,.1,.2,.3\nash,tree,.2,,.4\n")
    facts = as_json(capsys, "lib.csv")
    assert facts["classes"] == {"tree": 2} and facts["wavelengths"] == [400, 500, 600]
    assert hsipipe("info", "lib.csv") == 0
    assert "2 spectra x 3 bands" in capsys.readouterr().out
    assert hsipipe("info", "lib.csv", "--scale", 10, "--json") == 2
    assert not capsys.readouterr().out


def test_a_store_as_json(project, capsys):
    hsipipe("unmix", "scene.hdr", "--endmembers", 4, "-o", "out.zarr")
    facts = as_json(capsys, "out.zarr")
    assert facts["complete"] and "scene" in facts["inputs"]
    assert facts["steps"]["unmix"]["arrays"]["abundance"]["sizes"] == {"endmember": 4, "y": 40, "x": 50}
    assert as_json(capsys, "out.zarr/find_endmembers")["spectra"] == 4


def test_a_store_remembers_what_was_assumed_of_a_reference_file(project, capsys):
    shares = np.random.default_rng(0).dirichlet(np.ones(3), 64).T
    scipy.io.savemat("truth.mat", {"M": np.eye(3), "A": shares})
    assert as_json(capsys, "truth.mat")["kind"] == "library"
    assert (
        hsipipe("unmix", "truth.mat", "--variable", "A", "--endmembers", "truth.mat", "-o", "out.zarr") == 0
    )
    capsys.readouterr()
    assert hsipipe("info", "out.zarr") == 0
    printed = capsys.readouterr().out
    assert "truth.mat" in printed and "taken to be square" in printed


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_control_characters_from_files_do_not_reach_the_terminal(project, capsys, flags):
    with open(project / "scene.hdr", "a", encoding="utf-8") as header:
        header.write("band names = {" + ", ".join(["a\x1b[2J\x07\x7f\x9b\u202eb"] * 40) + "}\n")
    assert hsipipe("info", "scene.hdr", *flags) == 0
    assert hsipipe("info", "gone\x1b[2J.hdr", *flags) == 2
    printed = "".join(capsys.readouterr())
    assert printed.count("[2J") > 2 and printed.replace("\n", "").isprintable()
