"""A shift R with one block for each region, as large as C - R ⪰ 0 allows.

That is the same as D = R⁻¹ ⪰ C⁻¹. With each region's block of C⁻¹ scaled to I, the D with the least trace is the
dual of

    maximise tr(Vᵀ C⁻¹ V),  where each region's rows of V are orthonormal

which is solved for one region after another. On a radial grid R differs from a region's covariance given all other
readings only in the few directions that cross a cut.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.groups import whitening

_RANK = 48
_SWEEPS = 8
_SAFETY = 0.002  # the share of R that is given up, which keeps C - R clear of rounding
_MOST_CONDITION = 1e11


def inverse(variance: Floats) -> Floats:
    """C⁻¹. Raises LinAlgError where rounding would outweigh the safety."""
    lower = lapack.dlauum(whitening(variance), lower=True, overwrite_c=True)[0]
    precision = lower + np.tril(lower, -1).T
    if not np.max(variance.diagonal() * precision.diagonal()) < _MOST_CONDITION:
        raise np.linalg.LinAlgError("the readings are too nearly dependent")
    return precision


class Shift:
    """The shift R, as `blocks` among each region's `readings`.

    A Cholesky factor verifies that it fits under C, whatever the iterations gave.
    """

    def __init__(self, variance: Floats, precision: Floats, readings: Sequence[Indices]) -> None:
        self.readings = readings
        self._places = np.argsort(np.concatenate(readings))
        whites = _whitenings(precision, readings)
        white = sparse.csr_array(sparse.block_diag(whites))[:, self._places]
        ratio = LinearOperator(white.shape, lambda vector: white @ (precision @ (white.T @ vector)), dtype=float)
        start = np.random.default_rng(0).standard_normal(len(variance))
        try:
            eigenvalues, _ = eigsh(ratio, 1, which="LA", v0=start, ncv=min(40, len(start)), tol=_SAFETY)
            largest = eigenvalues[0]
        except ArpackError:
            largest = 1.0
        for excess in (3 * _SAFETY, 0.05, 0.3, 1.0):
            self.blocks = [own.T @ own / (largest * (1 + excess)) for own in whites]
            if self._fits_under(variance):
                return
        raise np.linalg.LinAlgError("the shift does not fit")

    def _fits_under(self, variance: Floats) -> bool:
        rest = variance.copy()
        for rows, block in zip(self.readings, self.blocks, strict=True):
            rest[np.ix_(rows, rows)] -= (1 + _SAFETY) * block
        factor, failed = lapack.dpotrf(rest.T, clean=False, overwrite_a=True)
        return not failed and bool(np.isfinite(factor[-1, -1]))

    def times(self, columns: Floats) -> Floats:
        """R times the columns."""
        product = np.empty_like(columns)
        for rows, block in zip(self.readings, self.blocks, strict=True):
            product[rows] = block @ columns[rows]
        return product

    def among(self, readings: Indices) -> Floats:
        """R among some readings."""
        places = self._places[readings]
        whole = sparse.csr_array(sparse.block_diag(self.blocks))
        return whole[places][:, places].toarray()


def _whitenings(precision: Floats, readings: Sequence[Indices]) -> list[Floats]:
    """The whitening of each region's block of D."""
    blocks = [precision[np.ix_(rows, rows)] for rows in readings]
    whites = list(map(whitening, blocks))
    results = []
    draws = np.random.default_rng(0).standard_normal((len(precision), _RANK))
    vectors = draws / np.sqrt(precision.diagonal())[:, None]
    for sweep in range(_SWEEPS):
        for rows, block, white in zip(readings, blocks, whites, strict=True):
            pull = white @ (precision[rows] @ vectors - block @ vectors[rows])
            left, sizes, right = np.linalg.svd(pull, full_matrices=False)
            vectors[rows] = white.T @ left @ right
            if sweep == _SWEEPS - 1:
                results.append(whitening(np.eye(len(rows)) + (left * sizes) @ left.T) @ white)
    return results
