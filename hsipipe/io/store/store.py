"""The Zarr store: a group per step, under a root that says how it was made and whether it is whole."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from typing import Any, Final

import numpy as np
import xarray as xr
import zarr

from hsipipe.core.errors import InputError, suggest
from hsipipe.core.grid import Window
from hsipipe.engine.tiling import Access, lazy_source
from hsipipe.io.files import is_file, require_bucket
from hsipipe.io.readers.blocks import keeping_blocks
from hsipipe.io.store.checksums import (
    ALTERED,
    CUT,
    MISSING,
    SEAL,
    STAMP,
    Chunks,
    DamageError,
    parsed,
    signature,
    stamp_state,
    stamped,
)
from hsipipe.io.store.folder import SCRAP, Folder
from hsipipe.io.store.seal import IMAGE_DIMS, check_metadata, seal_chunks, seal_layout
from hsipipe.io.store.verifying import VerifyingStore

FORMAT_VERSION = 1
# GDAL cannot read Zarr's format 3.
ZARR_FORMAT: Final = 2
# A store under such a name would pass for a file that it is not.
FILE_SUFFIXES = (".tif", ".tiff", ".hdr", ".img", ".bsq", ".nc", ".h5", ".mat", ".csv", ".png", ".html")
PACKAGES = ("hsipipe", "dask", "numba", "numpy", "xarray", "zarr")
GROUP = json.dumps({"zarr_format": ZARR_FORMAT}).encode()
# The folder of the lock and of unfinished steps' fits. A finished store has none.
WORK = ".hsipipe"
# The checksums of unfinished steps' chunks, in a file for each task that wrote some.
RECEIPTS = f"{WORK}/receipts"
# The attributes by which a group lists its overviews, and the one by which an overview says that it is one.
MULTISCALES = (
    "multiscales",
    "zarr_conventions",
    "proj:wkt2",
    "spatial:dimensions",
    "spatial:transform",
    "spatial:shape",
)
STRIDE = "overview_stride"
# The attribute of a step whose cube is not stored. It lists the layers that are.
VIEW = "view"


def require_finished(root: Mapping[str, Any], group: Mapping[str, Any], name: str) -> None:
    """Refuse to read a step that is not whole, or a store that is newer than this code."""
    if "hsipipe_format" not in root:
        return
    _require_known_format(root, name)
    if group.get("complete") is False:
        raise InputError(f"{name}: this step is unfinished. Run the command that made it again to finish it.")


def refuse_view(attrs: Mapping[str, Any], name: str) -> None:
    """Refuse to read the cube of a step that is stored without it."""
    if VIEW in attrs and "laid_out" in attrs:
        raise InputError(
            f"{name}: this step is a view of its inputs, and its cube is not stored. To write the cube, run "
            "a pipeline that ends with this step."
        )


def _require_known_format(root: Mapping[str, Any], name: str) -> None:
    if root["hsipipe_format"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{name}: the store has format {root['hsipipe_format']}, and this hsipipe knows formats up to "
            f"{FORMAT_VERSION}. Upgrade hsipipe."
        )


class Store(Folder):
    """A store at a local path or an fsspec URL, which need not exist yet."""

    def __init__(self, location: str | os.PathLike[str], *, salvaging: bool = False) -> None:
        """`salvaging` is for a repair: damaged attributes are then taken from their copy, and not refused."""
        super().__init__(location)
        self.salvaging = salvaging

    def attrs(self, group: str = "") -> dict[str, Any]:
        """Return the attributes of the root or of a group, which are empty if it is not there."""
        return {name: value for name, value in self._attrs(group).items() if name not in (STAMP, SEAL)}

    def _attrs(self, group: str) -> dict[str, Any]:
        key = f"{group}/.zattrs".lstrip("/")
        content = self.read(key)
        attrs = parsed(content)
        if content is None or attrs is None:
            fault = MISSING if content is None else CUT
        elif stamp_state(content) == "damaged":
            fault = ALTERED
        elif ("complete" in attrs) if group else ({"hsipipe_format", "steps"} <= set(attrs)):
            return attrs
        else:
            fault = CUT
        if (former := self._former_step(group, content) if group else self._former_root()) is None:
            return attrs or {}
        if self.salvaging:
            return former
        raise DamageError(self.name, {key: fault})

    def _former_step(self, step: str, content: bytes | None) -> dict[str, Any] | None:
        """Return what is known of attributes that cannot be used, or None if there need be none."""
        root = Store(self.name, salvaging=True).attrs() if "/" not in step else {}
        if step not in root.get("steps", []) or (content is None and not root.get("complete")):
            return None
        return dict(self.summary().get(f"{step}/.zattrs", {}))

    def _former_root(self) -> dict[str, Any] | None:
        """Return what is known of a root whose attributes cannot be used, or None if it was never ours."""
        if "hsipipe_format" in (copy := self.summary().get(".zattrs", {})):
            return dict(copy)
        # `cp -r store/* copy` leaves out all the root's own files.
        names = self.names() if self.path.lower().endswith(".zarr") else []
        steps = [name for name in sorted(names) if "laid_out" in self.read_json(f"{name}/.zattrs")]
        begun = WORK in names and not {".zattrs", ".zgroup"}.isdisjoint(names)
        if not (steps or begun) or "hsipipe_format" in Folder(os.path.dirname(self.url)).read_json(".zattrs"):
            return None
        return {"hsipipe_format": FORMAT_VERSION, "steps": steps, "complete": False}

    def update(self, group: str = "", **attrs: Any) -> None:
        self.put(f"{group}/.zattrs".lstrip("/"), stamped(self._attrs(group) | attrs))

    def record(self, **attrs: Any) -> None:
        """Change the attributes of a finished root, and their copy in the consolidated metadata."""
        if ".zattrs" in (summary := self.summary()):
            self._conclude(self.attrs() | attrs, summary)
        else:
            self.update(**attrs)

    def is_ours(self) -> bool:
        """Say whether one of our stores is here. If not the place is free: anything else is an error."""
        root = self.attrs()
        if "hsipipe_format" in root:
            _require_known_format(root, self.name)
            return True
        require_bucket(self.name)
        try:
            # A run that died before it wrote the root leaves at most its lock and a scrap.
            left = (name == WORK or SCRAP.fullmatch(name) for name in self.names())
            taken = self.fs.isfile(self.path) or not all(left)
        except NotADirectoryError:
            raise InputError(f"{self.name}: part of this path is a file. Choose another output.") from None
        if taken:
            raise InputError(
                f"{self.name}: the output exists and is not an hsipipe store, so it is never overwritten. "
                "Choose another output, or remove it yourself."
            )
        if self.path.lower().endswith(FILE_SUFFIXES):
            raise InputError(
                f"{self.name}: the output is a Zarr store, which is a folder, and this names a file of "
                "another format. End the name in .zarr. `export` writes a result as GeoTIFF or ENVI."
            )
        return False

    def begin(self, **provenance: Any) -> None:
        """Create the store if need be, and mark it as not whole."""
        versions = {package: metadata.version(package) for package in PACKAGES}
        root: dict[str, Any] = {"pipeline": None, "inputs": {}, "steps": [], **self.attrs(), **provenance}
        self._drop_summary()
        # The attributes come first: they are what makes the store ours.
        root |= {"hsipipe_format": FORMAT_VERSION, "versions": versions, "complete": False}
        self.put(".zattrs", stamped(root))
        self.add_group("")

    def add_group(self, group: str) -> None:
        self.put(f"{group}/.zgroup".lstrip("/"), GROUP)
        self._drop_summary()

    def finish(self, **changes: Any) -> None:
        """Write the summary of all metadata, and last of all mark the store as whole if its steps are."""
        root = self.attrs() | changes
        root["complete"] = all(self.attrs(step).get("complete") for step in root["steps"])
        for name in self.sweep(WORK) if root["complete"] else ():
            if name.endswith(".npz"):
                self.remove(f"{WORK}/{name}")
            elif f"{WORK}/{name}" == RECEIPTS:
                self.drop_receipts()
        files = self.metadata("")
        for key in files:
            if key.endswith(".zgroup"):
                self.sweep(key.removesuffix(".zgroup").rstrip("/"))
        self._conclude(root, {key: parsed(content) or {} for key, content in files.items()})

    def _conclude(self, root: dict[str, Any], copies: dict[str, Any]) -> None:
        summary = json.dumps({"zarr_consolidated_format": 1, "metadata": copies | {".zattrs": root}}).encode()
        self.put(".zmetadata", summary)
        seal = json.dumps({".zgroup": signature(GROUP), ".zmetadata": signature(summary)})
        self.put(".zattrs", stamped(root | {SEAL: seal}))

    def _drop_summary(self) -> None:
        # Readers trust consolidated metadata, so none may outlive a change.
        self.remove(".zmetadata")

    def steps(self) -> list[str]:
        """Return the names of the steps, in the order in which they were made."""
        return list(self.attrs().get("steps", []))

    def groups(self, step: str) -> list[str]:
        """Return the groups that hold a step's arrays: its own, or one for each part of its result."""
        return [f"{step}/{part}" for part in self.attrs(step).get("parts", [])] or [step]

    def results(self) -> dict[str, xr.Dataset]:
        """Return every finished result, by group."""
        finished = [step for step in self.steps() if self.attrs(step).get("complete")]
        return {group: self.open(group) for step in finished for group in self.groups(step)}

    def add_step(self, step: str, **attrs: Any) -> None:
        if step not in self.steps():
            self.update(steps=[*self.steps(), step])
        self.put(f"{step}/.zattrs", stamped({"complete": False, **attrs}))
        self.add_group(step)

    def seal_step(self, step: str) -> None:
        """Mark a step as lacking only the chunks of its lazy images."""
        self.update(step, laid_out=True, **{SEAL: seal_layout(self, step)})

    def is_sealed(self, step: str) -> bool:
        content = self.read(f"{step}/.zattrs") or b""
        return stamp_state(content) == "sound" and SEAL in json.loads(content)

    def finish_step(self, step: str, checksums: Mapping[str, str], **attrs: Any) -> None:
        """Add the checksums of a step's chunks to its seal and mark it as whole, in one write."""
        if not self.is_sealed(step):
            raise DamageError(self.name, {f"{step}/.zattrs": ALTERED})
        seal = seal_chunks(self._attrs(step)[SEAL], step, checksums)
        self.update(step, complete=True, **attrs, **{SEAL: seal})

    def drop_receipts(self) -> None:
        with suppress(OSError):  # there are none, or a worker that was given up on is still writing one
            self.fs.rm(self.at(RECEIPTS), recursive=True)

    def remove_step(self, step: str) -> None:
        self._drop_summary()
        if self.fs.exists(self.at(step)):
            # A removal that is cut short must not leave a step that looks whole.
            self.put(f"{step}/.zattrs", json.dumps({"complete": False}).encode())
            self.remove_node(step)
        if step in (steps := self.steps()):
            self.update(steps=[each for each in steps if each != step])

    def rename_step(self, step: str, name: str) -> None:
        """Give a finished step a name that is free."""
        source, target = self.at(step), self.at(name)
        if self.local and not self.fs.exists(target):
            self.fs.mv(source, target, recursive=True)
        else:
            # Files go one by one, so the step is unfinished until its attributes arrive.
            self.update(name, complete=False)
            files = [each for each in self.fs.find(source) if each != f"{source}/.zattrs"]
            places = [target + each.removeprefix(source) for each in files]
            if self.local:
                for file, place in zip(files, places, strict=True):
                    os.renames(file, place)
            else:
                self.fs.copy(files, places, on_error="raise")
            self.update(name, **self._attrs(step))
        self.update(steps=[name if each == step else each for each in self.steps()])
        self.remove_step(step)

    def result(self, group: str) -> xr.Dataset | xr.DataArray:
        """Return a finished step as its function returned it."""
        dataset = self.open(group)
        if "array" not in dataset.attrs:
            return dataset
        # Any other variable was a coordinate, such as a mosaic's `source`.
        return dataset.set_coords(set(dataset) - {dataset.attrs["array"]})[dataset.attrs["array"]]

    def open(self, group: str) -> xr.Dataset:
        """Return a finished step, or a part of one. Its images are lazy."""
        root, step = self.attrs(), group.split("/")[0]
        if "hsipipe_format" not in root:
            raise InputError(f"{self.name}: there is no hsipipe store here. Check the path.")
        if step not in root["steps"]:
            raise InputError(f"{self.name}: the store has no step '{step}'. {suggest(step, root['steps'])}")
        require_finished(root, {"complete": False} | self.attrs(step), f"{self.name}/{step}")
        checks = check_metadata(self, step)
        with _explaining_damage(self.name, group):
            return self._open(group, checks)

    def _open(self, group: str, checks: Mapping[str, Chunks]) -> xr.Dataset:
        files: Any = VerifyingStore(self, group, checks)
        dataset = xr.open_dataset(
            files, engine="zarr", consolidated=False, zarr_format=ZARR_FORMAT, decode_coords="all"
        )
        levels = overview_levels(dataset.attrs)
        dataset.attrs = {k: each for k, each in dataset.attrs.items() if k not in (STAMP, SEAL, *MULTISCALES)}
        for name, variable in dataset.variables.items():
            if name in dataset.data_vars and is_image(variable):
                array = zarr.open_array(files, path=str(name), mode="r", zarr_format=ZARR_FORMAT)
                chunk = array.chunks[-2], array.chunks[-1]
                size = array.nbytes // (array.shape[-2] * array.shape[-1])
                read = keeping_blocks(
                    partial(_read, self.name, f"{group}/{name}", array),
                    (array.shape[-2], array.shape[-1]),
                    chunk,
                    size,
                )
                overviews = {
                    stride: partial(_read_overview, self.name, files, f"{level}/{name}")
                    for stride, level in levels.items()
                    if variable.dims[-2:] == ("y", "x")
                }
                access = Access(empty=partial(files.is_unwritten, str(name), chunk), overviews=overviews)
                variable.data = lazy_source(read, array.shape, array.dtype, chunk, access=access)
                variable.attrs.pop("_CRS", None)
            else:
                variable.load()
        return dataset


