"""The measurements that a grid has already, and the estimator that they give."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from gridsense.arrays import Complexes, Indices, Sparse
from gridsense.errors import InputError, UnobservableError, check_number, counted, listing, suggestion
from gridsense.estimation.bad_data import fails_chi_squared
from gridsense.estimation.equations import StateModel
from gridsense.estimation.measurements import Kind, Measurements
from gridsense.estimation.observability import unobservable_nodes
from gridsense.estimation.readings import place_readings, read_readings, still_connected
from gridsense.estimation.sets import (
    SET_NAMES,
    Deviations,
    MeasurementSet,
    feeder_set,
    full_set,
    matpower14_set,
    pseudo_measurements,
)
from gridsense.estimation.wls import estimate_voltages
from gridsense.files.reading import is_file
from gridsense.grid.model import Grid, Reading
from gridsense.planning.options import MeasurementOptions, flag, given, refuse_unused
from gridsense.progress import announce

NET_TABLE = "net.measurement"


@dataclass(frozen=True, eq=False)
class Estimator:
    """`voltage` is where it is linearised: the estimate from the readings, or else the power flow."""

    grid: Grid
    model: StateModel
    existing: MeasurementSet
    voltage: Complexes
    has_values: bool

    @property
    def measurements(self) -> Measurements:
        return self.existing.measurements

    def jacobian(self, measurements: Measurements) -> Sparse:
        return self.model.jacobian(measurements, self.voltage)

    def fits_badly(self) -> bool:
        return self.has_values and fails_chi_squared(self.model, self.measurements, self.voltage)


@dataclass(frozen=True, eq=False)
class MeasurementChoice:
    """A built-in set's name, or the user's `readings`. It can be laid on any operating point."""

    name: str
    readings: Sequence[Reading]
    deviations: Deviations
    free_swing: bool
    fill_gaps: bool
    notes: Sequence[str] = ()

    def estimator(self, grid: Grid, is_scenario: bool = False) -> Estimator:
        """In a scenario the readings' values no longer hold, and an outage takes its meters with it."""
        model = StateModel(grid, self.free_swing)
        existing = self._laid_on(grid, is_scenario)
        has_values = (
            bool(self.readings) and not is_scenario and any(r.value is not None and r.sigma for r in self.readings)
        )
        if self.readings or self.name == "matpower14":
            announce("Checking observability")
            existing = self._observable(grid, model, existing)
        voltage, notes = grid.voltage, [*self.notes, *existing.notes]
        if has_values:
            notes += self._overruled_readings(grid)
            announce("Estimating the state")
            voltage = estimate_voltages(model, existing.measurements, existing.measurements.value, voltage)
        return Estimator(grid, model, replace(existing, notes=notes), voltage, has_values)

    def _overruled_readings(self, grid: Grid) -> list[str]:
        """A note on the first voltage reading that a pinned bus contradicts."""
        for reading in self.readings:
            node = grid.node(reading.bus)
            if reading.kind != "v" or reading.value is None or self.free_swing or not grid.is_swing[node]:
                continue
            held = abs(grid.voltage[node])
            if abs(reading.value - held) > reading.sigma:
                return [
                    f"{reading.place.capitalize()} reads {reading.value:g} pu at swing bus {reading.bus}, which is "
                    f"held at the case's {held:g} pu, and all voltages follow from that. Use --free-swing to let "
                    "the reading count."
                ]
        return []

    def _laid_on(self, grid: Grid, is_scenario: bool) -> MeasurementSet:
        if self.readings and is_scenario:
            own = grid.source.readings(grid.name) if self.name == NET_TABLE else []
            return place_readings(grid, still_connected(grid, own or self.readings), self.name)
        if self.readings:
            return place_readings(grid, self.readings, self.name)
        if self.name == "feeder":
            return feeder_set(grid, self.deviations, self.free_swing)
        return (full_set if self.name == "full" else matpower14_set)(grid, self.deviations)

    def _observable(self, grid: Grid, model: StateModel, existing: MeasurementSet) -> MeasurementSet:
        own = measurements = existing.measurements
        for attempt in range(3):
            unseen = unobservable_nodes(model, model.jacobian(measurements, grid.voltage))
            if not len(unseen):
                break
            if not self.fill_gaps or attempt == 2:
                raise self._unobservable(grid, unseen)
            nodes = np.arange(grid.node_count) if attempt else unseen
            measurements = Measurements.join([own, self._gap_fillers(grid, own, nodes)])
        if measurements is own:
            return existing
        added = measurements.port[len(own) :]
        note = (
            f"Gaps were filled with {counted(len(added), 'pseudo-measurement')} from the case's own figures, to "
            f"{self.deviations.load_uncertainty * 100:g} %, at bus {listing(np.unique(grid.label[added]))}."
        )
        description = f"{existing.description} and {counted(len(added), 'pseudo-measurement')}"
        return replace(existing, description=description, measurements=measurements, notes=[*existing.notes, note])

    def _gap_fillers(self, grid: Grid, own: Measurements, nodes: Indices) -> Measurements:
        sources, others = nodes[grid.is_swing[nodes] & self.free_swing], nodes[~grid.is_swing[nodes]]
        fillers = Measurements.join(
            [
                pseudo_measurements(grid, others, self.deviations.load_uncertainty),
                Measurements.of(Kind.V, sources, self.deviations.voltage_sigma, np.abs(grid.voltage[sources])),
            ]
        )
        return fillers[~np.isin(fillers.port * len(Kind) + fillers.kind, own.port * len(Kind) + own.kind)]

    def _unobservable(self, grid: Grid, nodes: Indices) -> UnobservableError:
        unseen = set(nodes.tolist())
        buses = [bus for bus, node in grid.node_of.items() if node in unseen]
        mend = "Add measurements there"
        if not self.fill_gaps:
            mend += ", or use --fill-gaps to fill the holes with pseudo-measurements of the loads"
        return UnobservableError(
            f"{grid.name} is not observable with the measurements of {self.name}: they do not determine the "
            f"voltage at {counted(len(buses), 'bus')} ({listing(buses, 40)}). {mend}.",
            buses,
        )


