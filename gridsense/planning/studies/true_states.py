"""The states that loads really make, and forecasts that miss them by the errors that are assumed."""

import numpy as np

from gridsense.arrays import Complexes
from gridsense.estimation.existing.forecasts import Deviations, assumed_errors
from gridsense.estimation.existing.sets import network_constraints
from gridsense.estimation.fitting.batch import BatchEstimator
from gridsense.estimation.learning.factors import Factors
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid


def power_flows(grid: Grid, drawn: Complexes) -> Complexes:
    """The voltages for each column of the injections' powers. A power flow is the estimate from exact measurements."""
    ports = grid.ports.injections
    nodes = grid.ports.node[grid.ports.injections]
    has_p = ~grid.is_swing[nodes]
    has_q = ~grid.holds_voltage[nodes]
    held = grid.holds_voltage & ~grid.is_swing
    powers = Measurements.join([Measurements.of(Quantity.P, ports[has_p]), Measurements.of(Quantity.Q, ports[has_q])])
    network = network_constraints(grid)
    magnitudes = Measurements.of(Quantity.V, np.flatnonzero(held), 0.0, np.abs(grid.voltage[np.flatnonzero(held)]))
    fixed = Measurements.join([magnitudes, network[network.port >= grid.node_count]])
    values = np.r_[drawn.real[has_p], drawn.imag[has_q], np.tile(fixed.value[:, None], drawn.shape[1])]
    return BatchEstimator(StateModel(grid), Measurements.join([powers, fixed]), grid.voltage).estimate(values)


def assumed_at_injections(grid: Grid, deviations: Deviations) -> Factors:
    """The errors of the forecasts that no profile gives, for each of the injections."""
    return Factors(*(part[grid.ports.injections] for part in assumed_errors(grid, deviations)))


def made_up_errors(assumed: Factors, random: np.random.Generator, count: int) -> Complexes:
    """So many draws of the injections' errors."""
    own_deviations = np.sqrt(assumed.own.diagonal(axis1=1, axis2=2))
    errors = own_deviations[:, :, None] * random.standard_normal((len(own_deviations), 2, count))
    errors += assumed.loadings @ random.standard_normal((assumed.loadings.shape[2], count))
    return errors[:, 0] + 1j * errors[:, 1]
