"""The matrix that turns a cube's spectrum into a guide's bands, from whatever describes the guide."""

import logging
import os
import re
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import band_coords, endmember_names, good_bands, numbered, wavelengths
from hsipipe.core.errors import InputError, suggest, warn
from hsipipe.core.names import unique_names
from hsipipe.io.library import open_library
from hsipipe.spectral.curves import Curve, integrate, spans
from hsipipe.spectral.instruments import INSTRUMENTS, find_instrument, listed_bands, read_curve
from hsipipe.spectral.resampling import LEAST_RESPONSE, Bands
from hsipipe.spectral.selection import Sensor, select, stated_names

log = logging.getLogger(__name__)


DIMS = ("guide_band", "band")
# A band of which the cube covers less than this is used with a warning.
WELL_COVERED = 0.9


def response_matrix(
    response: Any, cube: xr.DataArray, guide: xr.DataArray | None = None
) -> xr.DataArray | None:
    """Return weights (guide_band, band) on all the cube's bands, or None if nothing says what they are.

    `response` is a sensor's name, a file or library of curves, a matrix, or None for the guide's own
    wavelengths and FWHM. Bad bands weigh nothing. Rows that come from curves sum to one, and have the
    coordinates ``guide_wavelength`` and ``guide_fwhm``.
    """
    if not good_bands(cube).any():
        raise InputError("cube: all its bands are marked bad. Check the file's list of bad bands.")
    if response is None:
        return None if guide is None else _from_guide(cube, guide)
    if isinstance(response, str | os.PathLike):
        return _from_text(os.fspath(response), cube, guide)
    if isinstance(response, xr.DataArray) and set(response.dims) == {"endmember", "band"}:
        return _from_library(response, cube, guide)
    return _from_matrix(response, cube, guide)


def _from_guide(cube: xr.DataArray, guide: xr.DataArray) -> xr.DataArray | None:
    centres = wavelengths(guide)
    if centres is None or wavelengths(cube) is None or "fwhm" not in guide.coords:
        return None
    if not (np.isfinite(centres) & (guide["fwhm"].values > 0)).all():
        return None
    names = stated_names(guide) or numbered("band", len(centres))
    curves = list(map(Curve.gaussian, names, centres, guide["fwhm"].values))
    used = list(compress(curves, good_bands(guide)))
    if _covered(used, cube) != used:
        warn("The cube does not cover all the guide's bands, so the response is estimated.")
        return None
    return _from_curves(curves, cube, guide)


def _from_text(text: str, cube: xr.DataArray, guide: xr.DataArray | None) -> xr.DataArray:
    name, listed, bands = text.partition(":")
    instrument = find_instrument(name)
    if instrument is None:
        if os.path.exists(text) or re.search(r"[./\\]", text):
            return _from_library(open_library(text), cube, guide)
        raise InputError(f"response: {name!r} is no sensor and no file. {suggest(name, INSTRUMENTS)}")
    if listed:
        curves = [read_curve(instrument, band) for band in listed_bands(instrument, bands)]
        _require_rows(len(curves), guide)
        return _from_curves(curves, cube, guide)
    curves = [read_curve(instrument, band) for band in instrument.bands.split()]
    subsets = instrument.subsets()
    fix = f"Check the sensor, or list the guide's bands in order, as in '{name}:{','.join(subsets[0][:3])}'."
    return _from_sensor(Sensor(name, curves, subsets, fix), cube, guide)


def _from_library(library: xr.DataArray, cube: xr.DataArray, guide: xr.DataArray | None) -> xr.DataArray:
    label, centres = library.attrs.get("source", "the library"), wavelengths(library)
    names, values = unique_names(endmember_names(library)), library.transpose(..., "band").values
    for name, row in zip(names, values, strict=True):
        if not (row > 0).any() or np.isfinite(row).sum() < 2:
            raise InputError(f"response: the curve '{name}' of {label} is empty. Fill it in or remove it.")
    if centres is None or (wavelengths(cube) is None and len(centres) == cube.sizes["band"]):
        matrix = _from_matrix(np.nan_to_num(values), cube, guide).assign_coords(guide_band=names)
        return matrix / matrix.sum("band")
    curves = [Curve.of(name, centres, row) for name, row in zip(names, values, strict=True)]
    plain = [name for name in names if not re.search(r"\bpan(chromatic)?\b", name, re.IGNORECASE)]
    fix = "Give one curve for each band of the guide, in its order."
    return _from_sensor(Sensor(label, curves, [plain or names], fix), cube, guide)


def _from_sensor(sensor: Sensor, cube: xr.DataArray, guide: xr.DataArray | None) -> xr.DataArray:
    if guide is not None:
        return _from_curves(select(sensor, guide), cube, guide)
    usual = sensor.pick(sensor.subsets[0])
    curves = _covered(usual, cube) or usual
    if left := [curve.name for curve in usual if curve not in curves]:
        log.info(
            "The cube does not cover %s of %s, so the guide goes without.", ", ".join(left), sensor.label
        )
    return _from_curves(curves, cube, None)


