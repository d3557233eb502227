"""Flags that several commands share."""

from dataclasses import dataclass

from cyclopts import Parameter


@Parameter(name="*")
@dataclass(frozen=True)
class RunOptions:
    """How to run a pipeline.

    Parameters
    ----------
    workers
        How many chunks to work on at once. By default one per core.
    scheduler
        The address of a running Dask scheduler to work on.
    overwrite
        Replace the output, if it is an hsipipe store.
    """

    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
