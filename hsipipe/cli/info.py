"""What a scene, a library or a store holds, in words or as JSON."""

import json
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

from hsipipe.cli.display import reporting
from hsipipe.cli.facts import Facts, facts_of
from hsipipe.cli.terminal import say
from hsipipe.core.errors import format_size
from hsipipe.report.sources import describe_sources

# How many entries of a list are printed. JSON has them all.
SHOWN = 8

Rows = Iterator[tuple[str, str]]


def show_info(path: str, arguments: dict[str, Any], as_json: bool) -> None:
    with reporting():
        facts = facts_of(path, arguments)
    if as_json:
        # ASCII escapes every control character but DEL.
        print(json.dumps(facts, indent=1, allow_nan=False).replace("\x7f", "\\u007f"))
    else:
        say(*_lines(facts))


def _lines(facts: Facts) -> Iterator[str]:
    if facts["kind"] == "store":
        yield f"{facts['path']}: hsipipe store, {'complete' if facts['complete'] else 'not complete'}"
        for name, given in facts["inputs"].items():
            yield f"  {f'input {name}':<34} {_file_names(given)}"
            yield from (f"  {f'input {name}: assumed':<34} {note}" for note in facts["assumed"].get(name, []))
        yield from step_lines(facts)
        return
    rows = [*(_scene_rows if facts["kind"] == "scene" else _library_rows)(facts)]
    rows.append(("files", _file_names(facts["files"])))
    rows += [("assumed", note) for note in facts["assumed"] or ["nothing"]]
    yield facts["path"]
    yield from (f"  {name:<12} {fact}" for name, fact in rows)


def step_lines(facts: Facts, without: Container[str] = ()) -> Iterator[str]:
    """Yield a line for each array, but those of some steps: its sizes, or its value if it is one number."""
    yield from (f"  {step:<34} unfinished" for step in facts["unfinished"])
    for step, result in facts["steps"].items():
        if step in without:
            continue
        if "view" in result:
            sizes = _describe_array({"sizes": result["view"], "value": ""})
            yield f"  {step:<34} {sizes}; a view, whose cube is not stored"
        if "sources" in result and "source" in result["arrays"]:
            yield f"  {f'{step}: sources':<34} {describe_sources(result)}"
        # Scores come last, where a run's reader looks.
        for name, array in sorted(result["arrays"].items(), key=lambda item: (not item[1]["sizes"], item[0])):
            yield f"  {f'{step}/{name}':<34} {_describe_array(array)}"
        if result["match"] is not None:
            yield f"  {f'{step}: match':<34} {result['match']}"


def _describe_array(array: Facts) -> str:
    if array["sizes"]:
        return ", ".join(f"{dim} {size}" for dim, size in array["sizes"].items())
    value = array["value"]
    return f"{value:.4f}" if isinstance(value, float) else "not finite" if value is None else str(value)


def _scene_rows(facts: Facts) -> Rows:
    size = f"{facts['lines']} lines x {facts['samples']} samples x {facts['bands']} bands"
    yield "format", facts["format"]
    yield "size", f"{size}, {format_size(facts['bytes'])} as float32"
    yield from _band_rows(facts)
    if facts["class_names"]:
        yield "classes", _some(facts["class_names"])
    crs = facts["crs"] or {"name": "none", "epsg": None}
    yield "CRS", f"{crs['name']} (EPSG:{crs['epsg']})" if crs["epsg"] else crs["name"]
    if transform := facts["transform"]:
        yield "pixel size", "{:g} x {:g}".format(*facts["pixel_size"])
        yield "corner", f"{transform[2]:.10g}, {transform[5]:.10g}"
        yield "rotation", f"{facts['rotation']:g} degrees"


def _library_rows(facts: Facts) -> Rows:
    yield "library", f"{facts['spectra']} spectra x {facts['bands']} bands"
    yield "names", _some(facts["names"])
    if facts["classes"]:
        yield "classes", _some([f"{name} ({count})" for name, count in facts["classes"].items()])
    yield from _band_rows(facts)
    yield "values", " to ".join("infinity" if end is None else f"{end:.4g}" for end in facts["value_range"])


def _band_rows(facts: Facts) -> Rows:
    for key in ("wavelengths", "fwhm"):
        known = [each for each in facts[key] or [] if each is not None]
        yield key, f"{min(known):.1f} to {max(known):.1f} nm" if known else "none"
    bad = facts["bad_bands"]
    yield "good bands", f"{facts['bands'] - len(bad)} of {facts['bands']}"
    if bad:
        yield "bad bands", _some(bad)
    if facts["band_names"]:
        yield "band names", _some(facts["band_names"])


def _file_names(paths: Iterable[str]) -> str:
    return _some([path.rsplit("/", 1)[-1] for path in paths])


def _some(entries: Sequence[object]) -> str:
    rest = f" and {len(entries) - SHOWN} more" if len(entries) > SHOWN else ""
    return ", ".join(map(str, entries[:SHOWN])) + rest
