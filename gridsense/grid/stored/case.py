"""A stored network as a `Source`. Its taps and shunts stay as they are stored."""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import InputError, NumericalError, counted, listing
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid, Source, dead_bus_note
from gridsense.grid.parts import NO_BUS, Devices
from gridsense.grid.ports import Ports
from gridsense.grid.source import Change, NamedBranch, Reading
from gridsense.grid.stored.flows import Flows
from gridsense.grid.stored.names import branch_names
from gridsense.grid.stored.network import Injector, Node, StoredNetwork
from gridsense.grid.stored.topology import Topology
from gridsense.notes import doubt

# How far solving may move a stored voltage that still counts as agreeing.
_TOLERANCE_PU = 2e-4
_TOLERANCE_DEGREES = 0.05
_MOST_TOLERANCES = 10.0  # further off, the stored magnitudes are not worth keeping
_MOST_BUSES_SHOWN = 6
_MOST_DEVICES_SHOWN = 3
# How far a stored power may be off, besides what the tolerance of the voltages allows.
_TOLERANCE_MVA = 1.0
_TOLERANCE_SHARE = 0.02
_STALE = "The stored solution is stale, or holds something that is not modelled"
_SOLVED_ARE_USED = "The solved voltages are used."
_FROM_SET_POINTS = "It is solved from its set points, with reactive limits, and with its taps and shunts as stored."


class _OperatingPoint(NamedTuple):
    """A voltage for each of the network's nodes, None for a dead one, and the injectors that balance them."""

    voltages: list[complex | None]
    injectors: list[Injector]


