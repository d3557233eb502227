"""What the formats built on HDF5 share: telling them apart, and reading an array by window."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import IO, Any

import h5py
import numpy as np

from hsipipe.core.errors import InputError, refusing
from hsipipe.io import files
from hsipipe.io.readers.handles import Handles, open_unshared

NEON_CUBE = "Reflectance/Reflectance_Data"


def flavour(content: h5py.File) -> str:
    """Return the module that reads a file which no single group's name tells."""
    if any(name.startswith("PRS_") for name in content.get("HDFEOS/SWATHS", ())):
        return "prisma"
    if "sensor_band_parameters" in content and ("location/glt_x" in content or "downtrack" in content):
        return "emit"
    return "neon" if neon_sites(content) else "netcdf"


def neon_sites(content: h5py.File) -> list[str]:
    return [name for name, node in content.items() if isinstance(node, h5py.Group) and NEON_CUBE in node]


def reporting(path: str) -> AbstractContextManager[None]:
    """Turn what a damaged file, or one of another layout, raises into an `InputError`."""
    errors = OSError, ValueError, TypeError, LookupError, RuntimeError, OverflowError
    cause = f"{path}: the file is damaged, or not laid out as its format says"
    return refusing(errors, cause, "Copy or download it again.")


@contextmanager
def opened(path: str) -> Iterator[h5py.File]:
    with files.open_file(path) as file, reporting(path), h5py.File(file) as content:
        yield content


def plain(value: Any) -> Any:
    """Return an attribute or a small array with its text decoded, and a lone entry as a scalar."""
    values = np.asarray(value)
    if values.dtype.kind in "OSU":
        entries = values.ravel().tolist()
        texts = [each.decode(errors="replace") if isinstance(each, bytes) else each for each in entries]
        return texts[0] if len(texts) == 1 else texts
    return values.ravel()[0] if values.size == 1 else values


def array_at(group: h5py.Group, name: str, path: str, axes: int | None = None) -> h5py.Dataset:
    """Return an array that the product must have. With `axes`, it must be numeric and have so many."""
    node, full = group.get(name), f"{group.name.rstrip('/')}/{name}"
    if not isinstance(node, h5py.Dataset):
        raise InputError(f"{path}: the product has no array '{full}'. Download the whole product again.")
    if node.external or node.is_virtual:
        raise InputError(f"{path}: '{full}' keeps its values in other files. Write them into this one.")
    if axes is not None and (node.ndim != axes or node.dtype.kind not in "fiu"):
        raise InputError(
            f"{path}: '{full}' should hold numbers on {axes} axes, but has type {node.dtype} and shape "
            f"{node.shape}. Download the product again."
        )
    return node


def numbers_in(node: h5py.HLObject, name: str, path: str, count: int = 1) -> np.ndarray:
    """Return an attribute that the product must have, as `count` finite numbers."""
    if name not in node.attrs:
        raise InputError(f"{path}: '{node.name}' has no attribute '{name}'. Download the product again.")
    values = np.array(plain(node.attrs[name]), np.float64).ravel()
    if len(values) != count or not np.isfinite(values).all():
        raise InputError(
            f"{path}: the attribute '{name}' should hold {count} finite number(s), but holds "
            f"{np.array2string(values, threshold=8)}. Download the product again."
        )
    return values


@dataclass(frozen=True, eq=False)
class Stored:
    """An array that stays in its file. It can be pickled, and indexed on several threads."""

    handles: Handles
    path: str
    name: str

    @classmethod
    def of(cls, node: h5py.Dataset, path: str) -> "Stored":
        return cls(Handles(open_unshared, path), path, node.name)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        with reporting(self.path):
            return self.handles.use(self._read, index)

    def _read(self, file: IO[bytes], index: tuple[Any, ...]) -> np.ndarray:
        # HDF5 itself holds the file only meanwhile: it would forbid this process to write the file again.
        with h5py.File(file) as content:
            return np.asarray(content[self.name][index])
