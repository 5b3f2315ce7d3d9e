"""Readings and nets as utilities have them: each gives the true voltages, or a message with the true cause."""

import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import gridsense as gs
from tests.helpers import CASES, VALLEY, grid
from tests.nets import add_line, chain, has_voltages_of, measure, metered, solved


def test_sound_readings_need_no_power_flow():
    truth = solved(chain())
    net = metered(chain(loads=dict.fromkeys([1, 2, 3], (30, 10))), truth)
    result = gs.estimate(net)
    assert has_voltages_of(result, truth) and "no power flow" in result.notes[0]
    with pytest.raises(gs.NumericalError, match="does not converge"):
        gs.estimate(net, measurements="feeder")
    net.measurement = net.measurement.query("element < 2")
    with pytest.raises(gs.NumericalError, match="needs the case's own loads"):
        gs.estimate(net, fill_gaps=True)


@pytest.mark.parametrize("turn", [20.0, 179.9])
def test_phasor_readings_bring_their_own_reference(turn):
    net = chain()
    net.ext_grid["va_degree"] = turn
    truth, net = solved(net), chain()
    measure(metered(net, truth), truth, "va", "bus", [1, 3], 0.02)
    result = gs.estimate(net, free_swing=True, free_angles=True)
    assert has_voltages_of(result, truth) and result.buses[0].va_std_degree > 0.01
    try:
        said = gs.estimate(net, free_swing=True).notes[-1]
    except gs.NumericalError as error:
        said = str(error)
    assert re.search("do fit with (--free-angles|free_angles=True)", said)


def test_each_island_keeps_one_angle_reference():
    net = chain(5)
    pp.create_ext_grid(net, 4, vm_pu=1.02, va_degree=-1.0)
    far = pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, far[0], va_degree=30.0)
    add_line(net, *far)
    pp.create_load(net, far[1], 0.5, 0.1)
    truth = solved(net)
    net.ext_grid.loc[1, "va_degree"] = 0.0
    metered(net, truth)
    result = gs.estimate(net, free_angles=True)
    assert has_voltages_of(result, truth)
    assert [bus.bus for bus in result.buses if bus.va_std_degree == 0] == [0, 5]
    assert "do fit with --free-angles" in gs.estimate(net).notes[-1]
    assert gs.place(net, 1, free_angles=True, target="angle").prior_error == pytest.approx(
        sum(np.deg2rad(bus.va_std_degree) ** 2 for bus in result.buses), rel=1e-6
    )


def test_bad_data_is_listed_worst_first_and_blames_no_option():
    truth = solved(chain(8))
    net = measure(metered(chain(8)), truth, "p q", "line", range(7), 0.02, "from")
    for seed in range(5):
        random, table = np.random.default_rng(seed), net.measurement.copy()
        net.measurement.loc[random.choice(range(8, 38), 4, replace=False), "value"] += random.uniform(0.3, 0.4, 4)
        result = gs.estimate(net)
        residuals = [reading.normalised_residual for reading in result.bad_data]
        assert len(residuals) > 1 and residuals == sorted(residuals, reverse=True) and "--free" not in result.notes[0]
        net.measurement = table


def test_reversed_injections_are_recognised():
    net = measure(metered(chain()), solved(chain()), "p q", "line", [0, 1], 0.02, "from")
    net.measurement.loc[net.measurement.eval("element_type == 'bus' and measurement_type != 'v'"), "value"] *= -1
    assert "signs reversed" in gs.estimate(net).notes[-1]


def test_rows_on_dead_parts_are_dropped_with_a_note():
    net = chain(5)
    net.line.loc[3, "in_service"] = False
    tie, idle = add_line(net, 1, 3), pp.create_load(net, 2, 9.0, in_service=False)
    pp.create_switch(net, 3, tie, "l", closed=False)
    truth = solved(net)
    first = len(metered(net).measurement)
    for row in (
        ("v", "bus", 0, 4, None),
        ("p", "line", 0, 3, "from"),
        ("i", "line", 0, tie, "to"),
        ("p", "load", 9, idle, None),
    ):
        pp.create_measurement(net, *row[:3], 0.02, *row[3:])
    result = gs.estimate(net)
    assert has_voltages_of(result, truth) and len(result.readings) == first
    assert all(f"measurement {first + row}" in result.notes[1] for row in range(4))
    assert f"measurement {first + 3} does not read zero" in result.notes[1]


