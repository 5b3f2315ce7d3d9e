"""Best-first branch and bound on quotas: how many meters each set of sites gets.

Under a budget, the relaxation buys slivers of every dear and precise meter, and so proves little. With quotas it must
pay for whole ones. J is concave in the shares w, so its tangent at any w limits every layout S:

    J(S) ≤ J(w) - Σ w_i g_i + Σ_{i in S} g_i

and within quotas the last sum is at most that of the largest g_i of each set. The first nodes are the mixes of prices
that the budget can buy. A node's shares are scaled by their gradient until its bound stalls. It is then enumerated if
few of its layouts pass the tangent, and otherwise one of its sets is cut into two regions that share its quota.
"""

import heapq
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement import work
from gridsense.placement.bounds.likeness import site_likeness, walk
from gridsense.placement.bounds.quotas.batches import Batches, Quota, can_be_batched, largest_sum, promising_layouts
from gridsense.placement.bounds.relaxation import filled_to_capacity, relaxed_efficacy
from gridsense.placement.problem.choice import Remainder, first_best
from gridsense.placement.problem.prices import full_mixes, price_classes, undominated
from gridsense.placement.search import OutOfEffort, Search

_MOST_STEPS = 12
_MOST_OPEN_NODES = 100_000
_POWER = 0.9
#: A node has stalled once its bound is within this share of the way from its relaxed value down to the best layout.
_STALLED = 0.3


class _Tangent(NamedTuple):
    """No layout gains more than the `constant` plus its free sites' `gradient`."""

    constant: float
    gradient: Floats


@dataclass
class _Node:
    """The layouts within some quotas. `shares` is where its next tangent is taken, and `tangent` is its best so far."""

    quotas: list[Quota]
    bound: float
    shares: Floats
    tangent: _Tangent | None = None
    steps: int = 0


