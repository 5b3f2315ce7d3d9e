"""From a CGMES model's objects to a network. A bus is a TopologicalNode."""

import cmath
import math
from collections import Counter, defaultdict
from dataclasses import replace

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
_BOUNDARY = "If it is on a border, the boundary set (EQ_BD and TP_BD) is missing: add it"


def _check_profiles(model: Model) -> None:
    terminals = model.of("Terminal")
    present = {
        "EQ (equipment)": any(terminal["ConductingEquipment"] for terminal in terminals),
        "SSH (steady state hypothesis)": any(item["connected"] for item in terminals)
        or any(item["p"] for item in model.of(*_LOADS, *_MACHINES)),
        "TP (topology)": any(
            item["TopologicalNode"] and not item.flag("boundaryPoint")
            for item in (*terminals, *model.of("ConnectivityNode"))
        ),
    }
    if missing := [name for name, is_there in present.items() if not is_there]:
        raise InputError(
            f"{model.place} lacks the profile {' and '.join(missing)}. Give a zip or a folder with all of its files."
        )


class _Reader:
    def __init__(self, model: Model) -> None:
        self.model = model
        self.network = Network(BASE_MVA, needs_swings=False)
        self._nodes: dict[str, int] = {}
        self._terminals = model.by("ConductingEquipment", "Terminal")
        self._flows = model.by("Terminal", "SvPowerFlow")
        self._statuses = model.by("ConductingEquipment", "SvStatus")
        self._add_nodes()
        self._stubs = self._terminal_stubs()
        self._add_lines_and_switches()
        self._add_injectors()
        self._transformers = Transformers(model)

    def _add_nodes(self) -> None:
        model = self.model
        voltages = self.model.by("TopologicalNode", "SvVoltage")
        for item in model.of("TopologicalNode"):
            level = model.items.get(item["ConnectivityNodeContainer"], item)
            if (base := model.items.get(item["BaseVoltage"] or level["BaseVoltage"])) is None:
                raise item.error(f"its base voltage is not defined. {_BOUNDARY}")
            if not (kv := base.number("nominalVoltage", None)) > 1e-6:
                raise base.error("its nominalVoltage must be above 0")
            if len(solved := voltages.get(item.id, [])) > 1 and len({own["v"] for own in solved}) > 1:
                raise item.error("it has two solved voltages, so the files hold several cases; give just one")
            voltage = (
                cmath.rect(solved[0].number("v") / kv, math.radians(solved[0].number("angle"))) if solved else None
            )
            low = level.number("lowVoltageLimit") / kv
            high = level.number("highVoltageLimit") / kv
            self._nodes[item.id] = len(self.network.nodes)
            node = Node(
                item.id, " ".join(item["name"].split()), kv, voltage, is_isolated=bool(voltages) and not voltage
            )
            self.network.nodes.append(node._replace(limits=(low, high)) if low < high else node)
        if not voltages:
            self.network.notes.append("The profile SV (state variables) is missing.")

    def _ratings(self) -> dict[str, tuple[str, float]]:
        """Each terminal's lowest permanent limit."""
        model = self.model
        found = dict[str, tuple[str, float]]()
        for limit in model.of("CurrentLimit", "ApparentPowerLimit"):
            group, kind = (model.items.get(limit[name]) for name in ("OperationalLimitSet", "OperationalLimitType"))
            if group and kind and "patl" in (kind["limitType"], kind["kind"], kind["name"].lower()):
                own = limit.kind, limit.number("value", limit.number("normalValue"))
                found[group["Terminal"]] = min(own, found.get(group["Terminal"], own))
        return found

    def _terminal_stubs(self) -> dict[str, Branch]:
        """A terminal that is disconnected, or of equipment out of service, may have no node."""
        items = self.model.items
        ratings = self._ratings()
        stubs = {}
        busbars = defaultdict[str, list[str]](list)
        for terminal in self.model.of("Terminal"):
            equipment = items.get(terminal["ConductingEquipment"])
            if equipment is None:
                raise terminal.error("its equipment is not defined, so an EQ profile is missing: add it")
            statuses = self._statuses.get(equipment.id) or [equipment]
            is_closed = terminal.flag("connected", True) and statuses[0].flag("inService", True)
            bus = terminal["TopologicalNode"] or items.get(terminal["ConnectivityNode"], terminal)["TopologicalNode"]
            if bus not in self._nodes:
                if is_closed and equipment.kind not in (*_SWITCHES, *_IDLE):
                    raise equipment.error(f"it is connected to a node that is not defined. {_BOUNDARY}")
                continue
            node = self._nodes[bus]
            (unit, limit) = ratings.get(terminal.id, ("", 0.0))
            mva = limit * (3**0.5 * self.network.nodes[node].kv / 1000 if unit == "CurrentLimit" else 1)
            stubs[terminal.id] = Branch((node, node), 1, 0j, (is_closed, True), rating=mva / BASE_MVA)
            busbars[bus] += [equipment.id] * (equipment.kind == "BusbarSection")
        self.network.coordinates = coordinates(self.model, busbars)
        return stubs

    def _own_stubs(self, item: Item) -> list[Branch]:
        terminals = sorted(self._terminals.get(item.id, ()), key=lambda terminal: terminal.number("sequenceNumber"))
        return [self._stubs[terminal.id] for terminal in terminals if terminal.id in self._stubs]

    def _add_lines_and_switches(self) -> None:
        nodes = self.network.nodes
        solved = self.model.by("Switch", "SvSwitch")
        for item in self.model.of(*_LINES, *_SWITCHES):
            if len(stubs := self._own_stubs(item)) != 2 or (stubs[0].ends == stubs[1].ends and item.kind in _SWITCHES):
                continue
            branch = joined(*stubs)
            near, far = (nodes[node].kv for node in branch.ends)
            if item.kind in _SWITCHES:
                is_open = (solved.get(item.id) or [item])[0].flag("open", item.flag("normalOpen"))
                branch = branch._replace(is_closed=(all(branch.is_closed) and not is_open,) * 2)
            else:
                ohms = near**2 / BASE_MVA
                half = complex(item.number("gch"), item.number("bch")) * ohms / 2
                branch = branch._replace(impedance=complex(item.number("r"), item.number("x", None)) / ohms)
                branch = branch._replace(inner=(half, half))
            # At a border the two ends may have different base voltages.
            branch = branch._replace(ratios=(1, near / far))
            noun = "switch" if item.kind in _SWITCHES else "line"
            self.network.branches.append(branch._replace(name=f"{noun} {item.id}", title=item["name"]))

    def _control(self, item: Item, node: int) -> Control | None:
        """A machine that regulates nothing still holds its solved voltage, and keeps its Q where set points count."""
        nodes = self.network.nodes
        control = self.model.items.get(item["RegulatingControl"])
        limits = item.number("minQ", -math.inf) / BASE_MVA, item.number("maxQ", math.inf) / BASE_MVA
        if item.flag("regulationStatus") and (target := item.number("regulationTarget")) > 0:
            return Control(node, target / nodes[node].kv, *limits)
        if item.kind not in _MACHINES:
            return None
        if (
            control
            and control["mode"] == "voltage"
            and control.flag("enabled", True)
            and item.flag("controlEnabled", True)
        ):
            watched = self._stubs[control["Terminal"]].ends[0] if control["Terminal"] in self._stubs else node
            if 0.5 < (set_point := control.number("targetValue") / nodes[watched].kv) < 1.5:
                return Control(watched, set_point, *limits)
        return Control(node, 1.0, *(-item.number("q") / BASE_MVA,) * 2)

    def _add_injectors(self) -> None:
        model = self.model
        network = self.network
        priorities = {}
        for item in model.of(*_LOADS, *_MACHINES, *_CONVERTERS, "EquivalentInjection"):
            if not (stubs := self._own_stubs(item)) or not stubs[0].is_closed[0]:
                continue
            node = stubs[0].ends[0]
            given = (self._flows.get(self._terminals[item.id][0].id) or [item])[0]
            power = complex(
                given.number("p", item.number("activePower")), given.number("q", item.number("reactivePower"))
            )
            is_generator = item.kind in _MACHINES or (item.kind not in _LOADS and power.real < 0)
            name = f"{'gen' if item.kind in _MACHINES else 'load'} {item.id}"
            control = self._control(item, node)
            injector = Injector(name, node, power / BASE_MVA, is_generator, control=control, title=item["name"])
            network.injectors.append(injector._replace(is_converter=item.kind in _CONVERTERS))
            if control and item.number("referencePriority") > 0:
                priorities[node] = item.number("referencePriority")
        sources = {own.node for own in network.injectors if own.control or own.is_converter or own.is_generator}
        references = {self._nodes.get(island["AngleRefTopologicalNode"]) for island in model.of("TopologicalIsland")}
        for node in sources & references or sorted(priorities, key=priorities.__getitem__)[:1]:
            network.nodes[node] = network.nodes[node]._replace(is_swing=True)
        if count := sum(injector.is_converter for injector in network.injectors):
            what = counted(count, "DC converter")
            network.notes.append(
                f"Not modelled: the control of {what}; the solved power stands in as a load or generator."
            )
        known = (*_LINES, *_SWITCHES, *_SHUNTS, *_LOADS, *_MACHINES, *_CONVERTERS, *_IDLE)
        kinds = Counter(model.items[equipment].kind for equipment in self._terminals)
        network.notes += [
            f"Not modelled: {count:,} of the class {kind}."
            for kind, count in kinds.items()
            if kind not in (*known, "PowerTransformer", "EquivalentInjection")
        ]

    def _shunts(self, habits: Habits) -> list[tuple[int, complex]]:
        solved = self.model.by("ShuntCompensator", "SvShuntCompensatorSections")
        shunts = []
        points = self.model.by("NonlinearShuntCompensator", "NonlinearShuntCompensatorPoint")
        for item in self.model.of(*_SHUNTS):
            if (stubs := self._own_stubs(item)) and stubs[0].is_closed[0]:
                given = item if habits.takes_steps_from_ssh else (solved.get(item.id) or [item])[0]
                sections = given.number("sections", item.number("normalSections"))
                node = stubs[0].ends[0]
                parts = [item, *(own for own in points.get(item.id, ()) if own.number("sectionNumber") <= sections)]
                siemens = sections * complex(item.number("gPerSection"), item.number("bPerSection"))
                siemens += sum(complex(part.number("g"), part.number("b")) for part in parts)
                shunts.append((node, siemens * self.network.nodes[node].kv ** 2 / BASE_MVA))
        return shunts

    def read_with(self, habits: Habits) -> StoredCase:
        base = self.network
        network = replace(base, nodes=[*base.nodes], branches=[*base.branches], shunts=self._shunts(habits))
        for ends in self.model.by("PowerTransformer", "PowerTransformerEnd").values():
            ends = sorted(ends, key=lambda end: end.number("endNumber"))
            if len(ends) > 1 and all(end["Terminal"] in self._stubs for end in ends):
                self._transformers.add(network, ends, self._stubs, habits)
        if habits.takes_steps_from_ssh:
            network.notes = [
                *base.notes,
                "The taps and shunt steps of SSH are used: they fit the voltages better than SV's.",
            ]
        return StoredCase(network, self.model.place)


def best_reading(model: Model) -> StoredCase:
    """Try each habit the other way in turn, and keep it if the stored voltages then fit clearly better."""
    _check_profiles(model)
    reader = _Reader(model)
    habits = Habits()
    best = reader.read_with(habits)
    least = best.misfit()
    for name in Habits._fields[::-1] * bool(model.of("SvVoltage")):
        other = habits._replace(**{name: not getattr(habits, name)})
        if (misfit := (case := reader.read_with(other)).misfit()) < 0.95 * least:
            habits = other
            best = case
            least = misfit
    return best
