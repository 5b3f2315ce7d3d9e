"""The readings of named meters over time. Their file goes through the same reader as a history."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError
from gridsense.estimation.existing.units import factor_of, is_a_unit, is_in_volts, plausible_kilovolts
from gridsense.files.spreadsheets import unescaped
from gridsense.grid.model import Grid
from gridsense.grid.source import Reading
from gridsense.inputs.history import read_block
from gridsense.inputs.meter_data.findings import ReadingLog
from gridsense.inputs.meter_data.stated import StatedRoles

_UNIT_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_UNIT_AS_LAST_WORD = re.compile(r"(.*) (\S+)")  # a row of units under the header puts it there


class Column(NamedTuple):
    """One meter's readings, with the unit that their heading gives, if any."""

    heading: str
    unit: str
    values: Floats


@dataclass(frozen=True, eq=False)
class MeterSeries:
    place: str
    #: In order. They are in UTC where the file gives an offset, and `walls` are on the file's own clock.
    instants: Indices
    walls: Indices
    headings: Sequence[str]
    values: Floats  # (times, headings)
    notes: Sequence[str] = ()

    @classmethod
    def empty(cls) -> "MeterSeries":
        no_times = np.empty(0, "datetime64[s]")
        return cls("", no_times, no_times, (), np.empty((0, 0)))

    @cached_property
    def _columns(self) -> dict[str, Column]:
        whole = {
            _key(heading): Column(heading, "", own) for heading, own in zip(self.headings, self.values.T, strict=True)
        }
        with_units: dict[str, Column] = {}
        for column in whole.values():
            match = _UNIT_IN_BRACKETS.fullmatch(column.heading) or _UNIT_AS_LAST_WORD.fullmatch(column.heading)
            if match and (is_a_unit(match[2]) or match[2].lower() in ("%", "position", "ratio")):
                with_units[_key(match[1])] = column._replace(unit=match[2])
        return with_units | whole

    def column(self, name: str) -> Column | None:
        return self._columns.get(_key(name))

    def typical(self, grid: Grid, reading: Reading) -> float | None:
        """A usual value of a reading in its row's unit, which tells what its volts and a sigma in % are of."""
        column = self.column(reading.name)
        values = np.empty(0) if column is None else column.values[np.isfinite(column.values)]
        if reading.bus not in grid.node_of or reading.kind in ("va", "ia"):
            return None
        if column is None or not values.any():
            return None if reading.kind in ("v", "tap") else 0.0
        if reading.kind == "tap":
            return float(np.median(values))
        node = grid.node(reading.bus)
        in_the_row = factor_of(grid, node, reading.kind, reading.unit) if reading.unit else 1.0
        in_the_column = factor_of(grid, node, reading.kind, column.unit) if column.unit else in_the_row
        if reading.kind != "v":
            return float(np.quantile(np.abs(values[values != 0]), 0.7)) * in_the_column / in_the_row
        if not is_in_volts("v", reading.unit) or not is_in_volts("v", column.unit or reading.unit):
            return None
        kilovolts = plausible_kilovolts(grid, node, in_the_column * values)
        return None if kilovolts is None else kilovolts / in_the_row


def _key(name: str) -> str:
    return " ".join(unescaped(name).casefold().split())


def read_meter_series(source: Any, columns: Mapping[str, str]) -> MeterSeries:
    """`columns` is what `profile_columns` says."""
    findings = ReadingLog()
    block = read_block(source, StatedRoles(columns), findings)
    if block.names is None:
        raise InputError(f"{block.place} has no header. Give a column time, and one with the name of each meter.")
    if block.instants is None:
        cause = block.time_fault or f"{block.place} has no times."
        raise InputError(f"{cause} Give each row its time, as 2026-05-13 10:15, in a column time.")
    order = np.argsort(block.instants, kind="stable")
    instants = block.instants.astype("datetime64[s]")[order]
    walls = instants if block.walls is None else block.walls[order]
    return MeterSeries(block.place, instants, walls, block.names, block.values[order], findings.notes())
