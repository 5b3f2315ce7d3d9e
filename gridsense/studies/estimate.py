"""The state estimate of a grid, with its uncertainty and the checks on its readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError, counted
from gridsense.estimation.estimator import Estimator, explanations
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.fitting.bad_data import MAX_SUSPECTS, ResidualTest, examine_residuals, find_suspects
from gridsense.estimation.fitting.starts import best_fit
from gridsense.estimation.kalman.window import STATIC
from gridsense.estimation.linear.covariance import variances
from gridsense.estimation.linear.system import quickly_or_stably
from gridsense.estimation.model.measurements import ErrorCause, Measurements, port_place, user_units
from gridsense.estimation.model.quantities import Quantity
from gridsense.formats.load import load_network
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.inputs.coordinates import with_coordinates
from gridsense.inputs.corrections.applying import with_corrections
from gridsense.inputs.covariance_files import MAX_SITES
from gridsense.inputs.existing import Existing, read_existing
from gridsense.inputs.learning import Learning, learn
from gridsense.model.assumptions import grid_assumptions
from gridsense.model.margins import levels_of, loading_limits, overloads_of, voltage_limits
from gridsense.model.parameter_estimates import parameter_estimates
from gridsense.model.subject import GridSubject
from gridsense.model.targets import Target
from gridsense.model.workbench import Workbench
from gridsense.notes import doubt
from gridsense.outcomes import (
    BusEstimate,
    CheckedReading,
    Context,
    EstimateOutcome,
    FitTest,
    FlaggedReading,
    FlowEstimate,
    InjectionEstimate,
    Levels,
    implausible_error,
)
from gridsense.progress import announce
from gridsense.question.questions import EstimateQuestion
from gridsense.studies.settings import measurements_of, profiles_of
from gridsense.threads import one_thread

_NEGLIGIBLE_VARIANCE = 1e-12
_LENIENCY = 100  # no bound rests on these variances, so seven digits will do
_POWER_LENIENCY = 1e4  # a flow is a small difference of voltages, and five digits will do


_NO_TIME_OF_DAY = (
    "The readings have no time, so each load's forecast is the mean of all times of its profile. The errors that were "
    "learnt are those of a forecast that knows the time, so the deviations are too small, and healthy meters may "
    "be blamed."
)


@dataclass(frozen=True, eq=False)
class _Uncertainty:
    """The standard deviations and covariances of an estimate, worked out when they are asked for."""

    estimator: Estimator

    def deviations(self, quantities: Measurements, negligible: float, leniency: float) -> Floats:
        estimator = self.estimator
        with one_thread(), estimator.naming_the_cause():
            return np.sqrt(variances(estimator.equations, estimator.jacobian(quantities), negligible, leniency))

    @cached_property
    def powers(self) -> tuple[list[InjectionEstimate], list[FlowEstimate]]:
        announce("Computing the powers' deviations")
        grid = self.estimator.grid
        existing = self.estimator.measurements
        nodes = grid.bus_nodes
        terminals = np.flatnonzero(grid.can_be_metered)
        terminals = terminals[np.argsort(terminals % grid.terminals.branch_count, kind="stable")]
        ports = grid.wattmeters(np.r_[nodes, grid.node_count + terminals])
        rows = Measurements.powers(ports)
        values = self.estimator.model.readings(rows, self.estimator.voltage)
        deviations = self.deviations(rows, (0.1 * least_power_mva(grid) / grid.base_mva) ** 2, _POWER_LENIENCY)
        exact = existing[existing.sigma == 0]
        deviations[rows.is_among(exact)] = 0
        figures = (grid.base_mva * np.r_[values, deviations].reshape(4, -1).T).tolist()
        injections = []
        flows = []
        for port, row in zip(ports.tolist(), figures, strict=True):
            place = port_place(grid, port)
            phase = grid.ports.phase[port] or None
            if place[1] is None:
                injections.append(InjectionEstimate(place[0], *row, phase=phase))
            else:
                flows.append(FlowEstimate(*place, *row, phase=phase))
        return injections, flows

    def levels(self, target: str) -> Levels:
        """Each "voltage" or "loading", with its band and its limits."""
        estimator = self.estimator
        scored, quantities, factors = Target(target).quantities(estimator.model)
        deviations = self.deviations(quantities, _NEGLIGIBLE_VARIANCE, _POWER_LENIENCY)
        if target == "voltage":
            return levels_of(voltage_limits(estimator, "", quantities, None), scored.labels, deviations)
        limits = loading_limits(estimator, "", quantities, scored.labels)
        return levels_of(limits, scored.labels, 100 * factors * deviations)

    def covariance(self, buses: Sequence[Bus], angles: bool) -> Floats:
        if not 0 < len(buses) <= MAX_SITES:
            raise InputError(f"A covariance is of 1 to {MAX_SITES:,} buses, not {len(buses):,}. Name some in buses=.")
        estimator = self.estimator
        ports = estimator.grid.voltmeters(np.array([estimator.grid.node(bus) for bus in buses]))
        kinds = [[Quantity.V], [Quantity.VA]] if angles else [[Quantity.V]]
        quantities = Measurements.of(kinds, ports)
        rows = estimator.jacobian(quantities)
        unit = user_units(estimator.grid, quantities.kind, quantities.port)
        with one_thread(), estimator.naming_the_cause():
            matrix = quickly_or_stably(estimator.equations, lambda system: system.among(rows))
        return (matrix + matrix.T) / 2 * np.outer(unit, unit)


def estimate(question: EstimateQuestion) -> EstimateOutcome:
    """The estimate of the question's case, which need not have a power flow of its own."""
    grid = with_corrections(load_network(question.case, question.three_phase), question.corrections)
    grid, coordinate_notes = with_coordinates(grid, question.coordinates)
    existing, notes = read_existing(grid, measurements_of(question))
    notes = [*notes, *coordinate_notes]
    learning = learn(grid, profiles_of(question))
    if learning is not None:
        grid = learning.grid
        existing = existing.having_learnt(learning.errors)
    return _outcome(question, grid, existing, existing.estimator(grid), notes, learning)


