"""How long a TIFF file must be. GDAL opens one that is cut short, and drops the tags that it has lost."""

import struct
from typing import IO

import numpy as np

from hsipipe.io import files

# Bytes per value, by field type (TIFF 6.0, section 2; 16 to 18 are BigTIFF's).
TYPE_SIZES = dict(enumerate((1, 1, 2, 4, 8, 1, 1, 2, 4, 8, 4, 8, 4, 0, 0, 8, 8, 8), start=1))
# The tags that hold the offsets and the byte counts, of strips and of tiles.
BLOCK_TAGS = ((273, 279), (324, 325))
# Byte order, and the struct codes of a directory's length and of an offset.
SIGNATURES = {
    b"II*\0": ("<", "H", "I"),
    b"MM\0*": (">", "H", "I"),
    b"II+\0": ("<", "Q", "Q"),
    b"MM\0+": (">", "Q", "Q"),
}


def require_whole(path: str) -> None:
    """Refuse a TIFF file in which a directory, a tag or a block of pixels lies past the end."""
    with files.open_file(path) as file:
        if codes := SIGNATURES.get(file.read(4)):
            _Layout(file, path, *codes).check()


class _Layout:
    def __init__(self, file: IO[bytes], path: str, order: str, length: str, offset: str) -> None:
        self.file, self.path, self.size, self.order = file, path, files.size_of(path), order
        self.length, self.offset = struct.Struct(order + length), struct.Struct(order + offset)
        self.entry = struct.Struct(f"{order}HH{offset}{self.offset.size}s")

    def check(self) -> None:
        seen, place = {0}, self._number(self.offset, self.offset.size)
        while place not in seen:
            seen.add(place)
            start, size = place + self.length.size, self._number(self.length, place) * self.entry.size
            self._check_directory(self._read(start, size))
            place = self._number(self.offset, start + size)

    def _check_directory(self, entries: bytes) -> None:
        tables = {}
        for tag, kind, count, field in self.entry.iter_unpack(entries):
            width = TYPE_SIZES.get(kind, 0)
            size, place = count * width, self.offset.unpack(field)[0]
            inline = size <= len(field)
            if not inline:
                self._require(place + size)
            if size and any(tag in pair for pair in BLOCK_TAGS):
                content = field[:size] if inline else self._read(place, size)
                tables[tag] = np.frombuffer(content, f"{self.order}u{width}").astype(np.uint64)
        for offsets, counts in BLOCK_TAGS:
            if offsets in tables and len(tables[offsets]) == len(tables.get(counts, ())):
                self._require(int((tables[offsets] + tables[counts]).max()))

    def _number(self, code: struct.Struct, place: int) -> int:
        return code.unpack(self._read(place, code.size))[0]

    def _read(self, place: int, size: int) -> bytes:
        self._require(place + size)
        self.file.seek(place)
        return self.file.read(size)

    def _require(self, end: int) -> None:
        files.require_length(self.path, self.size, end)
