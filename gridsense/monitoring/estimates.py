"""The estimate at every time, in runs of times, so that memory does not grow with their number."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask, Sparse
from gridsense.errors import NumericalError
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.fitting.batch import Care
from gridsense.estimation.fitting.batch_equations import BatchEquations
from gridsense.estimation.fitting.missing import patterns_of
from gridsense.estimation.fitting.regulated import Fits, RegulatedEstimator
from gridsense.estimation.kalman.error_space import ErrorSpace
from gridsense.estimation.linear.covariance import variances
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.loadings import rated_terminals
from gridsense.meters.meter import Site
from gridsense.model.margins import voltage_limits
from gridsense.model.targets import Target
from gridsense.monitoring.log import MeterLog
from gridsense.progress import announce
from gridsense.threads import runs_of

_ENTRIES_AT_ONCE = 400_000
_FEWEST_TIMES_AT_ONCE = 16
_NEGLIGIBLE_VARIANCE = 1e-12
_LENIENCY = 1e4
#: In each run of times. Where the case is far from the readings, most stall, and full steps would take minutes.
_CARE = Care(tolerance=1e-6, most_steps=30, most_stalls=10)
_NO_ROWS = Measurements.of([], [])


class Watched(NamedTuple):
    """The voltages in pu, or the loadings in %: the bus or the branch of each, its phase, and its limits or NaN."""

    labels: list[Site]
    phases: list[str]
    low: Floats
    high: Floats


class Estimates(NamedTuple):
    """Of some times that have an estimate, with a column for each."""

    times: Indices
    voltages: Floats
    voltage_deviations: Floats
    loadings: Floats
    loading_deviations: Floats
    #: Each meter's reading less what the others lead one to expect, and the deviation of that, in per unit.
    residuals: Floats
    residual_deviations: Floats


class Tracker:
    """Runs the estimator on the readings that are not `is_out`. A witness is never used, and is still predicted."""

    def __init__(self, estimator: Estimator, log: MeterLog, is_out: Mask, limits: tuple[float, float] | None) -> None:
        self._log = log
        self._is_out = is_out
        self._model = model = estimator.model
        self._window = estimator.window()
        meters = np.arange(len(log.rows))
        is_used = np.isfinite(log.values) & ~is_out & ~log.is_witness[:, None]
        #: The times with any reading that can be used, or that a witness can judge.
        self.times = np.flatnonzero((np.isfinite(log.values) & ~is_out).any(axis=0))
        self._regulated = RegulatedEstimator(estimator, self._window, _NO_ROWS, optional=meters)
        state = self._at_the_mean(is_used, estimator.voltage)
        self._regulated = RegulatedEstimator(
            estimator, self._window, _NO_ROWS, optional=meters, start=state, care=_CARE
        )
        optional = self._regulated.batch.optional
        if optional is None:
            raise NumericalError(
                "The estimator's equations cannot be solved accurately here. Raise the meters' sigmas."
            )
        self._optional = optional
        self._of_meters = BatchEquations(model, log.rows)

        grid = estimator.grid
        voltages = Measurements.of(Quantity.V, grid.voltmeters())
        band = voltage_limits(estimator, "", voltages, limits).estimated
        self.voltages = Watched([own[0] for own in band.labels], list(band.phases), band.low, band.high)
        self.loadings = Watched([], [], np.empty(0), np.empty(0))
        currents, self._per_cent = _NO_ROWS, np.empty((0, 1))
        if len(rated_terminals(grid)):
            scored, currents, per_rating = Target("loading").quantities(model)
            self.loadings = Watched(
                scored.labels, list(scored.phases), np.full(len(currents), -np.inf), np.full(len(currents), 100.0)
            )
            self._per_cent = 100 * per_rating[:, None]
        self._voltage_ports, self._current_ports = voltages.port, currents.port
        # A current's direction changes with time, so its deviation is made of those along three axes.
        real, imaginary = (
            model.jacobian(Measurements.of(kind, currents.port), state)
            for kind in (Quantity.I_REAL, Quantity.I_IMAGINARY)
        )
        targets = sparse.csr_array(
            sparse.vstack([model.jacobian(voltages, state), real, imaginary, real + imaginary], format="csr")
        )
        self._least_variances = self._variances_with_every_reading(targets, state)
        self._moves = targets @ self._window.spread(optional.steps)[:, 0]

    @property
    def has_linear_estimates(self) -> bool:
        return self._regulated.batch.linearised > 0

    def _at_the_mean(self, is_used: Mask, otherwise: Complexes) -> Complexes:
        """The estimate from the mean readings. It may be far nearer to them all than the case's own power flow is."""
        values = self._values(self.times[:1])
        counts = is_used.sum(axis=1)
        means = np.where(is_used, self._log.values, 0.0).sum(axis=1) / np.where(counts > 0, counts, np.nan)
        values[: len(means)] = np.where(self._log.rows.is_angle, np.nan, means)[:, None, None]
        state = self._regulated.fit(values).voltages[:, 0]
        return state if np.isfinite(state).all() else otherwise

    def _variances_with_every_reading(self, targets: Sparse, state: Complexes) -> Floats:
        stack = self._regulated.stack
        jacobian = self._model.jacobian(stack.measurements, state)
        space = ErrorSpace.if_it_pays(stack, jacobian, targets.shape[0])
        if space is not None:
            return np.sum(space.insight.shrink(space.present_roots(targets)) ** 2, axis=1)
        equations = stack.equations([jacobian] * self._window.count)
        return variances(equations, self._window.now(targets), _NEGLIGIBLE_VARIANCE, _LENIENCY)

    def _values(self, times: Indices) -> Floats:
        """The values of all the rows at each age before these times."""
        log = self._log
        rows = self._regulated.rows
        seconds = log.seconds
        wanted = seconds[times] - self._window.ages[:, None]
        then = np.searchsorted(seconds, wanted).clip(max=len(seconds) - 1)
        then[0] = times
        values = np.empty((len(rows), *then.shape))
        values[:] = np.nan_to_num(rows.value)[:, None, None]
        is_unused = self._is_out[:, then] | log.is_witness[:, None, None] | (seconds[then] != wanted)
        values[: len(log.rows)] = np.where(is_unused, np.nan, log.values[:, then])
        values[rows.is_of_a_control] = rows.value[rows.is_of_a_control, None, None]
        changes = log.forecast_changes(then.ravel())
        if changes is not None:
            forecasts = rows[rows.is_forecast]
            turned = (
                changes[np.searchsorted(self._model.ports.injections, forecasts.port)]
                * np.exp(-1j * forecasts.turn)[:, None]
            )
            values[rows.is_forecast] += np.where(
                (forecasts.kind == Quantity.P)[:, None], turned.real, turned.imag
            ).reshape(-1, *then.shape)
        return values

    def __iter__(self) -> Iterator[Estimates]:
        size = max(_ENTRIES_AT_ONCE // (len(self._regulated.rows) * self._window.count), _FEWEST_TIMES_AT_ONCE)
        for run in runs_of(len(self.times), size):
            announce(f"Estimating the grid at each time: {run.start / len(self.times):.0%}")
            times = self.times[run]
            fits = self._regulated.fit(self._values(times))
            solved = np.flatnonzero(np.isfinite(fits.voltages[0]))
            if len(solved):
                yield self._estimates(times[solved], Fits(*(own[..., solved] for own in fits)))

    def _estimates(self, times: Indices, fits: Fits) -> Estimates:
        ports = self._model.ports
        optional = self._optional
        is_missing = fits.is_missing[optional.rows].reshape(-1, len(times))
        of_targets = np.empty((len(self._least_variances), len(times)))
        values = self._log.values[:, times]
        residuals = self._of_meters.residuals(values, *self._of_meters.phasors(fits.voltages))
        deviations = np.empty(residuals.shape)
        for missing, own in patterns_of(is_missing):
            among = optional.covariance_of_offsets(missing)
            moves = self._moves[:, missing]
            of_targets[:, own] = (self._least_variances + np.sum(moves @ among * moves, axis=1))[:, None]
            residuals[:, own], deviations[:, own] = self._left_out(
                missing, among, fits.pulls[:, own], residuals[:, own]
            )
        of_voltages, of_currents = np.split(of_targets, [len(self._voltage_ports)])
        real, imaginary, both = np.split(of_currents, 3)
        currents = ports.currents_at(self._current_ports, fits.voltages)
        cosine, sine = np.cos(np.angle(currents)), np.sin(np.angle(currents))
        along = cosine**2 * real + sine**2 * imaginary + cosine * sine * (both - real - imaginary)
        voltages = np.abs(ports.voltage[self._voltage_ports] @ fits.voltages)
        loadings = self._per_cent * np.abs(currents), self._per_cent * np.sqrt(along.clip(0))
        return Estimates(times, voltages, np.sqrt(of_voltages.clip(0)), *loadings, residuals, deviations)

    def _left_out(self, missing: Indices, among: Floats, pulls: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """Each meter's residual if none of its reports were used, and its deviation, at times that lack these entries.

        Those of a meter that is missing now are its plain `residuals`.
        """
        count, ages = len(residuals), self._window.count
        precision = self._optional.precision
        entries = np.arange(count * ages).reshape(count, ages)
        with_the_missing = precision[entries][:, :, missing]
        blocks = precision[
            entries[:, :, None], entries[:, None, :]
        ] - with_the_missing @ among @ with_the_missing.transpose(0, 2, 1)
        is_absent = np.isin(entries, missing)
        blocks = np.where(is_absent[:, :, None] | is_absent[:, None, :], np.eye(ages), blocks)
        of_now = np.linalg.inv(blocks)[:, 0]
        found = np.einsum("ma,mat->mt", of_now, np.where(is_absent[:, :, None], 0.0, pulls[entries]))
        variance = of_now[:, 0].copy()
        is_missing_now = np.isin(entries[:, 0], missing)
        variance[is_missing_now] = among.diagonal()[np.searchsorted(missing, entries[is_missing_now, 0])]
        found[is_missing_now] = residuals[is_missing_now]
        return found, np.sqrt(variance.clip(0))[:, None]
