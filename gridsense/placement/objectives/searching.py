"""Exchange sites within a pool, and try every layout of it that the estimates leave open."""

from collections.abc import Iterator

import numpy as np

from gridsense.arrays import Indices
from gridsense.placement import work
from gridsense.placement.objectives.pools import Pool
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Search
from gridsense.placement.solvers.exhaustive import count_layouts
from gridsense.progress import announce

_TRIES = 3
_LEAST_GAIN = 1e-6  # of the value, for an exchange to be taken


def _affordable(pool: Pool, layout: Layout, others: Indices) -> Indices:
    """Those of the others that could be added to the layout."""
    left = pool.problem.allowance.after(pool.costs[list(layout)])
    return others[left.affords(pool.costs[others])]


def _outside(pool: Pool, layout: Layout) -> Indices:
    """All the pool's sites that could be added to the layout."""
    return _affordable(pool, layout, np.setdiff1d(np.arange(len(pool.sites)), layout))


def _in_sites(pool: Pool, layout: Layout) -> Layout:
    """The layout as the problem's sites, from positions in the pool."""
    return tuple(pool.sites[list(layout)].tolist())


def _filled(pool: Pool, layout: Layout) -> Layout:
    """The layout completed greedily, by the pool's estimates."""
    others = _outside(pool, layout)
    while len(others):
        best = others[pool.with_each(layout, others).argmin()]
        layout = (*layout, int(best))
        others = _outside(pool, layout)
    return layout


def _replaced(pool: Pool, layout: Layout, at: int, value: float, search: Search) -> tuple[Layout, float] | None:
    """A layout that beats `value` with another site at this position, and its value. None if none is found."""
    rest = layout[:at] + layout[at + 1 :]
    others = _outside(pool, rest)
    if not len(others):
        return None
    to_beat = value * (1 - _LEAST_GAIN)
    estimates = np.where(others == layout[at], np.inf, pool.with_each(rest, others))
    for other in np.argsort(estimates, kind="stable")[:_TRIES].tolist():
        if not estimates[other] < to_beat:
            break
        trial = _filled(pool, (*rest[:at], int(others[other]), *rest[at:]))
        trial_value = search.offer(_in_sites(pool, trial))
        if trial_value < to_beat:
            return trial, trial_value
    return None


def exchange(pool: Pool, start: Layout, search: Search) -> None:
    """Replace one site after another by the best newcomer, until a whole round gains nothing."""
    position = {site: at for at, site in enumerate(pool.sites.tolist())}
    fixed = len(pool.problem.required)
    layout = _filled(pool, tuple(position[site] for site in start))
    value = search.offer(_in_sites(pool, layout))
    turn = 0
    idle_turns = 0
    while idle_turns < len(layout) - fixed and not search.should_stop and search.effort.spend(pool.step_work):
        announce("Exchanging sites")
        at = fixed + turn % (len(layout) - fixed)
        turn += 1
        better = _replaced(pool, layout, at, value, search)
        if better is None:
            idle_turns += 1
        else:
            layout, value = better
            idle_turns = 0


def enumeration_work(problem: MatrixProblem, by_pairs: bool) -> float:
    """The work of trying every layout, with the last one or two sites tried all at once."""
    at_once = 2 if by_pairs else 1
    steps = count_layouts(problem.spare, problem.costs[problem.free], at_once)
    return work.pool_enumeration(steps, problem.forms, problem.free_readings)


def enumerate_pool(pool: Pool, search: Search) -> bool:
    """Offer the pool's best layout, depth first with the last site tried all at once. False if time ran out first."""
    allowance = pool.problem.allowance
    fixed = len(pool.problem.required)
    count = min(allowance.count, fixed + pool.problem.spare.count)
    has_budget = pool.problem.has_budget
    rounding = pool.problem.margin * pool.problem.value_without_sites

    def children(layout: Layout, others: Indices) -> Iterator[tuple[Layout, Indices]]:
        """Offer the complete layouts with one more site, and give each longer beginning with the sites after it."""
        left = count - len(layout)
        if left == 1 or has_budget:
            estimates = pool.with_each(layout, others)
            for at in np.argsort(estimates, kind="stable").tolist():
                if estimates[at] >= search.value + rounding:
                    break
                search.offer(_in_sites(pool, (*layout, int(others[at]))))
        if left == 2:
            is_open = pool.may_beat(layout, others, search.value + rounding)
        else:
            is_open = np.full(len(others), left > 1)
        fewest_later = 1 if has_budget else left - 1
        for at in np.flatnonzero(is_open).tolist():
            longer = (*layout, int(others[at]))
            later = _affordable(pool, longer, others[at + 1 :])
            if len(later) >= fewest_later:
                yield longer, later

    stack = [children(tuple(range(fixed)), np.arange(fixed, len(pool.sites)))]
    while stack and not search.effort.out_of_time:
        announce("Trying every layout that could be better")
        child = next(stack[-1], None)
        if child is None:
            stack.pop()
        else:
            stack.append(children(*child))
    return not stack
