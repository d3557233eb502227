"""Endmembers, for their plot and for modelling a pixel."""

from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_colours, endmember_names, good_bands, unexplained_spectra, wavelengths
from hsipipe.core.kinds import variable_of
from hsipipe.core.palette import class_colours
from hsipipe.plotting.panels import MOST_CLASSES
from hsipipe.report.html.packing import pack_spectra
from hsipipe.report.summary import has_unexplained


def band_axis(array: xr.DataArray) -> dict[str, Any]:
    centres = wavelengths(array)
    if centres is None or not np.isfinite(centres).all():
        return {"unit": "band", "x": list(range(1, array.sizes["band"] + 1))}
    return {"unit": "nm", "x": centres.round(2).tolist()}


def pack_table(spectra: xr.DataArray) -> dict[str, Any]:
    """Pack spectra (any, band), with gaps at bad bands."""
    values = np.where(good_bands(spectra), spectra.transpose(..., "band").values, np.nan)
    return {"values": pack_spectra(values.T, "<u2"), **band_axis(spectra)}


def describe_endmembers(results: dict[str, xr.Dataset], most: int) -> list[dict[str, Any]]:
    """Return each different set of spectra among the results."""
    sets: dict[bytes, dict[str, Any]] = {}
    for group, result in results.items():
        if _is_adapted(result):
            continue
        if (held := variable_of(result, "spectra")) is not None and held.ndim == 2 and len(sets) < most:
            names, spectra = endmember_names(result), held.transpose("endmember", "band")[:MOST_CLASSES]
            shown = names[:MOST_CLASSES]
            which = f", the first {len(shown)} of {len(names)}" if shown != names else ""
            legend = {
                "title": group + which,
                "names": shown,
                "colours": endmember_colours(result)[:MOST_CLASSES],
            }
            key = np.where(good_bands(spectra), spectra.values, np.nan).astype(np.float32).tobytes()
            sets.setdefault(key, legend | pack_table(spectra))
    return list(sets.values())


def describe_adapted(results: dict[str, xr.Dataset], most: int) -> list[dict[str, Any]]:
    """Return each different set of classes that were adapted to a scene, beside the library's means."""
    sets: dict[bytes, dict[str, Any]] = {}
    for group, result in results.items():
        if _is_adapted(result) and len(sets) < most:
            described = {
                "title": group,
                "names": endmember_names(result),
                "colours": endmember_colours(result),
                "spreads": [f"{each:.1%}" for each in result["spread"].values],
                "library": pack_table(result["spectra"]),
                "scene": pack_table(result["adapted_spectra"]),
            }
            sets.setdefault(result["adapted_spectra"].values.tobytes(), described)
    return list(sets.values())


def describe_unexplained(results: dict[str, xr.Dataset]) -> list[dict[str, Any]]:
    """Return the mean spectra of the ground that each cover map's library lacks."""
    sets = []
    for group, result in results.items():
        if has_unexplained(result):
            names = endmember_names(spectra := unexplained_spectra(result["unexplained_spectra"]))
            sets.append(
                {"group": group, "names": names, "colours": class_colours(names)} | pack_table(spectra)
            )
    return sets


def _is_adapted(result: xr.Dataset) -> bool:
    return {"spectra", "adapted_spectra", "spread"} <= set(result.data_vars)
