"""The time stamps of one file. They are read last, since only all of them show whether the day comes first."""

import re
from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Indices
from gridsense.errors import InputError
from gridsense.files.times import DAY, HOUR, AmbiguousDatesError, Times, may_repeat, read_times
from gridsense.inputs.meter_data.findings import Faults

MAX_STAMPS = 5_000_000

CLOCK = re.compile(r"(\d\d?)[:h](\d\d)(?::(\d\d)(?:\.\d*)?)?(?:\s*([ap])m)?(?:\s*(?:-|–|to)\s*\d\d?:\d\d\S*)?", re.I)
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)
_CODE_BITS = 32
_STRAY_SECONDS = 366 * DAY


def clock_seconds(text: str) -> int | None:
    """The seconds since midnight of 17:45 or 5:45 PM, or of the start of 17:45-18:00; or None."""
    clock = CLOCK.fullmatch(text)
    if clock is None:
        return None
    hours = int(clock[1])
    if clock[4]:
        hours = hours % 12 + (12 if clock[4].lower() == "p" else 0)
    return HOUR * hours + 60 * int(clock[2]) + int(clock[3] or 0)


def period_seconds(numbers: Sequence[int]) -> dict[int, int] | None:
    """The seconds since midnight at which each of a day's numbered periods starts, or None if they make no day.

    They count from 0 or 1, or are clock times such as 1745. A day on which clocks go back has an hour more.
    """
    first = min(numbers)
    count = max(numbers) - first + 1
    for periods in _PERIODS_IN_A_DAY:
        if first <= 1 and periods <= count <= periods * 25 // 24:
            return {number: (number - first) * DAY // periods for number in numbers}
    if 2300 <= max(numbers) <= 2400 and all(number % 100 < 60 for number in numbers):
        return {number: HOUR * (number // 100) + 60 * (number % 100) for number in numbers}
    return None


def later(codes: Indices, seconds: Indices) -> Indices:
    """The codes of the times that are so many seconds after these stamps."""
    return codes + (seconds.astype(np.int64) << _CODE_BITS)


class DateOrderError(InputError):
    """The dates could have the day or the month first."""


class Stamps:
    """Gives each distinct stamp a code, and in the end each code its time."""

    def __init__(self, place: str) -> None:
        #: Whether the stamps that state no offset are known to be in UTC.
        self.are_utc = False
        #: One of them as it is written, once they are read.
        self.example = ""
        self._place = place
        self._codes: dict[tuple[str, str, str], int] = {}
        self._first_rows: list[int] = []
        self._times = Times(np.empty(0, "datetime64[s]"), np.empty(0))

    def code(self, row: int, date: str, clock: str = "", zone: str = "") -> int:
        """The code of a stamp. Its `date` may hold the rest too."""
        code = self._codes.setdefault((date, clock, zone), len(self._codes))
        if code == len(self._first_rows):
            self._first_rows.append(row)
            if code >= MAX_STAMPS:
                raise InputError(f"{self._place} is past the limit of {MAX_STAMPS:,} different times. Cut it down.")
        return code

    def finish(self, faults: Faults, beside: Sequence[str] = ()) -> None:
        """Read the stamps. Each that is no time is a fault, and its readings will have none.

        Stamps `beside` them, from other files, help to tell whether the day or the month comes first.
        """
        texts = self._texts()
        self.example = "".join(texts[-1:])
        try:
            wall, offset = (own[: len(texts)] for own in read_times([*texts, *beside]))
        except AmbiguousDatesError as error:
            raise DateOrderError(f"{self._place}: {error}.") from None
        wall = _with_midnights_that_end_their_day(wall)
        for code in np.flatnonzero(np.isnat(wall)).tolist():
            row = self._first_rows[code]
            faults.add(row, f"row {row}: '{texts[code][:40]}' is not a date and time; write it as 2026-01-31 17:45.")
        for code in _strays(wall).tolist():
            row = self._first_rows[code]
            faults.add(row, f"row {row}: '{texts[code][:40]}' is over a year from all other times; correct it.")
            wall[code] = np.datetime64("NaT")
        self._times = Times(wall, np.nan_to_num(offset) if self.are_utc else offset)
        self._codes = {}

    @property
    def offsets(self) -> set[float]:
        """The offsets from UTC that the stamps state."""
        offset = self._times.offset
        return set(np.unique(offset[~np.isnan(offset)]).tolist())

    def times(self, codes: Indices) -> Times:
        own = codes & (2**_CODE_BITS - 1)
        seconds = (codes >> _CODE_BITS).astype("timedelta64[s]")
        return Times(self._times.wall[own] + seconds, self._times.offset[own])

    def _texts(self) -> list[str]:
        numbers = {int(clock) for _, clock, _ in self._codes if re.fullmatch("[0-9]{1,4}", clock)}
        periods = period_seconds(sorted(numbers)) if numbers else {}
        if periods is None:
            raise InputError(
                f"{self._place}: the periods beside the dates, {min(numbers)} to {max(numbers)}, make no whole day. "
                "Write them as times, such as 17:45."
            )
        last_starts: dict[str, int] = {}
        for date, clock, _ in self._codes:
            if re.fullmatch("[0-9]{1,4}", clock):
                last_starts[date] = max(periods[int(clock)], last_starts.get(date, 0))
        texts = []
        for date, clock, zone in self._codes:
            if clock:
                seconds = periods.get(int(clock)) if re.fullmatch("[0-9]{1,4}", clock) else clock_seconds(clock)
                if seconds is not None and last_starts.get(date, 0) >= DAY and max(numbers) < 2400:
                    seconds = _on_a_long_day(date, seconds)
                if seconds is not None:
                    clock = f"{seconds // HOUR:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
                date = f"{re.sub(r'[T ]00:00(:00)?$', '', date)} {clock}"
            texts.append(f"{date} {zone}" if zone and ":" in date else date)
        return texts


def _on_a_long_day(date: str, elapsed: int) -> int:
    """What the clock shows so long after midnight, on a day of 25 hours. Its date may have the day first or not."""
    swapped = re.sub(r"^(\d\d?)([./-])(\d\d?)", r"\3\2\1", date)
    for text in (date, swapped):
        midnight = read_times([re.sub(r"^(\d\d?)[/-](\d\d?)[/-]", r"\1.\2.", text)]).wall[0]
        for hour in () if np.isnat(midnight) else (1, 2, 3):
            if may_repeat(int(midnight.astype(np.int64)) + hour * HOUR + HOUR // 2):
                return elapsed if elapsed < (hour + 1) * HOUR else elapsed - HOUR
    return elapsed


def _with_midnights_that_end_their_day(wall: Indices) -> Indices:
    """The times, which are in the file's order. Some programs write 24:00 as 00:00 under the same date."""
    seconds = wall.astype(np.int64)
    midnights = np.flatnonzero((seconds % DAY == 0) & ~np.isnat(wall))
    midnights = midnights[midnights >= 2]
    to_previous = seconds[midnights - 1] - seconds[midnights]
    is_rising = seconds[midnights - 1] > seconds[midnights - 2]
    ends_its_day = is_rising & (to_previous >= DAY // 2) & (to_previous < DAY)
    if not len(midnights) or ends_its_day.mean() < 0.8:
        return wall
    return np.where(seconds % DAY == 0, wall + np.timedelta64(1, "D"), wall)


def _strays(wall: Indices) -> Indices:
    """The few stamps that are far from all the rest, such as the 1970 of a meter that lost its clock."""
    codes = np.flatnonzero(~np.isnat(wall))
    if not len(codes):
        return codes
    seconds = wall[codes].astype(np.int64)
    low, high = np.quantile(seconds, [0.005, 0.995], method="nearest")
    return codes[(seconds < low - _STRAY_SECONDS) | (seconds > high + _STRAY_SECONDS)]
