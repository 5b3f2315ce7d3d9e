"""Which improvements and bounds run after the first layout, in what order, and with how much work.

To add a bound, write a function of a `Run` that calls `Search.prove`, and give it a line in `SCHEDULE`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gridsense.placement.bounds.eigenvalue import eigenvalue_bound, eigenvalue_work, spectrum_bound, spectrum_work
from gridsense.placement.bounds.last_site import try_every_last_site
from gridsense.placement.bounds.proof import QUICK_ENUMERATION, prove, shifted_relaxation
from gridsense.placement.bounds.regions.bound import RegionalBound, setup_work
from gridsense.placement.bounds.screening import Screening
from gridsense.placement.limits import MAX_WRITTEN_READINGS
from gridsense.placement.problem.choice import Layout, Problem, Remainder
from gridsense.placement.search import Goal, Search
from gridsense.placement.solvers.exhaustive import enumerate_layouts, remainder_work
from gridsense.placement.solvers.swap import descend, descend_from_many_starts, refilled
from gridsense.solver_table import EXCHANGING_SOLVERS, PAPER_SOLVERS, PROVING_SOLVERS


class WorkGrant(NamedTuple):
    """The work that a stage may do, in units of roughly a second. Large grids get more, by their factorisations."""

    work: float
    factorisations: float = 0.0
    factor_under_a_cost_limit: float = 1.0

    def granted(self, problem: Problem) -> float:
        work = self.work + self.factorisations * sum(form.factor_work for form in problem.forms)
        return work * (self.factor_under_a_cost_limit if problem.has_budget else 1.0)


_EXCHANGES = WorkGrant(1, factor_under_a_cost_limit=3)
_QUICK_RELAXATION = WorkGrant(1, factorisations=1)
_FULL_RELAXATION = WorkGrant(3, factorisations=14)
_SINGLE_SITES = WorkGrant(10, factorisations=4)
_SHORT_PROOF = WorkGrant(5, factorisations=4)
_SHORT_REGIONS = WorkGrant(8)
_LONG_REGIONS = WorkGrant(150)
_UNLIMITED = WorkGrant(math.inf)

_MOST_EIGENVALUE_WORK_IF_DENSE = 10.0
_MOST_EIGENVALUE_WORK_IF_SPARSE = 2.0
_EXTRA_WORK_FOR_THE_SPECTRUM = 2.0
_GAP_WORTH_THE_SPECTRUM = 0.05
_ERROR_GAP_WORTH_REGIONS = 0.05
_SETUPS_FOR_REGIONS = 7  # the work that large problems get besides, in units of what it takes to begin
_SETUPS_FOR_A_FIRST_BOUND = 6
_LEAST_WORK_FOR_REGIONS = 1.0
_MOST_REGIONAL_ENTRIES = 3e7
_FEW_READINGS = 600  # the most that the relaxations and the short proof write out
_MOST_WRITTEN_ENTRIES = 5e7


@dataclass
class Run:
    """What the stages share."""

    search: Search
    goal: Goal
    rivals: Sequence[Layout]
    regions: RegionalBound | None = None

    @property
    def problem(self) -> Problem:
        return self.search.problem

    @cached_property
    def screening(self) -> Screening:
        return Screening(self.search, may_improve=self.goal.solver in EXCHANGING_SOLVERS)

    def survivors_written_out(self, most_readings: int) -> Remainder | None:
        """The choice among the sites that are not ruled out, if it is small enough."""
        sites = self.screening.survivors()
        count = self.problem.reading_count(sites)
        fits = count <= most_readings and self.search.effort.spend(_writing_work(self.problem, count))
        return self.problem.remainder(sites) if fits else None


def _writing_work(problem: Problem, readings: int) -> float:
    """The work of writing out so many readings; infinite if they would not fit in memory."""
    if any(readings * len(form.weights) > _MOST_WRITTEN_ENTRIES for form in problem.forms):
        return math.inf
    return sum(form.column_work * readings + 2e-10 * readings**2 * len(form.weights) for form in problem.forms)


def _bound_by_eigenvalues(run: Run) -> None:
    problem = run.problem
    readings = run.problem.free_readings
    most = (
        _MOST_EIGENVALUE_WORK_IF_DENSE
        if problem.has_free_columns
        else _MOST_EIGENVALUE_WORK_IF_SPARSE * run.goal.effort
    )
    if eigenvalue_work(readings) + _writing_work(problem, max(readings)) < most:
        run.search.prove_for_all("eigenvalue", eigenvalue_bound(problem.remainder()))


def _finish_if_no_choice_matters(run: Run) -> None:
    search = run.search
    problem = run.problem
    if not problem.has_choice:
        search.bounds["enumeration"] = search.efficacy  # with only one layout, rounding cannot hide a better one
    elif not any(form.influence_blocks.any() for form in problem.forms):
        search.prove_by_enumeration()


def _try_every_layout(run: Run) -> None:
    if enumerate_layouts(run.problem.remainder(), run.search):
        _prove_all_tried(run.search)


def _prove_all_tried(search: Search) -> None:
    search.ruled_out = 0.0  # those layouts were tried too
    search.prove_by_enumeration()


def _try_every_single_site(run: Run) -> None:
    if not run.search.is_proved and try_every_last_site(run.search):
        _prove_all_tried(run.search)


def _try_every_layout_if_rounding_hides_the_proof(run: Run) -> None:
    """Where almost no error is left, the room that bounds leave for rounding is too large a share of it."""
    search = run.search
    problem = run.problem
    is_hidden = search.is_settled and not search.is_proved and not (search.gap or search.needed)
    readings = problem.free_readings
    if not is_hidden or max(readings) > _FEW_READINGS:
        return
    root = problem.remainder()
    if search.effort.spend(remainder_work(root)) and enumerate_layouts(root, search):
        _prove_all_tried(search)


def _exchange_from_the_first_layout(run: Run) -> None:
    descend(run.search, run.search.layout, limited=False)
    for rival in run.rivals:
        run.search.offer(refilled(run.problem, rival))


def _exchange_from_many_starts(run: Run) -> None:
    descend(run.search, run.search.layout)
    descend_from_many_starts(run.search)


def _bound_by_relaxation(run: Run) -> None:
    run.screening.relax()


def _bound_by_the_spectrum(run: Run) -> None:
    """Theorem 1 for sparse forms, where the gap is still wide."""
    search = run.search
    problem = run.problem
    if "eigenvalue" in search.bounds or search.upper_bound < (1 + _GAP_WORTH_THE_SPECTRUM) * search.efficacy:
        return
    count = len(problem.required) + problem.spare.count
    search.effort.limit += _EXTRA_WORK_FOR_THE_SPECTRUM
    if search.effort.spend(sum(spectrum_work(form, count) for form in problem.forms)):
        search.prove_for_all("spectrum", sum(spectrum_bound(form, count) for form in problem.forms))


def _shift_the_pool(run: Run) -> None:
    if run.problem.reading_count(run.screening.survivors()) > _FEW_READINGS:
        run.screening.shift_pool()


def _shift_the_survivors(run: Run) -> None:
    if root := run.survivors_written_out(_FEW_READINGS):
        shifted_relaxation(root, run.search)


def _bound_by_regions(run: Run) -> None:
    search = run.search
    problem = run.problem
    is_wide = search.value > (1 + _ERROR_GAP_WORTH_REGIONS) ** 2 * search.floor
    if run.regions is None and is_wide:
        sites = run.screening.survivors()
        readings = [len(form.groups.readings(sites)) for form in problem.forms]
        setup = setup_work(readings)
        search.effort.limit += run.goal.effort * _SETUPS_FOR_REGIONS * setup
        if sum(count**2 for count in readings) < _MOST_REGIONAL_ENTRIES and search.effort.allows(
            _SETUPS_FOR_A_FIRST_BOUND * setup + _LEAST_WORK_FOR_REGIONS
        ):
            root = run.survivors_written_out(max(readings))
            if root and root.has_choice and remainder_work(root) > QUICK_ENUMERATION and search.effort.spend(setup):
                run.regions = RegionalBound(root, search, run.goal.mapper)
    if run.regions and (is_wide or search.bounds.get("regional") == search.upper_bound):
        run.regions.advance()


def _try_to_close_the_gap(run: Run) -> None:
    prove(run.survivors_written_out(_FEW_READINGS), run.search)


def _close_the_gap(run: Run) -> None:
    prove(run.survivors_written_out(MAX_WRITTEN_READINGS), run.search)


class Stage(NamedTuple):
    """With no `grant`, a stage has what the last one left. With no `solvers`, it is for all."""

    step: Callable[[Run], None]
    solvers: Sequence[str] = ()
    grant: WorkGrant | None = None
    only_while_open: bool = False


SCHEDULE = (
    Stage(_bound_by_eigenvalues),
    Stage(_finish_if_no_choice_matters),
    Stage(_try_every_layout, ["exhaustive"]),
    Stage(_exchange_from_the_first_layout, EXCHANGING_SOLVERS),
    Stage(_exchange_from_many_starts, EXCHANGING_SOLVERS, _EXCHANGES),
    Stage(_bound_by_relaxation, EXCHANGING_SOLVERS, _FULL_RELAXATION),
    Stage(_bound_by_relaxation, PAPER_SOLVERS, _QUICK_RELAXATION),
    Stage(_bound_by_the_spectrum),
    Stage(_shift_the_pool, only_while_open=True),
    Stage(_shift_the_survivors, [*PAPER_SOLVERS, "swap"], only_while_open=True),
    Stage(_try_every_single_site, grant=_SINGLE_SITES),
    Stage(_try_to_close_the_gap, PROVING_SOLVERS, _SHORT_PROOF, only_while_open=True),
    Stage(_bound_by_regions, PROVING_SOLVERS, _SHORT_REGIONS, only_while_open=True),
    Stage(_bound_by_regions, ["exact"], _LONG_REGIONS, only_while_open=True),
    Stage(_close_the_gap, ["exact"], _UNLIMITED, only_while_open=True),
    Stage(_try_every_layout_if_rounding_hides_the_proof, PROVING_SOLVERS, _SHORT_PROOF),
)


def run_schedule(search: Search, goal: Goal, rivals: Sequence[Layout]) -> None:
    run = Run(search, goal, rivals)
    for stage in SCHEDULE:
        if "enumeration" in search.bounds and search.is_proved:
            return
        if (stage.solvers and goal.solver not in stage.solvers) or (stage.only_while_open and search.is_settled):
            continue
        if stage.grant is not None:
            search.effort.grant(goal.effort * stage.grant.granted(search.problem))
        stage.step(run)
