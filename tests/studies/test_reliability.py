"""The margin, the coverage and the counts of events, against the normal distribution and plain power flows."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gridsense as gs
from tests.helpers import substation_net
from tests.nets import chain, solved

TIMES = pd.date_range("2025-01-06", periods=140 * 24, freq="h", name="time")
PLAIN = {"measurements": "forecasts", "sigma": 1.0}  # so coarse a meter leaves the forecast as the estimate


def history(spread):
    """Four loads that move together."""
    values = 0.8 + spread * np.random.default_rng(0).standard_normal(len(TIMES))
    return pd.DataFrame(np.tile(values[:, None], 4), TIMES, ["1", "2", "3", "4"])


def flow_at(mw):
    net = chain(5)
    net.load["p_mw"], net.load["q_mvar"] = mw, mw * 0.25 / 0.8
    return solved(net)


def test_with_gaussian_errors_in_step_the_margin_is_that_of_the_worst_bus():
    options = {"profiles": history(0.05), **PLAIN}
    placed = gs.place(chain(5), 1, **options)
    found = gs.validate(chain(5), [4], **options).to_dict()
    expected = norm.ppf(0.995) * placed.to_dict()["worst_after"]
    assert [placed.margin_all, found["margin_all"]] == pytest.approx([expected] * 2, rel=0.08)
    assert [found["coverage"], found["margin_all_coverage"]] == pytest.approx([0.99] * 2, abs=0.007)
    assert "all buses at once" in placed.to_text()


def test_errors_that_come_at_the_peak_widen_the_margin_and_show_in_the_hours():
    options = {"profiles": history(np.where(TIMES.hour == 19, 0.2, 0.02)), **PLAIN}
    found = gs.validate(chain(5), [4], **options).to_dict()
    assert found["coverage_by_hour"]["19"] < 0.6 and found["coverage_by_hour"]["3"] > 0.99
    assert list(found["coverage_by_month"]) == ["1", "2", "3", "4", "5"]
    assert found["margin_all"] > 1.5 * norm.ppf(0.995) * gs.place(chain(5), 1, **options).to_dict()["worst_after"]
    assert found["margin_all_coverage"] == pytest.approx(0.99, abs=0.007)


def test_holding_out_the_last_half_shows_a_change_of_season():
    options = {"profiles": history(np.where(np.arange(len(TIMES)) < len(TIMES) / 2, 0.03, 0.09)), **PLAIN}
    study = gs.Study(chain(5), **options)
    alternate, last = study.validate([4]), study.validate([4], hold_out="last")
    assert alternate.overall.observed_rms == pytest.approx(alternate.overall.predicted_rms, rel=0.1)
    assert last.overall.observed_rms == pytest.approx(3 * last.overall.predicted_rms, rel=0.1)
    assert "Keep a wider one" in last.to_text()
    with pytest.raises(gs.InputError, match="no effect"):
        gs.validate(chain(5), [4], hold_out="last")


def test_events_are_those_of_the_power_flows_and_a_fine_meter_catches_them():
    wide = history(0.1)
    edge = flow_at(0.9)
    low = edge.res_bus["vm_pu"].iloc[-1]
    assert flow_at(1.3).res_bus["vm_pu"].iloc[1] > low
    options = {"limits": (low, 1.2), "loading_limit": edge.res_line["loading_percent"].max()}
    found = gs.compare(chain(5), [[4]], profiles=wide, measurements="forecasts", sigma=1e-6, **options).to_dict()
    replayed = wide["1"][np.arange(len(TIMES)) // (7 * 24) % 2 == 1]
    loads = np.linspace(0.8, 1.3, 11)
    flows = [flow_at(mw) for mw in loads]
    voltages = [np.interp(replayed, loads, own) for own in np.transpose([net.res_bus["vm_pu"] for net in flows])]
    loadings = [np.interp(replayed, loads, own) for own in np.transpose([n.res_line["loading_percent"] for n in flows])]
    expected = {
        "voltage": np.sum(np.less(voltages, low)),
        "loading": np.sum(np.greater(loadings, options["loading_limit"])),
    }
    for sort, events in expected.items():
        before, after = found["detection_before"][sort], found["layouts"][0]["detection"][sort]
        assert before["events"] == after["events"] == pytest.approx(events, abs=3)
        assert (before["missed"], before["sensitivity"], before["specificity"]) == (before["events"], 0, 1)
        assert after["sensitivity"] > 0.9 and after["specificity"] > 0.99


def test_without_profiles_events_come_from_the_assumed_errors():
    net = chain(5)
    last = gs.estimate(net, measurements="forecasts").buses[-1]
    found = gs.validate(net, [4], limits=(last.vm_pu - last.vm_std_pu, 1.2), trials=1000, **PLAIN).to_dict()
    rows = gs.estimate(net, measurements="forecasts").buses[1:]
    expected = sum(1000 * norm.cdf(last.vm_pu - last.vm_std_pu, row.vm_pu, row.vm_std_pu) for row in rows)
    assert found["detection"]["voltage"]["missed"] == pytest.approx(expected, rel=0.25)
    assert found["coverage"] == pytest.approx(0.99, abs=0.01) and found["margin_all"] is None
    assert gs.validate("ieee14", [4], trials=10).to_dict()["detection"]["loading"] is None


def test_the_loading_target_is_the_spread_of_pandapower_s_loading():
    net = substation_net()
    options = {"measurements": "forecasts", "load_uncertainty": 0.05, "target": "loading"}

    def loadings():
        result = solved(net)
        tables = [result.res_line, result.res_trafo]
        return np.concatenate([table["loading_percent"] for table in tables])

    centre = loadings()
    variances = np.zeros(len(centre))
    for table in (net.load, net.sgen):
        for index in table.index:
            for column in ("p_mw", "q_mvar"):
                value = table.at[index, column]
                table.at[index, column] = value * 1.001
                variances += ((loadings() - centre) / 0.001 * 0.05) ** 2
                table.at[index, column] = value
    found = gs.place(net, 1, **options)
    assert found.to_dict()["worst_before"] == pytest.approx(np.nanmax(variances) ** 0.5, rel=0.05)
    assert "% of the rating" in found.to_text()
    with pytest.raises(gs.InputError, match="has a rating"):
        gs.place("ieee14", 1, target="loading")


def test_without_profiles_the_margin_is_for_one_bus_at_a_time():
    result = gs.place("ieee14", 1, limits="0.9,1.1")
    assert "one bus at a time" in result.to_text() and result.to_dict()["margin_all"] is None
