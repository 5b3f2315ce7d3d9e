"""How far an error is like its own past. A *lag* is the time between two moments, in seconds."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices
from gridsense.estimation.existing.forecasts import LearntErrors, learnt_factor_name, learnt_shares
from gridsense.estimation.learning.lags import LagCorrelations
from gridsense.grid.model import Grid

#: The name of any shared error that no profile shows, such as the source's voltage.
ASSUMED = "assumed"


class Persistence(Protocol):
    """Gives matrices of correlations for a matrix of lags."""

    def of_forecasts(self, grid: Grid, ports: Indices, lags: Indices) -> Floats:
        """A matrix for the own error of the forecast at each port, or one for them all."""

    def of_shared(self, name: str, lags: Indices) -> Floats:
        """The matrix of the shared error of this name."""


class Fading(NamedTuple):
    """Every error has the correlation exp(-lag / seconds) with its past."""

    seconds: float

    def of_forecasts(self, grid: Grid, ports: Indices, lags: Indices) -> Floats:
        return np.exp(-lags / self.seconds)[None]

    def of_shared(self, name: str, lags: Indices) -> Floats:
        return np.exp(-lags / self.seconds)

    def advanced(self, values: Floats, seconds: int) -> Floats:
        """What errors of these values lead one to expect so much later."""
        return np.exp(-seconds / self.seconds) * values


@dataclass(frozen=True, eq=False)
class LearntPersistence:
    """What the profiles show.

    A device with no profile lasts as the others do on average. The source's voltage, and a shared error that is
    assumed, last as the error of all the devices together does.
    """

    errors: LearntErrors
    correlations: LagCorrelations

    def of_forecasts(self, grid: Grid, ports: Indices, lags: Indices) -> Floats:
        devices, series, shares = learnt_shares(grid, self.errors)
        variances = np.trace(self.errors.factors.own, axis1=1, axis2=2)
        places = grid.ports.of_device[devices], series
        weights = sparse.csr_array((shares * variances[series], places), (len(grid.ports.node), len(variances)))[ports]
        totals = weights.sum(axis=1)[:, None]
        distinct, position = np.unique(lags, return_inverse=True)
        by_series = self.correlations.at(self.correlations.own, distinct)
        by_port = np.tile(by_series.mean(axis=0), (len(ports), 1))
        np.divide(weights @ by_series, totals, out=by_port, where=totals > 0)
        return _made_valid(by_port[:, position.reshape(lags.shape)])

    def of_shared(self, name: str, lags: Indices) -> Floats:
        correlations = self.correlations
        by_name = {learnt_factor_name(number): own for number, own in enumerate(correlations.factors)}
        return _made_valid(correlations.at(by_name.get(name, correlations.together), lags))


def _made_valid(matrices: Floats) -> Floats:
    """Positive definite correlations. Each lag was learnt from its own pairs of times, so they may not quite agree.

    A negative eigenvalue shows the size of that doubt, so it is turned over. At 0 it would claim an exact forecast.
    """
    values, vectors = np.linalg.eigh(matrices)
    values = np.maximum(np.abs(values), 1e-9)
    mended = (vectors * values[..., None, :]) @ np.swapaxes(vectors, -1, -2)
    deviations = np.sqrt(np.diagonal(mended, axis1=-2, axis2=-1))
    return mended / (deviations[..., :, None] * deviations[..., None, :])
