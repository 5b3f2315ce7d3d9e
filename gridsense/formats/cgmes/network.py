"""From a CGMES model's objects to a network. A bus is a TopologicalNode."""

import cmath
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from gridsense.errors import InputError, counted
from gridsense.formats.cgmes.agreement import disagreement_notes, missing_power_notes, stale_topology_notes
from gridsense.formats.cgmes.checks import check_model, has_topology
from gridsense.formats.cgmes.classes import (
    IDLE,
    INJECTORS,
    LINES,
    LOADS,
    SHUNTS,
    is_switch,
    switches_of,
    unused_notes,
)
from gridsense.formats.cgmes.connectivity import (
    MOST_RATIO_OF_BASES,
    add_topology,
    split_mixed_buses,
    voltage_level,
)
from gridsense.formats.cgmes.impedances import gather_impedances
from gridsense.formats.cgmes.injectors import Injectors, has_solution, set_power
from gridsense.formats.cgmes.limits import Limit, permanent_limits, voltage_limits, voltage_range
from gridsense.formats.cgmes.meters import CgmesCase
from gridsense.formats.cgmes.objects import Item, Model
from gridsense.formats.cgmes.positions import coordinates
from gridsense.formats.cgmes.swings import mark_swings
from gridsense.formats.cgmes.transformers import Habits, Transformers, joined
from gridsense.formats.unused import held_at_solved_power
from gridsense.grid.stored.case import StoredCase
from gridsense.grid.stored.network import Branch, Node, StoredNetwork

BASE_MVA = 100.0

_BOUNDARY = "If it is on a border, the boundary set (EQ_BD and TP_BD) is missing: put it in one folder with the model"
_CLEARLY_BETTER = 0.95  # as a share of the misfit


def best_reading(model: Model) -> StoredCase:
    """The case, read with the exporter's habits that fit its stored voltages best.

    Each habit is tried the other way in turn, and kept so if the fit is then clearly better.
    """
    check_model(model)
    gather_impedances(model)
    reader = _Reader(model)
    habits = Habits()
    best = reader.read_with(habits)
    least_misfit = StoredCase(best, model.place).misfit()
    habits_to_try = Habits._fields if reader.is_solved else ()  # only stored voltages can tell them apart
    for name in reversed(habits_to_try):
        other_habits = habits._replace(**{name: not getattr(habits, name)})
        network = reader.read_with(other_habits)
        misfit = StoredCase(network, model.place).misfit()
        if misfit < _CLEARLY_BETTER * least_misfit:
            habits = other_habits
            best = network
            least_misfit = misfit
    best.notes += reader.notes(best, habits)
    return CgmesCase(best, model)


def _solved_or(item: Item, solved: Mapping[str, Sequence[Item]], identifier: str) -> Item:
    """What the SV profile holds under this identifier, or else the item itself."""
    return solved[identifier][0] if identifier in solved else item


def _node_of(model: Model, item: Item, solutions: Sequence[Item], limits: Sequence[Limit]) -> Node:
    """A TopologicalNode as a node, with its SvVoltages and its VoltageLimits."""
    level = voltage_level(model, item)
    base = model.items.get(item["BaseVoltage"] or level["BaseVoltage"])
    if base is None and not model.of("BaseVoltage") and not item["BaseVoltage"]:
        raise item.error("it names no BaseVoltage; give it one")
    if base is None:
        raise item.error(f"its base voltage is not defined. {_BOUNDARY}")
    kv = base.number("nominalVoltage", None)
    if not kv > 1e-6:
        raise base.error("its nominalVoltage must be above 0")
    if len({solution["v"] for solution in solutions}) > 1:
        raise item.error("it has two solved voltages, so the files hold several cases; give just one")
    voltage = None
    if solutions:
        voltage = cmath.rect(solutions[0].number("v") / kv, math.radians(solutions[0].number("angle")))
    return Node(
        bus=item.id,
        name=" ".join(item["name"].split()),
        kv=kv,
        voltage=voltage,
        limits=voltage_range(level, limits, kv),
    )


