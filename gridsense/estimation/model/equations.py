"""The measurement functions h(x) and their Jacobian."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Mask, Sparse
from gridsense.estimation.linear.system import Equations
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import EQUATIONS, Phasor, Quantity
from gridsense.grid.model import Grid


class StateModel:
    """The state is the angles, then the magnitudes, of the phasors that are not pinned.

    Swing nodes have their magnitude pinned unless `free_swing`. Their angles are pinned too, unless other
    `references` are given. In an unbalanced grid a neutral's voltage or a current may be 0, and have no
    angle. There only the sources are `polar`; the others have their imaginary and real parts instead.
    """

    def __init__(self, grid: Grid, free_swing: bool = False, references: Mask | None = None) -> None:
        self.grid = grid
        self.ports = grid.ports
        count = len(grid.voltage)
        self.angle_nodes = np.flatnonzero(~(grid.is_swing if references is None else references))
        self.magnitude_nodes = np.flatnonzero(~grid.is_swing | free_swing)
        self.angle_phasors, self.magnitude_phasors = (
            np.r_[nodes, grid.node_count : count] for nodes in (self.angle_nodes, self.magnitude_nodes)
        )
        self.polar = slice(None) if grid.ports.is_balanced else np.flatnonzero(grid.is_swing)
        phasors = np.r_[self.angle_phasors, self.magnitude_phasors]
        self.state_node = grid.ports.phasor_node[phasors]
        self.size = len(phasors)
        placing = sparse.csr_array((np.ones(self.size), (phasors, np.arange(self.size))), shape=(count, self.size))
        #: Where each kind of unknown lies in the state.
        self.blocks = {
            "angles": slice(len(self.angle_phasors)),
            "magnitudes": slice(len(self.angle_phasors), self.size),
        }
        is_angle = np.zeros(self.size, bool)
        is_angle[self.blocks["angles"]] = True
        self._angles = placing @ sparse.diags_array(is_angle * 1.0)
        self._magnitudes = placing @ sparse.diags_array(~is_angle * 1.0)

    def coordinates(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """The angle and the magnitude of every phasor, or its two parts."""
        angle = voltage.imag.copy()
        magnitude = voltage.real.copy()
        angle[self.polar] = np.angle(voltage[self.polar])
        magnitude[self.polar] = np.abs(voltage[self.polar])
        return angle, magnitude

    def at_coordinates(self, angle: Floats, magnitude: Floats) -> tuple[Complexes, Complexes]:
        """The phasors, and how each changes with its magnitude."""
        along = np.ones(angle.shape, complex)
        voltage = np.empty(angle.shape, complex)
        along.real[self.polar] = np.cos(angle[self.polar])
        along.imag[self.polar] = np.sin(angle[self.polar])
        voltage.real = magnitude
        voltage.imag = angle
        voltage[self.polar] = magnitude[self.polar] * along[self.polar]
        return voltage, along

    def across(self, voltage: Complexes) -> Complexes:
        """How each phasor changes with its angle."""
        across = np.full(voltage.shape, 1j)
        across[self.polar] *= voltage[self.polar]
        return across

    def moved(self, voltage: Complexes, step: Floats) -> Complexes:
        """The voltages after adding `step` to the state."""
        angle, magnitude = self.coordinates(voltage)
        return self.at_coordinates(angle + self._angles @ step, magnitude + self._magnitudes @ step)[0]

    def step_between(self, start: Complexes, stop: Complexes) -> Floats:
        angle, magnitude = np.subtract(self.coordinates(stop), self.coordinates(start))
        angle[self.polar] = np.angle(np.exp(1j * angle[self.polar]))
        return np.r_[angle[self.angle_phasors], magnitude[self.magnitude_phasors]]

    def phasors(self, measurements: Measurements, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The voltage and the current at each measurement's port."""
        return (self.ports.voltage @ voltage)[measurements.port], (self.ports.current @ voltage)[measurements.port]

    def in_terms(self, measurements: Measurements) -> tuple[Measurements, Sparse]:
        """Rows that each read one port's own voltage and current, and the matrix that sums them to these."""
        count = len(measurements)
        terms = self.ports.terms
        if terms is None:
            return measurements, sparse.eye_array(count, format="csr")
        is_power = np.isin(measurements.kind, (Quantity.P, Quantity.Q))
        own = sparse.csr_array((1.0 * ~is_power, (np.arange(count), measurements.port)), (count, terms.shape[1]))
        found = sparse.coo_array(own + _scaled(is_power, terms[measurements.port]))
        found.eliminate_zeros()
        sums = sparse.csr_array((found.data, (found.row, np.arange(found.nnz))), (count, found.nnz))
        return replace(measurements[found.row], port=found.col), sums

    def readings(self, measurements: Measurements, voltage: Complexes) -> Floats:
        """What each measurement would read, with S = V conj(I)."""
        rows, sums = self.in_terms(measurements)
        v, i = self.phasors(rows, voltage)
        phasors = _phasors(v, i, rows.turn)
        values = np.empty(len(rows))
        for quantity, (part, phasor) in EQUATIONS.items():
            own = rows.kind == quantity
            values[own] = part.value(phasors[phasor][own])
        return sums @ values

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
        is_ammeter = (measurements.kind == Quantity.I) & (measurements.sigma > 0)
        ammeters = measurements[is_ammeter]
        current = self.phasors(ammeters, voltage)[1]
        size = np.maximum(np.abs(current), 1e-6 * ammeters.sigma)
        gap = np.maximum(np.minimum(np.abs(values[is_ammeter] - size), size + ammeters.sigma), least * ammeters.sigma)
        return Measurements.of(Quantity.IA, ammeters.port, ammeters.sigma / np.sqrt(size * gap), np.angle(current))

    def jacobian(self, measurements: Measurements, voltage: Complexes) -> Sparse:
        """dh/dx. Each row is Re(a dV + b dI); for a power, from dS = conj(I) dV + V conj(dI)."""
        rows, sums = self.in_terms(measurements)
        kind = rows.kind
        (v, i) = self.phasors(rows, voltage)
        admittance = self.ports.current[rows.port]
        # A current that is zero but for rounding has no direction, so its magnitude has no derivative.
        is_flowing = np.abs(i) > 1e-13 * (abs(admittance) @ np.abs(voltage))
        # A node's own magnitude and angle are states, so their rows need no rounding.
        is_state = rows.port < self.grid.node_count
        node = self.ports.node[rows.port]
        a, b = _slopes(rows, v, i, has_direction={Phasor.VOLTAGE: ~is_state & (v != 0), Phasor.CURRENT: is_flowing})
        along = self.at_coordinates(*self.coordinates(voltage))[1]
        d_voltage = _scaled(self.across(voltage), self._angles) + _scaled(along, self._magnitudes)
        jacobian = (
            (_scaled(a, self.ports.voltage[rows.port] @ d_voltage) + _scaled(b, admittance) @ d_voltage).real
            + _scaled(is_state & (kind == Quantity.V), self._magnitudes[node])
            + _scaled(is_state & (kind == Quantity.VA), self._angles[node])
        )
        jacobian = jacobian if rows is measurements else sums @ jacobian
        jacobian.eliminate_zeros()
        return jacobian


