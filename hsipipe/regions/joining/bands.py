"""Puts the cubes of one sensor on the first one's bands, or says why they are not of one sensor."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.cube import good_bands
from hsipipe.core.errors import InputError
from hsipipe.engine.assembling.sources import Convert
from hsipipe.spectral.resampling import GAP_STEPS, SAME_WIDTH, Bands

# Shifts of band centres, in band widths. Below the first they are not worth the noise that interpolation
# spreads. Beyond the second a band is another band: a sensor's calibration drifts by less.
NEGLIGIBLE, MOST_SHIFT = 0.05, 1.0


def common_bands(cubes: Mapping[str, xr.DataArray | xr.Dataset]) -> tuple[np.ndarray, dict[str, Convert]]:
    """Return the bands that are good in every cube, and by name how to interpolate the shifted cubes."""
    (called, first), good, converts = next(iter(cubes.items())), None, dict[str, Convert]()
    ours = Bands.of(first)
    widths = ours.widths() if ours else np.ones(1)
    for name, cube in cubes.items():
        theirs, own = Bands.of(cube), good_bands(cube)
        if cube.sizes["band"] != first.sizes["band"] or (ours is None) != (theirs is None):
            raise _other_sensor(name, cube, called, first)
        good = own if good is None else good & own
        if ours and theirs and not np.array_equal(ours.centres, theirs.centres):
            shift, ratio = np.abs(ours.centres - theirs.centres), np.median(theirs.widths() / widths)
            stated = ours.fwhm is not None and theirs.fwhm is not None
            if (shift > MOST_SHIFT * widths)[good].any() or (stated and max(ratio, 1 / ratio) > SAME_WIDTH):
                raise _other_sensor(name, cube, called, first)
            if (shift > NEGLIGIBLE * widths)[good].any():
                converts[name] = partial(
                    _interpolated, *_neighbours(theirs.centres, own, ours.centres, widths)
                )
        if not good.any():
            raise InputError(f"{name}: no band is good both in it and in the images before it. Leave it out.")
    assert good is not None
    return good, converts


def _other_sensor(
    name: str, cube: xr.DataArray | xr.Dataset, called: str, first: xr.DataArray | xr.Dataset
) -> InputError:
    def listed(each: xr.DataArray | xr.Dataset) -> str:
        if (bands := Bands.of(each)) is None:
            return f"{each.sizes['band']} bands of no known wavelength"
        span = f"from {bands.centres.min():.5g} to {bands.centres.max():.5g} nm"
        return f"{len(bands.centres)} bands {span}, about {np.median(bands.widths()):.2g} nm wide"

    return InputError(
        f"{name}: it has {listed(cube)}, and {called} has {listed(first)}, so they are not of one sensor. "
        "Map each sensor's images apart, and join the results. If they are of one, open them with the same "
        "`drop` and `wavelengths`."
    )


def _neighbours(
    centres: np.ndarray, good: np.ndarray, wanted: np.ndarray, widths: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each band the neighbour that it is interpolated towards, and by how much.

    It is the next band in the file, on the side of the wanted centre. Where that is bad, beyond a gap or on
    another detector, the band is extrapolated from the other side, or else left as it is.
    """
    bands = np.arange(len(centres))
    other, fraction = bands.copy(), np.zeros(len(centres))
    rising = np.sign(np.median(np.diff(centres))) if len(centres) > 1 else 1
    towards = np.where(wanted >= centres, rising, -rising).astype(int)
    for side in (-towards, towards):
        next_to = np.clip(bands + side, 0, len(bands) - 1)
        step = (centres[next_to] - centres) * side * rising
        usable = good[next_to] & (step > widths / 4) & (step < GAP_STEPS * widths)
        other[usable] = next_to[usable]
        fraction[usable] = (wanted - centres)[usable] / (centres[next_to] - centres)[usable]
    return other, fraction.astype(np.float32)[:, None, None]


def _interpolated(other: np.ndarray, fraction: np.ndarray, tile: np.ndarray) -> np.ndarray:
    values = tile[other].astype(np.promote_types(tile.dtype, np.float32), copy=False)
    values -= tile
    values *= fraction
    values += tile
    return values
