"""Work out TopologicalNodes from the ConnectivityNodes and the switches, where TP is missing or cannot be right."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations

import numpy as np

from gridsense.errors import listing
from gridsense.formats.cgmes.classes import LINES, switches_of
from gridsense.formats.cgmes.objects import Item, Model
from gridsense.grid.graphs import components
from gridsense.notes import doubt

MOST_RATIO_OF_BASES = 2.0  # across a switch


def add_topology(model: Model) -> None:
    """Make one TopologicalNode of the ConnectivityNodes that closed switches join, unless a switch is retained."""
    terminals = model.by("ConductingEquipment", "Terminal")
    switches = switches_of(model)
    joining = [switch for switch in switches if _joins(switch, terminals[switch.id])]
    bases = _base_voltages(model, (terminals[item.id] for item in (*switches, *model.of(*LINES))))
    busbars = {
        terminal["ConnectivityNode"]: busbar
        for busbar in model.of("BusbarSection")
        for terminal in terminals[busbar.id]
    }
    buses = []
    for group in _groups(model, (terminals[switch.id] for switch in joining)):
        # A node of the boundary set has its TopologicalNode already.
        given = [node["TopologicalNode"] for node in group if node["TopologicalNode"] in model.items]
        main = next((node for node in group if node.id in busbars), group[0])
        for node in group:
            node.values["TopologicalNode"] = given[0] if given else main.id
        if not given:
            buses.append(main)
            main.values["BaseVoltage"] = bases.get(main.id, "")
            if main.id in busbars and (len(group) > 1 or not main["name"]):
                main.values["name"] = busbars[main.id]["name"] or main["name"]
    model.recast(buses, "TopologicalNode")


def split_mixed_buses(model: Model) -> list[str]:
    """Split each TopologicalNode with no voltage whose ConnectivityNodes are switched to unlike voltage levels."""
    bases = _bases_beyond_switches(model)
    solved = model.by("TopologicalNode", "SvVoltage")
    terminals = model.by("ConnectivityNode", "Terminal")
    members = defaultdict(list)
    for node in model.of("ConnectivityNode"):
        if terminals[node.id]:
            members[model.bus_of(terminals[node.id][0])].append(node)
    mixed = []
    for bus in model.of("TopologicalNode"):
        kvs = [bases[node.id].number("nominalVoltage") for node in members[bus.id] if node.id in bases]
        if len(kvs) > 1 and max(kvs) > MOST_RATIO_OF_BASES * min(kvs) and bus.id not in solved:
            mixed.append(bus)
    if not mixed:
        return []
    for bus in mixed:
        for node in members[bus.id]:
            node.values["BaseVoltage"] = bases[node.id].id if node.id in bases else bus["BaseVoltage"]
            for terminal in terminals[node.id]:
                terminal.values["TopologicalNode"] = node.id
    model.recast([node for bus in mixed for node in members[bus.id]], "TopologicalNode")
    names = listing(bus.title for bus in mixed)
    return [doubt(f"TP puts several voltage levels on one bus ({names}). Its ConnectivityNodes are used as buses.")]


def _bases_beyond_switches(model: Model) -> dict[str, Item]:
    """For each ConnectivityNode that has a switch to another bus, the BaseVoltage of that bus."""
    terminals = model.by("ConductingEquipment", "Terminal")
    bases = {}
    for switch in switches_of(model):
        for near, far in permutations(terminals[switch.id][:2], 2):
            far_bus = model.items.get(model.bus_of(far))
            if far_bus and far_bus.id != model.bus_of(near) and far_bus["BaseVoltage"] in model.items:
                bases[near["ConnectivityNode"]] = model.items[far_bus["BaseVoltage"]]
    return bases


def overridden_switches(model: Model) -> list[Item]:
    """The switches that SSH opens, whose two sides are one bus in TP though no closed switches join them."""
    terminals = model.by("ConductingEquipment", "Terminal")
    switches = [switch for switch in switches_of(model) if len(terminals[switch.id]) == 2]
    groups = _groups(model, (terminals[switch.id] for switch in switches if not switch.flag("open")))
    group_of = {node.id: at for at, group in enumerate(groups) for node in group}
    found = []
    for switch in switches:
        near, far = terminals[switch.id]
        sides = {group_of.get(near["ConnectivityNode"]), group_of.get(far["ConnectivityNode"])}
        is_one_bus = model.bus_of(near) and model.bus_of(near) == model.bus_of(far)
        if switch.flag("open") and is_one_bus and len(sides - {None}) == 2:
            found.append(switch)
    return found


def _joins(switch: Item, terminals: Sequence[Item]) -> bool:
    is_open = switch.flag("open", switch.flag("normalOpen"))
    is_connected = switch.flag("inService", True) and all(terminal.flag("connected", True) for terminal in terminals)
    return is_connected and not is_open and not switch.flag("retained")


def _groups(model: Model, links: Iterable[Sequence[Item]]) -> list[list[Item]]:
    """The ConnectivityNodes, in the groups that these pairs of terminals join."""
    nodes = model.of("ConnectivityNode")
    position = {node.id: at for at, node in enumerate(nodes)}
    pairs = [[position.get(terminal["ConnectivityNode"]) for terminal in link] for link in links]
    whole_pairs = [pair for pair in pairs if len(pair) == 2 and None not in pair]
    labels = components(np.array(whole_pairs, int).reshape(-1, 2).T, len(nodes))
    groups = defaultdict(list)
    for node, label in zip(nodes, labels.tolist(), strict=True):
        groups[label].append(node)
    return list(groups.values())


def _base_voltages(model: Model, links: Iterable[Sequence[Item]]) -> Mapping[str, str]:
    """Each ConnectivityNode's BaseVoltage: that of its voltage level, of its equipment, or of a node linked to it."""
    bases = {}
    ends = {end["Terminal"]: end for end in model.of("PowerTransformerEnd")}
    for terminal in model.of("Terminal"):
        equipment = ends.get(terminal.id) or model.items.get(terminal["ConductingEquipment"], terminal)
        if equipment["BaseVoltage"]:
            bases[terminal["ConnectivityNode"]] = equipment["BaseVoltage"]
    for node in model.of("ConnectivityNode"):
        if base := voltage_level(model, node)["BaseVoltage"]:
            bases[node.id] = base
    for group in _groups(model, links):
        known = [bases[node.id] for node in group if node.id in bases]
        for node in group:
            bases.setdefault(node.id, known[0] if known else "")
    return bases


def voltage_level(model: Model, node: Item) -> Item:
    """What holds a node, or holds its bay. It is the node itself if that is not defined."""
    container = model.items.get(node["ConnectivityNodeContainer"], node)
    return model.items.get(container["VoltageLevel"], container)
