"""Files past a stated limit are refused before they take memory or disk."""

import gzip
import re
import shutil
import struct
import zlib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

from hsipipe import InputError, open_cube, open_library
from hsipipe.io import limits
from hsipipe.pipeline import document
from tests.envi_files import write_envi

VALUES = np.ones((3, 4, 5), "<i2")


def test_the_manual_states_the_limits_of_the_code():
    page = (Path(__file__).parents[2] / "docs/limits.md").read_text(encoding="utf-8").split("## Text")[0]
    stated = {
        what: [int(each.replace(",", "")) for each in re.findall(r"\d[\d,]*", limit)]
        for what, limit in re.findall(r"(?m)^\| (.+?) \| (\d.*?) \|", page)
    }
    assert stated == {
        "Header": [limits.MAX_HEADER_BYTES],
        "Table": [limits.MAX_TEXT_BYTES],
        "Bands": [limits.MAX_BANDS],
        "Lines or samples": [limits.MAX_SIDE],
        "Values in an image": [limits.MAX_IMAGE_VALUES],
        "Array loaded whole": [limits.MAX_LOADED_BYTES],
        "Unpacked gzip": [limits.GZIP_FACTOR, limits.GZIP_SPARE_BYTES],
        "Power of ten, up or down": [limits.MAX_EXPONENT],
        "Pipeline": [document.MAX_BYTES],
        "Values in a pipeline": [document.MAX_VALUES],
        "Characters in a pipeline": [document.MAX_CHARACTERS],
        "Levels in a pipeline": [document.MAX_DEPTH],
        "Digits in a number": [document.LONGEST_NUMBER],
    }


@pytest.mark.parametrize(
    ("name", "limit", "read"),
    [
        ("x.hdr", limits.MAX_HEADER_BYTES, open_cube),
        ("x.csv", limits.MAX_TEXT_BYTES, open_library),
        ("x.yaml", document.MAX_BYTES, document.read_document),
    ],
)
def test_an_oversized_text_is_refused(tmp_path, name, limit, read):
    with (tmp_path / name).open("wb") as file:
        file.truncate(limit + 1)
    with pytest.raises(InputError, match="too large"):
        read(tmp_path / name)


@pytest.mark.parametrize("key", ["bands", "lines", "samples"])
def test_an_absurd_dimension_is_refused(tmp_path, key):
    with pytest.raises(InputError, match=f"claims 1,000,000,000,000 {key}"):
        open_cube(write_envi(tmp_path / "x.img", VALUES, **{key: 10**12}))


def test_dimensions_that_are_absurd_together_are_refused(tmp_path):
    with pytest.raises(InputError, match="values, and the limit"):
        open_cube(write_envi(tmp_path / "x.img", VALUES, lines=10**7, samples=10**7))


@pytest.mark.parametrize("last", [b"", VALUES.tobytes()])  # the trailer tells only the last member's size
def test_gzip_is_not_unpacked_far_past_its_header(tmp_path, last):
    header = write_envi(tmp_path / "x.img", VALUES)
    (tmp_path / "x.img").write_bytes(gzip.compress(bytes(3_000_000)) + gzip.compress(last))
    with pytest.raises(InputError, match="unpacks to more than 1,000,240 bytes"):
        open_cube(header).compute()


def test_gzip_is_not_unpacked_onto_a_full_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=100))
    with pytest.raises(InputError, match=r"needs 120 B once unpacked.*TMPDIR"):
        open_cube(write_envi(tmp_path / "x.img", VALUES, file_compression=1)).compute()


@pytest.mark.parametrize(("size", "cause"), [(2**32 - 8, "limit is 4 GB"), (10**9, "more than its shape")])
def test_a_matlab_variable_is_measured_before_it_is_unpacked(tmp_path, size, cause):
    path = tmp_path / "x.mat"
    scipy.io.savemat(path, {"cube": VALUES})
    content = path.read_bytes()
    packed = zlib.compress(struct.pack("II", 14, size) + content[136:])
    path.write_bytes(content[:128] + struct.pack("II", 15, len(packed)) + packed)
    with pytest.raises(InputError, match=cause):
        open_cube(path)


def test_a_library_too_large_to_load_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LOADED_BYTES", 100)
    write_envi(tmp_path / "x.sli", VALUES[:1])
    with pytest.raises(InputError, match="must be loaded whole"):
        open_library(tmp_path / "x.sli")


@pytest.mark.parametrize(
    ("text", "cause"),
    [(f"[&a {'x' * 50_000}{', *a' * 100}]", "aliases expanded"), ("0x" + "f" * 5000, "over 100 digits")],
    ids=["alias", "number"],
)
def test_a_short_pipeline_cannot_unfold_into_long_values(text, cause):
    with pytest.raises(InputError, match=cause):
        document.parse_document(text, "x.yaml")
