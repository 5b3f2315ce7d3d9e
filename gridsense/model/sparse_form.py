"""A `Form` for large grids: it holds one sparse factor, and solves for the columns that are asked for."""

from collections import OrderedDict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Sparse
from gridsense.estimation.kalman.window import Window, WindowReadings
from gridsense.estimation.linear.covariance import METHODS, TOLERANCE, BlockCovariance
from gridsense.estimation.linear.system import Equations, LeastSquares, quickly_or_stably, row_norms
from gridsense.placement import work
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.groups import Groups, SiteNumbers, stacked_outer, whitening
from gridsense.placement.problem.roots import Roots
from gridsense.threads import is_worth_threads, map_on_threads, runs_of

_CACHED_ENTRIES = 48_000_000
_LEAST_CACHED_COLUMNS = 400
_MOST_ROOT_ENTRIES = 8e6
_ROWS_TURNED_AT_ONCE = 16  # so that a transpose stays in the processor's cache
# Of the variance that a reading would have if its terms did not cancel.
_ROUNDING_SHARE = 1e-23
_DROWNING_SHARE = 1e-12
_LEAST_NOISE_SHARE = 1e-8
_LEAST_PRECISION = 1e-100  # a reading with less tells nothing, and its variance could overflow
_TANGENT_LENIENCY = 1e3  # its error is added to the bound


def noise_above_rounding(noise: Floats, variances: Floats, lengths: Floats, of_targets: Floats) -> Floats:
    """The noise, raised so that a noiseless meter does not read rounding as if it were news of the grid.

    Where exact measurements fix a reading, like the current into a bus with no load, all its variance is rounding.
    Where they nearly do, its last digits are. `of_targets` are the targets' variances for rows of length 1.
    """
    state_variance = max(np.max(variances / lengths**2), np.max(of_targets))
    without_cancelling = lengths**2 * state_variance
    is_determined = variances < _ROUNDING_SHARE * without_cancelling
    # By the targets alone, so that what a meter tells does not depend on the other candidates.
    rounding = _ROUNDING_SHARE * lengths**2 * np.max(of_targets)
    return np.maximum(noise, np.where(is_determined, _DROWNING_SHARE * without_cancelling, rounding))


@dataclass(frozen=True, eq=False)
class LinearModel:
    """The existing measurements (H), the candidate readings (A) and the targets (T), as rows over the state."""

    existing: Equations
    readings: Sparse
    noise: Floats
    groups: Groups
    targets: Sparse
    weights: Floats
    negligible: Floats  # for each target, a variance too small to matter
    stack: WindowReadings  # the measurements that H is made of
    leniency: float = 1.0  # on the accuracy of the variances

    @cached_property
    def reads_targets(self) -> bool:
        """Whether this is the paper's case, A = T."""
        return self.readings.shape == self.targets.shape and not (self.readings != self.targets).nnz

    def noise_above_rounding(self, variances: Floats, target_variances: Floats) -> Floats:
        of_targets = target_variances / row_norms(self.targets) ** 2
        return noise_above_rounding(self.noise, variances, row_norms(self.readings), of_targets)

    def with_readings(self, precision: Floats) -> Equations:
        """Once each reading is taken with this inverse variance."""
        taken = precision > _LEAST_PRECISION
        return self.existing.extended(self.readings[taken], 1 / precision[taken])


