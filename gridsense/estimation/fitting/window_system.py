"""The steps of a fit over a window, from the factor of one time."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gridsense.arrays import Floats
from gridsense.estimation.kalman.error_space import ErrorSpace
from gridsense.estimation.kalman.window import is_spare
from gridsense.estimation.linear.square import SquareSystem

_MOST_ERROR_OVER_NOISE = 1e4


class WindowSystem:
    """Takes the place of `LeastSquares` in a fit: it solves Hᵀy = b and Hx - Cy = z with the factor of one time.

    C is the covariance of the rows' errors. With the base rows b, the reports r, and W = H_r H_b⁻¹:

        (W C_b Wᵀ + C_r) y_r = W (z_b + C_b H_b⁻ᵀ b) - z_r
        y_b = H_b⁻ᵀ b - Wᵀ y_r
        x = H_b⁻¹ (z_b + C_b y_b)
    """

    def __init__(self, space: ErrorSpace) -> None:
        stack = space.stack
        window = stack.window
        self._window = window
        self._forward = SquareSystem(space.jacobian[space.is_base])
        self._backward = space.backward
        self.state_size = window.constant_states.stop
        rows = stack.rows
        self.multiplier_units = np.ones(len(rows))
        self._variance = rows.sigma[:, None] ** 2
        self._sharing = np.flatnonzero(rows.shared.any(axis=1))
        self._shared = rows.shared[self._sharing]
        self._unmixing = stack.unmixing()[np.repeat(space.is_base, window.count)]

        is_read = is_spare(stack.measurements)
        self._reports = np.flatnonzero(is_spare(rows))
        self._report_mixing = stack.mixing[self._reports][:, np.repeat(is_read, window.count)]
        self._by_base = space.backward.solve(space.jacobian[is_read].toarray().T).T  # W at one time
        whitened = space.whitened_reports
        self._report_sigma = rows.sigma[self._reports, None]
        self._among_reports = cho_factor(whitened @ whitened.T + np.eye(len(whitened)))

    @staticmethod
    def keeps_its_digits(space: ErrorSpace) -> bool:
        """Whether no report is so precise that the matrix among the reports cannot be factored accurately."""
        return bool(np.all(np.linalg.norm(space.whitened_reports, axis=1) < _MOST_ERROR_OVER_NOISE))

    def _times_covariance(self, y: Floats) -> Floats:
        product = self._variance * y
        product[self._sharing] += self._shared @ (self._shared.T @ y[self._sharing])
        return product

    def _by_base_row(self, values: Floats) -> Floats:
        """Values of the stack's rows as those of each base measurement, with a column for each age of each set."""
        return (self._unmixing @ values).reshape(self._window.model.size, -1)

    def _to_rows(self, by_base_row: Floats) -> Floats:
        """The transpose of `_by_base_row`."""
        return self._unmixing.T @ by_base_row.reshape(self._unmixing.shape[0], -1)

    def chord_step(
        self, residuals: Floats, multipliers: Floats, transposed: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """As `LeastSquares.chord_step`."""
        window = self._window
        count = residuals.shape[1]
        z = residuals + self._times_covariance(multipliers)
        b = window.shared_out(-transposed(multipliers))
        y = self._to_rows(self._backward.solve(b.reshape(len(b), -1)))

        expected = self._by_base @ self._by_base_row(z + self._times_covariance(y))
        surprise = self._report_mixing @ expected.reshape(-1, count) - z[self._reports]
        of_reports = cho_solve(self._among_reports, surprise / self._report_sigma, check_finite=False)
        of_reports /= self._report_sigma
        by_age = (self._report_mixing.T @ of_reports).reshape(len(self._by_base), window.count * count)
        y -= self._to_rows(self._by_base.T @ by_age)

        x = self._forward.solve(self._by_base_row(z + self._times_covariance(y)))
        y[self._reports] = of_reports
        return window.averaged(x), multipliers + y
