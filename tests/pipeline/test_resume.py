import itertools
import json
import os
import shutil

import numpy as np
import pytest

import hsipipe as hp
from benchmarks import stress
from hsipipe.engine.fits import handling
from hsipipe.fusion.methods import FUSE
from hsipipe.io.store import chunk_files, lock
from hsipipe.io.store.store import WORK, Store
from hsipipe.pipeline import fingerprints
from hsipipe.pipeline.saved_fits import Fits, fits_key, load_fits, save_fits
from tests.commands import assert_same_arrays, hsipipe, write_scene
from tests.pairs import make_pair
from tests.scenes import chunk_size


def times(folder):
    return {
        str(path.relative_to(folder)): path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()
    }


def rewritten(folder, before):
    """Return the steps of which a file has changed."""
    return {
        name.split("/")[0] for name, time in times(folder).items() if "/" in name and before.get(name) != time
    }


def test_a_finished_store_is_left_as_it_is(project):
    hsipipe("run", "job.yml")
    before = times(project)
    assert hsipipe("run", "job.yml") == 0
    assert times(project) == before
    assert not (project / "out.zarr" / WORK).exists()


def test_a_changed_parameter_needs_overwrite_which_redoes_every_step(project, capsys):
    hsipipe("run", "job.yml")
    before, change = times(project / "out.zarr"), ("--set", "unmix.local=true")
    assert hsipipe("run", "job.yml", *change) == 2
    assert "holds unmix, classify, map_subpixels made from another" in capsys.readouterr().err
    assert hsipipe("run", "job.yml", *change, "--overwrite") == 0
    assert rewritten(project / "out.zarr", before) == set(Store("out.zarr").steps())
    hsipipe("run", "job.yml", *change, "-o", "fresh.zarr")
    assert_same_arrays("out.zarr", "fresh.zarr")


def test_overwrite_sees_an_edit_that_the_fingerprint_misses(project, monkeypatch):
    monkeypatch.setattr(fingerprints, "PIECE", 0)
    command, stamp = ("unmix", "scene.hdr", "--endmembers", 3, "-o"), os.stat("scene.img").st_mtime_ns
    hsipipe(*command, "out.zarr")
    header = os.stat("scene.hdr").st_mtime_ns
    write_scene(project / "scene.hdr", seed=1)
    os.utime("scene.img", ns=(stamp, stamp))
    os.utime("scene.hdr", ns=(header, header))
    assert hsipipe(*command, "out.zarr") == 0  # the edit goes unseen
    assert hsipipe(*command, "out.zarr", "--overwrite") == hsipipe(*command, "fresh.zarr") == 0
    assert_same_arrays("out.zarr", "fresh.zarr")


@pytest.mark.parametrize("identify", [fingerprints.content_with_side_files, fingerprints.with_named_files])
def test_a_file_named_in_an_argument_counts_with_its_side_files(project, identify):
    before = identify(str(project / "scene.hdr"))
    assert identify(str(project / "scene.hdr")) == before
    (project / "scene.img").write_bytes((project / "scene.img").read_bytes()[::2] * 2)
    assert identify(str(project / "scene.hdr")) != before


@pytest.mark.filterwarnings("error::zarr.errors.ZarrUserWarning")
def test_a_run_deletes_none_of_the_users_files(project):
    (project / "out.zarr").mkdir()
    (project / "out.zarr/draft.partial").write_text("mine")
    assert hsipipe("run", "job.yml") == 2
    (project / "out.zarr/draft.partial").unlink()
    assert hsipipe("run", "job.yml") == 0
    names = "draft.partial", "unmix/notes.txt", "unmix/figures/1", "unmix/rmse/view.partial"
    (project / "out.zarr/unmix/figures").mkdir()
    for name in names:
        (project / "out.zarr" / name).write_text("mine")
    assert hsipipe("run", "job.yml", "--overwrite") == 0
    assert [(project / "out.zarr" / name).read_text() for name in names] == ["mine"] * 4
    assert hp.open_cube("out.zarr/unmix").sizes["y"] == 40


