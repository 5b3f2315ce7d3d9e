"""Read a table of readings: with a column for each meter, a row for each reading, or a row for each meter and day."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError, listing
from gridsense.files.numbers import is_number
from gridsense.files.streams import Piece, numbers_of, open_stream, texts_of
from gridsense.files.tables import is_total
from gridsense.files.times import DAY, HOUR
from gridsense.notes import doubt
from gridsense.planning.inputs.meter_data import exports
from gridsense.planning.inputs.meter_data.columns import Role, file_name, find_columns
from gridsense.planning.inputs.meter_data.exports import Channel, Export, Owner, too_large
from gridsense.planning.inputs.meter_data.findings import Cause
from gridsense.planning.inputs.meter_data.labels import RowLabels, RowMeaning
from gridsense.planning.inputs.meter_data.meter_map import Locator
from gridsense.planning.inputs.meter_data.stamps import later
from gridsense.planning.inputs.meter_data.time_columns import is_dated_header, is_undated_header
from gridsense.planning.inputs.meter_data.words import Flow, Meaning, meaning_of, without_flow
from gridsense.progress import announce

_OVERLONG = (
    "there are more cells than the header has names. If commas are decimal marks, separate the cells with semicolons."
)


class GivenTimes(NamedTuple):
    """What --profile-start and --profile-step say."""

    start: str | None = None
    step: int = 0


class _Groups(NamedTuple):
    """The rows of a piece by the texts in some columns: each row's group, and each group's texts and first row."""

    group: Indices
    texts: list[tuple[str, ...]]
    first_rows: list[int]

    def rows(self) -> Iterator[Indices]:
        """The positions of each group's rows."""
        order = np.argsort(self.group, kind="stable")
        return iter(np.split(order, np.cumsum(np.bincount(self.group))[:-1]))


def _grouped(rows: pd.DataFrame, columns: Sequence[int]) -> _Groups:
    """The groups, in the order that they are met."""
    group = np.zeros(len(rows), np.int64)
    coded = [texts_of(rows[column]) for column in columns]
    for codes, texts in coded:
        group, _ = pd.factorize(group * len(texts) + codes)
    # A group is first met where the highest number so far goes up.
    first = np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))
    by_column = [[texts[code] for code in codes[first].tolist()] for codes, texts in coded]
    keys: list[tuple[str, ...]] = list(zip(*by_column, strict=True)) if columns else [()]
    return _Groups(group, keys, rows.index[first].tolist())


