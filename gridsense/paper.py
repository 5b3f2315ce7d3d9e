"""The paper's formulas as it writes them, for a covariance Λ, a set of sites and a deviation σ.

Uddin, Kuh, Kavcic and Tanaka, "Approximate Solutions and Performance Bounds for the Sensor Placement
Problem". A pseudo-inverse stands for each inverse, so that σ = 0 works with a singular Λ.
"""

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement.problem.groups import SiteNumbers


def _estimator_gain(covariance: Floats, sites: SiteNumbers, sigma: float) -> Floats:
    """E(XYᵀ) E(YYᵀ)⁻¹."""
    observed = covariance[list(sites)][:, list(sites)] + sigma**2 * np.eye(len(sites))
    return covariance[:, list(sites)] @ np.linalg.pinv(observed, rtol=1e-13, hermitian=True)


def mmse_estimate(covariance: Floats, sites: SiteNumbers, sigma: float, readings: Floats) -> Floats:
    """Equation (2): the state's estimate from zero-mean readings, shape (m,) or (m, samples)."""
    return _estimator_gain(covariance, sites, sigma) @ readings


def error_covariance(covariance: Floats, sites: SiteNumbers, sigma: float) -> Floats:
    """Equation (3): the covariance of the estimate's error."""
    return covariance - _estimator_gain(covariance, sites, sigma) @ covariance[list(sites)]


def efficacy(covariance: Floats, sites: SiteNumbers, sigma: float) -> float:
    """Equation (6): the total variance that the sites remove."""
    return float(np.vdot(_estimator_gain(covariance, sites, sigma), covariance[:, list(sites)]))


def _shares(eigenvalues: Floats, numerators: Floats, sigma: float) -> Floats:
    """numerator / (λ + σ²) for each eigenvalue, and 0 where the divisor is only rounding."""
    total = eigenvalues + sigma**2
    return np.divide(numerators, total, out=np.zeros_like(total), where=total > 1e-13 * total.max())


def efficacy_split(covariance: Floats, sites: SiteNumbers, sigma: float) -> tuple[float, float]:
    """Equation (9): the error removed at the sensors' own sites, and elsewhere through correlation."""
    eigenvalues, vectors = np.linalg.eigh(covariance[list(sites)][:, list(sites)])
    correlations = np.delete(covariance[:, list(sites)], list(sites), axis=0) @ vectors
    own = _shares(eigenvalues, eigenvalues**2, sigma)
    elsewhere = _shares(eigenvalues, np.sum(correlations**2, axis=0), sigma)
    return float(own.sum()), float(elsewhere.sum())


def _spectral_terms(covariance: Floats, sigma: float) -> Floats:
    """λ² / (λ + σ²), smallest first."""
    eigenvalues = np.linalg.eigvalsh(covariance).clip(0)
    return _shares(eigenvalues, eigenvalues**2, sigma)


def upper_bound(covariance: Floats, m: int, sigma: float) -> float:
    """Theorem 1, which at σ = 0 is Corollary 2: no m sensors have a higher efficacy."""
    return float(_spectral_terms(covariance, sigma)[::-1][:m].sum())


def lower_bound(covariance: Floats, m: int, sigma: float) -> float:
    """Corollary 3: the best m sensors have at least this efficacy."""
    return float(_spectral_terms(covariance, sigma)[:m].sum())
