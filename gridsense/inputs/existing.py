"""The measurements that a grid has already, from any number of sources, and the estimator that they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridsense.arguments import TableSource
from gridsense.arrays import Floats
from gridsense.errors import InputError, NumericalError, counted, listing, refuse_unused, suggestion
from gridsense.estimation.estimator import Estimator, make_estimator, state_model
from gridsense.estimation.existing.forecasts import Deviations, LearntErrors
from gridsense.estimation.existing.network import NetworkUncertainty, with_parameters
from gridsense.estimation.existing.readings import (
    TypicalValue,
    has_values,
    place_readings,
    read_readings,
    still_connected,
)
from gridsense.estimation.existing.regulators import TapKnowledge, compensated_voltages, ends_reached
from gridsense.estimation.existing.sets import (
    BUILT_IN_SETS,
    MeasurementSet,
    forecast_set,
    network_constraints,
    source_angles,
    source_voltages,
    with_shares_settled,
)
from gridsense.estimation.existing.taps import metered_regulators, tap_rows
from gridsense.estimation.kalman.persistence import LearntPersistence
from gridsense.estimation.kalman.window import STATIC, KalmanModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.estimation.observability.filling import observable
from gridsense.files.reading import is_file
from gridsense.grid.model import Grid
from gridsense.grid.source import Reading
from gridsense.inputs.corrections.applying import CorrectedCase
from gridsense.inputs.layout_readings import is_a_layout, layout_readings
from gridsense.inputs.network import read_network_uncertainty
from gridsense.inputs.plans import split_name
from gridsense.inputs.settings import MeasurementSettings
from gridsense.notes import Topic, doubt
from gridsense.progress import announce

NET_TABLE = "net.measurement"
#: The meters that a case of any format holds itself, whether or not it gives their accuracy.
CASE_TABLE = "case"
#: The word for an exact reading of every regulator's tap.
TAPS = "taps"


@dataclass(frozen=True, eq=False)
class Existing:
    """The user's own `tables` of readings, and the built-in sets. It can be laid on any operating point."""

    tables: Mapping[str, Sequence[Reading]]
    named_sets: Sequence[str]
    deviations: Deviations
    free_swing: bool
    free_angles: bool
    fill_gaps: bool
    network: NetworkUncertainty
    kalman: KalmanModel = STATIC
    reads_taps: bool = False
    #: Whether they are a typical set that nobody asked for.
    is_assumed: bool = False
    #: Whether any meter may be missing at some time.
    may_miss_meters: bool = False
    #: The devices' errors as a file of corrections has them. Profiles go before these.
    calibrated: LearntErrors | None = None

    @property
    def forecasts_all(self) -> bool:
        """Whether every device and source has a forecast, even where a meter reads it."""
        return self.has_time or self.may_miss_meters

    @property
    def has_time(self) -> bool:
        return not self.kalman.is_static

    @property
    def sets(self) -> Sequence[str]:
        """The built-in sets. Only forecasts tie one time to the next, so a filter always has them."""
        if self.forecasts_all and not {"feeder", "forecasts"} & set(self.named_sets):
            return [*self.named_sets, "forecasts"]
        return self.named_sets

    @property
    def source_names(self) -> list[str]:
        return [*self.tables, *self.sets, *[TAPS] * self.reads_taps]

    @property
    def name(self) -> str:
        return " + ".join(self.source_names)

    @property
    def has_forecasts(self) -> bool:
        return "feeder" in self.sets or "forecasts" in self.sets

    @property
    def uses_values(self) -> bool:
        """Whether every meter has a value, as an estimate needs. Of the built-in sets only the forecasts have any."""
        if not self.tables or not set(self.sets) <= {"forecasts"}:
            return False
        return all(map(has_values, self.tables.values()))

    @property
    def is_surely_observable(self) -> bool:
        has_a_complete_set = "full" in self.sets or "feeder" in self.sets
        return has_a_complete_set or self.forecasts_all or (self.has_forecasts and not self.free_angles)

    def having_learnt(self, learnt: LearntErrors | None) -> "Existing":
        """A copy whose forecasts have the errors that were learnt from profiles."""
        kalman = self.kalman
        if learnt is not None and learnt.lags is not None:
            kalman = kalman._replace(persistence=LearntPersistence(learnt, learnt.lags))
        if learnt is not None and self.calibrated is not None:
            learnt = learnt.beside(self.calibrated)
        return replace(self, deviations=replace(self.deviations, learnt=learnt or self.calibrated), kalman=kalman)

    def estimator(self, grid: Grid, is_scenario: bool = False) -> Estimator:
        """The estimator of these measurements at one operating point.

        In a scenario the readings' values no longer hold, and an outage takes its meters with it.
        """
        if grid.failure and (self.sets or not self.uses_values):
            raise NumericalError(grid.failure)
        existing = self.laid_on(grid, is_scenario)
        model = state_model(grid, existing.measurements, self.free_swing, self.free_angles)
        if not self.is_surely_observable:
            announce("Checking observability")
            existing = observable(model, existing, self.deviations, self.fill_gaps)
        existing = replace(existing, measurements=with_shares_settled(grid, existing.measurements))
        known = self._known_of_regulators(grid, existing)
        estimator = self._with_the_network(grid, existing, known)
        # The readings may put a tap at an end of its range, where it holds no voltage.
        while existing.has_values and np.isfinite(passed := _ends_passed(estimator, known)).any():
            known = known._replace(ends=np.fmin(known.ends, passed))
            estimator = self._with_the_network(grid, existing, known)
        return estimator

    def _known_of_regulators(self, grid: Grid, existing: MeasurementSet) -> TapKnowledge:
        regulators = grid.regulators
        read = {own.element for own in existing.taps}
        is_exact = np.array([self.reads_taps and read.isdisjoint(gang) for gang in regulators.elements], bool)
        ends = np.full(len(regulators), np.nan)
        if len(regulators) and not existing.has_values and not self.may_miss_meters:
            ends = regulators.at_their_ends(compensated_voltages(grid, grid.voltage))
        return TapKnowledge(ends, is_exact, metered_regulators(grid, existing.taps), existing.has_values)

    def _with_the_network(self, grid: Grid, existing: MeasurementSet, known: TapKnowledge) -> Estimator:
        """The estimator of these measurements, and of all that is known of the regulators, impedances and taps."""
        rows = existing.measurements
        grid, parameters = with_parameters(grid, self.network, known, [own.element for own in existing.taps])
        model = state_model(grid, rows, self.free_swing, self.free_angles)
        if parameters is not None:
            is_own = np.arange(len(rows)) < len(existing.places)
            taps = tap_rows(grid, existing.taps, 0.0 if existing.has_values else np.nan)
            rows = Measurements.join([rows[is_own], taps, rows[~is_own], parameters.rows])
            existing = replace(existing, places=[*existing.places, *(own.reading for own in existing.taps)])
        if self.forecasts_all:
            # Without these, the angles would be open at the times when only new meters report.
            free_sources = model.angle_nodes[grid.is_swing[model.angle_nodes]]
            rows = Measurements.join([rows, source_angles(grid, free_sources)])
        if self.has_time:
            existing = replace(existing, measurements=rows)
            existing = replace(existing, notes=[*existing.notes, *_forecast_like_doubts(existing)])
        estimator = make_estimator(model, replace(existing, measurements=rows))
        return replace(estimator, parameters=parameters, kalman=self.kalman)

    def _readings(self, grid: Grid, is_scenario: bool) -> list[Reading]:
        """The rows of all the tables. Where there are several, each row's place begins with its table's name."""
        readings: list[Reading] = []
        for name, table in self.tables.items():
            if is_scenario:
                table = self._table_in_scenario(grid, name)
            if len(self.tables) > 1:
                table = [reading._replace(place=f"{name}, {reading.place}") for reading in table]
            readings += table
        if self.uses_values:
            return readings
        return [reading._replace(value=None) for reading in readings]

    def _table_in_scenario(self, grid: Grid, name: str) -> list[Reading]:
        """The rows of a table that are still connected. A scenario's own meters go before the case's."""
        table = self.tables[name]
        if name in (NET_TABLE, CASE_TABLE):
            own, _ = grid.source.readings(grid.name, name == CASE_TABLE or "forecasts" in self.named_sets)
            table = own or table
        return still_connected(grid, table)

    def laid_on(self, grid: Grid, is_scenario: bool = False) -> MeasurementSet:
        """All the measurements at one operating point, with the network's own constraints.

        The user's own rows come first, and the forecasts last. For a static estimator they go only where nothing
        else does.
        """
        parts: list[MeasurementSet] = []
        if self.tables:
            may_forecast = (self.fill_gaps or self.has_forecasts) and not grid.failure
            readings = self._readings(grid, is_scenario)
            name = " + ".join(self.tables)
            parts.append(place_readings(grid, readings, name, (), self.deviations, may_forecast, self.forecasts_all))
        rows = Measurements.join([Measurements.of([], []), *(part.measurements for part in parts)])
        for name in sorted(self.sets, key=list(BUILT_IN_SETS).index):
            if name == "forecasts":
                part = forecast_set(grid, self.deviations, None if self.forecasts_all else rows)
            else:
                part = BUILT_IN_SETS[name](grid, self.deviations)
            parts.append(part)
            exact_rows = rows[rows.sigma == 0]
            repeats_an_exact_row = part.measurements.is_among(exact_rows) & (part.measurements.sigma == 0)
            rows = Measurements.join([rows, part.measurements[~repeats_an_exact_row]])
        constraints = network_constraints(grid)
        rows = Measurements.join([rows, constraints[~constraints.is_among(rows)]])
        description = "; ".join(part.description for part in parts)
        if source := self._source_voltages(grid, rows):
            rows = Measurements.join([rows, source.measurements])
            description = f"{description}, {source.description}"
        notes = [note for part in parts for note in part.notes]
        return replace(parts[0], name=self.name, description=description, measurements=rows, notes=notes)

    def _source_voltages(self, grid: Grid, rows: Measurements) -> MeasurementSet | None:
        """Readings of the sources' voltages, where `source_sigma` asks for them or forecasts leave them free."""
        sources = np.flatnonzero(grid.is_swing)
        deviations = self.deviations
        if deviations.source_sigma:
            return source_voltages(grid, sources, deviations.source_sigma)
        if not (self.free_swing and self.has_forecasts):
            return None
        if "feeder" not in self.sets and not self.forecasts_all:
            islands = grid.island[sources]
            voltmeter_nodes = grid.ports.node[rows.port[rows.kind == Quantity.V]]
            has_a_voltmeter = np.isin(islands, grid.island[voltmeter_nodes])
            shares_its_island = np.bincount(islands)[islands] > 1
            sources = sources[~has_a_voltmeter | shares_its_island]
        return source_voltages(grid, sources, deviations.voltage_sigma) if len(sources) else None


