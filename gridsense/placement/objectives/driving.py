"""Find a layout for the worst item or for the loss of a site, and a floor under any layout's value.

The largest variance is at least any weighted mean of them, and the error after a loss is at least the least
error with one site fewer. Both are total errors, so the usual solvers and bounds serve.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import NumericalError
from gridsense.placement.limits import MAX_WRITTEN_READINGS
from gridsense.placement.objectives.pools import LossPool, Pool, WorstPool
from gridsense.placement.objectives.searching import Incumbent, enumerate_pool, enumeration_work, exchange
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import Layout, Problem, ranking
from gridsense.placement.search import Goal
from gridsense.placement.solvers.heuristics import greedy

#: Gives a problem's layout of least total error, and the floor under that, for a share of the usual effort.
TotalSolver = Callable[[Problem, float], tuple[Layout, float]]

_DENSE_ROUNDS = 8
_SPARSE_ROUNDS = 3
_WHOLE_POOL_READINGS = 300
_EXCHANGE_WORK = 2.5
_SINGLE_SITE_WORK = 10.0
_ENUMERATION_WORK = {"swap": 0.0, "auto": 6.0}
_MOST_WORK_WITHOUT_A_TIME_LIMIT = 1800.0


def _weighted_means(best: Incumbent, solve_total: TotalSolver, effort: float) -> Iterator[Layout]:
    """Each round moves the weight towards the items that the last layout left worst."""
    problem = best.problem
    logs = [np.zeros(items.shape[0]) for items in problem.items]
    variances = problem.item_variances(best.layout)
    for number in range(math.ceil((_DENSE_ROUNDS if problem.is_dense else _SPARSE_ROUNDS) * min(2 * effort, 1))):
        if best.is_settled:
            return
        top = max(own.max() for own in variances)
        logs = [log + 12 / (number + 1) * own / top for log, own in zip(logs, variances, strict=True)]
        shares = [np.exp(log - max(map(np.max, logs))) for log in logs]
        parts = zip(problem.forms, problem.items, shares, strict=True)
        try:
            forms = [form.reweighted(share @ items / sum(map(np.sum, shares))) for form, items, share in parts]
        except NumericalError:
            return
        layout, floor = solve_total(replace(problem, forms=forms, objective="rms"), 0.05)
        best.prove(floor)
        best.offer(layout)
        variances = problem.item_variances(layout)
        yield layout


def _one_site_fewer(best: Incumbent, solve_total: TotalSolver) -> Iterator[Layout]:
    """Also the layout that is best once the first is barred, whose sites can stand in for it."""
    problem = replace(best.problem, objective="rms")
    budget = problem.allowance.budget - problem.costs[problem.free].min()
    count = len(problem.required) + problem.spare.count - 1
    layout, floor = solve_total(replace(problem, allowance=Allowance(count, budget)), 0.3)
    best.prove(floor)
    yield layout
    barred = np.isin(np.arange(len(problem.costs)), best.layout[len(problem.required) :])
    if (others := replace(problem, allowed=problem.allowed & ~barred)).spare.count:
        yield greedy(others)[-1]


def _helpers(problem: Problem, layout: Layout) -> Indices:
    """For each of the items that are worst, the free site that alone tells most about it."""
    found = []
    for form, items, variances in zip(problem.forms, problem.items, problem.item_variances(layout), strict=True):
        targets = np.unique(items[ranking(variances, min(2 * len(layout) + 10, 150))].indices)
        told: Floats = form.target_columns(targets) ** 2 / form.variance_blocks[form.groups.diagonal, None]
        found.append(problem.free[form.groups.total(told)[problem.free].argmax(axis=0)])
    return np.concatenate(found)


def _pool(problem: Problem, free: Indices, layouts: Sequence[Layout]) -> Pool:
    return WorstPool(problem, free, layouts) if problem.objective == "worst" else LossPool(problem, free)


def improve_and_bound(best: Incumbent, goal: Goal, solve_total: TotalSolver, rivals: Sequence[Layout]) -> None:
    problem = best.problem
    starts = [best.layout, *rivals]
    for rival in rivals:
        best.offer(rival)
    if not problem.has_choice:
        best.prove(best.value)
        return
    is_worst = problem.objective == "worst"
    starts += _weighted_means(best, solve_total, goal.effort) if is_worst else _one_site_fewer(best, solve_total)
    free = problem.free
    if max(problem.free_readings) > _WHOLE_POOL_READINGS:
        used = [site for layout in starts for site in layout]
        free = np.intersect1d(free, np.r_[used, _helpers(problem, best.layout) if is_worst else []])
    pool = _pool(problem, free.astype(np.intp), [best.layout, starts[0]])
    best.effort.grant(goal.effort * _EXCHANGE_WORK)
    for start in {frozenset(layout): layout for layout in (best.layout, *starts)}.values():
        exchange(pool, start, best)
    if not best.is_settled and _try_every_layout(best, goal):
        best.prove(best.value)


def _try_every_layout(best: Incumbent, goal: Goal) -> bool:
    """False if that is too much work for the solver, or if time ran out first."""
    problem = best.problem
    if problem.spare.count == 1:
        return _try_every_single_site(best)
    most = math.inf if np.isfinite(goal.time_limit) else _MOST_WORK_WITHOUT_A_TIME_LIMIT
    is_affordable = enumeration_work(problem) <= goal.effort * _ENUMERATION_WORK.get(goal.solver, most)
    if not is_affordable or max(problem.free_readings) > MAX_WRITTEN_READINGS:
        return False
    return enumerate_pool(_pool(problem, problem.free, [best.layout]), best)


def _try_every_single_site(best: Incumbent) -> bool:
    """Single sites need not be written out together, so they are taken a pool at a time."""
    problem = best.problem
    pairs = zip(problem.forms, problem.free_readings, strict=True)
    if sum(readings * (form.column_work + 1e-8 * len(form.weights)) for form, readings in pairs) > _SINGLE_SITE_WORK:
        return False
    pool_count = min(math.ceil(max(problem.free_readings) / _WHOLE_POOL_READINGS), len(problem.free))
    pools = (_pool(problem, sites, [best.layout]) for sites in np.array_split(problem.free, pool_count))
    return all(enumerate_pool(pool, best) for pool in pools)
