"""Split the errors of many series into a few shared factors and each series' own part.

This is maximum-likelihood factor analysis, in which a series' own errors of P and Q are one 2 by 2 block.
With the own parts whitened away, a factor shows as an eigenvalue above 1. It is kept if it also exceeds
what chance gives, which is found by shifting each series in time so that they have nothing in common.
Gaps are treated as `missing.py` says.
"""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.estimation.learning.missing import GapsUnderFactors
from gridsense.progress import announce

MOST_FACTORS = 40

_SPARE_VECTORS = 8
_ROUNDS = 10
_MOST_ROUNDS = 60
_ROUNDS_BY_CHANCE = 8
_LEAST_OWN_SHARE = 0.003  # of a series' variance: no forecast is tied to the others exactly
_MARGIN_OVER_CHANCE = 1.05


class Factors(NamedTuple):
    loadings: Floats  # (series, 2, factors)
    own: Floats  # (series, 2, 2)


def _power(blocks: Floats, exponent: float, least: Floats) -> Floats:
    """A power of each symmetric block, V Λ^exponent Vᵀ, with its eigenvalues Λ raised to `least` first."""
    values, vectors = np.linalg.eigh(blocks)
    powers = np.maximum(values, least[:, None])[:, None, :] ** exponent
    return (vectors * powers) @ vectors.transpose(0, 2, 1)


def _leading(errors: Floats, white: Floats, vectors: Floats, more: Floats) -> tuple[Floats, Floats]:
    """One step of subspace iteration on the whitened covariance: its eigenvalues and vectors, largest first.

    The covariance is the mean square of the errors, plus `more` times its transpose.
    """
    flat = errors.reshape(-1, errors.shape[2])
    time_count = flat.shape[1]
    more = (more * time_count**0.5).astype(flat.dtype)
    directions = _directions(white, vectors).reshape(len(flat), -1).astype(flat.dtype)
    scores = np.linalg.qr(np.vstack([flat.T @ directions, more.T @ directions]))[0]
    images = flat @ scores[:time_count] + more @ scores[time_count:]
    vectors, roots, _ = np.linalg.svd(_directions(white, images).reshape(len(flat), -1), full_matrices=False)
    return roots**2 / time_count, vectors


def _directions(white: Floats, vectors: Floats) -> Floats:
    """The vectors with each series' 2 by 2 whitening applied, shaped (series, 2, vectors)."""
    return white @ vectors.reshape(len(white), 2, -1)


def _as_columns(times_directions: Floats, directions: Floats) -> Floats:
    """Columns E for which EEᵀ acts on the directions as the matrix that gave `times_directions` does."""
    images = times_directions.reshape(-1, directions.shape[2])
    values, vectors = np.linalg.eigh(directions.reshape(images.shape).T @ images)
    kept = values > 1e-12 * values.max(initial=0.0)
    return images @ vectors[:, kept] / np.sqrt(values[kept])


def _gaps_of(errors: Floats) -> Mask:
    """Where the gaps are, shaped (series, times). A series counts as read only where it has both its P and its Q."""
    return np.isnan(errors[:, 0]) | np.isnan(errors[:, 1])


def _mean_squares(errors: Floats) -> Floats:
    """The mean over time of e eᵀ, for each series' errors e of P and Q: a 2 by 2 block."""
    return np.array([series.astype(float) @ series.T for series in errors]) / errors.shape[2]


def _shift_in_time(errors: Floats, steps: Indices) -> None:
    """Roll each series by its own number of steps, in place."""
    for series, step in zip(errors, steps.tolist(), strict=True):
        series[:] = np.roll(series, step, axis=1)