def _ends_passed(estimator: Estimator, known: TapKnowledge) -> Floats:
    """For each regulator whose free tap is estimated to rest at an end of its range, that end; otherwise NaN."""
    if not known.is_free.any():
        return np.full(len(known.ends), np.nan)
    return np.where(known.is_free, ends_reached(estimator.grid, estimator.voltage[:, None])[:, 0], np.nan)


def _forecast_like_doubts(existing: MeasurementSet) -> list[str]:
    """A doubt if some of the user's rows are so coarse that they may be forecasts, which a filter would average."""
    rows = existing.measurements
    forecasts = rows[rows.is_forecast & (rows.kind == Quantity.P)]
    forecast_deviation = dict(zip(forecasts.port.tolist(), forecasts.deviations.tolist(), strict=True))
    coarse = []
    for row, reading in enumerate(existing.places):
        deviation = forecast_deviation.get(int(rows.port[row]), 0.0)
        if reading.kind == "p" and not reading.timing.is_given and 0 < deviation < 2 * rows.sigma[row]:
            coarse.append(reading.place)
    if not coarse:
        return []
    text = (
        f"The filter takes {listing(coarse, 3)} of the measurements for meters, and averages their noise away. They "
        "are about as coarse as forecasts. If they are forecasts, drop them: each load has one, with "
        "`load_uncertainty`. If they are meters, give them an interval."
    )
    return [doubt(text)]


