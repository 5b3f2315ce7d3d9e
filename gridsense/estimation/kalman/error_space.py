"""A window's model in terms of its independent errors, where those are far fewer than its states.

Without the meters' reports, the rows of one time are just enough to fix its state: they are a power flow. So one
small factor of their Jacobian H serves every age, and each quantity is a combination of the forecasts' errors.
A regulator's band counts as a report here.

The stacked equations say the same, but their factor grows with the cube of the ages. On an unbalanced feeder, whose
states are mostly tied by exact rows, that takes minutes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.estimation.kalman.window import WindowReadings, is_spare
from gridsense.estimation.linear.square import SquareSystem
from gridsense.estimation.linear.system import InaccurateError
from gridsense.estimation.model.measurements import ErrorCause, Measurements
from gridsense.threads import is_worth_threads, map_on_threads, product, runs_of

STATES_FOR_EACH_ERROR = 3

_MOST_REPORTS = 6000
#: Of the roots that are written out.
MOST_ROOT_ENTRIES = 1.2e8
_ROWS_AT_ONCE = 64
_COLUMNS_IN_A_SOLVE = 16


class Insight(NamedTuple):
    """What whitened reports Z = U diag(s) Vᵀ tell of the errors."""

    left: Floats
    strengths: Floats
    right: Floats

    @classmethod
    def of(cls, whitened: Floats) -> "Insight":
        return cls(*np.linalg.svd(whitened, full_matrices=False))

    def gains(self, roots: Floats) -> Floats:
        """How far each whitened report (columns) moves the estimate of each of these quantities."""
        return (roots @ self.right.T) * (self.strengths / (1 + self.strengths**2)) @ self.left.T

    def shrink(self, roots: Floats) -> Floats:
        """Roots of the same quantities once the reports are known. The given ones are overwritten."""
        removed = 1 - 1 / np.hypot(1, self.strengths)

        def shrink_run(run: slice) -> None:
            roots[run] -= (roots[run] @ self.right.T) * removed @ self.right

        map_on_threads(shrink_run, runs_of(len(roots), _ROWS_AT_ONCE), is_worth_threads(roots.size))
        return roots


class ReportRoots(NamedTuple):
    """The roots of some reports, as the factors that they are made of.

    `moves` says how far each error moves each measurement at one time. Each report has its measurement, and its
    `weights` by age. Each column of a root is a part of one error, with its size at each age.
    """

    moves: Floats
    measurement: Indices
    weights: Floats
    error_of: Indices
    by_age: Floats

    @property
    def width(self) -> int:
        return len(self.error_of)

    @property
    def work_of_a_product(self) -> int:
        return self.moves.size * len(self.by_age)

    def rows(self, reports: Indices | slice = slice(None)) -> Floats:
        measurement = self.measurement[reports]
        weights = self.weights[reports]
        roots = np.empty((len(measurement), self.width))
        for run in runs_of(len(roots), _ROWS_AT_ONCE):
            roots[run] = self.moves[measurement[run]].take(self.error_of, axis=1) * (weights[run] @ self.by_age)
        return roots

    def covariances(self, roots: Floats) -> Floats:
        """Of the quantities with these roots (rows) and every report."""
        found = np.zeros((len(self.measurement), len(roots)))
        columns = np.ascontiguousarray(roots.T)
        for sizes, weights in zip(self.by_age, self.weights.T, strict=True):
            reports = np.flatnonzero(weights)
            if len(reports):
                summing = sparse.csr_array((sizes, (self.error_of, np.arange(self.width))))
                moved = product((summing @ columns).T, self.moves.T).T
                found[reports] += weights[reports, None] * moved[self.measurement[reports]]
        return found.T


class ErrorSpace:
    """A *root* of a quantity is the row of its coefficients on independent standard errors, with no report known."""

    def __init__(self, stack: WindowReadings, jacobian: Sparse) -> None:
        self.stack = stack
        window = stack.window
        self.jacobian = jacobian
        rows = stack.measurements
        self.is_base = _is_base(rows, jacobian)
        #: Solves with the transpose of the base rows.
        self.backward = SquareSystem(sparse.csr_array(jacobian[self.is_base].T))
        self._reports = np.flatnonzero(is_spare(stack.rows))

        noisy = np.flatnonzero(self.is_base & (rows.sigma > 0))
        own = sparse.csr_array((rows.sigma[noisy], (noisy, np.arange(len(noisy)))), (len(rows), len(noisy)))
        factors = [factor for factor in stack.factor_roots() if factor[1].any()]
        shared = np.reshape([entries for _, entries, _ in factors], (len(factors), len(rows))).T
        self._errors = sparse.hstack([own, sparse.csr_array(shared)], format="csr")[self.is_base]
        time_roots = np.zeros((len(noisy) + len(factors), window.count, window.count))
        time_roots[: len(noisy)] = stack.own_roots(noisy)
        for number, (_, _, root) in enumerate(factors, len(noisy)):
            time_roots[number, :, : root.shape[1]] = root
        # Each error that lasts is made of as many independent ones as there are ages. The network's are of one.
        self._error_of, parts = np.nonzero(time_roots.any(axis=1))
        self._by_age = time_roots[self._error_of, :, parts].T
        #: For each independent error, a measurement that it is an error of.
        self.measurement_of = np.r_[noisy, (shared != 0).argmax(axis=0)][self._error_of]
        self.causes: Indices = rows.cause[self.measurement_of]

    @classmethod
    def if_there_is_one(cls, stack: WindowReadings, jacobian: Sparse) -> "ErrorSpace | None":
        """The error space, if the rows that are not spare are a power flow."""
        if _is_base(stack.measurements, jacobian).sum() != jacobian.shape[1]:
            return None
        try:
            return cls(stack, jacobian)
        except InaccurateError:
            return None

    @classmethod
    def if_it_pays(cls, stack: WindowReadings, jacobian: Sparse, rows_wanted: int = 0) -> "ErrorSpace | None":
        """The error space, if it is the quicker way and has room for so many roots."""
        rows = stack.measurements
        ages = stack.window.count
        is_base = _is_base(rows, jacobian)
        errors = np.count_nonzero(rows.sigma[is_base]) + len(rows.shared_names)
        reports = np.count_nonzero(is_spare(stack.rows))
        columns = ages * errors - (ages - 1) * np.count_nonzero(rows.is_of_the_network)
        has_room = reports <= _MOST_REPORTS and (reports + rows_wanted) * columns <= MOST_ROOT_ENTRIES
        has_few_errors = STATES_FOR_EACH_ERROR * errors <= jacobian.shape[1]
        return cls.if_there_is_one(stack, jacobian) if ages > 1 and has_few_errors and has_room else None

    def _by_error(self, rows: Sparse) -> Floats:
        """How far each error moves each of these rows over the model's state, at one time."""
        moves = np.empty((rows.shape[0], self._errors.shape[1]))

        def solve(run: slice) -> None:
            moves[run] = (self._errors.T @ self.backward.refined(rows[run].toarray().T)).T

        map_on_threads(solve, runs_of(rows.shape[0], _COLUMNS_IN_A_SOLVE), self.backward.is_large)
        return moves

    def present_moves(self, errors: Floats) -> Floats:
        """How far the model's state is moved now by each row of values of the errors."""
        summing = sparse.csr_array((self._by_age[0], (self._error_of, np.arange(len(self._error_of)))))
        return SquareSystem(self.jacobian[self.is_base]).refined(self._errors @ (summing @ errors.T))

    def present_roots(self, rows: Sparse) -> Floats:
        """The roots of rows over the model's state, as they are now."""
        roots = self._by_error(rows).take(self._error_of, axis=1)
        roots *= self._by_age[0]
        return roots

    def report_roots(self, stack: WindowReadings, jacobian: Sparse) -> ReportRoots:
        """The roots of the reports among a stack's rows. `jacobian` is that of its measurements."""
        read = np.flatnonzero(is_spare(stack.measurements))
        reports = np.flatnonzero(is_spare(stack.rows))
        measurement = np.searchsorted(read, stack.origin[reports])
        moves = self._by_error(jacobian[read])
        return ReportRoots(moves, measurement, stack.weights_by_age(reports), self._error_of, self._by_age)

    def has_room_for(self, roots: int) -> bool:
        return (len(self._reports) + roots) * len(self.causes) <= MOST_ROOT_ENTRIES

    @cached_property
    def whitened_reports(self) -> Floats:
        """The roots of the stack's own reports, over their sigmas."""
        return self.report_roots(self.stack, self.jacobian).rows() / self.stack.rows.sigma[self._reports, None]

    @cached_property
    def insight(self) -> Insight:
        return Insight.of(self.whitened_reports)

    def parts(self, targets: Floats, new_reports: Floats) -> Floats:
        """The targets' summed variance that is due to each `ErrorCause`. `new_reports` are whitened roots."""
        reports = np.vstack([self.whitened_reports, new_reports])
        gains = Insight.of(reports).gains(targets)
        squares = np.zeros(len(self.causes))
        for run in runs_of(len(targets), _ROWS_AT_ONCE):
            missed = targets[run] - gains[run] @ reports
            squares += np.einsum("ij,ij->j", missed, missed)
        of_reports = np.r_[self.stack.rows.cause[self._reports], np.full(len(new_reports), ErrorCause.NEW_METERS)]
        return np.bincount(np.r_[self.causes, of_reports], np.r_[squares, np.sum(gains**2, axis=0)], len(ErrorCause))


def _is_base(rows: Measurements, jacobian: Sparse) -> Mask:
    """The rows that are no reports, and say something."""
    return ~is_spare(rows) & (np.diff(jacobian.indptr) > 0)
