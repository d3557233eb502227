"""What a run wrote, and its cover, scores and areas by class, as text."""

import sys
from collections.abc import Iterator, Sequence

from hsipipe.cli.facts import steps_of
from hsipipe.cli.info import step_lines
from hsipipe.cli.terminal import printable
from hsipipe.io.store.store import Store
from hsipipe.plotting.references import match_references
from hsipipe.report.cover import is_cover
from hsipipe.report.html.tables import pipeline_steps
from hsipipe.report.summary import Table, accuracy_table, summarise


def describe_run(store: Store, pictures: Sequence[str]) -> Iterator[str]:
    results = match_references(stored := store.results(), pipeline_steps(store))
    cover_job = any(map(is_cover, results.values()))
    tables: list[Table] = []
    for group, result in results.items():
        if cover_job and "confusion" in result:
            tables.append(accuracy_table(group, result))
        tables += summarise(group, result, store.name)
    # The tables of a cover job stand in for the single numbers of its scores.
    tabled = {table.group for table in tables if cover_job and table.kind in ("scores", "accuracy")}
    yield f"Wrote {store.name}"
    yield from map(printable, step_lines(steps_of(store, stored), tabled))
    yield from (f"Wrote {each}" for each in pictures)
    for table in tables:
        yield from map(_encodable, _lines(table))


def _lines(table: Table) -> Iterator[str]:
    rows = [[table.subject, *table.headings], *([printable(row.name), *row.cells] for row in table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    yield from ("", f"{table.title} ({table.group})")
    for name, *cells in rows:
        yield "  ".join(["", name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
    yield from (f"  {each}" for each in (*table.remarks, *table.warnings))


def _encodable(line: str) -> str:
    """Return a line that any terminal can print, even one that knows only ASCII."""
    encoding = sys.stdout.encoding or "utf-8"
    return printable(line.replace("²", "2")).encode(encoding, "replace").decode(encoding)
