"""`mosaic`: many images as one."""

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hsipipe.core.arguments import Crs, Data, Positive, checked
from hsipipe.core.crs import as_wkt
from hsipipe.core.errors import InputError
from hsipipe.core.grid import Grid, Window
from hsipipe.core.names import unique_names
from hsipipe.engine.assembling.mosaic import SOURCE, PlacedImage, join
from hsipipe.engine.assembling.sources import SourceImage
from hsipipe.engine.fits import fit
from hsipipe.engine.warping import Warp, edge
from hsipipe.io.globs import scenes_of
from hsipipe.io.open import open_cube
from hsipipe.io.store.store import stored_result
from hsipipe.regions.joining.grid import common_grid, place_of
from hsipipe.regions.joining.merging import Contents, merge_contents
from hsipipe.regions.joining.overlaps import Overlap, compare_overlaps, report, require_one_scale
from hsipipe.regions.joining.swath import Swath, find_swath
from hsipipe.regions.layers import KINDS, Layers, View
from hsipipe.regions.mask import Masks, masked

log = logging.getLogger(__name__)

Images = Annotated[Any, Data(KINDS, or_text=True, many=True)]
Resolution = Positive | Annotated[list[Positive], Field(min_length=2, max_length=2)]


@checked
def mosaic(
    images: Images, *, crs: Crs | None = None, resolution: Resolution | None = None, mask: Masks | None = None
) -> View:
    """Join any number of cubes, or of results, on one north-up grid. Nothing is copied.

    Spectra are not blended: a pixel is the nearest one of the image in which it lies nearest the middle of
    the swath, among those that have data there. Differences in view angle are not corrected.

    Parameters
    ----------
    images
        Cubes of one sensor, their paths or a glob, or results of one kind. They may differ in rotation,
        resolution and CRS. Band centres that differ slightly are interpolated to the first image's, and
        classes are matched by name.
    crs
        The mosaic's CRS, such as ``EPSG:32633``. By default the first image's.
    resolution
        The size of a pixel in the units of that CRS: one number, or ``[x, y]``. By default the first image's.
    mask
        What to leave out of each image, as `mask` takes it, such as ``"cloud"``. Other images fill it in.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        Lazy, and of the images' kind. The layer `source` (y, x) numbers each pixel's image from 1, and is 0
        where there is none. ``attrs["sources"]`` names them, and ``attrs["disagreement"]`` says how far they
        differ where they overlap.

    Examples
    --------
    >>> import hsipipe as hp
    >>> import numpy as np
    >>> import rioxarray
    >>> import xarray as xr
    >>> scene = xr.DataArray(np.ones((2, 6)), {"y": [45, 15], "x": 15 + 30 * np.arange(6)})
    >>> scene = scene.rio.write_crs(32633)
    >>> hp.mosaic([scene[:, :4], scene[:, 2:]]).source.values.tolist()
    [[1, 1, 1, 2, 2, 2], [1, 1, 1, 2, 2, 2]]
    """
    opened = _opened(images)
    sizes = None if resolution is None else tuple(np.broadcast_to(resolution, 2).tolist())
    grid = common_grid({name: each.grid for name, each in opened.items()}, crs and as_wkt(crs, "crs"), sizes)  # type: ignore[arg-type]
    contents = merge_contents(opened)
    clear = opened
    if mask is not None:
        clear = {
            name: Layers.of(masked(each, mask, "mask", must_meet=False), name)
            for name, each in opened.items()
        }
    whole = {name: Swath.whole(each.grid.shape) for name, each in opened.items()}
    sources = _sources(clear, contents)
    # The middle of a swath is where it is without the mask.
    unmasked = sources if mask is None else _sources(opened, contents)
    swaths, overlaps = fit(partial(_survey, opened, unmasked, sources, grid, contents), (whole, []))
    arrays = join(_members(opened, sources, swaths, grid), grid.shape, contents.outputs, contents.probe)

    names, template = list(opened), contents.template
    attrs = {
        key: each for key, each in template.attrs.items() if not key.startswith(("overlap_", "disagree"))
    }
    attrs |= {"sources": names, **report(names, overlaps)}
    for key in ("files", "assumed") if isinstance(template.value, xr.DataArray) else ():
        attrs[key] = list(
            dict.fromkeys(entry for each in opened.values() for entry in each.attrs.get(key, ()))
        )
    if overlaps:
        log.info(f"Where they overlap, the {len(names)} images disagree by {attrs['disagreement']:.1%}.")
    template.main.attrs = {
        key: each for key, each in template.main.attrs.items() if key not in template.attrs
    }
    source = xr.Variable(("y", "x"), arrays[SOURCE])
    return replace(template, layers=template.layers | {SOURCE: source}, attrs=attrs).with_pixels(
        "mosaic", grid, arrays
    )


