"""The power flow of a stored network: from its own voltages, or from its set points."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense.arrays import Complexes, Indices, Mask
from gridsense.grid.powerflow import PowerFlow
from gridsense.grid.stored.network import Injector, Network
from gridsense.grid.stored.topology import Topology

_MOST_ROUNDS = 60
_ROUNDS_WITH_RELEASE = 15


class Flows:
    def __init__(self, network: Network, topology: Topology, injectors: Sequence[Injector], swings: Indices) -> None:
        self.network = network
        self.topology = topology
        self.injectors = [injector for injector in injectors if topology.node[injector.node] >= 0]
        self.at = topology.node[[injector.node for injector in self.injectors]]
        parts = [(injector.power, injector.by_voltage, injector.by_square) for injector in self.injectors]
        self.parts = np.array(parts, complex).reshape(-1, 3).T
        self.is_swing = np.isin(np.arange(topology.count), topology.node[swings])
        self.controls = np.array([injector.control is not None for injector in self.injectors], bool)
        self.converts = np.array([injector.is_converter for injector in self.injectors], bool)
        self.holds_voltage = self.is_swing | np.isin(np.arange(topology.count), self.at[self.controls])

    def drawn(self, voltage: Complexes) -> Complexes:
        size = np.abs(voltage[self.at])
        return self.parts[0] + size * (self.parts[1] + size * self.parts[2])

    def _by_node(self, values: Complexes) -> Complexes:
        total = np.zeros(self.topology.count, complex)
        np.add.at(total, self.at, values)
        return total

    def unexplained(self, voltage: Complexes) -> Complexes:
        """What each node draws besides its injectors."""
        return -voltage * np.conj(self.topology.admittance @ voltage) - self._by_node(self.drawn(voltage))

    def settle(self, voltage: Complexes, among: Mask, only_q: bool = False) -> None:
        """These injectors share what is unexplained at their nodes."""
        excess = self.unexplained(voltage)
        at = self.at[among]
        self.parts[0, among] += (1j * excess.imag if only_q else excess)[at] / np.bincount(at)[at]

    def completed(self, voltages: Sequence[complex | None]) -> Complexes:
        """From the network's nodes to the grid's. One with no voltage, as a star point, is taken to draw nothing."""
        voltage = np.zeros(self.topology.count + 1, complex)
        for node, own in zip(self.topology.node.tolist()[::-1], voltages[::-1], strict=True):
            voltage[node] = own or voltage[node]
        voltage = voltage[:-1]
        voltage[self.is_swing & (voltage == 0)] = 1.0
        if (is_open := voltage == 0).any():
            rows = self.topology.admittance[is_open]
            with suppress(RuntimeError):
                voltage[is_open] = splu(sparse.csc_array(rows[:, is_open])).solve(-(rows @ voltage))
        return np.where(np.abs(voltage) > 0.1, voltage, 1.0)

    def equations(self, voltage: Complexes, holds_voltage: Mask | None = None) -> PowerFlow:
        holds_voltage = self.holds_voltage if holds_voltage is None else holds_voltage
        supplied = -self._by_node(self.drawn(voltage))
        return PowerFlow(sparse.csr_matrix(self.topology.admittance), supplied, self.is_swing, holds_voltage)

    def polished(self, voltage: Complexes, holds_voltage: Mask | None = None) -> Complexes | None:
        """Each generator holds the magnitude that its bus has. Loads that follow the voltage take some rounds."""
        for _ in range(_MOST_ROUNDS):
            before = self.drawn(voltage)
            (voltage, converged) = self.equations(voltage, holds_voltage).newton(voltage)
            if not converged or np.abs(self.drawn(voltage) - before).max(initial=0) < 1e-10:
                return voltage if converged else None
        return None

    def from_set_points(self, start: Complexes) -> Complexes | None:
        """A bus whose generators reach a limit of Q stays at that limit. A remote bus is held by moving one's own."""
        count = self.topology.count
        topology = self.topology
        watched = np.arange(count)
        wanted = np.abs(start)
        ranges = np.zeros((2, count))
        for injector, node in zip(self.injectors[::-1], self.at[::-1].tolist(), strict=True):
            if control := injector.control:
                remote = topology.node[control.node]
                watched[node] = node if remote < 0 or self.is_swing[node] else remote
                wanted[node] = control.set_point
                ranges[:, node] += control.least_q, control.most_q
        is_remote = watched != np.arange(count)
        watched = np.where(is_remote & (self.holds_voltage & ~is_remote)[watched], np.arange(count), watched)
        held = self.holds_voltage.copy()
        limited = np.zeros(count, int)
        start = np.where(held & (watched == np.arange(count)), wanted, np.abs(start)) * np.exp(1j * np.angle(start))
        shifts = np.array([self.network.branches[at].shift_degree for at in topology.lines.tolist()])
        voltage = self.polished(start)
        if voltage is None:
            voltage = self.polished(self.equations(start).flat_start(start, topology.end_nodes, shifts))
        for number in range(_MOST_ROUNDS):
            if voltage is None:
                return None
            self.settle(voltage, self.controls, only_q=True)
            q = -self._by_node(self.parts[0] * self.controls).imag
            short = wanted - np.abs(voltage[watched])
            beyond = (held & ~self.is_swing) * ((q > ranges[1] + 1e-6) * 1 - (q < ranges[0] - 1e-6))
            released = (limited * short < -1e-6) & (number < _ROUNDS_WITH_RELEASE)
            if not beyond.any() and not released.any() and np.abs(short[held]).max() < 1e-7:
                break
            limited = np.where(released, 0, limited + beyond)
            held = self.holds_voltage & (limited == 0)
            at = self.at[self.controls]
            excess = np.where(beyond != 0, q - np.where(beyond > 0, ranges[1], ranges[0]), 0.0)
            self.parts[0, self.controls] += 1j * excess[at] / np.bincount(at)[at]
            voltage = self.polished(voltage * (1 + held * short.clip(-0.05, 0.05) / np.abs(voltage)), held)
        return voltage
