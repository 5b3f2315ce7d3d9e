"""The linear model of one operating point, in the form that the solvers see."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Sparse
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.kalman.window import KalmanModel
from gridsense.estimation.linear.system import InaccurateError, LeastSquares
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.inputs.existing import Existing
from gridsense.meters.meter import Meter
from gridsense.model.margins import Limits, flow_limits, loading_limits, voltage_limits
from gridsense.model.new_readings import NewReadings
from gridsense.model.risk.point import Risk
from gridsense.model.sparse_form import LinearModel, SparseForm
from gridsense.model.subject import GridSubject, OperatingPoint
from gridsense.model.targets import LIMITS, Scored, Target
from gridsense.model.window_form import WindowForm
from gridsense.placement.problem.forms import DenseForm, Form
from gridsense.placement.problem.groups import SiteNumbers
from gridsense.placement.problem.root_form import RootForm
from gridsense.placement.problem.roots import Roots, narrow_root

MOST_DENSE_READINGS = 1300
#: Of the roots that a study keeps for its next model.
_MOST_ENTRIES_KEPT = 2e7

_MOST_DENSE_ENTRIES = 8e6  # of the covariance's square root
# Of K at all the operating points: past the first, roots serve where they are smaller, and past the second a factor.
_ENTRIES_WORTH_ROOTS = 3e7
_MOST_DENSE_ENTRIES_OF_A_STUDY = 1.5e8
_NEGLIGIBLE_VOLTAGE_ERROR = 1e-5
_MOST_WINDOWS_KEPT = 4


@dataclass(frozen=True, eq=False)
class PointModel:
    """The statistics of the candidates at one operating point.

    The form's targets are the `scored`; the `buses` follow with no weight, unless they end those already.
    `share` weighs this point in the mean, and is part of the form's weights.
    """

    name: str
    share: float
    form: Form
    scored: Scored
    buses: Scored
    basis: "PointBasis | None" = None  # None with no grid
    has_noise_floor: bool = False
    voltage_limits: Limits | None = None
    flow_limits: Limits | None = None

    @property
    def estimator(self) -> Estimator | None:
        return None if self.basis is None else self.basis.estimator

    @property
    def items(self) -> Sparse:
        items = self.scored.items
        items.resize((items.shape[0], len(self.form.weights)))
        return items

    def error_with(self, layout: SiteNumbers) -> float:
        """The weighted error that the layout leaves, times the point's share."""
        return float(self.form.weights @ self.form.variances_left(layout))

    def scored_variances(self, variances: Floats) -> Floats:
        return self.scored.totals(variances[: len(self.scored.row_weights)])

    def bus_variances(self, variances: Floats) -> Floats:
        return variances[len(variances) - len(self.buses.labels) :]


def model_point(
    point: OperatingPoint, existing: Existing, meters: Sequence[Meter], target: Target, least_mva: float, points: int
) -> PointModel:
    """The model of new meters beside the existing ones, at one of so many operating points."""
    return point_basis(point, existing, target, least_mva).with_meters(meters, points)


def point_basis(point: OperatingPoint, existing: Existing, target: Target, least_mva: float) -> "PointBasis":
    estimator = existing.estimator(point.grid, is_scenario=bool(point.name))
    with estimator.naming_the_cause():
        return PointBasis(point, estimator, target, least_mva)


class _Factored(NamedTuple):
    """The factored equations of the existing measurements, and a square root of the targets' covariance."""

    system: LeastSquares
    targets: Floats


