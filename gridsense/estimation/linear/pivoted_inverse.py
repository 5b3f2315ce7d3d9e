"""Chosen entries of the inverse, where pivoting has made the factors unsymmetric (Erisman and Tinney).

With B = L D Ũ, Z = B⁻¹, R the rows of column k of L, and C the columns of row k of Ũ:

    Z[C, k] = -Z[C, R] L[R, k]      Z[k, R] = -Ũ[k, C] Z[C, R]      Z[k, k] = 1 / D[k] - Ũ[k, C] Z[C, k]

So Z is needed only on the transpose of the factors' pattern. A symmetric pattern that held both could be fifty times
as much work.
"""

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices
from gridsense.estimation.linear.factor import Factor
from gridsense.estimation.linear.kernels import kernel


def selected_from_pivoted(
    factor: Factor, entries: tuple[Indices, Indices], wanted: tuple[Indices, Indices], max_fill: int
) -> Complexes | None:
    """The `wanted` entries of Z, or None if the fill is too large. `entries` are the places of B's own."""
    size = len(factor.diagonal)
    places = np.r_[entries[0], wanted[1]], np.r_[entries[1], wanted[0]]
    matrix = sparse.csc_array((np.ones(len(places[0]), bool), places), (size, size))
    room = factor.lower.nnz + factor.upper.nnz
    while True:
        room *= 2
        lower_starts, rows, upper_starts, upper_rows = _patterns(matrix.indptr, matrix.indices, min(room, max_fill))
        if lower_starts[size] >= 0:
            break
        if room >= max_fill:
            return None
    by_rows = sparse.csc_array((np.ones(len(upper_rows), bool), upper_rows, upper_starts), (size, size)).tocsr()
    below = lower_starts, rows
    beside = by_rows.indptr.astype(np.int64), by_rows.indices.astype(np.int32)
    lower = scattered(*below, factor.lower.indptr, factor.lower.indices, factor.lower.data)
    upper = scattered(*beside, factor.upper.indptr, factor.upper.indices, factor.upper.data)
    diagonal = factor.diagonal.copy()
    _invert_in_place(*below, lower, *beside, upper, diagonal)
    # Z[k, R] has taken the place of L[R, k], and Z[C, k] that of Ũ[k, C].
    above = sparse.csr_array((lower, rows, lower_starts), (size, size))
    above.sort_indices()
    under = sparse.csr_array((upper, beside[1], beside[0]), (size, size))
    row, column = wanted
    return np.where(row == column, diagonal[row], above[row, column] + under[column, row])


@kernel
def _patterns(starts: Indices, entries: Indices, room: int) -> tuple[Indices, Indices, Indices, Indices]:
    """Where each column of L starts and its rows, and the same of Ũ. The last start is -1 if they need more room.

    A column has all the rows that its own entries reach through the earlier columns of L. Once a column k has the
    row j and Ũ[k, j] is there too, its rows past j are reached through j, and are skipped (Eisenstat and Liu).
    """
    size = len(starts) - 1
    lower_starts = np.zeros(size + 1, np.int64)
    upper_starts = np.zeros(size + 1, np.int64)
    lower = np.empty(room, np.int32)
    upper = np.empty(room, np.int32)
    followed_to = np.zeros(size, np.int64)
    is_pruned = np.zeros(size, np.bool_)
    reached_by = np.full(size, -1, np.int32)
    reached = np.empty(size, np.int32)
    for column in range(size):
        count = 0
        for at in range(starts[column], starts[column + 1]):
            reached_by[entries[at]] = column
            reached[count] = entries[at]
            count += 1
        done = 0
        while done < count:
            row = reached[done]
            done += 1
            if row < column:
                for at in range(lower_starts[row], followed_to[row]):
                    if reached_by[lower[at]] != column:
                        reached_by[lower[at]] = column
                        reached[count] = lower[at]
                        count += 1
        lower_end = lower_starts[column]
        upper_end = upper_starts[column]
        if max(lower_end, upper_end) + count > room:
            lower_starts[size] = -1
            return lower_starts, lower, upper_starts, upper
        for row in reached[:count]:
            if row > column:
                lower[lower_end] = row
                lower_end += 1
            elif row < column:
                upper[upper_end] = row
                upper_end += 1
                if not is_pruned[row]:
                    followed_to[row], is_pruned[row] = _pruned(lower, lower_starts[row], followed_to[row], column)
        lower_starts[column + 1] = followed_to[column] = lower_end
        upper_starts[column + 1] = upper_end
    return lower_starts, lower[: lower_starts[size]], upper_starts, upper[: upper_starts[size]]


