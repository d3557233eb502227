"""A step's seal: the checksums of all its files, which are kept in its attributes.

It is made when the step is laid out, and gains the checksums of the images' chunks when the last is written.
So a checksum is never taken of a file that has lain on the disk since an earlier run.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from hsipipe.core.errors import warn
from hsipipe.engine.chunks import choose_chunk
from hsipipe.io.store.checksums import (
    CHUNK_NAME,
    CUT,
    DIGITS,
    SEAL,
    UNWRITTEN,
    Chunks,
    DamageError,
    crc,
    metadata_fault,
    parsed,
    signature,
    stamp_state,
)
from hsipipe.io.store.folder import Folder

T = TypeVar("T")

IMAGE_DIMS = (("y", "x"), ("tile_y", "tile_x"))
# These never hold only their fill value, so Zarr has written their chunks.
NEVER_EMPTY = ("class", "good", "library", "spectra", "wavelength")
# Files that are read at once. Each may be a chunk of tens of MB.
READERS, BATCH = 4, 64


def seal_layout(store: Folder, step: str) -> str:
    """Return the seal of the files that have just been laid out."""
    files, arrays = {}, {}
    for key, content in store.metadata(step).items():
        inner, array = key.removeprefix(f"{step}/"), key.removesuffix("/.zarray")
        if inner != ".zattrs":
            files[inner] = signature(content)
        if array != key:
            chunks, found = Chunks(_counts(json.loads(content))), read_checksums(store, array)
            table = "".join(found.get(f"{array}/{name}", UNWRITTEN) for name in chunks.names())
            arrays[inner.removesuffix("/.zarray")] = chunks.counts, table
    return json.dumps({"files": files, "arrays": arrays}, separators=(",", ":"))


def seal_chunks(layout: str, step: str, checksums: Mapping[str, str]) -> str:
    """Return a layout's seal with the checksums of the chunks that were written since."""
    seal = json.loads(layout)
    for array, (counts, table) in seal["arrays"].items():
        entries = zip(Chunks(counts).names(), re.findall("." * DIGITS, table), strict=True)
        filled = (checksums.get(f"{step}/{array}/{name}", earlier) for name, earlier in entries)
        seal["arrays"][array] = counts, "".join(filled)
    return json.dumps(seal, separators=(",", ":"))


def read_checksums(store: Folder, array: str) -> dict[str, str]:
    """Return the checksums of an array's chunk files as they are now, by key."""
    keys = [f"{array}/{name}" for name in store.sweep(array) if CHUNK_NAME.fullmatch(name)]
    return dict(zip(keys, for_files(store, lambda key: crc(store.read(key) or b""), keys), strict=True))


def check_metadata(store: Folder, step: str) -> dict[str, Chunks]:
    """Refuse a finished step whose metadata is damaged. Return how to check each array's chunks."""
    own = store.read(f"{step}/.zattrs") or b""
    attrs = parsed(own) or {}
    if SEAL not in attrs or stamp_state(own) != "sound":
        return _check_unsealed(store, step, attrs)
    seal = json.loads(attrs[SEAL])
    _read_sound(store, {f"{step}/{key}": each for key, each in seal["files"].items()})
    return {f"{step}/{key}": Chunks(tuple(counts), table) for key, (counts, table) in seal["arrays"].items()}


def for_files(store: Folder, function: Callable[[str], T], keys: Iterable[str]) -> Iterator[T]:
    """Apply a function that reads a file. Object storage is asked for several at once."""
    keys = iter(keys)
    if store.local:
        yield from map(function, keys)
        return
    with ThreadPoolExecutor(READERS) as pool:
        while batch := list(islice(keys, BATCH)):
            yield from pool.map(function, batch)


def _read_sound(store: Folder, written: Mapping[str, Any]) -> dict[str, bytes]:
    contents = dict(zip(written, for_files(store, store.read, written), strict=True))
    faults = {key: fault for key in written if (fault := metadata_fault(key, contents[key], written[key]))}
    if faults:
        raise DamageError(store.name, faults)
    return {key: content or b"" for key, content in contents.items()}


def _check_unsealed(store: Folder, step: str, attrs: Mapping[str, Any]) -> dict[str, Chunks]:
    """Check a step without checksums against the consolidated metadata, and against its own layout."""
    written: dict[str, Any] = dict.fromkeys([f"{step}/.zgroup", *store.metadata(step)])
    written |= {key: copy for key, copy in store.summary().items() if key.startswith(f"{step}/")}
    arrays = [key.removesuffix("/.zarray") for key in written if key.endswith("/.zarray")]
    written = dict.fromkeys(f"{array}/.zattrs" for array in arrays) | written
    found = {key: json.loads(content) for key, content in _read_sound(store, written).items()}
    checks = {}
    for array in arrays:
        try:
            dims = tuple(found[f"{array}/.zattrs"]["_ARRAY_DIMENSIONS"])
            checks[array] = _unsealed_chunks(store, array, found[f"{array}/.zarray"], dims, attrs)
        except (KeyError, TypeError, ZeroDivisionError):
            raise DamageError(store.name, {f"the metadata of {array}": CUT}) from None
    return checks


def _unsealed_chunks(
    store: Folder, array: str, layout: Mapping[str, Any], dims: tuple[str, ...], attrs: Mapping[str, Any]
) -> Chunks:
    name, shape = array.rpartition("/")[2], layout["shape"]
    blosc = (layout["compressor"] or {}).get("id") == "blosc"
    if dims[-2:] not in IMAGE_DIMS:
        is_axis = dims == (name,) and (shape[0] > 1 or np.dtype(layout["dtype"]).kind != "i")
        return Chunks(_counts(layout), None, is_axis or name in NEVER_EMPTY, blosc)
    usual = choose_chunk(
        (shape[-2], shape[-1]), np.dtype(layout["dtype"]).itemsize * np.prod(shape[:-2]), stride=1
    )
    # `save` left an image in memory to Zarr, which writes no empty chunk. That can explain a gap in a user's
    # own Dataset, or in an array of several chunks. The results of steps were lazy, and have every chunk.
    by_hand = max(_counts(layout)) > 1 if "array" in attrs else not (attrs.get("step") or attrs.get("parts"))
    if UNWRITTEN in str(attrs.get(SEAL)):  # it was written with gaps, as between the lines of a mosaic
        return Chunks(_counts(layout), None, False, blosc)
    doubtful = by_hand and "key" not in attrs and list(map(min, usual, shape[-2:])) == layout["chunks"][-2:]
    chunks = Chunks(_counts(layout), None, not doubtful, blosc)
    if doubtful and (absent := set(chunks.names()) - set(store.names(array))):
        warn(
            f"{store.name}: {len(absent)} chunks of {array} are missing, and are read as no data. Either "
            "they were empty or the store is damaged: no checksums tell which. If in doubt, save it again."
        )
    return chunks


def _counts(layout: Mapping[str, Any]) -> tuple[int, ...]:
    return tuple(
        -(-size // max(1, chunk)) for size, chunk in zip(layout["shape"], layout["chunks"], strict=True)
    )
