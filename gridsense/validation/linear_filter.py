"""The best linear estimate of sites with no grid, and its trial on a simulated process."""

from collections.abc import Sequence

import numpy as np

from gridsense.arrays import Floats
from gridsense.estimation.linear.reconstruction import linear_estimates
from gridsense.meters.meter import Meter
from gridsense.model.data_form import reports_of
from gridsense.model.errors import ErrorModel
from gridsense.model.subject import DataSubject
from gridsense.outcomes import Check, Reliability
from gridsense.placement.problem.site_model import Layout
from gridsense.validation.trials import summed_up


class LinearFilter:
    """Estimates every site now from the reports of some sensors. Arrays have a column for each time or trial."""

    def __init__(self, subject: DataSubject, meters: Sequence[Meter]) -> None:
        self.reports = reports_of(subject, meters, subject.kalman)
        sigmas = np.diag([meter.sigma for meter in meters])
        self._noise_root = np.kron(sigmas, np.linalg.cholesky(subject.kalman.reporting.noise_correlation))

    def estimates(self, true_values: Floats, random: np.random.Generator) -> Floats:
        """The estimates from noisy reports of these values, in which NaN is a report that did not come."""
        _, _, covariance, cross = self.reports
        readings = true_values + self._noise_root @ random.standard_normal(true_values.shape)
        observed = covariance + self._noise_root @ self._noise_root.T
        return linear_estimates(observed, cross, readings)[0]


def coverage_of(errors: Floats, bands: Floats, truth: Floats) -> Reliability:
    """How many of the errors that are known lie within their site's band."""
    is_covered = np.abs(errors) <= bands[:, None] + 1e-9 * np.nanmax(np.abs(truth))
    return Reliability(coverage=float(is_covered[np.isfinite(errors)].mean()))


def simulate_process(
    subject: DataSubject, model: ErrorModel, layout: Layout, trials: int, seed: int
) -> tuple[Check, Reliability]:
    """Run x(t + 1) = A x(t) + w from the oldest report until now, and estimate where it has got to."""
    estimator = LinearFilter(subject, model.meters_of(layout))
    sites, ages, _, _ = estimator.reports
    covariance = subject.data.matrix
    advanced = subject.process.advanced
    random = np.random.default_rng(seed)
    oldest_first = np.union1d(ages, [0])[::-1]
    waits = -np.diff(oldest_first)
    fresh_roots = {
        wait: _root(covariance - advanced(advanced(covariance, wait).T, wait)) for wait in set(waits.tolist())
    }

    state = _root(covariance) @ random.standard_normal((len(covariance), trials))
    true_values = state[sites]
    for age, wait in zip(oldest_first[1:].tolist(), waits.tolist(), strict=True):
        state = advanced(state, wait) + fresh_roots[wait] @ random.standard_normal(state.shape)
        true_values[ages == age] = state[sites[ages == age]]

    errors = estimator.estimates(true_values, random) - state
    totals = model.points[0].scored.weights @ errors**2
    check = summed_up(model.errors(layout).target.total, totals, model.rms_of(1.0))
    return check, coverage_of(errors, model.bands(layout)[0], state)


def _root(covariance: Floats) -> Floats:
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))) @ vectors.T
