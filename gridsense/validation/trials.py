"""Run the nonlinear estimator on many simulated sets of readings, and sum up the errors."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import NumericalError
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.fitting.batch import FULL_CARE, Care
from gridsense.estimation.fitting.batch_equations import BatchEquations
from gridsense.estimation.fitting.regulated import RegulatedEstimator
from gridsense.estimation.kalman.window import Window
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.meters.meter import Meter
from gridsense.meters.readings import meter_readings
from gridsense.model.targets import Target
from gridsense.model.true_states import source_rows
from gridsense.outcomes import CONFIDENCE, Check
from gridsense.threads import runs_of

_LEAST_SIGMA = 1e-8  # exact meters that repeat one another would leave the estimator's equations singular
_ENTRIES_PER_TASK = 100_000
_FEWEST_PER_TASK = 50


def runs(count: int, window: Window) -> list[slice]:
    """The trials of each task. They do not depend on the number of workers, and so the results do not."""
    size = max(_ENTRIES_PER_TASK // len(window.model.grid.voltage), _FEWEST_PER_TASK)
    return runs_of(count, size)


def window_of(estimator: Estimator, *layouts: Sequence[Meter]) -> Window:
    """The ages at which the existing meters report, and those of any of the layouts."""
    return estimator.window(meter.timing for meters in layouts for meter in meters)


class Trials:
    """The existing measurements, then those of the new meters.

    True states, forecasts and noise are over the `window`, which is by default the meters' own. Estimates are of now.
    """

    def __init__(
        self,
        estimator: Estimator,
        meters: Sequence[Meter],
        target: Target,
        least_mva: float,
        window: Window | None = None,
        care: Care = FULL_CARE,
    ) -> None:
        model = estimator.model
        voltage = estimator.voltage
        meters = [meter._replace(sigma=max(meter.sigma, _LEAST_SIGMA)) for meter in meters]
        self._estimator = estimator
        self._least = least_mva / model.grid.base_mva
        readings, owner = meter_readings(model.grid, voltage, meters, least_mva)
        timings = [estimator.kalman.of_new(meters[meter].timing) for meter in owner.tolist()]
        window = window or window_of(estimator, meters)
        self._regulated = RegulatedEstimator(estimator, window, readings, timings, care=care)
        self.rows = self._regulated.rows
        self.stack = self._regulated.stack
        self.batch = self._regulated.batch
        self.scored, quantities, self._factors = target.quantities(model)
        self._quantities = BatchEquations(model, quantities)

    def estimates(self, truth: Complexes, forecast: Complexes, noise: Floats) -> Complexes:
        """The estimate of each true state, or NaN, from readings with this standard `noise` and this `forecast`."""
        known = self._known(truth)
        errors = self.rows.sigma[:, None, None] * self._growth(known) * self.stack.coloured(noise)
        values = _readings(self.batch.equations, known) + errors
        values[self.rows.is_forecast] = self.as_forecasts(forecast)
        values[self.rows.is_of_the_network] = 0.0  # the estimator has only the case's impedances and taps
        return self._estimated(truth, values)

    def source_changes(self, noise: Floats) -> Floats:
        """How far the sources' true voltages are from their set points, if this `noise` is to make those right now."""
        sources = source_rows(self.rows)
        return -self.rows.sigma[sources, None] * self.stack.coloured(noise)[sources, 0]

    def estimates_with_errors(self, truth: Complexes, errors: Floats) -> Complexes:
        """The same from readings and forecasts with these errors, in networks around that of the operating point."""
        equations = self.batch.equations
        values = _readings(equations, self._known(truth)) + errors
        is_of_the_network = self.rows.is_of_the_network
        values[is_of_the_network] = _readings(equations, self._operating_point)[is_of_the_network]
        return self._estimated(truth, values)

    @property
    def _operating_point(self) -> Complexes:
        return self._estimator.voltage[:, None, None]

    def _known(self, truth: Complexes) -> Complexes:
        """The true states, with the operating point for any that has no power flow."""
        return np.where(np.isfinite(truth[0]), truth, self._operating_point)

    def _estimated(self, truth: Complexes, values: Floats) -> Complexes:
        count = values.shape[-1]
        estimates = np.full((len(truth), count), np.nan, complex)
        is_solved = np.broadcast_to(np.isfinite(truth[0]).all(axis=0), count)
        estimates[:, is_solved] = self._regulated.fit(values[..., is_solved]).voltages
        return estimates

    @property
    def _forecasts(self) -> tuple[Measurements, Indices]:
        """The rows that are forecasts, and the injection of each."""
        forecasts = self.rows[self.rows.is_forecast]
        return forecasts, np.searchsorted(self._estimator.grid.ports.injections, forecasts.port)

    def control_residuals(self, truth: Complexes) -> Floats:
        """How far the values of the controls' rows are from what those would read in these true states."""
        rows = self.rows[self.rows.is_of_a_control]
        return rows.value[:, None, None] - _readings(BatchEquations(self._estimator.model, rows), self._known(truth))

    def as_forecasts(self, powers: Complexes) -> Floats:
        """The values of the rows that are forecasts, from a power for each of the injections."""
        forecasts, injections = self._forecasts
        turned = powers[injections] * np.exp(-1j * forecasts.turn)[:, None, None]
        return np.where((forecasts.kind == Quantity.P)[:, None, None], turned.real, turned.imag)

    def as_powers(self, values: Floats) -> Complexes:
        """The power at each of the injections that the forecasts among these values of all the rows give."""
        forecasts, injections = self._forecasts
        axes = np.where(forecasts.kind == Quantity.P, 1, 1j) * np.exp(1j * forecasts.turn)
        powers = np.zeros((len(self._estimator.grid.ports.injections), *values.shape[1:]), complex)
        np.add.at(powers, injections, axes[:, None, None] * values[self.rows.is_forecast])
        return powers

    def _growth(self, truth: Complexes) -> Floats:
        """The factor on each row's sigma in each state. A new meter of flow errs by a share of its reading."""
        rows = self.rows
        growth = np.ones((len(rows), *truth.shape[1:]))
        follows = (rows.cause == ErrorCause.NEW_METERS) & ~np.isin(rows.kind, (Quantity.V, Quantity.VA, Quantity.TAP))
        if not follows.any():
            return growth
        currents = BatchEquations(self._estimator.model, Measurements.of(Quantity.I, rows.port[follows]))
        then, usual = (np.maximum(_readings(currents, own), self._least) for own in (truth, self._operating_point))
        growth[follows] = then / usual
        return growth

    def squared_errors(self, estimates: Complexes, truth: Complexes) -> Floats:
        """Shaped (scored buses or branches, estimates), with NaN where the estimator failed."""
        quantities = self._quantities
        errors = quantities.residuals(quantities.readings(*quantities.phasors(truth)), *quantities.phasors(estimates))
        return ((self._factors[:, None] * errors) ** 2).reshape(self.scored.rows_each, -1, errors.shape[1]).sum(axis=0)


