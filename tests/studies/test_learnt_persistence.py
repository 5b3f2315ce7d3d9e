"""How long errors last, learnt from profiles, and the back-test in order of time."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import gridsense as gs
from gridsense.estimation.learning.factors import find_factors
from gridsense.estimation.learning.lags import find_lag_correlations
from tests.helpers import VALLEY, grid

LAYOUT = [9, 15, 18]


def fading(random, count, times, correlation):
    draws = random.standard_normal((count, times))
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], draws)


@cache
def profiles(days=70):
    """Hourly loads whose own errors are short-lived, but come back after a day; their common one lasts."""
    feeder = grid(VALLEY)
    loads = ~feeder.devices.is_generator
    times = pd.date_range("2025-01-06", periods=24 * days, freq="1h", name="time")
    random = np.random.default_rng(0)
    count = int(loads.sum())
    by_day = fading(random, 24 * count, days, 0.6).reshape(count, 24, days).transpose(0, 2, 1).reshape(count, -1)
    errors = 0.2 * fading(random, count, len(times), 0.5) + 0.15 * by_day + 0.2 * fading(random, 1, len(times), 0.9)
    powers = feeder.base_mva * feeder.devices.power[loads].real[:, None] * (1 + errors)
    return pd.DataFrame(
        powers.T, times, [name for name, is_load in zip(feeder.devices.name, loads, strict=True) if is_load]
    )


def test_each_series_and_each_factor_gets_its_own_curve_despite_gaps():
    random = np.random.default_rng(0)
    times = 6000
    quick, slow = fading(random, 10, times, 0.2), fading(random, 10, times, 0.7)
    p = np.vstack([quick, slow]) + 1.5 * fading(random, 1, times, 0.95)
    errors = np.stack([p, 0.3 * p], axis=1).astype(np.float32)
    errors[3, :, 1000:2500] = np.nan
    kept = np.flatnonzero(random.random(times) > 0.2)
    errors = errors[:, :, kept].copy()
    found = find_lag_correlations(errors, find_factors(errors.copy()), kept, 900.0)
    assert found.own[:, 1] == pytest.approx(np.repeat([0.2, 0.7], 10), abs=0.08)
    assert found.factors[0, [1, 5]] == pytest.approx(0.95 ** np.array([1, 5]), abs=0.06)
    assert found.at(found.own, np.array([450])) == pytest.approx((1 + found.own[:, [1]]) / 2)


@pytest.mark.parametrize("timing", [{"interval": "1h"}, {"interval": "1h", "delay": "1d"}, {"delay": "15min"}])
def test_the_back_test_agrees_live_and_late(timing):
    options = {"profiles": profiles(), "persistence": "learn", "window": 3, "sigma": 0.0005, "load_uncertainty": 0.01}
    check = gs.validate(grid(VALLEY), LAYOUT, trials=500, **options, **timing)
    assert check.overall.observed_rms == pytest.approx(check.overall.predicted_rms, rel=0.1)
    assert check.reliability.margin_all_coverage > 0.96
    is_doubted = any("between those times" in caution for caution in check.to_dict()["cautions"])
    assert is_doubted == ("interval" not in timing)


def test_the_back_test_shows_a_wrong_persistence():
    options = {"profiles": profiles(), "interval": "1h", "delay": "2h", "window": 2, "sigma": 0.0005}
    check = gs.validate(grid(VALLEY), LAYOUT, persistence="10d", load_uncertainty=0.01, trials=300, **options)
    assert check.overall.observed_rms > 2 * check.overall.predicted_rms


def test_a_lag_that_the_profiles_do_not_show_is_refused():
    with pytest.raises(gs.InputError, match=r"too few readings .* apart"):
        gs.place(grid(VALLEY), 1, profiles=profiles(5), persistence="learn", delay="6d")
