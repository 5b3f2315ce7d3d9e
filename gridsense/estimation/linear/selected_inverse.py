"""Chosen entries of a sparse matrix's inverse, from its factors (Takahashi).

With B = L D Lᵀ, Z = B⁻¹ and S the rows below the diagonal in column j of the factor's pattern:

    Z[S, j] = -Z[S, S] L[S, j]      Z[j, j] = 1 / D[j] - L[S, j]ᵀ Z[S, j]

Going from the last column to the first, every entry needed is on the pattern and already known.
"""

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Sparse
from gridsense.estimation.linear.factor import Factor
from gridsense.estimation.linear.kernels import kernel
from gridsense.estimation.linear.pivoted_inverse import scattered, selected_from_pivoted

MAX_FILL = 60_000_000


def selected_inverse(matrix: Sparse, factor: Factor, rows: Indices, columns: Indices) -> Complexes | None:
    """The entries (rows, columns) of the inverse of a matrix, or None if the fill is too large."""
    size = matrix.shape[0]
    row_order = factor.row_order.astype(np.int32)
    column_order = factor.column_order.astype(np.int32)
    wanted = column_order[rows], row_order[columns]
    # The pattern comes from the matrix, as SuperLU drops the entries of its factors that cancel to zero.
    entries = matrix.tocoo()
    if not factor.is_symmetric:
        return selected_from_pivoted(factor, (row_order[entries.row], column_order[entries.col]), wanted, MAX_FILL)
    first = np.r_[row_order[entries.row], wanted[0]]
    second = np.r_[column_order[entries.col], wanted[1]]
    in_lower_triangle = (np.maximum(first, second), np.minimum(first, second))
    below = sparse.csr_array((np.ones(len(first), bool), in_lower_triangle), matrix.shape)
    del in_lower_triangle  # not to be held while the factors are copied
    starts, pattern = _filled_pattern(below.indptr.astype(np.int32), below.indices.astype(np.int32), MAX_FILL)
    if starts[size] > MAX_FILL:
        return None
    diagonal = factor.diagonal.copy()
    lower = scattered(starts, pattern, factor.lower.indptr, factor.lower.indices, factor.lower.data)
    _invert_in_place(starts, pattern, lower, diagonal)
    return _looked_up(starts, pattern, lower, diagonal, *wanted)


@kernel
def _filled_pattern(row_starts: Indices, row_entries: Indices, max_fill: int) -> tuple[Indices, Indices]:
    """The pattern of the Cholesky factor: where each column starts, and the rows of its entries.

    Row i of the factor is the union of the paths to i in the elimination tree. A first pass counts each column's
    entries, and a second fills them in, unless there are over `max_fill`.
    """
    size = len(row_starts) - 1
    parent = np.full(size, -1, np.int32)
    starts = np.zeros(size + 1, np.int64)
    cursor = starts.copy()
    pattern = np.empty(0, np.int32)
    for filling in range(2):
        visited = np.full(size, -1, np.int32)
        for row in range(size):
            visited[row] = row
            for at in range(row_starts[row], row_starts[row + 1]):
                column = row_entries[at]
                while visited[column] != row:
                    visited[column] = row
                    if filling:
                        pattern[starts[column] + cursor[column]] = row
                    cursor[column] += 1
                    if parent[column] < 0:
                        parent[column] = row
                    column = parent[column]
        if not filling:
            for column in range(size):
                starts[column + 1] = starts[column] + cursor[column]
                cursor[column] = 0
            if starts[size] > max_fill:
                break
            pattern = np.empty(starts[size], np.int32)
    return starts, pattern


@kernel
def _first_nested_column(starts: Indices, pattern: Indices, last: int) -> int:
    """The start of the run of columns up to `last` in which each has the rows of the next, and the next's own."""
    first = last
    while first > 0:
        count = starts[first + 1] - starts[first]
        count_before = starts[first] - starts[first - 1]
        if count_before != count + 1 or pattern[starts[first - 1]] != first:
            break
        first -= 1
    return first


@kernel
def _gather_known_block(
    starts: Indices,
    pattern: Indices,
    lower: Complexes,
    diagonal: Complexes,
    rest: Indices,
    front: Complexes,
    width: int,
) -> None:
    """Copy Z[rest, rest], which is known already, into `front` after its first `width` rows and columns."""
    for a in range(len(rest)):
        at = starts[rest[a]]
        front[width + a, width + a] = diagonal[rest[a]]
        for b in range(a + 1, len(rest)):
            while pattern[at] != rest[b]:
                at += 1
            front[width + b, width + a] = front[width + a, width + b] = lower[at]


@kernel
def _invert_in_place(starts: Indices, pattern: Indices, lower: Complexes, diagonal: Complexes) -> None:
    """Replace the factors by the inverse. Columns with nested patterns share one dense copy of Z[S, S]."""
    size = len(diagonal)
    widest = 0
    for column in range(size):
        widest = max(widest, starts[column + 1] - starts[column] + 1)
    space = np.empty(widest * widest, lower.dtype)
    new_column = np.empty(widest, lower.dtype)
    last = size - 1
    while last >= 0:
        first = _first_nested_column(starts, pattern, last)
        width = last - first + 1
        rest = pattern[starts[last] : starts[last + 1]]
        order = width + len(rest)
        front = space[: order * order].reshape(order, order)
        _gather_known_block(starts, pattern, lower, diagonal, rest, front, width)
        for column in range(last, first - 1, -1):
            here = column - first
            below = lower[starts[column] : starts[column + 1]]
            count = len(below)
            for a in range(count):
                # Z[S, j] = -Z[S, S] L[S, j].
                known = front[here + 1 + a, here + 1 :]
                total = lower.dtype.type(0)
                for b in range(count):
                    total += known[b] * below[b]
                new_column[a] = -total
            # Z[j, j] = 1 / D[j] - L[S, j]ᵀ Z[S, j].
            pivot = 1 / diagonal[column]
            for a in range(count):
                pivot -= below[a] * new_column[a]
            diagonal[column] = front[here, here] = pivot
            for a in range(count):
                below[a] = front[here + 1 + a, here] = front[here, here + 1 + a] = new_column[a]
        last = first - 1


@kernel
def _looked_up(
    starts: Indices,
    pattern: Indices,
    lower: Complexes,
    diagonal: Complexes,
    rows: Indices,
    columns: Indices,
) -> Complexes:
    """The entries (rows, columns) of the inverse, which must lie on the pattern."""
    values = np.empty(len(rows), lower.dtype)
    for k in range(len(rows)):
        row = rows[k]
        column = columns[k]
        if row == column:
            values[k] = diagonal[row]
            continue
        at = starts[min(row, column)]
        while pattern[at] != max(row, column):
            at += 1
        values[k] = lower[at]
    return values
