"""Best-first branch and bound over the nested eigenvalue bound and the shifted relaxation."""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.placement.bounds.clusters import ClusterBound
from gridsense.placement.bounds.eigenvalue import eigenvalue_bound, eigenvalue_work
from gridsense.placement.bounds.relaxation import Iterate, Start, follow_path, newton_work
from gridsense.placement.problem.choice import Layout, Remainder, first_best, ranking
from gridsense.placement.search import OutOfEffort, Search
from gridsense.placement.solvers.exhaustive import enumerate_layouts, remainder_work
from gridsense.placement.solvers.swap import descend

MAX_OPEN_NODES = 300_000

_STEPS_WORTH_AN_ENUMERATION = 25
_PRECISION = 0.3  # relax a node until the barrier is this share of its bound's excess over the best layout


@dataclass(frozen=True, eq=False)
class _Node:
    """The layouts with all of `taken` and some of `kept`, both as positions in the root."""

    bound: float
    taken: Indices
    kept: Indices
    start: Start | None = None
    relaxing: bool = True


def rounded(remainder: Remainder, shares: Floats) -> Layout:
    """The layout that takes sites in the order of their shares, while it can."""
    allowance = remainder.allowance
    taken = []
    for site in ranking(shares, len(shares)):
        if allowance.count and remainder.costs[site] <= allowance.budget:
            allowance = allowance.after(remainder.costs[[site]])
            taken.append(site)
    return (*remainder.chosen, *remainder.sites[taken].tolist())


def branch_and_bound(root: Remainder, search: Search, clusters: ClusterBound | None = None) -> None:
    """Search `root`, which holds every layout not yet ruled out, while effort and memory last."""
    _Tree(root, search, clusters).run()


