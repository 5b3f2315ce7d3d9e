"""Choose the swing bus of each island, where the model tells which source balances it."""

from collections import defaultdict
from collections.abc import Mapping
from enum import IntEnum, auto

import numpy as np

from gridsense.formats.cgmes.classes import PLANTS
from gridsense.formats.cgmes.injectors import has_solution, is_plausible
from gridsense.formats.cgmes.objects import Item, Model
from gridsense.grid.graphs import components
from gridsense.grid.stored.network import Control, Injector, StoredNetwork


class _Claim(IntEnum):
    """Why a source should balance its island, the best reason first."""

    ANGLE_REFERENCE = auto()
    PRIORITY = auto()
    REGULATING_SUPPLY = auto()
    FIXED_PLANT_AT_THE_REFERENCE = auto()
    ONLY_SUPPLY = auto()


def mark_swings(model: Model, network: StoredNetwork, equipment: Mapping[str, Item]) -> None:
    """Mark the node of each island's best source. `equipment` gives each injector's object, by the injector's name."""
    references = {island["AngleRefTopologicalNode"] for island in model.of("TopologicalIsland")}
    island_of = _islands(network)
    sizes = np.bincount(island_of)
    is_solved = has_solution(network.nodes)
    solved_islands = {island for island, node in zip(island_of, network.nodes, strict=True) if node.voltage}
    regulated_islands = {island_of[injector.node] for injector in network.injectors if injector.control}
    offers = defaultdict(list)
    for position, injector in enumerate(network.injectors):
        node = network.nodes[injector.node]
        island = island_of[injector.node]
        item = equipment.get(injector.name)
        if item is None or not injector.is_source or node.is_isolated or (is_solved and island not in solved_islands):
            continue
        claim = _claim(item, injector, node.bus in references, island in regulated_islands)
        if claim and (sizes[island] > 1 or claim == _Claim.ANGLE_REFERENCE):
            priority = item.number("referencePriority") or np.inf
            drawn = 0.0 if claim == _Claim.PRIORITY else injector.power.real
            offers[island].append((claim, priority, injector.control is None, drawn, position))
    for offered in offers.values():
        position = min(offered)[-1]
        _make_swing(network, position, equipment[network.injectors[position].name])
    if is_solved and not offers:
        # With no swing named, every island that has a source would be taken as live.
        for at, node in enumerate(network.nodes):
            if island_of[at] not in solved_islands:
                network.nodes[at] = node._replace(is_isolated=True)


def _islands(network: StoredNetwork) -> list[int]:
    closed = [branch.ends for branch in network.branches if all(branch.is_closed)]
    live = [ends for ends in closed if not any(network.nodes[end].is_isolated for end in ends)]
    return list(components(np.array(live, int).reshape(-1, 2).T, len(network.nodes)).tolist())


def _claim(item: Item, injector: Injector, is_at_reference: bool, island_is_regulated: bool) -> _Claim | None:
    has_priority = item.number("referencePriority") > 0
    is_fixed_plant = item.kind in PLANTS and injector.control is None and not has_priority
    is_supply = item.kind == "ExternalNetworkInjection" or item.number("voltageMagnitude") > 0
    if is_at_reference and not is_fixed_plant:
        return _Claim.ANGLE_REFERENCE
    if has_priority:
        return _Claim.PRIORITY
    if is_supply and (injector.control or item.kind == "EnergySource"):
        return _Claim.REGULATING_SUPPLY
    if is_at_reference:
        return _Claim.FIXED_PLANT_AT_THE_REFERENCE
    return _Claim.ONLY_SUPPLY if is_supply and not island_is_regulated else None


def _make_swing(network: StoredNetwork, position: int, item: Item) -> None:
    """Make a swing bus of an injector's node. The injector then holds its voltage, and so takes up the balance."""
    injector = network.injectors[position]
    node = network.nodes[injector.node]
    network.nodes[injector.node] = node._replace(is_swing=True)
    if injector.control is None and not injector.is_converter:
        set_point = item.number("voltageMagnitude") / node.kv
        if not is_plausible(set_point):
            stored = abs(node.voltage or 0)
            set_point = stored if is_plausible(stored) else 1.0
        network.injectors[position] = injector._replace(control=Control(injector.node, set_point))
