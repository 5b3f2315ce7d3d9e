"""The covariance of a history that may be short or have gaps.

Gaps are treated by expectation-maximisation for a Gaussian (Dempster, Laird and Rubin), which unlike
pairwise deletion always gives a covariance. In a short history the sample covariance shows
correlations that are not there, so they are shrunk towards 0 by Schäfer and Strimmer's rule.
"""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats, Mask
from gridsense.progress import announce

ROWS_PER_SITE_FOR_NO_SHRINKAGE = 10

_MAX_ITERATIONS = 300
_TOLERANCE = 1e-6
_RIDGE = 1e-9  # keeps the precision matrix finite where sites are exactly dependent
_ENTRIES_AT_ONCE = 2_000_000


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
    together = known.T.astype(float) @ known
    is_short = np.median(together) < ROWS_PER_SITE_FOR_NO_SHRINKAGE * len(together)
    shrinkage = _shrinkage(scores, together) if is_short else 0.0
    correlation = _shrunk(scores.T @ scores / (len(scores) - 1), shrinkage)
    if not known.all():
        correlation, settled = _expectation_maximisation(scores, known, correlation, shrinkage)
        method = f"from {len(values):,} rows by expectation-maximisation ({1 - known.mean():.1%} of the cells are gaps)"
        if not settled:
            notes.append("The estimate of the covariance had not quite settled: the history has many gaps.")
        if together.min() == 0:
            first, second = (sites[site] for site in np.flatnonzero(varying)[np.argwhere(together == 0)[0]])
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
    return (1 - shrinkage) * covariance + shrinkage * np.diag(covariance.diagonal())


def _shrinkage(scores: Floats, together: Floats) -> float:
    """Σ var(r) / Σ r² over the pairs of sites."""
    pairs = (together > 1) & ~np.eye(len(together), dtype=bool)
    count, sums, squares = together[pairs], (scores.T @ scores)[pairs], ((scores**2).T @ scores**2)[pairs]
    spread = np.sum(count / (count - 1) ** 3 * (squares - sums**2 / count))
    size = np.sum((sums / (count - 1)) ** 2)
    return float(np.clip(spread / size, 0, 1)) if size > 0 else 0.0


def _expectation_maximisation(scores: Floats, known: Mask, covariance: Floats, shrinkage: float) -> tuple[Floats, bool]:
    """Rows with equally many gaps are completed together, from the precision matrix."""
    count, size = scores.shape
    gap_counts = size - known.sum(axis=1)
    batches = []
    for gaps in np.unique(gap_counts[gap_counts > 0]).tolist():
        alike = np.flatnonzero(gap_counts == gaps)
        for rows in np.array_split(alike, -(-len(alike) * gaps**2 // _ENTRIES_AT_ONCE)):
            missing = np.nonzero(~known[rows])[1].reshape(len(rows), gaps)
            patterns, pattern_of, repeats = np.unique(missing, axis=0, return_inverse=True, return_counts=True)
            batches.append((rows[:, None], missing, patterns, pattern_of.ravel(), repeats))
    mean = np.zeros(size)
    for iteration in range(_MAX_ITERATIONS):
        announce(f"Estimating the covariance over the gaps, step {iteration + 1}")
        precision = np.linalg.inv(covariance + _RIDGE * np.eye(size))
        centred = np.where(known, scores - mean, 0.0)
        pull, unexplained = centred @ precision, np.zeros(size * size)
        for rows, missing, patterns, pattern_of, repeats in batches:
            entries = patterns[:, :, None] * size + patterns[:, None, :]
            conditional = np.linalg.inv(precision.flat[entries])
            centred[rows, missing] = -np.einsum("rij,rj->ri", conditional[pattern_of], pull[rows, missing])
            unexplained += np.bincount(entries.ravel(), (repeats[:, None, None] * conditional).ravel(), size * size)
        shift = centred.mean(axis=0)
        centred -= shift
        updated = (centred.T @ centred + unexplained.reshape(size, size) * (count - 1) / count) / (count - 1)
        mean, previous, covariance = mean + shift, covariance, _shrunk((updated + updated.T) / 2, shrinkage)
        if np.abs(covariance - previous).max() < _TOLERANCE:
            return covariance, True
    return covariance, False
