"""Best-first branch and bound over the nested eigenvalue bound and the shifted relaxation."""

import heapq
import itertools
from dataclasses import dataclass, replace

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.placement import work
from gridsense.placement.bounds.clusters import ClusterBound
from gridsense.placement.bounds.eigenvalue import eigenvalue_bound
from gridsense.placement.bounds.relaxation import Iterate, Start, follow_path
from gridsense.placement.problem.choice import Remainder, first_best, ranking
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import OutOfEffort, Search
from gridsense.placement.solvers.exhaustive import enumerate_layouts, remainder_work
from gridsense.placement.solvers.swap import descend

MAX_OPEN_NODES = 300_000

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
    """One search of the root. `closed_bound` covers the layouts of every node that it has closed."""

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
            open_bound = heap[0][-1].bound if heap else 0.0
            search.prove("branch_and_bound", max(self.closed_bound, open_bound))
            search.report(f"Proving, node {visited:,}")
            if not heap or search.is_settled or len(heap) > MAX_OPEN_NODES:
                break
            _, _, node = heapq.heappop(heap)
            try:
                children = self.expand(node)
            except OutOfEffort:
                break
            for child in children:
                if not self.closes(child.bound):
                    heapq.heappush(heap, (-child.bound, next(order), child))

    def spend(self, amount: float) -> None:
        if not self.search.effort.spend(amount):
            raise OutOfEffort

    def closes(self, bound: float) -> bool:
        """Whether layouts with this bound need no further look. If so, `closed_bound` rises to cover them."""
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
        """The nodes that replace this one. There are none if it is closed, by a bound or by enumeration."""
        root = self.root
        if len(node.taken) > root.allowance.count or root.costs[node.taken].sum() > root.allowance.budget:
            return []
        if self.clusters is not None:
            narrower = self.narrowed_by_clusters(node, self.clusters)
            if narrower is None:
                return []
            if len(narrower.taken) > len(node.taken):
                return [narrower]
            node = narrower

        rest = root.after(node.taken, node.kept)
        rest = replace(rest, parts=[part.narrowed() for part in rest.parts])
        is_affordable = np.isin(root.sites[node.kept], rest.sites)
        node = self.child(node, node.bound, [], is_affordable, node.start)
        if self.enumerate_if_small(rest):
            return []

        self.spend(work.node_by_eigenvalues(rest.reading_counts))
        bound = min(node.bound, eigenvalue_bound(rest))
        if self.closes(bound):
            return []
        best = self.relax(rest, node, bound) if node.relaxing else None
        if best is None:
            return self.branch_by_gain(node, rest, bound)
        if self.closes(best.bound):
            return []
        self.try_rounding(rest, best)
        return self.branch_by_relaxation(node, rest, bound, best)

    def enumerate_if_small(self, rest: Remainder) -> bool:
        """Try every layout if that is less work than bounding them, and say whether it was."""
        enumerating = remainder_work(rest)
        relaxing = work.STEPS_WORTH_AN_ENUMERATION * work.newton_step(rest.reading_counts)
        if rest.allowance.count > 1 and enumerating > relaxing:
            return False
        self.spend(work.node_by_enumeration(enumerating))
        if not enumerate_layouts(rest, self.search):
            raise OutOfEffort
        return True

    def branch_by_gain(self, node: _Node, rest: Remainder, bound: float) -> list[_Node]:
        """The children of a node with no relaxation: with and without the site that gains most."""
        # Trying the relaxation again at every few levels catches the point where it starts to tell.
        node = replace(node, relaxing=(len(node.kept) + 1) % 4 == 0)
        everything = np.ones(len(rest.sites), bool)
        return self.split(node, first_best(rest.gains()), everything, None, bound, bound)

    def branch_by_relaxation(self, node: _Node, rest: Remainder, bound: float, best: Iterate) -> list[_Node]:
        """The children of a relaxed node: one with the decided sites fixed, or two that differ in one site."""
        start = Start(best.shares, best.shifts, best.barrier)
        if_in = best.bound - best.linear.loss_if_in
        if_out = best.bound - best.linear.loss_if_out
        never = self.decided(if_in)
        always = self.decided(if_out)
        if (never & always).any():
            return []
        is_hopeless = best.bound - self.search.cutoff > 5 * (bound - self.search.cutoff)
        node = replace(node, relaxing=not is_hopeless)
        bound = min(bound, best.bound)
        if always.any() or never.mean() > 0.25:
            return [self.child(node, bound, np.flatnonzero(always), ~(never | always), start)]
        priority = rest.gains()
        if not is_hopeless:
            priority = priority * best.shares
        site = first_best(np.where(never, -np.inf, priority))
        return self.split(node, site, ~never, start, min(bound, if_in[site]), min(bound, if_out[site]))

    def narrowed_by_clusters(self, node: _Node, clusters: ClusterBound) -> _Node | None:
        """The node after what the root's cluster bound decides about it, or None if that closes it."""
        self.spend(work.node_by_clusters(clusters.subsets.members.size))
        positions = np.arange(len(self.root.sites))
        bound, if_in, if_out = clusters.given(np.isin(positions, node.taken), np.isin(positions, node.kept))
        if self.closes(bound):
            return None
        never = self.decided(if_in[node.kept])
        always = self.decided(if_out[node.kept])
        return self.child(node, min(node.bound, bound), np.flatnonzero(always), ~(never | always), node.start)

    def relax(self, rest: Remainder, node: _Node, known_bound: float) -> Iterate | None:
        """The iterate with the least bound, going only as far as could change what happens to the node."""
        step_work = work.newton_step(rest.reading_counts)
        best = None
        self.spend(step_work)
        for iterate in follow_path(rest, start=node.start):
            if best is None or iterate.bound < best.bound:
                best = iterate
            excess = min(best.bound, known_bound) - self.search.cutoff
            if excess <= 0 or iterate.slack < _PRECISION * (best.bound - self.search.cutoff):
                break
            self.spend(step_work)
        return best

    def try_rounding(self, rest: Remainder, iterate: Iterate) -> None:
        """Descend from the layout that the shares suggest, if it beats the best so far."""
        layout = rounded(rest, iterate.shares)
        if frozenset(layout) not in self.search.descended:
            taken = np.flatnonzero(np.isin(rest.sites, layout))
            efficacy = rest.after(taken, np.arange(0)).efficacy
            if efficacy > self.search.efficacy:
                descend(self.search, layout)

    def split(
        self, node: _Node, site: int, keep: Mask, start: Start | None, if_in: float, if_out: float
    ) -> list[_Node]:
        """The children with and without this site, whose bounds are `if_in` and `if_out`."""
        keep = keep & (np.arange(len(keep)) != site)
        return [self.child(node, if_in, [site], keep, start), self.child(node, if_out, [], keep, start)]

    def child(self, node: _Node, bound: float, taken: Indices | list[int], keep: Mask, start: Start | None) -> _Node:
        """The node with more sites `taken` and only those to `keep` left. Both refer to positions in its `kept`."""
        if start is not None:
            shifts = []
            for shift, part in zip(start.shifts, self.root.parts, strict=True):
                kept_readings = np.repeat(keep, part.groups.sizes[node.kept])
                shifts.append(shift[kept_readings])
            start = Start(start.shares[keep], shifts, start.barrier)
        return _Node(bound, np.r_[node.taken, node.kept[taken]], node.kept[keep], start, node.relaxing)
