"""The linear system of weighted least squares, solved to a checked accuracy.

With Jacobian H, variances R and multipliers y = R⁻¹(Hx - z):

    Hᵀy = b        Hx - Ry = z

Eliminating y gives the gain matrix G = HᵀR⁻¹H, which is quick but squares the condition number.
Keeping y gives the augmented (Hachtel) system, which is stable and holds exact rows exactly. Either
factor is refined against the two equations above, so a solution that is returned is a stable one.

Errors that many rows share, z = Hx + Bf + own errors, make the factors f further states with a prior of
their own. Their columns are dense, so they are eliminated last, outside the sparse factor. With U and Y
the x and y that z = B gives, and M = I - BᵀY, the state's covariance is G⁻¹ + U M⁻¹ Uᵀ.
"""

import math
from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching
from scipy.sparse.linalg import splu

from gridsense.arrays import Floats, Indices, Sparse
from gridsense.errors import NumericalError
from gridsense.threads import map_on_threads, runs_of

TOLERANCE = 1e-9

_REFINEMENTS = 8
_MOST_COLUMNS_AT_ONCE = 64
_MOST_COLUMNS_IN_A_KERNEL = 16
_ENTRIES_AT_ONCE = 2_300_000
# Across a branch with almost no impedance, rounding stops even the augmented system about here.
_STALLED_TOLERANCE = 1e-7
# Up to here, solving for every column of the inverse is quicker than loading compiled kernels.
STATES_WITHOUT_KERNELS = 1500
# The same for the states times the entries of H. A filter's equations on a meshed grid pass this first.
_WORK_WITHOUT_KERNELS = 3e7
# In the balance of a bus with dozens of lines. Pivoting freely there gives factors of fifty times the work.
_ENTRIES_AT_A_HUB = 100
_Answer = TypeVar("_Answer")


class InaccurateError(NumericalError):
    """This way of solving cannot reach the tolerance."""

    def __init__(self) -> None:
        super().__init__(
            "The estimator's equations are too ill-conditioned to give trustworthy digits. Look for branches "
            "with almost no impedance (merge their buses), exact measurements that follow from one another, "
            "and sigmas that are many orders of magnitude apart."
        )


class Equations(NamedTuple):
    """H, the diagonal of R, and B, if any errors are shared."""

    jacobian: Sparse
    variance: Floats
    shared: Floats | None = None

    def extended(self, rows: Sparse, variance: Floats) -> "Equations":
        """With more rows, whose errors are their own."""
        shared = None if self.shared is None else np.pad(self.shared, ((0, len(variance)), (0, 0)))
        return Equations(sparse.vstack([self.jacobian, rows], format="csr"), np.r_[self.variance, variance], shared)


def row_norms(matrix: Sparse) -> Floats:
    """The length of each row, or 1 for an empty row."""
    norms = np.sqrt(matrix.power(2).sum(axis=1))
    return np.where(norms > 0, norms, 1.0)


