"""Run the nonlinear estimator on many simulated sets of readings, and sum up the errors."""

from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import NumericalError
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.fitting.batch import BatchEquations, BatchEstimator
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.planning.meters import Meter, meter_readings
from gridsense.planning.model.targets import Target
from gridsense.planning.outcomes import CONFIDENCE, Check
from gridsense.threads import runs_of

_LEAST_SIGMA = 1e-8  # exact meters that repeat one another would leave the estimator's equations singular
_ENTRIES_PER_TASK = 100_000
_FEWEST_PER_TASK = 50


def runs(count: int, estimator: Estimator) -> list[slice]:
    """The trials of each task. They do not depend on the number of workers, and so the results do not."""
    size = max(_ENTRIES_PER_TASK // len(estimator.voltage), _FEWEST_PER_TASK)
    return runs_of(count, size)


class Trials:
    """The existing measurements, then those of the new meters."""

    def __init__(self, estimator: Estimator, meters: Sequence[Meter], target: Target, least_mva: float) -> None:
        model = estimator.model
        voltage = estimator.voltage
        meters = [meter._replace(sigma=max(meter.sigma, _LEAST_SIGMA)) for meter in meters]
        self._estimator = estimator
        self._least = least_mva / model.grid.base_mva
        self.rows = Measurements.join(
            [estimator.measurements, meter_readings(model.grid, voltage, meters, least_mva)[0]]
        )
        self.batch = BatchEstimator(model, self.rows, voltage)
        self.scored, quantities, self._factors = target.quantities(model)
        self._quantities = BatchEquations(model, quantities)

    def estimates(self, truth: Complexes, forecast: Complexes, noise: Floats) -> Complexes:
        """The estimate of each true state, or NaN, from readings with this standard `noise` and this `forecast`."""
        known = self._known(truth)
        values = self._readings(known) + self.rows.sigma[:, None] * self._growth(known) * noise
        values[self.rows.is_forecast] = self.as_forecasts(forecast)
        values[self.rows.is_of_the_network] = 0.0  # the estimator has only the case's impedances and taps
        return self._estimated(truth, values)

    def estimates_with_errors(self, truth: Complexes, errors: Floats) -> Complexes:
        """The same from readings and forecasts with these errors, in networks around that of the operating point."""
        values = self._readings(self._known(truth)) + errors
        is_of_the_network = self.rows.is_of_the_network
        values[is_of_the_network] = self._readings(self._estimator.voltage[:, None])[is_of_the_network]
        return self._estimated(truth, values)

    def _known(self, truth: Complexes) -> Complexes:
        """The true states, with the operating point for any that has no power flow."""
        return np.where(np.isfinite(truth[0]), truth, self._estimator.voltage[:, None])

    def _readings(self, states: Complexes) -> Floats:
        equations = self.batch.equations
        return equations.readings(*equations.phasors(states))

    def _estimated(self, truth: Complexes, values: Floats) -> Complexes:
        estimates = np.full((len(truth), values.shape[1]), np.nan, complex)
        is_solved = np.broadcast_to(np.isfinite(truth[0]), values.shape[1])
        estimates[:, is_solved] = self.batch.estimate(values[:, is_solved])
        return estimates

    def as_forecasts(self, powers: Complexes) -> Floats:
        """The values of the rows that are forecasts, from a power for each of the injections."""
        forecasts = self.rows[self.rows.is_forecast]
        injections = np.searchsorted(self._estimator.grid.ports.injections, forecasts.port)
        turned = powers[injections] * np.exp(-1j * forecasts.turn)[:, None]
        return np.where((forecasts.kind == Quantity.P)[:, None], turned.real, turned.imag)

    def _growth(self, truth: Complexes) -> Floats:
        """The factor on each row's sigma in each state. A new meter of flow errs by a share of its reading."""
        estimator = self._estimator
        rows = self.rows
        growth = np.ones((len(rows), truth.shape[1]))
        is_new = np.arange(len(rows)) >= len(estimator.measurements)
        follows = is_new & ~np.isin(rows.kind, (Quantity.V, Quantity.VA))
        if not follows.any():
            return growth
        currents = BatchEquations(estimator.model, Measurements.of(Quantity.I, rows.port[follows]))
        states = truth, estimator.voltage[:, None]
        now, usual = (np.maximum(currents.readings(*currents.phasors(own)), self._least) for own in states)
        growth[follows] = now / usual
        return growth

    def squared_errors(self, estimates: Complexes, truth: Complexes) -> Floats:
        """Shaped (scored buses or branches, estimates), with NaN where the estimator failed."""
        quantities = self._quantities
        errors = quantities.residuals(quantities.readings(*quantities.phasors(truth)), *quantities.phasors(estimates))
        return ((self._factors[:, None] * errors) ** 2).reshape(self.scored.rows_each, -1, errors.shape[1]).sum(axis=0)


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
