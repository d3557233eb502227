"""What a run wrote or would write, and its cover, scores and areas by class, as text."""

import sys
from collections.abc import Iterator, Mapping, Sequence

from hsipipe.cli import BAD_INPUT
from hsipipe.cli.display import reporting
from hsipipe.cli.dry_run import describe_disk, describe_plan
from hsipipe.cli.facts import steps_of
from hsipipe.cli.info import step_lines
from hsipipe.cli.terminal import printable, say
from hsipipe.io.store.store import Store
from hsipipe.pipeline.batch.outcomes import Outcomes
from hsipipe.pipeline.job import Job, plan_job, run_batch, run_scene
from hsipipe.pipeline.plan import Plan
from hsipipe.pipeline.resume import Given
from hsipipe.plotting.references import match_references
from hsipipe.report.cover import is_cover
from hsipipe.report.html.tables import pipeline_steps
from hsipipe.report.summary import ClassTable, accuracy_table, summarise


def run_and_describe(job: Job, overwrite: bool, dry_run: bool) -> int:
    sizes = {}

    def show(plan: Plan, given: Mapping[str, Given]) -> None:
        lines, sizes[plan.output] = describe_plan(plan, given, overwrite)
        say(*lines)

    with reporting():
        if dry_run:
            outcomes = plan_job(job, show)
            say(describe_disk(next(iter(job.scenes.values()), job.pipeline).output, sum(sizes.values())))
            return _conclude(job, outcomes, "planned") if job.scenes else 0
        if job.scenes:
            return _conclude(job, run_batch(job, overwrite), "done")
        pictures = run_scene(job, overwrite)
    print(*describe_run(Store(job.pipeline.output), pictures), sep="\n")
    return 0


def _conclude(job: Job, outcomes: Outcomes, success: str) -> int:
    """List each scene's outcome, and return the batch's status."""
    say(f"{len(job.scenes) - len(outcomes.failures)} of {len(job.scenes)} scenes {success}")
    for scene, pipeline in job.scenes.items():
        say(f"  {scene}: {outcomes.failures.get(scene) or f'{success}: {pipeline.output}'}")
    if any(each.bad_input for each in outcomes.failures.values()):
        return BAD_INPUT
    return 1 if outcomes.failures else 0


def describe_run(store: Store, pictures: Sequence[str]) -> Iterator[str]:
    results = match_references(stored := store.results(), pipeline_steps(store))
    cover_job = any(map(is_cover, results.values()))
    tables: list[ClassTable] = []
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


def _lines(table: ClassTable) -> Iterator[str]:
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
