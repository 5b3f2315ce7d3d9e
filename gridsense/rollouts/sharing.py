"""Choose one option for each grid within an allowance: a knapsack for a sum, or the worst grid first.

An option has an amount and a value, and less value is better. With a price λ on the amount, no choice has a sum under

    Σ min(value + λ amount) - λ allowance

The steps along each grid's convex hull, the steepest first, give a good choice and the best λ. An option whose
value + λ amount is above its grid's least by more than the gap cannot be in a better choice. Few are left, and every
choice among those is tried.
"""

import heapq
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.rollouts.amounts import SLACK

_MOST_PARTIAL_CHOICES = 4000
_ROUNDING = 1e-12


class Options(NamedTuple):
    amounts: Floats
    values: Floats


class Shared(NamedTuple):
    """The option of each grid, and what they come to. No choice within the allowance is under the `bound`."""

    chosen: list[int]
    value: float
    bound: float


def _worthwhile(options: Options) -> list[int]:
    """The options that are better than every one that takes no more, from the least amount up."""
    order = np.lexsort((options.values, options.amounts))
    values = options.values[order]
    is_better = np.r_[True, values[1:] < np.minimum.accumulate(values)[:-1]]
    return order[is_better].tolist()


def _gain_per_amount(options: Options, start: int, stop: int) -> float:
    return float((options.values[start] - options.values[stop]) / (options.amounts[stop] - options.amounts[start]))


def _hull(options: Options) -> list[int]:
    hull: list[int] = []
    for option in _worthwhile(options):
        while len(hull) > 1 and _gain_per_amount(options, *hull[-2:]) < _gain_per_amount(options, hull[-1], option):
            hull.pop()
        hull.append(option)
    return hull


def _steepest_first(grids: Sequence[Options], allowance: float) -> tuple[list[int], float]:
    """The choice that the steps along the hulls reach, and the gain per amount of the first that did not fit."""
    hulls = list(map(_hull, grids))
    chosen = [hull[0] for hull in hulls]
    left = allowance - sum(options.amounts[option] for options, option in zip(grids, chosen, strict=True))
    steps = []
    for grid, hull in enumerate(hulls):
        steps += [(_gain_per_amount(grids[grid], *step), grid, *step) for step in pairwise(hull)]
    price = 0.0
    for gain, grid, start, stop in sorted(steps, key=lambda step: -step[0]):
        amount = grids[grid].amounts[stop] - grids[grid].amounts[start]
        if chosen[grid] == start and amount <= left:
            chosen[grid] = stop
            left -= amount
        else:
            price = max(price, gain)
    return chosen, price


def _sum_of(grids: Sequence[Options], chosen: Sequence[int]) -> float:
    return float(sum(options.values[option] for options, option in zip(grids, chosen, strict=True)))


def least_sum(grids: Sequence[Options], allowance: float) -> Shared:
    """The choice with the least sum. Each grid's least amount must fit."""
    allowance *= SLACK
    chosen, price = _steepest_first(grids, allowance)
    value = _sum_of(grids, chosen)
    priced = [options.values + price * options.amounts for options in grids]
    bound = float(sum(own.min() for own in priced)) - price * allowance
    best = _best_within(grids, [own - own.min() for own in priced], value - bound + _ROUNDING * value, allowance)
    if best is None:
        return Shared(chosen, value, min(max(bound, 0.0), value))
    if _sum_of(grids, best) < value * (1 - _ROUNDING):
        chosen = best
        value = _sum_of(grids, best)
    return Shared(chosen, value, value)


def _best_within(
    grids: Sequence[Options], excesses: Sequence[Floats], gap: float, allowance: float
) -> list[int] | None:
    """The best of the choices whose excesses sum to no more than the gap, or None if they are too many to try."""
    open_options = [np.flatnonzero(excess <= gap) for excess in excesses]
    least_amounts = [options.amounts[own].min() for options, own in zip(grids, open_options, strict=True)]
    room = allowance - np.sum(least_amounts)
    chosen = [int(own[0]) for own in open_options]
    # Of each partial choice: its amount above the least, its value and its excess.
    partial = np.zeros((3, 1))
    history: list[tuple[int, Indices]] = []
    for grid, own in enumerate(open_options):
        if len(own) == 1:
            continue
        options = grids[grid]
        added = np.array([options.amounts[own] - least_amounts[grid], options.values[own], excesses[grid][own]])
        amounts, values, excess = extended = (partial[:, :, None] + added[:, None, :]).reshape(3, -1)
        allowed = np.flatnonzero((amounts <= room) & (excess <= gap))
        if not len(allowed):
            return None
        kept = allowed[_worthwhile(Options(amounts[allowed].round(9), values[allowed]))]
        if len(kept) > _MOST_PARTIAL_CHOICES:
            return None
        partial = extended[:, kept]
        history.append((grid, kept.astype(np.int32)))
    place = int(partial[1].argmin())
    for grid, kept in reversed(history):
        place, option = divmod(int(kept[place]), len(open_options[grid]))
        chosen[grid] = int(open_options[grid][option])
    return chosen


def worst_first(grids: Sequence[Options], allowance: float) -> Shared:
    """The choice with the least largest value. Once the worst grid can be served no further, the next worst is."""
    ladders = list(map(_worthwhile, grids))
    rungs = [0] * len(grids)
    left = allowance * SLACK - sum(options.amounts[ladder[0]] for options, ladder in zip(grids, ladders, strict=True))
    waiting = [(-grids[grid].values[ladder[0]], grid) for grid, ladder in enumerate(ladders)]
    heapq.heapify(waiting)
    while waiting:
        _, grid = heapq.heappop(waiting)
        options = grids[grid]
        step = ladders[grid][rungs[grid] : rungs[grid] + 2]
        amount = options.amounts[step[-1]] - options.amounts[step[0]]
        if len(step) == 2 and amount <= left:
            left -= amount
            rungs[grid] += 1
            heapq.heappush(waiting, (-options.values[step[1]], grid))
    chosen = [ladder[rung] for ladder, rung in zip(ladders, rungs, strict=True)]
    largest = float(max(options.values[option] for options, option in zip(grids, chosen, strict=True)))
    return Shared(chosen, largest, largest)
