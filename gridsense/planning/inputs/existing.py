"""The measurements that a grid has already, from any number of sources, and the estimator that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from gridsense.errors import InputError, NumericalError, listing, suggestion
from gridsense.estimation.estimator import Estimator, make_estimator, state_model
from gridsense.estimation.existing.forecasts import Deviations, LearntErrors
from gridsense.estimation.existing.readings import has_values, place_readings, read_readings, still_connected
from gridsense.estimation.existing.sets import (
    BUILT_IN_SETS,
    MeasurementSet,
    forecast_set,
    network_constraints,
    source_voltages,
    with_shares_settled,
)
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.estimation.observability.filling import observable
from gridsense.files.reading import is_file
from gridsense.grid.model import Grid
from gridsense.grid.source import Reading
from gridsense.progress import announce
from gridsense.question.questions import MeasurementOptions
from gridsense.question.values import TableSource

NET_TABLE = "net.measurement"


@dataclass(frozen=True, eq=False)
class Existing:
    """The user's own `tables` of readings, and the built-in `sets`. It can be laid on any operating point."""

    tables: Mapping[str, Sequence[Reading]]
    sets: Sequence[str]
    deviations: Deviations
    free_swing: bool
    free_angles: bool
    fill_gaps: bool

    @property
    def name(self) -> str:
        return " + ".join([*self.tables, *self.sets])

    @property
    def has_forecasts(self) -> bool:
        return "feeder" in self.sets or "forecasts" in self.sets

    @property
    def uses_values(self) -> bool:
        """An estimate needs a value for every meter, and of the built-in sets only the forecasts have values."""
        return bool(self.tables) and all(map(has_values, self.tables.values())) and set(self.sets) <= {"forecasts"}

    def having_learnt(self, learnt: LearntErrors | None) -> "Existing":
        return replace(self, deviations=replace(self.deviations, learnt=learnt))

    def estimator(self, grid: Grid, is_scenario: bool = False) -> Estimator:
        """In a scenario the readings' values no longer hold, and an outage takes its meters with it."""
        if grid.failure and (self.sets or not self.uses_values):
            raise NumericalError(grid.failure)
        existing = self.laid_on(grid, is_scenario)
        model = state_model(grid, existing.measurements, self.free_swing, self.free_angles)
        if not {"full", "feeder"} & set(self.sets) and (self.free_angles or not self.has_forecasts):
            announce("Checking observability")
            existing = observable(model, existing, self.deviations, self.fill_gaps)
        settled = with_shares_settled(grid, existing.measurements)
        return make_estimator(model, replace(existing, measurements=settled))

    def _readings(self, grid: Grid, is_scenario: bool) -> list[Reading]:
        readings: list[Reading] = []
        for name, table in self.tables.items():
            if is_scenario:
                own = grid.source.readings(grid.name, "forecasts" in self.sets)[0] if name == NET_TABLE else []
                table = still_connected(grid, own or table)
            prefix = f"{name}, " * (len(self.tables) > 1)
            readings += [reading._replace(place=prefix + reading.place) for reading in table] if prefix else table
        return readings if self.uses_values else [reading._replace(value=None) for reading in readings]

    def laid_on(self, grid: Grid, is_scenario: bool = False) -> MeasurementSet:
        """The user's own rows come first, and the forecasts last, as they go only where nothing else does."""
        parts: list[MeasurementSet] = []
        if self.tables:
            may_forecast = (self.fill_gaps or self.has_forecasts) and not grid.failure
            name = " + ".join(self.tables)
            parts.append(
                place_readings(grid, self._readings(grid, is_scenario), name, (), self.deviations, may_forecast)
            )
        rows = Measurements.join([Measurements.of([], []), *(part.measurements for part in parts)])
        for name in sorted(self.sets, key=list(BUILT_IN_SETS).index):
            part = (
                forecast_set(grid, self.deviations, rows)
                if name == "forecasts"
                else BUILT_IN_SETS[name](grid, self.deviations)
            )
            repeated = part.measurements.is_among(rows[rows.sigma == 0]) & (part.measurements.sigma == 0)
            parts = [*parts, part]
            rows = Measurements.join([rows, part.measurements[~repeated]])
        inner = network_constraints(grid)
        description = "; ".join(part.description for part in parts)
        rows = Measurements.join([rows, inner[~inner.is_among(rows)]])
        if source := self._source_voltages(grid, rows):
            rows = Measurements.join([rows, source.measurements])
            description = f"{description}, {source.description}"
        notes = [note for part in parts for note in part.notes]
        return replace(parts[0], name=self.name, description=description, measurements=rows, notes=notes)

    def _source_voltages(self, grid: Grid, rows: Measurements) -> MeasurementSet | None:
        sources = np.flatnonzero(grid.is_swing)
        deviations = self.deviations
        if deviations.source_sigma:
            return source_voltages(grid, sources, deviations.source_sigma)
        if not (self.free_swing and self.has_forecasts):
            return None
        if "feeder" not in self.sets:
            is_read = np.isin(grid.island[sources], grid.island[grid.ports.node[rows.port[rows.kind == Quantity.V]]])
            sources = sources[~is_read | (np.bincount(grid.island[sources])[grid.island[sources]] > 1)]
        return source_voltages(grid, sources, deviations.voltage_sigma) if len(sources) else None


