"""The error against the number of meters, or against the budget."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gridsense.errors import InputError
from gridsense.model.errors import ErrorModel
from gridsense.model.other_estimators import OtherEstimators
from gridsense.model.sites.candidates import Candidates
from gridsense.model.workbench import Workbench
from gridsense.outcomes import Context, SweepOutcome, SweepPoint
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.objective import MatrixObjective
from gridsense.placement.problem.posterior import step_work
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal, OutOfEffort, StopReason
from gridsense.placement.solve import Solution, solve
from gridsense.placement.solver import AUTO, GREEDY, PAPER_SOLVERS, SOLVERS, SWAP, Depth, Solver
from gridsense.progress import announce, prefixed
from gridsense.question.questions import SweepQuestion
from gridsense.studies.field_check import check_chosen, chosen_on, sites_of, with_field_check
from gridsense.studies.network_check import with_network_checks
from gridsense.studies.settings import solver_of

DEFAULT_MAX_COUNT = 20

_MOST_POINTS_WITH_FREE_COLUMNS = 60
_MOST_POINTS_WITH_DEAR_COLUMNS = 20
_BUDGET_POINTS = 12
_EFFORT_IN_ALL = 2.5
_QUICK_PATH_WORK = 1.5


class _Limit(NamedTuple):
    """What the layout at one point of the curve may have."""

    meters: int | None
    budget: float | None


def sweep(bench: Workbench, question: SweepQuestion) -> SweepOutcome:
    asked = _solvers_asked(question, bench.subject.settings.scoring.objective)
    candidates = bench.candidates()
    largest = _Limit(question.max_m, question.budget)
    if largest.meters is None and largest.budget is None:
        count = min(len(candidates.meters), candidates.required + DEFAULT_MAX_COUNT)
        largest = _Limit(max(count, 1), None)
    _check(candidates, largest, asked or [AUTO])
    model = bench.model(candidates)
    solvers = asked or _default_solvers(model.problem(*largest), largest)
    points = _points(model, _limits_up_to(largest, model), solvers, {}, Goal())
    check = partial(check_chosen, points[-1].meters, largest.meters, largest.budget, None)
    context = with_field_check(model.context(), bench, check)
    context = with_network_checks(context, bench, partial(chosen_on, points[-1].meters))
    others = OtherEstimators(model, [sites_of(model, point.meters) for point in points])
    by_cost = largest.budget is not None
    return SweepOutcome(context, model.before, model.objective_before, by_cost, points, others.static, others.biased)


def _solvers_asked(question: SweepQuestion, objective: MatrixObjective) -> list[Solver]:
    """Each heads a column, so one of the user's gets another name if its own is taken."""
    solvers: list[Solver] = []
    for number, given in enumerate(question.solver, 1):
        solver = solver_of(given, objective)
        if not isinstance(given, str) and solver.name in (*SOLVERS, *(earlier.name for earlier in solvers)):
            solver = replace(solver, name=f"{solver.name}_{number}")
        solvers.append(solver)
    return solvers


