from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

import hsipipe as hp
from tests.commands import hsipipe

resource = pytest.importorskip("resource")


@contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.fixture
def noise(project):
    values = np.random.default_rng(0).random((2, 200, 200), np.float32)
    return xr.DataArray(values, {"endmember": ["oak, old", "ash"]}, ("endmember", "y", "x"), "abundance")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_save_over_a_size_limit_names_its_place(noise, lazy):
    with pytest.raises(OSError, match=r"too large: .*a\.zarr/mine"), files_of_at_most(50_000):
        hp.save(noise.chunk() if lazy else noise, "a.zarr", group="mine")


@pytest.mark.parametrize("name", ["b.img", "b.tif"])
def test_an_export_over_a_size_limit_names_its_file_and_leaves_none(noise, project, capsys, name):
    hp.save(noise, "a.zarr", group="mine")
    with files_of_at_most(50_000):
        status = hsipipe("export", "a.zarr", "mine", name)
    error = capsys.readouterr().err.splitlines()[-1]
    assert status == 1 and str(project / name) in error
    assert not [*project.glob("b.*"), *project.glob(".export*")]


def test_export_prints_a_warning_as_a_line(noise, capsys):
    hp.save(noise, "a.zarr", group="mine")
    assert hsipipe("export", "a.zarr", "mine", "b.hdr") == 0
    assert capsys.readouterr().err.startswith("warning: An ENVI header cannot hold")
