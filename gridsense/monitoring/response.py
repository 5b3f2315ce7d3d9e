"""How the meters respond to all that a power flow takes, by the linear model at one state.

The *inputs* are the devices' powers at each port, the sources' voltages, and the parameters. The *gauges* are the
meters, and then the regulators' bands. A gauge's *surprise* is its reading, less what the case's inputs would give.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask, Sparse
from gridsense.errors import NumericalError
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.forecasts import forecast_powers
from gridsense.estimation.fitting.batch import BatchEstimator
from gridsense.estimation.fitting.missing import patterns_of
from gridsense.estimation.kalman.window import WindowReadings, is_spare
from gridsense.estimation.learning.factors import Factors
from gridsense.estimation.linear.square import SquareSystem
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.monitoring.log import MeterLog


class Spread(NamedTuple):
    """How the inputs vary in time: those of the ports, and the deviation of each of the others."""

    ports: Factors
    others: Floats

    @property
    def root(self) -> Sparse:
        """The inputs as combinations of independent standard errors."""
        loadings, own = self.ports
        values, vectors = np.linalg.eigh(own)
        roots = vectors * np.sqrt(values.clip(0))[:, None, :]
        by_part = [[sparse.diags_array(roots[:, part, axis]) for axis in (0, 1)] for part in (0, 1)]
        of_ports = sparse.hstack(
            [sparse.block_array(by_part), sparse.csr_array(np.vstack([loadings[:, 0], loadings[:, 1]]))]
        )
        return sparse.csr_array(sparse.block_diag([of_ports, sparse.diags_array(self.others)], format="csr"))


class Response:
    """The inputs are the P of each of `ports`, then their Q, and then the `others`."""

    def __init__(self, estimator: Estimator, log: MeterLog) -> None:
        grid = estimator.grid
        self._model = estimator.model
        self._log = log
        rows = estimator.measurements
        self.gauges = rows[is_spare(rows)]
        fixed = rows[~is_spare(rows) & (np.diff(estimator.jacobian(rows).indptr) > 0)]
        is_of_a_device = fixed.is_forecast & ~grid.is_passive[grid.ports.node[fixed.port]]
        is_other = ~is_of_a_device & (fixed.sigma > 0)
        self.ports = np.unique(fixed.port[is_of_a_device])
        powers = forecast_powers(grid)[self.ports]
        self.others = fixed[is_other]
        self.inputs = Measurements.join([Measurements.powers(self.ports, 0.0, [powers.real, powers.imag]), self.others])
        rows = Measurements.join([self.inputs, fixed[~is_of_a_device & ~is_other]])
        self._flow = replace(rows, sigma=np.zeros(len(rows)), shared=np.empty((len(rows), 0)), shared_names=())
        self._injections = np.searchsorted(grid.ports.injections, self.ports)
        self.is_source = (self.others.cause == ErrorCause.SOURCE) & (self.others.kind == Quantity.V)
        self.is_unbalance = (self.others.cause == ErrorCause.SOURCE) & (self.others.kind == Quantity.V_REAL)
        self._linearise(estimator.voltage)

    def _linearise(self, state: Complexes) -> None:
        model = self._model
        self._state = state
        backward = SquareSystem(sparse.csr_array(model.jacobian(self._flow, state).T))
        #: (gauges, inputs), with each gauge in its own sigmas, as all that follows is.
        self.slopes = backward.solve(model.jacobian(self.gauges, state).toarray().T)[: len(self.inputs)].T
        self.slopes /= self.gauges.sigma[:, None]
        self._readings = model.readings(self.gauges, state)
        self._to_the_case = self.slopes @ model.residuals(self.inputs, self.inputs.value, state)

    def move_to(self, changes: Floats) -> None:
        """Linearise at the power flow of the case's inputs with these changes, if there is one."""
        values = np.nan_to_num(self._flow.value)
        values[: len(changes)] += changes
        batch = BatchEstimator(WindowReadings.of_one_time(self._model, self._flow), self._state)
        state = batch.estimate(values[:, None])[:, 0]
        if np.isfinite(state).all():
            self._linearise(state)

    def surprises(self, times: Indices) -> Floats:
        """Shaped (gauges, times), with NaN where there is no reading."""
        gauges = self.gauges
        values = np.tile(gauges.value[:, None], len(times))
        values[: len(self._log.values)] = self._log.values[:, times]
        found = values - self._readings[:, None]
        found[gauges.is_angle] = np.angle(np.exp(1j * found[gauges.is_angle]))
        found = found / gauges.sigma[:, None] - self._to_the_case[:, None]
        changes = self._log.forecast_changes(times)
        if changes is not None:
            changes = changes[self._injections]
            found -= self.slopes[:, : 2 * len(self.ports)] @ np.r_[changes.real, changes.imag]
        return found


class Checked(NamedTuple):
    """Each gauge beside what the others, but those left out, lead one to expect. Shaped (gauges, times)."""

    residuals: Floats
    deviations: Floats
    #: The inverse of the covariance times the surprises, and that inverse's mean over the times.
    pulls: Floats
    mean_precision: Floats


class CrossCheck:
    """Sets the gauges beside one another, for inputs that vary with some `Spread`."""

    def __init__(self, moves: Floats) -> None:
        """`moves` is how far each independent error moves each gauge."""
        try:
            self._precision = np.linalg.inv(moves @ moves.T + np.eye(len(moves)))
        except np.linalg.LinAlgError:
            raise NumericalError(
                "The meters are too precise to be checked against one another; raise their sigmas."
            ) from None

    def of(self, surprises: Floats, is_left_out: Mask) -> Checked:
        precision = self._precision
        is_missing = is_left_out | np.isnan(surprises)
        pulls = precision @ np.where(is_missing, 0.0, surprises)
        residuals, deviations = np.empty((2, *pulls.shape))
        total = pulls.shape[1] * precision
        for missing, times in patterns_of(is_missing):
            inverse = np.linalg.inv(precision[np.ix_(missing, missing)])
            through = precision[:, missing] @ inverse
            of_the_missing = pulls[np.ix_(missing, times)]
            own = pulls[:, times] - through @ of_the_missing
            weights = np.maximum(precision.diagonal() - np.sum(through * precision[:, missing], axis=1), 1e-300)
            weights[missing] = 1 / inverse.diagonal()
            found = own / weights[:, None]
            found[missing] = surprises[np.ix_(missing, times)] + inverse @ of_the_missing
            own[missing] = 0.0
            pulls[:, times], residuals[:, times], deviations[:, times] = own, found, weights[:, None] ** -0.5
            total -= len(times) * (through @ precision[missing])
        is_read = np.any(~is_missing, axis=1)
        total *= np.outer(is_read, is_read)  # rounding would pass for knowledge of a gauge that is never read
        return Checked(residuals, deviations, pulls, total / max(pulls.shape[1], 1))
