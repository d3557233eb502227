"""Other ways to map cover by class. Each returns (endmember, y, x) with a layer per class."""

import numpy as np
import xarray as xr
from scipy.optimize import nnls
from sklearn.ensemble import RandomForestRegressor
from sklearn.multioutput import MultiOutputRegressor
from sklearn.svm import SVR

import hsipipe as hp
from hsipipe.spectral.problem import match_endmembers

MIXTURES = 3000
# EMIT's settings, as in the paper of emit-sds/SpectralUnmixing: --n_mc 20 --num_endmembers 30.
DRAWS, SUBSET = 20, 30
# The weight of the equation that fractions sum to one, relative to the longest spectrum.
SUM_WEIGHT = 1e3


def fcls(cube, library):
    """Unmix with the whole library, and sum the fractions by class."""
    spectra, members, pixels, names = _matched(cube, library)
    if len(spectra) > spectra.shape[1]:  # `unmix` refuses more spectra than bands
        weight = SUM_WEIGHT * np.linalg.norm(spectra, axis=1).max()
        fractions = _non_negative(*(np.insert(each, 0, weight, axis=1) for each in (spectra, pixels)))
    else:
        fractions = hp.unmix(cube, library)["abundance"].values.reshape(len(spectra), -1).T
    return _layers(fractions @ members, names, cube)


def mesma(cube, library):
    return hp.unmix(cube, library, method="mesma")["abundance"]


def emit(cube, library):
    """EMIT's fractional cover (Ochoa et al. 2025): the mean of unmixings with random subsets of the library.

    Pixels and spectra are divided by their norms, each subset takes from the classes in turn, and the weights
    are divided by their sum. No noise is added to the pixels, since these cubes state no uncertainty.
    """
    spectra, members, pixels, names = _matched(cube, library)
    spectra, pixels = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in (spectra, pixels))
    rng, cover = np.random.default_rng(0), 0
    draws = DRAWS if len(spectra) > SUBSET else 1
    for _ in range(draws):
        order = rng.permutation(len(spectra))
        place_in_class = (members[order].cumsum(axis=0) * members[order]).sum(axis=1)
        chosen = order[np.argsort(place_in_class, kind="stable")[:SUBSET]]
        fractions = _non_negative(spectra[chosen], pixels)
        cover += fractions / fractions.sum(axis=1, keepdims=True) @ members[chosen]
    return _layers(cover / draws, names, cube)


def forest(cube, library):
    """One forest of 100 trees for all classes, with a tenth of the bands per split. Both make it faster."""
    return _regression(RandomForestRegressor(100, max_features=0.1, random_state=0), cube, library)


def support_vectors(cube, library):
    return _regression(MultiOutputRegressor(SVR(C=10, epsilon=0.03)), cube, library)


def _regression(model, cube, library):
    """Train on random mixtures of one to four spectra, after Okujeni et al. (2013, 2017)."""
    spectra, members, pixels, names = _matched(cube, library)
    weights, rng = np.zeros((MIXTURES, len(spectra))), np.random.default_rng(0)
    for row in weights:
        count = min(rng.integers(1, 5), len(spectra))
        row[rng.choice(len(spectra), count, replace=False)] = rng.dirichlet(np.ones(count))
    model.fit(weights @ spectra, weights @ members)
    parts = [model.predict(np.nan_to_num(part)) for part in np.array_split(pixels, 16)]
    cover = np.clip(np.concatenate(parts), 1e-9, 1)
    return _layers(cover / cover.sum(axis=1, keepdims=True), names, cube)


def _matched(cube, library):
    """Return the spectra on the cube's bands and scale, their classes (spectrum, class), pixels and names."""
    problem = match_endmembers(cube, library, library=False)
    labels = library["class" if "class" in library.coords else "endmember"].values
    names, classes = np.unique(labels, return_inverse=True)
    pixels = cube.values.reshape(len(cube), -1)[problem.bands].T
    return problem.spectra, np.eye(len(names))[classes], pixels, names


def _non_negative(spectra, pixels):
    """Return least squares weights (pixel, spectrum) that are not negative."""
    fractions = np.full((len(pixels), len(spectra)), np.nan)
    for index in np.flatnonzero(np.isfinite(pixels).all(axis=1)):
        fractions[index] = nnls(spectra.T, pixels[index], maxiter=30 * len(spectra))[0]
    return fractions


def _layers(cover, names, cube):
    return xr.DataArray(cover.T.reshape(-1, *cube.shape[1:]), {"endmember": names}, ("endmember", "y", "x"))
