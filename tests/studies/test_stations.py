"""One network with several stations: its parts, its price list, and its rollout against enumeration."""

import itertools
import json
from functools import cache

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from gridsense.grid.stations import parts_of
from tests.helpers import Here, command, model_of, rollout
from tests.joints.enumeration import Enumeration
from tests.joints.wording import check_text
from tests.nets import add_line, new_net

#: Each station's medium-voltage bus and the load on each of its two cables, in MW.
STATIONS = {"Mill": (2, 0.05), "School": (3, 0.09), "Farm": (4, 0.02)}
FIELD = {"preset": "field", "measurements": "forecasts"}


def town():
    """A substation with two feeders. The station on bus k has the buses 10k, 10k + 1 and 10k + 2."""
    net = new_net()
    for bus, kv in enumerate([110, 20, 20, 20, 20]):
        pp.create_bus(net, kv, index=bus, geodata=(8 + bus / 100, 50))
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    for start, stop in ((1, 2), (2, 3), (1, 4)):
        add_line(net, start, stop, 8.0)
    for name, (bus, load) in STATIONS.items():
        for own in range(3):
            pp.create_bus(net, 0.4, index=10 * bus + own, geodata=(8 + bus / 100, 50.001 + own / 1000))
        pp.create_transformer(net, bus, 10 * bus, "0.4 MVA 20/0.4 kV", name=name)
        for own in (1, 2):
            pp.create_line(net, 10 * bus, 10 * bus + own, 0.1 * own, "NAYY 4x150 SE")
            pp.create_load(net, 10 * bus + own, load, load / 4)
    return net


@cache
def case():
    return gs.load_case(town())


def buses_by_part(grid, **options):
    areas = parts_of(grid, **options)
    return {name: set(grid.label[areas.of_node == part].tolist()) for part, name in enumerate(areas.names)}


def test_a_network_is_divided_into_its_stations_and_the_feeders_above_them():
    stations = {name: {10 * bus, 10 * bus + 1, 10 * bus + 2} for name, (bus, _) in STATIONS.items()}
    upper = {"Feeder from bus 2": {2, 3}, "Substation at bus 1": {0, 1}}
    # A feeder with one station and no customer of its own is part of that station.
    assert buses_by_part(case()) == upper | stations | {"Farm": stations["Farm"] | {4}}
    by_feeder = buses_by_part(case(), by_feeder=True)
    assert by_feeder["Feeder from bus 2"] == {2, 3} | stations["Mill"] | stations["School"]


def test_a_station_with_a_source_of_its_own_is_one_part():
    net = town()
    pp.toolbox.drop_buses(net, [0, 1])
    net.line.loc[net.line.from_bus == 2, "in_service"] = False
    for bus, _ in STATIONS.values():
        pp.create_ext_grid(net, bus)
    assert {name: len(buses) for name, buses in buses_by_part(gs.load_case(net)).items()} == dict.fromkeys(STATIONS, 4)


SITES = {"candidates": "3,20,22,32,31,42", **FIELD}
PRICES = pd.DataFrame({"device": ["rough", "fine"], "kind": "voltage", "sigma": [0.004, 0.002], "cost": [300, 710]})


