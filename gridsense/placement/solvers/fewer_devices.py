"""Search with only some of the devices, as a planner would by hand.

Exchanges among all of a long catalogue are slow, and seldom trade a dear meter for several cheap ones. Among the
devices with the fewest readings they are quick, and the layout that they find is a start for the whole.
"""

import numpy as np

from gridsense.arrays import Indices
from gridsense.placement import work
from gridsense.placement.heuristics import greedy
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.prices import price_classes
from gridsense.placement.problem.site_model import Layout
from gridsense.placement.search import Effort, Search
from gridsense.placement.solvers.swap import descend, descend_from_many_starts, refilled


def _shorter_catalogues(problem: MatrixProblem) -> list[Indices]:
    """The sites of the devices with up to so many readings, for each number but the largest."""
    classes = price_classes(problem.free, problem.costs)
    sizes = [round(problem.reading_count(sites) / len(sites)) for sites in classes]
    return [
        np.sort(np.concatenate([sites for sites, size in zip(classes, sizes, strict=True) if size <= most]))
        for most in sorted(set(sizes))[:-1]
    ]


def _best_among(search: Search, sites: Indices, most_work: float) -> Layout:
    """The best layout that exchanges find among these sites, which are written out for it."""
    rest = search.problem.remainder(sites)
    forms = [part.as_form() for part in rest.parts]
    problem = MatrixProblem(forms, rest.allowance, rest.costs, np.ones(len(rest.sites), bool))
    within = Search(problem, Effort(most_work, search.effort.deadline))
    descend(within, greedy(problem)[-1])
    descend_from_many_starts(within)
    search.effort.spent += within.effort.spent
    return (*rest.chosen, *rest.sites[list(within.layout)].tolist())


def search_with_fewer_devices(search: Search) -> None:
    """Offer the best layout of each shorter catalogue, and go on from the best of them with every device."""
    problem = search.problem
    catalogues = [
        sites for sites in _shorter_catalogues(problem) if problem.reading_count(sites) <= work.MOST_READINGS_IN_BATCHES
    ]
    for number, sites in enumerate(catalogues):
        if not search.effort.spend(work.writing_out(problem.forms, problem.reading_count(sites))):
            break
        share = (search.effort.limit - search.effort.spent) / (len(catalogues) - number)
        search.offer(refilled(problem, _best_among(search, sites, share)))
    descend(search, search.layout, limited=False)
