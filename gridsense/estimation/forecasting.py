"""A plain forecast: each series' mean by quarter of the year, working day or weekend, and hour."""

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


class MeanForecast:
    """Learnt from the times that are `known`. Each time has the finest mean that rests on enough days.

    A known time is forecast without its own day, so that its error is that of a day not yet seen.
    """

    def __init__(self, times: Indices, known: Mask) -> None:
        day, hour = day_numbers(times), times.astype("datetime64[h]").astype(np.int64) % 24
        quarter, is_weekend = times.astype("datetime64[M]").astype(np.int64) % 12 // 3, day % 7 >= 5
        classes = (48 * quarter + 24 * is_weekend + hour, 24 * is_weekend + hour, hour, 0 * hour)
        self._levels, self._way = [], np.full(len(times), len(WAYS) - 1)
        for way, group in reversed(list(enumerate(classes))):
            _, first, own_day = np.unique(day * 200 + group, return_index=True, return_inverse=True)
            days = np.bincount(group[first], np.bincount(own_day, known) > 0)
            self._way[days[group] >= _FEWEST_DAYS] = way
            self._levels.append((way, group, own_day, _membership(group, known), _membership(own_day, known)))

    @property
    def way(self) -> str:
        """The one that serves most times."""
        return WAYS[int(np.bincount(self._way).argmax())]

    def of(self, values: Floats, at: Indices) -> Floats:
        """The forecast at the times `at` of series shaped (series, times). A gap may call for a coarser mean."""
        is_read = ~np.isnan(values)
        both = np.concatenate([np.where(is_read, values, 0), is_read]).astype(float)
        forecast = np.full((len(values), len(at)), np.nan)
        for way, group, own_day, in_group, in_day in reversed(self._levels):
            open_times = np.flatnonzero((self._way[at] <= way) & np.isnan(forecast).any(axis=0))
            if len(open_times):
                times = at[open_times]
                sums, counts = np.split((both @ in_group)[:, group[times]] - (both @ in_day)[:, own_day[times]], 2)
                means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
                forecast[:, open_times] = np.where(np.isnan(forecast[:, open_times]), means, forecast[:, open_times])
        return forecast
