"""The error against the number of meters, or against the budget."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from gridsense.errors import InputError
from gridsense.placement.problem.choice import Layout, Problem
from gridsense.placement.problem.posterior import step_work
from gridsense.placement.search import Goal
from gridsense.placement.solve import HEURISTICS, Solution, solve
from gridsense.planning.model.errors import ErrorModel, build_model
from gridsense.planning.outcomes import Context, Standing, SweepOutcome, SweepPoint
from gridsense.planning.sites.candidates import list_candidates
from gridsense.planning.studies.field_check import check_chosen, with_field_check
from gridsense.planning.subject import read_subject
from gridsense.progress import announce, prefixed
from gridsense.question.questions import SweepQuestion
from gridsense.solver_table import PAPER_SOLVERS, SOLVERS

DEFAULT_MAX_COUNT = 20

_MOST_POINTS = {True: 60, False: 20}  # by whether the covariance is dense
_BUDGET_POINTS = 12
_EFFORT_IN_ALL = 2.5
_QUICK_PATH_WORK = 1.5


def _spread(first: int, last: int, most: int) -> list[int]:
    """Every count, or `most` of them that lie closer where the curve is steep."""
    if last - first < most:
        return list(range(first, last + 1))
    return (
        (first + np.arange(most) + np.round((last - first - most + 1) * np.linspace(0, 1, most) ** 2))
        .astype(int)
        .tolist()
    )


def _budgets(model: ErrorModel, least: float, most: float) -> list[float]:
    cheapest = model.candidates.costs[model.candidates.costs > 0].min(initial=most) or 1.0
    step = cheapest * np.ceil(most / _BUDGET_POINTS / cheapest) or 1.0
    return [*(float(b) for b in np.arange(step, most * (1 - 1e-9), step) if b >= least), most]


def sweep(question: SweepQuestion) -> SweepOutcome:
    max_count = question.max_m
    budget = question.budget
    solvers = list(question.solver)
    candidates = list_candidates(read_subject(question))
    if max_count is None and budget is None:
        max_count = max(min(len(candidates.meters), candidates.required + DEFAULT_MAX_COUNT), 1)
    candidates.check(max_count, budget)
    # The middle count has the most layouts.
    hardest = max_count and min(max_count, (len(candidates.meters) + candidates.required + 1) // 2)
    for name in solvers or ["auto"]:
        candidates.check_solver(Goal(name), hardest if name == "exhaustive" else max_count, budget)
    model = build_model(candidates)
    if not solvers and not model.objective.is_the_papers:
        solvers = ["auto"]
    elif not solvers:
        whole = model.problem(max_count, budget)
        quick = len(whole.free) * whole.spare.count * step_work(whole) <= _QUICK_PATH_WORK
        solvers = [*(["greedy"] if budget else PAPER_SOLVERS if quick else ["foas", "greedy"]), "auto"]
    elif budget and (counting := [name for name in solvers if SOLVERS[name].only_counts]):
        raise InputError(f"The solver {counting[0]} counts meters and cannot sweep a budget. Use greedy or auto.")
    if budget is None:
        counts = _spread(max(candidates.required, 1), max_count or 1, _MOST_POINTS[model.problem().has_free_columns])
        points, standings = _points(model, [(count, None) for count in counts], solvers)
    else:
        points, standings = _points(
            model, [(max_count, limit) for limit in _budgets(model, candidates.least_cost, budget)], solvers
        )
    check = partial(check_chosen, points[-1].meters, max_count, budget, None)
    context = with_field_check(model.context(), candidates.subject, check)
    start = _start(model)
    return SweepOutcome(context, model.before, budget is not None, points, start, standings)


def _start(model: ErrorModel) -> float:
    return model.figure(model.problem().value(()))


def neighbourhood(
    model: ErrorModel, context: Context, count: int | None, budget: float | None, solution: Solution
) -> SweepOutcome:
    """A quick sweep on both sides of a placement, which passes through it."""
    limits: list[tuple[int | None, float | None]]
    if budget:
        least = float(model.candidates.least_cost or model.candidates.costs.min())
        limits = [(count, limit) for limit in sorted({*_budgets(model, least, 1.5 * budget), budget})]
    else:
        size = len(solution.layout)
        last = min(size + max(min(size, 6), size // 4, 4), len(model.candidates.meters))
        limits = [(limit, None) for limit in sorted({*_spread(max(model.candidates.required, 1), last, 12), size})]
        count = size
        budget = None
    quick = "auto" if model.problem().has_free_columns else "greedy" if model.objective.is_the_papers else "swap"
    points, standings = _points(model, limits, [quick], {(count, budget): solution}, effort=0.4)
    return SweepOutcome(context, model.before, budget is not None, points, _start(model), standings)


def _points(
    model: ErrorModel,
    limits: Sequence[tuple[int | None, float | None]],
    solvers: Sequence[str],
    known: Mapping[tuple[int | None, float | None], Solution] | None = None,
    effort: float = 1.0,
) -> tuple[list[SweepPoint], list[dict[str, Standing]]]:
    by_size = {}
    if limits[-1][1] is None:
        by_size = {name: HEURISTICS[name](model.problem(*limits[-1])) for name in solvers if name in PAPER_SOLVERS}
    effort *= min(1.0, _EFFORT_IN_ALL / len(limits))
    points: list[SweepPoint] = []
    standings: list[dict[str, Standing]] = []
    best: Layout | None = None
    for count, budget in limits:
        with prefixed(f"{count} meters" if budget is None else f"Budget {budget:,.10g}"):
            announce("Solving")
            problem = model.problem(count, budget)
            layouts = {name: sizes[problem.spare.count] for name, sizes in by_size.items()}
            if known and (count, budget) in known:
                solution = known[count, budget]
                layouts = {solvers[0]: known[count, budget].layout}
            else:
                solution, layouts = _solve_all(problem, solvers, layouts, best, effort)
        efficacy = {name: problem.efficacy(layout) for name, layout in layouts.items()}
        standings.append({name: model.standing(problem.value(own), solution) for name, own in layouts.items()})
        best = solution.layout
        eigenvalue = solution.bounds.get("eigenvalue")
        points.append(
            SweepPoint(
                limit=budget if budget is not None else count or 0,
                efficacy=efficacy,
                rms={name: model.rms(value) for name, value in efficacy.items()},
                meters=model.meters_of(best),
                bounds=solution.bounds,
                upper_bound=solution.upper_bound,
                rms_floor=model.rms(solution.upper_bound),
                eigenvalue_floor=None if eigenvalue is None else model.rms(eigenvalue),
                optimal=solution.optimal,
            )
        )
    # What more meters cannot do, fewer cannot.
    for at in range(len(points) - 2, -1, -1):
        if (bound := points[at + 1].upper_bound) < points[at].upper_bound:
            points[at] = points[at]._replace(upper_bound=bound, rms_floor=points[at + 1].rms_floor)
        floor = max(own.floor for later in standings[at : at + 2] for own in later.values())
        standings[at] = {name: own._replace(floor=min(floor, own.best)) for name, own in standings[at].items()}
    return points, standings


def _solve_all(
    problem: Problem, solvers: Sequence[str], layouts: dict[str, Layout], smaller: Layout | None, effort: float
) -> tuple[Solution, dict[str, Layout]]:
    """The best layout with all the bounds that were proved, and each solver's layout."""
    for name in solvers:
        if name in PAPER_SOLVERS and name not in layouts:
            layouts[name] = HEURISTICS[name](problem)[-1]
    efficacy = {name: problem.efficacy(layout) for name, layout in layouts.items()}
    leader = max(efficacy, key=efficacy.__getitem__, default=None)
    rivals = [layouts[leader]] if leader else []
    solutions = []
    for name in solvers:
        if name not in PAPER_SOLVERS:
            start = layouts.get("greedy") if name != "exhaustive" else None
            solutions.append(
                solve(problem, Goal(name, effort=effort), start, [*rivals, *([smaller] if smaller else [])])
            )
            if solutions[-1].stopped == "interrupted":
                raise KeyboardInterrupt
            layouts[name] = solutions[-1].layout
    solutions = solutions or [solve(problem, Goal("greedy", effort=effort), rivals[0])]
    bounds = {name: min(s.bounds.get(name, np.inf) for s in solutions) for s in solutions for name in s.bounds}
    best = min(solutions, key=lambda solution: solution.value)
    floor = max(solution.floor for solution in solutions)
    best = replace(best, bounds=bounds, floor=floor, optimal=any(solution.optimal for solution in solutions))
    return best, {name: layouts[name] for name in solvers}