class SparseForm(Form):
    """Its carrier is the states that some reading or target depends on."""

    def __init__(self, model: LinearModel, points: int = 1) -> None:
        """The forms of so many operating `points` share the memory for the columns that they keep."""
        self._model = model
        self._points = points
        self.groups = model.groups
        self.weights = model.weights
        self._weighted_targets = sparse.diags_array(np.sqrt(model.weights)) @ model.targets
        self._blocks = blocks = self._all_blocks(model.existing, model.groups.owner, METHODS, model.leniency)
        self._method_for_tangents = blocks.method
        self.covariance_blocks = blocks.covariance[self.groups.pairs]
        self.influence_blocks = blocks.influence[self.groups.pairs]
        self.target_variances = self._target_variances(blocks)
        self.block_accuracy = max(3 * blocks.error, 1e-11)
        self.accuracy = max(3 * blocks.target_error, TOLERANCE) if blocks.is_rough else self.block_accuracy
        self.influence_accuracy = max(3 * blocks.influence_accuracy, self.block_accuracy)
        variances = self.covariance_blocks[self.groups.diagonal]
        noise = model.noise_above_rounding(variances, self.target_variances)
        self._set_noise(noise, _LEAST_NOISE_SHARE)
        self.has_noise_floor = bool(np.any(noise < _LEAST_NOISE_SHARE * variances))

        self._carrier = np.union1d(model.readings.indices, model.targets.indices)
        self._readings = model.readings[:, self._carrier]
        self._targets = model.targets[:, self._carrier]
        identity = sparse.eye_array(len(self._carrier))
        self._is_direct = self._readings.shape == identity.shape and not (self._readings != identity).nnz
        self._cache: OrderedDict[int, Floats] = OrderedDict()
        self._room = max(_CACHED_ENTRIES // (2 * points * len(self._carrier) + 1), _LEAST_CACHED_COLUMNS)

        entries = blocks.system.matrix.nnz
        self.column_work = entries * (6e-9 if blocks.is_sound else 3e-8)
        self.factor_work = 0.03 + 2.5e-7 * entries**1.15
        if blocks.method == METHODS[-1]:
            self.factor_work += self.column_work * len(self.noise)
        self.tangent_work = min(self.factor_work, self._work_from_roots())

    @property
    def window(self) -> Window:
        return self._model.stack.window

    def _work_from_roots(self) -> float:
        """The work of a tangent from square roots of the covariance; infinite if they would be too large."""
        model = self._model
        if (len(self.noise) + len(self.weights)) * len(model.existing.variance) > _MOST_ROOT_ENTRIES:
            return np.inf
        errors = int(np.count_nonzero(model.existing.variance))
        return work.tangent_from_roots(len(self.noise), len(self.weights), errors)

    @cached_property
    def _roots(self) -> Roots:
        model = self._model
        system = LeastSquares(model.existing, augmented=True)
        return Roots.of(system.square_root(model.readings), system.square_root(model.targets), self.weights)

    @property
    def reads_targets(self) -> bool:
        return self._model.reads_targets

    def _all_blocks(
        self, equations: Equations, group: Indices, methods: Sequence[str], leniency: float = 1.0
    ) -> BlockCovariance:
        """The readings in these groups, then each target on its own."""
        model = self._model
        rows = model.readings
        negligible = model.negligible
        first_target = 0 if model.reads_targets else rows.shape[0]
        if not model.reads_targets:
            rows = sparse.vstack([rows, model.targets])
            group = np.r_[group, group[-1] + 1 + np.arange(len(model.weights))]
            negligible = np.r_[model.noise, negligible]
        return BlockCovariance(
            equations, rows, group, negligible, self._weighted_targets, methods, leniency, first_target
        )

    def _target_variances(self, blocks: BlockCovariance) -> Floats:
        return np.maximum(blocks.covariance.diagonal()[-len(self.weights) :], 0.0)

    def columns(self, readings: Indices | slice) -> tuple[Floats, Floats]:
        k, q = self._stacked(readings, 2)
        return k, q

    def _stacked(self, readings: Indices | slice, depth: int) -> Floats:
        """The columns of K, and at depth 2 of Q as well, from the cache where they are in it."""
        wanted = list(range(len(self.noise))[readings]) if isinstance(readings, slice) else readings.tolist()
        result = np.empty((depth, len(wanted), len(self._carrier)))
        missing = []
        for at, reading in enumerate(wanted):
            if reading in self._cache:
                self._cache.move_to_end(reading)
                result[:, at] = self._cache[reading][:depth]
            else:
                missing.append(at)
        solved: dict[int, Floats] = {}
        first_kept = len(missing) - self._room
        self._make_room(min(len(missing), self._room))

        def keep(run: slice, k: Floats, q: Floats) -> None:
            both = np.stack([k.T, q.T])
            result[:, missing[run]] = both[:depth]
            for number in range(max(run.start, first_kept), run.stop):
                solved[number] = both[:, number - run.start].copy()

        if missing:
            self._blocks.use_columns(self._model.readings[[wanted[at] for at in missing]], self._carrier, keep)
        self._cache.update((wanted[missing[number]], solved[number]) for number in sorted(solved))
        return result

    def _make_room(self, count: int) -> None:
        while len(self._cache) + count > self._room:
            self._cache.popitem(last=False)

    def spread(self, rows: Floats, readings: Indices | slice | None = None) -> Floats:
        if self._is_direct:
            return super().spread(rows, readings)
        if readings is None:
            return (self._readings @ rows.T).T
        return _times_transposed(rows, self._readings[readings])

    @cached_property
    def _readings_by_stack(self) -> list[Sparse]:
        return [self._readings[stack.readings.ravel()] for stack in self.groups.stacks]

    def blocks(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """One stack of sites at a time, so that the rows are never spread over all the readings."""
        if self._is_direct or self.groups.scalar:
            return super().blocks(left, right)
        pays = is_worth_threads(100 * len(left) * len(self.noise))
        left_columns, right_columns = map_on_threads(np.ascontiguousarray, [left.T, right.T], pays)

        def of_stack(number: int) -> tuple[Floats, Floats]:
            readings = self._readings_by_stack[number]
            shape = (*self.groups.stacks[number].readings.shape, len(left))
            first = (readings @ left_columns).reshape(shape)
            second = (readings @ right_columns).reshape(shape)
            return stacked_outer(first, first), stacked_outer(first, second)

        own, mixed = zip(*map_on_threads(of_stack, range(len(self.groups.stacks)), pays), strict=True)
        return np.concatenate(own), np.concatenate(mixed)

    def covariances(self, readings: Indices) -> tuple[Floats, Floats]:
        k = self._stacked(readings, 1)[0]
        same = self._is_direct and self.reads_targets
        return self.spread(k, readings), k if same else _times_transposed(k, self._targets)

    def _covariance_with(self, rows: Sparse, others: Sparse | None = None) -> Floats:
        """The covariance of some rows over the state with `others` over the carrier, or with the carrier itself."""
        result = np.empty((rows.shape[0], len(self._carrier) if others is None else others.shape[0]))

        def keep(run: slice, k: Floats, _: Floats) -> None:
            result[run] = (k if others is None else others @ k).T

        self._blocks.use_columns(rows, self._carrier, keep)
        return result

    def variances_of(self, rows: Sparse, sites: SiteNumbers) -> Floats:
        """What these sites leave of the variances of further quantities, which are rows over the state."""
        readings = self.groups.readings(sites)
        both = sparse.vstack([rows, self._model.readings[readings]], format="csr")
        states = np.unique(both.indices)
        both = both[:, states]
        covariances = np.empty((rows.shape[0], both.shape[0]))

        def keep(run: slice, k: Floats, _: Floats) -> None:
            covariances[run] = (both @ k).T

        self._blocks.use_columns(rows, states, keep)
        variances = covariances.diagonal()
        if len(readings):
            white = whitening(self.with_noise(self.covariances(readings)[0], readings))
            variances = variances - np.sum((covariances[:, rows.shape[0] :] @ white.T) ** 2, axis=1)
        return np.maximum(variances, 0.0)

    def times_covariance(self, rows: Floats) -> Floats:
        return self._covariance_with(sparse.csr_array(rows @ self._model.readings), self._readings)

    def times_cross(self, rows: Floats) -> Floats:
        return self._covariance_with(sparse.csr_array(rows @ self._model.targets))

    def with_noise(self, covariance: Floats, readings: Indices) -> Floats:
        """Where readings repeat one another with almost no noise, rounding in K could make C indefinite."""
        variances = np.abs(covariance.diagonal())
        if np.any(self.noise[readings] < 1e-6 * variances):
            deviations = np.sqrt(variances + self.noise[readings])
            scale = np.outer(deviations, deviations)
            values, vectors = np.linalg.eigh((covariance + covariance.T) / (2 * scale))
            covariance = covariance - scale * ((vectors * np.minimum(values, 0.0)) @ vectors.T)
        return super().with_noise(covariance, readings)

    def target_columns(self, targets: Indices) -> Floats:
        return self._covariance_with(self._model.targets[targets], self._readings).T

    def reweighted(self, weights: Floats) -> "SparseForm":
        return SparseForm(replace(self._model, weights=weights), self._points)

    def covariance_given(self, readings: Indices, precision: Floats) -> Floats:
        rows = self._model.readings[readings]
        return quickly_or_stably(self._model.with_readings(precision), lambda system: system.among(rows))

    def tangent(self, shares: Floats) -> tuple[float, Floats]:
        if self.tangent_work < self.factor_work:
            return self._roots.tangent(shares, self.noise)
        count = len(self.noise)
        method = self._method_for_tangents
        # A bound is not worth a solve for every reading, unless that was the only way from the start.
        methods = METHODS[METHODS.index(method) : -1] or [method]
        blocks = self._all_blocks(
            self._model.with_readings(shares / self.noise), np.arange(count), methods, _TANGENT_LENIENCY
        )
        self._method_for_tangents = blocks.method
        doubt = 10 * blocks.influence_error[:count] / self.noise
        gradient = np.maximum(blocks.influence.diagonal()[:count], 0.0) / self.noise + doubt
        error = 10 * max(self.accuracy, 3 * blocks.target_error)
        value = self.prior_error * (1 + error) - float(self.weights @ self._target_variances(blocks))
        return value + 2 * float(doubt @ shares), gradient


def _times_transposed(rows: Floats, matrix: Sparse) -> Floats:
    """rows matrixᵀ."""
    used = np.flatnonzero(np.bincount(matrix.indices))
    narrow = matrix[:, used]
    if not is_worth_threads(20 * len(rows) * matrix.nnz):
        return (narrow @ rows[:, used].T).T
    result = np.empty((len(rows), matrix.shape[0]))

    def fill(run: slice) -> None:
        result[run] = (narrow @ rows[run].take(used, axis=1).T).T

    map_on_threads(fill, runs_of(len(rows), _ROWS_TURNED_AT_ONCE))
    return result
