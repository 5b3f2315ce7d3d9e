"""Large array operations on several cores.

How a job is cut into runs depends on its size alone, and each run is summed on one thread. So no result depends on
the number of cores.
"""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (a thread limit reaches only the libraries that are loaded)
from threadpoolctl import ThreadpoolController

from gridsense.arrays import Floats

_Part = TypeVar("_Part")
_Result = TypeVar("_Result")

#: More threads would mostly wait for memory, and each holds arrays of its own.
_MOST_THREADS = 4
#: A run does about so many multiplications, which take far longer than starting a thread.
_LEAST_IN_A_RUN = 2e7
_MOST_RUNS = 8

_may_start_threads = ContextVar("may_start_threads", default=True)


@cache
def _thread_pools() -> ThreadpoolController:
    """The libraries' pools of threads. Finding them takes longer than scoring a layout, so it is done once."""
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread. Threads change the order of its sums, and slow the solvers' small matrices."""
    return _thread_pools().limit(limits=1, user_api="blas")


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_threads(function: Callable[[_Part], _Result], parts: Sequence[_Part], pays: bool = True) -> list[_Result]:
    """The function of each part, in order. The parts must not write to the same place."""
    is_shared = pays and len(parts) > 1 and _may_start_threads.get()
    count = min(core_count(), _MOST_THREADS, len(parts)) if is_shared else 1
    if count == 1:
        return [function(part) for part in parts]
    context = copy_context()  # it holds NumPy's rules for overflow
    context.run(_may_start_threads.set, False)
    # A pool that outlived the call would hang in a forked process.
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(lambda part: context.copy().run(function, part), parts))


def is_worth_threads(multiplications: float) -> bool:
    return multiplications >= 2 * _LEAST_IN_A_RUN


def runs_of(count: int, size: int) -> list[slice]:
    """`count` things in runs of at most `size`."""
    size = max(size, 1)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def even_runs(count: int, multiplications: float) -> list[slice]:
    """`count` things in 1, 2, 4 or 8 runs, as a job of so many multiplications is worth."""
    runs = 1
    while runs < _MOST_RUNS and is_worth_threads(multiplications / runs):
        runs *= 2
    return runs_of(count, math.ceil(count / runs))


def product(left: Floats, right: Floats) -> Floats:
    """left @ right, where `right` may be very wide."""
    multiplications = len(left) * right.size
    if not is_worth_threads(multiplications):
        return left @ right
    result = np.empty((len(left), right.shape[1]))
    map_on_threads(
        lambda run: np.matmul(left, right[:, run], out=result[:, run]), even_runs(right.shape[1], multiplications)
    )
    return result
