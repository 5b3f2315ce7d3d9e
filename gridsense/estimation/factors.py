"""Split the errors of many series into a few shared factors and each series' own part.

This is maximum-likelihood factor analysis, in which a series' own errors of P and Q are one 2 by 2 block.
With the own parts whitened away, a factor shows as an eigenvalue above 1. It is kept if it also exceeds
what chance gives, which is found by shifting each series in time so that they have nothing in common.
"""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.progress import announce

MOST_FACTORS = 40

_SPARE_VECTORS = 8
_ROUNDS, _ROUNDS_BY_CHANCE = 10, 8
_LEAST_OWN_SHARE = 0.003  # of a series' variance: no forecast is tied to the others exactly
_MARGIN_OVER_CHANCE = 1.05


class Factors(NamedTuple):
    loadings: Floats  # (series, 2, factors)
    own: Floats  # (series, 2, 2)


def _power(blocks: Floats, exponent: float, least: Floats) -> Floats:
    """Of each symmetric block, with its eigenvalues raised to `least` first."""
    values, vectors = np.linalg.eigh(blocks)
    return vectors * np.maximum(values, least[:, None])[:, None, :] ** exponent @ vectors.transpose(0, 2, 1)


def _leading(errors: Floats, white: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """One step of subspace iteration on the whitened covariance: its eigenvalues and vectors, largest first."""
    flat, shape = errors.reshape(-1, errors.shape[2]), (len(white), 2, -1)
    scores = flat.T @ (white @ vectors.reshape(shape)).reshape(len(flat), -1).astype(flat.dtype)
    scores = np.linalg.qr(scores)[0]
    images = (white @ (flat @ scores).reshape(shape)).reshape(len(flat), -1)
    vectors, roots, _ = np.linalg.svd(images, full_matrices=False)
    return roots**2 / flat.shape[1], vectors


def _shifted(errors: Floats, steps: Indices) -> None:
    for series, step in zip(errors, steps.tolist(), strict=True):
        series[:] = np.roll(series, step, axis=1)


def find_factors(errors: Floats) -> Factors:
    """`errors` is shaped (series, 2, times), with NaN for a gap. It is overwritten, to spare memory."""
    count, _, times = errors.shape
    total, coverage = np.zeros((count, 2, 2)), np.ones(count)
    for at, series in enumerate(errors):
        is_known = ~np.isnan(series).any(axis=0)
        series[:, ~is_known], coverage[at] = 0.0, max(is_known.mean(), 1 / times)
        total[at] = series.astype(float) @ series.T / (times * coverage[at])
        series /= coverage[at]  # two series then have their true covariance, wherever their gaps fall
    least = _LEAST_OWN_SHARE * np.trace(total, axis1=1, axis2=2)
    safe_least = np.where(least > 0, least, 1.0)
    # Gaps add this to the series' own blocks.
    excess = total * (1 / coverage - 1)[:, None, None]

    random = np.random.default_rng(0)
    start = random.standard_normal((2 * count, min(MOST_FACTORS + _SPARE_VECTORS, 2 * count, times)))
    steps, vectors = random.integers(times, size=(count,)), start[:, :_SPARE_VECTORS]
    white = _power(total + excess, -0.5, safe_least)
    _shifted(errors, steps)
    for _ in range(_ROUNDS_BY_CHANCE):
        by_chance, vectors = _leading(errors, white, vectors)
    _shifted(errors, -steps)
    # The second is the edge of Marchenko and Pastur's law, which the iteration nears only slowly.
    threshold = _MARGIN_OVER_CHANCE * max(by_chance[0], (1 + np.sqrt(2 * count / times)) ** 2)

    own, vectors, loadings = total, start, np.zeros((count, 2, 0))
    for number in range(_ROUNDS):
        announce(f"Finding what the errors share: {number / _ROUNDS:.0%}")
        values, vectors = _leading(errors, _power(own + excess, -0.5, safe_least), vectors)
        kept = min(int(np.sum(values > threshold)), MOST_FACTORS)
        whitened = (vectors[:, :kept] * np.sqrt(values[:kept] - 1)).reshape(count, 2, kept)
        loadings = _power(own + excess, 0.5, safe_least) @ whitened * (least > 0)[:, None, None]
        own = _power(total - loadings @ loadings.transpose(0, 2, 1), 1.0, least)
    return Factors(loadings, own)
