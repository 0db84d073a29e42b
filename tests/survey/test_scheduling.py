"""Sharing out jobs, with workers that are only pretended."""

import errno
import fcntl
import os
import time
from concurrent.futures import Future
from pathlib import Path

import pytest

from sarfocus import SarfocusError, SarfocusWarning
from sarfocus.commands.batch import duration
from sarfocus.io.files import atomic_write, clear_leftovers
from sarfocus.settings import Settings
from sarfocus.survey import executors as cluster
from sarfocus.survey import executors as processes
from sarfocus.survey.executors import Forecast, WorkerDied, run_jobs
from sarfocus.survey.jobs import Job, Outcome, Outputs


def jobs_of(*sources, **settings):
    return [
        Job(Path(s).name, (Path(s),), Path("out"), Settings(**settings), Outputs()) for s in sources
    ]


class Crew:
    """It has two workers. `deaths` says how often each job kills one."""

    def __init__(self, deaths=(), lost_after=99):
        self.deaths, self.lost_after, self.busy, self.orders = list(deaths), lost_after, 0, []

    def size(self):
        if len(self.orders) >= self.lost_after:
            raise SarfocusError("all lost")
        return 2

    def submit(self, order, waiting):
        self.orders.append((order.job.name, waiting))
        self.busy += 1
        assert self.busy <= 2 and order.job.folder.is_absolute() and order.job.source.is_absolute()
        future = Future()
        future.set_result(order.job)
        return future

    def result(self, future):
        self.busy -= 1
        if (job := future.result()).name in self.deaths:
            self.deaths.remove(job.name)
            raise WorkerDied("killed")
        return Outcome.of(job, "done", "new"), None


def test_a_job_whose_worker_dies_is_tried_once_more():
    crew = Crew(deaths="acc")
    found = {o.name: (o.reason, o.input) for o, _ in run_jobs(jobs_of(*"abcd"), False, crew)}
    assert found == {"a": ("new", "a"), "b": ("new", "b"), "c": ("killed", "c"), "d": ("new", "d")}
    assert crew.orders[:2] == [("a", 3), ("b", 2)] and len(crew.orders) == 6


def test_the_jobs_that_are_left_fail_once_the_workers_are_lost():
    found = {o.name: o.reason for o, _ in run_jobs(jobs_of(*"abcd"), False, Crew(lost_after=2))}
    assert found == {"a": "new", "b": "new", "c": "all lost", "d": "all lost"}


def test_the_time_left_follows_the_size_of_the_inputs(tmp_path):
    for name, size in zip("abcde", (500, 100, 300, 600, 200), strict=True):
        (tmp_path / name).write_bytes(bytes(size))
    jobs = jobs_of(*sorted(tmp_path.iterdir()))
    forecast, ends = (
        Forecast(jobs),
        [("skipped", 1), ("done", 10), ("done", 50), ("failed", 1), ("done", 5)],
    )
    left = [
        forecast.after(Outcome.of(j, s, "", t), 2) for j, (s, t) in zip(jobs, ends, strict=True)
    ]
    assert left == pytest.approx([None, 55, 60, 30, None])
    assert [*map(duration, (0.1, 80, 600, 9000))] == ["1 s", "80 s", "10 min", "2.5 h"]


@pytest.mark.parametrize(
    ("lines", "threads", "gibibytes", "share"),
    [(50, None, 64, (16, 16)), (3, None, 64, (3, 16)), (50, 4, 64, (4, 4)), (50, None, 8, (8, 16))],
)
def test_processes_are_limited_by_lines_threads_and_memory(
    monkeypatch, lines, threads, gibibytes, share
):
    monkeypatch.setattr(processes, "usable_cores", lambda: 16)
    monkeypatch.setattr(
        os, "sysconf", {"SC_PHYS_PAGES": gibibytes * 2**18, "SC_PAGE_SIZE": 4096}.get
    )
    assert processes.share_of_machine(jobs_of(*"a" * lines, threads=threads)) == share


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
        cluster.Cluster(Client(Python="3.2"), "there", 1)


def test_a_cluster_that_loses_its_last_worker_warns_and_then_gives_up(monkeypatch):
    client, clock = Client(), [1000.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    crew, client.workers = cluster.Cluster(client, "there", 1), {}
    clock[0] += 2
    assert crew.size() == 0
    clock[0] += 10
    with pytest.warns(SarfocusWarning, match="lost its last worker; waiting 30 s"):
        assert crew.size() == 0
    clock[0] += 20
    with pytest.raises(SarfocusError, match="run again to resume"):
        crew.size()


def test_a_folder_that_the_workers_do_not_see_is_found_out(tmp_path, monkeypatch):
    crew = cluster.Cluster(Client(), "there", 1)
    assert crew.shares(tmp_path / "out") and not list((tmp_path / "out").iterdir())
    monkeypatch.setattr(Path, "iterdir", lambda path: iter([]))
    assert not crew.shares(tmp_path / "out")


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
