"""N-1 as one option, and covers with prices and with a loss beside zero injections."""

from itertools import combinations

import networkx as nx
import pandas as pd
import pytest

import gridsense as gs
from gridsense.inputs import outages, scenarios
from gridsense.meters.meter import Meter
from tests.helpers import CATALOGUE, grid, meshed_net, substation_net
from tests.joints.commands import _sees_every_voltage
from tests.joints.wording import check_text
from tests.nets import chain

LINES = ["0-1", "1-2", "0-3", "3-2", "3-4", "2-4"]


def names(result):
    return [own["name"] for own in result.to_dict()["scenarios"]]


def test_all_outages_are_the_table_that_lists_them(monkeypatch):
    net = gs.load_case(meshed_net())
    table = pd.DataFrame({"scenario": ["intact", *(f"{line} out" for line in LINES)], "outage": ["", *LINES]})
    by_table = gs.place(net, 2, scenarios=table).to_dict()
    monkeypatch.setattr(scenarios, "MAX_SCENARIOS", 3)
    study = gs.Study(net, outages="all")
    for found, expected in zip(study.place(2).to_dict()["scenarios"], by_table["scenarios"], strict=True):
        assert found == pytest.approx(expected)
    assert study.sweep(2).points[-1].certificate.value == pytest.approx(by_table["rms_after"])
    assert len(study.validate([1], trials=10).by_scenario) == 7
    assert study.cover().buses == gs.cover(net, outages="all").buses


@pytest.mark.parametrize("written", ["3-4,1-2", ["3-4", (1, 2)], "line.4, 1-2, 2-1"])
def test_each_branch_of_a_list_is_a_scenario(written):
    placed = gs.place(meshed_net(), 1, outages=written)
    assert len(names(placed)) == 3
    assert placed.rms_after == pytest.approx(gs.place(meshed_net(), 1, outages="1-2,3-4").rms_after)


def test_a_level_or_a_file_names_the_branches(tmp_path):
    assert "30-50 out" in names(gs.place(substation_net(), 1, outages="10kV"))
    assert "21-40 out" not in names(gs.place(substation_net(), 1, outages="10kV"))
    (tmp_path / "lines.csv").write_text("bus,to_bus\n3,4\n")
    assert names(gs.place(meshed_net(), 1, outages=tmp_path / "lines.csv")) == ["intact", "3-4 out"]
    for written, cause in (("66kV", "no branch at 66kV"), ("1-4", "no branch from bus 1"), ("al", "not a list")):
        with pytest.raises(gs.InputError, match=f"outages.*{cause}"):
            gs.place(meshed_net(), 1, outages=written)


def test_outages_join_a_table_of_scenarios_as_average_ones():
    table = pd.DataFrame({"scenario": ["day", "night"], "load_scale": [1, 0.5], "weight": [3, 1]})
    record = gs.place(meshed_net(), 1, scenarios=table, outages="3-4").to_dict()
    assert [own["weight"] for own in record["scenarios"]] == pytest.approx([3 / 6, 1 / 6, 2 / 6])


def test_outages_that_cannot_be_studied_are_listed_and_passed_over():
    net = meshed_net()
    net.load[["p_mw", "q_mvar"]] *= 3.2
    placed = gs.place(net, 1, outages="all")
    assert "0-3 out" not in names(placed) and "3-4 out" in names(placed)
    assert any(
        note.startswith("Passed over, as they have no power flow") and "0-3 out" in note for note in placed.notes
    )
    assert sum(own["weight"] for own in placed.to_dict()["scenarios"]) == pytest.approx(1)

    radial = gs.place(chain(4), 1, outages="all", preset="field")
    assert names(radial) == ["intact", "1-2 out", "2-3 out"]
    assert "they cut off every load: 1 outage (0-1 out)" in radial.to_text()
    assert "Some buses are cut off by 2 outages" in radial.to_text()
    check_text(radial.to_text())

    blind = gs.place(grid("ieee14"), 1, outages="all")
    assert any("leave some voltages unknown" in note for note in blind.notes)
    assert len(names(blind)) < len(names(gs.place(grid("ieee14"), 1, outages="all", fill_gaps=True))) == 21


def test_too_many_outages_are_refused_before_any_is_solved(monkeypatch):
    monkeypatch.setattr(outages, "MAX_OUTAGES", 5)
    monkeypatch.setattr(outages, "solve_scenario", None)
    with pytest.raises(gs.InputError, match="6 outages are more than the limit of 5"):
        gs.cover(meshed_net(), outages="all")


def sees_all(case, buses, with_zeros=False):
    return _sees_every_voltage(case, [Meter("pmu", "pmu", 0.01, 1.0, bus) for bus in buses], [], with_zeros)


def test_a_cover_with_prices_is_the_cheapest():
    case = grid("case9")
    costs = dict(zip(case.buses, [1, 2, 1, 9, 4, 8, 3, 9, 5], strict=True))
    rows = [("pmu", "pmu", cost, bus) for bus, cost in costs.items()]
    rows += [("grand", "pmu", 7, None), ("logger", "voltage", 0.1, None)]
    cover = gs.cover(case, meter=pd.DataFrame(rows, columns=["device", "kind", "cost", "bus"]))
    choices = (buses for size in range(3, 6) for buses in combinations(case.buses, size))
    by_cost = sorted((sum(min(costs[bus], 7) for bus in buses), buses) for buses in choices)
    ring = nx.Graph([(1, 4), (4, 5), (5, 6), (3, 6), (6, 7), (7, 8), (8, 2), (8, 9), (9, 4)])
    least = next(cost for cost, buses in by_cost if nx.is_dominating_set(ring, buses))
    assert cover.cost == cover.least_cost == least and cover.optimal and sees_all(case, cover.buses)
    assert "does not use logger" in cover.to_text() and f"for a cost of {least}" in cover.to_text()
    with pytest.raises(gs.InputError, match="offers none"):
        gs.cover(case, meter=pd.read_csv(CATALOGUE).query("kind != 'pmu'"))


def survives_any_loss(case, buses):
    return all(sees_all(case, set(buses) - {lost}, with_zeros=True) for lost in buses)


def test_twice_with_zero_injections_is_the_fewest_that_survive_any_loss():
    case = grid("case9")
    cover = gs.cover(case, twice=True, zero_injections=True)
    assert cover.optimal and survives_any_loss(case, cover.buses)
    assert not any(survives_any_loss(case, buses) for buses in combinations(case.buses, len(cover.buses) - 1))


@pytest.mark.parametrize("name", ["ieee14", "ieee30"])
def test_zero_injections_spare_pmus_even_where_one_may_fail(name):
    cover = gs.cover(grid(name), twice=True, zero_injections=True)
    assert cover.optimal and survives_any_loss(grid(name), cover.buses)
    assert len(cover.buses) < len(gs.cover(grid(name), twice=True).buses)


def test_a_tie_that_is_open_has_no_outage_and_an_overload_is_named_with_the_intact_grid():
    cover = gs.cover("create_cigre_network_mv", outages="all").to_dict()
    assert {own["scenario"] for own in cover["overloads"]} == {"intact"}
    studied = names(gs.place("create_cigre_network_mv", 1, outages="20kV", solver="greedy"))
    assert "9-10 out" in studied and not {"6-7 out", "11-4 out", "14-8 out"} & set(studied)
    with pytest.raises(gs.InputError, match="Did you mean all"):
        gs.cover(meshed_net(), outages="al")
