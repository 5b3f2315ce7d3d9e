import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import gridsense as gs
from tests.helpers import random_covariance

COVARIANCE = random_covariance(2, 9)
HISTORY = pd.DataFrame(
    np.random.default_rng(0).multivariate_normal(np.arange(9), COVARIANCE, 600), columns=list("abcdefghi")
)


@parametrize_with_checks([gs.SensorSelector(2, 0.1)])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("sigma", [0.5, np.linspace(0.1, 2, 9)])
def test_it_chooses_and_estimates_as_the_paper_does(sigma):
    covariance = HISTORY.cov()
    proved = gs.SensorSelector(3, sigma, prove=True).fit(HISTORY)
    best = gs.paper.exhaustive(covariance, 3, sigma)
    assert list(proved.get_feature_names_out()) == best == sorted(proved.placement_.buses) and proved.placement_.optimal
    quick = gs.SensorSelector(3, sigma).fit(HISTORY)
    efficacy = gs.paper.efficacy(covariance, quick.get_feature_names_out(), sigma)
    assert efficacy >= gs.paper.efficacy(covariance, gs.paper.greedy(covariance, 3, sigma), sigma) * (1 - 1e-9)

    expected = gs.paper.estimate(covariance, best, sigma, (HISTORY - HISTORY.mean())[best].T).T + HISTORY.mean().values
    assert proved.inverse_transform(proved.transform(HISTORY)) == pytest.approx(expected)
    assert proved.inverse_transform(HISTORY[best[::-1]]) == pytest.approx(expected)
    assert proved.deviations_**2 == pytest.approx(gs.paper.error_covariance(covariance, best, sigma).diagonal())


def test_it_works_in_a_pipeline_and_a_grid_search():
    search = GridSearchCV(gs.SensorSelector(sigma=0.01), {"n_sensors": [1, 6, 3]}, cv=3).fit(HISTORY.mask(HISTORY > 12))
    assert search.best_params_ == {"n_sensors": 6}
    pipeline = make_pipeline(gs.SensorSelector(9), LinearRegression()).set_output(transform="pandas")
    assert pipeline.fit(HISTORY, HISTORY["c"]).predict(HISTORY) == pytest.approx(HISTORY["c"])
