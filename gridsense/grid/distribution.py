"""Tell a distribution grid from a transmission grid, which decides what it is assumed to measure already."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from gridsense.grid.model import Grid

_DISTRIBUTION_KV = 60.0


def is_a_distribution_grid(grid: "Grid") -> bool:
    """Nearly radial and serving its loads below 60 kV; strictly radial if the case gives no voltages."""
    if not grid.ports.is_balanced:
        return True
    ends = np.where(grid.is_swing[grid.terminals.node], -1, grid.terminals.node).reshape(2, -1)
    ends = np.sort(ends[:, ends[0] != ends[1]], axis=0)
    loops = len(np.unique(ends[0] * grid.node_count + ends[1])) - np.count_nonzero(~grid.is_swing)
    is_high = np.r_[grid.base_kv >= _DISTRIBUTION_KV, True]  # the last stands for the swing buses
    high = np.unique(ends[:, is_high[ends].all(axis=0)], axis=1)
    if high.shape[1] - len(np.unique(high)) >= max(0.02 * grid.node_count, 3):
        return False  # a meshed transmission grid, whatever lies behind its transformers
    known_kv = grid.base_kv[(grid.base_kv > 0) & ~grid.is_swing & ~grid.is_passive]
    if not known_kv.size:
        return bool(loops <= 0)
    return bool(np.mean(known_kv < _DISTRIBUTION_KV) >= 0.8 and loops <= 0.25 * grid.node_count)
