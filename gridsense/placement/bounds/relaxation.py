"""The relaxation bound with its diagonal shift, on a problem that is written out.

Split C = L + R, with R diagonal and positive and L positive semidefinite. For any matrix Y,

    J(S) ≤ tr(YᵀLY) + Σ_{i in S} |P_i - (LY)_i|² / R_i

for every layout S at once, so the best allowed sum bounds them all. The Y that is used belongs to
shares w in [0, 1]: Y = (C + diag t)⁻¹P with t = R (1/w - 1). The relaxed efficacy J(w, R) = tr(YᵀP) is
concave in w and convex in R, and its saddle point gives the least bound. With R the sensors' own
noise this is the plain relaxation. Newton's method follows a barrier path to the saddle point, but
the bound owes nothing to its convergence.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from gridsense.arrays import Floats
from gridsense.placement.problem.allowance import LinearBound
from gridsense.placement.problem.choice import MatrixProblem, Remainder
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.problem.groups import whitening

MAX_STEPS = 80

_TO_BOUNDARY = 0.85
_BARRIER_FALL = 0.35
ROUNDING = 16 * np.finfo(float).eps


class Start(NamedTuple):
    """A point on the path of a like problem, from which to begin."""

    shares: Floats
    shifts: list[Floats]
    barrier: float


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of the path, with the bound that it proves."""

    shares: Floats
    shifts: list[Floats]  # R, for each operating point
    barrier: float
    value: float
    bound: float
    gradient: Floats
    linear: LinearBound

    @property
    def slack(self) -> float:
        """Roughly how far the bound may still fall."""
        return self.barrier * len(self.shares) + self.bound - self.value


class Tangent:
    """The inequality above for one operating point, at given shares (one for each reading) and shift."""

    def __init__(self, part: Explicit, shares: Floats, shift: Floats) -> None:
        self.part = part
        self.shares = shares
        self.shift = shift
        scale = np.sqrt(shares)
        scaled = scale[:, None] * part.variance * scale
        scaled.flat[:: len(scale) + 1] += shift * (1 - shares)
        white = whitening(scaled) * scale
        self.inverse = white.T @ white  # (C + diag t)⁻¹
        self.coefficients = self.inverse @ part.root  # Y
        self.sizes = np.einsum("ij,ij->i", self.coefficients, self.coefficients)  # |Y_i|²
        fitted = part.variance @ self.coefficients - shift[:, None] * self.coefficients  # LY
        residual = part.root - fitted
        self.gradient = np.einsum("ij,ij->i", residual, residual) / shift
        self.constant = float(np.vdot(self.coefficients, fitted) + ROUNDING * (part.variance.diagonal() @ self.sizes))

    def newton_terms(self, ceiling: Floats | None, barrier: float) -> tuple[Floats, Floats, Floats | None]:
        """The gradient and minus the Hessian in log w, with R eliminated, and R's step as a function of w's.

        In t, J has gradient -|Y_i|² and Hessian 2 (C + diag t)⁻¹ ∘ YYᵀ.
        """
        groups = self.part.groups
        by_share = self.shift / self.shares
        by_shift = self.shift * (1 / self.shares - 1)
        in_t = 2 * self.inverse * (self.coefficients @ self.coefficients.T)
        pull = self.sizes * by_share
        diagonal = slice(None, None, len(pull) + 1)
        curvature = -by_share[:, None] * in_t * by_share
        curvature.flat[diagonal] += 2 * pull
        gradient = groups.total(pull)
        curvature = groups.total(groups.total(curvature), axis=1)
        if ceiling is None:
            return gradient, curvature, None
        white = whitening(ceiling - np.diag(self.shift)) * np.sqrt(self.shift)
        nearness = white.T @ white
        shift_curvature = by_shift[:, None] * in_t * by_shift + barrier * nearness**2
        shift_curvature.flat[diagonal] += barrier
        mixed = -by_shift[:, None] * in_t * by_share
        mixed.flat[diagonal] += pull
        shift_gradient = barrier * (nearness.diagonal() - 1) - self.sizes * by_shift
        mixed = groups.total(mixed, axis=1)
        response = _solve(shift_curvature, np.column_stack([mixed, shift_gradient]))
        coupling = mixed.T @ response
        return gradient - coupling[:, -1], curvature + coupling[:, :-1], response


def _solve(matrix: Floats, right: Floats) -> Floats:
    _, solution, failed = lapack.dposv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("the Newton system is not positive definite")
    return solution


def _fits_under(ceiling: Floats, shift: Floats) -> bool:
    _, failed = lapack.dpotrf(ceiling - np.diag(shift), clean=False, overwrite_a=True)
    return not failed


def _first_shift(part: Explicit, ceiling: Floats) -> Floats:
    """A blend of two shifts that fit: the noise, and a share of each reading's variance given all the others."""
    white = whitening(ceiling)
    own = 1 / np.einsum("ij,ij->j", white, white)
    white *= np.sqrt(own)
    own /= np.abs(white.T @ white).sum(axis=1).max()
    mix = 0.3 if np.median(own / part.noise) < 2 else 0.7
    return 0.9 * (mix * own + (1 - mix) * part.noise)


