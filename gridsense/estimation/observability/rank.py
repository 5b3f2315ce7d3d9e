"""Which nodes the measurements determine, judged by the rank of the Jacobian."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.estimation.linear.system import row_norms
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.grid.buses import Bus
from gridsense.grid.graphs import components

# With rows of unit length, a singular value under this counts as zero. The weakest direction of a
# long observable feeder is near 1e-9, and rounding leaves a true zero near 1e-16.
_ZERO = 1e-12
_CLEARLY_POSITIVE = 1e-6
_PROBES = 3


def unobservable_nodes(model: StateModel, jacobian: Sparse) -> Indices:
    """The nodes whose angle or magnitude can move without changing any reading."""
    return np.unique(model.state_node[free_columns(jacobian)])


def free_columns(jacobian: Sparse) -> Indices:
    """The columns that have a part in the null space.

    Random vectors are passed through the filter δ² (HᵀH + δ²I)⁻¹, which keeps their part in the null
    space of H and removes the rest.
    """
    unit = _unit_rows(jacobian)
    probes = np.random.default_rng(0).standard_normal((jacobian.shape[1], _PROBES))
    if np.abs(_filter_by_gain(unit, probes)).max() < 1e-9:
        return np.empty(0, int)
    left = np.abs(_filter_stably(unit, probes)).max(axis=1)
    if left.max() < 1e-5:
        return np.empty(0, int)
    return np.flatnonzero(left > 1e-9 * left.max())


def null_space(jacobian: Sparse, most: int) -> Floats | None:
    """An orthonormal basis of the Jacobian's null space, or None if that has over `most` directions."""
    unit = _unit_rows(jacobian)
    random = np.random.default_rng(0)
    for count in (16, 128, most + 8):
        probes = _filter_stably(unit, random.standard_normal((jacobian.shape[1], count)))
        vectors, sizes, _ = np.linalg.svd(probes, full_matrices=False)
        rank = int(np.sum(sizes > 1e-3))
        # With 8 probes to spare, no direction has been missed.
        if rank <= count - 8:
            return vectors[:, :rank]
    return None


def are_left_open(quantities: Sparse, jacobian: Sparse) -> Mask:
    """Which of some quantities, given as rows over the state, can move without changing any reading."""
    probes = np.random.default_rng(0).standard_normal((jacobian.shape[1], _PROBES))
    free = _filter_stably(_unit_rows(jacobian), probes)
    return np.abs(_unit_rows(quantities) @ free).max(axis=1) >= 1e-8


def observable_islands(model: StateModel, jacobian: Sparse) -> list[list[Bus]]:
    """The groups of buses between which the flows are determined, though not the voltages. The largest is first."""
    grid = model.grid
    ends = model.grid.terminals
    flows = model.jacobian(Measurements.powers(grid.node_count + np.arange(len(ends.node))), grid.voltage)
    is_open = are_left_open(flows, jacobian).reshape(2, 2, -1)  # (P or Q, end, branch)
    is_open_at_both_ends = is_open.any(axis=0).all(axis=0)
    links = ends.node.reshape(2, -1)[:, ~is_open_at_both_ends]
    island = components(links, grid.node_count)
    islands = defaultdict(list)
    for bus, node in grid.node_of.items():
        islands[island[node]].append(bus)
    return sorted(islands.values(), key=len, reverse=True)


def _unit_rows(rows: Sparse) -> Sparse:
    return sparse.csr_array(sparse.diags_array(1 / row_norms(rows)) @ rows)


def _filter_by_gain(unit: Sparse, probes: Floats) -> Floats:
    """The probes after six passes through δ² (HᵀH + δ²I)⁻¹.

    This is quick, but squaring H limits it to a coarse δ: enough to pass most transmission grids.
    """
    shifted = sparse.csc_array(unit.T @ unit + _CLEARLY_POSITIVE**2 * sparse.eye_array(unit.shape[1]))
    factor = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    for _ in range(6):
        probes = _CLEARLY_POSITIVE**2 * factor.solve(probes)
    return probes


def _filter_stably(unit: Sparse, probes: Floats) -> Floats:
    """The same filter for a tiny δ, without squaring H. Each pass is δx, where δx + Hᵀy = probes and Hx - δy = 0."""
    count, size = unit.shape
    blocks = [[_ZERO * sparse.eye_array(size), unit.T], [unit, -_ZERO * sparse.eye_array(count)]]
    factor = splu(sparse.block_array(blocks, format="csc"))
    for _ in range(6):
        right = np.vstack([probes, np.zeros((count, probes.shape[1]))])
        probes = _ZERO * factor.solve(right)[:size]
    return probes