def _strongest_by_chance(errors: Floats, white: Floats, vectors: Floats, steps: Indices) -> float:
    """The largest eigenvalue that series with nothing in common would show."""
    count, _, times = errors.shape
    _shift_in_time(errors, steps)
    for _ in range(_ROUNDS_BY_CHANCE):
        values, vectors = _leading(errors, white, vectors, np.empty((2 * count, 0)))
    _shift_in_time(errors, -steps)
    # The edge of Marchenko and Pastur's law, which the iteration nears only slowly.
    edge = (1 + np.sqrt(2 * count / times)) ** 2
    return max(values[0], edge)


def _least_variances(total: Floats) -> Floats:
    """The least own variance of each series. One that never errs gets 1, only so that it can be whitened."""
    least = _LEAST_OWN_SHARE * np.trace(total, axis1=1, axis2=2)
    return np.where(least > 0, least, 1.0)


def find_factors(errors: Floats) -> Factors:
    """The loadings L and the own blocks for which LLᵀ + own best explains the covariance of the errors.

    `errors` is shaped (series, 2, times), with NaN for a gap. It is overwritten, to spare memory.
    """
    is_gap = _gaps_of(errors)
    is_blank = is_gap.all(axis=0)
    if is_blank.any():
        errors = errors[:, :, ~is_blank].copy()
        is_gap = is_gap[:, ~is_blank]
    count, _, times = errors.shape
    np.copyto(errors, 0.0, where=is_gap[:, None])
    coverage = np.maximum(1 - is_gap.mean(axis=1), 1 / times)
    read = _mean_squares(errors)
    total = read / coverage[:, None, None]
    least = _least_variances(total)
    varies = total.any(axis=(1, 2))[:, None, None]

    random = np.random.default_rng(0)
    vectors = random.standard_normal((2 * count, min(MOST_FACTORS + _SPARE_VECTORS, 2 * count, times)))
    steps = random.integers(times, size=(count,))
    white = _power(read, -0.5, least * coverage)
    threshold = _MARGIN_OVER_CHANCE * _strongest_by_chance(errors, white, vectors[:, :_SPARE_VECTORS], steps)

    # Until a factor is found, gaps hide part of it, and as much of what chance gives.
    threshold = 1 + (threshold - 1) * coverage.mean()

    gaps = GapsUnderFactors(is_gap)
    own = total
    loadings = np.zeros((count, 2, 0))
    # Each round recovers only the share of a series that was read.
    rounds = min(round(_ROUNDS / coverage.min() ** 2), _MOST_ROUNDS)
    for number in range(rounds):
        announce(f"Finding what the errors share: {number / rounds:.0%}")
        white = _power(own, -0.5, least)
        directions = _directions(white, vectors)
        unexplained = gaps.fill(errors, loadings, own, white @ white, directions)
        if is_gap.any():
            total = _mean_squares(errors) + unexplained.blocks
        values, vectors = _leading(errors, white, vectors, _as_columns(unexplained.times_directions, directions))
        kept = min(int(np.sum(values > threshold)), MOST_FACTORS)
        # L = own^½ V (Λ - I)^½ for the eigenvalues Λ that are kept, and then own = total - LLᵀ.
        whitened = (vectors[:, :kept] * np.sqrt(values[:kept] - 1)).reshape(count, 2, kept)
        loadings = _power(own, 0.5, least) @ whitened * varies
        own = _power(total - loadings @ loadings.transpose(0, 2, 1), 1.0, least) * varies
    return Factors(loadings, own)


def fill_the_gaps(errors: Floats, factors: Factors, random: np.random.Generator | None = None) -> None:
    """Put what the other series' errors lead one to expect in place of each NaN, or a `random` draw."""
    gaps = GapsUnderFactors(_gaps_of(errors))
    own_root = _power(factors.own, 0.5, np.zeros(len(factors.own)))
    gaps.guess(errors, factors.loadings, own_root, own_precisions(factors), random)


def own_precisions(factors: Factors) -> Floats:
    """The inverse of each series' own block."""
    return _power(factors.own, -1.0, 1e-9 * _least_variances(factors.own))
