"""Filters on a grid: errors that persist, and meters that report again and again, or late."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import solve_discrete_are

import gridsense as gs
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.fitting.batch import Care
from gridsense.estimation.kalman import error_space
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.model import point
from gridsense.validation.trials import Trials
from tests.helpers import CASES, VALLEY, estimator_of, grid, model_of, reference_rows
from tests.joints.inputs import UNBALANCED

FILTER = {"preset": "field", "persistence": "2h"}
LAYOUT = [9, 15, 18]


def rms_of(case, layout, **options):
    return gs.Study(case, **options).score(layout).rms_after


def voltmeters(buses, **timing):
    return pd.DataFrame({"kind": "v", "bus": buses, "sigma": 0.002, **timing})


def live_and_late(late_cost):
    rows = [("live", "voltage", 0.002, 1000, "1min", "0"), ("late", "voltage", 0.002, late_cost, None, "15 min")]
    return pd.DataFrame(rows, columns=["device", "kind", "sigma", "cost", "interval", "delay"])


@pytest.mark.parametrize("row", reference_rows("dynamic.csv"), ids=lambda row: "-".join(list(row.values())[:9]))
def test_the_reference_layouts_are_reached_and_proved(row):
    times = {name: f"{row[f'{name}_min']}min" for name in ("persistence", "interval", "delay")}
    shares = {name: float(row[name]) for name in ("sigma", "meter_bias", "impedance_uncertainty")}
    best = gs.place(grid(row["case"]), int(row["m"]), preset="field", window=int(row["window"]), **times, **shares)
    assert best.optimal
    assert sorted(best.buses) == list(map(int, row["best_buses"].split()))
    assert best.rms_before == pytest.approx(float(row["rms_before"]), rel=1e-5)
    assert best.rms_after == pytest.approx(float(row["best_rms"]), rel=1e-5)


def test_the_sparse_form_gives_the_same(monkeypatch):
    options = FILTER | {"delay": "20min", "meter_bias": 0.3, "impedance_uncertainty": 0.1, "window": 3}
    dense = gs.place(grid(VALLEY), 2, **options)
    monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
    by_sparse = gs.place(grid(VALLEY), 2, **options)
    assert by_sparse.buses == dense.buses
    assert by_sparse.rms_after == pytest.approx(dense.rms_after, rel=1e-7)
    assert by_sparse.rms_if_ignored == pytest.approx(dense.rms_if_ignored, rel=1e-6)


def test_a_long_window_is_the_steady_kalman_filter():
    feeder = grid(VALLEY)
    estimator = estimator_of(feeder, preset="field")
    rows = estimator.measurements
    is_meter = rows.cause == ErrorCause.EXISTING_METERS
    moves = np.linalg.inv(estimator.jacobian(rows[~is_meter]).toarray())
    errors = np.hstack([np.diag(rows.sigma[~is_meter]), rows.shared[~is_meter]])
    by_error = moves @ errors
    new = Measurements.of(Quantity.V, [feeder.node(bus) for bus in LAYOUT], 0.002)
    meters = Measurements.join([rows[is_meter], new])
    reads = estimator.jacobian(meters) @ by_error / meters.sigma[:, None]
    fading = np.exp(-15 / 120)
    identity = np.eye(reads.shape[1])
    before = solve_discrete_are(fading * identity, reads.T, (1 - fading**2) * identity, np.eye(len(reads)))
    after = np.linalg.inv(np.linalg.inv(before) + reads.T @ reads)
    voltages = by_error[estimator.model.blocks["magnitudes"]]
    riccati = 100 * np.sqrt(np.mean(np.diag(voltages @ after @ voltages.T)))
    assert rms_of(feeder, LAYOUT, **FILTER, window=40, candidates=LAYOUT) == pytest.approx(riccati, rel=1e-5)


def test_the_static_and_the_biased_error_are_those_of_their_own_studies():
    late = gs.Study(grid(VALLEY), **FILTER, delay="30min").score(LAYOUT)
    assert late.rms_static == pytest.approx(rms_of(grid(VALLEY), LAYOUT, preset="field"), rel=1e-9)
    biased = gs.Study(grid(VALLEY), **FILTER, delay=datetime.timedelta(minutes=30), meter_bias="50%").score(LAYOUT)
    assert late.rms_if_biased == pytest.approx(biased.rms_after, rel=1e-9)
    assert biased.rms_if_biased is None
    assert f"A static estimator's would be {late.rms_static:.3f} %, if every meter were live." in late.to_text()
    assert f"(--meter-bias 0.5), it leaves {biased.rms_after:.3f} %" in late.to_text()


def test_meters_that_are_all_bias_gain_almost_nothing_from_their_past():
    score = gs.Study(grid(VALLEY), preset="field", persistence="30d", meter_bias=1, sigma=0.01).score([9])
    unbiased = rms_of(grid(VALLEY), [9], preset="field", persistence="30d", sigma=0.01)
    assert unbiased < score.rms_after <= score.rms_static


def test_an_existing_meter_counts_as_a_new_one_with_its_timing():
    timing = {"interval": "1h", "delay": "40min"}
    table = voltmeters(LAYOUT, **timing)
    as_existing = gs.Study(grid(VALLEY), **FILTER, measurements=[table, "feeder"]).score([5]).rms_before
    layout = pd.DataFrame({"bus": LAYOUT, **timing})
    assert as_existing == pytest.approx(rms_of(grid(VALLEY), layout, **FILTER), rel=1e-8)
    assert as_existing > 1.3 * rms_of(grid(VALLEY), LAYOUT, **FILTER)


def test_a_budget_buys_late_meters_where_they_are_cheap_enough():
    options = {"preset": "field", "persistence": "12h", "window": 2, "candidates": [5, 9, 12, 15, 18, 20]}
    best = gs.place(grid(VALLEY), budget=1000, meter=live_and_late(100), **options)
    assert best.optimal and {meter.device for meter in best.meters} == {"late"}


def test_a_cheaper_late_meter_does_not_beat_a_live_one_of_the_same_accuracy():
    best = gs.place(grid(VALLEY), budget=2000, meter=live_and_late(900), **FILTER, window=2)
    assert best.optimal and {meter.device for meter in best.meters} == {"live"}


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_a_saved_layout_keeps_its_timings(suffix, tmp_path):
    options = FILTER | {"window": 2}
    placed = gs.place(grid(VALLEY), budget=1300, meter=live_and_late(300), require="live:9", solver="swap", **options)
    assert {meter.device for meter in placed.meters} == {"live", "late"}
    assert len(placed.meters[0]) == 7
    path = tmp_path / f"layout{suffix}"
    placed.save(path)
    assert rms_of(grid(VALLEY), path, **options) == pytest.approx(placed.rms_after, rel=1e-9)
    static = gs.Study(grid(VALLEY), preset="field").score(path)
    assert "are not counted: every reading is taken as live" in static.to_dict()["cautions"][0]


def test_a_static_study_doubts_delays_and_reads_none():
    table = voltmeters(LAYOUT, delay="soon")
    for options in ({"measurements": [table, "feeder"]}, {"meter": live_and_late(5)}):
        static = gs.place(grid(VALLEY), 1, preset="field", **options)
        assert "are not counted" in static.to_dict()["cautions"][0]
    with pytest.raises(gs.InputError, match=r"row .*delay 'soon' is not a length of time"):
        gs.place(grid(VALLEY), 1, **FILTER, measurements=[table, "feeder"])


def test_rows_that_look_like_forecasts_are_doubted():
    best = gs.place(grid(VALLEY), 1, persistence="2h", window=2, measurements=CASES / "valley_measurements.csv")
    assert any("about as coarse as forecasts" in caution for caution in best.to_dict()["cautions"])


def test_a_transmission_grid_gets_forecasts_and_its_estimate_stays_static():
    study = gs.Study(grid("ieee14"), persistence="2h", window=4)
    score = study.score([8, 10])
    assert score.to_dict()["measurements"] == "matpower14 + forecasts"
    assert score.rms_after < score.rms_static < rms_of(grid("ieee14"), [8, 10])
    assert study.estimate().to_dict() == gs.estimate(grid("ieee14")).to_dict()


@pytest.mark.parametrize("freedom", ["free_swing", "free_angles"])
def test_a_free_source_is_known_at_the_times_of_late_meters(freedom):
    phasor = pd.DataFrame({"kind": ["va"], "bus": [4], "sigma": [0.1]})
    options = {"measurements": [phasor, "full"], "persistence": "2h", "delay": "7min", "window": 2, freedom: True}
    score = gs.Study(grid("case9"), **options).score([5, 7])
    assert score.rms_after < score.rms_before < 1


@pytest.mark.parametrize(
    ("case", "options"),
    [
        (VALLEY, {"preset": "field", "delay": "20min", "meter_bias": 0.3, "impedance_uncertainty": 0.05}),
        (CASES / "orchard" / "Master.dss", {"preset": "field", "interval": "1min"}),
        ("ieee14", {"sigma": 0.002, "delay": "5min"}),
    ],
)
def test_the_simulated_process_agrees(case, options):
    check = gs.validate(grid(case), m=1, persistence="2h", window=3, trials=150, **options)
    assert check.agrees and not check.overall.failed_trials
    low, high = check.overall.rms_interval
    assert not low < check.rms_static < high or case == "ieee14"


def test_a_time_that_only_late_meters_see_does_not_make_the_simulation_fail():
    check = gs.validate(grid("case39"), [4, 15], sigma=0.002, persistence="1h", delay="2h", window=2, trials=100)
    assert check.agrees and not check.overall.failed_trials


def test_very_late_meters_are_not_mended_by_more_of_them():
    late, live = (gs.Study(grid(VALLEY), **FILTER, window=2, delay=delay).score(LAYOUT) for delay in ("1h", "0"))
    assert "Reports that come sooner would help most." in late.to_text()
    assert "sooner" not in live.to_text()


@pytest.mark.parametrize("is_regulated", [False, True])
def test_full_steps_reach_the_estimate_that_chord_steps_do(is_regulated, tmp_path):
    (tmp_path / "lane.dss").write_text(UNBALANCED)
    case = gs.load_case(tmp_path / "lane.dss") if is_regulated else grid(VALLEY)
    model = model_of(case, **FILTER, window=2, delay="10min", impedance_uncertainty=0.1)
    estimator = model.points[0].estimator
    study = estimator, model.meters_of((2, 4) if is_regulated else (8, 14)), model.target, least_power_mva(case)
    trials = Trials(*study)
    errors = trials.stack.errors([np.random.default_rng(0)])
    truth = estimator.voltage[:, None, None]
    by_chords = trials.estimates_with_errors(truth, errors)
    trials = Trials(*study, care=Care(most_steps=0))
    assert trials.estimates_with_errors(truth, errors) == pytest.approx(by_chords, abs=1e-6)
    assert trials.batch.stalled == 1


def test_a_filter_scores_a_layout_that_a_scenario_cuts_off_whole(tmp_path):
    (tmp_path / "lane.dss").write_text(UNBALANCED)
    scenarios = pd.DataFrame({"scenario": ["intact", "cut"], "outage": ["", "Line.lateral"]})
    score = gs.Study(tmp_path / "lane.dss", **FILTER, window=2, scenarios=scenarios).score(["e"])
    intact, cut = score.to_dict()["scenarios"]
    assert intact["rms_after"] < intact["rms_before"]
    assert cut["rms_after"] == pytest.approx(cut["rms_before"])


def test_a_sweep_has_the_static_error_of_each_layout():
    record = gs.sweep(grid(VALLEY), 2, **FILTER, window=2, solver="auto").to_dict()
    assert record["filter"]["persistence_minutes"] == 120
    for own in record["points"]:
        assert own["rms_static"] == pytest.approx(rms_of(grid(VALLEY), own["buses"], preset="field"), rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delay": "1h"}, "delay= would have no effect"),
        ({"persistence": "learn"}, "needs profiles"),
        ({"persistence": "long"}, "not a length of time.*Or write learn"),
        ({"persistence": "2h", "interval": "0"}, "not a length of time"),
        ({"persistence": "2h", "window": 501}, "500"),
        ({"persistence": "2h", "window": 400, "delay": "1min"}, "800 different times"),
        ({"transition": np.eye(2)}, "for a covariance or a history"),
        (
            {"persistence": "2h", "measurements": pd.DataFrame({"kind": ["p"], "bus": 5, "sigma": 0, "delay": "1h"})},
            "holds at all times",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(options, message):
    with pytest.raises(gs.InputError, match=message):
        gs.place(grid(VALLEY), 1, **options)


def test_the_error_space_gives_what_the_stacked_equations_do(monkeypatch):
    options = FILTER | {"window": 2, "delay": "10min", "meter_bias": 0.3, "impedance_uncertainty": 0.1}
    feeder = grid(CASES / "orchard" / "Master.dss")

    def figures():
        best = gs.place(feeder, 2, solver="greedy", **options)
        observed = gs.validate(feeder, best, trials=10, **options).overall.observed_rms
        return [best.rms_before, best.rms_after, best.rms_if_ignored, observed, *best.error_budget]

    model = model_of(feeder, **options)
    assert model.points[0].basis.metering(model.candidates.meters).space is not None
    by_roots = figures()
    monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
    assert figures() == pytest.approx(by_roots, rel=1e-8)
    monkeypatch.setattr(error_space, "STATES_FOR_EACH_ERROR", 1000)
    assert figures() == pytest.approx(by_roots, rel=1e-5)


def test_a_delay_is_read_in_any_usual_spelling_or_doubted():
    def study(**timing):
        return gs.Study(grid(VALLEY), **FILTER, window=2, measurements=[voltmeters([9], **timing), "feeder"]).score([5])

    expected = study(delay="90min").rms_before
    for spelling in (90, "1.5 h", "01:30", pd.Timedelta(minutes=90)):
        assert study(delay=spelling).rms_before == expected
    assert "'delay_in_hours' is not counted" in study(delay_in_hours=1.5).notes[0]
    for heading, cell in (("Delay (h)", 1.5), ("latency [s]", 5400), ("delay_h", "90min"), ("delay", "1h 30min")):
        assert study(**{heading: cell}).rms_before == expected


def test_a_window_that_ends_before_the_late_reports_gets_a_note():
    def notes(window):
        return " ".join(gs.Study(grid(VALLEY), **FILTER, delay="1h", window=window).score(LAYOUT).notes)

    assert "With --window 5 their reports would overlap" in notes(4)
    assert "overlap" not in notes(5)


def test_a_bias_that_lessens_the_error_is_explained():
    score = gs.Study(grid("ieee33"), **FILTER, delay="15min", window=2).score([18, 33])
    assert score.rms_if_biased < score.rms_after
    assert "a bias does not blur the change between reports" in score.to_text()
