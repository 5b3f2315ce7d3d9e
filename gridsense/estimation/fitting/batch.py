"""The estimates from many sets of values for the same measurements.

One factor, made at one state, serves every step of every set. The gradient is each set's own, so a set
that converges reaches the estimate that `estimate_voltages` gives. One that stalls is handed to that.
Arrays have a column for each set.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats
from gridsense.errors import NumericalError
from gridsense.estimation.fitting.wls import STEP_TOLERANCE, estimate_voltages
from gridsense.estimation.linear.system import LeastSquares, quickly_or_stably
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import EQUATIONS, Phasor

#: Where impedances are far from those of the factor, steps shrink slowly, but each is far cheaper than a new factor.
_MOST_STEPS = 150
_STEPS_BEFORE_A_STALL = 6
_LONGEST_STEP = 0.5
_ENTRIES_AT_ONCE = 30_000  # so that the arrays of a step stay in the processor's cache
_FEWEST_SETS_AT_ONCE = 8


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


class BatchEstimator:
    """Estimates the state from many sets of values, with one factor made at `voltage`."""

    def __init__(self, model: StateModel, rows: Measurements, voltage: Complexes) -> None:
        self._model = model
        self._rows = rows
        self._voltage = voltage
        self.equations = BatchEquations(model, rows)
        #: How many sets needed full steps.
        self.stalled = 0

        def tried(system: LeastSquares) -> LeastSquares:
            """The system, once a trial fit has shown that it is accurate. The fit raises if it is not."""
            system.fit(np.random.default_rng(0).standard_normal(len(rows)) * np.maximum(rows.sigma, 1e-6))
            return system

        self._system: LeastSquares | None = None
        with suppress(NumericalError):
            self._system = quickly_or_stably(model.linearised(rows, voltage), tried)

    def estimate(self, values: Floats, starts: Complexes | None = None) -> Complexes:
        """The voltages for each column of `values`; NaN where there is no estimate."""
        count = values.shape[1]
        if starts is None:
            starts = np.broadcast_to(self._voltage[:, None], (len(self._voltage), count))
        voltages = np.full(starts.shape, np.nan, complex)
        if self._system is not None:
            size = max(_ENTRIES_AT_ONCE // len(values), _FEWEST_SETS_AT_ONCE)
            for first in range(0, count, size):
                part = slice(first, first + size)
                with np.errstate(all="ignore"):
                    voltages[:, part] = self._iterate(np.ascontiguousarray(values[:, part]), starts[:, part])
        for column in np.flatnonzero(np.isnan(voltages[0])).tolist():
            self.stalled += 1
            with suppress(NumericalError):
                voltages[:, column] = estimate_voltages(self._model, self._rows, values[:, column], starts[:, column])
        return voltages

    def linear_steps(self, residuals: Floats) -> Floats:
        """About how far the linear model moves the state for each column of residuals."""
        if self._system is None:
            raise NumericalError("The estimator's equations cannot be solved accurately here.")
        no_pull = np.zeros((self._system.state_size, residuals.shape[1]))
        return self._system.chord_step(residuals, np.zeros_like(residuals), lambda _: no_pull)[0]

    def _iterate(self, values: Floats, voltage: Complexes) -> Complexes:
        """The voltages that chord steps reach for each set; NaN for one whose steps are too long or stop shrinking."""
        model = self._model
        equations = self.equations
        system = self._system
        assert system is not None
        found = np.full(voltage.shape, np.nan, complex)
        open_sets = np.arange(voltage.shape[1])
        angle, magnitude = model.coordinates(np.ascontiguousarray(voltage))
        multipliers = np.zeros_like(values)
        voltage, along = model.at_coordinates(angle, magnitude)
        shortest = np.full(len(open_sets), np.inf)
        since_shortest = np.zeros(len(open_sets), int)
        for number in range(_MOST_STEPS):
            v, i = equations.phasors(voltage)
            transposed = equations.transposed(voltage, along, v, i)
            step, multipliers = system.chord_step(equations.residuals(values, v, i), multipliers, transposed)
            angle[model.angle_phasors] += step[model.blocks["angles"]]
            magnitude[model.magnitude_phasors] += step[model.blocks["magnitudes"]]
            voltage, along = model.at_coordinates(angle, magnitude)
            length = model.length(step)
            # The first step sees no multipliers, so it may vanish away from the optimum.
            is_done = (length <= STEP_TOLERANCE) & (number > 0)
            since_shortest = np.where(length < shortest, 0, since_shortest + 1)
            if number > 0:  # for the same reason, later steps need not beat the first
                shortest = np.minimum(shortest, length)
            goes_on = ~is_done & (length < _LONGEST_STEP) & (since_shortest < _STEPS_BEFORE_A_STALL)
            found[:, open_sets[is_done]] = voltage[:, is_done]
            if not goes_on.all():
                open_sets = open_sets[goes_on]
                values, voltage, along, magnitude, angle, multipliers, shortest, since_shortest = (
                    np.compress(goes_on, array, axis=-1)
                    for array in (values, voltage, along, magnitude, angle, multipliers, shortest, since_shortest)
                )
            if not len(open_sets):
                break
        return found
