"""The files of a product that is delivered as a folder."""

import os
import re

from hsipipe.core.errors import InputError
from hsipipe.io import files


def delivered(path: str, pattern: str) -> tuple[str, list[re.Match[str]]]:
    """Return a product's folder, and its files that match a pattern whose first group is the product's name.

    The path is the folder, the folder around it, or a file in it whose name starts with the product's.
    """
    named = not files.is_folder(path)
    for folder in [os.path.dirname(path)] if named else folders_at(path):
        found = [match for name in files.names_in(folder) if (match := re.fullmatch(pattern, name, re.I))]
        found = [each for each in found if not named or os.path.basename(path).startswith(each[1])]
        if len(products := sorted({each[1] for each in found})) > 1:
            raise InputError(
                f"{folder}: it holds several products, such as {products[0]} and {products[1]}. "
                "Name the metadata file of one, or give each a folder of its own."
            )
        if found:
            return folder, found
    raise InputError(f"{path}: the product's images are missing. Put them beside the metadata.")


def folders_at(path: str) -> list[str]:
    """Return a folder, and the folder in it if that is all it holds, as after unpacking an archive."""
    names = files.visible_in(path)
    inner = [f"{path}/{name}" for name in names] if len(names) == 1 else []
    return [path, *filter(files.is_folder, inner)]
