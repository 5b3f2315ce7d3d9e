"""How much of the targets' error is due to each of the independent errors that the estimator meets.

An error's part is the derivative of the total by the logarithm of its variance, so the parts sum to the total. With
E = TᵀT, a row h of variance r has the part hΣEΣhᵀ / r, which one selected inversion gives for every row.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask, Sparse
from gridsense.estimation.linear.covariance import BlockCovariance
from gridsense.estimation.linear.system import Equations, LeastSquares, quickly_or_stably

_LENIENCY = 1e3  # no bound rests on these parts, so six digits will do
#: Errors this much smaller do not sway the estimator, even beside a meter with no noise.
_UNNOTICED = 1e-9


class Parts(NamedTuple):
    """The parts of some rows' own errors, and of each of the shared errors."""

    own: Floats
    shared: Floats


def parts_by_selection(equations: Equations, rows: Indices, factors: Indices, targets: Sparse) -> Parts:
    """The parts of these rows and these shared errors in the sum of the targets' variances."""
    own, shared = _Selection(equations, rows, targets).parts()
    return Parts(own, shared[factors])


def parts_by_solves(equations: Equations, rows: Indices, factors: Indices, missed: Callable[[Floats], Floats]) -> Parts:
    """The same by a solve for each error. `missed` gives the targets' errors from columns of the state's."""
    shape = len(equations.variance), len(rows)
    errors = sparse.csc_array((np.sqrt(equations.variance[rows]), (rows, np.arange(len(rows)))), shape)
    if equations.shared is not None:
        errors = sparse.hstack([errors, sparse.csc_array(equations.shared[:, factors])], format="csc")

    def squared_misses(system: LeastSquares) -> Floats:
        def of_run(run: slice) -> Floats:
            return np.sum(missed(system.fit(errors[:, run].toarray())) ** 2, axis=0)

        return np.concatenate(system.in_batches(of_run, errors.shape[1]))

    return Parts(*np.split(quickly_or_stably(equations, squared_misses), [len(rows)]))


def error_if_ignored(
    equations: Equations, is_prior: Mask, states: Indices, targets: Sparse, negligible: Floats
) -> float:
    """The sum of the targets' variances, where the estimator takes some `states` as exact though they err.

    `is_prior` marks the rows that say how far they err. Errors that are made tiny leave the estimator as it would be
    without them, and their part is then in proportion to their variance.
    """
    by_state = np.ones(targets.shape[1])
    by_state[states] = _UNNOTICED
    by_row = np.where(is_prior, 1 / _UNNOTICED, 1.0)
    jacobian = sparse.csr_array(sparse.diags_array(by_row) @ equations.jacobian @ sparse.diags_array(by_state))
    targets = sparse.csr_array(targets @ sparse.diags_array(by_state))
    selection = _Selection(equations._replace(jacobian=jacobian), np.flatnonzero(is_prior), targets, negligible)
    own, shared = selection.parts()
    of_the_priors = selection.shared[is_prior].any(axis=0)
    return selection.total() + float(own.sum() + shared[of_the_priors].sum()) / _UNNOTICED**2


class _Selection:
    """One selected inversion for some rows. With the variances that are `negligible`, it covers the targets too."""

    def __init__(self, equations: Equations, rows: Indices, targets: Sparse, negligible: Floats | None = None) -> None:
        jacobian, variance, shared = equations
        self.shared = np.empty((len(variance), 0)) if shared is None else shared
        self._rows = rows
        self._variances = variance[rows]
        self._targets = targets
        selected = jacobian[rows]
        noise = self._variances
        if negligible is not None:
            selected = sparse.vstack([selected, targets], format="csr")
            noise = np.r_[noise, negligible]
        # A row's own error leaves out the shared ones, so those are added afterwards.
        unshared = Equations(jacobian, variance)
        self._blocks = BlockCovariance(unshared, selected, np.arange(len(noise)), noise, targets, leniency=_LENIENCY)
        self._system = self._blocks.system.sharing(self.shared)

    def parts(self) -> Parts:
        blocks = self._blocks
        own = blocks.influence.diagonal()[: len(self._rows)] / self._variances
        own += blocks.influence_of(self._system.absorbed_by_factors()[self._rows])
        return Parts(own, blocks.influence_of(self._system.factor_variances()))

    def total(self) -> float:
        own = self._blocks.covariance.diagonal()[len(self._rows) :]
        return float(own.sum() + self._system.shared_variances(self._targets).real.sum())
