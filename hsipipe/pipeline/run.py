"""`run`: a pipeline, from Python."""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError
from hsipipe.io.store.tree import open_store
from hsipipe.pipeline.document import Document, Place, read_document
from hsipipe.pipeline.job import check_job, run_batch, run_scene
from hsipipe.pipeline.settings import set_named


def run(
    pipeline: str | os.PathLike[str] | Mapping[str, Any],
    *,
    output: str | os.PathLike[str] | None = None,
    settings: Mapping[str, Any] | None = None,
    cluster: str | Mapping[str, Any] | None = None,
    overwrite: bool = False,
    report: bool = True,
) -> xr.DataTree | dict[str, xr.DataTree]:
    """Run a pipeline, or finish one that was interrupted, and open its store.

    Nothing is printed. The logger ``hsipipe`` tells of each step at the level INFO.

    Parameters
    ----------
    pipeline
        A YAML file, or a dict of the same sections. Paths in a file start from its folder, and those in a
        dict from the working folder.
    output
        The Zarr store to write, instead of the pipeline's own.
    settings
        Values to change, such as ``{"inputs.scene": "line.hdr", "map_subpixels.zoom": 4}``.
    cluster
        Replaces the pipeline's section: ``"processes"``, or keys such as ``{"kind": "slurm", "workers": 8}``.
        Without either, the work goes to the open Dask client or Dask's configured scheduler, or else
        to threads.
    overwrite
        Compute every step afresh, whatever the store holds.
    report
        Write the picture and the HTML report beside the store.

    Returns
    -------
    xarray.DataTree or dict
        What `open_store` returns. For a batch, a dict of those by the scene's path.

    Raises
    ------
    InputError
        If the pipeline or an input cannot be used. A batch first finishes its other scenes. If none of its
        failures is from bad input, it raises a RuntimeError.

    Examples
    --------
    >>> import hsipipe as hp
    >>> steps = [{"find_endmembers": {"n": 4}}, "unmix", "classify"]
    >>> store = hp.run({"inputs": {"scene": "sample:indian_pines"}, "steps": steps, "output": "job.zarr"})
    >>> list(store)
    ['find_endmembers', 'unmix', 'classify']
    >>> store["unmix"]["abundance"].shape
    (4, 145, 145)
    """
    if isinstance(pipeline, str | os.PathLike):
        document = read_document(pipeline)
    else:
        document = Document(_as_yaml(pipeline, "pipeline"))
    sections = {
        name: value for name, value in (("output", output), ("cluster", cluster)) if value is not None
    }
    if not isinstance(settings, Mapping | None):
        raise InputError("settings: expected a dict, such as {'map_subpixels.zoom': 4}.")
    for name, value in {**sections, **(settings or {})}.items():
        set_named(document, str(name), _as_yaml(value, name), Place(name))
    job = check_job(document, {})
    with _silent():
        if not job.scenes:
            run_scene(job, overwrite, report)
            return open_store(job.pipeline.output)
        failures = run_batch(job, overwrite, report).failures
    if failures:
        error = InputError if any(each.bad_input for each in failures.values()) else RuntimeError
        lines = "".join(f"\n  {scene}: {failure}" for scene, failure in failures.items())
        raise error(
            f"{len(job.scenes) - len(failures)} of {len(job.scenes)} scenes are done. Not done:{lines}"
        )
    return {scene: open_store(each.output) for scene, each in job.scenes.items()}


def _as_yaml(value: object, name: str) -> Any:
    """Return a copy made of the values that YAML has, since a pipeline is stored with its results."""
    if isinstance(value, xr.DataArray | xr.Dataset | xr.DataTree):
        raise InputError(
            f"{name}: a pipeline takes paths, not a {type(value).__name__}. Write it with hp.save, and name "
            "its group in the store, or call the steps themselves."
        )
    if isinstance(value, Mapping):
        return {str(key): _as_yaml(each, str(key)) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_as_yaml(each, name) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


@contextmanager
def _silent() -> Iterator[None]:
    """Keep `logging` from printing our warnings itself, which it does where no handler is set."""
    logger, handler = logging.getLogger("hsipipe"), logging.NullHandler()
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
