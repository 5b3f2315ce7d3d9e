"""Close the gap on a problem that is written out: enumerate, or alternate bounds and branching."""

import numpy as np

from gridsense.arrays import Mask
from gridsense.placement.bounds.branch_and_bound import branch_and_bound, rounded
from gridsense.placement.bounds.clusters import ClusterBound, cluster_stages, stage_work, suits_clusters
from gridsense.placement.bounds.relaxation import Iterate, follow_path, newton_work
from gridsense.placement.problem.choice import Remainder
from gridsense.placement.search import Search
from gridsense.placement.solvers.exhaustive import enumerate_layouts, remainder_work
from gridsense.placement.solvers.swap import descend

QUICK_ENUMERATION = 1.0

_MOST_CLUSTERED_SITES = 400
_MOST_STAGES = 12


def shifted_relaxation(root: Remainder, search: Search, precision: float = 0.02) -> Iterate | None:
    """Prove the bound to within `precision` of the gap that it leaves."""
    best = None
    work = newton_work(root.reading_counts)
    if not search.effort.allows(5 * work):
        return None
    for iterate in follow_path(root):
        best = iterate if best is None or iterate.bound < best.bound else best
        search.prove("shifted_relaxation", best.bound)
        if (
            search.is_settled
            or iterate.slack < precision * (best.bound - search.efficacy)
            or not search.effort.spend(work)
        ):
            break
    return best


def _fixed(root: Remainder, search: Search, never: Mask, always: Mask) -> Remainder | None:
    """The root without the decided sites, or None if no layout is left."""
    left = root.allowance.after(root.costs[always])
    if (never & always).any() or left.count < 0 or left.budget < 0:
        search.prove("branch_and_bound", 0.0)
        return None
    return root.after(np.flatnonzero(always), np.flatnonzero(~(never | always)))


def _cluster_round(root: Remainder, search: Search, start: Iterate) -> tuple[ClusterBound | None, Mask, Mask]:
    """Improve the cluster bound until it stalls or decides many sites. Gives the sites never and always taken."""
    nothing = np.zeros(len(root.sites), bool)
    clusters = None
    never = nothing
    always = nothing
    excess = np.inf
    stages = cluster_stages(root, start, min(search.cutoff, start.bound * (1 - 1e-6)))
    for stage in range(_MOST_STAGES):
        if not search.effort.spend(stage_work(root)) or (latest := next(stages, None)) is None:
            break
        clusters = latest
        search.prove("cluster", clusters.bound)
        layout = rounded(root, clusters.shares)
        if search.problem.efficacy(layout) > search.efficacy:
            descend(search, layout)
        search.report("Tightening the bound")
        _, if_in, if_out = clusters.given(nothing, ~nothing)
        never = never | search.rules_out(if_in)
        always = always | search.rules_out(if_out)
        previous = excess
        excess = clusters.bound - search.cutoff
        if search.is_settled or never.mean() > 0.5 or (stage >= 2 and excess > 0.9 * previous):
            break
    return clusters, never, always


def prove(root: Remainder | None, search: Search) -> None:
    """Work on `root`, which holds every layout not yet ruled out, until the gap is closed or effort ends."""
    effort = search.effort
    tried_branching = False
    while root is not None and not search.is_settled:
        work = remainder_work(root)
        if work <= QUICK_ENUMERATION and effort.spend(work):
            if enumerate_layouts(root, search):
                search.prove_by_enumeration()
            return
        start = shifted_relaxation(root, search, 0.1)
        clusters = None
        if search.is_settled:
            return
        if start is not None:
            never, always = (
                search.rules_out(start.bound - loss) for loss in (start.linear.loss_if_in, start.linear.loss_if_out)
            )
            if (
                (never | always).mean() < 0.15
                and suits_clusters(root)
                and len(root.sites) <= _MOST_CLUSTERED_SITES
                and root.allowance.count > 2
            ):
                if not tried_branching:
                    # Many problems yield to a little branching sooner than the cluster bound could be found.
                    limit = effort.limit
                    tried_branching = True
                    effort.limit = min(limit, effort.spent + stage_work(root))
                    branch_and_bound(root, search)
                    effort.limit = limit
                    if search.is_settled:
                        return
                clusters, more_never, more_always = _cluster_round(root, search, start)
                never = never | more_never
                always = always | more_always
            if (never | always).mean() >= 0.15:
                root = _fixed(root, search, never, always)
                continue
        branch_and_bound(root, search, clusters)
        return
