"""Pipelines over many images: one value of a glob, areas and masks, and views that are not copied."""

import numpy as np
import pytest
import shapely
from distributed import Client, LocalCluster

import hsipipe as hp
from hsipipe.io.store import filling
from hsipipe.pipeline import inputs
from tests.campaigns import on_map, placed, write_line
from tests.commands import assert_same_arrays, hsipipe, snapshot
from tests.io.readers.test_quality import COLUMNS, ENMAP, ROWS, write_enmap, write_flags
from tests.scenes import chunk_size, make_scene
from tests.vectors import on_ground, write_vector

CLIP = {"clip": {"area": "area.gpkg"}}
STEPS = ["mosaic", CLIP, {"find_endmembers": {"n": 4}}, "unmix"]
BOUNDS = [380_300, 5_819_400, 380_900, 5_819_850]  # columns 10 to 30, rows 5 to 20


def write_area(name="area.gpkg", right=30, **options):
    return write_vector(name, [on_ground(shapely.box(10, 5, right, 20))], id=["a"], **options)


@pytest.fixture(autouse=True)
def scene(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = on_map(make_scene(shape=(24, 40), bands=20)[0])
    (tmp_path / "lines").mkdir()
    write_line(tmp_path / "lines/a.img", scene[:, :, :24])
    write_line(tmp_path / "lines/b.img", scene[:, :, 16:])
    write_area()
    return scene


def run(steps=STEPS, output="out.zarr", report=False, **given):
    job = {"inputs": given or {"lines": "lines/*.hdr"}, "steps": steps, "output": output}
    return hp.run(job, report=report)


def test_views_are_not_copied_and_each_line_is_opened_once(scene, monkeypatch):
    opened, opener = [], inputs.opener
    monkeypatch.setattr(inputs, "opener", lambda path, options: opened.append(path) or opener(path, options))
    store = run(report=True)
    assert len(opened) == len(set(opened)) == 3
    assert not store["mosaic"].data_vars and store["mosaic"].sizes == scene.sizes
    assert np.unique(store["clip"]["source"]).tolist() == [1, 2] and len(store["clip"].data_vars) == 1
    expected = hp.unmix(scene[:, 5:20, 10:30], store["find_endmembers"])
    np.testing.assert_allclose(store["unmix"]["abundance"], expected["abundance"], atol=1e-4)
    with pytest.raises(hp.InputError, match="its cube is not stored"):
        hp.open_cube("out.zarr/clip")


@pytest.mark.parametrize("images", ["lines/*.hdr", ["first", "lines/b.hdr"], ["first", "lines/[b].hdr"]])
def test_images_can_be_listed_in_the_argument(scene, images):
    store = run([{"mosaic": {"images": images}}], first="lines/a.hdr")
    np.testing.assert_array_equal(hp.open_cube("out.zarr/mosaic"), scene)
    assert "source" in store["mosaic"]


def test_the_options_of_an_input_apply_to_each_of_its_images():
    assert run(["mosaic"], lines={"path": "lines/*.hdr", "drop": "1-5"})["mosaic"].sizes["band"] == 15


def test_other_lists_are_still_a_batch():
    write_area("small.gpkg", 20)
    steps = ["mosaic", {"clip": {"area": "areas"}}]
    stores = run(steps, "{name}.zarr", areas=["area.gpkg", "small.gpkg"], lines="lines/*.hdr")
    assert [each["clip"].sizes["x"] for each in stores.values()] == [20, 10]


def test_stored_results_are_joined_as_results():
    steps = [{"find_endmembers": {"n": 4, "shared": True}}, "unmix"]
    run(steps, "maps/{name}.zarr")
    assert run(["mosaic", "classify"], maps="maps/*.zarr/unmix")["mosaic"].attrs["kind"] == "abundances"


def test_areas_are_bounds_inputs_or_layers_and_results_are_written_whole():
    write_area("two.gpkg", 12, layer="narrow"), write_area("two.gpkg", 20, layer="wide")
    masks = {"by": ["two.gpkg"], "layer": "narrow"}
    steps = ["mosaic", {"clip": {"area": BOUNDS, "crs": 32633}}, *STEPS[2:], {"mask": masks}]
    store = run([*steps, {"clip": {"area": "two.gpkg", "layer": "wide"}}])
    assert np.isnan(store["clip_2"]["abundance"][0, 0]).values.tolist() == [True] * 2 + [False] * 8


@pytest.mark.parametrize("change", ["added", "removed", "line", "area", "mask"])
def test_a_changed_file_is_noticed(scene, tmp_path, change):
    hp.export(placed(np.eye(24, 40, dtype="u1")), "clouds.tif")
    steps = [{"mosaic": {"mask": "clouds.tif"}}, CLIP]
    run(steps)
    if change in ("added", "line"):
        write_line(tmp_path / f"lines/{'c' if change == 'added' else 'b'}.img", scene[:, :, 20:])
    elif change == "removed":
        (tmp_path / "lines/b.hdr").unlink()
    elif change == "area":
        write_area(right=25)
    else:
        hp.export(placed(np.eye(24, 40, 3, dtype="u1")), "clouds.tif", overwrite=True)
    with pytest.raises(hp.InputError, match="clip made from another input"):
        run(steps)


@pytest.mark.parametrize("step", [{"mask": {"by": "cloud"}}, {"mosaic": {"mask": ["cloud"]}}])
def test_a_changed_quality_layer_is_noticed(tmp_path, step):
    path, flags = write_enmap(tmp_path)[0], np.eye(ROWS, COLUMNS)[None]
    write_flags(tmp_path / f"{ENMAP}CLOUD.TIF", flags)
    run([step], scene=path), run([step], scene=path)
    write_flags(tmp_path / f"{ENMAP}CLOUD.TIF", 1 - flags)
    with pytest.raises(hp.InputError, match="made from another input"):
        run([step], scene=path)


def test_a_view_is_not_done_for_a_pipeline_that_needs_its_cube(scene, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        stop_in(patch, "clip")
        run(["mosaic", CLIP])
    np.testing.assert_array_equal(run(["mosaic"])["mosaic"].attrs["kind"], "cube")
    np.testing.assert_array_equal(hp.open_cube("out.zarr/mosaic"), scene)
    assert "view" not in run()["mosaic"].attrs


def stop_in(patch, step):
    write = filling._write_chunk

    def writing(stages, number):
        checksums = write(stages, number)
        if stages[0].targets[0].files.key.startswith(step):
            raise KeyboardInterrupt
        return checksums

    patch.setattr(filling, "_write_chunk", writing)


def test_a_resumed_run_and_one_on_a_cluster_give_the_same_store(monkeypatch):
    run(output="whole.zarr")
    with chunk_size(20_000):
        for step in ("clip", "unmix"):
            with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
                stop_in(patch, step)
                run()
        run()
        with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster, Client(cluster):
            run(output="cluster.zarr")
    assert_same_arrays("out.zarr", "whole.zarr")
    assert_same_arrays("cluster.zarr", "whole.zarr")


@pytest.mark.parametrize(
    ("fault", "message"),
    [("sensor", "c.hdr.*band"), ("scale", "c.hdr.*scale"), ("place", "c.hdr.*georef"), ("area", "area.gpkg")],
)
def test_bad_input_is_named_and_leaves_no_store(scene, tmp_path, fault, message):
    if fault == "area":
        write_vector("area.gpkg", [on_ground(shapely.box(100, 100, 110, 110))], id=["a"])
    else:
        line = {"sensor": scene[:9], "scale": scene * 10_000}.get(fault, scene)
        write_line(tmp_path / "lines/c.img", line)
    if fault == "place":
        header = tmp_path / "lines/c.hdr"
        header.write_text(header.read_text().replace("map info", "remark"))
    with pytest.raises(hp.InputError, match=message):
        run()
    assert not (tmp_path / "out.zarr").exists()


def test_many_images_are_refused_where_one_is_wanted():
    with pytest.raises(hp.InputError, match="'lines' is many images"):
        run([CLIP, {"mosaic": {"images": "lines"}}])
    with pytest.raises(hp.InputError, match="give mosaic the option mask='cloud'"):
        run(["mosaic", {"mask": {"by": "cloud"}}])
    with pytest.raises(hp.InputError, match="--mosaic"):
        run(STEPS[2:])


def test_one_command_maps_a_district_of_several_scenes(tmp_path, capsys):
    write_area("cloud.gpkg", 12)
    command = ["unmix", "lines/a.hdr", "lines/b.hdr", "--mosaic", "--endmembers", 4, "-o", "area.zarr"]
    command += ["--area", "area.gpkg", "--mask", "cloud.gpkg", "--zones", "area.gpkg"]
    area = (tmp_path / "area.gpkg").read_bytes()
    assert hsipipe(*command, "--dry-run") == 0 and "new (view)" in capsys.readouterr().out
    assert hsipipe(*command) == 0 and "a.hdr and b.hdr" in capsys.readouterr().out
    assert hp.open_store("area.zarr")["zonal_statistics"]["mapped_area"].item() == pytest.approx(
        18 * 15 * 900
    )
    assert (tmp_path / "area.gpkg").read_bytes() == area
    assert (tmp_path / "area-2.gpkg").exists() and (tmp_path / "area.csv").exists()
    page = (tmp_path / "area.html").read_text()
    assert "clip/source" in page and "Overlaps" in page and "is not shown:" not in page

    before = snapshot(tmp_path)
    assert hsipipe(*command) == hsipipe("report", "area.zarr") == hsipipe("info", "area.zarr") == 0
    assert snapshot(tmp_path) == before and "2 images, which disagree by 0.0%" in capsys.readouterr().out
    assert hsipipe("export", "area.zarr", "clip", "clip.tif") == 2

    (tmp_path / "lines/a.img").unlink()
    assert hsipipe("report", "area.zarr") == 0 and (tmp_path / "area.html").read_text() == page


def test_the_library_of_cover_comes_after_the_scenes(capsys):
    hp.export(make_scene(bands=20)[1], "library.csv")
    for arguments in (
        ["lines/a.hdr", "lines/b.hdr", "library.csv"],
        ["lines/*.hdr", "--seed", 1, "library.csv"],
    ):
        assert hsipipe("cover", *arguments, "--mosaic", "-o", "out.zarr", "--dry-run") == 0
        assert "24 x 40" in capsys.readouterr().out
