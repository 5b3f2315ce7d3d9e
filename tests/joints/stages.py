"""Run every stage of the schedule, whatever its thresholds, and hold each bound against enumeration."""

from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import patch

from gridsense.model.errors import ErrorModel
from gridsense.placement import schedule, work
from gridsense.placement.bounds import branch_and_bound, proof, screening
from gridsense.placement.bounds.regions import bound as regions
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.objective import TOTAL_ERROR
from gridsense.placement.search import Effort, Goal, Search
from gridsense.placement.solver import SOLVERS
from tests.joints.enumeration import Enumeration, Layout

#: Of the error with no meter.
ROUNDING = 1e-7

_WORK_OF_A_STAGE = 0.15


def rounding_of(model: ErrorModel) -> float:
    """K is rounded in its 16th digit and an exact meter's noise is in its 12th, which leaves fewer for the bounds."""
    return ROUNDING if all(meter.sigma for meter in model.candidates.meters) else 3e-5


#: Values for the thresholds in `work` that would keep a stage from running on so small a problem.
_LIFTED_THRESHOLDS = {
    "GAP_WORTH_THE_SPECTRUM": -1.0,
    "WIDE_ERROR_GAP": -1.0,
    "LEAST_FOR_REGIONS": 0.0,
    "MOST_FOR_EIGENVALUES_WITH_DEAR_COLUMNS": 1e3,
    "QUICK_ENUMERATION": -1.0,
    "STEPS_WORTH_AN_ENUMERATION": -1.0,
    "TANGENTS_WORTH_AN_ENUMERATION": 0.001,
    "WHOLE_POOL_READINGS": 0,
}
#: Small enough that these problems have several regions.
_SITES_OF_A_REGION = 3


def _no_exchanges(search: Search, layout: Layout, limited: bool = True) -> None:
    """Stands in for `descend`, and does nothing.

    A bound is never recorded under the best layout so far, so a good one would hide a false bound.
    """


def _bounds_of(stage: schedule.Stage, problem: MatrixProblem, start: Layout) -> Search:
    """The search after this one stage has run from the `start`, with its thresholds lifted."""
    search = Search(problem, Effort(_WORK_OF_A_STAGE))
    search.offer(start)
    search.prove_for_all("prior_error", problem.prior_error)
    run = schedule.ScheduleState(search, Goal(SOLVERS["exact"], effort=0.01), [])
    with ExitStack() as patches:
        patches.enter_context(patch.multiple(work, **_LIFTED_THRESHOLDS))
        patches.enter_context(patch.object(regions, "_FIRST_SIZE", _SITES_OF_A_REGION))
        for module in (schedule, screening, proof, branch_and_bound, regions):
            patches.enter_context(patch.object(module, "descend", _no_exchanges))
        if stage.step is schedule._shift_the_pool:
            run.screening.relax()
            run.screening.converged = True
            search.effort.grant(10.0)
            patches.enter_context(patch.object(work, "FEW_READINGS", 0))
        if stage.step is schedule._try_every_layout_of_a_few_large_sites:
            patches.enter_context(patch.object(work, "FEW_READINGS", 0))
        if stage.step is schedule._bound_by_relaxation:
            run.screening._reweight()
            search.effort.grant(_WORK_OF_A_STAGE)
        stage.step(run)
    return search


def _cluster_bounds(problem: MatrixProblem, start: Layout) -> Search:
    """The search after the cluster bound alone. Within its stage, a little branching would close the problem first."""
    search = Search(problem, Effort(_WORK_OF_A_STAGE))
    root = problem.remainder()
    search.offer(start)
    with patch.object(proof, "descend", _no_exchanges):
        iterate = proof.shifted_relaxation(root, search, 0.1)
        if iterate is not None:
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
    rounding = rounding_of(model) * prior
    tested = set()
    stages = {stage.step: stage for stage in schedule.SCHEDULE}.values()
    for start in clearly_worse[:1] + clearly_worse[-1:]:
        searches = [_bounds_of(stage, problem, start) for stage in stages]
        searches.append(_cluster_bounds(problem, start))
        for search in searches:
            for name, bound in search.bounds.items():
                assert prior - bound <= least + rounding, f"the {name} bound is false from {start}"
            if search.is_proved:
                assert truth.total(search.layout) <= 1.0021 * least + rounding, f"{search.bounds} prove too much"
            tested.update(search.bounds)
    return tested
