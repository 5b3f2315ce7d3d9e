"""What a case holds is used or reported, and a doubt about its reading comes first."""

import random
import shutil

import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

import gridsense as gs
from gridsense.report.pages import report_html
from scripts.open_cases import cases_under, outcome_of
from tests.helpers import VALLEY
from tests.nets import chain


def test_a_table_or_a_field_that_nobody_foresaw_is_reported(tmp_path):
    net = chain()
    assert gs.estimate(net).to_dict()["unused"] == []
    net["heat_pump"] = pd.DataFrame({"bus": [1, 2]})
    result = gs.place(net, 1, preset="field")
    assert result.to_dict()["unused"] == [{"kind": "table", "name": "heat_pump", "count": 2}]
    assert "the table heat_pump (2)" in result.notes[-1]
    (tmp_path / "case.m").write_text(VALLEY.read_text("utf-8") + "mpc.svc = [3 1];\n", "utf-8")
    assert gs.cover(tmp_path / "case.m").to_dict()["unused"] == [{"kind": "field", "name": "svc", "count": 1}]


def test_buses_that_are_left_out_are_told_before_the_answer():
    net = chain(5)
    net.line.loc[3, "in_service"] = False
    study = gs.Study(net, preset="field")
    placed = study.place(1)
    for result in (placed, study.score([2]), study.estimate(), study.cover(), study.sweep(1)):
        assert repr(result).startswith("Left out, as not energised: 1 bus (4).") and repr(result).count("Left out") == 1
        assert result.to_dict()["cautions"] == result.notes[:1]
    assert report_html(placed).index("Left out") < report_html(placed).index("<h1>")


def test_a_cases_own_meters_are_used_on_request_and_missed_aloud():
    net = chain()
    pp.create_measurement(net, "v", "bus", 1.0, float("nan"), 3)
    net.measurement["value"] = float("nan")
    options = {"preset": "field"}
    assert repr(gs.place(net, 1, **options)).startswith("The case has meters of its own, with 1 reading")
    own = gs.place(net, 1, measurements=["case", "forecasts"], voltage_sigma=0.001, **options)
    listed = pd.DataFrame({"kind": ["v"], "bus": [3], "sigma": [0.001]})
    assert own.prior_error == pytest.approx(
        gs.place(chain(), 1, measurements=[listed, "forecasts"], **options).prior_error
    )
    assert own.to_dict()["cautions"] == [] and gs.cover(net).notes == []
    with pytest.raises(gs.InputError, match="same meters"):
        gs.estimate(net, measurements=["case", "net", "forecasts"])
    with pytest.raises(gs.InputError, match="no meters of its own"):
        gs.estimate("ieee14", measurements="case")
    with pytest.raises(gs.InputError, match="no load shapes of its own"):
        gs.estimate(VALLEY, profiles="case")


def test_pandapowers_networks_open_by_name_and_the_same_each_time():
    by_name, made = (
        gs.estimate(case).to_frame() for case in ("cigre_mv", pandapower.networks.create_cigre_network_mv())
    )
    assert by_name.equals(made)
    state = random.getstate()
    first, second = (gs.estimate("create_kerber_landnetz_kabel_1").to_frame() for _ in range(2))
    assert first.equals(second) and random.getstate() == state
    with pytest.raises(gs.InputError, match="Did you mean mv_oberrhein"):
        gs.load_case("mv_oberhein")


def test_a_folder_of_cases_is_sorted_by_cause(tmp_path):
    shutil.copy(VALLEY, tmp_path)
    (tmp_path / "empty.raw").write_text("")
    (tmp_path / "lines.dss").write_text("New Line.a bus1=a bus2=b")
    assert [outcome_of(case)[0] for case in cases_under(tmp_path)] == ["refused", "opened"]


def feeder_with_shapes(folder, shape_of_each_load):
    lines = [
        "New Circuit.farm basekv=11 bus1=n0",
        "New Loadshape.a npts=6 interval=4 mult=(100 300 500 400 800 300)",
        "New Loadshape.b npts=6 interval=4 mult=(200 100 600 900 200 400)",
    ]
    for bus, shape in enumerate(shape_of_each_load, 1):
        lines.append(f"New Line.l{bus} bus1=n{bus - 1} bus2=n{bus} r1=0.3 x1=0.3 r0=0.9 x0=0.9 c1=0 c0=0")
        lines.append(f"New Load.d{bus} bus1=n{bus} kv=11 kw=1 pf=0.95 daily={shape}")
    path = folder / "farm.dss"
    path.write_text("\n".join([*lines, "Set voltagebases=[11]", "Calcv"]), "utf-8")
    return path


def test_one_day_of_a_feeders_own_shapes_sizes_its_loads(tmp_path):
    case = feeder_with_shapes(tmp_path, "ab")
    assert "--profiles case" in gs.estimate(case).notes[0]
    scenarios = pd.DataFrame({"scenario": ["half"], "load_scale": [0.5]})
    assert not any("placeholder" in note for note in gs.place(case, 1, profiles="case", scenarios=scenarios).notes)
    result = gs.estimate(case, profiles="case")
    assert sum(row.p_mw for row in result.injections if row.bus == "n1") == pytest.approx(0.4, rel=1e-3)
    (caution,) = result.to_dict()["cautions"]
    assert "4 h, which is coarse" in caution and result.to_dict()["profiles"]["times"] == 6


def test_loads_that_share_a_shape_are_doubted(tmp_path):
    result = gs.place(feeder_with_shapes(tmp_path, "aaaa"), 1, profiles="case", preset="field")
    assert result.notes[0].startswith("4 devices share 1 load shape")
