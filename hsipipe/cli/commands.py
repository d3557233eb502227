"""The commands and their flags. Each imports what it needs when it runs, so that ``--help`` is quick."""

import os
import shlex
from typing import Annotated

from cyclopts import App, Parameter

from hsipipe import __version__
from hsipipe.cli.options import OUTPUT, RunOptions, SceneOptions
from hsipipe.cli.shortcuts import cover, fuse, unmix
from hsipipe.cli.terminal import say

app = App(
    name="hsipipe",
    help="Unmixing, sub-pixel mapping and fusion for hyperspectral scenes of any size.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    suppress_keyboard_interrupt=False,
)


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
    from hsipipe.pipeline.document import read_document
    from hsipipe.pipeline.settings import apply_setting

    document = read_document(pipeline)
    for setting in [*(settings or []), *([] if output is None else [f"output={output}"])]:
        apply_setting(document, setting)
    return (options or RunOptions()).run(document)


for shortcut in (cover, unmix, fuse):
    app.command(shortcut)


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
    from hsipipe.pipeline.reporting.beside import write_report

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
    from hsipipe.cli.display import reporting
    from hsipipe.io.export.choosing import stored_array
    from hsipipe.io.export.export import export as export_array

    with reporting():
        export_array(stored_array(store, array), file, overwrite=overwrite)


@app.command
def sample(folder: str, /) -> None:
    """Write a small simulated campaign, with a pipeline that maps its cover.

    Parameters
    ----------
    folder
        Where to put the flight lines, library, photograph, survey, districts and job.yml.
    """
    from hsipipe.sample.files import write_sample

    done = "Wrote a simulated campaign to" if write_sample(folder) else "The sample's files are already in"
    say(f"{done} {folder}. Map it with: hsipipe run {shlex.quote(os.path.join(folder, 'job.yml'))}")


@app.command
def schema() -> None:
    """Print the JSON Schema of a pipeline, with which editors complete and check one."""
    from json import dumps

    from hsipipe.pipeline.reference import pipeline_schema

    print(dumps(pipeline_schema(), indent=1))
