"""Inputs and stores on S3, against moto's server on loopback."""

import json
import logging
import os
import pickle
import sys
import threading
import uuid

import dask
import fsspec
import numpy as np
import pytest
import rasterio
import xarray as xr
from moto.server import create_backend_app
from werkzeug.serving import make_server

import hsipipe as hp
from hsipipe.core.errors import InputError
from hsipipe.engine.sampling import sample_cube
from hsipipe.io.files import READ_AHEAD
from hsipipe.io.store import lock
from hsipipe.io.store.lock import writing
from hsipipe.io.store.store import WORK, Store
from hsipipe.pipeline.fingerprints import fingerprint
from tests.commands import PIPELINE, assert_same_arrays, hsipipe, write_scene
from tests.envi_files import write_envi
from tests.storage import s3_settings


class Server:
    """Moto as a WSGI application that notes each request, and can refuse some."""

    def __init__(self):
        self.moto = create_backend_app("s3")
        self.reset()

    def reset(self):
        self.requests, self.sent, self.refuses = [], 0, lambda method, path: False

    def __call__(self, environ, start_response):
        method, path = environ["REQUEST_METHOD"], environ["PATH_INFO"]
        self.requests.append((method, path))
        if self.refuses(method, path):
            environ["wsgi.input"].read(int(environ.get("CONTENT_LENGTH") or 0))
            start_response("403 Forbidden", [("Content-Type", "application/xml")])
            return [] if method == "HEAD" else [b"<Error><Code>AccessDenied</Code></Error>"]
        body = b"".join(self.moto(environ, start_response))
        self.sent += len(body)
        return [body]


@pytest.fixture(scope="module")
def server():
    application = Server()
    listener = make_server("127.0.0.1", 0, application, threaded=True)
    threading.Thread(target=listener.serve_forever, args=(0.05,), daemon=True).start()
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch:
        # None of the developer's own settings may lead anywhere else.
        for name in [each for each in os.environ if each.startswith("AWS_")]:
            patch.delenv(name)
        patch.setitem(fsspec.config.conf, "s3", {})
        for name, value in s3_settings("127.0.0.1", listener.server_port).items():
            patch.setenv(name, value)
        forget_clients()
        yield application
        forget_clients()
    listener.shutdown()
    listener.server_close()


def forget_clients():
    fsspec.get_filesystem_class("s3").clear_instance_cache()


@pytest.fixture(scope="module")
def s3(server):
    """Another user's client: it shares no cache with the code under test."""
    return fsspec.filesystem("s3", skip_instance_cache=True, use_listings_cache=False)


@pytest.fixture
def bucket(server, s3):
    server.reset()
    name = f"s3://{uuid.uuid4().hex}"
    s3.mkdir(name)
    return name


def upload(s3, folder, bucket):
    files = [path for path in folder.rglob("*") if path.is_file()]
    s3.pipe({f"{bucket}/{path.relative_to(folder).as_posix()}": path.read_bytes() for path in files})


def download(s3, url, folder):
    s3.get(url, str(folder), recursive=True)
    return folder


def contents(s3, url):
    return {name: each["ETag"] for name, each in s3.find(url, detail=True).items()}


def noise(*shape):
    return np.random.default_rng(0).integers(1, 10_000, shape, np.int16)


def write_geotiff(path, values):
    count, height, width = values.shape
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open(path, "w", "GTiff", width, height, count, dtype="int16", tiled=True, **place) as image:
        image.write(values)


def small_cube(value):
    return xr.DataArray(np.full((3, 6, 7), value, np.float32), dims=("band", "y", "x")).chunk(y=3)


@pytest.mark.parametrize("name", ["scene.hdr", "scene.img", "scene.tif", "other.zarr", "ours.zarr/cube"])
def test_a_scene_on_s3_equals_its_local_copy(s3, bucket, tmp_path, name):
    cube = hp.open_cube(write_scene(tmp_path / "scene.hdr"))
    if name.endswith(".tif"):
        write_geotiff(tmp_path / name, noise(5, 40, 50))
    elif name.startswith("other"):
        cube.drop_attrs().to_dataset(name="radiance").to_zarr(tmp_path / name, consolidated=False)
    elif name.startswith("ours"):
        hp.save(cube, tmp_path / "ours.zarr")
    upload(s3, tmp_path, bucket)
    xr.testing.assert_equal(hp.open_cube(f"{bucket}/{name}", chunks=32), hp.open_cube(tmp_path / name))


