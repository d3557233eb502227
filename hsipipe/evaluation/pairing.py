"""Decides which of a result's classes or endmembers stands for which of the reference's."""

import logging
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np

from hsipipe.errors import InputError

log = logging.getLogger(__name__)

Match = Literal["auto", "name", "best", "label"]
# The partner of what has none.
NONE = -1
# Names that only count what an unsupervised method found, in no meaningful order.
ANONYMOUS = re.compile(r"(endmember|cluster|band) \d+")


def pair(
    match: Match, ours: Sequence[str], theirs: Sequence[str], gain: np.ndarray, by_label: np.ndarray
) -> tuple[np.ndarray, str]:
    """Return for each of our names the position of its partner among theirs, and the rule that was used.

    ``"best"`` makes the sum of `gain` (ours, theirs) largest, and `by_label` is the answer for ``"label"``.
    """
    if match == "auto":
        match = "name" if names_agree(ours, theirs) else "best"
    if match == "label":
        return by_label, match
    return _by_name(ours, theirs) if match == "name" else _best(gain), match


def by_position(ours: int, theirs: int) -> np.ndarray:
    """Return the partners that pair the first with the first, and so on."""
    return np.where(np.arange(ours) < theirs, np.arange(ours), NONE)


def names_agree(ours: Sequence[str], theirs: Sequence[str]) -> bool:
    """Say whether at least half of the shorter list's names are in the other, and mean something."""
    one, other = set(map(_fold, ours)), set(map(_fold, theirs))
    shared = [name for name in one & other if not ANONYMOUS.fullmatch(name)]
    unique = len(other) == len(theirs)
    return unique and bool(shared) and 2 * len(shared) >= min(len(one), len(other))


def partner_names(ours: Sequence[str], partners: np.ndarray, count: int) -> np.ndarray:
    """Return what each of the reference's `count` entries was paired with, or empty text."""
    groups = (dict.fromkeys(np.array(ours)[partners == row]) for row in range(count))
    return np.array([", ".join(group) for group in groups], str)


def _fold(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def _by_name(ours: Sequence[str], theirs: Sequence[str]) -> np.ndarray:
    places = {_fold(name): k for k, name in enumerate(theirs)}
    partners = np.array([places.get(_fold(name), NONE) for name in ours], int)
    if len(places) < len(theirs) or (partners == NONE).all():
        cause = "repeats a name" if len(places) < len(theirs) else "shares no name with the result"
        raise InputError(f"match: the reference {cause}. Rename its classes, or use 'best' or 'label'.")
    if lacking := [name for k, name in enumerate(theirs) if k not in partners]:
        log.warning("The result has nothing named %s, which the reference has.", ", ".join(lacking[:30]))
    return partners


def _best(gain: np.ndarray) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment

    partners = np.full(len(gain), NONE)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    partners[rows] = columns
    return partners
