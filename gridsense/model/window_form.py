"""A `Form` for a filter on a large unbalanced feeder. It holds P, and makes each root of K when it is asked for."""

from copy import copy

import numpy as np

from gridsense.arrays import Floats, Indices, Sparse
from gridsense.estimation.kalman.error_space import ErrorSpace
from gridsense.model.new_readings import NewReadings
from gridsense.placement import work
from gridsense.placement.problem.choice import ranking
from gridsense.placement.problem.forms import Form, slabs
from gridsense.placement.problem.groups import whitening
from gridsense.progress import announce
from gridsense.threads import map_on_threads, product


class WindowForm(Form):
    """With a root in the error space for each reading, K = FFᵀ. F is far too large to hold."""

    accuracy = block_accuracy = influence_accuracy = 1e-12

    def __init__(self, metering: NewReadings, space: ErrorSpace, targets: Sparse, weights: Floats) -> None:
        self._shrink = space.insight.shrink
        self._reports = metering.report_roots(space)
        self.groups = metering.groups
        self.target_variances = np.empty(len(weights))
        self._cross = np.empty((self.groups.reading_count, len(weights)))
        width = len(space.causes)

        def fill(run: slice) -> None:
            roots = self._shrink(space.present_roots(targets[run]))
            self.target_variances[run] = np.einsum("ij,ij->i", roots, roots)
            self._cross[:, run] = self._with_every_reading(roots).T

        announce("Computing the covariance of every report")
        map_on_threads(fill, slabs(len(weights), width))
        self.covariance_blocks = self.groups.blocks_of(self._roots, width)
        self._set_weights(weights)
        variances = self.covariance_blocks[self.groups.diagonal]
        self._set_noise(metering.noise_above_rounding(variances, self.target_variances, targets), 1e-10)
        self.column_work = work.column_from_roots(self._cross.size + self._reports.work_of_a_product)
        self.factor_work = work.COLUMNS_WORTH_A_FACTOR * self.column_work
        self.tangent_work = work.MOST_READINGS_IN_A_TANGENT * self.column_work

    def _set_weights(self, weights: Floats) -> None:
        self.weights = weights
        self.influence_blocks = self.groups.blocks_of(lambda rows: self._cross[rows] * np.sqrt(weights), len(weights))

    def _roots(self, readings: Indices | slice) -> Floats:
        return self._shrink(self._reports.rows(readings))

    def _with_every_reading(self, roots: Floats) -> Floats:
        """roots Fᵀ. They are overwritten."""
        return self._reports.covariances(self._shrink(roots))

    @property
    def reads_targets(self) -> bool:
        return False

    def columns(self, readings: Indices | slice) -> tuple[Floats, Floats]:
        return self._with_every_reading(self._roots(readings)), self.times_cross(self._cross[readings] * self.weights)

    def covariances(self, readings: Indices) -> tuple[Floats, Floats]:
        roots = self._roots(readings)
        return roots @ roots.T, self._cross[readings]

    def times_covariance(self, rows: Floats) -> Floats:
        runs = slabs(len(self.noise), self._reports.width)
        return self._with_every_reading(np.sum([rows[:, run] @ self._roots(run) for run in runs], axis=0))

    def times_cross(self, rows: Floats) -> Floats:
        return product(rows, self._cross.T)

    def target_columns(self, targets: Indices) -> Floats:
        return self._cross[:, targets]

    def reweighted(self, weights: Floats) -> "WindowForm":
        other = copy(self)
        other._set_weights(weights)
        return other

    def _most_precise(self, precision: Floats) -> tuple[Indices, Floats, Floats]:
        """Some of the readings that are taken, their roots, and W with WᵀW = (K + diag(1 / precision))⁻¹."""
        worth = precision * self.covariance_blocks[self.groups.diagonal]
        taken = np.array(ranking(worth, min(int(np.count_nonzero(worth)), work.MOST_READINGS_IN_A_TANGENT)), np.intp)
        roots = self._roots(taken)
        scale = np.sqrt(precision[taken])
        return taken, roots, whitening(scale[:, None] * (roots @ roots.T) * scale + np.eye(len(taken))) * scale

    def covariance_given(self, readings: Indices, precision: Floats) -> Floats:
        if np.count_nonzero(precision) > work.MOST_READINGS_IN_A_TANGENT:
            raise np.linalg.LinAlgError("Too many readings are taken to write them out.")
        _, taken_roots, white = self._most_precise(precision)
        roots = self._roots(readings)
        seen = white @ (taken_roots @ roots.T)
        return roots @ roots.T - seen.T @ seen

    def tangent(self, shares: Floats) -> tuple[float, Floats]:
        """It touches J where only the largest shares are taken. As J is concave, it is above J at these too."""
        taken, roots, white = self._most_precise(shares / self.noise)
        root_weights = np.sqrt(self.weights)
        coefficients = white.T @ (white @ (self._cross[taken] * root_weights))
        columns = self._with_every_reading(roots).T

        def missed(run: slice) -> Floats:
            left = self._cross[run] * root_weights - columns[run] @ coefficients
            return np.einsum("ij,ij->i", left, left)

        gradient = np.concatenate(map_on_threads(missed, slabs(len(shares), len(root_weights)))) / self.noise
        return float(np.vdot(coefficients, columns[taken] @ coefficients) + gradient @ shares), gradient
