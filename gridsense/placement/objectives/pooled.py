"""The search for an objective other than the total error.

Each such objective is bounded by total errors of related problems, so the usual solvers and bounds give it floors
and first layouts. Exchanges within a pool of sites improve on those, and trying every layout gives the proof.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gridsense.arrays import Indices
from gridsense.placement import work
from gridsense.placement.limits import MAX_WRITTEN_READINGS
from gridsense.placement.objectives.pools import Pool
from gridsense.placement.objectives.searching import enumerate_pool, enumeration_work, exchange
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.objective import MatrixObjective
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Goal, Search

#: Gives a problem's layout of least total error, and the floor under that, for a share of the usual effort.
TotalSolver = Callable[[MatrixProblem, float], tuple[Layout, float]]


class PooledObjective(MatrixObjective):
    """A variance that total errors bound, and that is searched in pools."""

    is_a_variance = True

    @abstractmethod
    def floors_and_starts(self, search: Search, solve_total: TotalSolver, effort: float) -> Iterator[Layout]:
        """Prove floors for the search, and give the layouts that were found on the way."""

    @abstractmethod
    def pool(self, problem: MatrixProblem, free: Indices, layouts: Sequence[Layout]) -> Pool:
        """These free sites, written out so as to judge layouts near the given ones."""

    @abstractmethod
    def rules_out_pairs(self, problem: MatrixProblem) -> bool:
        """Whether its pool can rule out the last two sites of a layout together."""

    def promising_sites(self, problem: MatrixProblem, layout: Layout) -> Indices:
        """Sites that a small pool should hold besides those of the first layouts."""
        return np.arange(0)

    def improve_and_bound(self, search: Search, goal: Goal, solve_total: TotalSolver, rivals: Sequence[Layout]) -> None:
        """Prove floors, exchange sites from each first layout, and then try every layout if that is affordable."""
        problem = search.problem
        first = search.layout
        for rival in rivals:
            search.offer(rival)
        if not problem.has_choice:
            search.prove_by_enumeration()
            return
        starts = [first, *rivals, *self.floors_and_starts(search, solve_total, goal.effort)]

        free = problem.free
        if max(problem.free_readings) > work.WHOLE_OBJECTIVE_POOL_READINGS:
            used = [site for layout in starts for site in layout]
            free = np.intersect1d(free, np.r_[used, self.promising_sites(problem, search.layout)])
        pool = self.pool(problem, free.astype(np.intp), [search.layout, first])
        search.effort.grant(goal.effort * work.POOL_EXCHANGES)
        distinct_starts = {frozenset(layout): layout for layout in (search.layout, *starts)}
        for start in distinct_starts.values():
            exchange(pool, start, search)

        if not search.should_stop and self._try_every_layout(search, goal):
            search.prove_by_enumeration()

    def _try_every_layout(self, search: Search, goal: Goal) -> bool:
        """Offer the best layout. False if that is too much work for the solver, or if time ran out first."""
        problem = search.problem
        if problem.spare.count == 1:
            return self._try_every_single_site(search)
        is_affordable = enumeration_work(problem, self.rules_out_pairs(problem)) <= _enumeration_allowance(goal)
        if not is_affordable or max(problem.free_readings) > MAX_WRITTEN_READINGS:
            return False
        return enumerate_pool(self.pool(problem, problem.free, [search.layout]), search)

    def _try_every_single_site(self, search: Search) -> bool:
        """Offer the best single site. The sites need not be written out together, so they come a pool at a time."""
        problem = search.problem
        readings = problem.free_readings
        if work.single_sites(problem.forms, readings) > work.MOST_FOR_SINGLE_SITES:
            return False
        pool_count = min(math.ceil(max(readings) / work.WHOLE_OBJECTIVE_POOL_READINGS), len(problem.free))
        for sites in np.array_split(problem.free, pool_count):
            if not enumerate_pool(self.pool(problem, sites, [search.layout]), search):
                return False
        return True


def _enumeration_allowance(goal: Goal) -> float:
    """The most work that the solver spends on trying every layout."""
    solver = goal.solver
    if solver.must_prove and np.isfinite(goal.time_limit):
        return math.inf
    if solver.must_prove:
        return goal.effort * work.POOL_ENUMERATION_WITHOUT_A_TIME_LIMIT
    if solver.proves:
        return goal.effort * work.SHORT_POOL_ENUMERATION
    return 0.0
