"""Workers that die, go away or have other code."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, Future
from pathlib import Path

import pytest

import gridsense as gs
from gridsense.progress import counting
from gridsense.workers import WorkerError, Workers, pools
from tests.helpers import CASES, Here, rollout

DISTRICT = CASES / "district"


def deadly_work():
    """A function that a worker need not import. It notes each try in a file."""

    def work(task, log):
        with log.open("a") as tries:
            print(task, file=tries)
        if task == "deadly":
            os.kill(os.getpid(), signal.SIGKILL)
        return len(task)

    return work


def test_the_workers_end_with_a_study_that_is_killed():
    script = """
import os, time
from gridsense.workers import Workers
for _ in Workers(2).run(time.sleep, [(0,), (1000,)]):
    os.kill(os.getpid(), 9)
"""
    # Its output stays open for as long as any worker lives.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=200).returncode == -9


def test_a_local_worker_that_dies_takes_only_its_own_task(tmp_path):
    tasks = [(task, tmp_path / "log") for task in ("a", "deadly", "abc", "ab")]
    results = dict(Workers(2).run(deadly_work(), tasks))
    assert isinstance(results.pop(1), WorkerError) and results == {0: 1, 2: 3, 3: 2}
    assert sorted((tmp_path / "log").read_text().split()) == ["a", "ab", "abc", "deadly", "deadly"]
    with pytest.raises(gs.GridsenseError, match="A worker died"):
        Workers(2).map("Simulating", deadly_work(), tasks[:2])


def test_the_death_of_a_restarted_worker_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("gridsense.workers.pools._IDLE_SECONDS", 0.1)
    monkeypatch.chdir(tmp_path)  # where no earlier worker waits
    ((_, first),) = Workers(1).run(os.getpid, [()])
    while Path(f"/proc/{first}").exists():
        time.sleep(0.05)
    ((_, result),) = Workers(1).run(deadly_work(), [("deadly", tmp_path / "log")])
    assert isinstance(result, WorkerError)


def test_local_workers_follow_a_change_of_folder(tmp_path, monkeypatch):
    Workers(2).map("Asking", os.getcwd, [(), ()])
    monkeypatch.chdir(tmp_path)
    assert set(Workers(2).map("Asking", os.getcwd, [(), ()])) == {str(tmp_path)}


def test_a_worker_with_other_code_is_refused_and_nothing_is_kept(tmp_path):
    class Stranger(Here):
        def submit(self, function, job):
            return super().submit(function, job._replace(code="other"))

    with pytest.raises(gs.InputError, match="has other code"):
        rollout(DISTRICT, 2, executor=Stranger(), resume=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_tasks_of_an_executor_that_breaks_go_to_local_processes():
    class Broken(Here):
        def submit(self, function, job):
            future = Future()
            future.set_exception(BrokenExecutor())
            return future

    workers = Workers(executor=Broken())
    assert workers.map("Counting", len, [("a",), ("ab",)]) == [1, 2] and "broke down" in workers.notes[0]


def cluster_of(count, **options):
    from distributed import LocalCluster

    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 60}
    return LocalCluster(n_workers=count, **{"threads_per_worker": 1} | quiet | options)


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_plan():
    cluster = cluster_of(2)
    killed = []

    def kill_one(activity, done, total):
        if done == 1 and not killed:
            killed.append(cluster.workers[0].pid)
            os.kill(killed[0], signal.SIGKILL)

    with cluster, counting(kill_one):
        plan = gs.rollout(DISTRICT, 6, preset="field", scheduler=cluster.scheduler_address)
    assert killed and plan.to_dict() == rollout(DISTRICT, 6, preset="field").to_dict()


def test_a_deadly_task_kills_two_of_dasks_workers_and_takes_no_other_task(tmp_path, monkeypatch):
    monkeypatch.setattr(pools, "SECONDS_WITHOUT_A_WORKER", 200)
    with cluster_of(1, threads_per_worker=2) as cluster, cluster.get_client() as client:
        results = dict(
            Workers(executor=client).run(deadly_work(), [(own, tmp_path / "log") for own in ("deadly", "ab")])
        )
    assert isinstance(results[0], WorkerError) and results[1] == 2
    assert (tmp_path / "log").read_text().count("deadly") == 2


def test_a_cluster_with_no_worker_and_a_closed_client_are_said_and_given_up(monkeypatch):
    monkeypatch.setattr(pools, "SECONDS_WITHOUT_A_WORKER", 0.1)
    with cluster_of(0) as cluster, cluster.get_client() as client:
        without = Workers(executor=client.get_executor())
        closed = Workers(executor=client)
        assert dict(without.run(len, [("ab",)])) == {0: 2} and "had no worker" in without.notes[0]
    assert dict(closed.run(len, [("ab",)])) == {0: 2} and "client is gone" in closed.notes[0]
