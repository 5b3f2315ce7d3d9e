"""Diagonal blocks of the covariance of many quantities, without forming the state covariance Σ.

For a tiny h, (G + ihE)⁻¹ = Σ - ih ΣEΣ to machine precision. So one complex factor gives both
K = AΣAᵀ and Q = AΣEΣAᵀ: their blocks by one selected inversion, and a column of each by one solve.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Sparse
from gridsense.estimation.linear.system import Equations, InaccurateError, LeastSquares
from gridsense.progress import announce

_GAIN_MATRIX = "gain matrix"
_AUGMENTED_SYSTEM = "augmented system"
_REFINED_GAIN_MATRIX = "gain matrix, with refined columns"
_COLUMN_SOLVES = "column solves"
#: From the quickest to the surest. The augmented system's pivots can spoil its selected inverse, so the gain matrix
#: gets a second chance before every column is solved for.
METHODS = (_GAIN_MATRIX, _AUGMENTED_SYSTEM, _REFINED_GAIN_MATRIX, _COLUMN_SOLVES)

# The gain matrix is first held to more, since a better method costs little and only a sample is checked.
TOLERANCES = {_GAIN_MATRIX: 1e-9, _AUGMENTED_SYSTEM: 1e-8, _REFINED_GAIN_MATRIX: 1e-8}

_CHECKED_ROWS = 3  # of each sort


class BlockCovariance:
    """The blocks of K and Q for groups of `rows` (A), where `group` numbers each row's group in order.

    The first of the `methods` is used whose entries agree with refined solves, to `leniency` tolerances.
    The error in a variance is judged beside that variance plus `noise`. E is `targets`ᵀ `targets`.

    `error` is the relative error of K. That of Q, `influence_accuracy`, can be larger: where a target is a small
    difference of large terms, as a flow across a tiny impedance is, E itself has lost digits.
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
    ) -> None:
        self._rows = sparse.csr_array(rows)
        self._group = group
        self._noise = noise
        self._leniency = leniency
        size = equations.jacobian.shape[1]
        self._targets = sparse.csr_array((0, size) if targets is None else targets)
        metric = sparse.coo_array(self._targets.T @ self._targets)
        self._h = 1e-30 / (np.abs(metric.data).max(initial=0.0) or 1.0)
        local = _LocalStates(self._rows, group)
        # ihE, with stored zeros where entries of the inverse are wanted, so that the ordering allows for them.
        entries = np.r_[1j * self._h * metric.data, np.zeros(len(local.pairs[0]))]
        places = np.c_[np.array(metric.coords), np.array(local.pairs)]
        added = sparse.csr_array((entries, places), metric.shape)
        for method in methods:
            self.method = method
            is_augmented = method in (_AUGMENTED_SYSTEM, _COLUMN_SOLVES)
            try:
                self.system = LeastSquares(equations, is_augmented, added)
                blocks = self._by_solves() if method == _COLUMN_SOLVES else self._by_selection(local)
            except InaccurateError:
                continue
            # A precise sensor would magnify the least lack of symmetry.
            blocks = (blocks + blocks.T) / 2
            self.covariance = blocks.real
            self.influence = self.influence_of(blocks)
            return
        raise InaccurateError

    def influence_of(self, values: Complexes) -> Floats:
        """Where `system` gives these values of a linear function of Σ, the same function of ΣEΣ."""
        return values.imag / -self._h

    def use_columns(self, rows: Sparse, states: Indices, use: Callable[[slice, Floats, Floats], None]) -> None:
        """Give `use` each run of the rows with its Σ rowsᵀ and ΣEΣ rowsᵀ at these states, perhaps on threads."""
        is_checked = self.method == _GAIN_MATRIX

        def solve(run: slice) -> None:
            if is_checked:
                solution = self.system.unrefined_columns(rows[run], states)
            else:
                solution = self.system.columns(rows[run])[states]
            use(run, solution.real, self.influence_of(solution))

        self.system.in_batches(solve, rows.shape[0], is_checked)

    def _by_selection(self, local: "_LocalStates") -> Sparse:
        """The blocks of K - ihQ, from just those entries of the inverse that they need."""
        system = self.system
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
        self._check(blocks.diagonal(), gross)
        return blocks

    @np.errstate(over="ignore", invalid="ignore")  # an infinite error fails the check like any other
    def _check(self, diagonal: Complexes, gross: Floats) -> None:
        """Compare a sample of the diagonal with refined solves. Record the errors, or raise if they are too large.

        `gross` is what each entry would be if none of its terms cancelled.
        """
        if not np.isfinite(diagonal).all():
            raise InaccurateError
        scale = np.abs(diagonal.real) + self._noise + np.finfo(float).tiny
        sample = _rows_to_check(diagonal.real, gross / scale)
        refined = np.empty(len(sample), complex)
        from_targets = np.empty(len(sample))

        def solve(part: slice) -> None:
            rows = self._rows[sample[part]]
            columns = self.system.columns(rows)
            refined[part] = (rows @ columns).diagonal()
            from_targets[part] = np.sum((self._targets @ columns.real) ** 2, axis=0)

        self.system.in_batches(solve, len(sample))
        error = (refined - diagonal[sample]) / scale[sample]
        largest_gain = np.abs(diagonal.imag / scale).max() or 1.0
        self.error = float(max(np.abs(error.real).max(), np.abs(error.imag).max() / largest_gain))
        if not self.error <= self._leniency * TOLERANCES[self.method]:
            raise InaccurateError
        lost = np.abs(diagonal.imag[sample] + self._h * from_targets) / scale[sample]
        self.influence_accuracy = max(self.error, float(lost.max() / largest_gain))
        self.influence_error = self.influence_accuracy * largest_gain / self._h * scale

    def _by_solves(self) -> Sparse:
        """The blocks of K - ihQ, by a refined solve for every row.

        Q's blocks are formed from the targets' own rows, so only its columns have the error of E.
        """
        count = self._rows.shape[0]
        membership = sparse.csr_array((np.ones(count), (np.arange(count), self._group)))
        pattern = sparse.csr_array(membership @ membership.T)
        values = []
        through_metric = np.empty(count)
        for part in self.system.batches(count):
            announce(f"Solving for the covariance the slow, stable way: {part.start / count:.0%}")
            pairs = pattern[part].tocoo()
            low = pairs.col.min()
            high = pairs.col.max() + 1
            columns = self.system.columns(self._rows[low:high])
            among = self._rows[low:high] @ columns
            root = self._targets @ columns.real  # Q = rootᵀ root
            through_metric[low:high] = among.imag.diagonal()
            both = among.real - 1j * self._h * (root.T @ root)
            values.append(both[pairs.col - low, pairs.row + part.start - low])
        blocks = sparse.csr_array((np.concatenate(values), pattern.indices, pattern.indptr), pattern.shape)
        diagonal = blocks.diagonal()
        scale = np.abs(diagonal.real) + self._noise + np.finfo(float).tiny
        largest_gain = np.abs(diagonal.imag / scale).max() or 1.0
        self.error = 0.0
        self.influence_error = np.zeros(count)
        self.influence_accuracy = float(np.max(np.abs(through_metric - diagonal.imag) / scale) / largest_gain)
        return blocks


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
