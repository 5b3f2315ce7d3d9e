"""A `Form` for many readings that few errors move: it holds their square roots, and multiplies out the rest."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from gridsense.arrays import Floats, Indices
from gridsense.placement import work
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.groups import Groups
from gridsense.placement.problem.roots import Roots, narrow_root
from gridsense.threads import product


class RootForm(Form):
    """With a row of F for each reading and of T for each target, K = FFᵀ and P = FTᵀ."""

    accuracy = block_accuracy = 1e-12
    influence_accuracy = 1e-12

    def __init__(self, readings: Floats, targets: Floats, weights: Floats, noise: Floats, groups: Groups) -> None:
        self._readings = readings
        self._targets = targets
        self.weights = weights
        self.groups = groups
        self.target_variances = np.einsum("ij,ij->i", targets, targets)
        counting = np.flatnonzero(weights)
        weighted = targets[counting].T * np.sqrt(weights[counting])
        self._roots = Roots(readings, narrow_root(weighted) if len(counting) > len(weighted) else weighted)
        self._root_of_influence = product(readings, self._roots.targets)
        self.covariance_blocks = groups.blocks_of(readings.__getitem__, readings.shape[1])
        self.influence_blocks = groups.blocks_of(self._root_of_influence.__getitem__, self._root_of_influence.shape[1])
        self._set_noise(noise, 1e-10)
        self.column_work = work.column_from_roots(readings.size + self._root_of_influence.size)
        self.tangent_work = work.tangent_from_roots(len(noise), len(counting), readings.shape[1])
        self.factor_work = self.tangent_work

    @property
    def reads_targets(self) -> bool:
        return False

    def columns(self, readings: Indices | slice) -> tuple[Floats, Floats]:
        root = self._root_of_influence
        return product(self._readings[readings], self._readings.T), product(root[readings], root.T)

    def covariances(self, readings: Indices) -> tuple[Floats, Floats]:
        rows = self._readings[readings]
        return rows @ rows.T, product(rows, self._targets.T)

    def covariance_given(self, readings: Indices, precision: Floats) -> Floats:
        taken = self._readings[precision > 0] * np.sqrt(precision[precision > 0])[:, None]
        factor = cholesky(taken.T @ taken + np.eye(taken.shape[1]), lower=True)
        rows = solve_triangular(factor, self._readings[readings].T, lower=True)
        return rows.T @ rows

    def tangent(self, shares: Floats) -> tuple[float, Floats]:
        return self._roots.tangent(shares, self.noise)

    def times_covariance(self, rows: Floats) -> Floats:
        return rows @ self._readings @ self._readings.T

    def times_cross(self, rows: Floats) -> Floats:
        return rows @ self._targets @ self._readings.T

    def target_columns(self, targets: Indices) -> Floats:
        return self._readings @ self._targets[targets].T

    def reweighted(self, weights: Floats) -> "RootForm":
        return RootForm(self._readings, self._targets, weights, self.noise, self.groups)
