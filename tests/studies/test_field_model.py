"""An uncertain source, errors that move together, several sources of measurements, and real devices."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from gridsense.estimation.linear import system
from gridsense.model import point
from tests.helpers import CASES, VALLEY, estimator_of, grid, reference_rows, substation_net, tables
from tests.nets import add_line, chain, has_voltages_of, measure, solved

OWN_METERS = pd.DataFrame(
    {"kind": list("vpq"), "bus": [18, 1, 1], "to_bus": [None, 2, 2], "sigma": [0.002, 0.04, 0.04]}
)


def reference_options(row):
    numbers = {name: float(row[name]) for name in ("source_sigma", "load_correlation", "sigma")}
    return {"case": grid(row["case"]), "m": int(row["m"]), "measurements": row["measurements"]} | {
        name: number for name, number in numbers.items() if number
    }


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("row", [row for row in reference_rows("objectives.csv") if row["objective"] == "rms"])
def test_the_reference_rows(row, is_sparse, monkeypatch):
    if is_sparse:
        monkeypatch.setattr(point, "MOST_DENSE_READINGS", 0)
        monkeypatch.setattr(system, "STATES_WITHOUT_KERNELS", 0)
    result = gs.place(**reference_options(row))
    expected = float(row["prior_error"]), float(row["best_percent"])
    assert (result.prior_error, result.rms_after) == pytest.approx(expected, rel=1e-5, abs=0)


def test_options_override_the_preset():
    assert gs.place(grid("ieee69"), 4, preset="field").rms_after == pytest.approx(0.129627, abs=1e-6)
    paper = {"source_sigma": 0, "sigma": 0.01, "load_correlation": 0, "generation_correlation": 0}
    assert gs.place(grid(VALLEY), 2, preset="field", **paper).efficacy == gs.place(grid(VALLEY), 2).efficacy


@pytest.mark.parametrize(("of_loads", "of_generators"), [(0.3, 0.8), (1.0, 0.0), (0.0, 1.0)])
def test_each_factor_moves_the_voltages_as_the_power_flow_does(of_loads, of_generators):
    def voltages(table, scale):
        net = chain()
        for bus in (2, 3):
            pp.create_sgen(net, bus, 1.0, 0.2)
        net[table]["scaling"] = scale
        return net, solved(net).res_bus["vm_pu"].to_numpy()

    def shared(table):
        return (0.3 * (voltages(table, 1.001)[1] - voltages(table, 0.999)[1]) / 0.002) ** 2

    def variances(loads, generators):
        options = {"load_correlation": loads, "generation_correlation": generators}
        return gs.estimate(net, measurements="forecasts", **options).to_frame()["vm_std_pu"].to_numpy() ** 2

    net = voltages("load", 1.0)[0]
    own_of_generators = variances(1, 0) - shared("load")
    own_of_loads = variances(0, 0) - own_of_generators
    expected = (1 - of_loads) * own_of_loads + of_loads * shared("load")
    expected += (1 - of_generators) * own_of_generators + of_generators * shared("sgen")
    assert variances(of_loads, of_generators) == pytest.approx(expected, rel=1e-4, abs=1e-14)


def test_simulation_agrees_under_the_field_preset():
    options = {"measurements": "forecasts", "sigma": 0.05}
    field = gs.validate(grid("ieee33"), [11], trials=100, preset="field", load_correlation=0.9, **options)
    independent = gs.compare(grid("ieee33"), [[11]], source_sigma=0.003, **options).layouts[0].posterior_error
    assert field.agrees and independent < field.overall.interval[0] / 2


def test_own_meters_plus_forecasts():
    result = gs.place(grid("ieee33"), 3, sigma=0.002, measurements=[OWN_METERS, "forecasts"])
    assert result.rms_before == pytest.approx(0.18403, abs=1e-5)
    halves = ["forecasts", OWN_METERS[:1], OWN_METERS[1:]]
    assert gs.place(grid("ieee33"), 3, measurements=halves).prior_error == pytest.approx(result.prior_error, rel=1e-12)
    with pytest.raises(gs.InputError, match="twice"):
        gs.place(grid("ieee33"), 3, measurements=["feeder", "feeder"])


def test_a_forecast_goes_only_where_no_injection_is_read():
    truth, net = solved(chain()), chain()
    net.load.loc[2, "p_mw"] = 3.0
    result = gs.estimate(measure(net, truth, "p", "bus", [3], 0.5), measurements=["net", "forecasts"])
    assert has_voltages_of(result, truth) and result.injections[3].p_std_mw == pytest.approx(0.5)
    assert result.injections[3].q_std_mvar == pytest.approx(0.3 * np.hypot(3.0, 0.25) / 10)


def test_redundancies_count_the_shared_errors():
    table = pd.read_csv(CASES / "valley_measurements.csv").query("kind == 'v' or to_bus == to_bus")
    result = gs.estimate(grid(VALLEY), measurements=[table, "forecasts"], preset="field")
    estimator = estimator_of(grid(VALLEY), measurements=[table, "forecasts"], preset="field")
    jacobian, variance, shared = estimator.equations
    count, size = jacobian.shape
    whole = np.block(
        [[np.diag(variance) + shared @ shared.T, jacobian.toarray()], [jacobian.T.toarray(), np.zeros((size, size))]]
    )
    expected = variance * np.linalg.inv(whole).diagonal()[:count]
    assert [row.redundancy or 0 for row in result.readings] == pytest.approx(expected, abs=1e-6)


def test_rows_with_no_std_dev_count_beside_forecasts():
    unrated, rated = chain(), chain()
    pp.create_measurement(unrated, "v", "bus", np.nan, np.nan, 3)
    pp.create_measurement(unrated, "p", "line", np.nan, np.nan, 1, "from")
    flow = solved(rated).res_line.loc[1]
    pp.create_measurement(rated, "v", "bus", np.nan, 0.01, 3)
    pp.create_measurement(rated, "p", "line", np.nan, 0.01 * np.hypot(flow.p_from_mw, flow.q_from_mvar), 1, "from")
    assumed, stated = (gs.place(net, 1, measurements=["net", "forecasts"]) for net in (unrated, rated))
    assert assumed.prior_error == pytest.approx(stated.prior_error, rel=1e-7) and "Default accuracies" in str(
        assumed.notes
    )


@pytest.mark.parametrize(
    ("device", "parts"),
    [
        ("voltage+flow:4-12", "4,flow:4-12"),
        ("Injection + Voltage:5", "5,injection:5"),
        ("voltage+current:4-12", "4,current:4-12"),
    ],
)
def test_a_device_that_reads_several_things_is_worth_its_parts(device, parts):
    whole, apart = gs.compare(grid(VALLEY), [device, parts], solver="greedy", source_sigma=0.01).layouts
    assert len(whole.meters) == 1 and whole.efficacy == pytest.approx(apart.efficacy, rel=1e-9)


@pytest.mark.parametrize("kind", ["current", "voltage+flow", "voltage+injection"])
def test_new_kinds_keep_their_promise_in_a_net_and_in_a_file(kind, tmp_path):
    catalogue = pd.DataFrame({"device": ["box"], "kind": [kind], "sigma": [0.002], "cost": [10]})
    net = substation_net()
    layout = gs.place(net, budget=25, meter=catalogue)
    metered = gs.place(layout.add_to_net(net), 1, measurements=["net", "feeder"])
    assert layout.cost == 20 and metered.prior_error == pytest.approx(layout.posterior_error, rel=1e-6)
    layout.save(tmp_path / "layout.csv")
    assert gs.compare(net, [tmp_path / "layout.csv"], meter=catalogue).layouts[0].meters == layout.meters
    assert kind.replace("+", " and ") + " meter" in [text.get_text() for text in layout.plot().figure.legends[0].texts]


@pytest.mark.parametrize("opening", ["in_service", "line switch", "bus switch"])
def test_a_scenario_closes_a_tie(opening):
    def net(is_closed):
        ring = chain(5)
        if opening == "bus switch":
            pp.create_switch(ring, 1, 4, "b", closed=is_closed)
        else:
            tie = add_line(ring, 1, 4, in_service=is_closed or opening != "in_service")
            pp.create_switch(ring, 4, tie, "l", closed=is_closed or opening != "line switch")
        ring.line.loc[2, "in_service"] = not is_closed
        return ring

    rows = pd.DataFrame({"scenario": ["fed the other way"], "outage": ["2-3"], "close": ["4-1"]})
    assert gs.place(net(False), 1, scenarios=rows).prior_error == pytest.approx(gs.place(net(True), 1).prior_error)


def test_a_matpower_tie_closes_and_a_wrong_one_is_refused():
    rows = pd.DataFrame({"scenario": ["ring"], "close": ["18-33"]})
    ring = tables("ieee33")
    ring["branch"][(ring["branch"][:, :2] == (18, 33)).all(axis=1), 10] = 1
    assert gs.place(grid("ieee33"), 1, scenarios=rows).prior_error == pytest.approx(gs.place(ring, 1).prior_error)
    with pytest.raises(gs.InputError, match=r"row 2: there is no open branch.*the open ones are 21-8"):
        gs.place(grid("ieee33"), 1, scenarios=rows.assign(close="2-3"))
