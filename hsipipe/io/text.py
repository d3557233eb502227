"""Small text files, as any editor or instrument may have written them."""

import codecs

from hsipipe.errors import InputError, format_size
from hsipipe.io.files import open_file

# Far above any header or table of spectra, and low enough that naming an image by mistake costs little.
MAX_BYTES = 64_000_000


def read_text(path: str, limit: int = MAX_BYTES) -> str:
    """Return a file's text with plain line feeds, whatever its encoding and line ends."""
    with open_file(path) as file:
        content = file.read(limit + 1)
    if len(content) > limit:
        raise InputError(
            f"{path}: the file is over {format_size(limit)}, too large for the text file expected here. "
            "Check that it is the right file."
        )
    # Some instruments pad with zeros, and DOS editors end with Ctrl-Z.
    text = _decode(content).rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path}: the file holds binary data, not text. Check that it is the right file.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    # Without a mark, UTF-16 shows as a zero beside each ASCII letter.
    zeros = [byte == 0 for byte in content[:4]]
    if zeros in ([False, True] * 2, [True, False] * 2):
        return content.decode("utf-16-be" if zeros[0] else "utf-16-le", errors="replace")
    content = content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("latin-1")
