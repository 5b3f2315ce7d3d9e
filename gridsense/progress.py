"""Long steps say what they are doing; whoever shows it listens. By default nobody does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar

Listener = Callable[[str, Sequence[object]], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def announce(message: str, best_sites: Sequence[object] = ()) -> None:
    """Tell the listener, if there is one, what is under way and which layout leads."""
    listener = _listener.get()
    if listener is not None:
        listener(message, best_sites)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send the announcements made inside the block to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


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
