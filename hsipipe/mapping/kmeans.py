"""K-means on the spectra, the unsupervised baseline of Villa et al. (2010)."""

from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Count, Cube
from hsipipe.core.cube import as_cube, good_bands, numbered
from hsipipe.core.errors import InputError
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Arrays
from hsipipe.kernels.project import project
from hsipipe.mapping.methods import Classifier, nearest

# Some hundreds of pixels for each of a few dozen clusters, in small patches since neighbours are alike.
PIXELS, PATCH = 2**14, 4
# Runs from k-means++ starts, of which the best is kept: scikit-learn's long-standing default.
STARTS = 10


def by_kmeans(data: Cube, seed: int, *, n: Count) -> Classifier:
    """The nearest of `n` cluster centres.

    Parameters
    ----------
    n
        The number of clusters.
    """
    cube = as_cube(data, "data")
    if n > PIXELS:
        raise InputError(f"n: {n} clusters are more than the {PIXELS} pixels they are fitted on. Use fewer.")
    good = good_bands(cube)
    centres, bands = fit(lambda: _find_centres(cube, n, seed), (np.zeros((n, good.sum())), good))
    decide = partial(_decide, centres, bands)
    return Classifier(cube, numbered("cluster", n), decide, scratch=32 * n, misfit="distance")


def _find_centres(cube: xr.DataArray, n: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres (cluster, used band), darkest first, and the mask of the used bands."""
    from sklearn.cluster import KMeans
    from threadpoolctl import threadpool_limits

    sample = sample_cube(cube, PIXELS, seed, PATCH)
    pixels = sample.pixels()
    if (distinct := len({pixel.tobytes() for pixel in pixels})) < n:
        raise InputError(f"n: {n} clusters are more than the sample's {distinct} distinct pixels. Use fewer.")
    # OpenMP's threads would add up the centres in an order that varies from run to run.
    with threadpool_limits(1):
        model = KMeans(n, n_init=STARTS, random_state=np.random.RandomState(np.random.MT19937(seed)))
        centres = model.fit(pixels).cluster_centers_.astype(np.float64)
    return centres[np.argsort(centres.sum(axis=1), kind="stable")], sample.bands


def _decide(centres: np.ndarray, bands: np.ndarray, tile: np.ndarray) -> Arrays:
    products, squares = project(tile, bands, centres)
    squares = np.where(np.isfinite(squares), squares, np.nan)
    misfits = squares - 2 * products + (centres**2).sum(axis=1, keepdims=True)
    return nearest(np.sqrt(np.maximum(misfits, 0) / bands.sum()), "distance")
