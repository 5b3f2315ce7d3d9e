"""A stored network as a `Source`. Its taps and shunts stay as they are stored."""

import numpy as np

from gridsense.arrays import Complexes, Indices
from gridsense.errors import InputError, counted, listing
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid, dead_bus_note
from gridsense.grid.parts import NO_BUS, Devices
from gridsense.grid.ports import Ports
from gridsense.grid.source import Change, NamedBranch, Reading, Source
from gridsense.grid.stored.flows import Flows
from gridsense.grid.stored.network import Injector, Network
from gridsense.grid.stored.topology import Topology, branch_names

_AGREES = 2e-4, 0.05  # pu and degrees
_ONLY_ROUGH = 10.0  # times that; further off, the stored magnitudes are not worth keeping
_FROM_SET_POINTS = "It is solved from its set points, with reactive limits, and with its taps and shunts as stored."


class StoredCase:
    def __init__(self, network: Network, place: str) -> None:
        self._network = network
        self._place = place
        self._notes = list(network.notes)
        self._names, renamed = branch_names(network)
        self._kind = object if any(isinstance(node.bus, str) for node in network.nodes) else int
        if renamed and self._kind is int:
            ends = listing("{}-{}/{}".format(*end) for end in renamed)
            self._notes.append(f"Some parallel branches share a circuit id. All are kept, the later ones as {ends}.")
        self._island = Topology(network, self._names, Change(), None).island
        self._swings = self._find_swings()
        self._stored = [node.voltage for node in network.nodes]
        self._is_from_set_points = False
        self._solved: tuple[list[complex | None], list[Injector]] | None = None

    def readings(self, name: str, with_unrated: bool = False) -> tuple[list[Reading], list[str]]:
        return [], []

    def named_branches(self) -> list[NamedBranch]:
        """A three-winding transformer is switched as a whole, so one of its windings stands for it."""
        found = []
        stars = set()
        for branch, ends in zip(self._network.branches, self._names, strict=True):
            if branch.name and branch.ends[1] not in stars:
                found.append(NamedBranch(branch.name, ends[:1], branch.title))
            if self._network.nodes[branch.ends[1]].bus is None:
                stars.add(branch.ends[1])
        return found

    def own_profiles(self) -> None:
        return None

    def in_three_phases(self, name: str) -> Source:
        raise InputError(f"{name} is a balanced case, which has no data for --three-phase. Use OpenDSS or pandapower.")

    def _find_swings(self) -> Indices:
        """An island with none of its own, but with a stored voltage and a source, takes its strongest source."""
        network = self._network
        nodes = network.nodes
        island = self._island
        swings = [at for at, node in enumerate(nodes) if node.is_swing and not node.is_isolated]
        served = set(island[swings].tolist())
        added = []
        sizes = np.bincount(island)
        sources = (own for own in network.injectors if own.control or own.is_converter or own.is_generator)
        for source in sorted(sources, key=lambda own: (own.control is None, own.power.real)):
            node = nodes[source.node]
            own = island[source.node]
            is_wanted = not swings or (node.voltage and not network.needs_swings)
            if own not in served and not node.is_isolated and is_wanted and sizes[own] > 1:
                served.add(own)
                added.append(source.node)
        if not swings and not added:
            raise InputError(f"{self._place} has no swing bus, and no generator in service to be one. Add one.")
        if added:
            self._notes.append(f"Where an island names no swing bus, its strongest source is it: {self._shown(added)}.")
        return np.array(swings + added)

    def _shown(self, nodes: list[int]) -> str:
        buses = (self._network.nodes[node] for node in nodes)
        return listing(f"bus {node.name or node.bus if self._kind is object else node.bus}" for node in buses)

    def _flows(self, change: Change, injectors: list[Injector]) -> Flows:
        topology = Topology(self._network, self._names, change, self._swings)
        flows = Flows(self._network, topology, injectors, self._swings)
        if flows.is_swing.all():
            raise InputError(f"In {self._place} no bus is connected to the swing bus. Put its branches in service.")
        return flows

    def misfit(self) -> float:
        """How badly the stored voltages fit the network, to choose between ways of reading it."""
        flows = self._flows(Change(), self._network.injectors)
        excess = flows.unexplained(flows.completed(self._stored))
        return float(np.abs(np.delete(excess, flows.at[flows.converts])).sum())

    def _solve_as_stored(self) -> tuple[list[complex | None], list[Injector]]:
        injectors = self._network.injectors
        flows = self._flows(Change(), injectors)
        start = flows.completed(self._stored)
        node = flows.topology.node
        known = [at for at, voltage in enumerate(self._stored) if voltage and node[at] >= 0]
        stored = np.array([self._stored[at] for at in known], complex)
        voltage = None
        if len(known) < 2 or np.ptp(np.angle(stored)) == 0:
            self._notes.append(f"The file holds no solution: its voltages are flat or missing. {_FROM_SET_POINTS}")
        else:
            flows.settle(start, flows.converts)
            voltage = self._checked(flows.polished(start), stored, known, node)
        if voltage is None:
            self._is_from_set_points = True
            flows = self._flows(Change(), injectors)
            voltage = flows.from_set_points(start)
            self._notes += ["The converters draw about what they are scheduled to."] * bool(flows.converts.any())
        if voltage is None:
            raise flows.equations(start).failure(self._place, start, self._labels(flows)[0], self._network.base_mva)
        solved = self._balanced(flows, voltage)
        dead = [injector for injector in injectors if node[injector.node] < 0]
        return [voltage[at] if at >= 0 else None for at in node.tolist()], solved + dead

    def _checked(
        self, voltage: Complexes | None, stored: Complexes, known: list[int], node: Indices
    ) -> Complexes | None:
        """The polished voltages, if they are near enough to the stored ones."""
        if voltage is None:
            self._notes.append(f"The stored solution is stale: no power flow is found from it. {_FROM_SET_POINTS}")
            return None
        # A swing bus of our own choosing need not keep its angle: the island as a whole does.
        island = self._island[known]
        for swing in self._swings.tolist():
            if not self._network.nodes[swing].is_swing and (is_own := island == self._island[swing]).any():
                turn = np.angle(np.sum(stored[is_own] / voltage[node[known][is_own]]))
                voltage[np.unique(node[self._island == self._island[swing]])] *= np.exp(1j * turn)
        ours = voltage[node[known]]
        moves = np.abs([np.abs(ours) - np.abs(stored), np.angle(ours / stored, deg=True)])
        excess = (moves / np.array(_AGREES)[:, None]).max(axis=0)
        if excess.max() > 1:
            worst = [known[at] for at in np.argsort(-excess, kind="stable")[: min(np.sum(excess > 1), 6)]]
            self._notes.append(
                f"The stored solution is stale, or holds something that is not modelled: solving moves "
                f"{counted(int(np.sum(excess > 1)), 'bus')} away from it, by up to {moves[0].max():.2g} pu and "
                f"{moves[1].max():.2g} degrees, most at {self._shown(worst)}. "
                + (_FROM_SET_POINTS if excess.max() > _ONLY_ROUGH else "The solved voltages are used.")
            )
        return voltage if excess.max() <= _ONLY_ROUGH else None

    @staticmethod
    def _balanced(flows: Flows, voltage: Complexes) -> list[Injector]:
        """The injectors, once the sources have taken up what the solution asks of them."""
        flows.settle(voltage, flows.controls, only_q=True)
        at_swing = flows.is_swing[flows.at]
        for takers in (flows.controls, flows.converts, at_swing):
            flows.settle(voltage, takers & at_swing)
        return [own._replace(power=power) for own, power in zip(flows.injectors, flows.parts[0].tolist(), strict=True)]

    def _changed(self, injector: Injector, change: Change) -> Injector:
        if injector.name in change.powers:
            injector = injector._replace(power=change.powers[injector.name] / self._network.base_mva)
            injector = injector._replace(by_voltage=0j, by_square=0j)
        scale = 1.0 if injector.is_converter else change.scale_of(injector.is_generator)
        return injector._replace(
            **{part: scale * getattr(injector, part) for part in ("power", "by_voltage", "by_square")}
        )

    def _labels(self, flows: Flows) -> tuple[Indices, dict[Bus, int]]:
        pairs = zip(self._network.nodes, flows.topology.node.tolist(), strict=True)
        node_of = {node.bus: at for node, at in pairs if node.bus is not None and at >= 0}
        label: Indices = np.full(flows.topology.count, NO_BUS, self._kind)
        for bus in sorted(node_of, reverse=True):
            label[node_of[bus]] = bus
        return label, node_of

    def solve(self, name: str, change: Change) -> Grid:
        """Another operating point starts from the solved one, whose generators keep their voltages."""
        self._solved = self._solved or self._solve_as_stored()
        network = self._network
        (voltages, injectors) = self._solved
        flows = self._flows(change, [self._changed(injector, change) for injector in injectors])
        start = flows.completed(voltages)
        topology = flows.topology
        (label, node_of) = self._labels(flows)
        if (voltage := flows.polished(start)) is None:
            raise flows.equations(start).failure(name, start, label, network.base_mva)
        injectors = self._balanced(flows, voltage)
        base_kv = np.zeros(topology.count + 1)
        np.maximum.at(base_kv, topology.node, [node.kv for node in network.nodes])
        buses = {node.bus: node for node in network.nodes if node.bus is not None}
        dead = tuple(bus for bus in buses if bus not in node_of)
        terminals = topology.terminals(self._kind)
        return Grid(
            name=name,
            base_mva=network.base_mva,
            label=label,
            node_of=node_of,
            base_kv=base_kv[:-1],
            voltage=voltage,
            is_swing=flows.is_swing,
            ports=Ports.balanced(topology.admittance, topology.by_terminal, terminals.node, flows.at),
            terminals=terminals,
            devices=Devices(
                node=flows.at,
                bus=np.array([network.nodes[injector.node].bus for injector in injectors], self._kind),
                power=flows.drawn(voltage),
                is_generator=np.array([injector.is_generator for injector in injectors], bool),
                name=[injector.name for injector in injectors],
                titles={injector.name: injector.title for injector in injectors if injector.title},
            ),
            source=self,
            change=change,
            holds_voltage=flows.holds_voltage,
            open_ties=topology.open_ties,
            bus_names={bus: node.name for bus, node in buses.items() if node.name},
            coordinates=network.coordinates,
            frozen_controls="taps and switched shunts" if change != Change() or self._is_from_set_points else "",
            dead_buses=dead,
            limits={bus: node.limits for bus, node in buses.items() if node.limits},
            notes=(
                *self._notes,
                *dead_bus_note([buses[bus].name or bus if self._kind is object else bus for bus in dead]),
            ),
        )
