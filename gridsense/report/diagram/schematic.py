"""The lines and symbols of a one-line diagram, on a canvas measured in points.

Points are complex numbers, x + iy with y upwards, so that a direction is a factor.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial import KDTree

from gridsense.arrays import Complexes, Floats
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.report.diagram.positions import Positions

_LEAST_SPACING_FOR_BARS = 8.0
_LEAST_SPACING_FOR_LOADS = 26.0
_MOST_STRETCH = 1.5
_BULGES = (0.04, 0.08, 0.12, 0.16, 0.2, 0.25, 0.3, 0.38)


@dataclass(eq=False)
class Schematic:
    """A bus is a bar from `centres - halves` to `centres + halves`, or a dot where the half is 0."""

    width: float
    height: float
    centres: Complexes
    halves: Complexes
    has_bars: bool
    bar_width: float
    line_width: float
    symbol_radius: float
    font_size: float
    branches: list[Complexes] = field(default_factory=list)  # in the order of the grid's branches
    ties: list[Complexes] = field(default_factory=list)
    leads: list[Complexes] = field(default_factory=list)  # to generators, sources and loads
    windings: list[complex] = field(default_factory=list)
    generators: list[complex] = field(default_factory=list)
    sources: list[complex] = field(default_factory=list)
    loads: list[Complexes] = field(default_factory=list)  # arrowheads

    @property
    def source_radius(self) -> float:
        return max(1.15 * self.symbol_radius, 4.5)

    def generator_waves(self) -> list[Complexes]:
        t = np.linspace(-1, 1, 13)
        wave = self.symbol_radius * (0.6 * t - 0.28j * np.sin(np.pi * t))
        return [centre + wave for centre in self.generators]

    def source_outlines(self) -> list[Complexes]:
        """The usual symbol of an external grid: a cross-hatched square."""
        strokes = ([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j, 1 + 1j], [1 - 1j, -1 + 1j], [1, 1j, -1, -1j, 1])
        return [centre + self.source_radius * np.array(stroke) for centre in self.sources for stroke in strokes]


def natural_aspect(positions: Positions) -> float:
    """Width over height."""
    width, height = np.ptp(positions.xy, axis=0)
    if positions.parents is not None:
        return float(np.clip((width + 2) / (1.65 * (height + 1.4)), 1.0, 3.2))
    return float(np.clip(width / max(height, 1e-9), 0.7, 3.0))


def _fitted(positions: Positions, width: float, height: float) -> Complexes:
    xy = positions.xy
    margin = np.clip(0.45 * np.sqrt(width * height / len(xy)), 14, 0.11 * min(width, height) + 14)
    scale = np.maximum(np.array([width, height]) - 2 * margin, 10) / np.maximum(np.ptp(xy, axis=0), 1e-9)
    if positions.parents is not None:
        # The top row needs room for its marks and labels.
        scale = np.minimum(scale, (70, min(80, height / (np.ptp(xy[:, 1]) + 1.3))))
    else:
        scale = np.minimum(scale, scale.min() * (_MOST_STRETCH if positions.may_stretch else 1))
    return ((xy - (xy.min(axis=0) + xy.max(axis=0)) / 2) * scale) @ (1, 1j) + (width + 1j * height) / 2


def _gaps(centres: Complexes) -> Floats:
    """From each node to the nearest other."""
    xy = np.c_[centres.real, centres.imag]
    return KDTree(xy).query(xy, 2)[0][:, 1]


def build_schematic(grid: Grid, positions: Positions, width: float, height: float) -> Schematic:
    centres = _fitted(positions, width, height)
    gaps = _gaps(centres)
    spacing = float(np.quantile(gaps, 0.35 if positions.parents is not None or len(gaps) < 20 else 0.1))
    # Coordinates crowd some buses together, and then dots show the colours better than tiny bars.
    has_bars = spacing >= _LEAST_SPACING_FOR_BARS * (1.0 if positions.may_stretch else 1.75)
    dot = float(np.clip(0.45 * np.sqrt(width * height / len(centres)), 1.3, 6))
    drawing = Schematic(
        width,
        height,
        centres,
        np.zeros_like(centres),
        has_bars,
        bar_width=float(np.clip(0.19 * spacing, 3.0, 6.0)) if has_bars else dot,
        line_width=float(np.clip(0.035 * spacing, 0.55, 1.1)) if has_bars else float(np.clip(0.13 * dot, 0.2, 0.7)),
        symbol_radius=float(np.clip(0.15 * spacing, 2.2, 7.5)),
        font_size=float(np.clip(0.36 * spacing, 6.0, 10.0)),
    )
    ends = grid.terminals.node.reshape(2, -1).T
    if positions.parents is not None:
        drawing.halves = 1j * np.full(len(centres), min(0.33 * spacing, 13.0) * has_bars) * (grid.label != NO_BUS)
        drawing.branches = _tree_routes(drawing, ends.tolist(), positions)
    elif has_bars:
        degree = np.bincount(ends.ravel(), minlength=len(centres))
        lengths = np.minimum(spacing * (0.2 + 0.065 * degree), np.maximum(0.46 * gaps, 3.0))
        drawing.halves = np.minimum(lengths, 34) * (grid.label != NO_BUS) + 0j
        drawing.branches = _bar_routes(drawing, ends.tolist(), min(0.24 * spacing, 13.0))
    else:
        drawing.branches = list(centres[ends])
    # The impedance inside a ward leads to no bus.
    for branch in np.flatnonzero((grid.label[ends[:, 1]] == NO_BUS) & ~grid.is_passive[ends[:, 1]]).tolist():
        drawing.branches[branch] = centres[ends[branch, [0, 0]]]
    _add_ties(drawing, grid)
    if has_bars or grid.terminals.is_transformer.sum() <= 40:
        for branch in np.flatnonzero(grid.terminals.is_transformer[: len(ends)]).tolist():
            _add_windings(drawing, drawing.branches[branch])
    _add_devices(drawing, grid, spacing >= _LEAST_SPACING_FOR_LOADS and len(centres) < 100)
    return drawing


def _arc(ends: Complexes, bulge: float) -> Complexes:
    start, stop = ends
    t = np.linspace(0, 1, 25)
    return start + (stop - start) * (t + 4j * bulge * t * (1 - t))


def _tree_routes(drawing: Schematic, ends: list[list[int]], positions: Positions) -> list[Complexes]:
    """A lateral leaves its bar off centre, turns once to its own row, and runs level into its bus."""
    assert positions.parents is not None
    centres = drawing.centres
    halves = drawing.halves
    routes = []
    repeats: dict[frozenset[int], int] = defaultdict(int)
    for near, far in ends:
        earlier = repeats[frozenset((near, far))]
        repeats[frozenset((near, far))] += 1
        parent, child = (far, near) if positions.parents[near] == far else (near, far)
        start = centres[parent]
        stop = centres[child]
        if positions.parents[child] != parent:
            route = _arc(centres[[parent, child]], 0.12 + 0.05 * earlier)
        elif abs(stop.imag - start.imag) < 1e-6:
            route = np.array([start, stop]) + 0.75 * halves[child] * (0, 1, -1)[earlier % 3]
        else:
            start += 0.6 * halves[parent] * np.sign(stop.imag - start.imag)
            turn = start.real + (0.4 + 0.15 * (earlier % 3)) * (stop.real - start.real)
            stop += 0.6 * halves[child] * (0, 1, -1)[earlier % 3]
            route = np.array([start, turn + 1j * start.imag, turn + 1j * stop.imag, stop])
        routes.append(route if parent == near else route[::-1])
    return routes


def _bar_routes(drawing: Schematic, ends: list[list[int]], stub: float) -> list[Complexes]:
    """Each branch has its own tap on a bar, in the order of their directions, and leaves it at a right angle."""
    centres = drawing.centres
    halves = drawing.halves.real
    sides: dict[tuple[int, int], list[tuple[float, int, int]]] = defaultdict(list)
    for branch, pair in enumerate(ends):
        for end, (node, other) in enumerate((pair, pair[::-1])):
            towards = centres[other] - centres[node]
            is_level = abs(towards.imag) < 2 * stub and abs(towards.real) > abs(towards.imag)
            side = -1 if is_level or towards.imag < 0 else 1
            order = branch * (np.sign(towards.real) if is_level else 1)
            sides[node, side].append((towards.real / max(side * towards.imag, 0.1) + 1e-7 * order, branch, end))
    taps = np.zeros((len(ends), 2), complex)
    stubs = np.zeros((len(ends), 2), complex)
    for (node, side), leaving in sides.items():
        for rank, (lean, branch, end) in enumerate(sorted(leaving)):
            along = (2 * rank + 1) / len(leaving) - 1 if len(leaving) > 1 else float(np.clip(0.5 * lean, -0.5, 0.5))
            taps[branch, end] = centres[node] + along * halves[node]
            stubs[branch, end] = 1j * side * (halves[node] > 0)
    routes = []
    for (start, stop), (out, back) in zip(taps, stubs, strict=True):
        rise = stub if out == back else min(stub, abs((stop - start).imag) / 3)
        routes.append(np.array([start, start + rise * out, stop + rise * back, stop]))
    return routes


def _clearest_arc(drawing: Schematic, bars: KDTree, near: int, far: int) -> Complexes:
    """The flattest arc that stays on the canvas and off the other buses, to which it would seem joined."""
    ends = drawing.centres[[near, far]]
    halves = drawing.halves[[near, far]]

    def arc(bulge: float) -> Complexes:
        sides = np.sign((_arc(ends, bulge)[12] - ends).imag)
        return _arc(ends + 0.7j * sides * halves.imag, bulge)

    def cost(bulge: float) -> float:
        points = sampled([route := arc(bulge)], 2.0)
        points = points[np.abs(points[:, None] - route[[0, -1]]).min(axis=1) > 2 * drawing.bar_width]
        xy = np.c_[points.real, points.imag]
        outside = ((xy < 0) | (xy > (drawing.width, drawing.height))).sum()
        return 5 * outside + (bars.query(xy)[0] < drawing.bar_width).sum() + 8 * abs(bulge)

    return arc(min((sign * size for size in _BULGES for sign in (1, -1)), key=cost))


def _add_ties(drawing: Schematic, grid: Grid) -> None:
    """A line that is open at one end is still a branch up to its switch; the tie covers the rest."""
    centres = drawing.centres
    ends = grid.terminals
    count = grid.terminals.branch_count
    loose = {
        frozenset(ends.end(t)[:2]): t % count
        for t in np.flatnonzero(grid.can_be_metered & ~np.roll(grid.can_be_metered, count)).tolist()
    }
    label_spots = centres + drawing.halves + 0.8j * drawing.font_size
    on_bars = np.r_[sampled(bar_lines(drawing), 2.0), label_spots]
    bars = KDTree(np.c_[on_bars.real, on_bars.imag])
    for tie in grid.open_ties:
        if tie.bus in grid.node_of and tie.to_bus in grid.node_of:
            nodes = [grid.node_of[tie.bus], grid.node_of[tie.to_bus]]
            drawing.ties.append(
                _clearest_arc(drawing, bars, *nodes) if drawing.has_bars else _arc(centres[nodes], 0.06)
            )
            if (branch := loose.get(frozenset(tie[:2]))) is not None and not ends.is_transformer[branch]:
                drawing.branches[branch] = (
                    drawing.ties[-1][:2] if tie.bus in ends.bus[[branch, branch + count]] else drawing.ties[-1][-2:]
                )


def _add_windings(drawing: Schematic, route: Complexes) -> None:
    steps = np.diff(route)
    longest = int(np.abs(steps).argmax())
    along = 0.55 * drawing.symbol_radius * np.exp(1j * np.angle(steps[longest]))
    drawing.windings += [route[longest] + steps[longest] / 2 + sign * along for sign in (-1, 1)]


def sampled(lines: list[Complexes], step: float) -> Complexes:
    """Points along the lines, at most `step` apart."""
    if not lines:
        return np.empty(0, complex)
    points = np.concatenate(lines)
    is_start = np.ones(len(points), bool)
    is_start[np.cumsum([len(line) for line in lines]) - 1] = False
    starts = points[is_start]
    spans = np.diff(points, append=0)[is_start]
    counts = (np.abs(spans) / step).astype(int) + 1
    segment = np.repeat(np.arange(len(starts)), counts)
    along = (np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]) / counts[segment]
    return np.r_[starts[segment] + along * spans[segment], points]


def bar_lines(drawing: Schematic, shortened_by: float = 0.0) -> list[Complexes]:
    halves = np.sign(drawing.halves) * np.maximum(np.abs(drawing.halves) - shortened_by, 0.0)
    return list(np.c_[drawing.centres - halves, drawing.centres + halves])


def _add_devices(drawing: Schematic, grid: Grid, with_loads: bool) -> None:
    """Each symbol hangs from its bar on the side where there is most room."""
    devices = grid.devices
    radius = drawing.symbol_radius
    sources = np.flatnonzero(grid.is_swing)
    if not drawing.has_bars:
        drawing.sources = drawing.centres[sources].tolist()
        return
    drawing.sources = drawing.centres[np.setdiff1d(sources, grid.bus_nodes)].tolist()  # those behind an impedance
    sources = np.intersect1d(sources, grid.bus_nodes)
    shown = ~grid.is_swing[devices.node] & (grid.label[devices.node] != NO_BUS)
    generators, loads = (
        np.unique(devices.node[shown & kind]) for kind in (devices.is_generator, ~devices.is_generator & with_loads)
    )
    taken = sampled([*drawing.branches, *drawing.ties, *bar_lines(drawing)], 2.0)
    for kind, nodes, size in (
        ("source", sources, drawing.source_radius),
        ("generator", generators, radius),
        ("load", loads, 0.45 * radius),
    ):
        for node in nodes.tolist():
            centre = drawing.centres[node]
            half = drawing.halves[node]
            along = half / abs(half)
            reach = size + 0.9 * radius + drawing.bar_width / 2
            options = [(centre + at * half, side * 1j * along) for at in (0, -0.75, 0.75) for side in (-1, 1)]
            if along.imag:
                # Above an upright bar is the place for its label.
                options = options[:2] * (kind == "source") + [(centre - half, -along)]
                if kind == "load" and node in generators:
                    options = [(centre - 0.7 * half, -1j * along)]
            spots = np.array([foot + reach * out for foot, out in options])
            nearby = taken[np.abs(taken - centre) < abs(half) + 2 * reach + size]
            room = np.abs(spots[:, None] - nearby).min(axis=1)
            foot, out = options[int(np.minimum(room, size + 3).argmax())]
            spot = foot + reach * out
            drawing.leads.append(np.array([foot, spot - size * out]))
            taken = np.r_[taken, spot + size * np.exp(2j * np.pi * np.arange(8) / 8), spot]
            if kind == "load":
                drawing.loads.append(spot + size * out * np.array([1.2, -1 + 0.9j, -1 - 0.9j]))
            else:
                (drawing.sources if kind == "source" else drawing.generators).append(spot)
