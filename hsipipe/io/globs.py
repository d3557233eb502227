"""The scenes that a path with wildcards stands for."""

import glob
import os

from hsipipe.core.errors import InputError
from hsipipe.io.files import absolute, is_file, is_folder, is_url, locate
from hsipipe.io.readers import SAMPLE_PREFIX, formats
from hsipipe.io.readers.envi_names import DATA_SUFFIXES, OTHER_SUFFIXES, suffix_of


def is_glob(path: str) -> bool:
    """Say whether a path has wildcards, and is not simply a file with such characters in its name."""
    # In a web address, a question mark starts the query.
    named = path.partition("?")[0] if path.startswith(("http://", "https://")) else path
    named = named.partition("://")[2].partition("/")[2] if is_url(path) else named
    return glob.has_magic(named) and not is_file(path) and not is_folder(path)


def scenes_of(path: str) -> list[str]:
    """Return the scenes that a glob matches, or else the one path."""
    if not is_glob(path):
        return [path]
    if not (found := matching_scenes(absolute(path))):
        raise InputError(f"{path}: no file matches this. Check the folder and the pattern.")
    return found


def matching_scenes(pattern: str) -> list[str]:
    """Return one path for each scene that a glob matches, in alphabetical order."""
    paths = sorted(_matches(pattern))
    scenes = [path for path in paths if path.lower().endswith(_scene_suffixes() + DATA_SUFFIXES)]
    headers = {path[: -len(".hdr")] for path in scenes if suffix_of(path) == ".hdr"}
    stems = {stem for path in scenes for stem in (path, *_stems(path))}

    def is_companion(path: str) -> bool:
        if path.lower().endswith(_scene_suffixes()):
            return False
        if suffix_of(path) in OTHER_SUFFIXES:
            return not stems.isdisjoint(_stems(path))
        return not headers.isdisjoint((path, *_stems(path)))

    return [path for path in paths if not is_companion(path)]


def scene_name(path: str) -> str:
    """Return a file's name without its suffixes: 'line' for line.hdr, line.img.hdr and line.img.gz."""
    name = os.path.basename(path.partition("?")[0] if is_url(path) else path).removeprefix(SAMPLE_PREFIX)
    for suffixes in ((".gz",), _scene_suffixes() + OTHER_SUFFIXES, DATA_SUFFIXES):
        if suffix_of(name) in suffixes:
            name = os.path.splitext(name)[0]
    return name


def _stems(path: str) -> list[str]:
    """Return what a header or a scene that this file belongs to could be called, without its suffix."""
    stem = os.path.splitext(path)[0]
    return [stem, os.path.splitext(stem)[0]] if path.lower().endswith((".gz", ".aux.xml")) else [stem]


def _matches(pattern: str) -> list[str]:
    if is_url(pattern):
        system, inner = locate(pattern)
        return [system.unstrip_protocol(each).rstrip("/") for each in system.glob(inner)]
    # The part that exists is taken as it is, since a folder's name may hold brackets.
    root = pattern
    while not os.path.isdir(root):
        root = os.path.dirname(root)
    found = glob.glob(os.path.relpath(pattern, root), root_dir=root, recursive=True)
    return [os.path.join(root, each) for each in found]


def _scene_suffixes() -> tuple[str, ...]:
    return tuple(suffix for each in formats() for suffix in each.suffixes)
