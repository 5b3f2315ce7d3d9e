"""The largest weighted variance of any bus or branch, at any operating point.

It is at least any weighted mean of the variances, and such a mean is a total error.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.errors import NumericalError
from gridsense.placement.objectives.pooled import PooledObjective, TotalSolver
from gridsense.placement.objectives.pools import Pool, WorstPool
from gridsense.placement.problem.choice import MatrixProblem, ranking
from gridsense.placement.problem.groups import SiteNumbers
from gridsense.placement.problem.objective import TOTAL_ERROR
from gridsense.placement.problem.site_model import Layout, SiteModel
from gridsense.placement.search import Search

_ROUNDS_WITH_FREE_COLUMNS = 8
_ROUNDS_WITH_DEAR_COLUMNS = 3
_SHARE_OF_EFFORT = 0.05  # for each round


class WorstError(PooledObjective):
    name = "worst"

    def value_at(self, model: SiteModel, layout: SiteNumbers) -> float:
        return float(max(variances.max() for variances in model.item_variances(layout)))

    def floors_and_starts(self, search: Search, solve_total: TotalSolver, effort: float) -> Iterator[Layout]:
        """The best layouts for weighted means. Each round moves weight to the items that the last left worst."""
        problem = search.problem
        log_weights = [np.zeros(items.shape[0]) for items in problem.items]
        variances = problem.item_variances(search.layout)
        rounds = _ROUNDS_WITH_FREE_COLUMNS if problem.has_free_columns else _ROUNDS_WITH_DEAR_COLUMNS
        for number in range(math.ceil(rounds * min(2 * effort, 1))):
            has_a_floor = number > 0  # the first round gives the floor, so it runs even when time is up
            if search.is_settled or (has_a_floor and search.effort.out_of_time):
                return
            step = 12 / (number + 1)
            largest = max(own.max() for own in variances)
            log_weights = [log + step * own / largest for log, own in zip(log_weights, variances, strict=True)]
            try:
                mean = _weighted_mean(problem, log_weights)
            except NumericalError:
                return
            layout, floor = solve_total(mean, _SHARE_OF_EFFORT)
            search.prove_floor("weighted_mean", floor)
            search.offer(layout)
            variances = problem.item_variances(layout)
            yield layout

    def pool(self, problem: MatrixProblem, free: Indices, layouts: Sequence[Layout]) -> Pool:
        return WorstPool(problem, free, layouts)

    def rules_out_pairs(self, problem: MatrixProblem) -> bool:
        return problem.has_single_readings and problem.has_single_target_items

    def promising_sites(self, problem: MatrixProblem, layout: Layout) -> Indices:
        """For each of the items that are worst, the free site that alone tells most about it."""
        found = []
        for form, items, variances in zip(problem.forms, problem.items, problem.item_variances(layout), strict=True):
            worst_items = ranking(variances, min(2 * len(layout) + 10, 150))
            targets = np.unique(items[worst_items].indices)
            told: Floats = form.target_columns(targets) ** 2 / form.variance_blocks[form.groups.diagonal, None]
            told_by_free_sites = form.groups.total(told)[problem.free]
            found.append(problem.free[told_by_free_sites.argmax(axis=0)])
        return np.concatenate(found)


def _weighted_mean(problem: MatrixProblem, log_weights: Sequence[Floats]) -> MatrixProblem:
    """The problem whose total error is the mean of the items' variances with these weights."""
    largest = max(map(np.max, log_weights))
    weights = [np.exp(log - largest) for log in log_weights]
    whole = sum(map(np.sum, weights))
    parts = zip(problem.forms, problem.items, weights, strict=True)
    forms = [form.reweighted(own @ items / whole) for form, items, own in parts]
    return replace(problem, forms=forms, objective=TOTAL_ERROR)
