"""The state estimator of one operating point, and what is doubtful about its fit."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from gridsense.arrays import Complexes, Sparse
from gridsense.errors import NumericalError, listing
from gridsense.estimation.diagnosis import naming_the_cause
from gridsense.estimation.existing.network import Parameters
from gridsense.estimation.existing.sets import MeasurementSet
from gridsense.estimation.fitting.bad_data import chi_squared_limit
from gridsense.estimation.fitting.starts import BestFit, best_fit
from gridsense.estimation.fitting.wls import NoConvergenceError, linear_rows
from gridsense.estimation.kalman.window import STATIC, KalmanModel, Window, is_reported
from gridsense.estimation.linear.system import Equations
from gridsense.estimation.model.equations import StateModel, angle_references
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.estimation.observability.filling import unseen_nodes
from gridsense.files.timing import Timing
from gridsense.grid.model import Grid
from gridsense.progress import announce

_PLAUSIBLE_VOLTAGES = (0.5, 1.5)


@dataclass(frozen=True, eq=False)
class Estimator:
    """A state model with its measurements, linearised at one operating point.

    `voltage` is that point: the estimate from the readings, or else the power flow.
    """

    model: StateModel
    existing: MeasurementSet
    voltage: Complexes
    linear_rows: Measurements
    #: Reasons not to believe the voltages.
    cautions: tuple[str, ...] = ()
    #: The impedances and the taps that are uncertain, if any are.
    parameters: Parameters | None = None
    kalman: KalmanModel = STATIC

    @property
    def grid(self) -> Grid:
        return self.model.grid

    @property
    def measurements(self) -> Measurements:
        return self.existing.measurements

    @property
    def loads_may_move(self) -> bool:
        """On a transmission grid, loads that wander as far as a filter's forecasts err would leave the linear range."""
        return self.kalman.is_static or self.grid.is_distribution

    @property
    def loads_vary(self) -> bool:
        """Whether the true loads are taken to differ from the case's, as far as their forecasts err."""
        return self.loads_may_move and bool(self.linear_rows.is_forecast.any())

    def jacobian(self, measurements: Measurements) -> Sparse:
        return self.model.jacobian(measurements, self.voltage)

    @property
    def equations(self) -> Equations:
        """The linear equations that give the state's covariance."""
        return self.model.linearised(self.linear_rows, self.voltage)

    def existing_timings(self) -> list[Timing]:
        """When each of the user's own rows reports. They are the first of the measurements."""
        return [self.kalman.of_existing(reading.timing) for reading in self.existing.places]

    def window(self, new_timings: Iterable[Timing] = ()) -> Window:
        """The ages at which the existing meters report, and new ones with these timings of their own."""
        own = self.existing_timings()
        is_a_report = is_reported(self.linear_rows)
        timings = set(compress(own, is_a_report))
        if is_a_report[len(own) :].any():
            timings.add(self.kalman.of_existing(Timing()))
        timings.update(map(self.kalman.of_new, set(new_timings)))
        return Window(self.model, self.kalman, list(timings))

    def naming_the_cause(self) -> AbstractContextManager[None]:
        return naming_the_cause(self.model, self.existing, self.voltage)

    def fits_badly(self) -> bool:
        """Whether the readings fail the chi-squared test, which is the cheap half of the test for bad data."""
        return self.existing.has_values and _fails(self.model, self.measurements, self.voltage)


def state_model(grid: Grid, measurements: Measurements, free_swing: bool, free_angles: bool) -> StateModel:
    return StateModel(grid, free_swing, angle_references(grid, measurements) if free_angles else None)


def make_estimator(model: StateModel, existing: MeasurementSet) -> Estimator:
    """The estimator at the best fit to the readings, or at the power flow if they have no values."""
    measurements = existing.measurements
    saved = model.grid.voltage
    if not existing.has_values:
        return Estimator(model, existing, saved, measurements)
    announce("Estimating the state")
    try:
        with naming_the_cause(model, existing, saved):
            fit = best_fit(model, measurements, saved)
    except NoConvergenceError as error:
        raise NumericalError(" ".join([str(error), *explanations(model, measurements)])) from None
    rows = linear_rows(model, measurements, measurements.value, fit.voltage)
    notes = [*existing.notes, *_overruled_readings(model, existing)]
    if len(rows) > len(measurements):
        notes.append(
            "Ammeters alone fix the small part of some flows, which they do only roughly, so the deviations are "
            "approximate. Add P and Q readings beside them."
        )
    return Estimator(model, replace(existing, notes=notes), fit.voltage, rows, tuple(_cautions(model, existing, fit)))


def _fails(model: StateModel, measurements: Measurements, voltage: Complexes) -> bool:
    """Whether these voltages fail the chi-squared test. With no spare measurement they cannot."""
    spare = len(measurements) - model.size
    return spare > 0 and model.misfit(measurements, measurements.value, voltage) > chi_squared_limit(spare)


