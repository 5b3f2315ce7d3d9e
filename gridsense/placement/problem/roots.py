"""The relaxed efficacy from square roots of K and P, which is quick where few errors move many readings.

With K = FFᵀ and P = FT, the error that the readings leave is that of the least squares problem in the roots' space.
For any matrix E, and shares w,

    J(w) ≤ |T - E|² + Σ w_i |F_i E|² / r_i

with equality at E = (I + Fᵀ diag(w / r) F)⁻¹ T. So rounding in E can only raise the value.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from gridsense.arrays import Floats
from gridsense.threads import is_worth_threads, map_on_threads, runs_of


def narrow_root(root: Floats) -> Floats:
    """A square factor of root rootᵀ."""
    step = max(6 * len(root), 2000)

    def triangle_of(columns: slice) -> Floats:
        """It is made a slab at a time, to spare memory."""
        part = root[:, columns]
        triangle: Any = np.empty((0, len(root)))
        for slab in runs_of(part.shape[1], step):
            triangle = np.linalg.qr(np.vstack([triangle, part[:, slab].T]), mode="r")
        return triangle

    width = root.shape[1]
    if width <= step or not is_worth_threads(len(root) * root.size):
        return np.ascontiguousarray(triangle_of(slice(None)).T)
    halves = map_on_threads(triangle_of, runs_of(width, math.ceil(width / 2)))
    whole: Any = np.linalg.qr(np.vstack(halves), mode="r")
    return np.ascontiguousarray(whole.T)


class Roots(NamedTuple):
    """F, and T with the targets' weights in it."""

    readings: Floats
    targets: Floats

    @classmethod
    def of(cls, readings: Floats, targets: Floats, weights: Floats) -> "Roots":
        """From square roots of the covariance, with a column for each reading and for each target."""
        is_used = readings.any(axis=1)
        counting = np.flatnonzero(weights)
        weighted = targets[is_used][:, counting] * np.sqrt(weights[counting])
        if weighted.shape[1] > len(weighted):
            weighted = narrow_root(weighted)
        return cls(np.ascontiguousarray(readings[is_used].T), weighted)

    def tangent(self, shares: Floats, noise: Floats) -> tuple[float, Floats]:
        """J(w), and its gradient."""
        taken = np.flatnonzero(shares)
        rows = self.readings[taken] * np.sqrt(shares[taken] / noise[taken])[:, None]
        information = rows.T @ rows + np.eye(rows.shape[1])
        left = cho_solve(cho_factor(information, check_finite=False), self.targets, check_finite=False)
        seen = self.readings @ left
        gradient = np.einsum("ij,ij->i", seen, seen) / noise
        explained = self.targets - left
        return float(np.vdot(explained, explained) + gradient @ shares), gradient
