"""The statistics of one operating point, behind the interface that every solver uses.

The candidate readings are y = Ax + noise, the state x has covariance Σ, and the error that counts is
that of the targets Tx, each with a weight:

    K = AΣAᵀ        P = AΣTᵀ        Q = P diag(weights) Pᵀ        C = K + diag(noise)
    J(S) = tr(C_SS⁻¹ Q_SS)
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement import work
from gridsense.placement.problem.groups import Groups, SiteNumbers, stably_whitened, whitened, whitening
from gridsense.placement.problem.roots import Roots, narrow_root
from gridsense.threads import product, runs_of

_NEARLY_NOISELESS = 1e5  # a reading's variance over its noise
_TOO_PRECISE_FOR_BLOCKS = 1e6  # the same ratio, past which a site's gain must come from the factor of Q
_ENTRIES_IN_A_SLAB = 4_000_000
_REMEMBERED_LAYOUTS = 4


@dataclass(frozen=True, eq=False)
class Explicit:
    """C and a factor of Q, written out. Conditioning the factor loses half the digits that Q would."""

    variance: Floats  # C
    root: Floats  # Q = root rootᵀ
    noise: Floats
    groups: Groups

    def gains(self) -> Floats:
        """What each site would gain on its own."""
        if not self.groups.scalar and np.any(self.variance.diagonal() > _TOO_PRECISE_FOR_BLOCKS * self.noise):
            return self.groups.gains_from_root(self.variance, self.root)
        blocks = self.variance.diagonal() if self.groups.scalar else self.variance[self.groups.pairs]
        return self.groups.gains(blocks, self.groups.outer(self.root.T, self.root.T), self.noise)

    def conditioned(self, chosen: SiteNumbers, kept: SiteNumbers) -> tuple["Explicit", float]:
        """What is left for the `kept` sites once the `chosen` ones are read, and what those gain."""
        read = self.groups.readings(chosen)
        rest = self.groups.readings(kept)
        variance = self.variance[rest][:, rest]
        root = self.root[rest]
        gain = 0.0
        if len(read):
            rows = self.variance[read]
            u, explained = stably_whitened(rows[:, read], rows[:, rest], self.root[read])
            variance -= u.T @ u
            root -= u.T @ explained
            np.fill_diagonal(variance, np.maximum(variance.diagonal(), self.noise[rest]))
            gain = float(np.vdot(explained, explained))
        return Explicit(variance, root, self.noise[rest], self.groups.restricted(kept)), gain

    def as_form(self) -> "DenseForm":
        """The same readings as a form, whose gains are right but which knows no prior error."""
        ones = np.ones(self.root.shape[1])
        return DenseForm(self.variance - np.diag(self.noise), self.root, ones, ones, self.noise, self.groups)

    def narrowed(self) -> "Explicit":
        """The same readings with a square factor of Q, if this one is much wider than it is tall."""
        if not 0 < 1.5 * len(self.root) < self.root.shape[1]:
            return self
        return Explicit(self.variance, narrow_root(self.root), self.noise, self.groups)


def slabs(count: int, width: int, at_least: int = 1) -> list[slice]:
    """So many rows of this width, in runs that are small enough to copy."""
    return runs_of(count, min(_ENTRIES_IN_A_SLAB // max(width, 1), math.ceil(count / at_least)))


class Form(ABC):
    """The covariances of the readings and the targets at one operating point.

    Solvers ask only for blocks and columns, so a form need not hold K and Q. They never ask which kind of form they
    have: they judge a step by the work that it reports.

    Columns come as rows of a *carrier* space, which `spread` maps to the readings: a sparse form keeps
    them over the states, of which there may be far fewer.
    """

    groups: Groups
    noise: Floats
    weights: Floats
    target_variances: Floats
    covariance_blocks: Floats  # of K
    influence_blocks: Floats  # of Q
    #: The relative error that the columns of K and P may carry; that of K's blocks; and that of Q.
    accuracy: float
    block_accuracy: float
    influence_accuracy: float
    #: Work, in the units of `Effort`, for a column that is not cached, for one factorisation and for a `tangent`.
    column_work: float
    factor_work: float
    tangent_work: float

    @property
    @abstractmethod
    def reads_targets(self) -> bool:
        """Whether the readings are exactly the targets, so that K = P."""

    @abstractmethod
    def columns(self, readings: Indices | slice) -> tuple[Floats, Floats]:
        """The readings' columns of K and of Q, as carrier rows."""

    @abstractmethod
    def covariances(self, readings: Indices) -> tuple[Floats, Floats]:
        """K among the readings, and their rows of P, as new arrays."""

    @abstractmethod
    def covariance_given(self, readings: Indices, precision: Floats) -> Floats:
        """K among `readings`, once every reading is taken with this inverse variance (0: not taken)."""

    @abstractmethod
    def tangent(self, shares: Floats) -> tuple[float, Floats]:
        """J(w) with noise r / w for each reading, rounded up, and its gradient."""

    @abstractmethod
    def times_covariance(self, rows: Floats) -> Floats:
        """rows K."""

    @abstractmethod
    def times_cross(self, rows: Floats) -> Floats:
        """rows Pᵀ, as carrier rows."""

    @abstractmethod
    def target_columns(self, targets: Indices) -> Floats:
        """These columns of P."""

    @abstractmethod
    def reweighted(self, weights: Floats) -> "Form":
        """The same form with these weights on the targets."""

    def spread(self, rows: Floats, readings: Indices | slice | None = None) -> Floats:
        """The entries of carrier rows at some readings, or at all."""
        return rows if readings is None else rows[:, readings]

    def blocks(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """The blocks of leftᵀ left and of leftᵀ right, for carrier rows."""
        here = self.spread(left)
        return self.groups.outer(here, here), self.groups.outer(here, self.spread(right))

    @property
    def has_free_columns(self) -> bool:
        """Whether asking for any column is no work."""
        return self.column_work == 0

    @property
    def prior_error(self) -> float:
        """The weighted sum of the targets' variances, with no site read."""
        return float(self.weights @ self.target_variances)

    @cached_property
    def variance_blocks(self) -> Floats:
        """The blocks of C."""
        blocks = self.covariance_blocks.copy()
        blocks[self.groups.diagonal] += self.noise
        return blocks

    @cached_property
    def is_nearly_noiseless(self) -> bool:
        """Whether whitening a reading would magnify the rounding of Q too much. Q must then be formed from P."""
        return bool(np.any(self.covariance_blocks[self.groups.diagonal] > _NEARLY_NOISELESS * self.noise))

    def root(self, readings: Indices) -> Floats:
        """The readings' rows of a factor of Q."""
        return self.covariances(readings)[1] * np.sqrt(self.weights)

    def times_root(self, rows: Floats) -> Floats:
        """rows rootᵀ for every reading, as carrier rows."""
        return self.times_cross(rows * np.sqrt(self.weights))

    def _set_noise(self, noise: Floats, least_share: float) -> None:
        """Keep the noise above the rounding error of K, so that C is positive definite even at sigma 0."""
        own = np.maximum(self.covariance_blocks[self.groups.diagonal], 0.0)
        noise = np.maximum(noise, least_share * own)
        self.noise = np.where(noise > 0, noise, 1.0)

    def with_noise(self, covariance: Floats, readings: Indices) -> Floats:
        """C among the readings, from K among them."""
        return (covariance + covariance.T) / 2 + np.diag(self.noise[readings])

    def explicit(self, sites: SiteNumbers) -> Explicit:
        """The sites' readings written out, without the targets that have no weight."""
        readings = self.groups.readings(sites)
        covariance, cross = self.covariances(readings)
        counting = np.flatnonzero(self.weights)
        root = cross if len(counting) == len(self.weights) else cross[:, counting]
        root *= np.sqrt(self.weights[counting])
        return Explicit(
            self.with_noise(covariance, readings), root, self.noise[readings], self.groups.restricted(sites)
        )

    def coefficients(self, sites: SiteNumbers) -> Floats:
        """How far each of the sites' readings (rows) moves the estimate of each weighted target that counts."""
        if not len(sites):
            return np.empty((0, np.count_nonzero(self.weights)))
        part = self.explicit(sites)
        white = whitening(part.variance)
        return product(white.T, whitened(white, part.root))

    def explained(self, sites: SiteNumbers) -> Floats:
        """How much of each target's variance the sites remove: the diagonal of equation (3)'s second term."""
        key = tuple(sorted(map(int, sites)))
        remembered = self._explained_lately
        if key not in remembered:
            if len(remembered) == _REMEMBERED_LAYOUTS:
                del remembered[next(iter(remembered))]
            remembered[key] = self._explained_afresh(key)
        return remembered[key].copy()

    def variances_left(self, sites: SiteNumbers) -> Floats:
        """Each target's variance with these sites, which rounding cannot take below 0."""
        return np.maximum(self.target_variances - self.explained(sites), 0.0)

    @cached_property
    def _explained_lately(self) -> dict[tuple[int, ...], Floats]:
        """A search values its best layout again and again."""
        return {}

    def _explained_afresh(self, sites: SiteNumbers) -> Floats:
        readings = self.groups.readings(sites)
        if not len(readings):
            return np.zeros(len(self.weights))
        covariance, cross = self.covariances(readings)
        rows = whitened(whitening(self.with_noise(covariance, readings)), cross)
        return np.einsum("ij,ij->j", rows, rows)


class DenseForm(Form):
    """A form that holds K and P in memory. It keeps their `roots` too, if those make a tangent quicker."""

    accuracy = block_accuracy = 1e-13
    influence_accuracy = 1e-13
    column_work = 0.0

    def __init__(
        self,
        covariance: Floats,
        cross: Floats,
        target_variances: Floats,
        weights: Floats,
        noise: Floats,
        groups: Groups,
        roots: Roots | None = None,
    ) -> None:
        self._covariance = covariance
        self._cross = cross
        self.target_variances = target_variances
        self.weights = weights
        self.groups = groups
        root = cross * np.sqrt(weights)
        self._influence = root @ root.T
        self.covariance_blocks = covariance[groups.pairs]
        self.influence_blocks = self._influence[groups.pairs]
        self._set_noise(noise, 1e-12)
        self.factor_work = work.dense_factorisation(len(noise))
        from_roots = np.inf if roots is None else work.tangent_from_roots(len(noise), len(weights), len(roots.targets))
        self.tangent_work = min(self.factor_work, from_roots)
        self._roots = roots if from_roots < self.factor_work else None

    @property
    def reads_targets(self) -> bool:
        return np.array_equal(self._covariance, self._cross)

    def columns(self, readings: Indices | slice) -> tuple[Floats, Floats]:
        return self._covariance[readings], self._influence[readings]

    def covariances(self, readings: Indices) -> tuple[Floats, Floats]:
        return self._covariance[readings][:, readings], self._cross[readings]

    def times_covariance(self, rows: Floats) -> Floats:
        return rows @ self._covariance

    def times_cross(self, rows: Floats) -> Floats:
        return rows @ self._cross.T

    def target_columns(self, targets: Indices) -> Floats:
        return self._cross[:, targets]

    def reweighted(self, weights: Floats) -> "DenseForm":
        return DenseForm(self._covariance, self._cross, self.target_variances, weights, self.noise, self.groups)

    def _whitened_readings(self, precision: Floats) -> Floats:
        """W with WᵀW = (K + diag(1 / precision))⁻¹."""
        scale = np.sqrt(precision)
        return whitening(scale[:, None] * self._covariance * scale + np.eye(len(scale))) * scale

    def covariance_given(self, readings: Indices, precision: Floats) -> Floats:
        rows = self._whitened_readings(precision) @ self._covariance[:, readings]
        return self._covariance[readings][:, readings] - rows.T @ rows

    def tangent(self, shares: Floats) -> tuple[float, Floats]:
        if self._roots is not None:
            return self._roots.tangent(shares, self.noise)
        white = self._whitened_readings(shares / self.noise)
        root = self._cross * np.sqrt(self.weights)
        coefficients = white.T @ (white @ root)
        fitted = self._covariance @ coefficients
        gradient = np.sum((root - fitted) ** 2, axis=1) / self.noise
        return float(np.vdot(coefficients, fitted) + gradient @ shares), gradient
