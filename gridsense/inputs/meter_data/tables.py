"""Read a table of readings: with a column for each meter, a row for each reading, or a row for each meter and day."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError, listing
from gridsense.files.numbers import is_number
from gridsense.files.streams import Piece, grouped, numbers_of, texts_of
from gridsense.files.tables import is_total
from gridsense.files.times import DAY
from gridsense.inputs.meter_data import exports
from gridsense.inputs.meter_data.columns import Role, find_columns
from gridsense.inputs.meter_data.exports import Channel, Export, Owner, too_large
from gridsense.inputs.meter_data.file_names import meter_of_the_file
from gridsense.inputs.meter_data.findings import SetAsideCause
from gridsense.inputs.meter_data.first_guess import option_to_start_from
from gridsense.inputs.meter_data.labels import RowLabels, RowMeaning
from gridsense.inputs.meter_data.rules import ReadingRules, SeriesTable
from gridsense.inputs.meter_data.stamps import later
from gridsense.inputs.meter_data.stated import as_option
from gridsense.inputs.meter_data.time_columns import stamp_codes
from gridsense.inputs.meter_data.words import Flow, Guess, Meaning, meaning_of
from gridsense.notes import doubt
from gridsense.progress import announce

_OVERLONG = (
    "there are more cells than the header has names. If commas are decimal marks, separate the cells with semicolons."
)


class TableReader:
    """Adds a table's readings to an export, a piece at a time."""

    def __init__(self, table: SeriesTable, export: Export, rules: ReadingRules) -> None:
        stream = table.stream
        self._table = table
        self._stream = stream
        self._export = export
        self._given = rules.times
        self._holds_powers = rules.holds_powers
        #: In a table with no times, how many rows each meter has had.
        self._rows_so_far: Counter[RowMeaning] = Counter()
        export.faults.mend_of_headings = partial(option_to_start_from, table, rules.names)
        try:
            self._columns = find_columns(table, rules.names, rules.holds_powers)
            self._check_times()
        except InputError as error:
            raise InputError(f"{error} {option_to_start_from(table, rules.names)}") from None
        self._labels = RowLabels(stream.header, self._columns.roles, rules.stated, rules.holds_powers)
        self._of_the_file = meter_of_the_file(table, rules.names)

    def read(self) -> None:
        stream = self._stream
        columns = self._columns
        export = self._export
        value_columns = columns.of_readings
        if stream.rows_expected * len(value_columns) > exports.MAX_VALUES:
            raise too_large(stream.place)
        self._record_the_columns()
        export.stamps.are_utc = columns.times.are_utc
        export.has_units_in_headings = Role.UNIT not in columns.roles
        for piece in stream.pieces(set(range(len(stream.header))) - set(value_columns)):
            self._take(piece)
            announce(f"Reading the time series, row {export.rows:,}")
            export.check(stream.rows_expected)
        if flags := self._labels.unknown_flags():
            export.findings.note(
                doubt(
                    f"{stream.place}: the readings with the flag {listing(map(repr, flags), 6)} are used, as its "
                    f"meaning is not known. If they were not measured, give {as_option({flags[0]: 'missing'})}."
                )
            )

    def _record_the_columns(self) -> None:
        columns = self._columns
        written = self._table.written
        findings = self._export.findings
        for column, heading in enumerate(written):
            if column not in columns.of_readings:
                findings.column(heading, columns.role_of(column))
        self._export.unused_columns = [written[column] for column in columns.unused]
        for heading in self._export.unused_columns:
            findings.note(f"{self._stream.place}: the column '{heading}' is not used.")
        for text in columns.doubts:
            findings.note(doubt(text))

    def _check_times(self) -> None:
        columns = self._columns
        place = self._stream.place
        if columns.slots and columns.slots.are_dated:
            return
        if not columns.times.date:
            self._export.is_undated = True
            if self._given.start is None and columns.times.unread:
                raise InputError(
                    f"{place}: '{columns.times.unread[:40]}' is not a date and time. Write it as 2026-01-31 17:45, or "
                    "give `profile_start` and `profile_step`."
                )
            if self._given.start is None:
                raise InputError(
                    f"{place} has no column of dates and times. Add one named time, or give `profile_start` and "
                    "`profile_step`."
                )
        elif columns.slots and columns.slots.seconds is None and not self._given.step:
            raise InputError(
                f"{place} seems to have a row for each day, but its {len(columns.slots.columns)} columns are not "
                "24, 48 or 96. Head them with their times, or give `profile_step`."
            )

    def _take(self, piece: Piece) -> None:
        export = self._export
        for row in piece.overlong:
            export.faults.add(row, f"row {row}: {_OVERLONG}")
        rows = self._rows_of_data(piece.rows)
        export.rows += len(rows)
        if not len(rows):
            return
        codes = self._stamp_codes(rows)
        is_flagged = self._flagged(rows)
        columns = self._columns
        values = {column: self._numbers(rows, column) for column in columns.of_readings}
        groups = grouped(rows, self._labels.columns)
        for texts, first_row, own in zip(groups.texts, groups.first_rows, groups.rows(), strict=True):
            try:
                said = self._labels.meaning(texts)
            except InputError as error:
                export.faults.add(first_row, f"row {first_row}: {error}", len(own), is_of_headings=True)
                continue
            own_codes = self._counted_codes(said, len(own)) if codes is None else codes[own]
            if columns.slots:
                self._add_slots(said, own_codes, values, own, is_flagged[own])
                continue
            for column, (name, meaning) in columns.values.items():
                channel = self._channel(said, name, meaning, self._table.written[column])
                self._add(channel, said, own_codes, values[column][own], is_flagged[own])

    def _rows_of_data(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows that are not a repeated header, a sum, a remark or wholly empty."""
        first = next(iter(self._columns.times.date), 0)
        heading = self._table.written[first]
        column = rows[first]
        is_data = np.ones(len(rows), bool)
        if column.dtype.kind == "O":
            codes, texts = texts_of(column)
            is_heading = np.array([bool(text) and text == heading and not is_number(text) for text in texts])
            is_a_sum = np.array(list(map(is_total, texts)))
            if is_a_sum.any():
                self._export.findings.note(f"{self._stream.place}: a row of totals is not used.")
            is_data = ~(is_heading | is_a_sum | np.array([text.startswith("# ") for text in texts]))[codes]
            is_blank = np.array([not text for text in texts])[codes]
        else:
            is_blank = column.isna().to_numpy()
        is_a_gap = self._export.is_undated and self._stream.place == "the data frame"
        if is_blank.any() and not is_a_gap:
            blank = rows[is_blank]
            is_data[is_blank] = (blank.notna() & (blank != "")).any(axis=1)
        return rows if is_data.all() else rows[is_data]

    def _stamp_codes(self, rows: pd.DataFrame) -> Indices | None:
        """The code of each row's stamp, or None if the rows have none."""
        times = self._columns.times
        if not times.date:
            return None
        return stamp_codes(rows, times, self._export.stamps, self._columns.roles.get(Role.ZONE))

    def _counted_codes(self, said: RowMeaning, count: int) -> Indices:
        """The codes of the next rows of a meter, in a table with no times."""
        slots = self._columns.slots
        if slots and slots.are_dated:
            return np.zeros(count, np.int64)
        numbers = self._rows_so_far[said] + np.arange(count)
        self._rows_so_far[said] += count
        start = self._export.stamps.code(1, self._given.start or "")
        return later(np.full(count, start), numbers * self._given.step * (len(slots.columns) if slots else 1))

    def _flagged(self, rows: pd.DataFrame) -> Mask:
        groups = grouped(rows, self._labels.flag_columns)
        pairs = zip(groups.texts, np.bincount(groups.group).tolist(), strict=True)
        return np.array([self._labels.is_flagged(texts, count) for texts, count in pairs])[groups.group]

    def _numbers(self, rows: pd.DataFrame, column: int) -> Floats:
        values, faults = numbers_of(rows[column], self._stream.style)
        heading = self._table.written[column]
        name = heading if heading and not is_number(heading) else f"column '{heading}'"
        for row, fault in faults.items():
            self._export.faults.add(row, f"row {row}, {name}: {fault}, or leave it empty.")
        return values

    def _channel(self, said: RowMeaning, name: str, heading: Meaning, written: str) -> Channel:
        """The channel of a column's values in the rows of which this is `said`. A row's unit goes first."""
        row = said.meaning
        owner = said.owner._replace(name=said.owner.name or name)
        of_the_file = self._table.meaning
        if not owner.name and not owner.place:
            owner = Owner(self._of_the_file.name, phase=owner.phase)
            of_the_file = self._of_the_file.meaning
            for text in self._of_the_file.doubts:
                self._export.findings.note(doubt(text))
        flow, guess = _direction([heading, row, of_the_file])
        is_another_sort = heading.unit and row.unit and heading.is_q != row.is_q
        return Channel(
            owner=owner,
            is_q=row.is_q or heading.is_q or (of_the_file.is_q and not heading.unit and not row.unit),
            flow=flow,
            part=" ".join(filter(None, (row.part, heading.part, owner.phase))),
            unit=heading.unit if is_another_sort else row.unit or heading.unit,
            step=said.step or self._given.step,
            may_be_a_register=row.is_register or heading.is_register,
            is_stamped_at_end=self._columns.times.are_ends,
            heading=written,
            rows=said.channel,
            guess=guess,
        )

    def _add_slots(
        self, said: RowMeaning, codes: Indices, values: Mapping[int, Floats], rows: Indices, is_flagged: Mask
    ) -> None:
        slots = self._columns.slots
        assert slots is not None
        first, last = (self._table.written[slots.columns[at]] for at in (0, -1))
        # What is left of such headings is the word for an interval, in whatever language.
        channel = self._channel(said, "", meaning_of(slots.heading)._replace(part="", guess=None), f"{first} to {last}")
        matrix = np.column_stack([values[column][rows] for column in slots.columns])
        if slots.are_dated:
            stamps = [self._export.stamps.code(1, self._stream.header[column]) for column in slots.columns]
            all_codes = np.tile(stamps, len(rows))
        else:
            is_counted = slots.seconds is None or self._export.is_undated
            seconds = np.arange(len(slots.columns)) * self._given.step if is_counted else np.array(slots.seconds)
            channel = channel._replace(step=self._given.step if is_counted else slots.step, is_stamped_at_end=False)
            all_codes = later(codes[:, None], seconds[None, :]).ravel()
            if not is_counted:
                past_midnight = seconds >= DAY
                count = int(np.isfinite(matrix[:, past_midnight]).sum())
                self._export.findings.set_aside(SetAsideCause.EXTRA_HOUR, channel.owner.shown, count)
                matrix[:, past_midnight] = np.nan
        self._add(channel, said, all_codes, matrix.ravel(), np.repeat(is_flagged, len(slots.columns)))

    def _add(self, channel: Channel, said: RowMeaning, codes: Indices, values: Floats, is_flagged: Mask) -> None:
        findings = self._export.findings
        is_read = ~np.isnan(values)
        if said.is_skipped:
            findings.set_aside(SetAsideCause.OTHER_CHANNEL, channel.owner.shown, int(is_read.sum()))
            return
        if self._holds_powers and not said.meaning.is_power:
            findings.set_aside(SetAsideCause.NOT_POWER, channel.owner.shown, int(is_read.sum()))
            return
        findings.set_aside(SetAsideCause.FLAGGED, channel.owner.shown, int(np.sum(is_flagged & is_read)))
        is_there = is_read | is_flagged
        self._export.add(channel, codes[is_there], np.where(is_flagged, np.nan, values)[is_there])


def _direction(meanings: Sequence[Meaning]) -> tuple[Flow, Guess | None]:
    """The direction that a heading, a row and a file's name give together, and the word that leaves it in doubt."""
    stated = [own for own in meanings if own.flow]
    supplying = [own for own in stated if own.flow is not Flow.IMPORT]
    deciding = supplying or sorted(stated, key=lambda own: own.guess is not None)
    if not deciding:
        return Flow.IMPORT, next((own.guess for own in meanings if own.guess), None)
    unknown = [own.guess for own in meanings[1:] if own.guess and not own.flow and not supplying]
    return deciding[0].flow or Flow.IMPORT, next(iter(unknown), deciding[0].guess)