class _Sources(NamedTuple):
    tables: dict[str, Sequence[Reading]]
    sets: list[str]
    notes: list[str]


def read_existing(
    grid: Grid, settings: MeasurementSettings, kalman: KalmanModel = STATIC, typical: TypicalValue | None = None
) -> tuple[Existing, list[str]]:
    """The measurements that `measurements` names, or else the case's default, and notes on them.

    Meters whose readings come over time have a `typical` value, which only serves to read their rows.
    """
    sources = [source for source in settings.sources if _word(source) != TAPS]
    reads_taps = len(sources) < len(settings.sources)
    if sources:
        tables, sets, notes = _named_sources(grid, sources, not kalman.is_static, typical)
    else:
        tables, sets, notes = _default_sources(grid, settings.has_profiles)
    if NET_TABLE in tables and CASE_TABLE in tables:
        raise InputError("`measurements=net` and case are the same meters, which would count twice. Give one.")
    if NET_TABLE not in tables and CASE_TABLE not in tables:
        notes = [*_unused_meter_doubt(grid), *notes]
    if typical is not None:
        tables = {name: [reading._replace(value=None) for reading in table] for name, table in tables.items()}
    deviations = settings.deviations
    free_swing = settings.free_swing or deviations.source_sigma > 0
    network, network_notes = read_network_uncertainty(grid, settings)
    notes = [*notes, *network_notes]
    if reads_taps and not len(grid.regulators):
        notes.append(f"`measurements=taps` has no effect, as no regulator acts in {grid.name}.")
    existing = Existing(
        tables, sets, deviations, free_swing, settings.free_angles, settings.fill_gaps, network, kalman, reads_taps
    )
    existing = replace(existing, is_assumed=not sources and not tables, may_miss_meters=typical is not None)
    existing = _with_corrections(existing, grid, settings)
    _refuse_unused(existing, settings)
    if not existing.uses_values and any(map(has_values, tables.values())):
        without = [
            name
            for name in existing.source_names
            if name not in ("forecasts", TAPS) and not has_values(tables.get(name, []))
        ]
        text = f"The readings' values are not used, as the meters of {listing(without)} have none."
        notes.append(doubt(f"{text} To use them, add only `measurements=forecasts`, or tables with values."))
    return existing, notes