class PointBasis:
    """The part of an operating point's model that is the same for any new meters."""

    def __init__(self, point: OperatingPoint, estimator: Estimator, target: Target, least_mva: float) -> None:
        name, share, grid = point
        self.estimator = estimator
        self.target = target
        self._point = point
        self._least_mva = least_mva
        self.leniency = 1.0
        #: By the Kalman model and the ages of the window.
        self._roots: dict[tuple[KalmanModel, bytes], _Factored] = {}
        #: By the limit of the loadings.
        self._risks: dict[float, Risk] = {}

        self._scored, quantities, factors = target.quantities(estimator.model)
        self._weights = share * self._scored.row_weights
        self._flow_limits = None
        if target.name == "flow":
            self._flow_limits = flow_limits(estimator, name, quantities, self._scored.labels, grid.base_mva)
        elif target.name == "loading":
            self._flow_limits = loading_limits(estimator, name, quantities, self._scored.labels)
        if target.name == "voltage":
            self._buses = self._scored
            voltages = quantities
        elif target.name == LIMITS:
            self._buses, voltages, _ = Target("voltage").quantities(estimator.model)
        else:
            # Every result shows the voltages' errors, so they follow with no weight.
            self._buses, voltages, ones = Target("voltage").quantities(estimator.model)
            quantities = Measurements.join([quantities, voltages])
            factors = np.r_[factors, ones]
            self._weights = np.r_[self._weights, np.zeros(len(ones))]
        self._voltage_limits = voltage_limits(estimator, name, voltages, target.limits)
        self._targets = sparse.csr_array(sparse.diags_array(factors) @ estimator.jacobian(quantities))
        is_power = np.isin(quantities.kind, (Quantity.P, Quantity.Q))
        self._negligible = np.where(is_power, 0.1 * least_mva / target.base_mva, _NEGLIGIBLE_VOLTAGE_ERROR) ** 2

    @property
    def name(self) -> str:
        return self._point.name

    def __getstate__(self) -> dict[str, object]:
        """A factorisation cannot be sent to a worker."""
        return vars(self) | {"_roots": {}, "_risks": {}}

    def under(self, kalman: KalmanModel) -> "PointBasis":
        """The same measurements and forecasts, for an estimator with another Kalman model."""
        other = copy(self)
        other.estimator = replace(self.estimator, kalman=kalman)
        other._roots = self._roots
        return other

    def for_a_check(self) -> "PointBasis":
        """The same for a figure that needs three digits. On a large grid, all eight may take a solve for every bus."""
        other = copy(self)
        other.leniency = 1e5
        return other

    def risk(self, subject: GridSubject, loading_limit: float = 100.0) -> Risk:
        if loading_limit not in self._risks:
            self._risks[loading_limit] = Risk(subject, self._point.name, self.estimator, loading_limit)
        return self._risks[loading_limit]

    def keep_risk(self, risk: Risk) -> None:
        """Spare finding it again."""
        self._risks[risk.loading_limit] = risk

    def scoring(self, target: Target) -> "PointBasis":
        """The same operating point and estimator, with another target."""
        return PointBasis(self._point, self.estimator, target, self._least_mva)

    def with_meters(self, meters: Sequence[Meter], points: int = 1, keeps_roots: bool = False) -> PointModel:
        """The model of these meters. So many `points` share the memory. Roots that are kept make the next one quick."""
        with self.estimator.naming_the_cause():
            metering = self.metering(meters)
            form = self._form_in_the_error_space(metering) or self._form_of_equations(metering, points, keeps_roots)
        name, share, _ = self._point
        has_noise_floor = isinstance(form, SparseForm) and form.has_noise_floor
        limits = self._voltage_limits, self._flow_limits
        return PointModel(name, share, form, self._scored, self._buses, self, has_noise_floor, *limits)

    def metering(self, meters: Sequence[Meter]) -> NewReadings:
        return NewReadings(self.estimator, meters, self._least_mva, len(self._weights))

    def linear_model(self, metering: NewReadings) -> LinearModel:
        """The measurements, the meters' readings and the targets as rows over the window's state."""
        window = metering.window
        return LinearModel(
            metering.existing.equations([metering.existing_jacobian] * window.count),
            readings=metering.rows(),
            noise=metering.noise,
            groups=metering.groups,
            targets=window.now(self._targets),
            weights=self._weights,
            negligible=self._negligible,
            stack=metering.existing,
            leniency=self.leniency,
        )

    def target_covariance(self, meters: Sequence[Meter], targets: Indices) -> Floats:
        """The covariance of some of the targets now, with the existing measurements alone."""
        with self.estimator.naming_the_cause():
            model = self.linear_model(self.metering(meters))
            root = LeastSquares(model.existing, augmented=True).square_root(model.targets[targets])
        return root.T @ root

    @property
    def weighted_targets(self) -> Sparse:
        """The targets that count, as rows over the model's state."""
        counting = np.flatnonzero(self._weights)
        return sparse.csr_array(sparse.diags_array(np.sqrt(self._weights[counting])) @ self._targets[counting])

    def _form_in_the_error_space(self, metering: NewReadings) -> Form | None:
        """It is None unless there is an error space that keeps its digits."""
        space = metering.space
        if space is None:
            return None
        try:
            if not space.has_room_for(metering.groups.reading_count + len(self._weights)):
                return WindowForm(metering, space, self._targets, self._weights)
            readings = space.insight.shrink(metering.report_roots(space).rows())
            targets = space.insight.shrink(space.present_roots(self._targets))
        except InaccurateError:
            return None
        return self._form_of_roots(metering, readings, targets, len(readings) <= MOST_DENSE_READINGS)

    def _form_of_roots(self, metering: NewReadings, readings: Floats, targets: Floats, writes_out: bool) -> Form:
        variances, target_variances = (np.einsum("ij,ij->i", roots, roots) for roots in (readings, targets))
        noise = metering.noise_above_rounding(variances, target_variances, self._targets)
        if not writes_out:
            return RootForm(readings, targets, self._weights, noise, metering.groups)
        covariance = readings @ readings.T
        return DenseForm(covariance, readings @ targets.T, target_variances, self._weights, noise, metering.groups)

    def _form_of_equations(self, metering: NewReadings, points: int, keeps_roots: bool) -> Form:
        model = self.linear_model(metering)
        reading_count, states = model.readings.shape
        entries = (reading_count + len(model.weights)) * len(model.existing.variance)
        of_the_study = points * reading_count**2
        is_small = reading_count <= MOST_DENSE_READINGS and entries <= _MOST_DENSE_ENTRIES
        if is_small and of_the_study > _ENTRIES_WORTH_ROOTS and states < reading_count:
            root = LeastSquares(model.existing, augmented=True).square_root(sparse.eye_array(states, format="csr"))
            root = narrow_root(root[root.any(axis=1)].T)
            return self._form_of_roots(metering, model.readings @ root, model.targets @ root, writes_out=False)
        if is_small and of_the_study <= _MOST_DENSE_ENTRIES_OF_A_STUDY:
            return self._dense_form(model, keeps_roots and points * entries <= _MOST_ENTRIES_KEPT)
        return SparseForm(model, points)

    def _dense_form(self, model: LinearModel, keeps_roots: bool) -> DenseForm:
        key = self.estimator.kalman, model.stack.window.ages.tobytes()
        roots = self._roots.get(key)
        if roots is None:
            system = LeastSquares(model.existing, augmented=True)
            roots = _Factored(system, system.square_root(model.targets))
        if keeps_roots and len(self._roots) < _MOST_WINDOWS_KEPT:
            self._roots[key] = roots
        readings = roots.targets if model.reads_targets else roots.system.square_root(model.readings)
        variances = np.einsum("ij,ij->j", roots.targets, roots.targets)
        covariance = readings.T @ readings
        cross = covariance if model.reads_targets else readings.T @ roots.targets
        noise = model.noise_above_rounding(covariance.diagonal(), variances)
        has_few_errors = np.count_nonzero(model.existing.variance) < len(noise)
        both = Roots.of(readings, roots.targets, model.weights) if has_few_errors else None
        return DenseForm(covariance, cross, variances, model.weights, noise, model.groups, both)
