"""What a case says, counts or is reported; what only serves the calculation is no equipment."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import tables
from tests.nets import add_line, chain, has_voltages_of, metered, solved

HEAVY = pd.DataFrame({"scenario": ["heavy"], "load_scale": [1.5], "generation_scale": [0.5]})


def figures(case):
    return [gs.place(case, 1, **options).rms_before for options in ({"scenarios": HEAVY}, {"target": "load"})]


def test_dispatchable_loads_are_loads():
    fixed = tables("case10ba")
    bus, loads = fixed["bus"].copy(), np.zeros((9, fixed["gen"].shape[1]))
    loads[:, [0, 1, 2, 7, 9]] = np.c_[bus[1:, 0], -bus[1:, 2:4], np.ones(9), -bus[1:, 2]]
    bus[:, 2:4] = 0
    assert figures(fixed | {"bus": bus, "gen": np.r_[fixed["gen"], loads]}) == pytest.approx(figures(fixed))


def test_a_ward_is_a_load():
    net = chain(loads={})
    for bus in (1, 2, 3):
        pp.create_ward(net, bus, 0.8, 0.25, 0, 0)
    assert figures(net) == pytest.approx(figures(chain()))


def test_a_source_that_takes_power_is_no_load():
    net = chain()
    pp.create_sgen(net, 3, 5.0)
    result = gs.place(net, 1, target="load")
    assert result.prior_error == pytest.approx(3 * result.rms_before**2)


def test_the_inside_of_an_xward_is_no_site_and_no_target():
    net = chain(3)
    pp.create_xward(net, 1, 0.2, 0.1, 0.1, 0, 1, 10, 1.01)
    result = gs.place(net, 4, meter="flow", target="flow")
    assert sorted(meter.site for meter in result.meters) == ["0-1", "1-0", "1-2", "2-1"]
    assert result.prior_error == pytest.approx(2 * result.rms_before**2) and "2 branches" in repr(result)
    assert len(gs.place(net, 1, meter="pmu", require=[1]).add_to_net(net).measurement) == 6


def tapped(**tap):
    net = chain(3)
    net.ext_grid["bus"] = pp.create_bus(net, 110.0)
    settings = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": -3, "tap_step_percent": 1.5, "tap_changer_type": "Ratio"}
    pp.create_transformer_from_parameters(net, 3, 0, 25, 110, 20, 0.3, 12, 0, 0, **settings)
    for column, value in tap.items():
        net.trafo[column] = value
    return net


@pytest.mark.parametrize(
    "tap", [{}, {"tap_changer_type": None}, {"tap_side": None}, {"tap_step_percent": np.nan}, {"tap_neutral": np.nan}]
)
def test_a_tap_gets_a_note_just_where_runpp_ignores_it(tap):
    net, neutral = tapped(**tap), solved(tapped(tap_pos=0))
    result = gs.estimate(net)
    assert has_voltages_of(result, solved(net)) and has_voltages_of(result, neutral) == bool(tap)
    assert [("trafo 0" in note, next(iter(tap)) in note) for note in result.notes] == [(True, True)] * len(tap)


def test_simbench_taps_are_applied():
    result = gs.estimate("1-MV-urban--0-sw")
    assert min(bus.vm_pu for bus in result.buses) == pytest.approx(0.98285, abs=1e-5)
    assert "44 rows of net.measurement" in result.notes[1]


def test_an_island_behind_a_converter_has_a_reference():
    net = chain(5, kv=110.0)
    net.line, net.sn_mva = net.line.drop(2), 100
    near, far = (pp.create_bus_dc(net, 150) for _ in range(2))
    pp.create_line_dc_from_parameters(net, near, far, 10, 0.1, 1)
    modes = ("control_mode_ac", "control_value_ac", "control_mode_dc", "control_value_dc")
    pp.create_vsc(net, 2, near, 0.1, 5, 0.1, **dict(zip(modes, ("q_mvar", 0, "vm_pu", 1), strict=True)))
    pp.create_vsc(net, 3, far, 0.1, 5, 0.1, **dict(zip(modes, ("slack", 1, "p_mw", 0), strict=True)))
    result = gs.estimate(net)
    assert has_voltages_of(result, solved(net)) and "swing buses 0, 3" in repr(result)
    assert gs.place(net, 1).optimal


@pytest.mark.parametrize("is_meshed", [False, True])
def test_a_series_compensator_is_a_branch(is_meshed):
    net = chain(5)
    net.line = net.line.drop(2)
    pp.create_tcsc(net, 2, 3, 1, -10, -1.0, 140, controllable=False)
    if is_meshed:
        add_line(net, 0, 4)
    truth = solved(net)
    net.load["p_mw"] = 0.2
    result = gs.estimate(metered(net, truth))
    assert has_voltages_of(result, truth) and "series compensator" in result.notes[0]
