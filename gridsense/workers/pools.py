"""The places where jobs run. Local processes and Dask's workers get one job at a time, so a death names its job."""

import atexit
import os
import signal
import threading
import time
import warnings
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

from gridsense.errors import InputError
from gridsense.progress import announce
from gridsense.workers.jobs import Job, Reply, do

SECONDS_WITHOUT_A_WORKER = 15.0

_SECONDS_TO_ANSWER = 15.0
_POLL_SECONDS = 0.5
_MOST_JOBS_QUEUED = 1000
_IDLE_SECONDS = 30
_BREAKDOWNS = (BrokenExecutor, CancelledError, OSError)

#: Local processes that have no job, by their parent and their folder. Starting one takes seconds.
_idle: dict[tuple[int, Path], list[Any]] = defaultdict(list)
atexit.register(_idle.clear)  # while loky can still clean up after them

Finished = tuple[Future[Any] | None, Reply | Exception]


class WorkerDiedError(Exception):
    """The worker that had this job is gone."""


class PoolLostError(Exception):
    """The pool takes no more jobs, through no fault of those that it had."""


class WorkerPool(ABC):
    def __init__(self) -> None:
        #: Where each job that is under way was sent.
        self._places: dict[Future[Any], Any] = {}

    @abstractmethod
    def submit(self, job: Job, is_a_suspect: bool) -> Future[Any] | None:
        """Start a job, or give None if there is no room. One that `is_a_suspect` has lost a worker before."""

    @abstractmethod
    def _failure(self, error: Exception, place: Any) -> Exception:
        """What a job's error means for it. Raises PoolLostError if it is the whole pool's."""

    def _free(self, place: Any) -> None:  # noqa: B027 (most places need nothing)
        """Take back the place of a job that has ended well."""

    def next_outcome(self) -> Finished:
        """A job that has ended, with its reply or its failure; or None after a short wait."""
        done, _ = wait(self._places, _POLL_SECONDS, FIRST_COMPLETED)
        for future in done:
            place = self._places.pop(future)
            try:
                reply = future.result()
            except Exception as error:
                return future, self._failure(error, place)
            self._free(place)
            return future, reply
        return None, Reply(None)

    def cancel(self) -> None:
        for future in self._places:
            future.cancel()
        self._places = {}


def pool_of(executor: Any) -> WorkerPool:
    """The pool for an executor or a Dask client. Dask's own executor keeps any choice of workers that it was given."""
    if hasattr(executor, "get_executor"):
        return DaskPool(executor)
    is_of_a_client = hasattr(getattr(executor, "_client", None), "get_executor")
    if is_of_a_client and not {"workers", "resources"} & set(executor._kwargs):
        return DaskPool(executor._client)
    return ExecutorPool(executor)


class LocalPool(WorkerPool):
    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = size

    def submit(self, job: Job, is_a_suspect: bool) -> Future[Any] | None:
        while len(self._places) < self._size:
            home = os.getpid(), Path.cwd()
            try:
                process = _idle[home].pop()
            except IndexError:
                process = _new_process()
            with suppress(BrokenExecutor):  # it was killed while it was idle
                future = process.submit(do, job)
                # A process that ended while idle is restarted, and loky misses its death until a further call wakes it.
                process.submit(int)
                self._places[future] = home, process
                return future
        return None

    def _free(self, place: Any) -> None:
        home, process = place
        _idle[home].append(process)

    def _failure(self, error: Exception, place: Any) -> Exception:
        _, process = place
        process.shutdown(kill_workers=True)
        return WorkerDiedError() if isinstance(error, BrokenExecutor) else error

    def cancel(self) -> None:
        for _, process in self._places.values():
            process.shutdown(kill_workers=True)
        self._places = {}


def _new_process() -> Any:
    # Unlike the standard library's pool, loky's needs no __main__ guard in the caller's script.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_start_a_worker, initargs=(os.getpid(),))


