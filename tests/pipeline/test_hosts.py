"""A scheduler, an S3 server and workers on separate hosts."""

import subprocess
import time
from pathlib import Path

import dask
import numpy as np
import pytest

from tests.commands import hsipipe, stored_arrays
from tests.cover_jobs import write_cover_job, write_guided_job
from tests.pipeline.hosts import HEAD, S3_PORT, SCHEDULER, SETTINGS, Hosts, wait_for

pytestmark = pytest.mark.slow

JOB = """\
inputs: {scene: scene.hdr, library: library.csv, photo: photo.tif}
steps:
  - map_cover: {cube: scene}
  - map_subpixels: {guide: photo}
  - degrade: {cube: scene, factor: 2}
  - fuse: {cube: degrade/cube, guide: degrade/guide}
output: threads.zarr
"""
DASK_WORKER = "from distributed.cli.dask_worker import main; main()"
AWAIT_WORKERS = f"""
import sys, distributed
distributed.Client("{SCHEDULER}", timeout=300).wait_for_workers(int(sys.argv[1]), timeout=300)
"""
COPY = "import sys, fsspec; getattr(fsspec.filesystem('s3'), sys.argv[1])(*sys.argv[2:], recursive=True)"
# Longer than a connection to S3 may take to open.
CUT_SECONDS = 8


@pytest.fixture
def hosts(tmp_path, monkeypatch):
    for name in ("hosts", "inputs", "outputs"):
        (tmp_path / name).mkdir()
    write_cover_job(tmp_path / "inputs")
    write_guided_job(tmp_path / "inputs")
    (tmp_path / "inputs/job.yml").write_text(JOB)
    monkeypatch.chdir(tmp_path)
    made = Hosts(tmp_path / "hosts")
    try:
        try:
            made.add("head")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"network namespaces cannot be made here: {getattr(error, 'stderr', error)}")
        made.start("head", "-m", "distributed.cli.dask_scheduler", "--host", HEAD, "--no-dashboard")
        yield made
    finally:
        made.close()


def add_worker(hosts, name, setup="pass", **options):
    address = hosts.add(name)
    flags = f"--host {address} --nthreads 1 --no-nanny --no-dashboard".split()
    return address, hosts.start(name, "-c", f"{setup}; {DASK_WORKER}", SCHEDULER, *flags, **options)


def command(job, output):
    return "-m", "hsipipe", "run", job, "-o", output, "--scheduler", SCHEDULER


def test_hosts_give_the_arrays_of_threads_on_a_folder_and_on_s3_even_if_a_link_is_cut(hosts):
    hosts.start("head", "-m", "moto.server", "--host", HEAD, "--port", S3_PORT)
    _, second = (add_worker(hosts, name)[0] for name in "ab")
    with dask.config.set({"hsipipe.chunk-size": SETTINGS["DASK_HSIPIPE__CHUNK_SIZE"]}):
        assert hsipipe("run", "inputs/job.yml") == 0
    expected = stored_arrays("inputs/threads.zarr")
    assert hosts.run("-c", AWAIT_WORKERS, 2)[0] == 0
    assert hosts.run("-c", "import fsspec; fsspec.filesystem('s3').mkdir('bucket')")[0] == 0
    assert hosts.run("-c", COPY, "put", "inputs/", "bucket/")[0] == 0

    for name, remote, cut in [("a", False, False), ("b", False, True), ("c", True, False), ("d", True, True)]:
        store, log = Path(f"outputs/{name}.zarr"), Path("hosts/head.log")
        job, output = (
            ("s3://bucket/job.yml", f"s3://bucket/{name}.zarr") if remote else ("inputs/job.yml", store)
        )
        run = hosts.start("head", *command(job, output))
        if cut:
            chunk = f"PUT /bucket/{name}.zarr/map_cover/abundance/0."
            wait_for(
                lambda c=chunk, s=store, log=log: (
                    c in log.read_text() or any(s.glob("map_cover/abundance/0.*"))
                ),
                run,
            )
            with hosts.cut("b"):
                time.sleep(CUT_SECONDS)
                assert run.poll() is None, "the cut missed the run"
        assert run.wait(900) == 0, log.read_text()[-3000:]
        if remote:
            assert hosts.run("-c", COPY, "get", f"{output}/", f"{store}/")[0] == 0
        found = stored_arrays(store)
        assert found.keys() == expected.keys()
        for key, values in expected.items():
            np.testing.assert_array_equal(found[key], values, err_msg=f"{output}{key}")
    assert all(any(Path("hosts", name).rglob("*.nbc")) for name in "ab"), "a worker ran no kernel"
    assert f"{second} - - " in log.read_text(), "the worker whose link was cut never used S3"


def test_an_unfit_worker_is_named_before_any_work(hosts, tmp_path):
    faults = {
        "old": ({"setup": "import hsipipe; hsipipe.__version__ = '0.0.1'"}, "has hsipipe 0.0.1"),
        "bare": ({"setup": "import sys; sys.modules['hsipipe'] = None"}, "lacks hsipipe"),
        "blind": ({"hiding": tmp_path / "inputs"}, f"cannot see {tmp_path / 'inputs/scene'}"),
        "apart": ({"hiding": tmp_path / "outputs"}, f"cannot see {tmp_path / 'outputs'}"),
    }
    for name, (options, fault) in faults.items():
        address, worker = add_worker(hosts, name, **options)
        assert hosts.run("-c", AWAIT_WORKERS, 1)[0] == 0
        status, printed = hosts.run(*command("inputs/job.yml", "outputs/out.zarr"))
        assert status == 2 and f"the worker at tcp://{address}:" in printed and fault in printed, printed
        assert not any(Path("outputs").iterdir())
        worker.kill()
        worker.wait()


@pytest.mark.parametrize("fault", ["has hsipipe 0.0.1", "cannot see"])
def test_an_unfit_worker_that_joins_late_is_named_and_writes_nothing(hosts, tmp_path, fault):
    assert hosts.run("-c", f"import distributed; distributed.Client({SCHEDULER!r}, timeout=300)")[0] == 0
    run = hosts.start("head", *command("inputs/job.yml", "outputs/out.zarr"), stdout=subprocess.PIPE)
    wait_for(Path("outputs/out.zarr/map_cover/abundance").exists, run)
    old = {"setup": "import hsipipe; hsipipe.__version__ = '0.0.1'"}
    address, _ = add_worker(hosts, "late", **old if "0.0.1" in fault else {"hiding": tmp_path / "outputs"})
    printed = run.communicate(timeout=600)[0]
    assert run.returncode == 2 and f"the worker at tcp://{address}:" in printed and fault in printed, printed
