"""Which files a study reads, or seeks and misses. No output may replace one, and a kept result depends on them all."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

PathLike = str | os.PathLike[str]

_watchers: ContextVar[tuple[Callable[[Path], None], ...]] = ContextVar("watchers", default=())


def record_inputs(*paths: PathLike) -> None:
    """Tell every watcher that the result depends on these paths, whether or not there is a file."""
    for watcher in _watchers.get():
        for path in paths:
            watcher(Path(path))


@contextmanager
def watching_inputs(watcher: Callable[[Path], None]) -> Iterator[None]:
    """Give `watcher` each input that is recorded inside the block, before it is read."""
    token = _watchers.set((*_watchers.get(), watcher))
    try:
        yield
    finally:
        _watchers.reset(token)


@contextmanager
def recording_inputs() -> Iterator[list[Path]]:
    """The inputs that are recorded inside the block. A relative path stays so."""
    paths: list[Path] = []
    with watching_inputs(paths.append):
        yield paths


def existing(paths: Iterable[Path]) -> tuple[Path, ...]:
    """Those of the paths that are there, each once, and absolute so that they outlast a change of folder."""
    return tuple(dict.fromkeys(path.absolute() for path in dict.fromkeys(paths) if os.path.exists(path)))  # noqa: PTH110 (it never raises)
