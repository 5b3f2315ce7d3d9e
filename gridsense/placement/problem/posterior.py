"""What each further site would gain, kept up to date as sites are added."""

from dataclasses import dataclass

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement import work
from gridsense.placement.problem.choice import MatrixProblem, first_best
from gridsense.placement.problem.forms import Explicit, Form
from gridsense.placement.problem.groups import whitening
from gridsense.placement.problem.site_model import Layout
from gridsense.threads import product

# Updating Q can lose twice as many digits as a variance exceeds its noise by.
_DELICATE_RATIO = 1e4
# Where whole matrices are too large to update, such sensors are ranked as if they had this much noise.
_LEAST_NOISE_SHARE = 1e-6
_MOST_WRITTEN_OUT = 5e7  # entries, over all the layouts that are held at once


class _History:
    """The u and v of a path, with room to grow. Paths share it until they part."""

    def __init__(self, u: Floats, v: Floats, room: int) -> None:
        self.used = len(u)
        self.u = np.empty((room, u.shape[1]))
        self.v = np.empty((room, v.shape[1]))
        self.u[: self.used] = u
        self.v[: self.used] = v

    def extended(self, count: int, u: Floats, v: Floats) -> "_History":
        """A history of the first `count` rows and then these. It is a copy if the path parts or is full."""
        end = count + len(u)
        history = self
        if count != self.used or end > len(self.u):
            room = end
            if count == self.used:  # the same path goes on, and has run out of room
                # Rows that are never written take no memory, whereas growing again would hold two copies.
                growth = 8 * end if end * u.shape[1] > 2e6 else max(end // 2, 10)
                room += min(growth, 1500)
            history = _History(self.u[:count], self.v[:count], room)
        history.u[count:end] = u
        history.v[count:end] = v
        history.used = end
        return history


@dataclass(eq=False, slots=True)
class _Recursion:
    """The blocks of K and Q after some readings, which are K - UᵀU and Q - UᵀV - VᵀU."""

    form: Form
    noise: Floats
    variance: Floats
    influence: Floats
    history: _History | None = None
    count: int = 0

    @classmethod
    def start(cls, form: Form) -> "_Recursion":
        variance = form.covariance_blocks.copy()
        noise = np.maximum(form.noise, _LEAST_NOISE_SHARE * variance[form.groups.diagonal])
        variance[form.groups.diagonal] += noise
        return cls(form, noise, variance, form.influence_blocks)

    def gains(self) -> Floats:
        return self.form.groups.gains(self.variance, self.influence, self.noise)

    def _columns(self, readings: Indices | slice) -> tuple[Floats, Floats]:
        """The readings' columns of K and of Q, given the sites added so far."""
        k, q = self.form.columns(readings)
        if self.history is None:
            return k, q
        old_u = self.history.u[: self.count]
        old_v = self.history.v[: self.count]
        u_here = self.form.spread(old_u, readings).T
        v_here = self.form.spread(old_v, readings).T
        k_by_u, q_by_u = np.vsplit(product(np.vstack([u_here, v_here]), old_u), 2)
        return k - k_by_u, q - product(u_here, old_v) - q_by_u

    def gains_after_each(self, sites: Indices) -> Floats:
        """What every site (columns) would gain after each one of `sites` (rows)."""
        if not self.form.groups.scalar:
            return np.array([self.added(site).gains() for site in sites.tolist()])
        k, q = map(self.form.spread, self._columns(sites))
        own = np.arange(len(sites)), sites
        slope = k / (np.maximum(k[own], 0.0) + self.noise[sites])[:, None]
        influence = self.influence - slope * (2 * q - slope * q[own][:, None])
        return influence / np.maximum(self.variance - slope * k, self.noise)

    def added(self, site: int) -> "_Recursion":
        form = self.form
        groups = self.form.groups
        own = slice(groups.starts[site], groups.starts[site + 1])
        k, q = self._columns(own)
        history = self.history or _History(k[:0], q[:0], 0)
        if len(k) == 1:
            scale = (max(form.spread(k, own).item(), 0.0) + self.noise[own.start]) ** -0.5
            u = scale * k
            v = scale * q - (0.5 * scale * scale * form.spread(q, own).item()) * u
        else:
            white = whitening(form.spread(k, own) + np.diag(self.noise[own]))
            u = white @ k
            v = white @ q
            v -= 0.5 * (white @ form.spread(v, own).T) @ u
        return self._after(u, v, history.extended(self.count, u, v))

    def _after(self, u: Floats, v: Floats, history: _History) -> "_Recursion":
        """The recursion with these rows added to U and V."""
        squares, mixed = self.form.blocks(u, v)
        variance = self.variance - squares
        # A gain is a trace against a symmetric matrix, so 2uᵀv serves for uᵀv + vᵀu.
        influence = self.influence - 2 * mixed
        return type(self)(self.form, self.noise, variance, influence, history, self.count + len(u))


@dataclass(eq=False, slots=True)
class _RootRecursion(_Recursion):
    """The recursion for nearly noiseless sensors. It whitens rows of Q's factor, and keeps them in place of V."""

    def gains_after_each(self, sites: Indices) -> Floats:
        return np.array([self.added(site).gains() for site in sites.tolist()])

    def added(self, site: int) -> "_Recursion":
        form = self.form
        own = form.groups.readings([site])
        k = form.columns(own)[0]
        root = form.root(own)
        history = self.history or _History(k[:0], root[:0], 0)
        old_u = history.u[: self.count]
        old_roots = history.v[: self.count]
        u_here = form.spread(old_u, own).T
        k = k - u_here @ old_u
        white = whitening(form.spread(k, own) + np.diag(self.noise[own]))
        u = white @ k
        root = white @ (root - u_here @ old_roots)
        v = form.times_root(root) - (root @ old_roots.T) @ old_u - 0.5 * (root @ root.T) @ u
        return self._after(u, v, history.extended(self.count, u, root))


@dataclass(eq=False, slots=True)
class _WrittenOut:
    """The same update on whole matrices: slower, but sound for nearly noiseless sensors."""

    part: Explicit

    def gains(self) -> Floats:
        return self.part.gains()

    def gains_after_each(self, sites: Indices) -> Floats:
        return np.array([self.added(site).gains() for site in sites.tolist()])

    def added(self, site: int) -> "_WrittenOut":
        return _WrittenOut(self.part.conditioned([site], np.arange(self.part.groups.site_count))[0])


def _is_written_out(form: Form, paths: int = 1) -> bool:
    """Whether the form's sensors are so precise that whole matrices must be updated."""
    own = form.covariance_blocks[form.groups.diagonal]
    small = form.has_free_columns and max(paths, 10) * len(own) ** 2 <= _MOST_WRITTEN_OUT
    return small and bool(np.any(own > _DELICATE_RATIO * form.noise))


def _tracker(form: Form, paths: int) -> _Recursion | _WrittenOut:
    """The quickest way to keep the form's gains up to date that its sensors' precision allows."""
    if _is_written_out(form, paths):
        return _WrittenOut(form.explicit(np.arange(form.groups.site_count)))
    if form.is_nearly_noiseless:
        return _RootRecursion.start(form)
    return _Recursion.start(form)


@dataclass(eq=False, slots=True)
class Posterior:
    """A layout so far. `gains` is -inf at the sites that cannot be added."""

    problem: MatrixProblem
    layout: Layout
    efficacy: float
    gains: Floats
    _trackers: list[_Recursion | _WrittenOut]
    _closed: Floats  # 0 where a site is open, -inf where not
    _budget: float

    @classmethod
    def start(cls, problem: MatrixProblem, paths: int = 1) -> "Posterior":
        """The posterior with only the required sites, for a solver that will follow so many `paths`."""
        trackers = [_tracker(form, paths) for form in problem.forms]
        for site in problem.required:
            trackers = [tracker.added(site) for tracker in trackers]
        closed = np.full(len(problem.costs), -np.inf)
        closed[problem.free] = 0.0
        efficacy = problem.efficacy(problem.required)
        gains = _gains(trackers, closed)
        return cls(problem, problem.required, efficacy, gains, trackers, closed, problem.spare.budget)

    @property
    def is_full(self) -> bool:
        """Whether the count or the budget allows no further site."""
        if len(self.layout) >= len(self.problem.required) + self.problem.spare.count:
            return True
        return self._budget < np.inf and self._closed.max() < 0

    def best_site(self) -> int:
        return first_best(self.gains, self.efficacy)

    def totals_after_each(self, sites: Indices) -> Floats:
        """The efficacy with each of `sites` (rows) and then any site (columns). It knows nothing of a budget."""
        totals = (self.efficacy + self.gains[sites])[:, None] + self._closed
        for tracker in self._trackers:
            totals += tracker.gains_after_each(sites)
        totals[np.arange(len(sites)), sites] = -np.inf
        return totals

    def added(self, site: int) -> "Posterior":
        trackers = [tracker.added(site) for tracker in self._trackers]
        closed = self._closed.copy()
        budget = self._budget
        closed[site] = -np.inf
        if budget < np.inf:
            budget -= self.problem.costs[site]
            closed[self.problem.costs > budget] = -np.inf
        efficacy = self.efficacy + float(self.gains[site])
        gains = _gains(trackers, closed)
        return Posterior(self.problem, (*self.layout, site), efficacy, gains, trackers, closed, budget)


def _gains(trackers: list[_Recursion | _WrittenOut], closed: Floats) -> Floats:
    gains = closed
    for tracker in trackers:
        gains = gains + tracker.gains()
    return gains


def step_work(problem: MatrixProblem) -> float:
    """The work of one `added`, with the columns at hand."""
    total = 0.0
    for form in problem.forms:
        groups = form.groups
        readings = groups.reading_count
        if _is_written_out(form):
            total += work.update_of_whole_matrices(readings)
        else:
            depth = problem.spare.count * readings / groups.site_count
            total += work.update_by_recursion(readings, depth)
        if form.is_nearly_noiseless:
            total += work.columns_of_a_site(form, groups.site_count)
        if not groups.scalar:
            total += work.gains_from_blocks(len(form.covariance_blocks))
    return total
