"""Share out the allowance among regions, in whole units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.allowance import Allowance

_MOST_UNITS = 64


class Units(NamedTuple):
    """No allowed layout takes more units than the `capacity`."""

    of_site: Indices
    capacity: int


def in_units(allowance: Allowance, costs: Floats, held: Indices) -> Units:
    """Units of the count or of the budget, whichever the `held` sites use more of. Costs are rounded down."""
    if np.isinf(allowance.budget) or len(held) / allowance.count > costs[held].sum() / allowance.budget:
        return Units(np.ones(len(costs), int), allowance.count)
    prices = np.unique(costs[costs > 0])
    best = (-np.inf, 0.0)
    for unit in [*(price / parts for parts in range(1, 13) for price in prices[:8]), allowance.budget / _MOST_UNITS]:
        capacity = np.floor(allowance.budget / unit * (1 + 1e-9))
        kept = np.mean(np.floor(prices / unit * (1 + 1e-12)) / prices) * allowance.budget / capacity
        if capacity <= max(_MOST_UNITS, allowance.count) and kept > 1.01 * best[0]:
            best = kept, unit
    return Units(np.floor(costs / best[1] * (1 + 1e-12)).astype(int), int(allowance.budget / best[1] * (1 + 1e-9)))


def share_out(tables: Sequence[Floats], capacity: int) -> float:
    """The largest sum of one entry from each table, where entry k takes k units."""
    totals = np.zeros(capacity + 1)
    for table in tables:
        before = totals
        totals = totals + table[0]
        for units, gain in enumerate(table[1:].tolist(), 1):
            totals[units:] = np.maximum(totals[units:], before[:-units] + gain)
    return float(totals[-1])
