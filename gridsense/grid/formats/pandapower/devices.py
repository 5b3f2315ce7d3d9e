"""The loads and generators of a solved pandapower net."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridsense.arrays import Complexes, Indices
from gridsense.errors import InputError
from gridsense.grid.parts import NO_BUS, Devices
from gridsense.grid.source import Change

CONSUMERS = ("load", "motor", "storage")
PRODUCERS = ("sgen", "gen")
#: A ward's constant power is a load. Its constant impedance is a shunt, and so part of the network.
WARDS = ("ward", "xward")
HELD_AT_SOLVED_POWER = {
    "dcline": "DC line",
    "vsc": "DC converter",
    "vsc_stacked": "stacked DC converter",
    "vsc_bipolar": "bipolar DC converter",
    "svc": "static var compensator",
    "ssc": "static synchronous compensator",
}


def _set_powers(net: Any, powers: Mapping[str, complex]) -> None:
    by_table: dict[str, dict[int, complex]] = defaultdict(dict)
    for name, power in powers.items():
        table, _, index = name.rpartition(" ")
        if table not in (*PRODUCERS, *WARDS, "load", "storage"):
            raise InputError(f"A profile cannot be given to {name}. Model it as a load or a static generator.")
        by_table[table][int(index)] = -power if table in PRODUCERS else power
    for table, own in by_table.items():
        values = np.array(list(own.values()))
        columns = {
            "ps_mw" if table in WARDS else "p_mw": values.real,
            "qs_mvar" if table in WARDS else "q_mvar": values.imag,
        }
        for column, value in (columns | {"scaling": 1.0}).items():
            if column in net[table]:
                net[table].loc[list(own), column] = value


def scale_devices(net: Any, change: Change) -> None:
    _set_powers(net, change.powers)
    for tables, columns, scale in (
        (("load", "motor", "asymmetric_load"), ["scaling"], change.load_scale),
        (WARDS, ["ps_mw", "qs_mvar"], change.load_scale),
        ((*PRODUCERS, "asymmetric_sgen"), ["scaling"], change.generation_scale),
    ):
        for table in tables:
            net[table][columns] = net[table][columns] * scale


def solved_devices(net: Any, node_of: dict[int, int], drawn: Complexes, inner_sources: Indices) -> Devices:
    def running(table: str) -> Any:
        return net[table][net[table]["in_service"].astype(bool) & net[table]["bus"].isin(node_of)]

    records: list[tuple[int, int, complex, bool, str]] = []
    for table in (*CONSUMERS, *PRODUCERS, *WARDS):
        elements = running(table)
        produces = table in PRODUCERS
        if table in WARDS:
            power = elements["ps_mw"] + 1j * elements["qs_mvar"]
        else:
            result = net[f"res_{table}"].loc[elements.index]
            power = (result["p_mw"] + 1j * result["q_mvar"]) * (-1 if produces else 1)
        records += [
            (node_of[bus], bus, s / net.sn_mva, produces, f"{table} {index}")
            for (index, bus), s in zip(elements["bus"].items(), power, strict=True)
        ]

    # The power of any other element is known only as what is left over at its node.
    left_over = drawn.copy()
    for node, _, power, _, _ in records:
        left_over[node] -= power
    others = dict.fromkeys(inner_sources.tolist(), (NO_BUS, "an xward's source"))
    for table in ("asymmetric_load", "asymmetric_sgen", *HELD_AT_SOLVED_POWER):
        buses = net[table].loc[net[table]["in_service"].astype(bool)].filter(["bus", "from_bus", "to_bus"])
        others.update(
            {node_of[bus]: (bus, f"a {table}") for bus in buses.to_numpy().ravel().tolist() if bus in node_of}
        )
    sources = [(node_of[bus], bus, True, f"ext_grid {index}") for index, bus in running("ext_grid")["bus"].items()]
    sharing = sources + [(node, bus, left_over[node].real < 0, name) for node, (bus, name) in others.items()]
    counts = np.bincount([node for node, *_ in sharing])
    records += [(node, bus, left_over[node] / counts[node], produces, name) for node, bus, produces, name in sharing]
    titles = {
        f"{table} {index}": str(title)
        for table in (*CONSUMERS, *PRODUCERS, *WARDS)
        for index, title in net[table]["name"].fillna("").items()
    }
    nodes, buses, powers, producing, names = zip(*records, strict=True)
    return Devices(np.array(nodes), np.array(buses), np.array(powers), np.array(producing), names, titles)
