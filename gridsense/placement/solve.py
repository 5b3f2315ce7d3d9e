"""Run a solver, and certify its layout with the bounds that are worth their work."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, singledispatch

from gridsense.errors import InputError
from gridsense.placement import heuristics, work
from gridsense.placement.limits import refusal
from gridsense.placement.objectives.own import ValueSearch
from gridsense.placement.objectives.pooled import PooledObjective
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.objective import OPTIMALITY_GAP, TOTAL_ERROR, MatrixObjective, TotalError
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.schedule import run_schedule
from gridsense.placement.search import Effort, Goal, Search, StopReason
from gridsense.placement.solver import AUTO, SWAP, Depth
from gridsense.placement.solvers.order import gains_in_order, installation_order
from gridsense.placement.solvers.swap import descend


@dataclass(frozen=True)
class Solution:
    """A layout with its bounds.

    `layout` is in the order to install, and `gains` is what each site adds to those before it.
    `bounds` are on the efficacy. `value` is the problem's objective, and no layout's is under `floor`.
    """

    layout: Layout
    gains: tuple[float, ...]
    efficacy: float
    bounds: dict[str, float]
    value: float
    floor: float
    optimal: bool
    stopped: StopReason | None = None
    #: Our own solution, where that is better than the layout of a solver of the user's.
    better: "Solution | None" = None

    @property
    def upper_bound(self) -> float:
        return max(min(self.bounds.values()), self.efficacy)

    @property
    def gap(self) -> float:
        """The share by which the best layout's efficacy may exceed this one's."""
        if self.efficacy > 0:
            return self.upper_bound / self.efficacy - 1
        return 0.0 if self.upper_bound == 0 else math.inf


def quick_layout(problem: MatrixProblem, *rivals: Layout, deadline: float = math.inf) -> Layout:
    """A good layout with no proof: greedy and a few exchanges, or one of the `rivals` if that is better."""
    if not problem.objective.is_total_error:
        return solve(problem, Goal(SWAP, effort=work.QUICK_LAYOUT, deadline=deadline), rivals=rivals).layout
    search = Search(problem, Effort(work.QUICK_LAYOUT, deadline))
    for rival in rivals:
        search.offer(rival)
    if problem.spare.count:
        descend(search, heuristics.greedy(problem)[-1])
    return search.layout


def solve(problem: MatrixProblem, goal: Goal, layout: Layout | None = None, rivals: Sequence[Layout] = ()) -> Solution:
    """The solver's layout with its bounds.

    `layout` is that of a paper's solver that has already run. A solver that searches also tries the `rivals`,
    which may leave some of the allowance unused.
    """
    if reason := refusal(goal, problem.spare, problem.costs[problem.free], problem.free_readings):
        raise InputError(reason)
    if goal.solver.depth is Depth.COMPARISON:
        return _beside_our_best(problem, goal, rivals)
    return _solve_for(problem.objective, problem, goal.started(), layout, rivals)


def _beside_our_best(problem: MatrixProblem, goal: Goal, rivals: Sequence[Layout]) -> Solution:
    """The layout of a user's solver. The bounds of our own search hold for every layout, and so for this one."""
    layout = goal.solver.layouts(problem)[-1]
    best = solve(problem, replace(goal, solver=AUTO), rivals=[layout, *rivals])
    order = installation_order(problem, layout)
    value = problem.value(layout)
    is_beaten = value > best.value + OPTIMALITY_GAP * abs(best.value)
    return replace(
        best,
        layout=order,
        gains=gains_in_order(problem, order),
        efficacy=problem.efficacy(layout),
        value=value,
        floor=min(best.floor, value),
        optimal=best.optimal and not is_beaten,
        better=best if is_beaten else None,
    )


