"""Run the grids' tasks on local processes, a Dask cluster or the caller's executor. A worker may die."""

import os
import signal
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import ExitStack
from typing import Any

from gridsense.errors import InputError
from gridsense.planning.workers import end_with_the_parent
from gridsense.threads import core_count

_TRIES = 2
_MOST_TASKS_SENT = 1000
#: A local worker ends after so many idle seconds, in case it cannot tell that the rollout was killed.
_IDLE_SECONDS = 30
_CONNECTION_SECONDS = 15
_BREAKDOWNS = (BrokenExecutor, CancelledError, OSError)
_DIED = "Its worker died, and died again on a second try. It may have run out of memory: try it alone, with place."


def _start_a_worker(parent: int) -> None:
    end_with_the_parent(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process, which then ends the workers
    warnings.simplefilter("ignore")


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. In the clone, run: pip install '.[dask]'") from None
    try:
        return Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler', or drop --scheduler."
        ) from None


class Crew(ExitStack):
    """Each local process is an executor of its own, with one task at a time, so a death names its grid."""

    def __init__(self, jobs: int | None, executor: Any, scheduler: str | None) -> None:
        super().__init__()
        self._jobs = jobs or core_count()
        self._local: list[Any] = []
        self.notes: list[str] = []
        self.callback(self._end_local_workers)
        if scheduler is not None:
            executor = _dask_client(scheduler)
            self.callback(executor.close)
        self._executor = executor.get_executor(pure=False) if hasattr(executor, "get_executor") else executor

    def _end_local_workers(self) -> None:
        for worker in self._local:
            worker.shutdown(kill_workers=True)

    def _free_executor(self, busy: Sequence[Any]) -> Any:
        """An executor that may take another task, or None."""
        if self._executor is not None:
            return self._executor if len(busy) < _MOST_TASKS_SENT else None
        idle = [worker for worker in self._local if worker not in busy]
        if not idle and len(self._local) < self._jobs:
            # Unlike the standard library's pool, loky's needs no __main__ guard in the caller's script.
            from loky import ProcessPoolExecutor

            worker = ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_start_a_worker, initargs=(os.getpid(),))
            self._local.append(worker)
            return worker
        return idle[0] if idle else None

    def _give_up_on(self, executor: Any) -> None:
        if executor in self._local:
            self._local.remove(executor)
            executor.shutdown(kill_workers=True)
        elif executor is self._executor:
            self._executor = None
            self.notes.append("The executor broke down, so the rest of the work was done on local processes.")

    def run(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """The number of each task with its result, as they finish. The result of one whose worker dies is a reason."""
        waiting = deque(range(len(tasks)))
        deaths = [0] * len(tasks)
        running: dict[Future[Any], tuple[int, Any]] = {}
        try:
            while waiting or running:
                while waiting and (executor := self._free_executor([own for _, own in running.values()])):
                    number = waiting.popleft()
                    running[_submitted(executor, function, tasks[number])] = number, executor
                done, _ = wait(running, return_when=FIRST_COMPLETED)
                for future in done:
                    number, executor = running.pop(future)
                    try:
                        result = future.result()
                    except Exception as error:
                        # A shared executor that breaks down takes the tasks of every grid with it.
                        is_its_own_fault = executor in self._local or not isinstance(error, _BREAKDOWNS)
                        deaths[number] += is_its_own_fault
                        if isinstance(error, _BREAKDOWNS):
                            self._give_up_on(executor)
                        if deaths[number] < _TRIES:
                            waiting.appendleft(number)
                            continue
                        result = _reason(error)
                    yield number, result
        finally:
            for future in running:
                future.cancel()


def _submitted(executor: Any, function: Callable[[Any], Any], task: Any) -> Future[Any]:
    """The task's future, which has failed already if the executor takes no more."""
    try:
        return executor.submit(function, task)
    except RuntimeError as error:
        future: Future[Any] = Future()
        future.set_exception(BrokenExecutor(str(error)))
        return future


def _reason(error: Exception) -> str:
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        return _DIED
    return f"Its worker could not run it ({type(error).__name__}: {error}). Workers need the same gridsense as here."
