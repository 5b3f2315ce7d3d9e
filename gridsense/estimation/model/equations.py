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
    The parameters come last, as real parts with no imaginary ones.
    """

    def __init__(self, grid: Grid, free_swing: bool = False, references: Mask | None = None) -> None:
        self.grid = grid
        self.ports = grid.ports
        count = len(grid.voltage)
        #: How many of a state's "voltages" are true phasors. The rest are parameters.
        self.phasor_count = count - len(grid.ports.parameters)
        has_pinned_angle = grid.is_swing if references is None else references
        self.angle_nodes = np.flatnonzero(~has_pinned_angle)
        self.magnitude_nodes = np.flatnonzero(~grid.is_swing | free_swing)
        # The phasors that follow those of the nodes are never pinned.
        self.angle_phasors = np.r_[self.angle_nodes, grid.node_count : self.phasor_count]
        self.magnitude_phasors = np.r_[self.magnitude_nodes, grid.node_count : count]
        self.polar = slice(grid.node_count) if grid.ports.is_balanced else np.flatnonzero(grid.is_swing)
        phasors = np.r_[self.angle_phasors, self.magnitude_phasors]
        self.state_node = grid.ports.phasor_node[phasors]
        self.size = len(phasors)
        placing = sparse.csr_array((np.ones(self.size), (phasors, np.arange(self.size))), shape=(count, self.size))
        #: Where each kind of unknown lies in the state.
        self.blocks = {
            "angles": slice(len(self.angle_phasors)),
            "magnitudes": slice(len(self.angle_phasors), self.size),
        }
        self.parameter_states = slice(self.size - len(grid.ports.parameters), self.size)
        #: The parameters that never change: the impedances and the off-load taps.
        self.constant_states = slice(self.size - len(grid.ports.parameters) + grid.ports.changing_count, self.size)
        is_angle = np.zeros(self.size, bool)
        is_angle[self.blocks["angles"]] = True
        # These turn a step of the state into the change of each phasor's angle, and of its magnitude.
        self._angles = placing @ sparse.diags_array(is_angle.astype(float))
        self._magnitudes = placing @ sparse.diags_array((~is_angle).astype(float))

    def coordinates(self, voltage: Complexes) -> tuple[Floats, Floats]:
        """The angle and the magnitude of every phasor, or its two parts."""
        angle = voltage.imag.copy()
        magnitude = voltage.real.copy()
        angle[self.polar] = np.angle(voltage[self.polar])
        magnitude[self.polar] = np.abs(voltage[self.polar])
        return angle, magnitude

    def at_coordinates(self, angle: Floats, magnitude: Floats) -> tuple[Complexes, Complexes]:
        """The phasors V = |V| exp(jθ), and how each changes with its magnitude: dV/d|V| = exp(jθ)."""
        along = np.ones(angle.shape, complex)
        voltage = np.empty(angle.shape, complex)
        along.real[self.polar] = np.cos(angle[self.polar])
        along.imag[self.polar] = np.sin(angle[self.polar])
        voltage.real = magnitude
        voltage.imag = angle
        voltage[self.polar] = magnitude[self.polar] * along[self.polar]
        return voltage, along

    def across(self, voltage: Complexes) -> Complexes:
        """How each phasor changes with its angle: dV/dθ = jV, or j where the "angle" is an imaginary part."""
        across = np.full(voltage.shape, 1j)
        across[self.polar] *= voltage[self.polar]
        return across

    def moved(self, voltage: Complexes, step: Floats) -> Complexes:
        """The voltages after adding `step` to the state."""
        angle, magnitude = self.coordinates(voltage)
        moved, _ = self.at_coordinates(angle + self._angles @ step, magnitude + self._magnitudes @ step)
        return moved

    def length(self, step: Floats) -> Floats:
        """How far a step, or each column of steps, moves any phasor. The parameters settle when the phasors do."""
        return np.abs(step[: self.parameter_states.start]).max(axis=0)

    def step_between(self, start: Complexes, stop: Complexes) -> Floats:
        """The step of the state from one set of voltages to another, with angles taken the short way round."""
        angle, magnitude = np.subtract(self.coordinates(stop), self.coordinates(start))
        angle[self.polar] = np.angle(np.exp(1j * angle[self.polar]))
        return np.r_[angle[self.angle_phasors], magnitude[self.magnitude_phasors]]

    def phasors(self, measurements: Measurements, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The voltage and the current at each measurement's port."""
        return (self.ports.voltage @ voltage)[measurements.port], self.ports.currents(voltage)[measurements.port]

    def in_terms(self, measurements: Measurements) -> tuple[Measurements, Sparse]:
        """Rows that each read one port's own voltage and current, and the matrix that sums them to these."""
        count = len(measurements)
        terms = self.ports.terms
        if terms is None:
            return measurements, sparse.eye_array(count, format="csr")
        is_power = np.isin(measurements.kind, (Quantity.P, Quantity.Q))
        # A power is a sum of terms. Any other row is its own single term.
        is_single = (~is_power).astype(float)
        single = sparse.csr_array((is_single, (np.arange(count), measurements.port)), (count, terms.shape[1]))
        found = sparse.coo_array(single + _scaled(is_power, terms[measurements.port]))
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
        """The chi-squared of the residuals `values` - h(x)."""
        return chi_squared(measurements, self.residuals(measurements, values, voltage))

    def linearised(self, measurements: Measurements, voltage: Complexes) -> Equations:
        """The linear model at these voltages: the Jacobian H, the variances R and the shared errors B."""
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
        gap = np.abs(values[is_ammeter] - size)
        gap = np.minimum(gap, size + ammeters.sigma)
        gap = np.maximum(gap, least * ammeters.sigma)
        angle_sigma = ammeters.sigma / np.sqrt(size * gap)
        return Measurements.of(Quantity.IA, ammeters.port, angle_sigma, np.angle(current))

    def jacobian(self, measurements: Measurements, voltage: Complexes) -> Sparse:
        """The Jacobian H = dh/dx. Each row is Re(a dV + b dI); for a power, from dS = conj(I) dV + V conj(dI)."""
        rows, sums = self.in_terms(measurements)
        kind = rows.kind
        v, i = self.phasors(rows, voltage)
        admittance = self.ports.current_slopes(voltage)[rows.port]
        # A current that is zero but for rounding has no direction, so its magnitude has no derivative.
        is_flowing = np.abs(i) > 1e-13 * (abs(admittance) @ np.abs(voltage))
        # A node's own magnitude and angle are states, so their rows need no rounding.
        is_state = rows.port < self.grid.node_count
        node = self.ports.node[rows.port]
        a, b = _slopes(rows, v, i, has_direction={Phasor.VOLTAGE: ~is_state & (v != 0), Phasor.CURRENT: is_flowing})
        _, along = self.at_coordinates(*self.coordinates(voltage))
        # dV = (dV/dθ) dθ + (dV/d|V|) d|V|, and dI = Y dV.
        d_voltage = _scaled(self.across(voltage), self._angles) + _scaled(along, self._magnitudes)
        jacobian = (
            (_scaled(a, self.ports.voltage[rows.port] @ d_voltage) + _scaled(b, admittance) @ d_voltage).real
            + _scaled(is_state & (kind == Quantity.V), self._magnitudes[node])
            + _scaled(is_state & (kind == Quantity.VA), self._angles[node])
        )
        if rows is not measurements:
            jacobian = sums @ jacobian
        jacobian.eliminate_zeros()
        return jacobian


