"""A history with a column for each site. Its rows stay as they are, since it needs no times."""

import re

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError, raise_problems
from gridsense.files.cells import MAX_CELLS, MAX_ROWS, too_large
from gridsense.files.numbers import GAPS, is_number
from gridsense.files.streams import Stream, numbers_of, texts_of
from gridsense.files.tables import is_total
from gridsense.files.times import Times
from gridsense.inputs.covariance_files import MAX_SITES, check_site_count, code_page_notes
from gridsense.inputs.history.blocks import Block, instants_of
from gridsense.inputs.meter_data.columns import Role, named_roles
from gridsense.inputs.meter_data.findings import Faults, ReadingLog
from gridsense.inputs.meter_data.header_rows import counts_the_rows
from gridsense.inputs.meter_data.rules import SeriesTable
from gridsense.inputs.meter_data.stamps import Stamps
from gridsense.inputs.meter_data.stated import SKIP
from gridsense.inputs.meter_data.time_columns import first_texts, slots_of, stamp_codes, time_columns
from gridsense.inputs.meter_data.words import meaning_of

_STATISTICS = ("mean", "average", "avg", "median", "min", "minimum", "max", "maximum", "std", "stdev", "count")
#: Headings that name a meter in an export, and may as well be a site's own name.
_ALSO_SITES = re.compile(r"(?i)load|house|household|home")
_MOST_COLUMNS_TRIED = 12


def check_width(stream: Stream) -> None:
    """Refuse too many sites by the first rows."""
    if len(stream.header) > MAX_SITES and not _has_times_in_its_header(stream):
        named = [column for column, heading in enumerate(stream.header) if not counts_the_rows(heading)]
        with_figures = [column for column in named if any(map(is_number, first_texts(stream, column)[:3]))]
        check_site_count(len(with_figures) - stream.index_columns, stream.place)


def _has_times_in_its_header(stream: Stream) -> bool:
    slots = slots_of(stream.header, range(len(stream.header)))
    return slots is not None and (slots.are_dated or ":" in stream.header[slots.columns[0]])


