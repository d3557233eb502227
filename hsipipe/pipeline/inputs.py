"""Opens a pipeline's inputs: one file each, or many images that one step takes together."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from hsipipe.core.errors import InputError
from hsipipe.io.globs import scenes_of
from hsipipe.io.store.store import stored_result
from hsipipe.pipeline.catalogue import opener
from hsipipe.pipeline.schema import Source


class Images(list[Any]):
    """The images of one input. Like any opened input it has the attributes `files` and `assumed`."""

    def __init__(self, images: Iterable[Any], files: Iterable[str], assumed: Iterable[str]) -> None:
        super().__init__(images)
        self.attrs = {"files": list(files), "assumed": list(dict.fromkeys(assumed))}


def paths_of(source: Source) -> list[str]:
    """Return the files that an input's path, list or glob stands for."""
    try:
        return [path for entry in source.listed or [source.path] for path in scenes_of(entry)]
    except InputError as error:
        raise source.place.error(error) from None


def open_input(path: str | Sequence[str], options: Mapping[str, Any]) -> Any:
    """Open a file, or a list of them as `Images`."""
    if isinstance(path, str):
        return opener(path, options)(path, **options)
    images, files, assumed = [], [], []
    for each in path:
        if not options and (result := stored_result(each)) is not None:
            # `open_cube` would make a cube of abundances or a map.
            images.append(result)
            files.append(each)
        else:
            images.append(image := open_input(each, options))
            files += image.attrs["files"]
            assumed += image.attrs["assumed"]
    return Images(images, files, assumed)
