"""The covariance of a history that may be short or have gaps.

Gaps are treated as `estimation/learning/missing.py` says. In a short history the sample covariance shows
correlations that are not there, so they are shrunk towards 0 by Schäfer and Strimmer's rule.
"""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.estimation.learning.missing import GapsUnderCovariance
from gridsense.progress import announce

LEAST_READINGS = 3
ROWS_PER_SITE_FOR_NO_SHRINKAGE = 10

_MAX_ITERATIONS = 300
_TOLERANCE = 1e-6


def estimate_covariance(values: Floats, sites: Sequence[object], notes: list[str]) -> tuple[Floats, str]:
    """The covariance of the columns, in which NaN is a gap, and a statement of the method."""
    values = values[np.isfinite(values).any(axis=1)]
    varying = np.nanmax(values, axis=0) > np.nanmin(values, axis=0)
    covariance = np.zeros((len(sites), len(sites)))
    method = f"the sample covariance of {len(values):,} rows"
    if not varying.any():
        return covariance, method
    deviations = np.nanstd(values[:, varying], axis=0, ddof=1)
    scores = (values[:, varying] - np.nanmean(values[:, varying], axis=0)) / deviations
    known = np.isfinite(scores)
    scores = np.where(known, scores, 0.0)
    together = known.T.astype(float) @ known  # how often each pair of sites was read at one time
    is_short = np.median(together) < ROWS_PER_SITE_FOR_NO_SHRINKAGE * len(together)
    shrinkage = _shrinkage(scores, together) if is_short else 0.0
    correlation = _shrunk(scores.T @ scores / (len(scores) - 1), shrinkage)
    if not known.all():
        # Each step shrinks again what the last one put in the gaps, so it takes only the share of pairs that were read.
        step_shrinkage = shrinkage * together.mean() / len(scores)
        correlation, settled = _expectation_maximisation(scores, known, correlation, step_shrinkage)
        method = f"from {len(values):,} rows by expectation-maximisation ({1 - known.mean():.1%} of the cells are gaps)"
        if not settled:
            notes.append("The estimate of the covariance had not quite settled: the history has many gaps.")
        if together.min() == 0:
            pair = np.argwhere(together == 0)[0]
            first, second = (sites[site] for site in np.flatnonzero(varying)[pair])
            notes.append(
                f"Some sites, such as {first} and {second}, were never read together; their correlation is a guess."
            )
    if shrinkage:
        method += f", with correlations shrunk by {shrinkage:.1%} as the history is short"
        notes.append(
            "The history is short for so many sites. The bounds hold for the estimated covariance, not the true one."
        )
    covariance[np.ix_(varying, varying)] = correlation * np.outer(deviations, deviations)
    return covariance, method


def _shrunk(covariance: Floats, shrinkage: float) -> Floats:
    """The covariance with all but its diagonal reduced by this share."""
    return (1 - shrinkage) * covariance + shrinkage * np.diag(covariance.diagonal())


def _shrinkage(scores: Floats, together: Floats) -> float:
    """The share by which to shrink the correlations r: Σ var(r) / Σ r² over the pairs of sites."""
    pairs = (together > 1) & ~np.eye(len(together), dtype=bool)
    count = together[pairs]
    sums = (scores.T @ scores)[pairs]
    squares = ((scores**2).T @ scores**2)[pairs]
    spread = np.sum(count / (count - 1) ** 3 * (squares - sums**2 / count))
    size = np.sum((sums / (count - 1)) ** 2)
    return float(np.clip(spread / size, 0, 1)) if size > 0 else 0.0


def _expectation_maximisation(scores: Floats, known: Mask, covariance: Floats, shrinkage: float) -> tuple[Floats, bool]:
    """The covariance despite the gaps, and whether it has settled."""
    gaps = GapsUnderCovariance(~known)
    mean = np.zeros(len(covariance))
    for iteration in range(_MAX_ITERATIONS):
        announce(f"Estimating the covariance over the gaps, step {iteration + 1}")
        centred = scores - mean
        unexplained = gaps.fill(centred, covariance)
        shift = centred.mean(axis=0)
        centred -= shift
        mean = mean + shift
        updated = centred.T @ centred / (len(centred) - 1) + unexplained
        previous = covariance
        covariance = _shrunk((updated + updated.T) / 2, shrinkage)
        if np.abs(covariance - previous).max() < _TOLERANCE:
            return covariance, True
    return covariance, False
