"""Scripts as other people write them agree with the plain engine, and bring their own meters and shapes."""

import math

import numpy as np
import pytest
from dss import DSS

import gridsense as gs
from gridsense.estimation.existing.readings import locate_readings
from gridsense.formats.opendss.script import Script
from gridsense.grid.source import Change
from gridsense.notes import Topic, is_about, is_doubt, unused_parts

HEAD = """New Circuit.farm basekv=11 bus1=top
New Line.one top mid r1=1 x1=1.5 r0=2 x0=4 c1=0 c0=0
New Line.two mid end r1=1 x1=1 r0=2 x0=3 c1=0 c0=0
New Load.barn bus1=end.1 phases=1 kv=6.35 kw=150 kvar=40
"""
TAIL = "\nSet voltagebases=[11 6.6 0.4]\nCalcv\nSolve\n"


def opened(folder, lines, head=HEAD, name="farm.dss", tail=TAIL):
    (folder / name).write_text(head + lines + tail)
    return gs.load_case(folder / name)


def engine_after(text):
    engine = DSS.NewContext()
    engine.AllowChangeDir = False
    for line in (*text.splitlines(), "set tolerance=1e-9 maxiterations=20000", "solve"):
        engine.Text.Command = line
    return engine


def assert_agrees(grid, text):
    """Every voltmeter reads what the plain engine gives for the text, in per unit of the engine's own bases."""
    circuit = engine_after(text).ActiveCircuit
    volts = dict(zip(circuit.AllNodeNames, np.array(circuit.AllBusVolts).view(complex), strict=True))
    rows = gs.estimate(grid).buses
    assert {row.bus for row in rows} == set(circuit.AllBusNames)
    for row in rows:
        circuit.SetActiveBus(row.bus)
        phase, _, other = row.phase.partition("-")
        across = abs(volts[f"{row.bus}.{phase}"] - volts.get(f"{row.bus}.{other}", 0))
        base = 1e3 * circuit.ActiveBus.kVBase * (3**0.5 if other in ("1", "2", "3") else 1)
        assert row.vm_pu == pytest.approx(across / base, abs=1e-5)


NETWORKS = {
    "autotrans and odd names": """New AutoTrans.t phases=3 buses=[end low] conns=[s w] kvs=[11 6.6] kvas=[900 900]
        New "Line.a (r:low-far)" low far r1=1 x1=1
        New "Load.old mill[2]" bus1=far kv=6.6 kw=300
        Edit "Load.old mill[2]" kw=200""",
    "bonded neutrals": """New Transformer.t buses=[end.1.2.3.4 lv.1.2.3.4] kvs=[11 0.4] kvas=[400 400]
        New Reactor.rod phases=1 bus1=end.4 r=3 x=0
        New Reactor.bond phases=1 bus1=end.4 bus2=lv.4 r=0.01 x=0
        New Load.lv bus1=lv.1.2.3.4 kv=0.4 kw=90""",
    "an autotransformer of windings and a jumper": """
        New Transformer.t phases=1 buses=[end.1.4 low.1.0] kvs=[2.54 3.81] kvas=[300 300]
        New Line.jumper end.4 low.1 phases=1 r1=1e-3 x1=0 r0=1e-3 x0=0 c1=0 c0=0
        New Load.low bus1=low.1 phases=1 kv=3.81 kw=60""",
    "a load's own earthing": """New Load.x bus1=end.1.2.3.4 kv=11 kw=200 rneut=2 xneut=9 vminpu=0.6
        New Load.y bus1=mid.1.2.3.4 kv=11 kw=200 rneut=0""",
    "clock, variables and normalising": """New Capacitor.k bus1=end kv=11 kvar=600 states=[0]
        New CapControl.k capacitor=k element=Line.two type=time onsetting=6 offsetting=18
        Set hour=9
        var @half=40
        New Loadshape.s npts=2 mult=(300 800) useactual=yes action=normalize
        New Load.x bus1=end kv=11 kw=(2 @half *) yearly=s""",
}


