"""The regional bound against enumeration, on trees with precise meters and on problems with no structure."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product
from unittest.mock import Mock

import numpy as np
import pytest

import gridsense as gs
from gridsense.placement import work
from gridsense.placement.bounds.likeness import gathered, site_likeness, walk
from gridsense.placement.bounds.regions import bound
from gridsense.placement.bounds.regions.knapsack import in_units, share_out
from gridsense.placement.bounds.regions.partition import Partition, Prices
from gridsense.placement.bounds.regions.shift import inverse
from gridsense.placement.bounds.regions.subsets import Region, best_subsets
from gridsense.placement.heuristics import first_order, greedy
from gridsense.placement.problem.allowance import Allowance
from gridsense.placement.problem.choice import MatrixProblem
from gridsense.placement.problem.forms import DenseForm
from gridsense.placement.problem.groups import Groups
from gridsense.placement.search import Effort, Search, in_turn
from gridsense.placement.solvers import swap
from tests.placement.problems import is_allowed, optimum, random_problem


def tree_problem(seed, sites=10):
    """A problem whose sites each read one or two flows of a random tree. Loads may be zero or share an error."""
    random = np.random.default_rng(seed)
    forms = []
    below = np.eye(sites)
    sizes = random.integers(1, 3, sites)
    for node in range(sites - 1, 0, -1):
        below[random.integers(max(node - 3, 0), node)] += below[node]
    readings = np.vstack([below[[site, random.integers(sites)][:size]] for site, size in enumerate(sizes)])
    for _ in range(1 + seed % 2):
        loads = random.lognormal(0, 1, sites) * (random.random(sites) < 0.8)
        states = np.diag(loads**2)
        if seed % 3 == 0:
            states += np.outer(loads, loads)
        targets = (below.T * random.random(sites)) @ below
        noise = 10.0 ** -(seed % 9) * random.lognormal(0, 1, len(readings))
        moments = readings @ states @ readings.T, readings @ states @ targets, np.diag(targets @ states @ targets)
        forms.append(DenseForm(*moments, np.ones(sites), noise, Groups(sizes)))
    problem = MatrixProblem.of(forms, 2 + seed % 3)
    if seed % 4 == 0:
        return replace(problem, allowance=Allowance(sites, 7.3), costs=random.choice([1.0, 1.7, 3.1], sites))
    return problem


def every_subset(problem):
    """Every allowed layout, as the rows of a mask, and the efficacy of each."""
    subsets = np.array(list(product([False, True], repeat=len(problem.costs))))
    subsets = subsets[[problem.allows(tuple(np.flatnonzero(subset))) for subset in subsets]]
    return subsets, np.array([problem.efficacy(np.flatnonzero(subset)) for subset in subsets])


@pytest.mark.parametrize("seed", range(36))
def test_a_region_bounds_every_amount_at_any_width_and_price(seed):
    problem = tree_problem(seed)
    root = problem.remainder()
    (subsets, gains) = every_subset(problem)
    units = in_units(root.allowance, root.costs, np.argsort(-root.costs)[:2])
    assert (subsets @ units.of_site).max() <= units.capacity
    for width, price in product([1, 5, 1000], [0.0, gains.max() / 30, gains.max()]):
        bounds = best_subsets(Region(root.parts, *units, price), width, np.inf, np.inf).bounds
        assert np.all(bounds[subsets @ units.of_site] >= gains * (1 - 1e-9) - 1e-12 * gains.max())
    if not problem.has_budget and seed % 9 < 4:
        exact = best_subsets(Region(root.parts, *units, 0.0, to_beat=0.0), 1000, np.inf, np.inf)
        assert exact.bounds[-1] == pytest.approx(gains.max(), rel=1e-6) == exact.gains.max()


@pytest.mark.parametrize("seed", range(36))
def test_the_bound_holds_for_any_partition_at_every_price(seed):
    problem = tree_problem(seed)
    random = np.random.default_rng(seed)
    root = problem.remainder()
    best = every_subset(problem)[1].max()
    try:
        precisions = [inverse(part.variance) for part in root.parts]
    except np.linalg.LinAlgError:
        assert seed % 9 > 6
        return
    units = in_units(root.allowance, root.costs, np.argsort(-root.costs)[:2])
    for regions in (gathered(site_likeness(root.parts), 5), np.array_split(random.permutation(10), 3)):
        level = Partition(root.parts, precisions, regions, units)
        nothing = [0 * part.root for part in root.parts]
        prices = Prices(nothing, nothing, best / units.capacity)
        for _ in range(4):
            constant, questions = level.questions(prices)
            answers = [best_subsets(question, 30, np.inf, np.inf) for question in questions]
            assert constant + level.collect(answers, prices.per_unit)[0] >= best * (1 - 1e-9)
            prices = level.repriced(prices, Effort())[0]


@pytest.mark.parametrize("kind", ["tree", "plain", "general"])
def test_from_a_poor_layout_no_bound_is_false_and_most_close_the_gap(kind, monkeypatch):
    monkeypatch.setattr(bound, "_FIRST_SIZE", 3)
    monkeypatch.setattr(bound, "_MOST_WIDTH", 240)
    closed = []
    for seed in range(42):
        if kind == "tree":
            problem = tree_problem(seed)
            best = every_subset(problem)[1].max()
        else:
            problem, models = random_problem(seed, general=kind == "general")
            best = optimum(problem, models)
        if problem.remainder().has_choice and best > 0:
            search = Search(problem)
            search.offer(problem.required if problem.has_budget else first_order(problem)[-1])
            search.prove("prior_error", problem.prior_error)
            bound.RegionalBound(problem.remainder(), search, in_turn).advance()
            assert search.upper_bound >= best * (1 - 1e-7) and is_allowed(problem, search.layout), seed
            closed.append(search.upper_bound <= best * (1 + 1e-4))
    assert np.mean(closed) > 0.6


def test_the_knapsack_takes_the_best_entries():
    random = np.random.default_rng(0)
    tables = [np.sort(random.random(size)) for size in (1, 3, 4, 5)]
    ways = [way for way in product(*(range(len(table)) for table in tables)) if sum(way) <= 4]
    assert share_out(tables, 4) == pytest.approx(max(sum(map(np.take, tables, way)) for way in ways))


def test_a_chain_is_walked_from_end_to_end_and_cut_into_runs():
    place = np.random.default_rng(0).permutation(20)
    likeness = 0.8 ** np.abs(place[:, None] - place)
    assert np.all(np.abs(np.diff(place[walk(likeness)])) == 1)
    assert all(np.ptp(place[own]) == len(own) - 1 < 6 for own in gathered(likeness, 6))


def test_a_shortlist_values_exchanges_as_the_whole_does(monkeypatch):
    problem = tree_problem(1, sites=40)
    layout = greedy(problem)[-1]
    whole = swap.exchange_values(problem, layout)
    monkeypatch.setattr(swap, "_is_dear", lambda problem: True)
    listed = swap.exchange_values(problem, layout)
    sites = np.flatnonzero(np.isfinite(listed[0]))
    assert 0 < len(sites) < 37
    assert listed[:, sites] == pytest.approx(whole[:, sites])
    assert listed[0, sites[0]] == pytest.approx(problem.efficacy((sites[0], *layout[1:])) - problem.efficacy(layout))
    assert np.array_equal(swap.exchange_values(problem, layout[::-1]), listed[::-1])
    search = Search(problem)
    poor = (37, 38, 39)
    swap.descend(search, poor)
    assert search.efficacy > problem.efficacy(poor)


def test_a_dear_pass_is_not_followed_by_another_for_a_tiny_gain(monkeypatch):
    problem = tree_problem(1, sites=40)
    poor = (37, 38, 39)
    monkeypatch.setattr(swap, "_is_dear", lambda problem: True)
    monkeypatch.setattr(work, "LEAST_FALL_FROM_A_DEAR_PASS", 100.0)
    search = Search(problem)
    swap.descend(search, poor)
    assert search.layout == poor and len(search.descended) == 1


def test_flow_meters_on_a_feeder_are_proved_and_an_executor_changes_nothing(monkeypatch):
    monkeypatch.setattr(work, "ROUND_WORTH_SHARING", -1.0)
    here = gs.place("ieee33", 4, meter="flow")
    with ThreadPoolExecutor(2) as pool:
        submit = Mock(wraps=pool.submit)
        monkeypatch.setattr(pool, "submit", submit)
        there = gs.place("ieee33", 4, meter="flow", executor=pool)
    assert here.bounds == there.bounds and here.bounds["regional"] == here.upper_bound
    assert submit.call_count > 10
    assert here.optimal and here.to_dict()["error_gap"] == here.error_gap <= 1e-3


def test_the_error_gap_is_the_error_over_its_floor():
    result = gs.place("ieee69", 6, meter="pmu", solver="greedy")
    assert result.gap < 0.01 < 1 < result.error_gap == pytest.approx(result.rms_after / result.rms_floor - 1)