class HistoryTable:
    """A table that is read whole. If it `has_a_row_for_each_meter`, the reader of exports takes it instead."""

    def __init__(self, table: SeriesTable) -> None:
        stream = table.stream
        self._table = table
        self._stream = stream
        self._times = time_columns(stream, table.stated)
        self._rest = [column for column in range(len(stream.header)) if column not in self._times.all]
        roles = named_roles(stream, self._rest, table.stated)
        self._naming = roles.get(Role.METER, roles.get(Role.PLACE))
        self._problems: list[tuple[int, str]] = []
        self._rows = pd.DataFrame()
        #: The column that names each row's meter, where no heading does.
        self.meter_column: int | None = None
        self.has_a_row_for_each_meter = _has_times_in_its_header(stream) or self._names_meters()

    def _names_meters(self) -> bool:
        if self._naming in self._table.stated:
            return True
        stream = self._stream
        check_width(stream)
        if not self._read_rows():
            if self._naming is None:
                raise InputError(too_large(stream.place))
            return True
        if self._is_named_as_meters():
            return True
        self.meter_column = self._column_that_tells_rows_apart()
        return self.meter_column is not None

    def _read_rows(self) -> bool:
        """Read the rows of data, unless there are too many."""
        stream = self._stream
        most_rows = min(MAX_ROWS, MAX_CELLS // len(stream.header))
        if stream.rows_expected > most_rows:
            return False
        frames = []
        for piece in stream.pieces([column for column in range(len(stream.header)) if not self._has_figures(column)]):
            problem = "there are more cells than the header has names."
            self._problems += [(row, f"row {row}: {problem}") for row in piece.overlong]
            frames.append(self._rows_of_data(piece.rows))
            if sum(map(len, frames)) > most_rows:
                return False
        self._rows = pd.concat(frames)
        return True

    def _rows_of_data(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Without empty rows, remarks and repeated headers. A row that sums up the others is a problem."""
        codes, texts = texts_of(rows[0])
        labels = np.array(texts, object)[codes]
        is_data = np.array([not text.startswith("# ") for text in texts])[codes]
        for position in np.flatnonzero((labels == "") | (labels == self._table.written[0])).tolist():
            own_codes, own = texts_of(rows.iloc[position].astype(object))
            cells = [own[code] for code in own_codes]
            is_data[position] = any(cells[self._stream.index_columns :]) and cells != list(self._table.written)
        is_a_summary = np.array([is_total(text) or text.lower().rstrip(":") in _STATISTICS for text in texts])[codes]
        for row, label in zip(rows.index[is_a_summary], labels[is_a_summary], strict=True):
            self._problems.append(
                (row, f"row {row}: '{label}' looks like a summary of the other rows; delete the row.")
            )
        return rows[is_data]

    def _has_figures(self, column: int) -> bool:
        return any(map(is_number, first_texts(self._stream, column)[:50]))

    def _labels(self, column: int) -> Indices | None:
        """The code of each cell of a column that could name meters, as it holds a few words or whole numbers."""
        codes, texts = texts_of(self._rows[column])
        is_a_figure = any(is_number(text) and not re.fullmatch(r"\d+([.,]0+)?", text) for text in texts[:1000])
        return None if is_a_figure or 2 * (len(texts) - 1) > len(codes) else codes

    def _is_named_as_meters(self) -> bool:
        """Whether a column is headed as a meter's, holds names, and stands first or beside one kind of reading."""
        column = self._naming
        if column is None or self._labels(column) is None:
            return False
        header = self._stream.header
        if _ALSO_SITES.fullmatch(header[column]) and self._has_figures(column):
            return False
        others = [own for own in self._rest if own != column and self._has_figures(own)]
        names_its_readings = any(meaning_of(header[own]).unit for own in others) and all(
            meaning_of(header[own]).guess is None for own in others
        )
        return column == 0 or len(others) == 1 or names_its_readings

    def _column_that_tells_rows_apart(self) -> int | None:
        """Where most times come more than once: the column with which they no longer do, whatever its heading."""
        if not self._times.date or not len(self._rows):
            return None
        stamps = stamp_codes(self._rows, self._times, Stamps(self._stream.place))
        if 3 * len(np.unique(stamps)) > 2 * len(stamps):
            return None
        has_only_days = not self._times.clock and ":" not in "".join(first_texts(self._stream, self._times.date[0]))
        for column in sorted(self._rest[:_MOST_COLUMNS_TRIED], key=lambda own: own != self._naming):
            codes = self._labels(column)
            if codes is None or (has_only_days and _counts_up(numbers_of(self._rows[column], self._stream.style)[0])):
                continue
            # A meter has a few rows for most times. A value of a column of readings comes at few of them.
            pairs = len(np.unique(stamps * (codes.max() + 1) + codes))
            label_count = len(np.unique(codes))
            if label_count > 1 and 4 * pairs > len(stamps) and 4 * pairs > label_count * len(np.unique(stamps)):
                return column
        return None

    def _is_a_time(self, column: int) -> bool:
        heading = self._stream.header[column]
        is_first = column == self._stream.index_columns
        return self._stream.has_header and counts_the_rows(heading) and (is_first or heading.lower() not in ("", "t"))

    def _may_be_a_site(self, column: int) -> bool:
        is_left_out = column < self._stream.index_columns or self._stream.header[column] == SKIP
        return not is_left_out and not self._is_a_time(column)

    def block(self, findings: ReadingLog) -> Block:
        stream = self._stream
        place = stream.place
        readings = {}
        for column, heading in enumerate(self._table.written):
            values, why_not = self._readings(column)
            if why_not:
                findings.note(f"{place}: the column '{heading}' {why_not}.")
            if values is None:
                findings.column(heading, "time" if column in (*self._times.date, *self._times.clock) else "not used")
            else:
                readings[column] = values
        raise_problems(place, [problem for _, problem in sorted(self._problems)])
        check_site_count(len(readings), place)
        if not readings:
            raise InputError(f"{place} has no column of readings. Give a column for each site and a row for each time.")
        names = [stream.header[column] for column in readings]
        for note in code_page_notes(place, stream.guessed_code_page, names):
            findings.note(note)
        times, fault = self._times_of_rows()
        instants, walls = (None, None) if times is None else (instants_of(times), times.wall.astype("datetime64[s]"))
        values = np.column_stack(list(readings.values()))
        return Block(place, names if stream.has_header else None, values, instants, fault, self._table.names[0], walls)

    def _readings(self, column: int) -> tuple[Floats | None, str]:
        """A site's values; or None, and why the column is no site where that may surprise the user."""
        stream = self._stream
        heading = stream.header[column]
        is_first = column <= stream.index_columns
        if not self._may_be_a_site(column):
            is_surprising = self._is_a_time(column) and not is_first and self._has_figures(column)
            return None, "is named like a time and is not used" if is_surprising else ""
        values, faults = numbers_of(self._rows[column], stream.style)
        if not np.isfinite(values).any() and not self._has_figures(column):
            if faults:
                return None, "" if is_first else "holds no numbers and is not used"
            is_named = stream.has_header and heading.lower() not in GAPS
            return values if is_named else None, ""  # a site that was never read
        name = heading if heading and not is_number(heading) else f"column '{heading}'"
        self._problems += [(row, f"row {row}, {name}: {fault}, or leave it empty.") for row, fault in faults.items()]
        if _counts_up(values):
            return None, "counts up evenly, so it is taken for a time and not for a site"
        return values, ""

    def _times_of_rows(self) -> tuple[Times | None, str]:
        """The time of each row; or None, and what is wrong with the times if there are any."""
        if not self._times.date or not len(self._rows):
            return None, ""
        place = self._stream.place
        stamps = Stamps(place)
        stamps.are_utc = self._times.are_utc
        faults = Faults(place)
        try:
            codes = stamp_codes(self._rows, self._times, stamps)
            stamps.finish(faults)
            faults.check(rows=0, readings=0)
        except InputError as error:
            return None, str(error)
        return stamps.times(codes), ""


def _counts_up(column: Floats) -> bool:
    """Whether a column rises evenly, like a clock or a calendar, which may stand still and may start again."""
    steps = np.diff(column)
    moves = steps[steps != 0]
    if len(moves) < 5:
        return False
    usual = np.median(moves)
    if not usual > 0:
        return False
    is_even = np.abs(moves / usual - 1) < 1e-3
    starts_again = moves < -2.5 * usual
    return bool(is_even.mean() > 0.74 and ((moves > 0) | starts_again).all())
