"""The linear model of one operating point, in the form that the solvers see."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Sparse
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.linear.system import LeastSquares
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.placement.problem.forms import DenseForm, Form
from gridsense.placement.problem.groups import Groups
from gridsense.planning.inputs.existing import Existing
from gridsense.planning.meters import Meter, meter_readings
from gridsense.planning.model.margins import Limits, flow_limits, voltage_limits
from gridsense.planning.model.sparse_form import LinearModel, SparseForm
from gridsense.planning.model.targets import Scored, Target
from gridsense.planning.subject import OperatingPoint

MOST_DENSE_READINGS = 1300

_MOST_DENSE_ENTRIES = 8e6  # of the covariance's square root
_NEGLIGIBLE_VOLTAGE_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class PointModel:
    """The form's targets are the `scored`; the `buses` follow with no weight, unless they are the same.

    `share` weighs this point in the mean, and is part of the form's weights.
    """

    name: str
    share: float
    form: Form
    scored: Scored
    buses: Scored
    estimator: Estimator | None = None
    has_noise_floor: bool = False
    voltage_limits: Limits | None = None
    flow_limits: Limits | None = None

    @property
    def items(self) -> Sparse:
        items = self.scored.items
        items.resize((items.shape[0], len(self.form.weights)))
        return items

    def scored_variances(self, variances: Floats) -> Floats:
        return self.scored.totals(variances[: len(self.scored.row_weights)])

    def bus_variances(self, variances: Floats) -> Floats:
        return variances[len(variances) - len(self.buses.labels) :]


def model_point(
    point: OperatingPoint, existing: Existing, meters: Sequence[Meter], target: Target, least_mva: float
) -> PointModel:
    estimator = existing.estimator(point.grid, is_scenario=bool(point.name))
    with estimator.naming_the_cause():
        return _linearised(point, estimator, meters, target, least_mva)


def _linearised(
    point: OperatingPoint, estimator: Estimator, meters: Sequence[Meter], target: Target, least_mva: float
) -> PointModel:
    name, share, grid = point
    scored, quantities, factors = target.quantities(estimator.model)
    buses = scored
    voltages = quantities
    weights = share * scored.row_weights
    flows = flow_limits(estimator, name, quantities, scored.labels, grid.base_mva) if target.name == "flow" else None
    if target.name != "voltage":
        buses, voltages, ones = Target("voltage").quantities(estimator.model)
        quantities = Measurements.join([quantities, voltages])
        factors = np.r_[factors, ones]
        weights = np.r_[weights, 0 * ones]
    readings, owner = meter_readings(grid, estimator.voltage, meters, least_mva)
    # A meter that an outage has cut off keeps one reading, of nothing.
    sizes = np.bincount(owner, minlength=len(meters))
    groups = Groups(np.maximum(sizes, 1))
    live = np.flatnonzero(sizes[groups.owner])
    placing = sparse.csr_array((np.ones(len(live)), (live, np.arange(len(live)))), (groups.reading_count, len(live)))
    is_power = np.isin(quantities.kind, (Quantity.P, Quantity.Q))
    model = LinearModel(
        estimator.equations,
        readings=placing @ estimator.jacobian(readings),
        noise=placing @ readings.sigma**2,
        groups=groups,
        targets=sparse.csr_array(sparse.diags_array(factors) @ estimator.jacobian(quantities)),
        weights=weights,
        negligible=np.where(is_power, 0.1 * least_mva / target.base_mva, _NEGLIGIBLE_VOLTAGE_ERROR) ** 2,
    )
    entries = (groups.reading_count + len(weights)) * len(model.existing.variance)
    bands = voltage_limits(estimator, name, voltages, target.limits), flows
    if groups.reading_count <= MOST_DENSE_READINGS and entries <= _MOST_DENSE_ENTRIES:
        return PointModel(name, share, _dense_form(model), scored, buses, estimator, False, *bands)
    form = SparseForm(model)
    return PointModel(name, share, form, scored, buses, estimator, form.has_noise_floor, *bands)


def _dense_form(model: LinearModel) -> DenseForm:
    system = LeastSquares(model.existing, augmented=True)
    readings = system.square_root(model.readings)
    targets = readings if model.reads_targets else system.square_root(model.targets)
    variances = np.einsum("ij,ij->j", targets, targets)
    covariance = readings.T @ readings
    cross = covariance if model.reads_targets else readings.T @ targets
    noise = model.noise_above_rounding(covariance.diagonal(), variances)
    return DenseForm(covariance, cross, variances, model.weights, noise, model.groups)
