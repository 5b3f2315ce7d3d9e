"""Regulators and switched capacitors are modelled as they act. The judges are OpenDSS and pandapower themselves."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl

import gridsense as gs
from gridsense.estimation.existing.regulators import compensated_voltages
from gridsense.grid.source import Change
from gridsense.model.true_states import power_flows
from scripts.benchmark.engine_trial import FIELD, estimates, observed_rms, snapshots
from tests.helpers import estimator_of, grid
from tests.studies.test_controls import engines_volts, saved
from tests.studies.test_three_phases import ORCHARD

LAYOUT = ["regin", "packing", "house", "plant", "creek2", "hill2"]
FEEDER = """New Circuit.long basekv=11 bus1=s mvasc3=300 mvasc1=250
New Line.in s a r1=1.2 x1=1.5 r0=2 x0=4 length=1
New Transformer.reg buses=[a b] kvs=[11 11] kvas=[5000 5000] xhl=0.1 %loadloss=0.02 {transformer}
New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=52.9 {control}
New Line.out b c r1=1 x1=1 r0=2 x0=3 length=1
New Load.town bus1=c kv=11 kw=2000 pf=0.9 vminpu=0.5 vmaxpu=2
New Load.farm bus1=c.2 phases=1 kv=6.35 kw=300 pf=0.95 vminpu=0.5 vmaxpu=2
{more}
Set voltagebases=[11] maxcontroliter=200
Calcv
Solve
"""
IN_DELTA = "Edit Load.farm bus1=c.2.3 kv=11\nEdit Load.town conn=delta"
CAPACITOR = """New Line.spur a d r1=1 x1=3 r0=2 x0=6 length=1
New Capacitor.bank bus1=d kv=11 kvar=1500 states=[0]
New CapControl.bank element=Line.in capacitor=bank type=kvar onsetting=1350 offsetting=-400"""


def feeder(control="", transformer="", more=""):
    return FEEDER.format(control=control, transformer=transformer, more=more)


@cache
def orchard_truths():
    return list(snapshots(ORCHARD, 400))


def stated(case, layout, *more, **options):
    return gs.Study(case, preset="field", measurements=["forecasts", *more], **options).score(layout)


def test_the_stated_error_is_the_engines_with_its_controls_on():
    score = stated(grid(ORCHARD), LAYOUT)
    assert observed_rms(grid(ORCHARD), LAYOUT, orchard_truths()) == pytest.approx(score.rms_after, rel=0.08)
    frozen = observed_rms(grid(ORCHARD), LAYOUT, orchard_truths(), "taps")
    assert frozen == pytest.approx(score.rms_if_ignored, rel=0.2)
    assert frozen > 1.7 * stated(grid(ORCHARD), LAYOUT, "taps").rms_after


def test_an_estimate_finds_the_taps_and_blames_no_healthy_meter():
    moved = [truth for truth in orchard_truths() if max(abs(tap - 6) for tap in truth.taps.values()) > 2][:6]
    found = list(estimates(grid(ORCHARD), [*LAYOUT, "regout"], moved))
    assert not any(estimate.fit.failed for estimate in found)
    positions = [[row["position"] for row in estimate.to_dict()["parameters"]] for estimate in found]
    misses = np.subtract(positions, [list(truth.taps.values()) for truth in moved])
    assert np.abs(misses).max() <= 1 and np.mean(misses == 0) > 0.7
    assert "Likely position" in repr(found[0]) and "differ from the case" not in repr(found[0])
    assert next(estimates(grid(ORCHARD), [*LAYOUT, "regout"], moved, "taps")).fit.failed


def test_many_estimates_at_once_are_those_of_estimate_even_at_the_end_of_the_range(tmp_path):
    case = saved(tmp_path, feeder("vreg=125.5"))
    truths = sorted(snapshots(case, 40), key=lambda truth: truth.voltage("b", "1"))[::13]
    assert truths[0].taps["reg"] == 16 > truths[-1].taps["reg"]
    loaded = gs.load_case(case)
    found = list(estimates(loaded, ["a", "c"], truths))
    errors = [
        [row.vm_pu - truth.voltage(*(row.bus, row.phase)) for row in own.buses]
        for own, truth in zip(found, truths, strict=True)
    ]
    assert observed_rms(loaded, ["a", "c"], truths) == pytest.approx(
        100 * np.sqrt(np.mean(np.square(errors))), rel=5e-3
    )
    assert "at an end of its range" in repr(found[0]) and not found[0].fit.failed


def test_reading_the_taps_gives_the_figures_of_a_feeder_whose_controls_are_off(tmp_path):
    by_hand = saved(tmp_path, ORCHARD.read_text() + "Set controlmode=off\n")
    read = gs.covariance(grid(ORCHARD), measurements="taps")
    assert read.to_numpy() == pytest.approx(gs.covariance(by_hand).to_numpy(), rel=1e-6, abs=1e-14)
    assert not np.allclose(read, gs.covariance(grid(ORCHARD)), rtol=0.1)


@pytest.mark.parametrize(
    ("control", "transformer", "more"),
    [
        ("", "", ""),
        ("r=3 x=5 ctprim=200 ptphase=2 vreg=117", "", ""),
        ("ldc_z=4 ctprim=200 ptphase=min vreg=117", "", ""),
        ("bus=c.2 vreg=112 remoteptratio=54", "", ""),
        ("tapwinding=1 ptphase=max", "", ""),
        ("ptratio=91.6 r=2 x=1 ptphase=2", "conns=[delta delta]", IN_DELTA),
        ("ptratio=91.6 r=2 x=1", "conns=[wye delta]", IN_DELTA),
        (
            "cogen=yes r=1 revvreg=118 revr=2 revx=1",
            "",
            "New Generator.g bus1=c kv=11 kw=5000 pf=1 vminpu=0.5 vmaxpu=2",
        ),
    ],
)
def test_the_compensated_voltage_is_the_one_that_the_engine_holds(control, transformer, more, tmp_path):
    """With fine steps and a narrow band, the engine's solution is at the set point."""
    text = feeder(
        f"{control} band=0.02 revband=0.02 maxtapchange=500", f"{transformer} numtaps=2000 wdg=1 numtaps=2000", more
    )
    case = gs.load_case(saved(tmp_path, text))
    assert compensated_voltages(case, case.voltage) == pytest.approx(case.regulators.set_point, abs=1.5e-4)

    # The linear model is then that of the engine with its control on, and our simulation is too.
    scale = 1.1
    estimator = estimator_of(case, measurements="forecasts")
    is_load = ~case.devices.is_generator
    drawn = (case.devices.power * np.where(is_load, scale, 1))[:, None, None]
    state = power_flows(estimator, drawn, np.empty((0, 1)))[:, 0, 0]
    settled = case.changed("more", Change(load_scale=scale))
    assert estimator.grid.magnitudes(state) == pytest.approx(settled.magnitudes(settled.voltage), abs=3e-4)
    assert not np.allclose(settled.magnitudes(settled.voltage), case.magnitudes(case.voltage), atol=1e-3)


