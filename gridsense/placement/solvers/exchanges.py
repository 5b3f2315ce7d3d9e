"""What each exchange of one site for another would gain."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.choice import MatrixProblem, ranking
from gridsense.placement.problem.forms import Form, slabs
from gridsense.placement.problem.groups import whitened, whitening
from gridsense.placement.problem.site_model import Layout
from gridsense.threads import is_worth_threads, map_on_threads, product

# Rounding in Q must not pass for the gain of a site that the layout already determines. So this share of each
# reading's variance is added to what is left of it, and more where the readings have almost no noise of their own.
STEADYING_SHARE = 1e-10
_STEADYING_WITHOUT_NOISE = 1e-6

# For each site of the layout, a shortlist holds so many that would add most, and so many that are closest to it.
_LISTED_BY_GAIN = 4
_LISTED_BY_CLOSENESS = 6


class Exchanges:
    """The blocks of K and Q given a layout, from which its exchanges are valued.

    Taking a site out restores its directions of the whitened readings: a downdate, with no new factor.
    """

    def __init__(self, form: Form, layout: Layout, steadying: float | None = None) -> None:
        if steadying is None:
            steadying = _STEADYING_WITHOUT_NOISE if form.is_nearly_noiseless else STEADYING_SHARE

        # The layout's columns of K (u) and of Q (y), and Q among its whitened readings.
        readings = form.groups.readings(layout)
        self._starts = form.groups.restricted(layout).starts
        u, y = form.columns(readings)
        white = whitening(form.with_noise(form.spread(u, readings), readings))
        self._white = white
        if form.is_nearly_noiseless:
            root = white @ form.root(readings)
            self._explained = root @ root.T
            y = form.times_root(root)
        else:
            self._explained = white @ form.spread(y, readings).T @ white.T
            y = whitened(white, y)

        # Take from the blocks what the layout explains.
        u = whitened(white, u)
        variance = form.variance_blocks.copy()
        influence = form.influence_blocks.copy()
        for rows in slabs(*u.shape):
            fitted = product(self._explained[rows], u)
            squares, mixed = form.blocks(u[rows], 2 * y[rows] - fitted)
            variance -= squares
            influence -= mixed
            y[rows] -= fitted
        self.groups = form.groups
        self._prior_variances = form.covariance_blocks[self.groups.diagonal]
        variance[self.groups.diagonal] += steadying * self._prior_variances
        self._variance = variance
        self._influence = influence
        self._noise = form.noise
        self._u = u
        self._y = y
        self._spread: Callable[..., Floats] = form.spread

    def narrowed(self, sites: Indices) -> "Exchanges":
        """The same for these sites alone, which are in rising order."""
        kept = self.groups.readings(sites)
        places = self.groups.block_places(sites)
        narrow = copy(self)
        narrow.groups = self.groups.restricted(sites)
        narrow._prior_variances = self._prior_variances[kept]
        narrow._variance = self._variance[places]
        narrow._influence = self._influence[places]
        narrow._noise = self._noise[kept]
        narrow._u = np.ascontiguousarray(self._spread(self._u, kept))
        narrow._y = np.ascontiguousarray(self._spread(self._y, kept))
        narrow._spread = np.asarray  # the rows are over the kept readings already
        return narrow

    def for_each_position(self, row: Callable[[int], Floats], fixed: int) -> Floats:
        """A row for each site of the layout but the first `fixed`."""
        positions = range(fixed, len(self._starts) - 1)
        multiplications = len(self._u) * self._u.size + 400 * len(positions) * len(self._variance)
        return np.array(map_on_threads(row, positions, is_worth_threads(multiplications)))

    def gains(self) -> Floats:
        """What each site would add, with nothing taken out."""
        return self.groups.gains(self._variance, self._influence, self._noise)

    def dependence(self) -> Floats:
        """For each site, tr(C⁻¹ diag K): how far its readings repeat one another and the layout's."""
        prior = np.zeros_like(self._variance)
        prior[self.groups.diagonal] = self._prior_variances + self._noise
        return np.abs(self.groups.gains(self._variance, prior, self._noise))

    def _directions(self, position: int) -> Floats:
        """Orthonormal rows that span what this site of the layout adds to the whitened readings."""
        return np.linalg.qr(self._white[:, self._starts[position] : self._starts[position + 1]])[0].T

    def closeness(self, position: int) -> Floats:
        """How much of each site's variance comes back when this site of the layout is taken out."""
        back = self._spread(self._directions(position) @ self._u)
        restored = np.einsum("ij,ij->j", back, back)
        left = np.maximum(self._variance[self.groups.diagonal], self._noise)
        return self.groups.total(restored / (restored + left))

    def values(self, fixed: int) -> Floats:
        """The change in efficacy for each site taken out (but the first `fixed`) and each site put in."""
        layout_size = len(self._starts) - 1
        if self.groups.scalar and len(self._white) == layout_size:
            return self._values_of_single_readings(fixed)
        return self.for_each_position(self._values_without, fixed)

    def _values_of_single_readings(self, fixed: int) -> Floats:
        """All the values at once, where every site has one reading."""
        directions = (self._white / np.linalg.norm(self._white, axis=0)).T[fixed:]
        loss = np.einsum("ij,ij->i", directions @ self._explained, directions)[:, None]
        u = self._spread(directions @ self._u)
        y = self._spread(directions @ self._y)
        return (self._influence + u * (2 * y + loss * u)) / np.maximum(self._variance + u * u, self._noise) - loss

    def _values_without(self, position: int) -> Floats:
        """The change in efficacy for each site that is put in place of this one of the layout."""
        directions = self._directions(position)
        lost = directions @ self._explained @ directions.T
        back = directions @ self._u
        pulled = self._spread(2 * directions @ self._y + lost @ back)
        back = self._spread(back)
        variance = self._variance + self.groups.outer(back, back)
        influence = self._influence + self.groups.outer(back, pulled)
        return self.groups.gains(variance, influence, self._noise) - np.trace(lost)


def shortlist(problem: MatrixProblem, layout: Layout, points: Sequence[Exchanges]) -> Indices:
    """The sites most likely to enter: those that would add most, and those closest to a site of the layout."""
    free = problem.free
    gains = np.sum([point.gains() for point in points], axis=0)[free]
    listed = ranking(gains, _LISTED_BY_GAIN * len(layout))
    if problem.has_budget:
        listed += ranking(gains / (problem.costs[free] + 1e-9), _LISTED_BY_GAIN * len(layout))
    fixed = len(problem.required)
    for closeness in np.sum([point.for_each_position(point.closeness, fixed) for point in points], axis=0):
        listed += ranking(closeness[free], _LISTED_BY_CLOSENESS)
    return np.union1d(free[listed], np.intersect1d(layout, free))
