"""`class_means`: endmembers from ground that somebody has labelled."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.arguments import Cube, Labels, Spectra, checked
from hsipipe.chunks import choose_chunk
from hsipipe.cube import as_cube, as_labels, make_spectra, to_labels
from hsipipe.errors import InputError
from hsipipe.fits import fit
from hsipipe.grid import Grid, Window, compose
from hsipipe.names import unique_names
from hsipipe.progress import track
from hsipipe.sampling import sample_cube
from hsipipe.streaming import stream
from hsipipe.tiling import Array, product_of, read_windows
from hsipipe.unmixing.problem import PROBE_PIXELS

log = logging.getLogger(__name__)

# More distinct values than this are measurements or object numbers, not classes.
MOST_CLASSES = 4096
# How far the corners of the two grids may be apart, in the cube's pixels.
CORNER_TOLERANCE = 0.25

Reader = Callable[[], np.ndarray]


@checked
def class_means(cube: Cube, labels: Labels) -> Spectra:
    """Return the mean spectrum of each class of a label raster.

    Parameters
    ----------
    cube
        The scene, (band, y, x).
    labels
        Whole numbers, with 0 or no data for unlabelled, on the cube's grid or on one that is a whole number
        of times finer. On a finer grid only the pixels that lie wholly in one class are used.

    Returns
    -------
    xarray.DataArray
        (endmember, band) in the order of the labels, named by the raster's class names. The coordinate
        ``label`` holds each class's value in the raster, and ``pixels`` the count behind its mean.
    """
    cube, labels = as_cube(cube), as_labels(labels)
    zoom = _zoom(Grid.of(cube), Grid.of(labels))
    legend = [str(name) for name in labels.attrs.get("class_names", ())]
    # How many classes have pixels is not known until they are read.
    planned = np.arange(1, min(len(legend) or 2, cube.sizes["band"]) + 1)
    placeholder = planned, np.ones((len(planned), cube.sizes["band"])), planned
    found, means, counts = fit(lambda: _means(cube, labels, zoom), placeholder)
    names = [(legend[label - 1] if label <= len(legend) else "") or f"class {label}" for label in found]
    spectra: xr.DataArray = make_spectra(means, unique_names(names), cube)
    spectra.attrs = {"step": "class_means"}
    return spectra.assign_coords(label=("endmember", found), pixels=("endmember", counts))


def _zoom(cube: Grid, labels: Grid) -> int:
    """Return how many times finer the labels' grid is, or refuse one that does not fit the cube's."""
    (height, width), zoom = cube.shape, labels.shape[0] // cube.shape[0]
    fix = "Put the labels on the cube's grid, or on one a whole number of times finer, by nearest neighbour."
    if labels.shape != (height * zoom, width * zoom):
        sizes = f"{labels.shape[0]} x {labels.shape[1]} pixels and the cube has {height} x {width}"
        raise InputError(f"labels: they have {sizes}. {fix}")
    if cube.crs and labels.crs and cube.transform and labels.transform:
        from pyproj import CRS

        if not CRS(cube.crs).equals(labels.crs, ignore_axis_order=True):
            raise InputError(
                f"labels: they are in {CRS(labels.crs).name}, the cube in {CRS(cube.crs).name}. {fix}"
            )
        corners = np.array([[0, width, 0, width], [0, 0, height, height]])
        to_cube = np.reshape(tuple(compose(~cube.transform, labels.transform)), (3, 3))[:2]
        apart = np.abs(to_cube[:, :2] @ (corners * zoom) + to_cube[:, 2:] - corners).max()
        if apart > CORNER_TOLERANCE:
            raise InputError(f"labels: they cover other ground than the cube, {apart:.3g} pixels away. {fix}")
    return zoom


def _means(cube: xr.DataArray, labels: xr.DataArray, zoom: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the labels that have pixels, their means and their counts."""
    bands, shape = sample_cube(cube, PROBE_PIXELS).bands, (cube.shape[1], cube.shape[2])
    # Bytes per pixel: the tile and two copies of its labelled pixels, and the labels as they are converted.
    windows = list(Window.whole(shape).split(*choose_chunk(shape, 12 * len(bands) + 24 * zoom**2)))
    tasks = (
        partial(_sums, _reader(cube.data, window), _reader(labels.data, window.finer(zoom)), bands, zoom)
        for window in windows
    )
    totals: dict[int, np.ndarray] = {}
    for sums in track(stream(tasks), "class_means", len(windows)):
        totals |= {label: totals.get(label, 0) + each for label, each in sums.items()}
        _check_count(len(totals))
    found = np.array(sorted(label for label, each in totals.items() if each[0]), int)
    needed = "valid pixel of the cube" + (" that lies wholly in it" if zoom > 1 else "")
    if not len(found):
        raise InputError(f"labels: no class has a {needed}. Check that the labels lie on the scene's data.")
    if empty := sorted(set(totals) - set(found.tolist())):
        log.warning(f"labels: these are left out, as each has no {needed}: {', '.join(map(str, empty))}.")
    table = np.array([totals[label] for label in found.tolist()])
    means = np.full((len(found), len(bands)), np.nan)
    # Rounding to float32 hides the order in which the sums were added.
    means[:, bands] = (table[:, 1:] / table[:, :1]).astype(np.float32)
    return found, means, table[:, 0].astype(int)


def _reader(array: Array, window: Window) -> Reader:
    """Return what gives a task a window: a file is read by the task itself, anything else beforehand."""
    if source := product_of(array):
        return partial(source.__getitem__, window.index)
    return partial(np.asarray, read_windows(array, [window])[0])


def _sums(read_cube: Reader, read_labels: Reader, bands: np.ndarray, zoom: int) -> dict[int, np.ndarray]:
    """Return, for each label in a window, its count of valid pure pixels and then their sum in each band."""
    fine = to_labels(read_labels())
    present = np.unique(fine[fine > 0]).tolist()
    _check_count(len(present))
    if not present:
        return {}
    cells = fine.reshape(fine.shape[0] // zoom, zoom, -1, zoom)
    pure = np.where(cells.min(axis=(1, 3)) == cells.max(axis=(1, 3)), cells[:, 0, :, 0], 0)
    tile, sums = read_cube(), {}
    for label in present:
        pixels = tile[:, pure == label][bands]
        valid = np.isfinite(pixels).all(axis=0)
        sums[label] = np.append(valid.sum(), pixels.sum(axis=1, dtype=np.float64, where=valid))
    return sums


def _check_count(count: int) -> None:
    if count > MOST_CLASSES:
        raise InputError(f"labels: they hold more than {MOST_CLASSES} different values. Give a class map.")
