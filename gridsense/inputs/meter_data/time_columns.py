"""Which columns of a table give its times, and which of its headings are times themselves."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Indices
from gridsense.errors import InputError
from gridsense.files.cells import Cell
from gridsense.files.numbers import is_number
from gridsense.files.streams import Stream, grouped, texts_of
from gridsense.files.tables import cell_text
from gridsense.files.times import DAY, HOUR, AmbiguousDatesError, read_times
from gridsense.inputs.meter_data.findings import Faults
from gridsense.inputs.meter_data.stamps import CLOCK, Stamps, clock_seconds, period_seconds
from gridsense.inputs.meter_data.words import listed, words_of

_START_WORDS = frozenset({"start", "starting", "begin", "beginning", "from", "von", "van"})
_END_WORDS = frozenset({"end", "ending", "ende", "to", "bis", "tot", "til", "fin", "he"})
_TIME_WORDS = listed(
    "time date datetime timestamp stamp tstp ts epoch day hour period "
    "zeit zeitpunkt zeitstempel datum uhrzeit tijdstip hora"
).union(_START_WORDS, _END_WORDS)
_BESIDE_TIME_WORDS = listed(
    "utc gmt local interval read reading of settlement trading usage measurement number cet cest unix"
)
_CALENDAR = ("year", "month", "day", "hour", "minute")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d\d|\d\d?[A-Za-z]{3}\d\d")
_HAS_A_CLOCK = re.compile(r"[T ](?!0?0:00(:00)?$)\d\d?:\d\d")
_NUMBERED = re.compile(r"(\D*?)([0-9]{1,6})(\D*)")
FEWEST_SLOTS = 12


class TimeColumns(NamedTuple):
    """The columns whose texts make a row's stamp. With no `date`, the rows have none."""

    #: The date, perhaps with the time of day; or the year, the month and the day.
    date: Sequence[int] = ()
    #: The time of day or the number of a period; or the hour and the minute.
    clock: Sequence[int] = ()
    #: All the columns that are about time, used or not.
    all: Sequence[int] = ()
    are_ends: bool = False
    are_utc: bool = False
    #: With no `date`, the first text of a column that is named like a time.
    unread: str = ""


class Slots(NamedTuple):
    """Columns that follow one another in time, within a row. `seconds` is None if only their order is known."""

    columns: Sequence[int]
    seconds: Sequence[int] | None = None
    step: int = 0
    #: What all their headings say besides, such as a unit.
    heading: str = ""
    #: Whether their headings are whole stamps.
    are_dated: bool = False


def _words(heading: Cell) -> set[str]:
    return set(words_of(re.sub(r"[(\[].*", "", cell_text(heading))))


def names_a_time(heading: Cell) -> bool:
    words = _words(heading)
    return bool(words & _TIME_WORDS) and words <= _TIME_WORDS | _BESIDE_TIME_WORDS


def is_date(cell: Cell) -> bool:
    return isinstance(cell, str) and bool(_DATE.match(cell))


def first_texts(stream: Stream, column: int) -> list[str]:
    """The distinct texts in the first rows of a column."""
    _, texts = texts_of(stream.head[column])
    return [text for text in texts if text and text != stream.header[column]]


def _holds_dates(texts: Sequence[str]) -> bool:
    try:
        return 2 * np.sum(~np.isnat(read_times(texts[:20]).wall)) > len(texts[:20])
    except AmbiguousDatesError:
        return True


def _holds_clocks(texts: Sequence[str]) -> bool:
    return 2 * sum(bool(CLOCK.match(text) or re.fullmatch("[0-9]{1,4}", text)) for text in texts) > len(texts)


def time_columns(stream: Stream, stated: Collection[int] = ()) -> TimeColumns:
    """The columns that are named like a time, or else the first that holds dates.

    One whose role the user has `stated` goes first, and a start goes before an end.
    """
    header = stream.header
    names = [" ".join(_words(heading)) for heading in header]
    calendar = [names.index(name) for name in _CALENDAR if name in names]
    counters = [
        column for column, name in enumerate(header) if name.lower() in ("", "index", "unnamed: 0", "t", "step")
    ]
    named = [column for column, heading in enumerate(header) if names_a_time(heading)]
    dated = [column for column in named if _holds_dates(first_texts(stream, column))]
    dated += [column for column in _unnamed_dates(stream, [] if dated else counters) if column not in dated]
    every = sorted({*named, *dated, *calendar, *counters})

    def ends(column: int) -> bool:
        return not _END_WORDS.isdisjoint(words_of(header[column]))

    def is_a_day(column: int) -> bool:
        return not any(map(_HAS_A_CLOCK.search, first_texts(stream, column)))

    clocks = [column for column in named if column not in (*dated, *calendar[:3]) or names[column] == "hour"]
    clocks = [column for column in clocks if names[column] != "day" and _holds_clocks(first_texts(stream, column))]
    if not clocks and dated and all(map(is_a_day, dated)):
        clocks = _unnamed_clocks(stream)
        every = sorted({*every, *clocks})

    def clock_rank(column: int) -> tuple[bool, ...]:
        return column not in stated, not CLOCK.match(first_texts(stream, column)[0]), ends(column)

    clock = sorted(clocks, key=clock_rank)[:1]
    if clock and names[clock[0]] == "hour" and "minute" in names:
        clock.append(names.index("minute"))
    if not dated:
        has_a_calendar = set(_CALENDAR[:3]) <= set(names)
        if has_a_calendar:
            return TimeColumns(calendar[:3], clock, every)
        return TimeColumns(all=every, unread=next((text for at in named for text in first_texts(stream, at)), ""))

    def rank(column: int) -> tuple[bool, ...]:
        """A column of days is the best beside a clock, and otherwise the worst."""
        return (
            column not in stated,
            is_a_day(column) != bool(clock),
            column not in named,
            ends(column),
            _is_utc(header[column]),
        )

    date = min(dated, key=rank)
    if not is_a_day(date):
        clock = []
    deciding = clock[0] if clock else date
    is_numbered = bool(clock) and not CLOCK.match(first_texts(stream, deciding)[0])
    return TimeColumns([date], clock, every, ends(deciding) and not is_numbered, _is_utc(header[deciding]))


