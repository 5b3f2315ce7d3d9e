"""The best linear estimate of every site from some readings: the paper's equations (2) and (3), with gaps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices


def linear_estimates(observed: Floats, cross: Floats, readings: Floats) -> tuple[Floats, Floats]:
    """The estimates of some zero-mean values, and the variance of each that the readings explain.

    `observed` is the covariance of the noisy readings, and `cross` theirs with the values. Readings and results have
    a column for each time, and NaN is a reading that did not come.
    """
    patterns, pattern_of = np.unique(np.isfinite(readings).T, axis=0, return_inverse=True)
    estimates = np.zeros((cross.shape[1], readings.shape[1]))
    explained = np.zeros_like(estimates)
    scale = np.sqrt(np.where(observed.diagonal() > 0, observed.diagonal(), 1.0))[:, None]  # sites may differ in unit
    correlation = observed / (scale * scale.T)
    for number, is_read in enumerate(patterns):
        times = pattern_of.ravel() == number
        own_cross = (cross / scale)[is_read]
        gain = np.linalg.lstsq(correlation[np.ix_(is_read, is_read)], own_cross, rcond=1e-13)[0]
        estimates[:, times] = gain.T @ (readings / scale)[is_read][:, times]
        explained[:, times] = np.einsum("ij,ij->j", gain, own_cross)[:, None]
    return estimates, explained


class SitePrior(NamedTuple):
    """What is known of sites with no grid before any is read."""

    sites: Sequence[int | str]
    mean: Floats
    covariance: Floats

    def given(self, read: Indices, sigmas: Floats, readings: Floats) -> tuple[Floats, Floats]:
        """Every site's estimate and its standard deviation. Readings and results have a row for each time."""
        observed = self.covariance[np.ix_(read, read)] + np.diag(sigmas**2)
        estimates, explained = linear_estimates(observed, self.covariance[read], (readings - self.mean[read]).T)
        return self.mean + estimates.T, np.sqrt(np.maximum(self.covariance.diagonal() - explained.T, 0.0))