def _readings(equations: BatchEquations, states: Complexes) -> Floats:
    """What the equations read at states over a window."""
    readings = equations.readings(*equations.phasors(states.reshape(len(states), -1)))
    return readings.reshape(len(readings), *states.shape[1:])


def summed_up(predicted: float, errors: Floats, rms_of_one: float, periods: Indices | None = None) -> Check:
    """`errors` are the trials' weighted sums. They may persist in time, so only whole `periods` are independent."""
    is_good = np.isfinite(errors)
    groups = np.arange(is_good.sum()) if periods is None else np.unique(periods[is_good], return_inverse=True)[1]
    count = groups.max(initial=-1) + 1
    if count < 2:
        raise NumericalError(
            f"The nonlinear estimator failed in {np.sum(~is_good)} of {len(errors)} trials, so the linear "
            "prediction cannot be trusted here. The errors are too large for the grid, or exact measurements (sigma 0) "
            "repeat one another; use more realistic deviations."
        )
    mean = float(errors[is_good].mean())
    spread = np.linalg.norm(np.bincount(groups, errors[is_good] - mean)) / is_good.sum() * (count / (count - 1)) ** 0.5
    half = float(stdtrit(count - 1, (1 + CONFIDENCE) / 2) * spread)
    low = max(mean - half, 0.0)
    high = mean + half
    rms = [float(rms_of_one * total**0.5) for total in (predicted, mean, low, high)]
    return Check(predicted, mean, (low, high), rms[0], rms[1], (rms[2], rms[3]), int(np.sum(~is_good)))
