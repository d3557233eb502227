"""Arrays as short text, which packing.js turns back into numbers."""

import base64
import zlib
from typing import Any

import numpy as np


def pack_values(values: np.ndarray, whole: bool = False) -> dict[str, Any]:
    """Pack (layer, item) in 16 bits over the range of all values. Whole numbers stay exact."""
    values = _finite(values)
    low, high = (np.nan_to_num(each.reduce(values, axis=None)) for each in (np.fmin, np.fmax))
    if whole:
        low, high = 0, max(high, np.iinfo(np.uint16).max - 1)
    return _pack(values, np.array([low], "<f4"), np.array([high], "<f4"), np.dtype("<u2"))


def pack_spectra(values: np.ndarray, dtype: str = "u1") -> dict[str, Any]:
    """Pack (band, item), each spectrum over its own range. In 8 bits the error is a pixel of a plot."""
    values = _finite(values)
    low, high = (np.nan_to_num(each.reduce(values, axis=0)).astype("<f4") for each in (np.fmin, np.fmax))
    return _pack(values, low, high, np.dtype(dtype))


def _finite(values: np.ndarray) -> np.ndarray:
    values = np.array(values, np.float32, order="C")
    np.copyto(values, np.nan, where=np.isinf(values))
    return values


def _pack(values: np.ndarray, low: np.ndarray, high: np.ndarray, dtype: np.dtype) -> dict[str, Any]:
    # The largest code stands for no data.
    missing = np.iinfo(dtype).max
    step = np.where(high > low, (high - low) / np.float32(missing - 1), 1).astype("<f4")
    values -= low
    values /= step
    codes = np.fmin(np.rint(values, out=values), missing, out=values).astype(dtype)
    # Neighbours are alike, so their differences compress, even by the quick Huffman coding alone.
    steps = np.diff(codes.ravel(), prepend=dtype.type(0)).astype(dtype, copy=False)
    return {
        "count": codes.shape[1],
        "layers": len(codes),
        "bytes": dtype.itemsize,
        **{name: _deflate(each) for name, each in (("codes", steps), ("low", low), ("step", step))},
    }


def _deflate(values: np.ndarray) -> str:
    packer = zlib.compressobj(1, strategy=zlib.Z_HUFFMAN_ONLY)
    return base64.b64encode(packer.compress(values.tobytes()) + packer.flush()).decode()
