"""Run independent tasks here, in local processes, on a Dask cluster or on the caller's executor, with the same results.

A worker may die, and a cluster may go away. A task whose worker dies is tried once more. The tasks of a cluster or an
executor that is lost go to local processes.
"""

from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

from gridsense.errors import GridsenseError
from gridsense.progress import announce
from gridsense.threads import core_count
from gridsense.workers.jobs import Job, code_digest
from gridsense.workers.pools import LocalPool, PoolLostError, WorkerDiedError, WorkerPool, pool_of

_Result = TypeVar("_Result")

_TRIES = 2


class WorkerError(GridsenseError):
    """No worker could finish a task, through no fault that the task itself reported."""


class Workers:
    """`jobs` local processes, or else an `executor`, which may be a Dask client."""

    def __init__(self, jobs: int | None = None, executor: Any = None) -> None:
        self._is_serial = executor is None and (jobs or 1) == 1
        self._pool: WorkerPool = LocalPool(jobs or 1) if executor is None else pool_of(executor)
        self.notes: list[str] = []

    def map(self, activity: str, function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]]) -> list[_Result]:
        """The function of each task's arguments, in order. Of several errors, that of the first task is raised."""
        is_one_local_task = len(tasks) == 1 and isinstance(self._pool, LocalPool)
        runs_here = self._is_serial or is_one_local_task
        early: dict[int, Any] = {}
        results: list[_Result] = []
        with closing(self.run(function, tasks)) as finished:
            for number, task in enumerate(tasks):
                announce(activity if len(tasks) == 1 else f"{activity}: {number / len(tasks):.0%}")
                if runs_here:
                    early[number] = function(*task)
                while number not in early:
                    early.update([next(finished)])
                result = early.pop(number)
                if isinstance(result, Exception):
                    raise result
                results.append(result)
        return results

    def run(
        self, function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]]
    ) -> Generator[tuple[int, Any], None, None]:
        """The number of each task with its result or its error, as they finish. None is run in this process."""
        waiting = deque(range(len(tasks)))
        failures: Counter[int] = Counter()
        running: dict[Future[Any], int] = {}
        try:
            while waiting or running:
                try:
                    while waiting:
                        job = Job(function, tasks[waiting[0]], code_digest())
                        future = self._pool.submit(job, is_a_suspect=failures[waiting[0]] > 0)
                        if future is None:
                            break
                        running[future] = waiting.popleft()
                    future, outcome = self._pool.next_outcome()
                except PoolLostError as loss:
                    waiting.extendleft(reversed(running.values()))
                    running.clear()
                    self._go_on_locally(str(loss))
                    continue
                if future is None:
                    continue
                number = running.pop(future)
                if not isinstance(outcome, Exception):
                    yield number, outcome.unpacked()
                    continue
                failures[number] += 1
                if failures[number] < _TRIES:
                    waiting.appendleft(number)
                else:
                    yield number, _explained(outcome)
        finally:
            self._pool.cancel()

    def _go_on_locally(self, cause: str) -> None:
        self._pool.cancel()
        self._pool = LocalPool(core_count())
        self.notes.append(f"{cause}, so the rest of the work was done on local processes.")


def _explained(error: Exception) -> WorkerError:
    if isinstance(error, WorkerDiedError):
        return WorkerError(
            "A worker died, and another on a second try. They may have run out of memory: try fewer `jobs`."
        )
    cause = " ".join(str(error).split())[:300]
    return WorkerError(
        f"A worker could not run its task ({type(error).__name__}: {cause}). Workers, and a Dask scheduler, need "
        "the same gridsense as here."
    )


@dataclass(frozen=True)
class WorkerChoice:
    """Where a study's tasks are to run."""

    jobs: int | None = None
    executor: Any = None

    def __getstate__(self) -> dict[str, object]:
        """A result holds its settings, and can be pickled. An executor cannot, and decides nothing of the result."""
        return {"jobs": self.jobs, "executor": None}

    def start(self) -> Workers:
        return Workers(self.jobs, self.executor)
