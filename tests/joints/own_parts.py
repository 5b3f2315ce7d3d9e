"""A solver and an objective of the user's, on any combination, held against enumeration."""

from dataclasses import replace

import numpy as np
import pytest

import gridsense as gs
from gridsense.placement.objectives.own import OwnObjective
from gridsense.placement.search import Goal
from gridsense.placement.solve import solve
from gridsense.placement.solver import Solver
from tests.joints.stages import ROUNDING, rounding_of


class Trace(gs.Objective):
    """The total error again, but from the whole covariance of each scenario."""

    def __init__(self, weights):
        self.weights = weights

    def value(self, problem, sites):
        variances = (problem.error_covariance(sites, name).diagonal() for name in problem.scenarios)
        return sum(map(np.dot, self.weights, variances))


def check_own_parts(model, truth, count, budget):
    problem = model.problem(count, budget)
    layouts = [layout for layout in truth.layouts(count, budget) if layout]
    rounding = max(10 * ROUNDING, rounding_of(model)) * truth.total(())

    trace = OwnObjective(Trace([form.weights[form.weights > 0] for form in problem.forms]))
    by_trace = solve(replace(problem, objective=trace), Goal(effort=0.01))
    assert by_trace.value == pytest.approx(truth.total(by_trace.layout), abs=rounding)
    assert by_trace.floor <= min(map(truth.total, layouts)) + rounding

    poor = max(layouts, key=truth.value)
    solver = Solver.of(lambda own: [problem.labels.sites[site] for site in poor])
    found = solve(problem, Goal(solver, effort=0.01))
    least = min(map(truth.value, layouts))
    assert sorted(found.layout) == sorted(poor) and found.floor <= least + rounding
    assert not found.optimal or truth.value(poor) <= 1.0021 * least + rounding
