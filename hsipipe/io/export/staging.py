"""Files that appear whole or not at all."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hsipipe.core.errors import InputError
from hsipipe.io.files import naming_file
from hsipipe.io.store.folder import SCRATCH_SUFFIX
from hsipipe.io.store.space import require_space
from hsipipe.io.store.store import Store


def gdal_side_files(path: str) -> list[str]:
    """Return the files whose georeference, overviews and mask GDAL prefers to an image's own."""
    return [path + suffix for suffix in (".aux.xml", ".ovr", ".msk")]


@contextmanager
def staged(paths: Sequence[str], stale: Sequence[str], size: int, overwrite: bool) -> Iterator[list[str]]:
    """Yield a draft's path for each of `paths`, and move the drafts into place if all goes well.

    The last path is the one that makes the others readable. `stale` are files that would describe the new
    ones wrongly, and `size` is the most bytes that the drafts take.
    """
    present = [each for each in (*paths, *stale) if os.path.lexists(each)]
    for path in present:
        if os.path.isdir(path):
            raise InputError(f"{path}: this is a folder. Choose another name.")
        if not overwrite:
            raise InputError(
                f"{path}: the file exists. Choose another name, or replace it with --overwrite "
                "(overwrite=True in Python)."
            )
    with _scratch_folder(paths[-1], size) as folder, naming_file(paths[0]):
        drafts = [os.path.join(folder, f"{k}{SCRATCH_SUFFIX}") for k in range(len(paths))]
        yield drafts
        # An old header must never stand beside new values.
        for path in present:
            if path in stale or (path == paths[-1] and len(paths) > 1):
                os.remove(path)
        for draft, path in zip(drafts, paths, strict=True):
            os.replace(draft, path)


def _scratch_folder(path: str, size: int) -> tempfile.TemporaryDirectory[str]:
    require_space(Store(path), size)
    folder = os.path.dirname(path)
    try:
        os.makedirs(folder, exist_ok=True)
        return tempfile.TemporaryDirectory(SCRATCH_SUFFIX, ".export-", folder)
    except OSError as error:
        raise InputError(
            f"{path}: nothing can be written in its folder ({error.strerror}). Choose another one."
        ) from error
