"""One line of time for meters that each have their own clock and their own step.

A time is held as the seconds since 1970 that the local clock showed. Where clocks go back, a time may be its second.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_closing, grey_opening

from gridsense.arrays import Floats, Indices, Mask
from gridsense.files.times import DAY, HOUR, Times
from gridsense.inputs.meter_data import exports

_USUAL_STEPS = np.array(
    [
        *(1, 2, 5, 10, 15, 20, 30),
        *(60 * minutes for minutes in (1, 2, 3, 5, 6, 10, 12, 15, 20, 30)),
        *(HOUR * hours for hours in (1, 2, 3, 4, 6, 8, 12)),
        *(DAY * days for days in (1, 7, 30)),
    ]
)
_JITTER = 0.1  # of a step
#: So many readings in a row at a longer step are no longer taken for gaps, and at a shorter one for strays.
_RUN_OF_A_LONGER_STEP = 25
_RUN_OF_A_SHORTER_STEP = 5


class LocalClock(NamedTuple):
    """The local clock: from each of the `changes`, in UTC, it is so many seconds ahead. By default it is UTC."""

    changes: Sequence[int] = (0,)
    offsets: Sequence[int] = (0,)

    @classmethod
    def of(cls, times: Times) -> "LocalClock":
        """The clock that these stamps follow."""
        is_stated = ~np.isnan(times.offset)
        offsets = times.offset[is_stated].astype(np.int64)
        instants = times.wall[is_stated].astype(np.int64) - offsets
        order = np.argsort(instants, kind="stable")
        changes = order[np.r_[True, np.diff(offsets[order]) != 0]]
        return cls(instants[changes].tolist(), offsets[changes].tolist())

    def local(self, times: Times) -> tuple[Indices, Mask]:
        """What this clock showed at the times, and whether for the second time. One with no offset is kept."""
        wall = times.wall.astype(np.int64)
        is_stated = ~np.isnan(times.offset)
        if not is_stated.any():
            return wall, is_stated
        changes = np.array(self.changes)
        offsets = np.array(self.offsets)
        instants = wall - np.nan_to_num(times.offset).astype(np.int64)
        last = np.maximum(np.searchsorted(changes, instants, "right") - 1, 0)
        gone_back = -np.diff(offsets, prepend=offsets[0])
        is_second = is_stated & (last > 0) & (instants - changes[last] < gone_back[last])
        return np.where(is_stated, instants + offsets[last], wall), is_second


def _most_common(values: Indices) -> tuple[int, float]:
    """The most common value, and its share."""
    if (values == values[0]).all():
        return int(values[0]), 1.0
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), counts.max() / len(values)


def _nearest(lengths: Indices, steps: Indices) -> Indices:
    steps = np.sort(steps)
    return steps[np.searchsorted(np.sqrt(steps[1:] * steps[:-1].astype(float)), lengths)]


def own_steps(times: Indices, are_ends: bool) -> tuple[Indices, bool]:
    """The length of the interval at each of some rising times, and whether they are regular.

    A longer wait for the next reading is a gap, unless it goes on: then the step has changed.
    """
    waits = np.diff(times)
    if not len(waits):
        return np.zeros(len(times), np.int64), True
    common, share = _most_common(waits)
    if share == 1:
        return np.full(len(times), common), True
    usual = _nearest(waits, np.r_[_USUAL_STEPS, common] if share > 0.5 and common % 60 == 0 else _USUAL_STEPS)
    waits = np.where(np.abs(waits - usual) <= _JITTER * usual, usual, waits)
    common, _ = _most_common(waits)
    steps = grey_opening(waits, _RUN_OF_A_LONGER_STEP, mode="mirror")
    steps = grey_closing(steps, _RUN_OF_A_SHORTER_STEP, mode="mirror")
    for step in np.unique(steps).tolist():
        has_step = steps == step
        if np.mean(waits[has_step] == step) < 0.5:
            steps[has_step] = common
    multiples = waits / steps
    is_regular = np.mean((np.abs(multiples - np.round(multiples)) <= _JITTER) & (multiples > 0.5)) >= 0.8
    if not is_regular:
        return np.full(len(times), _nearest(np.array([np.median(waits)]), _USUAL_STEPS)[0]), False
    return (np.r_[steps[0], steps] if are_ends else np.r_[steps, steps[-1]]), True


def lag_of(times: Indices, step: int) -> int:
    """How long after the whole step the readings usually come. A little before it counts as negative."""
    lag, _ = _most_common(times % step)
    return lag - step if lag > (1 - _JITTER) * step else lag


class Samples(NamedTuple):
    """Values on the timeline, at rising `keys`. NaN is a reading that was there, but is set aside."""

    keys: Indices
    values: Floats


class Timeline(NamedTuple):
    """Intervals of one `step`, which start `lag` after the whole step. A key is twice the interval's number.

    The key after it is that interval's second time, where clocks go back.
    """

    clock: LocalClock
    step: int
    lag: int

    def times(self, keys: Indices) -> Indices:
        return (keys // 2 * self.step + self.lag).astype("datetime64[s]")

    def sampled(self, starts: Indices, is_second: Mask, steps: Indices, powers: Floats, place: str) -> Samples:
        """The mean power in each interval. A longer reading holds for all its intervals."""
        shortest = int(steps.min())
        finest = shortest if shortest < 0.9 * self.step else self.step  # a day of 23 hours is still a day
        aligned = (starts - lag_of(starts, finest) + finest // 2) // finest * finest
        keys = aligned // self.step * 2 + (is_second & (self.step <= HOUR))
        counts = np.maximum((steps + self.step // 2) // self.step, 1)
        if counts.max() > 1:
            if counts.sum() > 2 * exports.MAX_TIMES:
                raise exports.too_large(place)
            within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
            keys = np.repeat(keys, counts) + 2 * within
            powers = np.repeat(powers, counts)
        if (np.diff(keys) > 0).all():
            return Samples(keys, powers)
        distinct, which = np.unique(keys, return_inverse=True)
        is_read = ~np.isnan(powers)
        sums = np.bincount(which, np.where(is_read, powers, 0))
        read = np.bincount(which, is_read)
        return Samples(distinct, np.divide(sums, read, out=np.full(len(sums), np.nan), where=read > 0))


def all_keys(parts: Sequence[Samples]) -> Indices:
    """The keys that any of the parts has."""
    keys = parts[0].keys
    for part in parts[1:]:
        if not np.array_equal(part.keys, keys):
            merged = np.sort(np.r_[keys, part.keys], kind="stable")  # which is quick on two sorted runs
            merged = merged[np.diff(merged, prepend=merged[0] - 1) > 0]
            keys = keys if len(merged) == len(keys) else merged
    return keys


def on_keys(samples: Samples, keys: Indices, absent: float = np.nan) -> Floats:
    """The values at these keys, which include the samples' own."""
    if len(keys) == len(samples.keys):
        return samples.values
    values = np.full(len(keys), absent, samples.values.dtype)
    values[np.searchsorted(keys, samples.keys)] = samples.values
    return values
