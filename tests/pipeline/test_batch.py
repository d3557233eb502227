import fsspec
import numpy as np
import pytest
import xarray as xr

from hsipipe.engine.sampling import PATCH, SAMPLE_PIXELS
from hsipipe.io.globs import is_glob, matching_scenes, scene_name
from hsipipe.pipeline import job as running
from hsipipe.unmixing.pooling import draw_scene_sample, pool
from tests.commands import assert_same_arrays, hsipipe, snapshot, write_scene
from tests.scenes import make_abundance, make_scene, make_spectra

MAPS = ("-o", "maps/{name}.zarr")
SPECTRA = make_spectra(4).values


def ground(materials, seed=0):
    values = np.tensordot(SPECTRA[materials].T, make_abundance(len(materials), seed=seed), 1)
    return values + np.random.default_rng(seed).normal(0, 0.002, values.shape)


def spectra_of(name):
    return xr.open_zarr(f"maps/{name}.zarr", group="find_endmembers")["spectra"].values


def job(inputs, steps="[find_endmembers: {n: 4}]", output="maps/{name}.zarr"):
    with open("job.yml", "w") as file:
        file.write(f"inputs: {inputs}\nsteps: {steps}\noutput: '{output}'\n")
    return "job.yml"


@pytest.fixture
def lines(project):
    """Two scenes that hold three of four materials each."""
    (project / "lines").mkdir()
    write_scene(project / "lines/a.hdr", values=ground([0, 1, 2]))
    write_scene(project / "lines/b.hdr", values=ground([1, 2, 3], seed=1))
    return project / "lines"


def test_each_scene_gets_what_a_run_of_its_own_gives_on_one_cluster(lines, monkeypatch):
    started, real = [], running.computing_on
    monkeypatch.setattr(running, "computing_on", lambda cluster: started.append(cluster) or real(cluster))
    assert hsipipe("unmix", "lines/*", *MAPS, "--endmembers", 3, "--workers", 2) == 0
    assert len(started) == 1
    assert hsipipe("unmix", "lines/b.hdr", "-o", "b.zarr", "--endmembers", 3) == 0
    assert_same_arrays("maps/b.zarr", "b.zarr")
    assert {each.name for each in lines.with_name("maps").iterdir()} == {
        f"{name}.{suffix}" for name in "ab" for suffix in ("zarr", "png", "html")
    }


@pytest.mark.parametrize("local", [True, False])
def test_a_glob_counts_the_files_of_one_scene_once(tmp_path, local):
    folder = f"{tmp_path}/odd[1]" if local else f"memory://{tmp_path.name}"
    names = "a a.hdr b.img b.img.hdr b.img.aux.xml c.HDR c.bil.gz c.prj d.tif d.tif.aux.xml e.csv f.img"
    system, inner = fsspec.core.url_to_fs(folder)
    system.makedirs(inner, exist_ok=True)
    for name in names.split():
        system.touch(f"{inner}/{name}")
    found = matching_scenes(f"{folder}/*")
    assert " ".join(each.rsplit("/", 1)[1] for each in found) == "a.hdr b.img.hdr c.HDR d.tif e.csv f.img"
    assert list(map(scene_name, found)) == list("abcdef")
    assert not is_glob(f"{folder}/a.hdr")


def test_scenes_are_read_through_a_glob_on_a_url(lines):
    fsspec.filesystem("memory").put(str(lines), "/batch-lines", recursive=True)
    assert hsipipe("run", job("{scene: 'memory://batch-lines/*.hdr'}")) == 0
    assert spectra_of("a").shape == spectra_of("b").shape == (4, 40)


