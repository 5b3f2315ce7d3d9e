"""The fewest PMUs that see every bus, where a PMU sees its bus and the neighbours."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridsense.arrays import Indices, Mask, Sparse
from gridsense.errors import InputError, NumericalError, listing
from gridsense.grid.buses import Bus
from gridsense.grid.model import NO_BUS, Grid
from gridsense.progress import announce
from gridsense.question.questions import CoverQuestion


def _neighbourhoods(grid: Grid) -> Sparse:
    """1 where two nodes are the same or share a branch."""
    near, far = grid.terminals.node, np.roll(grid.terminals.node, grid.terminals.branch_count)
    links = sparse.csr_array((np.ones(len(near)), (near, far)), (grid.node_count,) * 2)
    return ((links + sparse.eye_array(grid.node_count)) > 0).astype(float)


def _inferences(neighbourhoods: Sparse, zero_nodes: Indices) -> tuple[Sparse, Sparse]:
    """Each zero injection gives one equation, and so may stand in for a PMU at one node around it."""
    pairs = neighbourhoods[zero_nodes].tocoo()
    ones, choice = np.ones(pairs.nnz), np.arange(pairs.nnz)
    sees = sparse.csr_array((ones, (pairs.col, choice)), (neighbourhoods.shape[0], pairs.nnz))
    return sees, sparse.csr_array((ones, (pairs.row, choice)), (len(zero_nodes), pairs.nnz))


def fewest_pmus(
    grid: Grid,
    zero_injections: bool = False,
    twice: bool = False,
    buses: Sequence[Bus] | None = None,
    required: int = 0,
    time_limit: float = CoverQuestion.time_limit,
) -> tuple[list[Bus], int]:
    """The chosen `buses`, of which the first `required` must be, and the least number that is possible."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    announce("Solving the covering problem")
    buses = grid.label[grid.bus_nodes].tolist() if buses is None else buses
    near, is_inner = _neighbourhoods(grid), grid.label == NO_BUS
    by_pmu = near[:, [grid.node_of[bus] for bus in buses]]
    # Star points and open line ends draw nothing, whatever is assumed of the buses.
    by_zero, equations = _inferences(near, np.flatnonzero(grid.is_passive & (is_inner | zero_injections) & (not twice)))
    sees = sparse.hstack([by_pmu, by_zero], format="csr")
    needed = np.where(is_inner, 0, 2) if twice else np.where(is_inner & ~grid.is_passive, 0, 1)
    _check_possible(grid, sees.sum(axis=1) < needed, twice)
    is_pmu = np.arange(sees.shape[1]) < len(buses)
    constraints = [LinearConstraint(sees, lb=needed)]
    if equations.shape[0]:
        constraints.append(
            LinearConstraint(sparse.hstack([sparse.csr_array((equations.shape[0], len(buses))), equations]), ub=1)
        )
    # Given the PMUs, the inferences are a matching, whose linear programme has whole solutions.
    result = milp(
        is_pmu.astype(float),
        constraints=constraints,
        integrality=is_pmu,
        bounds=Bounds((np.arange(len(is_pmu)) < required).astype(float), 1),
        options={"time_limit": time_limit, "mip_rel_gap": 0},
    )
    if result.status == 2:
        raise InputError(f"No PMUs at the allowed sites can see every bus of {grid.name}. Allow more sites.")
    if result.x is None:
        raise NumericalError(f"No cover was found in {time_limit:g} s. Raise --time-limit.")
    chosen = sorted(bus for bus, taken in zip(buses, result.x, strict=False) if taken > 0.5)
    bound = result.mip_dual_bound
    return chosen, len(chosen) if result.status == 0 else math.ceil(bound - 1e-6) if np.isfinite(bound) else 0


def _check_possible(grid: Grid, unseen: Mask, twice: bool) -> None:
    if unseen.any():
        buses = listing(grid.label[unseen & (grid.label != NO_BUS)])
        mend = "Allow more sites near it" + (", or drop --twice." if twice else ".")
        raise InputError(f"Bus {buses} cannot be seen{' twice' * twice} from the allowed sites. {mend}")
