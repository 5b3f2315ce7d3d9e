"""Meter marks and bus labels that never overlap. Chosen buses are always labelled; others where there is room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gridsense.arrays import Complexes, Floats, Mask
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.report.diagram.drawing import Schematic, bar_lines, sampled

_DIGIT_WIDTH = 0.7  # of the font size, in DejaVu Sans Bold
_LINE_HEIGHT = 1.05
_MOST_THINNED_LABELS = 25
_FEW_BUSES = 12
_LONGEST_LABEL = 30
_MOST_LABELS_TRIED = 1500

# The eight sides of a box, and the places of four of them in that list.
_AROUND = np.exp(1j * np.deg2rad([90, 45, 135, 0, 180, -45, -135, -90]))
_ABOVE = 0
_RIGHT = 3
_LEFT = 4
_BELOW = 7


class MeterSite(NamedTuple):
    kind: str
    bus: Bus
    to_bus: Bus | None
    circuit: CircuitId | None


class Mark(NamedTuple):
    kind: str
    at: complex
    radius: float


class Label(NamedTuple):
    text: str
    at: complex  # its centre
    anchor: complex
    size: float
    is_chosen: bool
    has_leader: bool = False


class _Room:
    """What is on the canvas, a cell to a point: labels and marks that nothing may cover, and ink to avoid.

    A box is given by its centre and its `half`, which leads from there to the upper right corner.
    """

    def __init__(self, drawing: Schematic) -> None:
        self.shape = int(drawing.width) + 1, int(drawing.height) + 1
        self.reserved = np.zeros(self.shape, bool)
        lines = sampled([*drawing.branches, *drawing.ties, *drawing.leads], 1.0)
        self.ink = self._raster(lines, 0.0).astype(float)
        # The raster thickens a line at its ends too.
        bars = bar_lines(drawing, shortened_by=drawing.bar_width / 2 + 1)
        solid = self._raster(sampled(bars, 1.0), drawing.bar_width / 2)
        solid |= self._raster(np.array([*drawing.windings, *drawing.generators]), drawing.symbol_radius)
        solid |= self._raster(np.array([head.mean() for head in drawing.loads]), 0.5 * drawing.symbol_radius)
        self.ink[solid] += 3.0
        for source in drawing.sources:
            self.reserve(source, drawing.source_radius * (1 + 1j))

    def _raster(self, points: Complexes, radius: float) -> Mask:
        """The cells within a square of this radius around any of the points."""
        x = np.clip(points.real, 0, self.shape[0] - 1).astype(int)
        y = np.clip(points.imag, 0, self.shape[1] - 1).astype(int)
        cells = np.zeros(self.shape, bool)
        cells[x, y] = True
        if radius < 0.5:
            return cells
        return ndimage.maximum_filter(cells, 2 * round(radius) + 1)

    def _box(self, centre: complex, half: complex) -> tuple[slice, slice]:
        low = centre - half
        high = centre + half
        across = slice(max(int(low.real), 0), max(int(high.real) + 1, 0))
        up = slice(max(int(low.imag), 0), max(int(high.imag) + 1, 0))
        return across, up

    def reserve(self, centre: complex, half: complex) -> None:
        self.reserved[self._box(centre, half)] = True

    def cost(self, centre: complex, half: complex) -> float:
        """The mean ink under a box. It is infinite if the box leaves the canvas or covers anything reserved."""
        low = centre - half
        high = centre + half
        box = self._box(centre, half)
        if min(low.real, low.imag) < 0 or high.real >= self.shape[0] - 1 or high.imag >= self.shape[1] - 1:
            return np.inf
        return np.inf if self.reserved[box].any() else float(self.ink[box].mean())

    def nearest_free(self, anchor: complex, half: complex) -> complex:
        """The centre nearest to `anchor` at which a box covers nothing reserved, or `anchor` if there is none."""
        size = (2 * int(half.real) + 5, 2 * int(half.imag) + 5)
        is_blocked = ndimage.maximum_filter(self.reserved, size, mode="constant", cval=True)
        free = np.argwhere(~is_blocked) @ (1, 1j)
        return complex(free[np.abs(free - anchor).argmin()]) if len(free) else anchor


def _text(grid: Grid, bus: Bus) -> str:
    """A bus's full label, on one line, and with its middle left out if it is too long."""
    text = " ".join(grid.shown(bus).split())
    if len(text) <= _LONGEST_LABEL:
        return text
    kept = _LONGEST_LABEL // 2
    return f"{text[:kept]}…{text[1 - kept :]}"


