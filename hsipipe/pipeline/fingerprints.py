"""What identifies an input file, without reading all of it."""

import hashlib
from typing import Any

from hsipipe.io.files import locate

# A file up to PIECES * PIECE bytes is hashed whole, and a larger one in that many evenly spaced pieces.
PIECES, PIECE = 16, 2**16


def fingerprint(path: str) -> dict[str, Any]:
    """Return a file's size, time of change and hash. For a folder the hash covers its files' details."""
    system, inner = locate(path)
    digest, info = hashlib.sha256(), system.info(inner)
    if info["type"] == "directory":
        files = sorted(system.find(inner, detail=True).items())
        for name, each in files:
            digest.update(repr((name[len(inner) :], each["size"], _changed(each))).encode())
        return {"size": sum(each["size"] for _, each in files), "changed": None, "sha256": digest.hexdigest()}
    size = info["size"]
    if size <= PIECES * PIECE:
        digest.update(system.cat_file(inner))
    else:
        for start in (k * (size - PIECE) // (PIECES - 1) for k in range(PIECES)):
            digest.update(system.cat_file(inner, start, start + PIECE))
    return {"size": size, "changed": _changed(info), "sha256": digest.hexdigest()}


def _changed(info: dict[str, Any]) -> str | None:
    return next((str(info[key]) for key in ("ETag", "mtime", "LastModified", "updated") if key in info), None)
