"""Local search: exchange one site for another for as long as that gains."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.choice import Layout, Problem, first_best, ranking
from gridsense.placement.problem.objective import TIE
from gridsense.placement.problem.posterior import Posterior, step_work
from gridsense.placement.search import Search
from gridsense.placement.solvers.exchanges import Exchanges, shortlist
from gridsense.placement.solvers.heuristics import best_completion, complete_greedily

_COSTLY_PASS = 0.05
_PASS_WORTH_A_SHORTLIST = 2.0
_TRIES = 5


def pass_work(problem: Problem) -> float:
    """The work of valuing every exchange once."""
    count = problem.spare.count
    scalar = all(form.groups.scalar for form in problem.forms)
    return sum(2e-4 + (3e-8 + 4e-10 * count) * count * len(form.noise) for form in problem.forms) + (
        0.0 if scalar else count * step_work(problem)
    )


def _allowed_values(problem: Problem, layout: Layout, sites: Indices | None) -> Floats:
    """For each site taken out and each put in; -inf where that is not allowed, or not among the `sites`."""
    fixed = len(problem.required)
    values = np.full((len(layout) - fixed, len(problem.costs)), -np.inf)
    tried = (Exchanges(form, layout, sites).values(fixed) for form in problem.forms)
    values[:, slice(None) if sites is None else sites] = sum(tried)
    closed = np.ones(len(problem.costs), bool)
    closed[problem.free] = False
    closed[list(layout)] = True
    values[:, closed] = -np.inf
    if problem.has_budget:
        held = problem.costs[list(layout[fixed:])]
        values[problem.costs - held[:, None] > problem.spare.budget - held.sum()] = -np.inf
    return values


def _promising_exchanges(values: Floats, fixed: int, efficacy: float) -> list[tuple[int, int]]:
    """The best newcomer for each position that has a gainful one, best first."""
    best = values.max(axis=1)
    gainful = [row for row in ranking(best, len(best)) if best[row] > TIE * efficacy]
    return [(fixed + row, first_best(values[row])) for row in gainful]


def refilled(problem: Problem, layout: Layout) -> Layout:
    """The layout with whatever is left of the allowance spent."""
    rest = replace(problem, required=layout)
    return best_completion(Posterior.start(rest)).layout if rest.spare.count else layout


def _rebuilt(problem: Problem, layout: Layout) -> Iterator[Layout]:
    """Under a budget, one dear site may be worth several cheap ones: drop each, and refill without it."""
    for site in layout[len(problem.required) :]:
        without = replace(problem, allowed=problem.allowed & (np.arange(len(problem.costs)) != site))
        yield refilled(without, tuple(other for other in layout if other != site))


def descend(search: Search, layout: Layout, limited: bool = True) -> None:
    """Take the best exchange until none gains, or the path joins an earlier one."""
    problem = search.problem
    work = pass_work(search.problem)
    efficacy = problem.efficacy(layout)
    sites = None
    search.offer(layout, efficacy)
    while frozenset(layout) not in search.descended and len(layout) > len(problem.required):
        if not search.effort.spend(work) and (limited or search.effort.out_of_time):
            break
        search.descended.add(frozenset(layout))
        search.report("Exchanging sites")
        if sites is None and work > _PASS_WORTH_A_SHORTLIST and not all(form.groups.scalar for form in problem.forms):
            sites = shortlist(problem, layout)
        values = _allowed_values(problem, layout, sites)
        exchanges = _promising_exchanges(values, len(problem.required), efficacy)
        before = layout
        # Where valuing the exchanges costs far more than checking one, every one that still gains is taken.
        for position, site in exchanges if work > _COSTLY_PASS else exchanges[:_TRIES]:
            trial = (*layout[:position], site, *layout[position + 1 :])
            affordable = problem.costs[list(trial)].sum() <= problem.allowance.budget
            if site not in layout and affordable and (value := problem.efficacy(trial)) > efficacy * (1 + TIE):
                layout = trial
                efficacy = value
                if work <= _COSTLY_PASS:
                    break
        if problem.has_budget:
            rebuilding = layout == before and search.effort.spend(2 * len(layout) ** 2 * step_work(problem))
            for trial in _rebuilt(problem, layout) if rebuilding else [refilled(problem, layout)]:
                if (value := problem.efficacy(trial)) > efficacy * (1 + TIE):
                    layout = trial
                    efficacy = value
        search.offer(layout, efficacy)


def _shaken(problem: Problem, layout: Layout, random: np.random.Generator) -> Layout:
    """About half of the layout, completed greedily after one site that is good but seldom the best."""
    kept = [site for site in layout[len(problem.required) :] if random.random() < 0.5]
    rest = replace(problem, required=(*problem.required, *kept))
    if not rest.spare.count:
        return layout
    start = Posterior.start(rest)
    site = random.choice(rest.free[ranking(start.gains[rest.free], 12)])
    return complete_greedily(start.added(int(site)), per_cost=bool(random.integers(2))).layout


def _starts(search: Search) -> Iterator[Layout]:
    """Greedy paths from other first sites, those best on their own first.

    Exchanges get stuck more easily under a budget. So there the paths are also completed within each of the
    cheapest price bands, and the best layout so far is shaken.
    """
    problem = search.problem
    random = np.random.default_rng(0)
    start = Posterior.start(problem)
    band = np.floor(2 * np.log2(problem.costs + 1e-300))
    for site in problem.free[ranking(start.gains[problem.free], 500)].tolist():
        yield best_completion(start.added(site)).layout
        if problem.has_budget:
            for cheap_band in np.unique(band[problem.free])[:3]:
                cheap = problem.allowed & (band == cheap_band)
                rest = replace(problem, allowed=cheap, required=(*problem.required, site))
                yield complete_greedily(Posterior.start(rest)).layout
            yield _shaken(problem, search.layout, random)


def descend_from_many_starts(search: Search) -> None:
    """For as long as effort lasts."""
    problem = search.problem
    starts = _starts(search)
    count = problem.spare.count
    path_work = count * step_work(problem)
    path_work += sum(form.column_work * count * len(form.noise) / len(problem.costs) for form in problem.forms)
    while count > 1 and not search.is_settled and search.effort.spend(path_work):
        if (layout := next(starts, None)) is None:
            break
        descend(search, layout)
