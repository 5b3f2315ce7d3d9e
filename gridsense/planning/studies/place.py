"""Choose the meters, for a count, a budget or an error to reach."""

import math
from dataclasses import replace
from functools import partial

from gridsense.errors import InputError
from gridsense.placement.fewest import MAX_SITES_FOR_OTHER_OBJECTIVES, fewest_sites, reachable_efficacy
from gridsense.placement.objectives import ERROR_AFTER_A_LOSS
from gridsense.placement.search import Goal, StopReason
from gridsense.placement.solve import Solution, quick_layout, solve
from gridsense.planning.model.errors import ErrorModel
from gridsense.planning.outcomes import BackTest, ErrorGoal, PlacementOutcome, Step
from gridsense.planning.sites.candidates import Candidates
from gridsense.planning.studies.back_test import back_test
from gridsense.planning.studies.back_test.margin import margins_of
from gridsense.planning.studies.field_check import check_chosen, with_field_check
from gridsense.planning.studies.sweep import neighbourhood
from gridsense.planning.subject import DataSubject
from gridsense.planning.workbench import Workbench
from gridsense.planning.workers import Workers
from gridsense.progress import naming_sites
from gridsense.question.questions import CompareQuestion, PlaceQuestion
from gridsense.solver_table import SOLVERS

_WHY_STOPPED = {
    StopReason.INTERRUPTED: "The search was interrupted",
    StopReason.TIME_LIMIT: "The time limit ended the search",
    StopReason.TOO_LARGE: "The search is too large to be finished",
}


def search_goal(options: PlaceQuestion | CompareQuestion) -> Goal:
    time_limit = math.inf if options.time_limit is None else options.time_limit
    workers = Workers(options.jobs, options.executor)
    return Goal(options.solver, options.gap or 0.0, time_limit, mapper=workers.map)


def place(bench: Workbench, question: PlaceQuestion) -> PlacementOutcome:
    goal = search_goal(question)
    budget = question.budget
    if question.target_error is None:
        count = question.m
        error_goal = None
        model, solution = choose(bench, count, budget, goal)
    else:
        model, solution, error_goal = _reach(bench, goal, question.target_error)
        count = len(solution.layout)
    chosen = model.meters_of(solution.layout)

    test, notes = _held_out_check(bench, model.candidates, count, budget)
    if solution.stopped:
        notes.insert(0, f"{_WHY_STOPPED[solution.stopped]}. The layout is the best so far, and its bound holds.")
    context = model.context(notes)
    if solution.stopped is not StopReason.INTERRUPTED:
        check = partial(check_chosen, chosen, count, budget, question.target_error)
        context = with_field_check(context, bench, check)

    certificate = model.certificate(solution.value, solution, model.scope(count, budget))
    has_done_all = SOLVERS[goal.solver].must_prove and solution.stopped in (None, StopReason.TOO_LARGE)
    return PlacementOutcome(
        context=context,
        before=model.before,
        objective_before=model.objective_before,
        meters=chosen,
        cost=sum(meter.cost for meter in chosen) if context.priced else None,
        efficacy=solution.efficacy,
        after=model.errors(solution.layout),
        rms_after_loss=model.rms_of(ERROR_AFTER_A_LOSS.value(model.problem(), solution.layout)),
        objective_after=certificate.value,
        certificate=certificate,
        steps=_steps(model, solution),
        solver=goal.solver,
        bounds=solution.bounds,
        upper_bound=solution.upper_bound,
        gap=solution.gap,
        rms_floor=model.rms(solution.upper_bound),
        count=count,
        budget=budget,
        goal=error_goal,
        stopped=str(solution.stopped or ""),
        can_search_further=not has_done_all and not goal.gap,
        neighbourhood=partial(neighbourhood, model, context, count, budget, solution),
        back_test=test,
        find_margins=None if context.learnt is None else partial(margins_of, bench, chosen),
    )


def _steps(model: ErrorModel, solution: Solution) -> list[Step]:
    """The errors as the meters are installed one by one."""
    problem = model.problem()
    steps = []
    efficacy = 0.0
    for installed, gain in enumerate(solution.gains, 1):
        efficacy += gain
        rms = model.rms(efficacy)
        if model.objective.is_the_papers:
            objective = rms
        else:
            objective = model.figure(problem.value(solution.layout[:installed]))
        steps.append(Step(gain, rms, objective, required=installed <= model.candidates.required))
    return steps


def _held_out_check(
    bench: Workbench, candidates: Candidates, count: int | None, budget: float | None
) -> tuple[BackTest | None, list[str]]:
    """The back-test of a placement from a history, and notes.

    The answer has seen the whole history, so what is tested is a layout chosen from half of it.
    """
    if not isinstance(bench.subject, DataSubject):
        return None, []
    try:
        half = bench.from_half()
        if half is None:
            return None, []
        model = half.model(replace(candidates, subject=half.subject))
    except InputError as error:
        return None, [str(error)]
    problem = model.problem(count, budget)
    tests, notes = back_test(model, [quick_layout(problem, problem.required)])
    return tests[0].test, notes


def choose(bench: Workbench, count: int | None, budget: float | None, goal: Goal) -> tuple[ErrorModel, Solution]:
    """The best layout within a count and a budget. What can be refused is refused before the model is built."""
    candidates = bench.candidates()
    candidates.check(count, budget)
    candidates.check_solver(goal, count, budget)
    model = bench.model(candidates)
    with naming_sites(model.site_name):
        return model, solve(model.problem(count, budget), goal)


def _reach(bench: Workbench, goal: Goal, wanted: float) -> tuple[ErrorModel, Solution, ErrorGoal]:
    """The fewest meters that bring the objective down to the `wanted` figure."""
    candidates = bench.candidates()
    candidates.check(None, None)
    candidates.check_solver(goal, candidates.required + 1, None)
    model = bench.model(candidates)
    problem = model.problem()
    unit = f" {model.target.unit}".rstrip()
    mend = "Ask for a larger error, or use more precise meters (--sigma, --meter)."
    if model.objective.is_the_papers:
        most = reachable_efficacy(problem)
        if most < model.efficacy_for(wanted):
            raise InputError(
                f"No number of these meters can bring the RMS error to {wanted:g}{unit}: with all "
                f"{len(candidates.meters):,} it is still {model.rms(most):.4g}{unit}. {mend}"
            )
    with naming_sites(model.site_name):
        found = fewest_sites(problem, goal, model.value_for(wanted))
    if found is None:
        most_tried = min(len(candidates.meters), MAX_SITES_FOR_OTHER_OBJECTIVES)
        raise InputError(
            f"No layout of up to {most_tried} of these meters was found that reaches {wanted:g}{unit} under "
            f"--objective {model.objective.name}. {mend}"
        )
    solution, fewest_possible = found
    return model, solution, ErrorGoal(wanted, fewest_possible)
