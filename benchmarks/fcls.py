"""The whole of `hp.unmix` against SPAMS, pysptools and the bare matrix product, on one thread."""

import time
from functools import partial

import numpy as np
import spams
import xarray as xr
from pysptools.abundance_maps.amaps import FCLS
from scipy.ndimage import gaussian_filter

import hsipipe as hp
from benchmarks.datasets import real_spectra
from benchmarks.measure import best_time, print_table

SHAPE = (400, 500)
COUNTS = (4, 8, 12, 24)
SNR_DB = 30
# The peers' time per pixel does not depend on the count of pixels, so they get a random sample.
SPAMS_PIXELS = 2000
PYSPTOOLS_PIXELS = 50

processor_time = partial(best_time, clock=time.process_time)


def smooth_abundance(count, shape, rng):
    """Patches of a few materials each, with mixed borders."""
    fields = gaussian_filter(rng.normal(size=(count, *shape)), (0, 6, 6))
    weights = np.exp(3 * fields / fields.std())
    return weights / weights.sum(axis=0)


def random_abundance(count, shape, rng):
    """Uniform on the simplex, with no likeness between neighbours."""
    return np.moveaxis(rng.dirichlet(np.ones(count), shape), -1, 0)


def noisy_mixture(spectra, abundance, rng):
    """Return float32 values (band, y, x)."""
    values = np.tensordot(spectra.T.astype(np.float32), abundance.astype(np.float32), 1)
    noise = np.sqrt(np.mean(values**2)) * 10 ** (-SNR_DB / 20)
    return values + noise * rng.standard_normal(values.shape, np.float32)


def compare(count, make_abundance):
    """Yield a row of the table for each order of the cube in memory."""
    rng, spectra = np.random.default_rng(0), real_spectra(count)
    cube = xr.DataArray(
        noisy_mixture(spectra, make_abundance(count, SHAPE, rng), rng), dims=("band", "y", "x")
    )
    pixels, weights = cube.values.reshape(len(cube), -1), spectra.astype(np.float32)
    part = np.asfortranarray(pixels[:, rng.choice(pixels.shape[1], SPAMS_PIXELS, replace=False)], np.float64)
    peer = processor_time(lambda: spams.decompSimplex(part, spectra.T, numThreads=1)) / SPAMS_PIXELS
    slow_peer = processor_time(lambda: FCLS(part.T[:PYSPTOOLS_PIXELS], spectra), 1) / PYSPTOOLS_PIXELS
    by_pixel = xr.DataArray(np.moveaxis(cube.values, 0, -1).copy(), dims=("y", "x", "band"))
    for each, matrix in ((cube, pixels), (by_pixel, by_pixel.values.reshape(-1, len(cube)).T)):
        ours = processor_time(lambda each=each: hp.unmix(each, spectra).load(), 2) / pixels.shape[1]
        product = processor_time(lambda matrix=matrix: weights @ matrix, 2) / pixels.shape[1]
        times = (round(1e9 * time) for time in (ours, peer, slow_peer, product))
        yield ", ".join(each.dims), *times, peer / ours, ours / product


def main():
    header = ["Endmembers", "Abundances", "Memory order", "hp.unmix (ns per pixel)", "SPAMS", "pysptools"]
    rows = [
        (count, name, *row)
        for count in COUNTS
        for name, make_abundance in (("smooth", smooth_abundance), ("random", random_abundance))
        for row in compare(count, make_abundance)
    ]
    print_table([*header, "Product", "SPAMS / hp.unmix", "hp.unmix / product"], rows)


if __name__ == "__main__":
    main()
