"""Real processes are killed, and the store ends up as an undisturbed run leaves it."""

import os
import random
import shutil
import signal
import subprocess
import time

import psutil
import pytest

from hsipipe.io.store.store import WORK, Store
from tests.commands import PIPELINE, assert_same_arrays, hsipipe, start, write_scene

# Without the second, fetching a killed worker's last result can wait for a minute.
SMALL_CHUNKS = os.environ | {
    "DASK_HSIPIPE__CHUNK_SIZE": "400kB",
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "8s",
}
WORKERS = 2


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """A pipeline of a few hundred chunks, with the store of an undisturbed run beside it."""
    folder = tmp_path_factory.mktemp("job")
    write_scene(folder / "scene.hdr", (320, 300))
    (folder / "job.yml").write_text(PIPELINE.replace("- unmix:", "- unmix: {local: true}"))
    assert hsipipe("run", folder / "job.yml") == 0
    return folder


def launch(job, store, *flags):
    return start("run", job / "job.yml", "-o", store, "--workers", WORKERS, *flags, env=SMALL_CHUNKS)


def chunks(store):
    """Return the lazy steps' chunk files, with their identities."""
    found = {}
    for array in ("unmix/rmse", "classify/label", "map_subpixels/label"):
        for entry in os.scandir(store / array) if (store / array).is_dir() else ():
            if entry.name.replace(".", "").isdecimal():
                found[array, entry.name] = entry.inode()
    return found


def rewritten(before, store):
    """Return the places of the chunks that are not as before. The arrays of one pass share their places."""
    return {name for (_, name), _ in before.items() - chunks(store).items()}


def wait_for(condition, process):
    deadline = time.monotonic() + 180
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


def finish(job, store):
    before = chunks(store)
    assert hsipipe("run", job / "job.yml", "-o", store) == 0
    # Only a chunk that was in flight, and so has no checksums yet, is written again.
    assert len(rewritten(before, store)) <= WORKERS
    assert Store(store).attrs()["complete"] and not (store / WORK).exists()
    assert not list(store.rglob("*.partial"))
    assert_same_arrays(store, job / "out.zarr")


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_loses_nothing(job, tmp_path):
    store, rng, kills = tmp_path / "out.zarr", random.Random(0), 0
    # The first kills aim at the making of the store, and the rest at any chunk.
    marks = [WORK, ".zattrs", "unmix/.zgroup", *[None] * 7]
    for mark in marks:
        before, process = chunks(store), launch(job, store)
        goal = len(before) + rng.randint(1, 30)
        wait_for(lambda m=mark, n=goal: (store / m).exists() if m else len(chunks(store)) >= n, process)
        time.sleep(rng.random() / 100)
        process.kill()
        printed = process.communicate()[0]
        assert process.returncode in (0, -signal.SIGKILL), printed
        kills += process.returncode != 0
        assert len(rewritten(before, store)) <= WORKERS
        if Store(store).attrs().get("complete"):
            assert_same_arrays(store, job / "out.zarr")
            break
    assert kills >= 6
    finish(job, store)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
@pytest.mark.slow
def test_a_signal_ends_a_run_cleanly_and_the_next_goes_on(job, tmp_path, number, status):
    store = tmp_path / "out.zarr"
    # A shell leaves Ctrl-C ignored in what it starts in the background, and children inherit that.
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = launch(job, store)
    signal.signal(signal.SIGINT, earlier)
    wait_for(lambda: len(chunks(store)) > 10, process)
    process.send_signal(number)
    printed = process.communicate()[0]
    assert process.returncode == status and "again" in printed and "Traceback" not in printed
    assert Store(store).attrs()["complete"] is False
    finish(job, store)


@pytest.mark.slow
def test_a_second_run_is_refused_while_the_first_lives(job, tmp_path, capsys):
    store = tmp_path / "out.zarr"
    process = launch(job, store)
    wait_for(lambda: chunks(store), process)
    process.send_signal(signal.SIGSTOP)
    try:
        assert hsipipe("run", job / "job.yml", "-o", store) == 2
    finally:
        process.send_signal(signal.SIGCONT)
    assert str(process.pid) in capsys.readouterr().err
    assert process.communicate() and process.returncode == 0
    assert_same_arrays(store, job / "out.zarr")


@pytest.mark.slow
def test_a_run_outlives_a_killed_worker(job, tmp_path):
    store = tmp_path / "out.zarr"
    process = launch(job, store, "--cluster", "processes")
    wait_for(lambda: len(chunks(store)) > 10, process)
    children = psutil.Process(process.pid).children(recursive=True)
    max(children, key=lambda child: child.cpu_times().user).kill()
    printed = process.communicate()[0]
    assert process.returncode == 0, printed
    assert_same_arrays(store, job / "out.zarr")


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=64m", "tmpfs", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    yield disk
    subprocess.run(["umount", disk], check=True)


@pytest.mark.slow
def test_a_full_disk_stops_a_run_which_goes_on_once_there_is_space(job, small_disk):
    store, ballast = small_disk / "out.zarr", small_disk / "ballast"
    process = launch(job, store)
    wait_for(lambda: len(chunks(store)) > 10, process)
    with pytest.raises(OSError, match="space"):
        ballast.write_bytes(bytes(64 * 2**20))
    printed = process.communicate()[0]
    assert process.returncode == 1 and "disk is full" in printed and "Traceback" not in printed
    assert Store(store).attrs()["complete"] is False
    ballast.unlink()
    finish(job, store)
