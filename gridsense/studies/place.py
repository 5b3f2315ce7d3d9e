"""Choose the meters, for a count, a budget or an error to reach."""

import time
from dataclasses import replace
from functools import partial

from gridsense.errors import InputError
from gridsense.model.causes import LayoutCauses
from gridsense.model.errors import ErrorModel
from gridsense.model.sites.candidates import Candidates
from gridsense.model.subject import DataSubject
from gridsense.model.workbench import Workbench
from gridsense.outcomes import BackTest, PlacementOutcome, Step
from gridsense.placement.objectives import ERROR_AFTER_A_LOSS
from gridsense.placement.search import Goal, StopReason
from gridsense.placement.solve import Solution, quick_layout, solve
from gridsense.placement.solver import Depth
from gridsense.progress import naming_sites
from gridsense.question.questions import PlaceQuestion
from gridsense.studies.alternatives import alternatives_of, side_by_side
from gridsense.studies.field_check import check_chosen, chosen_on, with_field_check
from gridsense.studies.network_check import with_network_checks
from gridsense.studies.settings import goal_of
from gridsense.studies.sweep import neighbourhood
from gridsense.studies.target_error import reach
from gridsense.studies.what_if import what_if
from gridsense.validation.back_test import back_test
from gridsense.validation.back_test.margin import margins_of

_WHY_STOPPED = {
    StopReason.INTERRUPTED: "The search was interrupted",
    StopReason.TIME_LIMIT: "The time limit ended the search",
    StopReason.TOO_LARGE: "The search is too large to be finished",
}


def place(bench: Workbench, question: PlaceQuestion) -> PlacementOutcome:
    count = question.m
    budget = question.budget
    goal = goal_of(question)
    reached = None
    if question.target_error is None:
        model = bench.model(checked_candidates(bench, count, budget, goal))
    else:
        model = _model_for_a_target(bench, goal, question.cheapest)
    goal = goal.started()
    with naming_sites(model.site_name):
        if question.target_error is None:
            problem = model.problem(count, budget)
            solution = solve(problem, goal)
        else:
            reached = reach(model, goal, question.target_error, question.cheapest)
            solution = reached.solution
    seconds_left = goal.deadline - time.monotonic()
    chosen = model.meters_of(solution.layout)
    cost = sum(meter.cost for meter in chosen)
    if reached:
        if reached.least_cost is None:
            count = len(chosen)
        else:
            budget = cost
        problem = model.problem(count, budget)

    test, notes = _held_out_check(bench, model.candidates, count, budget, holds_out_last=False)
    later_test = None
    if test is not None:
        later_test, later_notes = _held_out_check(bench, model.candidates, count, budget, holds_out_last=True)
        notes += later_notes
    if solution.stopped:
        notes.insert(0, f"{_WHY_STOPPED[solution.stopped]}. The layout is the best so far, and its bound holds.")
    if question.cheapest and not model.is_priced:
        notes.append("With no catalogue each meter costs 1, so the cheapest meters are the fewest. See `meter`.")
    context = model.context(notes)
    if solution.stopped is not StopReason.INTERRUPTED:
        check = partial(check_chosen, chosen, count, budget, question.target_error)
        context = with_field_check(context, bench, check)
        context = with_network_checks(context, bench, partial(chosen_on, chosen))

    certificate = model.certificate(solution.value, solution.better or solution, model.scope(count, budget))
    has_done_all = goal.solver.must_prove and solution.stopped in (None, StopReason.TOO_LARGE)
    return PlacementOutcome(
        context=context,
        before=model.before,
        objective_before=model.objective_before,
        meters=chosen,
        cost=cost if context.priced else None,
        efficacy=solution.efficacy,
        after=model.errors(solution.layout),
        rms_after_loss=model.rms_of(ERROR_AFTER_A_LOSS.value_at(model.problem(), solution.layout)),
        objective_after=certificate.value,
        causes=LayoutCauses(model, solution.layout),
        certificate=certificate,
        steps=_steps(model, solution),
        solver=goal.solver.name,
        better=model.meters_of(solution.better.layout) if solution.better else (),
        bounds=solution.bounds,
        upper_bound=solution.upper_bound,
        gap=solution.gap,
        rms_floor=model.rms(solution.upper_bound),
        count=count,
        budget=budget,
        goal=reached.goal if reached else None,
        stopped=str(solution.stopped or ""),
        can_search_further=not has_done_all and not goal.gap and goal.solver.depth is not Depth.COMPARISON,
        neighbourhood=partial(neighbourhood, model, context, count, budget, solution, seconds_left),
        back_test=test,
        back_test_last=later_test,
        find_margins=None if context.learnt is None else partial(margins_of, bench, chosen),
        least_cost=reached.least_cost if reached else None,
        cheaper=reached.cheaper if reached else None,
        side_by_side=side_by_side(model, solution.layout, solution.efficacy),
        find_alternatives=partial(alternatives_of, model, problem, solution.layout),
        what_if=partial(what_if, model, [solution.layout]),
    )


def _steps(model: ErrorModel, solution: Solution) -> list[Step]:
    """The errors as the meters are installed one by one."""
    problem = model.problem()
    steps = []
    efficacy = 0.0
    for installed, gain in enumerate(solution.gains, 1):
        efficacy += gain
        rms = model.rms(efficacy)
        if model.objective.is_total_error:
            objective = rms
        else:
            objective = model.figure(problem.value(solution.layout[:installed]))
        steps.append(Step(gain, rms, objective, required=installed <= model.candidates.required))
    return steps


def _held_out_check(
    bench: Workbench, candidates: Candidates, count: int | None, budget: float | None, holds_out_last: bool
) -> tuple[BackTest | None, list[str]]:
    """The back-test of a placement from a history, and notes.

    The answer has seen the whole history, so what is tested is a layout chosen from half of it.
    """
    if not isinstance(bench.subject, DataSubject):
        return None, []
    try:
        half = bench.from_half(holds_out_last)
        if half is None:
            return None, []
        model = half.model(replace(candidates, subject=half.subject))
        problem = model.problem(count, budget)
        tests, notes = back_test(model, [quick_layout(problem, problem.required)])
    except InputError as error:
        return None, [f"There is no back-test{' on the later half' * holds_out_last}. {error}"]
    left_out = [str(note) for note in half.subject.notes if note not in bench.subject.notes]
    return tests[0].test, [*left_out, *notes]


def checked_candidates(bench: Workbench, count: int | None, budget: float | None, goal: Goal) -> Candidates:
    """The meters on offer. What can be refused of a count and a budget is refused before the model is built."""
    candidates = bench.candidates()
    candidates.check(count, budget)
    candidates.check_solver(goal, count, budget)
    return candidates


def _model_for_a_target(bench: Workbench, goal: Goal, cheapest: bool) -> ErrorModel:
    if goal.solver.depth is Depth.COMPARISON or not bench.subject.settings.scoring.objective.is_a_variance:
        raise InputError("`target_error` needs a built-in solver and objective. With your own, give `m` or `budget`.")
    if cheapest and goal.solver.is_the_papers:
        raise InputError(f"The paper's solver {goal.solver.name} cannot look for the `cheapest`. Use auto or exact.")
    candidates = bench.candidates()
    candidates.check(None, None)
    candidates.check_solver(goal, candidates.required + 1, None)
    return bench.model(candidates)