def follow_path(
    remainder: Remainder, shifted: bool = True, start: Start | None = None, ceilings: Sequence[Floats] | None = None
) -> Iterator[Iterate]:
    """Iterates towards the least bound, until rounding stops them. There are none if there is no choice to make.

    R stays under `ceilings`, by default C.
    """
    if not remainder.has_choice:
        return
    try:
        with np.errstate(divide="raise", invalid="raise", over="raise"):
            path = _Path(remainder, shifted, start, ceilings)
        for _ in range(MAX_STEPS):
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                iterate = path.iterate()
            yield iterate
            if iterate.barrier * len(iterate.shares) < 1e-10 * iterate.bound or not iterate.gradient.any():
                return
            with np.errstate(divide="raise", invalid="raise", over="raise"):
                path.step()
    except (np.linalg.LinAlgError, FloatingPointError):
        return


class _Path:
    """The barrier path: the shares w and shifts R, and the Newton steps that move them."""

    def __init__(
        self, remainder: Remainder, shifted: bool, start: Start | None, ceilings: Sequence[Floats] | None
    ) -> None:
        self.remainder = remainder
        parts = remainder.parts
        allowance = remainder.allowance
        count = len(remainder.sites)
        self.rows = np.ones((1, count)) / allowance.count  # the allowance is rows @ shares ≤ 1
        if np.isfinite(allowance.budget):
            self.rows = np.vstack([self.rows, remainder.costs / allowance.budget])
        shares = np.full(count, allowance.count / count)
        self.barrier = 0.0
        if start is not None:
            shares = 0.85 * start.shares + 0.1 * shares
            self.barrier = start.barrier
        self.shares = np.minimum(0.97 * shares / (self.rows @ shares).max(), 0.95)
        self.ceilings: Sequence[Floats | None] = [None] * len(parts)
        self.shifts = [part.noise for part in parts]
        if shifted:
            ceilings = ceilings or [part.variance for part in parts]
            self.ceilings = ceilings
            if start is None:
                self.shifts = list(map(_first_shift, parts, ceilings))
            else:
                self.shifts = [0.93 * shift for shift in start.shifts]
            if not all(map(_fits_under, ceilings, self.shifts)):
                raise np.linalg.LinAlgError("the shift does not fit")

    def iterate(self) -> Iterate:
        remainder = self.remainder
        self.tangents = [
            Tangent(part, self.shares[part.groups.owner], shift)
            for part, shift in zip(remainder.parts, self.shifts, strict=True)
        ]
        gradient = sum((tangent.part.groups.total(tangent.gradient) for tangent in self.tangents), np.zeros(()))
        constant = remainder.efficacy + sum(tangent.constant for tangent in self.tangents)
        linear = remainder.allowance.linear_bound(gradient, remainder.costs)
        slope = float(gradient @ self.shares)
        if not self.barrier:
            self.barrier = 0.1 * max(slope, 0.2 * (constant - remainder.efficacy)) / len(gradient)
        return Iterate(
            self.shares, self.shifts, self.barrier, constant + slope, constant + linear.total, gradient, linear
        )

    def step(self) -> None:
        """One Newton step, in relative changes of w and R."""
        shares = self.shares
        barrier = self.barrier
        pairs = zip(self.tangents, self.ceilings, strict=True)
        terms = [tangent.newton_terms(ceiling, barrier) for tangent, ceiling in pairs]
        gradients, curvatures, responses = zip(*terms, strict=True)
        odds = shares / (1 - shares)
        crowding = self.rows * shares / (1 - self.rows @ shares)[:, None]
        curvature = sum(curvatures) + barrier * (crowding.T @ crowding)
        curvature.flat[:: len(shares) + 1] += barrier * (1 + odds**2)
        change = _solve(curvature, sum(gradients) + barrier * (1 - odds - crowding.sum(axis=0)))
        shift_changes = [
            np.zeros(()) if response is None else -(response[:, :-1] @ change + response[:, -1])
            for response in responses
        ]
        reach = max(-change.min(), (odds * change).max(), (crowding @ change).max(), *(-c.min() for c in shift_changes))
        length = self._length_that_fits(min(1.0, _TO_BOUNDARY / max(reach, 1e-9)), shift_changes)
        self.shares = shares * (1 + length * change)
        self.shifts = [shift * (1 + length * c) for shift, c in zip(self.shifts, shift_changes, strict=True)]
        if length == 1:
            self.barrier *= _BARRIER_FALL
        elif length > 0.5:
            self.barrier *= 0.7

    def _length_that_fits(self, length: float, shift_changes: Sequence[Floats]) -> float:
        """The step's length, shortened until every shift stays well under its ceiling."""
        for ceiling, shift, shift_change in zip(self.ceilings, self.shifts, shift_changes, strict=True):
            while ceiling is not None and not _fits_under(ceiling, shift * (1 + length / _TO_BOUNDARY * shift_change)):
                length *= 0.6
                if length < 1e-8:
                    raise np.linalg.LinAlgError("the shift cannot move")
        return length


def relaxed_efficacy(problem: MatrixProblem, shares: Floats) -> tuple[float, Floats]:
    """J(w) for a share of every site, and its gradient."""
    values = []
    gradients = []
    for form in problem.forms:
        value, by_reading = form.tangent(shares[form.groups.owner])
        values.append(value)
        gradients.append(form.groups.total(by_reading))
    return sum(values), np.sum(gradients, axis=0)


def filled_to_capacity(wanted: Floats, usage: Floats) -> Floats:
    """Shares in proportion to `wanted`, none above 1, that use the whole capacity."""
    shares = wanted / (wanted @ usage)
    for _ in range(20):
        full = shares >= 1
        rest = float(shares[~full] @ usage[~full])
        if rest <= 0 or not (shares > 1).any():
            break
        shares = np.where(full, 1.0, shares * max(1 - usage[full].sum(), 0.0) / rest)
    return shares.clip(0, 1)
