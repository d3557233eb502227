import os
import re
import signal
import subprocess
import sys
from functools import partial
from types import SimpleNamespace

import dask
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsipipe.core.errors import InputError
from hsipipe.engine.chunks import chunk_bytes
from hsipipe.engine.streaming import current_client, stream
from hsipipe.pipeline.cluster import Cluster, check_cluster, computing_on, require_visible, within_budget
from hsipipe.pipeline.cluster.jobs import JOBS, job_options, lifetime
from hsipipe.pipeline.document import parse_document
from hsipipe.pipeline.settings import apply_setting
from tests.commands import PIPELINE, hsipipe


def section(text, *settings, **flags):
    document = parse_document(f"{PIPELINE}cluster: {text}", "job.yml")
    for setting in settings:
        apply_setting(document, setting)
    return check_cluster(document, flags)


def test_flags_override_settings_and_settings_the_file():
    found = section("{kind: slurm, workers: 2, memory: 1GB}", "cluster.workers=3", memory="2GiB")
    assert found == Cluster(kind="slurm", workers=3, memory=2**31)
    assert section("processes", "cluster.workers=3") == Cluster(kind="processes", workers=3)
    assert section("{kind: slurm, queue: long}", kind="threads").kind == "threads"
    assert section("{scheduler: 'tcp://127.0.0.1:1'}", kind="processes").scheduler is None
    assert section("slurm", scheduler="tcp://127.0.0.1:1").scheduler
    assert section("") == Cluster()


@pytest.mark.parametrize(("text", "seconds"), [("01:30:00", 5400), ("1-00:00:30", 86430), ("1.5h", 5400)])
def test_a_wall_time_is_read_in_each_form(text, seconds):
    assert section(f"{{walltime: {text}}}").walltime == seconds


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("\n  kind: slurm\n  wokers: 2", {}, "job.yml:11: .*Did you mean 'workers'"),
        ("slrum", {}, "job.yml:9: .*Did you mean 'slurm'"),
        ("[slurm]", {}, "must be a mapping"),
        ("{memory: 4}", {}, "with its unit"),
        ("{kind: processes, memory: 100MB}", {}, "at least 500 MB"),
        ("{walltime: '1:30'}", {}, "HH:MM:SS"),
        ("{walltime: 30}", {}, "HH:MM:SS"),
        ("{walltime: 30s}", {}, "a minute"),
        ('{queue: "a\\nb"}', {}, "without spaces"),
        ("{directives: [{a: b}]}", {}, "line of text"),
        ("{kind: slurm, scheduler: somewhere}", {}, "only one"),
        ("", {"scheduler": "processes"}, "--cluster processes"),
        ("", {"workers": 0}, "--workers: "),
        ("", {"queue": "long"}, "--queue: .*--cluster slurm"),
    ],
)
def test_a_mistake_is_named_with_its_place(text, flags, message):
    with pytest.raises(InputError, match=message):
        section(text, **flags)


def test_chunks_shrink_to_a_small_budget_and_never_grow():
    full = chunk_bytes()
    for memory, size in [(None, full), (2**29, 2**25), (2**40, full)]:
        with within_budget(Cluster(memory=memory)):
            assert chunk_bytes() == size


@given(st.integers(60, 10**7))
def test_every_worker_retires_in_the_second_half_of_its_job(walltime):
    life, stagger = lifetime(walltime)
    assert walltime / 2 < life - stagger < life + stagger <= walltime - 20


