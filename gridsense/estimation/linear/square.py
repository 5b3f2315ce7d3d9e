"""Solves with a square sparse matrix that is not symmetric."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense.arrays import Floats, Sparse
from gridsense.estimation.linear.system import STATES_WITHOUT_KERNELS, TOLERANCE, InaccurateError, row_norms


class SquareSystem:
    def __init__(self, matrix: Sparse) -> None:
        self._norms = row_norms(matrix)[:, None]
        self._matrix = matrix
        try:
            self._factor = splu(sparse.csc_array(matrix / self._norms))
        except RuntimeError:
            raise InaccurateError from None
        #: Only then can it serve several threads at once.
        self.is_large = matrix.shape[0] > STATES_WITHOUT_KERNELS
        if self.is_large:
            from gridsense.estimation.linear.factor import Factor

            self._factor = Factor(self._factor, of_symmetric_matrix=False)

    def solve(self, right: Floats) -> Floats:
        return self._factor.solve(right / self._norms)

    def refined(self, right: Floats) -> Floats:
        """The solution, corrected once. It raises if that correction was not small."""
        solution = self.solve(right)
        correction = self.solve(right - self._matrix @ solution)
        if not np.all(np.abs(correction).max(axis=0) <= 100 * TOLERANCE * np.abs(solution).max(axis=0)):
            raise InaccurateError
        return solution + correction
