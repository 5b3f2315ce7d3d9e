"""Find out why the estimator's equations could not be solved to enough digits."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices
from gridsense.errors import NumericalError, listing
from gridsense.estimation.existing.sets import MeasurementSet
from gridsense.estimation.linear.system import InaccurateError
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.quantities import Quantity
from gridsense.estimation.observability.rank import free_columns
from gridsense.grid.parts import NO_BUS

_FAR_APART = 1e5


@contextmanager
def naming_the_cause(model: StateModel, existing: MeasurementSet, voltage: Complexes) -> Iterator[None]:
    """Inside the block, "too ill-conditioned" is said only where no better cause is found."""
    try:
        yield
    except InaccurateError:
        if cause := _cause(model, existing, voltage):
            raise NumericalError(f"The estimator's equations cannot be solved accurately: {cause}.") from None
        raise


def _cause(model: StateModel, existing: MeasurementSet, voltage: Complexes) -> str:
    grid = model.grid
    measurements = existing.measurements
    jacobian = model.jacobian(measurements, voltage)

    def places(rows: Indices) -> str:
        buses = grid.label[grid.ports.node[measurements.port]]
        own = existing.places
        texts = (
            own[row].place if row < len(own) else f"bus {buses[row]}" for row in rows.tolist() if buses[row] != NO_BUS
        )
        return listing(dict.fromkeys(texts), 8)

    exact = np.flatnonzero(measurements.sigma == 0)
    if len(exact) and len(tied := free_columns(sparse.csr_array(jacobian[exact].T))):
        return f"the exact measurements of {places(exact[tied])} follow from one another. Give one a sigma above 0"
    if len(unseen := np.intersect1d(model.state_node[free_columns(jacobian)], grid.bus_nodes)):
        return (
            f"at this operating point the measurements do not determine the voltage at bus "
            f"{listing(grid.label[unseen])}. Add measurements there"
        )
    powers = np.flatnonzero(np.isin(measurements.kind, (Quantity.P, Quantity.Q)) & (measurements.sigma > 0))
    if len(powers):
        ratio = measurements.sigma[powers] / np.median(measurements.sigma[powers])
        for is_far, word in ((ratio > _FAR_APART, "larger"), (ratio < 1 / _FAR_APART, "smaller")):
            if is_far.any():
                where = places(powers[is_far])
                return f"the sigma of {where} is over 100,000 times {word} than the others. Check its unit"
    terminals = grid.branch_terminals
    admittance = abs(grid.ports.current[grid.node_count + terminals]).max(axis=1).toarray().ravel()
    if len(stiff := terminals[admittance > _FAR_APART * np.quantile(admittance, 0.25)]):
        branches = listing(grid.branches.end_name(grid.terminals.end(terminal)) for terminal in stiff)
        return f"the branch {branches} has almost no impedance. Merge its buses, or make it a switch"
    return ""
