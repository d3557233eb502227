"""Where a run's tasks go."""

from collections.abc import Iterator
from contextlib import contextmanager

import dask

from hsipipe.errors import InputError

CONNECT_SECONDS = 10


@contextmanager
def computing_on(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Send tasks to this many threads, or to the Dask scheduler at an address."""
    if workers is not None and workers < 1:
        raise InputError(f"--workers: it must be at least 1, but is {workers}.")
    if scheduler is None:
        with dask.config.set(scheduler="threads", num_workers=workers):
            yield
        return
    from distributed import Client

    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {scheduler} ({error}). Check the address."
        ) from None
    with client:
        yield