def _is_utc(heading: str) -> bool:
    return bool({"utc", "gmt"} & set(words_of(heading)))


def _unnamed_dates(stream: Stream, counters: Sequence[int]) -> list[int]:
    """Those of the first few columns that hold dates. Only the `counters`, with no name, may hold them as numbers."""
    texts = {column: first_texts(stream, column)[:20] for column in range(min(len(stream.header), 12))}
    may_be_dates = [column for column, own in texts.items() if column in counters or not any(map(is_number, own))]
    return [column for column in may_be_dates if _holds_dates(texts[column])]


def _unnamed_clocks(stream: Stream) -> list[int]:
    """Those of the first few columns that hold times of day. One that never changes is rather a duration."""
    texts = {column: first_texts(stream, column) for column in range(min(len(stream.header), 12))}
    return [column for column, own in texts.items() if len(own) > 2 and all(map(CLOCK.fullmatch, own))]


def stamp_codes(rows: pd.DataFrame, times: TimeColumns, stamps: Stamps, zone_column: int | None = None) -> Indices:
    """The code of each row's stamp."""
    zones = [] if zone_column is None else [zone_column]
    groups = grouped(rows, [*times.date, *times.clock, *zones])
    dates = len(times.date)
    codes = []
    for texts, row in zip(groups.texts, groups.first_rows, strict=True):
        clock = texts[dates : dates + len(times.clock)]
        clock_text = f"{clock[0]}:{clock[1]:0>2}" if len(clock) > 1 else "".join(clock)
        codes.append(stamps.code(row, "-".join(texts[:dates]), clock_text, _zone_text(texts[-1]) if zones else ""))
    return np.array(codes)[groups.group]


def _zone_text(text: str) -> str:
    """A cell that gives the time zone, as it would follow a time. A number is in hours, minutes or seconds."""
    if not re.fullmatch(r"[+-]?(0|[1-9]\d{0,4})(\.\d+)?", text):
        return text
    size = abs(float(text))
    seconds = round(size * (HOUR if size <= 14 else 60 if size <= 14 * 60 else 1))
    return f"{'-' if text.startswith('-') else '+'}{seconds // HOUR:02}:{seconds // 60 % 60:02}"


def first_step(stream: Stream, times: TimeColumns) -> float:
    """The seconds from one of the first rows to the next, or 0 if they do not show it."""
    if not times.date:
        return 0.0
    stamps = Stamps(stream.place)
    codes = stamp_codes(stream.head, times, stamps)
    with suppress(InputError):
        stamps.finish(Faults(stream.place))
        wall = stamps.times(codes).wall
        waits = np.diff(np.unique(wall[~np.isnat(wall)])).astype(float)
        return float(np.median(waits)) if len(waits) else 0.0
    return 0.0


def slots_of(header: Sequence[str], columns: Sequence[int]) -> Slots | None:
    """Those of the columns that are headed by times of day, by numbers that count up, or by dates."""
    dated = [column for column in columns if is_date(header[column])]
    if len(dated) >= FEWEST_SLOTS:
        return Slots(dated, are_dated=True)
    clocks = {column: clock for column in columns if (clock := CLOCK.search(header[column]))}
    if len(clocks) >= FEWEST_SLOTS:
        first = next(iter(clocks.values()))
        heading = first.string.replace(first[0], " ")
        own = {column: clock[0] for column, clock in clocks.items() if clock.string.replace(clock[0], " ") == heading}
        return _of_a_day(list(own), [clock_seconds(text) or 0 for text in own.values()], heading)
    by_heading: dict[str, dict[int, int]] = {}
    for column in columns:
        if numbered := _NUMBERED.fullmatch(header[column]):
            by_heading.setdefault(f"{numbered[1]} {numbered[3]}", {})[column] = int(numbered[2])
    heading = max(by_heading, key=lambda text: len(by_heading[text]), default="")
    numbers = by_heading.get(heading, {})
    if len(numbers) < FEWEST_SLOTS:
        return None
    periods = period_seconds(list(numbers.values()))
    if periods is None:
        return Slots(list(numbers), heading=heading) if set(np.diff(list(numbers.values()))) == {1} else None
    return _of_a_day(list(numbers), [periods[number] for number in numbers.values()], heading)


def _of_a_day(columns: Sequence[int], seconds: list[int], heading: str) -> Slots:
    """The slots with these times of day. Those that run to midnight are the ends of their intervals."""
    if seconds[-1] == 0:
        seconds[-1] = DAY
    step = max(int(np.median(np.abs(np.diff(seconds)))), 1)
    if seconds[0] == step and seconds[-1] == DAY:
        seconds = [end - step for end in seconds]
    return Slots(columns, seconds, step, heading)
