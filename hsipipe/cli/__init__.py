"""The ``hsipipe`` command."""

import sys
from collections.abc import Sequence

from cyclopts import CycloptsError

from hsipipe.cli.commands import app
from hsipipe.cli.terminal import printable
from hsipipe.errors import InputError

BAD_INPUT, INTERRUPTED = 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        return app(arguments, exit_on_error=False, print_error=False, result_action="return_value") or 0
    except (InputError, CycloptsError) as error:
        _report(error)
        return BAD_INPUT
    except OSError as error:
        _report(error)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED


def _report(error: Exception) -> None:
    print(*map(printable, f"error: {error}".split("\n")), sep="\n", file=sys.stderr)