def _with_corrections(existing: Existing, grid: Grid, settings: MeasurementSettings) -> Existing:
    """The measurements of a grid that corrections have mended, with the uncertainty that those leave."""
    if not isinstance(grid.source, CorrectedCase):
        return existing
    corrections = grid.source.corrections
    deviations = existing.deviations
    if corrections.source_sigma and "source_sigma" not in settings.given:
        deviations = replace(deviations, source_sigma=corrections.source_sigma)
    return replace(
        existing,
        tables={name: list(map(corrections.without_bias, table)) for name, table in existing.tables.items()},
        deviations=deviations,
        free_swing=existing.free_swing or deviations.source_sigma > 0,
        network=corrections.uncertainty_left(existing.network),
        calibrated=corrections.device_errors(),
    ).having_learnt(None)


def _unused_meter_doubt(grid: Grid) -> list[str]:
    """A doubt if the case holds meters of its own, for a study that does not use them."""
    try:
        readings, _ = grid.source.readings(grid.name, with_unrated=True)
    except InputError:
        return []  # the faults of a table are reported to whoever asks for it
    if not readings:
        return []
    text = (
        f"The case has meters of its own, with {counted(len(readings), 'reading')}, and they are not used. "
        "To use them, give `measurements=case`, and on a feeder `measurements=forecasts` too."
    )
    return [doubt(text, Topic.UNUSED_METERS)]


def _word(source: TableSource) -> str:
    return source.strip().lower() if isinstance(source, str) else ""


