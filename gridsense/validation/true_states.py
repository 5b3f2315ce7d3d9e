"""The states that loads really make in the true network, and forecasts that miss them by the assumed errors."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.forecasts import Deviations, assumed_errors
from gridsense.estimation.existing.sets import network_constraints
from gridsense.estimation.fitting.batch import BatchEstimator
from gridsense.estimation.kalman.persistence import ASSUMED
from gridsense.estimation.kalman.window import Window, WindowReadings
from gridsense.estimation.learning.factors import Factors
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid
from gridsense.validation.controls import ActingControls

#: A drawn impedance is never under this share of the case's.
_LEAST_FACTOR = 0.1
_NUDGE = 1e-3


class _PowerFlows:
    """A power flow is the estimate from exact measurements. Voltages are held as at the `start`."""

    def __init__(self, grid: Grid, start: Complexes) -> None:
        ports = grid.ports.injections
        nodes = grid.ports.node[ports]
        self._has_p = ~grid.is_swing[nodes]
        self._has_q = ~grid.holds_voltage[nodes]
        held = np.flatnonzero(grid.holds_voltage & ~grid.is_swing)
        powers = [Measurements.of(Quantity.P, ports[self._has_p]), Measurements.of(Quantity.Q, ports[self._has_q])]
        equations = network_constraints(grid)
        magnitudes = Measurements.of(Quantity.V, held, 0.0, np.abs(start[held]))
        self._fixed = Measurements.join([magnitudes, equations[equations.port >= grid.node_count]])
        rows = Measurements.join([*powers, self._fixed, Measurements.of(Quantity.V_REAL, grid.ports.parameters)])
        self._start = start
        self._model = StateModel(grid)
        self._batch = BatchEstimator(WindowReadings.of_one_time(self._model, rows), start)

    def _values(self, drawn: Complexes, parameters: Floats) -> Floats:
        fixed = np.tile(self._fixed.value[:, None], drawn.shape[1])
        return np.r_[drawn.real[self._has_p], drawn.imag[self._has_q], fixed, parameters]

    def states(self, drawn: Complexes, parameters: Floats, starts: Complexes | None = None) -> Complexes:
        """The state for each column of the injections' powers and of the parameters."""
        return self._batch.estimate(self._values(drawn, parameters), starts)

    def linear_states(self, drawn: Complexes, parameters: Floats) -> Complexes:
        """The same by the linear model."""
        equations = self._batch.equations
        residuals = equations.residuals(self._values(drawn, parameters), *equations.phasors(self._start[:, None]))
        steps = self._batch.linear_steps(residuals[:, None])
        return np.column_stack([self._model.moved(self._start, step) for step in steps.T])


def power_flows(
    estimator: Estimator, drawn: Complexes, network: Floats, seed: Sequence[int] = (), start: Complexes | None = None
) -> Complexes:
    """The state for each set of the injections' powers over the ages, and of the `network`'s errors.

    The controls act, from the oldest age to now. The `seed` decides where the taps were before that.
    """
    grid = estimator.grid
    start = grid.voltage if start is None else start
    flows = _PowerFlows(grid, start)
    if not grid.control_count:
        networks = np.tile(network, math.prod(drawn.shape[1:-1]))
        return flows.states(drawn.reshape(len(drawn), -1), networks).reshape(-1, *drawn.shape[1:])
    _, ages, count = drawn.shape

    def flow(age: int, settings: Floats, columns: Indices, starts: Complexes) -> Complexes:
        return flows.states(drawn[:, age, columns], np.r_[settings, network[:, columns]], starts)

    present = start[estimator.model.phasor_count :, None].real
    usual = np.tile(grid.ports.powers(start)[grid.ports.injections, None], grid.control_count + 1)
    nudged = flows.linear_states(usual, present + _NUDGE * np.eye(len(present), grid.control_count + 1, 1))
    controls = ActingControls(grid, start, (nudged[:, 1:] - nudged[:, :1]) / _NUDGE)
    settings = controls.earlier_settings(np.random.default_rng([*seed, 6]), count, present[: grid.control_count])
    # A control remembers its past. The set before stands for that.
    settings = controls.after(settings, flows.linear_states(np.roll(drawn[:, -1], 1, axis=1), np.r_[settings, network]))
    states = np.empty((len(start), ages, count), complex)
    for age in reversed(range(ages)):
        guesses = flows.linear_states(drawn[:, age], np.r_[settings, network])
        states[:, age], settings = controls.settled(partial(flow, age), settings, guesses)
    return states


def constants_of(estimator: Estimator, state: Complexes) -> Floats:
    """The errors of the impedances and the off-load taps in a state, as a column."""
    return state[estimator.model.phasor_count + estimator.grid.control_count :, None].real


def true_networks(estimator: Estimator, seeds: Sequence[Sequence[int]]) -> Floats:
    """The errors of the impedances and off-load taps, a column for each seed. Equal seeds give equal columns."""
    if estimator.parameters is None:
        return np.empty((0, len(seeds)))
    priors = estimator.parameters.priors[estimator.parameters.priors.is_of_the_network]
    by_seed = {seed: priors.noise(np.random.default_rng([*seed, 5])) for seed in set(map(tuple, seeds))}
    return np.column_stack([by_seed[tuple(seed)] for seed in seeds]).clip(_LEAST_FACTOR - 1)


def assumed_at_injections(grid: Grid, deviations: Deviations) -> Factors:
    """The errors of the forecasts that no profile gives, for each of the injections."""
    return Factors(*(part[grid.ports.injections] for part in assumed_errors(grid, deviations)))


def made_up_errors(assumed: Factors, window: Window, random: np.random.Generator, count: int) -> Complexes:
    """So many draws of the injections' errors over the window."""
    own_deviations = np.sqrt(assumed.own.diagonal(axis1=1, axis2=2))
    own_roots = window.forecast_roots(window.model.ports.injections)[:, None]
    own = own_roots @ random.standard_normal((len(own_deviations), 2, window.count, count))
    factors = window.shared_root(ASSUMED) @ random.standard_normal((assumed.loadings.shape[2], window.count, count))
    errors = own_deviations[:, :, None, None] * own + np.tensordot(assumed.loadings, factors, axes=1)
    return errors[:, 0] + 1j * errors[:, 1]
