"""Gaps in series, for load profiles and for histories alike.

The treatment is expectation-maximisation for a Gaussian (Dempster, Laird and Rubin). A time at which nothing
was read says nothing, and is dropped. Any other gap is filled with what the series that were read at that time
lead one to expect. The covariance of what that leaves *unexplained* is added to the filled data's own, and the
covariance is estimated again. This is sound wherever the gaps fall, unless they depend on the missing values.

There is one expectation step for each way of writing a covariance: in full, and as factors.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices, Mask

_RIDGE = 1e-9  # keeps the precision matrix finite where series are exactly dependent
_ENTRIES_AT_ONCE = 2_000_000


class _Batch(NamedTuple):
    """Times with equally many gaps. `missing` lists each one's gaps, which are one of the `patterns`."""

    times: Indices
    missing: Indices
    patterns: Indices
    pattern_of: Indices
    repeats: Indices


class GapsUnderCovariance:
    """The gaps of data shaped (times, series), whose covariance is written out."""

    def __init__(self, is_gap: Mask) -> None:
        self._is_gap = is_gap
        self._batches = []
        gap_counts = is_gap.sum(axis=1)
        for gaps in np.unique(gap_counts[gap_counts > 0]).tolist():
            alike = np.flatnonzero(gap_counts == gaps)
            batch_count = math.ceil(len(alike) * gaps**2 / _ENTRIES_AT_ONCE)
            for times in np.array_split(alike, batch_count):
                missing = np.nonzero(is_gap[times])[1].reshape(len(times), gaps)
                patterns, pattern_of, repeats = np.unique(missing, axis=0, return_inverse=True, return_counts=True)
                self._batches.append(_Batch(times[:, None], missing, patterns, pattern_of.ravel(), repeats))

    def fill(self, values: Floats, covariance: Floats) -> Floats:
        """Fill the gaps of `values`, whose mean is 0, in place. Gives what is unexplained, as a mean over the times."""
        size = len(covariance)
        precision = np.linalg.inv(covariance + _RIDGE * np.eye(size))
        values[self._is_gap] = 0.0
        pull = values @ precision
        unexplained = np.zeros(size * size)
        for times, missing, patterns, pattern_of, repeats in self._batches:
            # With precision P, the gaps m have the covariance P[m, m]⁻¹ and the mean -P[m, m]⁻¹ P[m, read] x[read].
            entries = patterns[:, :, None] * size + patterns[:, None, :]
            conditional = np.linalg.inv(precision.flat[entries])
            values[times, missing] = -np.einsum("rij,rj->ri", conditional[pattern_of], pull[times, missing])
            unexplained += np.bincount(entries.ravel(), (repeats[:, None, None] * conditional).ravel(), size * size)
        return unexplained.reshape(size, size) / len(values)


class Unexplained(NamedTuple):
    """A covariance U too large to write out: each series' own block, and U times some directions."""

    blocks: Floats  # (series, 2, 2)
    times_directions: Floats  # (series, 2, directions)


class GapsUnderFactors:
    """The gaps of data shaped (series, 2, times), whose covariance is that of a few factors and each series' own.

    Given the series that were read, the factors f have the covariance M⁻¹, with M = I + Σ Lᵀ own⁻¹ L over those
    series. A gap is then L f plus its series' own error.
    """

    def __init__(self, is_gap: Mask) -> None:
        self._is_gap = is_gap  # (series, times)
        self._series = np.flatnonzero(is_gap.any(axis=1))
        self._times = np.flatnonzero(is_gap.any(axis=0))

    def _factors(self, values: Floats, loadings: Floats, precision: Floats) -> Iterator[tuple[Indices, Floats, Floats]]:
        """For one run of the times with gaps after another: those times, and the factors' mean and covariance."""
        count, _, size = loadings.shape
        pulls = precision @ loadings
        information = (loadings.transpose(0, 2, 1) @ pulls).reshape(count, size * size)
        run_length = max(_ENTRIES_AT_ONCE // max(count, 50 * size, 1), 1)
        for start in range(0, len(self._times), run_length):
            times = self._times[start : start + run_length]
            is_read = ~self._is_gap[:, times]
            covariance = np.linalg.inv(np.eye(size) + (is_read.T @ information).reshape(len(times), size, size))
            read = np.where(is_read[:, None], values[:, :, times], 0.0).reshape(2 * count, len(times))
            # The mean of f is M⁻¹ Σ Lᵀ own⁻¹ x, over the series that were read.
            mean = np.einsum("tij,tj->ti", covariance, read.T @ pulls.reshape(2 * count, size))
            yield times, mean, covariance

    def _put(self, values: Floats, times: Indices, fillers: Floats) -> None:
        """Write the `fillers` into the gaps at these times. They are given only for the series that have gaps."""
        places = np.ix_(self._series, np.arange(2), times)
        values[places] = np.where(self._is_gap[self._series][:, None, times], fillers, values[places])

    def fill(self, values: Floats, loadings: Floats, own: Floats, precision: Floats, directions: Floats) -> Unexplained:
        """Fill the gaps in place. `precision` is the inverse of `own`. What is unexplained is a mean over the times."""
        series = self._series
        size = loadings.shape[2]
        width = directions.shape[2]
        gappy = loadings[series]
        along = (gappy.transpose(0, 2, 1) @ directions[series]).reshape(len(series), size * width)
        # For each series, the sums over its gaps of M⁻¹, and of M⁻¹ Lᵀ directions with the L of all that time's gaps.
        doubts = np.zeros((len(series), size * size))
        doubts_along = np.zeros_like(along)
        for times, mean, covariance in self._factors(values, loadings, precision):
            self._put(values, times, gappy @ mean.T)
            gaps = self._is_gap[np.ix_(series, times)].astype(float)
            doubts += gaps @ covariance.reshape(len(times), size * size)
            moved = covariance @ (gaps.T @ along).reshape(len(times), size, width)
            doubts_along += gaps @ moved.reshape(len(times), size * width)
        time_count = values.shape[2]
        blocks = self._is_gap.mean(axis=1)[:, None, None] * own
        times_directions = blocks @ directions
        blocks[series] += gappy @ doubts.reshape(len(series), size, size) @ gappy.transpose(0, 2, 1) / time_count
        times_directions[series] += gappy @ doubts_along.reshape(len(series), size, width) / time_count
        return Unexplained(blocks, times_directions)

    def guess(
        self, values: Floats, loadings: Floats, own_root: Floats, precision: Floats, random: np.random.Generator | None
    ) -> None:
        """Fill the gaps in place with what is expected, or with a `random` draw. `own_root` is a root of `own`."""
        gappy = loadings[self._series]
        for times, mean, covariance in self._factors(values, loadings, precision):
            fillers = gappy @ mean.T
            if random is not None:
                doubt = np.einsum("tij,tj->it", np.linalg.cholesky(covariance), random.standard_normal(mean.shape))
                fillers += gappy @ doubt + own_root[self._series] @ random.standard_normal(fillers.shape)
            self._put(values, times, fillers)
