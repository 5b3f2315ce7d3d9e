"""A feeder as a tree: the longest path runs straight on, and laterals take rows above and below it."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Tree:
    """A swing node has the parent -1 and the depth 0."""

    parents: Indices
    depths: Indices


def feeder_tree(grid: Grid, graph: nx.Graph) -> Tree:
    """The shortest paths from the swing buses."""
    rooted = graph.copy()
    rooted.add_edges_from((-1, node) for node in np.flatnonzero(grid.is_swing).tolist())
    parents = np.full(grid.node_count, -1)
    depths = np.zeros(grid.node_count, int)
    for parent, node in nx.bfs_edges(rooted, -1):
        parents[node] = parent
        depths[node] = 0 if parent < 0 else depths[parent] + 1
    return Tree(parents, depths)


def tree_positions(tree: Tree) -> Floats:
    """Laterals are placed from the far end backwards, each just outside all so far, so no two lines cross."""
    depths = tree.depths.tolist()
    reach = tree.depths.tolist()
    children: list[list[int]] = [[] for _ in range(len(depths) + 1)]  # the last holds the roots
    for node in np.argsort(-tree.depths, kind="stable").tolist():
        parent = int(tree.parents[node])
        children[parent].append(node)
        if parent >= 0:
            reach[parent] = max(reach[parent], reach[node])
    for nodes in children:
        nodes.sort(key=lambda node: (-reach[node], node))

    rows = np.zeros(len(depths))
    skyline = np.zeros((2, max(depths) + 2))  # the outermost row in use at each depth, below and above
    trunk, *other_roots = children[-1]
    waiting: list[tuple[int, int | None]] = [*((root, None) for root in reversed(other_roots)), (trunk, None)]
    while waiting:
        node, side = waiting.pop()
        row = 0.0
        if node != trunk:
            span = slice(max(depths[node] - 1, 0), reach[node] + 1)
            side = int(skyline[1, span].max() < skyline[0, span].max()) if side is None else side
            row = skyline[side, span].max() + 1
            skyline[side, depths[node] : reach[node] + 1] = row
        while True:
            rows[node] = row if side else -row
            waiting += [(lateral, side) for lateral in children[node][1:]]
            if not children[node]:
                break
            node = children[node][0]
    return np.c_[tree.depths, rows]
