"""A bound under the true optimum is the worst fault, so each is tried on its own against enumeration."""

from itertools import islice

import numpy as np
import pytest

from gridsense.paper import upper_bound
from gridsense.placement import work
from gridsense.placement.bounds import screening
from gridsense.placement.bounds.clusters import cluster_stages
from gridsense.placement.bounds.eigenvalue import eigenvalue_bound, spectrum_bound
from gridsense.placement.bounds.relaxation import follow_path
from gridsense.placement.heuristics import first_order
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem, covariance_form
from gridsense.placement.search import Search
from tests.helpers import random_covariance
from tests.placement.problems import Model, efficacy_of, optimum, random_problem
from tests.plain import PlainProblem, convex_relaxation

pytestmark = pytest.mark.delicate

ROUNDING = 1e-7
SEEDS = range(84)


def with_a_choice(general):
    """Each random problem that has a choice to make: its seed, itself, its models and its optimum less rounding."""
    for seed in SEEDS:
        problem, models = random_problem(seed, general)
        if problem.remainder().has_choice:
            yield seed, problem, models, optimum(problem, models) * (1 - ROUNDING)


@pytest.mark.parametrize("general", [False, True])
def test_the_eigenvalue_bound_and_every_iterate_of_the_relaxations_hold(general):
    iterates = 0
    for seed, problem, _, best in with_a_choice(general):
        assert eigenvalue_bound(problem.remainder()) >= best, seed
        for shifted in (False, True):
            for iterate in follow_path(problem.remainder(), shifted):
                assert iterate.bound >= best, seed
                iterates += 1
    assert iterates > 1000


@pytest.mark.parametrize("general", [False, True])
def test_the_cluster_bound_holds_at_every_stage(general):
    stages = 0
    for seed, problem, _, best in with_a_choice(general):
        root = problem.remainder()
        path = list(islice(follow_path(root), 8))
        if path and path[-1].bound > best * 1.001:
            for clusters in islice(cluster_stages(root, path[-1], best), 3):
                assert clusters.bound >= best, seed
                stages += 1
    assert stages > 20


def test_a_site_is_fixed_only_by_a_bound_that_holds():
    for seed, problem, models, _ in islice(with_a_choice(True), 25):
        root = problem.remainder()
        for iterate in list(follow_path(root))[-1:]:
            for at, site in enumerate(root.sites.tolist()):
                without = MatrixProblem(
                    problem.forms,
                    problem.allowance,
                    problem.costs,
                    problem.allowed & (np.arange(len(problem.costs)) != site),
                    problem.required,
                )
                taken = MatrixProblem(
                    problem.forms,
                    problem.allowance,
                    problem.costs,
                    problem.allowed,
                    (*problem.required, site),
                )
                slack = ROUNDING * iterate.bound
                assert iterate.bound - iterate.linear.loss_if_out[at] + slack >= optimum(without, models), seed
                assert iterate.bound - iterate.linear.loss_if_in[at] + slack >= optimum(taken, models), seed


@pytest.mark.parametrize("general", [False, True])
def test_bounds_from_a_pool_hold_for_the_sites_outside_it(general, monkeypatch):
    """Large grids are bounded this way. Here the pool is kept tiny, and starts from a poor layout."""
    monkeypatch.setattr(work, "WHOLE_POOL_READINGS", 0)
    grow = screening.Screening._grow_pool
    shifted = 0
    monkeypatch.setattr(screening.Screening, "_grow_pool", lambda self, _: grow(self, 1))
    for seed, problem, _, best in with_a_choice(general):
        search = Search(problem)
        search.offer((*problem.required, int(problem.free[-1])))
        pool = screening.Screening(search, may_improve=False)
        pool.relax()
        pool.converged = True
        pool.shift_pool()
        pool._reweight()
        assert min(search.bounds.values()) >= best, (seed, search.bounds)
        if "shifted_relaxation" in search.bounds:
            shifted += 1
    assert shifted > 20


def test_the_spectrum_bound_is_theorem_1_or_a_little_more():
    for seed in range(10):
        covariance = random_covariance(seed, 80) ** 3
        form = covariance_form(covariance, 0.5**2)
        theorem = upper_bound(covariance, 4, 0.5)
        assert theorem <= spectrum_bound(form, 4) < 3 * theorem


def test_the_spectrum_bound_counts_readings_and_not_sites():
    for seed in range(10):
        factor = np.random.default_rng(seed).standard_normal((18, 18))
        model = Model(factor, factor, np.full(18, 0.1), np.full(6, 3))
        form = model.form()
        best = optimum(MatrixProblem.of([form], 2), [model])
        assert best <= spectrum_bound(form, 2) < form.prior_error


def test_the_spectrum_bound_declines_any_problem_but_the_papers():
    covariance = random_covariance(0, 8)
    for form in (
        covariance_form(covariance, np.linspace(0.1, 1, 8)),
        covariance_form(covariance, 0.1, weights=np.linspace(1, 9, 8)),
        covariance_form(covariance, 0.1, sites=np.arange(8)[::-1]),
    ):
        assert spectrum_bound(form, 2) == np.inf


def test_the_relaxation_agrees_with_cvxpy():
    covariance = random_covariance(3, 12, rank=20)
    *_, last = follow_path(MatrixProblem.of([covariance_form(covariance, 4.0)], 4).remainder(), shifted=False)
    assert last.bound == pytest.approx(convex_relaxation(covariance, 4, 2.0), rel=1e-5)


def test_the_shift_tightens_the_relaxation():
    covariance = np.eye(12) + 0.02 * random_covariance(0, 12)
    root = MatrixProblem.of([covariance_form(covariance, 0.01)], 3).remainder()
    plain = PlainProblem(covariance, 0.1)
    best = plain.efficacy(plain.exhaustive(3))
    unshifted, shifted = (min(iterate.bound for iterate in follow_path(root, flag)) for flag in (False, True))
    assert best <= shifted * (1 + ROUNDING) < 1.1 * best < 2 * best < unshifted


def test_the_gradient_matches_finite_differences():
    problem, models = random_problem(3)
    form = problem.forms[0]
    sites = len(problem.costs)
    shares = np.linspace(0.2, 0.8, sites)
    steps = 1e-6 * np.eye(sites)
    slopes = [(form.tangent(shares + step)[0] - form.tangent(shares - step)[0]) / 2e-6 for step in steps]
    assert form.tangent(shares)[1] == pytest.approx(slopes, rel=1e-4)
    layout = first_order(problem)[-1]
    assert form.tangent(1.0 * np.isin(range(sites), layout))[0] == pytest.approx(efficacy_of(models, layout))


def test_the_knapsack_limit_covers_every_choice():
    random = np.random.default_rng(0)
    choices = (np.arange(256)[:, None] >> np.arange(8)) & 1
    for _ in range(200):
        gains = random.random(8)
        costs = random.integers(0, 5, 8).astype(float)
        allowance = Allowance(int(random.integers(1, 8)), float(random.integers(1, 12)))
        allowed = choices[(choices.sum(axis=1) <= allowance.count) & (choices @ costs <= allowance.budget)]
        best = (allowed @ gains).max()
        assert best - 1e-12 <= allowance.linear_bound(gains, costs).total <= best + 2 * gains.max()