def _default_set(grid: Grid) -> str:
    if grid.name in ("ieee14", "case14") and sorted(grid.buses) == list(range(1, 15)):
        return "matpower14"
    return "feeder" if grid.is_distribution else "full"


def _deviations(options: MeasurementOptions) -> Deviations:
    values = {item.name: given(options)[item.name] for item in fields(Deviations) if item.name in given(options)}
    for name, value in values.items():
        if check_number(flag(name), value, positive=True, most=1e12) < 1e-12:
            raise InputError(f"{flag(name)} must be at least 1e-12, not {value:g}.")
    if values.get("load_uncertainty", 0) > 1:
        raise InputError(
            f"--load-uncertainty is a fraction up to 1, not {values['load_uncertainty']:g}: write 0.3 for 30 %."
        )
    return Deviations(**values)


def choose_measurements(grid: Grid, options: MeasurementOptions) -> MeasurementChoice:
    source, notes = options.get("measurements"), []
    word = source.strip().lower() if isinstance(source, str) else ""
    name, readings = word, []
    if source is None or word in ("net", NET_TABLE):
        readings = grid.source.readings(grid.name)
        name = NET_TABLE if readings else _default_set(grid)
        if word and not readings:
            raise InputError(f"{grid.name} has no {NET_TABLE} rows. Use {listing(SET_NAMES)} or a file.")
    elif word not in SET_NAMES:
        if isinstance(source, str) and not is_file(source):
            raise InputError(
                f"--measurements '{source}' is neither a set nor a file.{suggestion(source, SET_NAMES)} "
                f"Use {listing(SET_NAMES)}, or the path of a table."
            )
        readings, table = read_readings(source)
        name, notes = table.place, table.notes
        if table.problems or not readings:
            place_readings(grid, readings, name, table.problems or ["it holds no measurement; add some."])

    free_swing, fill_gaps = bool(options.get("free_swing")), bool(options.get("fill_gaps"))
    has_pseudo = name == "feeder" or (fill_gaps and name != "full")
    unused = [] if has_pseudo else ["load_uncertainty"]
    if name not in ("full", "matpower14"):
        unused += ["injection_sigma", "flow_sigma"] + ["voltage_sigma"] * (not (free_swing and has_pseudo))
    refuse_unused(
        options,
        unused,
        f"the measurements in use, {name}, have nothing of that sort. Drop it, or change --measurements.",
    )
    return MeasurementChoice(name, readings, _deviations(options), free_swing, fill_gaps, notes)
