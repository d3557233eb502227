"""What `run` and its shortcuts do: check, run, draw the picture, and say what was written."""

from hsipipe.cli.display import reporting
from hsipipe.cli.info import describe_steps
from hsipipe.cli.options import RunOptions
from hsipipe.cube import kinds_of
from hsipipe.io.store import Store
from hsipipe.pipeline.cluster import computing_on
from hsipipe.pipeline.document import Document
from hsipipe.pipeline.plan import Plan, make_plan
from hsipipe.pipeline.runner import run_plan
from hsipipe.pipeline.schema import check_pipeline
from hsipipe.report.beside import write_quicklook


def run_document(document: Document, options: RunOptions) -> int:
    pipeline = check_pipeline(document)
    with reporting():
        plan = make_plan(pipeline)
        with computing_on(options.workers, options.scheduler):
            store = run_plan(plan, options.overwrite)
            picture = _draw(plan, store)
    print(f"Wrote {store.name}", *describe_steps(store), f"Wrote {picture}", sep="\n")
    return 0


def _draw(plan: Plan, store: Store) -> str:
    scenes = [value for value in plan.inputs.values.values() if "cube" in kinds_of(value)]
    return write_quicklook(store, max(scenes, key=lambda each: each.sizes["band"], default=None))
