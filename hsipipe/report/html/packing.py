"""Arrays as short text, which packing.js turns back into numbers."""

import base64
import zlib
from typing import Any

import numpy as np

# Fractions are shown to this step, so they keep no more.
THOUSANDTH = 0.001
LARGEST_CODE = np.iinfo(np.uint16).max - 1


def pack_values(values: np.ndarray) -> dict[str, Any]:
    """Pack (layer, item) in 16 bits over the range of all values."""
    values = _finite(values)
    low, high = _ends(values)
    return _pack(values, low, high, np.dtype("<u2"))


def pack_fractions(values: np.ndarray) -> dict[str, Any]:
    """Pack (layer, item) in whole thousandths, if 16 bits hold as many."""
    values = _finite(values)
    low, high = _ends(values)
    low = np.floor(low)
    return _pack(values, low, np.maximum(high, low + LARGEST_CODE * THOUSANDTH), np.dtype("<u2"))


def pack_whole(values: np.ndarray) -> dict[str, Any]:
    """Pack whole numbers (layer, item) exactly. What has no data, or does not fit 16 bits, becomes 0."""
    codes = np.where((values > 0) & (values <= LARGEST_CODE), values, 0)
    codes = codes.astype("u1" if codes.max() < np.iinfo(np.uint8).max else "<u2")
    return _describe(codes, np.zeros(1, "<f4"), np.ones(1, "<f4"), zlib.Z_RLE)


def packed_bytes(node: Any) -> int:
    """Return the bytes of all that is packed in nested dictionaries."""
    if not isinstance(node, dict):
        return 0
    if "codes" in node:
        return sum(len(node[name]) for name in ("codes", "low", "step")) * 3 // 4
    return sum(map(packed_bytes, node.values()))


def pack_spectra(values: np.ndarray, dtype: str = "u1") -> dict[str, Any]:
    """Pack (band, item), each spectrum over its own range. In 8 bits the error is a pixel of a plot."""
    values = _finite(values)
    low, high = (np.nan_to_num(each.reduce(values, axis=0)).astype("<f4") for each in (np.fmin, np.fmax))
    return _pack(values, low, high, np.dtype(dtype))


def _finite(values: np.ndarray) -> np.ndarray:
    values = np.array(values, np.float32, order="C")
    np.copyto(values, np.nan, where=np.isinf(values))
    return values


def _ends(values: np.ndarray) -> list[np.ndarray]:
    return [np.array([np.nan_to_num(each.reduce(values, axis=None))], "<f4") for each in (np.fmin, np.fmax)]


def _pack(values: np.ndarray, low: np.ndarray, high: np.ndarray, dtype: np.dtype) -> dict[str, Any]:
    # The largest code stands for no data.
    missing = np.iinfo(dtype).max
    step = np.where(high > low, (high - low) / np.float32(missing - 1), 1).astype("<f4")
    values -= low
    values /= step
    codes = np.fmin(np.rint(values, out=values), missing, out=values).astype(dtype)
    return _describe(codes, low, step, zlib.Z_HUFFMAN_ONLY)


def _describe(codes: np.ndarray, low: np.ndarray, step: np.ndarray, strategy: int) -> dict[str, Any]:
    # Neighbours are alike, so their differences compress, even by zlib's quickest strategies.
    steps = np.diff(codes.ravel(), prepend=codes.dtype.type(0)).astype(codes.dtype, copy=False)
    # All low bytes come first, and then the high ones, which take few values.
    planes = steps.view(np.uint8).reshape(-1, codes.itemsize).T
    arrays = {"codes": planes, "low": low, "step": step}
    return {
        "count": codes.shape[1],
        "layers": len(codes),
        "bytes": codes.itemsize,
        **{name: _deflate(each, strategy) for name, each in arrays.items()},
    }


def _deflate(values: np.ndarray, strategy: int) -> str:
    packer = zlib.compressobj(1, strategy=strategy)
    return base64.b64encode(packer.compress(values.tobytes()) + packer.flush()).decode()
