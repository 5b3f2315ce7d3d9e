"""The state estimate of a grid, with its uncertainty and the checks on its readings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridsense.errors import counted
from gridsense.estimation.bad_data import MAX_SUSPECTS, examine_residuals, find_suspects
from gridsense.estimation.covariance import variances
from gridsense.estimation.measurements import Kind, Measurements
from gridsense.grid.load import load_case
from gridsense.planning.existing import Estimator, choose_measurements
from gridsense.planning.grid_subject import grid_assumptions
from gridsense.planning.options import MeasurementOptions
from gridsense.planning.outcomes import BusEstimate, Context, EstimateOutcome, FitTest, FlaggedReading
from gridsense.progress import announce

_NEGLIGIBLE_VARIANCE = 1e-12
_LENIENCY = 100  # no bound rests on these variances, so seven digits will do


def estimate(case: Any, options: MeasurementOptions, inputs: Mapping[str, Any]) -> EstimateOutcome:
    grid = load_case(case)
    choice = choose_measurements(grid, options)
    estimator = choice.estimator(grid)
    model, measurements, voltage = estimator.model, estimator.measurements, estimator.voltage
    announce("Computing the covariance")
    states = estimator.jacobian(Measurements.of([[Kind.V], [Kind.VA]], np.arange(grid.node_count)))
    variance = variances(
        estimator.jacobian(measurements), measurements.sigma**2, states, _NEGLIGIBLE_VARIANCE, _LENIENCY
    )
    magnitude_std, angle_std = np.sqrt(variance).reshape(2, -1)
    columns = np.c_[np.abs(voltage), np.angle(voltage, deg=True), magnitude_std, np.rad2deg(angle_std)].tolist()

    fit, suspects, critical, notes = None, [], [], [*grid.notes, *estimator.existing.notes]
    if choice.readings:
        announce("Checking the readings")
        values = measurements.value if estimator.has_values else model.readings(measurements, voltage)
        test = examine_residuals(model, measurements, values, voltage)
        own = len(estimator.existing.places)
        critical = [_flagged(estimator, row) for row in np.flatnonzero(test.is_critical[:own]).tolist()]
        if estimator.has_values:
            fit = FitTest(test.chi_squared, test.chi_squared_limit, test.degrees_of_freedom, test.failed)
            suspects = [_flagged(estimator, *found) for found in find_suspects(model, measurements, test, voltage)]
        if test.failed:
            more = " or more" * (len(suspects) == MAX_SUSPECTS)
            which = (
                f"{counted(len(suspects), 'reading')}{more} may be bad" if suspects else "the sigmas may be too small"
            )
            notes.append(
                f"Bad data: the readings do not fit the network, and {which}. The estimate still uses them all. "
                "If many are off, check the signs (load is positive)"
                + ("." if choice.free_swing else " and the source voltage (see --free-swing).")
            )
    assumptions = grid_assumptions(grid, choice.free_swing)
    assumptions["Existing"] = f"{estimator.existing.name}: {estimator.existing.description}"
    assumptions["Voltages"] = (
        "estimated from the readings" if estimator.has_values else "the power flow, as no values were read"
    )
    buses = [BusEstimate(bus, *columns[node]) for bus, node in grid.node_of.items()]
    return EstimateOutcome(
        Context(grid.name, grid, choice.name, assumptions, notes, inputs=inputs), buses, fit, suspects, critical
    )


def _flagged(estimator: Estimator, row: int, residual: float | None = None) -> FlaggedReading:
    places = estimator.existing.places
    if row < len(places):
        return FlaggedReading(places[row].place, places[row].kind, places[row].bus, places[row].to_bus, residual)
    measurements = estimator.measurements
    kind, bus = Kind(measurements.kind[row]).name.lower(), int(estimator.grid.label[measurements.port[row]])
    return FlaggedReading("pseudo-measurement", kind, bus, None, residual)
