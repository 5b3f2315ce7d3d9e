"""Estimates at every time, faulty meters and the check of the stated accuracy, against a simulated truth."""

import json

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, command
from tests.studies.field import SIGMA, meters, town, week


@pytest.fixture(scope="module")
def grid():
    return gs.load_case(town())


@pytest.fixture(scope="module")
def truth():
    return week(town())


def track(grid, readings, **options):
    return gs.track(grid, **{"measurements": meters(), "readings": readings, "preset": "field"} | options)


def faults(result):
    return {meter.name: meter.state for meter in result.meters if meter.state != "ok"}


def voltages(result, column="value"):
    return result.to_frame().query("quantity == 'voltage'").pivot(index="time", columns="bus", values=column)


@pytest.mark.parametrize(("seed", "persistence"), [(0, 0.0), (1, 0.0), (2, 0.8), (3, 0.95)])
def test_a_true_model_agrees_and_its_meters_are_left_alone(grid, seed, persistence):
    truth = week(town(), seed, persistence=persistence)
    result = track(grid, truth.readings)
    assert (result.times, result.agrees, faults(result), result.to_correct) == (168, True, {}, [])
    assert result.observed_rms == pytest.approx(result.predicted_rms, rel=0.15)
    scores = (voltages(result).to_numpy() - truth.voltages.to_numpy()) / voltages(result, "std").to_numpy()
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.2)


def test_each_time_is_what_estimate_gives_for_the_readings_that_came(grid, truth):
    readings = truth.readings.copy()
    readings.loc[5, ["v5", "head p"]] = np.nan
    result = track(grid, readings)
    for time in (4, 5):
        table = meters().assign(value=readings.loc[time, meters().name].to_numpy(float)).dropna(subset="value")
        alone = gs.estimate(grid, measurements=[table, "forecasts"], preset="field").to_frame()
        assert voltages(result).iloc[time].to_numpy() == pytest.approx(alone.vm_pu.to_numpy(), abs=2e-5)
        assert voltages(result, "std").iloc[time].to_numpy() == pytest.approx(alone.vm_std_pu.to_numpy(), rel=0.02)


def test_a_meter_left_out_is_predicted_as_if_it_were_a_witness(grid, truth):
    left_out = {meter.name: meter for meter in track(grid, truth.readings).meters}["v7"]
    judged = track(grid, truth.readings, witness="v7")
    residuals = truth.readings.v7.to_numpy() - voltages(judged)[7].to_numpy()
    assert judged.observed_rms == pytest.approx(100 * np.sqrt(np.mean(residuals**2)), rel=1e-4)
    assert judged.predicted_rms == pytest.approx(100 * np.hypot(voltages(judged, "std")[7].iloc[0], SIGMA), rel=1e-3)
    assert 100 * left_out.observed_rms == pytest.approx(judged.observed_rms, rel=0.01)
    without = track(grid, truth.readings, measurements=meters().query("name != 'v7'"))
    assert voltages(judged).to_numpy() == pytest.approx(voltages(without).to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "rows", "spoil", "state"),
    [
        ("v3", slice(40, 99), lambda read: 0 * read, "dead"),
        ("v3", slice(40, 99), lambda read: 0 * read + 0.985, "frozen"),
        ("v3", slice(40, 40), lambda read: read / 2, "out of range"),
        ("v3", slice(40, 40), lambda read: read + 0.04, "gross error"),
        ("v3", slice(0, 167), lambda read: 1.1 * read, "wrong scale"),
        ("v3", slice(0, 167), lambda read: read + 0.005, "bias"),
        ("v5", slice(0, 167), lambda read: read - 0.005, "bias"),
        ("v3", slice(100, 167), lambda read: read + 0.015, "bias"),
        ("p6", slice(0, 167), lambda read: -read, "reversed sign"),
        ("head p", slice(0, 167), lambda read: -read, "reversed sign"),
        ("p6", slice(0, 167), lambda read: 1000 * read, "wrong scale"),
    ],
)
def test_a_fault_is_named_and_set_aside_for_its_times(grid, truth, name, rows, spoil, state):
    readings = truth.readings.copy()
    readings.loc[rows, name] = spoil(readings.loc[rows, name])
    result = track(grid, readings)
    assert faults(result) == {name: state}
    (meter,) = (own for own in result.meters if own.name == name)
    assert meter.set_aside == pytest.approx(len(readings.loc[rows]), abs=2)
    assert result.agrees
    if state == "bias":
        assert meter.bias == pytest.approx(spoil(0.0), abs=2 * meter.bias_std)
        assert meter.bias_std < 0.002


