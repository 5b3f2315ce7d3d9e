"""The meters' readings over time, as values of the estimator's first rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import InputError, counted, listing, suggestion
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.units import factor_of, is_in_volts, plausible_kilovolts, scale_of_kilovolts
from gridsense.estimation.model.measurements import Measurements, user_units
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.grid.source import Reading
from gridsense.inputs.corrections.applying import CorrectedCase
from gridsense.inputs.learning import Learning
from gridsense.inputs.meter_series import Column, MeterSeries
from gridsense.notes import doubt

_USUAL_UNITS = {"v": "pu", "va": "degree", "p": "MW", "q": "Mvar", "i": "kA", "ia": "degree"}


@dataclass(frozen=True, eq=False)
class MeterLog:
    """Arrays have a row for each meter, and a column for each time."""

    readings: Sequence[Reading]
    rows: Measurements
    #: In per unit, less any bias that corrections give. NaN is a reading that did not come.
    values: Floats
    instants: Indices
    walls: Indices
    is_witness: Mask
    #: The unit of each meter's readings, and how many of it make one per unit.
    units: Sequence[str]
    per_unit: Floats
    known_biases: Floats
    #: With profiles: each series' forecast less its mean, at each time.
    learning: Learning | None = None
    forecasts: Complexes | None = None

    @property
    def names(self) -> list[str]:
        return [reading.name for reading in self.readings]

    @property
    def distinct(self) -> Indices:
        """The first row of each meter. The tap of a bank has a row for each of its transformers."""
        return np.sort(np.unique(self.names, return_index=True)[1])

    @property
    def is_voltage(self) -> Mask:
        return self.rows.kind == Quantity.V

    @property
    def seconds(self) -> Indices:
        return self.instants.astype(np.int64)

    @property
    def days(self) -> Indices:
        return self.walls.astype("datetime64[D]").astype(np.int64)

    def forecast_changes(self, times: Indices) -> Complexes | None:
        """How far the forecast of each of the grid's injections is from its mean at these times."""
        if self.learning is None or self.forecasts is None:
            return None
        return self.learning.to_injections(self.learning.grid) @ self.forecasts[:, times]


def usual_unit(reading: Reading) -> str:
    return _USUAL_UNITS.get(reading.kind) or ("position" if reading.is_a_position else "ratio")


def check_meters(tables: Sequence[Sequence[Reading]], estimator: Estimator) -> None:
    """Refuse meters that readings over time could not be matched with."""
    given = [reading for table in tables for reading in table]
    first: dict[str, Reading] = {}
    for reading in given:
        twin = first.setdefault(reading.name.casefold(), reading)
        if twin is not reading:
            raise InputError(
                f"The measurements call both {twin.place} and {reading.place} '{reading.name}'. Give each its own name."
            )
        if reading.sigma == 0 and reading.kind != "tap":
            raise InputError(f"The meter '{reading.name}' has sigma 0. Give its accuracy; zero injections need no row.")
    for reading in estimator.existing.places:
        own = first.get(reading.name.casefold())
        if own is None or not reading.place.endswith(own.place) or abs(own.sigma - reading.sigma) > 1e-9 * own.sigma:
            raise InputError(
                f"In the measurements, {reading.place} reads only a part of the power at bus {reading.bus}, which "
                "closed switches join to others. Give one row, and one column of readings, for their sum."
            )