class TableReader:
    """Adds a table's readings to an export, a piece at a time."""

    def __init__(self, source: Any, export: Export, locator: Locator, given: GivenTimes, holds_q: bool) -> None:
        """A table that `holds_q` need not say so in its headings."""
        self._stream = open_stream(source, (is_dated_header, is_undated_header))
        self._export = export
        self._given = given
        self._holds_q = holds_q
        self._columns = find_columns(self._stream, locator)
        self._knows = locator.knows
        self._labels = RowLabels(self._stream.header, self._columns.roles)
        #: In a table with no times, how many rows each meter has had.
        self._rows_so_far: Counter[RowMeaning] = Counter()
        self._check_times()

    def read(self) -> None:
        stream = self._stream
        columns = self._columns
        export = self._export
        value_columns = columns.of_readings
        if stream.rows_expected * len(value_columns) > exports.MAX_VALUES:
            raise too_large(stream.place)
        export.unused_columns = [stream.header[column] for column in columns.unused]
        for heading in export.unused_columns:
            export.findings.note(f"{stream.place}: the column '{heading}' is not used.")
        export.stamps.are_utc = columns.times.are_utc
        export.has_units_in_headings = Role.UNIT not in columns.roles
        for piece in stream.pieces(set(range(len(stream.header))) - set(value_columns)):
            self._take(piece)
            announce(f"Reading the profiles, row {export.rows:,}")
            export.check(stream.rows_expected)
        if flags := self._labels.unknown_flags():
            export.findings.note(
                doubt(
                    f"{stream.place}: the readings with the flag {listing(flags, 6)} are used, as its meaning is not "
                    "known. If they were not measured, write missing or estimated in its place."
                )
            )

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
                    "give --profile-start and --profile-step."
                )
            if self._given.start is None:
                raise InputError(
                    f"{place} has no column of dates and times. Add one named time, or give --profile-start and "
                    "--profile-step."
                )
        elif columns.slots and columns.slots.seconds is None and not self._given.step:
            raise InputError(
                f"{place} seems to have a row for each day, but its {len(columns.slots.columns)} columns are not "
                "24, 48 or 96. Head them with their times, or give --profile-step."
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
        groups = _grouped(rows, self._labels.columns)
        for texts, first_row, own in zip(groups.texts, groups.first_rows, groups.rows(), strict=True):
            try:
                said = self._labels.meaning(texts)
            except InputError as error:
                export.faults.add(first_row, f"row {first_row}: {error}", len(own))
                continue
            own_codes = self._counted_codes(said, len(own)) if codes is None else codes[own]
            if columns.slots:
                self._add_slots(said, own_codes, values, own, is_flagged[own])
                continue
            for column, (name, meaning) in columns.values.items():
                self._add(self._channel(said, name, meaning), said, own_codes, values[column][own], is_flagged[own])

    def _rows_of_data(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows that are not a repeated header, a sum, a remark or wholly empty."""
        first = next(iter(self._columns.times.date), 0)
        heading = self._stream.header[first]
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
        zone_column = [self._columns.roles[Role.ZONE]] if Role.ZONE in self._columns.roles else []
        groups = _grouped(rows, [*times.date, *times.clock, *zone_column])
        dates = len(times.date)
        codes = []
        for texts, row in zip(groups.texts, groups.first_rows, strict=True):
            clock = texts[dates : dates + len(times.clock)]
            clock_text = f"{clock[0]}:{clock[1]:0>2}" if len(clock) > 1 else "".join(clock)
            zone = _zone_text(texts[-1]) if zone_column else ""
            codes.append(self._export.stamps.code(row, "-".join(texts[:dates]), clock_text, zone))
        return np.array(codes)[groups.group]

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
        groups = _grouped(rows, self._labels.flag_columns)
        return np.array([self._labels.is_flagged(texts) for texts in groups.texts])[groups.group]

    def _numbers(self, rows: pd.DataFrame, column: int) -> Floats:
        values, faults = numbers_of(rows[column], self._stream.style)
        heading = self._stream.header[column]
        name = heading if heading and not is_number(heading) else f"column '{heading}'"
        for row, fault in faults.items():
            self._export.faults.add(row, f"row {row}, {name}: {fault}, or leave it empty.")
        return values

    def _channel(self, said: RowMeaning, name: str, heading: Meaning) -> Channel:
        """The channel of a column's values in the rows of which this is `said`. A row's unit goes first."""
        row = said.meaning
        owner = said.owner._replace(name=said.owner.name or name)
        flow = None
        if not owner.name and not owner.place:
            of_the_file = file_name(self._stream.place)
            name, flow = (of_the_file, None) if self._knows(of_the_file) else without_flow(of_the_file)
            owner = Owner(name if self._knows(name) else of_the_file, phase=owner.phase)
        supplying = [own for own in (heading.flow, row.flow, flow) if own and own is not Flow.IMPORT]
        is_another_sort = heading.unit and row.unit and heading.is_q != row.is_q
        return Channel(
            owner=owner,
            is_q=row.is_q or heading.is_q or (self._holds_q and not heading.unit and not row.unit),
            flow=supplying[0] if supplying else Flow.IMPORT,
            part=" ".join(filter(None, (row.part, heading.part, owner.phase))),
            unit=heading.unit if is_another_sort else row.unit or heading.unit,
            step=said.step or self._given.step,
            may_be_a_register=row.is_register or heading.is_register,
            is_stamped_at_end=self._columns.times.are_ends,
        )

    def _add_slots(
        self, said: RowMeaning, codes: Indices, values: Mapping[int, Floats], rows: Indices, is_flagged: Mask
    ) -> None:
        slots = self._columns.slots
        assert slots is not None
        channel = self._channel(said, "", meaning_of(slots.heading)._replace(part=""))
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
                self._export.findings.set_aside(Cause.EXTRA_HOUR, channel.owner.shown, count)
                matrix[:, past_midnight] = np.nan
        self._add(channel, said, all_codes, matrix.ravel(), np.repeat(is_flagged, len(slots.columns)))

    def _add(self, channel: Channel, said: RowMeaning, codes: Indices, values: Floats, is_flagged: Mask) -> None:
        findings = self._export.findings
        is_read = ~np.isnan(values)
        if not said.meaning.is_power:
            findings.set_aside(Cause.NOT_POWER, channel.owner.shown, int(is_read.sum()))
            return
        findings.set_aside(Cause.FLAGGED, channel.owner.shown, int(np.sum(is_flagged & is_read)))
        is_there = is_read | is_flagged
        self._export.add(channel, codes[is_there], np.where(is_flagged, np.nan, values)[is_there])


def _zone_text(text: str) -> str:
    """A cell that gives the time zone, as it would follow a time. A number is in hours, minutes or seconds."""
    if not re.fullmatch(r"[+-]?(0|[1-9]\d{0,4})(\.\d+)?", text):
        return text
    size = abs(float(text))
    seconds = round(size * (HOUR if size <= 14 else 60 if size <= 14 * 60 else 1))
    return f"{'-' if text.startswith('-') else '+'}{seconds // HOUR:02}:{seconds // 60 % 60:02}"
