"""Checks that workers share this machine's files. One that does not would write to its own disk."""

import os
import tempfile
from contextlib import ExitStack, suppress

from hsipipe.core.errors import InputError
from hsipipe.engine.streaming import current_client
from hsipipe.io.files import is_url
from hsipipe.pipeline.plan import Plan


def require_visible(plan: Plan) -> None:
    """Refuse to run if a worker that is there now lacks an input's file or the output's folder."""
    client = current_client()
    if client is None:
        return
    files = [file for value in plan.inputs.values.values() for file in value.attrs["files"]]
    files += [file for each in plan.steps for file in each.quality_files]
    # What each path stands for in the message.
    paths = {file: file for file in files if os.path.isabs(file) and os.path.exists(file)}
    with ExitStack() as stack:
        if not is_url(plan.output):
            folder = os.path.dirname(os.path.abspath(plan.output))
            while not os.path.isdir(folder):
                folder = os.path.dirname(folder)
            # Every node has a /tmp, so only a new file shows that a folder is the same one.
            with suppress(OSError):  # the store says best why it cannot be written
                marker = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix=".hsipipe-"))
                paths[marker.name] = folder
        answers = client.run(_missing, list(paths), on_error="return")
    for worker, missing in answers.items():
        if isinstance(missing, list) and missing:
            raise InputError(
                f"{paths[missing[0]]}: the worker at {worker} cannot see this. Keep the inputs and the "
                "output where every node has them under the same path, or on object storage."
            )


def _missing(paths: list[str]) -> list[str]:
    return [path for path in paths if not os.path.exists(path)]
