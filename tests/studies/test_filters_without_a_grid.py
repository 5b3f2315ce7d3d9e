"""The paper's dynamic form: x(t + 1) = A x(t) + w."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_are, solve_discrete_lyapunov

import gridsense as gs

A = np.array([[0.9, 0.3, 0, 0], [0, 0.6, 0.4, 0], [0, 0, 0.5, 0.5], [0, 0, 0, 0.3]])
COVARIANCE = solve_discrete_lyapunov(A, np.eye(4))
NAMES = ["north", "east", "south", "west"]


def riccati(sensors, steps_late=0):
    reads = np.eye(4)[sensors]
    before = solve_discrete_are(A.T, reads.T, np.eye(4), np.eye(len(sensors)))
    after = np.linalg.inv(np.linalg.inv(before) + reads.T @ reads)
    for _ in range(steps_late):
        after = A @ after @ A.T + np.eye(4)
    return np.trace(after)


def history(count=6000, step="1h"):
    random = np.random.default_rng(1)
    values = random.standard_normal((count, 4))
    for row in range(1, count):
        values[row] += A @ values[row - 1]
    return pd.DataFrame(values, pd.date_range("2025-01-01", periods=count, freq=step, name="time"), NAMES)


def test_a_long_window_is_the_riccati_solution():
    best = gs.place(COVARIANCE, 2, sigma=1, transition=A, window=40)
    assert best.optimal and sorted(best.buses) == [0, 2]
    assert best.posterior_error == pytest.approx(3.971923, rel=1e-6)
    assert best.posterior_error == pytest.approx(riccati([0, 2]), rel=1e-9)
    assert best.rms_static == pytest.approx(gs.Study(COVARIANCE, sigma=1).score([0, 2]).rms_after)
    late = gs.Study(COVARIANCE, sigma=1, transition=A, window=100, interval="1h", delay="3h").score([1, 3])
    assert late.posterior_error == pytest.approx(riccati([1, 3], steps_late=3), rel=1e-7)


def test_a_few_sensors_are_proved_however_long_the_window():
    moving = np.random.default_rng(0).standard_normal((6, 6))
    moving *= 0.95 / np.abs(np.linalg.eigvals(moving)).max()
    study = gs.Study(solve_discrete_lyapunov(moving, np.eye(6)), sigma=0.7, transition=moving, window=150)
    best = study.place(2)
    assert best.optimal
    assert best.rms_after == pytest.approx(min(study.score(pair).rms_after for pair in combinations(range(6), 2)))


def test_a_bias_is_a_state_that_never_changes():
    reads = np.array([[1.0, 0, 0, 0, 1]])
    moving = np.pad(A, (0, 1)) + np.diag([0, 0, 0, 0, 1])
    known = np.pad(COVARIANCE, (0, 1)) + np.diag([0, 0, 0, 0, 0.3])
    for _ in range(5):
        known = moving @ known @ moving.T + np.diag([1, 1, 1, 1, 0])
        known -= known @ reads.T @ reads @ known / (reads @ known @ reads.T + 0.7)
    score = gs.Study(COVARIANCE, sigma=1, transition=A, window=5, meter_bias=0.3).score([0])
    assert score.posterior_error == pytest.approx(np.trace(known[:4, :4]), rel=1e-9)


def test_a_persistence_is_a_transition_that_only_fades():
    by_time = gs.place(COVARIANCE, 2, sigma=1, persistence="1h", delay="30min")
    by_matrix = gs.place(COVARIANCE, 2, sigma=1, transition=np.exp(-0.25) * np.eye(4), delay="30min")
    assert by_time.posterior_error == pytest.approx(by_matrix.posterior_error, rel=1e-10)


def test_named_and_rounded_files_are_matched_by_name(tmp_path):
    pd.DataFrame(COVARIANCE, NAMES, NAMES).round(5).to_csv(tmp_path / "covariance.csv")
    pd.DataFrame(A, NAMES, NAMES).iloc[::-1, ::-1].to_csv(tmp_path / "a.csv", sep=";", decimal=",")
    best = gs.place(covariance=tmp_path / "covariance.csv", transition=tmp_path / "a.csv", m=2, sigma=1, window=30)
    assert best.posterior_error == pytest.approx(3.971923, rel=1e-5)


def test_a_state_that_never_changes_is_read_more_and_more_finely():
    nearly_still = np.eye(4) * (1 + 1e-6)
    score = gs.Study(COVARIANCE, sigma=2, transition=nearly_still, window=4).score([0])
    assert score.rms_after == pytest.approx(gs.Study(COVARIANCE, sigma=1).score([0]).rms_after, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition": 1.1 * np.eye(4)}, "does not fit.*variance grow"),
        ({"transition": A.T}, "Its transpose does fit"),
        ({"transition": A[:3, :3]}, "is for 3 sites"),
        ({"transition": A[:3]}, "not a transition: it is not square"),
        ({"transition": A * np.nan}, "row 1 and column 1"),
        ({"transition": A, "delay": "20min"}, "moves in steps of 15 min"),
        ({"transition": A, "persistence": "1h"}, "Give one"),
    ],
)
def test_a_transition_that_cannot_be_right_is_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.place(COVARIANCE, 2, sigma=1, **options)


def test_the_simulated_process_agrees():
    check = gs.validate(COVARIANCE, [0, 2], sigma=1, transition=A, delay="15min", meter_bias=0.4, trials=4000)
    low, high = check.overall.rms_interval
    assert check.agrees and not low < check.rms_static < high


@pytest.mark.parametrize("steps_late", [0, 2])
def test_a_history_gives_the_transition_and_passes_its_back_test(steps_late):
    options = {"history": history(), "sigma": 1, "persistence": "learn", "window": 20, "delay": f"{steps_late}h"}
    check = gs.validate(layout=["north", "south"], **options)
    assert check.overall.predicted_error == pytest.approx(riccati([0, 2], steps_late), rel=0.06)
    assert check.overall.observed_rms == pytest.approx(check.overall.predicted_rms, rel=0.04)
    assert any("every 1 h" in note for note in check.notes)


def test_the_order_of_rows_missing_rows_and_gaps_do_not_mislead(tmp_path):
    whole = history(3000)
    options = {"sigma": 1, "persistence": "learn"}
    expected = gs.Study(history=whole, **options).score(["north"]).rms_after
    random = np.random.default_rng(0)
    ragged = whole[random.random(len(whole)) > 0.3].mask(lambda own: random.random(own.shape) < 0.05).iloc[::-1]
    ragged = ragged.set_axis(pd.MultiIndex.from_arrays([ragged.index.date, ragged.index.time], names=["date", "time"]))
    ragged.to_csv(tmp_path / "history.csv")
    found = gs.Study(history=tmp_path / "history.csv", **options).score(["north"]).rms_after
    assert found == pytest.approx(expected, rel=0.03)
    with pytest.raises(gs.InputError, match="moves in steps of 1 h"):
        gs.place(history=whole, m=1, interval="15min", **options)


def test_rows_with_no_dates_are_one_interval_apart():
    best = gs.place(history=history(2000).to_numpy(), m=2, sigma=1, persistence="learn")
    assert sorted(best.buses) == [0, 2]
    assert any("has no dates" in note for note in best.notes)
