"""``--set KEY=VALUE``: changes to a pipeline that leave its file alone."""

from typing import Any

from hsipipe.core.errors import suggest
from hsipipe.pipeline.document import Document, Key, Place, parse_document
from hsipipe.pipeline.schema import SECTIONS, list_steps


def apply_setting(document: Document, setting: str) -> None:
    """Change one value. A path in it is relative to the working folder."""
    name, equals, text = setting.partition("=")
    place = Place(f"--set {name}")
    if not equals or not name:
        raise place.error("write it as KEY=VALUE, such as map_subpixels.zoom=4 or inputs.scene=line.hdr.")
    parts = name.split(".")
    is_path = parts == ["output"] or (parts[0] == "inputs" and parts[2:] in ([], ["path"]))
    is_text = is_path and (parts == ["output"] or not text.startswith(("[", "{")))
    value = text if is_text else parse_document(text, place.name).values
    set_named(document, name, value, place)


def set_named(document: Document, name: str, value: Any, place: Place) -> None:
    """Change the value that a name such as ``map_subpixels.zoom`` stands for."""
    key = _key(document, name.split("."), value, place)
    if not isinstance(document.values, dict):
        return  # the schema says what is wrong with it
    parent = document.values
    for depth, part in enumerate(key[:-1]):
        held = parent[part] if isinstance(parent, list) else parent.get(part)
        if held is None:
            document.places[key[: depth + 1]] = place
            held = {}
        elif key[0] == "inputs" and depth == 1 and not isinstance(held, dict):
            held = {"path": held}
        elif key[0] == "cluster" and depth == 0 and isinstance(held, str):
            held = {"kind": held}
        elif key[0] == "steps" and depth == 1 and isinstance(held, str):
            held = {held: None}
        if not isinstance(held, dict) and key[: depth + 1] != ("steps",):
            raise place.error(f"'{part}' has a single value, and no keys of its own. Set it as a whole.")
        parent[part] = parent = held
    parent[key[-1]] = value
    document.places = {at: each for at, each in document.places.items() if at[: len(key)] != key}
    document.places[key] = place


def _key(document: Document, parts: list[str], value: Any, place: Place) -> Key:
    if parts[0] == "inputs" and len(parts) == 2 and not isinstance(value, dict):
        return *parts, "path"  # the input keeps its options
    if parts[0] in SECTIONS and (parts[0] != "steps" or len(parts) == 1):
        return tuple(parts)
    steps = list_steps(document)
    names = [name for name, _, _ in steps]
    which, *rest = parts[parts[0] == "steps" :]
    if which.isdecimal() and int(which) < len(steps):
        which = names[int(which)]
    if which not in names:
        raise place.error(f"the pipeline has no step '{which}'. {suggest(which, [*names, *SECTIONS])}")
    function = steps[names.index(which)][1]
    return "steps", names.index(which), function, *(rest[1:] if rest[:1] == [function] else rest)
