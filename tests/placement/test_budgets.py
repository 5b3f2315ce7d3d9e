"""Budgets, the cheapest layout and alternative sites, each against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from gridsense.placement import work
from gridsense.placement.bounds.quotas.batches import Batches, Quota, promising_layouts
from gridsense.placement.bounds.quotas.bound import QuotaBound
from gridsense.placement.cheapest import cheapest_sites
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem, covariance_form
from gridsense.placement.problem.forms import DenseForm
from gridsense.placement.problem.groups import Groups
from gridsense.placement.problem.roots import Roots
from gridsense.placement.search import Effort, Goal, Search
from tests.helpers import random_covariance
from tests.placement.problems import optimum, random_problem


def budgeted_problems():
    for seed in range(84):
        problem, models = random_problem(seed, True)
        if problem.has_budget and problem.has_choice:
            yield seed, problem, optimum(problem, models)


@pytest.mark.delicate
@pytest.mark.parametrize("enumerating", [0.0, 30.0])
def test_the_bound_by_quotas_holds_at_every_step_and_ends_at_the_optimum(enumerating, monkeypatch):
    monkeypatch.setattr(work, "TANGENTS_WORTH_AN_ENUMERATION", enumerating)
    proved = 0
    for seed, problem, best in budgeted_problems():
        search = Search(problem, Effort(0.0))
        search.offer(problem.required)
        quotas = QuotaBound(search)
        for effort in (0.001, 0.003, 0.01, 0.03, 0.2):
            search.effort.grant(effort)
            quotas.advance()
            assert search.upper_bound >= best * (1 - 1e-7), seed
            assert problem.costs[list(search.layout)].sum() <= problem.allowance.budget, seed
            assert len(search.layout) <= problem.allowance.count, seed
        if search.is_proved:
            assert search.efficacy == pytest.approx(best, rel=2e-6), seed
            proved += 1
    assert proved >= 10


def test_the_promising_layouts_are_just_those_over_the_sum():
    gains = np.random.default_rng(1).random(11)
    quotas = [Quota(np.arange(6), 2), Quota(np.arange(6, 11), 3)]
    every = [a + b for a in itertools.combinations(range(6), 2) for b in itertools.combinations(range(6, 11), 3)]
    wanted = {layout for layout in every if gains[list(layout)].sum() > 2.6}
    found = promising_layouts(quotas, gains, 2.6, most=1000)
    assert 0 < len(wanted) == len(found) < len(every)
    assert {tuple(sorted(layout)) for layout in found.tolist()} == wanted
    assert promising_layouts(quotas, gains, 2.6, most=len(wanted) - 1) is None


def form_with_roots():
    random = np.random.default_rng(2)
    readings, targets = random.normal(size=(5, 12)), random.normal(size=(5, 9))
    weights = np.r_[random.random(8), 0.0]
    groups = Groups([1, 2, 3, 1, 2, 3])
    variances = np.sum(targets**2, axis=0)
    form = DenseForm(readings.T @ readings, readings.T @ targets, variances, weights, random.random(12), groups)
    return form, Roots.of(readings, targets, weights)


def test_a_batch_values_layouts_of_unequal_sites_as_the_formula_does():
    form, _ = form_with_roots()
    layouts = np.array(list(itertools.combinations(range(6), 3)))
    expected = [MatrixProblem.of([form], 3).efficacy(layout) for layout in layouts]
    assert Batches(form.explicit(range(6))).efficacies(layouts) == pytest.approx(expected, rel=1e-9)


def test_the_tangent_from_roots_is_that_from_the_covariances():
    form, roots = form_with_roots()
    shares = np.r_[0.0, 1.0, np.linspace(0.01, 0.9, 10)]
    value, gradient = form.tangent(shares)
    from_roots = roots.tangent(shares, form.noise)
    assert from_roots[0] == pytest.approx(value, rel=1e-9)
    assert from_roots[1] == pytest.approx(gradient, rel=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_the_cheapest_layout_is_that_of_enumeration(seed):
    random = np.random.default_rng(seed)
    prices = [random.choice([0.0, 300, 450.5, 1200], 9), random.uniform(1, 9, 9)][seed % 2]
    form = covariance_form(random_covariance(seed, 9), random.uniform(0.2, 3, 9))
    problem = replace(MatrixProblem.of([form], 9), costs=prices, required=(0,) if seed % 4 > 1 else ())
    layouts = [layout for size in range(10) for layout in itertools.combinations(range(9), size)]
    values = {layout: problem.value(layout) for layout in layouts if set(problem.required) <= set(layout)}
    wanted = float(np.quantile(list(values.values()), random.uniform(0.2, 0.8))) * (1 + 1e-5)
    least = min(prices[list(layout)].sum() for layout, value in values.items() if value <= wanted)

    solution, least_cost = cheapest_sites(problem, Goal(), wanted)
    assert solution.value <= wanted and solution.optimal
    assert prices[list(solution.layout)].sum() == pytest.approx(least) == least_cost
    assert replace(problem, allowance=Allowance(9, least + 1e-9)).allows(solution.layout)

    hurried, least_cost = cheapest_sites(problem, Goal(time_limit=0), wanted)
    assert hurried.value <= wanted and least_cost <= least + 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_a_dominated_device_is_ruled_out_only_where_enumeration_does_without_it(seed):
    random = np.random.default_rng(seed)
    scales = [6.0, 1.0, 0.3, 0.1]  # so that it pays to put two devices at one site
    covariance = random_covariance(seed, 4) * np.outer(scales, scales)
    noise = np.repeat([20.0, 24.0, 30.0], 4)
    costs = np.repeat([2.0, 3.0, 3.0], 4)
    form = covariance_form(covariance, noise, sites=np.tile(np.arange(4), 3))
    allowed = random.random(12) < (1.0 if seed % 2 else 0.8)
    betters = np.r_[np.full(4, -1), np.tile(np.arange(4), 2)]
    problem = MatrixProblem([form], Allowance(12, 6.5 + seed), costs, allowed, betters=betters)
    layouts = (layout for size in range(6) for layout in itertools.combinations(range(12), size))
    best = max(problem.efficacy(layout) for layout in layouts if problem.allows(layout))

    search = Search(problem)
    search.offer(())
    bound = QuotaBound(search)
    if allowed.all():
        assert len(bound._mixes) < len(QuotaBound(Search(replace(problem, betters=None)))._mixes)
    bound.advance()
    assert search.efficacy == pytest.approx(best, rel=1e-6) and search.is_proved
