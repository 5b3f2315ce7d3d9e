"""An objective of the user's, and its search. Only its values are known, so only trying every layout proves one."""

import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice

from gridsense.errors import InputError, listing
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.groups import SiteNumbers
from gridsense.placement.problem.objective import MatrixObjective
from gridsense.placement.problem.public import Objective, Problem
from gridsense.placement.problem.site_model import TIE, Layout, SiteModel
from gridsense.placement.search import Effort, Goal, OutOfEffort
from gridsense.placement.solvers.exhaustive import count_layouts
from gridsense.progress import announce

#: What a value costs is not known, so effort is counted in values. These are for exchanges, or for a short proof.
MOST_VALUES = 20_000
MOST_VALUES_FOR_A_PROOF = 2_000_000


class OwnObjective(MatrixObjective):
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.name = str(objective.name)

    def value_at(self, model: SiteModel, layout: SiteNumbers) -> float:
        problem = Problem(model, self._objective)
        sites = problem._named(map(int, layout))
        value = self._objective.value(problem, list(sites))
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise InputError(
                f"The {self.name} is {value!r:.60} with {listing(sites) or 'no site'}. Its method value must return a "
                "finite number, also for no site."
            )
        return float(value)


class ValueSearch:
    """Searches by values alone. It always holds the best layout so far, so it can be interrupted.

    Under a budget a layout may have any size. Otherwise it has exactly the count that was asked for.
    """

    def __init__(self, problem: MatrixProblem, goal: Goal, first: Layout) -> None:
        self._problem = problem
        self._goal = goal
        self._size_is_open = math.isfinite(problem.allowance.budget)
        self._most_sites = len(problem.required) + problem.spare.count
        self.effort = Effort(deadline=goal.deadline)
        self.layout = first
        self.value = problem.value(first)
        #: Whether every layout has been tried.
        self.is_settled = False

    def run(self, rivals: Sequence[Layout]) -> None:
        """Exchange sites from several starts, and then try every layout if there are few enough."""
        with suppress(OutOfEffort):
            starts = [self.layout, *map(self._completed, [self._problem.required, *rivals])]
            self.effort.grant(self._goal.effort * MOST_VALUES)
            for start in dict.fromkeys(starts):
                self._descend(start)
        self.effort.grant(math.inf)
        with suppress(OutOfEffort):
            if self._can_try_all():
                self._best_of(self._extensions(self._problem.required, self._problem.free.tolist()), "Trying all")
                self.is_settled = True

    def _can_try_all(self) -> bool:
        problem = self._problem
        solver = self._goal.solver
        most = self._goal.effort * (MOST_VALUES_FOR_A_PROOF if solver.must_prove else MOST_VALUES)
        if solver.must_prove and math.isfinite(self._goal.time_limit):
            most *= 10
        if not problem.has_choice and not self._size_is_open:
            return True
        if not (solver.proves or solver.must_prove) or count_layouts(problem.spare, problem.costs[problem.free]) > most:
            return False
        if not self._size_is_open:
            return True
        # Where the budget cannot bind, that count left out the smaller layouts.
        layouts = self._extensions(problem.required, problem.free.tolist())
        return next(islice(layouts, int(most), None), None) is None

    def _is_a_layout(self, layout: Layout) -> bool:
        if self._size_is_open:
            return bool(layout)
        return len(layout) == self._most_sites

    def _extensions(self, layout: Layout, later: Sequence[int]) -> Iterator[Layout]:
        """Every layout that adds some of the `later` sites to this one."""
        if self._is_a_layout(layout):
            yield layout
        missing = self._most_sites - len(layout)
        if not missing:
            return
        last = len(later) if self._size_is_open else len(later) - missing + 1
        for position, site in enumerate(later[:last]):
            if self._problem.allows((*layout, site)):
                yield from self._extensions((*layout, site), later[position + 1 :])

    def _best_of(self, layouts: Iterable[Layout], activity: str) -> Layout | None:
        """The best of these. One of an allowed size that beats the search's own best replaces that too."""
        best, least = None, math.inf
        announce(f"{activity}: best value {self.value:.6g}", self.layout)
        for layout in layouts:
            if not self.effort.spend(1):
                raise OutOfEffort
            value = self._problem.value(layout)
            if _is_under(value, least):
                best, least = layout, value
            if _is_under(value, self.value) and self._is_a_layout(layout):
                self.layout, self.value = layout, value
        return best

    def _additions(self, layout: Layout) -> Iterator[Layout]:
        longer = ((*layout, site) for site in self._problem.free.tolist() if site not in layout)
        return filter(self._problem.allows, longer)

    def _completed(self, layout: Layout) -> Layout:
        """The layout with the site that does best added, for as long as one can be."""
        while longer := self._best_of(self._additions(layout), f"Choosing meter {len(layout) + 1}"):
            layout = longer
        return layout

    def _neighbours(self, layout: Layout) -> Iterator[Layout]:
        yield layout
        yield from self._additions(layout)
        for site in layout:
            if site not in self._problem.required:
                shorter = tuple(other for other in layout if other != site)
                yield shorter
                yield from self._additions(shorter)

    def _descend(self, layout: Layout) -> None:
        while True:
            best = self._best_of(filter(self._is_a_layout, self._neighbours(layout)), "Exchanging sites")
            if best is None or best == layout:
                return
            layout = best


def _is_under(value: float, other: float) -> bool:
    return value + TIE * abs(value) < other
