"""The states that loads really make in the true network, and forecasts that miss them by the assumed errors."""

import math
from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Complexes, Floats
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

#: A drawn impedance is never under this share of the case's.
_LEAST_FACTOR = 0.1


def power_flows(estimator: Estimator, drawn: Complexes, network: Floats, start: Complexes | None = None) -> Complexes:
    """The state for each set of the injections' powers and of the `network`'s errors, at each age if they have ages.

    A power flow is the estimate from exact measurements. Voltages are held as at the `start`, or else in the case.
    """
    grid = estimator.grid
    start = grid.voltage if start is None else start
    shape = drawn.shape[1:]
    drawn = drawn.reshape(len(drawn), -1)
    count = drawn.shape[1]
    network = np.tile(network, math.prod(shape[:-1]))
    ports = grid.ports.injections
    nodes = grid.ports.node[grid.ports.injections]
    has_p = ~grid.is_swing[nodes]
    has_q = ~grid.holds_voltage[nodes]
    held = np.flatnonzero(grid.holds_voltage & ~grid.is_swing)
    powers = Measurements.join([Measurements.of(Quantity.P, ports[has_p]), Measurements.of(Quantity.Q, ports[has_q])])
    equations = network_constraints(grid)
    magnitudes = Measurements.of(Quantity.V, held, 0.0, np.abs(start[held]))
    fixed = Measurements.join([magnitudes, equations[equations.port >= grid.node_count]])
    rows = Measurements.join([powers, fixed, Measurements.of(Quantity.V_REAL, grid.ports.parameters)])
    values = np.r_[drawn.real[has_p], drawn.imag[has_q], np.tile(fixed.value[:, None], count), network]
    states = BatchEstimator(WindowReadings.of_one_time(StateModel(grid), rows), start).estimate(values)
    return states.reshape(len(states), *shape)


def true_networks(estimator: Estimator, seeds: Sequence[Sequence[int]]) -> Floats:
    """The errors of the uncertain impedances and taps, a column for each seed. Equal seeds give equal columns."""
    if estimator.parameters is None:
        return np.empty((0, len(seeds)))
    priors = estimator.parameters.priors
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
