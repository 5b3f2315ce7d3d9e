"""A town's grid as it truly is, and what its meters read. The power flows are plain iterations on pandapower's Ybus."""

from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.signal import lfilter

#: Buses 0 to 5 are a 20 kV line, and 6 to 9 the low sides of transformers at 2 to 5.
VOLTAGE_BUSES = (0, 1, 3, 5, 6, 7, 8)
SIGMA = 0.002


def town(taps=(0, 0, 0, 0), load=1.0, source=1.0):
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=source)
    for bus in range(1, 6):
        pp.create_line(net, bus - 1, bus, 2.0, "48-AL1/8-ST1A 20.0")
        pp.create_load(net, bus, 0.3 * load, 0.1 * load)
    for bus, tap in enumerate(taps, 2):
        low = pp.create_bus(net, 0.4, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_transformer_from_parameters(
            net, bus, low, 0.63, 20, 0.4, 1.2, 6, 0, 0, tap_side="hv", tap_neutral=0, tap_min=-2, tap_max=2,
            tap_step_percent=2.5, tap_pos=tap, tap_changer_type="Ratio",
        )  # fmt: skip
        pp.create_load(net, low, 0.25 * load, 0.08 * load)
    return net


def meters(buses=VOLTAGE_BUSES):
    rows = [(f"v{bus}", "v", bus, None, SIGMA) for bus in buses]
    rows += [("head p", "p", 0, 1, 0.02), ("head q", "q", 0, 1, 0.02), ("p6", "p", 6, None, 0.004)]
    return pd.DataFrame(rows, columns=["name", "kind", "bus", "to_bus", "sigma"]).astype({"to_bus": "Int64"})


class Week(NamedTuple):
    readings: pd.DataFrame
    #: By time and bus: the true voltages, and the loads in MW.
    voltages: pd.DataFrame
    loads: pd.DataFrame


def week(net, seed=0, hours=168, source_spread=0.003, persistence=0.0):
    """The loads and the source vary as the field preset has it."""
    random = np.random.default_rng(seed)
    pp.runpp(net, numba=False)
    admittances = net._ppc["internal"]["Ybus"].toarray()

    def noise(*shape):
        white = random.standard_normal((*shape, hours))
        return lfilter([(1 - persistence**2) ** 0.5], [1, -persistence], white)

    drawn = np.zeros((len(net.bus), hours), complex)
    drawn[net.load.bus] = (net.load.p_mw + 1j * net.load.q_mvar).to_numpy()[:, None]
    drawn *= 1 + 0.3 * (0.3**0.5 * noise() + 0.7**0.5 * noise(len(drawn)))
    voltages = np.tile(net.ext_grid.vm_pu[0] + source_spread * noise() + 0j, (len(drawn), 1))
    for _ in range(30):
        currents = -np.conj(drawn[1:] / net.sn_mva / voltages[1:]) - admittances[1:, :1] * voltages[0]
        voltages[1:] = np.linalg.solve(admittances[1:, 1:], currents)
    head = net.sn_mva * voltages[0] * np.conj(admittances[0] @ voltages)
    table = meters(range(len(drawn)))
    true = np.vstack([np.abs(voltages), head.real, head.imag, drawn[6].real])
    read = true + table.sigma.to_numpy()[:, None] * random.standard_normal(true.shape)
    times = pd.date_range("2026-01-05", periods=hours, freq="h", name="time")
    readings = pd.DataFrame(read.T, times, table.name.tolist())
    return Week(readings.reset_index(), pd.DataFrame(np.abs(voltages).T, times), pd.DataFrame(drawn.real.T, times))
