"""Sharing tasks among workers. The workers are real, and are really killed, until `Client`."""

import errno
import fcntl
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import distributed
import pytest
from survey.tasks import die_at_first, meet

from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.io.files import atomic_write, clear_leftovers
from sarfocus.numerics.workers import Workers
from sarfocus.survey import executors
from sarfocus.survey.executors import Cluster, dask_cluster, local_processes, run_each

pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}


def run_with_deaths(workers, folder, **deaths):
    """Return each task's result or error as text, given how often it kills its worker."""
    found = run_each(
        workers, deaths, lambda name: partial(die_at_first, folder, name, deaths[name])
    )
    return {name: str(result) for name, result in found}


def run_together(workers, folder, deaths):
    """Return the processes that finish two tasks, which must first have run at the same time."""
    found = run_each(workers, "ab", lambda name: partial(meet, folder, name, 2, deaths))
    return [pid for _, pid in found]


@pytest.mark.parametrize("count", [1, 2])
def test_a_task_whose_process_dies_is_tried_once_more_and_harms_no_other(tmp_path, count):
    with local_processes(count) as workers:
        found = run_with_deaths(workers, tmp_path, a=1, b=0, c=9, d=0)
    assert "killed twice" in found.pop("c") and found == {"a": "a", "b": "b", "d": "d"}
    assert [(tmp_path / name).stat().st_size for name in "abcd"] == [2, 1, 2, 1]


def test_local_processes_are_replaced_when_all_die_at_work_or_at_rest(tmp_path):
    with local_processes(2) as workers:
        for pid in set(run_together(workers, tmp_path, deaths=1)):
            os.kill(pid, signal.SIGKILL)
        assert run_with_deaths(workers, tmp_path, c=0, d=0) == {"c": "c", "d": "d"}


def test_a_cluster_finishes_though_its_only_worker_is_killed(tmp_path, warned):
    with dask_cluster(1, None) as cluster:
        assert run_with_deaths(cluster.workers(), tmp_path, a=1, b=0) == {"a": "a", "b": "b"}
    assert (tmp_path / "a").stat().st_size == 2


def test_a_cluster_finishes_though_all_its_workers_are_killed(tmp_path, warned):
    with dask_cluster(2, None) as cluster:
        assert [*map(type, run_together(cluster.workers(), tmp_path, deaths=1))] == [int, int]


@pytest.mark.slow
def test_a_task_that_kills_every_dask_worker_fails_alone(tmp_path, warned):
    with dask_cluster(2, None) as cluster:
        found = run_with_deaths(cluster.workers(), tmp_path, a=0, b=99, c=0, d=0)
    assert "each worker that took it died" in found.pop("b")
    assert found == {"a": "a", "c": "c", "d": "d"}


def test_a_scheduler_whose_workers_are_gone_for_good_says_so(tmp_path, monkeypatch, warned):
    monkeypatch.setattr(executors, "_RESTART_TIME", 0.0)
    monkeypatch.setattr(executors, "_LONGEST_ABSENCE", 1.5)
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as theirs:
        theirs.workers[0].status = distributed.Status.closing_gracefully  # it restarts nothing
        with dask_cluster(None, theirs.scheduler_address) as cluster:
            found = run_with_deaths(cluster.workers(), tmp_path, a=0, b=1, c=0)
    lost = "the cluster lost its last worker; start some, and run again to resume"
    assert found == {"a": "a", "b": lost, "c": lost}
    assert warned == ["the cluster has lost its last worker; waiting 1.5 s for another"]


@pytest.mark.slow
def test_workers_with_threads_to_spare_still_take_one_task_each(tmp_path):
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=4, **LOCAL) as theirs,
        dask_cluster(None, theirs.scheduler_address) as cluster,
    ):
        assert len(set(run_together(cluster.workers(), tmp_path, deaths=0))) == 2
        assert cluster.workers(by_thread=True).count() == 8


def test_no_more_tasks_are_handed_out_than_there_are_workers():
    handed_out = []

    def task_for(number):
        handed_out.append(number)
        return partial(abs, number)

    with ThreadPoolExecutor(8) as executor:
        for taken, _ in enumerate(run_each(Workers(executor, lambda: 2), range(9), task_for)):
            assert len(handed_out) <= taken + 2
    assert handed_out == list(range(9))


class Client:
    status = "running"

    def __init__(self, **versions):
        self.workers, self.versions = {"tcp://one": 1}, versions

    def nthreads(self):
        return self.workers

    def run_on_scheduler(self, probe):
        return probe()

    def run(self, probe, *arguments, **_):
        found = probe(*arguments)
        return dict.fromkeys(self.workers, found | self.versions if self.versions else found)


def test_a_worker_with_another_python_is_refused():
    with pytest.raises(
        SarfocusError, match=r"worker at tcp://one has Python 3\.2; install 3\.\d\d"
    ):
        Cluster(Client(Python="3.2"), "there")


def test_a_cluster_that_loses_its_last_worker_warns_and_then_gives_up(monkeypatch):
    client, clock = Client(), [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    cluster, client.workers = Cluster(client, "there"), {}
    clock[0] += 2
    assert cluster.count() == 0
    clock[0] += 10
    with pytest.warns(SarfocusWarning, match="lost its last worker; waiting 30 s"):
        assert cluster.count() == 0
    clock[0] += 20
    with pytest.raises(SarfocusError, match="run again to resume"):
        cluster.count()


def test_a_folder_that_the_workers_do_not_see_is_found_out(tmp_path, monkeypatch):
    cluster = Cluster(Client(), "there")
    assert cluster.shares(tmp_path / "out") and not list((tmp_path / "out").iterdir())
    monkeypatch.setattr(Path, "iterdir", lambda path: iter([]))
    assert not cluster.shares(tmp_path / "out")


def test_a_draft_is_never_locked_since_an_smb_share_would_bar_its_writer(tmp_path):
    with atomic_write(tmp_path / "a.txt") as draft:
        with draft.path.open("w") as other:
            fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
            other.write("whole")
        with (tmp_path / ".a.txt.sarfocus-lock").open() as lock, pytest.raises(OSError) as caught:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        assert caught.value.errno == errno.EAGAIN
        clear_leftovers(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


def test_a_cluster_whose_workers_die_as_they_start_is_started_again(monkeypatch):
    starts = []

    def start(**_):
        starts.append(len(starts))
        if len(starts) != 2:
            raise RuntimeError("Nanny failed to start.")
        return "running"

    monkeypatch.setattr("distributed.LocalCluster", start)
    assert executors._start_cluster(1) == "running"
    with pytest.raises(SarfocusError, match="keep dying as they start"):
        executors._start_cluster(1)
    assert len(starts) == 5
