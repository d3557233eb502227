"""The ``.hsi`` accessor: bands by wavelength, which need not be sorted."""

import numpy as np
import xarray as xr

from hsipipe.cube import wavelengths
from hsipipe.errors import InputError


@xr.register_dataarray_accessor("hsi")
@xr.register_dataset_accessor("hsi")
class Accessor:
    """Hyperspectral shortcuts on cubes, spectra and results."""

    def __init__(self, data: xr.DataArray | xr.Dataset) -> None:
        self._data = data

    def nearest(self, wavelength: float | list[float]) -> xr.DataArray | xr.Dataset:
        """Return the band nearest to a wavelength in nm, or the bands nearest to several."""
        distance = np.abs(np.subtract.outer(wavelength, self._wavelengths()))
        return self._data.isel(band=distance.argmin(axis=-1))

    def between(self, low: float, high: float) -> xr.DataArray | xr.Dataset:
        """Return the bands from `low` to `high` nm, in file order."""
        centres = self._wavelengths()
        return self._data.isel(band=np.flatnonzero((centres >= low) & (centres <= high)))

    def _wavelengths(self) -> np.ndarray:
        centres = wavelengths(self._data)
        if centres is None:
            raise InputError("This array has no wavelengths. Give them with open_cube(..., wavelengths=...).")
        return centres
