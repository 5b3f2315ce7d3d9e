"""Unbalanced feeders against the OpenDSS engine and `runpp_3ph`."""

import pickle
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, grid
from tests.nets import new_net

ORCHARD = CASES / "orchard" / "Master.dss"
FOUR_WIRES = """New Circuit.street basekv=11
New Transformer.t buses=[sourcebus low.1.2.3.4] conns=[delta wye] kvs=[11 0.4] kvas=[400 400] xhl=4
New Reactor.earth bus1=low.4 phases=1 r=3 x=0
New Line.l bus1=low.1.2.3.4 bus2=far.1.2.3.4 phases=4 r1=0.06 x1=0.02 r0=0.1 x0=0.1 c1=0 c0=0
New Load.one bus1=far.1.4 phases=1 kv=0.23 kw=12 pf=0.9
New Load.all bus1=far.1.2.3.4 kv=0.4 kw=30 pf=0.95
BatchEdit Load..* vminpu=0.1 vmaxpu=2
Set voltagebases=[11 0.4]
Calcv
Solve
"""


class Engine:
    """The script with its controls frozen and every device at constant power."""

    def __init__(self, text, *edits):
        from dss import DSS

        self.dss = DSS.NewContext()
        limits = "vminpu=0.1 vmaxpu=2"
        for line in (*text.splitlines(), "set controlmode=off tolerance=1e-11 maxiter=200", *edits):
            self.dss.Text.Command = line
        self.dss.Text.Command = f"batchedit load..* {limits} vlowpu=0.05"
        self.circuit = self.dss.ActiveCircuit

    def magnitudes(self, rows):
        self.circuit.Solution.Solve()
        volts = dict(zip(self.circuit.AllNodeNames, self.circuit.AllBusVolts.view(complex), strict=True))
        found = []
        for row in rows:
            first, _, other = row.phase.partition("-")
            self.circuit.SetActiveBus(row.bus)
            base = 1e3 * self.circuit.ActiveBus.kVBase * (3**0.5 if other in ("1", "2", "3") else 1)
            found.append(abs(volts[f"{row.bus}.{first}"] - volts.get(f"{row.bus}.{other}", 0)) / base)
        return np.array(found)


@cache
def loads_only(folder):
    text = (
        ORCHARD.read_text()
        .replace("New PVSystem", "! ")
        .replace("\nOpen", "\nBatchEdit Load..* vminpu=0.1 vmaxpu=2\nOpen")
    )
    (folder / "loads.dss").write_text(text)
    return text, gs.load_case(folder / "loads.dss")


@pytest.mark.parametrize("four_wires", [False, True])
def test_the_deviations_are_those_of_finite_differences_through_the_engine(four_wires, tmp_path_factory):
    text, feeder = loads_only(folder := tmp_path_factory.getbasetemp())
    if four_wires:
        (folder / "street.dss").write_text(text := FOUR_WIRES)
        feeder = gs.load_case(folder / "street.dss")
    rows, engine = gs.estimate(feeder, measurements=["forecasts", "taps"]).buses, Engine(text)
    assert [row.vm_pu for row in rows] == pytest.approx(engine.magnitudes(rows), abs=1e-7)
    loads, variance = engine.circuit.Loads, 0
    for name in loads.AllNames:
        loads.Name = name
        power = complex(loads.kW, loads.kvar)
        for step in (0.003 * power.real, 0.003j * max(power.imag, 0.1 * abs(power))):
            sides = []
            for moved in (power + step, power - step, power):
                engine.dss.Text.Command = f"edit load.{name} kw={moved.real} kvar={moved.imag}"
                sides.append(engine.magnitudes(rows))
            variance += (50 * (sides[0] - sides[1])) ** 2
    assert [row.vm_std_pu for row in rows] == pytest.approx(np.sqrt(variance), rel=1e-3, abs=1e-7)
    assert {row.phase for row in rows} >= ({"1-4"} if four_wires else {"1", "3-1"})


