"""The power flow of a stored network: from its own voltages, or from its set points."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.grid.powerflow import PowerFlow
from gridsense.grid.stored.network import Injector, StoredNetwork
from gridsense.grid.stored.topology import Topology

_MOST_ROUNDS = 60
_ROUNDS_WITH_RELEASE = 15


class _Regulation(NamedTuple):
    """For each node, the node whose voltage its generators hold, the magnitude that they want, and their range of Q."""

    watched: Indices
    wanted: Floats
    least_q: Floats
    most_q: Floats


class ReachedLimit(NamedTuple):
    """The Q that the generators at a node of the grid would need to supply, and the limit that stops them."""

    node: int
    needed_q: float
    limit: float


class Flows:
    """The live injectors of a topology, as arrays. Solving changes the `power` of those that take up a balance."""

    def __init__(
        self, network: StoredNetwork, topology: Topology, injectors: Sequence[Injector], swings: Indices
    ) -> None:
        self.network = network
        self.topology = topology
        self.injectors = [injector for injector in injectors if topology.node[injector.node] >= 0]
        self.injector_node = topology.node[[injector.node for injector in self.injectors]]
        parts = [(injector.power, injector.by_voltage, injector.by_square) for injector in self.injectors]
        self.power, self._by_voltage, self._by_square = np.array(parts, complex).reshape(-1, 3).T
        self.has_control = np.array([injector.control is not None for injector in self.injectors], bool)
        self.is_converter = np.array([injector.is_converter for injector in self.injectors], bool)
        nodes = np.arange(topology.count)
        self.is_swing = np.isin(nodes, topology.node[swings])
        self.holds_voltage = self.is_swing | np.isin(nodes, self.injector_node[self.has_control])
        #: The nodes that solving from the set points has left at a limit of Q.
        self.reached_limits: dict[int, ReachedLimit] = {}
        #: Whether solving from the set points found a solution before limits and remote buses came in.
        self.solves_without_limits = False

    def drawn(self, voltage: Complexes) -> Complexes:
        """What each injector draws at these voltages."""
        size = np.abs(voltage[self.injector_node])
        return self.power + size * (self._by_voltage + size * self._by_square)

    def _sum_by_node(self, values: Complexes) -> Complexes:
        total = np.zeros(self.topology.count, complex)
        np.add.at(total, self.injector_node, values)
        return total

    def unexplained(self, voltage: Complexes) -> Complexes:
        """What each node draws besides its injectors."""
        return -voltage * np.conj(self.topology.admittance @ voltage) - self._sum_by_node(self.drawn(voltage))

    def settle(self, voltage: Complexes, among: Mask, only_q: bool = False) -> None:
        """Let these injectors take up what is unexplained at their nodes."""
        excess = self.unexplained(voltage)
        if only_q:
            excess = 1j * excess.imag
        self._share(excess, among)

    def hold_converters_to_ratings(self, margin: Floats) -> dict[int, complex]:
        """Cut back the converters of each node that are beyond their ratings by more than its margin.

        Return what they drew at each of those nodes.
        """
        drawn = self._sum_by_node(self.power * self.is_converter)
        converters = [injector for injector in self.injectors if injector.is_converter]
        nodes = self.injector_node[self.is_converter]
        most_p = np.bincount(nodes, [converter.most_p for converter in converters], len(drawn))
        most_q = np.bincount(nodes, [converter.most_q for converter in converters], len(drawn))
        allowed = drawn.real.clip(-most_p, most_p) + 1j * drawn.imag.clip(-most_q, most_q)
        is_beyond = np.abs(drawn - allowed) > margin
        self._share(np.where(is_beyond, allowed - drawn, 0), self.is_converter)
        return {node: complex(drawn[node]) for node in np.flatnonzero(is_beyond).tolist()}

    def supplied_q(self) -> Floats:
        """The Q that the injectors with a control supply at each node."""
        return -self._sum_by_node(self.power * self.has_control).imag

    def has_solved_q(self) -> Mask:
        """The nodes where every injector with a control has the Q of the stored solution."""
        is_solved = np.array([injector.is_q_solved for injector in self.injectors], bool)
        has_solved = np.zeros(self.topology.count, bool)
        has_solved[self.injector_node[self.has_control]] = True
        has_solved[self.injector_node[self.has_control & ~is_solved]] = False
        return has_solved

    def is_beyond_limits(self, q: Floats, voltage: Complexes) -> Mask:
        """The nodes whose generators cannot supply this Q. A swing bus has no limits."""
        return (_side_of_range(q, self._regulation(voltage)) != 0) & ~self.is_swing

    def _share(self, power_by_node: Complexes, among: Mask) -> None:
        """Add each node's power to those of these injectors that are at it, in equal parts."""
        nodes = self.injector_node[among]
        self.power[among] += power_by_node[nodes] / np.bincount(nodes)[nodes]

    def grid_voltages(self, voltages: Sequence[complex | None]) -> Complexes:
        """A voltage for every node of the grid, from those known for the network's nodes.

        A node with none, such as a star point, is taken to draw nothing, or to be at its own set point.
        """
        voltage = np.zeros(self.topology.count + 1, complex)  # the spare place takes the dead nodes, at -1
        # Backwards, so that the first of the nodes that are joined has the last word.
        for node, known in zip(self.topology.node.tolist()[::-1], voltages[::-1], strict=True):
            if known:
                voltage[node] = known
        voltage = voltage[:-1]
        voltage[self.is_swing & (voltage == 0)] = 1.0
        is_unknown = voltage == 0
        if is_unknown.any():
            rows = self.topology.admittance[is_unknown]
            with suppress(RuntimeError):  # a singular matrix
                factors = splu(sparse.csc_array(rows[:, is_unknown]))
                voltage[is_unknown] = factors.solve(-(rows @ voltage))
        voltage = np.where(np.abs(voltage) > 0.1, voltage, 1.0)
        for injector, node in zip(self.injectors, self.injector_node.tolist(), strict=True):
            if is_unknown[node] and injector.control and self.topology.node[injector.control.node] == node:
                voltage[node] *= injector.control.set_point / abs(voltage[node])
        return voltage

    def equations(self, voltage: Complexes, holds_voltage: Mask | None = None) -> PowerFlow:
        """The power flow in which the injectors go on drawing what they do at these voltages."""
        if holds_voltage is None:
            holds_voltage = self.holds_voltage
        supplied = -self._sum_by_node(self.drawn(voltage))
        return PowerFlow(sparse.csr_matrix(self.topology.admittance), supplied, self.is_swing, holds_voltage)

    def solve_from(self, voltage: Complexes, holds_voltage: Mask | None = None) -> Complexes | None:
        """The solution reached from these voltages, or None. Each generator holds the magnitude that its bus has.

        Loads that follow the voltage take some rounds.
        """
        for _ in range(_MOST_ROUNDS):
            before = self.drawn(voltage)
            voltage, converged = self.equations(voltage, holds_voltage).newton(voltage)
            if not converged:
                return None
            if np.abs(self.drawn(voltage) - before).max(initial=0) < 1e-10:
                return voltage
        return None

    def solve_from_set_points(self, start: Complexes) -> Complexes | None:
        """The solution in which the generators hold their set points, or None.

        A bus whose generators reach a limit of Q stays at that limit. A remote bus is held by moving one's own.
        """
        regulation = self._regulation(start)
        voltage = self._solve_without_limits(start, regulation)
        self.solves_without_limits = voltage is not None
        held = self.holds_voltage
        at_limit = np.zeros(self.topology.count, int)  # 1 at the upper limit of Q, and -1 at the lower
        for round_number in range(_MOST_ROUNDS):
            if voltage is None:
                return None
            self.settle(voltage, self.has_control, only_q=True)
            q = self.supplied_q()
            beyond = np.where(held & ~self.is_swing, _side_of_range(q, regulation), 0)
            shortfall = regulation.wanted - np.abs(voltage[regulation.watched])
            # A bus leaves its limit once the voltage has passed the set point.
            released = (at_limit * shortfall < -1e-6) & (round_number < _ROUNDS_WITH_RELEASE)
            if not beyond.any() and not released.any() and np.abs(shortfall[held]).max() < 1e-7:
                break

            at_limit = np.where(released, 0, at_limit + beyond)
            held = self.holds_voltage & (at_limit == 0)
            limit = np.where(beyond > 0, regulation.most_q, regulation.least_q)
            for node in np.flatnonzero(released).tolist():
                del self.reached_limits[node]
            for node in np.flatnonzero(beyond).tolist():
                self.reached_limits[node] = ReachedLimit(node, q[node], limit[node])
            excess_q = np.where(beyond != 0, q - limit, 0.0)
            self._share(1j * excess_q, self.has_control)
            step = held * shortfall.clip(-0.05, 0.05)
            voltage = self.solve_from(voltage * (1 + step / np.abs(voltage)), held)
        return voltage

    def _regulation(self, start: Complexes) -> _Regulation:
        """The controls, gathered by node. A node with none watches itself, and wants the magnitude that it has."""
        nodes = np.arange(self.topology.count)
        watched = nodes.copy()
        wanted = np.abs(start)
        least_q = np.zeros(len(nodes))
        most_q = np.zeros(len(nodes))
        # Backwards, so that the first control at a node has the last word.
        for injector, node in zip(self.injectors[::-1], self.injector_node[::-1].tolist(), strict=True):
            if control := injector.control:
                remote = self.topology.node[control.node]
                watched[node] = node if remote < 0 or self.is_swing[node] else remote
                wanted[node] = control.set_point
                least_q[node] += control.least_q
                most_q[node] += control.most_q
        # A bus that holds its own voltage cannot be held from elsewhere too.
        is_remote = watched != nodes
        holds_itself = self.holds_voltage & ~is_remote
        watched = np.where(is_remote & holds_itself[watched], nodes, watched)
        return _Regulation(watched, wanted, least_q, most_q)

    def _solve_without_limits(self, start: Complexes, regulation: _Regulation) -> Complexes | None:
        """A first solution, with the buses that hold themselves at their set points. Three starts are tried."""
        topology = self.topology
        holds_itself = self.holds_voltage & (regulation.watched == np.arange(topology.count))
        magnitude = np.where(holds_itself, regulation.wanted, np.abs(start))
        start = magnitude * np.exp(1j * np.angle(start))
        voltage = self.solve_from(start)
        if voltage is not None:
            return voltage
        shifts = np.array([self.network.branches[at].shift_degree for at in topology.lines.tolist()])
        flat = self.equations(start).flat_start(start, topology.end_nodes, shifts)
        voltage = self.solve_from(flat)
        if voltage is not None:
            return voltage
        return self.solve_from(self.equations(start).closest_point(start))


def _side_of_range(q: Floats, regulation: _Regulation) -> Indices:
    """1 where Q is above its range, -1 where it is below, and 0 within."""
    side = np.zeros(len(q), int)
    side[q > regulation.most_q + 1e-6] += 1
    side[q < regulation.least_q - 1e-6] -= 1
    return side
