"""Diagonal blocks of the covariance of many quantities, without forming the state covariance Σ.

For a tiny h, (G + ihE)⁻¹ = Σ - ih ΣEΣ to machine precision. So one complex factor gives both
K = AΣAᵀ and Q = AΣEΣAᵀ: their blocks by one selected inversion, and a column of each by one solve.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Sparse
from gridsense.estimation.linear.system import Equations, InaccurateError, LeastSquares
from gridsense.progress import announce

_GAIN_MATRIX = "gain matrix"
_AUGMENTED_SYSTEM = "augmented system"
_COLUMN_SOLVES = "column solves"
#: From the quickest to the surest.
METHODS = (_GAIN_MATRIX, _AUGMENTED_SYSTEM, _COLUMN_SOLVES)

#: The gain matrix is first held to a tenth of this, since a better method costs little and only a sample is checked.
TOLERANCE = 1e-8
#: A flow on a short cable is a small difference of large terms, which no factor can mend. Where a solve for every row
#: is dear, the blocks of such readings and targets may be off by so much. Their columns are not.
_ROUGH_READINGS = 1e-3
_ROUGH_TARGETS = 1e-5
#: The rows times the entries of the equations, which is about a second's work.
_DEAR_SOLVES = 1e8

_CHECKED_ROWS = 3  # of each sort


class _Attempt(NamedTuple):
    """The blocks of K - ihQ by one method, and how far they are off."""

    method: str
    system: LeastSquares
    blocks: Sparse
    error: float
    target_error: float
    #: Whether one solve gives a column, with no refinement.
    is_sound: bool
    influence_accuracy: float
    influence_error: Floats


class BlockCovariance:
    """The blocks of K and Q for groups of `rows` (A), where `group` numbers each row's group in order.

    The first of the `methods` is used whose entries agree with refined solves, to `leniency` tolerances.
    The error in a variance is judged beside that variance plus `noise`. E is `targets`ᵀ `targets`.
    With a `first_target`, the rows are readings up to that one, and the blocks may be rough.

    `error` is the relative error of K's blocks, and `target_error` that from the first target on. That of Q,
    `influence_accuracy`, can be larger: where a target is a small difference of large terms, E itself has lost digits.
    """

    def __init__(
        self,
        equations: Equations,
        rows: Sparse,
        group: Indices,
        noise: Floats,
        targets: Sparse | None = None,
        methods: Sequence[str] = METHODS,
        leniency: float = 1.0,
        first_target: int | None = None,
    ) -> None:
        self._rows = sparse.csr_array(rows)
        self._group = group
        self._noise = noise
        self._first_target = first_target or 0
        size = equations.jacobian.shape[1]
        self._targets = sparse.csr_array((0, size) if targets is None else targets)
        metric = sparse.coo_array(self._targets.T @ self._targets)
        self._h = 1e-30 / (np.abs(metric.data).max(initial=0.0) or 1.0)
        local = _LocalStates(self._rows, group)
        # ihE, with stored zeros where entries of the inverse are wanted, so that the ordering allows for them.
        entries = np.r_[1j * self._h * metric.data, np.zeros(len(local.pairs[0]))]
        entries = entries.real if targets is None else entries  # a real factor is a quarter of the work
        places = np.c_[np.array(metric.coords), np.array(local.pairs)]
        added = sparse.csr_array((entries, places), metric.shape)
        may_be_rough = first_target is not None and rows.shape[0] * equations.jacobian.nnz > _DEAR_SOLVES
        tolerance = leniency * TOLERANCE
        close_enough = tolerance if leniency > 1 else tolerance / 10

        def will_do(attempt: _Attempt) -> bool:
            is_close = attempt.error <= _ROUGH_READINGS and attempt.target_error <= _ROUGH_TARGETS
            return attempt.error <= tolerance or (may_be_rough and is_close)

        def is_final(attempt: _Attempt) -> bool:
            """With sound columns the factor is not to blame, and another would do no better."""
            return attempt.error <= close_enough or (will_do(attempt) and attempt.is_sound)

        attempts = []
        for method in methods:
            if method != _COLUMN_SOLVES:
                with suppress(InaccurateError):
                    attempts.append(
                        self._by_selection(method, LeastSquares(equations, method != _GAIN_MATRIX, added), local)
                    )
                if attempts and is_final(attempts[-1]):
                    break
            elif not any(map(will_do, attempts)):
                attempts = [self._by_solves(LeastSquares(equations, True, added))]
        best = min(filter(will_do, attempts), key=lambda attempt: (not attempt.is_sound, attempt.error), default=None)
        if best is None:
            raise InaccurateError
        self.method, self.system, blocks, self.error, self.target_error, self.is_sound = best[:6]
        self.influence_accuracy, self.influence_error = best[6:]
        self.is_rough = best.error > tolerance
        # A precise sensor would magnify the least lack of symmetry.
        blocks = (blocks + blocks.T) / 2
        self.covariance = blocks.real
        self.influence = self.influence_of(blocks)

    def influence_of(self, values: Complexes) -> Floats:
        """Where `system` gives these values of a linear function of Σ, the same function of ΣEΣ."""
        return values.imag / -self._h

    def use_columns(self, rows: Sparse, states: Indices, use: Callable[[slice, Floats, Floats], None]) -> None:
        """Give `use` each run of the rows with its Σ rowsᵀ and ΣEΣ rowsᵀ at these states, perhaps on threads."""
        is_checked = self.is_sound

        def solve(run: slice) -> None:
            if is_checked:
                solution = self.system.unrefined_columns(rows[run], states)
            else:
                solution = self.system.columns(rows[run])[states]
            use(run, solution.real, self.influence_of(solution))

        self.system.in_batches(solve, rows.shape[0], is_checked)

    def _by_selection(self, method: str, system: LeastSquares, local: "_LocalStates") -> _Attempt:
        """The blocks of K - ihQ, from just those entries of the inverse that they need."""
        if not system.is_large:
            entries = system.unrefined_columns(sparse.eye_array(system.state_size))[local.pairs]
        else:
            from gridsense.estimation.linear.selected_inverse import selected_inverse

            with np.errstate(all="ignore"):
                selected = selected_inverse(system.matrix, system.factor, *local.pairs)
            if selected is None:
                raise InaccurateError
            entries = system.scale * selected + system.shared_part(*local.pairs)
        blocks = local.blocks(entries)
        gross = local.blocks(np.abs(entries), abs).diagonal()
        return self._checked(method, system, blocks, gross)

    @np.errstate(over="ignore", invalid="ignore")  # an infinite error fails the check like any other
    def _checked(self, method: str, system: LeastSquares, blocks: Sparse, gross: Floats) -> _Attempt:
        """Compare a sample of the diagonal, and of the columns, with refined solves.

        `gross` is what each entry would be if none of its terms cancelled.
        """
        diagonal = blocks.diagonal()
        if not np.isfinite(diagonal).all():
            raise InaccurateError
        scale = np.abs(diagonal.real) + self._noise + np.finfo(float).tiny
        largest_gain = np.abs(diagonal.imag / scale).max() or 1.0
        sorts = np.split(np.arange(len(scale)), [self._first_target] if self._first_target else [])
        sample = np.concatenate([own[_rows_to_check(diagonal.real[own], (gross / scale)[own])] for own in sorts])
        refined = np.empty(len(sample), complex)
        from_targets, column_errors = np.empty((2, len(sample)))

        def size(errors: Complexes) -> Floats:
            return np.maximum(np.abs(errors.real), np.abs(errors.imag) / largest_gain)

        def solve(part: slice) -> None:
            rows = self._rows[sample[part]]
            columns = system.columns(rows)
            refined[part] = (rows @ columns).diagonal()
            from_targets[part] = np.sum((self._targets @ columns.real) ** 2, axis=0)
            off = size(self._rows @ (system.unrefined_columns(rows) - columns)) / np.sqrt(scale)[:, None]
            column_errors[part] = off.max(axis=0) / np.sqrt(scale[sample[part]])

        system.in_batches(solve, len(sample))
        errors = np.nan_to_num(size(refined - diagonal[sample]) / scale[sample], nan=np.inf)
        error = float(errors.max())
        lost = np.abs(diagonal.imag[sample] + self._h * from_targets) / scale[sample]
        influence_accuracy = max(error, float(lost.max() / largest_gain))
        return _Attempt(
            method,
            system,
            blocks,
            error,
            target_error=float(errors[sample >= self._first_target].max()),
            is_sound=bool(column_errors.max() <= TOLERANCE / 10),
            influence_accuracy=influence_accuracy,
            influence_error=influence_accuracy * largest_gain / self._h * scale,
        )

    def _by_solves(self, system: LeastSquares) -> _Attempt:
        """The blocks of K - ihQ, by a refined solve for every row.

        Q's blocks are formed from the targets' own rows, so only its columns have the error of E.
        """
        count = self._rows.shape[0]
        membership = sparse.csr_array((np.ones(count), (np.arange(count), self._group)))
        pattern = sparse.csr_array(membership @ membership.T)
        values = []
        through_metric = np.empty(count)
        for part in system.batches(count):
            announce(f"Solving for the covariance the slow, stable way: {part.start / count:.0%}")
            pairs = pattern[part].tocoo()
            low = pairs.col.min()
            high = pairs.col.max() + 1
            columns = system.columns(self._rows[low:high])
            among = self._rows[low:high] @ columns
            root = self._targets @ columns.real  # Q = rootᵀ root
            through_metric[low:high] = among.imag.diagonal()
            both = among.real - 1j * self._h * (root.T @ root)
            values.append(both[pairs.col - low, pairs.row + part.start - low])
        blocks = sparse.csr_array((np.concatenate(values), pattern.indices, pattern.indptr), pattern.shape)
        diagonal = blocks.diagonal()
        scale = np.abs(diagonal.real) + self._noise + np.finfo(float).tiny
        largest_gain = np.abs(diagonal.imag / scale).max() or 1.0
        influence_accuracy = float(np.max(np.abs(through_metric - diagonal.imag) / scale) / largest_gain)
        return _Attempt(_COLUMN_SOLVES, system, blocks, 0.0, 0.0, False, influence_accuracy, np.zeros(count))


def _rows_to_check(variance: Floats, cancellation: Floats) -> Indices:
    """The rows with the largest variances, those with the worst cancellation, and an even spread of others."""

    def largest(values: Floats) -> Indices:
        return np.argsort(values, kind="stable")[-_CHECKED_ROWS:]

    # Rows that cancel to exactly 0 would otherwise fill the sample, and hide those that cancel to mere rounding.
    partial_cancellation = np.where(variance == 0, 0.0, cancellation)
    spread = np.linspace(0, len(variance) - 1, _CHECKED_ROWS + 2)[1:-1].astype(int)
    return np.unique(np.r_[largest(variance), largest(cancellation), largest(partial_cancellation), spread])


class _LocalStates:
    """The rows A over a separate copy, for each group, of the states that it reads. That makes AΣAᵀ block diagonal.

    `pairs` are the entries of Σ that the blocks need.
    """

    def __init__(self, rows: Sparse, group: Indices) -> None:
        entries = rows.tocoo()
        size = rows.shape[1]
        group_and_state = group[entries.row].astype(np.int64) * size + entries.col
        copies, column = np.unique(group_and_state, return_inverse=True)
        owner, state = np.divmod(copies, size)
        self._rows = sparse.csr_array((entries.data, (entries.row, column)), (rows.shape[0], len(copies)))
        shape = (len(copies), int(group.max()) + 1)
        membership = sparse.csr_array((np.ones(len(copies)), (np.arange(len(copies)), owner)), shape)
        self._pattern = sparse.csr_array(membership @ membership.T)
        pairs = self._pattern.tocoo()
        self.pairs = state[pairs.row], state[pairs.col]

    def blocks(self, entries: Complexes, transform: Callable[[Sparse], Sparse] = lambda rows: rows) -> Sparse:
        """The blocks of A M Aᵀ, given M's entries at `pairs`."""
        rows = transform(self._rows)
        middle = sparse.csr_array((entries, self._pattern.indices, self._pattern.indptr), self._pattern.shape)
        return sparse.csr_array(rows @ middle @ rows.T)


def variances(equations: Equations, rows: Sparse, noise: Floats | float = 0.0, leniency: float = 1.0) -> Floats:
    """The variance of each row's estimate: the diagonal of AΣAᵀ."""
    count = rows.shape[0]
    blocks = BlockCovariance(equations, rows, np.arange(count), np.zeros(count) + noise, leniency=leniency)
    return np.maximum(blocks.covariance.diagonal(), 0.0)
