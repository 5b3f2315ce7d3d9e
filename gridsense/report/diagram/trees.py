"""A feeder as a tree: the longest path runs straight on, and laterals take rows above and below it."""

from dataclasses import dataclass

import networkx as nx
import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.grid.model import Grid

_BELOW = 0
_ABOVE = 1


@dataclass(frozen=True, eq=False)
class Tree:
    """Each node's parent and its number of branches from the root. A swing node has the parent -1 and the depth 0."""

    parents: Indices
    depths: Indices


def feeder_tree(grid: Grid, graph: nx.Graph) -> Tree:
    """The tree of the shortest paths from the swing buses."""
    rooted = graph.copy()
    rooted.add_edges_from((-1, node) for node in np.flatnonzero(grid.is_swing).tolist())
    parents = np.full(grid.node_count, -1)
    depths = np.zeros(grid.node_count, int)
    for parent, node in nx.bfs_edges(rooted, -1):
        parents[node] = parent
        depths[node] = 0 if parent < 0 else depths[parent] + 1
    return Tree(parents, depths)


def _children_and_reach(tree: Tree) -> tuple[list[list[int]], list[int]]:
    """Each node's children, the furthest reaching first, and the greatest depth that it reaches.

    There is one more list of children, at the index -1, which holds the roots.
    """
    reach = tree.depths.tolist()
    children: list[list[int]] = [[] for _ in range(len(reach) + 1)]
    for node in np.argsort(-tree.depths, kind="stable").tolist():
        parent = int(tree.parents[node])
        children[parent].append(node)
        if parent >= 0:
            reach[parent] = max(reach[parent], reach[node])
    for nodes in children:
        nodes.sort(key=lambda node: (-reach[node], node))
    return children, reach


def tree_positions(tree: Tree) -> Floats:
    """Each node's depth and row.

    Laterals are placed from the far end backwards, each just outside all so far, so no two lines cross.
    """
    depths = tree.depths.tolist()
    children, reach = _children_and_reach(tree)
    rows = np.zeros(len(depths))
    skyline = np.zeros((2, max(depths) + 2))  # the outermost row in use at each depth, below and above
    trunk, *other_roots = children[-1]
    # The first node of each line that is still to be placed, and its side if that is settled. The last is next.
    waiting: list[tuple[int, int | None]] = [(root, None) for root in reversed(other_roots)]
    waiting.append((trunk, None))
    while waiting:
        node, side = waiting.pop()
        row = 0.0
        if node != trunk:
            span = slice(max(depths[node] - 1, 0), reach[node] + 1)
            if side is None:
                side = _ABOVE if skyline[_ABOVE, span].max() < skyline[_BELOW, span].max() else _BELOW
            row = skyline[side, span].max() + 1
            skyline[side, depths[node] : reach[node] + 1] = row
        # The line runs on through each first child, and the other children start laterals.
        while True:
            rows[node] = row if side == _ABOVE else -row
            waiting += [(lateral, side) for lateral in children[node][1:]]
            if not children[node]:
                break
            node = children[node][0]
    return np.c_[tree.depths, rows]
