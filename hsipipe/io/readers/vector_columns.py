"""Decides which columns of a vector file say what is on the ground: one of classes, or some of fractions."""

import re
from dataclasses import dataclass

import numpy as np

from hsipipe.core.cube import LARGEST_LABEL
from hsipipe.core.errors import InputError, suggest, warn
from hsipipe.core.features import Features
from hsipipe.core.labels import MOST_CLASSES
from hsipipe.core.names import fold, join_classes

# Headings, as `fold` gives them.
CLASS = re.compile(
    r"(.* )?(class(es)? ?(name|id|code)?|classe|klasse|category|label|land ?(cover|use)|lulc|"
    r"type|level ?\d)"
)
NOT_COVER = re.compile(
    r"(.* )?(f?id|objectid|[gp]id|uu?id|no\.?|nr\.?|number|index|code)|plot(id)?|site|point|sample|[xyz]|"
    r"lon(g|gitude)?|lat(itude)?|(east|north)ing|elev(ation)?|alt(itude)?|year|month|day|date|time|"
    r"(shape )?(area|leng(th)?)|accuracy|confidence|weight|[hp]dop|total|sum|"
    r"notes?|comments?|remarks?|observer"
)
COVER = re.compile(r"fraction|\bfrac\b|cover|abundance|share|\bfvc\b|percent|\bpct\b|%")
PERCENT = re.compile(r"[ _]*[(\[]?(%|(?<![a-z])(percent|pct)\b)[)\]]?[ _]*", re.IGNORECASE)
# Fractions that were estimated in the field and rounded sum to one within this.
SUM_TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class FeatureCover:
    """What each feature says of the ground. Exactly one of `classes` and `fractions` is given."""

    names: list[str]
    labels: np.ndarray  # each name's value in a label map
    known: np.ndarray  # (feature,): whether it says anything
    classes: np.ndarray | None = None  # (feature,): positions in `names`
    fractions: np.ndarray | None = None  # (feature, name)


def read_cover(features: Features, only_points: bool) -> FeatureCover:
    """Return the cover in the columns that the user named, or else in those that evidently hold it."""
    chosen = features.classes or _evident(features, only_points)
    if isinstance(chosen, str):
        cover = _classes(features, _named(features, chosen))
    elif only_points:
        cover = _fractions(features, [_named(features, name) for name in chosen])
    else:
        raise InputError(
            f"classes: {features.path} has polygons, which take one column. Give it without a list."
        )
    if not cover.known.any():
        raise InputError(f"{features.path}: no feature has a value in {chosen!r}. Name others as `classes`.")
    if lacking := int((~cover.known).sum()):
        warn(f"{features.path}: {lacking} features lack a value in {chosen!r} and are left out.")
    return cover


def _named(features: Features, name: str) -> str:
    for column in (name, *features.columns):
        if column in features.columns and fold(column) == fold(name):
            return column
    raise InputError(f"classes: {features.path} has no column '{name}'. {suggest(name, features.columns)}")


def _evident(features: Features, only_points: bool) -> str | list[str]:
    """Return the one column of classes, or the list of those of fractions, where there is no doubt."""
    columns = {name: each for name, each in features.columns.items() if _filled(each).any()}
    headed = [name for name in columns if CLASS.fullmatch(fold(name))]
    others = [name for name in columns if name not in headed and not NOT_COVER.fullmatch(fold(name))]
    texts = [name for name in others if columns[name].dtype == object]
    numeric = {name: columns[name] for name in others if name not in texts and only_points}
    if numeric:
        for name in texts:
            _refuse_stray_text(features, name)
    if whole := _summing_to_one(numeric):
        unused = [name for name in numeric if name not in whole]
        for name in unused:
            if np.nanmedian(numeric[name]) < 1:
                raise InputError(
                    f"{features.path}: the column '{name}' looks like fractions, but holds "
                    f"{_examples(numeric[name])}. Correct it, or list the columns to use as `classes`."
                )
        if unused:
            warn(f"{features.path}: these columns are not read as fractions: {', '.join(unused)}.")
        return whole
    # Of a class's name and its code, the name.
    headed = [name for name in headed if columns[name].dtype == object] or headed
    partial = bool(numeric) and _are_partial_cover(numeric)
    if partial and not headed:
        return list(numeric)
    candidates = headed or ([] if numeric else texts)
    if len(candidates) > 1 and not numeric and (column := _most_alike(features, candidates)):
        warn(
            f"{features.path}: of its columns, '{column}' is used, as its classes are most like the result's."
        )
        return column
    if len(candidates) == 1 and not partial and not any(COVER.search(fold(name)) for name in numeric):
        return candidates[0]
    if not columns:
        raise InputError(f"{features.path}: it has no column with values. Add one with each feature's class.")
    listed = ", ".join(f"{name} ({_examples(each)})" for name, each in list(columns.items())[:30])
    fractions = ", or give it a list of the columns that hold fractions" if only_points else ""
    raise InputError(
        f"classes: it is not evident which column of {features.path} to use. Name the column of classes as "
        f"`classes`{fractions}. It has: {listed}."
    )


def _most_alike(features: Features, columns: list[str]) -> str | None:
    """Return the column of which most names are expected, if that is over half of them and no other ties."""
    expected = set(map(fold, features.expected))
    names = {each: set(map(fold, map(str, features.columns[each]))) - {""} for each in columns}
    second, best = sorted(columns, key=lambda each: len(names[each] & expected))[-2:]
    return (
        best
        if len(names[best] & expected) > max(len(names[second] & expected), len(names[best]) / 2)
        else None
    )


