"""The prices on the cuts. They are those of the best mixture of the subsets that the regions have proposed.

With a chance π for each subset o, M = Σ π R_oo⁻¹ and L = C - R, the mixture gains tr(Pᵀ (L + M⁻¹)⁻¹ P), which is
concave in π. No prices can give a bound below that, and the Y of the best mixture gives the least.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices
from gridsense.placement.bounds.regions.shift import Shift
from gridsense.placement.problem.forms import Explicit, narrow_root
from gridsense.placement.search import Effort

_MOST_STEPS = 40
_PRECISION = 0.008  # of what the last sites gain
_TO_BOUNDARY = 0.9


class Proposal(NamedTuple):
    region: int
    sites: tuple[int, ...]


class _Blend:
    """One operating point, among the readings that some proposal has. Its *copies* are those of each proposal."""

    def __init__(self, part: Explicit, shift: Shift, proposals: Sequence[Proposal]) -> None:
        own = [part.groups.readings(proposal.sites) for proposal in proposals]
        self.readings, self.copied = np.unique(np.concatenate(own), return_inverse=True)
        self.owner, block = np.repeat(np.arange(len(own)), list(map(len, own))), shift.among(self.readings)
        self.rest = part.variance[np.ix_(self.readings, self.readings)] - block
        root = part.root[self.readings]
        self.root = narrow_root(root) if root.shape[1] > len(root) else root
        copies = np.arange(len(self.copied))
        places = np.split(self.copied, np.cumsum(list(map(len, own)))[:-1])
        self.gather = sparse.csr_array((np.ones(len(copies)), (self.copied, copies)))
        self.total = sparse.csr_array((np.ones(len(copies)), (self.owner, copies)))
        inverses = sparse.block_diag([np.linalg.inv(block[np.ix_(at, at)]) for at in places])
        self.solver = sparse.csr_array(inverses @ self.gather.T)
        self.step_work = 1e-3 + 2e-10 * len(root) ** 3 + (1e-8 + 3e-11 * self.root.shape[1]) * len(copies) ** 2

    def move_to(self, chances: Floats) -> tuple[float, Floats, Floats]:
        """The gain, its gradient, and minus its Hessian."""
        self.precision = self.gather @ self.solver.multiply(chances[self.owner, None])
        self.residual_map = np.linalg.inv(np.eye(len(self.rest)) + self.rest @ self.precision)
        residual = self.residual_map @ self.root
        fits = self.solver @ residual
        gradient = self.total @ np.einsum("ij,ij->i", fits, residual[self.copied])
        paired = fits @ fits.T
        paired *= (self.residual_map @ self.rest)[self.copied].take(self.copied, axis=1)
        return float(np.vdot(self.precision @ residual, self.root)), gradient, 2 * self.total @ (self.total @ paired).T


class Mixture:
    """A region's chances sum to at most 1, and the mean `usage` of the allowance to at most 1.

    The `proposals` come with their chances in the last mixture, or 0, as a start.
    """

    def __init__(
        self,
        parts: Sequence[Explicit],
        shifts: Sequence[Shift],
        proposals: Mapping[Proposal, float],
        usage: Floats,
        effort: Effort,
    ) -> None:
        self._parts = parts
        self._blends = [_Blend(part, shift, list(proposals)) for part, shift in zip(parts, shifts, strict=True)]
        regions = np.array([proposal.region for proposal in proposals])
        rows = np.vstack([regions == np.unique(regions)[:, None], usage])
        chances = 1 / (1 + rows[:-1].sum(axis=1) @ rows[:-1])
        chances *= 0.9 / max(usage @ chances, 0.9)
        barrier = 0.0
        last = np.array(list(proposals.values()))
        chances = 0.15 * chances + 0.85 * last if last.any() else chances
        for _ in range(_MOST_STEPS):
            gains, gradients, curvatures = zip(*(blend.move_to(chances) for blend in self._blends), strict=True)
            effort.spent += sum(blend.step_work for blend in self._blends)
            self.chances = chances
            pull = sum(gradients) * chances
            slack = 1 - rows @ chances
            barrier = barrier or (0.04 if last.any() else 0.2) * pull.mean()
            if barrier * len(chances) <= _PRECISION * pull.sum() or effort.out_of_time:
                break
            crowding = rows * chances / slack[:, None]
            curvature = sum(curvatures) * np.outer(chances, chances) + barrier * (crowding.T @ crowding)
            curvature.flat[:: len(chances) + 1] += barrier
            change = np.linalg.solve(curvature, pull + barrier * (1 - crowding.sum(axis=0)))
            length = min(1.0, _TO_BOUNDARY / max(-change.min(), (crowding @ change).max(), 1e-9))
            chances = chances * (1 + length * change)
            barrier *= 0.25 if length == 1 else 0.5 if length > 0.5 else 1.0
        # What the whole allowance is worth at the margin: the price at which the proposals promise least.
        values = np.sum(gradients, axis=0)
        prices = np.linspace(0, 2, 401) * pull.sum()
        nets = [(values[own] - prices[:, None] * usage[own]).max(axis=1).clip(0) for own in rows[:-1].astype(bool)]
        best = int(np.argmin(promises := prices + np.sum(nets, axis=0)))
        self.price = float(prices[best])
        #: What the bound would be if the regions had nothing better to propose.
        self.promise = float(sum(gains) - pull.sum() + promises[best])

    def coefficients(self, number: int) -> tuple[Indices, Floats]:
        """The rows of Y that are not zero, for one operating point."""
        blend = self._blends[number]
        return blend.readings, blend.precision @ (blend.residual_map @ self._parts[number].root[blend.readings])
