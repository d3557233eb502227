"""The files that a run leaves beside its store."""

import hashlib
import logging
from collections.abc import Callable, Mapping
from functools import cache
from itertools import count
from typing import Any

import xarray as xr

from hsipipe import __version__
from hsipipe.core.cube import kinds_of
from hsipipe.core.errors import InputError, warn
from hsipipe.io.store.damage import require_sound
from hsipipe.io.store.store import Store
from hsipipe.pipeline.reporting.campaign import as_shown
from hsipipe.pipeline.reporting.inputs import reopen_inputs
from hsipipe.plotting.comparisons import fused_pairs, guided_maps
from hsipipe.plotting.overview import reading_once
from hsipipe.plotting.references import match_references
from hsipipe.report.html.notes import Notes
from hsipipe.report.html.page import draw_report, is_report
from hsipipe.report.html.tables import pipeline_steps
from hsipipe.report.quicklook import draw_quicklook
from hsipipe.report.zones import zone_files

log = logging.getLogger(__name__)

# The store's own copy of its report, which shows inputs that the store does not hold.
KEPT = ".report.html"


@reading_once()
def write_pictures(store: Store, inputs: Mapping[str, Any]) -> list[str]:
    """Write the PNG, the report and the tables of zones of a finished run, and return their paths.

    `inputs` may hold the run's views too. A failure is only a warning.
    """
    paths, notes = [], Notes()
    shown = cache(lambda: as_shown(store, inputs, store.results(), notes))
    files: dict[str, Callable[[], bytes]] = {
        ".png": lambda: _draw_png(store, *shown()),
        ".html": lambda: _keep(store, draw_report(store, *shown(), notes)),
        **zone_files(store),
    }
    state = _state(store, __version__)
    current = store.attrs().get("beside_of") == state
    for suffix, content in files.items():
        try:
            kept = _existing(store, suffix) if current else None
            paths.append(kept or write_beside(store, suffix, content()))
        except Exception as error:
            warn(f"{store.name} is finished, but its {suffix} file could not be made: {error}")
    if not current and len(paths) == len(files):
        store.record(beside_of=state)
    return paths


def _state(store: Store, made: str) -> str:
    """Return a hash of a store's steps, and of something that was made of them."""
    return _hash(repr([made, *(store.read(f"{step}/.zattrs") for step in store.steps())]).encode())


def _keep(store: Store, report: bytes) -> bytes:
    if store.attrs().get("pipeline") and _kept(store) != report:
        store.put(KEPT, report)
        store.record(report_of=_state(store, _hash(report)))
    return report


def _kept(store: Store) -> bytes | None:
    """Return the store's copy of its report, if that is sound and shows the steps as they are."""
    report = store.read(KEPT)
    return report if report and store.attrs().get("report_of") == _state(store, _hash(report)) else None


def _draw_png(store: Store, inputs: Mapping[str, Any], results: dict[str, xr.Dataset]) -> bytes:
    steps = pipeline_steps(store)
    results = match_references(results, steps)
    data = {**inputs, **results}
    guided = guided_maps(steps, data)
    guides = {step["guide"] for step in steps if step["name"] in guided}
    scenes = [value for name, value in inputs.items() if "cube" in kinds_of(value) and name not in guides]
    pairs = {step: (data[cube], data[guide]) for step, (cube, guide) in fused_pairs(steps, data).items()}
    return draw_quicklook(
        max(scenes, key=lambda each: each.sizes["band"], default=None), results, pairs, guided
    )


def write_report(location: str, file: str | None) -> str:
    """Write the report of any store, to a file or else beside the store, and return its path."""
    store, notes, results = Store(location), Notes(quiet=True), {}
    if "hsipipe_format" not in store.attrs() or not store.is_ours():
        raise InputError(f"{store.name}: there is no hsipipe store here. Check the path.")
    require_sound(store)
    if file is None and not store.attrs()["complete"]:
        # A run may be at work on the store, so nothing is recorded in it.
        file = f"{store.url.removesuffix('.zarr')}-unfinished.html"
    target = None if file is None else _require_free(Store(file))
    for group in (
        g for step in store.steps() if store.attrs(step).get("complete") for g in store.groups(step)
    ):
        with notes.attempt(f"'{group}'"):
            results[group] = store.open(group)
    shown = as_shown(store, reopen_inputs(store, notes), results, notes)
    if (lacking := bool(notes.lines)) and (content := _kept(store)):
        log.info("The inputs are not as the run found them, so this is the report that the store keeps.")
        lacking = False
    else:
        content = draw_report(store, *shown, notes)
        for line in notes.lines:
            log.warning("report: %s", line)
    if target is None:
        # A report that lacks its inputs never takes the place of another.
        return write_beside(store, ".html", content if lacking else _keep(store, content), not lacking)
    target.put_path(target.path, content)
    return target.name


def _require_free(target: Store) -> Store:
    system, path = target.fs, target.path
    if system.exists(path) and not (system.isfile(path) and is_report(system.head(path))):
        raise InputError(
            f"{target.name}: it exists and is not an hsipipe report, so it is never overwritten. "
            "Choose another file with -o, or remove it yourself."
        )
    return target


def write_beside(store: Store, suffix: str, content: bytes, replace: bool = True) -> str:
    """Write a file named after the store. Only one that this store wrote, unchanged since, is replaced."""
    written = store.attrs().get("beside", {})
    path = _place(store, suffix, (written.get(suffix) if replace else None, _hash(content)))
    if (replace and written.get(suffix) != _hash(content)) or not store.fs.exists(path):
        store.put_path(path, content)
        if replace or suffix not in written:
            store.record(beside=written | {suffix: _hash(content)})
    return _shown(store, path)


def _existing(store: Store, suffix: str) -> str | None:
    """Return the path of a file that the store wrote, if it is still there and unchanged."""
    path = _place(store, suffix, (store.attrs().get("beside", {}).get(suffix),))
    return _shown(store, path) if store.fs.exists(path) else None


def _place(store: Store, suffix: str, hashes: tuple[str | None, ...]) -> str:
    """Return the first of a file's possible names that is free, or whose content has one of these hashes."""
    stem = store.path.removesuffix(".zarr")
    paths = (f"{stem}{suffix}" if number == 1 else f"{stem}-{number}{suffix}" for number in count(1))
    return next(
        path
        for path in paths
        if not store.fs.exists(path) or (store.fs.isfile(path) and _hash(store.fs.cat_file(path)) in hashes)
    )


def _shown(store: Store, path: str) -> str:
    return path if store.local else str(store.fs.unstrip_protocol(path))


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