@kernel
def _pruned(rows: Indices, start: int, stop: int, last: int) -> tuple[int, bool]:
    """If these rows hold the `last`, bring those up to it to the front, and give their end."""
    has_it = False
    for at in range(start, stop):
        has_it |= rows[at] == last
    if not has_it:
        return stop, False
    end = start
    for at in range(start, stop):
        if rows[at] <= last:
            rows[at], rows[end] = rows[end], rows[at]
            end += 1
    return end, True


@kernel
def scattered(starts: Indices, pattern: Indices, indptr: Indices, indices: Indices, data: Complexes) -> Complexes:
    """The values of a triangular factor at the places of the pattern."""
    values = np.empty(len(pattern), data.dtype)
    dense = np.zeros(len(starts) - 1, data.dtype)
    for column in range(len(dense)):
        for at in range(indptr[column], indptr[column + 1]):
            dense[indices[at]] = data[at]
        for at in range(starts[column], starts[column + 1]):
            values[at] = dense[pattern[at]]
        for at in range(indptr[column], indptr[column + 1]):
            dense[indices[at]] = 0
    return values


@kernel
def _invert_in_place(
    lower_starts: Indices,
    rows: Indices,
    lower: Complexes,
    upper_starts: Indices,
    columns: Indices,
    upper: Complexes,
    diagonal: Complexes,
) -> None:
    """Replace L[R, k] by Z[k, R], Ũ[k, C] by Z[C, k], and D by the diagonal of Z."""
    size = len(diagonal)
    in_rows_of = np.full(size, -1, np.int32)
    in_columns_of = np.full(size, -1, np.int32)
    factor_column = np.empty(size, lower.dtype)
    factor_row = np.empty(size, lower.dtype)
    new_row = np.empty(size, lower.dtype)
    new_column = np.empty(size, lower.dtype)
    for k in range(size - 1, -1, -1):
        below = range(lower_starts[k], lower_starts[k + 1])
        beside = range(upper_starts[k], upper_starts[k + 1])
        for at in below:
            in_rows_of[rows[at]] = k
            factor_column[rows[at]] = lower[at]
            new_row[rows[at]] = 0
        for at in beside:
            in_columns_of[columns[at]] = k
            factor_row[columns[at]] = upper[at]
            new_column[columns[at]] = 0
        for at in below:  # the entries Z[a, b] with a after b
            b = rows[at]
            for known in range(upper_starts[b], upper_starts[b + 1]):
                a = columns[known]
                if in_columns_of[a] == k:
                    new_column[a] -= upper[known] * factor_column[b]
                    new_row[b] -= factor_row[a] * upper[known]
        for at in beside:  # those on the diagonal, and those with a before b
            a = columns[at]
            if in_rows_of[a] == k:
                new_column[a] -= diagonal[a] * factor_column[a]
                new_row[a] -= factor_row[a] * diagonal[a]
            for known in range(lower_starts[a], lower_starts[a + 1]):
                b = rows[known]
                if in_rows_of[b] == k:
                    new_column[a] -= lower[known] * factor_column[b]
                    new_row[b] -= factor_row[a] * lower[known]
        pivot = 1 / diagonal[k]
        for at in beside:
            pivot -= upper[at] * new_column[columns[at]]
            upper[at] = new_column[columns[at]]
        for at in below:
            lower[at] = new_row[rows[at]]
        diagonal[k] = pivot