@pytest.mark.parametrize(
    ("options", "visit"),
    [
        ({"m": 3}, 0),
        ({"budget": 1900, "meter": PRICES}, 0),
        ({"budget": 1900, "meter": PRICES}, 350),
        ({"budget": 4}, 1),
    ],
)
@pytest.mark.parametrize("objective", ["rms", "worst"])
def test_the_plan_is_the_best_on_the_whole_network(options, visit, objective):
    study = {"meter": options.get("meter"), "objective": objective, **SITES}
    model = model_of(case(), **study)
    truth = Enumeration(model)
    part_of = [meter.bus // 10 for meter in model.candidates.meters]

    def cost(layout):
        return model.candidates.costs[list(layout)].sum() + visit * len({part_of[site] for site in layout})

    layouts = truth.layouts(options.get("m"), options.get("budget"))
    least = min(truth.value(layout) for layout in layouts if cost(layout) <= options.get("budget", np.inf))
    plan = rollout(case(), visit_cost=visit or None, **study | options)
    assert plan.objective_after == pytest.approx(model.figure(least), rel=1e-6) and plan.optimal
    assert plan.objective_floor <= plan.objective_after <= plan.objective_even
    assert (
        plan.cost == sum(meter.cost for meter in plan.meters) + visit * len(plan.equipped) <= options.get("budget", 3)
    )
    (compared,) = gs.compare(case(), [plan], solver="swap", **study).layouts
    assert plan.rms_after == pytest.approx(compared.rms_after, rel=1e-9)
    for point in plan.curve:
        within = [own for own in truth.layouts(None, point.limit) if cost(own) <= point.limit]
        assert point.objective_floor <= model.figure(min(map(truth.value, within))) * (1 + 1e-9)
    check_text(plan.to_text(verbose=True))


def test_each_part_has_the_error_of_its_own_buses_and_the_first_gains_most():
    plan = rollout(case(), 3, **FIELD)
    study = gs.Study(case(), **FIELD)
    errors = study.score(plan).bus_errors
    buses = buses_by_part(case())
    for part in plan.grids:
        assert part.rms_after == pytest.approx(np.sqrt(np.mean([errors[bus] ** 2 for bus in buses[part.name]])))
        assert set(part.buses) <= buses[part.name]
    gains = [study.score(part).efficacy / len(part.meters) for part in plan.equipped]
    assert gains[0] == max(gains)


def test_every_part_is_brought_to_a_target():
    options = {"meter": PRICES, **SITES}
    plan = rollout(case(), target_error=0.3, visit_cost=100, **options)
    assert max(part.rms_after for part in plan.grids) <= 0.3 < max(part.rms_before for part in plan.grids)
    study = gs.Study(case(), **options)
    offered = model_of(case(), **options).candidates.meters
    parts = buses_by_part(case()).values()
    for layout in itertools.chain(*(itertools.combinations(offered, size) for size in (1, 2))):
        errors = study.score(layout).bus_errors
        if all(np.mean([errors[bus] ** 2 for bus in buses]) <= 0.3**2 for buses in parts):
            assert sum(meter.cost for meter in layout) + 100 >= plan.least_cost
    assert 0 < plan.least_cost <= plan.cost
    with pytest.raises(gs.InputError, match="No number of these meters brings"):
        rollout(case(), target_error=0.01, **options)


def test_a_table_gives_other_areas_from_their_first_buses():
    areas = pd.DataFrame({"bus": [2, 30], "area": ["West", "Hill"]})
    plan = rollout(case(), 2, areas=areas, **FIELD)
    assert {part.name: part.bus_count for part in plan.grids} == {"West": 5, "Hill": 3, "The rest": 6}
    assert "'The rest' is an area too" in plan.to_text()
    with pytest.raises(gs.InputError, match=r"row 2.*no bus 99"):
        rollout(case(), 2, areas=pd.DataFrame({"bus": [99], "area": ["West"]}))
    with pytest.raises(gs.InputError, match="divides one network"):
        rollout(["case9", "ieee14"], 2, areas="feeders")


@pytest.mark.parametrize("suffix", ["json", "xlsx", "csv"])
def test_a_saved_plan_is_one_layout_and_each_part_is_another(suffix, tmp_path):
    network = tmp_path / "town.json"
    pp.to_json(town(), network)
    plan = rollout(network, 3, **FIELD)
    saved = tmp_path / f"plan.{suffix}"
    plan.save(saved)
    study = gs.Study(network, **FIELD)
    assert study.score(saved).rms_after == pytest.approx(plan.rms_after)
    first = plan.grids[0]
    assert study.score(f"{saved}#{first.name}").buses == first.buses
    later = rollout(network, 4, require=saved, **FIELD)
    assert {meter.bus for meter in plan.meters} < {meter.bus for meter in later.meters}


def test_the_command_takes_one_file_and_resumes_without_working(tmp_path):
    network = tmp_path / "town.xlsx"
    pp.to_excel(town(), network)
    options = {"budget": 5, "visit_cost": 0.5, "resume": tmp_path / "kept", **FIELD}
    plan = rollout(network, **options)
    idle = Here()
    assert gs.rollout(network, executor=idle, **options).to_dict() == plan.to_dict() and not idle.tasks
    assert rollout(network, **options | {"visit_cost": 2}).meter_count < plan.meter_count
    words = ["--budget", "5", "--visit-cost", "0.5", "--preset", "field", "--measurements", "forecasts", "--json"]
    printed = command("rollout", network, *words, "--resume", tmp_path / "kept").stdout
    assert json.loads(printed)["grids"] == plan.to_dict()["grids"]


def test_tables_and_maps_name_each_meters_station(tmp_path):
    placed = gs.place(case(), 2, candidates="3,32", **FIELD)
    expected = {3: "", 32: "School"}
    assert dict(placed.to_frame()[["bus", "station"]].itertuples(index=False)) == expected
    assert "School" in placed.to_text()
    for result in (placed, rollout(case(), 2, candidates="3,32", **FIELD)):
        result.save(tmp_path / "map.geojson")
        features = json.loads((tmp_path / "map.geojson").read_text())["features"]
        assert {own["properties"]["bus"]: own["properties"].get("station", "") for own in features} == expected
    placed.save(tmp_path / "layout.csv")
    assert not gs.Study(case(), **FIELD).score(tmp_path / "layout.csv").notes


def offers(*rows):
    catalogue = pd.DataFrame(rows, columns=["device", "kind", "cost", "bus"])
    return {(meter.device, meter.bus): meter.cost for meter in model_of(case(), meter=catalogue).candidates.meters}


def test_a_price_holds_at_a_group_of_sites_and_the_narrower_rule_goes_first():
    found = offers(
        ("cabinet", "voltage", 700, "stations"),
        ("cabinet", "voltage", 900, "400V"),
        ("cabinet", "voltage", 950, "30"),
        ("gateway", "injection", 250, "loads"),
        ("pole", "voltage", 2000, "2, 4"),
    )
    loads = [10 * bus + own for bus, _ in STATIONS.values() for own in (1, 2)]
    expected = {("cabinet", bus): 900 for bus in loads} | {("gateway", bus): 250 for bus in loads}
    expected |= {("cabinet", 20): 700, ("cabinet", 30): 950, ("cabinet", 40): 700, ("pole", 2): 2000, ("pole", 4): 2000}
    assert found == expected
    with pytest.raises(gs.InputError, match="has a cost at bus 20 already"):
        offers(("cabinet", "voltage", 900, "20,21"), ("cabinet", "voltage", 800, "20,22"))
    with pytest.raises(gs.InputError, match=r"row 2.*no bus"):
        offers(("cabinet", "voltage", 900, "statoins"))


def test_a_level_that_the_grid_lacks_gets_a_note():
    catalogue = pd.DataFrame({"device": ["pole", "cabinet"], "kind": "voltage", "cost": 1, "bus": ["11kV", "400V"]})
    assert "The cost of pole at 11kV is not used" in gs.place(case(), 1, meter=catalogue).to_text()


def test_a_station_monitor_reads_the_voltage_and_every_branch():
    monitor = gs.Study(case(), meter="station", candidates="stations", **FIELD)
    assert sorted(monitor.place(3).buses) == [20, 30, 40]
    by_parts = gs.Study(case(), meter="flow", sigma=0.005, **FIELD)
    voltmeter = gs.place(case(), 1, candidates=[30], sigma=0.005, **FIELD).meters
    parts = by_parts.score([*voltmeter, "30-3", "30-31", "30-32"])
    assert monitor.score([30]).rms_after == pytest.approx(parts.rms_after)
    own = gs.MeterKind("station", at_bus=["v"], sigma=0.005)
    assert gs.place(case(), 1, meter=own, candidates=[30], **FIELD).efficacy == pytest.approx(
        by_parts.score(voltmeter).efficacy
    )


def test_a_catalogue_with_station_monitors_asks_whether_the_head_meters_exist():
    catalogue = pd.DataFrame({"kind": ["station"], "cost": 1800, "bus": "stations"})
    options = {"meter": catalogue, "preset": "field"}
    question = "Do the head meters exist?"
    for result in (gs.place(case(), 1, **options), rollout(case(), 1, **options), rollout([case()] * 2, 1, **options)):
        text = result.to_text()
        assert text.count(question) == 1 and text.index(question) < text.index("Place 1 meter")
    for stated in ("feeder", "forecasts"):
        assert question not in gs.place(case(), 1, measurements=stated, **options).to_text()


def test_an_even_spread_of_one_meter_is_that_of_a_middling_station():
    options = {"meter": "station", "candidates": "stations", **FIELD}
    study = gs.Study(case(), **options)
    _, middling, _ = sorted(study.score([bus]).rms_after for bus in (20, 30, 40))
    assert rollout(case(), 1, **options).rms_even == pytest.approx(middling)
