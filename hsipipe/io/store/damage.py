"""Checks a whole store."""

import hashlib
import json
import os
from collections.abc import Mapping
from functools import partial

from numcodecs import blosc

from hsipipe.io.store.checksums import CHUNK_NAME, CUT, SEAL, Chunks, DamageError, metadata_fault
from hsipipe.io.store.seal import check_metadata, for_files
from hsipipe.io.store.store import WORK, Store

ROOT = ""
Faults = dict[str, str]  # what is wrong, by file


def find_damage(location: str, *, chunks: bool = True, unfinished: bool = False) -> dict[str, Faults]:
    """Return the faults of the root and of each finished step that has any. With `chunks`, all is read.

    With `unfinished`, what has been laid out of the other steps is checked too.
    """
    store, found = Store(location), {}
    for step in (ROOT, *Store(location, salvaging=True).steps()):
        try:
            if step == ROOT:
                found[step] = root_faults(store)
            elif (complete := store.attrs(step).get("complete")) or (unfinished and store.is_sealed(step)):
                found[step] = _step_faults(store, step, chunks or not complete, bool(complete))
        except DamageError as error:
            found[step] = {key: each for key, each in error.faults.items() if key not in found.get(ROOT, {})}
    return {step: faults for step, faults in found.items() if faults}


def file_states(store: Store) -> str | None:
    """Return a hash of the sizes and times of a local store's chunks, which any write or copy changes."""
    if not store.local:
        return None
    digest = hashlib.sha256()
    for folder, folders, names in os.walk(store.path):
        folders[:] = sorted(set(folders) - {WORK})
        for name in sorted(filter(CHUNK_NAME.fullmatch, names)):
            state = os.stat(path := os.path.join(folder, name))
            digest.update(
                repr((path[len(store.path) :], state.st_size, state.st_mtime_ns, state.st_ctime_ns)).encode()
            )
    return digest.hexdigest()


def damage_since_run(store: Store) -> dict[str, Faults]:
    """Return what `find_damage` does, without reading chunks that are as the last run left them."""
    if not store.is_ours():
        return {}
    recorded = store.attrs().get("file_states")
    return find_damage(store.name, chunks=recorded is None or recorded != file_states(store), unfinished=True)


def require_sound(store: Store) -> None:
    if damage := find_damage(store.name):
        raise damage_error(store, damage)


def damage_error(store: Store, damage: Mapping[str, Faults]) -> DamageError:
    return DamageError(store.name, {key: each for faults in damage.values() for key, each in faults.items()})


def root_faults(store: Store) -> Faults:
    """Return the faults of the files that only other readers of Zarr need."""
    if not store.attrs().get("complete"):
        return {}
    written = dict.fromkeys((".zgroup", ".zmetadata")) | json.loads(
        store.read_json(".zattrs").get(SEAL, "{}")
    )
    return {key: fault for key in written if (fault := metadata_fault(key, store.read(key), written[key]))}


def _step_faults(store: Store, step: str, chunks: bool, complete: bool) -> Faults:
    checks = check_metadata(store, step)
    faults: Faults = {}
    for array, check in checks.items() if chunks else ():
        names = list(check.names() if complete else check.written())
        judged = for_files(store, partial(_chunk_fault, store, array, check), names)
        faults |= {f"the chunk {array}/{n}": f for n, f in zip(names, judged, strict=True) if f}
    return faults


def _chunk_fault(store: Store, array: str, check: Chunks, name: str) -> str | None:
    content = store.read(f"{array}/{name}")
    fault = check.fault(name, content)
    if content and check.blosc and not fault:
        try:
            blosc.decompress(content)
        except (RuntimeError, ValueError, SystemError):
            return CUT
    return fault
