"""Loads, machines and converters as injectors, with their controls."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gridsense.formats.cgmes.classes import CONVERTERS, LOADS, MACHINES
from gridsense.formats.cgmes.objects import Item, Model
from gridsense.grid.stored.network import Branch, Control, Injector, Node, StoredNetwork

_LEAST_SV_INJECTION_MVA = 1e-4  # less is the rounding of a power flow
#: A converter's rating is for its DC side, and leaves out its losses and its Q.
_OVERLOAD = 1.5


def has_solution(nodes: Sequence[Node]) -> bool:
    """Whether the nodes hold a power flow's result. Some exporters write one voltage, the swing's, without solving."""
    return sum(bool(node.voltage) for node in nodes) > 1


def is_plausible(set_point: float) -> bool:
    return 0.5 < set_point < 1.5


def set_power(item: Item) -> complex | None:
    """What a piece of equipment draws by SSH, in MVA, or None if that is not given."""
    if not (item["p"] or item["q"] or item["activePower"]):
        return None
    return complex(item.number("p", item.number("activePower")), item.number("q", item.number("reactivePower")))


def _rating(item: Item) -> float:
    """The most MVA that a converter can draw or supply. Any other injector has no such limit."""
    if item.kind not in CONVERTERS:
        return math.inf
    stated = max(item.number("baseS"), abs(item.limit("maxP", 0.0)), abs(item.limit("minP", 0.0)))
    return _OVERLOAD * stated or math.inf


class Injectors:
    """Makes the injectors of a network that has its nodes. `stubs` gives the node of each terminal."""

    def __init__(self, model: Model, network: StoredNetwork, stubs: Mapping[str, Branch]) -> None:
        self._model = model
        self._nodes = network.nodes
        self._base_mva = network.base_mva
        self._stubs = stubs
        self._is_solved = has_solution(network.nodes)
        self._terminals = model.by("ConductingEquipment", "Terminal")
        self._solved_flows = model.by("Terminal", "SvPowerFlow")
        self._curves = model.by("Curve", "CurveData")

    def solved_power(self, item: Item) -> complex | None:
        """What a piece of equipment draws by SV, in MVA. In an SV with no voltages, that counts only without SSH."""
        flows = self._solved_flows.get(self._terminals[item.id][0].id)
        if not flows or (not self._is_solved and set_power(item) is not None):
            return None
        planned = set_power(item) or 0j
        return complex(flows[0].number("p", planned.real), flows[0].number("q", planned.imag))

    def of(self, item: Item, node: int) -> Injector:
        solved_power = self.solved_power(item)
        power = (set_power(item) or 0j) if solved_power is None else solved_power
        rating = _rating(item) / self._base_mva
        is_machine = item.kind in MACHINES
        return Injector(
            name=f"gen {item.id}" if is_machine else f"load {item.id}",
            node=node,
            power=power / self._base_mva,
            is_generator=is_machine or (item.kind not in LOADS and power.real < 0),
            control=self._control(item, node, -power.real),
            is_converter=item.kind in CONVERTERS,
            title=item["name"],
            is_q_solved=bool(solved_power and solved_power.imag),  # some exporters write none
            most_p=rating,
            most_q=rating,
        )

    def remainders(self, positions: Mapping[str, int]) -> list[Injector]:
        """The SvInjections: what a solution needs at a bus besides its equipment, positive into the bus."""
        found = []
        for item in self._model.of("SvInjection"):
            p = item.number("pInjection", item.number("pNetInjection"))
            q = item.number("qInjection", item.number("qNetInjection"))
            node = positions.get(item["TopologicalNode"])
            if node is not None and math.hypot(p, q) > _LEAST_SV_INJECTION_MVA:
                found.append(Injector(f"load {item.id}", node, -complex(p, q) / self._base_mva))
        return found

    def _control(self, item: Item, node: int, supplied_mw: float) -> Control | None:
        """How an injector holds a voltage, or None if it regulates none."""
        target = self._target(item, node)
        if target is None:
            return None
        watched, target_kv = target
        set_point = target_kv / self._nodes[watched].kv
        if not is_plausible(set_point):
            # It regulates, but only the solution tells to what.
            watched = node
            set_point = abs(self._nodes[node].voltage or 0)
        if not is_plausible(set_point):
            set_point = target_kv  # some exporters write it in per unit
        if not is_plausible(set_point):
            return None
        least_q, most_q = self._range_of_q(item, supplied_mw, self._nodes[node].kv)
        return Control(watched, set_point, least_q / self._base_mva, most_q / self._base_mva)

    def _target(self, item: Item, node: int) -> tuple[int, float] | None:
        """The node whose voltage an injector regulates and its target in kV, or None if no such control is on."""
        if item.flag("regulationStatus") and item.number("regulationTarget") > 0:
            return node, item.number("regulationTarget")
        if item.kind not in MACHINES or not item.flag("controlEnabled", True):
            return None
        regulator = self._model.items.get(item["RegulatingControl"])
        if regulator is None:
            own_target = item.number("voltageSetPoint") if item["sVCControlMode"] == "voltage" else 0.0
            return (node, own_target) if own_target > 0 else None
        if regulator["mode"] not in ("voltage", "") or not regulator.flag("enabled", True):
            return None
        stub = self._stubs.get(regulator["Terminal"])
        return node if stub is None else stub.ends[0], regulator.number("targetValue")

    def _range_of_q(self, item: Item, supplied_mw: float, kv: float) -> tuple[float, float]:
        """The least and the most Mvar that it can supply. A capability curve goes before minQ and maxQ."""
        curve = item["InitialReactiveCapabilityCurve"] or item["ReactiveCapabilityCurve"]
        if curve and curve in self._curves:
            return _on_curve(self._curves[curve], supplied_mw)
        inductive_ohms = abs(item.number("inductiveRating"))
        capacitive_ohms = abs(item.number("capacitiveRating"))
        least_q = -(kv**2) / inductive_ohms if inductive_ohms else -math.inf
        most_q = kv**2 / capacitive_ohms if capacitive_ohms else math.inf
        return item.limit("minQ", least_q), item.limit("maxQ", most_q)


def _on_curve(points: Sequence[Item], supplied_mw: float) -> tuple[float, float]:
    points = sorted(points, key=lambda point: point.number("xvalue"))
    powers = [point.number("xvalue") for point in points]
    first = float(np.interp(supplied_mw, powers, [point.number("y1value") for point in points]))
    second = float(np.interp(supplied_mw, powers, [point.number("y2value") for point in points]))
    return min(first, second), max(first, second)
