"""L D Lᵀ from SuperLU's factors of a symmetric matrix.

It takes half the memory, and solves several times faster: the forward pass skips the zeros of a sparse
right-hand side, and the backward pass serves many right-hand sides in one sweep over L.
"""

from typing import Any

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.estimation.linear.kernels import kernel


class SymmetricFactor:
    """Stands in for SuperLU's factor object, so its attributes have the same names."""

    def __init__(self, factor: Any) -> None:
        self.perm_r = self.perm_c = factor.perm_c.copy()
        self.L = factor.L
        self.diagonal = factor.U.diagonal()

    def solve(self, right: Complexes) -> Complexes:
        """The solution x = L⁻ᵀ D⁻¹ L⁻¹ right, for each column, in the order of the original matrix."""
        lower = self.L
        x = np.empty(right.shape, lower.dtype)
        x[self.perm_c] = right
        # Unsigned indices spare numba its test for negative ones.
        pattern = (lower.indptr.view(f"u{lower.indptr.itemsize}"), lower.indices.view(f"u{lower.indices.itemsize}"))
        _forward(*pattern, lower.data, self.diagonal, x)
        if x.shape[1] < 4:
            for column in range(x.shape[1]):
                x[:, column] = _backward_one(*pattern, lower.data, x[:, column].copy())
        elif np.iscomplexobj(x):
            parts = np.hstack([x.real, x.imag])
            _backward_complex(*pattern, lower.data, parts)
            x.real, x.imag = np.hsplit(parts, 2)
        else:
            _backward_real(*pattern, lower.data, x)
        return x[self.perm_c]


@kernel
def _forward(starts: Indices, rows: Indices, values: Complexes, diagonal: Complexes, x: Complexes) -> None:
    """x <- D⁻¹L⁻¹x."""
    for column in range(len(x)):
        for k in range(x.shape[1]):
            known = x[column, k]
            if known != 0:
                for at in range(starts[column], starts[column + 1]):
                    x[rows[at], k] -= values[at] * known
                x[column, k] = known / diagonal[column]


@kernel
def _backward_one(starts: Indices, rows: Indices, values: Complexes, x: Complexes) -> Complexes:
    """x <- L⁻ᵀx. Clearing an entry first leaves L's unit diagonal out of the sum."""
    for column in range(len(x) - 1, -1, -1):
        total = x[column]
        x[column] = 0
        for at in range(starts[column], starts[column + 1]):
            total -= values[at] * x[rows[at]]
        x[column] = total
    return x


@kernel
def _backward_real(starts: Indices, rows: Indices, values: Floats, x: Floats) -> None:
    """x <- L⁻ᵀx, for all the columns of a real x in one sweep."""
    total = np.empty(x.shape[1])
    for column in range(len(x) - 1, -1, -1):
        for k in range(len(total)):
            total[k] = x[column, k]
            x[column, k] = 0.0
        for at in range(starts[column], starts[column + 1]):
            value = values[at]
            row = rows[at]
            for k in range(len(total)):
                total[k] -= value * x[row, k]
        for k in range(len(total)):
            x[column, k] = total[k]


@kernel
def _backward_complex(starts: Indices, rows: Indices, values: Complexes, x: Floats) -> None:
    """x <- L⁻ᵀx. A row of `x` holds the real parts and then the imaginary ones, so that the loop is vectorised."""
    count = x.shape[1] // 2
    real = np.empty(count)
    imaginary = np.empty(count)
    x_real = x[:, :count]
    x_imaginary = x[:, count:]
    for column in range(len(x) - 1, -1, -1):
        for k in range(count):
            real[k] = x_real[column, k]
            imaginary[k] = x_imaginary[column, k]
            x_real[column, k] = x_imaginary[column, k] = 0.0
        for at in range(starts[column], starts[column + 1]):
            a = values[at].real
            b = values[at].imag
            row = rows[at]
            for k in range(count):
                real[k] -= a * x_real[row, k] - b * x_imaginary[row, k]
                imaginary[k] -= a * x_imaginary[row, k] + b * x_real[row, k]
        for k in range(count):
            x_real[column, k] = real[k]
            x_imaginary[column, k] = imaginary[k]
