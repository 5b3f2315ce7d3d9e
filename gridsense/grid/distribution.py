"""Tell a distribution grid from a transmission grid, which decides what it is assumed to measure already."""

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.grid.network import Network

_DISTRIBUTION_KV = 60.0
#: What tools write for a base voltage that they were not given.
_PLACEHOLDER_KV = 1.0
_MOST_MVA_AT_1_KV = 10.0
#: One number for all the swing nodes, so that a path between two of them counts as a loop.
_SWING = -1


def is_a_distribution_grid(grid: Network) -> bool:
    """Whether the grid is unbalanced, or is nearly radial and serves its loads below 60 kV.

    If the case gives no voltages, it must be strictly radial.
    """
    if not grid.ports.is_balanced:
        return True
    links = _links(grid)
    if _is_meshed_at_high_voltage(grid, links):
        return False  # a transmission grid, whatever lies behind its transformers
    distinct_links = len(np.unique(links[0] * grid.node_count + links[1]))
    loops = distinct_links - np.count_nonzero(~grid.is_swing)
    base_kv = _believed_kv(grid)
    served_kv = base_kv[(base_kv > 0) & ~grid.is_swing & ~grid.is_passive]
    if not served_kv.size:
        return bool(loops <= 0)
    share_below = np.mean(served_kv < _DISTRIBUTION_KV)
    return bool(share_below >= 0.8 and loops <= 0.25 * grid.node_count)


def _believed_kv(grid: Network) -> Floats:
    """The base voltages, with 0 for a placeholder: 1 kV, where the buses serve more than a 1 kV grid could."""
    may_be_placeholder = grid.base_kv == _PLACEHOLDER_KV
    devices = grid.devices
    mva = np.abs(devices.power[may_be_placeholder[devices.node]]).sum() * grid.base_mva
    return np.where(may_be_placeholder & (mva > _MOST_MVA_AT_1_KV), 0.0, grid.base_kv)


def _links(grid: Network) -> Indices:
    """A column for each branch between two different nodes, with the lower node first."""
    nodes = grid.terminals.node
    ends = np.where(grid.is_swing[nodes], _SWING, nodes).reshape(2, -1)
    return np.sort(ends[:, ends[0] != ends[1]], axis=0)


def _is_meshed_at_high_voltage(grid: Network, links: Indices) -> bool:
    is_high = np.r_[grid.base_kv >= _DISTRIBUTION_KV, True]  # the last entry is the one that _SWING indexes
    high_links = np.unique(links[:, is_high[links].all(axis=0)], axis=1)
    links_beyond_nodes = high_links.shape[1] - len(np.unique(high_links))
    return links_beyond_nodes >= max(0.02 * grid.node_count, 3)
