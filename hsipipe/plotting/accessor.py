"""The ``.hsi`` accessor: bands by wavelength, which need not be sorted, and plots.

Each plot imports its module when it is called, so that `import hsipipe` loads neither matplotlib nor Dask.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from hsipipe.core.cube import wavelengths
from hsipipe.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@xr.register_dataarray_accessor("hsi")
@xr.register_dataset_accessor("hsi")
@xr.register_datatree_accessor("hsi")
class Accessor:
    """Hyperspectral shortcuts on cubes, spectra, results and the nodes of a store."""

    def __init__(self, data: xr.DataArray | xr.Dataset | xr.DataTree) -> None:
        self._given = data

    @property
    def _data(self) -> xr.DataArray | xr.Dataset:
        # xarray keeps an accessor, so a node that is changed later must be read again.
        return self._given.to_dataset() if isinstance(self._given, xr.DataTree) else self._given

    def nearest(self, wavelength: float | list[float]) -> xr.DataArray | xr.Dataset:
        """Return the band nearest to a wavelength in nm, or the bands nearest to several."""
        distance = np.abs(np.subtract.outer(wavelength, self._wavelengths()))
        return self._data.isel(band=distance.argmin(axis=-1))

    def between(self, low: float, high: float) -> xr.DataArray | xr.Dataset:
        """Return the bands from `low` to `high` nm, in file order."""
        centres = self._wavelengths()
        return self._data.isel(band=np.flatnonzero((centres >= low) & (centres <= high)))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes | Figure":
        """Draw whatever this is: a cube, spectra, abundances, a class map, one layer, or scores of cover."""
        from hsipipe.plotting.choosing import plot

        return plot(self._data, ax)

    def true_colour(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a cube's red, green and blue, each stretched between its 2nd and 98th percentile."""
        from hsipipe.plotting.images import true_colour

        return true_colour(self._data, ax)

    def false_colour(self, wavelengths: Sequence[float] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the good bands nearest to three wavelengths in nm as red, green and blue.

        The default is colour infrared, or shortwave infrared for a cube without those bands.
        """
        from hsipipe.plotting.images import false_colour

        return false_colour(self._data, wavelengths, ax)

    def image(self, wavelength: float | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one layer, such as a residual, or the good band of a cube nearest to a wavelength in nm."""
        from hsipipe.plotting.images import image

        return image(self._data, wavelength, ax)

    def spectra(
        self, at: tuple[int, int] | Sequence[tuple[int, int]] | None = None, *, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw endmembers, a library, or the pixels of a cube `at` (row, column), with gaps at bad bands."""
        from hsipipe.plotting.spectra import spectra

        return spectra(self._data, at, ax)

    def abundances(self) -> "Figure":
        """Draw a panel for each endmember, or for the 12 most abundant."""
        from hsipipe.plotting.maps import abundances

        return abundances(self._data)

    def abundance(self, endmember: str | int, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the abundance of one endmember, given by its name or its position from 0."""
        from hsipipe.plotting.maps import abundance

        return abundance(self._data, endmember, ax)

    def classes(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a class map with its legend."""
        from hsipipe.plotting.maps import classes

        return classes(self._data, ax)

    def variation(self, endmember: str | int) -> "Figure":
        """Draw how an endmember of ``unmix(..., local=True)`` varies: its spectra, brightness and angle."""
        from hsipipe.plotting.variation import variation

        return variation(self._data, endmember)

    def before_after(self, cube: xr.DataArray | xr.Dataset, guide: xr.DataArray | xr.Dataset) -> "Figure":
        """Draw a fused cube beside the cube and the guide that it was made from.

        On a guided sub-pixel map, draw the guide, the coarse map and the fine map. `cube` is then the
        abundances that were mapped, or a coarse class map.
        """
        from hsipipe.plotting.maps import before_after

        return before_after(self._data, cube, guide)

    def _wavelengths(self) -> np.ndarray:
        centres = wavelengths(self._data)
        if centres is None:
            raise InputError("This array has no wavelengths. Give them with open_cube(..., wavelengths=...).")
        return centres
