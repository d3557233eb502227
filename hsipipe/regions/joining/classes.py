"""Gives the results that a mosaic joins one list of classes, matched by name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from hsipipe.core.cube import endmember_names, label_dtype, to_labels
from hsipipe.core.errors import InputError, warn
from hsipipe.core.kinds import variable_of
from hsipipe.core.names import fold, join_classes
from hsipipe.engine.assembling.sources import Convert
from hsipipe.spectral.matching import spectral_angles

# Names that a step makes up, which mean something else in each run.
NUMBERED = re.compile(r"(endmember|cluster) \d+")
# Spectra within this angle, in radians, are the same endmember.
SAME_SPECTRUM = 0.02


def all_classes(lists: Iterable[Sequence[str]]) -> list[str]:
    """Return every name once, as it is first spelled."""
    return list(join_classes([name for each in lists for name in each], None))


def positions_in(classes: Sequence[str], names: Sequence[str]) -> np.ndarray:
    known = {fold(name): k for k, name in enumerate(classes)}
    return np.array([known[fold(name)] for name in names], np.intp)


def layers_to(classes: Sequence[str], names: Sequence[str]) -> Convert:
    """Return what puts layers (endmember, y, x) in the order of `classes`. A class that they lack is 0."""
    return partial(_reordered, positions_in(classes, names), len(classes))


def _reordered(positions: np.ndarray, count: int, tile: np.ndarray) -> np.ndarray:
    layers = np.zeros((count, *tile.shape[1:]), tile.dtype)
    for position, layer in zip(positions, tile, strict=True):
        layers[position] += layer
    if tile.dtype.kind == "f":
        layers[:, np.isnan(tile).all(axis=0)] = np.nan
    return layers


def labels_to(classes: Sequence[str], names: Sequence[str], name: str) -> Convert:
    """Return what numbers an image's labels by `classes`."""
    table = np.append(0, positions_in(classes, names) + 1).astype(label_dtype(len(classes)))
    return partial(_renumbered, table, name)


def _renumbered(table: np.ndarray, name: str, tile: np.ndarray) -> np.ndarray:
    labels = to_labels(tile, name)
    if labels.max() >= len(table):
        raise InputError(
            f"{name}: it has the label {labels.max()}, but only {len(table) - 1} class names. Add them."
        )
    return np.where(np.isnan(tile), tile, table[labels]) if tile.dtype.kind == "f" else table[labels]


def require_same_meaning(results: Mapping[str, xr.DataArray | xr.Dataset], classes: Sequence[str]) -> None:
    """Refuse results in which a made-up name, such as 'endmember 1', stands for different spectra."""
    if len(results) < 2 or not (numbered := list(filter(NUMBERED.fullmatch, classes))):
        return
    fix = "Join the cubes and map that, use one set of endmembers for all, or name them with name_endmembers."
    seen: dict[str, tuple[str, np.ndarray]] = {}
    for name, result in results.items():
        if (spectra := variable_of(result, "spectra")) is None:
            warn(
                f"images: '{numbered[0]}' is taken to be the same class in each of them. If it is not: {fix}"
            )
            return
        for label, spectrum in zip(endmember_names(spectra), spectra.values, strict=True):
            first, theirs = seen.setdefault(label, (name, spectrum))
            alike = (
                len(theirs) == len(spectrum)
                and not spectral_angles(theirs[None], spectrum[None]) > SAME_SPECTRUM
            )
            if label in numbered and not alike:
                raise InputError(f"{name}: its '{label}' is another material than that of {first}. {fix}")