def _phasors(v: Complexes, i: Complexes, turn: Floats) -> dict[Phasor, Complexes]:
    return {Phasor.VOLTAGE: v, Phasor.CURRENT: i, Phasor.POWER: v * np.conj(i) * np.exp(-1j * turn)}


def _slopes(
    rows: Measurements, v: Complexes, i: Complexes, has_direction: Mapping[Phasor, Mask]
) -> tuple[Complexes, Complexes]:
    """The a and b for which each row changes by Re(a dV + b dI)."""
    phasors = _phasors(v, i, rows.turn)
    slopes = {phasor: np.zeros(len(rows), complex) for phasor in Phasor}
    for quantity, (part, phasor) in EQUATIONS.items():
        own = rows.kind == quantity
        z = phasors[phasor][own]
        inverse = np.zeros_like(z)
        if not part.is_linear:
            np.divide(1, z, out=inverse, where=has_direction[phasor][own])
        slopes[phasor][own] = part.slope(z, inverse)
    by_power = slopes[Phasor.POWER] * np.exp(-1j * rows.turn)
    return slopes[Phasor.VOLTAGE] + by_power * np.conj(i), slopes[Phasor.CURRENT] + np.conj(by_power * v)


def chi_squared(measurements: Measurements, residuals: Floats) -> float:
    return float(sum(part @ part for part in measurements.in_sigmas(residuals)))


def angle_references(grid: Grid, measurements: Measurements) -> Mask:
    """The first swing node of each island, but none in an island whose phasor readings bring a reference."""
    swing = np.flatnonzero(grid.is_swing)
    first = swing[np.unique(grid.island[swing], return_index=True)[1]]
    referred = grid.island[grid.ports.node[measurements.port[measurements.is_angle]]]
    return np.isin(np.arange(grid.node_count), first[~np.isin(grid.island[first], referred)])


def _scaled(factors: Complexes, rows: Sparse) -> Sparse:
    rows = sparse.csr_array(rows)
    return sparse.csr_array(
        (rows.data * np.repeat(factors, np.diff(rows.indptr)), rows.indices, rows.indptr), rows.shape
    )