def _cautions(model: StateModel, existing: MeasurementSet, fit: BestFit) -> Iterator[str]:
    """Reasons not to believe the fit: another state fits as well, or might, or a voltage is implausible."""
    grid = model.grid
    buses = grid.label[grid.ports.node[grid.voltmeters()]]
    magnitude = grid.magnitudes(fit.voltage)
    saved = grid.magnitudes(grid.voltage)  # the high leg of a delta is rightly at 1.5 pu
    if fit.rival is not None:
        other = grid.magnitudes(fit.rival.voltage)
        at = np.argmax(np.abs(other - magnitude))
        where = _ammeters_that_differ(model, existing, fit.voltage, fit.rival.voltage)
        advice = "Add readings."
        if where:
            advice = f"An ammeter does not show which way power flows: add P and Q at {where}."
        yield (
            f"The readings are ambiguous: two states fit them equally well (chi-squared {fit.misfit:.1f} and "
            f"{fit.rival.misfit:.1f}). Bus {buses[at]} is at {magnitude[at]:.5f} pu in the one used and at "
            f"{other[at]:.5f} pu in the other, which the deviations do not cover. {advice}"
        )
    elif fit.has_untried_signs:
        yield (
            "The readings leave the direction of many ammeters' currents in doubt, and not every combination was "
            "tried. Another state may fit as well: add P and Q beside the ammeters."
        )
    at = np.argmax(np.abs(magnitude - 1))
    if not _PLAUSIBLE_VOLTAGES[0] < magnitude[at] < max(_PLAUSIBLE_VOLTAGES[1], 1.1 * saved[at]):
        yield f"The estimate is not plausible: bus {buses[at]} is at {magnitude[at]:.3f} pu. Check the units."


def _ammeters_that_differ(model: StateModel, existing: MeasurementSet, first: Complexes, second: Complexes) -> str:
    """A list of the ammeters at which P or Q differs between two states by over 3 sigmas."""
    measurements = existing.measurements
    ammeters = np.flatnonzero(measurements.kind == Quantity.I)
    flows = Measurements.powers(measurements.port[ammeters])
    moves = np.abs(model.readings(flows, first) - model.readings(flows, second))
    largest_move = moves.reshape(2, -1).max(axis=0)
    turned = ammeters[largest_move > 3 * measurements.sigma[ammeters]]
    return listing((existing.places[row].place for row in turned), 4)


def _overruled_readings(model: StateModel, existing: MeasurementSet) -> Iterator[str]:
    """A note on the first magnitude, and the first angle, that a pinned bus contradicts."""
    grid = model.grid
    own = existing.measurements[np.arange(len(existing.places))]
    is_off = np.abs(model.weighted_residuals(own, own.value, grid.voltage)) > 1
    for kind, free, unit, option in (
        (Quantity.V, model.magnitude_nodes, "pu", "`free_swing`"),
        (Quantity.VA, model.angle_nodes, "degrees", "`free_angles`"),
    ):
        is_pinned = ~np.isin(grid.ports.node[own.port], free)
        overruled = np.flatnonzero(is_off & (own.kind == kind) & is_pinned)
        if len(overruled):
            row = overruled[0]
            reading = existing.places[row]
            voltage = grid.voltage[own.port[row]]
            held = abs(voltage) if kind == Quantity.V else np.angle(voltage, deg=True)
            yield (
                f"{reading.place.capitalize()} reads {reading.value:g} {unit} at swing bus {reading.bus}, which is "
                f"held at the case's {held:g} {unit}, and all voltages follow from that. Use {option} to let "
                "the reading count."
            )


def explanations(model: StateModel, measurements: Measurements) -> list[str]:
    """The least change of assumptions under which readings that fit badly would fit well, if there is one."""
    grid = model.grid
    free_swing = len(model.magnitude_nodes) == grid.node_count
    free_angles = len(model.angle_nodes) > int(np.count_nonzero(~grid.is_swing))
    is_injection = grid.is_injection[measurements.port] & np.isin(measurements.kind, (Quantity.P, Quantity.Q))
    reversed_signs = replace(measurements, value=np.where(is_injection, -measurements.value, measurements.value))
    trials = (
        (free_swing, True, measurements, "with `free_angles`: their angle references differ from the case's"),
        (True, free_angles, measurements, "with `free_swing`: the source's voltage differs from the case's"),
        (True, True, measurements, "with `free_swing` and `free_angles`: the sources' voltages differ from the case's"),
        (free_swing, free_angles, reversed_signs, "with the injections' signs reversed: a load must be positive"),
    )
    tried = {(len(model.angle_nodes), len(model.magnitude_nodes), id(measurements))}
    for frees_swing, frees_angles, rows, advice in trials:
        other = state_model(grid, rows, frees_swing, frees_angles)
        assumptions = (len(other.angle_nodes), len(other.magnitude_nodes), id(rows))
        if assumptions in tried:
            continue
        tried.add(assumptions)
        announce("Looking for the cause of the bad fit")
        with suppress(NumericalError):
            if _would_fit(other, rows):
                return [f"The readings do fit {advice}."]
    return []


def _would_fit(model: StateModel, measurements: Measurements) -> bool:
    """Whether the readings determine this model's state with some to spare, and pass the chi-squared test."""
    if len(measurements) <= model.size or len(unseen_nodes(model, measurements, has_values=True)):
        return False
    fit = best_fit(model, measurements, model.grid.voltage)
    return not _fails(model, measurements, fit.voltage)
