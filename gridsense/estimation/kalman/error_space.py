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
from gridsense.threads import runs_of

STATES_FOR_EACH_ERROR = 3

_MOST_REPORTS = 6000
_MOST_ENTRIES = 1e8
_ROWS_AT_ONCE = 64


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
        for run in runs_of(len(roots), 10 * _ROWS_AT_ONCE):
            roots[run] -= (roots[run] @ self.right.T) * removed @ self.right
        return roots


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
        self._row_of = np.r_[noisy, (shared != 0).argmax(axis=0)][self._error_of]
        self.causes: Indices = rows.cause[self._row_of]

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
        has_room = reports <= _MOST_REPORTS and (reports + rows_wanted) * columns <= _MOST_ENTRIES
        has_few_errors = STATES_FOR_EACH_ERROR * errors <= jacobian.shape[1]
        return cls.if_there_is_one(stack, jacobian) if ages > 1 and has_few_errors and has_room else None

    def _by_error(self, rows: Sparse) -> Floats:
        """How far each error moves each of these rows over the model's state, at one time."""
        moves = np.empty((rows.shape[0], self._errors.shape[1]))
        for run in runs_of(rows.shape[0], _ROWS_AT_ONCE):
            moves[run] = (self._errors.T @ self.backward.refined(rows[run].toarray().T)).T
        return moves

    def roots_at_each_age(self, rows: Sparse) -> Floats:
        """The roots of rows over the model's state, shaped (rows, ages, errors)."""
        return self._by_error(rows)[:, None, self._error_of] * self._by_age

    def present_moves(self, errors: Floats) -> Floats:
        """How far the model's state is moved now by each row of values of the errors."""
        summing = sparse.csr_array((self._by_age[0], (self._error_of, np.arange(len(self._error_of)))))
        return SquareSystem(self.jacobian[self.is_base]).refined(self._errors @ (summing @ errors.T))

    def present_roots(self, rows: Sparse) -> Floats:
        """The roots of rows over the model's state, as they are now."""
        return self._by_error(rows)[:, self._error_of] * self._by_age[0]

    def report_roots(self, stack: WindowReadings, jacobian: Sparse) -> Floats:
        """The roots of the reports among a stack's rows. `jacobian` is that of its measurements."""
        read = np.flatnonzero(is_spare(stack.measurements))
        reports = np.flatnonzero(is_spare(stack.rows))
        moves = self._by_error(jacobian[read])
        of_report = np.searchsorted(read, stack.origin[reports])
        weights = stack.weights_by_age(reports)
        roots = np.empty((len(reports), len(self.causes)))
        for run in runs_of(len(reports), 10 * _ROWS_AT_ONCE):
            roots[run] = moves[np.ix_(of_report[run], self._error_of)] * (weights[run] @ self._by_age)
        return roots

    @cached_property
    def whitened_reports(self) -> Floats:
        """The roots of the stack's own reports, over their sigmas."""
        return self.report_roots(self.stack, self.jacobian) / self.stack.rows.sigma[self._reports, None]

    @cached_property
    def insight(self) -> Insight:
        return Insight.of(self.whitened_reports)

    def parts(self, targets: Floats, new_reports: Floats, ignored: Mask | None = None) -> Floats:
        """The targets' summed variance that is due to each `ErrorCause`. `new_reports` are whitened roots.

        The estimator takes the measurements that are `ignored` as exact.
        """
        reports = np.vstack([self.whitened_reports, new_reports])
        is_allowed_for = np.ones(len(self.causes), bool) if ignored is None else ~ignored[self._row_of]
        gains = Insight.of(reports * is_allowed_for).gains(targets * is_allowed_for)
        missed = np.hstack([targets - gains @ reports, gains])
        of_reports = np.r_[self.stack.rows.cause[self._reports], np.full(len(new_reports), ErrorCause.NEW_METERS)]
        return np.bincount(np.r_[self.causes, of_reports], np.einsum("ij,ij->j", missed, missed), len(ErrorCause))


def _is_base(rows: Measurements, jacobian: Sparse) -> Mask:
    """The rows that are no reports, and say something."""
    return ~is_spare(rows) & (np.diff(jacobian.indptr) > 0)
