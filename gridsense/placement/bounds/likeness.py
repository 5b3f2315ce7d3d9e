"""Which sites read much the same. On a grid they are neighbours, but only their covariance is used."""

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree, shortest_path

from gridsense.arrays import Floats, Indices
from gridsense.placement.problem.forms import Explicit
from gridsense.placement.problem.groups import whitening


def site_likeness(parts: Sequence[Explicit]) -> Floats:
    """The squared canonical correlations of each pair of sites, summed."""
    sites = parts[0].groups.site_count
    likeness = np.zeros((sites, sites))
    for part in parts:
        blocks = [whitening(part.variance[start:stop, start:stop]) for start, stop in pairwise(part.groups.starts)]
        white = sparse.csr_array(sparse.block_diag(blocks))
        squares = white @ (white @ part.variance).T
        likeness += part.groups.total(part.groups.total(np.square(squares, out=squares), axis=1))
    return likeness.round(9)  # so that rounding does not decide between equals


def gathered(likeness: Floats, size: int) -> list[Indices]:
    """Sets of up to `size` sites, made by merging again and again the two that are most alike on average."""
    sets = [[site] for site in range(len(likeness))]
    sizes = np.ones(len(likeness))
    means = likeness.copy()  # between sets; -1 where they may not merge
    np.fill_diagonal(means, -1.0)
    partner = means.argmax(axis=1)
    closeness = means.max(axis=1)
    while closeness.max() >= 0:
        first = int(closeness.argmax())
        second = int(partner[first])
        pair = [first, second]
        merged = sizes[pair] @ means[pair] / sizes[pair].sum()
        sizes[first] += sizes[second]
        sizes[second] = size  # the emptied set counts as full, so that nothing joins it
        merged[sizes + sizes[first] > size] = -1.0
        merged[first] = -1.0
        means[first] = merged
        means[:, first] = merged
        means[second] = -1.0
        means[:, second] = -1.0
        sets[first] = sets[first] + sets[second]
        sets[second] = []
        stale = np.r_[np.flatnonzero((partner == first) | (partner == second)), pair]
        partner[stale] = means[stale].argmax(axis=1)
        closeness[stale] = means[stale].max(axis=1)
    return [np.array(sorted(sites)) for sites in sets if sites]


def walk(likeness: Floats) -> Indices:
    """The sites in order along the tree of the closest pairs, so that those behind are unlike those ahead."""
    tree = minimum_spanning_tree(likeness.max() + 1 - likeness)
    root = int(shortest_path(tree, directed=False, unweighted=True, indices=0).argmax())
    outwards, parent = breadth_first_order(tree, root, directed=False)
    below: list[list[list[int]]] = [[] for _ in likeness]
    for site in outwards[::-1].tolist():
        longest_first = sorted(below[site], key=len, reverse=True)
        path = [*chain.from_iterable(longest_first), site]
        if site != root:
            below[parent[site]].append(path)
    return np.array(path)
