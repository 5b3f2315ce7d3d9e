"""The prices on the cuts. They are those of the best mixture of the subsets that the regions have proposed.

With a chance π for each subset o, M = Σ π R_oo⁻¹ and L = C - R, the mixture gains tr(Pᵀ (L + M⁻¹)⁻¹ P), which is
concave in π. No prices can give a bound below that, and the Y of the best mixture gives the least.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Floats, Indices, Mask
from gridsense.placement import work
from gridsense.placement.bounds.regions.shift import Shift
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.problem.roots import narrow_root
from gridsense.placement.search import Effort

_MOST_STEPS = 40
_PRECISION = 0.008  # of what the last sites gain
_TO_BOUNDARY = 0.9


class Proposal(NamedTuple):
    """A subset of one region's sites."""

    region: int
    sites: tuple[int, ...]


class _Blend:
    """One operating point, among the readings that some proposal has. Its *copies* are those of each proposal."""

    def __init__(self, part: Explicit, shift: Shift, proposals: Sequence[Proposal]) -> None:
        own = [part.groups.readings(proposal.sites) for proposal in proposals]
        self.readings, self.copied = np.unique(np.concatenate(own), return_inverse=True)
        sizes = [len(readings) for readings in own]
        self.owner = np.repeat(np.arange(len(own)), sizes)  # the proposal of each copy
        block = shift.among(self.readings)
        self.rest = part.variance[np.ix_(self.readings, self.readings)] - block
        root = part.root[self.readings]
        self.root = narrow_root(root) if root.shape[1] > len(root) else root
        copies = np.arange(len(self.copied))
        places = np.split(self.copied, np.cumsum(sizes)[:-1])
        self.gather = sparse.csr_array((np.ones(len(copies)), (self.copied, copies)))
        self.total = sparse.csr_array((np.ones(len(copies)), (self.owner, copies)))
        inverses = sparse.block_diag([np.linalg.inv(block[np.ix_(at, at)]) for at in places])
        self.solver = sparse.csr_array(inverses @ self.gather.T)
        self.step_work = work.mixture_step(len(root), self.root.shape[1], len(copies))

    def move_to(self, chances: Floats) -> tuple[float, Floats, Floats]:
        """The gain, its gradient, and minus its Hessian."""
        self.precision = self.gather @ self.solver.multiply(chances[self.owner, None])
        self.residual_map = np.linalg.inv(np.eye(len(self.rest)) + self.rest @ self.precision)
        residual = self.residual_map @ self.root
        fits = self.solver @ residual
        gradient = self.total @ np.einsum("ij,ij->i", fits, residual[self.copied])
        paired = fits @ fits.T
        paired *= (self.residual_map @ self.rest)[self.copied].take(self.copied, axis=1)
        gain = float(np.vdot(self.precision @ residual, self.root))
        curvature = 2 * self.total @ (self.total @ paired).T
        return gain, gradient, curvature


def _first_chances(limits: Floats, usage: Floats, last: Floats) -> Floats:
    """Chances well within the limits: even ones in each region, blended with the `last` if there are any."""
    in_region = limits[:-1]
    chances = 1 / (1 + in_region.sum(axis=1) @ in_region)
    chances *= 0.9 / max(usage @ chances, 0.9)
    if last.any():
        return 0.15 * chances + 0.85 * last
    return chances


def _newton_step(
    chances: Floats, barrier: float, pull: Floats, curvatures: Sequence[Floats], limits: Floats
) -> tuple[Floats, float]:
    """The next chances and barrier. The step is in relative changes, in which the gain's gradient is `pull`."""
    slack = 1 - limits @ chances
    crowding = limits * chances / slack[:, None]
    curvature = sum(curvatures) * np.outer(chances, chances) + barrier * (crowding.T @ crowding)
    curvature.flat[:: len(chances) + 1] += barrier
    change = np.linalg.solve(curvature, pull + barrier * (1 - crowding.sum(axis=0)))
    length = min(1.0, _TO_BOUNDARY / max(-change.min(), (crowding @ change).max(), 1e-9))
    if length == 1:
        barrier *= 0.25
    elif length > 0.5:
        barrier *= 0.5
    return chances * (1 + length * change), barrier


def _marginal_price(values: Floats, usage: Floats, in_region: Mask, scale: float) -> tuple[float, float]:
    """The price of the whole allowance at which the proposals promise least, and what they promise there.

    That is what the allowance is worth at the margin. It is sought from 0 to twice the `scale`.
    """
    prices = np.linspace(0, 2, 401) * scale
    best_nets = []
    for own in in_region:
        nets = values[own] - prices[:, None] * usage[own]
        best_nets.append(nets.max(axis=1).clip(0))
    promises = prices + np.sum(best_nets, axis=0)
    best = int(np.argmin(promises))
    return float(prices[best]), float(promises[best])


class Mixture:
    """The best mixture of the proposals, found along a barrier path.

    A region's chances sum to at most 1, and the mean `usage` of the allowance is at most 1.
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
        in_region = regions == np.unique(regions)[:, None]
        limits = np.vstack([in_region, usage])  # limits @ chances ≤ 1
        last = np.array(list(proposals.values()))
        chances = _first_chances(limits, usage, last)
        first_barrier_share = 0.04 if last.any() else 0.2
        barrier = 0.0
        for _ in range(_MOST_STEPS):
            terms = [blend.move_to(chances) for blend in self._blends]
            gains, gradients, curvatures = zip(*terms, strict=True)
            effort.spent += sum(blend.step_work for blend in self._blends)
            self.chances = chances
            pull = sum(gradients) * chances
            if not barrier:
                barrier = first_barrier_share * pull.mean()
            if barrier * len(chances) <= _PRECISION * pull.sum() or effort.out_of_time:
                break
            chances, barrier = _newton_step(chances, barrier, pull, curvatures, limits)
        self.price, least_promise = _marginal_price(np.sum(gradients, axis=0), usage, in_region, pull.sum())
        #: What the bound would be if the regions had nothing better to propose.
        self.promise = float(sum(gains) - pull.sum() + least_promise)

    def coefficients(self, number: int) -> tuple[Indices, Floats]:
        """The readings at which Y is not zero, and its rows there, for one operating point."""
        blend = self._blends[number]
        return blend.readings, blend.precision @ (blend.residual_map @ self._parts[number].root[blend.readings])
