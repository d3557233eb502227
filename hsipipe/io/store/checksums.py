"""Tells a sound file of a store from one that is missing, cut short or altered."""

import itertools
import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from hsipipe.core.errors import InputError

# The attributes that hold the checksum of their own file, and those of the files below it.
STAMP, SEAL = "checksum", "checksums"
CHUNK_NAME = re.compile(r"\d+(\.\d+)*")
DIGITS = 8
# In place of a checksum: Zarr writes no file for a chunk that holds only the fill value.
UNWRITTEN = "-" * DIGITS
MISSING, CUT, ALTERED = "is missing", "is cut short or garbled", "does not match its checksum"
SHOWN = 5

_STAMP = re.compile(rb"crc32:([0-9a-f]{8}):([0-9]{10})")
_BLANK = b"crc32:00000000:0000000000"
_BLOSC_HEADER = 16


class DamageError(InputError):
    """Files of a finished store are not as they were written."""

    def __init__(self, store: str, faults: Mapping[str, str]) -> None:
        super().__init__(store, dict(faults))
        self.store, self.faults = store, dict(faults)

    @property
    def finding(self) -> str:
        named = [f"{key} {fault}" for key, fault in itertools.islice(self.faults.items(), SHOWN)]
        rest = f", and {len(self.faults) - SHOWN} more files" if len(self.faults) > SHOWN else ""
        return f"{self.store}: the store is damaged: {'; '.join(named)}{rest}."

    def __str__(self) -> str:
        return (
            f"{self.finding} Copy it again, or repair it by running the command that made it again "
            "(`hsipipe run`, or hp.save with overwrite=True)."
        )


def crc(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


def signature(content: bytes) -> str:
    return f"{crc(content)}:{len(content)}"


def parsed(content: bytes | None) -> dict[str, Any] | None:
    """Return a JSON object, or None if the file is not one."""
    try:
        value = json.loads(content or b"")
    except ValueError:
        return None
    return value if isinstance(value, dict) else None


def stamped(attrs: Mapping[str, Any]) -> bytes:
    """Return attributes as a file. Those of the root and of a sealed step end in their checksum and size."""
    plain = {name: value for name, value in attrs.items() if name != STAMP}
    if not (attrs.get("complete") or {SEAL, "hsipipe_format"} & attrs.keys()):
        return json.dumps(plain, indent=1).encode()
    content = json.dumps(plain | {STAMP: _BLANK.decode()}, indent=1).encode()
    head, _, tail = content.rpartition(_BLANK)
    return head + f"crc32:{crc(content)}:{len(content):010}".encode() + tail


def stamp_state(content: bytes) -> Literal["sound", "unsigned", "damaged"]:
    """Judge a group's attributes. Valid JSON of another size is another program's edit, and no damage."""
    if (attrs := parsed(content)) is None:
        return "damaged"
    if not (stamps := list(_STAMP.finditer(content))):
        return "damaged" if STAMP in attrs and SEAL in attrs else "unsigned"
    stamp = stamps[-1]
    same = crc(content[: stamp.start()] + _BLANK + content[stamp.end() :]) == stamp[1].decode()
    if same != (int(stamp[2]) == len(content)):
        return "damaged"
    return "sound" if same else "unsigned"


def metadata_fault(key: str, content: bytes | None, written: str | dict[str, Any] | None) -> str | None:
    """Return what is wrong with a JSON file, given its signature or else a copy of it, if there is one."""
    if content is None:
        return MISSING
    if (found := parsed(content)) is None:
        return CUT
    if written is None:
        return None
    if isinstance(written, str):
        now = signature(content)
    else:
        now, written = (signature(json.dumps(each, sort_keys=True).encode()) for each in (found, written))
    edited = now.partition(":")[2] != written.partition(":")[2] and not key.endswith(".zarray")
    return None if now == written or edited else ALTERED


def is_whole_frame(content: bytes) -> bool:
    """Say whether a chunk is as long as its Blosc header says."""
    return len(content) >= _BLOSC_HEADER and int.from_bytes(content[12:16], "little") == len(content)


@dataclass(frozen=True)
class Chunks:
    """What is known of an array's chunk files."""

    counts: tuple[int, ...]  # along each axis
    table: str | None = None  # every chunk's checksum, in row-major order
    # These stand in for the table, where there is none.
    all_written: bool = False
    blosc: bool = False

    def names(self) -> Iterator[str]:
        for place in itertools.product(*map(range, self.counts)):
            yield ".".join(map(str, place)) or "0"

    def fault(self, name: str, content: bytes | None) -> str | None:
        if self.table is None:
            if content is None:
                return MISSING if self.all_written else None
            return CUT if self.blosc and not is_whole_frame(content) else None
        written = self._checksum(map(int, name.split(".")))
        if content is None:
            return None if written == UNWRITTEN else MISSING
        if crc(content) == written:
            return None
        return ALTERED if is_whole_frame(content) else CUT

    def written(self) -> Iterator[str]:
        """Yield the names of the chunks that have a checksum."""
        return (name for name in self.names() if self._checksum(map(int, name.split("."))) != UNWRITTEN)

    def is_unwritten(self, row: int, column: int) -> bool:
        """Say whether an image's chunk is known to hold no data."""
        return self._checksum((*(0 for _ in self.counts[:-2]), row, column)) == UNWRITTEN

    def _checksum(self, places: Iterable[int]) -> str:
        index = 0
        for count, place in zip(self.counts, places, strict=False):
            index = index * count + place
        return (self.table or "")[DIGITS * index : DIGITS * (index + 1)]
