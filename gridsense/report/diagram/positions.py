"""Where each node of a grid goes: its coordinates, a familiar arrangement, a tree, or a computed mesh."""

from collections import Counter
from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridsense.arrays import Floats, Indices, Sparse
from gridsense.grid.geography import why_not_geographic
from gridsense.grid.model import Grid
from gridsense.report.diagram.meshes import mesh_positions
from gridsense.report.diagram.trees import feeder_tree, tree_positions

# The arrangement of the usual drawing: 132 kV below, the distribution side above.
_IEEE14 = {
    1: (0.0, 3.7), 2: (1.5, 0.9), 3: (6.6, 0.0), 4: (6.6, 2.6), 5: (3.0, 2.6), 6: (3.0, 4.7), 7: (7.4, 3.7),
    8: (9.0, 4.7), 9: (6.6, 5.3), 10: (5.3, 6.2), 11: (3.9, 6.2), 12: (1.1, 6.2), 13: (2.8, 7.6), 14: (6.6, 7.6),
}  # fmt: skip
_IEEE14_LINKS = ((1, 2), (1, 5), (2, 3), (4, 7), (5, 6), (6, 12), (7, 8), (9, 14), (10, 11), (13, 14))
_MOST_NODES_SPREAD_WIDELY = 200
_FEWEST_POINTS_OF_A_PRIMARY = 50
_BRANCHES_OF_A_SERVICE = 3  # a transformer, a secondary line and a drop


@dataclass(frozen=True, eq=False)
class Positions:
    """Where each node lies, in any unit. A tree has `parents`, runs from left to right, and may take any shape."""

    xy: Floats
    parents: Indices | None = None
    may_stretch: bool = False


def network_graph(grid: Grid) -> nx.Graph:
    """The nodes, with an edge wherever a branch joins two of them."""
    graph = nx.empty_graph(grid.node_count)
    graph.add_edges_from((a, b) for a, b in grid.terminals.node.reshape(2, -1).T.tolist() if a != b)
    return graph


def node_positions(grid: Grid, insist_on_coordinates: bool = False) -> Positions:
    """The positions from the first that applies: enough coordinates, the IEEE 14-bus drawing, a tree, or a mesh."""
    graph = network_graph(grid)
    known = grid.node_coordinates
    enough = 2 if insist_on_coordinates else max(len(grid.bus_nodes) / 4, 2)
    if len(set(known.values())) >= enough or _covers_the_primary(graph, known):
        return Positions(_from_coordinates(nx.to_scipy_sparse_array(graph), known, not why_not_geographic(grid)))
    first = _ieee14_numbering(grid, graph)
    if first is not None:
        return Positions(np.array([_IEEE14[bus - first + 1] for bus in grid.label.tolist()]), may_stretch=True)
    is_nearly_radial = graph.number_of_edges() <= 1.03 * grid.node_count - 1
    if is_nearly_radial or (grid.is_distribution and grid.node_count > 30):
        tree = feeder_tree(grid, graph)
        return Positions(tree_positions(tree), tree.parents, may_stretch=True)
    return Positions(mesh_positions(graph), may_stretch=True)


def _covers_the_primary(graph: nx.Graph, known: dict[int, tuple[float, float]]) -> bool:
    """Whether nearly all that lacks coordinates is services. A feeder's file often places none of its many houses."""
    if len(set(known.values())) < _FEWEST_POINTS_OF_A_PRIMARY:
        return False
    nearby = nx.multi_source_dijkstra_path_length(graph, set(known), cutoff=_BRANCHES_OF_A_SERVICE)
    return len(nearby) >= 0.9 * len(graph)


def _ieee14_numbering(grid: Grid, graph: nx.Graph) -> int | None:
    """The number of the first bus, if this is the IEEE 14-bus network."""
    if grid.node_count != 14 or not grid.finder.is_numbered:
        return None
    first = int(grid.label.min())
    if sorted(grid.buses) != list(range(first, first + 14)):
        return None
    node = {number: grid.node_of[number + first - 1] for number in _IEEE14}
    missing = [(near, far) for near, far in _IEEE14_LINKS if not graph.has_edge(node[near], node[far])]
    return first if len(missing) <= 2 else None


def _from_coordinates(links: Sparse, known: dict[int, tuple[float, float]], are_degrees: bool) -> Floats:
    """The positions of all nodes, from the coordinates of some. A node with none goes among its neighbours."""
    xy = np.zeros((links.shape[0], 2))
    xy[list(known)] = _projected(np.array(list(known.values())), are_degrees)
    unknown = np.setdiff1d(np.arange(len(xy)), list(known))
    if len(unknown):
        # Each lies at the mean of its neighbours.
        laplacian = sparse.diags_array(links.sum(axis=1) + 1e-9) - links
        among_unknown = sparse.csc_array(laplacian.tocsr()[unknown][:, unknown])
        xy[unknown] = splu(among_unknown).solve(links[unknown] @ xy)
    _move_apart(xy, links, order=[*known, *unknown.tolist()])
    return xy


def _projected(points: Floats, are_degrees: bool) -> Floats:
    """The points centred and scaled to an extent of 1. In degrees, longitude gets its true length."""
    extent = np.ptp(points, axis=0).max()
    centre = points.mean(axis=0)
    x_scale = np.cos(np.deg2rad(np.clip(centre[1], -85, 85))) if are_degrees else 1.0
    scales = np.array([x_scale, 1.0])
    return (points - centre) / extent * scales


def _move_apart(xy: Floats, links: Sparse, order: list[int]) -> None:
    """Spread nodes that share a spot along a spiral around the first of them, in place."""
    near, far = links.nonzero()
    lengths = np.hypot(*(xy[near] - xy[far]).T)
    lengths = lengths[lengths > 1e-6]
    step = 0.7 * min(np.median(lengths), 0.08) if len(lengths) else 0.05
    spots = [tuple(point) for point in (xy.round(6) + 0.0).tolist()]
    if len(spots) > _MOST_NODES_SPREAD_WIDELY:
        step *= len(set(spots)) / len(spots)  # or crowds of houses would bury their streets
    nodes_at: Counter[tuple[float, ...]] = Counter()
    for node in order:
        spot = spots[node]
        rank = nodes_at[spot]
        nodes_at[spot] += 1
        angle = 2.4 * rank - 0.8
        xy[node] += step * np.sqrt(rank) * np.array([np.cos(angle), np.sin(angle)])
