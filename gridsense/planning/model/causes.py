"""Where the error that a layout leaves comes from, and what it would be if the network's errors were ignored."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Sparse
from gridsense.estimation.linear.causes import error_if_ignored, parts_of_the_error
from gridsense.estimation.linear.system import Equations
from gridsense.estimation.model.measurements import Cause
from gridsense.placement.problem.choice import Layout
from gridsense.planning.meters import Meter
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.model.point import PointModel
from gridsense.planning.outcomes import ErrorBudget
from gridsense.planning.workers import one_thread
from gridsense.progress import announce


class LayoutCauses:
    """Each figure is worked out when it is first asked for."""

    def __init__(self, model: ErrorModel, layout: Layout) -> None:
        self._model = model
        self._layout = layout
        self._meters = model.meters_of(layout)
        self._points = [point for point in model.points if point.share > 0]

    @cached_property
    def budget(self) -> ErrorBudget:
        announce("Finding where the error comes from")
        with one_thread():
            parts = np.sum([_parts(point, self._layout, self._meters) for point in self._points], axis=0)
        parts = np.maximum(parts, 0.0)
        if not parts.any():
            parts[Cause.NEW_METERS] = 1.0  # only the rounding of noiseless meters is left
        shares = (parts / parts.sum()).tolist()
        return ErrorBudget(**{cause.name.lower(): shares[cause] for cause in Cause})

    @cached_property
    def rms_if_ignored(self) -> float:
        with one_thread():
            return self._model.rms_of(sum(_if_ignored(point, self._layout, self._meters) for point in self._points))


class _WithMeters(NamedTuple):
    """The equations of an operating point with the new meters, each row's cause, and the weighted targets."""

    equations: Equations
    cause: Indices
    targets: Sparse
    negligible: Floats


def _with_meters(point: PointModel, layout: Layout, meters: Sequence[Meter]) -> _WithMeters:
    basis = point.basis
    assert basis is not None
    model = basis.linear_model(meters)
    noise = point.form.noise[point.form.groups.readings(layout)]
    cause = np.r_[basis.estimator.linear_rows.cause, np.full(len(noise), Cause.NEW_METERS)]
    counting = np.flatnonzero(model.weights)
    targets = sparse.csr_array(sparse.diags_array(np.sqrt(model.weights[counting])) @ model.targets[counting])
    negligible = (model.weights * model.negligible)[counting]
    return _WithMeters(model.existing.extended(model.readings, noise), cause, targets, negligible)


def _parts(point: PointModel, layout: Layout, meters: Sequence[Meter]) -> Floats:
    """The part of the point's weighted error that is due to each `Cause`. The commonest has what the others leave."""
    parts = np.zeros(len(Cause))
    parts[Cause.NEW_METERS] = point.form.due_to_noise(layout)
    commonest = Cause.FORECASTS  # with no grid, the sites' own covariance stands for them
    estimator = point.estimator
    if estimator is not None:
        rows = estimator.linear_rows
        counts = np.bincount(rows.cause[rows.sigma > 0], minlength=len(Cause))
        # The rows of powers are small differences of large terms, so theirs is the part that is not computed.
        commonest = max(Cause.FORECASTS, Cause.EXISTING_METERS, key=lambda cause: counts[cause])
        if not counts[commonest]:
            commonest = Cause(int(counts.argmax()))
        if counts.sum() > counts[commonest]:
            with estimator.naming_the_cause():
                parts += _parts_of_the_others(_with_meters(point, layout, meters), commonest)
    parts[commonest] = point.error_with(layout) - parts.sum()
    return parts


def _parts_of_the_others(model: _WithMeters, commonest: Cause) -> Floats:
    equations, cause, targets, _ = model
    assert equations.shared is not None
    is_wanted = ~np.isin(cause, (commonest, Cause.NEW_METERS))
    rows = np.flatnonzero(is_wanted & (equations.variance > 0))
    factors = np.flatnonzero(equations.shared[is_wanted].any(axis=0))
    cause_of_factor = cause[(equations.shared[:, factors] != 0).argmax(axis=0)]
    own, shared = parts_of_the_error(equations, rows, factors, targets)
    return np.bincount(np.r_[cause[rows], cause_of_factor], np.r_[own, shared], len(Cause))


def _if_ignored(point: PointModel, layout: Layout, meters: Sequence[Meter]) -> float:
    """The point's weighted error, with an estimator that takes the impedances and the taps as exact."""
    allowed_for = point.error_with(layout)
    estimator = point.estimator
    if estimator is None or estimator.parameters is None:
        return allowed_for
    announce("Finding the error of an estimator that takes the network as exact")
    equations, cause, targets, negligible = _with_meters(point, layout, meters)
    is_prior = np.isin(cause, (Cause.IMPEDANCES, Cause.TAPS))
    with estimator.naming_the_cause():
        ignoring = error_if_ignored(equations, is_prior, estimator.model.parameter_states, targets, negligible)
    return max(ignoring, allowed_for)
