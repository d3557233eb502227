"""Which classes stand above the ground, and so cast their shadows on the others."""

import re
from collections.abc import Sequence

import numpy as np
import xarray as xr

from hsipipe.core.errors import InputError, suggest
from hsipipe.core.names import fold

TALL_WORD = r"(roof(top|ing)?|building|house|tree|forest|wood(land|y)|conifer(ous)?|deciduous|broadleaf)s?"
# A tall word after one of the first, or before one of the second, says what a class is not.
NEGATION, ABSENCE = r"non|not|no|without|except|excluding|other than|former", r"free|less"


def choose_tall(
    tall: str | Sequence[str] | None, library: xr.DataArray, names: Sequence[str], classes: np.ndarray
) -> tuple[np.ndarray, str]:
    """Return a mask of the tall classes, and what it rests on: "given", "library" or "names".

    `classes` gives each of the library's spectra its place in `names`.
    """
    if tall is not None:
        folded, given = list(map(fold, names)), [tall] if isinstance(tall, str) else tall
        for name in given:
            if fold(name) not in folded:
                raise InputError(f"tall: the library has no class named '{name}'. {suggest(name, names)}")
        return np.isin(folded, list(map(fold, given))), "given"
    if "tall" in library.coords:
        marks = library["tall"].values
        if marks.shape != classes.shape or not np.isin(marks, (0, 1)).all():
            raise InputError("library: its coordinate 'tall' must be true or false for each spectrum.")
        return np.bincount(classes, marks.astype(float)) > np.bincount(classes) / 2, "library"
    return np.array([sounds_tall(name) for name in names]), "names"


def sounds_tall(name: str) -> bool:
    """Say whether an English name is that of a tall class."""
    words = re.sub(r"\W+", " ", fold(name))
    affirmed = re.sub(rf"\b{TALL_WORD} ({ABSENCE})\b", "", re.split(rf"\b(?:{NEGATION})\b", words)[0])
    return bool(re.search(rf"\b{TALL_WORD}\b", affirmed))