class _Reader:
    """Reads once what no habit affects, and then the shunts and the transformers for each set of habits.

    A terminal is held as a stub: a branch with only its node, its state and its rating.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self.network = StoredNetwork(BASE_MVA, needs_swings=False)
        self._nodes: dict[str, int] = {}
        self._stubs: dict[str, Branch] = {}
        self._terminals = model.by("ConductingEquipment", "Terminal")
        self._transformers = Transformers(model)
        #: The object of each injector, by the injector's name.
        self._equipment: dict[str, Item] = {}
        if has_topology(model):
            self.network.notes += split_mixed_buses(model)
        else:
            add_topology(model)
            self.network.notes.append("The profile TP (topology) is missing, so the buses follow from the switches.")
        self._add_nodes()
        self.is_solved = has_solution(self.network.nodes)
        self._add_stubs_and_coordinates()
        if len(self._nodes) == 1:
            raise InputError(f"{model.place} has only one bus, so there is no network to study. Give a larger model.")
        self._add_lines_and_switches()
        self._injectors = Injectors(model, self.network, self._stubs)
        self._add_injectors()
        self._remainders = self._injectors.remainders(self._nodes) if self.is_solved else []

    def _add_nodes(self) -> None:
        """Add the TopologicalNodes that have a terminal. In a solved model, one whose voltage is 0 is isolated."""
        model = self.model
        voltages = model.by("TopologicalNode", "SvVoltage")
        limits = voltage_limits(model)
        in_use = {model.bus_of(terminal) for terminal in model.of("Terminal")}
        items = [item for item in model.of("TopologicalNode") if item.id in in_use]
        nodes = [_node_of(model, item, voltages.get(item.id, ()), limits.get(item.id, ())) for item in items]
        is_solved = has_solution(nodes)
        self._nodes = {item.id: position for position, item in enumerate(items)}
        self.network.nodes = [node._replace(is_isolated=is_solved and node.voltage == 0) for node in nodes]
        if not voltages:
            self.network.notes.append("The profile SV (state variables) is missing.")

    def _add_stubs_and_coordinates(self) -> None:
        """Make a stub for each terminal that has a node. One that is disconnected or out of service may have none."""
        items = self.model.items
        limits = permanent_limits(self.model)
        statuses = self.model.by("ConductingEquipment", "SvStatus")
        busbars: dict[str, list[str]] = defaultdict(list)
        for terminal in self.model.of("Terminal"):
            equipment = items.get(terminal["ConductingEquipment"])
            if equipment is None:
                raise terminal.error("its equipment is not defined, so an EQ profile is missing: add it")
            status = _solved_or(equipment, statuses, equipment.id)
            carries_dc = equipment.number("idc") != 0  # some exporters call every converter out of service
            is_closed = terminal.flag("connected", True) and (status.flag("inService", True) or carries_dc)
            bus = self.model.bus_of(terminal)
            if bus not in self._nodes:
                if is_closed and equipment.kind not in IDLE and not is_switch(equipment):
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
        self.network.coordinates, self.network.coordinates_are_degrees = coordinates(self.model, busbars)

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
        for item in (*self.model.of(*LINES), *switches_of(self.model)):
            stubs = self._stubs_of(item)
            if len(stubs) != 2:
                continue
            branch = joined(*stubs)
            near, far = branch.ends
            near_kv = self.network.nodes[near].kv
            far_kv = self.network.nodes[far].kv
            # At a border the two ends may have different base voltages.
            branch = branch._replace(ratios=(1, near_kv / far_kv), title=item["name"])
            if item.kind in LINES:
                self.network.branches.append(_as_line(branch, item, near_kv))
            elif near != far:
                switch = _as_switch(branch, item, _solved_or(item, solved_switches, item.id))
                _check_levels(item, switch, self.network.nodes[near], self.network.nodes[far])
                self.network.branches.append(switch)

    def _add_injectors(self) -> None:
        for item in self.model.of(*INJECTORS):
            node = self._connected_node(item)
            if node is not None:
                injector = self._injectors.of(item, node)
                self.network.injectors.append(injector)
                self._equipment[injector.name] = item

    def notes(self, network: StoredNetwork, habits: Habits) -> list[str]:
        """The notes on the network that was read with these habits."""
        nodes = network.nodes
        live = [injector for injector in self.network.injectors if not nodes[injector.node].is_isolated]
        equipment = [self._equipment[injector.name] for injector in live]
        pairs = zip(equipment, live, strict=True)
        scheduled = [item for item, injector in pairs if _has_a_schedule(item, nodes[injector.node])]
        notes = missing_power_notes(self._injectors, scheduled)
        notes += stale_topology_notes(self.model)
        notes += disagreement_notes(self.model, network, self._injectors, scheduled, not habits.takes_steps_from_ssh)
        if all(set_power(item) is None for item in equipment):
            notes.append("The profile SSH (steady state hypothesis) is missing, so the powers are those of SV.")
        if habits.takes_steps_from_ssh:
            notes.append("The taps and shunt steps of SSH are used: they fit the voltages better than SV's.")
        if self._remainders:
            mva = sum(abs(injector.power) for injector in self._remainders) * BASE_MVA
            what = counted(len(self._remainders), "SvInjection")
            notes.append(f"Taken as load: {what} of {mva:.3g} MVA in all, which no equipment accounts for.")
        if converters := sum(injector.is_converter for injector in network.injectors):
            notes.append(held_at_solved_power("DC converter", converters))
        return notes + unused_notes(self.model)

    def _shunts(self, habits: Habits) -> list[tuple[int, complex]]:
        solved = self.model.by("ShuntCompensator", "SvShuntCompensatorSections")
        points = self.model.by("NonlinearShuntCompensator", "NonlinearShuntCompensatorPoint")
        shunts = []
        for item in self.model.of(*SHUNTS):
            node = self._connected_node(item)
            if node is None:
                continue
            state = _solved_or(item, solved, item.id)
            # Exporters that write no true count of sections in SV still write 0 for a shunt that is off.
            if habits.takes_steps_from_ssh and not self._is_solved_off(item, state):
                state = item
            sections = state.number("sections", item.number("normalSections"))
            switched_in = [point for point in points.get(item.id, ()) if point.number("sectionNumber") <= sections]
            # A linear shunt has an admittance per section, an equivalent one its own, and a nonlinear one its points'.
            siemens = sections * complex(item.number("gPerSection"), item.number("bPerSection"))
            siemens += sum(complex(part.number("g"), part.number("b")) for part in (item, *switched_in))
            shunts.append((node, siemens * self.network.nodes[node].kv ** 2 / BASE_MVA))
        return shunts

    def _is_solved_off(self, shunt: Item, state: Item) -> bool:
        return state is not shunt and state.number("sections", 1) == 0 and self._injectors.solved_power(shunt) == 0

    def read_with(self, habits: Habits) -> StoredNetwork:
        """The network, as an exporter with these habits would mean it."""
        common = self.network
        sign = -1 if habits.sv_injections_are_drawn else 1
        remainders = [injector._replace(power=sign * injector.power) for injector in self._remainders]
        network = replace(
            common,
            nodes=list(common.nodes),
            branches=list(common.branches),
            injectors=common.injectors + remainders,
            notes=list(common.notes),
            shunts=self._shunts(habits),
        )
        for ends in self.model.by("PowerTransformer", "PowerTransformerEnd").values():
            ends = sorted(ends, key=lambda end: end.number("endNumber"))
            if len(ends) > 1 and all(end["Terminal"] in self._stubs for end in ends):
                self._transformers.add(network, ends, self._stubs, habits)
        mark_swings(self.model, network, self._equipment)
        return network


def _has_a_schedule(item: Item, node: Node) -> bool:
    """Whether an injector's power is an input. That of a source which may balance the grid is a result."""
    may_balance = node.is_swing or item.kind == "ExternalNetworkInjection" or item.number("referencePriority") == 1
    return item.kind in LOADS or not may_balance


def _check_levels(item: Item, switch: Branch, near: Node, far: Node) -> None:
    is_live = all(switch.is_closed) and not (near.is_isolated or far.is_isolated)
    if is_live and max(near.kv, far.kv) > MOST_RATIO_OF_BASES * min(near.kv, far.kv):
        ends = " and ".join(f"'{node.name or node.bus}' of {node.kv:g} kV" for node in (near, far))
        raise item.error(f"it is closed, and joins the buses {ends}; correct its terminals or their base voltages")


def _as_line(branch: Branch, line: Item, kv: float) -> Branch:
    ohms = kv**2 / BASE_MVA
    half_charging = complex(line.number("gch"), line.number("bch")) * ohms / 2
    impedance = complex(line.number("r"), line.number("x", None)) / ohms
    return branch._replace(name=f"line {line.id}", impedance=impedance, inner=(half_charging, half_charging))


def _as_switch(branch: Branch, switch: Item, state: Item) -> Branch:
    is_open = state.flag("open", switch.flag("normalOpen"))
    is_closed = all(branch.is_closed) and not is_open
    return branch._replace(name=f"switch {switch.id}", is_closed=(is_closed, is_closed))
