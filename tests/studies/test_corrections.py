"""What is learnt from readings, and its use in the other commands, against the grid as it truly is."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, DATA
from tests.studies.field import meters, town, week

TRUE = {"taps": (2, -1, 0, 1), "load": 0.3, "source": 1.03}


@pytest.fixture(scope="module")
def published():
    return gs.load_case(town())


def week_of(seed):
    return week(town(**TRUE), seed, source_spread=0.007, persistence=0.8)


def readings_of(seed):
    readings = week_of(seed).readings
    return readings.assign(v3=readings.v3 + 0.008)


@pytest.fixture(scope="module")
def learnt(published, tmp_path_factory):
    path = tmp_path_factory.mktemp("learnt") / "corrections.json"
    options = {"measurements": meters(), "preset": "field", "tap_sigma": "2.5%"}
    return gs.track(published, readings=readings_of(0), calibrate=path, **options), path


def test_it_learns_the_taps_the_source_and_the_levels_from_a_case_at_its_ratings(learnt):
    result, _ = learnt
    taps = {row.to_bus: row for row in result.parameters}
    for bus, steps in zip((6, 7, 8), TRUE["taps"], strict=False):
        assert taps[bus].estimate == pytest.approx(0.025 * steps, abs=0.004)
        assert taps[bus].std > 0.002  # no surer than the only meter behind it
    assert [row.to_bus for row in result.to_correct] == [6, 7]
    assert [row.to_bus for row in result.cannot_tell] == [9]
    (source,) = result.sources
    assert (source.vm_pu, source.spread_pu) == pytest.approx(
        tuple(week_of(0).voltages[0].agg(["mean", "std"])), abs=0.001
    )
    assert sum(device.p_mw for device in result.devices) == pytest.approx(0.3 * 2.5, rel=0.1)
    (metered,) = (device for device in result.devices if device.is_metered)
    assert (metered.p_mw, metered.p_spread_mw) == pytest.approx((0.075, 0.3 * 0.075), rel=0.25)
    assert [(own.name, own.state) for own in result.meters if own.state != "ok"] == [("v3", "bias")]


def test_the_promise_holds_in_a_later_week_with_them_and_not_without(published, learnt):
    options = {"measurements": meters(), "readings": readings_of(1), "preset": "field", "witness": ["v5", "v7", "v8"]}
    before = gs.track(published, **options)
    after = gs.track(published, corrections=learnt[1], **options)
    assert (before.agrees, after.agrees) == (False, True)
    assert after.observed_rms < 0.35 < 1.5 < before.observed_rms
    assert all(meter.state == "ok" for meter in after.meters)


def test_the_corrected_case_has_the_true_voltages_and_the_uncertainty_that_is_left(published, learnt):
    buses = gs.estimate(published, preset="field", corrections=learnt[1]).to_frame()
    assert buses.vm_pu.to_numpy()[:9] == pytest.approx(week_of(0).voltages.mean().to_numpy()[:9], abs=0.001)
    assert buses.vm_std_pu[0] == pytest.approx(0.007, abs=0.002)
    assert buses.vm_std_pu[9] > 0.02 > buses.vm_std_pu[6]


def test_every_command_plans_on_the_corrected_case(published, learnt, tmp_path):
    options = {"preset": "field", "corrections": learnt[1]}
    placed = gs.place(published, 1, **options)
    assert list(placed.buses) == [9]  # behind the tap that is still unknown
    assert gs.compare(published, ["9"], **options).layouts[0].posterior_error == pytest.approx(placed.posterior_error)
    assert gs.sweep(published, 1, **options).to_dict()["prior_error"] == pytest.approx(placed.prior_error)
    assert np.trace(gs.covariance(published, **options)) == pytest.approx(placed.prior_error)
    assert gs.validate(published, "9", trials=200, **options).agrees
    halved = pd.DataFrame({"name": ["half"], "load_scale": 0.5})
    assert gs.place(published, 1, scenarios=halved, **options).prior_error == pytest.approx(placed.prior_error, rel=0.1)
    pp.to_json(town(), tmp_path / "town.json")
    grids = pd.DataFrame({"case": [str(tmp_path / "town.json")], "corrections": str(learnt[1])})
    assert gs.rollout(grids, 1, preset="field", jobs=1).to_dict()["rms_before"] == pytest.approx(placed.rms_before)


def test_a_file_for_another_grid_is_refused(learnt):
    longer = town()
    longer.line.loc[2, "length_km"] *= 2
    for case in ("case9", longer):
        with pytest.raises(gs.InputError, match="made for another grid"):
            gs.estimate(case, corrections=learnt[1])


@pytest.mark.parametrize(
    ("change", "words"),
    [({"format_version": 2}, "Upgrade"), ({"source_sigma": "x"}, "not a number"), ({"format": 1}, "not a file")],
)
def test_a_damaged_file_is_refused(published, learnt, tmp_path, change, words):
    (tmp_path / "bad.json").write_text(json.dumps(json.loads(learnt[1].read_text()) | change))
    with pytest.raises(gs.InputError, match=words):
        gs.estimate(published, corrections=tmp_path / "bad.json")


def test_it_never_replaces_an_input(tmp_path):
    path = tmp_path / "town.json"
    pp.to_json(town(), path)
    before = path.read_bytes()
    with pytest.raises(gs.InputError, match="town"):
        gs.track(path, measurements=meters(), readings=readings_of(0), calibrate=path)
    assert path.read_bytes() == before


def test_format_1_opens():
    buses = gs.estimate(CASES / "valley.m", preset="field", corrections=DATA / "corrections_v1.json").to_frame()
    week = pd.read_csv(CASES / "installed" / "first_week.csv")
    assert buses.vm_pu[1] == pytest.approx(week["busbar V"].mean() / 11, abs=0.002)