class LeastSquares:
    """One factorisation. Only exact rows keep their multiplier unless `augmented`.

    `added` is put on the state block, so that the inverse is (G + added)⁻¹. Its stored entries, zeros
    included, count in the ordering that limits the fill.
    """

    def __init__(self, equations: Equations, augmented: bool, added: Sparse | None = None) -> None:
        jacobian, variance, shared = equations
        self.state_size = jacobian.shape[1]
        self._norms = row_norms(jacobian)
        self._jacobian = sparse.csr_array(sparse.diags_array(1 / self._norms) @ jacobian)
        variance = variance / self._norms**2
        # Typical variances become small beside the unit rows, so that pivots fall on H.
        self.scale = 1e3 * float(np.median(variance[variance > 0])) if variance.any() else 1.0
        #: What turns the multipliers of `chord_step` into weighted residuals, with their sign reversed.
        self.multiplier_units = 1 / (self._norms * self.scale)
        has_entries = np.diff(self._jacobian.indptr) > 0
        self._variance = np.where(has_entries, variance / self.scale, 1.0)
        has_many_entries = self.state_size * jacobian.nnz > _WORK_WITHOUT_KERNELS
        self.is_large = self.state_size > STATES_WITHOUT_KERNELS or has_many_entries
        self._has_a_hub = self.is_large and np.diff(self._jacobian.indptr).max(initial=0) >= _ENTRIES_AT_A_HUB
        if self._has_a_hub and not self._variance.all():
            augmented = True  # the large entries of G would move the pivots
        # The rows that keep their multiplier. The others are folded into G with the weight R⁻¹.
        self._kept = augmented | (self._variance == 0)
        self._weight = np.divide(1, self._variance, out=np.zeros_like(variance), where=~self._kept)
        self._added = (
            sparse.coo_array((self.state_size,) * 2) if added is None else sparse.coo_array(added * self.scale)
        )
        self._shared = np.empty((len(variance), 0)) if shared is None else shared / self._norms[:, None]
        self.is_symmetric = not self._kept.any()

    @cached_property
    def matrix(self) -> Sparse:
        """The matrix to factor: [[G + added, Hᵀ], [H, -R]], with G of the folded rows, and H and R of the kept ones.

        The state block of its inverse, times `scale`, is (G + added)⁻¹ for the G of all rows.
        """
        folded = self._jacobian[~self._kept]
        kept = self._jacobian[self._kept]
        gain = sparse.coo_array(folded.T @ (sparse.diags_array(self._weight[~self._kept]) @ folded))
        # Adding sparse matrices would drop the stored zeros.
        entries = np.r_[gain.data, self._added.data]
        places = np.c_[np.array(gain.coords), np.array(self._added.coords)]
        gain = sparse.coo_array((entries, places), shape=gain.shape)
        if self.is_symmetric:
            return sparse.csc_array(gain)
        blocks = [[gain, kept.T], [kept, sparse.diags_array(-self._variance[self._kept])]]
        return sparse.csc_array(sparse.block_array(blocks, format="coo"))

    @cached_property
    def factor(self) -> Any:
        """The factors of `matrix`: SuperLU's own, or a `Factor` of them where it is large."""
        # A grid's factors are too sparse for SuperLU's usual panels and supernodes to pay.
        factorised = partial(splu, panel_size=4, relax=1)
        in_its_order = partial(factorised, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True})
        rows = None
        try:
            if self.is_symmetric:
                factor = in_its_order(self.matrix, diag_pivot_thresh=0)
            elif self._has_a_hub:
                rows = self._paired_rows()
                factor = in_its_order(sparse.csc_array(self.matrix.tocsr()[rows]), diag_pivot_thresh=0.001)
            else:
                factor = factorised(self.matrix, "COLAMD")
        except (RuntimeError, ValueError):
            raise InaccurateError from None
        if not self.is_large:
            return factor
        from gridsense.estimation.linear.factor import Factor

        return Factor(factor, self.is_symmetric, rows)

    def _paired_rows(self) -> Indices:
        """An order of the matrix's rows that puts large entries of H on its diagonal, so that few pivots move."""
        sizes = sparse.csr_array(abs(self._jacobian[self._kept]))
        sizes.eliminate_zeros()
        looseness = np.repeat(np.log1p(1e3 * self._variance[self._kept]), np.diff(sizes.indptr))
        sizes.data = 1 + looseness - np.log(sizes.data)
        has_entries = np.flatnonzero(np.diff(sizes.indptr))
        kept, states = min_weight_full_bipartite_matching(sizes[has_entries])
        multipliers = self.state_size + has_entries[kept]
        rows = np.arange(self.matrix.shape[0])
        rows[states] = multipliers
        rows[multipliers] = states
        return rows

    def __getstate__(self) -> dict[str, Any]:
        """What to pickle: all but SuperLU's factor, which cannot be. It is made again when next needed."""
        return {name: value for name, value in vars(self).items() if name != "factor"}

    def _step(self, b: Floats, z: Floats) -> tuple[Floats, Floats]:
        """The x and y of Hᵀy = b and Hx - Ry = z, by one solve with no refinement."""
        if self._kept.all():
            solution = self.factor.solve(np.concatenate([b, z]))
            return solution[: self.state_size], solution[self.state_size :]
        weight = self._weight[:, None]
        # Putting y = R⁻¹(Hx - z) for the rows that are not kept moves HᵀR⁻¹z to the right-hand side.
        right = np.concatenate([b + self._jacobian.T @ (weight * z), z[self._kept]])
        solution = self.factor.solve(right)
        x = solution[: self.state_size]
        y = weight * (self._jacobian @ x - z)
        y[self._kept] = solution[self.state_size :]
        return x, y

    def _refined(self, b: Floats, z: Floats, negligible: Floats | float) -> tuple[Floats, Floats]:
        """The same x and y, corrected until x changes by no more than the tolerance plus `negligible`."""
        with np.errstate(all="ignore"):
            x, y = self._step(b, z)
            for attempt in range(_REFINEMENTS):
                tolerance = _STALLED_TOLERANCE if attempt >= 2 and self._kept.all() else TOLERANCE
                b_left = b - self._jacobian.T @ y - self._added @ x
                z_left = z - self._jacobian @ x + self._variance[:, None] * y
                dx, dy = self._step(b_left, z_left)
                del b_left, z_left  # they are as large as x and y
                x = x + dx
                y = y + dy
                if np.all(np.abs(dx).max(axis=0) <= tolerance * np.abs(x).max(axis=0) + negligible):
                    return x, y
        raise InaccurateError

    def _explain(self, z: Floats) -> tuple[Floats, Floats]:
        """The least squares fit x to each column of z, and its multipliers y. That is the case b = 0."""
        b = np.zeros((self.state_size, z.shape[1]))
        negligible = 1e-14 + 1e-10 * np.abs(z).max(axis=0)
        return self._refined(b, z, negligible)

    @cached_property
    def _factors(self) -> tuple[Floats, Floats, Floats]:
        """U, Y and M⁻¹ of the shared errors, as the module's docstring defines them."""
        count = self._shared.shape[1]
        if not count:
            return np.empty((self.state_size, 0)), self._shared, np.empty((0, 0))
        moves, multipliers = self._explain(self._shared)
        return moves, multipliers, np.linalg.inv(np.eye(count) - self._shared.T @ multipliers / self.scale)

    def sharing(self, shared: Floats) -> "LeastSquares":
        """The same factorisation, with these errors shared by its rows."""
        other = copy(self)
        other.factor = self.factor
        other._shared = shared / self._norms[:, None]
        vars(other).pop("_factors", None)
        return other

    def factor_variances(self) -> Floats:
        """The variance that is left of each shared error."""
        return self._factors[2].diagonal()

    def shared_variances(self, rows: Sparse) -> Floats:
        """What the shared errors add to the variance of each of these rows over the state."""
        moves, _, inverse = self._factors
        moved = rows @ moves
        return np.einsum("ij,ij->i", moved @ inverse, moved)

    def shared_part(self, rows: Indices, columns: Indices) -> Floats | float:
        """These entries of U M⁻¹ Uᵀ."""
        moves, _, inverse = self._factors
        terms = (move[rows] * other[columns] for move, other in zip(moves.T, inverse @ moves.T, strict=True))
        return sum(terms, 0.0)

    def _with_shared_part(self, rows: Sparse, columns: Floats, states: Indices | None = None) -> Floats:
        """The columns, which hold these `states` or all, plus U M⁻¹ Uᵀ rowsᵀ. They are overwritten."""
        moves, _, inverse = self._factors
        if inverse.size:
            columns += (moves if states is None else moves[states]) @ (inverse @ (rows @ moves).T)
        return columns

    def absorbed_by_factors(self) -> Floats:
        """For each row, the share of its own error that the estimate puts down to the factors."""
        _, multipliers, inverse = self._factors
        return self._variance / self.scale * np.einsum("ij,ij->i", multipliers @ inverse, multipliers)

    def fit(self, residuals: Floats) -> Floats:
        """The step that best explains the residuals, or each column of them."""
        x, y = self._explain(residuals.reshape(len(residuals), -1) / self._norms[:, None])
        moves, _, inverse = self._factors
        step = x + moves @ (inverse @ (self._shared.T @ y)) / self.scale  # x + U M⁻¹ Bᵀy
        return step.reshape(-1, *residuals.shape[1:])

    def chord_step(
        self, residuals: Floats, multipliers: Floats, transposed: Callable[[Floats], Floats]
    ) -> tuple[Floats, Floats]:
        """Newton's step for many nonlinear problems, with this one factor in place of each one's own.

        `transposed` gives each problem's own Hᵀ times a column, so the steps vanish at its true optimum.
        Returns the step of the states and the new multipliers, which start at 0.
        """
        z = residuals / self._norms[:, None] + self._variance[:, None] * multipliers
        moves, responses, inverse = self._factors
        if inverse.size:
            z += self._shared @ (self._shared.T @ multipliers / self.scale)
        x, y = self._step(-transposed(multipliers / self._norms[:, None]), z)
        if inverse.size:
            factors = inverse @ (self._shared.T @ y) / self.scale
            x = x + moves @ factors
            y = y + responses @ factors
        return x, multipliers + y

    @cached_property
    def _rounding(self) -> float:
        """How far the rounding of a right-hand side of unit length may move the solution."""
        probes = np.random.default_rng(0).choice((-1.0, 1.0), (self.state_size, 2))
        response = self._step(probes, np.zeros((len(self._norms), 2)))[0]
        return float(np.finfo(float).eps * np.abs(response).max())

    def _respond(self, rows: Sparse) -> tuple[Floats, Floats]:
        """The x and y for b = rowsᵀ and z = 0. That x, times `scale`, is (G + added)⁻¹ rowsᵀ."""
        # A row that exact measurements determine has the answer zero, which has no relative accuracy.
        negligible = row_norms(rows) * self._rounding if (self._variance == 0).any() else 0.0
        x, y = self._refined(rows.toarray().T, np.zeros((len(self._norms), rows.shape[0])), negligible)
        is_zero = np.abs(x).max(axis=0) <= 4 * negligible
        x[:, is_zero] = y[:, is_zero] = 0.0
        return x, y

    def columns(self, rows: Sparse) -> Floats:
        """The state's covariance times rowsᵀ."""
        return self._with_shared_part(rows, self.scale * self._respond(rows)[0])

    def unrefined_columns(self, rows: Sparse, states: Indices | None = None) -> Floats:
        """What `columns` gives at these `states`, or at all, but by one solve, for a factor that has been checked."""
        wanted = np.arange(self.state_size) if states is None else states
        if self.is_large:
            solution = self.factor.solve_for_rows(self.scale * rows, wanted)
        else:
            right = np.zeros((self.matrix.shape[0], rows.shape[0]))
            right[: self.state_size] = self.scale * rows.toarray().T
            solution = self.factor.solve(right)[wanted]
        return self._with_shared_part(rows, solution, states)

    def among(self, rows: Sparse) -> Floats:
        """The covariance of the rows. Refinement is spared if a sample shows that it changes nothing."""
        sample = rows[:: max(rows.shape[0] // 6, 1)]
        refined = rows @ self.columns(sample)
        error = np.abs(rows @ self.unrefined_columns(sample) - refined).max(axis=0)
        is_sound = bool(np.all(error <= 0.1 * TOLERANCE * np.abs(refined).max(axis=0)))
        solve = self.unrefined_columns if is_sound else self.columns
        return np.hstack(self.in_batches(lambda part: rows @ solve(rows[part]), rows.shape[0], is_sound))

    def square_root(self, rows: Sparse) -> Floats:
        """S, for which SᵀS is the covariance of the rows. Formed so, that cannot be indefinite."""
        root = np.sqrt(self.scale * self._variance)[:, None]
        own = np.hstack(self.in_batches(lambda part: root * self._respond(rows[part])[1], rows.shape[0]))
        moves, _, inverse = self._factors
        if not inverse.size:
            return own
        shared = rows @ moves @ np.linalg.cholesky(inverse)
        return np.vstack([own, shared.T])

    def batches(self, count: int, unrefined: bool = False) -> list[slice]:
        """Runs of right-hand sides small enough to keep memory bounded. A large system halves them for threads."""
        entries_per_column = self.state_size if unrefined else 3 * len(self._norms)
        most = _MOST_COLUMNS_AT_ONCE
        if self.is_large:
            most = min(_MOST_COLUMNS_IN_A_KERNEL, max(math.ceil(count / 2), 4))
        return runs_of(count, min(most, _ENTRIES_AT_ONCE // entries_per_column))

    def in_batches(self, solve: Callable[[slice], _Answer], count: int, unrefined: bool = False) -> list[_Answer]:
        """What `solve` gives for each of the `batches`. Only our own factor can serve several threads at once."""
        return map_on_threads(solve, self.batches(count, unrefined), pays=self.is_large)


def quickly_or_stably(equations: Equations, use: Callable[[LeastSquares], _Answer]) -> _Answer:
    """Call `use` with the gain matrix's factor, and with the augmented system's if that falls short."""
    try:
        return use(LeastSquares(equations, augmented=False))
    except InaccurateError:
        return use(LeastSquares(equations, augmented=True))
