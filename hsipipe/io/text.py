"""Small text files, as any editor or instrument may have written them."""

import codecs
import re
from functools import lru_cache, partial

from hsipipe.core.errors import InputError, warn
from hsipipe.engine.fits import unless_planning
from hsipipe.io.files import read_small
from hsipipe.io.limits import MAX_TEXT_BYTES

# From the stand-in that Python gives a byte that is not UTF-8, to that byte's letter in Windows-1252.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


def read_text(path: str, limit: int = MAX_TEXT_BYTES) -> str:
    """Return a file's text with plain line feeds, whatever its encoding and line ends."""
    content = read_small(path, limit, "the text file expected here")
    # Some instruments pad with zeros, and DOS editors end with Ctrl-Z.
    text = _decode(content, path).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: the file holds binary data, not text. Check that it is the right file.")
    return _without_fence(text.replace("\r\n", "\n").replace("\r", "\n"))


def _without_fence(text: str) -> str:
    """Empty the lines that mark a block of code, in text that was copied from Markdown."""
    if not text.lstrip().startswith("```"):
        return text
    return re.sub(r"(?m)^```\w* *$", "", text)


def _decode(content: bytes, path: str) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32", errors="replace")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    # Without a mark, UTF-16 shows as a zero beside each ASCII letter.
    zeros = [byte == 0 for byte in content[:4]]
    if zeros in ([False, True] * 2, [True, False] * 2):
        return content.decode("utf-16-be" if zeros[0] else "utf-16-le", errors="replace")
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode()
    except UnicodeDecodeError as error:
        if b"\0" not in content.rstrip(b"\0"):  # binary data gets an error of its own
            unless_planning(partial(_warn_of_code_page, path, len(content[: error.end].splitlines())))
        # Byte by byte, so that one stray letter does not spoil the rest of a UTF-8 file.
        return content.decode(errors="surrogateescape").translate(_WESTERN)


@lru_cache  # a header is read several times on the way to one image
def _warn_of_code_page(path: str, line: int) -> None:
    warn(
        f"{path}, line {line}: the text is not UTF-8, so it is read as Windows-1252. If names or paths come "
        "out wrong, save the file as UTF-8."
    )
