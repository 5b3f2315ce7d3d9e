"""Small builders of sparse matrices."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Sparse

#: A row, a column and the value there.
Entry = tuple[int, int, complex]


def picking(columns: Sequence[int] | Indices, width: int) -> Sparse:
    """The matrix that picks these entries of a vector: a row for each column, with 1 there.

    A negative column gives an empty row.
    """
    at = np.asarray(columns, dtype=int)
    rows = np.flatnonzero(at >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, at[rows])), (len(at), width))


def differences(starts: Indices, stops: Indices, width: int) -> Sparse:
    """The matrix that gives a vector's entries at `starts` minus those at `stops`. A negative index gives 0."""
    return picking(starts, width) - picking(stops, width)


def block_diagonal(blocks: Sequence[Complexes]) -> Sparse:
    """The matrix with these blocks along its diagonal. scipy's block_diag takes a second for some thousands."""
    heights, widths = np.array([block.shape for block in blocks], int).reshape(-1, 2).T
    row_lengths = np.repeat(widths, heights)
    first_columns = np.repeat(np.cumsum(widths) - widths, heights)
    row_bounds = np.r_[0, np.cumsum(row_lengths)]
    columns = np.arange(row_bounds[-1]) + np.repeat(first_columns - row_bounds[:-1], row_lengths)
    entries = np.concatenate([np.empty(0, complex), *(block.ravel() for block in blocks)])
    return sparse.csr_array((entries, columns, row_bounds), (len(row_lengths), widths.sum()))


def from_entries(entries: Sequence[Entry], shape: tuple[int, int]) -> Sparse:
    """The matrix with these entries. Those at the same place add up."""
    rows, columns, values = zip(*entries, strict=True) if entries else ((), (), ())
    return sparse.csr_array((np.array(values), (np.array(rows, int), np.array(columns, int))), shape)
