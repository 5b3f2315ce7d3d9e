"""CGMES models as other exporters write them, against a plain power flow of the same feeder."""

import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import fsolve

import gridsense as gs
from gridsense.grid.source import Change
from gridsense.notes import is_doubt, unused_parts
from gridsense.report.names import axis_name

KV = {1: 110, 2: 20, 3: 20, 4: 20}
IMPEDANCES = {1: 0.02 + 0.4j, 2: 0.3 + 0.4j, 3: 0.4 + 0.5j}  # in pu, from each bus to the next
LOADS = {3: 2 + 0.8j, 4: 1.5 + 0.5j}
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
CIM = "http://iec.ch/TC57/CIM100#"
ENUMERATIONS = ("mode", "direction", "unitSymbol", "unitMultiplier")


def plain_flow(drawn):
    """The voltages of buses 1 to 4 when these MVA are drawn."""

    def voltages(parts):
        return np.r_[1.02, parts[:3] + 1j * parts[3:]]

    def mismatch(parts):
        voltage = voltages(parts)
        onwards = np.r_[-np.diff(voltage) / list(IMPEDANCES.values()), 0]
        excess = voltage[1:] * np.conj(-np.diff(onwards)) - [drawn.get(bus, 0) / 100 for bus in (2, 3, 4)]
        return np.r_[excess.real, excess.imag]

    return voltages(fsolve(mismatch, [1, 1, 1, 0, 0, 0], xtol=1e-12))


class Feeder:
    """A supply, a transformer and two lines. `besides` is drawn in the solution, besides the loads."""

    def __init__(self, folder, besides=None):
        self.folder = folder
        self.objects = {}
        besides = besides or {}
        self.solution = plain_flow({bus: LOADS.get(bus, 0) + besides.get(bus, 0) for bus in KV})
        for kv in (110, 20):
            self.add("EQ", "BaseVoltage", f"kv{kv}", nominalVoltage=kv)
        for bus, kv in KV.items():
            self.node(bus, kv)
            self.solved(bus, kv * self.solution[bus - 1])
        self.equipment("ExternalNetworkInjection", "grid", [1], {"p": 0, "q": 0}, RegulatingControl="grid.c")
        self.add("EQ", "RegulatingControl", "grid.c", mode="voltage", Terminal="grid.1", targetValue=110 * 1.02)
        self.equipment("PowerTransformer", "t", [1, 2])
        for end, ohms in ((1, IMPEDANCES[1] * 121), (2, 0j)):
            values = {"endNumber": end, "ratedU": KV[end], "r": ohms.real, "x": ohms.imag}
            self.add("EQ", "PowerTransformerEnd", f"e{end}", PowerTransformer="t", Terminal=f"t.{end}", **values)
        for bus in (2, 3):
            ohms = IMPEDANCES[bus] * 4
            self.equipment("ACLineSegment", f"line{bus}", [bus, bus + 1], r=ohms.real, x=ohms.imag)
        for bus, power in LOADS.items():
            self.equipment("EnergyConsumer", f"load{bus}", [bus], {"p": power.real, "q": power.imag})
            self.add("SV", "SvPowerFlow", f"flow{bus}", Terminal=f"load{bus}.1", p=power.real, q=power.imag)

    def add(self, profile, kind, identifier, **values):
        self.objects[profile, identifier] = kind, values

    def values(self, profile, identifier):
        return self.objects[profile, identifier][1]

    def remove(self, *identifiers):
        self.objects = {key: value for key, value in self.objects.items() if key[1] not in identifiers}

    def node(self, bus, kv=20):
        self.add("EQ", "VoltageLevel", f"level{bus}", BaseVoltage=f"kv{kv}")
        self.add("EQ", "ConnectivityNode", f"cn{bus}", name=f"N{bus}", ConnectivityNodeContainer=f"level{bus}")
        self.add("TP", "TopologicalNode", f"tn{bus}", name=f"N{bus}", BaseVoltage=f"kv{kv}")

    def solved(self, bus, kv):
        self.add("SV", "SvVoltage", f"v{bus}", TopologicalNode=f"tn{bus}", v=abs(kv), angle=np.angle(kv, deg=True))

    def equipment(self, kind, name, buses, state=None, **values):
        self.add("EQ", kind, name, **values)
        self.add("SSH", kind, name, **state or {})
        for number, bus in enumerate(buses, 1):
            self.add("EQ", "Terminal", f"{name}.{number}", ConductingEquipment=name, sequenceNumber=number)
            self.connect(f"{name}.{number}", bus)

    def connect(self, terminal, bus):
        self.values("EQ", terminal)["ConnectivityNode"] = f"cn{bus}"
        self.add("TP", "Terminal", terminal, TopologicalNode=f"tn{bus}")

    def open(self, without=(), prefix="#_", typed=True):
        for profile in {"EQ", "SSH", "TP", "SV"} - set(without):
            parts = [
                element(kind, identifier, values, prefix, typed)
                for (own, identifier), (kind, values) in self.objects.items()
                if own == profile
            ]
            text = f'<rdf:RDF xmlns:rdf="{RDF}" xmlns:cim="{CIM}">{"".join(parts)}</rdf:RDF>'
            (self.folder / f"{profile}.xml").write_text(text)
        return gs.load_case(self.folder)


