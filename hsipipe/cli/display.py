"""Progress and warnings: bars on a terminal, plain lines anywhere else."""

import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from hsipipe.cli.terminal import printable
from hsipipe.core.errors import DataWarning
from hsipipe.engine.progress import FITTING, Display, showing

LINE_SECONDS = 10


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # The stream is looked up each time, since the bars redirect it.
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(printable(f"{prefix}{record.getMessage()}"), file=sys.stderr, flush=True)


def _show_warning(message: object, category: type, *place: object) -> None:
    """Print any warning as a line, since its place in the code says nothing to a command's user."""
    kind = "" if issubclass(category, DataWarning) else f"{category.__name__}: "
    logging.getLogger("hsipipe").warning("%s%s", kind, message)


@contextmanager
def reporting() -> Iterator[None]:
    logger, handler = logging.getLogger("hsipipe"), _Lines()
    with ExitStack() as stack:
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("always", category=DataWarning, append=True)
        warnings.showwarning = _show_warning  # type: ignore[assignment]
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        stack.enter_context(showing(stack.enter_context(_bars()) if sys.stderr.isatty() else _lines))
        yield


@contextmanager
def _lines(description: str, total: int) -> Iterator[Callable[[], None]]:
    start = shown = time.monotonic()
    done = 0

    def advance() -> None:
        nonlocal done, shown
        done += 1
        if (done == total and not description.endswith(FITTING)) or time.monotonic() - shown > LINE_SECONDS:
            shown = time.monotonic()
            line = f"{time.strftime('%H:%M:%S')} {description}: {done}/{total} in {shown - start:.1f} s"
            print(line, file=sys.stderr, flush=True)

    yield advance


@contextmanager
def _bars() -> Iterator[Display]:
    from rich.console import Console
    from rich.progress import Progress, TaskID, TimeElapsedColumn

    progress = Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=Console(stderr=True))
    bars: dict[str, TaskID] = {}

    @contextmanager
    def display(description: str, total: int) -> Iterator[Callable[[], None]]:
        # A step's fit and its chunks take turns on one bar.
        step = description.removesuffix(FITTING)
        if step not in bars:
            bars[step] = progress.add_task(step)
        progress.reset(bars[step], total=total, description=description)
        yield lambda: progress.advance(bars[step])
        progress.update(bars[step], description=step)

    with progress:
        yield display
