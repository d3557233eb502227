"""The commands that build a pipeline from their flags. Each imports what it needs when it runs."""

import re
from typing import Annotated, Any

from cyclopts import Parameter

from hsipipe.cli.options import JobOptions, MapOptions, SceneOptions
from hsipipe.core.tables import Methods
from hsipipe.fusion.methods import FUSE
from hsipipe.unmixing.methods import UNMIX

NO_MAPS = MapOptions()


def _method_flag(meaning: str, methods: Methods) -> Parameter:
    default, *others, last = methods
    return Parameter(help=f"{meaning}: {default} (the default), {', '.join(others)} or {last}.")


def cover(
    scene: list[str],
    library: str,
    /,
    *,
    job: JobOptions,
    classes: str | None = None,
    add: list[str] | None = None,
    tall: list[str] | None = None,
    reference: str | None = None,
    plots: str | None = None,
    reference_classes: str | None = None,
    join: list[str] | None = None,
    maps: MapOptions = NO_MAPS,
) -> int:
    """Map the cover of each class of a library, and with --reference score it.

    Parameters
    ----------
    scene
        The scene's file. For many scenes, several files or a glob in quotes.
    library
        Spectra with classes: a .sli or .csv file, or a step of a store.
    classes
        The library's column of classes. By default the first headed class, category, label or level_1.
    add
        A file of further spectra for the library, such as exported unexplained_spectra. May be repeated.
    tall
        The classes that cast shadows, between commas, or none. May be repeated. By default the library's
        column tall says which, or else English names such as roof and tree do.
    reference
        Known cover to score against: polygons or points (shapefile, GeoPackage, GeoJSON, CSV), or a raster
        of fractions or labels. With --guide, polygons score the fine map too.
    plots
        Field plots that correct the fractions, in a file of the same kinds.
    reference_classes
        The column of classes in the reference, and in the plots if they have it. By default the numeric
        columns of points are read as fractions.
    join
        NEW=OLD renames a class for the comparison, as in water=Other, and NEW=OLD,OLD joins several. May be
        repeated.
    """
    from hsipipe.cli.cover import cover_steps

    given = {"path": _library_path(library), "classes": classes, "add": add}
    spectra = {name: value for name, value in given.items() if value is not None}
    files = {"reference": reference, "plots": plots}
    cube, subpixels = job.ground.steps()[1], maps.subpixels()
    steps = cover_steps(cube, spectra, tall, files, reference_classes, join or [], subpixels, job.seed)
    return job.run(scene, {"library": spectra} | maps.inputs(), [*steps, *maps.zonal_steps("map_cover")])


def unmix(
    scene: list[str],
    /,
    *,
    job: JobOptions,
    endmembers: str | None = None,
    shared: bool = False,
    method: Annotated[str | None, _method_flag("The mixing model", UNMIX)] = None,
    local: bool = False,
    maps: MapOptions = NO_MAPS,
) -> int:
    """Map a scene: its endmembers, abundances and classes, and with --zoom or --guide its sub-pixels.

    Parameters
    ----------
    scene
        The scene's file, or sample:indian_pines. For many scenes, several files or a glob in quotes.
    endmembers
        How many endmembers to find, or a library of them (.sli, .csv, or a step of a store). By default
        their number is estimated.
    shared
        Find one set of endmembers for all the scenes, so that their maps agree.
    local
        Adapt the endmembers to each part of the scene.
    """
    inputs: dict[str, Any] = {}
    model = {name: value for name, value in (("method", method), ("local", local)) if value}
    steps: list[Any] = [{"unmix": model}, "classify"]
    if endmembers is None or re.fullmatch(r"[+-]?[\d.]+", endmembers):
        shared = shared and not job.ground.mosaic
        steps.insert(0, {"find_endmembers": {"n": endmembers, "seed": job.seed, "shared": shared}})
    else:
        inputs["endmembers"] = _library_path(endmembers)
        if method != "mesma":
            from hsipipe.cli.cover import mention_classes

            mention_classes(inputs["endmembers"], scene, job.output)
    if subpixels := maps.subpixels():
        steps.append({"map_subpixels": {**subpixels, "seed": job.seed}})
    return job.run(scene, inputs | maps.inputs(), [*steps, *maps.zonal_steps("unmix")])


def fuse(
    scene: list[str],
    guide: str,
    /,
    *,
    job: JobOptions,
    method: Annotated[str | None, _method_flag("How to fuse", FUSE)] = None,
    response: str | None = None,
    psf: str | None = None,
    exemplars: list[str] | None = None,
    guide_variable: str | None = None,
) -> int:
    """Sharpen a scene with a finer RGB, multispectral or panchromatic image.

    Parameters
    ----------
    scene
        The coarse scene's file. With --mosaic, several files or a glob in quotes.
    guide
        The finer image's file.
    response
        The guide's spectral response: a sensor's name or a file of curves. By default it comes from the
        guide's wavelengths and widths, and is estimated if it has none or an estimate fits clearly better.
    psf
        The scene's point spread function: box, gaussian or bicubic. By default it is estimated.
    exemplars
        For exemplar: a cube to train on (repeat it for more), or a store of trained exemplars.
    guide_variable
        Which array is the guide, in a file that holds several.
    """
    given = {"method": method, "response": response, "psf": psf, "exemplars": exemplars, "seed": job.seed}
    step = {"fuse": {name: value for name, value in given.items() if value is not None}}
    return job.run(scene, {"guide": {"path": guide, **SceneOptions(guide_variable).arguments()}}, [step])


def _library_path(path: str) -> str:
    """Return a path that a pipeline opens as a library, which it would not do with a whole store."""
    from hsipipe.io.library import is_library, open_library

    return path if is_library(path) else str(open_library(path).attrs["source"])
