"""The ``hsipipe`` command."""

import errno
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from cyclopts import CycloptsError

from hsipipe.cli.commands import app
from hsipipe.cli.terminal import printable
from hsipipe.core.errors import InputError

BAD_INPUT, INTERRUPTED, TERMINATED = 2, 130, 143
RESUME = "Finished chunks are kept: run the same command again, without --overwrite, to go on."
NO_ROOM: dict[int | None, str] = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "the disk is full ({}). Free some space."),
    errno.EFBIG: "a file is over a limit on its size ({}). Raise `ulimit -f`, or choose another disk.",
}


class _Terminated(KeyboardInterrupt):
    """SIGTERM, which batch systems send at the wall time. It ends a run as Ctrl-C does."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        with _ending_on_sigterm():
            return app(arguments, exit_on_error=False, print_error=False, result_action="return_value") or 0
    except (InputError, CycloptsError) as error:
        _report(error)
        return BAD_INPUT
    except OSError as error:
        _report(f"{NO_ROOM[error.errno].format(error)} {RESUME}" if error.errno in NO_ROOM else error)
        return 1
    except KeyboardInterrupt as stop:
        print(f"Interrupted. {RESUME}", file=sys.stderr)
        return TERMINATED if isinstance(stop, _Terminated) else INTERRUPTED


@contextmanager
def _ending_on_sigterm() -> Iterator[None]:
    def terminate(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _report(error: object) -> None:
    print(*map(printable, f"error: {error}".split("\n")), sep="\n", file=sys.stderr)
