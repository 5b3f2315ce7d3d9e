"""From a CGMES model's objects to a network. A bus is a TopologicalNode."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from gridsense.errors import InputError, counted
from gridsense.grid.formats.cgmes.objects import Item, Model
from gridsense.grid.formats.cgmes.positions import coordinates
from gridsense.grid.formats.cgmes.transformers import Habits, Transformers, joined
from gridsense.grid.stored.case import StoredCase
from gridsense.grid.stored.network import Branch, Control, Injector, Network, Node

BASE_MVA = 100.0

_LINES = ("ACLineSegment", "SeriesCompensator", "EquivalentBranch")
_SWITCHES = ("Switch", "Breaker", "Disconnector", "LoadBreakSwitch", "DisconnectingCircuitBreaker", "Fuse", "Jumper")
_SHUNTS = ("LinearShuntCompensator", "NonlinearShuntCompensator", "EquivalentShunt")
_LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply", "AsynchronousMachine", "EnergySource")
_MACHINES = ("SynchronousMachine", "ExternalNetworkInjection", "StaticVarCompensator", "PowerElectronicsConnection")
_CONVERTERS = ("VsConverter", "CsConverter")
_IDLE = ("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance", "PetersenCoil", "WaveTrap")
_INJECTORS = (*_LOADS, *_MACHINES, *_CONVERTERS, "EquivalentInjection")
_KNOWN = (*_LINES, *_SWITCHES, *_SHUNTS, *_INJECTORS, *_IDLE, "PowerTransformer")
_BOUNDARY = "If it is on a border, the boundary set (EQ_BD and TP_BD) is missing: add it"
_CLEARLY_BETTER = 0.95  # as a share of the misfit


def best_reading(model: Model) -> StoredCase:
    """The case, read with the exporter's habits that fit its stored voltages best.

    Each habit is tried the other way in turn, and kept so if the fit is then clearly better.
    """
    _check_profiles(model)
    reader = _Reader(model)
    habits = Habits()
    best = reader.read_with(habits)
    least_misfit = best.misfit()
    if not model.of("SvVoltage"):
        return best
    for name in reversed(Habits._fields):
        other_habits = habits._replace(**{name: not getattr(habits, name)})
        case = reader.read_with(other_habits)
        misfit = case.misfit()
        if misfit < _CLEARLY_BETTER * least_misfit:
            habits = other_habits
            best = case
            least_misfit = misfit
    return best


def _check_profiles(model: Model) -> None:
    """Refuse a model that lacks a profile, which is told by the properties that only that profile gives."""
    terminals = model.of("Terminal")
    has_states = any(terminal["connected"] for terminal in terminals)
    has_powers = any(item["p"] for item in model.of(*_LOADS, *_MACHINES))
    connections = (*terminals, *model.of("ConnectivityNode"))
    present = {
        "EQ (equipment)": any(terminal["ConductingEquipment"] for terminal in terminals),
        "SSH (steady state hypothesis)": has_states or has_powers,
        "TP (topology)": any(item["TopologicalNode"] and not item.flag("boundaryPoint") for item in connections),
    }
    missing = [name for name, is_there in present.items() if not is_there]
    if missing:
        raise InputError(
            f"{model.place} lacks the profile {' and '.join(missing)}. Give a zip or a folder with all of its files."
        )


def _solved_or(item: Item, solved: Mapping[str, Sequence[Item]], identifier: str) -> Item:
    """What the SV profile holds under this identifier, or else the item itself."""
    return solved[identifier][0] if identifier in solved else item


class _Limit(NamedTuple):
    """A CurrentLimit in A, or an ApparentPowerLimit in MVA."""

    kind: str
    value: float

    def mva(self, kv: float) -> float:
        if self.kind == "CurrentLimit":
            return self.value * (3**0.5 * kv / 1000)
        return self.value


def _permanent_limits(model: Model) -> dict[str, list[_Limit]]:
    """The permanent limits of each terminal that has any."""
    limits = defaultdict(list)
    for item in model.of("CurrentLimit", "ApparentPowerLimit"):
        limit_set = model.items.get(item["OperationalLimitSet"])
        limit_type = model.items.get(item["OperationalLimitType"])
        if limit_set is None or limit_type is None:
            continue
        if "patl" in (limit_type["limitType"], limit_type["kind"], limit_type["name"].lower()):
            limit = _Limit(item.kind, item.number("value", item.number("normalValue")))
            limits[limit_set["Terminal"]].append(limit)
    return limits


def _node_of(model: Model, item: Item, voltages: Mapping[str, Sequence[Item]]) -> Node:
    """A TopologicalNode as a node. In a solved model, one with no voltage is isolated."""
    level = model.items.get(item["ConnectivityNodeContainer"], item)
    base = model.items.get(item["BaseVoltage"] or level["BaseVoltage"])
    if base is None:
        raise item.error(f"its base voltage is not defined. {_BOUNDARY}")
    kv = base.number("nominalVoltage", None)
    if not kv > 1e-6:
        raise base.error("its nominalVoltage must be above 0")
    solutions = voltages.get(item.id, [])
    if len({solution["v"] for solution in solutions}) > 1:
        raise item.error("it has two solved voltages, so the files hold several cases; give just one")
    voltage = None
    if solutions:
        voltage = cmath.rect(solutions[0].number("v") / kv, math.radians(solutions[0].number("angle")))
    low = level.number("lowVoltageLimit") / kv
    high = level.number("highVoltageLimit") / kv
    return Node(
        bus=item.id,
        name=" ".join(item["name"].split()),
        kv=kv,
        voltage=voltage,
        is_isolated=bool(voltages) and not voltage,
        limits=(low, high) if low < high else None,
    )


class _Reader:
    """Reads once what no habit affects, and then the shunts and the transformers for each set of habits.

    A terminal is held as a stub: a branch with only its node, its state and its rating.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.network = Network(BASE_MVA, needs_swings=False)
        self._nodes: dict[str, int] = {}
        self._stubs: dict[str, Branch] = {}
        self._terminals = model.by("ConductingEquipment", "Terminal")
        self._solved_flows = model.by("Terminal", "SvPowerFlow")
        self._transformers = Transformers(model)
        self._add_nodes()
        self._add_stubs_and_coordinates()
        self._add_lines_and_switches()
        priorities = self._add_injectors()
        self._mark_swings(priorities)
        self._note_what_is_not_modelled()

    def _add_nodes(self) -> None:
        voltages = self.model.by("TopologicalNode", "SvVoltage")
        for item in self.model.of("TopologicalNode"):
            self._nodes[item.id] = len(self.network.nodes)
            self.network.nodes.append(_node_of(self.model, item, voltages))
        if not voltages:
            self.network.notes.append("The profile SV (state variables) is missing.")

    def _add_stubs_and_coordinates(self) -> None:
        """Make a stub for each terminal that has a node. One that is disconnected or out of service may have none."""
        items = self.model.items
        limits = _permanent_limits(self.model)
        statuses = self.model.by("ConductingEquipment", "SvStatus")
        busbars: dict[str, list[str]] = defaultdict(list)
        for terminal in self.model.of("Terminal"):
            equipment = items.get(terminal["ConductingEquipment"])
            if equipment is None:
                raise terminal.error("its equipment is not defined, so an EQ profile is missing: add it")
            status = _solved_or(equipment, statuses, equipment.id)
            is_closed = terminal.flag("connected", True) and status.flag("inService", True)
            connectivity_node = items.get(terminal["ConnectivityNode"], terminal)
            bus = terminal["TopologicalNode"] or connectivity_node["TopologicalNode"]
            if bus not in self._nodes:
                if is_closed and equipment.kind not in (*_SWITCHES, *_IDLE):
                    raise equipment.error(f"it is connected to a node that is not defined. {_BOUNDARY}")
                continue
            node = self._nodes[bus]
            kv = self.network.nodes[node].kv
            mva = min((limit.mva(kv) for limit in limits.get(terminal.id, ())), default=0.0)
            self._stubs[terminal.id] = Branch(
                ends=(node, node), circuit=1, impedance=0j, is_closed=(is_closed, True), rating=mva / BASE_MVA
            )
            if equipment.kind == "BusbarSection":
                busbars[bus].append(equipment.id)
        self.network.coordinates = coordinates(self.model, busbars)

    def _stubs_of(self, item: Item) -> list[Branch]:
        terminals = sorted(self._terminals.get(item.id, ()), key=lambda terminal: terminal.number("sequenceNumber"))
        return [self._stubs[terminal.id] for terminal in terminals if terminal.id in self._stubs]

    def _connected_node(self, item: Item) -> int | None:
        """The node of a piece of equipment's first terminal, or None if that is not connected."""
        stubs = self._stubs_of(item)
        if stubs and stubs[0].is_closed[0]:
            return stubs[0].ends[0]
        return None

    def _add_lines_and_switches(self) -> None:
        solved_switches = self.model.by("Switch", "SvSwitch")
        for item in self.model.of(*_LINES, *_SWITCHES):
            stubs = self._stubs_of(item)
            if len(stubs) != 2:
                continue
            branch = joined(*stubs)
            near, far = branch.ends
            near_kv = self.network.nodes[near].kv
            far_kv = self.network.nodes[far].kv
            # At a border the two ends may have different base voltages.
            branch = branch._replace(ratios=(1, near_kv / far_kv), title=item["name"])
            if item.kind in _LINES:
                self.network.branches.append(_as_line(branch, item, near_kv))
            elif near != far:
                self.network.branches.append(_as_switch(branch, item, _solved_or(item, solved_switches, item.id)))

    def _control(self, item: Item, node: int) -> Control | None:
        """How an injector holds a voltage, if it does.

        A machine that regulates nothing still holds its solved voltage, and keeps its Q where set points count.
        """
        nodes = self.network.nodes
        least_q = item.number("minQ", -math.inf) / BASE_MVA
        most_q = item.number("maxQ", math.inf) / BASE_MVA
        if item.flag("regulationStatus") and item.number("regulationTarget") > 0:
            return Control(node, item.number("regulationTarget") / nodes[node].kv, least_q, most_q)
        if item.kind not in _MACHINES:
            return None
        if regulator := self._voltage_regulator(item):
            stub = self._stubs.get(regulator["Terminal"])
            watched = node if stub is None else stub.ends[0]
            set_point = regulator.number("targetValue") / nodes[watched].kv
            if 0.5 < set_point < 1.5:
                return Control(watched, set_point, least_q, most_q)
        fixed_q = -item.number("q") / BASE_MVA
        return Control(node, 1.0, fixed_q, fixed_q)

    def _voltage_regulator(self, machine: Item) -> Item | None:
        """A machine's RegulatingControl, if that is for a voltage and is switched on."""
        regulator = self.model.items.get(machine["RegulatingControl"])
        if regulator is None or regulator["mode"] != "voltage":
            return None
        is_on = regulator.flag("enabled", True) and machine.flag("controlEnabled", True)
        return regulator if is_on else None

    def _injector(self, item: Item, node: int) -> Injector:
        terminal = self._terminals[item.id][0]
        flow = _solved_or(item, self._solved_flows, terminal.id)
        p = flow.number("p", item.number("activePower"))
        q = flow.number("q", item.number("reactivePower"))
        is_machine = item.kind in _MACHINES
        return Injector(
            name=f"gen {item.id}" if is_machine else f"load {item.id}",
            node=node,
            power=complex(p, q) / BASE_MVA,
            is_generator=is_machine or (item.kind not in _LOADS and p < 0),
            control=self._control(item, node),
            is_converter=item.kind in _CONVERTERS,
            title=item["name"],
        )

    def _add_injectors(self) -> dict[int, float]:
        """Add the connected injectors, and return the priority of each node where one offers to be the reference."""
        priorities = {}
        for item in self.model.of(*_INJECTORS):
            node = self._connected_node(item)
            if node is None:
                continue
            injector = self._injector(item, node)
            self.network.injectors.append(injector)
            if injector.control and item.number("referencePriority") > 0:
                priorities[node] = item.number("referencePriority")
        return priorities

    def _mark_swings(self, priorities: dict[int, float]) -> None:
        """Make swing buses of the islands' angle references that have a source, or else of the first in priority."""
        network = self.network
        sources = {injector.node for injector in network.injectors if injector.is_source}
        islands = self.model.of("TopologicalIsland")
        references = {self._nodes.get(island["AngleRefTopologicalNode"]) for island in islands}
        swings = sources & references
        if not swings and priorities:
            swings = {min(priorities, key=lambda node: priorities[node])}
        for node in swings:
            network.nodes[node] = network.nodes[node]._replace(is_swing=True)

    def _note_what_is_not_modelled(self) -> None:
        notes = self.network.notes
        converters = [injector for injector in self.network.injectors if injector.is_converter]
        if converters:
            what = counted(len(converters), "DC converter")
            notes.append(f"Not modelled: the control of {what}; the solved power stands in as a load or generator.")
        kinds = Counter(self.model.items[equipment].kind for equipment in self._terminals)
        for kind, count in kinds.items():
            if kind not in _KNOWN:
                notes.append(f"Not modelled: {count:,} of the class {kind}.")

    def _shunts(self, habits: Habits) -> list[tuple[int, complex]]:
        solved = self.model.by("ShuntCompensator", "SvShuntCompensatorSections")
        points = self.model.by("NonlinearShuntCompensator", "NonlinearShuntCompensatorPoint")
        shunts = []
        for item in self.model.of(*_SHUNTS):
            node = self._connected_node(item)
            if node is None:
                continue
            state = item if habits.takes_steps_from_ssh else _solved_or(item, solved, item.id)
            sections = state.number("sections", item.number("normalSections"))
            switched_in = [point for point in points.get(item.id, ()) if point.number("sectionNumber") <= sections]
            # A linear shunt has an admittance per section, an equivalent one its own, and a nonlinear one its points'.
            siemens = sections * complex(item.number("gPerSection"), item.number("bPerSection"))
            siemens += sum(complex(part.number("g"), part.number("b")) for part in (item, *switched_in))
            shunts.append((node, siemens * self.network.nodes[node].kv ** 2 / BASE_MVA))
        return shunts

    def read_with(self, habits: Habits) -> StoredCase:
        """The case, with its shunts and transformers as an exporter with these habits would mean them."""
        common = self.network
        network = replace(
            common,
            nodes=list(common.nodes),
            branches=list(common.branches),
            notes=list(common.notes),
            shunts=self._shunts(habits),
        )
        for ends in self.model.by("PowerTransformer", "PowerTransformerEnd").values():
            ends = sorted(ends, key=lambda end: end.number("endNumber"))
            if len(ends) > 1 and all(end["Terminal"] in self._stubs for end in ends):
                self._transformers.add(network, ends, self._stubs, habits)
        if habits.takes_steps_from_ssh:
            network.notes.append("The taps and shunt steps of SSH are used: they fit the voltages better than SV's.")
        return StoredCase(network, self.model.place)


def _as_line(branch: Branch, line: Item, kv: float) -> Branch:
    ohms = kv**2 / BASE_MVA
    half_charging = complex(line.number("gch"), line.number("bch")) * ohms / 2
    impedance = complex(line.number("r"), line.number("x", None)) / ohms
    return branch._replace(name=f"line {line.id}", impedance=impedance, inner=(half_charging, half_charging))


def _as_switch(branch: Branch, switch: Item, state: Item) -> Branch:
    is_open = state.flag("open", switch.flag("normalOpen"))
    is_closed = all(branch.is_closed) and not is_open
    return branch._replace(name=f"switch {switch.id}", is_closed=(is_closed, is_closed))