def test_a_held_voltage_is_known_to_its_band(tmp_path):
    rows = gs.estimate(saved(tmp_path, feeder()), **FIELD).buses
    (held,) = [row for row in rows if (row.bus, row.phase) == ("b", "1")]
    assert held.vm_std_pu == pytest.approx(2 * 52.9 / 6351 / 12**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("control", "more", "said"),
    [
        ("vreg=135", "", "at an end of its range"),
        ("enabled=no", "", ""),
        ("maxtapchange=0", "", ""),
        ("reversible=yes revneutral=yes", "New Generator.g bus1=c kv=11 kw=5000 pf=1", "has turned round"),
    ],
)
def test_a_regulator_that_holds_nothing_keeps_its_tap(control, more, said, tmp_path):
    case = gs.load_case(saved(tmp_path, feeder(control, more=more)))
    own, read = (gs.covariance(case, measurements=["forecasts", *taps]) for taps in ((), ["taps"]))
    assert own.to_numpy() == pytest.approx(read.to_numpy(), abs=1e-13)
    assert said in gs.estimate(case).to_text(verbose=True).replace("\n            ", " ")


def test_a_simulation_counts_the_events_that_the_regulator_leaves(tmp_path):
    case = saved(tmp_path, feeder())
    true = [[truth.voltage(bus, phase) for phase in "123"] for truth in snapshots(case, 200) for bus in "sabc"]
    in_the_engine = np.sum(np.max(true, axis=1) > 1.045)
    options = {**FIELD, "limits": "0.5,1.045", "trials": 200}
    events = gs.validate(case, ["c"], **options).reliability.voltage.events
    by_hand = gs.validate(saved(tmp_path, feeder() + "Set controlmode=off\n"), ["c"], **options)
    assert abs(events - in_the_engine) <= 3 * in_the_engine**0.5 + 3 < by_hand.reliability.voltage.events - events


@pytest.mark.parametrize("time", [{}, {"persistence": "2h", "delay": "30min", "window": 2}])
def test_a_simulation_with_acting_regulators_meets_the_prediction(time):
    found = gs.validate(grid(ORCHARD), LAYOUT, preset="field", trials=150, **time).overall
    assert found.observed_rms == pytest.approx(found.predicted_rms, rel=0.15) and not found.failed_trials


