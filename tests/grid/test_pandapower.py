import copy
import json

import numpy as np
import pandapower as pp
import pytest

import gridsense as gs
from gridsense.formats.pandapower.files import read_json_net
from gridsense.notes import unused_parts
from tests.helpers import meshed_net, substation_net


def assert_voltages_of(net, case):
    solved = copy.deepcopy(net)
    pp.runpp(solved, numba=False)
    expected = solved.res_bus.dropna()
    found = gs.estimate(case).to_frame().set_index("bus")
    assert list(found.index) == list(expected.index)
    assert np.allclose(found[["vm_pu", "va_degree"]], expected[["vm_pu", "va_degree"]], atol=1e-6)


def test_a_net_keeps_its_bus_ids_and_is_not_changed():
    net = substation_net()
    before = pp.to_json(net)
    assert_voltages_of(net, net)
    case = gs.load_case(net)
    assert case.node(20) == case.node(21) and case.dead_buses == (60,)
    assert sorted(case.label[case.is_swing]) == [10, 70]
    assert sorted(gs.place(net, 7).buses) == [20, 30, 40, 41, 42, 50, 71]
    assert pp.to_json(net) == before


@pytest.mark.parametrize(("name", "save"), [("net.json", pp.to_json), ("net.xlsx", pp.to_excel)])
def test_a_saved_net_equals_the_net(name, save, tmp_path):
    save(substation_net(), str(tmp_path / name))
    assert_voltages_of(substation_net(), tmp_path / name)


def test_json_is_read_as_pandapower_reads_it(tmp_path):
    path = str(tmp_path / "net.json")
    for net in (substation_net(), meshed_net()):  # the second would show anything that the first left behind
        net.storage["owner"] = []
        pp.to_json(net, path)
        ours, _ = read_json_net(path)
        assert json.loads(pp.to_json(ours)) == json.loads(pp.to_json(pp.from_json(path)))


@pytest.mark.parametrize("meter", ["voltage", "pmu", "flow", "injection"])
def test_the_base_mva_changes_nothing_on_a_feeder(meter):
    small, large = (gs.place(substation_net(base), 2, meter=meter) for base in (0.1, 100.0))
    assert small.context.measurements == "feeder" and small.meters == large.meters
    assert (small.efficacy, small.prior_error) == pytest.approx((large.efficacy, large.prior_error), rel=1e-6, abs=0)


def test_a_simbench_code_needs_no_other_option():
    result = gs.place("1-LV-rural1--0-sw", 2)
    assert result.context.measurements == "feeder" and result.optimal and result.efficacy > 0


def test_a_pickle_is_never_opened(tmp_path):
    pp.to_pickle(substation_net(), str(tmp_path / "net.p"))
    with pytest.raises(gs.InputError, match=r"pickle.*to_json"):
        gs.load_case(tmp_path / "net.p")


def test_a_json_net_cannot_import_a_module(tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(substation_net()))
    document["_object"]["extra"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (tmp_path / "net.json").write_text(json.dumps(document))
    with pytest.raises(gs.InputError, match=r"refers to the code planted\.Thing"):
        gs.load_case(tmp_path / "net.json")
    assert not (tmp_path / "ran").exists()


def test_a_dc_line_is_reported():
    net = substation_net()
    pp.create_dcline(net, 71, 42, 0.2, 1.0, 0.0, 1.0, 1.02)
    assert unused_parts(gs.load_case(net).notes) == [("control", "DC line", 1)]


def test_a_power_flow_that_fails_says_where():
    net = substation_net()
    pp.create_load(net, 42, 900.0)
    with pytest.raises(gs.NumericalError, match=r"does not converge.*at bus 42"):
        gs.load_case(net)


@pytest.mark.parametrize("kind", ["svc", "ssc"])
def test_a_compensator_counts_as_the_load_that_it_draws(kind):
    net, plain = substation_net(), substation_net()
    if kind == "svc":
        pp.create_svc(net, 42, 1, -10, 1.012, 144)
    else:
        pp.create_ssc(net, 42, 0, 0.5, 1.012)
    pp.runpp(net, numba=False)
    pp.create_load(plain, 42, 0, net[f"res_{kind}"]["q_mvar"].iloc[0])
    assert gs.place(net, 1).prior_error == pytest.approx(gs.place(plain, 1).prior_error, rel=1e-6, abs=0)


def test_a_base_that_makes_the_full_set_absurd_is_noted():
    net = meshed_net()
    assert gs.estimate(net).notes == []
    net.sn_mva = 1
    assert "read to 0.015 MW" in gs.estimate(net).notes[0]
