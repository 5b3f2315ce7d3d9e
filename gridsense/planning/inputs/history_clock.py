"""Put the rows of a history in order of time. Only a filter needs that."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Indices
from gridsense.errors import InputError
from gridsense.estimation.learning.lags import step_numbers
from gridsense.files.times import HOUR, AmbiguousDatesError, read_times
from gridsense.planning.inputs.covariance_files import SiteCovariance


class Clock(NamedTuple):
    """The seconds in a step, and the number of the step that each row is at."""

    step: int
    numbers: Indices


def in_order_of_time(data: SiteCovariance) -> tuple[SiteCovariance, Clock | None]:
    """The data with its history's rows sorted, and their clock; or no clock, if they have no dates."""
    if data.history is None or not data.stamps:
        return data, None
    try:
        times = read_times(data.stamps)
    except AmbiguousDatesError:
        raise InputError(
            f"The dates in {data.name} could have the day or the month first. Write them as 2026-01-31."
        ) from None
    is_unread = np.isnat(times.wall)
    if is_unread.mean() > 0.5:
        return data, None
    if is_unread.any():
        stamp = data.stamps[int(is_unread.argmax())]
        raise InputError(f"{data.name} has the time '{stamp[:40]}', which cannot be read. Correct it, or drop its row.")

    instants = times.wall.astype("datetime64[s]") - np.nan_to_num(times.offset).astype("timedelta64[s]")
    waits = np.diff(instants).astype(float)
    order = np.arange(len(instants))
    if waits.min() < -HOUR or np.mean(waits < 0) > 0.1:  # a clock change alone goes back by under an hour
        order = np.argsort(instants, kind="stable")
    step = int(np.quantile(np.diff(instants[order]).astype(float), 0.5, method="lower"))
    if step <= 0:
        raise InputError(f"Most rows of {data.name} have the same time as the one before. Give each row its own time.")
    return replace(data, history=data.history[order]), Clock(step, step_numbers(instants[order], step))
