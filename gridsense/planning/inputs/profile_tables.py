"""Match the series of a table of profiles to the devices of a case."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import pandas as pd

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, listing
from gridsense.files.tables import column_name
from gridsense.grid.parts import SwitchedOffError
from gridsense.planning.inputs.profile_names import DeviceFinder, Heading, meanings_of
from gridsense.planning.inputs.time_series import SeriesKey, read_time_series
from gridsense.planning.inputs.time_tables import TimeTable, dated_table
from gridsense.progress import announce


class Power(NamedTuple):
    """What a series is of: the P or the Q that some devices draw together."""

    devices: tuple[int, ...]
    is_q: bool


@dataclass
class Series:
    """The values as the user gave them, with NaN for a gap. The `unit` is '' where the heading names none."""

    heading: str
    unit: str
    values: Floats


@dataclass
class RawProfiles:
    """Profiles in the user's own units. Each has an entry for each of the `times`, which may be out of order."""

    place: str
    times: Indices
    series: dict[Power, Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def read_profile_table(source: Any, finder: DeviceFinder) -> RawProfiles:
    """The profiles in a file or a data frame, but for those of devices that are dead or out of service."""
    table = dated_table(source)
    if table.site_column is None:
        headings = {column: _wide_heading(table.header[column], finder) for column in table.value_columns}
    else:
        headings = _long_headings(table, table.header[table.site_column])
    unused = [table.header[column] for column in table.value_columns if column not in headings]
    notes = [f"{table.place}: the column '{text}' is not used." for text in unused]

    table = replace(table, value_columns=list(headings), pieces=_announced(table.pieces))
    matcher = _Matcher(table, headings, finder)
    found = read_time_series(table, matcher.match, single_precision=True)
    if not found.series:
        raise InputError(f"{table.place} holds no profile of a load or generator in service. Add some.")
    notes += found.notes
    if matcher.switched_off:
        names = listing(dict.fromkeys(matcher.switched_off))
        notes.append(f"Not used, as dead or out of service: the profile of {names}.")
    series = {
        power: Series(key.label(table), headings[key.column].unit, found.series[key])
        for power, key in matcher.matched.items()
    }
    return RawProfiles(table.place, found.times, series, notes)


def _announced(pieces: Iterable[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    for piece in pieces:
        announce(f"Reading the profiles, row {piece.index[-1]:,}")
        yield piece


def _wide_heading(text: str, finder: DeviceFinder) -> Heading:
    """The first meaning of a heading that names a bus or a device of the case, or else the likeliest."""
    whole = Heading(text, is_q=False, unit="")
    in_parts = [meaning for meaning in meanings_of(text) if meaning.who]
    for meaning in (whole, *in_parts):
        if finder.knows(meaning.who):
            return meaning
    return in_parts[0] if in_parts else whole


def _long_headings(table: TimeTable, site_heading: str) -> dict[int, Heading]:
    """The column of P, and that of Q if there is one. Their headings name no device."""
    headings = {}
    for column in table.value_columns:
        meanings = meanings_of(table.header[column])
        if meanings and not meanings[0].who:
            headings[column] = meanings[0]
    q_columns = [column for column, heading in headings.items() if heading.is_q]
    p_columns = [column for column, heading in headings.items() if not heading.is_q]
    if len(p_columns) != 1 or len(q_columns) > 1:
        raise InputError(
            f"{table.place} has a row for each {site_heading} and time, so it needs "
            "one column of P, named as p_kw or p_mw, and at most one of Q."
        )
    return headings


class _Matcher:
    """Finds the devices of each series, as the reader meets it."""

    def __init__(self, table: TimeTable, headings: dict[int, Heading], finder: DeviceFinder) -> None:
        self._table = table
        self._headings = headings
        self._finder = finder
        self._prefers_device = table.site_column is not None and column_name(table.header[table.site_column]) != "bus"
        self.matched: dict[Power, SeriesKey] = {}
        self.switched_off: list[str] = []

    def match(self, key: SeriesKey) -> bool:
        """Record what a series is of, and tell whether that is in service."""
        heading = self._headings[key.column]
        who = heading.who if key.site is None else key.site
        try:
            devices = self._finder.devices(who, self._prefers_device)
        except SwitchedOffError:
            self.switched_off.append(key.label(self._table))
            return False
        power = Power(devices, heading.is_q)
        if power in self.matched:
            raise InputError(f"it repeats '{self.matched[power].label(self._table)}'; keep one.")
        self.matched[power] = key
        return True
