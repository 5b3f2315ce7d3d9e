"""Read a table of time by bus or device, wide or long, into one series for each heading."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, counted, listing, raise_problems
from gridsense.files.cells import Cell, as_cell
from gridsense.files.numbers import is_number
from gridsense.files.streams import Stream, open_stream
from gridsense.files.tables import cell_text, column_name
from gridsense.files.times import TimeError, may_repeat, parse_times
from gridsense.grid.parts import SwitchedOffError
from gridsense.planning.inputs.profile_names import DeviceFinder, Heading, readings_of
from gridsense.progress import announce

MAX_VALUES = 360_000_000  # a year of quarter hours, with P and Q, for 5,000 devices
MAX_TIMES = 1_000_000

_TIME = re.compile(
    r"(|index|unnamed:_0|(utc_|local_|interval_|read(ing)?_)?"
    r"(time|date|date_?time|time_?stamp|start|end|zeit|datum|uhrzeit)(_?(utc|local|start|end))?)(_*[(\[].*)?"
)
_WHO = ("bus", "device", "element", "name", "load", "meter", "site", "node", "id")
_REMARKS = ("note", "notes", "comment", "comments", "remark", "remarks")


class Column(NamedTuple):
    devices: tuple[int, ...]
    is_q: bool


@dataclass
class Series:
    heading: str
    unit: str
    values: Floats


@dataclass
class RawProfiles:
    """Each series has a value for each of the `times`, in the order that they were met, or NaN."""

    place: str
    series: dict[Column, Series] = field(default_factory=dict)
    times: Indices = field(default_factory=lambda: np.empty(0, "datetime64[s]"))
    notes: list[str] = field(default_factory=list)


def _is_header(row: Sequence[Cell], below: Sequence[Cell]) -> bool:
    names = [name for name in map(column_name, row) if _TIME.fullmatch(name)]
    is_above_a_date = isinstance(below[0], str) and re.match(r"\d{1,4}[-/.]\w{1,3}[-/.]\d\d", below[0])
    has_a_name = any(names) or (
        (bool(names) or isinstance(row[0], str)) and bool(is_above_a_date) and not re.match(r"\d", str(row[0]))
    )
    return len(row) > 1 and has_a_name and any(isinstance(cell, float) or is_number(cell) for cell in below)


def read_profile_table(source: Any, finder: DeviceFinder) -> RawProfiles:
    return _Reader(open_stream(source, _is_header), finder).read()


class _Reader:
    def __init__(self, stream: Stream, finder: DeviceFinder) -> None:
        self.stream = stream
        self.finder = finder
        self.found = RawProfiles(stream.place)
        names = list(map(column_name, stream.header))
        self.time_columns = [
            at for at, name in enumerate(names) if _TIME.fullmatch(name) and name not in ("", "index")
        ] or [0]
        if {"date", "datum"}.isdisjoint(names):
            self.time_columns = self.time_columns[:1]
        self.time_columns.sort(key=lambda at: names[at] not in ("date", "datum"))
        self.who_column = next((names.index(name) for name in _WHO if name in names), None)
        self.is_device = self.who_column is not None and names[self.who_column] != "bus"
        self.value_columns = [
            at
            for at, name in enumerate(names)
            if not _TIME.fullmatch(name) and name not in (*_REMARKS, *_WHO) and at not in self.time_columns
        ]
        # A time that repeats with other values gets a second slot, which only a clock change excuses.
        self.slots: dict[tuple[str, bool], int] = {}
        self.texts: list[str] = []
        self.first_rows: list[int] = []
        self.room = 0
        self.repeats = 0
        self.by_heading: dict[tuple[str, int], Series | None] = {}
        self.problems: list[str] = []
        self.switched_off: list[str] = []

    def read(self) -> RawProfiles:
        stream = self.stream
        headings = self._headings()
        if stream.rows_expected * len(headings) > MAX_VALUES:
            raise self._too_large()
        for piece in stream.pieces:
            announce(f"Reading the profiles, row {piece.index[-1]:,}")
            self._take(piece, headings)
            raise_problems(stream.place, self.problems)
        return self._finished()

    def _too_large(self) -> InputError:
        return InputError(
            f"{self.stream.place} is past the limit of {MAX_VALUES:,} values or {MAX_TIMES:,} times. Give a shorter "
            "history, a longer step, or the totals of each bus."
        )

    def _headings(self) -> dict[int, Heading]:
        headings = {}
        unused = []
        for at in self.value_columns:
            text = self.stream.header[at]
            readings = readings_of(text)
            if self.who_column is None:
                named = [Heading(text, False, ""), *(reading for reading in readings if reading.who)]
                headings[at] = next((reading for reading in named if self.finder.knows(reading.who)), named[:2][-1])
            elif readings and not readings[0].who:
                headings[at] = readings[0]
            else:
                unused.append(text)
        if self.who_column is not None and sorted(heading.is_q for heading in headings.values()) not in (
            [False],
            [False, True],
        ):
            raise InputError(
                f"{self.stream.place} has a row for each {self.stream.header[self.who_column]} and time, so it needs "
                "one column of P, named as p_kw or p_mw, and at most one of Q."
            )
        self.found.notes += [f"{self.stream.place}: the column '{text}' is not used." for text in unused]
        return headings

    def _series(self, heading: Heading, at: int) -> Series | None:
        if (heading.who, at) not in self.by_heading:
            text = self.stream.header[at] if self.who_column is None else heading.who
            series = None
            try:
                column = Column(self.finder.devices(heading.who, self.is_device), heading.is_q)
                series = self.found.series.setdefault(column, Series(text, heading.unit, np.empty(0, np.float32)))
                if series.heading != text or (self.who_column is None and len(series.values)):
                    raise InputError(f"it repeats '{series.heading}'; keep one.")
            except SwitchedOffError:
                self.switched_off.append(text)
            except InputError as error:
                self.problems.append(f"'{text[:60]}': {error}")
            self.by_heading[heading.who, at] = series
        return self.by_heading[heading.who, at]

    def _slot(self, text: str, row: int, is_second: bool = False) -> int:
        if (slot := self.slots.setdefault((text, is_second), len(self.texts))) == len(self.texts):
            self.texts.append(text)
            self.first_rows.append(row)
        return slot

    @staticmethod
    def _texts(column: pd.Series) -> tuple[Indices, list[str]]:
        """Each cell's code, and the text of each code. The last is that of an empty cell."""
        codes, cells = pd.factorize(column)
        return codes % (len(cells) + 1), [*(cell_text(as_cell(cell)) for cell in cells), ""]

    def _take(self, piece: pd.DataFrame, headings: dict[int, Heading]) -> None:
        codes, texts = self._texts(piece[self.time_columns[0]])
        for at in self.time_columns[1:2]:
            clock_codes, clocks = self._texts(piece[at])
            pairs, codes = np.unique(codes * len(clocks) + clock_codes, return_inverse=True)
            texts = [
                f"{texts[pair // len(clocks)].removesuffix('T00:00:00')} {clocks[pair % len(clocks)]}".strip()
                for pair in pairs.tolist()
            ]
        is_data = np.array(
            [text != self.stream.header[self.time_columns[0]] and not text.startswith("# ") for text in texts]
        )[codes]
        if (is_blank := np.array([not text for text in texts])[codes]).any():
            is_data[is_blank] = piece[is_blank].replace("", None).notna().any(axis=1)
        if not is_data.all():
            piece = piece[is_data]
            codes = codes[is_data]
        rows = piece.index.to_numpy()
        used, first, codes = np.unique(codes, return_index=True, return_inverse=True)
        slots = np.array(
            [self._slot(texts[code], row) for code, row in zip(used.tolist(), rows[first].tolist(), strict=True)], int
        )[codes]
        groups: list[tuple[str | None, Indices | slice]] = [(None, slice(None))]
        if self.who_column is not None:
            who_codes, whos = self._texts(piece[self.who_column])
            order = np.argsort(who_codes, kind="stable")
            ends = np.cumsum(np.bincount(who_codes, minlength=len(whos)))
            groups = [(who, part) for who, part in zip(whos, np.split(order, ends[:-1]), strict=True) if len(part)]
        for at, heading in headings.items():
            values = self.stream.numbers(piece[at])
            for who, part in groups:
                if series := self._series(heading if who is None else heading._replace(who=who), at):
                    self._put(series, slots[part], values[part], rows[part])
        if len(self.texts) > MAX_TIMES or len(self.texts) * len(self.found.series) > MAX_VALUES:
            raise self._too_large()

    def _put(self, series: Series, slots: Indices, values: Floats, rows: Indices, is_second: bool = False) -> None:
        if len(series.values) < len(self.texts):
            more = len(self.texts) + min(len(self.texts) // 8, 2000) - len(series.values)
            series.values = np.r_[series.values, np.full(more, np.nan, np.float32)]
        is_read = ~np.isnan(values)
        slots = slots[is_read]
        values = values[is_read].clip(-1e30, 1e30).astype(np.float32)
        rows = rows[is_read]
        is_new = np.isnan(series.values[slots])
        series.values[slots[is_new][::-1]] = values[is_new][::-1]  # of two in one piece, the first stays
        self.repeats += int(not is_new.all() or ((np.diff(slots) <= 0).any() and len(np.unique(slots)) < len(slots)))
        if (differs := series.values[slots] != values).any():
            if is_second:
                self.problems.append(
                    f"row {rows[differs][0]}: '{series.heading}' has a third value for this time; keep one."
                )
                return
            again = [
                self._slot(self.texts[slot], row, True) for slot, row in zip(slots[differs], rows[differs], strict=True)
            ]
            self._put(series, np.array(again), values[differs], rows[differs], is_second=True)

    def _finished(self) -> RawProfiles:
        found = self.found
        if not self.texts or not found.series:
            raise InputError(f"{found.place} holds no profile of a load or generator in service. Add some.")
        try:
            found.times = parse_times(self.texts)
        except TimeError as error:
            raise InputError(f"{found.place}: row {self.first_rows[error.position]}: {error}.") from None
        is_repeat = pd.Series(found.times).duplicated().to_numpy()
        raise_problems(
            found.place,
            [
                f"row {self.first_rows[slot]}: the time {self.texts[slot]} comes twice with different values, and no "
                "clock goes back then; keep one row."
                for slot in np.flatnonzero(is_repeat & ~may_repeat(found.times))[:1000].tolist()
            ],
        )
        for series in found.series.values():
            missing = max(len(self.texts) - len(series.values), 0)
            series.values = np.r_[series.values[: len(self.texts)], np.full(missing, np.nan, np.float32)]
        if is_repeat.any():
            found.notes.append(
                f"{found.place}: {counted(is_repeat.sum(), 'time')} that a clock change repeats are both kept."
            )
        elif self.repeats:
            found.notes.append(f"{found.place}: rows that only repeat others are counted once.")
        if self.switched_off:
            found.notes.append(
                f"Not used, as dead or out of service: the profile of {listing(dict.fromkeys(self.switched_off))}."
            )
        return found
