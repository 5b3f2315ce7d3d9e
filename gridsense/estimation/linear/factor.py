"""SuperLU's factors as L D Ũ, with solves of our own. For a symmetric matrix Ũ is Lᵀ, which halves the memory.

They are several times faster than SuperLU's: the forward pass skips the zeros of a sparse right-hand side, and each
pass serves many right-hand sides in one sweep.
"""

from typing import Any

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Floats, Indices, Sparse
from gridsense.estimation.linear.kernels import kernel

_FEW_COLUMNS = 2  # a sweep for each is quicker than one for all


class Factor:
    """The matrix with row i moved to `row_order[i]`, and its columns likewise, is L D Ũ.

    `lower` holds L by columns and `upper` holds Ũ by rows. Both store their unit diagonal.
    """

    def __init__(self, factor: Any, of_symmetric_matrix: bool, rows: Indices | None = None) -> None:
        """`rows` is the order in which SuperLU was given the matrix's rows, if that is not their own."""
        self.row_order = factor.perm_r.copy()
        if rows is not None:
            self.row_order[rows] = factor.perm_r
        self.column_order = factor.perm_c.copy()
        self.is_symmetric = of_symmetric_matrix and np.array_equal(self.row_order, self.column_order)
        self.lower = factor.L
        upper = factor.U
        self.diagonal = upper.diagonal()
        if self.is_symmetric:
            self.upper = self.lower
        else:
            self.upper = sparse.csr_array(upper)
            self.upper.data /= np.repeat(self.diagonal, np.diff(self.upper.indptr))

    def solve(self, right: Complexes) -> Complexes:
        """The solution for each column."""
        x = np.empty(right.shape, self.diagonal.dtype)
        x[self.row_order] = right
        return self._solved(x).take(self.column_order, axis=0)

    def solve_for_rows(self, rows: Sparse, wanted: Indices) -> Complexes:
        """The `wanted` entries of the solution for each of the `rows` as a right-hand side, padded with zeros."""
        entries = rows.tocoo()
        x = np.zeros((len(self.diagonal), rows.shape[0]), self.diagonal.dtype)
        np.add.at(x, (self.row_order[entries.col], entries.row), entries.data)
        return self._solved(x).take(self.column_order[wanted], axis=0)

    def _solved(self, x: Complexes) -> Complexes:
        """Ũ⁻¹D⁻¹L⁻¹x, in place."""
        _forward(*_arrays(self.lower), self.diagonal, x)
        upper = _arrays(self.upper)
        if x.shape[1] <= _FEW_COLUMNS:
            for column in range(x.shape[1]):
                x[:, column] = _backward_one(*upper, x[:, column].copy())
        elif np.iscomplexobj(x):
            _backward_complex(*upper, x.view(float))
        else:
            _backward_real(*upper, x)
        return x


def _arrays(triangle: Sparse) -> tuple[Indices, Indices, Complexes]:
    """Its three arrays. Unsigned indices spare numba its test for negative ones."""
    starts, places = triangle.indptr, triangle.indices
    return starts.view(f"u{starts.itemsize}"), places.view(f"u{places.itemsize}"), triangle.data


@kernel
def _forward(starts: Indices, rows: Indices, values: Complexes, diagonal: Complexes, x: Complexes) -> None:
    """x <- D⁻¹L⁻¹x."""
    count = x.shape[1]
    known = np.empty(count, x.dtype)
    for column in range(len(x)):
        is_zero = True
        for k in range(count):
            is_zero &= x[column, k] == 0
        if is_zero:
            continue
        for k in range(count):
            known[k] = x[column, k]
        for at in range(starts[column], starts[column + 1]):
            value = values[at]
            row = rows[at]
            for k in range(count):
                x[row, k] -= value * known[k]
        reciprocal = 1 / diagonal[column]
        for k in range(count):
            x[column, k] = known[k] * reciprocal


@kernel
def _backward_one(starts: Indices, columns: Indices, values: Complexes, x: Complexes) -> Complexes:
    """x <- Ũ⁻¹x. Clearing an entry first leaves the unit diagonal out of the sum."""
    for row in range(len(x) - 1, -1, -1):
        total = x[row]
        x[row] = 0
        for at in range(starts[row], starts[row + 1]):
            total -= values[at] * x[columns[at]]
        x[row] = total
    return x


@kernel
def _backward_real(starts: Indices, columns: Indices, values: Floats, x: Floats) -> None:
    """x <- Ũ⁻¹x, for all the columns of a real x in one sweep."""
    total = np.empty(x.shape[1])
    for row in range(len(x) - 1, -1, -1):
        for k in range(len(total)):
            total[k] = x[row, k]
            x[row, k] = 0.0
        for at in range(starts[row], starts[row + 1]):
            value = values[at]
            column = columns[at]
            for k in range(len(total)):
                total[k] -= value * x[column, k]
        for k in range(len(total)):
            x[row, k] = total[k]


@kernel
def _backward_complex(starts: Indices, columns: Indices, values: Complexes, x: Floats) -> None:
    """x <- Ũ⁻¹x, where `x` holds real and imaginary parts in turn.

    The values' real and imaginary parts have a sum each, so that the inner loop is vectorised.
    """
    count = x.shape[1]
    by_real = np.empty(count)
    by_imaginary = np.empty(count)
    for row in range(len(x) - 1, -1, -1):
        for k in range(count):
            by_real[k] = x[row, k]
            by_imaginary[k] = 0.0
        for at in range(starts[row], starts[row + 1]):
            column = columns[at]
            if column == row:
                continue
            real = values[at].real
            imaginary = values[at].imag
            for k in range(count):
                by_real[k] -= real * x[column, k]
                by_imaginary[k] -= imaginary * x[column, k]
        for k in range(count // 2):
            x[row, 2 * k] = by_real[2 * k] - by_imaginary[2 * k + 1]
            x[row, 2 * k + 1] = by_real[2 * k + 1] + by_imaginary[2 * k]
