"""The cluster bound: the relaxation with a block-diagonal shift.

The relaxation gains most by spreading one sensor over neighbours that read nearly the same. Let the
shift R have a full block for each cluster of such sites, with C = L + R and E = P - LY. Then for any Y

    J(S) ≤ tr(YᵀLY) + Σ_clusters tr(E_oᵀ R_oo⁻¹ E_o),        o = the part of S in the cluster,

and every subset o of a small cluster can be tried. Y and R are found by descent on a smoothed form
of the right-hand side; the bound holds at each step. It serves sites with one reading each.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np

from gridsense.arrays import Floats, Indices, Mask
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
    likeness = np.zeros((len(remainder.sites),) * 2)
    for part in remainder.parts:
        deviation = np.sqrt(np.maximum(part.variance.diagonal() - part.noise, 1e-9 * part.noise))
        likeness += np.abs(part.variance) / np.outer(deviation, deviation)
    return [cluster.tolist() for cluster in gathered(likeness.round(9), size)]


class ClusterSubsets:
    """Every subset of every cluster that is within the count, the empty ones first."""

    def __init__(self, clusters: list[list[int]], site_count: int, most: int) -> None:
        listed = [
            [(number, subset) for number, cluster in enumerate(clusters) for subset in combinations(cluster, size)]
            for size in range(min(most, max(map(len, clusters))) + 1)
        ]
        self.cluster_count = len(clusters)
        self.cluster = np.array([number for stack in listed for number, _ in stack])
        self.members = np.zeros((len(self.cluster), site_count), bool)
        for row, (_, subset) in enumerate(entry for stack in listed for entry in stack):
            self.members[row, list(subset)] = True
        stacks = [np.array([subset for _, subset in stack]) for stack in listed[1:]]
        #: For each size, where each subset's entries lie in a flattened sites-by-sites matrix.
        self.entries = [stack[:, :, None] * site_count + stack[:, None, :] for stack in stacks]
        self.site_cluster = np.empty(site_count, int)
        for number, cluster in enumerate(clusters):
            self.site_cluster[cluster] = number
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
        return (
            bound,
            np.where(members, bounds, -np.inf).max(axis=0),
            np.where(own & ~members, bounds, -np.inf).max(axis=0),
        )


class _Side:
    """Y and R of one operating point, scaled so that the diagonal shift is 1 and the gains are near 1."""

    def __init__(self, part: Explicit, shares: Floats, shift: Floats, unit: float, subsets: ClusterSubsets) -> None:
        scale = np.sqrt(shift)
        self.variance = part.variance / np.outer(scale, scale)
        self.root = part.root / (scale[:, None] * np.sqrt(unit))
        self.subsets = subsets
        rows, columns = subsets.block_entries
        coefficients = Tangent(part, shares, 0.9 * shift).coefficients * scale[:, None] / np.sqrt(unit)
        self.start = np.r_[coefficients.ravel(), 0.9 * (rows == columns)]
        self._doubling = np.where(rows == columns, 1.0, 2.0)

    def move_to(self, point: Floats) -> tuple[float, Floats, float]:
        """tr(YᵀLY), each subset's value, and the barrier. Raises LinAlgError unless 0 < R < C."""
        self.coefficients = point[: self.root.size].reshape(self.root.shape)
        shift = np.zeros_like(self.variance)
        shift[self.subsets.block_entries] = shift.T[self.subsets.block_entries] = point[self.root.size :]
        self.rest = self.variance - shift
        self._whites = whitening(self.rest), whitening(shift)
        fitted = self.rest @ self.coefficients
        self.residual = self.root - fitted
        gram = self.residual @ self.residual.T
        self._inverses = [np.linalg.inv(shift.flat[entries]) for entries in self.subsets.entries]
        self._products = [
            inverse @ gram.flat[entries] for inverse, entries in zip(self._inverses, self.subsets.entries, strict=True)
        ]
        values = np.concatenate(
            [np.zeros(self.subsets.cluster_count), *(np.einsum("nii->n", p) for p in self._products)]
        )
        rounding = ROUNDING * (self.variance.diagonal() @ np.sum(self.coefficients**2, axis=1))
        barrier = 2 * sum(np.log(white.diagonal()).sum() for white in self._whites)
        return float(np.vdot(self.coefficients, fitted) + rounding), values, barrier

    def _mixed(self, stacks: list[Floats], chances: Floats) -> Floats:
        total = np.zeros(self.variance.size)
        at = self.subsets.cluster_count
        for stack, entries in zip(stacks, self.subsets.entries, strict=True):
            weighted = chances[at : (at := at + len(stack)), None, None] * stack
            total += np.bincount(entries.ravel(), weighted.ravel(), len(total))
        return total.reshape(self.variance.shape)

    def gradient(self, chances: Floats, barrier: float) -> Floats:
        """At the point last moved to, where each subset counts with its chance."""
        self.precision = self._mixed(self._inverses, chances)
        pulled = self.precision @ self.residual
        self._nearness = [white.T @ white for white in self._whites]
        by_shift = (2 * pulled - self.coefficients) @ self.coefficients.T + barrier * (
            self._nearness[0] - self._nearness[1]
        )
        by_shift -= self._mixed(
            [p @ inverse for p, inverse in zip(self._products, self._inverses, strict=True)], chances
        )
        by_shift = (by_shift + by_shift.T)[self.subsets.block_entries] * self._doubling / 2
        return np.r_[(2 * self.rest @ (self.coefficients - pulled)).ravel(), by_shift]

    def preconditioners(self, barrier: float) -> tuple[Floats, Floats]:
        """Inverses of the parts of the Hessian that are known in closed form: for Y, and for R's barrier."""
        rest = self.rest
        (rows, columns) = self.subsets.block_entries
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
    sites = len(remainder.sites)
    subsets = sites / CLUSTER_SIZE * 2 ** min(CLUSTER_SIZE, remainder.allowance.count + 3)
    step = 8e-4 + 2.2e-6 * subsets + 6e-8 * sites**2 + 6e-10 * sites**3
    return len(remainder.parts) * (_STEPS_PER_STAGE * step + 2e-10 * (sites * CLUSTER_SIZE / 2) ** 3)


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
        *pieces, roots = np.split(point, self.ends)
        count = self.remainder.allowance.count
        cluster = self.subsets.cluster
        try:
            constants, values, barriers = zip(
                *(side.move_to(x) for side, x in zip(self.sides, pieces, strict=True)), strict=True
            )
        except np.linalg.LinAlgError:
            return None
        constant = sum(constants) + count * (roots @ roots)
        net = sum(values) * (1 + 1e-10) - self.usage @ roots**2
        tops = self.subsets.best(net)
        odds = np.exp((net - tops[cluster]) / self.temperature)
        totals = np.bincount(cluster, odds)
        chances = odds / totals[cluster]
        constant_in_full = self.remainder.efficacy + self.unit * constant
        if constant_in_full + self.unit * tops.sum() < self._least:
            self._least = constant_in_full + self.unit * tops.sum()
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
            result += [(for_coefficients @ piece[:split].reshape(side.root.shape)).ravel(), for_shift @ piece[split:]]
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
