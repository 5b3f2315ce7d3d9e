"""The target limits and the wrong calls, against reference values, a simulation and the nonlinear estimator."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from gridsense.model import point
from gridsense.model.risk.spreads import GaussianSpread, LearntSpread
from tests.helpers import CASES, VALLEY, grid, reference_rows, rollout, tables
from tests.joints.wording import check_text
from tests.nets import chain, solved

OPTIONS = {"preset": "field", "measurements": "forecasts", "limits": (0.92, 1.5)}
ROWS = {row["case"]: row for row in reference_rows("risk.csv")}


def scaled(name):
    case = dict(tables(name))
    case["bus"] = case["bus"].copy()
    case["bus"][:, 2:4] *= float(ROWS[name]["load_scale"])
    return case


@pytest.mark.parametrize("name", ["case22", "case33bw", "case69", "case118zh"])
def test_the_wrong_calls_are_the_reference_values(name):
    row = ROWS[name]
    study = gs.Study(scaled(name), **OPTIONS)
    for by in ("rms", "risk"):
        if layout := row[f"layout_by_{by}"].split():
            record = study.score(layout).to_dict()
            assert record["wrong_calls_before"] == pytest.approx(float(row["wrong_calls_before"]), abs=1e-4)
            assert record["wrong_calls_after"] == pytest.approx(float(row[f"wrong_calls_by_{by}"]), abs=1e-4)


def test_six_meters_by_risk_leave_under_half_the_wrong_calls():
    cases = {name: scaled(name) for name in ROWS}
    by_error, by_risk = (rollout(cases, 6, target=target, **OPTIONS) for target in ("voltage", "limits"))
    assert by_error.wrong_calls_after == pytest.approx(1.06, abs=0.005)
    assert by_risk.wrong_calls_after <= sum(float(row["wrong_calls_by_risk"]) for row in ROWS.values()) < 0.485
    assert {own.name for own in by_risk.equipped} == {"case33bw", "case69"}
    check_text(by_risk.to_text())


def test_the_formulas_count_what_a_simulation_counts():
    random = np.random.default_rng(0)
    spread, deviation, room = 2.0, 0.8, 1.0
    noise = (1 / deviation**2 - 1 / spread**2) ** -0.5
    true = random.normal(0, spread, 400_000)
    estimate = (1 - deviation**2 / spread**2) * (true + random.normal(0, noise, len(true)))
    counted = np.mean((true > room) != (estimate > room))
    gaussian = GaussianSpread(np.array([[np.inf], [room]]), np.array([spread]))
    learnt = LearntSpread.of(true[None], 0 * true[None], np.array([-np.inf]), np.array([room]), np.array([spread]))
    for own in (gaussian, learnt):
        assert own.wrong_calls(np.array([deviation])) == pytest.approx(counted, rel=0.02)
        assert own.chances == pytest.approx(np.mean(true > room), rel=0.02)


def loaded_feeder(share):
    """Its first line is at about this share of its rating."""
    net = chain(5)
    net.line.loc[0, "max_i_ka"] = solved(net).res_line.i_ka[0] / share
    return net


@pytest.mark.parametrize(
    "options",
    [
        {"measurements": "forecasts", "target": "limits"},
        {"measurements": "feeder"},
        {"measurements": "forecasts", "persistence": "2h", "window": 2},
        {"measurements": "full", "voltage_sigma": 0.004},
    ],
    ids=["by risk", "a head meter", "a filter", "no forecasts"],
)
def test_validate_counts_the_wrong_calls_that_are_predicted(options):
    found = gs.validate(loaded_feeder(0.95), [3], preset="field", limits=(0.99, 1.1), trials=3000, **options).to_dict()
    low, high = found["wrong_calls_interval"]
    assert 0.02 < 0.95 * low <= found["wrong_calls_after"] <= 1.05 * high < found["wrong_calls_before"] * 1.2
    counts = found["detection"].values()
    assert sum(own["missed"] + own["false_alarms"] for own in counts) == round(3000 * found["wrong_calls_observed"])


def test_with_profiles_the_risk_is_that_of_the_learnt_times():
    options = {"profiles": CASES / "valley_profiles.csv", "preset": "field", "limits": (0.995, 1.04)}
    found = gs.validate(VALLEY, m=2, target="limits", **options).to_dict()
    low, high = found["wrong_calls_interval"]
    assert 0.02 < 0.8 * low <= found["wrong_calls_after"] <= 1.2 * high


@pytest.mark.parametrize("is_sparse", [False, True])
def test_every_target_counts_the_same_wrong_calls(is_sparse, monkeypatch):
    if is_sparse:
        monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
    net = gs.load_case(loaded_feeder(0.95))
    options = {"preset": "field", "measurements": "forecasts", "limits": (0.99, 1.1)}
    scores = [gs.Study(net, target=target, **options).score([2]) for target in ("limits", "voltage", "flow", "loading")]
    assert scores[0].after.wrong_calls_by_site["0-1"] > 0.05
    for score in scores[1:]:
        assert score.wrong_calls_before == pytest.approx(scores[0].wrong_calls_before, abs=1e-4)
        assert score.wrong_calls_after == pytest.approx(scores[0].wrong_calls_after, abs=1e-4)


def test_a_loading_at_risk_draws_the_meter_that_reads_it():
    net = chain(5)
    net.line.loc[3, "max_i_ka"] = solved(net).res_line.i_ka[3]
    options = {"preset": "field", "measurements": "forecasts", "meter": "flow", "limits": (0.8, 1.2)}
    by_error, by_risk = (gs.place(net, 1, target=target, **options) for target in ("voltage", "limits"))
    assert {by_risk.meters[0].bus, by_risk.meters[0].to_bus} == {3, 4} and by_risk.optimal
    assert by_risk.wrong_calls_after < 0.1 * by_error.wrong_calls_after
    assert isinstance(by_risk.to_dict()["worst_after_at"], int)


def test_where_nothing_is_at_risk_it_places_for_the_error_and_says_so():
    by_error, by_risk = (gs.place(scaled("case22"), 2, target=target, **OPTIONS) for target in ("voltage", "limits"))
    assert (by_risk.buses, by_risk.rms_after) == (by_error.buses, pytest.approx(by_error.rms_after))
    assert "Nothing is at risk" in by_risk.to_text() and "Nothing is at risk" not in by_error.to_text()
    without_limits = gs.place(chain(), 1, target="limits", preset="field")
    assert "no voltage limits" in without_limits.notes[0]
    assert gs.place(np.eye(2), 1, sigma=1).wrong_calls_after is None


def test_a_sweep_has_the_wrong_calls_of_each_layout():
    study = gs.Study(scaled("case33bw"), target="limits", **OPTIONS)
    points = study.sweep(2).to_dict()["points"]
    expected = [study.score(own["buses"]).wrong_calls_after for own in points]
    assert [own["wrong_calls_after"] for own in points] == pytest.approx(expected)


def test_every_study_names_an_overload_first():
    net = loaded_feeder(1.5)
    case = gs.load_case(net)
    study = gs.Study(case, preset="field")
    results = study.place(1), study.sweep(1), study.compare([[2]]), study.score([2]), study.estimate(), study.cover()
    for result in (*results, study.validate([2], trials=10)):
        assert result.to_text().startswith("Overloaded: line 0-1 is at 150 % of its rating.")
        (overload,) = result.to_dict()["overloads"]
        assert overload["loading"] == pytest.approx(solved(net).res_line.loading_percent[0], rel=1e-3)
    assert not gs.place(grid("ieee14"), 1).to_dict()["overloads"]


def test_an_overload_in_one_scenario_is_named_with_it():
    scenarios = pd.DataFrame({"scenario": ["day", "peak"], "load_scale": [1.0, 1.5]})
    text = gs.place(loaded_feeder(0.8), 1, scenarios=scenarios, preset="field", limits="10%").to_text()
    assert "of its rating in the scenario 'peak'." in text.splitlines()[0]
    assert "surely inside, at the 2 operating points studied." in text


def test_a_rollout_names_a_grid_past_its_limits_that_gets_no_meter():
    weak = chain(2, {1: (2.0, 0.5)}, km=40)
    weak.line["max_i_ka"] = 0.03
    healthy = chain(12, dict.fromkeys(range(1, 12), (0.1, 0.02)))
    pp.create_load(healthy, 11, 0.3)
    plan = rollout({"weak": weak, "healthy": healthy}, 1, preset="field", limits=(0.95, 1.1))
    _, troubled = plan.to_dict()["grids"]
    truth = solved(weak)
    assert (troubled["name"], troubled["rank"]) == ("weak", None)
    assert troubled["lowest_voltage"] == pytest.approx(truth.res_bus.vm_pu.min())
    assert troubled["highest_voltage"] == pytest.approx(1.02)
    assert troubled["highest_loading"] == pytest.approx(truth.res_line.loading_percent.max())
    first, *rest = plan.to_text().splitlines()
    assert first.startswith("Past a limit already, in 1 grid: weak (loaded to") and "gets no new meter" in first
    assert any(line.split()[:2] == ["weak", "0"] for line in rest)
