"""Where the error that a layout leaves comes from, and what it would be with other estimators."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Mask
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.regulators import band_rows
from gridsense.estimation.kalman.error_space import ErrorSpace
from gridsense.estimation.kalman.frozen_taps import loss_if_frozen
from gridsense.estimation.kalman.window import is_reported
from gridsense.estimation.linear.causes import error_if_ignored, parts_by_selection, parts_by_solves
from gridsense.estimation.linear.system import Equations, InaccurateError
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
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
_LEAST_NOISE = 1e-24
_OF_REGULATORS = [ErrorCause.REGULATOR_RANGES, ErrorCause.REGULATOR_BANDS]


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
    def _shares(self) -> Floats | None:
        announce("Finding where the error comes from")
        try:
            with one_thread():
                parts = np.sum([_parts(point, self._layout, self._meters) for point in self._points], axis=0)
        except InaccurateError:
            return None
        parts = np.maximum(parts, 0.0)
        if not parts.any():
            parts[ErrorCause.NEW_METERS] = 1.0  # only the rounding of noiseless meters is left
        return parts / parts.sum()

    @property
    def share_of_regulators(self) -> float:
        return 0.0 if self._shares is None else float(self._shares[_OF_REGULATORS].sum())

    @property
    def budget(self) -> ErrorBudget | None:
        if self._shares is None:
            return None
        budget = ErrorBudget(*self._shares[: ErrorCause.REGULATOR_RANGES].tolist())
        forecasts = budget.forecasts + float(self._shares[ErrorCause.CAPACITORS])
        return budget._replace(forecasts=forecasts, taps=budget.taps + self.share_of_regulators)

    @cached_property
    def rms_if_ignored(self) -> float | None:
        try:
            with one_thread():
                total = sum(point_error_if_ignored(point, self._layout, self._meters) for point in self._points)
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
        self.origin = model.stack.origin
        self.constant_states = model.stack.window.constant_states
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


def _parts_by_roots(point: PointModel, layout: Layout, metering: NewReadings) -> Floats:
    space = metering.space
    assert space is not None and point.basis is not None
    targets = space.present_roots(point.basis.weighted_targets)
    return space.parts(targets, _whitened_reports(point, layout, metering, space))


def _whitened_reports(point: PointModel, layout: Layout, metering: NewReadings, space: ErrorSpace) -> Floats:
    return metering.report_roots(space).rows() / np.sqrt(np.maximum(_noise(point, layout), _LEAST_NOISE))[:, None]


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


def _ignored(estimator: Estimator, metering: NewReadings) -> Mask:
    """Among the existing rows, the priors and the bands of the parameters that no meter reads."""
    assert estimator.parameters is not None
    rows = metering.existing.measurements
    readings = Measurements.join([rows[is_reported(rows)], metering.readings])
    phasor_of = estimator.grid.ports.voltage
    read = phasor_of[readings.port[readings.kind == Quantity.TAP]].indices - estimator.model.phasor_count
    is_unread = ~np.isin(np.arange(len(estimator.parameters.priors)), read)
    priors = estimator.parameters.priors[is_unread]
    bands = band_rows(estimator.grid)[is_unread[: len(estimator.grid.regulators)]]
    is_assumed = (rows.is_of_the_network | rows.is_of_a_control) & (rows.sigma > 0)
    return is_assumed & rows.is_among(Measurements.join([priors, bands]))


def point_error_if_ignored(
    point: PointModel, layout: Layout, meters: Sequence[Meter], only: ErrorCause | None = None
) -> float:
    """The point's weighted error, with an estimator that takes the network as exact, or `only` one part of it.

    A tap that is read is taken as it is read.
    """
    allowed_for = point.error_with(layout)
    if point.basis is None or point.basis.estimator.parameters is None:
        return allowed_for
    announce("Finding the error of an estimator that takes the network as exact")
    metering = point.basis.metering(meters)
    rows = metering.existing.measurements
    ignored = _ignored(point.basis.estimator, metering)
    if only is not None:
        ignored &= rows.cause == only
    if not ignored.any():
        return allowed_for
    if rows.is_of_a_control[ignored].any() or metering.space is not None:
        space = metering.space or ErrorSpace.if_there_is_one(metering.existing, metering.existing_jacobian)
        if space is None:
            raise InaccurateError  # only forecasts of all the loads tell how far the taps move
        new_reports = _whitened_reports(point, layout, metering, space)
        return allowed_for + loss_if_frozen(space, point.basis.weighted_targets, new_reports, ignored)
    model = _Equations(point, layout, metering)
    is_prior = np.pad(ignored[model.origin], (0, model.readings.shape[0]))
    states = model.constant_states.start + np.flatnonzero(ignored[rows.is_of_the_network])
    error = error_if_ignored(model.with_meters(), is_prior, states, model.targets, model.negligible)
    return max(error, allowed_for)  # no estimator beats the one that allows for the errors, but by rounding
