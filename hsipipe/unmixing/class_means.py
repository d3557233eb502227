"""`class_means`: endmembers from areas that somebody has labelled."""

from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.arguments import Cube, LabelSource, Spectra, checked
from hsipipe.core.cube import as_cube, as_labels, make_spectra, to_labels
from hsipipe.core.errors import InputError, warn
from hsipipe.core.kinds import declare
from hsipipe.core.labels import check_class_count, class_names
from hsipipe.core.names import unique_names
from hsipipe.core.nesting import nest
from hsipipe.engine.fits import fit
from hsipipe.engine.reducing import add_by_label, reduce_tiles
from hsipipe.engine.sampling import sample_cube
from hsipipe.engine.tiling import Input, Region
from hsipipe.io.reference import rasterized
from hsipipe.spectral.problem import PROBE_PIXELS

# More distinct values than this are measurements or object numbers, not classes.
MOST_CLASSES = 4096


@checked
def class_means(cube: Cube, labels: LabelSource, *, classes: str | None = None) -> Spectra:
    """Return the mean spectrum of each class of a label raster.

    Parameters
    ----------
    cube
        The scene, (band, y, x).
    labels
        Whole numbers, with 0 or no data for unlabelled, on the cube's grid or on one that is a whole number
        of times finer. On a finer grid only the pixels that lie wholly in one class are used. Or a vector
        file, or the result of `rasterize`.
    classes
        For a vector file, its column of classes, as in `rasterize`.

    Returns
    -------
    xarray.DataArray
        (endmember, band) in the order of the labels, named by the raster's class names. The coordinate
        ``label`` holds each class's value in the raster, and ``pixels`` the count behind its mean.

    Examples
    --------
    >>> import hsipipe as hp
    >>> cube = hp.open_cube("sample:indian_pines", window=(0, 24, 0, 24))
    >>> truth = hp.open_cube("sample:indian_pines_truth", window=(0, 24, 0, 24))
    >>> hp.class_means(cube, truth).dims
    ('endmember', 'band')
    """
    cube = as_cube(cube)
    labels = as_labels(rasterized(labels, cube, "labels", classes))
    _, coarser, zoom = nest(cube, labels, "labels", "cube")
    if coarser > 1:
        raise InputError("labels: their grid is coarser than the cube's. Put them on the cube's grid.")
    legend = class_names(labels)
    # How many classes have pixels is not known until they are read.
    planned = np.arange(1, min(len(legend) or 2, cube.sizes["band"]) + 1)
    placeholder = planned, np.ones((len(planned), cube.sizes["band"])), planned
    found, means, counts = fit(lambda: _means(cube, labels, zoom), placeholder)
    names = [(legend[label - 1] if label <= len(legend) else "") or f"class {label}" for label in found]
    spectra: xr.DataArray = make_spectra(means, unique_names(names), cube)
    spectra.attrs = {"step": "class_means"}
    return declare(spectra.assign_coords(label=("endmember", found), pixels=("endmember", counts)), "spectra")


def _means(cube: xr.DataArray, labels: xr.DataArray, zoom: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the labels that have pixels, their means and their counts."""
    bands = sample_cube(cube, PROBE_PIXELS).bands
    totals = reduce_tiles(
        partial(_sums, bands, zoom),
        [Input(cube.data), Input(labels.data, zoom)],
        partial(add_by_label, MOST_CLASSES),
        description="class_means",
        scratch=8 * len(bands) + 24 * zoom**2,
    )
    found = np.array(sorted(label for label, each in totals.items() if each[0]), int)
    needed = "valid pixel of the cube" + (" that lies wholly in it" if zoom > 1 else "")
    if not len(found):
        raise InputError(f"labels: no class has a {needed}. Check that the labels lie on the scene's data.")
    if empty := sorted(set(totals) - set(found.tolist())):
        warn(f"labels: these are left out, as each has no {needed}: {', '.join(map(str, empty))}.")
    table = np.array([totals[label] for label in found.tolist()])
    means = np.full((len(found), len(bands)), np.nan)
    # Rounding to float32 hides the order in which the sums were added.
    means[:, bands] = (table[:, 1:] / table[:, :1]).astype(np.float32)
    return found, means, table[:, 0].astype(int)


def _sums(
    bands: np.ndarray, zoom: int, region: Region, tile: np.ndarray, labels: np.ndarray
) -> dict[int, np.ndarray]:
    """Return, for each label in a window, its count of valid pure pixels and then their sum in each band."""
    fine = to_labels(labels)
    present = np.unique(fine[fine > 0]).tolist()
    check_class_count(len(present), MOST_CLASSES)
    if not present:
        return {}
    cells = fine.reshape(fine.shape[0] // zoom, zoom, -1, zoom)
    pure = np.where(cells.min(axis=(1, 3)) == cells.max(axis=(1, 3)), cells[:, 0, :, 0], 0)
    sums = {}
    for label in present:
        pixels = tile[:, pure == label][bands]
        valid = np.isfinite(pixels).all(axis=0)
        sums[label] = np.append(valid.sum(), pixels.sum(axis=1, dtype=np.float64, where=valid))
    return sums