def test_the_margin_and_the_back_test_let_the_regulator_act(tmp_path):
    times = pd.date_range("2025-03-03", periods=24 * 28, freq="h", name="time")
    noise = np.random.default_rng(0).standard_normal(len(times))
    profiles = pd.DataFrame({"town (kW)": 1600 + 600 * np.sin(times.hour * np.pi / 12) + 150 * noise}, times)
    found = gs.validate(saved(tmp_path, feeder()), ["a"], profiles=profiles, preset="field")
    read = gs.validate(saved(tmp_path, feeder()), ["a"], profiles=profiles, preset="field", measurements="taps")
    for own in (found, read):
        assert own.overall.observed_rms == pytest.approx(own.overall.predicted_rms, rel=0.25)
        assert own.reliability.margin_all_coverage > 0.96
    assert found.reliability.margin_all > 1.2 * read.reliability.margin_all


def test_capacitors_switch_in_a_simulation_and_are_warned_of(tmp_path):
    case = saved(tmp_path, feeder(more=CAPACITOR))
    loaded = gs.load_case(case)
    truths = list(snapshots(case, 400))
    placed = gs.place(loaded, 1, require="a", impedance_uncertainty=0, **FIELD)
    assert "switched capacitors in a known state" in placed.to_dict()["cautions"][0]
    assert "Plan with --uncertain-capacitors" in repr(placed)
    simulated = gs.validate(loaded, ["a"], trials=400, **FIELD).overall.observed_rms
    assert simulated == pytest.approx(observed_rms(loaded, ["a"], truths), rel=0.12)
    assert simulated > 1.2 * placed.rms_after
    allowing = gs.validate(loaded, ["a"], trials=400, uncertain_capacitors=True, **FIELD).overall
    assert allowing.observed_rms == pytest.approx(allowing.predicted_rms, rel=0.2)


def regulated_net(parallel=1):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 20])
    pp.create_ext_grid(net, 0)
    for _ in range(parallel):
        pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_line(net, 1, 2, 4, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_loads(net, [1, 2], [12, 5], [5, 2])
    return net


@pytest.mark.parametrize("suffix", ["", ".json", ".xlsx"])
def test_a_nets_tap_controllers_settle_and_hold_their_voltage(suffix, tmp_path):
    net = regulated_net(parallel=2)
    DiscreteTapControl(net, [0, 1], 1.02, 1.04)
    DiscreteTapControl(net, 0, 0.9, 0.92, in_service=False)
    ConstControl(net, "load", "p_mw", 0)
    case = net
    if suffix:
        case = str(tmp_path / f"net{suffix}")
        (pp.to_json if suffix == ".json" else pp.to_excel)(net, case)
    found = gs.estimate(case, **FIELD)
    assert net.trafo["tap_pos"].tolist() == [0, 0]
    settled = copy.deepcopy(net)
    pp.runpp(settled, run_control=True)
    assert [row.vm_pu for row in found.buses] == pytest.approx(settled.res_bus["vm_pu"].tolist(), abs=1e-7)
    assert [row.tap.position_in_case for row in found.parameters] == settled.trafo["tap_pos"].tolist() != [0, 0]
    assert found.buses[1].vm_std_pu == pytest.approx(0.02 / 12**0.5, rel=0.01)  # the two count as one
    assert found.to_dict()["unused"] == [{"kind": "table", "name": "controller", "count": 1}]


def test_a_stepless_controller_holds_its_voltage_in_every_scenario_and_trial():
    net = regulated_net()
    ContinuousTapControl(net, 0, 1.03)
    scenarios = pd.DataFrame({"scenario": ["peak", "night"], "load_scale": [1, 0.2]})
    found = gs.place(net, 1, scenarios=scenarios, **FIELD)
    assert [levels.values[1] for levels in found.after.voltages] == pytest.approx([1.03, 1.03], abs=1.1e-3)
    assert "stay as the case" not in repr(gs.place(net, 1, scenarios=scenarios, limits="0.9,1.1"))
    check = gs.validate(net, found, trials=200, **FIELD).overall
    assert check.observed_rms == pytest.approx(check.predicted_rms, rel=0.15)


def test_a_device_that_is_written_for_another_voltage_is_named(tmp_path):
    text = feeder(more="New Load.shed bus1=a kv=4 kw=50 pf=1\nSet loadmult=0.5")
    (caution,) = gs.estimate(saved(tmp_path, text)).to_dict()["cautions"]
    solved = 25 * (11 * engines_volts(text)["a.1"] / 4 / 1.05) ** 2
    assert f"load shed ({solved:.0f}"[:-1] in caution and "for 25 kVA, written for 4 kV on 10.8 kV" in caution
    assert "town" not in caution and not gs.estimate(saved(tmp_path, feeder())).to_dict()["cautions"]
