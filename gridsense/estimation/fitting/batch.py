"""The estimates from many sets of values for the same measurements.

One factor, made at one state, serves every step of every set. The gradient is each set's own, so a set
that converges reaches the estimate that `estimate_voltages` gives. One that stalls is handed to that.
Arrays have a column for each set, and a filter's have an axis for its ages before that.
"""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.errors import NumericalError
from gridsense.estimation.fitting.batch_equations import BatchEquations
from gridsense.estimation.fitting.missing import Correction, OptionalReadings
from gridsense.estimation.fitting.window_system import WindowSystem
from gridsense.estimation.fitting.wls import (
    LONGEST_STEP,
    MAX_ITERATIONS,
    STEP_TOLERANCE,
    NoConvergenceError,
    estimate_voltages,
)
from gridsense.estimation.kalman.error_space import ErrorSpace
from gridsense.estimation.kalman.window import WindowReadings
from gridsense.estimation.linear.system import LeastSquares, quickly_or_stably

_STEPS_BEFORE_A_STALL = 6
_LONGEST_CHORD_STEP = 0.5
_MOST_ROWS_FOR_FULL_STEPS = 5000
_ENTRIES_AT_ONCE = 30_000  # so that the arrays of a step stay in the processor's cache
_FEWEST_SETS_AT_ONCE = 8


class Care(NamedTuple):
    """How far the chord steps go. If more than `most_stalls` sets stall in one call, they get the linear estimate."""

    tolerance: float = STEP_TOLERANCE
    #: Where impedances are far from those of the factor, steps shrink slowly, but each is far cheaper than a new one.
    most_steps: int = 150
    most_stalls: int | None = None


FULL_CARE = Care()


def _as_columns(by_age: Complexes) -> Complexes:
    """An array over a window with each age of each set as a column of its own."""
    return by_age.reshape(len(by_age), -1)


def _free_states(stack: WindowReadings) -> Floats:
    """For each state at each age, 1 if the steps move it, or 0 if its equations stay linear about the start.

    Where few meters report, an earlier state is nearly the power flow of its forecasts. No generator holds a voltage
    in that, so on a transmission grid it may have no solution.
    """
    model = stack.window.model
    is_free = np.ones((model.size, stack.window.count))
    if not model.grid.is_distribution:
        phasor_states = model.constant_states.start
        is_free[:phasor_states, 1:] = stack.reports_by_age()[1:] >= phasor_states
    return is_free


