"""Small pandapower nets, and readings of them made with pandapower alone."""

import copy

import numpy as np
import pandapower as pp

from gridsense.formats.pandapower.files import empty_net


def new_net(sn_mva=1):
    net = copy.deepcopy(empty_net())
    net.sn_mva = sn_mva
    return net


def add_line(net, start, stop, km=3.0, c_nf_per_km=10.0, **options):
    return pp.create_line_from_parameters(net, start, stop, km, 0.4, 0.35, c_nf_per_km, 0.4, **options)


def chain(count=4, loads=None, kv=20.0, **line):
    """A feeder of `count` buses. `loads` gives MW and Mvar by bus; by default every bus but the source has one."""
    net = new_net()
    pp.create_buses(net, count, kv)
    pp.create_ext_grid(net, 0, vm_pu=1.02)
    for bus in range(1, count):
        add_line(net, bus - 1, bus, **line)
    for bus, power in (dict.fromkeys(range(1, count), (0.8, 0.25)) if loads is None else loads).items():
        pp.create_load(net, bus, *power)
    return net


def solved(net):
    twin = copy.deepcopy(net)
    pp.runpp(twin, numba=False, tolerance_mva=1e-10)
    return twin


def measure(net, truth, kinds, table, elements, sigma, side=None):
    """Add readings without noise of the solved net `truth`."""
    infix = f"_{side}" if side else ""
    columns = {"v": "vm_pu", "va": "va_degree", "p": f"p{infix}_mw", "q": f"q{infix}_mvar", "i": f"i{infix}_ka"}
    for element in elements:
        for kind in kinds.split():
            value = truth[f"res_{table}"].at[element, columns[kind]]
            pp.create_measurement(net, kind, table, value, sigma, element, side)
    return net


def metered(net, truth=None):
    """With a voltage and an injection at every live bus."""
    truth = truth or solved(net)
    live = truth.res_bus.dropna().index
    return measure(measure(net, truth, "v", "bus", live, 0.004), truth, "p q", "bus", live, 0.02)


def has_voltages_of(estimate, truth, tolerance=1e-6):
    found, expected = estimate.to_frame().set_index("bus"), truth.res_bus.dropna()
    errors = (found[["vm_pu", "va_degree"]] - expected[["vm_pu", "va_degree"]]).abs().to_numpy()
    return bool(np.all(errors <= [tolerance, 100 * tolerance]))


def random_net(seed):
    """A substation and its feeders, with a random choice of everything that makes a bus no node."""
    random, net = np.random.default_rng(seed), new_net(sn_mva=[1, 10, 100][seed % 3])

    def sometimes(chance=0.5):
        return bool(random.random() < chance)

    numbers = iter(random.permutation(40).tolist())

    def new_bus(kv, **options):
        return pp.create_bus(net, kv, index=next(numbers), **options)

    high, middle, low = new_bus(110), new_bus(20), new_bus(10)
    pp.create_ext_grid(net, high, vm_pu=1.02)
    for in_service in (True, sometimes())[: 1 + sometimes()]:
        pp.create_transformer3w(net, high, middle, low, "63/25/38 MVA 110/20/10 kV", in_service=in_service)
    for bus, kv in ((middle, 20), (low, 10)):
        for _ in range(random.integers(3)):
            pp.create_transformer_from_parameters(
                net, high, bus, 25, 110, kv, 0.3, 12, 14, 0.07, in_service=sometimes(0.8)
            )
    buses = [middle]
    for _ in range(6):
        start, bus = random.choice(buses), new_bus(20)
        if sometimes(0.35):
            pp.create_switch(net, start, bus, "b")
        else:
            for _ in range(1 + sometimes(0.3)):
                add_line(net, *random.permutation([start, bus]), random.uniform(1, 4), 200.0 * sometimes())
        buses.append(bus)
    start, stop = random.choice(buses, 2, replace=False)
    tie = add_line(net, start, stop, in_service=sometimes(0.7))
    pp.create_switch(net, stop, tie, "l", closed=False)
    dead = new_bus(20, in_service=sometimes())
    add_line(net, middle, dead, in_service=False)
    for bus in (low, dead, *buses):
        power = random.uniform(0.2, 1.0)
        if bus in (low, buses[-1]) or sometimes(0.6):
            pp.create_load(net, bus, power, 0.3 * power)
        if sometimes(0.25):
            pp.create_sgen(net, bus, 0.7 * power, in_service=sometimes(0.7))
        if sometimes(0.15):
            pp.create_ward(net, bus, 0.2, 0.1, 0.1, 0.05)
    if sometimes(0.3):
        pp.create_xward(net, buses[-1], 0.2, 0.1, 0.1, 0.0, 2.0, 30.0, 1.01)
    return net