def _named_sources(
    grid: Grid, sources: Sequence[TableSource], has_time: bool, typical: TypicalValue | None
) -> _Sources:
    """The built-in sets and the tables that the user names. None may be named twice."""
    words = list(map(_word, sources))
    sets = [word for word in words if word in BUILT_IN_SETS]
    tables: dict[str, Sequence[Reading]] = {}
    notes: list[str] = []
    repeated_tables = []
    for number, (source, word) in enumerate(zip(sources, words, strict=True), 1):
        if word in BUILT_IN_SETS:
            continue
        name, readings, own_notes = _read_table(source, word, grid, "forecasts" in sets, has_time, typical)
        if hasattr(source, "itertuples") and len(sources) > 1:
            name = f"data frame {number}"
        if name in tables:
            repeated_tables.append(name)
        tables[name] = readings
        notes += own_notes
    twice = [name for name in sets if name in tables or sets.count(name) > 1] + repeated_tables
    if twice:
        raise InputError(f"`measurements` names {twice[0]} twice, which would count its meters twice. Give it once.")
    return _Sources(tables, sets, notes)


def _default_sources(grid: Grid, has_profiles: bool) -> _Sources:
    """The case's own readings if it has any, and otherwise a built-in set. Profiles bring forecasts with them."""
    readings, notes = grid.source.readings(grid.name)
    if readings:
        return _Sources({NET_TABLE: readings}, ["forecasts"] if has_profiles else [], notes)
    return _Sources({}, ["feeder" if has_profiles else _default_set(grid)], notes)


def _default_set(grid: Grid) -> str:
    if grid.name in ("ieee14", "case14") and sorted(grid.buses) == list(range(1, 15)):
        return "matpower14"
    return "feeder" if grid.is_distribution else "full"


def _read_table(
    source: TableSource, word: str, grid: Grid, with_unrated: bool, has_time: bool, typical: TypicalValue | None
) -> tuple[str, list[Reading], list[str]]:
    """The name, the readings and the notes of a table. `word` is the source in lower case, if it is text."""
    if word in ("net", NET_TABLE):
        readings, notes = grid.source.readings(grid.name, with_unrated)
        if not readings:
            mend = " ".join(notes) or f"Use {listing(BUILT_IN_SETS)} or a file."
            raise InputError(f"{grid.name} has no {NET_TABLE} rows that can be used. {mend}")
        return NET_TABLE, readings, notes
    if word == CASE_TABLE and not is_file(str(source)):
        readings, notes = grid.source.readings(grid.name, with_unrated=True)
        if not readings:
            mend = " ".join(notes) or f"Use {listing(BUILT_IN_SETS)} or a file."
            raise InputError(f"{grid.name} has no meters of its own that can be used. {mend}")
        return CASE_TABLE, readings, notes
    if isinstance(source, str) and not is_file(split_name(source)[0]):
        raise InputError(
            f"`measurements` '{source}' is neither a set nor a file.{suggestion(source, [*BUILT_IN_SETS, TAPS])} "
            f"Use {listing(BUILT_IN_SETS)}, taps, case, net, or the path of a table."
        )
    if is_a_layout(source):
        return layout_readings(source, grid, has_time)
    readings, table = read_readings(source, grid, has_time, typical)
    if table.problems or not readings:
        # This raises the table's problems, together with those of placing its rows.
        place_readings(grid, readings, table.place, table.problems or ["it holds no measurement; add some."])
    return table.place, readings, table.notes


def _refuse_unused(existing: Existing, settings: MeasurementSettings) -> None:
    """Refuse the options that these measurements have no use for."""
    if not existing.has_forecasts:
        refuse_unused(settings.given, ["profiles"], f"{existing.name} has no forecasts. Add `measurements=forecasts`.")
    unused = []
    has_pseudo = existing.has_forecasts or (existing.fill_gaps and "full" not in existing.sets)
    if not has_pseudo:
        unused += ["load_uncertainty", "load_correlation", "generation_correlation"]
    if "full" not in existing.sets and "matpower14" not in existing.sets:
        unused += ["injection_sigma", "flow_sigma"]
        reads_the_source = existing.free_swing and has_pseudo and not existing.deviations.source_sigma
        own_rows = [*existing.tables.get(NET_TABLE, ()), *existing.tables.get(CASE_TABLE, ())]
        has_unrated_rows = any(np.isnan(reading.sigma) for reading in own_rows)
        if not reads_the_source and not has_unrated_rows:
            unused.append("voltage_sigma")
    reason = f"the measurements in use, {existing.name}, have nothing of that sort. Drop it, or change `measurements`."
    refuse_unused(settings.given, unused, reason)
