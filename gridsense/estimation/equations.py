"""The measurement functions h(x) and their Jacobian."""

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Mask, Sparse
from gridsense.estimation.measurements import Kind, Measurements, port_nodes
from gridsense.estimation.system import Equations
from gridsense.grid.model import Grid


class StateModel:
    """The state is the angles, then the magnitudes, of the nodes that are not pinned.

    Swing nodes have their magnitude pinned unless `free_swing`. Their angles are pinned too, unless other
    `references` are given.
    """

    def __init__(self, grid: Grid, free_swing: bool = False, references: Mask | None = None) -> None:
        self.grid = grid
        self.angle_nodes = np.flatnonzero(~(grid.is_swing if references is None else references))
        self.magnitude_nodes = np.flatnonzero(~grid.is_swing | free_swing)
        self.state_node = np.r_[self.angle_nodes, self.magnitude_nodes]
        self.size = len(self.state_node)
        placing = sparse.csr_array(
            (np.ones(self.size), (self.state_node, np.arange(self.size))), shape=(grid.node_count, self.size)
        )
        is_angle = np.arange(self.size) < len(self.angle_nodes)
        self._angles = placing @ sparse.diags_array(is_angle * 1.0)
        self._magnitudes = placing @ sparse.diags_array(~is_angle * 1.0)
        self.port_node = port_nodes(grid)
        self.port_admittance = sparse.vstack([-grid.admittance, grid.terminals.admittance], format="csr")

    def moved(self, voltage: Complexes, step: Floats) -> Complexes:
        """The voltages after adding `step` to the state."""
        return (np.abs(voltage) + self._magnitudes @ step) * np.exp(1j * (np.angle(voltage) + self._angles @ step))

    def phasors(self, measurements: Measurements, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The voltage and the current at each measurement's port."""
        port = measurements.port
        return voltage[self.port_node[port]], (self.port_admittance @ voltage)[port]

    def readings(self, measurements: Measurements, voltage: Complexes) -> Floats:
        """What each measurement would read, with S = V conj(I)."""
        v, i = self.phasors(measurements, voltage)
        power = v * np.conj(i) * np.exp(-1j * measurements.turn)
        by_kind = [np.abs(v), np.angle(v), power.real, power.imag, np.abs(i), np.angle(i), i.real, i.imag]
        return np.choose(measurements.kind, by_kind)

    def residuals(self, measurements: Measurements, values: Floats, voltage: Complexes) -> Floats:
        """`values` - h(x), with angles taken the short way round."""
        residual = values - self.readings(measurements, voltage)
        return np.where(measurements.is_angle, np.angle(np.exp(1j * residual)), residual)

    def weighted_residuals(self, measurements: Measurements, values: Floats, voltage: Complexes) -> Floats:
        """Each measurement's own error, in standard deviations; 0 for an exact measurement."""
        return measurements.in_sigmas(self.residuals(measurements, values, voltage))[0]

    def misfit(self, measurements: Measurements, values: Floats, voltage: Complexes) -> float:
        """Chi-squared."""
        return chi_squared(measurements, self.residuals(measurements, values, voltage))

    def linearised(self, measurements: Measurements, voltage: Complexes) -> Equations:
        return Equations(self.jacobian(measurements, voltage), measurements.sigma**2, measurements.shared)

    def curvature(self, measurements: Measurements, values: Floats, voltage: Complexes, least: float) -> Measurements:
        """Rows that stand for the bend in each ammeter's equation, which its Jacobian row misses.

        An ammeter that reads z confines the current I to a circle. Across I, (|I| - z)² has the second
        derivative 2 (1 - z / |I|): that of a reading of I's angle. The gap z - |I| counts as `least` sigmas or more.
        """
        is_ammeter = (measurements.kind == Kind.I) & (measurements.sigma > 0)
        ammeters = measurements[is_ammeter]
        current = self.phasors(ammeters, voltage)[1]
        size = np.maximum(np.abs(current), 1e-6 * ammeters.sigma)
        gap = np.maximum(np.minimum(np.abs(values[is_ammeter] - size), size + ammeters.sigma), least * ammeters.sigma)
        return Measurements.of(Kind.IA, ammeters.port, ammeters.sigma / np.sqrt(size * gap), np.angle(current))

    def jacobian(self, measurements: Measurements, voltage: Complexes) -> Sparse:
        """dh/dx. Each power or current row is Re(a dV + b dI), from dS = conj(I) dV + V conj(dI)."""
        kind, node = measurements.kind, self.port_node[measurements.port]
        v, i = self.phasors(measurements, voltage)
        admittance = self.port_admittance[measurements.port]
        # A current that is zero but for rounding has no direction, so its magnitude has no derivative.
        flowing = np.abs(i) > 1e-13 * (abs(admittance) @ np.abs(voltage))
        inverse = np.divide(1, i, out=np.zeros_like(i), where=flowing)
        by_voltage, by_current = (
            np.conj(i * np.exp(1j * measurements.turn)),
            np.conj(v) * np.exp(1j * measurements.turn),
        )
        a = np.choose(kind, [0, 0, by_voltage, -1j * by_voltage, 0, 0, 0, 0])
        b = np.choose(kind, [0, 0, by_current, 1j * by_current, np.abs(i) * inverse, -1j * inverse, 1, -1j])
        d_voltage = _scaled(1j * voltage, self._angles) + _scaled(voltage / np.abs(voltage), self._magnitudes)
        jacobian = (
            (_scaled(a, d_voltage[node]) + _scaled(b, admittance) @ d_voltage).real
            + _scaled(kind == Kind.V, self._magnitudes[node])
            + _scaled(kind == Kind.VA, self._angles[node])
        )
        jacobian.eliminate_zeros()
        return jacobian


def chi_squared(measurements: Measurements, residuals: Floats) -> float:
    return float(sum(part @ part for part in measurements.in_sigmas(residuals)))


def angle_references(grid: Grid, measurements: Measurements) -> Mask:
    """The first swing node of each island, but none in an island whose phasor readings bring a reference."""
    swing = np.flatnonzero(grid.is_swing)
    first = swing[np.unique(grid.island[swing], return_index=True)[1]]
    referred = grid.island[port_nodes(grid)[measurements.port[measurements.is_angle]]]
    return np.isin(np.arange(grid.node_count), first[~np.isin(grid.island[first], referred)])


def _scaled(factors: Complexes, rows: Sparse) -> Sparse:
    rows = sparse.csr_array(rows)
    return sparse.csr_array(
        (rows.data * np.repeat(factors, np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape
    )
