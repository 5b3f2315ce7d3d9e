"""Run a solver, and certify its layout with the bounds that are worth their work."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from gridsense.errors import InputError
from gridsense.placement.limits import refusal
from gridsense.placement.objectives.driving import improve_and_bound
from gridsense.placement.objectives.searching import Incumbent
from gridsense.placement.problem.choice import Layout, Problem
from gridsense.placement.schedule import run_schedule
from gridsense.placement.search import OPTIMALITY_GAP, Effort, Goal, Search
from gridsense.placement.solvers import heuristics
from gridsense.placement.solvers.order import gains_in_order, installation_order
from gridsense.placement.solvers.swap import descend

PAPER_SOLVERS: dict[str, Callable[[Problem], list[Layout]]] = {
    "foas": heuristics.first_order,
    "greedy": heuristics.greedy,
    "npath": heuristics.n_path,
    "dp": heuristics.dynamic_programming,
}
SOLVERS = ("auto", *PAPER_SOLVERS, "exhaustive", "swap", "exact")

_QUICK_WORK = 0.1


@dataclass(frozen=True)
class Solution:
    """`layout` is in the order to install, and `gains` is what each site adds to those before it.

    `bounds` are on the efficacy. `value` is the problem's objective, and no layout's is under `floor`.
    """

    layout: Layout
    gains: tuple[float, ...]
    efficacy: float
    bounds: dict[str, float]
    value: float
    floor: float
    optimal: bool
    stopped: str = ""  # why the search ended early, if it did

    @property
    def upper_bound(self) -> float:
        return max(min(self.bounds.values()), self.efficacy)

    @property
    def gap(self) -> float:
        return self.upper_bound / self.efficacy - 1 if self.efficacy > 0 else 0.0 if self.upper_bound == 0 else math.inf


def quick_layout(problem: Problem, *rivals: Layout) -> Layout:
    """A good layout with no proof: greedy and a few exchanges, or one of the `rivals` if that is better."""
    if problem.objective != "rms":
        return solve(problem, Goal("swap", effort=_QUICK_WORK), rivals=rivals).layout
    search = Search(problem, Effort(_QUICK_WORK))
    for rival in rivals:
        search.offer(rival)
    if problem.spare.count:
        descend(search, heuristics.greedy(problem)[-1])
    return search.layout


def solve(problem: Problem, goal: Goal, layout: Layout | None = None, rivals: Sequence[Layout] = ()) -> Solution:
    """The solver's layout with its bounds.

    `layout` is that of a paper's solver that has already run. A solver that searches also tries the `rivals`,
    which may leave some of the allowance unused.
    """
    if reason := refusal(goal, problem.spare, problem.costs[problem.free], problem.free_readings):
        raise InputError(reason)
    if problem.objective != "rms":
        return _for_the_objective(problem, goal, rivals)
    search = Search(problem, Effort(deadline=time.monotonic() + goal.time_limit), goal.gap, goal.needed)
    if layout is None:
        everything = problem.spare.count == len(problem.free)
        first = PAPER_SOLVERS.get(goal.solver, heuristics.greedy)
        layout = (*problem.required, *problem.free.tolist()) if everything else first(problem)[-1]
    search.offer(layout)
    search.prove_for_all("prior_error", problem.prior_error)
    stopped = ""
    try:
        run_schedule(search, goal, rivals)
    except KeyboardInterrupt:
        stopped = "interrupted"
    if not stopped and not search.is_settled:
        if search.effort.out_of_time:
            stopped = "time limit"
        elif goal.solver == "exact":
            stopped = "too large to search"
    order = installation_order(problem, search.layout)
    value = search.error
    floor = search.floor
    gains = gains_in_order(problem, order)
    optimal = search.is_proved
    return Solution(order, gains, search.efficacy, dict(search.bounds), value, min(floor, value), optimal, stopped)


def _for_the_objective(problem: Problem, goal: Goal, rivals: Sequence[Layout]) -> Solution:
    effort = Effort(deadline=time.monotonic() + goal.time_limit)

    def least_total(other: Problem, share: float) -> Solution:
        left = max(effort.deadline - time.monotonic(), 0.0)
        return solve(other, Goal("auto", 1e-3, left, effort=share * goal.effort, mapper=goal.mapper))

    def solve_total(other: Problem, share: float) -> tuple[Layout, float]:
        if (found := least_total(other, share)).stopped == "interrupted":
            raise KeyboardInterrupt
        return found.layout, found.floor

    total = least_total(replace(problem, objective="rms"), 0.2)
    best = Incumbent(problem, effort, goal.gap)
    best.offer(total.layout)
    stopped = total.stopped * (total.stopped == "interrupted")
    try:
        if not stopped:
            improve_and_bound(best, goal, solve_total, rivals)
    except KeyboardInterrupt:
        stopped = "interrupted"
    optimal = best.value <= best.floor * (1 + OPTIMALITY_GAP)
    if not stopped and best.value > best.floor * (1 + max(goal.gap, OPTIMALITY_GAP)) ** 2:
        stopped = (
            "time limit" if effort.out_of_time else "too large to search" * (goal.solver in ("exact", "exhaustive"))
        )
    order = installation_order(problem, best.layout)
    gains = gains_in_order(problem, order)
    floor = min(best.floor, best.value)
    return Solution(order, gains, problem.efficacy(order), total.bounds, best.value, floor, optimal, stopped)