def _is_crowded(drawing: Schematic) -> bool:
    """Whether the bars are so close that a large mark or label would seem to belong to a neighbour."""
    return drawing.has_bars and drawing.font_size < 7


def _half_size(text: str, size: float) -> complex:
    return (_DIGIT_WIDTH * len(text) * size + 1.5 + 1j * (_LINE_HEIGHT * size + 1)) / 2


def _beside(centre: complex, body: complex, half: complex) -> Complexes:
    """Label centres that touch a box of half-size `body` from eight sides."""
    reach = body + half + 1 + 1j
    return centre + np.sign(_AROUND.real.round(6)) * reach.real + 1j * np.sign(_AROUND.imag.round(6)) * reach.imag


def _mark_radius(drawing: Schematic, meter_count: int) -> float:
    least = 2.8 if _is_crowded(drawing) else 4.0
    radius = float(np.clip(1.05 * drawing.symbol_radius, least, 7.0))
    return radius if meter_count <= 60 else radius * 0.7


def _spot_on_branch(drawing: Schematic, grid: Grid, terminal: int, radius: float) -> complex:
    """The place for a mark on a branch: just clear of the bar at this terminal."""
    count = grid.terminals.branch_count
    route = drawing.branches[terminal % count]
    if terminal >= count:
        route = route[::-1]
    path = sampled([route], 1.0)
    return path[min(int(radius + drawing.bar_width), len(path) // 3)]


def _spot_by_bar(room: _Room, centre: complex, half: complex, radius: float) -> complex:
    """The place for a mark beyond one end of a bar: the clearest, and of those the nearest."""
    outwards = half / abs(half) * radius
    options = [centre + sign * (half + reach * outwards) for reach in (0.9, 3.2, 5.5) for sign in (1, -1)]

    def cost(spot: complex) -> float:
        # The room beyond counts too: a mark that touches the next bar could belong to it.
        beyond = spot + 0.5 * radius * (spot - centre) / abs(spot - centre)
        return room.cost(beyond, 1.3 * radius * (1 + 1j)) + 0.12 * abs(spot - centre)

    return min(options, key=cost)


def _marks(drawing: Schematic, grid: Grid, meters: Sequence[MeterSite], room: _Room) -> list[tuple[Mark, Bus]]:
    """Each meter's mark, with its bus. A bus's meter sits at an end of its bar, and a flow meter on its branch."""
    radius = _mark_radius(drawing, len(meters))
    marks: list[tuple[Mark, Bus]] = []
    for kind, bus, to_bus, circuit in meters:
        if bus not in grid.node_of:
            continue
        centre = drawing.centres[grid.node_of[bus]]
        half = drawing.halves[grid.node_of[bus]]
        terminal = None if to_bus is None else grid.branches.find_terminal(BranchEnd(bus, to_bus, circuit))
        if terminal is not None:
            at = _spot_on_branch(drawing, grid, terminal, radius)
        elif half:
            at = _spot_by_bar(room, centre, half, radius)
        else:
            earlier = [other for _, other in marks].count(bus)
            at = centre + 1.4 * radius * earlier
        room.reserve(at, radius * (1 + 1j))
        marks.append((Mark(kind, complex(at), radius), bus))
    return marks


def annotate(
    drawing: Schematic, grid: Grid, meters: Sequence[MeterSite], priority: Floats
) -> tuple[list[Mark], list[Label]]:
    """The meters' marks and the buses' labels. `priority` ranks the nodes for the labels that there is room for."""
    room = _Room(drawing)
    marks = _marks(drawing, grid, meters, room)
    # A bus with several meters is labelled once, at its first mark.
    chosen = {bus: mark for mark, bus in reversed(marks)}
    size = _chosen_font_size(drawing, [_text(grid, bus) for bus in chosen])
    labels = [_chosen_label(room, _text(grid, bus), mark, size) for bus, mark in reversed(chosen.items())]

    labelled = {grid.node_of[bus] for bus in chosen}
    order = np.argsort(-np.where(grid.is_swing, np.inf, priority), kind="stable")
    bus_nodes = order[np.isin(order, grid.bus_nodes)]
    for node in bus_nodes[:_MOST_LABELS_TRIED].tolist():
        if node in labelled:
            continue
        if not drawing.has_bars and len(labels) >= len(chosen) + _MOST_THINNED_LABELS:
            break
        label = _other_label(drawing, grid, room, node)
        if label is not None:
            labels.append(label)
    return [mark for mark, _ in marks], labels


def _chosen_font_size(drawing: Schematic, texts: Sequence[str]) -> float:
    """The size of the chosen buses' labels: larger than the others, unless they would fill too much of the canvas."""
    wanted = drawing.font_size if _is_crowded(drawing) else max(drawing.font_size + 1, 8.0)
    characters = sum(len(text) + 1 for text in texts)
    largest = np.sqrt(0.1 * drawing.width * drawing.height / max(characters, 1))
    return min(wanted, largest)


def _chosen_label(room: _Room, text: str, mark: Mark, size: float) -> Label:
    """A label on the clearest of a few rings around its mark, or else wherever it fits. Its room is reserved."""
    half = _half_size(text, size)
    options = []
    for ring in range(4):
        for spot in _beside(mark.at, (mark.radius + 7 * ring) * (1 + 1j), half):
            options.append((room.cost(spot, half) + 1.5 * ring, ring, spot))
    cost, ring, spot = min(options, key=lambda option: option[0])
    has_leader = ring > 0
    if cost == np.inf:
        spot = room.nearest_free(mark.at, half)
        has_leader = True
    room.reserve(spot, half)
    return Label(text, complex(spot), mark.at, float(size), is_chosen=True, has_leader=has_leader)


def _other_label(drawing: Schematic, grid: Grid, room: _Room, node: int) -> Label | None:
    """The label of a bus with no meter, with its room reserved, or None if no spot is clear enough."""
    bus = grid.label.item(node)
    if drawing.has_bars and grid.node_count > _FEW_BUSES:
        text = grid.short_name(bus)[:_LONGEST_LABEL]
    else:
        text = _text(grid, bus)
    half = _half_size(text, drawing.font_size)
    spots = _label_spots(drawing, node, half, grid.is_swing[node])
    doubts: Floats = 0.002 * np.arange(len(spots))
    if drawing.halves[node].imag:
        # On a feeder, a label anywhere but above its bar could belong to a neighbour.
        doubts[1:] = 1.0
    costs = [room.cost(spot, half) + doubt for spot, doubt in zip(spots, doubts.tolist(), strict=True)]
    cost = min(costs)
    if cost >= _cost_limit(drawing, grid, node):
        return None
    spot = spots[costs.index(cost)]
    room.reserve(spot, half if drawing.has_bars else half + 9 + 9j)
    return Label(text, complex(spot), complex(drawing.centres[node]), drawing.font_size, is_chosen=False)


def _label_spots(drawing: Schematic, node: int, half: complex, is_source: bool) -> list[complex]:
    """Where a node's label may go, the best first: all around a dot, or at a bar's four sides and then by its ends."""
    centre = drawing.centres[node]
    bar = drawing.halves[node]
    edge = drawing.bar_width / 2 * (1 + 1j)
    if is_source and not drawing.has_bars:
        edge = (drawing.source_radius + 1) * (1 + 1j)
    around = _beside(centre, bar + edge, half)
    if not bar:
        return list(around)
    spots = list(around[[_ABOVE, _RIGHT, _LEFT, _BELOW]])
    if bar.real:
        near_end = bar - half.real / 2
        sides = [_ABOVE, _BELOW]
    else:
        near_end = bar - 1j * half.imag / 2
        sides = [_RIGHT, _LEFT]
    for end in (1, -1):
        spots.extend(_beside(centre + end * near_end, edge, half)[sides])
    return spots


def _cost_limit(drawing: Schematic, grid: Grid, node: int) -> float:
    """The cost at which a label is left out. A source's, or one in a small grid, may cover any amount of ink."""
    if grid.is_swing[node] or grid.node_count <= 150:
        return np.inf
    return 0.35 if drawing.has_bars else 0.08