@pytest.mark.parametrize(
    ("changes", "spread", "cause"),
    [({"taps": (1, -1, 0, 0)}, 0.003, "taps"), ({"source": 1.03}, 0.003, "source level"), ({}, 0.03, "source spread")],
)
def test_a_wrong_model_does_not_agree_and_its_cause_is_named(grid, changes, spread, cause):
    result = track(grid, week(town(**changes), source_spread=spread).readings)
    assert (result.agrees, result.to_dict()["cause"], faults(result)) == (False, cause, {})
    assert result.to_text().startswith("The stated accuracy does not hold")


def test_a_row_for_each_reading_and_parquet_read_like_a_column_for_each_meter(grid, truth, tmp_path):
    wide = track(grid, truth.readings)
    long = truth.readings.melt("time", var_name="name").sample(frac=1, random_state=0)
    long.to_csv(tmp_path / "long.csv", index=False)
    truth.readings.to_parquet(tmp_path / "wide.parquet")
    for source in (long, tmp_path / "long.csv", tmp_path / "wide.parquet"):
        assert track(grid, source).observed_rms == pytest.approx(wide.observed_rms, rel=1e-6)


def test_a_unit_may_stand_in_a_heading_or_in_a_row_of_its_own(grid, truth, tmp_path):
    readings = truth.readings.head(20)
    expected = track(grid, readings).observed_rms
    in_volts = readings.assign(v6=400 * readings.v6)
    header, rows = in_volts.to_csv(index=False).split("\n", 1)
    units = ",".join(["", *("V" if name == "v6" else "pu" if name[0] == "v" else "-" for name in readings.columns[1:])])
    (tmp_path / "units.csv").write_text(f"{header}\n{units}\n{rows}")
    for source in (in_volts.rename(columns={"v6": "v6 (V)"}), tmp_path / "units.csv"):
        assert track(grid, source).observed_rms == pytest.approx(expected, rel=1e-4)


def test_a_filter_lowers_the_true_error(grid):
    truth = week(town(), hours=24 * 14, persistence=0.95)

    def error(**options):
        result = track(grid, truth.readings, **options)
        assert result.agrees
        return np.std(voltages(result).to_numpy() - truth.voltages.to_numpy())

    assert error(persistence="20h", window=4) < 0.9 * error()


def test_with_profiles_each_time_has_its_own_forecast(grid):
    times = pd.date_range("2026-01-05", periods=24 * 21, freq="h")
    shape = np.where(times.hour < 12, 0.05, 0.45) + 0.01 * np.random.default_rng(0).standard_normal(len(times))
    profiles = pd.DataFrame({"time": times, "bus 9 (MW)": shape})
    readings = pd.DataFrame({"time": times[[3, 15]], "v0": [1.0, 1.0001]})
    found = voltages(track(grid, readings, measurements=meters([0]).head(1), profiles=profiles))[9]
    for estimate, load in zip(found, (0.05, 0.45), strict=True):
        net = town()
        net.load.loc[net.load.bus == 9, ["p_mw", "q_mvar"]] = load, 0.32 * load
        assert estimate == pytest.approx(gs.estimate(net).to_frame().vm_pu.iloc[9], abs=1e-3)


