import numpy as np
import pytest

import gridsense as gs
from gridsense.placement import schedule, work
from gridsense.placement.problem.choice import MatrixProblem, covariance_form
from gridsense.placement.solve import Goal, solve
from gridsense.placement.solver import SOLVERS
from gridsense.progress import listening
from tests.helpers import grid, random_covariance
from tests.placement.problems import efficacy_of, is_allowed, optimum, random_problem
from tests.plain import PlainProblem

pytestmark = pytest.mark.delicate


def assert_no_false_proof(solution, problem, best):
    """Hold the solution to the enumerated optimum, and not to its own floor, which may be 0."""
    least_error = problem.prior_error - best
    rounding = 1e-8 * problem.prior_error
    assert solution.floor <= least_error + rounding
    if solution.optimal:
        assert solution.efficacy >= best * (1 - 1.1e-6)
        assert solution.value <= 1.002001 * least_error + rounding


@pytest.mark.parametrize("solver", ["foas", "greedy", "npath", "dp", "exhaustive"])
def test_the_papers_solvers_equal_their_plain_forms(solver):
    for seed in range(12):
        covariance = random_covariance(seed, 9)
        m = seed % 9 + 1
        plain = PlainProblem(covariance, 0.7)
        expected = getattr(gs.paper, {"npath": "n_path", "dp": "dynamic_programming"}.get(solver, solver))(
            covariance, m, 0.7
        )
        result = gs.place(covariance, m, sigma=0.7, solver=solver)
        assert sorted(result.buses) == sorted(expected)
        assert result.efficacy == pytest.approx(plain.efficacy(expected), rel=1e-10)


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_gives_an_allowed_layout_and_true_bounds(solver, general):
    for seed in range(42):
        problem, models = random_problem(seed, general, most_sites=9)
        if problem.has_budget and solver in ("foas", "npath", "dp"):
            with pytest.raises(gs.InputError, match="cannot honour a budget"):
                solve(problem, Goal(SOLVERS[solver]))
            continue
        solution = solve(problem, Goal(SOLVERS[solver], effort=0.1))
        best = optimum(problem, models)
        assert is_allowed(problem, solution.layout), seed
        assert solution.efficacy == pytest.approx(efficacy_of(models, solution.layout), rel=1e-7), seed
        assert sum(solution.gains) == pytest.approx(solution.efficacy, rel=1e-7), seed
        assert min(solution.bounds.values()) >= best * (1 - 1e-7), seed
        assert_no_false_proof(solution, problem, best)
        if solver in ("exact", "exhaustive") or problem.spare.count == 1:
            assert solution.optimal, seed


@pytest.mark.parametrize("general", [False, True])
@pytest.mark.parametrize("first", [0, 42])
def test_branch_and_bound_finds_the_optimum_unaided(general, first, monkeypatch):
    """With no enumeration and no exchanges, a node that is wrongly closed loses the optimum."""
    monkeypatch.setattr(work, "QUICK_ENUMERATION", -1)
    monkeypatch.setattr(work, "STEPS_WORTH_AN_ENUMERATION", -1)
    monkeypatch.setattr("gridsense.placement.solver.EXCHANGING", ())
    aids = (
        schedule._exchange_from_the_first_layout,
        schedule._exchange_from_many_starts,
        schedule._try_every_single_site,
        schedule._bound_by_regions,
    )
    monkeypatch.setattr(schedule, "SCHEDULE", [stage for stage in schedule.SCHEDULE if stage.step not in aids])
    branched = 0
    for seed in range(first + 100, first + 142):
        problem, models = random_problem(seed, general)
        poor = (*problem.required, *problem.free[-1:].tolist())
        start = poor if 0 < problem.spare.count < len(problem.free) else None
        solution = solve(problem, Goal(SOLVERS["exact"]), start)
        best = optimum(problem, models)
        assert solution.optimal and is_allowed(problem, solution.layout), seed
        assert_no_false_proof(solution, problem, best)
        assert solution.efficacy == pytest.approx(best, rel=1.1e-6), seed
        assert solution.upper_bound >= best * (1 - 1e-7), seed
        if "branch_and_bound" in solution.bounds:
            branched += 1
    assert branched > 5