def meter_log(
    estimator: Estimator, series: MeterSeries, witnesses: Sequence[str], learning: Learning | None
) -> tuple[MeterLog, list[str]]:
    """The log of the estimator's own meters, and notes."""
    grid = estimator.grid
    readings = estimator.existing.places
    rows = estimator.measurements[np.arange(len(readings))]
    columns = [series.column(reading.name) for reading in readings]
    # "solar v" is the column of that meter, and not that of a meter "solar" in volts.
    taken = {own.heading for own in columns if own is not None and not own.unit}
    columns = [None if own is not None and own.unit and own.heading in taken else own for own in columns]
    notes = _unmatched(readings, columns, series)
    values = np.full((len(readings), len(series.instants)), np.nan)
    per_unit = user_units(grid, rows.kind, rows.port)
    biases = np.zeros(len(readings))
    if isinstance(grid.source, CorrectedCase):
        biases = np.array(list(map(grid.source.corrections.bias_of, readings))) / per_unit
    zeros = np.zeros(len(readings))
    units = []
    taps = dict(enumerate(estimator.existing.taps, len(readings) - len(estimator.existing.taps)))
    for row, (reading, column) in enumerate(zip(readings, columns, strict=True)):
        units.append((column and column.unit) or reading.unit or usual_unit(reading))
        if row in taps:
            _check_unit_of_a_tap(reading, column)
            per_unit[row], zeros[row] = taps[row].unit, taps[row].in_the_case
        elif column is not None and column.unit:
            per_unit[row] /= _scale(grid, rows.port.item(row), reading, column)
        else:
            per_unit[row] /= reading.scale
        if column is not None:
            values[row] = (column.values - zeros[row]) / per_unit[row] - biases[row] * (column.values != 0)
    forecasts = None if learning is None or not len(series.walls) else learning.forecast_at(series.walls)
    is_witness = _are_witnesses(readings, witnesses)
    log = MeterLog(
        readings, rows, values, series.instants, series.walls, is_witness, units, per_unit, biases, learning, forecasts
    )
    return log, notes


def _check_unit_of_a_tap(reading: Reading, column: Column | None) -> None:
    if column is not None and column.unit and column.unit.lower() != usual_unit(reading):
        raise InputError(
            f"The column '{column.heading}' is of a tap that is measured as a {usual_unit(reading)}. Use one unit."
        )


def _scale(grid: Grid, port: int, reading: Reading, column: Column) -> float:
    """What one of the column's own unit is worth in the kind's usual one."""
    node = grid.ports.node.item(port)
    try:
        factor = factor_of(grid, node, reading.kind, column.unit)
        if is_in_volts(reading.kind, column.unit):
            kilovolts = plausible_kilovolts(grid, node, factor * column.values)
            factor *= scale_of_kilovolts(grid, port, kilovolts, reading.phase).factor
    except InputError as error:
        raise InputError(f"The readings' column '{column.heading}': {error}") from None
    return factor


def _unmatched(readings: Sequence[Reading], columns: Sequence[Column | None], series: MeterSeries) -> list[str]:
    if not series.headings:
        return []
    used = {column.heading for column in columns if column is not None}
    spare = [heading for heading in series.headings if heading not in used]
    silent = list(dict.fromkeys(own.name for own, column in zip(readings, columns, strict=True) if column is None))
    if not used:
        raise InputError(
            f"{series.place} has no readings of the meters, which are named {listing(map(repr, silent), 6)}. It has "
            f"{listing(map(repr, spare), 6)}. Give the measurements a column name with those."
        )
    notes: list[str] = []
    if silent:
        hint = suggestion(silent[0], spare)
        notes.append(
            doubt(f"{series.place} has no readings of {counted(len(silent), 'meter')}: {listing(silent, 6)}.{hint}")
        )
    if spare:
        notes.append(f"Not used, as no row of the measurements has that name: {listing(spare, 6)} of {series.place}.")
    return notes


def _are_witnesses(readings: Sequence[Reading], witnesses: Sequence[str]) -> Mask:
    """A witness is named in full, or by a pattern with * in it."""
    names = [reading.name.casefold() for reading in readings]
    is_witness = np.zeros(len(names), bool)
    for written in witnesses:
        word = written.casefold()
        matches = np.array([name == word or ("*" in word and fnmatchcase(name, word)) for name in names], bool)
        if not matches.any():
            hint = (
                suggestion(written, [own.name for own in readings])
                or f" They are {listing((own.name for own in readings), 6)}."
            )
            raise InputError(f"`witness`: no meter is named '{written}'.{hint}")
        is_witness |= matches
    return is_witness
