"""The sites by their price, and the mixes of prices that a budget can buy."""

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.allowance import Allowance

_MOST_CLASSES = 8
_MOST_MIXES = 200_000


def price_classes(sites: Indices, costs: Floats) -> list[Indices]:
    """The sites of each price, the dearest first. Where there are many prices, the closest share a class."""
    prices = np.unique(costs[sites])
    steps = prices[1:] / np.maximum(prices[:-1], 1e-300)
    widest = np.argsort(-steps, kind="stable")[: _MOST_CLASSES - 1]
    lowest_prices = np.sort(prices[1:][widest])
    band = np.searchsorted(lowest_prices, costs[sites], side="right")
    return [sites[band == number] for number in range(len(lowest_prices), -1, -1)]


def full_mixes(classes: list[Indices], costs: Floats, allowance: Allowance) -> Indices | None:
    """How many of each class a layout may have, a row for each mix; or None if there are too many mixes.

    A mix that can surely afford one more meter is left out, since one more never does harm.
    """
    mixes = np.zeros((1, 0), int)
    least_spent = np.zeros(1)
    most_spent = np.zeros(1)
    for sites in classes:
        prices = np.sort(costs[sites])
        least, most = (np.r_[0.0, np.cumsum(own)][: allowance.count + 1] for own in (prices, prices[::-1]))
        choices = np.minimum(
            np.searchsorted(least, allowance.budget - least_spent, side="right"),
            allowance.count - mixes.sum(axis=1) + 1,
        )
        if choices.sum() > _MOST_MIXES:
            return None
        rows = np.repeat(np.arange(len(mixes)), choices)
        counts = np.arange(len(rows)) - np.repeat(np.cumsum(choices) - choices, choices)
        mixes = np.column_stack([mixes[rows], counts])
        least_spent = least_spent[rows] + least[counts]
        most_spent = most_spent[rows] + most[counts]
    has_room = mixes < [len(sites) for sites in classes]
    is_affordable = most_spent[:, None] + [costs[sites].max() for sites in classes] <= allowance.budget
    can_grow = (has_room & is_affordable).any(axis=1) & (mixes.sum(axis=1) < allowance.count)
    return mixes[~can_grow]


def undominated(mixes: Indices, classes: list[Indices], betters: Indices) -> Indices:
    """The mixes that a best layout may have, where some sites have `betters`.

    Such a site cannot just be dropped, as it may stand beside its better. But it is never needed without that one.
    """
    class_of = np.full(len(betters) + 1, -1)  # the last entry is for the sites that have no better
    for number, sites in enumerate(classes):
        class_of[sites] = number
    for number, sites in enumerate(classes):
        their_classes = np.unique(class_of[betters[sites]])
        if their_classes[0] >= 0:
            most_beside_one = np.bincount(betters[sites]).max()
            mixes = mixes[mixes[:, number] <= most_beside_one * mixes[:, their_classes].sum(axis=1)]
    return mixes


def price_step(costs: Floats) -> float:
    """The largest amount of which every price is a multiple, or 0 where they are not in whole cents."""
    cents = np.round(100 * costs)
    if cents.max(initial=0.0) > 1e15 or not np.allclose(cents, 100 * costs, rtol=1e-13, atol=0):
        return 0.0
    return int(np.gcd.reduce(cents.astype(np.int64), initial=0)) / 100