def element(kind, identifier, values, prefix, typed):
    parts = [] if typed else [f'<rdf:type rdf:resource="{CIM}{kind}"/>']
    for name, value in values.items():
        if name[0].isupper():
            parts.append(f'<cim:{kind}.{name} rdf:resource="{prefix}{value}"/>')
        elif name in ENUMERATIONS:
            parts.append(f'<cim:{kind}.{name} rdf:resource="{CIM}Kind.{value}"/>')
        else:
            parts.append(f"<cim:{kind}.{name}>{value}</cim:{kind}.{name}>")
    tag = f"cim:{kind}" if typed else "rdf:Description"
    return f'<{tag} rdf:about="{prefix}{identifier}">{"".join(parts)}</{tag}>'


def assert_voltages(grid, expected):
    found = [abs(grid.voltage[grid.node(grid.bus(f"N{bus}"))]) for bus in KV]
    assert found == pytest.approx(np.abs(expected), abs=1e-6)


@pytest.fixture
def feeder(tmp_path):
    return Feeder(tmp_path)


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize("prefix", ["#_", "urn:uuid:", "http://example.org/a.b#_", "https://example.org/model/"])
def test_references_may_be_full_uris(feeder, prefix, typed):
    grid = feeder.open(prefix=prefix, typed=typed)
    assert_voltages(grid, feeder.solution)
    assert grid.notes == ()


def test_a_bus_may_list_its_terminals(feeder):
    feeder.objects.pop(("TP", "load4.1"))
    feeder.values("TP", "tn4")["Terminal"] = "load4.1"
    assert_voltages(feeder.open(), feeder.solution)


@pytest.mark.parametrize("without", [["SSH"], ["TP"], ["SV"], ["TP", "SV"], ["SSH", "TP"]])
def test_a_profile_that_others_make_up_for_may_be_missing(feeder, without):
    if "SSH" in without and "TP" not in without:
        del feeder.values("EQ", "grid.c")["targetValue"]
    grid = feeder.open(without)
    assert_voltages(grid, feeder.solution)
    assert f"profile {without[0]}" in " ".join(grid.notes)


def test_a_model_with_no_powers_is_refused_and_a_load_with_none_is_doubted(feeder):
    with pytest.raises(gs.InputError, match="lacks the profile SSH"):
        feeder.open(["SSH", "SV"])
    feeder.remove("flow4")
    assert any(is_doubt(note) and "load4" in note for note in feeder.open(["SSH"]).notes)


@pytest.mark.parametrize("without", [[], ["TP", "SV"]])
@pytest.mark.parametrize("kind", ["Recloser", "Sectionaliser", "ProtectedSwitch", "VendorSwitch"])
def test_every_kind_of_switch_conducts(feeder, kind, without):
    feeder.node(5)
    feeder.equipment(kind, "switch", [3, 5], {"open": "false"})
    feeder.connect("line3.1", 5)
    grid = feeder.open(without)
    assert_voltages(grid, feeder.solution)
    assert not grid.dead_buses and not unused_parts(grid.notes)


