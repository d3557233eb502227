"""What `run` and its shortcuts do: run a job, and say what was written or would be."""

from collections.abc import Mapping

from hsipipe.cli import BAD_INPUT
from hsipipe.cli.display import reporting
from hsipipe.cli.dry_run import describe_disk, describe_plan
from hsipipe.cli.options import RunOptions
from hsipipe.cli.summary import describe_run
from hsipipe.cli.terminal import say
from hsipipe.io.store.store import Store
from hsipipe.pipeline.batch.outcomes import Outcomes
from hsipipe.pipeline.batch.sharing import given_to, share_steps
from hsipipe.pipeline.cluster import within_budget
from hsipipe.pipeline.document import Document
from hsipipe.pipeline.plan import make_plan
from hsipipe.pipeline.schema import Pipeline
from hsipipe.running.job import Job, check_job, run_batch, run_scene


def run_document(document: Document, options: RunOptions) -> int:
    job = check_job(document, options.cluster_keys())
    with reporting():
        if options.dry_run:
            with within_budget(job.cluster):
                return _survey(job, options.overwrite)
        if job.scenes:
            return _conclude(job.scenes, run_batch(job, options.overwrite), "done")
        pictures = run_scene(job, options.overwrite)
    print(*describe_run(Store(job.pipeline.output), pictures), sep="\n")
    return 0


def _survey(job: Job, overwrite: bool) -> int:
    if not (scenes := job.scenes):
        lines, size = describe_plan(make_plan(job.pipeline), {}, overwrite)
        say(*lines, describe_disk(job.pipeline.output, size))
        return 0
    outcomes, total = Outcomes(), 0
    shared = share_steps(scenes, outcomes)
    for scene, pipeline in scenes.items():
        if scene not in outcomes.failures:
            with outcomes.trying(scene):
                lines, size = describe_plan(make_plan(pipeline), given_to(scene, shared), overwrite)
                say(*lines)
                total += size
    say(describe_disk(next(iter(scenes.values())).output, total))
    return _conclude(scenes, outcomes, "planned")


def _conclude(scenes: Mapping[str, Pipeline], outcomes: Outcomes, success: str) -> int:
    """List each scene's outcome, and return the batch's status."""
    say(f"{len(scenes) - len(outcomes.failures)} of {len(scenes)} scenes {success}")
    for scene, pipeline in scenes.items():
        say(f"  {scene}: {outcomes.failures.get(scene) or f'{success}: {pipeline.output}'}")
    if any(each.bad_input for each in outcomes.failures.values()):
        return BAD_INPUT
    return 1 if outcomes.failures else 0
