"""Choose the meters, for a count, a budget or an error to reach."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from gridsense.errors import InputError, check_choice, check_count, check_number
from gridsense.placement.fewest import fewest_sites, reachable_efficacy
from gridsense.placement.solve import SOLVERS, Goal, Solution, solve
from gridsense.planning.offer import Offer, open_subject
from gridsense.planning.options import StudyOptions
from gridsense.planning.outcomes import ErrorGoal, PlacementOutcome, Step
from gridsense.planning.studies.sweep import neighbourhood
from gridsense.planning.study import Study
from gridsense.progress import naming_sites

_STOPPED = {
    "interrupted": "The search was interrupted",
    "time limit": "The time limit ended the search",
    "too large to search": "The search could not be finished in memory",
}


def search_goal(solver: str, gap: float | None, time_limit: float | None) -> Goal:
    if gap is not None and check_number("--gap", gap) >= 1:
        raise InputError(f"--gap is a fraction under 1, not {gap:g}: write 0.01 for 1 %.")
    limit = np.inf if time_limit is None else check_number("--time-limit", time_limit)
    return Goal(check_choice("--solver", solver, SOLVERS), float(gap or 0.0), limit)


def place(
    case: Any,
    count: int | None,
    budget: float | None,
    target_error: float | None,
    goal: Goal,
    options: StudyOptions,
    inputs: Mapping[str, Any],
) -> PlacementOutcome:
    if target_error is not None and (count is not None or budget is not None):
        raise InputError("--target-error finds the number of meters itself. Drop -m and --budget, or drop it.")
    if target_error is None and count is None and budget is None:
        raise InputError("Say how many meters to place (-m 4), or give --budget or --target-error.")
    target_error = None if target_error is None else check_number("--target-error", target_error, positive=True)
    count, budget = checked_limits(count, budget)
    offer = Offer(open_subject(case, options), options)
    if target_error is None:
        (study, solution), error_goal = solve_offer(offer, count, budget, goal), None
    else:
        study, solution, error_goal = _reach(offer, goal, target_error)
        count = len(solution.layout)
    chosen = study.meters_of(solution.layout)
    totals = np.cumsum(solution.gains).tolist()
    why = _STOPPED.get(solution.stopped)
    context = study.context(inputs, [f"{why}. The layout is the best so far, and its bound holds."] if why else [])
    return PlacementOutcome(
        context=context,
        meters=chosen,
        cost=sum(meter.cost for meter in chosen) if context.priced else None,
        efficacy=solution.efficacy,
        before=study.before,
        after=study.errors(solution.layout),
        steps=[Step(gain, study.rms(totals[at]), at < offer.required) for at, gain in enumerate(solution.gains)],
        solver=goal.solver,
        bounds=solution.bounds,
        upper_bound=solution.upper_bound,
        gap=solution.gap,
        optimal=solution.optimal,
        rms_floor=study.rms(solution.upper_bound),
        count=count,
        budget=budget,
        goal=error_goal,
        stopped=solution.stopped,
        neighbourhood=partial(neighbourhood, study, context, count, budget, goal.solver, solution),
    )


def checked_limits(count: int | None, budget: float | None) -> tuple[int | None, float | None]:
    return (
        None if count is None else check_count("The number of meters, -m,", count),
        None if budget is None else check_number("--budget", budget),
    )


def solve_offer(offer: Offer, count: int | None, budget: float | None, goal: Goal) -> tuple[Study, Solution]:
    offer.check(count, budget)
    offer.check_solver(goal, count, budget)
    study = offer.study()
    with naming_sites(study.site_name):
        return study, solve(study.problem(count, budget), goal)


def _reach(offer: Offer, goal: Goal, rms: float) -> tuple[Study, Solution, ErrorGoal]:
    offer.check(None, None)
    offer.check_solver(goal, offer.required + 1, None)
    study = offer.study()
    needed, problem = study.efficacy_for(rms), study.problem()
    most = reachable_efficacy(problem)
    unit = f" {study.subject.unit}".rstrip()
    if most < needed:
        raise InputError(
            f"No number of these meters can bring the RMS error to {rms:g}{unit}: with all {len(study.meters):,} it "
            f"is still {study.rms(most):.4g}{unit}. "
            "Ask for a larger error, or use more precise meters (--sigma, --meter)."
        )
    with naming_sites(study.site_name):
        solution, fewest_possible = fewest_sites(problem, goal, needed)
    return study, solution, ErrorGoal(rms, fewest_possible)