def _phasors(v: Complexes, i: Complexes, turn: Floats) -> dict[Phasor, Complexes]:
    """V, I, and the power S = V conj(I) exp(-j turn)."""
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
    """The sum of squares of the own errors and of the shared factors, all in standard deviations."""
    own, factors = measurements.in_sigmas(residuals)
    return float(own @ own + factors @ factors)


def angle_references(grid: Grid, measurements: Measurements) -> Mask:
    """The first swing node of each island, but none in an island whose phasor readings bring a reference."""
    swing = np.flatnonzero(grid.is_swing)
    _, first_in_island = np.unique(grid.island[swing], return_index=True)
    first = swing[first_in_island]
    nodes_with_angle_reading = grid.ports.node[measurements.port[measurements.is_angle]]
    has_reference = np.isin(grid.island[first], grid.island[nodes_with_angle_reading])
    return np.isin(np.arange(grid.node_count), first[~has_reference])


def _scaled(factors: Complexes, rows: Sparse) -> Sparse:
    """Each row times its factor: diag(factors) rows."""
    rows = sparse.csr_array(rows)
    factor_of_entry = np.repeat(factors, np.diff(rows.indptr))
    return sparse.csr_array((rows.data * factor_of_entry, rows.indices, rows.indptr), rows.shape)
