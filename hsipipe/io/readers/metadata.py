"""The text files in which providers describe a product: XML, and the MTL of the USGS."""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring

from hsipipe.core.errors import InputError, refusing
from hsipipe.io import files
from hsipipe.io.text import read_text

# Parsed XML takes some ten times its size in memory.
LARGEST_XML = 32_000_000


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