def is_store(path: str) -> bool:
    """Say whether one of our stores is at a path. One whose root is damaged is refused."""
    marked = path.lower().endswith(".zarr") or any(is_file(f"{path}/{n}") for n in (".zattrs", ".zmetadata"))
    return marked and "hsipipe_format" in Store(path).attrs()


def stored_result(path: str) -> xr.Dataset | xr.DataArray | None:
    """Return the step that a path such as ``maps.zarr/unmix`` names, as its function returned it."""
    store, step = os.path.split(path.rstrip("/"))
    is_step = store.lower().endswith(".zarr") and is_store(store)
    return Store(store).result(step).assign_attrs(source=path) if is_step else None


def is_image(variable: xr.Variable | xr.DataArray) -> bool:
    """Say whether a variable ends in rows and columns, of pixels or of tiles."""
    return variable.dims[-2:] in IMAGE_DIMS


def overview_levels(attrs: Mapping[Any, Any]) -> dict[int, str]:
    """Return the names of a group's overviews by stride, given its attributes."""
    return {
        each[STRIDE]: each["asset"]
        for each in attrs.get("multiscales", {}).get("layout", ())
        if STRIDE in each
    }


def _read_overview(store: str, files: Any, key: str, window: Window) -> np.ndarray:
    return _read(store, key, zarr.open_array(files, path=key, mode="r", zarr_format=ZARR_FORMAT), window)


def _read(store: str, key: str, array: zarr.Array, window: Window) -> np.ndarray:
    with _explaining_damage(store, key):
        return np.asarray(array[window.index])


@contextmanager
def _explaining_damage(store: str, key: str) -> Iterator[None]:
    """Name the damage that only Zarr or its codec notices, in a step without checksums."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RuntimeError, SystemError) as error:
        raise DamageError(store, {key: f"cannot be decoded ({error})"}) from error
