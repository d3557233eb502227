"""Brings xarray objects, as other packages leave them, to our names and to physical values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.crs import WGS84, epsg_wkt
from hsipipe.core.errors import InputError, warn
from hsipipe.core.fill import impossible, lifted, survey
from hsipipe.core.grid import Window
from hsipipe.core.units import length_coords, nanometres_per_unit

WAVELENGTHS = ("wavelength", "wavelengths", "wl", "wvl", "lambda", "central_wavelength", "center_wavelength")
# What arrays and files call our dimensions, the likeliest name first.
DIMENSIONS = {
    "y": ("y", "lat", "latitude", "northing", "row", "line", "rows", "lines", "downtrack", "height"),
    "x": ("x", "lon", "long", "longitude", "easting", "column", "col", "sample", "columns", "cols", "samples",
          "crosstrack", "width"),
    "band": ("band", "bands", *WAVELENGTHS, "channel", "channels", "spectral"),
}  # fmt: skip
# Rows and columns of an array in memory that are searched for fill.
PROBE_SIDE = 16
FILL_KEYS, SCALE_KEYS = ("_FillValue", "missing_value"), ("scale_factor", "add_offset", "scales", "offsets")


def with_our_names(value: Any) -> Any:
    """Return an array or a Dataset with the dimensions y, x and band, where it has them by other names."""
    if not isinstance(value, xr.DataArray | xr.Dataset):
        return value
    for ours, names in DIMENSIONS.items():
        spelled = {str(dim).lower(): dim for dim in value.dims}
        word = next((name for name in names if name in spelled), None)
        if word is None or ours in value.dims:
            continue
        theirs = spelled[word]
        if word in WAVELENGTHS and theirs in value.coords:
            centres = value[theirs].values.astype(np.float64)
            factor = nanometres_per_unit(centres)
            widths = factor * value["fwhm"].values if "fwhm" in value.coords else None
            value = value.swap_dims({theirs: ours}).drop_vars([theirs])
            value = value.assign_coords(length_coords(factor * centres, widths))
            continue
        value = value.drop_vars(ours, errors="ignore").rename({theirs: ours})
        mapped = any({"crs_wkt", "spatial_ref"} & each.attrs.keys() for each in value.coords.values())
        if word.startswith("lon") and ours in value.coords and not mapped:
            value = value.assign_coords(spatial_ref=xr.Variable((), 0, {"crs_wkt": epsg_wkt(WGS84)}))
    return value


def zero_class(bands: int, fills: Sequence[Any], class_names: object, stated: str | None) -> str | None:
    """Return the name that 0 has, should an image be used as labels, if 0 is not its way to say no data."""
    if bands != 1 or 0 in fills:
        return None
    marked = any(fill is not None and np.isfinite(fill) for fill in fills)
    return "class 0" if marked and stated is None and class_names is None else stated


def decoded(array: xr.DataArray, name: str) -> xr.DataArray:
    """Apply the fill value, scale and offset that an array's attributes state. It stays lazy.

    A cube in memory is also searched for fill, before it is scaled, as a file is.
    """
    attrs = array.attrs
    fills = [
        fill
        for key in FILL_KEYS
        for fill in np.ravel(attrs.get(key, []))
        if fill is not None and fill == fill
    ]
    gain, offset = (
        _per_band(array, attrs.get(each, attrs.get(whole, default)), name)
        for each, whole, default in (("scales", "scale_factor", 1), ("offsets", "add_offset", 0))
    )
    scaled = (gain != 1).any() or offset.any()
    if fills or scaled:
        array = _masked(array, fills)
    if array.dims == ("band", "y", "x"):
        array = _without_fill(array, name, (gain, offset) if scaled else None)
    return array.copy(deep=False, data=array.data * gain + offset) if scaled else array


def _masked(array: xr.DataArray, fills: list[Any]) -> xr.DataArray:
    """Return stored values as floats with NaN for the declared fill, without the attributes that say so."""
    stored, attrs = array.data, array.attrs
    values = stored.astype(np.float64 if stored.dtype == np.float64 else np.float32)
    for fill in fills:
        with np.errstate(over="ignore"):
            fill = stored.dtype.type(fill) if stored.dtype.kind == "f" else fill.item()
        values = np.where(stored == fill, np.float32(np.nan), values)
    result = array.copy(deep=False, data=values)
    result.attrs = {key: each for key, each in attrs.items() if key not in (*FILL_KEYS, *SCALE_KEYS)}
    if zero := zero_class(
        array.sizes.get("band", 1), fills, attrs.get("class_names"), attrs.get("zero_class")
    ):
        result.attrs["zero_class"] = zero
    return result


def _without_fill(cube: xr.DataArray, name: str, scale: tuple[Any, Any] | None) -> xr.DataArray:
    """Return a cube (band, y, x) in memory with fill as NaN and dead bands marked, as a file's are."""
    stored = cube.variable.data
    if not isinstance(stored, np.ndarray) or "assumed" in cube.attrs or stored.dtype.kind == "b":
        return cube
    good = cube["good"].values.astype(bool) if "good" in cube.coords else np.ones(len(stored), bool)
    whole = Window.whole(stored.shape)
    rows = np.unique(np.linspace(0, whole.bottom - 1, PROBE_SIDE).astype(int))
    sample = stored[:, rows[:, None], np.unique(np.linspace(0, whole.right - 1, PROBE_SIDE).astype(int))]
    sample = sample + lifted(sample, *scale) if scale else sample
    fill = survey(lambda window: stored[window.index], whole.shape, sample.reshape(len(stored), -1), good)
    notes = list(fill.notes)
    if fill.constant.any():
        cube = cube.assign_coords(good=("band", good & ~fill.constant))
        notes.append(f"{fill.constant.sum()} bands hold one constant value and are taken to be bad.")
    # One band is searched whole, since fill takes whole pixels. All are if a scale is about to disguise it.
    missing = impossible(stored) & ~lifted(stored, *scale) if scale else impossible(stored[good.argmax()])
    if fill.notes or missing.any():
        missing = missing if scale else impossible(stored)
        for pattern in fill.patterns:
            missing |= pattern.mask(stored, whole)
        real = np.promote_types(stored.dtype, np.float32)
        cube = cube.copy(deep=False, data=np.where(missing, real.type(np.nan), stored))
        notes = notes or ["Values that cannot be measurements are taken as no data."]
    if notes:
        warn(f"{name}: {' '.join(notes)}")
        cube = cube.assign_attrs(assumed=notes)
    return cube


def _per_band(array: xr.DataArray, stated: Any, name: str) -> Any:
    values = np.asarray(stated, np.float32).ravel()
    if (values == values[0]).all():
        return values[0]
    if len(values) != array.sizes.get("band"):
        raise InputError(
            f"{name}: its attributes give a scale or offset for {len(values)} bands, which it no longer has. "
            "Open it with mask_and_scale=True, or with hp.open_cube."
        )
    return values.reshape([-1 if dim == "band" else 1 for dim in array.dims])
