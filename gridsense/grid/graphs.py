"""What is connected to what."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridsense.arrays import Indices


def components(ends: Indices, count: int) -> Indices:
    """For each of `count` nodes, the number of its part, where each column of `ends` links two nodes."""
    links = sparse.coo_array((np.ones(ends.shape[1]), ends), (count, count))
    _, part = connected_components(links, directed=False)
    return part
