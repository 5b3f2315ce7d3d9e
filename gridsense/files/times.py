"""Dates and times as people and their programs write them."""

import datetime
import re
import warnings
import zoneinfo
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices

HOUR = 3600
DAY = 24 * HOUR

#: Hours ahead of UTC. Where a name has several meanings, this is the North American or the European one.
_ZONES = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0.0),
    **{"BST": 1, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
_ZONE = re.compile(
    rf"(?<=\d:\d\d)(?P<rest>[\d:.,]*(?:\s*[AP]M)?)\s*(?:(?P<region>[A-Z]+/[\w/-]+)|(?P<name>{'|'.join(_ZONES)})|"
    r"(?:UTC|GMT)?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)$",
    re.IGNORECASE,
)
_YEAR_LAST = re.compile(r"(?P<first>\d\d?)(?P<mark>[./-])\s?(?P<second>\d\d?)(?P=mark)\s?(?P<year>\d{4}|\d\d)(?!\d),?")
_HAS_A_DATE = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d|\d{8}|(?=.*\d{4}|.*\d\d?\W\w{3,}\W\d\d).*[A-Za-z]{3}")
_END_OF_DAY = re.compile(r"(?<=[ T])24:00(?::00)?$")
_DOTTED_CLOCK = re.compile(r"(?<=\d )\d\d?\.\d\d(\.\d\d(\.\d+)?)?(?= |$)")
_NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e\+\d+)?")
_EXCEL_DAYS = (25_000, 75_000)
_EXCEL_DAY_OF_1970 = 25_569
_UNIX_SECONDS = (3e8, 4e9)
_SECONDS_IN = {
    name: seconds
    for names, seconds in (
        ("w week weeks", 7 * DAY),
        ("d day days", DAY),
        ("h hr hrs hour hours", HOUR),
        ("m min mins minute minutes", 60),
        ("s sec secs second seconds", 1),
        ("ms milliseconds", 1e-3),
        ("us microseconds", 1e-6),
        ("ns nanoseconds", 1e-9),
    )
    for name in names.split()
}
_WORDS_FOR_LENGTHS = {"hourly": "1h", "daily": "1d", "weekly": "7d", "live": "0", "none": "0"}
_COUNT = r"\d{1,18}(?:[.,]\d{1,9})?"
_PART = rf"({_COUNT})\s*([a-z]+)[\s,]*"
_ISO_LENGTH = re.compile(r"p([\d.,wd]*)t?([\d.,hms]*)")
_CLOCK_AT_THE_END = re.compile(r"(?<![\d:])(\d{1,3}):(\d\d)(?::(\d\d(?:\.\d+)?))?$")
_EPOCH = datetime.datetime(1970, 1, 1)


class Times(NamedTuple):
    """What the clock on the wall showed, or NaT; and by how many seconds it was ahead of UTC, or NaN if unsaid."""

    wall: Indices
    offset: Floats


class AmbiguousDatesError(ValueError):
    """The dates could have the day or the month first."""


def read_times(texts: Sequence[str]) -> Times:
    """The times, to the second. Raises AmbiguousDatesError."""
    if times := _from_numbers(texts):
        return times
    texts = [_with_a_plain_clock(text) for text in texts]
    zones = [_ZONE.search(text) for text in texts]
    bare = [text[: zone.end("rest")] if zone else text for text, zone in zip(texts, zones, strict=True)]
    wall = _from_texts(bare)
    offset = np.full(len(texts), np.nan)
    for at, zone in enumerate(zones):
        if zone and not np.isnat(wall[at]):
            try:
                offset[at] = _offset(zone, wall[at])
            except (KeyError, ValueError, OSError):  # no such region
                wall[at] = np.datetime64("NaT")
    return Times(wall, offset)


def _with_a_plain_clock(text: str) -> str:
    """The start of an interval such as `… 17:45 - … 18:00`, with colons in a clock such as 17.45."""
    start = re.split(r" (?:-|–|to) (?=\d)", text, maxsplit=1)[0]
    if ":" not in start:
        return _DOTTED_CLOCK.sub(lambda clock: clock[0].replace(".", ":", 2), start)
    return re.sub(r"(?<=[A-Za-z]\d{4}):", " ", start)


def _offset(zone: re.Match[str], wall: np.datetime64) -> float:
    if zone["name"]:
        return HOUR * _ZONES[zone["name"].upper()]
    if zone["sign"]:
        seconds = HOUR * int(zone["hours"]) + 60 * int(zone["minutes"] or 0)
        return seconds if zone["sign"] == "+" else -seconds
    first, second = _offsets_at(zoneinfo.ZoneInfo(zone["region"]), int(wall.astype(np.int64)))
    return first if first == second else np.nan


def _offsets_at(region: zoneinfo.ZoneInfo, wall: int) -> tuple[float, float]:
    """A region's offset the first time that its clocks show this, and the second time."""
    time = _EPOCH + datetime.timedelta(seconds=wall)
    first, second = (region.utcoffset(time.replace(fold=fold)) or datetime.timedelta() for fold in (0, 1))
    return first.total_seconds(), second.total_seconds()


