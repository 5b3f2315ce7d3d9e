"""The risk at one operating point: of every voltage, and of every loading that has a rating."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.kalman.window import STATIC
from gridsense.estimation.linear.covariance import variances
from gridsense.estimation.model.measurements import Measurements
from gridsense.estimation.model.quantities import Quantity
from gridsense.grid.loadings import RatedCurrents
from gridsense.grid.model import Grid
from gridsense.model.margins import ROUNDING, voltage_limits
from gridsense.model.risk.learnt_times import learnt_states
from gridsense.model.risk.spreads import GaussianSpread, LearntSpread, NoSpread, Spread
from gridsense.model.subject import GridSubject
from gridsense.model.targets import AtRisk, Target

#: A quantity with less chance than this of being past a limit is not at risk.
LEAST_CHANCE = 1e-5

#: No weight is larger than that of a quantity with this deviation, in pu or as a share of the rating.
_LEAST_SCALE = 1e-5
#: A spread needs five digits, and none where it is far under this.
_LENIENCY = 1e3
_NEGLIGIBLE_SPREAD = 1e-3


class Risk:
    """Its arrays have the `RatedCurrents` first, as shares of their ratings, and then the voltages in pu."""

    def __init__(self, subject: GridSubject, name: str, estimator: Estimator, loading_limit: float = 100.0) -> None:
        grid = estimator.grid
        self.loading_limit = loading_limit
        self._subject = subject
        self._name = name
        self._estimator = estimator
        self._rated = RatedCurrents.of(grid)
        self.loading_count = count = len(self._rated.ports)
        self._voltages = Target("voltage").quantities(estimator.model)[1]
        band = voltage_limits(estimator, name, self._voltages, subject.settings.scoring.limits).estimated
        self._low = np.r_[np.full(count, -np.inf), np.nan_to_num(band.low, nan=-np.inf)]
        self._high = np.r_[np.full(count, loading_limit / 100), np.nan_to_num(band.high, nan=np.inf)]
        self.has_voltage_limits = bool(np.isfinite(band.high).any())
        self.has_limits = self.has_voltage_limits or count > 0

    def _values(self, grid: Grid, states: Complexes) -> Floats:
        magnitudes = np.abs(grid.ports.voltage[self._voltages.port] @ states)
        return np.concatenate([self._rated.loadings(grid, states), magnitudes])

    def _deviations(self, estimator: Estimator) -> Floats:
        quantities = Measurements.join([Measurements.of(Quantity.I, self._rated.ports), self._voltages])
        factors = np.r_[1 / self._rated.ratings, np.ones(len(self._voltages))]
        rows = sparse.csr_array(sparse.diags_array(factors) @ estimator.jacobian(quantities))
        negligible = np.where(np.arange(len(factors)) < self.loading_count, _NEGLIGIBLE_SPREAD, _LEAST_SCALE) ** 2
        with estimator.naming_the_cause():
            return np.sqrt(variances(estimator.equations, rows, negligible, _LENIENCY))

    @cached_property
    def spread(self) -> Spread:
        subject = self._subject
        estimator = self._estimator
        values = self._values(estimator.grid, estimator.voltage)
        rooms = np.array([values - self._low, self._high - values])
        rooms[np.abs(rooms) < ROUNDING] = ROUNDING
        if not estimator.loads_vary:
            return NoSpread(rooms, self._deviations(estimator))
        (point,) = [point for point in subject.points if point.name == self._name]
        forecasts = replace(subject.existing, tables={}, named_sets=["forecasts"], reads_taps=False)
        unmetered = replace(forecasts, free_angles=False, kalman=STATIC).estimator(point.grid)
        scale = self._deviations(unmetered)
        if subject.learning is not None:
            true, forecast = (self._values(unmetered.grid, own) for own in learnt_states(subject, point, unmetered))
            if true.size:
                return LearntSpread.of(true, forecast, self._low - ROUNDING, self._high + ROUNDING, scale)
        return GaussianSpread(rooms, scale)

    @cached_property
    def chances(self) -> Floats:
        """Of being past a limit. It is 0 where that is negligible."""
        if not self.has_limits:
            return np.zeros(len(self._high))
        chances = self.spread.chances
        return np.where(chances < LEAST_CHANCE, 0.0, chances)

    @property
    def at_risk(self) -> AtRisk:
        """A variance weighs P / s², which has no unit. A voltage's weighs 1 more, so that none counts for nothing."""
        count = self.loading_count
        weights = np.zeros(len(self.chances))
        if self.has_limits:
            weights = self.chances / np.maximum(self.spread.scale, _LEAST_SCALE) ** 2
        loadings = np.flatnonzero(weights[:count])
        return AtRisk(loadings, np.r_[weights[loadings], 1 + weights[count:]])

    @cached_property
    def is_counted(self) -> Mask:
        """A bus or a branch is called by its phase that is most at risk."""
        grid = self._estimator.grid
        owner = np.r_[grid.node_count + self._rated.terminals, grid.ports.node[self._voltages.port]]
        by_chance = np.argsort(-self.spread.chances.round(9), kind="stable")
        _, first = np.unique(owner[by_chance], return_index=True)
        return np.isin(np.arange(len(owner)), by_chance[first])

    @cached_property
    def close_loadings(self) -> Indices:
        """The loadings that might be called wrongly."""
        is_close = self.is_counted & (self.spread.wrong_calls(self.spread.scale) > LEAST_CHANCE)
        return np.flatnonzero(is_close[: self.loading_count])

    def wrong_calls(self, loadings: Sequence[int] | Indices, deviations: Floats) -> Floats:
        """The chance of a wrong call on some loadings and then on every voltage, whose errors have these deviations."""
        given = np.r_[loadings, self.loading_count + np.arange(len(self._voltages))].astype(int)
        of_all = np.zeros(len(self._high))
        of_all[given] = deviations
        return (self.is_counted * self.spread.wrong_calls(of_all))[given]