def test_without_tp_an_open_switch_parts_buses_and_a_bay_has_its_levels_voltage(feeder):
    feeder.node(5)
    feeder.add("EQ", "Bay", "level5", VoltageLevel="level3")
    feeder.equipment("Breaker", "switch", [3, 5], {"open": "true"})
    feeder.connect("line3.1", 5)
    grid = feeder.open(["TP", "SV"])
    assert set(grid.dead_buses) == {"cn4", "cn5"}
    assert np.abs(grid.voltage) == pytest.approx(np.abs(plain_flow({3: LOADS[3]})[:3]))


def test_a_node_with_no_voltage_is_live_and_one_with_no_terminal_is_no_bus(feeder):
    feeder.remove("v3")
    feeder.node(9)
    grid = feeder.open()
    assert_voltages(grid, feeder.solution)
    assert grid.notes == ()


def test_a_bus_that_mixes_voltage_levels_is_split(feeder):
    for bus, spare, terminal in ((1, 5, "t.1"), (3, 6, "line3.1")):
        feeder.node(spare)
        feeder.equipment("Breaker", f"switch{bus}", [bus, spare], {"open": "false"})
        feeder.connect(terminal, spare)
        for on_spare in (terminal, f"switch{bus}.2"):
            feeder.values("TP", on_spare)["TopologicalNode"] = "tn5"
    grid = feeder.open()
    assert_voltages(grid, feeder.solution)
    assert is_doubt(grid.notes[0]) and "several voltage levels" in grid.notes[0]


@pytest.mark.parametrize("is_solved", [True, False])
def test_an_energy_source_is_a_supply(feeder, is_solved):
    feeder.remove("grid.c")
    state = {"activePower": -3.5} if is_solved else {"voltageMagnitude": 110 * 1.02}
    feeder.equipment("EnergySource", "grid", [1], state)
    if is_solved:
        feeder.add("SV", "TopologicalIsland", "island", AngleRefTopologicalNode="tn1")
    assert_voltages(feeder.open([] if is_solved else ["SV"]), feeder.solution)


def test_a_plant_that_regulates_nothing_is_no_swing_and_holds_no_voltage(tmp_path):
    feeder = Feeder(tmp_path, {4: -6})
    feeder.equipment("SynchronousMachine", "plant", [4], {"p": -6, "q": 0, "controlEnabled": "false"})
    grid = feeder.open()
    assert grid.label[grid.is_swing].tolist() == ["tn1"] and grid.notes == ()
    peak = grid.source.solve("peak", Change(load_scale=2.5))
    assert_voltages(peak, plain_flow({3: 2.5 * LOADS[3], 4: 2.5 * LOADS[4] - 6}))


def test_a_capability_curve_limits_q_at_the_machines_power(feeder):
    links = {"RegulatingControl": "plant.c", "InitialReactiveCapabilityCurve": "curve"}
    feeder.equipment("SynchronousMachine", "plant", [4], {"p": -1, "q": 0}, maxQ=99, **links)
    feeder.add("EQ", "RegulatingControl", "plant.c", mode="voltage", Terminal="plant.1", targetValue=22)
    for mw, mvar in ((0, 0.6), (2, 0.2)):
        feeder.add("EQ", "CurveData", f"point{mw}", Curve="curve", xvalue=mw, y1value=-mvar, y2value=mvar)
    assert_voltages(feeder.open(["SV"]), plain_flow({3: LOADS[3], 4: LOADS[4] - 1 - 0.4j}))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_sv_injection_has_the_sign_that_fits(tmp_path, sign):
    feeder = Feeder(tmp_path, {3: 2 + 1j})
    feeder.add("SV", "SvInjection", "rest", TopologicalNode="tn3", pInjection=-2 * sign, qInjection=-sign)
    grid = feeder.open()
    assert_voltages(grid, feeder.solution)
    assert len(grid.notes) == 1 and "SvInjection" in grid.notes[0]


def test_an_edit_of_ssh_that_sv_does_not_follow_is_doubted(feeder):
    feeder.values("SSH", "load4")["p"] = 4.5
    (note,) = feeder.open().notes
    assert is_doubt(note) and "load4 (4.5 MW in SSH, 1.5 in SV)" in note


