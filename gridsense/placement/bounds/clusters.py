"""The cluster bound: the relaxation with a block-diagonal shift.

The relaxation gains most by spreading one sensor over neighbours that read nearly the same. Let the
shift R have a full block for each cluster of such sites, with C = L + R and E = P - LY. Then for any Y

    J(S) ≤ tr(YᵀLY) + Σ_clusters tr(E_oᵀ R_oo⁻¹ E_o),        o = the part of S in the cluster,

and every subset o of a small cluster can be tried. Y and R are found by descent on a smoothed form
of the right-hand side; the bound holds at each step. It serves sites with one reading each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, combinations, islice

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
from gridsense.placement import work
from gridsense.placement.bounds.descent import descent_steps
from gridsense.placement.bounds.likeness import gathered
from gridsense.placement.bounds.relaxation import ROUNDING, Iterate, Tangent
from gridsense.placement.problem.choice import Remainder
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.problem.groups import whitening

CLUSTER_SIZE = 8

_STEPS_PER_STAGE = 40
_SMOOTHING = 0.3  # the temperature, summed over the clusters, as a share of the gap
_BARRIER_SHARE = 0.06  # of the temperature


def find_clusters(remainder: Remainder, size: int) -> list[list[int]]:
    """Sets of up to `size` sites whose readings are closely correlated."""
    sites = len(remainder.sites)
    likeness = np.zeros((sites, sites))
    for part in remainder.parts:
        deviation = np.sqrt(np.maximum(part.variance.diagonal() - part.noise, 1e-9 * part.noise))
        likeness += np.abs(part.variance) / np.outer(deviation, deviation)
    return [cluster.tolist() for cluster in gathered(likeness.round(9), size)]


class ClusterSubsets:
    """Every subset of every cluster that is within the count, the empty ones first."""

    def __init__(self, clusters: list[list[int]], site_count: int, most: int) -> None:
        largest = min(most, max(map(len, clusters)))
        by_size: list[list[tuple[int, ...]]] = [[] for _ in range(largest + 1)]
        owners = []
        for size, subsets in enumerate(by_size):
            for number, cluster in enumerate(clusters):
                for subset in combinations(cluster, size):
                    subsets.append(subset)
                    owners.append(number)
        self.cluster_count = len(clusters)
        #: The cluster of each subset.
        self.cluster = np.array(owners)
        #: Which sites (columns) each subset (rows) holds.
        self.members = np.zeros((len(self.cluster), site_count), bool)
        for row, subset in enumerate(chain.from_iterable(by_size)):
            self.members[row, list(subset)] = True
        stacks = [np.array(subsets) for subsets in by_size[1:]]
        #: For each size, where each subset's entries lie in a flattened sites-by-sites matrix.
        self.entries = [stack[:, :, None] * site_count + stack[:, None, :] for stack in stacks]
        self.site_cluster = np.empty(site_count, int)
        for number, cluster in enumerate(clusters):
            self.site_cluster[cluster] = number
        #: The rows and columns of the upper triangle of R's blocks.
        self.block_entries = np.nonzero(np.triu(self.site_cluster[:, None] == self.site_cluster))

    def best(self, values: Floats) -> Floats:
        """The largest value in each cluster."""
        best = np.full(self.cluster_count, -np.inf)
        np.maximum.at(best, self.cluster, values)
        return best


@dataclass(frozen=True, eq=False)
class ClusterBound:
    """J(S) ≤ constant + the sum of `values` over the subsets that make up S, for every allowed S."""

    sites: Indices
    subsets: ClusterSubsets
    constant: float
    values: Floats
    shares: Floats

    @property
    def bound(self) -> float:
        return self.constant + float(self.subsets.best(self.values).sum())

    def given(self, taken: Mask, free: Mask) -> tuple[float, Floats, Floats]:
        """The bound with these sites taken and only those others free, then with each site in, and out."""
        members = self.subsets.members
        cluster = self.subsets.cluster
        possible = ~members[:, ~(taken | free)].any(axis=1)
        held = np.bincount(self.subsets.site_cluster[taken], minlength=self.subsets.cluster_count)
        possible &= members[:, taken].sum(axis=1) == held[cluster]
        best = self.subsets.best(np.where(possible, self.values, -np.inf))
        bound = self.constant + float(best.sum())
        if bound == -np.inf:
            return bound, np.full(len(free), bound), np.full(len(free), bound)
        members = members[possible]
        cluster = cluster[possible]
        bounds = (bound - best[cluster] + self.values[possible])[:, None]
        own = cluster[:, None] == self.subsets.site_cluster
        if_in = np.where(members, bounds, -np.inf).max(axis=0)
        if_out = np.where(own & ~members, bounds, -np.inf).max(axis=0)
        return bound, if_in, if_out


class _Side:
    """Y and R of one operating point, scaled so that the diagonal shift is 1 and the gains are near 1."""

    def __init__(self, part: Explicit, shares: Floats, shift: Floats, unit: float, subsets: ClusterSubsets) -> None:
        scale = np.sqrt(shift)
        self.variance = part.variance / np.outer(scale, scale)
        self.root = part.root / (scale[:, None] * np.sqrt(unit))
        self.subsets = subsets
        rows, columns = subsets.block_entries
        coefficients = Tangent(part, shares, 0.9 * shift).coefficients * scale[:, None] / np.sqrt(unit)
        self.start = np.r_[coefficients.ravel(), np.where(rows == columns, 0.9, 0.0)]
        self._doubling = np.where(rows == columns, 1.0, 2.0)

    def move_to(self, point: Floats) -> tuple[float, Floats, float]:
        """tr(YᵀLY), each subset's value, and the barrier. Raises LinAlgError unless 0 < R < C."""
        self.coefficients = point[: self.root.size].reshape(self.root.shape)
        shift = np.zeros_like(self.variance)
        shift[self.subsets.block_entries] = point[self.root.size :]
        shift.T[self.subsets.block_entries] = point[self.root.size :]
        self.rest = self.variance - shift
        self._whites = whitening(self.rest), whitening(shift)
        fitted = self.rest @ self.coefficients
        self.residual = self.root - fitted
        gram = self.residual @ self.residual.T
        self._inverses = [np.linalg.inv(shift.flat[entries]) for entries in self.subsets.entries]
        self._products = [
            inverse @ gram.flat[entries] for inverse, entries in zip(self._inverses, self.subsets.entries, strict=True)
        ]
        traces = [np.einsum("nii->n", product) for product in self._products]
        values = np.concatenate([np.zeros(self.subsets.cluster_count), *traces])
        rounding = ROUNDING * (self.variance.diagonal() @ np.sum(self.coefficients**2, axis=1))
        barrier = 2 * sum(np.log(white.diagonal()).sum() for white in self._whites)
        return float(np.vdot(self.coefficients, fitted) + rounding), values, barrier

    def _mixed(self, stacks: list[Floats], chances: Floats) -> Floats:
        """The sites-by-sites matrix that sums each subset's block, times its chance."""
        total = np.zeros(self.variance.size)
        at = self.subsets.cluster_count
        for stack, entries in zip(stacks, self.subsets.entries, strict=True):
            weighted = chances[at : at + len(stack), None, None] * stack
            at += len(stack)
            total += np.bincount(entries.ravel(), weighted.ravel(), len(total))
        return total.reshape(self.variance.shape)

    def gradient(self, chances: Floats, barrier: float) -> Floats:
        """The gradient in Y and R at the point last moved to, where each subset counts with its chance."""
        self.precision = self._mixed(self._inverses, chances)
        pulled = self.precision @ self.residual
        self._nearness = [white.T @ white for white in self._whites]
        near_ceiling, near_zero = self._nearness
        by_shift = (2 * pulled - self.coefficients) @ self.coefficients.T + barrier * (near_ceiling - near_zero)
        by_subset = [product @ inverse for product, inverse in zip(self._products, self._inverses, strict=True)]
        by_shift -= self._mixed(by_subset, chances)
        by_shift = (by_shift + by_shift.T)[self.subsets.block_entries] * self._doubling / 2
        by_coefficients = 2 * self.rest @ (self.coefficients - pulled)
        return np.r_[by_coefficients.ravel(), by_shift]

    def preconditioners(self, barrier: float) -> tuple[Floats, Floats]:
        """Inverses of the parts of the Hessian that are known in closed form: for Y, and for R's barrier."""
        rest = self.rest
        rows, columns = self.subsets.block_entries
        for_shift = 0.1 * np.diag(self._doubling)
        for near in self._nearness:
            pairing = near[rows][:, rows] * near[columns][:, columns] + near[rows][:, columns] * near[columns][:, rows]
            for_shift += barrier * pairing * np.outer(self._doubling, self._doubling) / 2
        for_coefficients = 2 * (rest + rest @ self.precision @ rest) + 0.3 * np.eye(len(rest))
        return np.linalg.inv(for_coefficients), np.linalg.inv(for_shift)


