"""The extremes at each time, and the episodes in which some voltage or loading was past its limit."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from gridsense.arrays import Floats, Indices
from gridsense.monitoring.estimates import Estimates, Tracker, Watched
from gridsense.outcomes.track import Extremes, LimitEpisode

_ROUNDING = 1e-6


class _Side:
    """One limit of one sort of quantity. For each time it keeps only the item that is furthest past it, or nearest."""

    def __init__(self, name: str, watched: Watched, sign: int, count: int) -> None:
        self._name = name
        self._watched = watched
        self._sign = sign
        self._limits = watched.high if sign > 0 else watched.low
        self._item, self._count = np.zeros((2, count), np.int32)
        self._excess, self._chance = np.full((2, count), np.nan, np.float32)
        #: The extreme value at each time, whatever the limits, and its deviation.
        self.value, self.deviation = np.full((2, count), np.nan, np.float32)

    def add(self, times: Indices, values: Floats, deviations: Floats) -> None:
        if not len(values):
            return
        columns = np.arange(len(times))
        extreme = np.argmax(self._sign * values, axis=0)
        self.value[times], self.deviation[times] = values[extreme, columns], deviations[extreme, columns]
        excess = np.nan_to_num(self._sign * (values - self._limits[:, None]), nan=-np.inf)
        self._item[times] = furthest = excess.argmax(axis=0)
        self._excess[times] = excess[furthest, columns].clip(-1e9)
        self._count[times] = np.sum(excess > _ROUNDING, axis=0)
        self._chance[times] = ndtr(np.max(excess.clip(-1e9) / np.maximum(deviations, _ROUNDING), axis=0))

    def episodes(self, seconds: Indices, texts: Sequence[str]) -> Iterator[LimitEpisode]:
        past = np.flatnonzero(self._count)
        step = np.median(np.diff(seconds)) if len(seconds) > 1 else 0
        is_new = (np.diff(past) > 1) | (np.diff(seconds[past]) > 2 * step)
        for times in np.split(past, np.flatnonzero(is_new) + 1) if len(past) else ():
            worst = times[np.argmax(self._excess[times])]
            item = self._item[worst]
            limit = float(self._limits[item])
            yield LimitEpisode(
                kind=self._name,
                start=texts[times[0]],
                end=texts[times[-1]],
                times=len(times),
                at=self._watched.labels[item],
                phase=self._watched.phases[item] or None,
                value=limit + self._sign * float(self._excess[worst]),
                limit=limit,
                most_at_once=int(self._count[times].max()),
                confidence=float(self._chance[times].max()),
            )


class LimitWatch:
    def __init__(self, tracker: Tracker, count: int) -> None:
        self._voltages = tracker.voltages
        self._under = _Side("undervoltage", tracker.voltages, -1, count)
        self._over = _Side("overvoltage", tracker.voltages, 1, count)
        self._loaded = _Side("overload", tracker.loadings, 1, count)

    def add(self, found: Estimates) -> None:
        self._under.add(found.times, found.voltages, found.voltage_deviations)
        self._over.add(found.times, found.voltages, found.voltage_deviations)
        self._loaded.add(found.times, found.loadings, found.loading_deviations)

    def episodes(self, seconds: Indices, texts: Sequence[str]) -> list[LimitEpisode]:
        found = [own for side in (self._under, self._over, self._loaded) for own in side.episodes(seconds, texts)]
        return sorted(found, key=lambda episode: episode.start)

    @property
    def extremes(self) -> Extremes:
        sides = self._under, self._over, self._loaded
        limits = [own[np.isfinite(own)] for own in (self._voltages.low, self._voltages.high)]
        tightest = (float(limits[0].max()), float(limits[1].min())) if len(limits[0]) else None
        return Extremes(
            np.array([side.value for side in sides]), np.array([side.deviation for side in sides]), tightest
        )
