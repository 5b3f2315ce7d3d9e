"""The statistics of sensors with no grid. With x(t + 1) = A x(t) + w, the covariance at a lag of k steps is AᵏΣ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices
from gridsense.errors import InputError
from gridsense.estimation.kalman.window import KalmanModel, innovations
from gridsense.meters.meter import Meter
from gridsense.model.subject import DataSubject
from gridsense.placement.problem.forms import DenseForm
from gridsense.placement.problem.groups import Groups

MAX_READINGS = 6000


class Reports(NamedTuple):
    """Every report of some sensors, one sensor after another. `cross` is their covariance with the sites now."""

    sites: Indices
    ages: Indices
    covariance: Floats
    cross: Floats


def reports_of(subject: DataSubject, meters: Sequence[Meter], kalman: KalmanModel) -> Reports:
    """What the sensors would report if they had no noise."""
    data = subject.data
    reporting = kalman.reporting
    if reporting.window > 1 and len(meters) * reporting.window > MAX_READINGS:
        raise InputError(
            f"{len(meters):,} sensors with {reporting.window} reports each are past the limit of {MAX_READINGS:,} "
            "readings. Lower `window`, or narrow the sites with `candidates`."
        )
    column = {site: number for number, site in enumerate(data.sites)}
    sites = np.repeat(np.array([column[meter.bus] for meter in meters], int), reporting.window)
    ages = np.array([reporting.ages(kalman.of_new(meter.timing)) for meter in meters], int).ravel()
    if not ages.any():
        return Reports(sites, ages, data.matrix[np.ix_(sites, sites)], data.matrix[sites])

    distinct_ages, age_of = np.unique(ages, return_inverse=True)
    gaps = np.abs(distinct_ages[:, None] - distinct_ages)
    lags = np.union1d(gaps, distinct_ages)
    read, site_of = np.unique(sites, return_inverse=True)
    # For each lag: the covariance of every site (rows) with each one that is read, so much earlier (columns).
    lagged = np.empty((len(lags), len(data.sites), len(read)))
    lagged[0] = data.matrix[:, read]
    for number, seconds in enumerate(np.diff(lags).tolist(), 1):
        lagged[number] = subject.process.advanced(lagged[number - 1], seconds)
    lag_of = np.searchsorted(lags, gaps)[np.ix_(age_of, age_of)]
    with_an_earlier = lagged[lag_of, sites[:, None], site_of]
    covariance = np.where(ages[:, None] <= ages, with_an_earlier, with_an_earlier.T)
    return Reports(sites, ages, covariance, lagged[np.searchsorted(lags, ages), :, site_of])


def data_form(subject: DataSubject, meters: Sequence[Meter], kalman: KalmanModel) -> DenseForm:
    """The form of these sensors. Each one's reports are mixed so that their noises are independent."""
    data = subject.data
    reporting = kalman.reporting
    _, _, covariance, cross = reports_of(subject, meters, kalman)
    weights, shrinking = innovations(np.linalg.cholesky(reporting.noise_correlation))
    if reporting.meter_bias:
        mixing = sparse.kron(sparse.eye_array(len(meters)), weights, format="csr")
        covariance = mixing @ (mixing @ covariance).T
        cross = mixing @ cross
    noise = np.outer([meter.sigma for meter in meters], shrinking).ravel() ** 2
    site_weights = np.array([subject.weights.get(site, 1.0) for site in data.sites])
    groups = Groups(np.full(len(meters), reporting.window))
    return DenseForm(covariance, cross, data.matrix.diagonal(), site_weights, noise, groups)
