"""Long steps say what they are doing; whoever shows it listens. By default nobody does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import TypeVar

_Value = TypeVar("_Value")

Listener = Callable[[str, Sequence[object]], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)

Counter = Callable[[str, int, int], None]

_counter: ContextVar[Counter | None] = ContextVar("counter", default=None)

Forecaster = Callable[[float, str], None]

_forecaster: ContextVar[Forecaster | None] = ContextVar("forecaster", default=None)


@contextmanager
def _holding(variable: ContextVar[_Value], value: _Value) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def expect(seconds: float, mend: str) -> None:
    """Tell whoever is expecting it how long the work ahead will take, and which option would make it quicker."""
    forecaster = _forecaster.get()
    if forecaster is not None:
        forecaster(seconds, mend)


@contextmanager
def expecting(forecaster: Forecaster) -> Iterator[None]:
    with _holding(_forecaster, forecaster):
        yield


def count_off(activity: str, done: int, total: int) -> None:
    """Tell whoever is counting how many of the grids of a long step are done."""
    counter = _counter.get()
    if counter is not None and total:
        counter(activity, done, total)


@contextmanager
def counting(counter: Counter) -> Iterator[None]:
    """Send the counts made inside the block to `counter`."""
    with _holding(_counter, counter):
        yield


def announce(message: str, best_sites: Sequence[object] = ()) -> None:
    """Tell the listener, if there is one, what is under way and which layout leads."""
    listener = _listener.get()
    if listener is not None:
        listener(message, best_sites)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the announcements made inside the block to `listener`."""
    with _holding(_listener, listener):
        yield


@contextmanager
def prefixed(stage: str) -> Iterator[None]:
    """Say which stage of a longer study the announcements inside the block belong to."""
    outer = _listener.get()
    with listening(lambda message, sites: outer(f"{stage}. {message}", sites)) if outer else nullcontext():
        yield


@contextmanager
def naming_sites(name: Callable[[int], str]) -> Iterator[None]:
    """Solvers number their sites; inside the block the listener hears the user's names for them."""
    outer = _listener.get()
    if outer is None:
        yield
        return
    with listening(lambda message, sites: outer(message, [name(site) for site in sites if isinstance(site, int)])):
        yield
