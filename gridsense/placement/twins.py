"""Chosen sites that read the same thing, so that together they only average their noise."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from gridsense.arrays import Floats, Indices, Mask
from gridsense.placement.problem.forms import Explicit

#: Two readings are of the same thing if the variance of their difference is under both these shares of theirs.
_OF_THE_NOISE = 0.25
_OF_THE_SIGNAL = 0.02


def _reads_the_same(part: Explicit, kinds: Indices) -> Mask:
    """For each pair of sites, whether they are of one kind, and alike in each of their readings."""
    groups = part.groups
    signal = part.variance - np.diag(part.noise)
    both = signal.diagonal()[:, None] + signal.diagonal()
    difference = both - 2 * np.abs(signal)  # the two ends of a branch read one flow with opposite signs
    is_alike = difference < np.minimum(_OF_THE_NOISE * (part.noise[:, None] + part.noise), _OF_THE_SIGNAL * both)
    rank = np.arange(groups.reading_count) - groups.starts[groups.owner]
    is_unlike = (rank[:, None] == rank) & ~is_alike
    unlike_readings = groups.total(groups.total(is_unlike.astype(float)), axis=1)
    return (unlike_readings == 0) & (groups.sizes[:, None] == groups.sizes) & (kinds[:, None] == kinds)


def twins(parts: Sequence[Explicit], kinds: Indices) -> list[Indices]:
    """The groups of a layout's sites that read the same at every operating point. `kinds` numbers their kinds."""
    is_twin = np.all([_reads_the_same(part, kinds) for part in parts], axis=0)
    count, group_of = connected_components(is_twin, directed=False)
    groups = [np.flatnonzero(group_of == number) for number in range(count)]
    return [group for group in groups if len(group) > 1]


def efficacies_with_one(parts: Sequence[Explicit], group: Indices, noise_shares: Floats) -> Floats:
    """The layout's efficacy with each one of the group in place of all, and with this share of its own noise."""
    efficacies = np.zeros(len(group))
    for part in parts:
        others = np.setdiff1d(np.arange(part.groups.site_count), group)
        rest, by_the_others = part.conditioned(others, group)
        noise = rest.noise * noise_shares[rest.groups.owner]
        finer = replace(rest, variance=rest.variance + np.diag(noise - rest.noise), noise=noise)
        efficacies += by_the_others + finer.gains()
    return efficacies
