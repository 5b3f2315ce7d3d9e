"""Local search: exchange one site for another for as long as that gains."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement import work
from gridsense.placement.heuristics import best_completion, complete_greedily
from gridsense.placement.problem.choice import MatrixProblem, first_best, ranking
from gridsense.placement.problem.posterior import Posterior, step_work
from gridsense.placement.problem.site_model import TIE, Layout
from gridsense.placement.search import Search
from gridsense.placement.solvers.exchanges import Exchanges, shortlist

_TRIES = 5  # the exchanges that a cheap pass checks


def _pass_work(problem: MatrixProblem) -> float:
    """The work of valuing every exchange once."""
    count = problem.spare.count
    total = work.exchange_pass(problem.forms, count)
    if not problem.has_single_readings:
        total += count * step_work(problem)
    return total


def _is_dear(problem: MatrixProblem) -> bool:
    """Whether it is too much work to value every exchange, so that only a shortlist is valued."""
    return _pass_work(problem) > work.PASS_WORTH_A_SHORTLIST and not problem.has_single_readings


def _shortlisted_values(problem: MatrixProblem, layout: Layout) -> Floats:
    """The gains of the exchanges for a site on the shortlist, and -inf for the others."""
    fixed = len(problem.required)
    key = frozenset(layout)
    if key not in problem.valued_exchanges:
        points = [Exchanges(form, layout) for form in problem.forms]
        sites = shortlist(problem, layout, points)
        values = np.full((len(layout) - fixed, len(problem.costs)), -np.inf)
        values[:, sites] = sum(point.narrowed(sites).values(fixed) for point in points)
        problem.valued_exchanges.clear()
        problem.valued_exchanges[key] = dict(zip(layout[fixed:], values, strict=True))
    return np.array([problem.valued_exchanges[key][site] for site in layout[fixed:]])


def exchange_values(problem: MatrixProblem, layout: Layout) -> Floats:
    """The gain for each site taken out and each put in; -inf where that is not allowed, or was not valued."""
    fixed = len(problem.required)
    if _is_dear(problem):
        values = _shortlisted_values(problem, layout)
    else:
        values = np.zeros((len(layout) - fixed, len(problem.costs)))
        for form in problem.forms:
            values += Exchanges(form, layout).values(fixed)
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


def refilled(problem: MatrixProblem, layout: Layout) -> Layout:
    """The layout with whatever is left of the allowance spent."""
    rest = replace(problem, required=layout)
    return best_completion(Posterior.start(rest)).layout if rest.spare.count else layout


def _rebuilt(problem: MatrixProblem, layout: Layout) -> Iterator[Layout]:
    """The layout refilled without each of its sites. Under a budget, one dear site may be worth several cheap ones."""
    for site in layout[len(problem.required) :]:
        without = replace(problem, allowed=problem.allowed & (np.arange(len(problem.costs)) != site))
        yield refilled(without, tuple(other for other in layout if other != site))


def descend(search: Search, layout: Layout, limited: bool = True) -> None:
    """Take the best exchange until none gains, or the path joins an earlier one.

    Unless it is `limited`, it goes on when the work runs out, and stops only for the time.
    """
    problem = search.problem
    pass_work = _pass_work(problem)
    efficacy = problem.efficacy(layout)
    search.offer(layout, efficacy)
    while frozenset(layout) not in search.descended and len(layout) > len(problem.required):
        is_paid_for = search.effort.spend(pass_work)
        if not is_paid_for and (limited or search.effort.out_of_time):
            break
        search.descended.add(frozenset(layout))
        search.report("Exchanging sites")
        before = layout
        layout, efficacy = _after_a_pass(problem, layout, efficacy, take_all=pass_work > work.COSTLY_PASS)
        if problem.has_budget:
            layout, efficacy = _after_refilling(search, layout, efficacy, is_stuck=layout == before)
        search.offer(layout, efficacy)


def _after_a_pass(problem: MatrixProblem, layout: Layout, efficacy: float, take_all: bool) -> tuple[Layout, float]:
    """The layout and its efficacy after the best exchange that gains when it is checked.

    `take_all` takes every one that still gains, for where valuing the exchanges costs far more than checking one.
    """
    values = exchange_values(problem, layout)
    if _is_dear(problem):
        promised = float(np.maximum(values.max(axis=1), 0.0).sum())
        if promised < work.LEAST_FALL_FROM_A_DEAR_PASS * (problem.prior_error - efficacy):
            return layout, efficacy
    exchanges = _promising_exchanges(values, len(problem.required), efficacy)
    if not take_all:
        exchanges = exchanges[:_TRIES]
    for position, site in exchanges:
        trial = (*layout[:position], site, *layout[position + 1 :])
        is_affordable = problem.costs[list(trial)].sum() <= problem.allowance.budget
        if site in layout or not is_affordable:
            continue
        trial_efficacy = problem.efficacy(trial)
        if trial_efficacy > efficacy * (1 + TIE):
            layout = trial
            efficacy = trial_efficacy
            if not take_all:
                break
    return layout, efficacy


def _after_refilling(search: Search, layout: Layout, efficacy: float, is_stuck: bool) -> tuple[Layout, float]:
    """The layout and its efficacy with the rest of the budget spent. One that no exchange improves is rebuilt."""
    problem = search.problem
    trials: Iterable[Layout]
    if is_stuck and search.effort.spend(work.rebuilding(len(layout), step_work(problem))):
        trials = _rebuilt(problem, layout)
    else:
        trials = [refilled(problem, layout)]
    for trial in trials:
        trial_efficacy = problem.efficacy(trial)
        if trial_efficacy > efficacy * (1 + TIE):
            layout = trial
            efficacy = trial_efficacy
    return layout, efficacy


def _shaken(problem: MatrixProblem, layout: Layout, random: np.random.Generator) -> Layout:
    """About half of the layout, completed greedily after one site that is good but seldom the best."""
    kept = [site for site in layout[len(problem.required) :] if random.random() < 0.5]
    rest = replace(problem, required=(*problem.required, *kept))
    if not rest.spare.count:
        return layout
    start = Posterior.start(rest)
    good_sites = rest.free[ranking(start.gains[rest.free], 12)]
    site = int(random.choice(good_sites))
    per_cost = bool(random.integers(2))
    return complete_greedily(start.added(site), per_cost).layout


def _starts(search: Search) -> Iterator[Layout]:
    """Greedy paths from other first sites, those best on their own first.

    Exchanges get stuck more easily under a budget. So there the paths are also completed within each of the
    cheapest price bands, and the best layout so far is shaken.
    """
    problem = search.problem
    random = np.random.default_rng(0)
    start = Posterior.start(problem)
    band = np.floor(2 * np.log2(problem.costs + 1e-300))  # prices within a factor of √2
    first_sites = problem.free[ranking(start.gains[problem.free], 500)]
    for site in first_sites.tolist():
        yield best_completion(start.added(site)).layout
        if problem.has_budget:
            for cheap_band in np.unique(band[problem.free])[:3]:
                cheap = problem.allowed & (band == cheap_band)
                rest = replace(problem, allowed=cheap, required=(*problem.required, site))
                yield complete_greedily(Posterior.start(rest)).layout
            yield _shaken(problem, search.layout, random)


def descend_from_many_starts(search: Search) -> None:
    """Descend from one new start after another, for as long as the effort lasts."""
    problem = search.problem
    starts = _starts(search)
    count = problem.spare.count
    path_work = work.greedy_path(problem.forms, count, len(problem.costs), step_work(problem))
    while count > 1 and not search.is_settled and search.effort.spend(path_work):
        layout = next(starts, None)
        if layout is None:
            break
        descend(search, layout)
