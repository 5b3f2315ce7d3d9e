"""Old, new and unusual RAW files, and what it takes for a stored solution to be confirmed."""

import json
import re

import numpy as np
import pytest

import gridsense as gs
from gridsense.grid.source import Change
from gridsense.grid.stored.case import StoredCase
from gridsense.grid.stored.network import Branch, Control, Injector, Node, StoredNetwork
from gridsense.notes import is_doubt, unused_parts
from tests.grid import spellings
from tests.grid.spellings import GENERATORS, KV, LINES, LOADS, raw, rawx, solution, tables


@pytest.fixture
def load(tmp_path):
    def load(text, name="case.raw"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return gs.load_case(tmp_path / name)

    return load


def assert_solves_as(grid, twin=None):
    expected = gs.load_case(twin or tables())
    for bus in KV:
        assert grid.voltage[grid.node_of[bus]] == pytest.approx(expected.voltage[expected.node_of[bus]], abs=1e-6)


def doubts(grid):
    return " ".join(filter(is_doubt, grid.notes))


def drawn_mva(grid):
    return dict(zip(grid.devices.name, grid.devices.power * grid.base_mva, strict=True))


def old_raw(version, table_factor=1):
    """The network in version 23 or 26, with no version in its header. A table corrects the transformer."""
    buses = []
    for bus, kv in KV.items():
        kind = {1: 3, 2: 2}.get(bus, 1)
        p, q = LOADS.get(bus, (0, 0))
        vm, va = solution()[bus]
        layouts = {23: f"{kind}, {p}, {q}, 0, 0, 1, {vm}, {va}, 'B{bus}', {kv}, 1"}
        layouts[26] = f"'B{bus}', {kv}, {kind}, 0, 0, 1, 1, {vm}, {va}, 1"
        buses.append(f"{bus}, {layouts[version]}")
    loads = [f"{bus}, '1', 1, 1, 1, {p}, {q}" for bus, (p, q) in LOADS.items()]
    branches = [
        f"{a}, {b}, '{at}', {r}, {x}, {c}, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1" for at, (a, b, r, x, c) in enumerate(LINES)
    ]
    r, x = spellings.R / table_factor, spellings.X / table_factor
    branches.append(f"3, 4, '1', {r}, {x}, 0, 0, 0, 0, {spellings.TAP}, {spellings.SHIFT}, 0, 0, 0, 0, 1")
    lines = ["0 100.0", "", "", *buses, "0", *([*loads, "0"] if version > 23 else [])]
    lines += [*(f"{bus}, '1', {p}, 0, 999, -999, {v}" for bus, (p, v) in GENERATORS.items()), "0", *branches, "0"]
    lines += ["3, 4, '1', 4, 1.1, 0.9, 1.1, 0.9, 0.01, 1", "0 / END OF TRANSFORMER ADJUSTMENT DATA", "0", "0"]
    lines += [f"5, 0, 1.1, 0.9, 0, {spellings.CAPACITOR}", "0", f"1, 0.9, {table_factor}, 1.1, {table_factor}", "0"]
    return "\n".join([*lines, "0", "0", "0, 'ZONE 0'", "0", "0", "1, 'OWNER'", "0"])


@pytest.mark.parametrize("version", [23, 26])
def test_an_old_file_is_known_by_its_layout(version, load):
    grid = load(old_raw(version, table_factor=1.25))
    assert_solves_as(grid)
    assert not grid.notes
    assert grid.terminals.is_transformer.sum() == 2


def test_version_36_rates_a_switch_by_its_set_and_reports_droop_controls(load):
    extra = {
        "voltagedroop": ["'D', 1, 0, 0, -50, 50"],
        "swdratset": ["'SET', '', 250"],
        "sysswd": ["1, 2, 'S', 0.01, 'SET', 0, 1"],
    }
    grid = load(raw(36, extra=extra))
    assert_solves_as(grid)
    assert [part.name for part in unused_parts(grid.notes)] == ["of voltage droop controls"]
    closed = load(raw(36, extra=extra).replace("'SET', 0", "'SET', 1"))
    assert max(closed.terminals.ratings) == 2.5


def test_a_file_that_states_the_wrong_version_is_read_by_its_layout(load):
    text = raw(30).replace("100.0, 30", "100.0, 33").replace("0 / END", "0 / END OF LOAD DATA, BEGIN GENERATOR DATA")
    grid = load(re.sub(r"(?m)^(\d, 'Süd.*)$", r"\1, 1", text))
    assert_solves_as(grid)
    assert "version 30" in doubts(grid)


def test_a_bus_may_be_given_by_its_name_and_base_kv(load):
    text = raw(33).replace("Süd, 4/a", "TWELVE LONG4").replace("3, '1 '", "'süd, 3/a    220.00', '1 '")
    text = text.replace("3, 4, 0, '1'", "'Süd, 3/a 220', 'TWELVE LONG4110.00', 0, '1'")
    text = text.replace("1, -2,", "1, '-Süd, 2/a   220.0',")
    assert_solves_as(load(text))
    with pytest.raises(gs.InputError, match=r"line \d+: IBUS is 'Süd, 3/a 110', which is neither"):
        load(text.replace("3/a 220", "3/a 110"))


@pytest.mark.parametrize("flat", [False, True])
def test_a_machine_on_a_load_bus_is_ignored(flat, load):
    grid = load(raw(33, flat=flat, extra={"generator": ["3, '1', 25, 0"]}))
    assert_solves_as(grid)
    assert not doubts(grid)
    assert [part.name for part in unused_parts(grid.notes)] == ["of a machine on a load bus"]


def test_a_machine_on_a_load_bus_counts_where_the_stored_voltages_need_it(load):
    grid = load(raw(33, extra={"generator": ["3, '1', 25, 0"]}).replace("60, 20", "85, 20"))
    assert_solves_as(grid)
    assert not grid.notes


@pytest.mark.parametrize(("mode", "settings"), [(1, (20, -12)), (2, (50, -30))])
def test_a_multi_terminal_line_draws_its_schedule(mode, settings, load):
    converters = [f"{bus}, {'0, ' * 11}{value}" for bus, value in zip((3, 4, 5), (*settings, 400), strict=True)]
    twin = tables()
    twin["bus"][2:5, 2:4] += [(20, 10), (-12, 6), (-8, 4)]
    assert_solves_as(load(raw(33, flat=True, extra={"ntermdc": [f"'M', 3, 0, 0, {mode}, 5", *converters]})), twin)


def test_a_placeholder_of_1_kv_does_not_make_a_feeder():
    case = tables()
    case["bus"][:, 9] = 1.0
    assert not gs.load_case(case).is_distribution
    case["baseMVA"] = 0.1
    case["bus"][:, 2:6] /= 1000
    case["gen"][:, 1] /= 1000
    assert gs.load_case(case).is_distribution


def with_stored_q(extra=None, most_q=999):
    supplied = -np.array(list(drawn_mva(gs.load_case(tables())).values())).imag
    is_generator = gs.load_case(tables()).devices.is_generator
    text = raw(33, extra=extra)
    for (bus, (p, _)), q in zip(GENERATORS.items(), supplied[is_generator], strict=True):
        text = text.replace(f"{bus}, '1', {p}, 0, 999", f"{bus}, '1', {p}, {q}, {most_q}")
    return text


def test_the_stored_q_of_generators_must_fit(load):
    assert not load(with_stored_q()).notes
    reactor = {"fixshunt": ["2, '1', 1, 0, -80"]}
    assert "stored Q does not fit the network at 1 bus, most at bus 2" in doubts(load(with_stored_q(reactor)))
    assert drawn_mva(load(with_stored_q(reactor, most_q=50)))["gen 2"].imag == pytest.approx(-50)


@pytest.mark.parametrize(("load_left", "is_confirmed"), [("60, 12", True), ("60, -20", False), ("0, 20", False)])
def test_a_statcom_draws_no_more_than_its_rating(load_left, is_confirmed, load):
    grid = load(raw(33, extra={"facts": ["'S', 3, 0, 1, 0, 0, 1.0, 10"]}).replace("60, 20", load_left))
    assert ("beyond its rating" not in doubts(grid)) == is_confirmed
    assert abs(drawn_mva(grid)["converter 3"]) < 10


def test_a_failure_on_a_reactive_limit_names_it(load):
    twin = tables()
    twin["bus"][1, 3] = 1500
    grid = gs.load_case(twin)
    needed = -grid.devices.power[grid.devices.is_generator][1].imag * 100
    text = raw(33, flat=True, extra={"load": ["2, '1', 1, 1, 1, 0, 1500"]}).replace("999, -999, 1.02", "0, 0, 1.02")
    with pytest.raises(gs.NumericalError, match=f"bus 2 .* needs {needed:,.1f} Mvar, but its upper Q limit is 0.0"):
        load(text)


def test_what_is_not_used_is_counted(load):
    case = json.loads(rawx())
    case["network"]["novelty"] = {"fields": ["a"], "data": [[1], [2]]}
    case["network"]["zone"] = {"fields": ["a"], "data": [[1]]}
    assert unused_parts(load(json.dumps(case), "case.rawx").notes) == [("section", "novelty", 2)]
    grid = load(raw(30, extra={"acline": ["1, 9, '1', 0, 0.1, 0, 0, 0, 0, 0, 0, 0, 0, 0"]}))
    assert [part.name for part in unused_parts(grid.notes)] == ["of an open branch to a missing bus"]
    surplus = load(raw(33).removesuffix("Q") + "0\n0\n1, 2, 3\n0\nQ")
    assert [part.number for part in unused_parts(surplus.notes)] == [1]


def test_a_stale_solution_is_a_doubt(load):
    assert "stale" in doubts(load(raw(33).replace("30, 12", "45, 12")))


@pytest.mark.parametrize("written", ["O'BRIEN", "O''BRIEN"])
def test_a_name_may_hold_an_apostrophe(written, load):
    assert load(raw(33).replace("Süd, 3/a", written)).bus("O'Brien") == 3


def test_nodes_with_no_stored_voltage_stay_live_and_only_a_control_holds_one():
    def solved(voltages):
        nodes = [Node(bus, voltage=voltage, is_swing=bus == 0) for bus, voltage in enumerate(voltages)]
        branches = [Branch((bus, bus + 1), 1, 0.01 + 0.1j, (True, True)) for bus in range(3)]
        injectors = [Injector(f"gen {bus}", bus, -0.1, True, control=Control(bus, 1.02)) for bus in (0, 1)]
        injectors += [Injector("gen 2", 2, -0.1, True), Injector("load 3", 3, 0.5 + 0.2j)]
        return StoredCase(StoredNetwork(100, nodes, branches, injectors=injectors), "case").solve("case", Change())

    whole = solved([None] * 4).voltage
    grid = solved([whole[0], None, None, whole[3]])
    assert grid.voltage == pytest.approx(whole, abs=1e-8)
    assert grid.holds_voltage.tolist() == [True, True, False, False]
    assert not grid.notes


@pytest.mark.parametrize("version", [27, 28])
def test_versions_27_and_28_are_29_without_its_section_of_converters(version, load):
    lines = raw(29).replace(", 29", f", {version}", 1).splitlines()
    ends = [at for at, line in enumerate(lines) if at > 2 and line.split()[0] == "0"]
    del lines[ends[7]]
    grid = load("\n".join(lines))
    assert_solves_as(grid)
    assert not grid.notes


def test_version_27_may_have_the_layout_of_26(load):
    assert_solves_as(load(old_raw(26).replace("0 100.0", "0 100.0 27")))
