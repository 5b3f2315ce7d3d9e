"""A plain forecast: each series' mean by quarter of the year, working day or weekend, and hour."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse

#: What each way of forecasting takes the mean by, the finest first.
WAYS = ("quarter, working day or weekend, and hour", "working day or weekend, and hour", "hour", None)

_FEWEST_DAYS = 4  # that a mean may rest on


def day_numbers(times: Indices) -> Indices:
    """The day of each time, counted from a Monday."""
    return times.astype("datetime64[D]").astype(np.int64) + 3


def _membership(groups: Indices, counts: Mask) -> Sparse:
    """The matrix with a 1 in each row that `counts`, in the column of its group. A product with it sums by group."""
    return sparse.csr_array((counts.astype(np.float32), (np.arange(len(groups)), groups)))


class _Classes(NamedTuple):
    """One way to sort the times: each time's class and its day within that, and the matrices that sum over them."""

    group: Indices
    day: Indices
    in_group: Sparse
    in_day: Sparse
    days_of_group: Sparse


class MeanForecast:
    """A forecast by means over the times that are `known`. Each time has the finest mean that rests on enough days.

    A known time is forecast without its own day, so that its error is that of a day not yet seen.
    In a history of only a few days, its own hour is left out, and the forecast is the mean of all the others.
    """

    def __init__(self, times: Indices, known: Mask) -> None:
        day = day_numbers(times)
        if len(np.unique(day)) < _FEWEST_DAYS:
            day = times.astype("datetime64[h]").astype(np.int64)
        hour = times.astype("datetime64[h]").astype(np.int64) % 24
        quarter = times.astype("datetime64[M]").astype(np.int64) % 12 // 3
        is_weekend = day_numbers(times) % 7 >= 5
        hour_and_day_type = np.where(is_weekend, 24 + hour, hour)
        self._days = day
        self._ways = []
        for group in (48 * quarter + hour_and_day_type, hour_and_day_type, hour, np.zeros_like(hour)):  # as in WAYS
            day_and_group = day * 200 + group  # there are at most 192 groups
            _, first, own_day = np.unique(day_and_group, return_index=True, return_inverse=True)
            days_of_group = _membership(group[first], np.ones(len(first), bool))
            self._ways.append(
                _Classes(group, own_day, _membership(group, known), _membership(own_day, known), days_of_group)
            )

    def _means_used(self) -> tuple[Indices, Indices, Indices]:
        """For each time of a series with no gaps: which of `WAYS` serves it, its class, and the days of that class."""
        chosen = np.zeros((3, len(self._days)), int)
        for number, way in reversed(list(enumerate(self._ways))):
            days = ((way.in_day.sum(axis=0) > 0) @ way.days_of_group)[way.group]
            serves = (days >= _FEWEST_DAYS) | (way is self._ways[-1])
            chosen[0, serves] = number
            chosen[1, serves] = way.group[serves]
            chosen[2, serves] = days[serves]
        return chosen[0], chosen[1], chosen[2]

    @property
    def way(self) -> str | None:
        """The one of `WAYS` that serves most times."""
        return WAYS[int(np.bincount(self._means_used()[0]).argmax())]

    def overstatement(self, at: Indices, steps: Indices, lag_count: int) -> Floats:
        """For each lag, the factor by which the known times `at` overstate the squared change in an error over it.

        Two days of one class share a forecast in the future. Here each is left out of its own, which stretches the
        difference between their errors by n / (n - 1), where the class has n days. `steps` number the times.
        """
        ways, groups, day_counts = (own[at] for own in self._means_used())
        classes, days, excess = np.zeros((3, steps[-1] + 1))
        classes[steps] = 1 + len(WAYS) * groups + ways
        days[steps] = self._days[at]
        excess[steps] = (day_counts / np.maximum(day_counts - 1, 1)) ** 2 - 1
        is_known = classes > 0
        factors = np.ones(lag_count)
        for lag in range(1, lag_count):
            is_stretched = (classes[lag:] == classes[:-lag]) & (days[lag:] != days[:-lag])
            pair_count = np.count_nonzero(is_known[lag:] & is_known[:-lag])
            factors[lag] += excess[lag:] @ is_stretched / max(pair_count, 1)
        return factors

    def of(self, values: Floats, at: Indices) -> Floats:
        """The forecast at the times `at` of series shaped (series, times). A series' gaps do not count as days."""
        is_read = ~np.isnan(values)
        # The values above their counts, so that one product sums both.
        both = np.concatenate([np.where(is_read, values, 0), is_read]).astype(float)
        forecast = np.full((len(values), len(at)), np.nan)
        for way in self._ways:
            open_times = np.flatnonzero(np.isnan(forecast).any(axis=0))
            if not len(open_times):
                break
            group = way.group[at[open_times]]
            by_day = both @ way.in_day
            own_day = way.day[at[open_times]]
            sums, counts = np.split((both @ way.in_group)[:, group] - by_day[:, own_day], 2)
            is_day_read = by_day[len(values) :] > 0
            days = (is_day_read @ way.days_of_group)[:, group]
            is_last_resort = way is self._ways[-1]
            is_sound = (counts > 0) & ((days >= _FEWEST_DAYS) | is_last_resort)
            means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=is_sound)
            forecast[:, open_times] = np.where(np.isnan(forecast[:, open_times]), means, forecast[:, open_times])
        return forecast
