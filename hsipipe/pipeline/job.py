"""Checks a job and runs it. `hp.run` and the command line both do this, and differ in what they show."""

import logging
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from hsipipe.pipeline.batch.outcomes import Outcomes
from hsipipe.pipeline.batch.scenes import split_pipeline
from hsipipe.pipeline.batch.sharing import given_to, share_steps
from hsipipe.pipeline.cluster import (
    Cluster,
    check_cluster,
    computing_on,
    needed_for,
    require_visible,
    within_budget,
)
from hsipipe.pipeline.document import Document
from hsipipe.pipeline.plan import Plan, make_plan
from hsipipe.pipeline.reporting.beside import write_pictures
from hsipipe.pipeline.resume import Given
from hsipipe.pipeline.runner import run_plan
from hsipipe.pipeline.schema import Pipeline, check_pipeline

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    pipeline: Pipeline
    scenes: Mapping[str, Pipeline]  # of a batch, by the scene's path; otherwise empty
    cluster: Cluster
    names_cluster: bool


def check_job(document: Document, cluster_flags: Mapping[str, Any]) -> Job:
    pipeline, cluster = check_pipeline(document), check_cluster(document, cluster_flags)
    return Job(
        pipeline, split_pipeline(pipeline), cluster, bool(cluster_flags or document.values.get("cluster"))
    )


def run_scene(job: Job, overwrite: bool, report: bool = True) -> list[str]:
    """Run a job that is no batch. Return the paths of its picture and its report."""
    with within_budget(job.cluster):
        plan = make_plan(job.pipeline)
        with _computing(job, job.cluster if overwrite else needed_for(plan, job.cluster)):
            return _write(plan, {}, overwrite, report)


def run_batch(job: Job, overwrite: bool, report: bool = True) -> Outcomes:
    """Run each scene of a batch. One that fails does not stop the others."""
    outcomes = Outcomes()
    with within_budget(job.cluster):
        shared = share_steps(job.scenes, outcomes, overwrite)
        with _computing(job, job.cluster):
            for number, (scene, pipeline) in enumerate(job.scenes.items(), 1):
                if scene not in outcomes.failures:
                    log.info(f"Scene {number} of {len(job.scenes)}: {scene}")
                    with outcomes.trying(scene):
                        _write(make_plan(pipeline), given_to(scene, shared), overwrite, report)
    return outcomes


def plan_job(job: Job, show: Callable[[Plan, Mapping[str, Given]], None]) -> Outcomes:
    """Hand each scene's plan to `show`. Nothing is written."""
    outcomes = Outcomes()
    with within_budget(job.cluster):
        if not job.scenes:
            show(make_plan(job.pipeline), {})
            return outcomes
        shared = share_steps(job.scenes, outcomes)
        for scene, pipeline in job.scenes.items():
            if scene not in outcomes.failures:
                with outcomes.trying(scene):
                    show(make_plan(pipeline), given_to(scene, shared))
    return outcomes


def _computing(job: Job, cluster: Cluster) -> AbstractContextManager[None]:
    """Work on the caller's own Dask scheduler, as `save` does, unless the job says where to work."""
    return computing_on(cluster) if job.names_cluster else nullcontext()


def _write(plan: Plan, given: Mapping[str, Given], overwrite: bool, report: bool) -> list[str]:
    require_visible(plan)
    views: dict[str, Any] = {}
    store = run_plan(plan, overwrite, given, views)
    return write_pictures(store, plan.inputs.values | views) if report else []
