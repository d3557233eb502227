"""The commands and their flags. Each imports what it needs when it runs, so that ``--help`` is quick."""

import re
from typing import Annotated, Any

from cyclopts import App, Parameter

from hsipipe import __version__
from hsipipe.cli.loading import loading
from hsipipe.cli.options import RunOptions, SceneOptions
from hsipipe.cli.terminal import say
from hsipipe.core.errors import InputError
from hsipipe.core.tables import Methods
from hsipipe.fusion.methods import FUSE
from hsipipe.unmixing.methods import UNMIX

app = App(
    name="hsipipe",
    help="Unmixing, sub-pixel mapping and fusion for hyperspectral scenes of any size.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
)

OUTPUT = Parameter(name=["--output", "-o"])


def _method_flag(meaning: str, methods: Methods) -> Parameter:
    default, *others, last = methods
    return Parameter(help=f"{meaning}: {default} (the default), {', '.join(others)} or {last}.")


@app.command
def run(
    pipeline: str,
    /,
    *,
    settings: Annotated[list[str] | None, Parameter(name="--set")] = None,
    output: Annotated[str | None, OUTPUT] = None,
    options: RunOptions | None = None,
) -> int:
    """Run a YAML pipeline.

    Parameters
    ----------
    pipeline
        The pipeline's file.
    settings
        KEY=VALUE, such as inputs.scene=line.hdr or map_subpixels.zoom=4. May be repeated.
    output
        The Zarr store to write, instead of the pipeline's own.
    """
    with loading():
        from hsipipe.cli.running import run_document
    from hsipipe.pipeline.document import read_document
    from hsipipe.pipeline.settings import apply_setting

    document = read_document(pipeline)
    for setting in [*(settings or []), *([] if output is None else [f"output={output}"])]:
        apply_setting(document, setting)
    return run_document(document, options or RunOptions())


@app.command
def cover(
    scene: str,
    library: str,
    /,
    *,
    output: Annotated[str, OUTPUT],
    classes: str | None = None,
    reference: str | None = None,
    plots: str | None = None,
    reference_classes: str | None = None,
    join: list[str] | None = None,
    zoom: int | None = None,
    guide: str | None = None,
    seed: int = 0,
    reading: SceneOptions | None = None,
    options: RunOptions | None = None,
) -> int:
    """Map the cover of each class of a library, and with --reference score it.

    Parameters
    ----------
    scene
        The scene's file, or a glob in quotes for many scenes.
    library
        Spectra with classes: a .sli or .csv file, or a step of a store.
    output
        The Zarr store to write. For many scenes a pattern, such as 'maps/{name}.zarr'.
    classes
        The library's column of classes. By default the first headed class, category, label or level_1.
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
    seed
        Fixes every random choice.
    """
    from hsipipe.cli.cover import cover_steps

    spectra = {"path": _library_path(library)} | ({} if classes is None else {"classes": classes})
    files = {"reference": reference, "plots": plots}
    steps = cover_steps(spectra, files, reference_classes, join or [], _subpixels(zoom, guide), seed)
    inputs = {"scene": _scene_input(scene, reading), "library": spectra} | _guide_input(guide)
    return _run_steps(inputs, steps, output, options)


@app.command
def unmix(
    scene: str,
    /,
    *,
    output: Annotated[str, OUTPUT],
    endmembers: str | None = None,
    shared: bool = False,
    method: Annotated[str | None, _method_flag("The mixing model", UNMIX)] = None,
    local: bool = False,
    zoom: int | None = None,
    guide: str | None = None,
    seed: int = 0,
    reading: SceneOptions | None = None,
    options: RunOptions | None = None,
) -> int:
    """Map a scene: its endmembers, abundances and classes, and with --zoom or --guide its sub-pixels.

    Parameters
    ----------
    scene
        The scene's file, sample:indian_pines, or a glob in quotes for many scenes.
    output
        The Zarr store to write. For many scenes a pattern, such as 'maps/{name}.zarr'.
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
    seed
        Fixes every random choice.
    """
    inputs: dict[str, Any] = {"scene": _scene_input(scene, reading)}
    model = {name: value for name, value in (("method", method), ("local", local)) if value}
    steps: list[Any] = [{"unmix": model}, "classify"]
    if endmembers is None or re.fullmatch(r"[+-]?[\d.]+", endmembers):
        steps.insert(0, {"find_endmembers": {"n": endmembers, "seed": seed, "shared": shared}})
    else:
        inputs["endmembers"] = _library_path(endmembers)
        if method != "mesma":
            from hsipipe.cli.cover import mention_classes

            mention_classes(inputs["endmembers"], scene, output)
    if subpixels := _subpixels(zoom, guide):
        steps.append({"map_subpixels": {**subpixels, "seed": seed}})
    return _run_steps(inputs | _guide_input(guide), steps, output, options)


@app.command
def fuse(
    scene: str,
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
    reading: SceneOptions | None = None,
    options: RunOptions | None = None,
) -> int:
    """Sharpen a scene with a finer RGB, multispectral or panchromatic image.

    Parameters
    ----------
    scene
        The coarse scene's file.
    guide
        The finer image's file.
    output
        The Zarr store to write.
    response
        The guide's spectral response: a sensor's name or a file of curves. By default it is estimated.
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
        "guide": _scene_input(guide, SceneOptions(guide_variable)),
    }
    return _run_steps(inputs, [step], output, options)


@app.command
def info(file: str, /, *, json: bool = False, reading: SceneOptions | None = None) -> None:
    """Show what a scene, a library or a store holds, and what was assumed in reading it.

    Parameters
    ----------
    file
        A scene's file or folder, a library, or a store.
    json
        Print JSON, with every list in full.
    """
    from hsipipe.cli.info import show_info

    show_info(file, (reading or SceneOptions()).arguments(), json)


@app.command
def report(store: str, /, *, output: Annotated[str | None, OUTPUT] = None) -> None:
    """Write one HTML file of a store, to explore offline.

    Parameters
    ----------
    store
        The Zarr store to read.
    output
        The file to write. By default it lies beside the store, and is named after it.
    """
    from hsipipe.cli.display import reporting
    from hsipipe.report.beside import write_report

    with reporting():
        path = write_report(store, output)
    say(f"Wrote {path}")


@app.command
def export(store: str, array: str, file: str, /, *, overwrite: bool = False) -> None:
    """Write an array of a store as a GeoTIFF, an ENVI file or a table.

    Parameters
    ----------
    store
        The Zarr store to read.
    array
        GROUP/VARIABLE, such as unmix/rmse. A group alone stands for its main variable.
    file
        For images .tif (Cloud Optimized GeoTIFF) or .hdr, .img, .bsq, .dat (ENVI); for spectra .csv, .sli.
    overwrite
        Replace the file and its side files.
    """
    from hsipipe.io.export.choosing import stored_array
    from hsipipe.io.export.export import export as export_array

    export_array(stored_array(store, array), file, overwrite=overwrite)


@app.command
def schema() -> None:
    """Print the JSON Schema of a pipeline, with which editors complete and check one."""
    from json import dumps

    from hsipipe.pipeline.reference import pipeline_schema

    print(dumps(pipeline_schema(), indent=1))


def _scene_input(path: str, reading: SceneOptions | None) -> dict[str, Any]:
    return {"path": path, **(reading or SceneOptions()).arguments()}


def _guide_input(path: str | None) -> dict[str, Any]:
    return {} if path is None else {"guide": _scene_input(path, None)}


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
