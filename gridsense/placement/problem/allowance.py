"""How many sites may be taken, and at what cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class LinearBound:
    """An upper limit on Σ gains over any allowed choice, and how it falls if a site is forced in or out."""

    total: float
    loss_if_in: Floats
    loss_if_out: Floats


class _Line(NamedTuple):
    """A tangent to the limit, as a function of the budget's price."""

    intercept: float
    slope: float

    def at(self, price: float) -> float:
        return self.intercept + price * self.slope


@dataclass(frozen=True)
class Allowance:
    """At most `count` more sites, which together cost at most `budget`."""

    count: int
    budget: float = np.inf

    def after(self, costs: Floats) -> "Allowance":
        """What is left once sites with these costs are taken."""
        return Allowance(self.count - len(costs), self.budget - float(costs.sum()))

    def affords(self, costs: Floats) -> Mask:
        """Which sites could be taken next."""
        return (costs <= self.budget) & (self.count > 0)

    def tightened(self, costs: Floats) -> "Allowance":
        """The same choices among these sites, with the least count, and no budget if it cannot bind."""
        if np.isinf(self.budget):
            return Allowance(min(self.count, len(costs)))
        ordered = np.sort(costs)
        count = min(self.count, int(np.searchsorted(np.cumsum(ordered), self.budget, side="right")))
        dearest = ordered[len(ordered) - count :]
        if dearest.sum() <= self.budget:
            return Allowance(count)
        return Allowance(count, self.budget)

    def linear_bound(self, gains: Floats, costs: Floats) -> LinearBound:
        """The limit on the sum of the gains of any allowed choice.

        It prices the budget, and then takes the `count` largest net gains. Any price gives a valid limit.
        """
        price = self._price(gains, costs) if np.isfinite(self.budget) else 0.0
        net = gains - price * costs
        ranked = np.concatenate([np.sort(np.maximum(net, 0.0))[::-1], np.zeros(self.count + 1)])
        total = ranked[: self.count].sum()
        if price:
            total += price * self.budget
        last_in = ranked[self.count - 1] if self.count else np.inf
        first_out = ranked[self.count]
        return LinearBound(float(total), np.maximum(last_in - net, 0.0), np.maximum(net - first_out, 0.0))

    def _price(self, gains: Floats, costs: Floats) -> float:
        """The price of the budget that gives the least limit.

        The limit is convex and piecewise linear in the price, so a falling and a rising tangent are intersected.
        """

        def tangent(price: float) -> _Line:
            net = gains - price * costs
            top = np.argsort(-net, kind="stable")[: self.count]
            top = top[net[top] > 0]
            return _Line(float(gains[top].sum()), self.budget - float(costs[top].sum()))

        price = 0.0
        falling = tangent(0.0)
        rising = _Line(float(gains[costs == 0].clip(0).sum()), self.budget)
        for _ in range(30):
            if falling.slope >= 0 or rising.slope <= falling.slope:
                break
            price = max((falling.intercept - rising.intercept) / (rising.slope - falling.slope), 0.0)
            line = tangent(price)
            if line.at(price) <= falling.at(price) * (1 + 1e-12):
                break
            if line.slope < 0:
                falling = line
            else:
                rising = line
        return price
