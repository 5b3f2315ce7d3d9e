"""The paper's approximate solvers (its section III). Each gives its layout of every size up to the allowance."""

import numpy as np

from gridsense.placement.problem.choice import MatrixProblem, first_best, ranking
from gridsense.placement.problem.posterior import Posterior
from gridsense.placement.problem.site_model import TIE, Layout
from gridsense.progress import announce


def _prefixes(problem: MatrixProblem, layout: Layout) -> list[Layout]:
    """The layout's beginnings of every size, from the required sites alone to the whole."""
    return [layout[:size] for size in range(len(problem.required), len(layout) + 1)]


def first_order(problem: MatrixProblem) -> list[Layout]:
    """FOAS: the sites that are best on their own, equation (10)."""
    best = ranking(Posterior.start(problem).gains[problem.free], problem.spare.count)
    return _prefixes(problem, (*problem.required, *problem.free[best].tolist()))


def complete_greedily(posterior: Posterior, per_cost: bool = False, shown: bool = False) -> Posterior:
    """Add the site that gains most, or most for its cost, until no more can be added."""
    costs = posterior.problem.costs
    while not posterior.is_full:
        if shown:
            announce(f"Choosing meter {len(posterior.layout) + 1}")
        if per_cost:
            gains_per_cost = posterior.gains / (costs + 1e-9 * costs.max())
            site = first_best(gains_per_cost)
        else:
            site = posterior.best_site()
        posterior = posterior.added(site)
    return posterior


def best_completion(posterior: Posterior, shown: bool = False) -> Posterior:
    """The greedy completion. Under a budget either rule alone can be arbitrarily poor, so both are tried."""
    by_gain = complete_greedily(posterior, shown=shown)
    if not posterior.problem.has_budget:
        return by_gain
    by_value = complete_greedily(posterior, per_cost=True, shown=shown)
    return by_value if by_value.efficacy > by_gain.efficacy * (1 + TIE) else by_gain


def greedy(problem: MatrixProblem) -> list[Layout]:
    """Always the site that adds most."""
    return _prefixes(problem, best_completion(Posterior.start(problem), shown=True).layout)


def n_path(problem: MatrixProblem) -> list[Layout]:
    """The best of the greedy paths from every first site."""
    start = Posterior.start(problem, len(problem.free))
    count = problem.spare.count
    best_layouts = [problem.required for _ in range(count + 1)]
    best_efficacies = np.full(count + 1, -np.inf)
    for number, site in enumerate(problem.free.tolist()):
        announce(f"Following path {number + 1} of {len(problem.free)}")
        path = start
        for size in range(1, count + 1):
            efficacy = path.efficacy + path.gains[site]
            if efficacy > best_efficacies[size] * (1 + TIE):
                best_efficacies[size] = efficacy
                best_layouts[size] = (*path.layout, site)
            if size < count:
                path = path.added(site)
                site = path.best_site()
    return best_layouts


def dynamic_programming(problem: MatrixProblem) -> list[Layout]:
    """For each size and each site, keep the best layout that ends with that site.

    It can do worse than greedy. A site that every layout holds already has no predecessor and drops out.
    """
    if not problem.spare.count:
        return [problem.required]
    start = Posterior.start(problem, len(problem.free))
    # The layout that ends with a site is that site added to its parent. Few parents serve all the sites.
    parents = {0: start}
    parent_of = np.zeros(len(start.gains), int)
    efficacies = start.efficacy + start.gains  # of the best layout that ends with each site
    best = [problem.required]
    for size in range(1, problem.spare.count + 1):
        announce(f"Dynamic programming, size {size} of {problem.spare.count}")
        if size > 1:
            totals = np.full((len(efficacies), len(efficacies)), -np.inf)
            for key, parent in parents.items():
                sites = np.flatnonzero(np.isfinite(efficacies) & (parent_of == key))
                totals[sites] = parent.totals_after_each(sites)
            efficacies = totals.max(axis=0)
            before = (totals >= efficacies - TIE * np.abs(efficacies)).argmax(axis=0)
            needed = np.unique(before[np.isfinite(efficacies)]).tolist()
            parents = {site: parents[int(parent_of[site])].added(site) for site in needed}
            parent_of = before
        last = first_best(efficacies)
        best.append((*parents[int(parent_of[last])].layout, last))
    return best