def _opened(images: Any) -> dict[str, Layers]:
    """Return the images by what messages call them."""
    single = isinstance(images, str | os.PathLike | xr.DataArray | xr.Dataset | xr.DataTree)
    try:
        entries = [images] if single else list(images.values() if isinstance(images, Mapping) else images)
    except TypeError:
        raise InputError(
            f"images: expected a list of cubes, results or paths, but got a {type(images).__name__}."
        ) from None
    if not entries:
        raise InputError("images: the list is empty. Give at least one cube, result or path.")
    values: list[Any] = []
    for each in entries:
        values += map(_open, scenes_of(os.fspath(each))) if isinstance(each, str | os.PathLike) else [each]
    paths = [getattr(each, "attrs", {}).get("source") for each in values]
    names = [
        path
        if isinstance(path, str) and paths.count(path) == 1
        else f"image {k}" + (f" ({path})" if path else "")
        for k, path in enumerate(paths, 1)
    ]
    return {name: Layers.of(each, name) for name, each in zip(unique_names(names), values, strict=True)}


def _open(path: str) -> Any:
    """Open a scene, or a step of one of our stores as the result that it is."""
    return open_cube(path) if (result := stored_result(path)) is None else result


def _sources(images: Mapping[str, Layers], contents: Contents) -> dict[str, SourceImage]:
    return {
        name: SourceImage.of(
            {key: each.layers[key].data for key in contents.outputs}, contents.converts[name]
        )
        for name, each in images.items()
    }


def _members(
    images: Mapping[str, Layers], sources: Mapping[str, SourceImage], swaths: Mapping[str, Swath], grid: Grid
) -> list[PlacedImage]:
    """Return the images in an order of their own, so that the user's settles no tie."""
    members = {}
    for number, (name, image) in enumerate(images.items(), 1):
        to_mosaic = Warp.between(image.grid, grid)
        x, y = to_mosaic(*edge(image.grid.shape))
        bounds = Window(*np.floor([y.min(), y.max(), x.min(), x.max()]).astype(int).tolist()).grow(2)
        warp, track = Warp.between(grid, image.grid), swaths[name].track(to_mosaic)
        members[place_of(image.grid), name] = PlacedImage(sources[name], warp, bounds, track, number)
    return [members[key] for key in sorted(members)]


def _survey(
    images: Mapping[str, Layers],
    unmasked: Mapping[str, SourceImage],
    sources: Mapping[str, SourceImage],
    grid: Grid,
    contents: Contents,
) -> tuple[dict[str, Swath], list[Overlap]]:
    """Find each image's swath and compare the overlaps. One image needs neither."""
    if len(images) == 1:
        return {name: Swath.whole(each.grid.shape) for name, each in images.items()}, []
    swaths = {name: find_swath(each, contents.probe, contents.good) for name, each in unmasked.items()}
    footprints = [
        np.transpose(Warp.between(each.grid, grid)(*swaths[name].corners.T)) for name, each in images.items()
    ]
    placed = [(sources[name], Warp.between(grid, each.grid)) for name, each in images.items()]
    overlaps = compare_overlaps(placed, np.array(footprints), contents.measure, contents.probe, contents.good)
    if contents.template.main.dims[0] == "band" and contents.measure == "spectra":
        require_one_scale(list(images), [each.level for each in swaths.values()], overlaps)
    return swaths, overlaps
