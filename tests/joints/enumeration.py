"""The error of every layout, from the Jacobians by plain linear algebra, with none of the solvers' code."""

from functools import cache, lru_cache
from itertools import chain, combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space, solve_triangular

from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.kalman.reporting import Reporting
from gridsense.estimation.kalman.window import KalmanModel
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.files.timing import Timing
from gridsense.meters.readings import meter_readings
from gridsense.model.errors import ErrorModel
from gridsense.model.point import PointModel
from gridsense.model.targets import Scored

Layout = tuple[int, ...]


def _reports(reporting: Reporting, timing: Timing) -> list[int]:
    return [timing.delay + number * timing.interval for number in range(reporting.window)]


def _noise_root(reporting: Reporting) -> np.ndarray:
    bias = reporting.meter_bias
    return np.linalg.cholesky((1 - bias) * np.eye(reporting.window) + bias)


def _errors_over_time(estimator: Estimator, kalman: KalmanModel, ages: list[int], scales: np.ndarray) -> tuple:
    """For each error of each existing row: the row, its age, and itself in independent standard normal errors."""
    rows = estimator.linear_rows
    lags = np.abs(np.subtract.outer(ages, ages))
    timings = [reading.timing for reading in estimator.existing.places] + [Timing()] * len(rows)
    persistence = kalman.persistence
    places = []
    own_roots = []
    for row, (cause, sigma) in enumerate(zip(rows.cause, rows.sigma, strict=True)):
        own_ages = ages
        if cause in (ErrorCause.IMPEDANCES, ErrorCause.TAPS):
            own_ages, root = [0], np.eye(1)
        elif sigma == 0:
            root = np.eye(len(ages))
        elif cause == ErrorCause.FORECASTS:
            root = np.linalg.cholesky(persistence.of_forecasts(estimator.grid, rows.port[[row]], lags)[0])
        elif cause == ErrorCause.REGULATOR_BANDS:
            root = np.linalg.cholesky(persistence.of_shared("source", lags) ** 6)
        elif cause in (ErrorCause.SOURCE, ErrorCause.REGULATOR_RANGES, ErrorCause.CAPACITORS):
            root = np.linalg.cholesky(persistence.of_shared("source", lags))
        else:
            own_ages = _reports(kalman.reporting, kalman.of_existing(timings[row]))
            root = _noise_root(kalman.reporting)
        places += [(row, ages.index(age)) for age in own_ages]
        own_roots.append(sigma * root)
    row_of, age_of = np.array(places).T
    shared = [np.empty((len(places), 0))]
    for name, entries in zip(rows.shared_names, rows.shared.T, strict=True):
        shared.append(entries[row_of, None] * np.linalg.cholesky(persistence.of_shared(name, lags))[age_of])
    scale = np.sqrt(scales[rows.cause[row_of]])[:, None]
    return row_of, age_of, scale * block_diag(*own_roots), scale * np.hstack(shared)


@lru_cache(maxsize=50)
def _existing_jacobian(estimator: Estimator) -> np.ndarray:
    return estimator.jacobian(estimator.linear_rows).toarray()


class _Jacobians(NamedTuple):
    """Of the new meters' readings, and of the targets."""

    readings: Measurements
    owner: np.ndarray
    of_readings: np.ndarray
    scored: Scored
    of_targets: np.ndarray


@lru_cache(maxsize=50)
def _jacobians(model: ErrorModel, point: PointModel) -> _Jacobians:
    estimator = point.estimator
    least_mva = least_power_mva(model.candidates.subject.grid)
    readings, owner = meter_readings(estimator.grid, estimator.voltage, model.candidates.meters, least_mva)
    scored, quantities, factors = point.basis.target.quantities(estimator.model)
    of_targets = factors[:, None] * estimator.jacobian(quantities).toarray()
    return _Jacobians(readings, owner, estimator.jacobian(readings).toarray(), scored, of_targets)


def _state_roots(estimator: Estimator, kalman: KalmanModel, ages: list[int], scales: np.ndarray) -> np.ndarray:
    """For each age, the state's error in independent standard normal ones.

    Shared errors are further states, and exact rows are constraints. The constants are those of now.
    """
    row_of, age_of, own, shared = _errors_over_time(estimator, kalman, ages, scales)
    size = estimator.model.size
    placing = np.eye(len(ages) * size).reshape(len(ages), size, -1)
    placing[:, estimator.model.constant_states] = placing[0, estimator.model.constant_states]
    placing = placing[:, :, placing.any(axis=(0, 1))]
    static = _existing_jacobian(estimator)
    jacobian = np.array([static[row] @ placing[age] for row, age in zip(row_of, age_of, strict=True)])
    rows = np.hstack([jacobian, shared])
    is_exact = own.diagonal() == 0
    exact = rows[is_exact & rows.any(axis=1)]
    basis = null_space(exact / np.linalg.norm(exact, axis=1)[:, None]) if len(exact) else np.eye(rows.shape[1])
    whitened = solve_triangular(own[np.ix_(~is_exact, ~is_exact)], rows[~is_exact], lower=True)
    of_the_factors = np.eye(rows.shape[1])[jacobian.shape[1] :]
    triangle = np.linalg.qr(np.vstack([whitened, of_the_factors]) @ basis, mode="r")
    return placing @ (basis @ np.linalg.inv(triangle))[: jacobian.shape[1]]


