"""The error and the warning about a user's data, and the wording that their messages share."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """A file or argument cannot be used. The message names it, the cause and the fix."""


class DataWarning(UserWarning):
    """Something was assumed of the data, or part of it is left out. The result may still be right."""


def warn(message: str) -> None:
    """Issue a `DataWarning` at the line of the user's program that called hsipipe."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "hsipipe":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


@contextmanager
def refusing(errors: tuple[type[Exception], ...], cause: str, fix: str) -> Iterator[None]:
    """Turn these errors of a library into an `InputError`, which quotes them after the `cause`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except errors as error:
        raise InputError(f"{cause} ({error}). {fix}") from error


def first_few(names: Sequence[str], most: int) -> str:
    """Return some names as text, with a count of the rest."""
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def suggest(name: object, known: Iterable[object]) -> str:
    """Return a sentence that offers the known name nearest to a wrong one, or else lists them."""
    names = [str(each) for each in known]
    folded = {each.lower(): each for each in names}
    if nearest := get_close_matches(str(name).lower(), folded, n=1):
        return f"Did you mean '{folded[nearest[0]]}'?"
    if not names:
        return "There is none to choose from."
    return f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise missing_extra(module, extra, purpose) from error


def missing_extra(module: str, extra: str, purpose: str) -> InputError:
    """Return the error for an optional dependency that is not installed."""
    return InputError(
        f"{purpose} needs the package {module}, which is not installed. Install the '{extra}' extra: "
        f"pip install 'hsipipe[{extra}]' (in a checkout: pip install '.[{extra}]')."
    )


def format_size(size: float) -> str:
    """Return a byte count as people read it."""
    for unit in ("B", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
