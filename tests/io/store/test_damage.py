import json
import random
import shutil
import tarfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import hsipipe as hp
from hsipipe.io.store.damage import find_damage
from tests.commands import hsipipe, write_scene
from tests.scenes import chunk_size, make_scene

JOB = {
    "inputs": {"scene": "scene.hdr"},
    "steps": [{"find_endmembers": {"n": 3}}, "unmix"],
    "output": "a.zarr",
}
COMMANDS = [("info", "a.zarr"), ("report", "a.zarr"), ("export", "a.zarr", "unmix", "b.tif")]


@pytest.fixture
def store(project):
    write_scene(project / "scene.hdr", (24, 20))
    with chunk_size(30_000):
        hp.run(JOB, report=False)
        yield project / "a.zarr"


def files_of(store):
    return sorted(each for each in store.rglob("*") if each.is_file())


def contents(store):
    """Return every file, but for the time that a step took and the checksums that follow from that."""

    def timeless(value):
        return {
            name: each
            for name, each in value.items()
            if name not in ("seconds", "file_states", "beside_of", "checksum", "checksums")
        }

    return {
        each: json.loads(each.read_bytes(), object_hook=timeless)
        if each.name[0] == "."
        else each.read_bytes()
        for each in files_of(store)
    }


def damage(path, how, rng):
    content = bytearray(path.read_bytes())
    place = rng.randrange(len(content))
    content[place] ^= rng.choice([1 << rng.randrange(8), 255])
    if how == "missing":
        path.unlink()
    else:
        path.write_bytes(content[:place] if how == "cut" else content)


@pytest.mark.slow
def test_random_damage_is_found_and_repaired(project, warned):
    write_scene(project / "scene.hdr", (12, 10))
    job, store, rng = JOB | {"steps": [{"pca": {"n": 2}}]}, project / "a.zarr", random.Random(0)
    expected, original = hp.run(job, report=False)["pca/components"].values, contents(store)
    for _ in range(25):
        harmed = {}
        for path in rng.sample(files_of(store), 8):
            sound, how = path.read_bytes(), rng.choice(["missing", "cut", "flipped"])
            damage(path, how, rng)
            named = path.relative_to(store).as_posix()
            found = [key for faults in find_damage("a.zarr").values() for key in faults]
            assert [key.removeprefix("the chunk ") for key in found] == [named], how
            if named.startswith("pca/"):
                with pytest.raises(hp.InputError, match="damaged"):
                    hp.open_store("a.zarr").load()
            # Each must be found by itself. One run then repairs the eight together.
            harmed[path] = path.read_bytes() if path.exists() else None
            path.write_bytes(sound)
        for path, content in harmed.items():
            path.unlink() if content is None else path.write_bytes(content)
        with warnings.catch_warnings(record=True, action="always") as said:
            repaired = hp.run(job, report=False)
        assert "is being repaired" in str(said[0].message)
        assert contents(store) == original, list(harmed)
    np.testing.assert_array_equal(repaired["pca/components"], expected)


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("unmix/abundance/0.0.0", "missing"),
        ("unmix/abundance/0.0.0", "flipped"),
        ("unmix/abundance/.zarray", "missing"),
        ("unmix/.zgroup", "missing"),
        ("unmix/.zattrs", "cut"),
        (".zattrs", "missing"),
    ],
)
def test_every_reader_names_the_damage(store, capsys, name, how):
    damage(store / name, how, random.Random(1))
    for command in COMMANDS:
        assert hsipipe(*command) == 2
        assert name in capsys.readouterr().err
    assert not Path("b.tif").exists()
    for read in (lambda: hp.open_cube("a.zarr/unmix/abundance"), lambda: hp.open_store("a.zarr")):
        with pytest.raises(hp.InputError, match="damaged"):
            read().load()


@pytest.mark.parametrize("name", ["0.0", ".zarray"])
def test_damaged_spectra_are_not_passed_over_for_an_earlier_steps(store, name):
    (store / "unmix/spectra" / name).unlink()
    with pytest.raises(hp.InputError, match=f"unmix/spectra/{name} is missing"):
        hp.open_library(store)


def test_a_copy_without_the_roots_files_is_repaired_without_computing(store, warned):
    before = (store / "unmix/rmse/0.0").stat().st_mtime_ns
    for path in store.glob(".z*"):
        path.unlink()
    assert hsipipe("info", store) == 2
    assert list(hp.run(JOB, report=False)) == ["find_endmembers", "unmix"]
    assert not find_damage(str(store)) and (store / "unmix/rmse/0.0").stat().st_mtime_ns == before


def test_attributes_that_another_program_adds_are_no_damage(store):
    for path in ("", "unmix", "unmix/rmse"):
        zarr.open(store / path, mode="r+", zarr_format=2).attrs["author"] = "me"
    assert not find_damage(str(store))
    assert hp.open_store(store)["unmix"].attrs["author"] == "me"


def test_save_keeps_empty_chunks_apart_from_lost_ones_and_replaces_a_damaged_group(tmp_path):
    cube, store = make_scene()[0], tmp_path / "a.zarr"
    hp.save(
        xr.Dataset({"empty": (("y", "x"), np.full(cube.shape[1:], np.nan)), "cube": cube}),
        store,
        group="mine",
    )
    assert hp.open_store(store)["mine/empty"].isnull().all()
    (store / "mine/.zattrs").write_text("{")
    with pytest.raises(hp.InputError, match="damaged"):
        hp.save(cube, store)
    hp.save(cube, store, group="mine", overwrite=True)
    np.testing.assert_array_equal(hp.open_cube(store), cube)


def test_lost_and_cut_chunks_are_found_in_a_store_without_checksums(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "stores/format-1.tar.gz") as archive:
        archive.extractall(tmp_path / "old.zarr", filter="data")
    assert not find_damage(str(tmp_path / "old.zarr"))
    for number, (name, how) in enumerate(
        [
            ("cube/0.0.0", "missing"),
            ("cube/0.0.0", "cut"),
            ("wavelength/0", "missing"),
            ("x/.zarray", "missing"),
        ]
    ):
        store = shutil.copytree(tmp_path / "old.zarr", tmp_path / f"{number}.zarr")
        damage(store / "degrade/cube" / name, how, random.Random(0))
        assert list(find_damage(str(store))) == ["degrade"]
        with pytest.raises(hp.InputError, match=name):
            hp.open_cube(store / "degrade/cube").load()
