"""Files at a local path or an fsspec URL."""

import os
from typing import IO, Any

import fsspec

from hsipipe.errors import InputError


def is_url(path: str) -> bool:
    return "://" in path


def locate(path: str) -> tuple[Any, str]:
    """Return a file's fsspec file system, and its path there."""
    try:
        return fsspec.core.url_to_fs(path, use_listings_cache=False)
    except (ValueError, ImportError) as error:
        raise InputError(f"{path}: this kind of address cannot be used: {error}") from error


def absolute(path: str | os.PathLike[str]) -> str:
    """Return a path that a worker in another folder can use."""
    path = os.fspath(path)
    return path.rstrip("/") if is_url(path) else os.path.abspath(os.path.expanduser(path))


def is_file(path: str) -> bool:
    system, inner = locate(path)
    return bool(system.isfile(inner))


def is_folder(path: str) -> bool:
    system, inner = locate(path)
    return bool(system.isdir(inner))


def size_of(path: str) -> int:
    system, inner = locate(path)
    return int(system.size(inner))


def names_in(folder: str) -> list[str]:
    """Return the names in a folder, and none if it is not there."""
    system, inner = locate(folder)
    try:
        return sorted(each.rstrip("/").rsplit("/", 1)[-1] for each in system.ls(inner, detail=False))
    except (FileNotFoundError, NotADirectoryError):
        return []


def open_file(path: str) -> IO[bytes]:
    """Open a file for reading, or say why it cannot be."""
    system, inner = locate(path)
    try:
        return system.open(inner, "rb") if is_url(path) else open(inner, "rb")
    except OSError as error:
        reason = error.strerror or type(error).__name__
        raise InputError(f"{path}: the file cannot be read ({reason}). Check its path and rights.") from error
