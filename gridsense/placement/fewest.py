"""The fewest sites that reach a given efficacy, and how few are proved too few."""

import time
from dataclasses import replace

import numpy as np

from gridsense.errors import InputError, NumericalError
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import Layout, Problem
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.search import PROVING_SOLVERS, SEARCHING_SOLVERS, Goal
from gridsense.placement.solve import Solution, solve
from gridsense.progress import announce

MAX_SITES_FOR_A_TARGET = 1000

_MOST_SITES_FOR_AN_OBJECTIVE = 200
_MOST_HISTORY_ENTRIES = 3e7


def reachable_efficacy(problem: Problem) -> float:
    """What all the sites together give, or a little more."""
    sites = np.r_[np.array(problem.required, dtype=np.intp), problem.free]
    if problem.is_dense:
        return problem.efficacy(sites)
    taken = np.isin(np.arange(len(problem.costs)), sites).astype(float)
    try:
        return sum(form.tangent(taken[form.groups.owner])[0] for form in problem.forms)
    except NumericalError:  # nearly exact meters everywhere
        return problem.prior_error


def greedy_until(problem: Problem, needed: float) -> Layout:
    most = min(MAX_SITES_FOR_A_TARGET, _MOST_HISTORY_ENTRIES // max(len(form.noise) for form in problem.forms))
    posterior = Posterior.start(problem)
    while posterior.efficacy < needed and not posterior.is_full:
        if len(posterior.layout) >= most:
            raise InputError(
                f"Greedy placement does not reach that error with {most:,.0f} meters, the most that a search of this "
                "size can hold. Ask for a larger error, or use more precise meters."
            )
        announce(f"Choosing meter {len(posterior.layout) + 1}")
        posterior = posterior.added(posterior.best_site())
    return posterior.layout


class _Attempts:
    """Solves for one count after another, under one time limit, and keeps what the bounds prove."""

    def __init__(self, problem: Problem, goal: Goal, needed: float) -> None:
        self.problem = problem
        self.goal = goal
        self.needed = needed
        self.deadline = time.monotonic() + goal.time_limit
        self.fewest_possible = len(problem.required)
        self.stopped = ""

    def solve(self, count: int, goal: Goal, rival: Layout | None = None) -> Solution:
        if goal.solver in PROVING_SOLVERS:
            goal = replace(goal, time_limit=0.0 if self.stopped else max(self.deadline - time.monotonic(), 0.0))
        solution = solve(replace(self.problem, allowance=Allowance(count)), goal, rivals=[rival] if rival else [])
        self.stopped = self.stopped or solution.stopped * (solution.stopped != "too large to search")
        if solution.upper_bound < self.needed:
            self.fewest_possible = max(self.fewest_possible, count + 1)
        return solution

    def reaching(self, count: int) -> Layout | None:
        solution = self.solve(count, replace(self.goal, needed=self.needed))
        return solution.layout if solution.efficacy >= self.needed else None


def fewest_sites(problem: Problem, goal: Goal, needed: float) -> tuple[Solution, int]:
    """The solver's layout for the least count that reaches `needed`, and the least count not ruled out."""
    attempts = _Attempts(problem, goal, needed)
    least = len(problem.required)
    most = len(problem.required) + len(problem.free)
    layout: Layout | None = greedy_until(problem, needed)
    count = len(layout or ())
    if goal.solver not in SEARCHING_SOLVERS or problem.efficacy(layout or ()) < needed:
        while (layout := attempts.reaching(count)) is None and count < most:
            count = min(count + 1 + (count - least) // 8, most)
    failing = least - 1
    step = 1
    while count - failing > 1 and not attempts.stopped:
        trial = max(count - step, (count + failing) // 2)
        if (fewer := attempts.reaching(trial)) is None:
            failing = trial
        else:
            count = trial
            layout = fewer
            step = 2 * step
    unproved = failing
    while attempts.fewest_possible < unproved and not attempts.stopped:
        trial = (attempts.fewest_possible + unproved) // 2
        if attempts.solve(trial, Goal("greedy", needed=needed)).upper_bound >= needed:
            unproved = trial
    solution = attempts.solve(count, goal, layout)
    stopped = attempts.stopped if attempts.fewest_possible < count else ""
    return replace(solution, stopped=stopped or solution.stopped), min(attempts.fewest_possible, count)


def fewest_for_the_objective(problem: Problem, goal: Goal, value: float) -> tuple[Solution, int] | None:
    """As `fewest_sites`, for another objective. None if no count that is tried reaches the `value`."""
    deadline = time.monotonic() + goal.time_limit
    least = len(problem.required)
    most = min(least + len(problem.free), least + _MOST_SITES_FOR_AN_OBJECTIVE)
    fewest_possible = least
    failing = least - 1
    count = least
    found = None
    while found is None or len(found.layout) - failing > 1:
        limited = replace(goal, time_limit=max(deadline - time.monotonic(), 0.0))
        solution = solve(replace(problem, allowance=Allowance(count)), limited)
        if solution.value <= value:
            found = solution
        elif solution.stopped == "interrupted":
            raise KeyboardInterrupt
        elif count == most:
            return None
        else:
            failing = count
            fewest_possible = count + 1 if solution.floor > value else fewest_possible
        count = (failing + len(found.layout)) // 2 if found else min(count + 1 + (count - least) // 2, most)
    return found, fewest_possible
