"""The spectral angle mapper: each pixel takes the class of the library spectrum nearest in angle."""

from functools import partial

import numpy as np

from hsipipe.core.arguments import Cube, Spectra
from hsipipe.core.cube import as_cube, as_spectra, endmember_names, good_bands, library_classes
from hsipipe.core.errors import InputError
from hsipipe.engine.fits import fit
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Arrays
from hsipipe.kernels.project import project
from hsipipe.mapping.methods import Classifier, nearest
from hsipipe.spectral.matching import close_gaps, resampled
from hsipipe.spectral.problem import PROBE_PIXELS


def by_angle(data: Cube, seed: int, *, library: Spectra) -> Classifier:
    """The library's class that is nearest in spectral angle.

    Parameters
    ----------
    library
        Spectra (endmember, band). Those with the same `class` coordinate, or else name, make one class.
    """
    cube, library = as_cube(data, "data"), as_spectra(library, "library")
    spectra, own = resampled(library, cube, "library"), endmember_names(library)
    kept, bands = fit(
        lambda: close_gaps(np.isfinite(spectra), sample_cube(cube, PROBE_PIXELS).bands, own, True),
        (np.ones(len(spectra), bool), good_bands(cube)),
    )
    if bands.sum() < 2:
        raise InputError(
            f"library: an angle needs two bands in which the cube and every spectrum have a value, and there "
            f"are {bands.sum()}. Leave out the spectra with gaps, or check the cube's bad bands."
        )
    spectra = spectra[np.ix_(kept, bands)]
    lengths = np.linalg.norm(spectra, axis=1, keepdims=True)
    if not lengths.all():
        name = np.array(own)[kept][lengths.argmin()]
        raise InputError(f"library: '{name}' is all zero, so it has no angle. Leave it out.")
    names, owners = library_classes(library)
    decide = partial(_decide, spectra / lengths, bands, owners[kept])
    return Classifier(
        cube, names, decide, scratch=8 * len(spectra) + 32 * len(names), misfit="angle", legend=library
    )


def _decide(directions: np.ndarray, bands: np.ndarray, owners: np.ndarray, tile: np.ndarray) -> Arrays:
    products, squares = project(tile, bands, directions)
    largest = np.full((owners.max() + 1, len(squares)), -np.inf)
    for owner, row in zip(owners, products, strict=True):
        np.maximum(largest[owner], row, out=largest[owner])
    lengths = np.sqrt(np.where(np.isfinite(squares) & (squares > 0), squares, np.nan))
    return nearest(np.arccos(np.clip(largest / lengths, -1, 1)), "angle")