@singledispatch
def _solve_for(
    objective: MatrixObjective, problem: MatrixProblem, goal: Goal, layout: Layout | None, rivals: Sequence[Layout]
) -> Solution:
    """The search for any objective. It uses no bound, as none is known to hold for it."""
    total = _start_from_the_total_error(problem, goal)
    search = ValueSearch(problem, goal, total.layout)
    stopped = total.stopped
    if stopped is not StopReason.INTERRUPTED:
        stopped = _run(partial(search.run, rivals), search, goal)
    order = installation_order(problem, search.layout)
    floor = search.value if search.is_settled else -math.inf
    gains = gains_in_order(problem, order)
    efficacy = problem.efficacy(order)
    return Solution(order, gains, efficacy, total.bounds, search.value, floor, search.is_settled, stopped)


@_solve_for.register
def _solve_for_the_total_error(
    objective: TotalError, problem: MatrixProblem, goal: Goal, layout: Layout | None, rivals: Sequence[Layout]
) -> Solution:
    search = Search(problem, Effort(deadline=goal.deadline), goal.gap, goal.needed)
    search.offer(_first_layout(problem, goal) if layout is None else layout)
    search.prove_for_all("prior_error", problem.prior_error)
    stopped = _run(partial(run_schedule, search, goal, rivals), search, goal)
    return _solution(search, search.efficacy, search.bounds, stopped)


@_solve_for.register
def _solve_in_pools(
    objective: PooledObjective, problem: MatrixProblem, goal: Goal, layout: Layout | None, rivals: Sequence[Layout]
) -> Solution:
    search = Search(problem, Effort(deadline=goal.deadline), goal.gap, goal.needed)
    total = _start_from_the_total_error(problem, goal)
    search.offer(total.layout)
    search.prove_floor("zero", 0.0)
    stopped = total.stopped
    if stopped is not StopReason.INTERRUPTED:
        solve_total = partial(_layout_and_floor, goal)
        stopped = _run(partial(objective.improve_and_bound, search, goal, solve_total, rivals), search, goal)
    return _solution(search, problem.efficacy(search.layout), total.bounds, stopped)


def _start_from_the_total_error(problem: MatrixProblem, goal: Goal) -> Solution:
    """For another objective, this gives a first layout, and the bounds on the efficacy that every result reports."""
    return _least_total(goal, replace(problem, objective=TOTAL_ERROR), share_of_effort=0.2)


def _first_layout(problem: MatrixProblem, goal: Goal) -> Layout:
    if problem.spare.count == len(problem.free):
        return (*problem.required, *problem.free.tolist())
    return goal.solver.layouts(problem)[-1]


def _run(stages: Callable[[], None], search: Search | ValueSearch, goal: Goal) -> StopReason | None:
    """Run the stages of the search, and say why it ended early, if it did."""
    try:
        stages()
    except KeyboardInterrupt:
        return StopReason.INTERRUPTED
    if search.is_settled:
        return None
    if search.effort.out_of_time:
        return StopReason.TIME_LIMIT
    return StopReason.TOO_LARGE if goal.solver.must_prove else None


def _solution(search: Search, efficacy: float, bounds: dict[str, float], stopped: StopReason | None) -> Solution:
    order = installation_order(search.problem, search.layout)
    return Solution(
        layout=order,
        gains=gains_in_order(search.problem, order),
        efficacy=efficacy,
        bounds=dict(bounds),
        value=search.value,
        floor=min(search.floor, search.value),
        optimal=search.is_proved,
        stopped=stopped,
    )


def _least_total(goal: Goal, problem: MatrixProblem, share_of_effort: float) -> Solution:
    """Solve a problem of the total error, within the time that is left."""
    effort = share_of_effort * goal.effort
    return solve(problem, Goal(AUTO, gap=1e-3, effort=effort, mapper=goal.mapper, deadline=goal.deadline))


def _layout_and_floor(goal: Goal, problem: MatrixProblem, share_of_effort: float) -> tuple[Layout, float]:
    found = _least_total(goal, problem, share_of_effort)
    if found.stopped is StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    return found.layout, found.floor