def _from_numbers(texts: Sequence[str]) -> Times | None:
    """The times, if most texts are Excel's count of days, or Unix time in seconds or milliseconds."""
    numbers = np.array([float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else np.nan for text in texts])
    for units, (low, high), seconds, offset in (
        (numbers, _EXCEL_DAYS, (numbers - _EXCEL_DAY_OF_1970) * DAY, np.nan),
        (numbers, _UNIX_SECONDS, numbers, 0.0),
        (numbers / 1000, _UNIX_SECONDS, numbers / 1000, 0.0),
    ):
        is_time = (low <= units) & (units <= high)
        if 2 * is_time.sum() > len(texts):
            wall = np.round(np.where(is_time, seconds, 0)).astype(np.int64).astype("datetime64[s]")
            wall[~is_time] = np.datetime64("NaT")
            return Times(wall, np.full(len(texts), offset))
    return None


def _from_texts(texts: Sequence[str]) -> Indices:
    """The times, where a date that ends with its year may have the day or the month first."""
    dates = list(filter(None, map(_YEAR_LAST.match, texts)))
    for_day_first = sum(int(date["first"]) > 12 for date in dates)
    for_month_first = sum(int(date["second"]) > 12 for date in dates)
    if not dates or for_day_first != for_month_first:
        return _parsed(texts, is_day_first=for_day_first >= for_month_first)
    if dates[0]["mark"] == ".":  # those who write dots put the day first
        return _parsed(texts, is_day_first=True)

    # Either order makes dates. Only the true one makes days that follow one another.
    day_first = _parsed(texts, is_day_first=True)
    month_first = _parsed(texts, is_day_first=False)
    is_time = ~np.isnat(day_first) & ~np.isnat(month_first)
    if np.array_equal(day_first[is_time], month_first[is_time]):
        return day_first
    if np.ptp(month_first[is_time]) == np.ptp(day_first[is_time]):
        raise AmbiguousDatesError(
            f"'{dates[0].string}' could have the day or the month first; write dates as 2026-01-31"
        )
    return month_first if np.ptp(month_first[is_time]) < np.ptp(day_first[is_time]) else day_first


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
    dated = pd.Series(
        [_END_OF_DAY.sub("00:00", text) if _HAS_A_DATE.match(text) else None for text in plain], dtype=object
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a text that is no time becomes NaT
        times = pd.to_datetime(dated, format="ISO8601", errors="coerce", utc=True)
        is_not_iso = times.isna() & dated.notna()
        if is_not_iso.any():
            times[is_not_iso] = pd.to_datetime(dated[is_not_iso], format="mixed", errors="coerce", utc=True)
    on_the_wall = times.dt.tz_localize(None).to_numpy("datetime64[s]")
    return np.where(is_end_of_day, on_the_wall + np.timedelta64(1, "D"), on_the_wall)


@cache
def _regions() -> list[zoneinfo.ZoneInfo]:
    return [zoneinfo.ZoneInfo(name) for name in sorted(zoneinfo.available_timezones()) if "/" in name]


@cache
def _regions_going_back(day: int) -> list[zoneinfo.ZoneInfo]:
    """The regions whose clocks go back on or about this day, which is counted from 1970."""
    before, after = (_EPOCH + datetime.timedelta(days=day + shift) for shift in (-1, 2))
    none = datetime.timedelta()
    return [region for region in _regions() if (region.utcoffset(before) or none) > (region.utcoffset(after) or none)]


def may_repeat(wall: int) -> bool:
    """Whether the clocks of any country show this time twice. It may be the end of an interval that they repeat."""
    for region in _regions_going_back(wall // DAY):
        for time in (wall, wall - 1):
            first, second = _offsets_at(region, time)
            if first > second:
                return True
    return False


def time_text(wall: int) -> str:
    """Seconds since 1970 as 2026-01-31 17:45."""
    return str(np.datetime64(int(wall), "s").astype("datetime64[m]")).replace("T", " ")


def step_text(seconds: float) -> str:
    """A length of time as '15 min', '1 h' or '7 d'."""
    for unit, size in (("d", DAY), ("h", HOUR), ("min", 60)):
        if seconds % size == 0:
            return f"{seconds / size:.8g} {unit}"
    return f"{seconds:.8g} s"


def read_seconds(text: str) -> int | None:
    """The seconds in the likes of 15min, 1 h 30 min, PT1H30M, 00:15 or 1 day, 0:00:00, or None.

    A bare number is in minutes.
    """
    written = text.strip().lower()[:100]
    written = _WORDS_FOR_LENGTHS.get(written, written)
    if iso := _ISO_LENGTH.fullmatch(written):
        written = "".join(iso.groups(""))
    seconds = 0.0
    if clock := _CLOCK_AT_THE_END.search(written):
        seconds = HOUR * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
        written = written[: clock.start()]
    elif re.fullmatch(_COUNT, written):
        written += "min"
    elif written in _SECONDS_IN:
        written = f"1{written}"
    parts = re.findall(_PART, written)
    is_all_read = not re.sub(_PART, "", written) and all(unit in _SECONDS_IN for _, unit in parts)
    if not is_all_read or not (parts or clock):
        return None
    return round(seconds + sum(float(count.replace(",", ".")) * _SECONDS_IN[unit] for count, unit in parts))
