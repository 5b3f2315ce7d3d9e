"""What a command shows while it works: one line that comes and goes on a terminal, and nothing in a pipe."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gridsense.errors import listing
from gridsense.progress import counting, expecting, listening
from gridsense.question.spelling import with_flags

LONG_SECONDS = 30


def _about(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(10 * round(seconds / 10), 10)} seconds"
    return f"about {round(seconds / 60)} minutes" if seconds < 7200 else f"about {round(seconds / 3600)} hours"


class _Forecast:
    """When a long study should end. The first that is heard of is said at once, in a pipe too."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self.start = time.monotonic()
        self.end: float | None = None

    def hear(self, seconds: float, mend: str) -> None:
        if seconds <= LONG_SECONDS:
            return
        if self.end is None:
            self._tell(with_flags(f"Note: This study will take {_about(seconds)}. To make it quicker, give {mend}."))
        self.end = max(time.monotonic() + seconds, self.end or 0.0)


@contextmanager
def showing_progress(tell: Callable[[str], None]) -> Iterator[None]:
    """A spinner with what is under way. A long study, or a step that counts off grids, gets a bar and the time left."""
    forecast = _Forecast(tell)
    if not sys.stderr.isatty():
        with expecting(forecast.hear):
            yield
        return
    from rich import progress as parts
    from rich.console import Console
    from rich.progress_bar import ProgressBar
    from rich.table import Table

    class ForecastColumn(parts.ProgressColumn):
        def render(self, task: Any) -> Table:
            row = Table.grid(padding=(0, 1))
            if forecast.end is not None:
                left = forecast.end - time.monotonic()
                whole = forecast.end - forecast.start
                words = f"{_about(left)} left" if left > 0 else "longer than expected"
                row.add_row(ProgressBar(whole, min(whole - left, 0.97 * whole), width=20), words)
            return row

    clock = parts.SpinnerColumn(), parts.TimeElapsedColumn()
    activity = parts.TextColumn("{task.description}", markup=False)
    spinner = *clock, ForecastColumn(), activity
    count = parts.BarColumn(), parts.MofNCompleteColumn(), parts.TextColumn("grids,")
    time_left = parts.TimeRemainingColumn(), parts.TextColumn("left")
    with parts.Progress(*spinner, console=Console(stderr=True), transient=True, refresh_per_second=5) as progress:
        task = progress.add_task("Starting", total=None)

        def show(message: str, sites: Sequence[object]) -> None:
            progress.columns = spinner
            progress.update(task, description=f"{message}; sites {listing(sites)}" if sites else message)

        def show_count(doing: str, done: int, total: int) -> None:
            if not done:
                progress.reset(task, total=total, description=doing)
                progress.columns = (*clock, activity, *count, *time_left)
            progress.update(task, completed=done)

        with listening(show), counting(show_count), expecting(forecast.hear):
            yield
