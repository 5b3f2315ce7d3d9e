"""One operating point of a study, with the form that the solvers see."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats
from gridsense.errors import InputError
from gridsense.estimation.equations import StateModel
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.measurements import Kind, Measurements
from gridsense.estimation.system import LeastSquares
from gridsense.grid.model import Grid
from gridsense.placement.problem.forms import DenseForm, Form
from gridsense.placement.problem.groups import Groups
from gridsense.planning.existing import MeasurementChoice
from gridsense.planning.meters import Meter, Site, meter_readings
from gridsense.planning.sparse_form import LinearModel, SparseForm
from gridsense.planning.targets import Items, target_quantities

MOST_DENSE_READINGS = 1300

_MOST_DENSE_ENTRIES = 8e6  # of the covariance's square root
_NEGLIGIBLE_VOLTAGE_ERROR = 1e-5


@dataclass(frozen=True, eq=False)
class Point:
    """The form's targets are the `items`; the `buses` follow with no weight, unless they are the same.

    `share` weighs this point in the mean, and is part of the form's weights.
    """

    name: str
    share: float
    form: Form
    items: Items
    buses: Items
    has_noise_floor: bool = False

    def item_variances(self, variances: Floats) -> Floats:
        return self.items.totals(variances[: len(self.items.row_weights)])

    def bus_variances(self, variances: Floats) -> Floats:
        return variances[len(variances) - len(self.buses.labels) :]


@dataclass(frozen=True, eq=False)
class Recipe:
    """What is the same at every operating point of a grid."""

    choice: MeasurementChoice
    target: str
    bus_weights: Mapping[Site, float]
    base_mva: float
    least_mva: float
    is_scenario: bool

    def estimator(self, grid: Grid) -> Estimator:
        return self.choice.estimator(grid, self.is_scenario)

    def targets(self, model: StateModel) -> tuple[Items, Measurements, Floats]:
        """The items, their quantities, and the factors that put those on the study's base MVA."""
        grid = model.grid
        items, quantities = target_quantities(model, self.target, self.bus_weights)
        if not items.weights.any():
            raise InputError(f"In {grid.name} no {self.target} has a weight above 0. Change --weights or --target.")
        return (
            items,
            quantities,
            np.full(len(quantities), grid.base_mva / self.base_mva if items.rows_each == 2 else 1.0),
        )


def grid_point(name: str, share: float, estimator: Estimator, meters: Sequence[Meter], recipe: Recipe) -> Point:
    grid = estimator.grid
    items, quantities, factors = recipe.targets(estimator.model)
    buses, weights = items, share * items.row_weights
    if recipe.target != "voltage":
        buses, voltages, ones = replace(recipe, target="voltage", bus_weights={}).targets(estimator.model)
        quantities, factors = Measurements.join([quantities, voltages]), np.r_[factors, ones]
        weights = np.r_[weights, 0 * ones]
    readings, owner = meter_readings(grid, estimator.voltage, meters, recipe.least_mva)
    # A meter that an outage has cut off keeps one reading, of nothing.
    sizes = np.bincount(owner, minlength=len(meters))
    groups = Groups(np.maximum(sizes, 1))
    live = np.flatnonzero(sizes[groups.owner])
    placing = sparse.csr_array((np.ones(len(live)), (live, np.arange(len(live)))), (groups.reading_count, len(live)))
    is_power = np.isin(quantities.kind, (Kind.P, Kind.Q))
    model = LinearModel(
        *estimator.system(),
        readings=placing @ estimator.jacobian(readings),
        noise=placing @ readings.sigma**2,
        groups=groups,
        targets=sparse.csr_array(sparse.diags_array(factors) @ estimator.jacobian(quantities)),
        weights=weights,
        negligible=np.where(is_power, 0.1 * recipe.least_mva / recipe.base_mva, _NEGLIGIBLE_VOLTAGE_ERROR) ** 2,
    )
    entries = (groups.reading_count + len(weights)) * len(model.variance)
    if groups.reading_count <= MOST_DENSE_READINGS and entries <= _MOST_DENSE_ENTRIES:
        return Point(name, share, _dense_form(model), items, buses)
    form = SparseForm(model)
    raised = (form.noise > model.noise) & (form.covariance_blocks[groups.diagonal] > 0)
    return Point(name, share, form, items, buses, bool(raised.any()))


def _dense_form(model: LinearModel) -> DenseForm:
    system = LeastSquares(model.jacobian, model.variance, augmented=True)
    readings = system.square_root(model.readings)
    targets = readings if model.reads_targets else system.square_root(model.targets)
    variances = np.einsum("ij,ij->j", targets, targets)
    return DenseForm(readings.T @ readings, readings.T @ targets, variances, model.weights, model.noise, model.groups)
