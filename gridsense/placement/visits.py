"""A budget that also pays for a visit to each area in which any site is taken.

Once the areas are chosen it is an ordinary budget, so this branches on the areas. A node has paid for some and barred
some. Its floor is that of the ordinary problem in which the other visits are free.
"""

import heapq
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from gridsense.arrays import Indices
from gridsense.placement import work
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem, first_best
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Effort, Goal, StopReason
from gridsense.placement.solve import Solution, quick_layout, solve
from gridsense.placement.solver import AUTO

#: A visit may come to serve several sites, so greedy layouts charge the first of them these shares of it.
_SHARES_OF_A_VISIT = (0.5, 1.0, 0.2)
_EFFORT_OF_A_NODE = 0.05
_PROVED_GAP = 2e-6

Areas = frozenset[int]


@dataclass(frozen=True, eq=False)
class Visits:
    """`area` has the area of each site, and `cost` is that of one visit."""

    area: Indices
    cost: float

    def areas_of(self, layout: Layout) -> Areas:
        return frozenset(self.area[list(layout)].tolist())

    def cost_of(self, problem: MatrixProblem, layout: Layout) -> float:
        return float(problem.costs[list(layout)].sum()) + self.cost * len(self.areas_of(layout))

    def having_paid(self, problem: MatrixProblem, paid: Areas, barred: Areas = frozenset()) -> MatrixProblem:
        """The problem with no further cost for a visit. Every layout needs one."""
        budget = problem.allowance.budget - self.cost * max(len(paid), 1)
        allowed = problem.allowed & ~np.isin(self.area, list(barred))
        return replace(problem, allowance=Allowance(problem.allowance.count, budget), allowed=allowed)

    def only_in(self, problem: MatrixProblem, areas: Areas) -> MatrixProblem:
        return self.having_paid(problem, areas, frozenset(self.area.tolist()) - areas)


def _greedy(problem: MatrixProblem, visits: Visits, share: float) -> Layout:
    posterior = Posterior.start(problem)
    while True:
        needs_a_visit = ~np.isin(visits.area, list(visits.areas_of(posterior.layout)))
        left = problem.allowance.budget - visits.cost_of(problem, posterior.layout)
        fits = (problem.costs + visits.cost * needs_a_visit <= left) & np.isfinite(posterior.gains)
        if not fits.any():
            return posterior.layout
        charges = problem.costs + share * visits.cost * needs_a_visit + 1e-9 * visits.cost
        posterior = posterior.added(first_best(np.where(fits, posterior.gains / charges, -np.inf)))


def _first_layout(problem: MatrixProblem, visits: Visits, is_thorough: bool) -> Layout:
    """The best of some greedy layouts, with the least useful areas given up for as long as that gains."""
    shares = _SHARES_OF_A_VISIT if is_thorough else _SHARES_OF_A_VISIT[:1]
    layout = min((_greedy(problem, visits, share) for share in shares), key=problem.value)
    while is_thorough and (spare := visits.areas_of(layout) - visits.areas_of(problem.required)):
        losses = np.bincount(visits.area[list(layout)], problem.losses(layout))
        kept = visits.areas_of(layout) - {min(sorted(spare), key=losses.__getitem__)}
        fewer = quick_layout(visits.only_in(problem, kept)) if kept else layout
        if problem.value(fewer) >= problem.value(layout):
            break
        layout = fewer
    return layout


def solve_with_visits(problem: MatrixProblem, goal: Goal, visits: Visits) -> Solution:
    """The best layout that was found, with a floor for every choice of the areas."""
    goal = goal.started()
    effort = Effort(np.inf if goal.solver.must_prove else goal.effort * work.BRANCHING_ON_AREAS, goal.deadline)
    node_work = work.node_of_areas(problem.forms)
    first = _first_layout(problem, visits, is_thorough=goal.effort >= 1)
    best = solve(visits.only_in(problem, visits.areas_of(first)), goal, rivals=[first])
    node_goal = goal if goal.solver.must_prove else replace(goal, solver=AUTO, effort=_EFFORT_OF_A_NODE * goal.effort)
    tolerance = 1 + max(goal.gap, _PROVED_GAP)
    order = count()
    #: Each node with the floor of its parent, until it has its own.
    waiting = [(0.0, next(order), visits.areas_of(problem.required), frozenset[int]())]
    closed = []  # the floor of each node that needs no branching, and whether its best layout is proved
    root = None
    while waiting and waiting[0][0] * tolerance < best.value and (root is None or effort.spend(node_work)):
        floor, _, paid, barred = heapq.heappop(waiting)
        node = visits.having_paid(problem, paid, barred)
        if node.spare.budget < 0 or not (node.required or len(node.free)):
            continue
        found = solve(node, node_goal)
        root = root or found
        floor = max(floor, found.floor)
        is_paid_for = visits.cost_of(problem, found.layout) <= problem.allowance.budget
        if is_paid_for and found.value < best.value:
            best = found
        unpaid = [area for area in visits.area[list(found.layout)].tolist() if area not in paid]
        if is_paid_for and (found.optimal or not unpaid):
            closed.append((floor, found.optimal))
            continue
        heapq.heappush(waiting, (floor, next(order), paid | {unpaid[0]}, barred))
        heapq.heappush(waiting, (floor, next(order), paid, barred | {unpaid[0]}))

    leaves = closed + [(node[0], False) for node in waiting]
    floor = min([best.value, *(own for own, _ in leaves)])
    bounds = {"prior_error": problem.prior_error} if root is None else root.bounds
    if problem.objective.is_total_error:
        bounds = {"areas": problem.prior_error - floor}
    is_optimal = all(is_proved or own * (1 + _PROVED_GAP) >= best.value for own, is_proved in leaves)
    stopped = StopReason.TIME_LIMIT if effort.out_of_time and not is_optimal else None
    return replace(best, bounds=bounds, floor=floor, optimal=is_optimal, stopped=stopped)
