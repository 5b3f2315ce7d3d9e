"""What each exchange of one site for another would gain."""

from collections.abc import Callable

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.choice import Layout, Problem, ranking
from gridsense.placement.problem.forms import Form
from gridsense.placement.problem.groups import whitened, whitening

# Rounding in Q must not pass for the gain of a site that the layout already determines. So this share of each
# reading's variance is added to what is left of it, and more where the readings have almost no noise of their own.
STEADYING_SHARE = 1e-10
_STEADYING_WITHOUT_NOISE = 1e-6

_LISTED_FOR_EACH_SITE = 6


class Exchanges:
    """K and Q, given the layout, at some `sites` or at all.

    Taking a site out restores its directions of the whitened readings: a downdate, with no new factor.
    """

    def __init__(
        self, form: Form, layout: Layout, sites: Indices | None = None, steadying: float | None = None
    ) -> None:
        if steadying is None:
            steadying = _STEADYING_WITHOUT_NOISE if form.is_nearly_noiseless else STEADYING_SHARE
        readings = form.groups.readings(layout)
        self._starts = form.groups.restricted(layout).starts
        u, y = form.columns(readings)
        self._white = white = whitening(form.with_noise(form.spread(u, readings), readings))
        if form.is_nearly_noiseless:
            root = white @ form.root(readings)
            self._explained = root @ root.T
            y = form.times_root(root)
        else:
            self._explained = white @ form.spread(y, readings).T @ white.T
            y = whitened(white, y)
        self._spread: Callable[[Floats], Floats] = form.spread
        self.groups = form.groups
        self._noise = form.noise
        variance = form.variance_blocks
        influence = form.influence_blocks
        own = form.covariance_blocks
        if sites is not None:
            kept = form.groups.readings(sites)
            places = form.groups.block_places(sites)
            u, y = (np.ascontiguousarray(form.spread(rows, kept)) for rows in (u, y))
            self.groups = form.groups.restricted(sites)
            self._spread = np.asarray
            self._noise = form.noise[kept]
            variance = variance[places]
            influence = influence[places]
            own = own[places]
        self._u = u = whitened(white, u)
        self._y = y
        for rows in form.slabs(len(u)):
            fitted = self._explained[rows] @ u
            here = self._spread(u[rows])
            variance = variance - self.groups.outer(here, here)
            influence = influence - self.groups.outer(here, self._spread(2 * y[rows] - fitted))
            y[rows] -= fitted
        self._prior_variances = own[self.groups.diagonal]
        variance = variance.copy()
        variance[self.groups.diagonal] += steadying * self._prior_variances
        self._variance = variance
        self._influence = influence

    def gains(self) -> Floats:
        """Of each site, with nothing taken out."""
        return self.groups.gains(self._variance, self._influence, self._noise)

    def dependence(self) -> Floats:
        """For each site, tr(C⁻¹ diag K): how far its readings repeat one another and the layout's."""
        prior = np.zeros_like(self._variance)
        prior[self.groups.diagonal] = self._prior_variances + self._noise
        return np.abs(self.groups.gains(self._variance, prior, self._noise))

    def _directions(self, position: int) -> Floats:
        return np.linalg.qr(self._white[:, self._starts[position] : self._starts[position + 1]])[0].T

    def closeness(self, position: int) -> Floats:
        """How much of each site's variance comes back when this site of the layout is taken out."""
        restored = np.sum(self._spread(self._directions(position) @ self._u) ** 2, axis=0)
        return self.groups.total(restored / (restored + np.maximum(self._variance[self.groups.diagonal], self._noise)))

    def values(self, fixed: int) -> Floats:
        """The change in efficacy for each site taken out (but the first `fixed`) and each site put in."""
        groups = self.groups
        variance = self._variance
        influence = self._influence
        white = self._white
        if groups.scalar and len(white) == len(self._starts) - 1:
            directions = (white / np.linalg.norm(white, axis=0)).T[fixed:]
            loss = np.einsum("ij,ij->i", directions @ self._explained, directions)[:, None]
            u = self._spread(directions @ self._u)
            y = self._spread(directions @ self._y)
            return (influence + u * (2 * y + loss * u)) / np.maximum(variance + u * u, self._noise) - loss
        values = []
        for directions in map(self._directions, range(fixed, len(self._starts) - 1)):
            lost = directions @ self._explained @ directions.T
            back = directions @ self._u
            pulled = self._spread(2 * directions @ self._y + lost @ back)
            back = self._spread(back)
            gains = groups.gains(
                variance + groups.outer(back, back), influence + groups.outer(back, pulled), self._noise
            )
            values.append(gains - np.trace(lost))
        return np.array(values)


def shortlist(problem: Problem, layout: Layout) -> Indices:
    """The sites most likely to enter: those that would add most, and those closest to a site of the layout."""
    free = problem.free
    points = [Exchanges(form, layout) for form in problem.forms]
    gains = np.sum([point.gains() for point in points], axis=0)[free]
    listed = ranking(gains, 2 * _LISTED_FOR_EACH_SITE * len(layout))
    if problem.has_budget:
        listed += ranking(gains / (problem.costs[free] + 1e-9), _LISTED_FOR_EACH_SITE * len(layout))
    for position in range(len(problem.required), len(layout)):
        listed += ranking(np.sum([point.closeness(position) for point in points], axis=0)[free], _LISTED_FOR_EACH_SITE)
    return np.union1d(free[listed], np.intersect1d(layout, free))