def test_impedances_in_objects_of_their_own_are_read(feeder):
    for end in ("e1", "e2"):
        del feeder.values("EQ", end)["r"], feeder.values("EQ", end)["x"]
    with pytest.raises(gs.InputError, match="has an x"):
        feeder.open(["SV"])
    ohms = IMPEDANCES[1] * 4
    ends = {"FromTransformerEnd": "e2", "ToTransformerEnd": "e1"}
    feeder.add("EQ", "TransformerMeshImpedance", "mesh", r=ohms.real, x=ohms.imag, **ends)
    feeder.add("EQ", "ACLineSegment", "line2", length=4, PerLengthImpedance="type")
    feeder.add("EQ", "PerLengthSequenceImpedance", "type", r=IMPEDANCES[2].real, x=IMPEDANCES[2].imag)
    assert_voltages(feeder.open(["SV"]), feeder.solution)


@pytest.mark.parametrize("link", [{"Terminal": "bar.1"}, {"Equipment": "bar"}])
def test_voltage_limits_go_before_those_of_the_level(feeder, link):
    feeder.values("TP", "tn3")["ConnectivityNodeContainer"] = "level3"
    feeder.values("EQ", "level3").update(lowVoltageLimit=18, highVoltageLimit=22)
    feeder.equipment("BusbarSection", "bar", [3])
    feeder.add("EQ", "OperationalLimitSet", "set", **link)
    feeder.add("EQ", "OperationalLimitType", "low", direction="low")
    feeder.add("EQ", "VoltageLimit", "limit", OperationalLimitSet="set", OperationalLimitType="low", value=19)
    assert feeder.open().limits == {"tn3": (0.95, 1.1)}


def test_distribution_cim_is_refused_as_what_it_is(feeder):
    feeder.values("EQ", "kv20")["nominalVoltage"] = 20000
    with pytest.raises(gs.InputError, match="volts and watts"):
        feeder.open()
    feeder.add("EQ", "ACLineSegmentPhase", "phase")
    with pytest.raises(gs.InputError, match="is distribution CIM"):
        feeder.open()


def test_a_class_that_is_not_known_is_counted(feeder):
    feeder.equipment("FrequencyConverter", "converter", [3])
    for kind in ("Novelty", "GovSteam1", "ThermalGeneratingUnit"):
        feeder.add("EQ", kind, kind)
    assert unused_parts(feeder.open().notes) == [("class", "FrequencyConverter", 1), ("class", "Novelty", 1)]


def test_analogs_are_the_cases_readings(feeder):
    meters = [("V", "k", "load3.1", 19.8), ("W", "k", "line2.2", -3500), ("VAr", "M", "load4.1", 0.5)]
    for at, (unit, multiplier, terminal, value) in enumerate([*meters, ("Hz", "none", "t.1", 50)]):
        feeder.add("EQ", "Analog", f"a{at}", unitSymbol=unit, unitMultiplier=multiplier, Terminal=terminal)
        feeder.add("EQ", "AnalogValue", f"value{at}", Analog=f"a{at}", value=value)
    source = feeder.open().source
    assert source.readings("model") == ([], [])
    readings, (note,) = source.readings("model", with_unrated=True)
    assert [(reading.kind, reading.bus, reading.to_bus, reading.device) for reading in readings] == [
        ("v", "tn3", None, ""),
        ("p", "tn3", "tn2", ""),
        ("q", "tn4", None, "load load4"),
    ]
    assert [reading.value for reading in readings] == pytest.approx([0.99, -3.5, 0.5])
    assert all(math.isnan(reading.sigma) for reading in readings) and "1 Analog (a3)" in note
    feeder.remove("value0")
    readings, _ = feeder.open().source.readings("model", with_unrated=True)
    assert [reading.value for reading in readings] == [None] * 3


def test_a_switch_that_ssh_opens_within_a_bus_of_tp_is_doubted(feeder):
    feeder.node(5)
    feeder.equipment("Breaker", "switch", [3, 5], {"open": "true"})
    feeder.connect("line3.1", 5)
    for terminal in ("line3.1", "switch.2"):
        feeder.values("TP", terminal)["TopologicalNode"] = "tn3"
    (note,) = feeder.open().notes
    assert is_doubt(note) and "SSH opens 1 switch" in note


