"""What identifies an input file, without reading all of it."""

import hashlib
import json
import os
import warnings
from typing import Any

from hsipipe.core.errors import InputError
from hsipipe.io.files import S3_PREFIXES, absolute, is_file, locate, time_of_change
from hsipipe.pipeline.catalogue import opener
from hsipipe.pipeline.schema import Source

# A file up to PIECES * PIECE bytes is hashed whole, and a larger one in that many evenly spaced pieces.
PIECES, PIECE = 16, 2**16


def fingerprint(path: str) -> dict[str, Any]:
    """Return a file's size, time of change and hash. For a folder the hash covers its files' details."""
    system, inner = locate(path)
    digest, info = hashlib.sha256(), system.info(inner)
    if info["type"] == "directory":
        files = sorted(system.find(inner, detail=True).items())
        for name, each in files:
            digest.update(repr((name[len(inner) :], each["size"], time_of_change(each))).encode())
        return {"size": sum(each["size"] for _, each in files), "changed": None, "sha256": digest.hexdigest()}
    size = info["size"]
    if size <= PIECES * PIECE:
        digest.update(system.cat_file(inner))
    else:
        for start in (k * (size - PIECE) // (PIECES - 1) for k in range(PIECES)):
            digest.update(system.cat_file(inner, start=start, end=start + PIECE))
    return {"size": size, "changed": time_of_change(info), "sha256": digest.hexdigest()}


def identity(source: Source, value: Any) -> str:
    """Return a hash of an opened input's options and files. Where the files lie plays no part."""
    return digest_of([source.options, [content_of(file) for file in value.attrs["files"]]])


def content_of(path: str) -> dict[str, Any]:
    """Return the part of a fingerprint that tells a change. Touching a file that is hashed whole is none."""
    known = fingerprint(path)
    return known | {"changed": None} if known["size"] <= PIECES * PIECE else known


def content_with_side_files(path: str) -> dict[str, Any]:
    """Return `content_of` a file that a step opens by itself, and of the files that are read with it."""
    try:
        with warnings.catch_warnings(action="ignore"):  # the step will give them
            files = opener(path)(path).attrs["files"]
    except InputError:  # it is neither an image nor a library, or the step will say what is wrong
        files = []
    sides = [content_of(file) for file in files if file != path]
    return content_of(path) | ({"beside": sides} if sides else {})


def with_named_files(value: Any) -> Any:
    """Return an argument that is not declared as data, with the content of any file that it names."""
    if isinstance(value, list | tuple):
        return [with_named_files(each) for each in value]
    if isinstance(value, dict):
        return {key: with_named_files(each) for key, each in value.items()}
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    # A plain word is a choice, even if a file happens to have that name.
    if not isinstance(text, str) or not {".", "/"} & set(text) or "\0" in text:
        return value
    found = is_file(text) if text.startswith(S3_PREFIXES) else os.path.isfile(os.path.expanduser(text))
    return [value, content_with_side_files(absolute(text))] if found else value


def digest_of(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()