def test_a_step_can_be_added_without_overwrite_but_not_dropped(project):
    command = "unmix", "scene.hdr", "-o", "out.zarr", "--endmembers", 4
    hsipipe(*command)
    before = times(project / "out.zarr")
    assert hsipipe(*command, "--zoom", 2) == 0
    assert rewritten(project / "out.zarr", before) == {"map_subpixels"}
    assert hsipipe(*command) == 2


def test_a_changed_input_is_noticed_and_a_touched_one_is_not(project):
    hsipipe("run", "job.yml")
    os.utime("scene.img", (1, 1))
    assert hsipipe("run", "job.yml") == 0
    write_scene(project / "scene.hdr", seed=1)
    assert hsipipe("run", "job.yml") == 2


def test_an_unfinished_step_is_refused_then_resumed_with_its_fits_and_chunks(project, monkeypatch):
    write_scene(project / "scene.hdr", (100, 90))
    command, write, written = (
        ("run", "job.yml", "--set", "unmix.local=true", "--workers", 1),
        chunk_files.ChunkFiles.write,
        [],
    )

    def failing(self, window, values):
        written.append(self.key)
        if len(written) > 12:
            raise OSError("the disk has gone")
        return write(self, window, values)

    with monkeypatch.context() as patch, chunk_size(300_000):
        patch.setattr(chunk_files.ChunkFiles, "write", failing)
        assert hsipipe(*command) == 1
    assert Store("out.zarr").attrs()["complete"] is False
    with pytest.raises(hp.InputError, match="unfinished"):
        hp.open_cube("out.zarr/unmix/abundance")
    before = {
        name: time for name, time in times(project / "out.zarr").items() if name.startswith("unmix/rmse/")
    }
    with monkeypatch.context() as patch:
        patch.setattr("hsipipe.unmixing.local.learn_drift", None)
        assert hsipipe(*command) == 0  # with another chunk size
    assert len(before) > 3 and before.items() <= times(project / "out.zarr").items()
    hsipipe(*command, "-o", "fresh.zarr")
    assert_same_arrays("out.zarr", "fresh.zarr")


@pytest.mark.parametrize("method", FUSE.own)
@pytest.mark.slow
def test_the_fits_of_every_fusion_method_can_be_saved(tmp_path, method):
    _, cube, guide, response = make_pair((32, 32), count=6)
    store, fits = Store(tmp_path), Fits()
    with handling(fits):
        first = hp.fuse(cube, guide, method=method, response=response)
    save_fits(store, "fuse", fits)
    loaded = load_fits(store, "fuse")
    assert len(loaded.results) == len(fits.results) > 0
    with handling(loaded):
        np.testing.assert_allclose(
            hp.fuse(cube, guide, method=method, response=response).fused, first.fused, atol=1e-6
        )


def test_saved_fits_build_nothing_but_our_own_records(tmp_path):
    store = Store(tmp_path)
    (tmp_path / WORK).mkdir()
    for tag in ("pathlib:Path", "hsipipe.io.store.store:Store", "hsipipe.io.store.store:partial"):
        np.savez(store.at(fits_key("step")), tree=json.dumps(["list", [[tag, ["dict", ["list", []]]]]]))
        assert load_fits(store, "step") is None


def test_a_live_writer_keeps_others_out(project, capsys):
    with lock.writing(Store("out.zarr")):
        assert hsipipe("run", "job.yml", "--overwrite") == 2
    assert "another run is writing" in capsys.readouterr().err
    assert hsipipe("run", "job.yml") == 0


def test_a_writer_on_another_machine_counts_as_dead_once_it_is_silent(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_SECONDS", 0.05)
    store = Store(tmp_path / "out.zarr")
    with lock.writing(store):
        held = store.read_json(f"{WORK}/lock-1")
        monkeypatch.setattr(lock, "_machine", lambda: ["elsewhere", ""])
        with pytest.raises(hp.InputError, match="another run"), lock.writing(store):
            pass
    store.put(f"{WORK}/lock-1", json.dumps(held).encode())
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.2)
    with lock.writing(store):
        assert store.names(WORK) == ["lock-2"]