@pytest.mark.parametrize(
    ("job", "prefix", "lines"),
    [
        (JOBS["slurm"], "#SBATCH", ["-p long", "-A 42", "--cpus-per-task=4", "--mem=8G", "-t 26:00:00"]),
        (JOBS["pbs"], "#PBS", ["-q long", "-A 42", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=26:00:00"]),
    ],
)
def test_a_jobs_script_asks_for_what_the_section_says(job, prefix, lines):
    keys = "queue: long, account: 42, cores: 4, memory: 2GiB, walltime: 26h, directives: -x y, prologue: [cd]"
    cluster = section(f"{{kind: {job.config_name}, {keys}}}")
    script = job("tcp://127.0.0.1:1", name="worker", **job_options(cluster)).job_script()
    assert {"cd", *(f"{prefix} {line}" for line in [*lines, "-x y"])} <= set(script.splitlines())
    assert "--nthreads 1 --memory-limit 2.00GiB --nworkers 4" in script
    assert "--lifetime 88620s --lifetime-stagger 4680s" in script


@pytest.mark.filterwarnings("ignore:.* has been renamed")
@pytest.mark.parametrize(
    "keys",
    [
        ("job-script-prologue", "job-extra-directives", "worker-extra-args"),
        ("env-extra", "job-extra", "extra"),
    ],
)
def test_the_sites_configuration_is_kept_beside_the_sections(keys):
    site = dict(zip(keys, (["module load site"], ["-V"], ["--resources GPU=1"]), strict=True))
    site |= {"resource-spec": "nodes=1:ppn=8", "cores": 8, "memory": "32GiB", "walltime": "12:00:00"}
    with dask.config.set({f"jobqueue.pbs.{key}": value for key, value in site.items()}):
        cluster = section("{kind: pbs, prologue: cd, directives: -x y}")
        script = JOBS["pbs"]("tcp://127.0.0.1:1", name="worker", **job_options(cluster)).job_script()
        assert section("{kind: pbs, cores: 2}") == Cluster("pbs", cores=2, memory=2**32, walltime=43200)
    assert "module load site\ncd\n" in script
    assert {"#PBS -V", "#PBS -x y", "#PBS -l nodes=1:ppn=8", "#PBS -l walltime=12:00:00"} <= {
        *script.split("\n")
    }
    assert "--memory-limit 4.00GiB --nworkers 8" in script and "--resources GPU=1" in script


def test_dasks_scheduler_of_processes_is_obeyed():
    with dask.config.set(scheduler="processes", num_workers=1):
        workers = list(stream([os.getpid] * 3))
    assert len(workers) == 3 and os.getpid() not in workers


def test_a_run_without_a_cluster_uses_dasks_configured_scheduler(project):
    graphs = []

    def get(graph, keys, **options):
        graphs.append(graph)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=get):
        assert hsipipe("run", "job.yml") == 0
    assert graphs


def test_a_machine_without_the_queues_commands_is_told_so(project, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(project))
    assert hsipipe("run", "job.yml", "--cluster", "pbs", "--directives=-V") == 2
    assert "qsub" in capsys.readouterr().err
    assert not (project / "out.zarr").exists()


def test_a_finished_store_needs_no_queue(project, monkeypatch):
    assert hsipipe("run", "job.yml") == 0
    monkeypatch.setenv("PATH", str(project))
    assert hsipipe("run", "job.yml", "--cluster", "slurm") == 0


def test_a_refused_job_is_reported_with_the_queues_reason(project, monkeypatch, capsys):
    (project / "sbatch").write_text("#!/bin/sh\necho no such partition >&2\nexit 1\n")
    (project / "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", str(project))
    with dask.config.set({"jobqueue.slurm.scheduler-options": {"host": "127.0.0.1"}}):
        assert hsipipe("run", "job.yml", "--cluster", "slurm", "--workers", 2, "--queue", "absent") == 2
    assert re.search("(?s)refused the job: no such partition.*-p absent", capsys.readouterr().err)


def test_threads_do_not_import_distributed(project):
    code = (
        "import sys, hsipipe.cli as c; sys.exit(c.main(['run', 'job.yml']) or 'distributed' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.fixture(scope="module")
def processes():
    with computing_on(Cluster(kind="processes", workers=1, memory=10**9)):
        yield current_client()


def test_processes_are_single_threads_on_loopback_with_a_memory_limit(processes):
    ((address, worker),) = processes.scheduler_info()["workers"].items()
    assert re.match(r"tcp://127\.0\.0\.1:", address)
    assert (worker["nthreads"], worker["memory_limit"]) == (1, 10**9)
    assert dask.config.get("hsipipe.chunk-size") < 2**26


def test_a_killed_workers_tasks_are_redone(processes, tmp_path):
    def die_once(number):
        if number == 3 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return number

    assert sorted(stream(partial(die_once, k) for k in range(8))) == list(range(8))
    assert (tmp_path / "died").exists()


def test_a_file_that_a_worker_lacks_is_named(processes, tmp_path):
    def plan(file, *quality_files):
        inputs = SimpleNamespace(values={"scene": SimpleNamespace(attrs={"files": [file]})})
        steps = [SimpleNamespace(quality_files=quality_files)]
        return SimpleNamespace(inputs=inputs, steps=steps, output=str(tmp_path / "new" / "out.zarr"))

    require_visible(plan(__file__))
    assert not list(tmp_path.iterdir())
    own = f"/proc/self/task/{os.getpid()}"  # only this process has it
    if not os.path.exists(own):
        pytest.skip("needs /proc")
    with pytest.raises(InputError, match=f"the worker at .* cannot see {own}"):
        require_visible(plan(own))
    with pytest.raises(InputError, match=f"the worker at .* cannot see {own}"):
        require_visible(plan(__file__, own))
