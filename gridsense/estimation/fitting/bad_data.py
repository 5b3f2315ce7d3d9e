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
    return float(chdtri(degrees_of_freedom, 1 - CONFIDENCE)) if degrees_of_freedom > 0 else 0.0


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """How well the estimate at some voltages explains the readings."""

    chi_squared: float
    degrees_of_freedom: int
    normalised: Floats  # 0 where a measurement is critical or exact
    redundancy: Floats  # the share of a reading's error that shows in its residual; NaN where it is exact

    @property
    def is_critical(self) -> Mask:
        return self.redundancy == 0

    @property
    def chi_squared_limit(self) -> float:
        return chi_squared_limit(self.degrees_of_freedom)

    @property
    def residual_limit(self) -> float:
        """At least the customary 3, and more where many good readings would pass 3 by chance."""
        return max(3.0, float(np.sqrt(chdtri(1, (1 - CONFIDENCE) / max(int(np.count_nonzero(self.normalised)), 1)))))

    @property
    def failed(self) -> bool:
        too_large = self.chi_squared > self.chi_squared_limit or self.normalised.max() > self.residual_limit
        return bool(self.degrees_of_freedom > 0 and too_large)


def examine_residuals(
    model: StateModel, rows: Measurements, count: int, values: Floats, voltage: Complexes
) -> ResidualTest:
    """A residual's variance is R - HΣHᵀ. Where that is nil, no other reading checks the measurement.

    The first `count` of the `linear_rows` are the measurements.
    """
    measurements = rows[np.arange(count)]
    jacobian, variance, _ = equations = model.linearised(rows, voltage)
    noisy = (variance > 0) & (np.arange(len(rows)) < count)
    share = np.zeros(len(rows))

    def checked_share(rows: Mask) -> Floats:
        absorbed = quickly_or_stably(equations, LeastSquares.absorbed_by_factors)[rows]
        return 1 - variances(Equations(jacobian, variance), jacobian[rows], variance[rows]) / variance[rows] - absorbed

    if count > model.size and noisy.any():
        try:
            share[noisy] = checked_share(noisy)
        except InaccurateError:
            # Tiny sigmas often stand for exact zero injections, whose residuals are all rounding.
            relative = rows.sigma / row_norms(jacobian)
            noisy &= relative > 1e-2 * np.quantile(relative[noisy], 0.75)
            share[noisy] = checked_share(noisy)
    noisy = noisy[:count]
    share = share[:count]
    checked = share > _CRITICAL_SHARE
    weighted = model.weighted_residuals(measurements, values, voltage)
    normalised = np.where(checked, np.abs(weighted) / np.sqrt(np.where(checked, share, 1.0)), 0.0)
    redundancy = np.where(noisy, np.where(checked, np.minimum(share, 1.0), 0.0), np.nan)
    return ResidualTest(model.misfit(measurements, values, voltage), count - model.size, normalised, redundancy)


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
            test = examine_residuals(
                model, linear_rows(model, rest, rest.value, voltage), len(rest), rest.value, voltage
            )
        except NumericalError:
            break
    return sorted(suspects, key=lambda suspect: -suspect[1])
