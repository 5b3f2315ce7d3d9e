"""Run a solver, and certify its layout with the bounds that are worth their work."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gridsense.errors import InputError
from gridsense.placement.limits import refusal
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
    """`layout` is in the order to install, and `gains` is what each site adds to those before it."""

    layout: Layout
    gains: tuple[float, ...]
    efficacy: float
    bounds: dict[str, float]
    stopped: str = ""  # why the search ended early, if it did

    @property
    def upper_bound(self) -> float:
        return max(min(self.bounds.values()), self.efficacy)

    @property
    def gap(self) -> float:
        return self.upper_bound / self.efficacy - 1 if self.efficacy > 0 else 0.0 if self.upper_bound == 0 else math.inf

    @property
    def optimal(self) -> bool:
        return self.gap <= OPTIMALITY_GAP


def quick_layout(problem: Problem, *rivals: Layout) -> Layout:
    """A good layout with no proof: greedy and a few exchanges, or one of the `rivals` if that is better."""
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
    return Solution(order, gains_in_order(problem, order), search.efficacy, dict(search.bounds), stopped)