class QuotaBound:
    """The bound on all the problem's layouts. `advance` may be called again when there is more effort."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._problem = problem = search.problem
        self._classes = price_classes(problem.free, problem.costs)
        mixes = full_mixes(self._classes, problem.costs, problem.spare)
        if mixes is not None and problem.betters is not None:
            mixes = undominated(mixes, self._classes, problem.betters)
        self._can_run = mixes is not None
        self._mixes = np.zeros((0, len(self._classes)), int) if mixes is None else mixes
        #: The bound of each mix that is not yet a node, and -inf for the others.
        self._mix_bounds = np.full(len(self._mixes), problem.prior_error)
        self._heap: list[tuple[float, int, _Node]] = []
        self._order = itertools.count()
        self._closed_bound = 0.0
        self._positions: dict[int, Indices] = {}
        self._tangent_work = work.tangent(problem.forms)

    def advance(self) -> None:
        search = self._search
        while self._can_run:
            best_mix = self._mix_bounds.max(initial=-np.inf)
            best_node = -self._heap[0][0] if self._heap else -np.inf
            search.prove("quotas", max(self._closed_bound, best_mix, best_node))
            search.report("Sharing out the budget")
            if search.is_settled or max(best_mix, best_node) == -np.inf or len(self._heap) > _MOST_OPEN_NODES:
                return
            node = heapq.heappop(self._heap)[-1] if best_node >= best_mix else self._next_mix()
            try:
                following = self._after_a_step(node)
            except OutOfEffort:
                self._keep(node)
                return
            except (np.linalg.LinAlgError, ArithmeticError):
                self._can_run = False
                return
            for own in following:
                self._keep(own)

    def _next_mix(self) -> _Node:
        number = int(self._mix_bounds.argmax())
        bound = float(self._mix_bounds[number])
        self._mix_bounds[number] = -np.inf
        quotas = list(map(Quota, self._classes, self._mixes[number].tolist()))
        return _Node([quota for quota in quotas if quota.taken], bound, np.ones(len(self._problem.costs)))

    def _keep(self, node: _Node) -> None:
        if node.bound <= self._search.cutoff:
            self._closed_bound = max(self._closed_bound, node.bound)
        else:
            heapq.heappush(self._heap, (-node.bound, next(self._order), node))

    def _spend(self, amount: float) -> None:
        if not self._search.effort.spend(amount):
            raise OutOfEffort

    def _after_a_step(self, node: _Node) -> list[_Node]:
        """The nodes that follow this one: itself with a new tangent, its children, or none if it is enumerated."""
        if node.tangent is not None:
            layout_count = math.prod(math.comb(len(sites), taken) for sites, taken in node.quotas)
            has_stalled = node.steps >= _MOST_STEPS
            if (has_stalled or layout_count <= self._most_layouts(node)) and self._enumerate(node):
                return []
            if has_stalled:
                return self._children(node)
        self._tighten(node)
        return [node]

    def _tighten(self, node: _Node) -> None:
        """Take the tangent at the node's shares, and move them towards its gradient."""
        problem = self._problem
        self._spend(self._tangent_work + work.bounding_mixes(self._mixes.size))
        shares = np.zeros(len(problem.costs))
        shares[list(problem.required)] = 1.0
        for sites, taken in node.quotas:
            shares[sites] = filled_to_capacity(node.shares[sites] + 1e-9, np.full(len(sites), 1 / taken))
        value, gradient = relaxed_efficacy(problem, shares)
        tangent = _Tangent(value - float(gradient[problem.free] @ shares[problem.free]), gradient)
        self._bound_the_mixes(tangent)

        bound = tangent.constant + largest_sum(node.quotas, gradient)
        if node.tangent is None or bound < node.tangent.constant + largest_sum(node.quotas, node.tangent.gradient):
            node.tangent = tangent
        node.bound = min(node.bound, bound)
        node.shares = shares * (gradient / (gradient.max() or 1.0) + 1e-12) ** _POWER
        node.steps += 1
        if node.bound - value < _STALLED * (value - self._search.cutoff):
            node.steps = _MOST_STEPS

    def _bound_the_mixes(self, tangent: _Tangent) -> None:
        bounds = np.full(len(self._mixes), tangent.constant)
        for sites, counts in zip(self._classes, self._mixes.T, strict=True):
            bounds += np.r_[0.0, np.cumsum(np.sort(tangent.gradient[sites])[::-1])][counts]
        self._mix_bounds = np.minimum(self._mix_bounds, bounds)

    @cached_property
    def _written_out(self) -> Remainder | None:
        problem = self._problem
        readings = problem.reading_count(problem.free)
        if (
            readings > work.MOST_READINGS_IN_BATCHES
            or work.writing_out(problem.forms, readings) > work.QUICK_ENUMERATION
        ):
            return None
        return problem.remainder()

    @cached_property
    def _batches(self) -> list[Batches]:
        """One for each operating point, or none if layouts cannot be valued in batches."""
        root = self._written_out
        return list(map(Batches, root.parts)) if root is not None and can_be_batched(root.parts) else []

    def _layout_work(self, node: _Node) -> float:
        sizes = [
            [int(form.groups.sizes[sites].max()) * taken for sites, taken in node.quotas]
            for form in self._problem.forms
        ]
        return work.layout_in_a_batch(list(map(sum, sizes)))

    def _most_layouts(self, node: _Node) -> int:
        """How many layouts are quicker to value than to bound."""
        if not self._batches:
            return 1
        return int(work.TANGENTS_WORTH_AN_ENUMERATION * self._tangent_work / self._layout_work(node)) + 1

    def _enumerate(self, node: _Node) -> bool:
        """Offer the node's best layout, unless too many of them pass its tangent."""
        assert node.tangent is not None
        search = self._search
        problem = self._problem
        most = self._most_layouts(node)
        cutoff = search.cutoff
        layouts = promising_layouts(node.quotas, node.tangent.gradient, cutoff - node.tangent.constant, most)
        self._spend(work.listing_layouts(most if layouts is None else len(layouts)))
        if layouts is None:
            return False
        layouts = layouts[problem.costs[layouts].sum(axis=1) <= problem.spare.budget]
        self._spend(len(layouts) * self._layout_work(node))
        if len(layouts) > 1:
            assert self._written_out is not None
            positions = np.searchsorted(self._written_out.sites, layouts)
            gains = np.sum([batches.efficacies(positions) for batches in self._batches], axis=0)
            # The search judges ties more finely than `first_best` does, so it is shown the very best too.
            layouts = layouts[[first_best(gains), gains.argmax()]]
        for layout in layouts.tolist():
            search.offer((*problem.required, *sorted(layout)))
        self._closed_bound = max(self._closed_bound, min(cutoff, node.bound))
        return True

    def _children(self, node: _Node) -> list[_Node]:
        """Cut the set whose shares are most in slivers in two, and share out its quota in every way."""
        assert node.tangent is not None
        constant, gradient = node.tangent
        shares = [
            filled_to_capacity(node.shares[sites] + 1e-9, np.full(len(sites), 1 / taken))
            for sites, taken in node.quotas
        ]
        slivers = [
            float((own * (1 - own)) @ (gradient * self._sharpness)[sites]) if taken < len(sites) else -1.0
            for own, (sites, taken) in zip(shares, node.quotas, strict=True)
        ]
        number = int(np.argmax(slivers))
        sites, taken = node.quotas[number]
        order = np.argsort(self._position_along_the_grid(sites), kind="stable")
        middle = int(np.searchsorted(np.cumsum(shares[number][order]), taken / 2))
        near, far = np.split(sites[order], [min(max(middle, 1), len(sites) - 1)])
        others = node.quotas[:number] + node.quotas[number + 1 :]
        children = []
        for count in range(max(taken - len(far), 0), min(taken, len(near)) + 1):
            quotas = others + [quota for quota in (Quota(near, count), Quota(far, taken - count)) if quota.taken]
            bound = min(node.bound, constant + largest_sum(quotas, gradient))
            children.append(_Node(quotas, bound, node.shares, node.tangent))
        return children

    @cached_property
    def _sharpness(self) -> Floats:
        """For each site, roughly how much more a sliver of it tells than its share of the whole."""
        form = self._problem.forms[0]
        return form.groups.total(np.log1p(np.maximum(form.covariance_blocks[form.groups.diagonal], 0) / form.noise))

    def _position_along_the_grid(self, sites: Indices) -> Indices:
        """An order of some sites of one class, in which like ones are neighbours. In a large class it is the case's."""
        number = next(number for number, own in enumerate(self._classes) if sites[0] in own)
        whole = self._classes[number]
        if number not in self._positions:
            problem = self._problem
            readings = problem.reading_count(whole)
            order = np.arange(len(whole))
            if readings <= work.MOST_READINGS_IN_BATCHES and self._search.effort.spend(
                work.writing_out(problem.forms, readings)
            ):
                order = walk(site_likeness([form.explicit(whole) for form in problem.forms]))
            self._positions[number] = np.argsort(order)
        return self._positions[number][np.searchsorted(whole, sites)]
