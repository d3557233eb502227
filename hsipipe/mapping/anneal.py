"""Sub-pixel mapping by simulated annealing of the perimeter (Villa et al. 2010, section 2.2)."""

from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.grid import Window
from hsipipe.kernels.anneal import anneal, list_movers, rate_labels
from hsipipe.kernels.quotas import apportion, seat_quotas
from hsipipe.mapping.methods import Placement

# With the random numbers shared, error on tile borders is that of the interior (benchmarks/villa.py).
HALO = 4
# In sides of a sub-pixel. The start is already near the answer, and more heat only destroys it. The sweeps
# at 0 settle ties. Chosen on fields and on rounded patches, at zooms 3 to 5.
TEMPERATURES = np.concatenate([np.linspace(0.35, 0.2, 24), np.zeros(24)])


def plan(mix: xr.Dataset | xr.DataArray, zoom: int, seed: int) -> Placement:
    """Gives each endmember its exact fraction of a pixel, with short borders (Villa et al., 2010)."""
    return Placement(partial(_place, zoom, seed), HALO)


def _place(zoom: int, seed: int, fractions: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    classes, quotas = apportion(fractions, zoom**2)
    labels, seats = seat_quotas(classes, quotas, zoom)
    movers = list_movers(quotas, zoom**2, window.top, window.left)
    # The larger the pixel, the fewer of its random swaps touch a border.
    history = anneal(labels, seats, movers, TEMPERATURES, zoom - 1, seed)
    return labels[1:-1, 1:-1], rate_labels(labels, history, seats, fractions, classes, quotas)[1:-1, 1:-1]
