"""Dates and times as people and their programs write them."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats, Indices

_OFFSET = re.compile(r"(?<=\d:\d\d)(\S*?)\s*(?:Z|UTC|GMT|CES?T|[+-]\d\d(?::?\d\d)?)$", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(?P<first>\d\d?)(?P<mark>[./-])\s?(?P<second>\d\d?)(?P=mark)\s?(?P<year>\d{4}|\d\d)(?!\d),?")
_HAS_A_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d{8}|(?=.*\d{4}|.*\d\d?\W\w{3,}\W\d\d).*[A-Za-z]{3}")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00(?::00)?$")
_EXCEL_DAYS = (25_000, 75_000)
_EXCEL_DAY_OF_1970 = 25_569
_UNIX_SECONDS = (3e8, 4e9)
_SUNDAY = 3  # days after 1 January 1970


class TimeError(ValueError):
    """What is wrong with the text at `position`."""

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def parse_times(texts: Sequence[str]) -> Indices:
    """The times that the clock on the wall showed, to the second: a time zone is dropped. Raises TimeError."""
    if all(re.fullmatch(r"\d+(?:[.,]\d*)?(?:e\+\d+)?", text) for text in texts):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        times = _from_numbers(numbers)
        if times is not None:
            return times
    return _from_texts([_OFFSET.sub(r"\1", text) for text in texts])


def _from_numbers(numbers: Floats) -> Indices | None:
    """The times, if the numbers are Excel's count of days, or Unix time in seconds or milliseconds."""
    if _are_within(numbers, _EXCEL_DAYS):
        seconds = (numbers - _EXCEL_DAY_OF_1970) * 86_400
    elif _are_within(numbers, _UNIX_SECONDS):
        seconds = numbers
    elif _are_within(numbers / 1000, _UNIX_SECONDS):
        seconds = numbers / 1000
    else:
        return None
    return np.round(seconds).astype(np.int64).astype("datetime64[s]")


def _are_within(numbers: Floats, limits: tuple[float, float]) -> bool:
    low, high = limits
    return low <= numbers.min() and numbers.max() <= high


def _from_texts(texts: Sequence[str]) -> Indices:
    """The times, where a date that ends with its year may have the day or the month first."""
    dates = list(filter(None, map(_YEAR_LAST.match, texts)))
    day_may_be_first = all(int(date["second"]) <= 12 for date in dates)
    month_may_be_first = all(int(date["first"]) <= 12 for date in dates)
    if not dates or not month_may_be_first:
        return _parsed(texts, is_day_first=True)
    if not day_may_be_first:
        return _parsed(texts, is_day_first=False)
    if dates[0]["mark"] == ".":  # those who write dots put the day first
        return _parsed(texts, is_day_first=True)

    # Either order makes dates. Only the true one makes days that follow one another.
    day_first = _parsed(texts, is_day_first=True)
    month_first = _parsed(texts, is_day_first=False)
    if np.ptp(month_first) < np.ptp(day_first):
        return month_first
    if np.ptp(month_first) == np.ptp(day_first) and not np.array_equal(day_first, month_first):
        raise TimeError(0, f"'{texts[0]}' could have the day or the month first; write dates as 2026-01-31")
    return day_first


def _with_year_first(text: str, is_day_first: bool) -> str:
    """The text, with a date that ends with its year rewritten as 2026-01-31."""
    date = _YEAR_LAST.match(text)
    if date is None:
        return text
    year = int(date["year"])
    if len(date["year"]) == 2:
        year += 2000
    day, month = date.group("first", "second") if is_day_first else date.group("second", "first")
    return f"{year}-{int(month):02}-{int(day):02}{text[date.end() :]}"


def _parsed(texts: Sequence[str], is_day_first: bool) -> Indices:
    """The times, with the order of day and month settled. 24:00 is the start of the next day."""
    import pandas as pd

    plain = [_with_year_first(text, is_day_first) for text in texts]
    is_end_of_day = np.array([bool(_END_OF_DAY.search(text)) for text in plain])
    dated = pd.Series([_END_OF_DAY.sub("00:00", text) if _HAS_A_DATE.match(text) else None for text in plain])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a text that is no time is reported below
        times = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
        is_not_iso = times.isna() & dated.notna()
        if is_not_iso.any():
            times[is_not_iso] = pd.to_datetime(dated[is_not_iso], format="mixed", errors="coerce", utc=True)
    if times.isna().any():
        position = int(times.isna().argmax())
        raise TimeError(position, f"'{texts[position][:40]}' is not a date and time; write it as 2026-01-31 17:45")
    on_the_wall = times.dt.tz_localize(None).to_numpy("datetime64[s]")
    return np.where(is_end_of_day, on_the_wall + np.timedelta64(1, "D"), on_the_wall)


def may_repeat(times: Indices) -> Indices:
    """Which times fall where clocks go back: in the small hours of a Sunday, in either hemisphere's autumn."""
    days = times.astype("datetime64[D]").astype(np.int64)
    hours = times.astype("datetime64[h]").astype(np.int64) % 24
    months = times.astype("datetime64[M]").astype(np.int64) % 12 + 1
    return (days % 7 == _SUNDAY) & (hours <= 3) & np.isin(months, (3, 4, 10, 11))