def test_no_exchange_improves_on_swap():
    for seed in range(5):
        covariance = random_covariance(seed, 25)
        plain = PlainProblem(covariance, 0.1)
        result = gs.place(covariance, 6, sigma=0.1, solver="swap")
        held = set(result.buses)
        neighbours = [(*(held - {old}), new) for old in held for new in set(range(25)) - held]
        assert max(map(plain.efficacy, neighbours)) <= result.efficacy * (1 + 1e-8)
        assert result.efficacy >= plain.efficacy(gs.paper.greedy(covariance, 6, 0.1)) * (1 - 1e-12)


@pytest.mark.parametrize("solver", SOLVERS)
def test_ties_go_to_the_first_sites_whatever_the_rounding(solver):
    for seed in range(3):
        covariance = np.diag(1 + 1e-13 * np.random.default_rng(seed).standard_normal(8))
        assert gs.place(covariance, 3, solver=solver).buses == [0, 1, 2]


def test_a_search_too_large_is_refused_with_its_count():
    with pytest.raises(gs.InputError, match=r"17,310,309,456,440 layouts.*solver='exact'"):
        gs.place(np.eye(100), 10, solver="exhaustive")


def test_a_gap_stops_the_search_early():
    result = gs.place(grid("ieee118"), 10, sigma=0.001, solver="exact", gap=0.05)
    assert 1e-6 < result.gap <= 0.05 and not result.optimal
    assert result.upper_bound >= 1.483844025e-04


def test_a_time_limit_leaves_a_layout_and_a_true_bound():
    result = gs.place(grid("ieee118"), 10, sigma=0.001, solver="exact", time_limit=0)
    assert (result.stopped, len(result.buses), result.optimal) == ("time limit", 10, False)
    assert result.upper_bound >= 1.483844025e-04


@pytest.mark.parametrize("after", [1, 3, 6])
def test_an_interruption_leaves_a_layout_and_a_true_bound(after):
    covariance = random_covariance(1, 16)
    heard = []
    plain = PlainProblem(covariance, 0.1)

    def interrupt(message, sites):
        if sites:
            heard.append(message)
        if len(heard) == after:
            raise KeyboardInterrupt

    with listening(interrupt):
        solution = solve(MatrixProblem.of([covariance_form(covariance, 0.01)], 4), Goal(SOLVERS["exact"]))
    assert solution.stopped == "interrupted"
    assert solution.efficacy == pytest.approx(plain.efficacy(solution.layout))
    assert solution.upper_bound >= plain.efficacy(plain.exhaustive(4))


@pytest.mark.parametrize("solver", ["auto", "exact", "greedy", "exhaustive"])
def test_the_fewest_sensors_for_an_error_agree_with_enumeration(solver):
    for seed in range(6):
        covariance = random_covariance(seed, 9)
        plain = PlainProblem(covariance, 0.3)
        rms = [np.sqrt((np.trace(covariance) - plain.efficacy(plain.exhaustive(m))) / 9) for m in range(1, 10)]
        wanted = rms[seed] * 1.0001
        fewest = seed + 1
        result = gs.place(covariance, target_error=wanted, sigma=0.3, solver=solver)
        assert result.rms_after <= wanted
        assert result.goal.fewest_possible <= fewest <= len(result.buses)
        assert solver == "greedy" or result.goal.fewest_possible == len(result.buses)


def test_an_error_that_no_number_can_reach_or_that_needs_none():
    with pytest.raises(gs.InputError, match=r"No number .* all 13 it is still 0\.459"):
        gs.place(grid("ieee14"), target_error=0.3)
    result = gs.place(grid("ieee14"), target_error=0.7)
    assert result.buses == [] and "within 0.7 % already" in repr(result)


def test_a_layout_that_ties_in_efficacy_but_leaves_more_error_is_not_called_optimal():
    """Either sensor removes all but a hundred-millionth of the variance, and the second leaves 5 % less."""
    form = covariance_form(np.ones((2, 2)), np.array([1.05e-8, 1e-8]))
    for solver in ("greedy", "auto", "exhaustive"):
        solution = solve(MatrixProblem.of([form], 1), Goal(SOLVERS[solver]))
        assert (solution.layout, solution.optimal) == ((1,), True)
