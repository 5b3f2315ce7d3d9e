"""Choose the meters, for a count, a budget or an error to reach."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gridsense.errors import InputError
from gridsense.placement.fewest import MAX_SITES_FOR_OTHER_OBJECTIVES, fewest_sites, reachable_efficacy
from gridsense.placement.objectives import ERROR_AFTER_A_LOSS
from gridsense.placement.search import Goal
from gridsense.placement.solve import Solution, quick_layout, solve
from gridsense.planning.model.errors import ErrorModel, build_model
from gridsense.planning.outcomes import BackTest, ErrorGoal, PlacementOutcome, Step
from gridsense.planning.sites.candidates import Candidates, list_candidates
from gridsense.planning.studies.back_test import back_test, from_alternate_blocks
from gridsense.planning.studies.field_check import check_chosen, with_field_check
from gridsense.planning.studies.sweep import neighbourhood
from gridsense.planning.subject import DataSubject, read_subject
from gridsense.planning.workers import Workers
from gridsense.progress import naming_sites
from gridsense.question.questions import CompareQuestion, PlaceQuestion

_STOPPED = {
    "interrupted": "The search was interrupted",
    "time limit": "The time limit ended the search",
    "too large to search": "The search is too large to be finished",
}


def search_goal(options: PlaceQuestion | CompareQuestion) -> Goal:
    time_limit = math.inf if options.time_limit is None else options.time_limit
    return Goal(options.solver, options.gap or 0.0, time_limit, mapper=Workers(options.jobs, options.executor).map)


def place(question: PlaceQuestion) -> PlacementOutcome:
    candidates = list_candidates(read_subject(question))
    goal = search_goal(question)
    count = question.m
    if question.target_error is None:
        (model, solution) = choose(candidates, count, question.budget, goal)
        error_goal = None
    else:
        model, solution, error_goal = _reach(candidates, goal, question.target_error)
        count = len(solution.layout)
    chosen = model.meters_of(solution.layout)
    totals = np.cumsum(solution.gains).tolist()
    why = _STOPPED.get(solution.stopped or "")
    test, notes = _held_out_check(candidates, count, question.budget)
    context = model.context([*[f"{why}. The layout is the best so far, and its bound holds."] * bool(why), *notes])
    if solution.stopped != "interrupted":
        check = partial(check_chosen, chosen, count, question.budget, question.target_error)
        context = with_field_check(context, candidates.subject, check)
    return PlacementOutcome(
        context=context,
        meters=chosen,
        cost=sum(meter.cost for meter in chosen) if context.priced else None,
        efficacy=solution.efficacy,
        before=model.before,
        after=model.errors(solution.layout),
        rms_after_loss=model.rms_of(ERROR_AFTER_A_LOSS.value(model.problem(), solution.layout)),
        standing=model.standing(solution.value, solution),
        steps=[Step(gain, model.rms(totals[at]), at < candidates.required) for at, gain in enumerate(solution.gains)],
        solver=goal.solver,
        bounds=solution.bounds,
        upper_bound=solution.upper_bound,
        gap=solution.gap,
        optimal=solution.optimal,
        rms_floor=model.rms(solution.upper_bound),
        count=count,
        budget=question.budget,
        goal=error_goal,
        stopped=str(solution.stopped or ""),
        neighbourhood=partial(neighbourhood, model, context, count, question.budget, solution),
        back_test=test,
    )


def _held_out_check(
    candidates: Candidates, count: int | None, budget: float | None
) -> tuple[BackTest | None, list[str]]:
    """The answer has seen the whole history, so what is tested is a layout chosen from half of it."""
    subject = candidates.subject
    if not isinstance(subject, DataSubject) or subject.data.history is None:
        return None, []
    try:
        model = build_model(replace(candidates, subject=from_alternate_blocks(subject)))
    except InputError as error:
        return None, [str(error)]
    problem = model.problem(count, budget)
    tests, notes = back_test(model, [quick_layout(problem, problem.required)])
    return tests[0], notes


def choose(candidates: Candidates, count: int | None, budget: float | None, goal: Goal) -> tuple[ErrorModel, Solution]:
    candidates.check(count, budget)
    candidates.check_solver(goal, count, budget)
    model = build_model(candidates)
    with naming_sites(model.site_name):
        return model, solve(model.problem(count, budget), goal)


def _reach(candidates: Candidates, goal: Goal, rms: float) -> tuple[ErrorModel, Solution, ErrorGoal]:
    candidates.check(None, None)
    candidates.check_solver(goal, candidates.required + 1, None)
    model = build_model(candidates)
    problem = model.problem()
    unit = f" {model.target.unit}".rstrip()
    mend = "Ask for a larger error, or use more precise meters (--sigma, --meter)."
    if model.objective.is_the_papers and (most := reachable_efficacy(problem)) < model.efficacy_for(rms):
        raise InputError(
            f"No number of these meters can bring the RMS error to {rms:g}{unit}: with all {len(candidates.meters):,} "
            f"it is still {model.rms(most):.4g}{unit}. {mend}"
        )
    with naming_sites(model.site_name):
        found = fewest_sites(problem, goal, model.value_for(rms))
    if found is None:
        most_tried = min(len(candidates.meters), MAX_SITES_FOR_OTHER_OBJECTIVES)
        raise InputError(
            f"No layout of up to {most_tried} of these meters was found that brings --objective "
            f"{model.objective.name} to {rms:g}{unit}. {mend}"
        )
    solution, fewest_possible = found
    return model, solution, ErrorGoal(rms, fewest_possible)
