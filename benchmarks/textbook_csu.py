"""An iteration of coupled spectral unmixing in plain NumPy: the peer of the kernel, and its tests' oracle."""

import numpy as np


def project_on_simplex(values):
    """Project each column, by sorting (Held, Wolfe and Crowder, 1974)."""
    ordered = np.sort(values, axis=0)[::-1]
    counts = np.arange(1, len(values) + 1, dtype=values.dtype)[:, None]
    level = ((np.cumsum(ordered, axis=0) - 1) / counts).max(axis=0)
    return np.maximum(values - level, 0)


def abundance_step(abundance, guide, colours):
    """Return the abundances (endmember, pixel) after eq. 9, and the guide's squared residuals before it."""
    residual = colours.T @ abundance - guide
    step = 1 / (1.01 * np.linalg.norm(colours.T @ colours))
    return project_on_simplex(abundance - (step * colours) @ residual), residual**2


def spectra_step(spectra, abundance, cube):
    """Return the endmembers (endmember, band) after eq. 8, and the cube's squared residuals before it."""
    residual = spectra.T @ abundance - cube
    step = 1 / (1.01 * np.linalg.norm(abundance @ abundance.T))
    return np.clip(spectra - step * abundance @ residual.T, 0, 1), residual**2


def iterate(spectra, abundance, cube, guide, response, degrade):
    """Take one round of Algorithm 1 on images (layer, y, x). Return endmembers, abundances and the cost."""
    coarse, cube, guide = (each.reshape(len(each), -1) for each in (degrade(abundance), cube, guide))
    spectra, cube_cost = _settle(lambda each: spectra_step(each, coarse, cube), spectra)
    colours, flat = spectra @ response.T, abundance.reshape(len(abundance), -1)
    flat, guide_cost = _settle(lambda each: abundance_step(each, guide, colours), flat)
    return spectra, flat.reshape(abundance.shape), cube_cost + guide_cost


def _settle(step, values):
    """Repeat a step until the residual's norm falls by less than 1%."""
    last = np.inf
    while True:
        values, squares = step(values)
        cost = float(squares.sum())
        if last <= 1.01**2 * cost:
            return values, cost
        last = cost
