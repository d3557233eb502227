"""Sub-pixel mapping by simulated annealing of the perimeter (Villa et al. 2010, section 2.2)."""

from functools import partial

import numpy as np
import xarray as xr

from hsipipe.grid import Window
from hsipipe.kernels.anneal import anneal, rate_labels
from hsipipe.kernels.quotas import apportion, seat_quotas
from hsipipe.mapping.placement import Placement

HALO = 4
SWEEPS = 12
HOT, COLD = 1.0, 0.2


def plan(abundance: xr.DataArray, zoom: int, seed: int) -> Placement:
    """Return the method for one zoom and seed. It learns nothing from the scene."""
    return Placement(partial(_place, zoom, seed), HALO)


def _place(zoom: int, seed: int, shares: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
    classes, quotas = apportion(shares, zoom**2)
    labels, seats = seat_quotas(shares, classes, quotas, zoom)
    temperatures = np.linspace(HOT, COLD, SWEEPS)
    history = anneal(labels, seats, quotas, temperatures, zoom, seed, window.top, window.left)
    return labels[1:-1, 1:-1], rate_labels(labels, history, seats, shares, classes, quotas)[1:-1, 1:-1]
