"""A network's secondary substations, each with its low-voltage grid, and the feeders above them."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridsense.arrays import Indices, Mask
from gridsense.grid.buses import Bus
from gridsense.grid.graphs import components
from gridsense.grid.parts import NO_BUS

if TYPE_CHECKING:
    from gridsense.grid.model import Grid

NO_AREA = -1

_LOW_VOLTAGE_KV = 1.0
#: A transformer with less between its sides is a regulator or a phase shifter.
_LEAST_STEP_DOWN = 1.2


class Areas(NamedTuple):
    """Parts of a network by name, and the part that each node is in, or `NO_AREA`."""

    names: Sequence[str]
    of_node: Indices


class Stations(NamedTuple):
    """Each secondary substation with its low-voltage grid, and the buses on their transformers' low sides."""

    areas: Areas
    busbars: Sequence[Bus]

    @classmethod
    def of(cls, grid: "Grid") -> "Stations":
        """Low-voltage grids that are meshed with one another are one area."""
        is_low = (grid.base_kv > 0) & (grid.base_kv < _LOW_VOLTAGE_KV)
        terminals = _low_sides(grid)
        nodes, far_nodes = (grid.terminals.node[own] for own in (terminals, _far(grid, terminals)))
        terminals = terminals[is_low[nodes] & ~(is_low[far_nodes] & (grid.label[far_nodes] != NO_BUS))]
        groups = _groups(grid, is_low)
        first_terminals: dict[int, int] = {}
        for terminal in terminals.tolist():
            first_terminals.setdefault(int(groups[grid.terminals.node[terminal]]), terminal)
        area_of_group = np.full(grid.node_count, NO_AREA)
        area_of_group[list(first_terminals)] = np.arange(len(first_terminals))
        areas = Areas(_station_names(grid, list(first_terminals.values())), area_of_group[groups])
        return cls(areas, list(dict.fromkeys(grid.terminals.bus[terminals].tolist())))

    def name_at(self, node: int) -> str:
        area = self.areas.of_node[node]
        return "" if area == NO_AREA else self.areas.names[area]


def _far(grid: "Grid", terminals: Indices) -> Indices:
    return (terminals + grid.terminals.branch_count) % len(grid.terminals.node)


def _low_sides(grid: "Grid") -> Indices:
    """The terminals at which transformers feed a bus of a lower voltage, in the order of the file."""
    ends = grid.terminals
    terminals = np.flatnonzero(ends.is_transformer & (grid.label[ends.node] != NO_BUS))
    terminals = terminals[np.argsort(terminals % max(ends.branch_count, 1), kind="stable")]
    far_nodes = ends.node[_far(grid, terminals)]
    # The windings of a three-winding transformer lead to its star point, which stands for the highest of them.
    far_kv = np.where(grid.label == NO_BUS, 0.0, grid.base_kv)
    is_at_a_star = grid.label[far_nodes] == NO_BUS
    own_kv = grid.base_kv[ends.node[terminals]]
    np.maximum.at(far_kv, far_nodes[is_at_a_star], own_kv[is_at_a_star])
    return terminals[(own_kv > 0) & (far_kv[far_nodes] >= _LEAST_STEP_DOWN * own_kv)]


def _groups(grid: "Grid", among: Mask) -> Indices:
    """A number for each node, the same for those that branches join without leaving the nodes `among`."""
    links = grid.terminals.node.reshape(2, -1)
    return components(links[:, among[links].all(axis=0)], grid.node_count)


def _bus_title(grid: "Grid", bus: Bus) -> str:
    name = grid.bus_names.get(bus, "")
    return name if name and not name.isdecimal() else f"bus {bus}"


def distinct(names: Sequence[str]) -> list[str]:
    """The names, with a number after those that occur more than once."""
    counts = Counter(names)
    seen: Counter[str] = Counter()
    numbered = []
    for name in names:
        seen[name] += 1
        numbered.append(name if counts[name] == 1 else f"{name} ({seen[name]})")
    return numbered


