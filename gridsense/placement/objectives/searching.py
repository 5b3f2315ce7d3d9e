"""Exchange sites within a pool, and try every layout of it that the estimates leave open."""

from collections.abc import Iterator

import numpy as np

from gridsense.arrays import Indices
from gridsense.placement.objectives.pools import Pool
from gridsense.placement.problem.choice import Layout, Problem
from gridsense.placement.search import Search
from gridsense.placement.solvers.exhaustive import count_layouts
from gridsense.progress import announce

_TRIES = 3


def _affordable(pool: Pool, layout: Layout, others: Indices) -> Indices:
    return others[pool.problem.allowance.after(pool.costs[list(layout)]).affords(pool.costs[others])]


def _outside(pool: Pool, layout: Layout) -> Indices:
    return _affordable(pool, layout, np.setdiff1d(np.arange(len(pool.sites)), layout))


def _in_sites(pool: Pool, layout: Layout) -> Layout:
    return tuple(pool.sites[list(layout)].tolist())


def _filled(pool: Pool, layout: Layout) -> Layout:
    while len(others := _outside(pool, layout)):
        layout = (*layout, int(others[pool.with_each(layout, others).argmin()]))
    return layout


def exchange(pool: Pool, start: Layout, search: Search) -> None:
    """Replace one site after another by the best newcomer, until a whole round gains nothing."""
    position = {site: at for at, site in enumerate(pool.sites.tolist())}
    fixed = len(pool.problem.required)
    layout = _filled(pool, tuple(position[site] for site in start))
    value = search.offer(_in_sites(pool, layout))
    turn = 0
    idle = 0
    while idle < len(layout) - fixed and not search.should_stop and search.effort.spend(pool.step_work):
        announce("Exchanging sites")
        at = fixed + turn % (len(layout) - fixed)
        turn = turn + 1
        idle = idle + 1
        rest = layout[:at] + layout[at + 1 :]
        if not len(others := _outside(pool, rest)):
            continue
        estimates = np.where(others == layout[at], np.inf, pool.with_each(rest, others))
        for other in np.argsort(estimates, kind="stable")[:_TRIES].tolist():
            if not estimates[other] < value * (1 - 1e-6):
                break
            trial = _filled(pool, (*rest[:at], int(others[other]), *rest[at:]))
            if (found := search.offer(_in_sites(pool, trial))) < value * (1 - 1e-6):
                layout = trial
                value = found
                idle = 0
                break


def enumeration_work(problem: Problem, by_pairs: bool) -> float:
    costs = problem.costs[problem.free]
    steps = count_layouts(problem.spare, costs, 1 + by_pairs)
    sizes = zip(problem.free_readings, problem.forms, strict=True)
    return float(min(steps, 10**30)) * sum(5e-4 + 2e-8 * size * (size + len(form.weights)) for size, form in sizes)


def enumerate_pool(pool: Pool, search: Search) -> bool:
    """Depth first, with the last site tried all at once. False if time ran out first."""
    allowance = pool.problem.allowance
    fixed = len(pool.problem.required)
    count = min(allowance.count, fixed + pool.problem.spare.count)
    has_budget = pool.problem.has_budget
    rounding = pool.problem.margin * pool.problem.value_without_sites

    def children(layout: Layout, others: Indices) -> Iterator[tuple[Layout, Indices]]:
        left = count - len(layout)
        if left == 1 or has_budget:
            estimates = pool.with_each(layout, others)
            for at in np.argsort(estimates, kind="stable").tolist():
                if estimates[at] >= search.value + rounding:
                    break
                search.offer(_in_sites(pool, (*layout, int(others[at]))))
        is_open = (
            pool.may_beat(layout, others, search.value + rounding) if left == 2 else np.full(len(others), left > 1)
        )
        for at in np.flatnonzero(is_open).tolist():
            longer = (*layout, int(others[at]))
            if len(later := _affordable(pool, longer, others[at + 1 :])) >= (1 if has_budget else left - 1):
                yield longer, later

    stack = [children(tuple(range(fixed)), np.arange(fixed, len(pool.sites)))]
    while stack and not search.effort.out_of_time:
        announce("Trying every layout that could be better")
        if (child := next(stack[-1], None)) is None:
            stack.pop()
        else:
            stack.append(children(*child))
    return not stack