@pytest.mark.parametrize("name", ["spectra.csv", "spectra.sli"])
def test_a_library_on_s3_equals_its_local_copy(s3, bucket, tmp_path, name):
    if name.endswith(".csv"):
        (tmp_path / name).write_text("wavelength,soil,grass\n400,0.1,0.05\n500,0.2,0.1\n600,0.3,0.07\n")
    else:
        write_envi(
            tmp_path / name, noise(1, 2, 9), file_type="ENVI Spectral Library", spectra_names=["a", "b"]
        )
    upload(s3, tmp_path, bucket)
    xr.testing.assert_equal(hp.open_library(f"{bucket}/{name}"), hp.open_library(tmp_path / name))


@pytest.mark.slow
def test_a_pipeline_on_s3_that_is_stopped_resumes_to_the_local_result(server, s3, bucket, project, capsys):
    (project / "job.yml").write_text(PIPELINE.replace("  - classify:\n  - map_subpixels: {zoom: 2}\n", ""))
    upload(s3, project, bucket)
    store = f"{bucket}/out.zarr"
    with dask.config.set({"hsipipe.chunk-size": "80 kB"}):
        server.refuses = lambda method, path: method == "PUT" and path.endswith("abundance/0.1.0")
        assert hsipipe("run", f"{bucket}/job.yml") == 2
        with pytest.raises(InputError, match="unfinished"):
            hp.open_cube(f"{store}/unmix")
        kept = {f"/{name}" for name in s3.find(f"{store}/unmix/abundance") if "/." not in name}
        server.reset()
        assert hsipipe("run", f"{bucket}/job.yml") == 0
        assert kept and not kept & {path for method, path in server.requests if method == "PUT"}
        assert hsipipe("run", "job.yml") == 0
    assert f"Wrote {bucket}/out.png" in capsys.readouterr().out
    assert s3.cat_file(f"{bucket}/out.png") == (project / "out.png").read_bytes()
    assert_same_arrays(download(s3, store, project / "copy.zarr"), "out.zarr")
    assert hsipipe("info", store, "--json") == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["complete"] and list(facts["steps"]) == ["find_endmembers", "unmix"]
    xr.testing.assert_equal(hp.open_library(store), hp.open_library("out.zarr"))
    server.reset()
    assert hsipipe("run", f"{bucket}/job.yml") == 0
    assert {method for method, _ in server.requests} == {"GET", "HEAD"}


def test_a_live_lock_keeps_a_second_writer_out_and_a_silent_one_does_not(s3, bucket, monkeypatch):
    store = Store(f"{bucket}/out.zarr")
    with writing(store), pytest.raises(InputError, match="another run"):
        hp.save(small_cube(1), store.name)
    assert not s3.find(bucket)
    dead = json.dumps({"machine": ["elsewhere", ""], "pid": 1, "started": 0}).encode()
    assert store.create(f"{WORK}/lock-1", dead) and not store.create(f"{WORK}/lock-1", b"{}")
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.1)
    hp.save(small_cube(1), store.name)
    assert store.attrs()["complete"] and not store.names(WORK)


def test_a_scene_that_was_replaced_on_s3_gets_a_new_name_in_dask(s3, bucket, project):
    upload(s3, project, bucket)
    first, again = (hp.open_cube(f"{bucket}/scene.hdr").data.name for _ in range(2))
    write_scene(project / "scene.hdr", seed=1)
    upload(s3, project, bucket)
    assert first == again != hp.open_cube(f"{bucket}/scene.hdr").data.name


def test_info_describes_a_scene_on_s3(s3, bucket, project, capsys):
    upload(s3, project, bucket)
    assert hsipipe("info", f"{bucket}/scene.hdr") == 0
    assert "40 lines x 50 samples" in capsys.readouterr().out


def test_save_replaces_a_group_only_when_told_to(s3, bucket):
    store = f"{bucket}/out.zarr"
    hp.save(small_cube(1), store)
    with pytest.raises(InputError, match="overwrite=True"):
        hp.save(small_cube(2), store)
    hp.save(hp.open_cube(store)[:2] + 2, store, group="cube", overwrite=True)
    for cube in (hp.open_cube(store), Store(store).result("cube")):  # as a worker gets them
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube)), small_cube(3)[:2])
    assert not any("replacement" in name for name in s3.find(store))


