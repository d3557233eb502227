"""The files of a store, at a local path or an fsspec URL."""

import os
import re
import uuid
from contextlib import suppress
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from hsipipe.io.files import explaining_io_errors, locate, naming_file
from hsipipe.io.store.checksums import CHUNK_NAME, parsed

SCRATCH_SUFFIX = ".partial"
# What a killed writer leaves, be it ours or Zarr's.
SCRAP = re.compile(rf".*\.[0-9a-f]{{32}}{re.escape(SCRATCH_SUFFIX)}")
METADATA = (".zarray", ".zgroup", ".zattrs")


class Folder:
    """A folder of Zarr's files, which need not exist yet."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.name = os.fspath(location)
        self.fs, self.path = locate(self.name)
        self.path = self.path.rstrip("/")
        self.local = isinstance(self.fs, LocalFileSystem)
        self.url = self.path if self.local else self.name.rstrip("/")

    def at(self, *parts: str) -> str:
        return "/".join((self.path, *filter(None, parts)))

    def names(self, *parts: str) -> list[str]:
        """Return the names in one of the store's folders."""
        try:
            return [each.rstrip("/").rsplit("/", 1)[-1] for each in self.fs.ls(self.at(*parts), detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def read(self, key: str) -> bytes | None:
        """Return a file's content, or None if it is not there."""
        try:
            with explaining_io_errors(self.name):
                return bytes(self.fs.cat_file(self.at(key)))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def read_json(self, key: str) -> dict[str, Any]:
        return parsed(self.read(key)) or {}

    def summary(self) -> dict[str, Any]:
        """Return the consolidated metadata, by file."""
        copies = self.read_json(".zmetadata").get("metadata")
        return copies if isinstance(copies, dict) else {}

    def metadata(self, node: str) -> dict[str, bytes]:
        """Return the JSON files of a node and of those below it, without listing any array's chunks."""
        prefix = f"{node}/".lstrip("/")
        for kind in (".zarray", ".zgroup"):
            if (content := self.read(prefix + kind)) is not None:
                break
        else:
            return {}
        found = {prefix + kind: content}
        if (attrs := self.read(f"{prefix}.zattrs")) is not None:
            found[f"{prefix}.zattrs"] = attrs
        for name in sorted(self.names(node)) if kind == ".zgroup" else ():
            found |= {} if name.startswith(".") else self.metadata(prefix + name)
        return found

    def put(self, key: str, content: bytes) -> None:
        self.put_path(self.at(key), content)

    def put_path(self, path: str, content: bytes) -> None:
        """Write a file whole or not at all."""
        if not self.local:
            with explaining_io_errors(self.name):
                self.fs.pipe_file(path, content)
            return
        scratch = f"{path}.{uuid.uuid4().hex}{SCRATCH_SUFFIX}"
        with naming_file(path):
            _write_new(scratch, content)
        os.replace(scratch, path)

    def create(self, key: str, content: bytes) -> bool:
        """Write a file unless it exists, and say whether it was written."""
        try:
            if self.local:
                with naming_file(self.at(key)):
                    _write_new(self.at(key), content)
            else:
                with explaining_io_errors(self.name):
                    self.fs.pipe_file(self.at(key), content, mode="create")
        except FileExistsError:
            return False
        return True

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self.fs.rm_file(self.at(key))

    def sweep(self, folder: str) -> set[str]:
        """Remove what killed writers left in a folder, and return the names that remain."""
        names = set(self.names(folder))
        scraps = {name for name in names if SCRAP.fullmatch(name)}
        for name in scraps:
            self.remove(f"{folder}/{name}".lstrip("/"))
        return names - scraps

    def remove_node(self, node: str) -> None:
        """Remove Zarr's files from a group or an array. Any other file stays, with its folder."""
        files = set(self.fs.find(self.at(node)))
        nodes = {self.at(node)} | {os.path.dirname(each) for each in files if each.endswith(METADATA)}
        arrays = {each for each in nodes if f"{each}/.zgroup" not in files}
        names = [(each, *os.path.split(each)) for each in files]
        chunks = [each for each, folder, name in names if folder in arrays and CHUNK_NAME.fullmatch(name)]
        scraps = [each for each, _, name in names if SCRAP.fullmatch(name)]
        # Metadata goes last, since it is what shows the other files to be Zarr's.
        for paths in (chunks + scraps, [each for each, _, name in names if name in METADATA]):
            if self.local:
                for path in paths:
                    os.remove(path)
            elif paths:
                self.fs.rm(paths)
        for folder in sorted(nodes, reverse=True) if self.local else ():
            with suppress(OSError):
                os.rmdir(folder)


def _write_new(path: str, content: bytes) -> None:
    try:
        file = open(path, "xb")  # noqa: SIM115
    except FileNotFoundError:
        os.makedirs(os.path.dirname(path), exist_ok=True)
        file = open(path, "xb")  # noqa: SIM115
    try:
        with file:
            file.write(content)
    except BaseException:
        os.remove(path)  # on a full disk a scrap would hold on to the last of the space
        raise
