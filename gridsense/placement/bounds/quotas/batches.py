"""Value very many layouts at once, and list only those that a linear bound does not rule out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.forms import Explicit

#: A gain is a difference of Q's entries; with less noise than this it would lose too many digits.
_LEAST_NOISE = 1e-6
_ENTRIES_AT_ONCE = 120_000  # so that the arrays of a batch stay in the processor's cache


class Quota(NamedTuple):
    """Exactly `taken` of these sites are chosen."""

    sites: Indices
    taken: int


def largest_sum(quotas: Sequence[Quota], gains: Floats) -> float:
    """The most that the `gains` of a layout within the quotas add up to."""
    return float(sum(np.sort(gains[sites])[len(sites) - taken :].sum() for sites, taken in quotas))


def promising_layouts(quotas: Sequence[Quota], gains: Floats, needed: float, most: int) -> Indices | None:
    """A row for each layout within the quotas whose `gains` add up to over `needed`. None if that is over `most`."""
    layouts = np.zeros((1, 0), np.int32)
    # How far each layout's best completion is above what is needed.
    slack = np.array([largest_sum(quotas, gains) - needed])
    for sites, taken in quotas:
        best_first = sites[np.argsort(-gains[sites], kind="stable")]
        sums = np.r_[0.0, np.cumsum(gains[best_first])]
        first = np.zeros(len(layouts), int)
        for left in range(taken, 0, -1):
            # The most that `left` sites gain, where the best of them is at each position. It falls along the row.
            ahead = np.minimum.accumulate(sums[left:] - sums[: len(sums) - left])
            stops = np.searchsorted(-ahead, slack - ahead[first], side="right")
            choices = np.maximum(stops - first, 0)
            if choices.sum() > most:
                return None
            rows = np.repeat(np.arange(len(layouts)), choices)
            chosen = first[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(choices) - choices, choices)
            slack = slack[rows] - (ahead[first[rows]] - ahead[chosen])
            layouts = np.column_stack([layouts[rows], best_first[chosen].astype(np.int32)])
            first = chosen + 1
    return layouts


def can_be_batched(parts: Sequence[Explicit]) -> bool:
    return all(np.all(part.noise >= _LEAST_NOISE * part.variance.diagonal()) for part in parts)


class Batches:
    """The efficacies of layouts at one operating point, by elimination on arrays that have an entry for each."""

    def __init__(self, part: Explicit) -> None:
        # One more reading, of nothing, pads the sites that have fewer readings than others.
        count = len(part.noise)
        self._variance = np.pad(part.variance, (0, 1))
        self._influence = np.pad(part.root @ part.root.T, (0, 1))
        self._sizes = part.groups.sizes
        within = np.arange(self._sizes.max())
        self._readings = np.where(within < self._sizes[:, None], part.groups.starts[:-1, None] + within, count)
        self._nothing = count

    def efficacies(self, layouts: Indices) -> Floats:
        """What each row of sites gains."""
        widths = self._sizes[layouts].max(axis=0).tolist()
        step = max(_ENTRIES_AT_ONCE // sum(widths) ** 2, 50)
        found = np.empty(len(layouts))
        for start in range(0, len(layouts), step):
            sites = layouts[start : start + step].T
            readings = np.vstack([self._readings[own, :width].T for own, width in zip(sites, widths, strict=True)])
            found[start : start + step] = self._gains(readings)
        return found

    def _gains(self, readings: Indices) -> Floats:
        """tr(C⁻¹Q) among each column of readings. Each in turn is taken, and the rest conditioned on it."""
        entries = readings[:, None, :] * len(self._variance) + readings[None, :, :]
        variance = self._variance.take(entries)
        influence = self._influence.take(entries)
        gains = np.zeros(readings.shape[1])
        for at in range(len(readings)):
            own = variance[at, at] + (readings[at] == self._nothing)
            gains += influence[at, at] / own
            slopes = variance[at, at + 1 :] / own
            pulls = influence[at, at + 1 :] - 0.5 * influence[at, at] * slopes
            for row, slope in enumerate(slopes):  # only the upper triangle is kept up to date
                later = at + 1 + row
                variance[later, later:] -= slope * variance[at, later:]
                influence[later, later:] -= slope * pulls[row:] + pulls[row] * slopes[row:]
        return gains
