"""The chi-squared test, normalised residuals and critical measurements."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from gridsense.arrays import Complexes, Floats, Mask
from gridsense.errors import NumericalError
from gridsense.estimation.covariance import variances
from gridsense.estimation.equations import StateModel
from gridsense.estimation.measurements import Measurements
from gridsense.estimation.system import InaccurateError, row_norms
from gridsense.estimation.wls import estimate_voltages

CONFIDENCE = 0.99
MAX_SUSPECTS = 10

_CRITICAL_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class ResidualTest:
    """How well the estimate at some voltages explains the readings."""

    chi_squared: float
    degrees_of_freedom: int
    normalised: Floats  # 0 where a measurement is critical or exact
    is_critical: Mask

    @property
    def chi_squared_limit(self) -> float:
        return float(chdtri(self.degrees_of_freedom, 1 - CONFIDENCE)) if self.degrees_of_freedom > 0 else 0.0

    @property
    def residual_limit(self) -> float:
        """At least the customary 3, and more where many good readings would pass 3 by chance."""
        return max(3.0, float(np.sqrt(chdtri(1, (1 - CONFIDENCE) / max(int(np.count_nonzero(self.normalised)), 1)))))

    @property
    def failed(self) -> bool:
        too_large = self.chi_squared > self.chi_squared_limit or self.normalised.max() > self.residual_limit
        return bool(self.degrees_of_freedom > 0 and too_large)


def fails_chi_squared(model: StateModel, measurements: Measurements, voltage: Complexes) -> bool:
    """The cheap half of the test."""
    weighted = model.weighted_residuals(measurements, measurements.value, voltage)
    return ResidualTest(float(weighted @ weighted), len(measurements) - model.size, np.zeros(1), np.zeros(1)).failed


def examine_residuals(
    model: StateModel, measurements: Measurements, values: Floats, voltage: Complexes
) -> ResidualTest:
    """A residual's variance is R - HΣHᵀ. Where that is nil, no other reading checks the measurement."""
    variance = measurements.sigma**2
    jacobian = model.jacobian(measurements, voltage)
    noisy, share = variance > 0, np.zeros(len(measurements))

    def checked_share(rows: Mask) -> Floats:
        return 1 - variances(jacobian, variance, jacobian[rows], variance[rows]) / variance[rows]

    if len(measurements) > model.size and noisy.any():
        try:
            share[noisy] = checked_share(noisy)
        except InaccurateError:
            # Tiny sigmas often stand for exact zero injections, whose residuals are all rounding.
            relative = measurements.sigma / row_norms(jacobian)
            noisy = relative > 1e-2 * np.quantile(relative[noisy], 0.75)
            share[noisy] = checked_share(noisy)
    checked = share > _CRITICAL_SHARE
    weighted = model.weighted_residuals(measurements, values, voltage)
    normalised = np.where(checked, np.abs(weighted) / np.sqrt(np.where(checked, share, 1.0)), 0.0)
    return ResidualTest(float(weighted @ weighted), len(measurements) - model.size, normalised, noisy & ~checked)


def find_suspects(
    model: StateModel, measurements: Measurements, test: ResidualTest, voltage: Complexes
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
            voltage = estimate_voltages(model, rest, rest.value, voltage)
            test = examine_residuals(model, rest, rest.value, voltage)
        except NumericalError:
            break
    return suspects
