"""Run a solver, and certify its layout with the bounds that are worth their work."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gridsense.arrays import Floats
from gridsense.errors import InputError
from gridsense.placement import heuristics
from gridsense.placement.allowance import Allowance
from gridsense.placement.eigenvalue import eigenvalue_bound, eigenvalue_work, spectrum_bound, spectrum_work
from gridsense.placement.exhaustive import count_layouts, enumerate_layouts, enumeration_work
from gridsense.placement.order import gains_in_order, installation_order
from gridsense.placement.problem import Layout, Problem
from gridsense.placement.proof import prove, shifted_relaxation
from gridsense.placement.screening import Screening
from gridsense.placement.search import OPTIMALITY_GAP, Effort, Search
from gridsense.placement.swap import descend, descend_from_many_starts, refilled

PAPER_SOLVERS: dict[str, Callable[[Problem], list[Layout]]] = {
    "foas": heuristics.first_order,
    "greedy": heuristics.greedy,
    "npath": heuristics.n_path,
    "dp": heuristics.dynamic_programming,
}
SEARCHING_SOLVERS = ("swap", "auto", "exact")
SOLVERS = ("auto", *PAPER_SOLVERS, "exhaustive", "swap", "exact")

MAX_WRITTEN_READINGS = 2500
MAX_LAYOUT_READINGS = 5000

_AUTO_PROOF_WORK = 5.0
_AUTO_PROOF_READINGS = 600
_MOST_WRITTEN_ENTRIES = 5e7
_MAX_ENUMERATION_WORK = 120.0
_MAX_PATH_ENTRIES = 6e7  # sites × readings × readings chosen, which is what dp holds


@dataclass(frozen=True)
class Goal:
    """When to stop: at this `gap`, after `time_limit` seconds, or once `needed` is reached or shown out of reach."""

    solver: str = "auto"
    gap: float = 0.0
    time_limit: float = np.inf
    needed: float = 0.0
    effort: float = 1.0  # scales the work that is optional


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


def too_many_readings(meters: int) -> str:
    return f"{meters:,} meters give more than the limit of {MAX_LAYOUT_READINGS:,} readings. Use fewer."


def refusal(goal: Goal, allowance: Allowance, costs: Floats, readings: list[int]) -> str:
    """Why the solver cannot take a problem of this size or kind, or ''. It needs no covariance, so it is quick."""
    solver, sites, most = goal.solver, len(costs), max(readings)
    instead = "Use --solver auto, which also says how far from the best its layout can be."
    if solver not in ("auto", "exact") and (goal.gap or np.isfinite(goal.time_limit)):
        return f"--gap and --time-limit are for the solvers exact and auto, not {solver}. Drop them, or use exact."
    if solver in ("foas", "npath", "dp") and np.isfinite(allowance.budget):
        return f"The solver {solver} counts meters and cannot honour a budget over unequal costs. {instead}"
    if allowance.count * most > MAX_LAYOUT_READINGS * sites:
        return too_many_readings(allowance.count)
    if not 0 < allowance.count < sites:
        return ""
    if solver == "exhaustive" and (
        most > MAX_WRITTEN_READINGS
        or enumeration_work(allowance, costs, readings, most == sites) > _MAX_ENUMERATION_WORK
    ):
        count = count_layouts(allowance, costs)
        shown = f"{count:,}" if count < 10**21 else f"about 10^{math.log10(count):.0f}"
        better = (
            "Use --solver exact, which proves the optimum without trying them all, or auto."
            if most <= MAX_WRITTEN_READINGS
            else instead
        )
        return f"An exhaustive search of {shown} layouts among {sites:,} sites is too large. {better}"
    entries = sum(size**2 * allowance.count for size in readings)
    if solver in ("npath", "dp") and (most > MAX_WRITTEN_READINGS or entries > _MAX_PATH_ENTRIES):
        return f"The solver {solver} follows a path from each of {sites:,} sites, which is too much here. {instead}"
    if solver == "exact" and most > MAX_WRITTEN_READINGS and np.isinf(goal.time_limit):
        return (
            f"The solver exact takes up to {MAX_WRITTEN_READINGS:,} candidate readings, and there are {most:,}. "
            f"{instead} Or narrow the sites with --candidates, or give exact a --time-limit."
        )
    return ""


def solve(problem: Problem, goal: Goal, layout: Layout | None = None, rivals: Sequence[Layout] = ()) -> Solution:
    """The solver's layout with its bounds.

    `layout` is that of a paper's solver that has already run. A solver that searches also tries the `rivals`,
    which may leave some of the allowance unused.
    """
    readings = [int(form.groups.sizes[problem.free].sum()) for form in problem.forms]
    if reason := refusal(goal, problem.spare, problem.costs[problem.free], readings):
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
        _improve_and_bound(search, goal, readings, rivals)
    except KeyboardInterrupt:
        stopped = "interrupted"
    if not stopped and not search.is_settled:
        if search.effort.out_of_time:
            stopped = "time limit"
        elif goal.solver == "exact":
            stopped = "too large to search"
    order = installation_order(problem, search.layout)
    return Solution(order, gains_in_order(problem, order), search.efficacy, dict(search.bounds), stopped)


def _improve_and_bound(search: Search, goal: Goal, readings: list[int], rivals: Sequence[Layout]) -> None:
    problem, effort = search.problem, search.effort
    improving = goal.solver in SEARCHING_SOLVERS
    factor_work = sum(form.factor_work for form in problem.forms)
    if not 0 < problem.spare.count < len(problem.free):
        search.prove("enumeration", 0.0)
    if eigenvalue_work(readings) + _writing_work(problem, max(readings)) < (
        10 if problem.is_dense else 2 * goal.effort
    ):
        search.prove_for_all("eigenvalue", eigenvalue_bound(problem.remainder()))
    if "enumeration" in search.bounds or not any(form.influence_blocks.any() for form in problem.forms):
        search.prove("enumeration", 0.0)
        return
    if goal.solver == "exhaustive":
        enumerate_layouts(problem.remainder(), search)
        search.prove("enumeration", 0.0)
        return
    if improving:
        descend(search, search.layout, limited=False)
        for rival in rivals:
            search.offer(refilled(problem, rival))
        effort.grant(goal.effort * (3 if problem.has_budget else 1))
        descend(search, search.layout)
        descend_from_many_starts(search)
    effort.grant(goal.effort * (3 + 14 * factor_work if improving else 1 + factor_work))
    screening = Screening(search, improving)
    screening.relax()
    _try_spectrum(search)
    if search.is_settled:
        return
    sites = screening.survivors()
    most = MAX_WRITTEN_READINGS if goal.solver == "exact" else _AUTO_PROOF_READINGS
    if problem.reading_count(sites) > _AUTO_PROOF_READINGS:
        screening.shift_pool()
        sites = screening.survivors()
    count = problem.reading_count(sites)
    if goal.solver in ("auto", "exact"):
        effort.grant(np.inf if goal.solver == "exact" else goal.effort * (_AUTO_PROOF_WORK + 4 * factor_work))
    if search.is_settled or count > most or not effort.spend(_writing_work(problem, count)):
        return
    if goal.solver in ("auto", "exact"):
        prove(problem.remainder(sites), search)
    else:
        shifted_relaxation(problem.remainder(sites), search)


def _writing_work(problem: Problem, readings: int) -> float:
    """The work of writing out so many readings; infinite if they would not fit in memory."""
    if any(readings * len(form.weights) > _MOST_WRITTEN_ENTRIES for form in problem.forms):
        return np.inf
    return sum(form.column_work * readings + 2e-10 * readings**2 * len(form.weights) for form in problem.forms)


def _try_spectrum(search: Search) -> None:
    """Theorem 1 for sparse forms, where the gap is still wide."""
    problem = search.problem
    if "eigenvalue" in search.bounds or search.upper_bound < 1.05 * search.efficacy:
        return
    count = len(problem.required) + problem.spare.count
    plain = all(form.plain_noise is not None for form in problem.forms)
    search.effort.limit += 2.0
    if plain and search.effort.spend(sum(spectrum_work(form, count) for form in problem.forms)):
        search.prove_for_all("spectrum", sum(spectrum_bound(form, count) for form in problem.forms))
