"""The measurement functions at many states at once. Arrays have a column for each state."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import EQUATIONS, Phasor


class BatchEquations:
    """h(x) and Hᵀy for many states, without forming any H. Each port's phasors are worked out once."""

    def __init__(self, model: StateModel, rows: Measurements) -> None:
        self._model = model
        self._rows = rows
        terms, sums = model.in_terms(rows)
        ports, port_of = np.unique(terms.port, return_inverse=True)
        self._voltage = model.ports.voltage[ports]
        self._admittance = model.ports.current[ports]
        self._varying = None if model.ports.varying is None else model.ports.varying.at(ports)
        self._voltage_back = sparse.csr_array(self._voltage.T)
        self._admittance_back = sparse.csr_array(self._admittance.T)

        # The linear parts of each phasor are the real part of one matrix times the ports' phasors.
        self._linear: dict[Phasor, sparse.csr_array] = {}
        for phasor in Phasor:
            slopes = _linear_slopes(terms, phasor)
            used = np.flatnonzero(slopes)
            if len(used):
                by_term = sparse.csr_array((slopes[used], (used, port_of[used])), (len(terms), len(ports)))
                self._linear[phasor] = sums @ by_term
        self._linear_back = {phasor: sparse.csr_array(matrix.T) for phasor, matrix in self._linear.items()}

        self._nonlinear = []
        for quantity, (part, phasor) in EQUATIONS.items():
            own = np.flatnonzero(rows.kind == quantity)
            if len(own) and not part.is_linear:
                self._nonlinear.append((part, phasor, own, np.searchsorted(ports, rows.port[own])))

    def phasors(self, voltage: Complexes) -> tuple[Complexes, Complexes]:
        """The voltage and the current at each port that is read."""
        currents = self._admittance @ voltage
        if self._varying is not None:
            currents += self._varying.currents(voltage)
        return self._voltage @ voltage, currents

    def readings(self, v: Complexes, i: Complexes) -> Floats:
        """h(x), from the ports' voltages and currents."""
        phasors = {Phasor.VOLTAGE: v, Phasor.CURRENT: i, Phasor.POWER: v * i.conj()}
        readings = np.zeros((len(self._rows), v.shape[1]))
        for phasor, matrix in self._linear.items():
            readings += (matrix @ phasors[phasor]).real
        for part, phasor, rows, ports in self._nonlinear:
            readings[rows] = part.value(phasors[phasor][ports])
        return readings

    def residuals(self, values: Floats, v: Complexes, i: Complexes) -> Floats:
        """`values` - h(x), with angles taken the short way round."""
        residuals = values - self.readings(v, i)
        is_angle = self._rows.is_angle
        residuals[is_angle] = np.angle(np.exp(1j * residuals[is_angle]))
        return residuals

    def transposed(
        self, voltage: Complexes, along: Complexes, v: Complexes, i: Complexes
    ) -> Callable[[Floats], Floats]:
        """The function that gives Hᵀy at these states. `along` is each phasor's change with its magnitude."""
        phasors = {Phasor.VOLTAGE: v, Phasor.CURRENT: i}

        def times(y: Floats) -> Floats:
            # yᵀdh is Re(a dV + b dI), summed over the ports.
            slopes = {phasor: matrix @ y for phasor, matrix in self._linear_back.items()}
            by_power = slopes.get(Phasor.POWER, 0.0)
            sums = {Phasor.VOLTAGE: by_power * i.conj(), Phasor.CURRENT: (by_power * v).conj()}
            for phasor in sums.keys() & slopes.keys():
                sums[phasor] += slopes[phasor]
            for part, phasor, rows, ports in self._nonlinear:
                z = phasors[phasor][ports]
                np.add.at(sums[phasor], ports, y[rows] * part.slope(z, 1 / z))

            model = self._model
            total = self._voltage_back @ sums[Phasor.VOLTAGE] + self._admittance_back @ sums[Phasor.CURRENT]
            if self._varying is not None:
                total += self._varying.times_slopes(sums[Phasor.CURRENT], voltage)
            by_angle = (total * model.across(voltage)).real
            by_magnitude = (total * along).real
            return np.concatenate([by_angle[model.angle_phasors], by_magnitude[model.magnitude_phasors]])

        return times


def _linear_slopes(terms: Measurements, wanted: Phasor) -> Complexes:
    """The constant slope of each term that is a linear part of this phasor, and 0 for the others."""
    slopes = np.zeros(len(terms), complex)
    anywhere = np.ones(1, complex)
    for quantity, (part, phasor) in EQUATIONS.items():
        if part.is_linear and phasor is wanted:
            slopes[terms.kind == quantity] = part.slope(anywhere, anywhere)
    return slopes * np.exp(-1j * terms.turn)
