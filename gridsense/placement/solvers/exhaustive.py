"""Try every layout, sharing the work of their common beginnings."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement import work
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import Remainder, first_best
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Search

# A pair's gain is a difference of Q's entries; with less noise than this it would lose too many digits.
_LEAST_NOISE_FOR_PAIRS = 1e-5
_MOST_COST_TOTALS = 20_000


def count_layouts(allowance: Allowance, costs: Floats, fewer: int = 0) -> int:
    """How many layouts there are; under a budget, of any size up to `fewer` less than the count."""
    most = max(allowance.count - fewer, 0)
    if np.isinf(allowance.budget):
        return math.comb(len(costs), most)
    ways = Counter({(0, 0.0): 1})  # the number of layouts of each size and cost
    for cost, sites in Counter(costs.tolist()).items():
        if (
            len(ways) * min(sites, most) > _MOST_COST_TOTALS
        ):  # too many to keep apart, so count as if all were affordable
            return sum(math.comb(len(costs), size) for size in range(min(most, 200) + 1))
        for (size, spent), number in list(ways.items()):
            for more in range(1, min(sites, most - size) + 1):
                if spent + more * cost <= allowance.budget:
                    ways[size + more, spent + more * cost] += number * math.comb(sites, more)
    return sum(ways.values())


def enumeration_work(allowance: Allowance, costs: Floats, readings: list[int], by_pairs: bool) -> float:
    """The work of trying every layout. The last one or two sites are tried at once; each choice of others is a step."""
    sites = len(costs)
    if allowance.count >= sites:
        return 0.0
    at_once = 2 if by_pairs else 1
    if np.isinf(allowance.budget):
        others = max(allowance.count - at_once, 0)
        steps = math.comb(sites - at_once + 1, min(others, sites))
    else:
        steps = count_layouts(allowance, costs, at_once)
    return work.enumeration(steps, allowance.count, sites, readings)


def remainder_work(remainder: Remainder) -> float:
    """The work of trying every layout of the remainder."""
    return enumeration_work(remainder.allowance, remainder.costs, remainder.reading_counts, _pairs_are_sound(remainder))


def _pairs_are_sound(remainder: Remainder) -> bool:
    return all(
        part.groups.scalar and np.all(part.noise >= _LEAST_NOISE_FOR_PAIRS * part.variance.diagonal())
        for part in remainder.parts
    )


def _best_pair(remainder: Remainder) -> tuple[Layout, float]:
    """The best two sites, or under a budget perhaps one, and what they gain.

    Site j after site i gains |p_j - p_i C_ij / C_ii|² / (C_jj - C_ij² / C_ii). The diagonal stands for i alone.
    """
    budget = remainder.allowance.budget
    costs = remainder.costs
    totals = np.zeros((len(costs), len(costs)))
    for part in remainder.parts:
        influence = part.root @ part.root.T
        own_variance = part.variance.diagonal()
        own_influence = influence.diagonal()
        slope = part.variance / own_variance[:, None]
        left = own_influence - slope * (2 * influence - slope * own_influence[:, None])
        totals += left / np.maximum(own_variance - slope * part.variance, part.noise)
    if np.isfinite(budget):
        totals[costs[:, None] + costs > budget] = -np.inf
        np.fill_diagonal(totals, 0.0)
    else:
        np.fill_diagonal(totals, -np.inf)
    totals += remainder.gains()[:, None]
    best = first_best(totals.ravel())
    first, second = divmod(best, len(costs))
    pair = remainder.sites[sorted({first, second})]
    return tuple(pair.tolist()), float(totals.flat[best])


def _branches(remainder: Remainder) -> Iterator[Remainder]:
    """What is left after each site that can come first, among the sites that follow it."""
    sites = len(remainder.sites)
    last = sites if np.isfinite(remainder.allowance.budget) else sites - remainder.allowance.count + 1
    return (remainder.after([site], np.arange(site + 1, sites)) for site in range(last))


def enumerate_layouts(root: Remainder, search: Search) -> bool:
    """Offer the best completion of `root`. False if time ran out first."""
    stack = [iter([root])]
    while stack:
        remainder = next(stack[-1], None)
        if remainder is None:
            stack.pop()
            continue
        count = remainder.allowance.count
        sites = len(remainder.sites)
        if count == sites:
            remainder = remainder.after(np.arange(sites), np.arange(0))
            search.offer(remainder.chosen, remainder.efficacy)
        elif count == 1:
            gains = remainder.gains()
            # The search judges ties more finely than `first_best` does, so it is shown the very best too.
            for site in (first_best(gains), int(gains.argmax())):
                search.offer((*remainder.chosen, int(remainder.sites[site])), remainder.efficacy + gains[site])
        elif count == 2 and _pairs_are_sound(remainder):
            pair, gain = _best_pair(remainder)
            search.offer((*remainder.chosen, *pair), remainder.efficacy + gain)
        elif search.effort.out_of_time:
            return False
        else:
            stack.append(_branches(remainder))
    return True