class _Point:
    """Reports and targets as combinations of independent standard normal errors.

    The variance of each `ErrorCause` is multiplied by its entry in `scales`.
    """

    def __init__(self, model: ErrorModel, point: PointModel, scales: np.ndarray, kalman: KalmanModel | None) -> None:
        estimator = point.estimator
        meters = model.candidates.meters
        readings, owner, of_readings, self._scored, of_targets = _jacobians(model, point)
        own_kalman = kalman or estimator.kalman
        reporting = own_kalman.reporting
        report_ages = [_reports(reporting, own_kalman.of_new(meters[meter].timing)) for meter in owner]
        ages = sorted({*chain(*report_ages), *_reports(reporting, own_kalman.of_existing(Timing()))})
        roots = _state_roots(estimator, own_kalman, ages, scales)
        by_age = of_readings @ roots
        reports = np.array([by_age[ages.index(age), reading] for reading, own in enumerate(report_ages) for age in own])
        self._rows_of = [np.flatnonzero(np.repeat(owner, reporting.window) == site) for site in range(len(meters))]
        noise_root = np.kron(np.diag(readings.sigma), _noise_root(reporting))
        if kalman is None:
            # A proof is about meters with the least noise that the manual states, so that is the form's.
            is_live = np.isin(point.form.groups.owner, owner)
            unit = _noise_root(reporting) / _noise_root(reporting).diagonal()
            noise_root = np.kron(np.eye(len(owner)), unit) * np.sqrt(point.form.noise[is_live])
        # The errors of the new meters are further columns, which no target has.
        self._reports = np.hstack([reports, np.sqrt(scales[ErrorCause.NEW_METERS]) * noise_root])
        self._targets = np.pad(of_targets @ roots[0], ((0, 0), (0, len(noise_root))))
        self._shared_columns = np.arange(reports.shape[1])
        self.share = point.share

    def variances(self, layout: Layout) -> np.ndarray:
        """Of each bus or branch, times its weight: what lies outside the span of the readings."""
        taken = np.concatenate([np.arange(0), *(self._rows_of[site] for site in layout)])
        columns = np.concatenate([self._shared_columns, len(self._shared_columns) + taken])
        span = np.linalg.qr(self._reports[taken][:, columns].T)[0]
        targets = self._targets[:, columns]
        left = targets - targets @ span @ span.T
        return self._scored.weights * self._scored.totals(np.sum(left**2, axis=1))


class Enumeration:
    def __init__(self, model: ErrorModel, scales: np.ndarray | None = None, kalman: KalmanModel | None = None) -> None:
        """`kalman` are those of another estimator than the model's."""
        self._model = model
        scales = np.ones(len(ErrorCause)) if scales is None else scales
        self._points = [_Point(model, point, scales, kalman) for point in model.points]
        self._variances = cache(lambda layout: [point.variances(layout) for point in self._points])

    def total(self, layout: Layout) -> float:
        variances = self._variances(tuple(sorted(layout)))
        return sum(point.share * own.sum() for point, own in zip(self._points, variances, strict=True))

    def parts(self, layout: Layout) -> dict[str, float]:
        """The total's derivative by the logarithm of each cause's variance, by finite differences."""
        step = 0.01
        parts = dict.fromkeys((cause.name.lower() for cause in ErrorCause), 0.0)
        existing = (point.estimator.linear_rows.cause.tolist() for point in self._model.points)
        for cause in map(ErrorCause, {ErrorCause.NEW_METERS, *chain(*existing)}):
            direction = np.eye(len(ErrorCause))[cause]
            up, down = (Enumeration(self._model, np.exp(own * direction)).total(layout) for own in (step, -step))
            parts[cause.name.lower()] = (up - down) / (2 * step)
        return parts

    def value(self, layout: Layout) -> float:
        """Of the model's objective."""
        if self._model.objective.name == "worst":
            return max(own.max() for own in self._variances(tuple(sorted(layout))))
        if self._model.objective.name == "loss" and layout:
            return max(self.total(tuple(site for site in layout if site != lost)) for lost in layout)
        return self.total(layout)

    def layouts(self, count: int | None, budget: float | None) -> list[Layout]:
        """All that are allowed, of any size."""
        candidates = self._model.candidates
        required = tuple(range(candidates.required))
        costs = candidates.costs
        free = range(candidates.required, len(costs))
        most = int(budget // costs.min()) if count is None else count
        every = (required + more for size in range(most - len(required) + 1) for more in combinations(free, size))
        return [layout for layout in every if budget is None or costs[list(layout)].sum() <= budget]
