"""Files at a local path or an fsspec URL."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import fsspec

from hsipipe.core.errors import InputError, format_size, missing_extra

S3_PREFIXES = ("s3://", "s3a://")
# Bytes fetched beyond what is asked for: about what arrives in the time of one request. The default of s3fs
# is 50 MB, which it would fetch for a file's first bytes, and again after each seek.
READ_AHEAD = 2**20


def is_url(path: str) -> bool:
    return "://" in path


def locate(path: str) -> tuple[Any, str]:
    """Return a file's fsspec file system, and its path there."""
    # To fetch one object in parallel parts s3fs would first ask for its size, which doubles the requests.
    options = {"max_concurrency": 1} if path.startswith(S3_PREFIXES) else {}
    try:
        return fsspec.core.url_to_fs(path, use_listings_cache=False, **options)
    except (ValueError, ImportError) as error:
        if isinstance(error, ImportError) and path.startswith(S3_PREFIXES):
            raise missing_extra("s3fs", "s3", f"{path}: an address on S3") from error
        raise InputError(f"{path}: this kind of address cannot be used: {error}") from error


def for_zarr(path: str) -> Any:
    """Return a path as Zarr should be given it."""
    if not path.startswith(S3_PREFIXES):
        return path
    # Given a URL, Zarr makes a client of its own, which trusts old listings and is never closed.
    from fsspec.implementations.asyn_wrapper import AsyncFileSystemWrapper
    from zarr.storage import FsspecStore

    system, inner = locate(path)
    return FsspecStore(AsyncFileSystemWrapper(system, asynchronous=True), read_only=True, path=inner)


@contextmanager
def explaining_io_errors(path: str) -> Iterator[None]:
    """Say why S3 cannot be used: its errors name no file, and most are not an OSError."""
    try:
        yield
    except Exception as error:
        from_client = type(error).__module__.startswith(("botocore", "aiobotocore"))
        if not path.startswith(S3_PREFIXES) or not (from_client or isinstance(error, PermissionError)):
            raise
        raise InputError(
            f"{path}: the object storage cannot be used ({error}). Check the address, the credentials "
            "(AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY), their rights, "
            "and AWS_ENDPOINT_URL."
        ) from error


@contextmanager
def naming_file(path: str) -> Iterator[None]:
    """Name a file in the system's errors of writing it, which name none, or only a draft."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.EFBIG, errno.ENOSPC, errno.EDQUOT) or (error.errno and not error.filename):
            error.filename = path
        raise


def require_bucket(path: str) -> None:
    """Refuse an address on S3 whose bucket is not there. Other paths pass."""
    if not path.startswith(S3_PREFIXES):
        return
    system, inner = locate(path)
    bucket = inner.partition("/")[0]
    if not bucket:
        raise InputError(f"{path}: the address names no bucket. Write it as s3://bucket/key.")
    with explaining_io_errors(path):
        try:
            system.info(bucket)
        except PermissionError:
            pass  # rights may be given for a part of a bucket alone
        except FileNotFoundError:
            raise InputError(
                f"{path}: there is no bucket '{bucket}'. Check its name and AWS_ENDPOINT_URL, or create it."
            ) from None


def absolute(path: str | os.PathLike[str]) -> str:
    """Return a path that a worker in another folder can use."""
    path = os.fspath(path)
    return path.rstrip("/") if is_url(path) else os.path.abspath(os.path.expanduser(path))


def is_file(path: str) -> bool:
    system, inner = locate(path)
    if not path.startswith(S3_PREFIXES):
        return bool(system.isfile(inner))
    # The isfile of s3fs takes any failure for a no, and a side file that was missed changes the values.
    with explaining_io_errors(path):
        try:
            return bool(system.info(inner)["type"] == "file")
        except (FileNotFoundError, PermissionError):  # without the right to list, a missing key is forbidden
            return False


def is_folder(path: str) -> bool:
    system, inner = locate(path)
    with explaining_io_errors(path):
        return bool(system.isdir(inner))


def size_of(path: str) -> int:
    system, inner = locate(path)
    return int(system.size(inner))


def require_length(path: str, size: int, end: int) -> None:
    """Refuse a file of `size` bytes whose content is said to reach byte `end`."""
    if end > size:
        raise InputError(
            f"{path}: the file is cut short: it has {size:,} bytes, and needs {end:,} or more. "
            "Copy or download it again."
        )


def version_of(path: str) -> tuple[Any, ...]:
    """Return a path with what shows, without reading it, that the file has been written again."""
    try:
        if is_url(path):
            system, inner = locate(path)
            info = system.info(inner)
            return path, info["size"], time_of_change(info)
        status = os.stat(path)
    except OSError:
        return (path,)
    return path, status.st_size, status.st_mtime_ns


def time_of_change(info: dict[str, Any]) -> str | None:
    """Return what changes with a file's content, from fsspec's details of it."""
    keys = "ETag", "mtime", "LastModified", "updated"
    return next((str(info[key]) for key in keys if key in info), None)


def names_in(folder: str) -> list[str]:
    """Return the names in a folder, and none if it is not there."""
    system, inner = locate(folder)
    try:
        with explaining_io_errors(folder):
            if not is_url(folder):  # fsspec takes ten times as long, which a folder of many lines makes count
                return sorted(os.listdir(inner))
            return sorted(each.rstrip("/").rsplit("/", 1)[-1] for each in system.ls(inner, detail=False))
    except (FileNotFoundError, NotADirectoryError):
        return []


def visible_in(folder: str) -> list[str]:
    """Return the names in a folder, without those that an operating system or an archiver adds."""
    return [name for name in names_in(folder) if not name.startswith((".", "__MACOSX"))]


def first_beside(stem: str, *suffixes: str) -> list[str]:
    """Return the first file of these suffixes, in lower or upper case, in a list. No folder is listed."""
    names = (stem + spelling for suffix in suffixes for spelling in (suffix.lower(), suffix.upper()))
    return next(([name] for name in names if is_file(name)), [])


def open_remote(path: str, mode: str = "rb") -> IO[bytes]:
    """Open the file at a URL, so that a small read fetches little."""
    system, inner = locate(path)
    return system.open(inner, mode, block_size=READ_AHEAD)


def open_file(path: str) -> IO[bytes]:
    """Open a file for reading, or say why it cannot be."""
    try:
        with explaining_io_errors(path):
            return open_remote(path) if is_url(path) else open(os.path.expanduser(path), "rb")
    except OSError as error:
        require_bucket(path)
        reason = error.strerror or type(error).__name__
        raise InputError(f"{path}: the file cannot be read ({reason}). Check its path and rights.") from error


def read_small(path: str, limit: int, what: str) -> bytes:
    """Return a file's content, unless it is more than `what` can be."""
    with open_file(path) as file:
        content = file.read(limit + 1)
    if len(content) > limit:
        raise InputError(
            f"{path}: the file is over {format_size(limit)}, too large for {what}. "
            "Check that it is the right file."
        )
    return content


def folders_at(path: str) -> list[str]:
    """Return a folder, and the folder in it if that is all it holds, as after unpacking an archive."""
    names = visible_in(path)
    inner = [f"{path}/{name}" for name in names] if len(names) == 1 else []
    return [path, *filter(is_folder, inner)]
