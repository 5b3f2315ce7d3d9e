"""Find out why the estimator's equations could not be solved to enough digits."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Sparse
from gridsense.errors import NumericalError, listing
from gridsense.estimation.existing.sets import MeasurementSet
from gridsense.estimation.linear.system import InaccurateError
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.quantities import Quantity
from gridsense.estimation.observability.rank import free_columns
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS

_FAR_APART = 1e5


@contextmanager
def naming_the_cause(model: StateModel, existing: MeasurementSet, voltage: Complexes) -> Iterator[None]:
    """Inside the block, "too ill-conditioned" is said only where no better cause is found."""
    try:
        yield
    except InaccurateError:
        cause = _cause(model, existing, voltage)
        if cause:
            raise NumericalError(f"The estimator's equations cannot be solved accurately: {cause}.") from None
        raise


def _cause(model: StateModel, existing: MeasurementSet, voltage: Complexes) -> str:
    """The first cause that is found, in words, or "" if there is none."""
    grid = model.grid
    jacobian = model.jacobian(existing.measurements, voltage)
    return (
        _dependent_exact_rows(grid, existing, jacobian)
        or _undetermined_voltages(model, jacobian)
        or _outlying_sigmas(grid, existing)
        or _tiny_impedances(grid)
    )


def _places(grid: Grid, existing: MeasurementSet, rows: Indices) -> str:
    """A list of these rows: the user's own by where they were written, and others by their bus."""
    buses = grid.label[grid.ports.node[existing.measurements.port]]
    texts = []
    for row in rows.tolist():
        if buses[row] == NO_BUS:
            continue
        if row < len(existing.places):
            texts.append(existing.places[row].place)
        else:
            texts.append(f"bus {buses[row]}")
    return listing(dict.fromkeys(texts), 8)


def _dependent_exact_rows(grid: Grid, existing: MeasurementSet, jacobian: Sparse) -> str:
    exact = np.flatnonzero(existing.measurements.sigma == 0)
    if not len(exact):
        return ""
    tied = free_columns(sparse.csr_array(jacobian[exact].T))
    if not len(tied):
        return ""
    where = _places(grid, existing, exact[tied])
    return f"the exact measurements of {where} follow from one another. Give one a sigma above 0"


def _undetermined_voltages(model: StateModel, jacobian: Sparse) -> str:
    grid = model.grid
    unseen = np.intersect1d(model.state_node[free_columns(jacobian)], grid.bus_nodes)
    if not len(unseen):
        return ""
    return (
        f"at this operating point the measurements do not determine the voltage at bus "
        f"{listing(grid.label[unseen])}. Add measurements there"
    )


def _outlying_sigmas(grid: Grid, existing: MeasurementSet) -> str:
    measurements = existing.measurements
    is_power = np.isin(measurements.kind, (Quantity.P, Quantity.Q))
    powers = np.flatnonzero(is_power & (measurements.sigma > 0))
    if not len(powers):
        return ""
    ratio = measurements.sigma[powers] / np.median(measurements.sigma[powers])
    for is_far, word in ((ratio > _FAR_APART, "larger"), (ratio < 1 / _FAR_APART, "smaller")):
        if is_far.any():
            where = _places(grid, existing, powers[is_far])
            return f"the sigma of {where} is over 100,000 times {word} than the others. Check its unit"
    return ""


def _tiny_impedances(grid: Grid) -> str:
    terminals = grid.branch_terminals
    current_rows = grid.ports.current[grid.node_count + terminals]
    admittance = abs(current_rows).max(axis=1).toarray().ravel()
    stiff = terminals[admittance > _FAR_APART * np.quantile(admittance, 0.25)]
    if not len(stiff):
        return ""
    branches = listing(grid.branches.end_name(grid.terminals.end(terminal)) for terminal in stiff)
    return f"the branch {branches} has almost no impedance. Merge its buses, or make it a switch"
