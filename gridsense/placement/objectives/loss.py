"""The total error once the site that matters most is lost. It is at least the least error with one site fewer."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gridsense.arrays import Indices
from gridsense.placement.heuristics import greedy
from gridsense.placement.objectives.pooled import PooledObjective, TotalSolver
from gridsense.placement.objectives.pools import LossPool, Pool
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.groups import SiteNumbers
from gridsense.placement.problem.objective import TOTAL_ERROR
from gridsense.placement.problem.site_model import Layout, SiteModel
from gridsense.placement.search import Search

_SHARE_OF_EFFORT = 0.3  # for the problem with one site fewer


class ErrorAfterALoss(PooledObjective):
    name = "loss"
    is_a_sum = True

    def value_at(self, model: SiteModel, layout: SiteNumbers) -> float:
        return TOTAL_ERROR.value_at(model, layout) + float(model.losses(layout).max(initial=0.0))

    def floors_and_starts(self, search: Search, solve_total: TotalSolver, effort: float) -> Iterator[Layout]:
        """The best layout with one site fewer, and one on other sites, which can stand in for the first's."""
        problem = replace(search.problem, objective=TOTAL_ERROR)
        budget = problem.allowance.budget - problem.costs[problem.free].min()
        count = len(problem.required) + problem.spare.count - 1
        layout, floor = solve_total(replace(problem, allowance=Allowance(count, budget)), _SHARE_OF_EFFORT)
        search.prove_floor("one_site_fewer", floor)
        yield layout

        is_taken = np.isin(np.arange(len(problem.costs)), search.layout[len(problem.required) :])
        on_other_sites = replace(problem, allowed=problem.allowed & ~is_taken)
        if on_other_sites.spare.count:
            yield greedy(on_other_sites)[-1]

    def pool(self, problem: MatrixProblem, free: Indices, layouts: Sequence[Layout]) -> Pool:
        return LossPool(problem, free)

    def rules_out_pairs(self, problem: MatrixProblem) -> bool:
        return problem.has_single_target_items
