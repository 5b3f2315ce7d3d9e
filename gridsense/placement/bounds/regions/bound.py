"""Work up from small regions to large ones, which give a better bound and are harder to search.

At each size the prices are settled with quick answers from the regions. Then the regions search ever more widely,
until what they prove is near what they have found. The last region is the whole problem, which needs no prices.
"""

import time
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement import work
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
_FIRST_READINGS = 128  # of a region
_MOST_READINGS = 1200  # of a region
_CLOSENESS = 4  # this power of the likeness lets neighbours count for more than a trend that all sites share
_FIRST_WIDTH = 60
_WIDENING = 4
_MOST_WIDTH = 70_000
_MOST_ROUNDS = 16
_CLOSE_ENOUGH = 0.12  # of the gap


def _regions(likeness: Floats, size: int) -> list[Indices]:
    """Regions of up to `size` sites, each in the order in which to search it."""
    regions = []
    for sites in gathered(likeness**_CLOSENESS, size):
        order = walk(likeness[np.ix_(sites, sites)])
        regions.append(sites[order])
    return regions


class RegionalBound:
    """The regional bound on `root`, which holds every layout not yet ruled out.

    So that it can pause, its steps are generators. Each yields an estimate of its work, and does that work when it
    is resumed.
    """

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
        """Take steps until the effort ends or no more can be gained. Called again, it goes on from there."""
        try:
            while not self._search.is_settled and self._search.effort.allows(self._next_work):
                self._next_work = next(self._steps, np.inf)
        except np.linalg.LinAlgError:
            self._next_work = np.inf

    @property
    def _held(self) -> Indices:
        """The positions in the root of the best layout's sites."""
        return np.flatnonzero(np.isin(self._root.sites, self._search.layout))

    def _all_steps(self) -> Iterator[float]:
        """Settle one partition after another, with ever larger regions."""
        parts = self._root.parts
        setup = work.regional_setup(self._root.reading_counts)
        likeness = site_likeness(parts)
        precisions = [inverse(part.variance) for part in parts]
        sites_within_readings = _FIRST_READINGS * len(likeness) // max(self._root.reading_counts)
        size = max(min(_FIRST_SIZE, sites_within_readings), 2)
        while True:
            regions = _regions(likeness, size)
            if any(self._reading_count(sites) > _MOST_READINGS for sites in regions):
                return
            if len(regions) == 1:
                yield from self._search_the_whole(regions[0])
                return
            yield setup
            self._search.effort.spent += setup
            yield from self._settle(Partition(parts, precisions, regions, self._units))
            size = len(likeness) if len(regions) <= 3 else round(_GROWTH * size)

    def _reading_count(self, sites: Indices) -> int:
        return max(int(part.groups.sizes[sites].sum()) for part in self._root.parts)

    def _settle(self, partition: Partition) -> Iterator[float]:
        """Move the prices while that promises much, then widen the regions' search, until neither would gain."""
        root = self._root
        search = self._search
        partition.propose(self._held)
        trial = self._prices
        least_found = np.inf
        width = 0
        round_work = 0.0
        for number in range(_MOST_ROUNDS):
            spent_before = search.effort.spent
            constant, regions = partition.questions(trial)
            answers = yield from self._answers(regions, width, round_work)
            bound_on_regions, found_in_regions = partition.collect(answers, trial.per_unit)
            bound = root.efficacy + constant + bound_on_regions
            found = root.efficacy + constant + found_in_regions
            search.prove("regional", bound)
            search.report("Bounding by regions")
            if found < least_found:
                least_found = found
                self._prices = trial
            if not partition.has_proposals:
                return

            yield 0.0
            trial, promise = partition.repriced(self._prices, search.effort)
            # How far the bound might fall by better prices, and by a wider search.
            by_prices = least_found - root.efficacy - promise
            by_search = search.upper_bound - least_found
            negligible = _CLOSE_ENOUGH * (min(least_found, search.upper_bound) - search.efficacy)
            round_work = sum(answer.work for answer in answers)
            if width:
                needs_prices = by_prices > max(negligible, bound - found)
            else:
                # Quick answers prove nothing, so they must leave effort for a search.
                has_effort = search.effort.allows(2 * (search.effort.spent - spent_before + round_work))
                needs_prices = by_prices > negligible and 2 * number < _MOST_ROUNDS and has_effort
            if needs_prices:
                continue
            if by_search < negligible or width >= _MOST_WIDTH:
                return
            width = _WIDENING * width if width else _FIRST_WIDTH
            round_work = 2 * round_work
            least_found = np.inf

    def _search_the_whole(self, order: Indices) -> Iterator[float]:
        """Search the whole problem as one region, with its sites in this order, ever more widely."""
        root = self._root
        search = self._search
        width = _FIRST_WIDTH
        round_work = 0.0
        parts = [part.conditioned([], order)[0] for part in root.parts]
        units = self._units
        while width <= _MOST_WIDTH:
            to_beat = search.cutoff - root.efficacy
            region = Region(parts, units.of_site[order], units.capacity, self._prices.per_unit, to_beat)
            (answer,) = yield from self._answers([region], width, round_work)
            taken = order[answer.best[answer.gains.argmax()]]
            spare = root.allowance.after(root.costs[taken])
            is_allowed = spare.count >= 0 and spare.budget >= 0
            if is_allowed and root.efficacy + answer.gains.max() > search.efficacy:
                descend(search, (*root.chosen, *root.sites[taken].tolist()))
            search.prove("regional", root.efficacy + answer.bounds[-1])
            width = _WIDENING * width
            round_work = 2 * answer.work

    def _answers(
        self, regions: Sequence[Region], width: int, estimate: float
    ) -> Generator[float, None, list[BestSubsets]]:
        """Each region's best subsets. If one runs out of effort, all are tried again once there is more."""
        effort = self._search.effort
        mapper = self._mapper if estimate > work.ROUND_WORTH_SHARING else in_turn
        while True:
            yield estimate
            left = effort.limit - effort.spent
            deadline = time.time() + effort.deadline - time.monotonic()
            answers = mapper("Bounding by regions", best_subsets, [(own, width, left, deadline) for own in regions])
            if all(answer is not None for answer in answers):
                effort.spent += sum(answer.work for answer in answers)
                return answers
            estimate = 2 * max(estimate, left)