def test_rows_on_loads_and_generators_add_up_to_their_bus():
    net = chain()
    pp.create_sgen(net, 3, 2.0, 0.1)
    truth = solved(net)
    net.load["p_mw"], net.sgen["p_mw"] = 0.1, 0.0
    for table, elements in (("load", [0, 1, 2, 2]), ("sgen", [0]), ("ext_grid", [0])):
        measure(net, truth, "p q", table, elements, 0.02)
    result = gs.estimate(net)
    assert has_voltages_of(result, truth) and result.notes == []
    assert {round(row.sigma / 0.02, 6) for row in result.readings if row.bus == 3} == {round(1.5**0.5, 6)}


def test_a_device_that_is_not_read_is_not_taken_for_idle():
    net = chain()
    pp.create_sgen(net, 3, 2.0)
    truth = solved(net)
    measure(net, truth, "p q", "load", [0, 1, 2], 0.02)
    with pytest.raises(gs.UnobservableError, match="sgen 0 at the same bus has no p reading"):
        gs.estimate(net)
    filled = gs.estimate(net, fill_gaps=True)
    assert has_voltages_of(filled, truth) and filled.injections[3].p_std_mw == pytest.approx(np.hypot(0.02, 0.6))


def test_a_second_meter_at_a_joined_bus_is_taken():
    net = chain()
    net.line = net.line.drop(2)
    pp.create_switch(net, 2, 3, "b")
    truth = solved(net)
    result = gs.estimate(measure(net, truth, "p q", "bus", [1, 2, 3, 3], 0.02))
    assert has_voltages_of(result, truth) and result.injections[2].p_std_mw == pytest.approx(0.02 * 1.5**0.5)
    net.measurement.loc[6, "value"] += 1
    assert "disagree" in gs.estimate(net).notes[0]


@pytest.mark.parametrize("sigma", [3e-16, 0.0, 1e-40])
@pytest.mark.parametrize("base_mva", [1, 100])
def test_an_absurdly_small_sigma_is_raised_and_named(sigma, base_mva):
    net = chain(loads={1: (0.8, 0.25), 2: (0.8, 0.25)})
    net.sn_mva, truth = base_mva, solved(net)
    metered(net).measurement.loc[[10, 11], "std_dev"] = 0.0
    result = gs.estimate(measure(net, truth, "p q i", "line", [2], sigma, "to"))
    assert has_voltages_of(result, truth) and not result.fit.failed
    assert all(f"measurement {row} " in result.notes[0] for row in (12, 13, 14))


def test_missing_zero_injections_are_named_and_can_be_added():
    net = chain(5, {2: (0.8, 0.25), 4: (0.8, 0.25)})
    truth = solved(net)
    measure(net, truth, "p q", "bus", [2, 4], 0.02)
    with pytest.raises(gs.UnobservableError, match="only the zero injections are missing, at bus 1, 3"):
        gs.estimate(net)
    result = gs.estimate(net, fill_gaps=True)
    assert has_voltages_of(result, truth)
    assert "exactly zero" in result.notes[0] and "bus 1, 3" in result.notes[0] and "%" not in result.notes[0]
    net.load = net.load.iloc[:0]
    with pytest.raises(gs.UnobservableError, match="nothing to fill from"):
        gs.estimate(net, fill_gaps=True)


def test_a_missing_voltage_reading_is_named():
    net = measure(chain(), solved(chain()), "p q", "bus", [1, 2, 3], 0.02)
    with pytest.raises(gs.UnobservableError, match="Add a voltage reading"):
        gs.estimate(net, free_swing=True)


def test_exact_rows_that_follow_from_one_another_are_named():
    net = metered(chain())
    net.measurement.loc[4:, "std_dev"] = 0.0
    with pytest.raises(gs.NumericalError, match=r"exact measurements of measurement 4.* follow from one another"):
        gs.estimate(net)


def test_sigmas_in_kilowatts_are_not_just_proved():
    table = pd.read_csv(CASES / "valley_measurements.csv").drop(columns="value").query("kind != 'v'")
    table = table.assign(sigma=table["sigma"] * 1000)
    for result in (gs.place(grid(VALLEY), 2, measurements=table), gs.estimate(grid(VALLEY), measurements=table)):
        assert "not plausible" in result.notes[0] and "kW" in repr(result)
