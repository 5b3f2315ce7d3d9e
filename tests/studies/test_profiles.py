"""Profiles in every form give the same study, and the back-test scores only what was not learnt from."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.files import streams
from gridsense.inputs.meter_data import exports
from tests.helpers import CASES, VALLEY, grid
from tests.nets import chain, solved

TIMES = pd.date_range("2025-10-06", periods=28 * 24, freq="h", name="time")


@cache
def feeder():
    return gs.load_case(chain(5))


def history(times=TIMES):
    random = np.random.default_rng(0)
    values = 0.8 + 0.1 * random.standard_normal((len(times), 1)) + 0.05 * random.standard_normal((len(times), 4))
    return pd.DataFrame(values.round(4), times, ["1", "2", "3", "4"])


def long_form(wide):
    return wide.reset_index().melt("time", var_name="bus", value_name="p_mw")


def error_of(profiles, **options):
    return gs.place(feeder(), 1, sigma=0.002, profiles=profiles, solver="greedy", **options).prior_error


def written(frame, path, **options):
    {".csv": frame.to_csv, ".xlsx": frame.to_excel, ".parquet": frame.to_parquet}[path.suffix](path, **options)
    return path


def test_the_learnt_error_is_that_of_power_flows_of_the_history():
    wide, net = history(), chain(5)
    net.load["p_mw"], net.load["q_mvar"] = wide.mean().to_numpy(), wide.mean().to_numpy() * 0.25 / 0.8
    centre, slopes = solved(net).res_bus["vm_pu"], []
    for load in range(4):
        net.load.loc[load, "scaling"] = 1.001
        slopes.append((solved(net).res_bus["vm_pu"] - centre) / (0.001 * net.load.at[load, "p_mw"]))
        net.load["scaling"] = 1.0
    found = gs.estimate(feeder(), measurements="forecasts", profiles=wide).to_frame()
    assert found["vm_pu"].to_numpy() == pytest.approx(centre, abs=1e-7)
    assert found["vm_std_pu"].to_numpy() == pytest.approx((wide.to_numpy() @ slopes).std(axis=0), rel=0.08)


FORMS = {
    "long": lambda wide, folder: long_form(wide).sample(frac=1, random_state=0),
    "parquet": lambda wide, folder: written(wide, folder / "p.parquet"),
    "long parquet": lambda wide, folder: written(long_form(wide), folder / "p.parquet"),
    "workbook": lambda wide, folder: written(wide, folder / "p.xlsx"),
    "german": lambda wide, folder: written(wide, folder / "p.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "american": lambda wide, folder: written(wide, folder / "p.csv", date_format="%m/%d/%Y %I:%M %p"),
    "british": lambda wide, folder: written(wide, folder / "p.csv", date_format="%d/%m/%y %H:%M", encoding="utf-16"),
    "month names": lambda wide, folder: written(wide, folder / "p.csv", date_format="%d-%b-%Y %H:%M"),
    "kilowatts": lambda wide, folder: (1000 * wide).add_prefix("bus ").add_suffix(" P (kW)"),
    "energy": lambda wide, folder: (1000 * wide).add_suffix(" [kWh]"),
    "devices": lambda wide, folder: wide.set_axis([f"load_{index}" for index in range(4)], axis=1),
    "repeated rows": lambda wide, folder: pd.concat([wide, wide[100:200]]),
    "backwards": lambda wide, folder: wide[::-1],
    "two columns": lambda wide, folder: wide.reset_index(drop=True).assign(
        date=TIMES.strftime("%Y-%m-%d"), time=TIMES.strftime("%H:%M")
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_study(form, tmp_path):
    assert error_of(FORMS[form](history(), tmp_path)) == pytest.approx(error_of(history()), rel=1e-5)


@pytest.mark.parametrize("form", ["german", "british", "long parquet", "long", "repeated rows"])
def test_reading_in_pieces_changes_nothing(form, tmp_path, monkeypatch):
    expected = error_of(history())
    monkeypatch.setattr(streams, "_HEAD_BYTES", 3000)
    monkeypatch.setattr(streams, "_CELLS_AT_ONCE", 500)
    assert error_of(FORMS[form](history(), tmp_path)) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("with_offsets", [False, True])
def test_the_hour_that_a_clock_change_repeats_is_kept(with_offsets, tmp_path):
    times = pd.date_range("2025-10-06", periods=len(TIMES), freq="h", tz="Europe/Berlin", name="time")
    path = written(history(times if with_offsets else times.tz_localize(None)), tmp_path / "p.csv")
    result = gs.place(feeder(), 1, profiles=path)
    assert result.to_dict()["profiles"]["times"] == len(times)
    assert any("clock change" in note for note in result.notes)


def test_gaps_hardly_move_the_answer():
    holed = history().mask(np.random.default_rng(1).random((len(TIMES), 4)) < 0.1)
    assert error_of(holed) == pytest.approx(error_of(history()), rel=0.1)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda wide: 1000 * wide, "Are they in kW"),
        (lambda wide: wide.add_suffix(" (kW)"), "Correct the unit"),
        (lambda wide: -wide, "reverse the signs"),
        (lambda wide: wide.rename(columns={"4": "44"}), "has no bus 44"),
        (lambda wide: pd.concat([wide, wide[30:31] + 0.1]), "comes twice with different values"),
        (lambda wide: wide[:48], "covers 2 days"),
        (lambda wide: wide.assign(**{"load 0": wide["1"]}), "keep one"),
        (lambda wide: wide.astype(str).replace(str(wide.iloc[5, 1]), "high"), "row 7, column '2'"),
        (lambda wide: wide.set_axis(pd.Index(["soon", *map(str, TIMES[1:])], name="time")), "'soon' is not a date"),
    ],
)
def test_a_fault_is_named(spoil, message):
    with pytest.raises(gs.InputError, match=message):
        error_of(spoil(history()))


def test_profiles_past_the_limit_are_refused(monkeypatch):
    monkeypatch.setattr(exports, "MAX_VALUES", 1000)
    with pytest.raises(gs.InputError, match="limit of 1,000 values"):
        error_of(history())


def test_the_unit_may_be_an_option_and_the_frame_is_left_alone():
    frame = 1000 * history()
    assert error_of(frame, profile_unit="kW") == pytest.approx(error_of(history()), rel=1e-5)
    assert frame.equals(1000 * history())


def test_a_device_with_no_profile_keeps_the_assumed_uncertainty():
    result = gs.estimate(feeder(), measurements="forecasts", profiles=history()[["1", "2", "3"]])
    assert result.to_frame("injections").set_index("bus").at[4, "p_std_mw"] == pytest.approx(0.3 * 0.8)
    assert any("No profile for 1 device (load 3)" in note for note in result.notes)


def test_a_forecast_with_half_the_error_leaves_half_the_deviation():
    wide = history()
    rough, good = (
        gs.estimate(feeder(), measurements="forecasts", profiles=wide, profile_forecast=wide + share * (0.8 - wide))
        for share in (1.0, 0.5)
    )
    assert good.to_frame()["vm_std_pu"].to_numpy() == pytest.approx(0.5 * rough.to_frame()["vm_std_pu"], rel=0.02)


def test_typical_times_are_scenarios():
    scenarios = gs.place(feeder(), 1, profiles=history(), profile_times=3).to_dict()["scenarios"]
    errors = [scenario["rms_before"] for scenario in scenarios]
    assert len(errors) == 3
    assert errors == sorted(errors)


def test_the_prediction_holds_on_weeks_that_were_held_back():
    found = gs.validate(grid(VALLEY), m=3, sigma=0.002, profiles=CASES / "valley_profiles.csv").to_dict()
    assert found["observed_rms"] == pytest.approx(found["predicted_rms"], rel=0.08)
    assert found["observed_rms"] < found["percentile_95"] < found["worst_error"]
    assert (found["times"], found["failed_trials"], found["period"]) == (70 * 24, 0, "week")


def test_what_is_held_back_moves_the_observed_error_and_not_the_prediction():
    calm = history()
    stormy = calm.where(np.tile((np.arange(len(TIMES)) // 24 % 2 == 0)[:, None], 4), 3 * calm - 1.6)
    before, after = (
        gs.validate(feeder(), [4], measurements="forecasts", profiles=wide).to_dict() for wide in (calm, stormy)
    )
    assert after["predicted_rms"] == before["predicted_rms"]
    assert after["observed_rms"] > 2 * before["observed_rms"]
    assert not after["agrees"]


def test_errors_that_persist_widen_the_interval():
    noise = np.random.default_rng(0).standard_normal(len(TIMES))
    widths = []
    for errors in (noise, np.repeat(noise[:28], 24)):
        wide = history() * 0 + 0.8 + 0.1 * errors[:, None]
        found = gs.validate(feeder(), [4], measurements="forecasts", profiles=wide).to_dict()
        widths.append(np.ptp(found["rms_interval"]) / found["observed_rms"])
    assert widths[1] > 2 * widths[0]


def test_a_comparison_replays_each_layout_as_validate_does():
    options = {"sigma": 0.0005, "profiles": history()}
    layouts = gs.compare(feeder(), [[4], [1]], **options).to_dict()["layouts"]
    alone = gs.validate(feeder(), [1], **options).to_dict()
    assert layouts[1]["observed_rms"] == pytest.approx(alone["observed_rms"])
    assert layouts[0]["observed_rms"] < alone["observed_rms"]


def test_a_history_is_tested_on_rows_that_were_held_back():
    random = np.random.default_rng(0)
    rows = random.standard_normal((4000, 3)) @ random.standard_normal((3, 8)) + 0.3 * random.standard_normal((4000, 8))
    frame = pd.DataFrame(rows, columns=list("abcdefgh"))
    test = gs.place(history=frame, m=3, sigma=0.1).to_dict()["back_test"]
    assert test["observed_rms"] == pytest.approx(test["predicted_rms"], rel=0.05)
    assert test["times"] == pytest.approx(2000, abs=30)


def valley_profiles():
    return pd.read_csv(CASES / "valley_profiles.csv", index_col=0, parse_dates=True).astype(float)


def valley_error(profiles, **options):
    return gs.place(grid(VALLEY), 3, sigma=0.002, profiles=profiles, solver="greedy", **options).rms_before


DAY, SERIES = np.arange(3360)[:, None] // 24, np.arange(16)
GAPS = {
    "in all but one": (DAY % 10 < 2) & (SERIES > 0),
    "in every other series": (DAY % 10 < 2) & (SERIES % 2 == 0),
    "in the generators, half of the time": (DAY % 2 == 0) & (SERIES > 12),
    "staggered": (DAY + SERIES) % 10 < 2,
    "scattered": np.random.default_rng(0).random((3360, 16)) < 0.3,
}


def test_blank_rows_are_the_same_as_absent_ones():
    whole, is_blank = valley_profiles(), DAY[:, 0] % 10 < 2
    blank = whole.mask(np.tile(is_blank[:, None], 16))
    assert valley_error(blank) == pytest.approx(valley_error(whole[~is_blank]), rel=1e-9)
    assert valley_error(blank) == pytest.approx(0.1189, abs=1e-4)


@pytest.mark.parametrize("where", GAPS)
def test_gaps_give_the_same_errors_wherever_they_fall(where):
    whole = valley_profiles()
    assert valley_error(whole.mask(GAPS[where])) == pytest.approx(valley_error(whole), rel=0.025)


def test_times_outside_a_forecast_teach_nothing():
    whole = valley_profiles()
    yesterday = whole.shift(24).bfill()
    part, some = yesterday[:840], yesterday.iloc[:, ::2]
    assert valley_error(whole, profile_forecast=part) == pytest.approx(
        valley_error(whole[:840], profile_forecast=part), rel=0.01
    )
    assert valley_error(whole, profile_forecast=some[:840]) == pytest.approx(
        valley_error(whole, profile_forecast=some), rel=0.04
    )


def test_a_back_test_on_profiles_full_of_gaps_still_meets_the_prediction():
    found = gs.validate(grid(VALLEY), [11, 18, 20], sigma=0.002, profiles=valley_profiles().mask(GAPS["scattered"]))
    assert found.overall.observed_rms == pytest.approx(found.overall.predicted_rms, rel=0.05)


def test_gaps_in_a_history_raise_no_false_alarm():
    whole = pd.read_csv(CASES / "solar_history.csv", index_col=0)
    gappy = whole.mask((np.arange(len(whole))[:, None] + SERIES) % 10 < 2)
    found, expected = (gs.place(history=own, m=4, sigma=10) for own in (gappy, whole))
    assert found.rms_after == pytest.approx(expected.rms_after, rel=0.02)
    assert found.back_test.check.observed_rms == pytest.approx(expected.back_test.check.observed_rms, rel=0.08)
