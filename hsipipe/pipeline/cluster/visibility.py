"""Checks that workers have this version and see the run's files. One that does not would write elsewhere."""

import os
import tempfile
from contextlib import ExitStack, suppress

from hsipipe import __version__
from hsipipe.core.errors import InputError
from hsipipe.engine.streaming import current_client
from hsipipe.io.files import is_url
from hsipipe.pipeline.plan import Plan


def require_visible(plan: Plan) -> None:
    """Refuse to run if a worker that is there now has another version, or lacks an input or the output."""
    client = current_client()
    if client is None:
        return
    files = [file for value in plan.inputs.values.values() for file in value.attrs["files"]]
    files += [file for each in plan.steps for file in each.quality_files]
    # What each path stands for in the message.
    paths = {file: file for file in files if is_url(file) or (os.path.isabs(file) and os.path.exists(file))}

    # A nested function is pickled whole, so it also runs where hsipipe is missing.
    def fault(paths: dict[str, str], version: str) -> str | None:
        try:
            import hsipipe
        except ImportError:
            return "lacks hsipipe. Install the same version on every node."
        if hsipipe.__version__ != version:
            return (
                f"has hsipipe {hsipipe.__version__}, and this is {version}. Install the same on every node."
            )
        from hsipipe.io.files import is_file, is_folder

        for path, name in paths.items():
            try:
                if not (is_file(path) or is_folder(path)):
                    return (
                        f"cannot see {name}. Keep it under the same path on every node, or on object storage."
                    )
            except hsipipe.InputError as error:
                return f"cannot use {error}"
        return None

    with ExitStack() as stack:
        if not is_url(plan.output):
            folder = os.path.dirname(os.path.abspath(plan.output))
            while not os.path.isdir(folder):
                folder = os.path.dirname(folder)
            # Every node has a /tmp, so only a new file shows that a folder is the same one.
            with suppress(OSError):  # the store says best why it cannot be written
                marker = stack.enter_context(tempfile.NamedTemporaryFile(dir=folder, prefix=".hsipipe-"))
                paths[marker.name] = folder
        else:
            bucket = {"/".join(plan.output.split("/")[:3]): plan.output}
            if fault(bucket, __version__) is None:  # else the store says best why it cannot be written
                paths |= bucket
        answers = client.run(fault, paths, __version__, on_error="return")
    for worker, answer in answers.items():
        if isinstance(answer, str):
            raise InputError(f"cluster: the worker at {worker} {answer}")
