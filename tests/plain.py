"""The efficacy, its optimum and its relaxation, computed with none of gridsense's code."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

Sites = tuple[int, ...]


class PlainProblem:
    def __init__(self, covariance: NDArray[np.float64], sigma: float) -> None:
        self.sites = range(len(covariance))
        self.observed = covariance + sigma**2 * np.eye(len(covariance))
        self.squared = covariance @ covariance

    def efficacy(self, sites: Sites) -> float:
        block = np.ix_(sites, sites)
        return float(np.trace(np.linalg.solve(self.observed[block], self.squared[block])))

    def exhaustive(self, m: int) -> Sites:
        return max(combinations(self.sites, m), key=self.efficacy)


def convex_relaxation(covariance: NDArray[np.float64], m: int, sigma: float) -> float:
    """The relaxed optimum by CVXPY: the least trace of (Λ⁻¹ + diag(w) / σ²)⁻¹ with w in [0, 1], Σw = m."""
    import cvxpy

    scale = np.trace(covariance) / len(covariance)
    shares = cvxpy.Variable(len(covariance))
    precision = np.linalg.inv(covariance / scale)
    information = (precision + precision.T) / 2 + cvxpy.diag(shares) * (scale / sigma**2)
    error = cvxpy.matrix_frac(np.eye(len(covariance)), information)
    problem = cvxpy.Problem(cvxpy.Minimize(error), [shares >= 0, shares <= 1, cvxpy.sum(shares) == m])
    problem.solve(solver=cvxpy.SCS, eps=1e-7)
    return float(np.trace(covariance) - scale * problem.value)
