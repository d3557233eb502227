"""What `run` and its shortcuts do: check, run, draw the picture, and say what was written."""

from hsipipe.cli.display import reporting
from hsipipe.cli.info import describe_steps
from hsipipe.cli.options import RunOptions
from hsipipe.pipeline.cluster import check_cluster, computing_on, within_budget
from hsipipe.pipeline.document import Document
from hsipipe.pipeline.plan import make_plan
from hsipipe.pipeline.runner import run_plan
from hsipipe.pipeline.schema import check_pipeline
from hsipipe.report.beside import write_quicklook


def run_document(document: Document, options: RunOptions) -> int:
    pipeline = check_pipeline(document)
    cluster = check_cluster(document, options.cluster_keys())
    with reporting(), within_budget(cluster):
        plan = make_plan(pipeline)
        with computing_on(cluster):
            store = run_plan(plan, options.overwrite)
            picture = write_quicklook(store, plan.inputs.values)
    print(f"Wrote {store.name}", *describe_steps(store), f"Wrote {picture}", sep="\n")
    return 0