def _filled(values: np.ndarray) -> np.ndarray:
    return values != "" if values.dtype == object else np.isfinite(values)


def _examples(values: np.ndarray) -> str:
    values = values[_filled(values)]
    if values.dtype != object:
        return f"{values.min():g} to {values.max():g}"
    distinct = list(dict.fromkeys(values))
    return ", ".join([each[:20] for each in distinct[:3]] + ["..."] * (len(distinct) > 3))


def _refuse_stray_text(features: Features, name: str) -> None:
    """Refuse a column of numbers with some text, such as "<5": leaving it out would lose a class."""
    cells = features.columns[name][_filled(features.columns[name])]
    words = [cell for cell in cells if not re.fullmatch(r"[\d.,]+ ?%?", cell)]
    if words and 2 * len(words) <= len(cells):
        raise InputError(
            f"{features.path}: the column '{name}' holds numbers, but also '{words[0]}'. Correct that, or "
            "name the columns to use as `classes`."
        )


def _summing_to_one(numeric: dict[str, np.ndarray]) -> list[str]:
    """Return the columns that lie between 0 and 1, or 0 and 100, if most of their rows sum to that."""
    for whole in (1, 100):
        names = [name for name, each in numeric.items() if np.nanmax(each) <= whole * (1 + SUM_TOLERANCE)]
        sums = np.nansum([numeric[name] for name in names], axis=0) / whole
        if len(names) > 1 and np.mean(np.abs(sums - 1) <= SUM_TOLERANCE) > 0.5:
            return names
    return []


def _are_partial_cover(numeric: dict[str, np.ndarray]) -> bool:
    """Say whether columns are the fractions of some of the classes, and not codes or measurements."""
    values = np.array(list(numeric.values()))
    top, most = np.nanmax(values), np.nansum(values, axis=0).max()
    if all(COVER.search(fold(name)) for name in numeric):
        return bool(most <= (1 + SUM_TOLERANCE) * (100 if top > 1 + SUM_TOLERANCE else 1))
    return bool(most <= 1 + SUM_TOLERANCE and (values % 1 > 0).any())


def _classes(features: Features, column: str) -> FeatureCover:
    values = features.columns[column]
    known = _filled(values) & (values != 0)
    distinct, places = np.unique(values[known], return_inverse=True)
    if values.dtype != object and ((distinct % 1 > 0) | (distinct < 0) | (distinct > LARGEST_LABEL)).any():
        raise InputError(
            f"classes: the column '{column}' of {features.path} holds {_examples(values)}, but classes are "
            f"names or whole numbers up to {LARGEST_LABEL}. For fractions, give a list: ['{column}']."
        )
    if len(distinct) > MOST_CLASSES:
        raise InputError(
            f"classes: the column '{column}' of {features.path} has {len(distinct)} different values, and "
            f"the limit is {MOST_CLASSES}. Name a column of classes."
        )
    classes = np.zeros(len(values), np.int64)
    if values.dtype != object:
        classes[known] = places
        return FeatureCover(
            [f"class {code:.0f}" for code in distinct], distinct.astype(np.int64), known, classes
        )
    members = join_classes(list(distinct), None)
    names = sorted(members, key=fold)
    for position, name in enumerate(names):
        classes[np.flatnonzero(known)[np.isin(places, members[name])]] = position
    return FeatureCover(names, np.arange(1, len(names) + 1), known, classes)


def _fractions(features: Features, columns: list[str]) -> FeatureCover:
    for name in columns:
        values = features.columns[name]
        if values.dtype == object or (values < 0).any() or (values > 100).any():
            raise InputError(
                f"{features.path}: the column '{name}' holds {_examples(values)}, but fractions are numbers "
                "from 0 to 1, or to 100. Leave unknown values empty, or name other columns as `classes`."
            )
    values = np.column_stack([features.columns[name] for name in columns])
    if (values > 1 + SUM_TOLERANCE).any():
        if np.median(values[values > 0]) < 1:
            raise InputError(
                f"{features.path}: most fractions are below 1, but one is {np.nanmax(values):g}. Use one "
                "scale for all, and remove any row of totals."
            )
        values = values / 100
    elif any(PERCENT.search(name) for name in columns) and not _summing_to_one(
        dict(zip(columns, values.T, strict=True))
    ):
        warn(f"{features.path}: no value is above 1, so they are read as fractions, not per cent.")
    # An empty cell is zero only where the rest of its row leaves no room for more.
    known = np.isfinite(values).all(axis=1) | (np.nansum(values, axis=1) >= 1 - SUM_TOLERANCE)
    sums = np.nansum(values[known], axis=1)
    if len(columns) > 1 and all((np.abs(sums * scale - 1) <= SUM_TOLERANCE).any() for scale in (1, 100)):
        raise InputError(f"{features.path}: some rows sum to 1 and others to 100. Use one scale for all.")
    names = [PERCENT.sub(" ", name).strip() or name for name in columns]
    names = names if len(set(map(fold, names))) == len(names) else columns
    return FeatureCover(
        names, np.arange(1, len(names) + 1), known, fractions=np.nan_to_num(values).clip(0, 1)
    )
