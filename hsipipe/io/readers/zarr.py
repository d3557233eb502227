"""Zarr, formats 2 and 3: our own stores, and cubes that other xarray users wrote."""

from collections.abc import Iterator
from contextlib import suppress

import xarray as xr
import zarr

from hsipipe.core.errors import InputError, refusing, suggest
from hsipipe.io import files
from hsipipe.io.readers import labelled
from hsipipe.io.readers.labelled import inheriting
from hsipipe.io.readers.raster import Raster
from hsipipe.io.store.checksums import Chunks, DamageError
from hsipipe.io.store.seal import check_metadata
from hsipipe.io.store.store import STRIDE, ZARR_FORMAT, Store, is_store, refuse_view, require_finished
from hsipipe.io.store.verifying import VerifyingStore

GROUP_MARKERS = (".zgroup", "zarr.json")


def describe(path: str, variable: str | None) -> Raster:
    """Describe an image in a store. The path may lead into the store, and `variable` on from there."""
    location, inside = _split(path)
    key = "/".join(part for part in f"{inside}/{variable or ''}".split("/") if part)
    with refusing(
        (OSError, ValueError, KeyError, TypeError, RuntimeError),
        f"{path}: this is not a Zarr store that xarray can read",
        "If it is damaged, copy it again. Otherwise write it with xarray's to_zarr, "
        "which names the dimensions.",
    ):
        return _describe(location, key)


def _split(path: str) -> tuple[str, str]:
    """Return the outermost Zarr group around a path, and the way from there to the path."""
    root, folder = None, path
    while folder and not folder.endswith((":", "/")):
        if any(files.is_file(f"{folder}/{marker}") for marker in GROUP_MARKERS) or is_store(folder):
            root = folder
            if folder.lower().endswith(".zarr"):
                break
        elif root and not files.is_file(f"{folder}/.zattrs"):  # a group may have lost its marker
            break
        folder = folder.rpartition("/")[0]
    root = root or path
    return root, path[len(root) :]


def _describe(location: str, key: str) -> Raster:
    root = _root(location, key)
    _require_finished(root, location, key)
    node = root.get(key) if key else root
    if node is None:
        known = _images(root, location, root)
        named = [each for each in known if each.rpartition("/")[2] == key]
        if not named:
            raise InputError(f"{location}: the store holds no '{key}'. {suggest(key, known)}")
        key = labelled.choose(dict.fromkeys(named, 0), location)
    elif isinstance(node, zarr.Group):
        refuse_view(node.attrs, f"{location}/{key}")
        images = _images(root, location, node)
        if not key and "hsipipe_format" in root.attrs:
            # No step's result stands for the whole store.
            if not images:
                require_finished(root.attrs, root.attrs, location)
            images = dict.fromkeys(images, 0) if len({each.split("/")[0] for each in images}) > 1 else images
        key = labelled.choose(images, location)
    group, _, name = key.rpartition("/")
    folder = f"{location}/{group}".rstrip("/")
    own = _open(root, location, group)
    whole = own if "hsipipe_format" in root.attrs else _with_parents(root, location, group, own)
    same = whole.variables.keys() == own.variables.keys() and whole.attrs.keys() == own.attrs.keys()
    return labelled.describe_variable(whole, name, folder, (folder,) if same else (folder, location))


def _with_parents(root: zarr.Group, location: str, group: str, own: xr.Dataset) -> xr.Dataset:
    prefix = f"{group}/".lstrip("/")
    groups, parent = {prefix: own}, group
    while parent:
        parent = parent.rpartition("/")[0]
        with suppress(KeyError):  # its arrays have no dimension names, so they are nobody's coordinates
            groups[f"{parent}/".lstrip("/")] = _open(root, location, parent)
    return inheriting(groups, prefix)


def _root(location: str, key: str) -> zarr.Group:
    """Open a store's root. In one of ours, the steps that `key` may lead to are checked as they are read."""
    if not is_store(location):
        return zarr.open_group(files.for_zarr(location), mode="r")
    store, step = Store(location), key.split("/")[0]
    checks: dict[str, Chunks] = {}
    require_finished(store.attrs(), {}, location)
    if store.read_json(".zgroup") != {"zarr_format": ZARR_FORMAT}:
        raise DamageError(location, {".zgroup": "is missing or garbled"})
    for each in [step] if step in store.steps() else store.steps():
        checks |= check_metadata(store, each) if store.attrs(each).get("complete") else {}
    verifying = VerifyingStore(store, "", checks)
    return zarr.open_group(verifying, mode="r", zarr_format=ZARR_FORMAT, use_consolidated=False)


def _require_finished(root: zarr.Group, location: str, key: str) -> None:
    step = key.split("/")[0]
    group = root.get(step) if step else None
    require_finished(root.attrs, {} if group is None else group.attrs, f"{location}/{step}".rstrip("/"))


def _open(root: zarr.Group, location: str, group: str) -> xr.Dataset:
    return xr.open_dataset(
        root.store if isinstance(root.store, VerifyingStore) else files.for_zarr(location),  # type: ignore[arg-type]
        engine="zarr",
        group=group or None,
        zarr_format=root.metadata.zarr_format,
        consolidated=root.metadata.consolidated_metadata is not None,
        **labelled.AS_STORED,
    )


def _images(root: zarr.Group, location: str, top: zarr.Group) -> dict[str, int]:
    """Return the rank of every image in and below a group, by its path from the root."""
    return {
        f"{group.path}/{name}".lstrip("/"): rank
        for group in _groups(top, "hsipipe_format" in root.attrs)
        for name, rank in labelled.images_in(_open(root, location, group.path)).items()
    }


def _groups(group: zarr.Group, ours: bool) -> Iterator[zarr.Group]:
    yield group
    for _, child in group.groups():
        if STRIDE not in child.attrs and (not ours or child.attrs.get("complete") is not False):
            yield from _groups(child, ours)