def test_a_finished_job_reads_no_chunk_and_draws_no_picture_until_a_file_changes(project, monkeypatch):
    assert hsipipe("run", "job.yml") == 0
    with monkeypatch.context() as patch:
        patch.setattr("hsipipe.io.store.damage._chunk_fault", None)
        patch.setattr(
            "hsipipe.pipeline.reporting.beside.write_beside", lambda *_: pytest.fail("it drew again")
        )
        assert hsipipe("run", "job.yml") == 0
    (project / "out.png").unlink()
    chunk = project / "out.zarr/unmix/abundance/0.0.0"
    content, times = chunk.read_bytes(), chunk.stat()
    chunk.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    os.utime(chunk, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert hsipipe("run", "job.yml") == 0
    assert chunk.read_bytes() == content and (project / "out.png").exists()


def stop_unmixing(monkeypatch, after):
    """Run job.yml in small chunks, until so many of them are written."""
    write, count = chunk_files.ChunkFiles.write, itertools.count()
    with monkeypatch.context() as patch, chunk_size(100_000):
        patch.setattr(
            chunk_files.ChunkFiles, "write", lambda *given: write(*given) if next(count) < after else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            hp.run("job.yml", cluster={"workers": 1}, report=False)


@pytest.mark.parametrize("name", ["abundance/0.0.0", "spectra/0.0", "abundance/.zattrs"])
def test_a_file_that_is_damaged_while_its_step_is_unfinished_is_made_again(
    project, monkeypatch, warned, name
):
    stop_unmixing(monkeypatch, 9)
    path = project / "out.zarr/unmix" / name
    sound = path.read_bytes()
    path.write_bytes(
        sound.replace(b"endmember", b"endmemder") if "attrs" in name else sound[:-1] + bytes([sound[-1] ^ 1])
    )
    with chunk_size(100_000):
        hp.run("job.yml", report=False)
    assert path.read_bytes() == sound and f"unmix/{name} does not match" in warned.text


@pytest.mark.parametrize("harm", [lambda step: (step / "spectra/0.0").unlink(), shutil.rmtree])
def test_a_repair_redoes_the_steps_made_from_the_old_values_and_keeps_the_others(project, harm, warned):
    steps = [{"find_endmembers": {"n": 3}}, "unmix", "classify", {"pca": {"n": 2}}]
    job = {"inputs": {"scene": "scene.hdr"}, "steps": steps, "output": "out.zarr"}
    hp.run(job, report=False)
    harm(project / "out.zarr/find_endmembers")
    before = times(project / "out.zarr")
    hp.run(job, report=False)
    assert rewritten(project / "out.zarr", before) == {"find_endmembers", "unmix", "classify"}


def test_saved_fits_that_are_altered_anywhere_are_never_taken_for_others(tmp_path):
    store, values = Store(tmp_path), np.arange(2000.0)
    save_fits(store, "step", Fits([values]))
    sound = store.read(fits_key("step"))
    for place in (*range(200), *range(len(sound) - 200, len(sound))):
        store.put(fits_key("step"), sound[:place] + bytes([sound[place] ^ 3]) + sound[place + 1 :])
        assert (fits := load_fits(store, "step")) is None or np.array_equal(fits.results, [values])


def test_an_unfinished_step_that_has_lost_its_fits_starts_afresh(project, monkeypatch):
    stop_unmixing(monkeypatch, 9)
    (project / "out.zarr" / fits_key("unmix")).write_bytes(b"cut")
    before = times(project / "out.zarr/unmix/abundance")
    hp.run("job.yml", report=False)
    assert len(before) > 2 and not before.items() & times(project / "out.zarr/unmix/abundance").items()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the runs are forks")
def test_sequences_of_kills_and_damage_end_with_the_same_arrays(tmp_path):
    outcomes, tally = stress.run_sequences(tmp_path, (0, 1, 2, 3, 742))
    assert set(outcomes.values()) <= {stress.SAME, stress.NAMED}
    assert min(tally["kills"], tally["damaged files"]) >= 3
