"""Seeded sequences of kills, damage and resumes: python -m benchmarks.stress [COUNT [FIRST SEED]]

Each run of a sequence is a fork of this process, which sends itself SIGKILL at a seeded change to a file:
before it, or with the file half written. Between runs, files of the store are cut, altered or removed. A last
run is left alone. It must give the very arrays of an undisturbed run, or refuse and name a damaged file.

A step that is computed again need not give its old values, as after an upgrade. So in half the sequences the
endmembers change their order from run to run, and the later steps must be those of the order that is stored.
"""

import builtins
import gc
import os
import random
import shutil
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest.mock import patch

import dask
import numpy as np
from numcodecs import blosc

import hsipipe as hp
from benchmarks.measure import print_table
from hsipipe.io.store import overviews
from hsipipe.io.store.damage import find_damage
from hsipipe.pipeline.document import Document
from hsipipe.pipeline.plan import make_plan
from hsipipe.pipeline.runner import run_plan
from hsipipe.pipeline.schema import check_pipeline
from hsipipe.unmixing import endmembers
from tests.commands import write_scene

# A fit alone, a step with a fit and chunks, and one that shares its pass. Both images have two overviews.
STEPS = [{"find_endmembers": {"n": 3, "method": "vca"}}, "unmix", "classify"]
SHAPE, CHUNK_SIZE = (32, 24), "50 kB"
KILLED, REFUSED = -signal.SIGKILL, 2
SAME, NAMED = "the same arrays", "a message that names the damage"


class Job:
    """A small job, with the chunk files that it writes for either order of its endmembers."""

    def __init__(self, folder):
        self.store, self.message = folder / "out.zarr", folder / "message.txt"
        scene = write_scene(folder / "scene.hdr", SHAPE)
        document = {"inputs": {"scene": str(scene)}, "steps": STEPS, "output": str(self.store)}
        self.plan, self.expected = make_plan(check_pipeline(Document(document))), []
        for turned in (False, True):
            shutil.rmtree(self.store, ignore_errors=True)
            with on_changes(lambda _: None) as changes:
                self.run(turned)
            self.expected.append(self.arrays())
        self.changes = changes["count"]
        assert self.expected[0] != self.expected[1]

    def run(self, turned):
        def find(*arguments, usual=endmembers._find):
            values, estimate = usual(*arguments)
            return np.roll(values, int(turned), axis=0), estimate

        with patch.object(endmembers, "_find", find):
            run_plan(self.plan)

    def arrays(self):
        """Return every array's metadata and chunks, which decide what any reader of Zarr gets."""
        folders = (each.parent for each in self.store.rglob(".zarray"))
        return {file: file.read_bytes() for folder in folders for file in folder.iterdir()}

    def fork(self, turned, kill_at=None):
        """Run in a process that dies at a change of this number. Return its exit status."""
        if process := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
        status = 1
        try:
            with on_changes(lambda count: count == kill_at and os.kill(os.getpid(), signal.SIGKILL)):
                self.run(turned)
            status = 0
        except BaseException as error:
            status = REFUSED if isinstance(error, hp.InputError) else 1
            self.message.write_text(str(error) if status == REFUSED else traceback.format_exc())
        finally:
            os._exit(status)


@contextmanager
def on_changes(notice):
    """Count each file that is made, renamed or removed: once it is open and empty, or else just before."""
    changes, usual_open = Counter(), builtins.open

    def change():
        changes["count"] += 1
        notice(changes["count"])

    def opening(path, mode="r", *others, **options):
        file = usual_open(path, mode, *others, **options)
        if "x" in mode and not Path(path).name.startswith("lock-"):
            change()
        return file

    def noticed(function):
        return lambda *arguments, **options: change() or function(*arguments, **options)

    with ExitStack() as stack:
        stack.enter_context(patch.object(builtins, "open", opening))
        for name in ("replace", "remove", "unlink"):
            stack.enter_context(patch.object(os, name, noticed(getattr(os, name))))
        yield changes


def damage(store, rng):
    """Cut, alter or remove a file, and return its key. A lock that cannot be read would be waited for."""
    files = sorted(each for each in store.rglob("*") if each.is_file() and "lock-" not in each.name)
    # Most of a small store's files are metadata, and most of a large one's are chunks.
    chunks = [each for each in files if not each.name.startswith(".")]
    if not (files := chunks if chunks and rng.random() < 0.5 else files):
        return None
    path, how = rng.choice(files), rng.choice(["remove", "cut", "alter"])
    if how == "remove" or not (content := bytearray(path.read_bytes())):
        path.unlink()
    else:
        place = rng.randrange(len(content))
        content[place] ^= 1 << rng.randrange(8)
        path.write_bytes(content[:place] if how == "cut" else content)
    return path.relative_to(store).as_posix()


def run_sequence(job, seed, tally):
    """Return how a sequence ended: `SAME`, `NAMED`, or else what went wrong."""
    rng, damaged = random.Random(seed), []
    shutil.rmtree(job.store, ignore_errors=True)
    varying, rounds = rng.random() < 0.5, rng.randint(1, 3)
    for turn in range(rounds + 1):
        # A run that resumes has less left to do.
        kill_at = rng.randint(1, int(job.changes * (0.6 if turn else 1.2))) if turn < rounds else None
        status = job.fork(varying and turn % 2, kill_at)
        tally["runs"] += 1
        tally["kills"] += status == KILLED
        if status not in (0, KILLED):
            message = job.message.read_text()
            named = status == REFUSED and "damaged" in message and any(key in message for key in damaged)
            return NAMED if named else f"after damage to {damaged}: {message}"
        keys = [damage(job.store, rng) for _ in range(rng.randint(0, 3) if turn < rounds else 0)]
        damaged += filter(None, keys)
    tally["damaged files"] += len(damaged)
    if (found := job.arrays()) not in job.expected[: 1 + varying]:
        wrong = ([k for k in {*found, *each} if found.get(k) != each.get(k)] for each in job.expected)
        return f"after damage to {damaged}, these differ: {sorted(map(str, min(wrong, key=len)))}"
    return f"damage is left: {left}" if (left := find_damage(str(job.store))) else SAME


def run_sequences(folder, seeds):
    """Return each seed's outcome, and counts of what was done."""
    with (
        dask.config.set({"hsipipe.chunk-size": CHUNK_SIZE, "scheduler": "synchronous"}),
        patch.multiple(overviews, LARGE=100, SMALLEST=20),
        patch.object(blosc, "use_threads", False),  # a fork would otherwise compress in another way
        warnings.catch_warnings(action="ignore"),
    ):
        job, outcomes, tally = Job(folder), {}, Counter()
        for seed in seeds:
            outcomes[seed] = run_sequence(job, seed, tally)
            if outcomes[seed] != SAME or seed % 100 == 0:
                print(f"Seed {seed}: {outcomes[seed]}", flush=True)
    return outcomes, tally


def main(count=1000, first=0):
    start = time.perf_counter()
    gc.freeze()  # or each fork would copy the pages of all that is imported
    with tempfile.TemporaryDirectory() as folder:
        outcomes, tally = run_sequences(Path(folder), range(first, first + count))
    wrong = [each for each in outcomes.values() if each not in (SAME, NAMED)]
    ends = Counter(outcomes.values())
    print_table(
        ["Sequences", *(each.capitalize() for each in (*tally, SAME, NAMED)), "Wrong", "Seconds"],
        [(count, *tally.values(), ends[SAME], ends[NAMED], len(wrong), time.perf_counter() - start)],
    )
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
