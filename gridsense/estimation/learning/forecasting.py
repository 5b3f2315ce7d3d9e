"""A plain forecast: each series' mean by quarter of the year, working day or weekend, and hour."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse

#: What each way of forecasting takes the mean by, the finest first.
WAYS = ("quarter, working day or weekend, and hour", "working day or weekend, and hour", "hour", "nothing")

_FEWEST_DAYS = 4  # that a mean may rest on


def day_numbers(times: Indices) -> Indices:
    """Counted from a Monday."""
    return times.astype("datetime64[D]").astype(np.int64) + 3


def _membership(groups: Indices, counts: Mask) -> Sparse:
    return sparse.csr_array((counts.astype(np.float32), (np.arange(len(groups)), groups)))


class _Classes(NamedTuple):
    """One way to sort the times: each time's class and its day within that, and the matrices that sum over them."""

    group: Indices
    day: Indices
    in_group: Sparse
    in_day: Sparse
    days_of_group: Sparse


class MeanForecast:
    """Learnt from the times that are `known`. Each time has the finest mean that rests on enough days.

    A known time is forecast without its own day, so that its error is that of a day not yet seen.
    """

    def __init__(self, times: Indices, known: Mask) -> None:
        day = day_numbers(times)
        hour = times.astype("datetime64[h]").astype(np.int64) % 24
        quarter = times.astype("datetime64[M]").astype(np.int64) % 12 // 3
        is_weekend = day % 7 >= 5
        self._ways = []
        for group in (48 * quarter + 24 * is_weekend + hour, 24 * is_weekend + hour, hour, 0 * hour):
            _, first, own_day = np.unique(day * 200 + group, return_index=True, return_inverse=True)
            days_of_group = _membership(group[first], np.ones(len(first), bool))
            self._ways.append(
                _Classes(group, own_day, _membership(group, known), _membership(own_day, known), days_of_group)
            )

    @property
    def way(self) -> str:
        """The one that serves most times, for a series with no gaps."""
        finest = np.full(len(self._ways[0].group), len(WAYS) - 1)
        for number, way in reversed(list(enumerate(self._ways))):
            days = (way.in_day.sum(axis=0) > 0) @ way.days_of_group
            finest[days[way.group] >= _FEWEST_DAYS] = number
        return WAYS[int(np.bincount(finest).argmax())]

    def of(self, values: Floats, at: Indices) -> Floats:
        """The forecast at the times `at` of series shaped (series, times). A series' gaps do not count as days."""
        is_read = ~np.isnan(values)
        both = np.concatenate([np.where(is_read, values, 0), is_read]).astype(float)
        forecast = np.full((len(values), len(at)), np.nan)
        for way in self._ways:
            open_times = np.flatnonzero(np.isnan(forecast).any(axis=0))
            if not len(open_times):
                break
            group = way.group[at[open_times]]
            by_day = both @ way.in_day
            sums, counts = np.split((both @ way.in_group)[:, group] - by_day[:, way.day[at[open_times]]], 2)
            days = ((by_day[len(values) :] > 0) @ way.days_of_group)[:, group]
            is_sound = (counts > 0) & ((days >= _FEWEST_DAYS) | (way is self._ways[-1]))
            means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=is_sound)
            forecast[:, open_times] = np.where(np.isnan(forecast[:, open_times]), means, forecast[:, open_times])
        return forecast
