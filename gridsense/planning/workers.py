"""Run independent tasks here, in local processes or on the caller's executor, with the same results."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (a thread limit reaches only the libraries that are loaded)
from threadpoolctl import ThreadpoolController

from gridsense.progress import announce

_Result = TypeVar("_Result")


@cache
def _thread_pools() -> ThreadpoolController:
    """The libraries' pools of threads. Finding them takes longer than scoring a layout, so it is done once."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread. Threads change the order of its sums, and slow the solvers' small matrices."""
    return _thread_pools().limit(limits=1, user_api="blas")


def end_with_the_parent(parent: int) -> None:
    """Make this worker exit when its parent does. An orphan would keep a killed command's output open."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()


def _on_one_thread(function: Callable[..., _Result], arguments: tuple[Any, ...]) -> _Result:
    with one_thread():
        return function(*arguments)


class Workers:
    def __init__(self, jobs: int | None = None, executor: Any = None) -> None:
        is_dask_client = hasattr(executor, "get_executor")
        self._jobs = jobs or 1
        self._executor = executor.get_executor(pure=False) if is_dask_client else executor

    def map(self, activity: str, function: Callable[..., _Result], tasks: Sequence[tuple[Any, ...]]) -> list[_Result]:
        """The results in the order of the tasks."""
        executor = self._executor
        if executor is None and min(self._jobs, len(tasks)) > 1:
            # Unlike the standard library's pool, loky's needs no __main__ guard in the caller's script.
            from loky import get_reusable_executor

            count = min(self._jobs, len(tasks))
            executor = get_reusable_executor(count, initializer=end_with_the_parent, initargs=(os.getpid(),))
        futures = [] if executor is None else [executor.submit(_on_one_thread, function, task) for task in tasks]
        results = []
        try:
            for number, task in enumerate(tasks):
                announce(activity if len(tasks) == 1 else f"{activity}: {number / len(tasks):.0%}")
                results.append(futures[number].result() if futures else function(*task))
        finally:
            for future in futures[len(results) :]:
                future.cancel()
        return results