class _Tree:
    def __init__(self, root: Remainder, search: Search, clusters: ClusterBound | None) -> None:
        self.root = root
        self.search = search
        self.clusters = clusters
        self.closed_bound = 0.0

    def run(self) -> None:
        search = self.search
        order = itertools.count()
        first = _Node(search.upper_bound, np.arange(0), np.arange(len(self.root.sites)))
        heap = [(-first.bound, next(order), first)]
        for visited in itertools.count():
            # Recorded before each node, so that an interruption inside one loses nothing.
            search.prove("branch_and_bound", max(self.closed_bound, -heap[0][0] if heap else 0.0))
            search.report(f"Proving, node {visited:,}")
            if not heap or search.is_settled or len(heap) > MAX_OPEN_NODES:
                break
            try:
                children = self.expand(heapq.heappop(heap)[2])
            except OutOfEffort:
                break
            for child in children:
                if not self.closes(child.bound):
                    heapq.heappush(heap, (-child.bound, next(order), child))

    def spend(self, work: float) -> None:
        if not self.search.effort.spend(work):
            raise OutOfEffort

    def closes(self, bound: float) -> bool:
        closing = bound <= self.search.cutoff
        if closing:
            self.closed_bound = max(self.closed_bound, bound)
        return closing

    def decided(self, bounds: Floats) -> Mask:
        """The sites whose other choice, which has these bounds, can be closed."""
        closing = bounds <= self.search.cutoff
        self.closes(bounds[closing].max(initial=0.0))
        return closing

    def expand(self, node: _Node) -> list[_Node]:
        root = self.root
        if len(node.taken) > root.allowance.count or root.costs[node.taken].sum() > root.allowance.budget:
            return []
        if self.clusters is not None:
            narrower = self.narrowed_by_clusters(node, self.clusters)
            if narrower is None or len(narrower.taken) > len(node.taken):
                return [narrower] if narrower else []
            node = narrower
        rest = root.after(node.taken, node.kept)
        rest = replace(rest, parts=[part.narrowed() for part in rest.parts])
        node = self.child(node, node.bound, [], np.isin(root.sites[node.kept], rest.sites), node.start)
        readings = rest.reading_counts
        work = remainder_work(rest)
        if rest.allowance.count <= 1 or work <= _STEPS_WORTH_AN_ENUMERATION * newton_work(readings):
            self.spend(work + 3e-4)
            if not enumerate_layouts(rest, self.search):
                raise OutOfEffort
            return []
        self.spend(6e-4 + eigenvalue_work(readings))
        bound = min(node.bound, eigenvalue_bound(rest))
        if self.closes(bound):
            return []
        best = self.relax(rest, node, bound) if node.relaxing else None
        everything = np.ones(len(rest.sites), bool)
        if best is None:
            # Trying the relaxation again at every few levels catches the point where it starts to tell.
            node = replace(node, relaxing=(len(node.kept) + 1) % 4 == 0)
            return self.split(node, first_best(rest.gains()), everything, None, bound, bound)
        if self.closes(best.bound):
            return []
        self.try_rounding(rest, best)
        start = best.shares, best.shifts, best.barrier
        if_in = best.bound - best.linear.loss_if_in
        if_out = best.bound - best.linear.loss_if_out
        never = self.decided(if_in)
        always = self.decided(if_out)
        if (never & always).any():
            return []
        hopeless = best.bound - self.search.cutoff > 5 * (bound - self.search.cutoff)
        node = replace(node, relaxing=not hopeless)
        bound = min(bound, best.bound)
        if always.any() or never.mean() > 0.25:
            return [self.child(node, bound, np.flatnonzero(always), ~(never | always), start)]
        priority = rest.gains() * (1.0 if hopeless else best.shares)
        site = first_best(np.where(never, -np.inf, priority))
        return self.split(node, site, ~never, start, min(bound, if_in[site]), min(bound, if_out[site]))

    def narrowed_by_clusters(self, node: _Node, clusters: ClusterBound) -> _Node | None:
        """The node after what the root's cluster bound decides about it, or None if that closes it."""
        self.spend(2e-4 + 6e-9 * clusters.subsets.members.size)
        taken, free = (np.isin(np.arange(len(self.root.sites)), sites) for sites in (node.taken, node.kept))
        bound, if_in, if_out = clusters.given(taken, free)
        if self.closes(bound):
            return None
        never = self.decided(if_in[node.kept])
        always = self.decided(if_out[node.kept])
        return self.child(node, min(node.bound, bound), np.flatnonzero(always), ~(never | always), node.start)

    def relax(self, rest: Remainder, node: _Node, known_bound: float) -> Iterate | None:
        """The iterate with the least bound, going only as far as could change what happens to the node."""
        work = newton_work(rest.reading_counts)
        best = None
        self.spend(work)
        for iterate in follow_path(rest, start=node.start):
            if best is None or iterate.bound < best.bound:
                best = iterate
            excess = min(best.bound, known_bound) - self.search.cutoff
            if excess <= 0 or iterate.slack < _PRECISION * (best.bound - self.search.cutoff):
                break
            self.spend(work)
        return best

    def try_rounding(self, rest: Remainder, iterate: Iterate) -> None:
        layout = rounded(rest, iterate.shares)
        if frozenset(layout) not in self.search.descended:
            taken = np.flatnonzero(np.isin(rest.sites, layout))
            efficacy = rest.after(taken, np.arange(0)).efficacy
            if efficacy > self.search.efficacy:
                descend(self.search, layout)

    def split(
        self, node: _Node, site: int, keep: Mask, start: Start | None, if_in: float, if_out: float
    ) -> list[_Node]:
        keep = keep & (np.arange(len(keep)) != site)
        return [self.child(node, if_in, [site], keep, start), self.child(node, if_out, [], keep, start)]

    def child(self, node: _Node, bound: float, taken: Indices | list[int], keep: Mask, start: Start | None) -> _Node:
        if start is not None:
            shares, shifts, barrier = start
            sizes = [part.groups.sizes[node.kept] for part in self.root.parts]
            start = (
                shares[keep],
                [shift[np.repeat(keep, size)] for shift, size in zip(shifts, sizes, strict=True)],
                barrier,
            )
        return _Node(bound, np.r_[node.taken, node.kept[taken]], node.kept[keep], start, node.relaxing)