class StoredCase:
    """A network that is solved once as it is stored, and from there for any change."""

    def __init__(self, network: StoredNetwork, place: str) -> None:
        self._network = network
        self._place = place
        self._notes = list(network.notes)
        self._names, renamed = branch_names(network)
        self._has_text_buses = any(isinstance(node.bus, str) for node in network.nodes)
        self._bus_type = object if self._has_text_buses else int
        if renamed and not self._has_text_buses:
            ends = listing(f"{end.bus}-{end.to_bus}/{end.circuit}" for end in renamed)
            self._notes.append(f"Some parallel branches share a circuit id. All are kept, the later ones as {ends}.")
        self._island = Topology(network, self._names, Change(), None).island
        self._swings = self._find_swings()
        self._stored = [node.voltage for node in network.nodes]
        self._is_from_set_points = False
        self._why_stale = ""
        self._solved: _OperatingPoint | None = None

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return [], []

    def named_branches(self) -> list[NamedBranch]:
        """The branches that have names. A three-winding transformer is switched whole, so one winding stands for it."""
        found = []
        stars = set()
        for branch, ends in zip(self._network.branches, self._names, strict=True):
            far = branch.ends[1]
            if branch.name and far not in stars:
                found.append(NamedBranch(branch.name, ends[:1], branch.title))
            if self._network.is_star_point(far):
                stars.add(far)
        return found

    def own_profiles(self) -> None:
        return None

    def in_three_phases(self, name: str) -> Source:
        raise InputError(f"{name} is a balanced case, which has no data for `three_phase`. Use OpenDSS or pandapower.")

    def _find_swings(self) -> Indices:
        """The swing nodes. An island with none, but with a stored voltage and a source, takes its strongest source."""
        network = self._network
        named = [at for at, node in enumerate(network.nodes) if node.is_swing and not node.is_isolated]
        served = set(self._island[named].tolist())
        sizes = np.bincount(self._island)
        sources = [injector for injector in network.injectors if injector.is_source]
        # Those that control a voltage come first, and then whichever supplies most.
        sources.sort(key=lambda source: (source.control is None, source.power.real))
        added = []
        for source in sources:
            node = network.nodes[source.node]
            island = self._island[source.node]
            if island in served or node.is_isolated or sizes[island] <= 1:
                continue
            is_stored_as_live = node.voltage and not network.needs_swings
            if is_stored_as_live or not named:
                served.add(island)
                added.append(source.node)
        if not named and not added:
            raise InputError(f"{self._place} has no swing bus, and no generator in service to be one. Add one.")
        if added:
            buses = self._listed(added)
            self._notes.append(f"Where an island names no swing bus, its strongest source is taken as one: {buses}.")
        return np.array(named + added)

    def _shown(self, node: Node) -> Bus:
        """What a message calls a bus: its number or, where buses are identified by text, its name if it has one."""
        assert node.bus is not None
        if self._has_text_buses and node.name:
            return node.name
        return node.bus

    def _listed(self, nodes: list[int]) -> str:
        return listing(f"bus {self._shown(self._network.nodes[node])}" for node in nodes)

    def _flows(self, change: Change, injectors: list[Injector]) -> Flows:
        topology = Topology(self._network, self._names, change, self._swings)
        flows = Flows(self._network, topology, injectors, self._swings)
        if flows.is_swing.all():
            raise InputError(
                f"In {self._place} no bus is connected to the swing bus ({self._listed(self._swings.tolist())}) "
                "by a branch with an impedance. Put its branches in service, or make another bus the swing bus."
            )
        return flows

    def misfit(self) -> float:
        """How badly the stored voltages fit the network, to choose between ways of reading it."""
        flows = self._flows(Change(), self._network.injectors)
        excess = flows.unexplained(flows.grid_voltages(self._stored))
        converter_nodes = flows.injector_node[flows.is_converter]
        return float(np.abs(np.delete(excess, converter_nodes)).sum())

    def _solve_as_stored(self) -> _OperatingPoint:
        """The case's own operating point: near its stored voltages if they are sound, or else from its set points."""
        injectors = self._network.injectors
        flows = self._flows(Change(), injectors)
        start = flows.grid_voltages(self._stored)
        voltage = self._solve_near_stored(flows, start)
        if voltage is None:
            self._is_from_set_points = True
            flows = self._flows(Change(), injectors)  # afresh, as the first try changes the converters' powers
            voltage = flows.solve_from_set_points(start)
            if flows.is_converter.any():
                self._notes.append("The converters draw about what they are scheduled to.")
        if voltage is None:
            raise self._set_point_failure(flows, start)
        if self._why_stale:
            turned = voltage.copy()
            self._turn_to_stored_angles(turned, flows)
            _, moves = self._distance_from_stored(flows, turned)
            self._doubt(f"{self._why_stale} {_FROM_SET_POINTS} That {moves}.")
        grid_node = flows.topology.node
        voltages = [voltage[node] if node >= 0 else None for node in grid_node.tolist()]
        dead = [injector for injector in injectors if grid_node[injector.node] < 0]
        live = [self._without_idle_control(injector) for injector in self._balanced(flows, voltage)]
        return _OperatingPoint(voltages, live + dead)

    def _without_idle_control(self, injector: Injector) -> Injector:
        """A solved injector, which holds no voltage if it supplies the only Q that its limits allow.

        One that supplies another Q has limits that are placeholders, and a swing bus has none.
        """
        control = injector.control
        if control is None or control.least_q != control.most_q or injector.node in self._swings:
            return injector
        gap_mva = abs(-injector.power.imag - control.most_q) * self._network.base_mva
        return injector._replace(control=None) if gap_mva < _TOLERANCE_MVA else injector

    def _set_point_failure(self, flows: Flows, start: Complexes) -> NumericalError:
        """The error for a case that its set points do not solve. It names the reactive limits, if they are why."""
        base_mva = self._network.base_mva
        if not flows.solves_without_limits:
            label, _ = self._labels(flows)
            shown = {node.bus: self._shown(node) for node in self._network.nodes if node.bus is not None}
            names = np.array([shown.get(bus, bus) for bus in label.tolist()], self._bus_type)
            return flows.equations(start).failure(self._place, start, names, base_mva)
        if not flows.reached_limits:
            return NumericalError(
                f"The power flow of {self._place} does not converge once its generators hold the voltages of "
                "remote buses. Check which buses they regulate, and their set points."
            )
        worst_first = sorted(flows.reached_limits.values(), key=lambda at: -abs(at.needed_q - at.limit))
        needs = [
            f"at {self._bus_of(flows, reached.node)} the generation needs {reached.needed_q * base_mva:,.1f} Mvar, "
            f"but its {'upper' if reached.needed_q > reached.limit else 'lower'} Q limit is "
            f"{reached.limit * base_mva:z,.1f} Mvar"
            for reached in worst_first[:_MOST_DEVICES_SHOWN]
        ]
        return NumericalError(
            f"The power flow of {self._place} converges only without its reactive limits: {'; '.join(needs)}. "
            "Check those limits and the voltage set points."
        )

    def _bus_of(self, flows: Flows, grid_node: int) -> str:
        """The bus of the generators or converters at a node of the grid, as "bus 7"."""
        is_there = (flows.injector_node == grid_node) & (flows.has_control | flows.is_converter)
        return self._listed([flows.injectors[int(is_there.argmax())].node])

    def _solve_near_stored(self, flows: Flows, start: Complexes) -> Complexes | None:
        """The solution reached from the stored voltages, if it is near enough to them."""
        known, stored = self._known(flows)
        if len(known) < 2 or np.ptp(np.angle(stored)) == 0:
            self._notes.append(f"The file holds no solution: its voltages are flat or missing. {_FROM_SET_POINTS}")
            return None
        self._settle_converters(flows, start)
        voltage = flows.solve_from(start)
        if voltage is None:
            self._why_stale = "The stored solution is stale: no power flow is found from it."
            return None
        self._turn_to_stored_angles(voltage, flows)
        tolerances, moves = self._distance_from_stored(flows, voltage)
        if tolerances > _MOST_TOLERANCES:
            self._why_stale = f"{_STALE}."
            return None
        if tolerances > 1:
            self._doubt(f"{_STALE}: solving {moves}. {_SOLVED_ARE_USED}")
        return voltage if tolerances > 1 or self._check_stored_q(flows, voltage) else None

    def _doubt(self, text: str) -> None:
        self._notes.append(doubt(text))

    def _margin(self, flows: Flows, power: Floats) -> Floats:
        """How far a power of this size may be off at each node, given that the stored voltages are rounded."""
        by_voltages = _TOLERANCE_PU * np.abs(flows.topology.admittance.diagonal())
        margin: Floats = by_voltages + _TOLERANCE_MVA / self._network.base_mva + _TOLERANCE_SHARE * np.abs(power)
        return margin

    def _settle_converters(self, flows: Flows, start: Complexes) -> None:
        """Let the converters draw what the stored voltages imply, as far as their ratings allow."""
        margin = self._margin(flows, np.abs(flows.unexplained(start)))
        flows.settle(start, flows.is_converter)
        base_mva = self._network.base_mva
        overloads = [
            f"{power.real * base_mva:z,.1f} MW and {power.imag * base_mva:z,.1f} Mvar at {self._bus_of(flows, node)}"
            for node, power in flows.hold_converters_to_ratings(margin).items()
        ]
        if overloads:
            self._doubt(
                "The stored solution is stale: to fit it, a converter would have to draw "
                f"{listing(overloads, _MOST_DEVICES_SHOWN)}, which is beyond its rating."
            )

    def _check_stored_q(self, flows: Flows, voltage: Complexes) -> bool:
        """Whether the generators can hold the stored voltages. A note says if that takes another Q than is stored."""
        stored_q = flows.supplied_q()
        needed_q = stored_q - flows.unexplained(voltage).imag
        gap = np.abs(needed_q - stored_q)
        is_off = flows.has_solved_q() & (gap > self._margin(flows, stored_q))
        if not is_off.any():
            return True
        can_hold = not (is_off & flows.is_beyond_limits(needed_q, voltage)).any()
        worst = int(np.argmax(gap * is_off))
        base_mva = self._network.base_mva
        text = (
            f"The stored solution is stale: the generators' stored Q does not fit the network at "
            f"{counted(int(is_off.sum()), 'bus')}, most at {self._bus_of(flows, worst)}, which needs "
            f"{needed_q[worst] * base_mva:z,.1f} Mvar where the file has {stored_q[worst] * base_mva:z,.1f}."
        )
        if can_hold:
            self._doubt(f"{text} {_SOLVED_ARE_USED}")
        else:
            self._why_stale = text
        return can_hold

    def _turn_to_stored_angles(self, voltage: Complexes, flows: Flows) -> None:
        """Turn, in place, each island whose swing bus we chose. That bus need not keep its angle: the whole does."""
        known, stored = self._known(flows)
        grid_node = flows.topology.node
        for swing in self._swings.tolist():
            if self._network.nodes[swing].is_swing:
                continue
            in_island = self._island == self._island[swing]
            known_in_island = in_island[known]
            if known_in_island.any():
                solved = voltage[grid_node[known][known_in_island]]
                turn = np.angle(np.sum(stored[known_in_island] / solved))
                voltage[np.unique(grid_node[in_island])] *= np.exp(1j * turn)

    def _known(self, flows: Flows) -> tuple[list[int], Complexes]:
        """The live nodes that have a stored voltage, and those voltages."""
        known = [at for at, voltage in enumerate(self._stored) if voltage and flows.topology.node[at] >= 0]
        return known, np.array([self._stored[at] for at in known], complex)

    def _distance_from_stored(self, flows: Flows, voltage: Complexes) -> tuple[float, str]:
        """By how many tolerances a solution lies from the stored voltages, and the same in words."""
        known, stored = self._known(flows)
        solved = voltage[flows.topology.node[known]]
        moved_pu = np.abs(np.abs(solved) - np.abs(stored))
        moved_degrees = np.abs(np.angle(solved / stored, deg=True))
        tolerances = np.maximum(moved_pu / _TOLERANCE_PU, moved_degrees / _TOLERANCE_DEGREES)
        count = max(int(np.count_nonzero(tolerances > 1)), 1)
        furthest_first = np.argsort(-tolerances, kind="stable")
        worst = [known[at] for at in furthest_first[: min(count, _MOST_BUSES_SHOWN)]]
        text = (
            f"moves {counted(count, 'bus')} away from it, by up to {moved_pu.max():.2g} pu and "
            f"{moved_degrees.max():.2g} degrees, most at {self._listed(worst)}"
        )
        return float(tolerances.max()), text

    @staticmethod
    def _balanced(flows: Flows, voltage: Complexes) -> list[Injector]:
        """The injectors, once the sources have taken up what the solution asks of them."""
        flows.settle(voltage, flows.has_control, only_q=True)
        # At a swing bus, the first of these groups that is there leaves nothing for the others.
        at_swing = flows.is_swing[flows.injector_node]
        flows.settle(voltage, at_swing & flows.has_control)
        flows.settle(voltage, at_swing & flows.is_converter)
        flows.settle(voltage, at_swing)
        powers = flows.power.tolist()
        return [injector._replace(power=power) for injector, power in zip(flows.injectors, powers, strict=True)]

    def _changed(self, injector: Injector, change: Change) -> Injector:
        """The injector with the power and the scale that the change gives it. A converter is not scaled."""
        if injector.name in change.powers:
            power = change.powers[injector.name] / self._network.base_mva
            injector = injector._replace(power=power, by_voltage=0j, by_square=0j)
        scale = 1.0 if injector.is_converter else change.scale_of(injector.is_generator)
        return injector._replace(
            power=scale * injector.power, by_voltage=scale * injector.by_voltage, by_square=scale * injector.by_square
        )

    def _labels(self, flows: Flows) -> tuple[Indices, dict[Bus, int]]:
        """The lowest bus at each node of the grid, and the node of each live bus."""
        pairs = zip(self._network.nodes, flows.topology.node.tolist(), strict=True)
        node_of = {node.bus: at for node, at in pairs if node.bus is not None and at >= 0}
        label: Indices = np.full(flows.topology.count, NO_BUS, self._bus_type)
        for bus in sorted(node_of, reverse=True):
            label[node_of[bus]] = bus
        return label, node_of

    def _base_kv(self, topology: Topology) -> Floats:
        """The highest base voltage at each node of the grid."""
        base_kv = np.zeros(topology.count + 1)  # the spare place takes the dead nodes, at -1
        np.maximum.at(base_kv, topology.node, [node.kv for node in self._network.nodes])
        return base_kv[:-1]

    def _devices(self, flows: Flows, voltage: Complexes) -> Devices:
        injectors = self._balanced(flows, voltage)
        return Devices(
            node=flows.injector_node,
            bus=np.array([self._network.nodes[injector.node].bus for injector in injectors], self._bus_type),
            power=flows.drawn(voltage),
            is_generator=np.array([injector.is_generator for injector in injectors], bool),
            name=[injector.name for injector in injectors],
            titles={injector.name: injector.title for injector in injectors if injector.title},
        )

    def solve(self, name: str, change: Change) -> Grid:
        """The grid after a change. It starts from the case's own solution, whose generators keep their voltages."""
        if self._solved is None:
            self._solved = self._solve_as_stored()
        network = self._network
        flows = self._flows(change, [self._changed(injector, change) for injector in self._solved.injectors])
        start = flows.grid_voltages(self._solved.voltages)
        label, node_of = self._labels(flows)
        voltage = flows.solve_from(start)
        if voltage is None:
            raise flows.equations(start).failure(name, start, label, network.base_mva)

        topology = flows.topology
        devices = self._devices(flows, voltage)
        terminals = topology.terminals(self._bus_type)
        buses = {node.bus: node for node in network.nodes if node.bus is not None}
        dead = tuple(bus for bus in buses if bus not in node_of)
        dead_names = [self._shown(buses[bus]) for bus in dead]
        has_frozen_controls = change != Change() or self._is_from_set_points
        return Grid(
            name=name,
            base_mva=network.base_mva,
            label=label,
            node_of=node_of,
            base_kv=self._base_kv(topology),
            voltage=voltage,
            is_swing=flows.is_swing,
            ports=Ports.balanced(
                topology.admittance, topology.terminal_admittance, terminals.node, flows.injector_node
            ),
            terminals=terminals,
            devices=devices,
            source=self,
            change=change,
            holds_voltage=flows.holds_voltage,
            open_ties=topology.open_ties,
            bus_names={bus: node.name for bus, node in buses.items() if node.name},
            coordinates=network.coordinates,
            coordinates_are_degrees=network.coordinates_are_degrees,
            frozen_controls="taps and switched shunts" if has_frozen_controls else "",
            dead_buses=dead,
            limits={bus: node.limits for bus, node in buses.items() if node.limits},
            notes=(*self._notes, *dead_bus_note(dead_names)),
        )
