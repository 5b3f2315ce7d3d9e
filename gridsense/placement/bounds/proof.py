"""Close the gap on a problem that is written out: enumerate, or alternate bounds and branching."""

import numpy as np

from gridsense.arrays import Mask
from gridsense.placement import work
from gridsense.placement.bounds.branch_and_bound import branch_and_bound, rounded
from gridsense.placement.bounds.clusters import ClusterBound, cluster_stages, stage_work, suits_clusters
from gridsense.placement.bounds.relaxation import Iterate, follow_path
from gridsense.placement.problem.choice import Remainder
from gridsense.placement.search import Search
from gridsense.placement.solvers.exhaustive import enumerate_layouts, remainder_work
from gridsense.placement.solvers.swap import descend

_MOST_STAGES = 12


def shifted_relaxation(root: Remainder, search: Search, precision: float = 0.02) -> Iterate | None:
    """Prove the bound to within `precision` of the gap that it leaves, and give the iterate with the least bound."""
    best = None
    step_work = work.newton_step(root.reading_counts)
    if not search.effort.allows(work.STEPS_WORTH_A_SHIFT * step_work):
        return None
    for iterate in follow_path(root):
        if best is None or iterate.bound < best.bound:
            best = iterate
        search.prove("shifted_relaxation", best.bound)
        is_precise = iterate.slack < precision * (best.bound - search.efficacy)
        if search.is_settled or is_precise or not search.effort.spend(step_work):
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
        if not search.effort.spend(stage_work(root)):
            break
        latest = next(stages, None)
        if latest is None:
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
        has_stalled = stage >= 2 and excess > 0.9 * previous
        if search.is_settled or never.mean() > 0.5 or has_stalled:
            break
    return clusters, never, always


def _decides_enough(never: Mask, always: Mask) -> bool:
    """Whether so many sites are decided that the proof should start again on the rest."""
    return bool((never | always).mean() >= work.DECIDED_SHARE_WORTH_A_RESTART)


def _is_worth_clusters(root: Remainder) -> bool:
    return suits_clusters(root) and len(root.sites) <= work.MOST_CLUSTERED_SITES and root.allowance.count > 2


def _branch_a_little(root: Remainder, search: Search) -> None:
    """Branch for the work of one cluster stage. Many problems yield to that before the cluster bound is found."""
    effort = search.effort
    limit = effort.limit
    effort.limit = min(limit, effort.spent + stage_work(root))
    branch_and_bound(root, search)
    effort.limit = limit


def prove(root: Remainder | None, search: Search) -> None:
    """Work on `root`, which holds every layout not yet ruled out, until the gap is closed or effort ends."""
    tried_branching = False
    while root is not None and not search.is_settled:
        enumerating = remainder_work(root)
        if enumerating <= work.QUICK_ENUMERATION and search.effort.spend(enumerating):
            if enumerate_layouts(root, search):
                search.prove_by_enumeration()
            return

        start = shifted_relaxation(root, search, 0.1)
        if search.is_settled:
            return
        if start is None:
            branch_and_bound(root, search)
            return
        never = search.rules_out(start.bound - start.linear.loss_if_in)
        always = search.rules_out(start.bound - start.linear.loss_if_out)

        clusters = None
        if not _decides_enough(never, always) and _is_worth_clusters(root):
            if not tried_branching:
                tried_branching = True
                _branch_a_little(root, search)
                if search.is_settled:
                    return
            clusters, more_never, more_always = _cluster_round(root, search, start)
            never = never | more_never
            always = always | more_always

        if not _decides_enough(never, always):
            branch_and_bound(root, search, clusters)
            return
        root = _fixed(root, search, never, always)