class BatchEstimator:
    """Estimates the present state from many sets of values over a window, with one factor made at `voltage`.

    The measurements that are `optional` may be missing from any set: their values are then NaN.
    """

    def __init__(
        self, stack: WindowReadings, voltage: Complexes, optional: Indices | None = None, care: Care = FULL_CARE
    ) -> None:
        self._stack = stack
        self._care = care
        self._window = stack.window
        self._model = model = stack.window.model
        self._voltage = voltage
        self.equations = BatchEquations(model, stack.measurements)
        self._is_free = _free_states(stack)[:, :, None]
        #: How many sets needed full steps.
        self.stalled = 0
        #: How many got the linear model's estimate instead.
        self.linearised = 0

        def tried(system: LeastSquares) -> LeastSquares:
            """The system, once a trial fit has shown that it is accurate. The fit raises if it is not."""
            rows = stack.rows
            system.fit(np.random.default_rng(0).standard_normal(len(rows)) * np.maximum(rows.sigma, 1e-6))
            return system

        self._system: LeastSquares | WindowSystem | None = None
        with suppress(NumericalError):
            jacobian = model.jacobian(stack.measurements, voltage)
            space = ErrorSpace.if_it_pays(stack, jacobian)
            if space is not None and WindowSystem.keeps_its_digits(space):
                self._system = WindowSystem(space)
            else:
                self._system = quickly_or_stably(stack.equations([jacobian] * self._window.count), tried)
        self.optional = None
        if optional is not None and len(optional) and self._system is not None:
            self.optional = OptionalReadings(stack, optional, self._linear_fit, self._system.multiplier_units)

    def _linear_fit(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The steps of the window's state and the multipliers, for residuals of the stack's rows."""
        if self._system is None:
            raise NumericalError("The estimator's equations cannot be solved accurately here.")
        no_pull = np.zeros((self._system.state_size, residuals.shape[1]))
        return self._system.chord_step(residuals, np.zeros_like(residuals), lambda _: no_pull)

    def _correction(self, is_missing: Mask) -> Correction | None:
        if self.optional is None or not is_missing.any():
            return None
        return self.optional.correction(is_missing[self.optional.rows].reshape(-1, is_missing.shape[-1]))

    def estimate(self, values: Floats, starts: Complexes | None = None) -> Complexes:
        """The voltages for each set of `values`; NaN where there is no estimate."""
        return self.fit(values, starts)[0]

    def fit(self, values: Floats, starts: Complexes | None = None) -> tuple[Complexes, Floats]:
        """The same, and the `pulls` of the optional readings. A set that stalls has none, or the linear model's."""
        count = values.shape[-1]
        values = values.reshape(len(values), self._window.count, count)
        if starts is None:
            starts = np.broadcast_to(self._voltage[:, None], (len(self._voltage), count))
        voltages = np.full(starts.shape, np.nan, complex)
        pulls = np.full((0 if self.optional is None else len(self.optional.precision), count), np.nan)
        if self._system is not None:
            size = max(_ENTRIES_AT_ONCE // len(self._stack.rows), _FEWEST_SETS_AT_ONCE)
            for first in range(0, count, size):
                part = slice(first, first + size)
                with np.errstate(all="ignore"):
                    voltages[:, part], pulls[:, part] = self._iterate(values[..., part], starts[:, part])
        stalls = np.flatnonzero(np.isnan(voltages[0]))
        if self._care.most_stalls is not None and len(stalls):
            voltages[:, stalls], pulls[:, stalls] = self._iterate(values[..., stalls], starts[:, stalls], once=True)
            if len(stalls) > self._care.most_stalls:
                self.linearised += len(stalls)
                return voltages, pulls
        for column in stalls.tolist():
            self.stalled += 1
            voltages[:, column] = np.nan
            with suppress(NumericalError):
                voltages[:, column] = self._by_full_steps(values[..., column], starts[:, column])
        return voltages, pulls

    def linear_steps(self, residuals: Floats) -> Floats:
        """About how far the linear model moves the present state for each set of residuals."""
        steps, multipliers = self._linear_fit(self._stack.mixed(np.nan_to_num(residuals)))
        if corrected := self._correction(np.isnan(residuals)):
            steps, _ = corrected(steps, multipliers, np.arange(steps.shape[1]))
        return self._window.spread(steps)[:, 0]

    def _by_full_steps(self, values: Floats, start: Complexes) -> Complexes:
        """The present voltages of one set, with a new factor at each step. `values` has a column for each age."""
        model = self._model
        stack = self._stack
        rows = stack.measurements
        is_a_power_flow = not rows.sigma.any()  # it has no misfit to search along
        known = np.flatnonzero(np.isfinite(values).all(axis=1))
        if self._window.count == 1 and not is_a_power_flow:
            return estimate_voltages(model, rows[known], values[known, 0], start)
        if np.isfinite(np.delete(values, known, axis=0)).any():
            raise NoConvergenceError  # a filter's equations have no way to leave one report out
        if isinstance(self._system, WindowSystem) and len(stack.rows) > _MOST_ROWS_FOR_FULL_STEPS:
            raise NoConvergenceError  # a factor of the whole window would take too long for each step
        if len(known) < len(rows):
            stack = stack.only(known)
        voltages = [start] * self._window.count
        lengths: list[float] = []
        while len(lengths) < MAX_ITERATIONS:
            residuals = self.equations.residuals(values, *self.equations.phasors(np.column_stack(voltages)))[known]
            equations = stack.equations([model.jacobian(stack.measurements, voltage) for voltage in voltages])
            step = quickly_or_stably(equations, partial(LeastSquares.fit, residuals=stack.mixed(residuals)))
            by_age = (self._is_free * self._window.spread(step))[:, :, 0]
            by_age *= LONGEST_STEP / max(np.abs(by_age).max(), LONGEST_STEP)
            voltages = [model.moved(voltage, own) for voltage, own in zip(voltages, by_age.T, strict=True)]
            lengths.append(model.length(by_age).max())
            if lengths[-1] <= STEP_TOLERANCE:
                return voltages[0]
            if len(lengths) - np.argmin(lengths) > _STEPS_BEFORE_A_STALL:
                break
        raise NoConvergenceError

    def _chord_step(
        self, values: Floats, voltage: Complexes, along: Complexes, multipliers: Floats
    ) -> tuple[Floats, Floats]:
        """The step of the window's state, and the new multipliers."""
        equations = self.equations
        stack = self._stack
        assert self._system is not None
        v, i = equations.phasors(_as_columns(voltage))
        at_each_age = equations.transposed(_as_columns(voltage), _as_columns(along), v, i)

        def transposed(y: Floats) -> Floats:
            return self._window.gathered(at_each_age(stack.unmixed(y)))

        residuals = stack.mixed(equations.residuals(_as_columns(values), v, i))
        return self._system.chord_step(residuals, multipliers, transposed)

    def _iterate(self, values: Floats, start: Complexes, once: bool = False) -> tuple[Complexes, Floats]:
        """The voltages and the pulls that chord steps reach; NaN where the steps are too long or do not shrink.

        With `once` it stops after the first step, which gives the linear model's estimate.
        """
        model = self._model
        corrected = self._correction(np.isnan(values))
        if corrected:
            at_the_start = self.equations.readings(*self.equations.phasors(self._voltage[:, None]))
            values = np.where(np.isnan(values), at_the_start[:, None], values)
        values = np.ascontiguousarray(values)
        pulls = np.full((0 if self.optional is None else len(self.optional.precision), start.shape[1]), np.nan)
        found = np.full(start.shape, np.nan, complex)
        open_sets = np.arange(start.shape[1])
        angle, magnitude = model.coordinates(np.repeat(start[:, None], self._window.count, axis=1))
        multipliers = np.zeros((len(self._stack.rows), len(open_sets)))
        voltage, along = model.at_coordinates(angle, magnitude)
        shortest = np.full(len(open_sets), np.inf)
        since_shortest = np.zeros(len(open_sets), int)
        for number in range(self._care.most_steps):
            step, multipliers = self._chord_step(values, voltage, along, multipliers)
            if corrected:
                step, multipliers = corrected(step, multipliers, open_sets)
            step = self._is_free * self._window.spread(step)
            angle[model.angle_phasors] += step[model.blocks["angles"]]
            magnitude[model.magnitude_phasors] += step[model.blocks["magnitudes"]]
            voltage, along = model.at_coordinates(angle, magnitude)
            length = model.length(step).max(axis=0)
            # The first step sees no multipliers, so it may vanish away from the optimum.
            is_done = length < _LONGEST_CHORD_STEP if once else (length <= self._care.tolerance) & (number > 0)
            since_shortest = np.where(length < shortest, 0, since_shortest + 1)
            if number > 0:  # for the same reason, later steps need not beat the first
                shortest = np.minimum(shortest, length)
            goes_on = ~is_done & (length < _LONGEST_CHORD_STEP) & (since_shortest < _STEPS_BEFORE_A_STALL)
            found[:, open_sets[is_done]] = voltage[:, 0, is_done]
            if self.optional is not None:
                pulls[:, open_sets[is_done]] = self.optional.pulls(multipliers[:, is_done])
            if not goes_on.all():
                open_sets = open_sets[goes_on]
                values, voltage, along, magnitude, angle, multipliers, shortest, since_shortest = (
                    np.compress(goes_on, array, axis=-1)
                    for array in (values, voltage, along, magnitude, angle, multipliers, shortest, since_shortest)
                )
            if not len(open_sets):
                break
        return found, pulls