def test_an_island_that_the_solution_leaves_out_stays_dead(feeder):
    feeder.objects["EQ", "grid"] = "SynchronousMachine", feeder.values("EQ", "grid")
    feeder.node(5)
    feeder.node(6)
    feeder.equipment("ACLineSegment", "spur", [5, 6], r=1, x=1)
    feeder.equipment("SynchronousMachine", "plant", [5], {"p": -1, "q": 0})
    assert feeder.open().dead_buses == ("tn5", "tn6")


def test_a_property_that_is_not_known_is_counted_unless_it_says_nothing(feeder):
    feeder.values("EQ", "line2").update(r0=3, temperatureFactor=1.2, derating=0)
    feeder.equipment("EquivalentBranch", "tie", [2, 4], r=0, x=1e9, r21=0, x21=2e9)
    found = {part.name for part in unused_parts(feeder.open().notes)}
    assert found == {"ACLineSegment.temperatureFactor", "EquivalentBranch.x21"}


def add_machine(feeder, solved_q, target_pu=None, **limits):
    """A machine at bus 4 that supplies nothing in the solution."""
    target = 20 * (target_pu or abs(feeder.solution[3]))
    feeder.equipment("SynchronousMachine", "mill", [4], {"p": 0, "q": 0}, RegulatingControl="mill.c", **limits)
    feeder.add("EQ", "RegulatingControl", "mill.c", mode="voltage", Terminal="mill.1", targetValue=target)
    feeder.add("SV", "SvPowerFlow", "flow.mill", Terminal="mill.1", p=0, q=solved_q)


@pytest.mark.parametrize(("solved_q", "is_doubted"), [(1e-6, False), (0, False), (-9, True)])
def test_the_stored_q_of_a_machine_must_fit(feeder, solved_q, is_doubted):
    add_machine(feeder, solved_q, minQ="-3.402823E38", maxQ="3.402823E38")
    assert any("stored Q does not fit" in note for note in feeder.open().notes) == is_doubted


def test_a_voltage_target_that_sv_does_not_follow_is_doubted(feeder):
    add_machine(feeder, 1e-6, target_pu=1.05)
    assert any(is_doubt(note) and "21 kV in SSH" in note for note in feeder.open().notes)


def test_a_machine_whose_limits_allow_one_q_holds_no_voltage_in_a_scenario(feeder):
    add_machine(feeder, 0, minQ=0, maxQ=0)
    heavy = feeder.open().changed("heavy", Change(load_scale=2))
    assert_voltages(heavy, plain_flow({bus: 2 * power for bus, power in LOADS.items()}))


@pytest.mark.parametrize(("mva", "is_doubted"), [(10, False), (1, True)])
def test_a_converter_draws_no_more_than_its_rating(tmp_path, mva, is_doubted):
    feeder = Feeder(tmp_path, besides={3: 6})
    feeder.equipment("VsConverter", "link", [3], {"p": 0, "q": 0}, baseS=mva, idc=20)
    feeder.add("SV", "SvStatus", "status", ConductingEquipment="link", inService="false")
    notes = feeder.open().notes
    assert any("beyond its rating" in note for note in notes) == is_doubted
    assert any(map(is_doubt, notes)) == is_doubted


@pytest.mark.parametrize("meter", ["voltage", "flow"])
def test_a_rollout_shows_names_and_keeps_identities(feeder, meter):
    with ThreadPoolExecutor(1) as pool:
        plan = gs.rollout({"town": feeder.open()}, 2, meter=meter, limits=(0.5, 1.0), executor=pool)
    text = plan.to_text(verbose=True)
    for bus in plan.grids[0].buses:
        assert bus.startswith("tn") and bus not in text and bus.replace("tn", "N") in text


def test_a_chart_of_branches_names_both_their_ends(feeder):
    feeder.values("TP", "tn3")["name"] = "North-Moor 20 kV busbar 1"
    placed = gs.place(feeder.open(), 1, meter="flow", target="flow")
    ticks = {axis_name(placed.context.grid, branch) for branch in placed.after.target_std}
    assert ticks == {"N1 – N2", "N2 – North-M…sbar 1", "North-M…sbar 1 – N4"}