def estimate_on(bench: Workbench, question: EstimateQuestion) -> EstimateOutcome:
    """The estimate of a case that has been read already."""
    subject = bench.subject
    assert isinstance(subject, GridSubject)
    existing = replace(subject.existing, kalman=STATIC)
    estimator = existing.estimator(subject.grid) if subject.existing.has_time else bench.estimator_of_the_case()
    notes = list(subject.existing_notes)
    if subject.has_scenarios:
        which = "the first case in the list" if isinstance(question.case, tuple) else "the case itself"
        notes.append(f"An estimate is of one operating point. This is {which}, and the scenarios are not used.")
    return _outcome(question, subject.grid, existing, estimator, notes, subject.learning)


def _outcome(
    question: EstimateQuestion,
    grid: Grid,
    existing: Existing,
    estimator: Estimator,
    existing_notes: Sequence[str],
    learning: Learning | None,
) -> EstimateOutcome:
    uncertainty = _Uncertainty(estimator)
    buses = _bus_estimates(grid, uncertainty)
    has_values = estimator.existing.has_values
    learning_notes = learning.notes if learning else ()
    notes = [*grid.notes, *existing_notes, *learning_notes, *estimator.existing.notes]
    if grid.failure:
        notes.append(
            "The case's own loads have no power flow, so check them. The estimate rests on the readings alone."
        )
    fit = None
    suspects = []
    critical = []
    readings = []
    if existing.tables:
        test = _residual_test(estimator)
        checked = _checked_readings(estimator, test)
        rows = estimator.measurements
        without_priors = compress(checked, ~rows.is_of_the_network & (rows.cause != ErrorCause.REGULATOR_RANGES))
        readings = [reading for reading in without_priors if reading.bus != NO_BUS]
        own = checked[: len(estimator.existing.places)]
        critical = [_flagged(reading) for reading in own if reading.redundancy == 0]
        if has_values:
            fit = FitTest(test.chi_squared, test.chi_squared_limit, test.degrees_of_freedom, test.failed)
        if test.failed:
            suspects = _suspects(estimator, test, checked)
            notes.append(_bad_data_note(estimator, len(suspects)))

    assumptions = grid_assumptions(grid, estimator)
    assumptions["Voltages"] = "estimated from the readings" if has_values else "the power flow, as no values were read"
    if learning is not None:
        assumptions["Voltages"] += "; each load and generator is taken at the mean of all times of its profile"
    if learning is not None and has_values:
        notes.append(doubt(_NO_TIME_OF_DAY))
    worst = max(buses, key=lambda bus: bus.vm_std_pu)
    context = Context(
        case=grid.name,
        grid=grid,
        measurements=existing.name,
        assumptions=assumptions,
        notes=notes,
        assumes_measurements=existing.is_assumed,
        inputs=question.recorded,
        cautions=[*estimator.cautions, *implausible_error(100 * worst.vm_std_pu, worst.bus)],
        overloads=overloads_of([("", estimator.grid, estimator.voltage)]),
        learnt=learning.summary if learning else None,
        readings=learning.history.profiles.readings if learning else None,
    )
    return EstimateOutcome(
        context,
        buses,
        fit,
        suspects,
        critical,
        readings,
        uncertainty,
        parameter_estimates(estimator, _parameter_deviations(uncertainty)),
    )


def _bus_estimates(grid: Grid, uncertainty: _Uncertainty) -> list[BusEstimate]:
    """A row for each bus, or for each of its phases, in the order of the file."""
    announce("Computing the covariance")
    ports = grid.voltmeters()
    states = Measurements.of([[Quantity.V], [Quantity.VA]], ports)
    phasors = (uncertainty.estimator.model.ports.voltage @ uncertainty.estimator.voltage)[ports]
    magnitude_std, angle_std = uncertainty.deviations(states, _NEGLIGIBLE_VARIANCE, _LENIENCY).reshape(2, -1)
    figures = np.c_[np.abs(phasors), np.angle(phasors, deg=True), magnitude_std, np.rad2deg(angle_std)]
    by_port = dict(zip(ports.tolist(), figures.tolist(), strict=True))
    buses = grid.buses
    positions, own_ports = grid.ports.among(ports, list(grid.node_of.values()))
    return [
        BusEstimate(buses[position], *by_port[port], phase=grid.ports.phase[port] or None)
        for position, port in zip(positions.tolist(), own_ports.tolist(), strict=True)
    ]


