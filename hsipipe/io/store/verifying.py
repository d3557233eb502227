"""Hands Zarr a store's files, and checks each chunk on its way."""

from collections.abc import AsyncIterator, Mapping
from functools import lru_cache
from typing import Any

from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from hsipipe.core.grid import Shape, Window
from hsipipe.io.files import for_zarr
from hsipipe.io.store.checksums import CHUNK_NAME, Chunks, DamageError, crc
from hsipipe.io.store.folder import Folder
from hsipipe.io.store.seal import check_metadata

CARRIED_BYTES = 2**14


@lru_cache(maxsize=8)
def _stored_checks(url: str, steps: tuple[str, ...], version: str) -> dict[str, Chunks]:
    """Return the checks of some steps. `version` tells them from those that the same store held earlier."""
    return {array: each for step in steps for array, each in check_metadata(Folder(url), step).items()}


class VerifyingStore(WrapperStore[Any]):
    """Zarr itself would read a missing chunk as no data, and an altered one as other values."""

    def __init__(self, folder: Folder, group: str, checks: Mapping[str, Chunks]) -> None:
        path = for_zarr(f"{folder.url}/{group}".rstrip("/"))
        if folder.local:
            path = LocalStore(path, read_only=True)
        super().__init__(FsspecStore.from_url(path, read_only=True) if isinstance(path, str) else path)
        self._folder, self._name, self._group, self._checks = folder, folder.name, group, checks

    def __getstate__(self) -> dict[str, Any]:
        """Keep the checksums of a large store out of each task. A worker reads them once, from the store."""
        tables = [each.table or "" for each in self._checks.values()]
        if sum(map(len, tables)) <= CARRIED_BYTES:
            return vars(self)
        steps = tuple(dict.fromkeys(array.partition("/")[0] for array in self._checks))
        return vars(self) | {"_checks": (self._folder.url, steps, crc("".join(tables).encode()))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if isinstance(state["_checks"], tuple):
            self._checks = _stored_checks(*state["_checks"])

    def is_unwritten(self, array: str, chunk: Shape, window: Window) -> bool:
        """Say whether a window of an image lies only on chunks that were left out for holding no data."""
        checks = self._checks.get(self._in_store(array))
        places = ((part.top // chunk[0], part.left // chunk[1]) for part in window.split(*chunk))
        return checks is not None and all(checks.is_unwritten(*place) for place in places)

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        found: Buffer | None = await self._store.get(key, prototype, byte_range)
        array, _, name = self._in_store(key).rpartition("/")
        if array in self._checks and byte_range is None and CHUNK_NAME.fullmatch(name):
            content: Any = None if found is None else found.as_numpy_array().data
            if fault := self._checks[array].fault(name, content):
                raise DamageError(self._name, {f"the chunk {array}/{name}": fault})
        return found

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        """List only groups and arrays: Zarr warns of any other file that a user keeps in a store."""
        async for name in self._store.list_dir(prefix):
            key = f"{prefix}/{name}".strip("/")
            if self._in_store(key) in self._checks or (not name.startswith(".") and await self._is_node(key)):
                yield name

    async def _is_node(self, key: str) -> bool:
        return bool(await self._store.exists(f"{key}/.zgroup") or await self._store.exists(f"{key}/.zarray"))

    def _in_store(self, key: str) -> str:
        return f"{self._group}/{key}".lstrip("/")
