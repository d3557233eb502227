"""Decides which of a result's classes or endmembers stands for which of the reference's."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from hsipipe.core.errors import InputError, first_few, warn
from hsipipe.core.names import Joins, check_join, fold, join_classes
from hsipipe.engine.fits import unless_planning

Match = Literal["auto", "name", "best", "label"]
# The partner of what has none.
NONE = -1
# Names that only count what an unsupervised method found, in no meaningful order.
ANONYMOUS = re.compile(r"(endmember|cluster|band) \d+")
NUMBERED = re.compile(rf"{ANONYMOUS.pattern}|class \d+")


def pair(
    match: Match, ours: Sequence[str], theirs: Sequence[str], gain: np.ndarray, by_label: np.ndarray
) -> tuple[np.ndarray, str]:
    """Return for each of our names the position of its partner among theirs, and the rule that was used.

    ``"best"`` makes the sum of `gain` (ours, theirs) largest, and `by_label` is the answer for ``"label"``.
    """
    # While a pipeline plans, a result may have neither its names nor its values.
    match = unless_planning(lambda: match, "label")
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
    one, other = set(map(fold, ours)), set(map(fold, theirs))
    shared = [name for name in one & other if not ANONYMOUS.fullmatch(name)]
    unique = len(other) == len(theirs)
    return unique and bool(shared) and 2 * len(shared) >= min(len(one), len(other))


def partner_names(ours: Sequence[str], partners: np.ndarray, count: int) -> np.ndarray:
    """Return what each of the reference's `count` entries was paired with, or empty text."""
    groups = (dict.fromkeys(np.array(ours)[partners == row]) for row in range(count))
    return np.array([", ".join(group) for group in groups], str)


def check_joined(join: Joins | None, match: Match, names: Sequence[str]) -> None:
    """Refuse a `join` that cannot apply to these names of both sides."""
    if join and match == "label":
        raise InputError("join: it goes by names, and match='label' does not. Leave one of them out.")
    if join:
        unless_planning(partial(check_join, join, names))


def joined(names: list[str], join: Joins | None) -> tuple[list[str], np.ndarray]:
    """Return the names after joining, and the position of each old name among them."""
    positions = np.arange(len(names))
    if not join:
        return names, positions
    members = join_classes(names, join)
    for position, old in enumerate(members.values()):
        positions[old] = position
    return list(members), positions


def unmatched(
    ours: Sequence[str], theirs: Sequence[str], partners: np.ndarray, rule: str, absent: Sequence[str] = ()
) -> dict[str, list[str]]:
    """Warn of the names that have no partner, and return them as attributes of the scores.

    `absent` are classes that the reference knows, but has no pixel of.
    """
    known = set(map(fold, absent))
    spare = [name for name, k in zip(ours, partners, strict=True) if k == NONE and fold(name) not in known]
    lacking = [name for k, name in enumerate(theirs) if k not in partners]
    fix = "Rename them to pair them. For maps and abundances, join: {new name: [old names]} does that."
    if rule == "best" and not any(NUMBERED.fullmatch(fold(name)) for name in (*ours, *theirs)):
        warn(f"The classes are paired by best fit and not by name, which flatters the scores. {fix}")
    if sides := [
        f"the {side}'s {first_few(names, 30)}"
        for side, names in (("result", spare), ("reference", lacking))
        if names
    ]:
        warn(f"These classes have no partner: {'; '.join(sides)}. {fix}")
    return {"unmatched_result": spare, "unmatched_reference": lacking}


def _by_name(ours: Sequence[str], theirs: Sequence[str]) -> np.ndarray:
    places = {fold(name): k for k, name in enumerate(theirs)}
    partners = np.array([places.get(fold(name), NONE) for name in ours], int)
    if len(places) < len(theirs) or (partners == NONE).all():
        cause = "repeats a name" if len(places) < len(theirs) else "shares no name with the result"
        raise InputError(
            f"match: the reference {cause}. Rename its classes, as `join` does, or use 'best' or 'label'."
        )
    return partners


def _best(gain: np.ndarray) -> np.ndarray:
    from scipy.optimize import linear_sum_assignment

    partners = np.full(len(gain), NONE)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    partners[rows] = columns
    return partners
