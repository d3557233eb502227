"""The pipeline of ``hsipipe cover``.

Names of classes are checked here, since a pipeline compares them only after the scene is mapped.
"""

import shlex
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any

from hsipipe.cli.terminal import printable
from hsipipe.core.cube import endmember_names
from hsipipe.core.errors import DataWarning, InputError, suggest
from hsipipe.core.names import check_join, fold, join_classes
from hsipipe.io.library import open_library
from hsipipe.io.readers.vector import open_vector
from hsipipe.io.readers.vector_columns import read_cover
from hsipipe.io.reference import names_vector

# Names of classes that a message lists.
LISTED = 12


@dataclass(frozen=True)
class ReferenceFile:
    """A file of known cover. Only a vector file has its names read."""

    path: str
    names: list[str] | None = None
    options: Mapping[str, str] = field(default_factory=dict)  # that choose its column
    has_polygons: bool = False


def cover_steps(
    cube: str,
    library: Mapping[str, Any],
    tall: Sequence[str] | None,
    files: Mapping[str, str | None],
    column: str | None,
    rules: Sequence[str],
    subpixels: Mapping[str, Any],
    seed: int,
) -> list[Any]:
    """Return the steps for the input `library`, and the input or the step named `cube`.

    `files` has the `reference` and the `plots`, and `subpixels` the `zoom` or the `guide` of a fine map.
    """
    paths, join = {key: path for key, path in files.items() if path is not None}, _parse_join(rules)
    if column is not None and not any(map(names_vector, paths.values())):
        raise InputError("--reference-classes: it needs a vector file as --reference or --plots. Give one.")
    if join and not paths:
        raise InputError("--join: it applies to --reference or --plots. Give one, or leave it out.")
    with _silence():
        spectra, references = open_library(**library), _read_references(paths, column)
    ours = list(map(str, spectra["class"].values)) if "class" in spectra.coords else endmember_names(spectra)
    if all(each.names is not None for each in references.values()):
        check_join(join, [*ours, *(name for each in references.values() for name in each.names or ())])
    joins = {key: _pair_names(f"--{key}", ours, each, join) for key, each in references.items()}

    mapping: dict[str, Any] = {"cube": cube, "library": "library", "seed": seed}
    if tall is not None:
        mapping["tall"] = _parse_tall(tall, list(join_classes(ours, None)))
    if plots := references.get("plots"):
        mapping |= {"plots": plots.path, **plots.options, **joins["plots"]}
    steps: list[Any] = [{"map_cover": mapping}, {"classify": {"data": "map_cover"}}]
    if subpixels:
        steps.append({"map_subpixels": {"mix": "map_cover", **subpixels, "seed": seed}})
    if reference := references.get("reference"):
        # A raster of fractions scores the fractions, and one of labels the map.
        scoring = {"reference": reference.path}
        if reference.names is not None:
            steps.append({"rasterize": {**scoring, "like": "map_cover", **reference.options}})
            scoring = {"result": "map_cover", "reference": "rasterize", "match": "name"}
        steps.append({"evaluate": {**scoring, **joins["reference"]}})
        if reference.has_polygons and "guide" in subpixels:
            fine = {"name": "evaluate_fine", "result": "map_subpixels", "reference": reference.path}
            steps.append({"evaluate": {**fine, "match": "name", **reference.options, **joins["reference"]}})
    return steps


def mention_classes(library: str, scenes: Sequence[str], output: str) -> None:
    """Say that ``hsipipe unmix`` leaves the classes of a library unused, if it has any."""
    with _silence():
        spectra = open_library(library)
    if "class" in spectra.coords and (count := len(set(spectra["class"].values))) < len(spectra):
        command = shlex.join(["hsipipe", "cover", *scenes, library, "-o", output])
        note = (
            f"note: the library has {len(spectra)} spectra in {count} classes, and unmix maps each spectrum "
            f"apart. For a map of each class, run: {command} (--classes picks another column)"
        )
        print(printable(note), file=sys.stderr)


def _parse_tall(values: Sequence[str], classes: Sequence[str]) -> list[str]:
    """Return the classes that the flags name, in the library's order. A name may hold a comma."""
    known = set(map(fold, classes))
    names = [
        name.strip() for value in values for name in ([value] if fold(value) in known else value.split(","))
    ]
    if list(map(fold, names)) == ["none"] and "none" not in known:
        return []
    for name in filter(None, names):
        if fold(name) not in known:
            raise InputError(
                f"--tall: the library has no class named '{name}'. {suggest(name, classes)} If no class is "
                "tall, write only --tall none."
            )
    return [name for name in classes if fold(name) in map(fold, names)]


def _parse_join(rules: Sequence[str]) -> dict[str, list[str]]:
    join: dict[str, list[str]] = {}
    for rule in rules:
        new, _, old = (part.strip() for part in rule.partition("="))
        members = [name.strip() for name in old.split(",")]
        if not new or not all(members):
            raise InputError(
                f"--join: '{rule}' is not NEW=OLD. Write water=Other, or 'vegetation=tree,low vegetation'."
            )
        join.setdefault(new, []).extend(members)
    return join


def _read_references(paths: Mapping[str, str], column: str | None) -> dict[str, ReferenceFile]:
    """Read the classes of each file. `column` is for those that have it, or for all if none has."""
    import shapely

    vectors = {key: open_vector(path) for key, path in paths.items() if names_vector(path)}
    having = [key for key, each in vectors.items() if fold(column or "") in map(fold, each.columns)]
    references = {key: ReferenceFile(path) for key, path in paths.items()}
    for key, features in vectors.items():
        options = {"classes": column} if column is not None and key in (having or vectors) else {}
        only_points = shapely.get_dimensions(features.geometries).max() < 2
        try:
            cover = read_cover(replace(features, classes=options.get("classes")), only_points)
        except InputError as error:
            message = str(error).replace("`classes`", "--reference-classes").removeprefix("classes: ")
            raise InputError(f"--{key}: {message}") from None
        references[key] = ReferenceFile(paths[key], cover.names, options, not only_points)
    return references


def _pair_names(
    flag: str, ours: list[str], file: ReferenceFile, join: dict[str, list[str]]
) -> dict[str, Any]:
    """Return the argument `join` for one file, without the names that only the other file has."""
    if file.names is not None:
        known = set(map(fold, (*ours, *file.names)))
        join = {new: kept for new, olds in join.items() if (kept := [k for k in olds if fold(k) in known])}
        sides = [list(join_classes(names, join)) for names in (ours, file.names)]
        if not set(map(fold, sides[0])) & set(map(fold, sides[1])):
            listed = [", ".join(names[:LISTED]) + ", ..." * (len(names) > LISTED) for names in sides]
            raise InputError(
                f"{flag}: its classes ({listed[1]}) share no name with the library's ({listed[0]}). Pair "
                "them with --join NEW=OLD, or choose other columns with --classes and --reference-classes."
            )
    return {"join": join} if join else {}


def _silence() -> AbstractContextManager[object]:
    """Hold back the readers' warnings, which the run gives when it opens the same files."""
    return warnings.catch_warnings(action="ignore", category=DataWarning)
