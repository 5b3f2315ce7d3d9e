"""Positions for a meshed network, with few crossings.

Small networks get networkx's Kamada-Kawai layout, and are then untangled on a lattice. That layout
takes quadratic time and memory, so large ones get the maxent-stress model of Gansner, Hu and North.
"""

import networkx as nx
import numpy as np
from scipy import fft, ndimage, sparse
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from gridsense.arrays import Complexes, Floats, Indices, Mask, Sparse

_MOST_UNTANGLED_NODES = 320
_MOST_DRAFTS = 4
_NODES_IN_ALL_DRAFTS = 240
_PIVOTS = 30
_MESH = 128  # cells along each side, for the repulsion
_STRESS_STEPS = 50
_LATTICE_POINTS_PER_NODE = 6.0
_ASPECT = 1.45
_CROSSING_COST = 14.0
_GRAZING_COST = 30.0
_CROWDING_COST = 1.6


def mesh_positions(graph: nx.Graph) -> Floats:
    """The position of each node. Islands are linked in a chain for this, so that they stay together."""
    edges = np.array(graph.edges)
    joined = graph.copy()
    nx.add_path(joined, [min(island) for island in nx.connected_components(graph)])
    links = nx.to_scipy_sparse_array(joined, dtype=float)
    links.indices = links.indices.astype(np.int32)
    links.indptr = links.indptr.astype(np.int32)
    start = _pivot_scaling(links)
    if len(graph) > _MOST_UNTANGLED_NODES:
        return _lying_flat(_maxent_stress(links, start))
    # Longer branches at busy buses leave room for their bars and symbols.
    for near, far, link in joined.edges(data=True):
        link["weight"] = len(set(joined[near]) ^ set(joined[far])) ** 0.5
    random = np.random.default_rng(0)
    drafts = []
    draft_count = max(min(_MOST_DRAFTS, _NODES_IN_ALL_DRAFTS // len(graph)), 1)
    for draft in range(draft_count):
        # The first draft starts unshaken, though its noise is drawn too.
        noise = random.standard_normal(start.shape)
        shaken = start if draft == 0 else start + start.std() * noise
        layout = nx.kamada_kawai_layout(joined, pos=dict(enumerate(shaken)))
        flat = _lying_flat(np.array([layout[node] for node in graph]))
        drafts.append(_untangled(_evened(flat), edges))
    return min(drafts, key=lambda xy: round(_total_cost(xy, edges), 6))


def _in_unit_square(xy: Floats) -> Floats:
    return (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0) + 1e-9)


def _evened(xy: Floats) -> Floats:
    """The positions moved halfway to an even spread along each axis, which opens up a crowded core."""
    ranks = np.argsort(np.argsort(xy.round(9), axis=0, kind="stable"), axis=0)
    return (_in_unit_square(xy) + ranks / len(xy)) / 2


def _neighbours_and_other_edges(edges: Indices, node: int) -> tuple[Indices, Indices]:
    """The far end of each edge at this node, and the edges that are not at it."""
    is_own = (edges == node).any(axis=1)
    return edges[is_own].sum(axis=1) - node, edges[~is_own]


def _total_cost(xy: Floats, edges: Indices) -> float:
    """The sum of each node's cost where it is."""
    total = 0.0
    for node in np.unique(edges).tolist():
        neighbours, other_edges = _neighbours_and_other_edges(edges, node)
        total += _costs(xy[[node]], node, neighbours, xy, other_edges)[0]
    return float(total)


def _lying_flat(xy: Floats) -> Floats:
    """The positions turned so that the longest extent is horizontal, the same way round on every machine."""
    xy = xy - xy.mean(axis=0)
    _, axes = np.linalg.eigh(xy.T @ xy)  # the longest is last
    xy = xy @ axes[:, ::-1]
    # An axis has no sign of its own, so the first node is put at the upper left.
    signs = np.where(xy[0] > 0, -1, 1)
    signs[1] = -signs[1]
    return xy * signs


def _pivot_scaling(links: Sparse) -> Floats:
    """Classical scaling of the distances to a few far-flung nodes (Brandes and Pich)."""
    distances = [shortest_path(links, unweighted=True, indices=0)]
    nearest = distances[0]
    for _ in range(min(_PIVOTS, links.shape[0]) - 1):
        distances.append(shortest_path(links, unweighted=True, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, distances[-1])
    squares = np.array(distances) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    _, axes = np.linalg.eigh(centred @ centred.T)
    xy = centred.T @ axes[:, -2:]
    xy *= np.where(xy[0] > 0, -1, 1)
    near, far = links.nonzero()
    mean_length = np.hypot(*(xy[near] - xy[far]).T).mean()
    jitter = 0.1 * np.random.default_rng(0).standard_normal(xy.shape)
    return xy / mean_length + jitter


def _maxent_stress(links: Sparse, xy: Floats) -> Floats:
    """The positions improved so that edges near unit length, while all nodes repel one another through a field."""
    near, far = links.nonzero()
    inertia = 0.02
    factor = splu(sparse.csc_array(sparse.diags_array(links.sum(axis=1) + inertia) - links), "MMD_AT_PLUS_A")
    # The field is the density on a mesh, convolved with a kernel. Doubling the mesh keeps it from wrapping round.
    padded = (2 * _MESH, 2 * _MESH)
    offsets = fft.fftfreq(2 * _MESH, 1 / (2 * _MESH))
    squared_distances = np.add.outer(offsets**2, offsets**2)
    kernel = fft.rfft2((squared_distances + 0.5) ** -0.25)
    for _ in range(_STRESS_STEPS):
        along = xy[near] - xy[far]
        along /= np.hypot(*along.T)[:, None] + 1e-9
        pull = np.column_stack([np.bincount(near, part, len(xy)) for part in along.T])
        cell = np.ptp(xy, axis=0).max() / (_MESH - 3)
        at = (xy - xy.min(axis=0)) / cell + 1
        cell_of_node = at.round().astype(int) @ (_MESH, 1)
        density = np.bincount(cell_of_node, minlength=_MESH**2).reshape(_MESH, _MESH)
        potential = fft.irfft2(fft.rfft2(density, padded) * kernel)[:_MESH, :_MESH]
        push = -np.column_stack([ndimage.map_coordinates(slope, at.T, order=1) for slope in np.gradient(potential)])
        xy = factor.solve(pull + inertia * xy + 0.008 * push / cell**1.5)
    return xy


def _untangled(xy: Floats, edges: Indices) -> Floats:
    """Snap to a lattice, then move one node at a time to the free point nearby that costs least."""
    count = len(xy)
    height = int(np.ceil(np.sqrt(_LATTICE_POINTS_PER_NODE * count / _ASPECT)))
    size = np.array([int(_ASPECT * height), height])
    lattice = np.indices(size.tolist()).reshape(2, -1).T.astype(float)
    spread = _in_unit_square(xy) * (size - 1)
    _, spots = linear_sum_assignment(cdist(spread, lattice, "sqeuclidean").round(6))
    random = np.random.default_rng(0)
    # Annealing: the noise in the costs dies down, and the last two passes have none.
    noisy_passes = 20 if count <= 150 else 4
    for heat in np.r_[np.linspace(3.5, 0.2, noisy_passes), 0, 0]:
        for node in range(count):
            xy = lattice[spots]
            neighbours, other_edges = _neighbours_and_other_edges(edges, node)
            if not len(neighbours):
                continue
            is_option = np.abs(lattice - xy[neighbours].mean(axis=0)).max(axis=1) <= 4
            is_option[spots] = False
            options = np.r_[spots[node], np.flatnonzero(is_option)]
            costs = _costs(lattice[options], node, neighbours, xy, other_edges)
            noisy_costs = costs - heat * random.gumbel(size=len(costs))
            spots[node] = options[np.argmin(noisy_costs.round(9))]
    return lattice[spots]


def _side(start: Complexes, stop: Complexes, point: Complexes) -> Floats:
    """A number that is positive where the point lies to the left of the line, and negative to its right."""
    return (np.conj(stop - start) * (point - start)).imag


def _separates(start: Complexes, stop: Complexes, first: Complexes, second: Complexes) -> Mask:
    """Whether two points lie on opposite sides of the line."""
    return _side(start, stop, first) * _side(start, stop, second) < 0


def _grazes(start: Complexes, stop: Complexes, point: Complexes) -> Mask:
    """Whether the line passes close by the point, between its own ends."""
    relative = (point - start) / (stop - start)
    is_between = (relative.real > 0.01) & (relative.real < 0.99)
    return is_between & (np.abs(relative.imag * (stop - start)) < 0.46)


def _costs(options: Floats, node: int, neighbours: Indices, xy: Floats, edges: Indices) -> Floats:
    """The cost of each position of a node: its edges' length, their crossings, lines that graze a bus, and crowding.

    `edges` are those of the other nodes. The arrays are shaped (options, neighbours, other edges or nodes).
    """
    z = xy @ (1, 1j)
    here = (options @ (1, 1j))[:, None, None]
    ends = z[neighbours][None, :, None]

    # Only what reaches into the box around the node's own edges can matter.
    box = np.r_[options, xy[neighbours]]
    low = box.min(axis=0) - 1
    high = box.max(axis=0) + 1
    is_edge_near = ((xy[edges].max(axis=1) >= low) & (xy[edges].min(axis=1) <= high)).all(axis=1)
    is_node_near = ((xy >= low) & (xy <= high)).all(axis=1)
    is_node_near[node] = False
    others = z[is_node_near]
    starts = z[edges[is_edge_near, 0]]
    stops = z[edges[is_edge_near, 1]]

    crossings = _separates(here, ends, starts, stops) & _separates(starts, stops, here, ends)
    grazing = _grazes(here, ends, others).sum(axis=(1, 2)) + _grazes(starts, stops, here).sum(axis=(1, 2))
    # Bus bars lie flat, so a branch reads best when it has some rise, and a bus is most in the way on the same row.
    span = here - ends
    length = 0.3 * np.abs(span) ** 1.7
    length[span.imag == 0] += 1.5
    length[span.real == 0] -= 0.5
    apart = here - others
    nuisance = np.where(apart.imag == 0, 4.0, 1.0)
    crowding = np.where(np.abs(apart) < 1.5, nuisance, 0.0).sum(axis=(1, 2))
    return (
        length.sum(axis=(1, 2))
        + _CROSSING_COST * crossings.sum(axis=(1, 2))
        + _GRAZING_COST * grazing
        + _CROWDING_COST * crowding
    )