@pytest.mark.parametrize("lines", NETWORKS.values(), ids=NETWORKS)
def test_a_feeder_agrees_with_the_plain_engine(lines, tmp_path):
    grid = opened(tmp_path, lines)
    assert_agrees(grid, HEAD + lines + TAIL)
    assert not any(map(is_doubt, grid.notes))


def test_what_the_engine_needs_written_otherwise_agrees_with_its_twin(tmp_path):
    (tmp_path / "s.csv").write_text("100,7,\n400,8,\nend of data\n")
    lines = """New Loadshape.s npts=2 csvfile=s.csv useactual=yes
        New Load.x bus1=end kv=11 yearly=s
        New PVSystem.roof bus1=end kv=11 kva=90 pmpp=90 pctpmpp=50 kvarlimit=9 usermodel=none model=7
        New Isource.off bus1=end amps=9
        Disable Isource.off
        New Fuse.f monitoredobj=Line.two ratedcurrent=900 action=close
        New Gadget.g colour=red
        Set novelty=yes markercode=3 seasonrating=yes DefaultBaseFrequency=50
        New Line.spur end.1 spur.1 phases=1 c1=0 c0=0
        New Load.lost bus1=spur.3 phases=1 kv=6.35"""
    twin = """New Load.x bus1=end kv=11 kw=400 kvar=0
        New PVSystem.roof bus1=end kv=11 kva=90 pmpp=90 %pmpp=50
        New Line.spur end.1 spur.1 phases=1 c1=0 c0=0"""
    grid = opened(tmp_path, lines, name="Master.txt", tail=TAIL + "ClearAll\n")
    assert_agrees(grid, HEAD + twin + TAIL)
    assert {part.name for part in unused_parts(grid.notes)} == {
        *("isource", "gadget", "novelty", "seasonrating", "pvsystem.model=7", "load lost on an absent phase")
    }


def test_a_short_line_in_an_unearthed_section_is_solved(tmp_path):
    lines = """New Transformer.t buses=[end d] conns=[wye delta] kvs=[11 0.4] kvas=[250 250]
        New Line.short d g r1=1e-6 x1=1e-6 r0=1e-6 x0=1e-6 c1=0 c0=0
        New Generator.g bus1=g conn=delta kv=0.4 kw=80"""
    twin = lines.replace("1e-6", "1e-5").replace("250]", "250] ppm_antifloat=10")
    assert_agrees(opened(tmp_path, lines), HEAD + twin + TAIL)


def test_a_frequency_that_the_source_lacks_is_named(tmp_path):
    with pytest.raises(gs.InputError, match="runs at 60 Hz, but the circuit is solved at 50 Hz"):
        opened(tmp_path, "Set frequency=50")
    head = HEAD.replace("basekv=11", "basekv=11 frequency=50")
    assert_agrees(opened(tmp_path, "Set frequency=50", head), head + "Set frequency=50" + TAIL)


def test_an_element_that_is_not_modelled_is_refused_once_it_carries_current(tmp_path):
    (tmp_path / "a.dss").write_text(HEAD + "New Upfc.i bus1=end enabled=no\nEnable Upfc.*\n")
    with pytest.raises(gs.InputError, match="line 5: the class 'upfc' is not modelled"):
        Script(tmp_path / "a.dss", "a.dss")