def _covered(curves: Sequence[Curve], cube: xr.DataArray) -> list[Curve]:
    _, fractions = integrate(curves, _bands(cube), good_bands(cube))
    return [curve for curve, fraction in zip(curves, fractions, strict=True) if fraction >= LEAST_RESPONSE]


def _from_curves(curves: Sequence[Curve], cube: xr.DataArray, guide: xr.DataArray | None) -> xr.DataArray:
    bands, good = _bands(cube), good_bands(cube)
    weights, fractions = integrate(curves, bands, good)
    # A bad band of the guide is not used, so the cube need not cover it.
    used = np.ones(len(curves), bool) if guide is None else good_bands(guide)
    for k in np.flatnonzero(used & (fractions < LEAST_RESPONSE)).tolist():
        raise InputError(
            f"response: the cube's good bands ({bands.centres[good].min():g} to "
            f"{bands.centres[good].max():g} nm) cover only {fractions[k]:.0%} of the guide's band "
            f"'{curves[k].name}' at {curves[k].half_maximum()[0]:g} nm. Leave that band out of the guide and "
            "the response, or check the wavelengths."
        )
    for k in np.flatnonzero(used & (fractions < WELL_COVERED)).tolist():
        warn(f"The cube covers only {100 * fractions[k]:.0f}% of the guide's band '{curves[k].name}'.")
    limits = spans(bands, good)
    centres, widths = np.array([curve.half_maximum(limits.min(), limits.max()) for curve in curves]).T
    return _wrap(weights, [curve.name for curve in curves], cube).assign_coords(
        guide_wavelength=("guide_band", centres, {"units": "nm"}),
        guide_fwhm=("guide_band", widths, {"units": "nm"}),
    )


def _from_matrix(response: Any, cube: xr.DataArray, guide: xr.DataArray | None) -> xr.DataArray:
    matrix, good = _as_matrix(response), good_bands(cube)
    values, centres, theirs = matrix.values, wavelengths(matrix), wavelengths(cube)
    names = [str(name) for name in matrix["guide_band"].values] if "guide_band" in matrix.coords else []
    names = names or numbered("band", len(values))
    moved = centres is not None and theirs is not None and not Bands(centres).same_as(Bands(theirs))
    if not moved and values.shape[1] != len(good):
        fix = (
            "Transpose it" if len(values) == len(good) else "Give a column for each, or wavelengths for both"
        )
        raise InputError(
            f"response: it has {values.shape[1]} columns, but the cube has {len(good)} bands. {fix}."
        )
    _require_rows(len(values), guide)
    weights = values if moved else np.where(good, values, 0)
    if not np.isfinite(weights).all():
        raise InputError("response: it holds NaN or infinity. Give a weight of 0 to bands that do not count.")
    if (empty := ~(weights > 0).any(axis=1) & (moved or guide is None or good_bands(guide))).any():
        raise InputError(
            f"response: the row '{names[empty.argmax()]}' gives no weight to a good band of the cube. "
            "Leave that band out of the guide and the response."
        )
    if centres is None or not moved:
        return _wrap(weights, names, cube)
    curves = [Curve.of(name, centres, row) for name, row in zip(names, values, strict=True)]
    return _from_curves(curves, cube, guide) * values.sum(axis=1, keepdims=True)


def _as_matrix(response: Any) -> xr.DataArray:
    try:
        matrix = response if isinstance(response, xr.DataArray) else xr.DataArray(np.asarray(response))
        matrix = matrix.astype(np.float64)
    except (TypeError, ValueError):
        matrix = xr.DataArray(0)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"response: give a sensor's name, a file of curves, or a 2-D array {DIMS}.")
    if "band" in matrix.dims or "guide_band" in matrix.dims:
        matrix = (
            matrix.transpose(..., "band") if "band" in matrix.dims else matrix.transpose("guide_band", ...)
        )
    return matrix


def _require_rows(count: int, guide: xr.DataArray | None) -> None:
    if guide is not None and count != guide.sizes["band"]:
        raise InputError(
            f"response: it describes {count} bands, but the guide has {guide.sizes['band']}. Give one for "
            "each band of the guide, in its order."
        )


def _bands(cube: xr.DataArray) -> Bands:
    if (bands := Bands.of(cube)) is None or not np.isfinite(bands.centres).all():
        raise InputError(
            "response: the cube lacks wavelengths, so curves cannot be laid on its bands. Give it the "
            f"coordinate 'wavelength' in nm, or give the response as a matrix {DIMS}."
        )
    return bands


def _wrap(weights: np.ndarray, names: Sequence[str], cube: xr.DataArray) -> xr.DataArray:
    return xr.DataArray(weights, {**band_coords(cube), "guide_band": np.array(names, str)}, DIMS, "response")