def test_lists_pair_up_in_order_and_a_plain_input_serves_all(lines):
    inputs = "{scene: [lines/a.hdr, lines/b.hdr], second: [lines/b.hdr, lines/a.hdr], third: scene.hdr}"
    assert hsipipe("run", job(inputs), "-o", "{folder}/{name}.zarr") == 0
    used = xr.open_zarr("lines/b.zarr").attrs["pipeline"]["inputs"]
    assert [scene_name(used[name]["path"]) for name in ("scene", "second", "third")] == ["b", "a", "scene"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["{scene: 'lines/*.tif'}"], "no file matches"),
        (["{scene: []}"], "must give a file"),
        (["{scene: [lines/a.hdr, 3]}"], "must give a file"),
        (["{scene: 'lines/*.hdr'}", "[find_endmembers]", "maps/all.zarr"], "needs {name}"),
        (["{scene: [lines/a.hdr, lines/a.img]}"], "would be written here"),
        (["{scene: 'lines/*.hdr', guide: [scene.hdr]}"], "pair up in order"),
        (
            ["{scene: [a.zarr, a_map.zarr]}", "[find_endmembers]", "{name}_map.zarr"],
            "also a file of the input",
        ),
        (["{scene: 'lines/*.hdr'}", "[unmix: {shared: true}]"], "only find_endmembers"),
        (["{scene: 'lines/*.hdr'}", "[find_endmembers: {shared: 2}]"], "true or false"),
    ],
)
def test_a_wrong_batch_is_refused_before_any_work(lines, capsys, arguments, message):
    assert hsipipe("run", job(*arguments)) == 2
    assert message in capsys.readouterr().err
    assert not lines.with_name("maps").exists()


def test_a_bad_scene_does_not_stop_the_rest(lines, capsys):
    (lines / "a.img").write_bytes(b"cut short")
    assert hsipipe("run", job("{scene: 'lines/*.hdr'}")) == 2
    out = capsys.readouterr().out
    assert "1 of 2 scenes done" in out and "a.hdr: bad input" in out and "b.hdr: done" in out
    assert np.isfinite(spectra_of("b")).all()


@pytest.mark.parametrize(("error", "status"), [(MemoryError, 1), (KeyboardInterrupt, 130)])
def test_any_error_but_an_interrupt_is_outlived(lines, monkeypatch, error, status):
    def failing(plan, *arguments, real=running.run_plan):
        if plan.output.endswith("a.zarr"):
            raise error
        return real(plan, *arguments)

    monkeypatch.setattr(running, "run_plan", failing)
    assert hsipipe("run", job("{scene: 'lines/*.hdr'}")) == status
    assert (lines.parent / "maps/b.zarr").exists() == (error is MemoryError)


def test_shared_endmembers_hold_the_materials_of_all_scenes_that_belong(lines, capsys):
    write_scene(lines / "0_bands.hdr", values=ground([0, 1])[:30])
    write_scene(lines / "0_empty.hdr", values=ground([0, 1]) * np.nan)
    write_scene(lines / "0_scale.hdr", values=ground([0, 1]) * 10_000)
    assert hsipipe("unmix", "lines/*.hdr", *MAPS, "--endmembers", 4, "--shared") == 2
    out = capsys.readouterr().out
    assert "2 of 5 scenes done" in out and "30 bands" in out and "State its scale" in out
    np.testing.assert_array_equal(spectra_of("a"), spectra_of("b"))
    assert np.abs(spectra_of("a")[:, None] - SPECTRA).mean(axis=2).min(axis=0).max() < 0.01
    assert not list(lines.parent.glob("maps/0_*.zarr"))


def test_shared_endmembers_resume_and_notice_another_scene(lines, monkeypatch, capsys):
    command = "run", job("{scene: 'lines/*.hdr'}", "[find_endmembers: {n: 4, shared: true}, unmix]")
    assert hsipipe(*command) == 0
    before = snapshot(lines.with_name("maps"))
    with monkeypatch.context() as patch:
        patch.delattr("hsipipe.pipeline.batch.sharing.pool")
        assert hsipipe(*command) == 0
        assert snapshot(lines.with_name("maps")) == before
        fsspec.filesystem("file").rm("maps/a.zarr", recursive=True)
        assert hsipipe(*command) == 0
    np.testing.assert_array_equal(spectra_of("a"), spectra_of("b"))
    write_scene(lines / "c.hdr", values=ground([0, 3]))
    assert hsipipe(*command) == 2
    assert "--overwrite" in capsys.readouterr().out
    assert hsipipe(*command, "--overwrite") == 0
    np.testing.assert_array_equal(spectra_of("a"), spectra_of("c"))


@pytest.mark.parametrize("scenes", [3, 300])
def test_the_pool_is_bounded_and_its_patches_stay_whole(scenes):
    share = draw_scene_sample(make_scene(shape=(160, 160), bands=5)[0], scenes, seed=0)
    pooled = pool([share.sample] * scenes)
    assert SAMPLE_PIXELS / 2 < len(pooled.pixels()) <= SAMPLE_PIXELS
    assert {patch.shape for patch in pooled.patches} == {(5, PATCH, PATCH)}
