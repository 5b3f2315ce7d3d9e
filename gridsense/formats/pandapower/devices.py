"""The loads and generators of a solved pandapower net."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Indices
from gridsense.errors import InputError
from gridsense.grid.parts import NO_BUS, Devices
from gridsense.grid.source import Change

CONSUMERS = ("load", "motor", "storage")
PRODUCERS = ("sgen", "gen")
#: A ward's constant power is a load. Its constant impedance is a shunt, and so part of the network.
WARDS = ("ward", "xward")
#: The elements whose solved power stands in as a load or generator, with what a note calls each.
HELD_AT_SOLVED_POWER = {
    "dcline": "DC line",
    "vsc": "DC converter",
    "vsc_stacked": "stacked DC converter",
    "vsc_bipolar": "bipolar DC converter",
    "svc": "static var compensator",
    "ssc": "static synchronous compensator",
}


class _Device(NamedTuple):
    """One entry of `Devices`."""

    node: int
    bus: int
    power: complex
    is_generator: bool
    name: str


def rows_in_service(net: Any, table: str) -> Any:
    return net[table][net[table]["in_service"].astype(bool)]


def has_a_fixed_power(name: str) -> bool:
    """Whether this device's power follows from other figures, and so cannot be set."""
    return name.rpartition(" ")[0] in (*HELD_AT_SOLVED_POWER, "motor")


def _set_by_phase(table: Any, index: int, power: complex) -> None:
    """Each phase keeps its share of the apparent power."""
    p_columns, q_columns = [f"p_{phase}_mw" for phase in "abc"], [f"q_{phase}_mvar" for phase in "abc"]
    before = table.loc[index, p_columns].to_numpy(float) + 1j * table.loc[index, q_columns].to_numpy(float)
    sizes = np.abs(before) + 1e-300
    after = before + (power - before.sum()) * sizes / sizes.sum()
    table.loc[index, [*p_columns, *q_columns, "scaling"]] = [*after.real, *after.imag, 1.0]


def _set_powers(net: Any, powers: Mapping[str, complex]) -> None:
    """Write the powers that devices named as "load 3" draw into their tables, with a scaling of 1."""
    by_table: dict[str, dict[int, complex]] = defaultdict(dict)
    for name, power in powers.items():
        table, _, index = name.rpartition(" ")
        if table in ("asymmetric_load", "asymmetric_sgen"):
            _set_by_phase(net[table], int(index), power if table == "asymmetric_load" else -power)
        elif table in (*PRODUCERS, *WARDS, "load", "storage"):
            by_table[table][int(index)] = -power if table in PRODUCERS else power
        else:
            raise InputError(f"A profile cannot be given to {name}. Model it as a load or a static generator.")
    for table, by_index in by_table.items():
        values = np.array(list(by_index.values()))
        p_column, q_column = ("ps_mw", "qs_mvar") if table in WARDS else ("p_mw", "q_mvar")
        for column, value in {p_column: values.real, q_column: values.imag, "scaling": 1.0}.items():
            if column in net[table]:
                net[table].loc[list(by_index), column] = value


def scale_devices(net: Any, change: Change) -> None:
    """Give the net's devices the powers of the change, and then apply its scales."""
    _set_powers(net, change.powers)
    for tables, columns, scale in (
        (("load", "motor", "asymmetric_load"), ["scaling"], change.load_scale),
        (WARDS, ["ps_mw", "qs_mvar"], change.load_scale),
        ((*PRODUCERS, "asymmetric_sgen"), ["scaling"], change.generation_scale),
    ):
        for table in tables:
            net[table][columns] = net[table][columns] * scale


def solved_devices(net: Any, node_of: dict[int, int], drawn: Complexes, inner_sources: Indices) -> Devices:
    """The devices at energised buses.

    `drawn` is the power at each node, and `inner_sources` are the nodes inside the extended wards.
    """
    devices = list(_with_own_power(net, node_of))
    left_over = drawn.copy()
    for device in devices:
        left_over[device.node] -= device.power
    devices += _sharing_what_is_left(net, node_of, left_over, inner_sources)
    titles = {}
    for table in (*CONSUMERS, *PRODUCERS, *WARDS):
        for index, title in net[table]["name"].fillna("").items():
            titles[f"{table} {index}"] = str(title)
    nodes, buses, powers, is_generator, names = zip(*devices, strict=True)
    return Devices(np.array(nodes), np.array(buses), np.array(powers), np.array(is_generator), names, titles)


def _running(net: Any, table: str, node_of: dict[int, int]) -> Any:
    """The rows that are in service at an energised bus."""
    rows = rows_in_service(net, table)
    return rows[rows["bus"].isin(node_of)]


def _with_own_power(net: Any, node_of: dict[int, int]) -> Iterator[_Device]:
    """The devices whose power the net's tables give."""
    for table in (*CONSUMERS, *PRODUCERS, *WARDS):
        rows = _running(net, table, node_of)
        is_generator = table in PRODUCERS
        if table in WARDS:
            powers = rows["ps_mw"] + 1j * rows["qs_mvar"]
        else:
            result = net[f"res_{table}"].loc[rows.index]
            sign = -1 if is_generator else 1
            powers = (result["p_mw"] + 1j * result["q_mvar"]) * sign
        for (index, bus), power in zip(rows["bus"].items(), powers, strict=True):
            yield _Device(node_of[bus], bus, power / net.sn_mva, is_generator, f"{table} {index}")


def _sharing_what_is_left(
    net: Any, node_of: dict[int, int], left_over: Complexes, inner_sources: Indices
) -> list[_Device]:
    """The other devices, whose power is known only as what is left over at their node. They share it equally."""
    # One device at each node stands for all those that are not external grids.
    stand_ins = dict.fromkeys(inner_sources.tolist(), (NO_BUS, "an xward's source"))
    for table in ("asymmetric_load", "asymmetric_sgen", *HELD_AT_SOLVED_POWER):
        buses = rows_in_service(net, table).filter(["bus", "from_bus", "to_bus"])
        for bus in buses.to_numpy().ravel().tolist():
            if bus in node_of:
                stand_ins[node_of[bus]] = (bus, f"a {table}")
    sharing = []
    for index, bus in _running(net, "ext_grid", node_of)["bus"].items():
        node = node_of[bus]
        sharing.append(_Device(node, bus, left_over[node], True, f"ext_grid {index}"))
    for node, (bus, name) in stand_ins.items():
        is_generator = left_over[node].real < 0
        sharing.append(_Device(node, bus, left_over[node], is_generator, name))
    counts = np.bincount([device.node for device in sharing])
    return [device._replace(power=device.power / counts[device.node]) for device in sharing]
