"""What the crew gets: GeoJSON, and tables with names, coordinates and phases."""

import json
import shutil
from pathlib import Path

import pandapower as pp
import pandas as pd
import pytest
from click.testing import CliRunner

import gridsense as gs
from gridsense.cli.main import gridsense
from tests.helpers import CASES, VALLEY, grid, rollout, substation_net

ORCHARD = CASES / "orchard" / "Master.dss"


def on_a_map(case):
    return {bus: (8.41 + 0.0013 * number, 49.02 + 0.0007 * (number % 5)) for number, bus in enumerate(grid(case).buses)}


def features(result, folder):
    result.save(folder / "meters.geojson")
    collection = json.loads((folder / "meters.geojson").read_text())
    assert collection["type"] == "FeatureCollection" and collection["format_version"] == 1
    return collection["features"]


def test_the_meters_are_points_with_their_device_phases_order_and_alternatives(tmp_path):
    places = on_a_map(ORCHARD)
    one_phase = gs.estimate(grid(ORCHARD)).to_frame().groupby("bus")["phase"].agg(list)
    result = gs.place(grid(ORCHARD), 3, coordinates=places, require=[one_phase.map(len).idxmin()], preset="field")
    found = features(result, tmp_path)
    for order, (feature, meter, others) in enumerate(zip(found, result.meters, result.alternatives, strict=True), 1):
        assert feature["geometry"] == {"type": "Point", "coordinates": list(places[meter.bus])}
        own = feature["properties"]
        assert (own["order"], own["device"], own["phases"]) == (order, meter.device, one_phase[meter.bus])
        assert [other["coordinates"] for other in own["alternatives"]] == [list(places[it.meter.bus]) for it in others]
    assert any(result.alternatives)


def test_a_meter_with_no_position_is_kept_and_a_cover_has_a_map_too(tmp_path):
    places = on_a_map(VALLEY)
    first, *others = gs.cover(VALLEY).buses
    places[first] = (0, 0)  # as a GIS has it
    found = features(gs.cover(VALLEY, coordinates=places), tmp_path)
    assert found[0]["geometry"] is None and "1 of the meters" in (tmp_path / "meters.geojson").read_text()
    assert [tuple(own["geometry"]["coordinates"]) for own in found[1:]] == [places[bus] for bus in others]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda x, y: None, "has no coordinates"),
        (lambda x, y: (1e5 * x, 1e5 * y), "not in degrees"),
        (lambda x, y: (round(1e4 * (x - 8.41)), round(1e4 * (y - 49.02))), "a drawing"),
    ],
)
def test_coordinates_that_are_not_geographic_are_refused_and_the_other_files_are_written(change, reason, tmp_path):
    net = substation_net()
    for number, bus in enumerate(net.bus.index):
        point = change(8.41 + 0.0013 * number, 49.02 + 0.0007 * (number % 5))
        net.bus.loc[bus, "geo"] = point and json.dumps({"type": "Point", "coordinates": point})
    pp.to_json(net, tmp_path / "net.json")
    files = ["--out", str(tmp_path / "a.geojson"), "--plot", str(tmp_path / "a.svg")]
    done = CliRunner().invoke(gridsense, ["place", str(tmp_path / "net.json"), "-m", "1", *files])
    assert done.exit_code == 2 and reason in done.stderr and "--coordinates" in done.stderr
    assert [file.name for file in tmp_path.glob("a.*")] == ["a.svg"]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "json"])
def test_a_table_of_meters_has_the_field_columns_and_reads_back(suffix, tmp_path):
    places = on_a_map(ORCHARD)
    study = gs.Study(grid(ORCHARD), coordinates=places, meter="flow", preset="field")
    result = study.place(2, solver="greedy")
    table = result.to_frame()
    assert list(zip(table["x"], table["y"], strict=True)) == [places[bus] for bus in result.buses]
    flows = study.estimate().to_frame("flows").groupby(["bus", "to_bus"])["phase"].agg(" ".join)
    assert list(table["phases"]) == [flows[meter.bus, meter.to_bus] for meter in result.meters]
    result.save(tmp_path / f"layout.{suffix}")
    score = study.score(tmp_path / f"layout.{suffix}")
    assert score.rms_after == pytest.approx(result.rms_after) and not [note for note in score.notes if "column" in note]


