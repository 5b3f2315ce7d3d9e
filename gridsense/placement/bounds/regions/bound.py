"""Work up from small regions to large ones, which give a better bound and are harder to search.

At each size the prices are settled with quick answers from the regions. Then the regions search ever more widely,
until what they prove is near what they have found. The last region is the whole problem, which needs no prices.
"""

import time
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from gridsense.arrays import Indices
from gridsense.placement.bounds.likeness import gathered, site_likeness, walk
from gridsense.placement.bounds.regions.knapsack import in_units
from gridsense.placement.bounds.regions.partition import Partition, Prices
from gridsense.placement.bounds.regions.shift import inverse
from gridsense.placement.bounds.regions.subsets import BestSubsets, Region, best_subsets
from gridsense.placement.problem.choice import Remainder
from gridsense.placement.search import Mapper, Search, in_turn
from gridsense.placement.solvers.swap import descend

_FIRST_SIZE = 32
_GROWTH = 1.6
_FIRST_READINGS, _MOST_READINGS = 128, 1200  # of a region
_CLOSENESS = 4  # this power of the likeness lets neighbours count for more than a trend that all sites share
_FIRST_WIDTH = 60
_WIDENING = 4
_MOST_WIDTH = 70_000
_MOST_ROUNDS = 16
_CLOSE_ENOUGH = 0.12  # of the gap
_WORK_WORTH_SHARING = 0.3


def setup_work(readings: Sequence[int]) -> float:
    return sum(5e-8 * size**2 + 3e-11 * size**3 for size in readings)


class RegionalBound:
    """It works on `root`, which holds every layout not yet ruled out."""

    def __init__(self, root: Remainder, search: Search, mapper: Mapper) -> None:
        self._root = root
        self._search = search
        self._mapper = mapper
        self._units = in_units(root.allowance, root.costs, self._held)
        nothing = [np.zeros_like(part.root) for part in root.parts]
        self._prices = Prices(nothing, nothing, max(search.efficacy - root.efficacy, 0.0) / self._units.capacity)
        self._steps = self._all_steps()
        self._next_work = 0.0

    def advance(self) -> None:
        """Until the effort ends or no more can be gained. Called again, it goes on from there."""
        try:
            while not self._search.is_settled and self._search.effort.allows(self._next_work):
                self._next_work = next(self._steps, np.inf)
        except np.linalg.LinAlgError:
            self._next_work = np.inf

    @property
    def _held(self) -> Indices:
        return np.flatnonzero(np.isin(self._root.sites, self._search.layout))

    def _all_steps(self) -> Iterator[float]:
        """These generators give an estimate of each step's work, and take the step when they are resumed."""
        parts = self._root.parts
        effort = self._search.effort
        work = setup_work(self._root.reading_counts)
        likeness = site_likeness(parts)
        precisions = [inverse(part.variance) for part in parts]
        size = max(min(_FIRST_SIZE, _FIRST_READINGS * len(likeness) // max(self._root.reading_counts)), 2)
        while True:
            regions = [own[walk(likeness[np.ix_(own, own)])] for own in gathered(likeness**_CLOSENESS, size)]
            if max(part.groups.sizes[own].sum() for part in parts for own in regions) > _MOST_READINGS:
                return
            if len(regions) == 1:
                yield from self._search_the_whole(regions[0])
                return
            yield work
            effort.spent += work
            yield from self._settle(Partition(parts, precisions, regions, self._units))
            size = len(likeness) if len(regions) <= 3 else round(_GROWTH * size)

    def _settle(self, partition: Partition) -> Iterator[float]:
        root = self._root
        search = self._search
        partition.propose(self._held)
        trial = self._prices
        least = np.inf
        width = 0
        work = 0.0
        for number in range(_MOST_ROUNDS):
            spent = search.effort.spent
            (constant, regions) = partition.questions(trial)
            answers = yield from self._answers(regions, width, work)
            bound, found = (root.efficacy + constant + total for total in partition.collect(answers, trial.per_unit))
            search.prove("regional", bound)
            search.report("Bounding by regions")
            if found < least:
                least = found
                self._prices = trial
            if not partition.has_proposals:
                return
            yield 0.0
            trial, promise = partition.repriced(self._prices, search.effort)
            by_prices = least - root.efficacy - promise
            by_search = search.upper_bound - least
            near = _CLOSE_ENOUGH * (min(least, search.upper_bound) - search.efficacy)
            work = sum(answer.work for answer in answers)
            if width:
                needs_prices = by_prices > max(near, bound - found)
            else:
                # Quick answers prove nothing, so they must leave effort for a search.
                has_effort = search.effort.allows(2 * (search.effort.spent - spent + work))
                needs_prices = by_prices > near and 2 * number < _MOST_ROUNDS and has_effort
            if needs_prices:
                continue
            if by_search < near or width >= _MOST_WIDTH:
                return
            width = _WIDENING * width or _FIRST_WIDTH
            work = 2 * work
            least = np.inf

    def _search_the_whole(self, order: Indices) -> Iterator[float]:
        root = self._root
        search = self._search
        width = _FIRST_WIDTH
        work = 0.0
        parts = [part.conditioned([], order)[0] for part in root.parts]
        units = self._units
        while width <= _MOST_WIDTH:
            to_beat = search.cutoff - root.efficacy
            region = Region(parts, units.of_site[order], units.capacity, self._prices.per_unit, to_beat)
            (answer,) = yield from self._answers([region], width, work)
            taken = order[answer.best[answer.gains.argmax()]]
            spare = root.allowance.after(root.costs[taken])
            if min(spare.count, spare.budget) >= 0 and root.efficacy + answer.gains.max() > search.efficacy:
                descend(search, (*root.chosen, *root.sites[taken].tolist()))
            search.prove("regional", root.efficacy + answer.bounds[-1])
            width = _WIDENING * width
            work = 2 * answer.work

    def _answers(self, regions: Sequence[Region], width: int, work: float) -> Generator[float, None, list[BestSubsets]]:
        effort = self._search.effort
        mapper = self._mapper if work > _WORK_WORTH_SHARING else in_turn
        while True:
            yield work
            left = effort.limit - effort.spent
            deadline = time.time() + effort.deadline - time.monotonic()
            answers = mapper("Bounding by regions", best_subsets, [(own, width, left, deadline) for own in regions])
            if all(answer is not None for answer in answers):
                effort.spent += sum(answer.work for answer in answers)
                return answers
            work = 2 * max(work, left)