def test_a_scenario_is_the_engines(tmp_path_factory):
    from gridsense.grid.parts import BranchEnd
    from gridsense.grid.source import Change

    text, feeder = loads_only(tmp_path_factory.getbasetemp())
    change = Change(0.6, outages=(BranchEnd("regin", "regout"),), closings=(BranchEnd("cross", "pumps"),))
    rows = gs.estimate(feeder.changed("fed from the mill", change)).buses
    engine = Engine(text, "set loadmult=0.6", "close line.tie 1", *(f"disable transformer.reg{k}" for k in (1, 2, 3)))
    assert [row.vm_pu for row in rows] == pytest.approx(engine.magnitudes(rows), abs=1e-6)


def test_readings_by_phase_find_another_state_and_a_bad_one_is_named(tmp_path_factory):
    text, feeder = loads_only(tmp_path_factory.getbasetemp())
    rows = gs.estimate(feeder).buses
    truth = Engine(text, "edit load.hill2 kw=150 kvar=50").magnitudes(rows)
    table = pd.DataFrame([("v", row.bus, row.phase, 1e-4) for row in rows], columns=["kind", "bus", "phase", "sigma"])
    result = gs.estimate(feeder, measurements=[table.assign(value=truth), "forecasts"])
    assert [row.vm_pu for row in result.buses] == pytest.approx(truth, abs=1e-4)
    assert not result.fit.failed
    truth[10] += 0.005
    (bad,) = gs.estimate(feeder, measurements=[table.assign(value=truth), "forecasts"]).bad_data
    assert (bad.bus, bad.phase, len(bad)) == (rows[10].bus, rows[10].phase, 5)
    assert pickle.loads(pickle.dumps(bad))._asdict() == bad._asdict()  # noqa: S301
    with pytest.raises(gs.InputError, match="no phase '2' here; write 1"):
        gs.estimate(feeder, measurements=[table[:1].assign(bus="north1", phase="2"), "forecasts"])


def test_a_row_keeps_its_phase_when_a_field_is_replaced():
    row = gs.estimate(grid(ORCHARD)).buses[1]
    changed = row._replace(vm_pu=2.0)
    assert (changed.phase, changed.vm_pu, changed[2:]) == ("2", 2.0, row[2:]) and "phase='2'" in repr(changed)
    assert row._replace(phase="3").phase == "3"


def test_a_power_with_no_phase_is_the_total():
    phases = [row for row in gs.estimate(grid(ORCHARD)).flows if row[:2] == ("head", "school")]
    total = pd.DataFrame([{"kind": "p", "bus": "head", "to_bus": "school", "sigma": 1e-4, "value": 2.5}])
    flows = gs.estimate(grid(ORCHARD), measurements=[total, "forecasts"]).flows
    assert [row.phase for row in phases] == ["1", "2", "3"]
    assert sum(row.p_mw for row in flows if row[:2] == ("head", "school")) == pytest.approx(2.5, abs=1e-4)


@pytest.mark.parametrize(
    ("meter", "target"),
    [("voltage", "voltage"), ("pmu", "angle"), ("flow", "unbalance"), ("injection", "load"), ("current", "flow")],
)
def test_the_nonlinear_estimator_meets_the_prediction(meter, target):
    # The regulators of a bank share their past, so the unbalance that they add is less than is stated.
    options = {"target": target, "preset": "field", "measurements": "taps" if target == "unbalance" else None}
    layout = gs.place(grid(ORCHARD), 2, meter=meter, solver="greedy", **options)
    trials = 120 if meter == "current" else 300  # fitting magnitudes of currents takes many steps
    found = gs.validate(grid(ORCHARD), layout, trials=trials, **options).to_dict()
    assert found["predicted_rms"] == pytest.approx(layout.rms_after)
    assert found["observed_rms"] == pytest.approx(found["predicted_rms"], rel=0.12)