def suits_clusters(remainder: Remainder) -> bool:
    """Whether there is a choice among sites that have one reading each."""
    return remainder.has_choice and all(part.groups.scalar for part in remainder.parts)


def stage_work(remainder: Remainder) -> float:
    """The work of one of the `cluster_stages`."""
    count = remainder.allowance.count
    return work.cluster_stage(len(remainder.sites), count, len(remainder.parts), CLUSTER_SIZE, _STEPS_PER_STAGE)


def cluster_stages(remainder: Remainder, start: Iterate, floor: float) -> Iterator[ClusterBound]:
    """Ever better bounds, which aim at `floor`. There are none where the bound does not apply."""
    if suits_clusters(remainder) and start.gradient @ start.shares > 0 and start.bound > floor:
        yield from _ClusterSearch(remainder, start).stages(start.bound, floor)


class _ClusterSearch:
    """Descent on the smoothed bound. The allowance enters through prices on the count and the budget."""

    def __init__(self, remainder: Remainder, start: Iterate) -> None:
        self.remainder = remainder
        allowance = remainder.allowance
        self.subsets = ClusterSubsets(find_clusters(remainder, CLUSTER_SIZE), len(remainder.sites), allowance.count)
        self.unit = float(start.gradient @ start.shares) / allowance.count
        self.sides = [
            _Side(part, start.shares, shift, self.unit, self.subsets)
            for part, shift in zip(remainder.parts, start.shifts, strict=True)
        ]
        usage = [np.ones(len(remainder.sites))]
        if np.isfinite(allowance.budget):
            usage.append(remainder.costs * allowance.count / allowance.budget)
        self.usage = self.subsets.members @ np.transpose(usage)  # each resource is limited to the count
        self.ends = np.cumsum([len(side.start) for side in self.sides])
        # The variables are the square roots of the prices, which keeps those from going negative.
        self.point = np.concatenate([*(side.start for side in self.sides), np.full(len(usage), len(usage) ** -0.5)])
        self.temperature = 0.0
        self._least: float = np.inf

    def _objective(self, point: Floats) -> tuple[float, Floats] | None:
        """The smoothed bound and its gradient, or None unless 0 < R < C. It also keeps the least true bound."""
        *pieces, roots = np.split(point, self.ends)
        count = self.remainder.allowance.count
        cluster = self.subsets.cluster
        try:
            terms = [side.move_to(piece) for side, piece in zip(self.sides, pieces, strict=True)]
        except np.linalg.LinAlgError:
            return None
        constants, values, barriers = zip(*terms, strict=True)
        constant = sum(constants) + count * (roots @ roots)
        net = sum(values) * (1 + 1e-10) - self.usage @ roots**2
        tops = self.subsets.best(net)
        odds = np.exp((net - tops[cluster]) / self.temperature)
        totals = np.bincount(cluster, odds)
        chances = odds / totals[cluster]
        constant_in_full = self.remainder.efficacy + self.unit * constant
        bound = constant_in_full + self.unit * tops.sum()
        if bound < self._least:
            self._least = bound
            self._leader = constant_in_full, self.unit * net, chances
        barrier = _BARRIER_SHARE * self.temperature
        value = constant + np.sum(tops + self.temperature * np.log(totals)) + barrier * sum(barriers)
        by_price = 2 * roots * (count - chances @ self.usage)
        return value, np.concatenate([*(side.gradient(chances, barrier) for side in self.sides), by_price])

    def _precondition(self, vector: Floats) -> Floats:
        *pieces, roots = np.split(vector, self.ends)
        result = []
        for side, (for_coefficients, for_shift), piece in zip(self.sides, self._inverses, pieces, strict=True):
            split = side.root.size
            coefficients = piece[:split].reshape(side.root.shape)
            result.append((for_coefficients @ coefficients).ravel())
            result.append(for_shift @ piece[split:])
        return np.concatenate([*result, roots * 0.1 / self.remainder.allowance.count])

    def stages(self, start_bound: float, floor: float) -> Iterator[ClusterBound]:
        """The best bound after each run of steps. The smoothing fades as the bound nears `floor`."""
        per_gap = _SMOOTHING / self.unit / self.subsets.cluster_count
        self.temperature = per_gap * (start_bound - floor)
        while self._objective(self.point) is not None:
            barrier = _BARRIER_SHARE * self.temperature
            try:
                self._inverses = [side.preconditioners(barrier) for side in self.sides]
            except np.linalg.LinAlgError:
                return
            steps = descent_steps(self._objective, self.point, self._precondition)
            for point in islice(steps, _STEPS_PER_STAGE):
                self.point = point
            constant, values, chances = self._leader
            yield ClusterBound(self.remainder.sites, self.subsets, constant, values, chances @ self.subsets.members)
            wanted = per_gap * (self._least - floor)
            self.temperature = max(min(0.9 * self.temperature, wanted), 0.4 * self.temperature)
