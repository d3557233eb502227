"""Small made-up scenes whose truth is known."""

import dask
import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter, gaussian_filter1d


def make_spectra(count, bands=40, seed=0):
    """Smooth, distinct reflectance spectra (endmember, band) from 400 to 2400 nm."""
    curves = gaussian_filter1d(np.random.default_rng(seed).normal(size=(count, bands)), bands / 20, axis=1)
    values = 0.05 + 0.7 / (1 + np.exp(-1.5 * curves / curves.std()))
    coords = {"wavelength": ("band", np.linspace(400, 2400, bands))}
    return xr.DataArray(values, dims=("endmember", "band"), coords=coords)


def make_abundance(count, shape=(40, 50), seed=0, sharpness=6.0, size=4.0):
    """Patches of nearly pure ground with mixed borders, (endmember, y, x)."""
    fields = gaussian_filter(np.random.default_rng(seed).normal(size=(count, *shape)), (0, size, size))
    weights = np.exp(sharpness * fields / fields.std())
    return weights / weights.sum(axis=0)


def make_scene(count=4, shape=(40, 50), bands=40, noise=0.002, seed=0):
    """Return a cube, its endmembers and its abundances."""
    spectra, abundance = make_spectra(count, bands, seed), make_abundance(count, shape, seed)
    values = np.einsum("kb,kyx->byx", spectra.values, abundance)
    values += np.random.default_rng(seed + 1).normal(0, noise, values.shape)
    coords = {"wavelength": spectra.wavelength}
    return xr.DataArray(values.astype(np.float32), dims=("band", "y", "x"), coords=coords), spectra, abundance


def chunk_size(size):
    """A context in which a task holds about `size` bytes."""
    return dask.config.set({"hsipipe.chunk-size": size})


def make_drifting(spectra, abundance, shapes=None, drift=0.1, snr=35, seed=0, size=40):
    """Return a cube whose spectra change by `drift` (RMS), along `shapes` (shape, endmember, band).

    The changes are smooth over about `size` pixels, and by default are of brightness and slope.
    """
    rng = np.random.default_rng(seed + 2)
    if shapes is None:
        shapes = spectra * 0.5**0.5, spectra * np.linspace(-1, 1, spectra.shape[1]) * 1.5**0.5
    values = np.tensordot(spectra.T, abundance, 1)
    for shape in shapes:
        field = gaussian_filter(rng.normal(size=abundance.shape), (0, size, size), mode="wrap")
        field -= field.mean(axis=(1, 2), keepdims=True)
        values += drift * np.tensordot(shape.T, abundance * field / field.std(axis=(1, 2), keepdims=True), 1)
    values += rng.normal(size=values.shape) * np.sqrt(np.mean(values**2)) * 10 ** (-snr / 20)
    return xr.DataArray(values.astype(np.float32), dims=("band", "y", "x"))
