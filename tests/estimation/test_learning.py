"""The forecast against pandas, and the factors against those that made the data."""

import numpy as np
import pandas as pd
import pytest

from gridsense.estimation.learning.factors import Factors, find_factors
from gridsense.estimation.learning.forecasting import MeanForecast
from gridsense.estimation.learning.missing import GapsUnderCovariance, GapsUnderFactors


def covariance(factors):
    from scipy.linalg import block_diag

    flat = factors.loadings.reshape(2 * len(factors.own), -1)
    return flat @ flat.T + block_diag(*factors.own)


@pytest.mark.parametrize(("count", "gaps"), [(0, 0.0), (1, 0.0), (3, 0.0), (3, 0.2)])
def test_the_factors_that_made_the_errors_are_found(count, gaps):
    random, series, times = np.random.default_rng(count), 30, 8000
    loadings, own = random.standard_normal((series, 2, count)), random.random((series, 2, 2)) + np.eye(2)
    errors = loadings @ random.standard_normal((count, times)) + own @ random.standard_normal((series, 2, times))
    sample = np.cov(errors.reshape(-1, times))
    found = find_factors(np.where(random.random((series, 1, times)) < gaps, np.nan, errors))
    assert found.loadings.shape[2] == count
    assert np.linalg.norm(covariance(found) - sample) < 0.1 * np.linalg.norm(sample)


def test_errors_that_persist_are_not_taken_for_shared_ones():
    errors = np.repeat(np.random.default_rng(0).standard_normal((20, 2, 100)), 50, axis=2)
    assert find_factors(errors).loadings.shape[2] <= 2


def test_the_forecast_is_the_mean_by_quarter_kind_of_day_and_hour_of_the_known_times():
    times = pd.date_range("2025-01-01", "2025-12-31 23:00", freq="h")
    values = pd.Series(np.random.default_rng(0).random(len(times)), times)
    known = np.arange(len(times)) // 168 % 2 == 0
    means = values.where(known).groupby([times.quarter, times.dayofweek >= 5, times.hour]).transform("mean")
    found = MeanForecast(times.to_numpy(), known).of(values.to_numpy()[None], np.flatnonzero(~known))
    assert found[0] == pytest.approx(means[~known])


def test_a_short_history_has_a_coarser_forecast_in_which_no_day_sees_itself():
    times = pd.date_range("2025-01-09", periods=5 * 24, freq="h").to_numpy()
    values = np.random.default_rng(0).random((5, 24))
    forecast = MeanForecast(times, np.ones(120, bool))
    assert forecast.way == "hour"
    assert forecast.of(values.reshape(1, -1), np.arange(24))[0] == pytest.approx(values[1:].mean(axis=0))


def test_both_expectation_steps_equal_plain_conditioning():
    random, series, times = np.random.default_rng(0), 5, 40
    loadings, root = random.standard_normal((series, 2, 2)), random.random((series, 2, 2)) + np.eye(2)
    own = root @ root.transpose(0, 2, 1)
    whole = covariance(Factors(loadings, own))
    values, is_gap = random.standard_normal((series, 2, times)), random.random((series, times)) < 0.3
    flat_gaps = np.repeat(is_gap, 2, axis=0).T
    filled, unexplained = values.reshape(-1, times).T.copy(), np.zeros_like(whole)
    for row, gaps in zip(filled, flat_gaps, strict=True):
        slope = np.linalg.solve(whole[~gaps][:, ~gaps], whole[~gaps][:, gaps]).T
        row[gaps] = slope @ row[~gaps]
        unexplained[np.ix_(gaps, gaps)] += (whole[gaps][:, gaps] - slope @ whole[~gaps][:, gaps]) / times

    flat = values.reshape(-1, times).T.copy()
    assert GapsUnderCovariance(flat_gaps).fill(flat, whole) == pytest.approx(unexplained, abs=1e-6)
    assert flat == pytest.approx(filled, abs=1e-6)
    every_direction = np.eye(2 * series).reshape(series, 2, -1)
    found = GapsUnderFactors(is_gap).fill(values, loadings, own, np.linalg.inv(own), every_direction)
    assert found.times_directions.reshape(whole.shape) == pytest.approx(unexplained)
    assert found.blocks[1] == pytest.approx(unexplained[2:4, 2:4])
    assert pytest.approx(filled) == values.reshape(-1, times).T
