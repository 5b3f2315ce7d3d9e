"""The measurement functions h(x) and their Jacobian."""

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Sparse
from gridsense.estimation.measurements import Kind, Measurements, port_nodes
from gridsense.grid.model import Grid


class StateModel:
    """The state is the angles, then the magnitudes, of the nodes that are not pinned.

    Swing nodes have their angle pinned, and their magnitude too unless `free_swing`.
    """

    def __init__(self, grid: Grid, free_swing: bool = False) -> None:
        self.angle_nodes = np.flatnonzero(~grid.is_swing)
        self.magnitude_nodes = np.flatnonzero(~grid.is_swing | free_swing)
        self.state_node = np.r_[self.angle_nodes, self.magnitude_nodes]
        self.size = len(self.state_node)
        placing = sparse.csr_array(
            (np.ones(self.size), (self.state_node, np.arange(self.size))), shape=(grid.node_count, self.size)
        )
        is_angle = np.arange(self.size) < len(self.angle_nodes)
        self._angles = placing @ sparse.diags_array(is_angle * 1.0)
        self._magnitudes = placing @ sparse.diags_array(~is_angle * 1.0)
        self._port_node = port_nodes(grid)
        self._port_admittance = sparse.vstack([-grid.admittance, grid.terminals.admittance], format="csr")

    def moved(self, voltage: Complexes, step: Floats) -> Complexes:
        """The voltages after adding `step` to the state."""
        return (np.abs(voltage) + self._magnitudes @ step) * np.exp(1j * (np.angle(voltage) + self._angles @ step))

    def _phasors(self, measurements: Measurements, voltage: Complexes) -> tuple[Complexes, Complexes]:
        port = measurements.port
        return voltage[self._port_node[port]], (self._port_admittance @ voltage)[port]

    def readings(self, measurements: Measurements, voltage: Complexes) -> Floats:
        """What each measurement would read, with S = V conj(I)."""
        v, i = self._phasors(measurements, voltage)
        power = v * np.conj(i)
        by_kind = [np.abs(v), np.angle(v), power.real, power.imag, np.abs(i), np.angle(i), i.real, i.imag]
        return np.choose(measurements.kind, by_kind)

    def residuals(self, measurements: Measurements, values: Floats, voltage: Complexes) -> Floats:
        """`values` - h(x), with angles taken the short way round."""
        residual = values - self.readings(measurements, voltage)
        is_angle = (measurements.kind == Kind.VA) | (measurements.kind == Kind.IA)
        return np.where(is_angle, np.angle(np.exp(1j * residual)), residual)

    def weighted_residuals(self, measurements: Measurements, values: Floats, voltage: Complexes) -> Floats:
        """In standard deviations; 0 for an exact measurement."""
        residuals = self.residuals(measurements, values, voltage)
        return np.divide(residuals, measurements.sigma, out=np.zeros_like(residuals), where=measurements.sigma > 0)

    def jacobian(self, measurements: Measurements, voltage: Complexes) -> Sparse:
        """dh/dx. Each power or current row is Re(a dV + b dI), from dS = conj(I) dV + V conj(dI)."""
        kind, node = measurements.kind, self._port_node[measurements.port]
        v, i = self._phasors(measurements, voltage)
        admittance = self._port_admittance[measurements.port]
        # A current that is zero but for rounding has no direction, so its magnitude has no derivative.
        flowing = np.abs(i) > 1e-13 * (abs(admittance) @ np.abs(voltage))
        inverse = np.divide(1, i, out=np.zeros_like(i), where=flowing)
        a = np.choose(kind, [0, 0, np.conj(i), -1j * np.conj(i), 0, 0, 0, 0])
        b = np.choose(kind, [0, 0, np.conj(v), 1j * np.conj(v), np.abs(i) * inverse, -1j * inverse, 1, -1j])
        d_voltage = _scaled(1j * voltage, self._angles) + _scaled(voltage / np.abs(voltage), self._magnitudes)
        jacobian = (
            (_scaled(a, d_voltage[node]) + _scaled(b, admittance) @ d_voltage).real
            + _scaled(kind == Kind.V, self._magnitudes[node])
            + _scaled(kind == Kind.VA, self._angles[node])
        )
        jacobian.eliminate_zeros()
        return jacobian


def _scaled(factors: Complexes, rows: Sparse) -> Sparse:
    rows = sparse.csr_array(rows)
    return sparse.csr_array(
        (rows.data * np.repeat(factors, np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape
    )
