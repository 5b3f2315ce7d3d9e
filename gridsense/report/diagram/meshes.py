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

from gridsense.arrays import Floats, Indices, Sparse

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
    for draft in range(max(min(_MOST_DRAFTS, _NODES_IN_ALL_DRAFTS // len(graph)), 1)):
        shaken = start + min(draft, 1) * start.std() * random.standard_normal(start.shape)
        layout = nx.kamada_kawai_layout(joined, pos=dict(enumerate(shaken)))
        drafts.append(_untangled(_evened(_lying_flat(np.array([layout[node] for node in graph]))), edges))
    return min(drafts, key=lambda xy: round(_total_cost(xy, edges), 6))


def _evened(xy: Floats) -> Floats:
    """Halfway to an even spread along each axis, which opens up a crowded core."""
    ranks = np.argsort(np.argsort(xy.round(9), axis=0, kind="stable"), axis=0)
    return ((xy - xy.min(axis=0)) / (np.ptp(xy, axis=0) + 1e-9) + ranks / len(xy)) / 2


def _total_cost(xy: Floats, edges: Indices) -> float:
    owns = ((node, (edges == node).any(axis=1)) for node in np.unique(edges).tolist())
    return float(sum(_costs(xy[[node]], node, edges[own].sum(axis=1) - node, xy, edges[~own])[0] for node, own in owns))


def _lying_flat(xy: Floats) -> Floats:
    """Turned so that the longest extent is horizontal, the same way round on every machine."""
    xy = xy - xy.mean(axis=0)
    xy = xy @ np.linalg.eigh(xy.T @ xy)[1][:, ::-1]
    return xy * np.where(xy[0] > 0, -1, 1) * (1, -1)


def _pivot_scaling(links: Sparse) -> Floats:
    """Classical scaling of the distances to a few far-flung nodes (Brandes and Pich)."""
    distances = [shortest_path(links, unweighted=True, indices=0)]
    nearest = distances[0]
    for _ in range(min(_PIVOTS, links.shape[0]) - 1):
        distances.append(shortest_path(links, unweighted=True, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, distances[-1])
    squares = np.array(distances) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    xy = centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, -2:]
    xy *= np.where(xy[0] > 0, -1, 1)
    near, far = links.nonzero()
    return xy / np.hypot(*(xy[near] - xy[far]).T).mean() + 0.1 * np.random.default_rng(0).standard_normal(xy.shape)


def _maxent_stress(links: Sparse, xy: Floats) -> Floats:
    """Edges want unit length, and all nodes repel one another through a field on a mesh."""
    near, far = links.nonzero()
    inertia = 0.02
    factor = splu(sparse.csc_array(sparse.diags_array(links.sum(axis=1) + inertia) - links), "MMD_AT_PLUS_A")
    offsets = np.add.outer(*(fft.fftfreq(2 * _MESH, 1 / (2 * _MESH)) ** 2,) * 2)
    kernel = fft.rfft2((offsets + 0.5) ** -0.25)
    for _ in range(_STRESS_STEPS):
        along = xy[near] - xy[far]
        along /= np.hypot(*along.T)[:, None] + 1e-9
        pull = np.column_stack([np.bincount(near, part, len(xy)) for part in along.T])
        cell = np.ptp(xy, axis=0).max() / (_MESH - 3)
        at = (xy - xy.min(axis=0)) / cell + 1
        density = np.bincount(at.round().astype(int) @ (_MESH, 1), minlength=_MESH**2).reshape(_MESH, _MESH)
        potential = fft.irfft2(fft.rfft2(density, (2 * _MESH,) * 2) * kernel)[:_MESH, :_MESH]
        push = -np.column_stack([ndimage.map_coordinates(slope, at.T, order=1) for slope in np.gradient(potential)])
        xy = factor.solve(pull + inertia * xy + 0.008 * push / cell**1.5)
    return xy


def _untangled(xy: Floats, edges: Indices) -> Floats:
    """Snap to a lattice, then move one node at a time to the free point nearby that costs least."""
    count = len(xy)
    height = int(np.ceil(np.sqrt(_LATTICE_POINTS_PER_NODE * count / _ASPECT)))
    size = np.array([int(_ASPECT * height), height])
    lattice = np.indices(size.tolist()).reshape(2, -1).T.astype(float)
    spread = (xy - xy.min(axis=0)) / (np.ptp(xy, axis=0) + 1e-9) * (size - 1)
    spots = linear_sum_assignment(cdist(spread, lattice, "sqeuclidean").round(6))[1]
    random = np.random.default_rng(0)
    for heat in np.r_[np.linspace(3.5, 0.2, 20 if count <= 150 else 4), 0, 0]:
        for node in range(count):
            xy = lattice[spots]
            own = (edges == node).any(axis=1)
            neighbours = edges[own].sum(axis=1) - node
            if not len(neighbours):
                continue
            free = np.abs(lattice - xy[neighbours].mean(axis=0)).max(axis=1) <= 4
            free[spots] = False
            options = np.r_[spots[node], np.flatnonzero(free)]
            costs = _costs(lattice[options], node, neighbours, xy, edges[~own])
            spots[node] = options[np.argmin((costs - heat * random.gumbel(size=len(costs))).round(9))]
    return lattice[spots]


def _costs(options: Floats, node: int, neighbours: Indices, xy: Floats, edges: Indices) -> Floats:
    """For each position of a node: its edges' length, their crossings, lines that graze a bus, and crowding."""
    z = xy @ (1, 1j)
    here = (options @ (1, 1j))[:, None, None]
    ends = z[neighbours][None, :, None]
    box = np.r_[options, xy[neighbours]]
    low = box.min(axis=0) - 1
    high = box.max(axis=0) + 1
    edges = edges[((xy[edges].max(axis=1) >= low) & (xy[edges].min(axis=1) <= high)).all(axis=1)]
    others = z[((xy >= low) & (xy <= high)).all(axis=1) & (np.arange(len(z)) != node)]
    a = z[edges[:, 0]]
    b = z[edges[:, 1]]

    def side(start: Floats, stop: Floats, point: Floats) -> Floats:
        return (np.conj(stop - start) * (point - start)).imag

    def grazes(start: Floats, stop: Floats, point: Floats) -> Floats:
        relative = (point - start) / (stop - start)
        return (relative.real > 0.01) & (relative.real < 0.99) & (np.abs(relative.imag * (stop - start)) < 0.46)

    crossings = (side(here, ends, a) * side(here, ends, b) < 0) & (side(a, b, here) * side(a, b, ends) < 0)
    grazing = grazes(here, ends, others).sum(axis=(1, 2)) + grazes(a, b, here).sum(axis=(1, 2))
    # Bus bars lie flat, so a branch reads best when it has some rise.
    length = 0.3 * np.abs(here - ends) ** 1.7 + 1.5 * ((here - ends).imag == 0) - 0.5 * ((here - ends).real == 0)
    apart = here - others
    crowding = ((np.abs(apart) < 1.5) * np.where(apart.imag == 0, 4.0, 1.0)).sum(axis=(1, 2))
    return (
        length.sum(axis=(1, 2))
        + _CROSSING_COST * crossings.sum(axis=(1, 2))
        + _GRAZING_COST * grazing
        + _CROWDING_COST * crowding
    )