def read_existing(grid: Grid, options: MeasurementOptions) -> tuple[Existing, list[str]]:
    sources = options.measurement_sources
    words = [source.strip().lower() if isinstance(source, str) else "" for source in sources]
    sets = [word for word in words if word in BUILT_IN_SETS]
    tables: dict[str, Sequence[Reading]] = {}
    notes: list[str] = []
    if not sources:
        readings, notes = grid.source.readings(grid.name)
        tables, sets = ({NET_TABLE: readings}, []) if readings else ({}, [_default_set(grid)])
        if options.profiles is not None:
            sets = ["forecasts" if readings else "feeder"]
    for number, (source, word) in enumerate(zip(sources, words, strict=True), 1):
        if word not in BUILT_IN_SETS:
            name, readings, own_notes = _read_table(source, word, grid, "forecasts" in sets)
            name = f"data frame {number}" if hasattr(source, "itertuples") and len(sources) > 1 else name
            sets += [name] * (name in tables)
            tables[name] = readings
            notes = notes + own_notes
    if twice := [name for name in sets if name in tables or sets.count(name) > 1]:
        raise InputError(f"--measurements names {twice[0]} twice, which would count its meters twice. Give it once.")
    settings: dict[str, Any] = {item.name: options.setting(item.name) for item in fields(Deviations)}
    deviations = Deviations(**{name: value for name, value in settings.items() if value is not None})
    free_swing = options.free_swing or deviations.source_sigma > 0
    existing = Existing(tables, sets, deviations, free_swing, options.free_angles, options.fill_gaps)
    _refuse_unused(existing, options)
    if not existing.uses_values and any(map(has_values, tables.values())):
        without = [
            name for name in existing.name.split(" + ") if name != "forecasts" and not has_values(tables.get(name, []))
        ]
        notes.append(f"The readings' values are not used, as the meters of {listing(without)} have none.")
    return existing, notes


def _default_set(grid: Grid) -> str:
    if grid.name in ("ieee14", "case14") and sorted(grid.buses) == list(range(1, 15)):
        return "matpower14"
    return "feeder" if grid.is_distribution else "full"


def _read_table(source: TableSource, word: str, grid: Grid, with_unrated: bool) -> tuple[str, list[Reading], list[str]]:
    if word in ("net", NET_TABLE):
        readings, notes = grid.source.readings(grid.name, with_unrated)
        if not readings:
            mend = " ".join(notes) or f"Use {listing(BUILT_IN_SETS)} or a file."
            raise InputError(f"{grid.name} has no {NET_TABLE} rows that can be used. {mend}")
        return NET_TABLE, readings, notes
    if isinstance(source, str) and not is_file(source):
        raise InputError(
            f"--measurements '{source}' is neither a set nor a file.{suggestion(source, BUILT_IN_SETS)} "
            f"Use {listing(BUILT_IN_SETS)}, net, or the path of a table."
        )
    readings, table = read_readings(source, grid)
    if table.problems or not readings:
        place_readings(grid, readings, table.place, table.problems or ["it holds no measurement; add some."])
    return table.place, readings, table.notes


def _refuse_unused(existing: Existing, options: MeasurementOptions) -> None:
    has_pseudo = existing.has_forecasts or (existing.fill_gaps and "full" not in existing.sets)
    unused = [] if has_pseudo else ["load_uncertainty", "load_correlation", "generation_correlation"]
    if not existing.has_forecasts:
        options.refuse(["profiles"], f"{existing.name} has no forecasts. Add --measurements forecasts.")
    if not {"full", "matpower14"} & set(existing.sets):
        rates_source = existing.free_swing and has_pseudo and not existing.deviations.source_sigma
        rates_rows = any(np.isnan(reading.sigma) for reading in existing.tables.get(NET_TABLE, ()))
        unused += ["injection_sigma", "flow_sigma"] + ["voltage_sigma"] * (not rates_source and not rates_rows)
    reason = f"the measurements in use, {existing.name}, have nothing of that sort. Drop it, or change --measurements."
    options.refuse(unused, reason)
