"""The commands that build a pipeline from their flags. Each imports what it needs when it runs."""

import re
from typing import Annotated, Any

from cyclopts import Parameter

from hsipipe.cli.loading import loading
from hsipipe.cli.options import OUTPUT, AreaOptions, RunOptions, SceneOptions
from hsipipe.core.errors import InputError
from hsipipe.core.tables import Methods
from hsipipe.fusion.methods import FUSE
from hsipipe.unmixing.methods import UNMIX


def _method_flag(meaning: str, methods: Methods) -> Parameter:
    default, *others, last = methods
    return Parameter(help=f"{meaning}: {default} (the default), {', '.join(others)} or {last}.")


def cover(
    scene: list[str],
    library: str,
    /,
    *,
    output: Annotated[str, OUTPUT],
    classes: str | None = None,
    add: list[str] | None = None,
    tall: list[str] | None = None,
    reference: str | None = None,
    plots: str | None = None,
    reference_classes: str | None = None,
    join: list[str] | None = None,
    zoom: int | None = None,
    guide: str | None = None,
    zones: str | None = None,
    seed: int = 0,
    ground: AreaOptions | None = None,
    reading: SceneOptions | None = None,
    options: RunOptions | None = None,
) -> int:
    """Map the cover of each class of a library, and with --reference score it.

    Parameters
    ----------
    scene
        The scene's file. For many scenes, several files or a glob in quotes.
    library
        Spectra with classes: a .sli or .csv file, or a step of a store.
    output
        The Zarr store to write. For many scenes without --mosaic a pattern, such as 'maps/{name}.zarr'.
    classes
        The library's column of classes. By default the first headed class, category, label or level_1.
    add
        A file of further spectra for the library, such as exported unexplained_spectra. May be repeated.
    tall
        The classes that cast shadows, between commas, or none. May be repeated. By default the library's
        column tall says which, or else English names such as roof and tree do.
    reference
        Known cover to score against: polygons or points (shapefile, GeoPackage, GeoJSON, CSV), or a raster
        of fractions or labels.
    plots
        Field plots that correct the fractions, in a file of the same kinds.
    reference_classes
        The column of classes in the reference, and in the plots if they have it. By default the numeric
        columns of points are read as fractions.
    join
        NEW=OLD renames a class for the comparison, as in water=Other, and NEW=OLD,OLD joins several. May be
        repeated.
    zoom
        Also map sub-pixels, on a grid this many times finer.
    guide
        Also map sub-pixels, on the grid of this finer image: a photograph, a multispectral image or one band.
        Polygons given as --reference score that map too.
    zones
        Polygons in which to sum each class's cover and area. The table is also written beside the store, as
        .csv and .gpkg.
    seed
        Fixes every random choice.
    """
    from hsipipe.cli.cover import cover_steps

    given = {"path": _library_path(library), "classes": classes, "add": add}
    spectra = {name: value for name, value in given.items() if value is not None}
    files = {"reference": reference, "plots": plots}
    first, cube = (ground or AreaOptions()).steps()
    subpixels = _subpixels(zoom, guide)
    steps = cover_steps(cube, spectra, tall, files, reference_classes, join or [], subpixels, seed)
    inputs = {"scene": _scene_input(scene, reading), "library": spectra} | _guide_input(guide)
    return _run_steps(inputs, [*first, *steps, *_zonal_steps("map_cover", zones)], output, options)


