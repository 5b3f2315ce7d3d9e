"""Which improvements and bounds run after the first layout, in what order, and with how much work.

To add a bound, write a function of a `ScheduleState` that calls `Search.prove`, and give it a line in `SCHEDULE`.
What it costs, and the thresholds that decide whether it is worth running, belong in `work.py`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gridsense.placement import work
from gridsense.placement.bounds.eigenvalue import eigenvalue_bound, spectrum_bound, spectrum_work
from gridsense.placement.bounds.last_site import try_every_last_site
from gridsense.placement.bounds.proof import prove, shifted_relaxation
from gridsense.placement.bounds.quotas.bound import QuotaBound
from gridsense.placement.bounds.regions.bound import RegionalBound
from gridsense.placement.bounds.screening import Screening
from gridsense.placement.limits import MAX_WRITTEN_READINGS
from gridsense.placement.problem.choice import MatrixProblem, Remainder
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal, Search
from gridsense.placement.solver import EXCHANGING, PROVING, Depth
from gridsense.placement.solvers.exhaustive import enumerate_layouts, enumeration_work, remainder_work
from gridsense.placement.solvers.fewer_devices import search_with_fewer_devices
from gridsense.placement.solvers.swap import descend, descend_from_many_starts, refilled


class WorkGrant(NamedTuple):
    """The work that a stage may do, in units of roughly a second. Large grids get more, for their dearer steps."""

    base: float
    factorisations: float = 0.0
    tangents: float = 0.0
    factor_under_a_cost_limit: float = 1.0

    def granted(self, problem: MatrixProblem) -> float:
        amount = self.base + self.factorisations * work.factorisation(problem.forms)
        amount += self.tangents * work.tangent(problem.forms)
        if problem.has_budget:
            return amount * self.factor_under_a_cost_limit
        return amount


_EXCHANGES = WorkGrant(1, factor_under_a_cost_limit=1.5)
_FEWER_DEVICES = WorkGrant(1.5)
_QUICK_RELAXATION = WorkGrant(1, factorisations=1)
_FULL_RELAXATION = WorkGrant(3, factorisations=14)
_SINGLE_SITES = WorkGrant(10, factorisations=4)
_SHORT_PROOF = WorkGrant(5, factorisations=4)
_SHORT_QUOTAS = WorkGrant(8, tangents=20)
_LONG_QUOTAS = WorkGrant(300)
_SHORT_REGIONS = WorkGrant(8)
_LONG_REGIONS = WorkGrant(150)
_UNLIMITED = WorkGrant(math.inf)


@dataclass
class ScheduleState:
    """What the stages share."""

    search: Search
    goal: Goal
    rivals: Sequence[Layout]
    regions: RegionalBound | None = None
    quotas: QuotaBound | None = None

    @property
    def problem(self) -> MatrixProblem:
        return self.search.problem

    @cached_property
    def screening(self) -> Screening:
        goal = self.goal
        is_thorough = goal.solver.must_prove or bool(goal.gap or goal.needed)
        return Screening(self.search, goal.solver.exchanges, is_thorough)

    def survivors_written_out(self, most_readings: int) -> Remainder | None:
        """The choice among the sites that are not ruled out, if it is small enough."""
        sites = self.screening.survivors()
        readings = self.problem.reading_count(sites)
        if readings > most_readings:
            return None
        if not self.search.effort.spend(work.writing_out(self.problem.forms, readings)):
            return None
        return self.problem.remainder(sites)


def _bound_by_eigenvalues(run: ScheduleState) -> None:
    problem = run.problem
    readings = problem.free_readings
    if problem.has_free_columns:
        most = work.MOST_FOR_EIGENVALUES_WITH_FREE_COLUMNS
    else:
        most = work.MOST_FOR_EIGENVALUES_WITH_DEAR_COLUMNS * run.goal.effort
    if work.eigenvalues(readings) + work.writing_out(problem.forms, max(readings)) < most:
        run.search.prove_for_all("eigenvalue", eigenvalue_bound(problem.remainder()))


def _finish_if_no_choice_matters(run: ScheduleState) -> None:
    search = run.search
    problem = run.problem
    if not problem.has_choice:
        search.bounds["enumeration"] = search.efficacy  # with only one layout, rounding cannot hide a better one
    elif not any(form.influence_blocks.any() for form in problem.forms):
        search.prove_by_enumeration()


def _try_every_layout(run: ScheduleState) -> None:
    if enumerate_layouts(run.problem.remainder(), run.search):
        _prove_all_tried(run.search)


def _prove_all_tried(search: Search) -> None:
    search.ruled_out = 0.0  # those layouts were tried too
    search.prove_by_enumeration()


def _try_every_single_site(run: ScheduleState) -> None:
    if not run.search.is_proved and try_every_last_site(run.search):
        _prove_all_tried(run.search)


def _try_every_layout_if_rounding_hides_the_proof(run: ScheduleState) -> None:
    """Enumerate a small problem that is settled but not proved.

    Where almost no error is left, the room that bounds leave for rounding is too large a share of it.
    """
    search = run.search
    problem = run.problem
    is_hidden = search.is_settled and not search.is_proved and not (search.gap or search.needed)
    readings = problem.free_readings
    if not is_hidden or max(readings) > work.FEW_READINGS:
        return
    root = problem.remainder()
    if search.effort.spend(remainder_work(root)) and enumerate_layouts(root, search):
        _prove_all_tried(search)


def _exchange_from_the_first_layout(run: ScheduleState) -> None:
    descend(run.search, run.search.layout, limited=False)
    for rival in run.rivals:
        run.search.offer(refilled(run.problem, rival))


def _exchange_from_many_starts(run: ScheduleState) -> None:
    descend(run.search, run.search.layout)
    descend_from_many_starts(run.search)


def _exchange_among_fewer_devices(run: ScheduleState) -> None:
    if run.problem.has_budget:
        search_with_fewer_devices(run.search)


def _bound_by_quotas(run: ScheduleState) -> None:
    """Share out a budget. This goes on later only if it has become the best bound."""
    if run.quotas is None and run.problem.has_budget:
        run.quotas = QuotaBound(run.search)
    elif not _quotas_lead(run.search):
        return
    assert run.quotas is not None
    layout = run.search.layout
    run.quotas.advance()
    if run.search.layout != layout and not run.search.is_proved:
        descend(run.search, run.search.layout, limited=False)


def _quotas_lead(search: Search) -> bool:
    """Whether quotas have closed much of the gap that the other bounds leave."""
    others = min(bound for name, bound in search.bounds.items() if name != "quotas")
    return others - search.bounds.get("quotas", others) > work.GAP_CLOSED_BY_QUOTAS * (others - search.efficacy)


def _bound_by_relaxation(run: ScheduleState) -> None:
    run.screening.relax()


def _bound_by_the_spectrum(run: ScheduleState) -> None:
    """Prove Theorem 1 by iteration, where the eigenvalue bound was too much work and the gap is still wide."""
    search = run.search
    problem = run.problem
    if "eigenvalue" in search.bounds or search.upper_bound < (1 + work.GAP_WORTH_THE_SPECTRUM) * search.efficacy:
        return
    count = len(problem.required) + problem.spare.count
    search.effort.limit += work.EXTRA_FOR_THE_SPECTRUM
    if search.effort.spend(sum(spectrum_work(form, count) for form in problem.forms)):
        search.prove_for_all("spectrum", sum(spectrum_bound(form, count) for form in problem.forms))


def _shift_the_pool(run: ScheduleState) -> None:
    if run.problem.reading_count(run.screening.survivors()) > work.FEW_READINGS:
        run.screening.shift_pool()


def _shift_the_survivors(run: ScheduleState) -> None:
    if root := run.survivors_written_out(work.FEW_READINGS):
        shifted_relaxation(root, run.search)


def _bound_by_regions(run: ScheduleState) -> None:
    """Advance the regional bound, while the error is far above its floor or this bound is the best one."""
    search = run.search
    is_wide = search.has_a_wide_gap
    if run.regions is None and is_wide and not _quotas_lead(search):
        run.regions = _begin_regions(run)
    if run.regions and (is_wide or search.bounds.get("regional") == search.upper_bound):
        run.regions.advance()


def _begin_regions(run: ScheduleState) -> RegionalBound | None:
    """The regional bound on the sites that are not ruled out, or None if it is not worth its work."""
    effort = run.search.effort
    sites = run.screening.survivors()
    readings = [len(form.groups.readings(sites)) for form in run.problem.forms]
    setup = work.regional_setup(readings)
    effort.limit += run.goal.effort * work.SETUPS_FOR_REGIONS * setup
    if (
        setup > work.DEAR_SETUP
        and not run.screening.is_thorough
        and not run.search.has_a_gap_over(work.GAP_WORTH_DEAR_REGIONS)
    ):
        return None
    if sum(count**2 for count in readings) >= work.MOST_REGIONAL_ENTRIES:
        return None
    if not effort.allows(work.SETUPS_FOR_A_FIRST_BOUND * setup + work.LEAST_FOR_REGIONS):
        return None
    root = run.survivors_written_out(max(readings))
    if root is None or not root.has_choice or remainder_work(root) <= work.QUICK_ENUMERATION:
        return None
    if not effort.spend(setup):
        return None
    return RegionalBound(root, run.search, run.goal.mapper)


def _try_to_close_the_gap(run: ScheduleState) -> None:
    if not _quotas_lead(run.search):
        prove(run.survivors_written_out(work.FEW_READINGS), run.search)


def _try_every_layout_of_a_few_large_sites(run: ScheduleState) -> None:
    """Enumerate where the readings are too many for the short proof, as in a long window, but the layouts are few."""
    problem = run.problem
    sites = run.screening.survivors()
    readings = [len(form.groups.readings(sites)) for form in problem.forms]
    if not work.FEW_READINGS < max(readings) <= MAX_WRITTEN_READINGS:
        return
    if run.search.effort.spend(enumeration_work(problem.spare, problem.costs[sites], readings, by_pairs=False)):
        root = run.survivors_written_out(MAX_WRITTEN_READINGS)
        if root is not None and enumerate_layouts(root, run.search):
            run.search.prove_by_enumeration()


def _close_the_gap(run: ScheduleState) -> None:
    prove(run.survivors_written_out(MAX_WRITTEN_READINGS), run.search)


class Stage(NamedTuple):
    """A line of the schedule. With no `grant`, it has what the last one left. With no `depths`, it is for all."""

    step: Callable[[ScheduleState], None]
    depths: Sequence[Depth] = ()
    grant: WorkGrant | None = None
    only_while_open: bool = False


SCHEDULE = (
    Stage(_bound_by_eigenvalues),
    Stage(_finish_if_no_choice_matters),
    Stage(_try_every_layout, [Depth.ENUMERATION]),
    Stage(_exchange_from_the_first_layout, EXCHANGING),
    Stage(_exchange_from_many_starts, EXCHANGING, _EXCHANGES),
    Stage(_exchange_among_fewer_devices, EXCHANGING, _FEWER_DEVICES, only_while_open=True),
    Stage(_bound_by_relaxation, EXCHANGING, _FULL_RELAXATION),
    Stage(_bound_by_relaxation, [Depth.BOUNDS], _QUICK_RELAXATION),
    Stage(_bound_by_the_spectrum),
    Stage(_shift_the_pool, only_while_open=True),
    Stage(_shift_the_survivors, [Depth.BOUNDS, Depth.EXCHANGES], only_while_open=True),
    Stage(_try_every_single_site, grant=_SINGLE_SITES),
    Stage(_bound_by_quotas, PROVING, _SHORT_QUOTAS, only_while_open=True),
    Stage(_try_to_close_the_gap, PROVING, _SHORT_PROOF, only_while_open=True),
    Stage(_try_every_layout_of_a_few_large_sites, PROVING, _SHORT_PROOF, only_while_open=True),
    Stage(_bound_by_regions, PROVING, _SHORT_REGIONS, only_while_open=True),
    Stage(_bound_by_quotas, [Depth.PROOF], _LONG_QUOTAS, only_while_open=True),
    Stage(_bound_by_regions, [Depth.PROOF], _LONG_REGIONS, only_while_open=True),
    Stage(_close_the_gap, [Depth.PROOF], _UNLIMITED, only_while_open=True),
    Stage(_try_every_layout_if_rounding_hides_the_proof, PROVING, _SHORT_PROOF),
)


def run_schedule(search: Search, goal: Goal, rivals: Sequence[Layout]) -> None:
    run = ScheduleState(search, goal, rivals)
    for stage in SCHEDULE:
        if "enumeration" in search.bounds and search.is_proved:
            return
        if stage.depths and goal.solver.depth not in stage.depths:
            continue
        if stage.only_while_open and search.is_settled:
            continue
        if stage.grant is not None:
            search.effort.grant(goal.effort * stage.grant.granted(search.problem))
        stage.step(run)
