"""What a command shows while it works: one line that comes and goes on a terminal, and nothing in a pipe."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from gridsense.errors import listing
from gridsense.progress import counting, listening


@contextmanager
def showing_progress() -> Iterator[None]:
    """A spinner with what is under way. A step that counts off grids gets a bar, with the time that is left."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import progress as parts
    from rich.console import Console

    spinner = parts.SpinnerColumn(), parts.TimeElapsedColumn(), parts.TextColumn("{task.description}", markup=False)
    count = parts.BarColumn(), parts.MofNCompleteColumn(), parts.TextColumn("grids,")
    time_left = parts.TimeRemainingColumn(), parts.TextColumn("left")
    with parts.Progress(*spinner, console=Console(stderr=True), transient=True, refresh_per_second=5) as progress:
        task = progress.add_task("Starting", total=None)

        def show(message: str, sites: Sequence[object]) -> None:
            progress.columns = spinner
            progress.update(task, description=f"{message}; sites {listing(sites)}" if sites else message)

        def show_count(activity: str, done: int, total: int) -> None:
            if not done:
                progress.reset(task, total=total, description=activity)
                progress.columns = (*spinner, *count, *time_left)
            progress.update(task, completed=done)

        with listening(show), counting(show_count):
            yield
