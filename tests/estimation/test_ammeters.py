"""Current magnitudes: several minima, ties between them, and flows with little Q."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.optimize import least_squares

import gridsense as gs
from tests.nets import chain, has_voltages_of, measure, solved


def exporting_end(voltage_sigma):
    """Bus 2 exports, but its solar is saved at 0, and only an ammeter and a voltmeter see it."""
    net = chain(3, {1: (0.3, 0.075), 2: (0.3, 0.075)}, kv=11.0)
    pp.create_sgen(net, 2, 0.9)
    truth = solved(net)
    net.sgen["p_mw"] = 0.0
    measure(net, truth, "v", "bus", [0, 2], voltage_sigma)
    measure(measure(net, truth, "p q", "bus", [1], 0.02), truth, "q", "bus", [2], 0.02)
    return measure(net, truth, "i", "line", [1], 0.001, "from"), truth


@pytest.mark.parametrize("free_swing", [False, True])
def test_the_readings_decide_which_way_power_flows(free_swing):
    net, truth = exporting_end(0.002)
    result = gs.estimate(net, free_swing=free_swing)
    assert has_voltages_of(result, truth) and result.notes == [] and result.bad_data == []


def test_two_states_that_fit_equally_well_are_both_named():
    net, truth = exporting_end(0.05)
    result = gs.estimate(net)
    assert has_voltages_of(result, truth)
    assert "equally well" in result.notes[0] and "measurement 5" in result.notes[0]
    assert "1.0035" in repr(result) and "equally well" in gs.place(net, 1).notes[0]


def test_ammeters_count_where_the_saved_state_has_no_current():
    net, truth = exporting_end(0.002)
    net.load["scaling"], net.line["c_nf_per_km"] = 0.0, 0.0
    assert has_voltages_of(gs.estimate(net), truth, 1e-4)


class Feeder:
    """A chain's readings as a function of its loads, by a backward and forward sweep of our own."""

    def __init__(self, count):
        self.count, self.grid = count, gs.load_case(chain(count + 1, c_nf_per_km=0.0))

    def readings(self, power):
        drawn, voltage = power[: self.count] + 1j * power[self.count :], np.full(self.count, 1.02 + 0j)
        for _ in range(25):
            current = np.conj(drawn / voltage)[::-1].cumsum()[::-1]
            voltage = 1.02 - (3 * (0.4 + 0.35j) / 400 * current).cumsum()
        return np.r_[np.abs(voltage), power, np.abs(current) / (3**0.5 * 20)]

    def table(self, values, sigmas):
        buses = np.arange(1, self.count + 1)
        table = pd.DataFrame(
            {"kind": np.repeat(list("vpqi"), self.count), "bus": np.r_[buses, buses, buses, buses - 1]}
        )
        table = table.assign(to_bus=np.r_[np.full(3 * self.count, np.nan), buses], sigma=sigmas, value=values)
        return table[np.isfinite(sigmas)]

    def least_misfit(self, values, sigmas, starts):
        return min(2 * least_squares(lambda x: (self.readings(x) - values) / sigmas, start).cost for start in starts)


@pytest.mark.parametrize("seed", range(6))
def test_no_other_start_finds_a_better_fit(seed):
    random, feeder = np.random.default_rng(seed), Feeder(4)
    power = np.r_[random.uniform(-1.5, 1.5, 4), random.uniform(-0.4, 0.4, 4)]
    sigmas = np.r_[np.full(4, 0.001), np.where(random.random(4) < 0.7, np.inf, 0.5), np.full(4, 0.05), np.full(4, 5e-4)]
    values = feeder.readings(power) + np.nan_to_num(sigmas, posinf=0) * random.normal(size=16)
    result = gs.estimate(feeder.grid, measurements=feeder.table(values, sigmas))
    starts = [power, *(np.r_[random.uniform(-2, 2, 4), power[4:]] for _ in range(15))]
    assert result.fit.chi_squared <= feeder.least_misfit(values, sigmas, starts) + 0.01


@pytest.mark.parametrize("q_sigma", [np.inf, 0.3])
@pytest.mark.parametrize("seed", range(6))
def test_noisy_currents_with_little_q_converge_and_the_deviations_hold(seed, q_sigma):
    random, feeder = np.random.default_rng(seed), Feeder(4)
    power = np.r_[random.uniform(0.3, 1.0, 4), random.uniform(-0.02, 0.02, 4)]
    sigmas = np.repeat([0.004, 0.02, q_sigma, 0.001], 4)
    exact = feeder.readings(power)
    values = exact + np.nan_to_num(sigmas, posinf=0) * random.normal(size=16)
    result = gs.estimate(feeder.grid, measurements=feeder.table(values, sigmas))
    assert result.fit.chi_squared <= feeder.least_misfit(values, sigmas, [power]) + 0.01
    found = result.to_frame().iloc[1:]
    assert found["vm_std_pu"].max() < 0.005
    is_covered = (np.abs(found["vm_pu"] - exact[:4]) < 5 * found["vm_std_pu"]).all()
    assert is_covered or "ambiguous" in result.notes[0]
