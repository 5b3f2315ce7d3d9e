"""How many sites may be taken, and at what cost."""

from dataclasses import dataclass

import numpy as np

from gridsense.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class LinearBound:
    """An upper limit on Σ gains over any allowed choice, and how it falls if a site is forced in or out."""

    total: float
    loss_if_in: Floats
    loss_if_out: Floats


@dataclass(frozen=True)
class Allowance:
    """At most `count` more sites, which together cost at most `budget`."""

    count: int
    budget: float = np.inf

    def after(self, costs: Floats) -> "Allowance":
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
        return Allowance(count, np.inf if ordered[len(ordered) - count :].sum() <= self.budget else self.budget)

    def linear_bound(self, gains: Floats, costs: Floats) -> LinearBound:
        """Price the budget, then take the `count` largest net gains. Any price gives a valid limit."""
        price = self._price(gains, costs) if np.isfinite(self.budget) else 0.0
        net = gains - price * costs
        ranked = np.concatenate([np.sort(np.maximum(net, 0.0))[::-1], np.zeros(self.count + 1)])
        total = ranked[: self.count].sum() + (price * self.budget if price else 0.0)
        last_in = ranked[self.count - 1] if self.count else np.inf
        first_out = ranked[self.count]
        return LinearBound(float(total), np.maximum(last_in - net, 0.0), np.maximum(net - first_out, 0.0))

    def _price(self, gains: Floats, costs: Floats) -> float:
        """The limit is convex and piecewise linear in the price; intersect tangents to find its least."""

        def tangent(price: float) -> tuple[float, float]:
            net = gains - price * costs
            top = np.argsort(-net, kind="stable")[: self.count]
            top = top[net[top] > 0]
            return float(gains[top].sum()), self.budget - float(costs[top].sum())

        price = 0.0
        falling = tangent(0.0)
        rising = (float(gains[costs == 0].clip(0).sum()), self.budget)
        for _ in range(30):
            if falling[1] >= 0 or rising[1] <= falling[1]:
                break
            price = max((falling[0] - rising[0]) / (rising[1] - falling[1]), 0.0)
            line = tangent(price)
            if line[0] + price * line[1] <= (falling[0] + price * falling[1]) * (1 + 1e-12):
                break
            falling, rising = (line, rising) if line[1] < 0 else (falling, line)
        return price
