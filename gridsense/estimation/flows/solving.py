"""Many power flows at once, in which the controls act."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.existing.sets import network_constraints
from gridsense.estimation.fitting.batch import FULL_CARE, BatchEstimator, Care
from gridsense.estimation.flows.controls import ActingControls
from gridsense.estimation.kalman.window import WindowReadings
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid

_NUDGE = 1e-3


class PowerFlows:
    """A power flow is the estimate from exact measurements. Voltages are held as at the `start`.

    With `varies_sources`, the change in each source's voltage magnitude follows the other parameters.
    """

    def __init__(self, grid: Grid, start: Complexes, varies_sources: bool = False, care: Care = FULL_CARE) -> None:
        ports = grid.ports.injections
        nodes = grid.ports.node[ports]
        self._has_p = ~grid.is_swing[nodes]
        self._has_q = ~grid.holds_voltage[nodes]
        held = np.flatnonzero(grid.holds_voltage & ~grid.is_swing)
        powers = [Measurements.of(Quantity.P, ports[self._has_p]), Measurements.of(Quantity.Q, ports[self._has_q])]
        equations = network_constraints(grid)
        magnitudes = Measurements.of(Quantity.V, held, 0.0, np.abs(start[held]))
        self._fixed = Measurements.join([magnitudes, equations[equations.port >= grid.node_count]])
        sources = np.flatnonzero(grid.is_swing & varies_sources)
        parameters = [Measurements.of(Quantity.V_REAL, grid.ports.parameters), Measurements.of(Quantity.V, sources)]
        rows = Measurements.join([*powers, self._fixed, *parameters])
        self._source_count = len(sources)
        self._offsets = np.r_[np.zeros(len(grid.ports.parameters)), np.abs(start[sources])][:, None]
        self._grid = grid
        self._start = start
        self._model = StateModel(grid, varies_sources)
        self._batch = BatchEstimator(WindowReadings.of_one_time(self._model, rows), start, care=care)

    def _values(self, drawn: Complexes, parameters: Floats) -> Floats:
        fixed = np.tile(self._fixed.value[:, None], drawn.shape[1])
        return np.r_[drawn.real[self._has_p], drawn.imag[self._has_q], fixed, self._offsets + parameters]

    def states(self, drawn: Complexes, parameters: Floats, starts: Complexes | None = None) -> Complexes:
        """The state for each column of the injections' powers and of the parameters."""
        return self._batch.estimate(self._values(drawn, parameters), starts)

    def linear_states(self, drawn: Complexes, parameters: Floats) -> Complexes:
        """The same by the linear model."""
        equations = self._batch.equations
        residuals = equations.residuals(self._values(drawn, parameters), *equations.phasors(self._start[:, None]))
        steps = self._batch.linear_steps(residuals[:, None])
        return np.column_stack([self._model.moved(self._start, step) for step in steps.T])

    def with_controls(self, drawn: Complexes, network: Floats, seed: Sequence[int] | None = None) -> Complexes:
        """The states for powers shaped (injections, ages, sets), with a column of the other parameters for each set.

        The controls act, from the oldest age to now. With a `seed` they have a past, and else they start as they are.
        """
        grid = self._grid
        start = self._start
        if not grid.control_count:
            networks = np.tile(network, math.prod(drawn.shape[1:-1]))
            return self.states(drawn.reshape(len(drawn), -1), networks).reshape(-1, *drawn.shape[1:])
        _, ages, count = drawn.shape

        def flow(age: int, settings: Floats, columns: Indices, starts: Complexes) -> Complexes:
            return self.states(drawn[:, age, columns], np.r_[settings, network[:, columns]], starts)

        present = np.pad(start[self._model.phasor_count :].real, (0, self._source_count))[:, None]
        usual = np.tile(grid.ports.powers(start)[grid.ports.injections, None], grid.control_count + 1)
        nudged = self.linear_states(usual, present + _NUDGE * np.eye(len(present), grid.control_count + 1, 1))
        controls = ActingControls(grid, start, (nudged[:, 1:] - nudged[:, :1]) / _NUDGE)
        settings = np.tile(present[: grid.control_count], count)
        if seed is not None:
            settings = controls.earlier_settings(
                np.random.default_rng([*seed, 6]), count, present[: grid.control_count]
            )
            before = np.roll(drawn[:, -1], 1, axis=1)  # the set before stands for the past
            settings = controls.after(settings, self.linear_states(before, np.r_[settings, network]))
        states = np.empty((len(start), ages, count), complex)
        for age in reversed(range(ages)):
            guesses = self.linear_states(drawn[:, age], np.r_[settings, network])
            states[:, age], settings = controls.settled(partial(flow, age), settings, guesses)
        return states
