"""Where the error that a layout leaves comes from, and what it would be with other estimators."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats
from gridsense.estimation.linear.causes import error_if_ignored, parts_by_selection, parts_by_solves
from gridsense.estimation.linear.system import Equations, InaccurateError
from gridsense.estimation.model.measurements import ErrorCause
from gridsense.meters.meter import Meter
from gridsense.model.errors import ErrorModel
from gridsense.model.new_readings import NewReadings
from gridsense.model.other_estimators import OtherEstimators
from gridsense.model.point import PointModel
from gridsense.outcomes import ErrorBudget
from gridsense.placement.problem.site_model import Layout
from gridsense.progress import announce
from gridsense.threads import one_thread

_FEW_ERRORS = 24  # a solve for each is quicker than a selected inversion


class LayoutCauses:
    """Each figure is worked out when it is first asked for. One that has no trustworthy digits is None."""

    def __init__(self, model: ErrorModel, layout: Layout) -> None:
        self._model = model
        self._layout = layout
        self._meters = model.meters_of(layout)
        self._points = [point for point in model.points if point.share > 0]
        self._others = OtherEstimators(model, [layout])

    @property
    def rms_static(self) -> float | None:
        return self._others.static[0]

    @property
    def rms_if_biased(self) -> float | None:
        return self._others.biased[0]

    @cached_property
    def budget(self) -> ErrorBudget | None:
        announce("Finding where the error comes from")
        try:
            with one_thread():
                parts = np.sum([_parts(point, self._layout, self._meters) for point in self._points], axis=0)
        except InaccurateError:
            return None
        parts = np.maximum(parts, 0.0)
        if not parts.any():
            parts[ErrorCause.NEW_METERS] = 1.0  # only the rounding of noiseless meters is left
        shares = (parts / parts.sum()).tolist()
        return ErrorBudget(**{cause.name.lower(): shares[cause] for cause in ErrorCause})

    @cached_property
    def rms_if_ignored(self) -> float | None:
        try:
            with one_thread():
                total = sum(_if_ignored(point, self._layout, self._meters) for point in self._points)
        except InaccurateError:
            return None
        return self._model.rms_of(total)


class _Equations:
    """The linear model of an operating point with a layout's meters, and its weighted targets that count."""

    def __init__(self, point: PointModel, layout: Layout, metering: NewReadings) -> None:
        basis = point.basis
        assert basis is not None
        model = basis.linear_model(metering)
        counting = np.flatnonzero(model.weights)
        self.existing = model.existing
        self.rows = model.stack.rows
        self.parameter_states = model.stack.window.parameter_states
        self.readings = model.readings
        self._noise = _noise(point, layout)
        self.targets = sparse.csr_array(sparse.diags_array(np.sqrt(model.weights[counting])) @ model.targets[counting])
        self.negligible = (model.weights * model.negligible)[counting]

    def with_meters(self) -> Equations:
        return self.existing.extended(self.readings, self._noise)


def _noise(point: PointModel, layout: Layout) -> Floats:
    return point.form.noise[point.form.groups.readings(layout)]


def _parts(point: PointModel, layout: Layout, meters: Sequence[Meter]) -> Floats:
    """The part of the point's weighted error that is due to each `ErrorCause`.

    The parts sum to the whole error, so that of the cause with the most rows is found by subtraction.
    """
    metering = None if point.basis is None else point.basis.metering(meters)
    if metering is not None and metering.space is not None:
        return _parts_by_roots(point, layout, metering)
    parts = np.zeros(len(ErrorCause))
    coefficients = point.form.coefficients(layout)
    parts[ErrorCause.NEW_METERS] = _noise(point, layout) @ np.einsum("ij,ij->i", coefficients, coefficients)
    commonest = ErrorCause.FORECASTS  # with no grid, the sites' own covariance stands for them
    if metering is not None:
        rows = metering.existing.measurements
        counts = np.bincount(rows.cause[rows.sigma > 0], minlength=len(ErrorCause))
        # Subtraction goes to a cause with rows of powers if there is one, as those rows lose the most digits.
        commonest = max(ErrorCause.FORECASTS, ErrorCause.EXISTING_METERS, key=lambda cause: counts[cause])
        if not counts[commonest]:
            commonest = ErrorCause(int(counts.argmax()))
        if counts.sum() > counts[commonest]:
            parts += _parts_of_the_others(_Equations(point, layout, metering), coefficients, commonest)
    parts[commonest] = point.error_with(layout) - parts.sum()
    return parts


def _parts_by_roots(
    point: PointModel, layout: Layout, metering: NewReadings, ignores_the_network: bool = False
) -> Floats:
    space = metering.space
    assert space is not None and point.basis is not None
    new_reports = metering.roots(space) / np.sqrt(_noise(point, layout))[:, None]
    return space.parts(point.basis.weighted_target_roots(space), new_reports, ignores_the_network)


def _parts_of_the_others(model: _Equations, coefficients: Floats, commonest: ErrorCause) -> Floats:
    existing = model.rows
    is_wanted = existing.cause != commonest
    rows = np.flatnonzero(is_wanted & (existing.sigma > 0))
    factors = np.flatnonzero(existing.shared[is_wanted].any(axis=0))
    causes = existing.cause[np.r_[rows, (existing.shared[:, factors] != 0).argmax(axis=0)]]

    def missed(moves: Floats) -> Floats:
        """What the new meters leave of these errors of the state."""
        return model.targets @ moves - coefficients.T @ (model.readings @ moves)

    parts = None
    if len(causes) > _FEW_ERRORS:
        with suppress(InaccurateError):  # precise meters make the equations harder to solve
            parts = parts_by_selection(model.with_meters(), rows, factors, model.targets)
    if parts is None:
        parts = parts_by_solves(model.existing, rows, factors, missed)
    return np.bincount(causes, np.concatenate(parts), len(ErrorCause))


def _if_ignored(point: PointModel, layout: Layout, meters: Sequence[Meter]) -> float:
    """The point's weighted error, with an estimator that takes the impedances and the taps as exact."""
    allowed_for = point.error_with(layout)
    if point.basis is None or point.basis.estimator.parameters is None:
        return allowed_for
    announce("Finding the error of an estimator that takes the network as exact")
    metering = point.basis.metering(meters)
    if metering.space is not None:
        return max(float(_parts_by_roots(point, layout, metering, ignores_the_network=True).sum()), allowed_for)
    model = _Equations(point, layout, metering)
    is_prior = np.pad(model.rows.is_of_the_network, (0, model.readings.shape[0]))
    ignored = error_if_ignored(model.with_meters(), is_prior, model.parameter_states, model.targets, model.negligible)
    return max(ignored, allowed_for)  # no estimator beats the one that allows for the errors, but by rounding
