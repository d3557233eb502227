"""A product that is delivered as a folder: its files, and its metadata in XML or the MTL of the USGS."""

import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from hsipipe.core.errors import InputError, refusing
from hsipipe.io import files
from hsipipe.io.files import folders_at
from hsipipe.io.text import read_text

# Parsed XML takes some ten times its size in memory.
LARGEST_XML = 32_000_000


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


def read_xml(path: str) -> Element:
    text = files.read_small(path, LARGEST_XML, "a product's metadata")
    errors = ParseError, ValueError, LookupError  # the last: an unknown encoding
    with refusing(errors, f"{path}: this is not plain, whole XML", "Download it again."):
        return fromstring(text, forbid_dtd=True)


def read_mtl(path: str) -> dict[str, str]:
    """Return the entries of an MTL file in text, XML or JSON, as ``GROUP/KEY``: a key may be in several."""
    if path.lower().endswith(".xml"):
        return {
            f"{group.tag}/{each.tag}": each.text or "" for group in read_xml(path).iter() for each in group
        }
    text = read_text(path)
    if path.lower().endswith(".json"):
        cause = f"{path}: this is not a whole MTL file"
        with refusing((ValueError, AttributeError), cause, "Download it again."):
            return dict(_flattened(json.loads(text), ""))
    entries, groups = {}, [""]
    for key, value in re.findall(r'(?m)^\s*(\w+)\s*=\s*"?(.*?)"?\s*$', text):
        if key == "GROUP":
            groups.append(value)
        elif key == "END_GROUP":
            groups = groups[:-1] or groups
        else:
            entries[f"{groups[-1]}/{key}"] = value
    return entries


def _flattened(group: Mapping[str, Any], name: str) -> Iterator[tuple[str, str]]:
    for key, value in group.items():
        if isinstance(value, dict):
            yield from _flattened(value, key)
        else:
            yield f"{name}/{key}", str(value)


def number(text: str | None, name: str, path: str, positive: bool = False) -> float:
    """Return an entry that the metadata must have."""
    try:
        value = float(text or "")
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or (positive and value <= 0):
        found = "is missing" if text is None else f"is {text[:40]!r}"
        raise InputError(
            f"{path}: {name} should be a number{' above 0' * positive}, but {found}. "
            "Download the product's metadata again."
        )
    return value
