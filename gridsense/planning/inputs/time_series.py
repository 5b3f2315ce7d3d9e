"""Read a table of values by time and site, wide or long, into series of one length.

A missing value stays NaN, whether its cell is empty, says so, or has no row. What to do about it is for the caller.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError, counted, raise_problems
from gridsense.files.cells import as_cell
from gridsense.files.numbers import is_number
from gridsense.files.tables import cell_text
from gridsense.files.times import TimeError, may_repeat, parse_times
from gridsense.planning.inputs.time_tables import TimeTable, is_gap

MAX_VALUES = 360_000_000  # a year of quarter hours, with P and Q, for 5,000 devices
MAX_TIMES = 1_000_000

_LARGEST_SINGLE = 1e30  # well within the range of float32


class SeriesKey(NamedTuple):
    """Where a series is in its table. Only in the long form is there a `site`, which picks the rows."""

    column: int
    site: str | None = None

    def label(self, table: TimeTable) -> str:
        """What the user called the series."""
        return table.header[self.column] if self.site is None else self.site


@dataclass(frozen=True)
class TimeSeries:
    """Each series has a value or NaN for each of the `times`, which are in the order that they were met.

    Where the table's times are not read, `times` is empty and each series has an entry for each row.
    """

    series: dict[SeriesKey, Floats]
    times: Indices
    notes: list[str]


def read_time_series(
    table: TimeTable, is_wanted: Callable[[SeriesKey], bool] | None = None, single_precision: bool = False
) -> TimeSeries:
    """The series of a table. A row that only repeats another's time and values counts once.

    `is_wanted` is asked once about each series as it is first met, so that a huge file is refused early.
    An InputError that it raises is listed with the table's other problems.
    """
    if table.rows_expected * len(table.value_columns) > MAX_VALUES:
        raise _too_large(table.place)
    reader = _Reader(table, is_wanted, single_precision)
    for piece in table.pieces:
        reader.take(piece)
    return reader.finished()


def _too_large(place: str) -> InputError:
    return InputError(
        f"{place} is past the limit of {MAX_VALUES:,} values or {MAX_TIMES:,} times. Give a shorter "
        "history, a longer step, or the totals of each bus."
    )


class _Slots:
    """The positions in the series. There is one for each time as it is written, or else for each row.

    A time that repeats with other values gets a second slot, which only a clock change excuses.
    """

    def __init__(self) -> None:
        self.count = 0
        self.texts: list[str] = []
        self.first_rows: list[int] = []
        self._by_time: dict[tuple[str, bool], int] = {}

    def for_time(self, text: str, row: int, is_second: bool = False) -> int:
        slot = self._by_time.setdefault((text, is_second), self.count)
        if slot == self.count:
            self.texts.append(text)
            self.first_rows.append(row)
            self.count += 1
        return slot

    def for_rows(self, row_count: int) -> Indices:
        self.count += row_count
        return np.arange(self.count - row_count, self.count)

    def times(self, place: str) -> tuple[Indices, int]:
        """The time of each slot, and how many of them a clock change repeats. Any other repeat is refused."""
        try:
            times = parse_times(self.texts)
        except TimeError as error:
            raise InputError(f"{place}: row {self.first_rows[error.position]}: {error}.") from None
        is_repeat = pd.Series(times).duplicated().to_numpy()
        unexcused = np.flatnonzero(is_repeat & ~may_repeat(times))
        problems = [
            f"row {self.first_rows[slot]}: the time {self.texts[slot]} comes twice with different values, and no "
            "clock goes back then; keep one row."
            for slot in unexcused[:1000].tolist()
        ]
        raise_problems(place, problems)
        return times, int(is_repeat.sum())


class _Reader:
    """Gathers the series from one piece of a table after another."""

    def __init__(self, table: TimeTable, is_wanted: Callable[[SeriesKey], bool] | None, single_precision: bool) -> None:
        self._table = table
        self._is_wanted = is_wanted
        self._dtype = np.float32 if single_precision else np.float64
        self._slots = _Slots()
        self._series: dict[SeriesKey, Floats] = {}
        self._met: set[SeriesKey] = set()
        self._has_repeated_rows = False
        self._series_problems: list[str] = []
        self._row_problems = list(table.problems)

    def take(self, piece: pd.DataFrame) -> None:
        """Add the values of a piece, or raise all its problems."""
        table = self._table
        if table.time_columns:
            piece, slots = self._dated_rows(piece)
        else:
            slots = self._slots.for_rows(len(piece))
        rows = piece.index.to_numpy()
        rows_by_site = _rows_by_site(piece, table.site_column)
        for column in table.value_columns:
            values = self._numbers(piece[column], table.header[column])
            for site, own in rows_by_site:
                key = SeriesKey(column, site)
                if key not in self._met:
                    self._meet(key)
                if key in self._series:
                    self._put(key, slots[own], values[own], rows[own])
        if len(self._slots.texts) > MAX_TIMES or self._slots.count * len(self._series) > MAX_VALUES:
            raise _too_large(table.place)
        in_order_of_rows = [problem for _, problem in sorted(self._row_problems)]
        raise_problems(table.place, self._series_problems + in_order_of_rows)

    def finished(self) -> TimeSeries:
        """What has been read. A table with no rows has no series."""
        place = self._table.place
        count = self._slots.count
        times = np.empty(0, "datetime64[s]")
        notes: list[str] = []
        if not count or not self._series:
            return TimeSeries({}, times, notes)
        if self._table.time_columns:
            times, repeated_times = self._slots.times(place)
            if repeated_times:
                notes.append(f"{place}: {counted(repeated_times, 'time')} that a clock change repeats are both kept.")
            elif self._has_repeated_rows:
                notes.append(f"{place}: rows that only repeat others are counted once.")
        for key, values in self._series.items():
            self._series[key] = _padded(values[:count], count)
        return TimeSeries(self._series, times, notes)

    def _dated_rows(self, piece: pd.DataFrame) -> tuple[pd.DataFrame, Indices]:
        """The rows of a piece that hold data, and the slot of each."""
        table = self._table
        codes, texts = _coded_times(piece, table)
        is_data = _is_data(piece, codes, texts, time_heading=table.header[table.time_columns[0]])
        if not is_data.all():
            piece = piece[is_data]
            codes = codes[is_data]
        used, first_uses, which = np.unique(codes, return_index=True, return_inverse=True)
        first_rows = piece.index.to_numpy()[first_uses].tolist()
        slots = [self._slots.for_time(texts[code], row) for code, row in zip(used.tolist(), first_rows, strict=True)]
        return piece, np.array(slots, int)[which]

    def _numbers(self, column: pd.Series, heading: str) -> Floats:
        """A column's values, with NaN for a gap. Each cell that is no number is recorded as a problem."""
        if column.dtype.kind in "iuf":
            return column.to_numpy(np.float64, na_value=np.nan)
        codes, cells = pd.factorize(column)
        values = np.full(len(cells) + 1, np.nan)  # the last is for an empty cell, whose code is -1
        faults = {}
        for code, cell in enumerate(map(as_cell, cells.tolist())):
            if isinstance(cell, float):
                values[code] = cell
            elif not is_gap(cell):
                try:
                    values[code] = self._table.style.parse(cell)
                except ValueError as error:
                    faults[code] = str(error)
        if faults:
            name = heading if heading and not is_number(heading) else f"column '{heading}'"
            for row, code in zip(column.index.tolist(), codes.tolist(), strict=True):
                if code in faults:
                    self._row_problems.append((row, f"row {row}, {name}: {faults[code]}, or leave it empty."))
        return values[codes]

    def _meet(self, key: SeriesKey) -> None:
        """Start a series that is new, if the caller wants it."""
        self._met.add(key)
        try:
            if self._is_wanted is None or self._is_wanted(key):
                self._series[key] = np.empty(0, self._dtype)
        except InputError as error:
            self._series_problems.append(f"'{key.label(self._table)[:60]}': {error}")

    def _put(self, key: SeriesKey, slots: Indices, values: Floats, rows: Indices) -> None:
        """Store values in a series. One that differs from what its time has already goes in a second slot."""
        is_read = ~np.isnan(values)
        slots = slots[is_read]
        values = values[is_read]
        rows = rows[is_read]
        if self._dtype is np.float32:
            values = values.clip(-_LARGEST_SINGLE, _LARGEST_SINGLE).astype(np.float32)
        differs = self._fill(key, slots, values)
        if not differs.any():
            return
        rows = rows[differs]
        second_slots = [
            self._slots.for_time(self._slots.texts[slot], row, is_second=True)
            for slot, row in zip(slots[differs], rows, strict=True)
        ]
        differs_again = self._fill(key, np.array(second_slots), values[differs])
        if differs_again.any():
            row = rows[differs_again][0]
            problem = f"row {row}: '{key.label(self._table)}' has a third value for this time; keep one."
            self._row_problems.append((row, problem))

    def _fill(self, key: SeriesKey, slots: Indices, values: Floats) -> Mask:
        """Fill those of the slots that are empty, and tell which values differ from what their slots then hold."""
        count = self._slots.count
        if len(self._series[key]) < count:
            spare = min(count // 8, 2000)  # so that the next piece may need no copy
            self._series[key] = _padded(self._series[key], count + spare)
        series = self._series[key]
        is_new = np.isnan(series[slots])
        series[slots[is_new][::-1]] = values[is_new][::-1]  # backwards, so that of two in one piece the first stays
        if not is_new.all() or _has_repeats(slots):
            self._has_repeated_rows = True
        return series[slots] != values


def _padded(values: Floats, length: int) -> Floats:
    """A copy that is filled up to this length with NaN."""
    return np.r_[values, np.full(length - len(values), np.nan, values.dtype)]


def _has_repeats(slots: Indices) -> bool:
    is_rising = (np.diff(slots) > 0).all()  # the usual case, which needs no sorting
    return not is_rising and len(np.unique(slots)) < len(slots)


def _coded_texts(column: pd.Series) -> tuple[Indices, list[str]]:
    """Each cell's code, and the text of each code. The last code is that of an empty cell."""
    codes, cells = pd.factorize(column)
    texts = [cell_text(as_cell(cell)) for cell in cells]
    return codes % (len(cells) + 1), [*texts, ""]


def _coded_times(piece: pd.DataFrame, table: TimeTable) -> tuple[Indices, list[str]]:
    """Each row's code, and the time of each code as text. A date is joined to the clock in the column beside it."""
    if len(table.time_columns) == 1:
        return _coded_texts(piece[table.time_columns[0]])
    date_codes, dates = _coded_texts(piece[table.time_columns[0]])
    clock_codes, clocks = _coded_texts(piece[table.time_columns[1]])
    pairs, codes = np.unique(date_codes * len(clocks) + clock_codes, return_inverse=True)
    texts = []
    for pair in pairs.tolist():
        date_code, clock_code = divmod(pair, len(clocks))
        date = dates[date_code].removesuffix("T00:00:00")
        texts.append(f"{date} {clocks[clock_code]}".strip())
    return codes, texts


def _is_data(piece: pd.DataFrame, codes: Indices, times: list[str], time_heading: str) -> Mask:
    """Which rows are not a repeated header, a remark or wholly empty."""
    may_be_a_time = np.array([text != time_heading and not text.startswith("# ") for text in times])
    is_data = may_be_a_time[codes]
    has_no_time = np.array([not text for text in times])[codes]
    if has_no_time.any():
        is_filled = piece[has_no_time].replace("", None).notna()
        is_data[has_no_time] = is_filled.any(axis=1)
    return is_data


def _rows_by_site(piece: pd.DataFrame, site_column: int | None) -> list[tuple[str | None, Indices | slice]]:
    """Each site of a long table, with the positions of its rows. A wide table's rows are one group, with no site."""
    if site_column is None:
        return [(None, slice(None))]
    codes, sites = _coded_texts(piece[site_column])
    order = np.argsort(codes, kind="stable")
    ends = np.cumsum(np.bincount(codes, minlength=len(sites)))
    groups = np.split(order, ends[:-1])
    return [(site, rows) for site, rows in zip(sites, groups, strict=True) if len(rows)]