def _start_a_worker(parent: int) -> None:
    def end_with_the_parent() -> None:
        """An orphan would keep a killed command's output open."""
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=end_with_the_parent, daemon=True).start()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process, which then ends the workers
    warnings.simplefilter("ignore")


class ExecutorPool(WorkerPool):
    """The caller's executor, which shares out the jobs itself."""

    _BROKEN = "The executor broke down"

    def __init__(self, executor: Any) -> None:
        super().__init__()
        self._executor = executor

    def submit(self, job: Job, is_a_suspect: bool) -> Future[Any] | None:
        if len(self._places) >= _MOST_JOBS_QUEUED:
            return None
        try:
            future = self._executor.submit(do, job)
        except Exception:
            raise PoolLostError(self._BROKEN) from None
        self._places[future] = None
        return future

    def _failure(self, error: Exception, place: Any) -> Exception:
        if isinstance(error, _BREAKDOWNS):
            raise PoolLostError(self._BROKEN)
        return error


class DaskPool(WorkerPool):
    """Each job is tied to one worker. Left to itself, Dask would let a deadly job kill four before it gave up."""

    _BROKEN = "The executor broke down, as its Dask scheduler or client is gone"

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._client = client
        #: The threads of each worker, by its address, and when they were counted.
        self._threads: dict[str, int] = {}
        self._counted_at = -float("inf")
        self._waits_since: float | None = None
        #: The jobs that have a worker to themselves, so that they take no others with them.
        self._suspects: set[Future[Any]] = set()

    def _count_the_workers(self) -> None:
        if time.monotonic() < self._counted_at + _POLL_SECONDS:
            return
        try:
            self._threads = self._client.nthreads(callback_timeout=_SECONDS_TO_ANSWER)
        except Exception:
            raise PoolLostError(self._BROKEN) from None
        self._counted_at = time.monotonic()

    def submit(self, job: Job, is_a_suspect: bool) -> Future[Any] | None:
        self._count_the_workers()
        busy = Counter(self._places.values())
        taken = {address for future, address in self._places.items() if future in self._suspects}
        room = {address: 1 if is_a_suspect else threads for address, threads in self._threads.items()}
        free = [address for address in room if busy[address] < room[address] and address not in taken]
        if not free:
            return None
        address = min(free, key=busy.__getitem__)
        try:
            future = self._client.get_executor(pure=False, workers=[address]).submit(do, job)
        except Exception:
            raise PoolLostError(self._BROKEN) from None
        self._places[future] = address
        if is_a_suspect:
            self._suspects.add(future)
        return future

    def next_outcome(self) -> Finished:
        self._count_the_workers()
        for future, address in self._places.items():
            if address not in self._threads and not future.done():
                future.cancel()
                del self._places[future]
                return future, WorkerDiedError()
        if self._places:
            self._waits_since = None
            return super().next_outcome()
        self._wait_for_a_worker()
        return None, Reply(None)

    def _wait_for_a_worker(self) -> None:
        self._waits_since = self._waits_since or time.monotonic()
        if time.monotonic() > self._waits_since + SECONDS_WITHOUT_A_WORKER:
            raise PoolLostError(f"The Dask cluster had no worker for {SECONDS_WITHOUT_A_WORKER:g} s")
        announce("Waiting for the Dask cluster to get a worker")
        time.sleep(_POLL_SECONDS)

    def _failure(self, error: Exception, place: Any) -> Exception:
        if isinstance(error, _BREAKDOWNS):
            raise PoolLostError(self._BROKEN)
        return WorkerDiedError() if type(error).__name__ == "KilledWorker" else error

    def cancel(self) -> None:
        with suppress(Exception):  # a closed client cannot be told
            super().cancel()
        self._places = {}


def dask_client(address: str) -> Any:
    """A client of the scheduler at this address, for the caller to close."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("`scheduler` needs Dask. In the clone, run: pip install '.[dask]'") from None
    try:
        return Client(address, timeout=_SECONDS_TO_ANSWER, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with 'dask scheduler', or drop `scheduler`."
        ) from None
