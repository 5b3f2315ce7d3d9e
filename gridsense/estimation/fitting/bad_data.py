"""The chi-squared test, normalised residuals and critical measurements."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from gridsense.arrays import Complexes, Floats, Mask
from gridsense.errors import NumericalError
from gridsense.estimation.fitting.wls import linear_rows
from gridsense.estimation.linear.covariance import variances
from gridsense.estimation.linear.system import Equations, InaccurateError, LeastSquares, quickly_or_stably, row_norms
from gridsense.estimation.model.equations import StateModel
from gridsense.estimation.model.measurements import Measurements

CONFIDENCE = 0.99
MAX_SUSPECTS = 10

_CRITICAL_SHARE = 1e-6


def chi_squared_limit(degrees_of_freedom: int) -> float:
    """The chi-squared that good readings stay under with probability `CONFIDENCE`."""
    return float(chdtri(degrees_of_freedom, 1 - CONFIDENCE)) if degrees_of_freedom > 0 else 0.0


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """How well the estimate at some voltages explains the readings."""

    chi_squared: float
    degrees_of_freedom: int
    normalised: Floats  # 0 where a measurement is critical or exact
    redundancy: Floats  # the share of a reading's error that shows in its residual; NaN where it is exact

    @property
    def chi_squared_limit(self) -> float:
        return chi_squared_limit(self.degrees_of_freedom)

    @property
    def residual_limit(self) -> float:
        """The largest normalised residual that passes: the customary 3, or more where many would pass 3 by chance."""
        tested = max(int(np.count_nonzero(self.normalised)), 1)
        chance_for_each = (1 - CONFIDENCE) / tested
        return max(3.0, float(np.sqrt(chdtri(1, chance_for_each))))

    @property
    def failed(self) -> bool:
        too_large = self.chi_squared > self.chi_squared_limit or self.normalised.max() > self.residual_limit
        return bool(self.degrees_of_freedom > 0 and too_large)


def examine_residuals(
    model: StateModel, rows: Measurements, count: int, values: Floats, voltage: Complexes
) -> ResidualTest:
    """The test of the residuals at these voltages. `rows` are `linear_rows`, whose first `count` are the measurements.

    A residual's variance is R - HΣHᵀ. Where that is nil, no other reading checks the measurement.
    """
    measurements = rows[np.arange(count)]
    equations = model.linearised(rows, voltage)
    is_noisy = (equations.variance > 0) & (np.arange(len(rows)) < count)
    share = np.zeros(len(rows))
    if count > model.size and is_noisy.any():
        try:
            share[is_noisy] = _share_in_residual(equations, is_noisy)
        except InaccurateError:
            # Tiny sigmas often stand for exact zero injections, whose residuals are all rounding.
            relative = rows.sigma / row_norms(equations.jacobian)
            is_noisy &= relative > 1e-2 * np.quantile(relative[is_noisy], 0.75)
            share[is_noisy] = _share_in_residual(equations, is_noisy)
    is_noisy = is_noisy[:count]
    share = share[:count]
    is_checked = share > _CRITICAL_SHARE

    # The normalised residual is |r| / (σ √share).
    weighted = model.weighted_residuals(measurements, values, voltage)
    normalised = np.zeros(count)
    normalised[is_checked] = np.abs(weighted[is_checked]) / np.sqrt(share[is_checked])
    redundancy = np.where(is_checked, np.minimum(share, 1.0), 0.0)
    redundancy[~is_noisy] = np.nan
    return ResidualTest(model.misfit(measurements, values, voltage), count - model.size, normalised, redundancy)


def _share_in_residual(equations: Equations, rows: Mask) -> Floats:
    """The share of each row's own error that shows in its residual: 1 - HG⁻¹Hᵀ / R, less what the factors absorb."""
    jacobian, variance, _ = equations
    absorbed = quickly_or_stably(equations, LeastSquares.absorbed_by_factors)[rows]
    explained = variances(Equations(jacobian, variance), jacobian[rows], variance[rows])
    return 1 - explained / variance[rows] - absorbed


def find_suspects(
    model: StateModel,
    measurements: Measurements,
    test: ResidualTest,
    refit: Callable[[Measurements], Complexes],
) -> list[tuple[int, float]]:
    """Bad readings with their normalised residuals, worst first.

    One bad reading inflates its neighbours' residuals, so each is set aside before the next is sought.
    """
    suspects: list[tuple[int, float]] = []
    rows = np.arange(len(measurements))
    while test.failed and test.normalised.max() > 3 and len(suspects) < MAX_SUSPECTS:
        worst = int(np.argmax(test.normalised))
        suspects.append((int(rows[worst]), float(test.normalised[worst])))
        rows = np.delete(rows, worst)
        rest = measurements[rows]
        try:
            voltage = refit(rest)
            linear = linear_rows(model, rest, rest.value, voltage)
            test = examine_residuals(model, linear, len(rest), rest.value, voltage)
        except NumericalError:
            break
    return sorted(suspects, key=lambda suspect: -suspect[1])
