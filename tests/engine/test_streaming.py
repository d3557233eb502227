import threading
import time
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.utils import thread_state

from hsipipe.core.grid import Window
from hsipipe.engine import remote, streaming
from hsipipe.engine.streaming import QUEUE_DEPTH, stream
from hsipipe.engine.tiling import Access, lazy_source, read_windows


@pytest.fixture
def cluster():
    """A scheduler and two workers inside this process."""
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster),
    ):
        yield cluster


def assert_bounded(workers):
    taken = []

    def tasks():
        for k in range(40):
            taken.append(k)
            yield partial(abs, -k)

    done = []
    for result in stream(tasks()):
        assert len(taken) - len(done) <= QUEUE_DEPTH * workers
        done.append(result)
    assert sorted(done) == list(range(40))


def test_threads_take_few_tasks_ahead():
    with dask.config.set(scheduler="threads", num_workers=2):
        assert_bounded(2)


def test_a_cluster_takes_few_tasks_ahead(cluster):
    assert_bounded(2)


class Payload:
    pickles = 0

    def __init__(self):
        self.values = np.arange(100_000)

    def __getstate__(self):
        Payload.pickles += 1
        return self.__dict__

    def at(self, k):
        return int(self.values[k])


def test_a_large_payload_is_pickled_once_and_outlives_every_worker(cluster, monkeypatch):
    monkeypatch.setattr(Payload, "pickles", 0)
    payload = Payload()
    results = stream(partial(payload.at, k) for k in range(30))
    done = [next(results)]
    cluster.scale(0)
    while cluster.scheduler.workers:
        time.sleep(0.05)
    threading.Timer(1.5, cluster.scale, [1]).start()
    assert sorted([*done, *results]) == list(range(30))
    assert Payload.pickles == 1
    assert not [name for name in cluster.scheduler.worker_plugins if name.startswith("hsipipe")]


def test_a_task_with_another_payload_keeps_its_own(cluster):
    ones, twos = np.ones(100_000), np.full(100_000, 2)
    tasks = [partial(np.take, each, 0) for each in (ones, ones, twos)]
    assert sorted(stream([*tasks, lambda: 3])) == [1, 1, 2, 3]


def test_a_run_without_workers_says_so_and_waits(cluster, monkeypatch, caplog):
    monkeypatch.setattr(remote, "NOTICE_SECONDS", 0.1)
    caplog.set_level("INFO", "hsipipe")
    cluster.scale(0)
    while cluster.scheduler.workers:
        time.sleep(0.05)
    threading.Timer(1.5, cluster.scale, [1]).start()
    assert list(stream([partial(abs, -1)])) == [1]
    assert "Waiting for workers" in caplog.text


def test_a_tasks_error_reaches_the_caller(cluster):
    with pytest.raises(ZeroDivisionError):
        list(stream(partial(divmod, 1, k) for k in range(9)))


def test_a_lost_scheduler_is_an_error_and_no_hang(cluster):
    threading.Timer(0.3, cluster.sync, [cluster.scheduler.close]).start()
    with pytest.raises(OSError):
        list(stream(partial(time.sleep, 0.05) for _ in range(1000)))


def test_batches_grow_on_a_cluster_and_cover_every_item_once(cluster):
    batches = list(streaming.stream_batches(list, range(3000)))
    assert sorted(item for _, run in batches for item in run) == list(range(3000))
    assert all(count == len(run) for count, run in batches)
    assert len(batches) < 100


def test_threads_take_one_item_at_a_time():
    assert [count for count, _ in streaming.stream_batches(list, range(20))] == [1] * 20


def where_read(window):
    return np.full(window.shape, hasattr(thread_state, "key"), np.float32)


def unseen_by_workers(window):
    if where_read(window).all():
        raise FileNotFoundError
    return where_read(window)


@pytest.mark.parametrize(
    ("read", "by_line", "on_workers"),
    [(where_read, False, True), (where_read, True, False), (unseen_by_workers, False, False)],
)
def test_a_sample_that_costs_whole_chunks_is_read_by_the_workers_if_they_can(
    read, by_line, on_workers, cluster, monkeypatch
):
    monkeypatch.setattr(streaming, "FIT_THREADS", 1)
    image = lazy_source(read, (8, 8), np.float32, (2, 8), access=Access(by_line))
    patches = read_windows(image, [Window(y, y + 1, 0, y + 1) for y in range(8)])
    assert [each.tolist() for each in patches] == [[[on_workers] * (y + 1)] for y in range(8)]