def _station_names(grid: "Grid", terminals: Sequence[int]) -> list[str]:
    """A station goes by its transformer's name, or else by its busbar's."""
    titles = {}
    for element in grid.source.named_branches() if terminals else ():
        identity = element.name.partition(" ")[2]
        title = element.title or ("" if identity.isdecimal() else identity)
        for end in element.ends:
            titles[frozenset(end[:2]), end.circuit] = title
    names = []
    for end in map(grid.terminals.end, terminals):
        names.append(titles.get((frozenset(end[:2]), end.circuit)) or f"Station at {_bus_title(grid, end.bus)}")
    return distinct(names)


def station_buses(grid: "Grid") -> list[Bus]:
    """The busbars of the secondary substations. A grid with none has those of its other substations, or its sources."""
    buses = grid.stations.busbars or grid.terminals.bus[_low_sides(grid)].tolist()
    return list(dict.fromkeys(buses or map(grid.bus_at, np.flatnonzero(grid.is_swing).tolist())))


def parts_of(grid: "Grid", by_feeder: bool = False) -> Areas:
    """Every node's part: a station's grid, a feeder, or a substation that feeders start from.

    With `by_feeder`, each station is part of the feeder that it is on.
    """
    stations = grid.stations.areas
    is_upper = stations.of_node == NO_AREA
    is_a_head = _heads(grid) & is_upper
    part = np.where(is_a_head, _groups(grid, is_a_head), _groups(grid, is_upper & ~is_a_head))
    part = np.where(is_a_head, part + grid.node_count, part)
    part = np.where(is_upper, part, 2 * grid.node_count + stations.of_node)

    links = grid.terminals.node.reshape(2, -1)
    links = np.c_[links, links[::-1]]
    if by_feeder:
        for station, above in links[:, ~is_upper[links[0]] & is_upper[links[1]] & ~is_a_head[links[1]]].T:
            if part[station] >= 2 * grid.node_count:
                part[part == part[station]] = part[above]
    # What feeds or stands beside one other part alone, and has no customer of its own, belongs to that.
    for is_joining in (is_upper & ~is_a_head, is_a_head):
        has_devices = set(part[grid.devices.node[~grid.is_swing[grid.devices.node]]].tolist())
        for own in set(part[is_joining].tolist()) - has_devices:
            beside = links[1, (part[links[0]] == own) & (part[links[1]] != own)]
            others = np.unique(part[beside[~is_a_head[beside]]] if (~is_a_head[beside]).any() else part[beside])
            if len(others) == 1:
                part[part == own] = others[0]
    return _named(grid, part, is_a_head, links)


def _heads(grid: "Grid") -> Mask:
    """The nodes that feeders start from: sources, and the substations above the secondary ones."""
    if not grid.is_distribution:
        return np.zeros(grid.node_count, bool)
    terminals = _low_sides(grid)
    terminals = terminals[grid.stations.areas.of_node[grid.terminals.node[terminals]] == NO_AREA]
    is_a_head = grid.is_swing.copy()
    is_a_head[grid.terminals.node[np.r_[terminals, _far(grid, terminals)]]] = True
    return is_a_head


def _named(grid: "Grid", part: Indices, is_a_head: Mask, links: Indices) -> Areas:
    """The parts that have a bus, the upper ones first. A feeder goes by its first bus."""
    stations = grid.stations.areas
    is_a_first_bus = np.zeros(grid.node_count, bool)
    is_a_first_bus[links[0, is_a_head[links[1]]]] = True
    numbers = np.unique(part[grid.bus_nodes])
    names = []
    for number in numbers.tolist():
        nodes = grid.bus_nodes[part[grid.bus_nodes] == number]
        if number >= 2 * grid.node_count:
            names.append(stations.names[number - 2 * grid.node_count])
        elif number >= grid.node_count:
            names.append(f"Substation at {_bus_title(grid, grid.label.item(nodes[np.argmin(grid.base_kv[nodes])]))}")
        else:
            first = nodes[np.argmax(is_a_first_bus[nodes] & ~is_a_head[nodes])]
            what = "Feeder from" if grid.is_distribution else "Grid at"
            names.append(f"{what} {_bus_title(grid, grid.label.item(first))}")
    of_node = np.minimum(np.searchsorted(numbers, part), len(numbers) - 1)
    return Areas(distinct(names), np.where(numbers[of_node] == part, of_node, NO_AREA))
