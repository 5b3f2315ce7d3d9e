"""When a meter reports, as a catalogue, a layout or a table of measurements gives it."""

import re
from typing import NamedTuple

from gridsense.errors import InputError
from gridsense.files.tables import Row, Table
from gridsense.files.times import DAY, read_seconds, step_text
from gridsense.notes import doubt

TIMING_COLUMNS = ("interval", "delay")
#: A bare number is in minutes, unless its heading gives another unit. Such a column goes by a name like delay_h.
_UNITS = {"": ("min", "minutes"), "h": ("h", "hours"), "s": ("s", "seconds")}
_WORDS_FOR_COLUMNS = {"interval": "interval", "delay": "delay", "latency": "delay"}
TIMING_ALIASES = _WORDS_FOR_COLUMNS | {
    f"{word}_{written}": f"{column}_{unit}" if unit else column
    for word, column in _WORDS_FOR_COLUMNS.items()
    for unit, spellings in _UNITS.items()
    for spelling in spellings
    for written in (spelling, f"({spelling})", f"[{spelling}]")
}
_READ_COLUMNS = tuple(dict.fromkeys(TIMING_ALIASES.values()))
LONGEST_TIME = 31 * DAY


class Timing(NamedTuple):
    """The seconds between a meter's reports, and the age of its latest. None leaves that to the study."""

    interval: int | None = None
    delay: int | None = None

    @property
    def is_given(self) -> bool:
        return self.interval is not None or self.delay is not None

    def or_else(self, other: "Timing") -> "Timing":
        """This timing, with what it leaves open taken from the other."""
        interval = other.interval if self.interval is None else self.interval
        delay = other.delay if self.delay is None else self.delay
        return Timing(interval, delay)

    @property
    def texts(self) -> dict[str, str | None]:
        """By column, as a table would give it."""
        return {name: None if seconds is None else typed_time(seconds) for name, seconds in self._asdict().items()}

    @property
    def words(self) -> list[str]:
        """Such as "every 15 min" and "1 h late"."""
        words = []
        if self.interval is not None:
            words.append(f"every {step_text(self.interval)}")
        if self.delay is not None:
            words.append(f"{step_text(self.delay)} late" if self.delay else "live")
        return words


def typed_time(seconds: int) -> str:
    """A length of time as an option takes it: 15min."""
    return step_text(seconds).replace(" ", "") if seconds else "0"


def read_duration(text: str, may_be_zero: bool = False) -> int:
    """The seconds in a length of time of up to a month."""
    seconds = read_seconds(text)
    if seconds is None or seconds > LONGEST_TIME or not (seconds or may_be_zero):
        raise InputError(f"'{text[:40]}' is not a length of time from a second to a month; write it as 15min or 1h.")
    return seconds


def timing_of(interval: str, delay: str) -> Timing:
    """The timing in two texts, either of which may be empty."""
    seconds = {}
    for name, text in (("interval", interval), ("delay", delay)):
        try:
            seconds[name] = read_duration(text, may_be_zero=name == "delay") if text else None
        except InputError as error:
            raise InputError(f"{name} {error}") from None
    return Timing(**seconds)


def timing_columns(has_time: bool) -> tuple[str, ...]:
    """The columns of timing that a study reads. A static one reads none."""
    return _READ_COLUMNS if has_time else ()


def row_timing(row: Row, has_time: bool) -> Timing:
    if not has_time:
        return Timing()
    return row.attempt(timing_of, _time_in(row, "interval"), _time_in(row, "delay")) or Timing()


def _time_in(row: Row, column: str) -> str:
    """The row's interval or delay, with the unit of its heading."""
    for unit in _UNITS:
        text = row.text(f"{column}_{unit}" if unit else column)
        if text:
            return text + unit if re.fullmatch(r"[\d.,]+", text) else text
    return ""


def unused_delay_doubt(place: str) -> str:
    return doubt(f"The delays in {place} are not counted: every reading is taken as live. A `persistence` counts them.")


def timing_doubts(table: Table, has_time: bool) -> list[str]:
    """A doubt about delays that are not read, as late meters then look better than they are."""
    if not has_time:
        has_delays = any(name.startswith("delay") for name in table.columns)
        return [unused_delay_doubt(table.place)] if has_delays else []
    unread = [name for name in table.columns if name not in _READ_COLUMNS and re.search("delay|latency|interval", name)]
    mend = "Name it interval or delay, and write the unit in each cell, as 15min or 1h."
    return [doubt(f"{table.place}: the column '{name}' is not counted. {mend}") for name in unread]
