"""Share out the allowance among regions, in whole units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.allowance import Allowance

_MOST_UNITS = 64


class Units(NamedTuple):
    """The units that each site takes. No allowed layout takes more than the `capacity`."""

    of_site: Indices
    capacity: int


def in_units(allowance: Allowance, costs: Floats, held: Indices) -> Units:
    """Units of the count or of the budget, whichever the `held` sites use more of. Costs are rounded down."""
    if np.isinf(allowance.budget) or len(held) / allowance.count > costs[held].sum() / allowance.budget:
        return Units(np.ones(len(costs), int), allowance.count)
    unit = _best_unit(allowance, costs)
    of_site = np.floor(costs / unit * (1 + 1e-12)).astype(int)
    return Units(of_site, int(allowance.budget / unit * (1 + 1e-9)))


def _best_unit(allowance: Allowance, costs: Floats) -> float:
    """The unit of cost that loses least to rounding down, among fractions of the lowest prices and of the budget."""
    prices = np.unique(costs[costs > 0])
    units: list[float] = []
    for parts in range(1, 13):
        units.extend(prices[:8] / parts)
    units.append(allowance.budget / _MOST_UNITS)

    best_unit = 0.0
    most_kept = -np.inf
    for unit in units:
        capacity = np.floor(allowance.budget / unit * (1 + 1e-9))
        kept = np.mean(np.floor(prices / unit * (1 + 1e-12)) / prices) * allowance.budget / capacity
        if capacity <= max(_MOST_UNITS, allowance.count) and kept > 1.01 * most_kept:
            best_unit = unit
            most_kept = kept
    return best_unit


def share_out(tables: Sequence[Floats], capacity: int) -> float:
    """The largest sum of one entry from each table, where entry k takes k units."""
    totals = np.zeros(capacity + 1)
    for table in tables:
        before = totals
        totals = totals + table[0]
        for units, gain in enumerate(table[1:].tolist(), 1):
            totals[units:] = np.maximum(totals[units:], before[:-units] + gain)
    return float(totals[-1])
