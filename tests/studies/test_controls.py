"""Regulators and capacitors settle at each operating point, against the OpenDSS engine used directly."""

import numpy as np
import pandapower.networks
import pandas as pd
import pytest

import gridsense as gs
from gridsense.model.subject import read_subject
from gridsense.question.questions import StudyQuestion
from gridsense.studies.settings import settings_of
from tests.helpers import VALLEY, grid, meshed_net
from tests.studies.test_three_phases import ORCHARD

BOOSTED = """New Circuit.long basekv=11 bus1=s
New Line.in s a r1=1.8 x1=2 r0=3 x0=5 length=1
New Transformer.reg buses=[a b] kvs=[11 11] kvas=[5000 5000] xhl=0.1 %loadloss=0.02
New RegControl.reg transformer=reg winding=2 vreg=124 band=2 ptratio=52.9
New Line.out b c r1=1 x1=1 r0=2 x0=3 length=1
New Capacitor.bank bus1=c kv=11 kvar=600
New CapControl.bank element=Line.out capacitor=bank type=current ctratio=1 onsetting=120 offsetting=90
New Load.town bus1=c kv=11 kw=3000 pf=0.9 model=2
New Load.farm bus1=b.2 phases=1 kv=6.35 kw=100 pf=0.95 vminpu=0.5 vmaxpu=2
New PVSystem.roof bus1=c kv=11 kva=1000 pmpp=300 %cutin=0 %cutout=0
Set voltagebases=[11]
Calcv
Solve
"""
NIGHT = pd.DataFrame({"scenario": ["peak", "night"], "load_scale": [1, 0.3]})


def saved(folder, text):
    (folder / "long.dss").write_text(text)
    return folder / "long.dss"


def engines_volts(text, *edits):
    from dss import DSS

    engine = DSS.NewContext()
    for line in (*text.splitlines(), "set maxcontroliter=200 maxiter=200", "solve", *edits, "solve"):
        engine.Text.Command = line
    engine.Text.Command = "set controlmode=off tolerance=1e-10"
    engine.ActiveCircuit.Solution.Solve()
    return dict(zip(engine.ActiveCircuit.AllNodeNames, engine.ActiveCircuit.AllBusVmagPu, strict=True))


def assert_is_the_engines(point, volts):
    rows = [row for row in gs.estimate(point.grid).buses if "-" not in row.phase]
    assert [row.vm_pu for row in rows] == pytest.approx([volts[f"{row.bus}.{row.phase}"] for row in rows], abs=2e-5)


def test_taps_and_capacitors_settle_anew_in_each_scenario(tmp_path):
    table = pd.DataFrame({"scenario": ["night", "noon"], "load_scale": [0.3, 0.5], "generation_scale": [1, 3]})
    night, noon = read_subject(settings_of(StudyQuestion(saved(tmp_path, BOOSTED), scenarios=table))).points
    assert_is_the_engines(night, engines_volts(BOOSTED, "set loadmult=0.3"))
    assert_is_the_engines(noon, engines_volts(BOOSTED, "set loadmult=0.5", "edit pvsystem.roof pmpp=900"))


def test_they_settle_at_each_typical_time_within_each_scenario(tmp_path):
    times = pd.date_range("2025-03-03", periods=96, freq="2h", name="time")
    profiles = pd.DataFrame({"town (kW)": np.where(times.hour < 12, 800.0, 2800.0)}, times)
    text = BOOSTED.replace("model=2", "vminpu=0.5 vmaxpu=2")
    question = StudyQuestion(saved(tmp_path, text), profiles=profiles, profile_times=2, scenarios=NIGHT)
    points = read_subject(settings_of(question)).points
    assert [(point.name[:7], point.share) for point in points] == [
        (name, 0.25) for name in ("peak, 1", "peak, 2", "night, ", "night, ")
    ]
    for point, kw, scale in zip(points, (800, 2800) * 2, (1, 1, 0.3, 0.3), strict=True):
        edits = f"edit load.town kw={kw} pf=0.9", f"set loadmult={scale}"
        assert_is_the_engines(point, engines_volts(text, *edits))


