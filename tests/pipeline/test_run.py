import copy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, get_task_stream

import hsipipe as hp
from tests.commands import assert_same_arrays, hsipipe, write_scene

JOB = {"inputs": {"scene": Path("scene.hdr")}, "steps": ({"find_endmembers": {"n": np.int64(4)}}, "unmix")}


def test_it_writes_what_the_command_does_and_returns_the_store(project):
    store = hp.run("job.yml")
    assert list(store) == ["find_endmembers", "unmix", "classify", "map_subpixels"]
    assert (project / "out.png").exists() and (project / "out.html").exists()
    assert hsipipe("run", "job.yml", "-o", "command.zarr") == 0
    assert_same_arrays("out.zarr", "command.zarr")


def test_a_dict_is_left_unchanged_and_finished_steps_are_replaced_only_on_request(project):
    job, fewer = copy.deepcopy(JOB), {"find_endmembers.n": 3}
    hp.run(job, output=project / "a.zarr", report=False)
    with pytest.raises(hp.InputError, match="overwrite=True"):
        hp.run(job, output="a.zarr", settings=fewer)
    store = hp.run(job, output="a.zarr", settings=fewer, overwrite=True, report=False)
    assert store["unmix"].sizes["endmember"] == 3
    assert job == JOB and not (project / "a.png").exists()


def test_a_batch_returns_each_store_and_finishes_the_others_before_it_fails(project):
    write_scene(project / "second.hdr", seed=1)
    options = {"output": "{name}.zarr", "settings": {"inputs.scene": "*.hdr"}, "report": False}
    assert [Path(each).name for each in hp.run(JOB, **options)] == ["scene.hdr", "second.hdr"]
    write_scene(project / "third.hdr", seed=2)
    write_scene(project / "a.hdr").write_text("ENVI\nsamples = many\n")
    with pytest.raises(hp.InputError, match=r"3 of 4 scenes are done(.|\n)*a\.hdr: bad input"):
        hp.run(JOB, **options)
    assert hp.open_store("third.zarr").attrs["complete"]


def test_it_works_on_the_callers_client_unless_it_names_a_cluster(project):
    with Client(processes=False, n_workers=1, dashboard_address=None):
        with get_task_stream() as named:
            hp.run(JOB, output="a.zarr", cluster="threads", report=False)
        with get_task_stream() as own:
            hp.run(JOB, output="b.zarr", report=False)
    assert own.data and not named.data


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pipeline": 3}, "a pipeline is a mapping"),
        ({"cluster": {"wrokers": 2}}, "Did you mean 'workers'"),
        ({"settings": {"unmx.method": "nnls"}}, "Did you mean 'unmix'"),
        ({"settings": ["unmix.method=nnls"]}, "expected a dict"),
    ],
)
def test_a_mistake_is_named(project, options, message):
    with pytest.raises(hp.InputError, match=message):
        hp.run(**{"pipeline": "job.yml"} | options)


def test_an_array_is_no_input(project):
    with pytest.raises(hp.InputError, match="scene: a pipeline takes paths"):
        hp.run(JOB | {"inputs": {"scene": hp.open_cube("scene.hdr")}}, output="a.zarr")


QUIET = """
import copy, gc, logging, signal, warnings
import dask.array
import hsipipe as hp

def state():
    loggers = [(each.level, list(each.handlers)) for each in map(logging.getLogger, ("", "hsipipe"))]
    signals = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM)]
    collector = gc.isenabled(), gc.get_freeze_count()
    return loggers, signals, collector, warnings.showwarning, copy.deepcopy(dask.config.config)

before = state()
hp.run("job.yml", cluster={"workers": 1, "memory": "1GB"})
try:
    hp.run("job.yml", output="{name}.zarr", settings={"inputs.scene": ["missing.hdr"]})
except hp.InputError:
    assert state() == before, (before, state())
else:
    raise SystemExit("the scene is missing")
"""


def test_it_prints_nothing_and_leaves_the_process_as_it_was(project):
    run = subprocess.run([sys.executable, "-c", QUIET], capture_output=True, text=True)
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")