def unmix(
    scene: list[str],
    /,
    *,
    output: Annotated[str, OUTPUT],
    endmembers: str | None = None,
    shared: bool = False,
    method: Annotated[str | None, _method_flag("The mixing model", UNMIX)] = None,
    local: bool = False,
    zoom: int | None = None,
    guide: str | None = None,
    zones: str | None = None,
    seed: int = 0,
    ground: AreaOptions | None = None,
    reading: SceneOptions | None = None,
    options: RunOptions | None = None,
) -> int:
    """Map a scene: its endmembers, abundances and classes, and with --zoom or --guide its sub-pixels.

    Parameters
    ----------
    scene
        The scene's file, or sample:indian_pines. For many scenes, several files or a glob in quotes.
    output
        The Zarr store to write. For many scenes without --mosaic a pattern, such as 'maps/{name}.zarr'.
    endmembers
        How many endmembers to find, or a library of them (.sli, .csv, or a step of a store). By default
        their number is estimated.
    shared
        Find one set of endmembers for all the scenes, so that their maps agree.
    local
        Adapt the endmembers to each part of the scene.
    zoom
        Also map sub-pixels, on a grid this many times finer.
    guide
        Also map sub-pixels, on the grid of this finer image: a photograph, a multispectral image or one band.
    zones
        Polygons in which to sum each class's cover and area. The table is also written beside the store, as
        .csv and .gpkg.
    seed
        Fixes every random choice.
    """
    inputs: dict[str, Any] = {"scene": _scene_input(scene, reading)}
    ground = ground or AreaOptions()
    first, _ = ground.steps()
    model = {name: value for name, value in (("method", method), ("local", local)) if value}
    steps: list[Any] = [{"unmix": model}, "classify"]
    if endmembers is None or re.fullmatch(r"[+-]?[\d.]+", endmembers):
        shared = shared and not ground.mosaic
        steps.insert(0, {"find_endmembers": {"n": endmembers, "seed": seed, "shared": shared}})
    else:
        inputs["endmembers"] = _library_path(endmembers)
        if method != "mesma":
            from hsipipe.cli.cover import mention_classes

            mention_classes(inputs["endmembers"], scene, output)
    if subpixels := _subpixels(zoom, guide):
        steps.append({"map_subpixels": {**subpixels, "seed": seed}})
    steps = [*first, *steps, *_zonal_steps("unmix", zones)]
    return _run_steps(inputs | _guide_input(guide), steps, output, options)


def fuse(
    scene: list[str],
    guide: str,
    /,
    *,
    output: Annotated[str, OUTPUT],
    method: Annotated[str | None, _method_flag("How to fuse", FUSE)] = None,
    response: str | None = None,
    psf: str | None = None,
    exemplars: list[str] | None = None,
    seed: int = 0,
    guide_variable: str | None = None,
    ground: AreaOptions | None = None,
    reading: SceneOptions | None = None,
    options: RunOptions | None = None,
) -> int:
    """Sharpen a scene with a finer RGB, multispectral or panchromatic image.

    Parameters
    ----------
    scene
        The coarse scene's file. With --mosaic, several files or a glob in quotes.
    guide
        The finer image's file.
    output
        The Zarr store to write.
    response
        The guide's spectral response: a sensor's name or a file of curves. By default it comes from the
        guide's wavelengths and widths, and is estimated if it has none or an estimate fits clearly better.
    psf
        The scene's point spread function: box, gaussian or bicubic. By default it is estimated.
    exemplars
        For exemplar: a cube to train on (repeat it for more), or a store of trained exemplars.
    seed
        Fixes every random choice.
    guide_variable
        Which array is the guide, in a file that holds several.
    """
    given = {"method": method, "response": response, "psf": psf, "exemplars": exemplars, "seed": seed}
    step = {"fuse": {name: value for name, value in given.items() if value is not None}}
    inputs = {
        "scene": _scene_input(scene, reading),
        "guide": _scene_input([guide], SceneOptions(guide_variable)),
    }
    return _run_steps(inputs, [*(ground or AreaOptions()).steps()[0], step], output, options)


def _zonal_steps(result: str, zones: str | None) -> list[Any]:
    return [] if zones is None else [{"zonal_statistics": {"result": result, "zones": zones}}]


def _scene_input(paths: list[str], reading: SceneOptions | None) -> dict[str, Any]:
    return {"path": paths if len(paths) > 1 else paths[0], **(reading or SceneOptions()).arguments()}


def _guide_input(path: str | None) -> dict[str, Any]:
    return {} if path is None else {"guide": _scene_input([path], None)}


def _subpixels(zoom: int | None, guide: str | None) -> dict[str, Any]:
    """Return the arguments that give `map_subpixels` its grid. Without any, the step is not wanted."""
    if guide is None:
        return {} if zoom is None else {"zoom": zoom}
    if zoom is not None:
        raise InputError("--zoom: with --guide the map is on the guide's grid. Leave one of them out.")
    return {"guide": "guide"}


def _library_path(path: str) -> str:
    """Return a path that a pipeline opens as a library, which it would not do with a whole store."""
    from hsipipe.io.library import is_library, open_library

    return path if is_library(path) else str(open_library(path).attrs["source"])


def _run_steps(inputs: dict[str, Any], steps: list[Any], output: str, options: RunOptions | None) -> int:
    with loading():
        from hsipipe.cli.running import run_document
    from hsipipe.pipeline.document import Document

    document = Document({"inputs": inputs, "steps": steps, "output": output})
    return run_document(document, options or RunOptions())