def test_episodes_past_a_limit_are_those_of_the_estimates(grid, truth):
    result = track(grid, truth.readings, limits="0.945,1.1")
    lowest = voltages(result).min(axis=1)
    assert sum(own.times for own in result.episodes if own.kind == "undervoltage") == (lowest < 0.945).sum() > 0
    for episode in result.episodes:
        assert 0.5 <= episode.confidence <= 1
        if episode.kind == "undervoltage" and episode.confidence > 0.999:
            assert truth.voltages.loc[episode.start : episode.end].min(axis=None) < 0.945


@pytest.mark.parametrize("meter", ["voltage", "flow", "pmu"])
def test_a_saved_layout_gives_an_empty_table_that_can_be_filled_in(grid, meter, tmp_path):
    placed = gs.place(grid, 2, preset="field", meter=meter, solver="greedy")
    placed.save(tmp_path / "layout.json")
    empty = gs.track(grid, measurements=tmp_path / "layout.json", preset="field")
    empty.save(tmp_path / "readings.csv")
    table = pd.read_csv(tmp_path / "readings.csv")
    assert (len(table), table.columns[0], table.shape[1]) == (0, "time", 1 + len(empty.meters))
    table.loc[0, ["time", table.columns[1]]] = "2026-01-05 10:00", 0.97
    table.to_csv(tmp_path / "readings.csv", index=False)
    result = track(grid, tmp_path / "readings.csv", measurements=tmp_path / "layout.json")
    assert (result.times, result.meters[0].readings) == (1, 1)


def test_voltages_between_phases_and_their_mean_are_those_of_the_phasors():
    orchard = gs.load_case(CASES / "orchard" / "Master.dss")
    buses = gs.estimate(orchard).to_frame()
    own = next(rows for _, rows in buses.groupby("bus", sort=False) if len(rows) == 3 and rows.vm_pu.std() > 0.002)
    phasors = (own.vm_pu * np.exp(1j * np.radians(own.va_degree))).to_numpy()
    between = np.abs(phasors - np.roll(phasors, -1)) / 3**0.5
    table = pd.DataFrame({"name": ["ab", "mean"], "kind": "v", "bus": own.bus.iloc[0], "phase": ["1-2", None]})
    readings = pd.DataFrame({"time": ["2026-01-05 10:00"], "ab": between[0], "mean": between.mean()})
    result = gs.track(orchard, measurements=table.assign(sigma=0.002), readings=readings, preset="field", witness="*")
    assert result.observed_rms < 0.05 < 100 * abs(between[0] - between.mean())


def test_the_command_writes_every_kind_of_file(tmp_path):
    installed = CASES / "installed"
    words = ["track", CASES / "valley.m", "--preset", "field", "--measurements", installed / "meters.csv"]
    words += ["--readings", installed / "first_week.csv"]
    outputs = [tmp_path / f"estimates.{suffix}" for suffix in ("parquet", "csv", "xlsx")]
    done = command(*words, "--json", "--out", outputs[0], "--plot", tmp_path / "a.png", "--report", tmp_path / "a.html")
    record = json.loads(done.stdout)
    assert (record["agrees"], record["cause"]) == (False, "taps")
    assert {own["name"]: own["state"] for own in record["meters"] if own["state"] != "ok"} == {"village V": "bias"}
    assert "village V" in (tmp_path / "a.html").read_text("utf-8")
    for path in outputs[1:]:
        command(*words, "--out", path)
    tables = [read(path) for read, path in zip((pd.read_parquet, pd.read_csv, pd.read_excel), outputs, strict=True)]
    for table in tables:
        assert len(table) == 168 * 20
        assert table["value"].to_numpy() == pytest.approx(tables[0]["value"].to_numpy(), abs=1e-5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"witness": "v77"}, "no meter is named 'v77'"),
        ({"measurements": meters().assign(name="same")}, "its own name"),
        ({"measurements": meters().assign(name=lambda table: "x" + table.name)}, "has no readings of the meters"),
        ({"measurements": "full"}, "has no readings"),
    ],
)
def test_bad_input_is_refused(grid, truth, options, words):
    with pytest.raises(gs.InputError, match=words):
        track(grid, truth.readings, **options)
