"""The states that loads really make in the true network, and forecasts that miss them by the assumed errors."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.forecasts import Deviations, assumed_errors
from gridsense.estimation.fitting.batch import FULL_CARE, Care
from gridsense.estimation.flows.solving import PowerFlows
from gridsense.estimation.kalman.persistence import ASSUMED
from gridsense.estimation.kalman.window import Window
from gridsense.estimation.learning.factors import Factors
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.model import Grid

#: A drawn impedance is never under this share of the case's.
_LEAST_FACTOR = 0.1


def power_flows(
    estimator: Estimator,
    drawn: Complexes,
    network: Floats,
    seed: Sequence[int] = (),
    start: Complexes | None = None,
    sources: Floats | None = None,
    care: Care = FULL_CARE,
) -> Complexes:
    """The state for each set of the injections' powers over the ages, and of the `network`'s errors.

    Voltages are held as at the `start`, or else in the case. `sources` moves those of the estimator's `source_rows`.
    The `seed` decides the controls' past.
    """
    grid = estimator.grid
    varies_sources = sources is not None and len(sources) > 0
    if varies_sources:
        rows = estimator.linear_rows
        changes = np.zeros((grid.node_count, network.shape[1]))
        changes[rows.port[source_rows(rows)]] = sources
        network = np.r_[network, changes[grid.is_swing]]
    flows = PowerFlows(grid, grid.voltage if start is None else start, varies_sources, care)
    return flows.with_controls(drawn, network, seed)


def source_rows(rows: Measurements) -> Indices:
    """The rows that say how well a source keeps its voltage."""
    return np.flatnonzero((rows.cause == ErrorCause.SOURCE) & (rows.kind == Quantity.V))


def constants_of(estimator: Estimator, state: Complexes) -> Floats:
    """The errors of the impedances and the off-load taps in a state, as a column."""
    return state[estimator.model.phasor_count + estimator.grid.control_count :, None].real


def true_networks(estimator: Estimator, seeds: Sequence[Sequence[int]]) -> Floats:
    """The errors of the impedances and off-load taps, a column for each seed. Equal seeds give equal columns."""
    if estimator.parameters is None:
        return np.empty((0, len(seeds)))
    priors = estimator.parameters.priors
    is_drawn = priors.is_of_the_network
    by_seed = {seed: priors[is_drawn].noise(np.random.default_rng([*seed, 5])) for seed in set(map(tuple, seeds))}
    errors = np.zeros((len(priors), len(seeds)))
    errors[is_drawn] = np.column_stack([by_seed[tuple(seed)] for seed in seeds]).clip(_LEAST_FACTOR - 1)
    return errors[estimator.grid.control_count :]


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
