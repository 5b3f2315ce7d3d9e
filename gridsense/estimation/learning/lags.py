"""How far the errors of the forecasts are like their own past, at each lag that the history shows.

Real errors are no single exponential: they fall quickly within the hour, and come back a day later. So each lag has its
own figure, 2 Σ e(t)·e(t - lag) / Σ (|e(t)|² + |e(t - lag)|²), over the pairs of times at which both were read.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from gridsense.arrays import Floats, Indices, Mask
from gridsense.errors import InputError
from gridsense.estimation.learning.factors import Factors, fill_the_gaps, own_precisions
from gridsense.files.times import step_text
from gridsense.threads import runs_of

_MOST_LAGS = 4096
_FEWEST_PAIRS = 10
_ENTRIES_AT_ONCE = 2_000_000


class LagCorrelations(NamedTuple):
    """Correlations by the number of steps between two times. The `step` is in seconds."""

    step: float
    own: Floats  # (series, lags)
    factors: Floats  # (factors, lags)
    together: Floats  # of the sum of all the errors
    is_shown: Mask  # whether enough pairs of times lie so far apart

    def corrected(self, overstatement: Floats) -> "LagCorrelations":
        """Where the squared change over each lag, which is 1 less the correlation, was overstated by these factors."""
        own, factors, together = (
            1 - (1 - curves) / overstatement for curves in (self.own, self.factors, self.together)
        )
        return self._replace(own=own, factors=factors, together=together)

    def at(self, curves: Floats, lags: Indices) -> Floats:
        """Some of the curves at lags in seconds.

        A reading is taken to hold until the next. Over all the moments of a step, that makes the curves linear in it.
        """
        steps = lags / self.step
        below = np.floor(steps).astype(int)
        above = np.ceil(steps).astype(int)
        is_shown = np.append(self.is_shown, False)
        is_lacking = ~is_shown[below.clip(max=len(self.is_shown))] | ~is_shown[above.clip(max=len(self.is_shown))]
        if is_lacking.any():
            raise InputError(
                f"The profiles that are learnt from have too few readings {step_text(lags[is_lacking].min())} apart to "
                "learn the persistence. Give a longer history, a shorter `window` or `delay`, or a `persistence` such "
                "as 2h. In a back-test, `hold_out` last may do."
            )
        rest = steps - below
        return (1 - rest) * curves[..., below] + rest * curves[..., above]


def step_numbers(times: Indices, step: float) -> Indices:
    """The number of steps from the first time to each. An hour that a clock change repeats goes on counting."""
    waits = np.diff(times).astype("timedelta64[s]").astype(float)
    return np.r_[0, np.cumsum(np.maximum(np.round(waits / step), 1))].astype(int)


def find_lag_correlations(errors: Floats, factors: Factors, numbers: Indices, step: float) -> LagCorrelations:
    """The correlations of the `errors`, shaped (series, 2, times), at the steps `numbers`. They are overwritten."""
    is_read = ~(np.isnan(errors[:, 0]) | np.isnan(errors[:, 1]))
    has_a_reading = is_read.sum(axis=0, keepdims=True) > 0
    fill_the_gaps(errors, factors)
    scores = _scores(errors, factors)
    curves = _Curves(numbers - numbers[0])
    together = curves.of(errors.sum(axis=0, dtype=float)[None], has_a_reading)[0]

    own = np.empty((len(errors), curves.lag_count), np.float32)
    for run in runs_of(len(errors), _ENTRIES_AT_ONCE // curves.length):
        own[run] = curves.of(errors[run] - factors.loadings[run] @ scores, is_read[run])
    of_factors = curves.of(scores[:, None], has_a_reading)

    is_shown = curves.pair_counts(has_a_reading)[0] >= _FEWEST_PAIRS
    is_shown[0] = True
    together = np.nan_to_num(together)
    # A series that is too short for a lag, or never errs, lasts as all together do.
    own = np.where(np.isnan(own), together, own)
    return LagCorrelations(step, own, np.nan_to_num(of_factors), together, is_shown)


def _scores(errors: Floats, factors: Factors) -> Floats:
    """The likeliest value of each factor at each time: (I + LᵀΨ⁻¹L)⁻¹ LᵀΨ⁻¹ e, with Ψ the own errors' covariance."""
    series_count, _, factor_count = factors.loadings.shape
    loadings = factors.loadings.reshape(2 * series_count, factor_count)
    weighted = (own_precisions(factors) @ factors.loadings).reshape(loadings.shape)
    weights = np.linalg.solve(np.eye(factor_count) + loadings.T @ weighted, weighted.T)
    return (weights.astype(errors.dtype) @ errors.reshape(2 * series_count, -1)).astype(float)


class _Curves:
    """Sums over all the pairs of times that lie each lag apart, by the Fourier transform."""

    def __init__(self, numbers: Indices) -> None:
        self._numbers = numbers
        self.lag_count = min(int(numbers[-1]) + 1, _MOST_LAGS)
        self.length = fft.next_fast_len(int(numbers[-1]) + self.lag_count + 1, real=True)

    def _spectrum(self, values: Floats) -> Floats:
        on_the_clock = np.zeros((*values.shape[:-1], self.length))
        on_the_clock[..., self._numbers] = values
        return fft.rfft(on_the_clock)

    def _by_lag(self, product: Floats) -> Floats:
        return fft.irfft(product, self.length)[..., : self.lag_count]

    def pair_counts(self, is_read: Mask) -> Floats:
        return np.round(self._by_lag(np.abs(self._spectrum(is_read)) ** 2))

    def of(self, values: Floats, is_read: Mask) -> Floats:
        """The correlation of each series by lag, or NaN. `values` are shaped (series, parts, times)."""
        values = values * is_read[:, None]
        products = self._by_lag(np.sum(np.abs(self._spectrum(values)) ** 2, axis=1))
        squares = self._spectrum(np.sum(values**2, axis=1))
        mean_squares = self._by_lag((squares * self._spectrum(is_read).conj()).real)
        is_known = (self.pair_counts(is_read) >= _FEWEST_PAIRS) & (mean_squares > 1e-12 * mean_squares[:, :1])
        correlations = np.divide(products, mean_squares, out=np.full_like(products, np.nan), where=is_known)
        correlations[:, 0] = 1.0
        return correlations
