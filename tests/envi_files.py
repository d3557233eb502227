"""Small ENVI files for tests."""

import gzip

import numpy as np

TYPE_CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
AXES = {"bsq": (0, 1, 2), "bil": (1, 0, 2), "bip": (1, 2, 0)}


def header_text(shape, dtype, interleave="bsq", **keys):
    """Return a header for (band, y, x). In `keys`, _ stands for a space and None leaves a key out."""
    dtype = np.dtype(dtype)
    entries = {
        "samples": shape[2],
        "lines": shape[1],
        "bands": shape[0],
        "header_offset": 0,
        "file_type": "ENVI Standard",
        "data_type": TYPE_CODES[dtype.str[1:]],
        "interleave": interleave,
        "byte_order": int(dtype.str[0] == ">"),
        **keys,
    }
    lines = ["ENVI"]
    for key, value in entries.items():
        if np.ndim(value):
            value = "{" + ", ".join(map(str, value)) + "}"
        if value is not None:
            lines.append(f"{key.replace('_', ' ')} = {value}")
    return "\n".join(lines) + "\n"


def write_envi(path, values, interleave="bsq", **keys):
    """Write values (band, y, x), in their own type, to the data file `path`. Return the header's path."""
    content = b"\xff" * (keys.get("header_offset") or 0) + values.transpose(AXES[interleave]).tobytes()
    path.write_bytes(gzip.compress(content, 1) if keys.get("file_compression") else content)
    header = path.with_suffix(".hdr")
    header.write_text(header_text(values.shape, values.dtype, interleave, **keys), encoding="utf-8")
    return header
