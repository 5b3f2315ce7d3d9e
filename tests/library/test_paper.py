import numpy as np
import pandas as pd
import pytest

from gridsense import paper
from tests.helpers import random_covariance
from tests.plain import PlainProblem

SITES = [1, 4, 5]


def test_the_estimator_errs_as_the_error_covariance_says():
    covariance = random_covariance(0, 6)
    random = np.random.default_rng(1)
    states = random.multivariate_normal(np.zeros(6), covariance, 200_000).T
    readings = states[SITES] + 0.8 * random.standard_normal((3, 200_000))
    errors = states - paper.estimate(covariance, SITES, 0.8, readings)
    assert np.cov(errors) == pytest.approx(paper.error_covariance(covariance, SITES, 0.8), abs=0.04)


@pytest.mark.parametrize(("sigma", "rank"), [(0.5, 7), (0.0, 7), (0.5, 2), (0.0, 2)])
def test_efficacy_is_the_error_removed_at_the_sites_and_elsewhere(sigma, rank):
    covariance = random_covariance(2, 7, rank)
    removed = np.diag(covariance - paper.error_covariance(covariance, SITES, sigma))
    assert paper.efficacy(covariance, SITES, sigma) == pytest.approx(removed.sum())
    own = removed[SITES].sum()
    assert paper.efficacy_split(covariance, SITES, sigma) == pytest.approx((own, removed.sum() - own))


def test_noiseless_sensors_remove_all_of_a_low_rank_error():
    covariance = random_covariance(2, 7, rank=2)
    assert paper.efficacy(covariance, SITES, 0.0) == pytest.approx(np.trace(covariance))
    assert paper.upper_bound(covariance, 3, 0.0) == pytest.approx(np.trace(covariance))


@pytest.mark.parametrize("sigma", [0.0, 0.5, 20.0])
def test_the_optimum_lies_between_corollary_3_and_theorem_1(sigma):
    for m in range(1, 8):
        covariance = random_covariance(m, 7)
        plain = PlainProblem(covariance, sigma)
        best = plain.efficacy(plain.exhaustive(m))
        assert paper.lower_bound(covariance, m, sigma) * (1 - 1e-7) <= best
        assert best <= paper.upper_bound(covariance, m, sigma) * (1 + 1e-7)


def test_the_bounds_are_reached_by_independent_sites():
    covariance = np.diag([4.0, 1.0, 9.0])
    assert paper.upper_bound(covariance, 2, 0.0) == pytest.approx(13)
    assert paper.upper_bound(covariance, 2, 1.0) == pytest.approx(81 / 10 + 16 / 5)
    assert paper.lower_bound(covariance, 2, 1.0) == pytest.approx(1 / 2 + 16 / 5)


def test_a_data_frame_is_read_by_its_labels_and_wrong_arguments_are_refused():
    covariance = pd.DataFrame(np.diag([1.0, 9.0, 4.0]), [10, 20, 30], [10, 20, 30])
    for solver in (paper.foas, paper.greedy, paper.n_path, paper.dynamic_programming, paper.exhaustive):
        assert sorted(solver(covariance, 2, 1)) == [20, 30]
        assert sorted(solver(covariance.to_numpy(), 2, [0, 100, 0])) == [0, 2]
    assert paper.efficacy(covariance, [20], 1) == pytest.approx(8.1) and paper.efficacy(covariance, [], 1) == 0
    assert paper.estimate(covariance, [10, 30], 0, pd.Series({30: 1, 10: 5})) == pytest.approx([5, 0, 1])
    for function, arguments, message in (
        (paper.efficacy, (covariance, [1], 1), "no site 1"),
        (paper.greedy, (covariance, 4, 1), "at most 3"),
        (paper.greedy, ([[1, 2], [2, 1]], 1, 1), "not positive"),
        (paper.upper_bound, (covariance, 1, [1, 2, 3]), "one sigma"),
        (paper.exhaustive, (np.eye(100), 10, 1), "past the limit"),
    ):
        with pytest.raises(ValueError, match=message):
            function(*arguments)
