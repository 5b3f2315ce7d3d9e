"""The course of each branch and each open tie of a schematic."""

from collections import defaultdict

import numpy as np
from scipy.spatial import KDTree

from gridsense.arrays import Complexes, Indices
from gridsense.grid.buses import Bus
from gridsense.grid.model import Grid
from gridsense.report.diagram.drawing import Schematic, bar_lines, sampled

_ARC_POINTS = 25
_BULGES = (0.04, 0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.38)
# Parallel branches of a tree meet a bar in turn at its middle, above that and below it.
_LANES = (0, 1, -1)


def _arc(ends: Complexes, bulge: float) -> Complexes:
    """A parabola between two points, whose middle lies `bulge` times their distance to the left."""
    start, stop = ends
    t = np.linspace(0, 1, _ARC_POINTS)
    return start + (stop - start) * (t + 4j * bulge * t * (1 - t))


def tree_routes(drawing: Schematic, ends: list[list[int]], parents: Indices) -> list[Complexes]:
    """The route of each branch of a feeder, from its near end to its far one."""
    routes = []
    repeats: dict[frozenset[int], int] = defaultdict(int)
    for near, far in ends:
        pair = frozenset((near, far))
        earlier = repeats[pair]
        repeats[pair] += 1
        parent, child = (far, near) if parents[near] == far else (near, far)
        if parents[child] == parent:
            route = _route_to_child(drawing, parent, child, earlier % len(_LANES))
        else:  # it closes a loop
            route = _arc(drawing.centres[[parent, child]], 0.12 + 0.05 * earlier)
        routes.append(route if parent == near else route[::-1])
    return routes


def _route_to_child(drawing: Schematic, parent: int, child: int, lane: int) -> Complexes:
    """A straight line within a row. A lateral leaves its bar off centre, turns once to its row, and runs in level."""
    halves = drawing.halves
    start = drawing.centres[parent]
    stop = drawing.centres[child]
    if abs(stop.imag - start.imag) < 1e-6:
        return np.array([start, stop]) + 0.75 * halves[child] * _LANES[lane]
    start += 0.6 * halves[parent] * np.sign(stop.imag - start.imag)
    turn = start.real + (0.4 + 0.15 * lane) * (stop.real - start.real)
    stop += 0.6 * halves[child] * _LANES[lane]
    return np.array([start, turn + 1j * start.imag, turn + 1j * stop.imag, stop])


def mesh_routes(drawing: Schematic, ends: list[list[int]], stub: float) -> list[Complexes]:
    """The route of each branch between flat bars.

    Each has its own tap on a bar, in the order of their directions, and leaves it at a right angle for up to `stub`.
    """
    halves = drawing.halves.real
    taps = np.zeros((len(ends), 2), complex)
    directions = np.zeros((len(ends), 2), complex)
    for (node, side), leaving in _leaving_each_side(drawing.centres, ends, stub).items():
        for rank, (lean, branch, end) in enumerate(sorted(leaving)):
            taps[branch, end] = drawing.centres[node] + _tap_along_bar(rank, len(leaving), lean) * halves[node]
            if halves[node] > 0:
                directions[branch, end] = 1j * side
    routes = []
    for (start, stop), (out, back) in zip(taps, directions, strict=True):
        rise = stub if out == back else min(stub, abs((stop - start).imag) / 3)
        routes.append(np.array([start, start + rise * out, stop + rise * back, stop]))
    return routes


def _leaving_each_side(
    centres: Complexes, ends: list[list[int]], stub: float
) -> dict[tuple[int, int], list[tuple[float, int, int]]]:
    """For each node and side (1 is above, -1 below): the lean to the right, branch and end of all that leave there."""
    sides = defaultdict(list)
    for branch, pair in enumerate(ends):
        for end, (node, other) in enumerate((pair, pair[::-1])):
            towards = centres[other] - centres[node]
            is_level = abs(towards.imag) < 2 * stub and abs(towards.real) > abs(towards.imag)
            side = -1 if is_level or towards.imag < 0 else 1
            # This breaks the tie between parallel branches, so that they do not cross.
            order = branch * (np.sign(towards.real) if is_level else 1)
            lean = towards.real / max(side * towards.imag, 0.1) + 1e-7 * order
            sides[node, side].append((lean, branch, end))
    return sides


def _tap_along_bar(rank: int, count: int, lean: float) -> float:
    """Where a tap lies, from -1 to 1. Several are spread evenly, and a single one follows its branch's lean."""
    if count > 1:
        return (2 * rank + 1) / count - 1
    return float(np.clip(0.5 * lean, -0.5, 0.5))


def _clearest_arc(drawing: Schematic, bars: KDTree, near: int, far: int) -> Complexes:
    """The flattest arc that stays on the canvas and off the other buses, to which it would seem joined."""
    ends = drawing.centres[[near, far]]
    halves = drawing.halves[[near, far]]

    def arc(bulge: float) -> Complexes:
        middle = _arc(ends, bulge)[_ARC_POINTS // 2]
        sides = np.sign((middle - ends).imag)
        return _arc(ends + 0.7j * sides * halves.imag, bulge)

    def cost(bulge: float) -> float:
        route = arc(bulge)
        points = sampled([route], 2.0)
        to_nearer_end = np.abs(points[:, None] - route[[0, -1]]).min(axis=1)
        points = points[to_nearer_end > 2 * drawing.bar_width]
        xy = np.c_[points.real, points.imag]
        outside = np.count_nonzero((xy < 0) | (xy > (drawing.width, drawing.height)))
        to_nearest_bar, _ = bars.query(xy)
        touching = np.count_nonzero(to_nearest_bar < drawing.bar_width)
        return float(5 * outside + touching + 8 * abs(bulge))

    bulges = [sign * size for size in _BULGES for sign in (1, -1)]
    return arc(min(bulges, key=cost))


def _open_at_one_end(grid: Grid) -> dict[frozenset[Bus | None], int]:
    """Each branch that is live at only one end, by its two buses."""
    count = grid.terminals.branch_count
    is_far_end_live = np.roll(grid.can_be_metered, count)
    live_ends = np.flatnonzero(grid.can_be_metered & ~is_far_end_live).tolist()
    return {frozenset(grid.terminals.end(terminal)[:2]): terminal % count for terminal in live_ends}


def add_ties(drawing: Schematic, grid: Grid) -> None:
    """Draw each open tie as an arc. A line open at one end is still a branch up to its switch; the tie is the rest."""
    ends = grid.terminals
    half_open = _open_at_one_end(grid)
    label_spots = drawing.centres + drawing.halves + 0.8j * drawing.font_size
    on_bars = np.r_[sampled(bar_lines(drawing), 2.0), label_spots]
    bars = KDTree(np.c_[on_bars.real, on_bars.imag])
    for tie in grid.open_ties:
        if tie.bus not in grid.node_of or tie.to_bus not in grid.node_of:
            continue
        nodes = [grid.node_of[tie.bus], grid.node_of[tie.to_bus]]
        arc = _clearest_arc(drawing, bars, *nodes) if drawing.has_bars else _arc(drawing.centres[nodes], 0.06)
        drawing.ties.append(arc)
        branch = half_open.get(frozenset((tie.bus, tie.to_bus)))
        if branch is not None and not ends.is_transformer[branch]:
            is_live_at_start = tie.bus in ends.bus[[branch, branch + ends.branch_count]]
            drawing.branches[branch] = arc[:2] if is_live_at_start else arc[-2:]