def test_what_another_client_changes_is_seen_at_once(s3, bucket, tmp_path):
    for value, name in ((1, "first"), (2, "second")):
        hp.save(small_cube(value), tmp_path / "out.zarr", group=name)
        (tmp_path / "out.zarr/.zmetadata").unlink()  # so that the reader has to list the store
        upload(s3, tmp_path, bucket)
        np.testing.assert_array_equal(hp.open_cube(f"{bucket}/out.zarr/{name}"), small_cube(value))


@pytest.mark.parametrize("key", ["out.zarr", "out.zarr/notes.txt", "out.zarr/deep/.zgroup"])
def test_something_else_at_the_output_is_never_overwritten(s3, bucket, project, capsys, key):
    s3.pipe_file(f"{bucket}/{key}", b"{}")
    before = contents(s3, bucket)
    assert hsipipe("run", "job.yml", "-o", f"{bucket}/out.zarr", "--overwrite") == 2
    assert "never overwritten" in capsys.readouterr().err
    with pytest.raises(InputError, match="never overwritten"):
        hp.save(small_cube(1), f"{bucket}/out.zarr", overwrite=True)
    assert contents(s3, bucket) == before


@pytest.mark.parametrize("use", [hp.open_cube, hp.open_library, lambda url: hp.save(small_cube(1), url)])
def test_a_missing_bucket_refused_access_and_a_missing_s3fs_are_named(server, s3, bucket, monkeypatch, use):
    with pytest.raises(InputError, match="no bucket 'absent'"):
        use("s3://absent/a.zarr")
    assert not s3.exists("absent")
    server.refuses = lambda method, path: True
    with pytest.raises(InputError, match=r"a\.zarr: .*credentials"):
        use(f"{bucket}/a.zarr")
    monkeypatch.setitem(sys.modules, "s3fs", None)
    monkeypatch.delitem(sys.modules["fsspec.registry"]._registry, "s3")
    with pytest.raises(InputError, match=r"hsipipe\[s3\]"):
        use(f"{bucket}/a.zarr")


def test_missing_credentials_are_named(bucket, project, monkeypatch, capsys):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    forget_clients()
    try:
        for command in (["info"], ["run"], ["run", "job.yml", "-o"]):
            assert hsipipe(*command, f"{bucket}/a") == 2
            assert "Unable to locate credentials" in capsys.readouterr().err
    finally:
        forget_clients()


def test_a_missing_key_gets_the_nearest_name(s3, bucket, project):
    upload(s3, project, bucket)
    with pytest.raises(InputError, match=r"no such file\. Did you mean 'scene\.hdr'"):
        hp.open_cube(f"{bucket}/scena.hdr")


def test_a_large_object_is_fingerprinted_from_the_same_pieces_as_a_file(server, s3, bucket, tmp_path):
    noise(2**21).tofile(tmp_path / "a.img")
    upload(s3, tmp_path, bucket)
    server.reset()
    assert fingerprint(f"{bucket}/a.img")["sha256"] == fingerprint(str(tmp_path / "a.img"))["sha256"]
    assert server.sent <= 2**20


def test_a_window_of_a_geotiff_fetches_little_of_it(server, s3, bucket, tmp_path):
    values = noise(2, 2560, 2560)
    write_geotiff(tmp_path / "a.tif", values)
    upload(s3, tmp_path, bucket)
    server.reset()
    np.testing.assert_array_equal(hp.open_cube(f"{bucket}/a.tif", window=(0, 9, 0, 9)), values[:, :9, :9])
    assert server.sent < 10 * READ_AHEAD < values.nbytes / 2


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
def test_a_chunk_and_a_sample_of_a_raw_file_take_few_requests(server, s3, bucket, tmp_path, interleave):
    values = noise(6, 400, 300)
    write_envi(tmp_path / "a.img", values, interleave)
    upload(s3, tmp_path, bucket)
    cube = hp.open_cube(f"{bucket}/a.img", chunks=200)
    server.reset()
    np.testing.assert_array_equal(cube[:, :200, :200], values[:, :200, :200])
    assert len(server.requests) == 1
    server.reset()
    ours, local = (sample_cube(each).pixels() for each in (cube, hp.open_cube(tmp_path / "a.img")))
    np.testing.assert_array_equal(ours, local)
    assert len(server.requests) <= len(values) and server.sent <= 2 * values.nbytes
