"""The amounts that the meters of one grid can come to: their costs, or with no prices their counts."""

import bisect
import heapq
import math
from functools import lru_cache

_LISTED_SUMS = 200
_MILLIONTHS = 10**6
#: So that rounding in a sum cannot put an amount over one that it just meets.
SLACK = 1 + 1e-9


@lru_cache(maxsize=100)
def _smallest_sums(prices: tuple[int, ...]) -> list[int]:
    """The least sums of any number of each price, from 0 up."""
    sums: list[int] = []
    waiting = [0]
    while waiting and len(sums) < _LISTED_SUMS:
        least = heapq.heappop(waiting)
        if not sums or least > sums[-1]:
            sums.append(least)
            for price in prices[:_LISTED_SUMS]:
                heapq.heappush(waiting, least + price)
    return sums


class Amounts:
    """`required` plus sums of the `prices`. Past the smallest sums, any multiple of their common divisor counts."""

    def __init__(self, prices: tuple[float, ...], required: float) -> None:
        self._required = required
        whole = tuple(sorted({round(price * _MILLIONTHS) for price in prices} - {0}))
        self._sums = _smallest_sums(whole)
        self._divisor = math.gcd(*whole) or 1

    def _units_within(self, amount: float) -> int:
        return math.floor((amount - self._required) * _MILLIONTHS + 0.5)

    def _amount(self, units: int) -> float:
        return self._required + units / _MILLIONTHS

    def above(self, amount: float) -> float:
        """The least amount that is more than this one."""
        units = self._units_within(amount)
        if units < self._sums[-1]:
            return self._amount(self._sums[bisect.bisect_right(self._sums, units)])
        return self._amount((units // self._divisor + 1) * self._divisor)

    def at_most(self, amount: float) -> float:
        """The largest amount that is no more than this one, or else the least of all."""
        units = max(self._units_within(amount), 0)
        if units <= self._sums[-1]:
            return self._amount(self._sums[bisect.bisect_right(self._sums, units) - 1])
        return self._amount(units // self._divisor * self._divisor)