def test_a_layouts_efficacy_follows_from_the_covariance():
    covariance = gs.estimate(grid(ORCHARD)).covariance()
    result = gs.place(grid(ORCHARD), 2, sigma=0.002)
    read = covariance.loc[result.buses]
    gain = np.linalg.solve(read[read.index] + 0.002**2 * np.eye(len(read)), read)
    assert result.optimal
    assert result.efficacy == pytest.approx(np.sum(read.to_numpy() * gain))


def test_profiles_are_back_tested():
    times = pd.date_range("2025-03-03", periods=24 * 28, freq="h", name="time")
    shapes = 1 + 0.2 * np.random.default_rng(0).standard_normal((len(times), 3))
    profiles = pd.DataFrame(shapes * [400, 110, 900], times, ["plant (kW)", "Load.hill2 (kW)", "village (kW)"])
    found = gs.validate(grid(ORCHARD), m=2, sigma=0.002, profiles=profiles.drop(columns="plant (kW)")).to_dict()
    assert found["observed_rms"] == pytest.approx(found["predicted_rms"], rel=0.1)


def test_the_report_names_the_model_that_it_is_about(tmp_path):
    gs.place(ORCHARD, 1).save(tmp_path / "page.html")
    assert "An unbalanced network with" in (tmp_path / "page.html").read_text("utf-8")


def test_pictures_and_pages_show_the_phases(tmp_path):
    result = gs.place(grid(ORCHARD), 2, solver="greedy")
    for name in ("page.html", "picture.svg"):
        result.save(tmp_path / name)
        assert "two phases" in (tmp_path / name).read_text()


def street_net():
    net = new_net()
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=200, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    zero = {"vk0_percent": 4, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, 0.4, 1, 4, 0.5, 0.2, 150, vector_group="Dyn", **zero)
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.3, "c0_nf_per_km": 100}
    for start, stop in ((1, 2), (2, 3), (1, 3)):
        pp.create_line_from_parameters(net, start, stop, 0.2, 0.2, 0.08, 200, 0.3, **zero)
    pp.create_switch(net, 3, 2, "l", closed=False)
    pp.create_switch(net, 3, 4, "b")
    pp.create_asymmetric_load(net, 4, p_b_mw=0.015, q_b_mvar=0.004)
    pp.create_load(net, 2, 0.03, 0.01, type="delta")
    pp.create_sgen(net, 3, 0.01, type="wye")
    return net


def test_a_net_in_three_phases_is_that_of_runpp_3ph():
    def magnitudes(net):
        pp.runpp_3ph(net, numba=False)
        return net.res_bus_3ph[["vm_a_pu", "vm_b_pu", "vm_c_pu"]].to_numpy().ravel()

    net = street_net()
    found = gs.estimate(net, three_phase=True, measurements="forecasts").to_frame()
    centre, variance = magnitudes(net), 0
    steps = [("asymmetric_load", "p_b_mw", 0.015), ("asymmetric_load", "q_b_mvar", 0.004), ("load", "p_mw", 0.03)]
    for table, column, size in [*steps, ("load", "q_mvar", 0.01), ("sgen", "p_mw", 0.01), ("sgen", "q_mvar", 0.001)]:
        moved = street_net()
        moved[table][column] += 0.03 * size
        variance += (10 * (magnitudes(moved) - centre)) ** 2
    assert found["vm_pu"].to_numpy() == pytest.approx(centre, abs=1e-6)
    assert found["vm_std_pu"].to_numpy() == pytest.approx(np.sqrt(variance), rel=0.01, abs=1e-6)
    assert any("--three-phase" in note for note in gs.estimate(street_net()).notes)


def test_what_three_phases_need_is_named():
    net = street_net()
    net.line.loc[1, "r0_ohm_per_km"] = np.nan
    with pytest.raises(gs.InputError, match=r"line 1: .* needs r0_ohm_per_km"):
        gs.load_case(net, three_phase=True)
    with pytest.raises(gs.InputError, match="no bus with three phases"):
        gs.place("ieee14", 1, target="unbalance")
