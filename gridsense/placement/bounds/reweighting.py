"""The relaxation with no pool: every share is scaled by its gradient, again and again.

It serves where the relaxed optimum spreads its shares over too many sites to write out.
"""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats
from gridsense.placement.bounds.relaxation import filled_to_capacity
from gridsense.placement.problem.choice import MatrixProblem

#: The power of its worth by which a share is scaled. At 1, a precise sensor's share would swing for ever.
_STEADY_POWER = 0.8
_LONGEST_STEP = 30.0  # in the logarithm of a share


class _Pace(NamedTuple):
    """How a share moves while it keeps its direction, and the part of the mean share under which it counts as none."""

    power: float
    momentum: float
    least_share: float


_FOR_PRECISE_SENSORS = _Pace(_STEADY_POWER, 0.0, 0.0)
#: A noisy sensor's gradient hardly falls as its share grows, and a tiny share of it only slows the factorisation.
_FOR_NOISY_SENSORS = _Pace(1.0, 0.5, 0.02)


class Reweighting:
    """Shares for every site. The free ones fill the allowance, at first in proportion to `wanted`."""

    def __init__(self, problem: MatrixProblem, wanted: Floats, pace: _Pace) -> None:
        self._problem = problem
        self._pace = pace
        self._usage = _usage_of_free_sites(problem)
        self._steps = np.zeros(len(wanted))
        self._free_shares = filled_to_capacity(wanted, self._usage)

    @classmethod
    def from_even_shares(cls, problem: MatrixProblem) -> "Reweighting":
        return cls(problem, np.ones(len(problem.free)), _FOR_PRECISE_SENSORS)

    @classmethod
    def after_a_pool(cls, problem: MatrixProblem, pool_shares: Floats, gradient: Floats) -> "Reweighting":
        """Keep some of the pool's shares, and give the rest to the sites that its tangent favours."""
        usage = _usage_of_free_sites(problem)
        worth = _worth(gradient[problem.free], usage)
        favoured = (worth / worth.max()) ** 3
        wanted = 0.3 * pool_shares[problem.free] + 0.7 * favoured / (favoured @ usage)
        return cls(problem, wanted, _FOR_NOISY_SENSORS)

    @property
    def shares(self) -> Floats:
        problem = self._problem
        least = self._pace.least_share / self._usage.sum()
        shares = np.zeros(len(problem.costs))
        shares[list(problem.required)] = 1.0
        shares[problem.free] = np.where(self._free_shares < least, 0.0, self._free_shares)
        return shares

    def step(self, gradient: Floats) -> None:
        """Move towards the optimum, where every site with a part of a share is worth the same for its cost."""
        shares = self._free_shares
        worth = _worth(gradient[self._problem.free], self._usage)
        weights = shares * self._usage * np.where(shares < 1, 1.0, 1e-9)
        pull = np.log(worth) - np.log(np.average(worth, weights=weights))
        onward = self._pace.power * pull + self._pace.momentum * self._steps
        turns = pull * self._steps < 0
        self._steps = np.where(turns, _STEADY_POWER * pull, onward).clip(-_LONGEST_STEP, _LONGEST_STEP)
        wanted = np.maximum(shares * np.exp(self._steps), 1e-100)
        self._free_shares = filled_to_capacity(wanted, self._usage)


def _worth(gradient: Floats, usage: Floats) -> Floats:
    """What each site gains for its part of the allowance. It is never 0, so that it has a logarithm."""
    return np.maximum(gradient / usage, 1e-300)


def _usage_of_free_sites(problem: MatrixProblem) -> Floats:
    """The part of the allowance that each free site would take."""
    free = problem.free
    if not problem.has_budget:
        return np.full(len(free), 1 / problem.spare.count)
    return np.maximum(problem.costs[free] / problem.spare.budget, 1e-9 / len(free))
