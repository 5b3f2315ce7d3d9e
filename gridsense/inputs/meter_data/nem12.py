"""Read NEM12, the Australian market's file of interval data. Its times are in market time, which has no summer time."""

import csv
import re
from typing import IO

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.errors import InputError
from gridsense.files.reading import foreign_reader
from gridsense.files.text import encoding_of, open_text
from gridsense.files.times import DAY
from gridsense.inputs.meter_data.exports import Channel, Export, Owner
from gridsense.inputs.meter_data.findings import SetAsideCause
from gridsense.inputs.meter_data.stamps import later
from gridsense.inputs.meter_data.words import Flow, is_measured, meaning_of
from gridsense.progress import announce

_START = re.compile(r'\s*(?:sep=.\s+)?"?(?:100"?([,;\t])"?NEM1[23]|200"?([,;\t]).*\s+"?300\b)', re.IGNORECASE)
#: By the first letter of a channel's suffix. The other letters are check meters, averages and other quantities.
_FLOWS = {"E": Flow.IMPORT, "Q": Flow.IMPORT, "B": Flow.EXPORT, "K": Flow.EXPORT, "N": Flow.NET}
_ROWS_BETWEEN_CHECKS = 50_000
_MARKET_TIME = "+10:00"


def is_nem12(head: str) -> bool:
    return _START.match(head) is not None


def read_nem12(file: IO[bytes], head: str, export: Export) -> None:
    """Add the readings of a file that begins with the text `head`."""
    start = _START.match(head)
    assert start is not None
    if "NEM13" in start[0].upper():
        raise InputError(f"{export.place} is NEM13, which has a few readings a year. Give interval data, as NEM12.")
    reader = _Reader(export)
    encoding = encoding_of(file, export.place)
    with foreign_reader(export.place, "NEM12", "Export it again."), open_text(file, encoding) as text:
        for row, cells in enumerate(csv.reader(text, delimiter=start[1] or start[2]), 1):
            export.rows += 1
            try:
                reader.take(row, [cell.strip() for cell in cells])
            except InputError as error:
                export.faults.add(row, f"row {row}: {error}")
            if row % _ROWS_BETWEEN_CHECKS == 0:
                announce(f"Reading the profiles, row {row:,}")
                export.check()
    reader.end_channel()


class _Reader:
    """A 200 record starts a channel, a 300 record is a day of it, and 400 records give that day's quality in parts."""

    def __init__(self, export: Export) -> None:
        self._export = export
        self._channel: Channel | None = None
        self._is_used = False
        #: By the code of the date: its values, which of them were measured, and when they were last revised.
        self._days: dict[int, tuple[Floats, Mask, int]] = {}
        self._measured_today: Mask | None = None

    def take(self, row: int, cells: list[str]) -> None:
        kind = cells[0] if cells else ""
        if kind == "200":
            self.end_channel()
            self._start_channel(cells)
        elif kind == "300":
            self._take_day(row, cells)
        elif kind == "400":
            self._take_quality(cells)
        elif kind not in ("", "100", "500", "900") and not kind.lower().startswith("sep="):
            raise InputError(f"NEM12 has no record '{kind[:20]}'; remove the line.")

    def end_channel(self) -> None:
        channel = self._channel
        findings = self._export.findings
        if channel is not None and self._days:
            *parts, revisions = zip(*self._days.values(), strict=True)
            values, was_measured = map(np.concatenate, parts)
            codes = later(np.array(list(self._days))[:, None], np.arange(0, DAY, channel.step)[None, :]).ravel()
            if self._is_used:
                findings.set_aside(SetAsideCause.FLAGGED, channel.owner.shown, int(np.sum(~was_measured)))
                self._export.add(channel, codes, np.where(was_measured, values, np.nan), revisions)
            else:
                findings.set_aside(SetAsideCause.OTHER_CHANNEL, f"{channel.owner.shown} ({channel.part})", len(values))
        self._channel = None
        self._days = {}
        self._measured_today = None

    def _start_channel(self, cells: list[str]) -> None:
        _, meter, _, _, suffix, _, _, unit, minutes, *_ = [*cells, *[""] * 9]
        if not meter or not re.fullmatch("0*[1-9][0-9]{0,3}", minutes) or DAY % (60 * int(minutes)):
            raise InputError(
                "a 200 record needs an NMI, and in its ninth field the minutes of an interval; correct it."
            )
        meaning = meaning_of(unit)
        flow = _FLOWS.get(suffix[:1].upper())
        self._is_used = flow is not None and bool(meaning.unit)
        step = 60 * int(minutes)
        self._channel = Channel(
            Owner(meter), meaning.is_q, flow or Flow.IMPORT, suffix, meaning.unit, step, heading=suffix
        )

    def _take_day(self, row: int, cells: list[str]) -> None:
        self._measured_today = None
        if self._channel is None:
            raise InputError("this 300 record follows no sound 200 record; add one.")
        count = DAY // self._channel.step
        quality = cells[2 + count] if len(cells) > 2 + count else ""
        try:
            values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells[2 : 2 + count]])
        except ValueError:
            values = np.empty(0)
        if len(values) != count or quality[:1].isdecimal():
            raise InputError(f"a day of {self._channel.step // 60}-minute intervals has {count} numbers; correct it.")
        self._measured_today = np.full(count, is_measured(quality) is not False)
        updated = "".join(cells[5 + count : 6 + count])
        revised = int(updated.ljust(14, "0")) if re.fullmatch("[0-9]{8,14}", updated) else 0
        day = self._export.stamps.code(row, cells[1], "00:00", _MARKET_TIME)
        if day in self._days:
            self._export.findings.set_aside(SetAsideCause.REVISED, self._channel.owner.shown, count)
            if revised and revised < self._days[day][2]:
                return
        self._days[day] = values, self._measured_today, revised

    def _take_quality(self, cells: list[str]) -> None:
        _, first, last, quality, *_ = [*cells, "", "", ""]
        if not re.fullmatch("[0-9]{1,4} [0-9]{1,4}", f"{first} {last}"):
            raise InputError("a 400 record needs the first and the last interval; correct it.")
        if self._measured_today is not None:
            self._measured_today[max(int(first) - 1, 0) : int(last)] = is_measured(quality) is not False
