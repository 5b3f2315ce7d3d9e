"""A name, a voltage level or a text identity does what the bus numbers do."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gridsense as gs
from gridsense.grid.parts import BranchEnd
from gridsense.grid.source import Change
from tests.helpers import CASES, VALLEY, grid, substation_net
from tests.nets import chain

NAMES = ["Source", "Saw Mill", "Mill, North", "A-B", "Yard: 2", "4", "Twin", "twin", "A", "B", "Süd 1 2"]


@pytest.fixture(scope="module")
def named():
    net = chain(len(NAMES), km=0.5)
    net.bus["name"] = NAMES
    return gs.load_case(net)


@pytest.mark.parametrize(
    ("typed", "numbers"),
    [
        ("saw  MILL", "1"),
        ("Mill, North,Saw Mill; 7", "2,1,7"),
        ('"A-B", Yard: 2', "3,4"),
        ("4", "4"),
        ("SÜD 1 2,3 4", "10,3,4"),
        ("pmu:Mill, North,flow:Saw Mill-Mill, North", "pmu:2,flow:1-2"),
        ('flow:A-B-Yard: 2/1, flow:"A"-"B"', "flow:3-4,flow:8-9"),
        (["Mill, North", 8, "flow:4-A-B"], "2,8,flow:4-3"),
    ],
)
def test_names_mean_their_buses_whatever_their_punctuation(named, typed, numbers):
    by_name, by_number = gs.compare(named, [typed, numbers], solver="greedy").layouts
    assert by_name.meters == by_number.meters


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("TWIN", "ambiguous.*buses 6, 7"),
        ("A-B", 'ambiguous. Write "A-B" or "A"-"B"'),
        ("Saw Mil", "Did you mean 'Saw Mill'"),
        ("flow:Sawmill-Source", "no bus 'Sawmill'. Did you mean 'Saw Mill'"),
        ("11kV", "no bus at 11kV; its levels are 20 kV"),
    ],
)
def test_a_doubtful_name_is_refused_with_the_candidates(named, typed, cause):
    with pytest.raises(gs.InputError, match=cause):
        gs.place(named, 2, require=typed)


def study(case, spell):
    """Every kind of input that takes a bus, with each bus spelt by `spell`."""
    readings = pd.read_csv(CASES / "valley_measurements.csv")
    catalogue = pd.read_csv(CASES / "catalogue.csv")
    for table in (readings, catalogue):
        for column in table.columns.intersection(["bus", "to_bus"]):
            table[column] = [None if pd.isna(bus) else spell(int(bus)) for bus in table[column]]
    return gs.place(
        case,
        3,
        solver="greedy",
        measurements=readings,
        meter=catalogue,
        weights={spell(11): 5},
        require=f"monitor:{spell(4)}-{spell(12)}",
        exclude=[spell(20), spell(10)],
        coordinates={spell(bus): (bus, bus % 3) for bus in range(1, 21)},
        scenarios=pd.DataFrame({"scenario": ["a", "b"], "outage": ["", f"{spell(9)}-{spell(19)}"]}),
    )


def test_every_input_takes_names():
    case = grid(VALLEY)
    by_name, by_number = study(case, lambda bus: case.bus_names[bus].upper()), study(case, int)
    assert by_name.meters == by_number.meters and by_name.efficacy == by_number.efficacy


def as_text(bus):
    return f"{bus}-0:x,{bus}"


class TextSource:
    """A format whose buses are text."""

    def solve(self, name, change):
        outages = tuple(BranchEnd(*(int(bus.split("-")[0]) for bus in end[:2]), end.circuit) for end in change.outages)
        solved = grid(VALLEY).source.solve(name, replace(change, outages=outages))
        texts = np.frompyfunc(as_text, 1, 1)
        return replace(
            solved,
            source=self,
            label=texts(solved.label),
            node_of={as_text(bus): node for bus, node in solved.node_of.items()},
            terminals=replace(solved.terminals, bus=texts(solved.terminals.bus), to_bus=texts(solved.terminals.to_bus)),
            devices=replace(solved.devices, bus=texts(solved.devices.bus)),
            open_ties=tuple(BranchEnd(as_text(tie.bus), as_text(tie.to_bus), tie.circuit) for tie in solved.open_ties),
            dead_buses=tuple(map(as_text, solved.dead_buses)),
            bus_names={},
        )

    def readings(self, name, with_unrated=False):
        return [], []

    def named_branches(self):
        return []


@pytest.mark.parametrize("suffix", [".json", ".csv", ".xlsx"])
def test_a_bus_may_be_text(suffix, tmp_path):
    case = TextSource().solve("text", Change())
    by_text, by_number = study(case, as_text), study(grid(VALLEY), int)
    assert by_text.buses == list(map(as_text, by_number.buses)) and by_text.efficacy == by_number.efficacy
    by_text.save(tmp_path / f"layout{suffix}")
    typed = ",".join(f"{meter.device}:{by_text.context.site(meter)}" for meter in by_text.meters)
    again = gs.compare(
        case,
        [tmp_path / f"layout{suffix}", typed, "cover"],
        meter=pd.read_csv(CASES / "catalogue.csv").query("bus != bus"),
        solver="greedy",
    )
    assert [[meter[4:] for meter in layout.meters] for layout in again.layouts[:2]] == [
        [m[4:] for m in by_text.meters]
    ] * 2
    assert gs.estimate(case).to_dict()["flows"][0]["to_bus"] == as_text(2)
    assert as_text(by_number.buses[1]) in [text.get_text() for text in by_text.plot().texts]


def test_sites_and_weights_go_by_voltage_level():
    case = gs.load_case(substation_net())
    assert sorted(gs.place(case, 2, candidates="10 kV").buses) == [30, 50]
    assert sorted(gs.place(case, 2, exclude=">10000V").buses) == [30, 50]
    by_level = gs.place(case, 2, weights={"10kV": 9, "bus 50": 2, ">=20kV": 0.5})
    by_bus = gs.place(case, 2, weights={30: 9, 50: 2} | dict.fromkeys([20, 40, 41, 42, 71], 0.5))
    assert by_level.prior_error == by_bus.prior_error


def test_names_that_hold_other_numbers_are_shown_beside_the_index():
    net = chain(5)
    net.bus["name"] = [f"Bus {bus + 90}" for bus in net.bus.index]
    result = gs.place(net, 1, require="Bus 93")
    assert "at bus 3 (Bus 93)." in repr(result) and "3 (Bus 93)" in [text.get_text() for text in result.plot().texts]
    assert "(" not in repr(gs.place(grid("ieee14"), 1)).split("Place ")[1].split("\n")[0]