def test_the_tables_of_an_estimate_have_names_and_coordinates(tmp_path):
    places = on_a_map(VALLEY)
    estimate = gs.estimate(VALLEY, coordinates=places)
    for name in ("buses", "injections", "flows"):
        table = estimate.to_frame(name, places=True)
        assert list(zip(table["x"], table["y"], strict=True)) == [places[bus] for bus in table["bus"]]
        assert set(table.loc[table["bus"] == 17, "bus_name"]) == {"Sawmill"}
    assert set(table.loc[table["to_bus"] == 17, "to_bus_name"]) == {"Sawmill"}
    assert "x" not in gs.estimate(grid("case9")).to_frame(places=True)
    assert not (estimate.to_frame() - estimate.to_frame()).any(axis=None)
    estimate.save(tmp_path / "buses.csv")
    assert {"bus_name", "x", "y"} <= set(pd.read_csv(tmp_path / "buses.csv"))


def test_a_rollout_has_one_map_of_all_its_grids(tmp_path):
    for name, east in (("a", 8.4), ("b", 8.6)):
        net = substation_net()
        points = {bus: [east + 0.0013 * bus, 49.0213] for bus in net.bus.index.tolist()}
        net.bus["geo"] = [json.dumps({"type": "Point", "coordinates": point}) for point in points.values()]
        pp.to_json(net, tmp_path / f"{name}.json")
    cases = pd.DataFrame({"case": [str(tmp_path / "a.json"), str(tmp_path / "b.json")], "name": ["a", "b"]})
    for _ in range(2):  # the second is read from what the first kept
        result = rollout(cases, 4, preset="field", resume=tmp_path / "kept")
        found = features(result, tmp_path)
        assert len(found) == 4 and list(result.to_frame("meters")["y"]) == [49.0213] * 4
        for feature in found:
            own = feature["properties"]
            east = {"a": 8.4, "b": 8.6}[own["name"]] + 0.0013 * own["bus"]
            assert feature["geometry"]["coordinates"] == pytest.approx([east, 49.0213])
            assert own["bus_name"] == f"bus {own['bus']}"


def test_a_table_made_for_a_drawing_is_no_map(tmp_path):
    places = {bus: (bus % 4, bus // 4) for bus in range(1, 15)}
    with pytest.raises(gs.InputError, match="a drawing"):
        gs.place(grid("ieee14"), 1, coordinates=places).save(tmp_path / "meters.geojson")


@pytest.mark.parametrize("far", [(13.3782, 52.5337), (-70.6483, -33.4569)])
def test_true_degrees_are_a_map_however_far_apart_the_feeders_lie(far, tmp_path):
    net = substation_net()
    for bus in net.bus.index.tolist():
        x, y = far if bus >= 70 else (7.8123, 48.3153)
        net.bus.loc[bus, "geo"] = json.dumps({"type": "Point", "coordinates": [x + 1e-4 * bus, y]})
    (feature,) = features(gs.place(net, 1, require=71), tmp_path)
    assert feature["geometry"]["coordinates"] == pytest.approx([far[0] + 0.0071, far[1]])


def test_what_a_file_says_of_its_coordinates_goes_before_how_they_look(tmp_path):
    places = pd.DataFrame({"bus": range(1, 15), "lon": range(14), "lat": 1})
    assert features(gs.place(grid("ieee14"), 1, require=3, coordinates=places), tmp_path)[0]["geometry"]
    master = Path(shutil.copytree(ORCHARD.parent, tmp_path / "orchard"), "Master.dss")
    master.write_text(master.read_text() + "\nLatLongCoords places.csv")
    master.with_name("places.csv").write_text("village,1.5,2\ncross,1,3\n")
    (feature,) = features(gs.place(master, 1, require="village"), tmp_path)
    assert feature["geometry"]["coordinates"] == [2, 1.5]