def _parameter_deviations(uncertainty: _Uncertainty) -> Floats:
    parameters = uncertainty.estimator.parameters
    if parameters is None:
        return np.empty(0)
    return uncertainty.deviations(parameters.priors, _NEGLIGIBLE_VARIANCE, _LENIENCY) * (parameters.priors.sigma > 0)


def _residual_test(estimator: Estimator) -> ResidualTest:
    announce("Checking the readings")
    model = estimator.model
    measurements = estimator.measurements
    voltage = estimator.voltage
    values = measurements.value if estimator.existing.has_values else model.readings(measurements, voltage)
    with estimator.naming_the_cause():
        return examine_residuals(model, estimator.linear_rows, len(measurements), values, voltage)


def _checked_readings(estimator: Estimator, test: ResidualTest) -> list[CheckedReading]:
    """Each of the estimator's rows beside its estimate."""
    grid = estimator.grid
    model = estimator.model
    rows = estimator.measurements
    unit = user_units(grid, rows.kind, rows.port)
    values = rows.value if estimator.existing.has_values else np.full(len(rows), np.nan)
    residuals = model.residuals(rows, values, estimator.voltage)
    normalised = np.where((test.redundancy > 0) & np.isfinite(values), test.normalised, np.nan)
    taps = estimator.existing.taps
    of_taps = slice(len(estimator.existing.places) - len(taps), len(estimator.existing.places))
    unit[of_taps] = [own.unit for own in taps]
    in_units = unit * [values, rows.deviations, model.readings(rows, estimator.voltage), residuals]
    in_units[1] = np.abs(in_units[1])
    in_units[::2, of_taps] += [own.in_the_case for own in taps]
    figures = np.c_[in_units.T, normalised, test.redundancy]
    cells = np.where(np.isnan(figures), np.array(None), figures).tolist()
    checked = []
    phases = grid.ports.phases_of(rows.port)
    places = _places(estimator)
    for row, port in _regulators_of_bands(estimator).items():
        phases[row] = grid.ports.phase[port]
    for place, own_cells, phase in zip(places, cells, phases, strict=True):
        own_phase = None if grid.ports.is_balanced else phase or "all"
        checked.append(CheckedReading(*place, *own_cells, phase=own_phase))
    return checked


def _places(estimator: Estimator) -> list[tuple[Any, ...]]:
    """For each row: where it was written, its kind, and its bus or branch end. The user's own rows come first."""
    places: list[tuple[Any, ...]] = [reading[:5] for reading in estimator.existing.places]
    rows = estimator.measurements
    first = len(places)
    of_band = _regulators_of_bands(estimator)
    for row in range(first, len(rows)):
        name = "pseudo-measurement"
        kind = "impedance" if rows.cause[row] == ErrorCause.IMPEDANCES else Quantity(rows.kind[row]).name.lower()
        if row in of_band:
            name, kind = "the regulator's set point", "v"
        elif kind in ("impedance", "tap"):
            name = f"the case's {kind}"
        elif rows.turn[row]:
            name += f", on axes turned by {np.rad2deg(rows.turn[row]):.0f}°"
        places.append((name, kind, *port_place(estimator.grid, of_band.get(row, rows.port.item(row)))))
    return places


def _regulators_of_bands(estimator: Estimator) -> dict[int, int]:
    """For each row that is a regulator's band, the port of that regulator's tap."""
    if estimator.parameters is None:
        return {}
    rows = np.flatnonzero(estimator.measurements.cause == ErrorCause.REGULATOR_BANDS)
    ports = estimator.grid.ports.parameters[np.flatnonzero(estimator.parameters.regulators.is_free)]
    return dict(zip(rows.tolist(), ports.tolist(), strict=True))


def _flagged(reading: CheckedReading, residual: float | None = None) -> FlaggedReading:
    return FlaggedReading(reading.place, reading.kind, reading.bus, reading.to_bus, residual, phase=reading.phase)


def _suspects(estimator: Estimator, test: ResidualTest, checked: Sequence[CheckedReading]) -> list[FlaggedReading]:
    model = estimator.model
    found = find_suspects(
        model, estimator.measurements, test, lambda rest: best_fit(model, rest, estimator.voltage).voltage
    )
    return [_flagged(checked[row], residual) for row, residual in found if checked[row].bus != NO_BUS]


def _bad_data_note(estimator: Estimator, suspects: int) -> str:
    if not suspects:
        which = "the sigmas may be too small"
    elif suspects == MAX_SUSPECTS:
        which = f"{counted(suspects, 'reading')} or more may be bad"
    else:
        which = f"{counted(suspects, 'reading')} may be bad"
    advice = explanations(estimator.model, estimator.measurements) or ["If many are off, check the switches and taps."]
    return f"Bad data: the readings do not fit the network, and {which}. The estimate still uses them all. {advice[0]}"