def test_a_night_gives_no_false_alarm_and_frozen_controls_say_so(tmp_path):
    options = {"preset": "field", "scenarios": NIGHT, "limits": "0.9,1.05"}
    acting = gs.place(saved(tmp_path, BOOSTED), 1, **options)
    assert acting.to_dict()["limits_after"]["outside"] == [] and "stay as the case has them" not in repr(acting)

    frozen = gs.place(saved(tmp_path, BOOSTED + "Set controlmode=off\n"), 1, **options)
    furthest = frozen.to_dict()["limits_after"]["violations"][0]
    volts = engines_volts(BOOSTED + "Set controlmode=off\n", "set loadmult=0.3")
    assert (furthest["scenario"], furthest["limit"]) == ("night", 1.05)
    assert furthest["value"] == pytest.approx(max(volts.values()), abs=0.01)
    (claim,) = [line for line in repr(frozen).splitlines() if line.startswith("Voltage limits of 0.9 to 1.05 pu:")]
    assert f"{furthest['value']:.3f} pu" in claim and "'night'" in claim and "limit of 1.05 pu" in claim
    assert "regulators and other controls stay as the case has them" in claim
    frozen.save(tmp_path / "picture.svg")
    assert "past a limit if controls do not act" in (tmp_path / "picture.svg").read_text("utf-8")


def test_other_formats_say_that_their_taps_stay():
    net = pandapower.networks.mv_oberrhein()
    options = {"limits": "0.95,1.05", "solver": "greedy", "preset": "field"}
    assert "assumes that the taps stay" in repr(gs.place(net, 1, scenarios=NIGHT, **options))
    assert "stay as the case" not in repr(gs.place(net, 1, **options))


def test_every_bus_is_said_only_if_every_bus_has_limits():
    net = meshed_net()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.9, 1.1
    whole = gs.place(net, 1)
    assert "To be sure of every bus" in whole.to_text(verbose=True)
    net.bus.loc[whole.after.target.worst_at, ["min_vm_pu", "max_vm_pu"]] = np.nan
    result = gs.place(net, 1)
    limits = result.to_dict()["limits_after"]
    assert "sure of every bus" not in result.to_text(verbose=True) and "1 bus has no voltage limit" in result.to_text(
        verbose=True
    )
    assert limits["margin"] < limits["margin_for_all"] == pytest.approx(2.5758 * result.after.target.worst, rel=1e-4)


def test_a_source_that_is_held_outside_its_limits_is_named():
    result = gs.place(grid("ieee14"), 1, limits="0.95,1.05")
    assert "bus 1 is at 1.060 pu, above its limit of 1.05 pu" in repr(result)
    assert "source is held" not in repr(gs.place(grid("ieee14"), 1))


def scenario(case, **cells):
    return (
        read_subject(settings_of(StudyQuestion(case, scenarios=pd.DataFrame([{"scenario": "one", **cells}]))))
        .points[0]
        .grid
    )


@pytest.mark.parametrize(
    ("case", "by_name", "by_ends"),
    [
        (ORCHARD, {"outage": "Line.t5"}, {"outage": "cross-packing"}),
        (
            ORCHARD,
            {"outage": "line t4 , A2", "close": "LINE.tie"},
            {"outage": "regout-cross north1-north2", "close": "pumps-cross"},
        ),
        (ORCHARD, {"outage": "Line.c2 fork-hill1"}, {"outage": "creek1-creek2; fork-hill1"}),
        (VALLEY, {"outage": "branch 2"}, {"outage": "2-3"}),
    ],
)
def test_an_outage_may_be_named_by_its_element(case, by_name, by_ends):
    named, expected = scenario(grid(case), **by_name), scenario(grid(case), **by_ends)
    assert named.dead_buses == expected.dead_buses != ()
    assert named.voltage == pytest.approx(expected.voltage)


def test_a_nets_element_goes_by_its_index_or_its_name():
    net = meshed_net()
    net.line["name"] = ["North", "Mill Lane", "twin", "twin", "0-1", None]
    case = gs.load_case(net)
    for written, ends in (("line 5", {2, 4}), ("mill lane", {1, 2}), ("Line.North", {0, 1}), ("0-1", {0, 1})):
        assert [set(tie[:2]) for tie in scenario(case, outage=written).open_ties] == [ends]
    with pytest.raises(gs.InputError, match=r"'twin' could be line\.2, line\.3"):
        scenario(case, outage="twin")
    with pytest.raises(gs.InputError, match=r"Did you mean line\.north"):
        scenario(case, outage="Line.Nort")


def test_one_regulator_of_a_bank_is_taken_out_alone():
    phases = {
        row.phase
        for row in gs.estimate(scenario(grid(ORCHARD), outage="Transformer.reg3")).flows
        if row[:2] == ("regin", "regout")
    }
    whole = scenario(grid(ORCHARD), outage="regin-regout")
    assert phases == {"1", "2"} and "cross" in whole.dead_buses
