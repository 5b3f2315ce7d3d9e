"""Dates and times as people and their programs write them."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Indices

_OFFSET = re.compile(r"(?<=\d:\d\d)(\S*?)\s*(?:Z|UTC|GMT|CES?T|[+-]\d\d(?::?\d\d)?)$", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)([./-])\s?(\d\d?)\2\s?(\d{4}|\d\d)(?!\d),?")
_HAS_A_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d{8}|(?=.*\d{4}|.*\d\d?\W\w{3,}\W\d\d).*[A-Za-z]{3}")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00(?::00)?$")
_EXCEL_DAYS = (25_000, 75_000)
_UNIX_SECONDS = (3e8, 4e9)


class TimeError(ValueError):
    """What is wrong with the text at `position`."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def parse_times(texts: Sequence[str]) -> Indices:
    """What the clock on the wall said, in seconds: a time zone is dropped. Raises TimeError."""
    if all(re.fullmatch(r"\d+(?:[.,]\d*)?(?:e\+\d+)?", text) for text in texts):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        if (times := _from_numbers(numbers)) is not None:
            return times
    texts = [_OFFSET.sub(r"\1", text) for text in texts]
    matches = [match for text in texts if (match := _YEAR_LAST.match(text))]
    may_be = {day: all(int(match[4 - day]) <= 12 for match in matches) for day in (1, 3)}  # by the day's group
    if not matches or not may_be[3] or (matches[0][2] == "." and may_be[1]):
        return _parsed(texts, day=1)
    if not may_be[1]:
        return _parsed(texts, day=3)
    # Either order makes dates. Only the true one makes days that follow one another.
    readings = [_parsed(texts, day) for day in (1, 3)]
    spans = [np.ptp(times) for times in readings]
    if spans[0] == spans[1] and not np.array_equal(readings[0], readings[1]):
        raise TimeError(0, f"'{texts[0]}' could have the day or the month first; write dates as 2026-01-31")
    return readings[int(spans[1] < spans[0])]


def _from_numbers(numbers: Indices) -> Indices | None:
    """Excel's count of days, or Unix time in seconds or milliseconds."""
    for (low, high), seconds in ((_EXCEL_DAYS, (numbers - 25_569) * 86_400), (_UNIX_SECONDS, numbers)):
        if low <= numbers.min() and numbers.max() <= high:
            return np.round(seconds).astype(np.int64).astype("datetime64[s]")
    is_in_milliseconds = _UNIX_SECONDS[0] <= numbers.min() / 1000 and numbers.max() / 1000 <= _UNIX_SECONDS[1]
    return _from_numbers(numbers / 1000) if is_in_milliseconds else None


def _parsed(texts: Sequence[str], day: int) -> Indices:
    import pandas as pd

    def year_first(match: re.Match[str]) -> str:
        year = int(match[4]) + 2000 * (len(match[4]) == 2)
        return f"{year}-{int(match[4 - day]):02}-{int(match[day]):02}"

    plain = [year_first(match) + text[match.end() :] if (match := _YEAR_LAST.match(text)) else text for text in texts]
    is_end_of_day = np.array([bool(_END_OF_DAY.search(text)) for text in plain])
    dated = pd.Series([_END_OF_DAY.sub("00:00", text) if _HAS_A_DATE.match(text) else None for text in plain])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a text that is no time is reported below
        times = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
        if (is_open := times.isna() & dated.notna()).any():
            times[is_open] = pd.to_datetime(dated[is_open], format="mixed", errors="coerce", utc=True)
    if times.isna().any():
        position = int(times.isna().argmax())
        raise TimeError(position, f"'{texts[position][:40]}' is not a date and time; write it as 2026-01-31 17:45")
    return times.dt.tz_localize(None).to_numpy("datetime64[s]") + is_end_of_day * np.timedelta64(1, "D")


def may_repeat(times: Indices) -> Indices:
    """Which times fall where clocks go back: in the small hours of a Sunday, in either hemisphere's autumn."""
    days = times.astype("datetime64[D]").astype(np.int64)
    hours = times.astype("datetime64[h]").astype(np.int64) % 24
    months = times.astype("datetime64[M]").astype(np.int64) % 12 + 1
    return (days % 7 == 3) & (hours <= 3) & np.isin(months, (3, 4, 10, 11))
