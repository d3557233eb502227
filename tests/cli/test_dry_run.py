import json
import math
import tracemalloc
from itertools import islice

import cloudpickle
import pytest
import zarr
from dask.blockwise import Blockwise
from dask.utils import parse_bytes

import hsipipe as hp
from benchmarks.memory import PAIRED, write_pair
from hsipipe.cli.dry_run import LIBRARY_BYTES
from hsipipe.pipeline.document import read_document
from hsipipe.pipeline.plan import make_plan
from hsipipe.pipeline.runner import run_plan
from hsipipe.pipeline.saved_fits import Fits
from hsipipe.pipeline.schema import check_pipeline
from tests.commands import hsipipe, snapshot, write_scene
from tests.envi_files import header_text
from tests.scenes import chunk_size

LARGE = """\
inputs: {scene: large.hdr, guide: guide.hdr}
steps: [find_endmembers: {n: 6}, unmix: {local: true}, classify, map_subpixels: {zoom: 3}, fuse]
output: large.zarr
"""


def rows(capsys):
    """Return the table's cells by step."""
    lines = capsys.readouterr().out.replace(" x ", "x").replace(",", "").splitlines()
    return {line.split()[0]: line.split()[1:] for line in lines if line.startswith("  ")}


def write_sparse(path, shape, pixel):
    keys = {"map_info": f"{{UTM, 1, 1, 500000, 4000000, {pixel}, {pixel}, 33, North, WGS-84}}"}
    path.write_text(header_text(shape, "<i2", "bil", **keys))
    with open(path.with_suffix(".img"), "wb") as file:
        file.truncate(2 * math.prod(shape))


def test_a_dry_run_writes_nothing_and_starts_no_cluster(project, monkeypatch, capsys):
    monkeypatch.delattr("hsipipe.pipeline.job.computing_on")
    write_scene(project / "other.hdr")
    before = snapshot(project), set(project.iterdir())
    assert hsipipe("run", "job.yml", "--dry-run", "--cluster", "slurm") == 0
    assert "Free disk" in capsys.readouterr().out
    assert hsipipe("unmix", "*.hdr", "-o", "maps/{name}.zarr", "--shared", "--dry-run") == 0
    assert "2 of 2 scenes planned" in capsys.readouterr().out
    assert hsipipe("unmix", "missing.hdr", "-o", "out.zarr", "--dry-run") == 2
    assert (snapshot(project), set(project.iterdir())) == before


def test_the_chunks_and_states_are_those_of_the_run(project, capsys):
    with chunk_size("40kB"):
        hsipipe("run", "job.yml", "--dry-run")
        planned = rows(capsys)
        assert hsipipe("run", "job.yml") == 0
        capsys.readouterr()
        hsipipe("run", "job.yml", "--dry-run", "--set", "map_subpixels.zoom=3")
    later = rows(capsys)
    for step, name, zoom in (
        ("unmix", "abundance", 1),
        ("classify", "label", 1),
        ("map_subpixels", "label", 2),
    ):
        array = zarr.open_array(f"out.zarr/{step}/{name}", mode="r")
        height, width = (side // zoom for side in array.chunks[-2:])
        assert planned[step][:2] == [str(array.nchunks), f"{height}x{width}"]
        assert (planned[step][-1], later[step][-1]) == ("new", "changed" if zoom > 1 else "done")


def test_a_smaller_memory_gives_more_chunks(project, capsys):
    write_sparse(project / "scene.hdr", (40, 2000, 2000), 30)
    counts = []
    for memory in ("2GB", "100MB"):
        assert hsipipe("run", "job.yml", "--dry-run", "--memory", memory) == 0
        counts.append(int(rows(capsys)["unmix"][0]))
    assert counts[1] > 5 * counts[0]


@pytest.mark.parametrize("case", ["guided", "fuse"])
def test_a_step_with_a_very_fine_guide_takes_no_more_memory_than_is_said(tmp_path, monkeypatch, capsys, case):
    monkeypatch.chdir(tmp_path)
    write_pair(tmp_path, 1200, 150)
    job = {"inputs": {"scene": "scene.hdr", "library": "library.csv"}, "steps": PAIRED[case]}
    (tmp_path / "job.yml").write_text(json.dumps(job | {"output": "out.zarr", "cluster": {"workers": 1}}))
    assert hsipipe("run", "job.yml", "--dry-run") == 0
    said = parse_bytes("".join(rows(capsys)["total"][-4:-2])) - LIBRARY_BYTES
    hp.run("job.yml", report=False)  # loads the libraries and the kernels
    tracemalloc.start()
    try:
        hp.run("job.yml", report=False, overwrite=True)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert said / 5 < peak < said


@pytest.fixture
def terabyte(project, monkeypatch):
    """A job on a sparse scene of 1 TB, in which spelling out a graph of many tasks is an error."""
    write_sparse(project / "large.hdr", (200, 50_000, 50_000), 30)
    write_sparse(project / "guide.hdr", (3, 100_000, 100_000), 15)
    (project / "job.yml").write_text(LARGE)

    def tasks_of(layer, spell_out=Blockwise._dict.fget):
        assert len(layer) < 100
        return spell_out(layer)

    monkeypatch.setattr(Blockwise, "_dict", property(tasks_of))


def test_a_terabyte_is_planned_without_a_graph_or_list_of_its_chunks(terabyte, capsys):
    assert hsipipe("run", "job.yml", "--dry-run") == 0
    table = rows(capsys)
    assert min(int(table[step][0]) for step in ("unmix", "fuse")) > 10_000
    assert table["total"][-1] == "TB"
    tracemalloc.start()
    try:
        hsipipe("run", "job.yml", "--dry-run")
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    # The coordinates take most of this. A list of the chunks' windows would take 50 MB more.
    assert peak < 40e6


@pytest.mark.slow
def test_a_run_on_a_terabyte_reaches_each_steps_first_task_without_a_graph(terabyte, monkeypatch):
    firsts = []
    monkeypatch.setattr(
        "hsipipe.engine.streaming.stream", lambda tasks: firsts.extend(islice(tasks, 1)) or ()
    )
    monkeypatch.setattr("hsipipe.io.store.space.free_space", lambda store: None)
    # The scene is empty, so there is nothing to fit.
    monkeypatch.setattr(Fits, "__call__", lambda self, compute, placeholder: placeholder)
    run_plan(make_plan(check_pipeline(read_document("job.yml"))))
    # No chunk is written, so the steps that read the abundances find nothing to do.
    assert len(firsts) == 2
    assert max(len(cloudpickle.dumps(task)) for task in firsts) < 100_000
