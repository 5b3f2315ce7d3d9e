"""Run every stage of the schedule, whatever its thresholds, and hold each bound against enumeration."""

from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

from gridsense.placement import schedule
from gridsense.placement.bounds import branch_and_bound, proof, screening
from gridsense.placement.bounds.regions import bound as regions
from gridsense.placement.problem.choice import Problem
from gridsense.placement.problem.objective import TOTAL_ERROR
from gridsense.placement.search import Effort, Goal, Search
from gridsense.planning.model.errors import ErrorModel
from scripts.joints.enumeration import Enumeration, Layout

#: Of the error with no meter.
ROUNDING = 1e-7

_WORK_OF_A_STAGE = 0.15
_WITHOUT_THRESHOLDS = [
    (schedule, "_GAP_WORTH_THE_SPECTRUM", -1.0),
    (schedule, "_ERROR_GAP_WORTH_REGIONS", -1.0),
    (schedule, "_LEAST_WORK_FOR_REGIONS", 0.0),
    (schedule, "QUICK_ENUMERATION", -1.0),
    (proof, "QUICK_ENUMERATION", -1.0),
    (branch_and_bound, "_STEPS_WORTH_AN_ENUMERATION", -1.0),
    (screening, "_WHOLE_POOL_READINGS", 0),
    (regions, "_FIRST_SIZE", 3),
]


def _no_exchanges(search: Search, layout: Layout, limited: bool = True) -> None:
    """A bound is never recorded under the best layout so far, so a good one would hide a false bound."""


def _bounds_of(stage: schedule.Stage, problem: Problem, start: Layout) -> Search:
    search = Search(problem, Effort(_WORK_OF_A_STAGE))
    search.offer(start)
    search.prove_for_all("prior_error", problem.prior_error)
    run = schedule.Run(search, Goal("exact", effort=0.01), [])
    with ExitStack() as patches:
        for module, name, value in _WITHOUT_THRESHOLDS:
            patches.enter_context(patch.object(module, name, value))
        for module in (screening, proof, branch_and_bound, regions):
            patches.enter_context(patch.object(module, "descend", _no_exchanges))
        if stage.step is schedule._shift_the_pool:
            run.screening.relax()
            run.screening.converged = True
            search.effort.grant(10.0)
            patches.enter_context(patch.object(schedule, "_FEW_READINGS", 0))
        if stage.step is schedule._bound_by_relaxation:
            run.screening._reweight()
            search.effort.grant(_WORK_OF_A_STAGE)
        stage.step(run)
    return search


def _cluster_bounds(problem: Problem, start: Layout) -> Search:
    """Within its stage, a little branching would close so small a problem first."""
    search = Search(problem, Effort(_WORK_OF_A_STAGE))
    root = problem.remainder()
    search.offer(start)
    with patch.object(proof, "descend", _no_exchanges):
        if iterate := proof.shifted_relaxation(root, search, 0.1):
            search.effort.grant(_WORK_OF_A_STAGE)
            proof._cluster_round(root, search, iterate)
    return search


def check_stages(model: ErrorModel, truth: Enumeration, count: int | None, budget: float | None) -> set[str]:
    """The names of the bounds that were tested. Each stage starts from a poor layout, and from nearly the best."""
    problem = replace(model.problem(count, budget), objective=TOTAL_ERROR)
    if not problem.has_choice:
        return set()
    layouts = sorted(truth.layouts(count, budget), key=truth.total)
    prior = truth.total(())
    least = truth.total(layouts[0])
    clearly_worse = [layout for layout in layouts if layout and truth.total(layout) > 1.01 * least + 1e-5 * prior]
    tested = set()
    stages = {stage.step: stage for stage in schedule.SCHEDULE}.values()
    for start in clearly_worse[:1] + clearly_worse[-1:]:
        for search in (*(_bounds_of(stage, problem, start) for stage in stages), _cluster_bounds(problem, start)):
            for name, bound in search.bounds.items():
                assert prior - bound <= least + ROUNDING * prior, f"the {name} bound is false from {start}"
            if search.is_proved:
                assert truth.total(search.layout) <= 1.0021 * least + ROUNDING * prior, (
                    f"{search.bounds} prove too much"
                )
            tested.update(search.bounds)
    return tested