def test_sensors_read_what_the_engine_gives_in_our_units(tmp_path):
    circuit = engine_after(HEAD + TAIL).ActiveCircuit
    circuit.SetActiveElement("Line.two")
    line = circuit.ActiveCktElement
    kvs = " ".join(map(str, line.VoltagesMagAng[6::2] / 1e3))
    lines = f"New Sensor.s Line.two 2 kvs=[{kvs}] currents=[{line.CurrentsMagAng[6]}] kws=[{line.Powers[6]}] %error=2"
    grid = opened(tmp_path, lines)
    readings, notes = grid.source.readings(grid.name, True)
    assert not notes and not grid.notes
    assert grid.source.readings(grid.name) == ([], [])
    assert [(row.kind, row.phase) for row in readings] == [("v", "1"), ("v", "2"), ("v", "3"), ("i", "1"), ("p", "1")]
    ours = [row.vm_pu for row in gs.estimate(grid).buses if row.bus == "end"]
    assert [row.value for row in readings] == pytest.approx([*ours, 0.1552 / 6.35 / ours[0], -0.15], rel=1e-3)
    assert (readings[-1].bus, readings[-1].to_bus, readings[-1].sigma) == ("end", "mid", pytest.approx(0.003, 1e-3))


def test_monitors_and_energy_meters_say_where_the_meters_are(tmp_path):
    lines = """New EnergyMeter.head Line.one
        New Monitor.vi Line.two 2
        New Monitor.pq element=Load.barn
        ~ mode=1
        New Monitor.taps Line.one mode=2
        New Monitor.off Line.one
        Disable Monitor.off"""
    grid = opened(tmp_path, lines)
    readings, notes = grid.source.readings(grid.name, True)
    assert "".join(row.kind for row in readings) == "pqvvviiipq"
    assert all(math.isnan(row.sigma) and row.value is None for row in readings)
    assert readings[-1].device == "load barn"
    assert len(notes) == 1 and "monitor taps" in notes[0]
    problems = []
    assert len(locate_readings(grid, readings, problems, [])) == len(readings) and not problems


def test_shapes_give_what_the_engine_draws_in_time(tmp_path):
    lines = """New Loadshape.big npts=4 minterval=30 mult=(20 90 40 10) qmult=(5 6 7 8)
        New Loadshape.kw npts=2 minterval=30 mult=(30 60) useactual=yes
        New Loadshape.sun npts=4 sinterval=1800 mult=(1 2 4 3) action=normalize
        New Load.unit bus1=mid kv=11 kw=1 kvar=2 daily=big
        New Load.actual bus1=mid kv=11 pf=0.9 yearly=kw
        New Generator.hydro bus1=mid kv=11 kw=50 kvar=10 daily=big yearly=sun
        New PVSystem.roof bus1=mid kv=11 kva=80 pmpp=100 daily=sun
        Set loadmult=1.5"""
    grid = opened(tmp_path, lines)
    [note] = [note for note in grid.notes if is_about(note, Topic.PLACEHOLDER_LOADS)]
    assert is_doubt(note) and "--profiles case" in note
    times, drawn = grid.source.own_profiles()
    assert times == [f"2025-01-01T{time}" for time in ("00:00", "00:30", "01:00", "01:30")]
    assert len(drawn) == 4
    engine = engine_after(HEAD + lines + TAIL + "Set mode=yearly stepsize=30m number=1")
    for step in range(4):
        for name, powers in drawn.items():
            engine.ActiveCircuit.SetActiveElement(name.replace(" ", "."))
            expected = engine.ActiveCircuit.ActiveCktElement.TotalPowers[:2] / 1e3
            assert [values[step] for values in powers()] == pytest.approx(expected, abs=1e-5)
        engine.Text.Command = "solve"


def test_a_held_load_keeps_its_earthing_while_controls_settle(tmp_path):
    lines = """New Load.y bus1=mid.1.2.3.4 kv=11 kw=200 rneut=0
        New Capacitor.k bus1=end kv=11 kvar=100
        New CapControl.k capacitor=k element=Line.two type=time onsetting=6 offsetting=18"""
    grid = opened(tmp_path, lines)
    moved = grid.source.solve(grid.name, Change(powers={"load y": 0.3 + 0.1j}))
    assert moved.devices.power[1] * moved.base_mva == pytest.approx(0.3 + 0.1j)


def test_a_fuse_that_is_opened_cuts_off_its_lateral(tmp_path):
    lines = """New Line.spur end.1 spur.1 phases=1
        New Load.hut bus1=spur.1 phases=1 kv=6.35
        New Fuse.f monitoredobj=Line.spur ratedcurrent=90 action=open"""
    assert opened(tmp_path, lines).dead_buses == ("spur",)