def neighbourhood(
    model: ErrorModel, context: Context, count: int | None, budget: float | None, solution: Solution, seconds: float
) -> SweepOutcome:
    """A quick sweep on both sides of a placement, which passes through it.

    If that takes more than the `seconds` that a time limit has left, the curve is that of installing the placement.
    """
    deadline = time.monotonic() + seconds
    candidates = model.candidates
    if budget:
        own = _Limit(count, budget)
        least = float(candidates.least_cost or candidates.costs.min())
        budgets = {*_budgets(model, least, 1.5 * budget), budget}
        limits = [_Limit(count, limit) for limit in sorted(budgets)]
    else:
        size = len(solution.layout)
        own = _Limit(size, None)
        beyond = max(min(size, 6), size // 4, 4)
        last = min(size + beyond, len(candidates.meters))
        counts = {*_counts(max(candidates.required, 1), last, 12), size}
        limits = [_Limit(limit, None) for limit in sorted(counts)]
    if model.problem().has_free_columns:
        solver = AUTO
    else:
        solver = GREEDY if model.objective.is_total_error else SWAP
    try:
        points = _points(model, limits, [solver], {own: solution}, Goal(effort=0.4, deadline=deadline))
    except OutOfEffort:
        points = _points_on_the_way(model, own, solution, solver.name)
    return SweepOutcome(context, model.before, model.objective_before, own.budget is not None, points)


def _points_on_the_way(model: ErrorModel, own: _Limit, solution: Solution, solver: str) -> list[SweepPoint]:
    """Points for some beginnings of the layout. Its floor holds for them all, and no search is needed."""
    problem = model.problem(*own)
    size = len(solution.layout)
    points = []
    for count in _counts(max(model.candidates.required, 1), size, _BUDGET_POINTS)[:-1]:
        layout = solution.layout[:count]
        limit = _Limit(count, None) if own.budget is None else _Limit(own.meters, problem.costs[list(layout)].sum())
        beginning = replace(solution, layout=layout, value=problem.value(layout), optimal=False)
        points.append(_point(model, problem, limit, beginning, {solver: layout}))
    return [*points, _point(model, problem, own, solution, {solver: solution.layout})]


def _check(candidates: Candidates, largest: _Limit, solvers: Sequence[Solver]) -> None:
    """Refuse what no layout meets, or a solver cannot do, before the model is built."""
    candidates.check(*largest)
    for solver in solvers:
        hardest = largest.meters
        if hardest and solver.depth is Depth.ENUMERATION:
            middle = (len(candidates.meters) + candidates.required + 1) // 2  # which has the most layouts
            hardest = min(hardest, middle)
        candidates.check_solver(Goal(solver), hardest, largest.budget)
    for solver in solvers:
        if largest.budget and solver.only_counts:
            raise InputError(f"The solver {solver.name} counts meters and cannot sweep a budget. Use greedy or auto.")


def _default_solvers(problem: MatrixProblem, largest: _Limit) -> list[Solver]:
    """auto, after those of the paper's solvers that are quick on this problem."""
    if not problem.objective.is_total_error:
        return [AUTO]
    if largest.budget:
        return [GREEDY, AUTO]
    path_work = len(problem.free) * problem.spare.count * step_work(problem)
    if path_work <= _QUICK_PATH_WORK:
        return [*PAPER_SOLVERS, AUTO]
    return [SOLVERS["foas"], GREEDY, AUTO]


def _limits_up_to(largest: _Limit, model: ErrorModel) -> list[_Limit]:
    candidates = model.candidates
    if largest.budget is not None:
        return [_Limit(largest.meters, budget) for budget in _budgets(model, candidates.least_cost, largest.budget)]
    most_points = _MOST_POINTS_WITH_FREE_COLUMNS if model.problem().has_free_columns else _MOST_POINTS_WITH_DEAR_COLUMNS
    return [_Limit(count, None) for count in _counts(max(candidates.required, 1), largest.meters or 1, most_points)]


def _counts(first: int, last: int, most: int) -> list[int]:
    """Every count, or `most` of them that lie closer where the curve is steep."""
    if last - first < most:
        return list(range(first, last + 1))
    left_out = last - first - most + 1
    skipped_so_far = np.round(left_out * np.linspace(0, 1, most) ** 2)
    counts = first + np.arange(most) + skipped_so_far
    return counts.astype(int).tolist()


def _budgets(model: ErrorModel, least: float, most: float) -> list[float]:
    """About a dozen budgets, in steps that buy a whole number of the cheapest meter."""
    costs = model.candidates.costs
    cheapest = costs[costs > 0].min(initial=most) or 1.0
    step = cheapest * np.ceil(most / _BUDGET_POINTS / cheapest) or 1.0
    below_most = np.arange(step, most * (1 - 1e-9), step).tolist()
    return [*(budget for budget in below_most if budget >= least), most]


def _points(
    model: ErrorModel,
    limits: Sequence[_Limit],
    solvers: Sequence[Solver],
    known: Mapping[_Limit, Solution],
    goal: Goal,
) -> list[SweepPoint]:
    """A point for each of the limits, which rise. A solution that is `known` is not searched for again.

    The `goal` gives the effort and the deadline. Past that, OutOfEffort is raised.
    """
    _check_the_time(goal)
    by_size = {}
    if limits[-1].budget is None:
        # One run of a paper's solver gives its layout of every size.
        largest = model.problem(*limits[-1])
        by_size = {solver.name: solver.layouts(largest) for solver in solvers if solver.is_the_papers}
    goal = replace(goal, effort=goal.effort * min(1.0, _EFFORT_IN_ALL / len(limits)))
    points = []
    smaller: Layout | None = None
    for limit in limits:
        with prefixed(f"{limit.meters} meters" if limit.budget is None else f"Budget {limit.budget:,.10g}"):
            announce("Solving")
            problem = model.problem(*limit)
            if limit in known:
                solution = known[limit]
                layouts = {solvers[0].name: solution.layout}
            else:
                _check_the_time(goal)
                layouts = {name: sizes[problem.spare.count] for name, sizes in by_size.items()}
                solution, layouts = _solve_all(problem, solvers, layouts, smaller, goal)
        points.append(_point(model, problem, limit, solution, layouts))
        smaller = solution.layout
    if model.objective.is_a_variance:
        for at in reversed(range(len(points) - 1)):
            points[at] = _with_bounds_of(points[at], larger=points[at + 1])
    return points


def _check_the_time(goal: Goal) -> None:
    if time.monotonic() > goal.deadline:
        raise OutOfEffort


def _point(
    model: ErrorModel, problem: MatrixProblem, limit: _Limit, solution: Solution, layouts: Mapping[str, Layout]
) -> SweepPoint:
    efficacy = {name: problem.efficacy(layout) for name, layout in layouts.items()}
    eigenvalue_bound = solution.bounds.get("eigenvalue")
    return SweepPoint(
        limit=(limit.meters or 0) if limit.budget is None else limit.budget,
        efficacy=efficacy,
        rms={name: model.rms(own) for name, own in efficacy.items()},
        objective={name: model.figure(problem.value(layout)) for name, layout in layouts.items()},
        meters=model.meters_of(solution.layout),
        certificate=model.certificate(solution.value, solution.better or solution, model.scope(*limit)),
        bounds=solution.bounds,
        upper_bound=solution.upper_bound,
        rms_floor=model.rms(solution.upper_bound),
        eigenvalue_floor=None if eigenvalue_bound is None else model.rms(eigenvalue_bound),
        find_errors=partial(model.errors, solution.layout),
    )


def _with_bounds_of(point: SweepPoint, larger: SweepPoint) -> SweepPoint:
    """The point with the bounds of a `larger` one where those are closer: what more meters cannot do, fewer cannot."""
    if larger.upper_bound < point.upper_bound:
        point = point._replace(upper_bound=larger.upper_bound, rms_floor=larger.rms_floor)
    certificate = point.certificate
    floor = max(certificate.floor, larger.certificate.floor)
    return point._replace(certificate=certificate._replace(floor=min(floor, certificate.best)))


def _solve_all(
    problem: MatrixProblem, solvers: Sequence[Solver], layouts: dict[str, Layout], smaller: Layout | None, goal: Goal
) -> tuple[Solution, dict[str, Layout]]:
    """The best layout with all the bounds that were proved, and each solver's layout."""
    for solver in solvers:
        if solver.is_the_papers and solver.name not in layouts:
            layouts[solver.name] = solver.layouts(problem)[-1]
    rivals = []
    if layouts:
        rivals.append(max(layouts.values(), key=problem.efficacy))
    if smaller:
        rivals.append(smaller)

    solutions = []
    for solver in solvers:
        if solver.is_the_papers:
            continue
        start = None if solver.depth is Depth.ENUMERATION else layouts.get("greedy")
        solution = solve(problem, replace(goal, solver=solver), start, rivals)
        if solution.stopped is StopReason.INTERRUPTED:
            raise KeyboardInterrupt
        layouts[solver.name] = solution.layout
        solutions.append(solution)
    if not solutions:
        solutions.append(solve(problem, replace(goal, solver=GREEDY), rivals[0]))
    return _best_of(solutions), {solver.name: layouts[solver.name] for solver in solvers}


def _best_of(solutions: Sequence[Solution]) -> Solution:
    """The best layout, with the closest of each bound."""
    bounds: dict[str, float] = {}
    for solution in solutions:
        for name, bound in solution.bounds.items():
            bounds[name] = min(bound, bounds.get(name, np.inf))
    return replace(
        min(solutions, key=lambda solution: solution.value),
        bounds=bounds,
        floor=max(solution.floor for solution in solutions),
        optimal=any(solution.optimal for solution in solutions),
    )
