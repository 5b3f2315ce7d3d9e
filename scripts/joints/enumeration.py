"""The error of every layout, from the Jacobians by plain linear algebra, with none of the solvers' code."""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.linalg import null_space

from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.model.measurements import Cause
from gridsense.planning.meters import meter_readings
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.model.point import PointModel

Layout = tuple[int, ...]


def _state_root(point: PointModel, scales: np.ndarray) -> np.ndarray:
    """S with SSᵀ the state's covariance. Shared errors are further states, and exact rows are constraints."""
    jacobian, variance, shared = point.estimator.equations
    by_row = scales[point.estimator.linear_rows.cause]
    variance = by_row * variance
    shared = np.sqrt(by_row)[:, None] * shared
    state_count = jacobian.shape[1]
    factor_count = shared.shape[1]
    rows = np.block([[jacobian.toarray(), shared], [np.zeros((factor_count, state_count)), np.eye(factor_count)]])
    sigma = np.r_[np.sqrt(variance), np.ones(factor_count)]
    exact = rows[sigma == 0]
    exact = exact[exact.any(axis=1)]
    basis = null_space(exact / np.linalg.norm(exact, axis=1)[:, None]) if len(exact) else np.eye(rows.shape[1])
    triangle = np.linalg.qr(rows[sigma > 0] / sigma[sigma > 0, None] @ basis, mode="r")
    return (basis @ np.linalg.inv(triangle))[:state_count]


class _Point:
    """Readings and targets as combinations of independent standard normal errors.

    The variance of each `Cause` is multiplied by its entry in `scales`.
    """

    def __init__(self, model: ErrorModel, point: PointModel, scales: np.ndarray) -> None:
        estimator = point.estimator
        meters = model.candidates.meters
        root = _state_root(point, scales)
        least_mva = least_power_mva(model.candidates.subject.grid)
        readings, self._owner = meter_readings(estimator.grid, estimator.voltage, meters, least_mva)
        self._readings = estimator.jacobian(readings) @ root
        # A proof is about meters with the least noise that the manual states, so that is the form's.
        is_live = np.isin(point.form.groups.owner, self._owner)
        self._sigma = np.sqrt(scales[Cause.NEW_METERS] * point.form.noise[is_live])
        self._scored, quantities, factors = model.target.quantities(estimator.model)
        self._targets = factors[:, None] * (estimator.jacobian(quantities) @ root)
        self.share = point.share

    def variances(self, layout: Layout) -> np.ndarray:
        """Of each bus or branch, times its weight: what lies outside the span of the readings."""
        taken = np.isin(self._owner, layout)
        span = np.linalg.qr(np.hstack([self._readings[taken], np.diag(self._sigma[taken])]).T)[0]
        targets = np.pad(self._targets, ((0, 0), (0, taken.sum())))
        left = targets - targets @ span @ span.T
        return self._scored.weights * self._scored.totals(np.sum(left**2, axis=1))


class Enumeration:
    def __init__(self, model: ErrorModel, scales: np.ndarray | None = None) -> None:
        self._model = model
        scales = np.ones(len(Cause)) if scales is None else scales
        self._points = [_Point(model, point, scales) for point in model.points]
        self._variances = cache(lambda layout: [point.variances(layout) for point in self._points])

    def total(self, layout: Layout) -> float:
        variances = self._variances(tuple(sorted(layout)))
        return sum(point.share * own.sum() for point, own in zip(self._points, variances, strict=True))

    def parts(self, layout: Layout) -> dict[str, float]:
        """The total's derivative by the logarithm of each cause's variance, by finite differences."""
        step = 0.01
        parts = {}
        for cause, direction in zip(Cause, np.eye(len(Cause)), strict=True):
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