@pytest.mark.parametrize(
    "device",
    [
        "Isource.i bus1=end amps=9 angle=10",
        "Isource.i bus1=end.2 phases=1 amps=9 angle=100",
        "Vccs.i bus1=end phases=3 prated=300000 vrated=11000",
        "Vccs.i bus1=end.1 phases=1 prated=50000 vrated=6350",
        "IndMach012.i bus1=end kv=11 kw=300 kva=400",
        "IndMach012.i bus1=end kv=11 kw=300 kva=400 conn=wye",
    ],
)
def test_a_device_with_a_law_of_its_own_is_held_at_its_solved_power(tmp_path, device):
    grid = opened(tmp_path, f"New {device}")
    assert_agrees(grid, f"{HEAD}New {device}{TAIL}")
    assert unused_parts(grid.notes) == [("control", device.partition(".")[0].lower(), 1)]


def test_the_variables_of_a_dynamic_model_do_not_bear_on_a_snapshot(tmp_path):
    machine = "New Generator.g bus1=end kv=11 kw=200"
    model = "New DynamicExp.swing nvariables=2\n~ varnames=[Speed Damp]\n"
    assert_agrees(opened(tmp_path, f"{model}{machine} dynamiceq=swing\n~ Damp=0 Speed=0"), HEAD + machine + TAIL)


def test_a_long_chain_of_copied_shapes_is_followed(tmp_path):
    copies = "".join(f"New Loadshape.s{at + 1} like=s{at} like=s{at}\n" for at in range(1500))
    (tmp_path / "a.dss").write_text(f"{HEAD}New Loadshape.s0 npts=2 mult=[1 3]\n{copies}Edit Loadshape.s0 mult=[0 0]")
    assert Script(tmp_path / "a.dss", "a.dss").shapes.shape("s1500").lists == {"mult": [1, 3]}


SWITCHED = """New Line.sw end gate switch=yes
New Line.on gate far r1=0.01 x1=0.01 r0=0.02 x0=0.03
New Line.fuse mid.2 spur.2 phases=1 switch=yes
New Line.tie far top r1=1 x1=1 r0=2 x0=3 enabled=no
New Load.mill bus1=far kv=11 kw=900"""


def sites_on_offer(grid, **options):
    return {row.bus for row in gs.place(grid, m=options.pop("m"), **options).meters}


def test_a_closed_switch_makes_one_site_of_two_ends_with_the_same_phases(tmp_path):
    grid = opened(tmp_path, SWITCHED)
    assert sites_on_offer(grid, m=5) == {"top", "mid", "end", "far", "spur"}
    assert sites_on_offer(grid, m=5, require="gate") == {"top", "mid", "gate", "far", "spur"}
    assert sites_on_offer(grid, m=4, exclude="gate") == {"top", "mid", "far", "spur"}
    assert sites_on_offer(grid, m=1, candidates="gate") == {"gate"}
    with pytest.raises(gs.InputError, match=r"has 5 candidate sites\. "):
        gs.place(grid, m=6)
    assert any("two meters at one site" in note for note in gs.compare(grid, ["end,gate"]).notes)


def test_a_switch_that_a_scenario_opens_has_two_sites_and_a_price_holds_for_both_ends(tmp_path):
    grid = opened(tmp_path, SWITCHED)
    (tmp_path / "s.csv").write_text("scenario,outage,close\nusual,,\nfed round,Line.sw,Line.tie\n")
    assert sites_on_offer(grid, m=6, scenarios=tmp_path / "s.csv") >= {"end", "gate"}
    (tmp_path / "prices.csv").write_text("kind,cost,bus\nvoltage,1,\nvoltage,9,gate\n")
    assert sites_on_offer(grid, m=None, budget=5, meter=tmp_path / "prices.csv") == {"top", "mid", "far", "spur"}
