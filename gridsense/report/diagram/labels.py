"""Meter marks and bus labels that never overlap. Chosen buses are always labelled; others where there is room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from gridsense.arrays import Complexes, Floats
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.report.diagram.schematic import Schematic, bar_lines, sampled

#: A meter's kind, bus, far bus and circuit.
MeterSite = tuple[str, Bus, Bus | None, CircuitId | None]

_DIGIT_WIDTH = 0.7  # of the font size, in DejaVu Sans Bold
_LINE_HEIGHT = 1.05
_MOST_THINNED_LABELS = 25
_FEW_BUSES = 12
_LONGEST_LABEL = 30
_AROUND = np.exp(1j * np.deg2rad([90, 45, 135, 0, 180, -45, -135, -90]))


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
    """What is on the canvas, a cell to a point: labels and marks that nothing may cover, and ink to avoid."""

    def __init__(self, drawing: Schematic) -> None:
        self.shape = int(drawing.width) + 1, int(drawing.height) + 1
        self.reserved = np.zeros(self.shape, bool)
        self.ink = self._raster(sampled([*drawing.branches, *drawing.ties, *drawing.leads], 1.0), 0.0) * 1.0
        # The raster thickens a line at its ends too.
        solid = self._raster(sampled(bar_lines(drawing, drawing.bar_width / 2 + 1), 1.0), drawing.bar_width / 2)
        solid |= self._raster(np.array([*drawing.windings, *drawing.generators]), drawing.symbol_radius)
        solid |= self._raster(np.array([head.mean() for head in drawing.loads]), 0.5 * drawing.symbol_radius)
        self.ink += 3.0 * solid
        for source in drawing.sources:
            self.reserve(source, drawing.source_radius * (1 + 1j))

    def _raster(self, points: Complexes, radius: float) -> Floats:
        cells = np.zeros(self.shape, bool)
        cells[
            tuple(
                np.clip(part, 0, size - 1).astype(int)
                for part, size in zip((points.real, points.imag), self.shape, strict=True)
            )
        ] = True
        return ndimage.maximum_filter(cells, 2 * round(radius) + 1) if radius >= 0.5 else cells

    def _box(self, centre: complex, half: complex) -> tuple[slice, slice]:
        low = centre - half
        high = centre + half
        return slice(max(int(low.real), 0), max(int(high.real) + 1, 0)), slice(
            max(int(low.imag), 0), max(int(high.imag) + 1, 0)
        )

    def reserve(self, centre: complex, half: complex) -> None:
        self.reserved[self._box(centre, half)] = True

    def cost(self, centre: complex, half: complex) -> float:
        low = centre - half
        high = centre + half
        box = self._box(centre, half)
        if min(low.real, low.imag) < 0 or high.real >= self.shape[0] - 1 or high.imag >= self.shape[1] - 1:
            return np.inf
        return np.inf if self.reserved[box].any() else float(self.ink[box].mean())

    def nearest_free(self, anchor: complex, half: complex) -> complex:
        size = (2 * int(half.real) + 5, 2 * int(half.imag) + 5)
        free = np.argwhere(~ndimage.maximum_filter(self.reserved, size, mode="constant", cval=True)) @ (1, 1j)
        return complex(free[np.abs(free - anchor).argmin()]) if len(free) else anchor


def _text(grid: Grid, bus: Bus) -> str:
    text = " ".join(grid.shown(bus).split())
    return text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL // 2]}…{text[1 - _LONGEST_LABEL // 2 :]}"


def _is_crowded(drawing: Schematic) -> bool:
    """Among bars this close, a large mark or label would seem to belong to a neighbour."""
    return drawing.has_bars and drawing.font_size < 7


def _half_size(text: str, size: float) -> complex:
    return (_DIGIT_WIDTH * len(text) * size + 1.5 + 1j * (_LINE_HEIGHT * size + 1)) / 2


def _beside(centre: complex, body: complex, half: complex) -> Complexes:
    """Label centres that touch a box of half-size `body` from eight sides."""
    reach = body + half + 1 + 1j
    return centre + np.sign(_AROUND.real.round(6)) * reach.real + 1j * np.sign(_AROUND.imag.round(6)) * reach.imag


def _marks(drawing: Schematic, grid: Grid, meters: Sequence[MeterSite], room: _Room) -> list[tuple[Mark, Bus]]:
    """A bus's meter sits at an end of its bar, and a flow meter on its branch."""
    radius = float(np.clip(1.05 * drawing.symbol_radius, 2.8 if _is_crowded(drawing) else 4.0, 7.0)) * (
        1.0 if len(meters) <= 60 else 0.7
    )
    marks: list[tuple[Mark, Bus]] = []
    for kind, bus, to_bus, circuit in meters:
        if bus not in grid.node_of:
            continue
        centre = drawing.centres[grid.node_of[bus]]
        half = drawing.halves[grid.node_of[bus]]
        terminal = None if to_bus is None else grid.branches.find_terminal(BranchEnd(bus, to_bus, circuit))
        if terminal is not None:
            count = grid.terminals.branch_count
            path = sampled([drawing.branches[terminal % count][:: 1 if terminal < count else -1]], 1.0)
            at = path[min(int(radius + drawing.bar_width), len(path) // 3)]
        elif half:
            outwards = half / abs(half) * radius
            options = [centre + sign * (half + reach * outwards) for reach in (0.9, 3.2, 5.5) for sign in (1, -1)]

            def cost(spot: complex, centre: complex = centre) -> float:
                """The room beyond counts too: a mark that touches the next bar could belong to it."""
                beyond = spot + 0.5 * radius * (spot - centre) / abs(spot - centre)
                return room.cost(beyond, 1.3 * radius * (1 + 1j)) + 0.12 * abs(spot - centre)

            at = min(options, key=cost)
        else:
            at = centre + 1.4 * radius * sum(other == bus for _, other in marks)
        room.reserve(at, radius * (1 + 1j))
        marks.append((Mark(kind, complex(at), radius), bus))
    return marks


def annotate(
    drawing: Schematic, grid: Grid, meters: Sequence[MeterSite], priority: Floats
) -> tuple[list[Mark], list[Label]]:
    """`priority` ranks the nodes for the labels that there is room for."""
    room = _Room(drawing)
    labels = []
    marks = _marks(drawing, grid, meters, room)
    chosen = {bus: mark for mark, bus in reversed(marks)}
    digits = sum(len(_text(grid, bus)) + 1 for bus in chosen)
    size = min(
        drawing.font_size if _is_crowded(drawing) else max(drawing.font_size + 1, 8.0),
        np.sqrt(0.1 * drawing.width * drawing.height / max(digits, 1)),
    )
    for bus, mark in reversed(chosen.items()):
        half = _half_size(_text(grid, bus), size)
        spots = [
            (ring, spot) for ring in range(4) for spot in _beside(mark.at, (mark.radius + 7 * ring) * (1 + 1j), half)
        ]
        cost, ring, spot = min(
            ((room.cost(spot, half) + 1.5 * ring, ring, spot) for ring, spot in spots), key=lambda entry: entry[0]
        )
        if cost == np.inf:
            ring = 1
            spot = room.nearest_free(mark.at, half)
        room.reserve(spot, half)
        labels.append(Label(_text(grid, bus), complex(spot), mark.at, float(size), True, ring > 0))

    labelled = {grid.node_of[bus] for bus in chosen}
    order = np.argsort(-np.where(grid.is_swing, np.inf, priority), kind="stable")
    nodes = [node for node in order[np.isin(order, grid.bus_nodes)][:1500].tolist() if node not in labelled]
    for node in nodes:
        if not drawing.has_bars and len(labels) >= len(chosen) + _MOST_THINNED_LABELS:
            break
        centre = drawing.centres[node]
        bar = drawing.halves[node]
        bus = grid.label.item(node)
        text = (
            _text(grid, bus)
            if not drawing.has_bars or grid.node_count <= _FEW_BUSES
            else grid.short_name(bus)[:_LONGEST_LABEL]
        )
        half = _half_size(text, drawing.font_size)
        edge = drawing.bar_width / 2 * (1 + 1j)
        if not drawing.has_bars and grid.is_swing[node]:
            edge = (drawing.source_radius + 1) * (1 + 1j)
        options = [*_beside(centre, bar + edge, half)[[0, 3, 4, 7] if bar else slice(None)]]
        if bar:
            for end in (1, -1):
                options += [
                    *_beside(centre + end * (bar - (half.real if bar.real else 1j * half.imag) / 2), edge, half)[
                        [0, 7] if bar.real else [3, 4]
                    ]
                ]
        # On a feeder, a label anywhere but above its bar could belong to a neighbour.
        doubts = [0.0] + [1.0] * 7 if bar.imag else 0.002 * np.arange(len(options))
        cost, spot = min(
            ((room.cost(spot, half) + doubt, spot) for doubt, spot in zip(doubts, options, strict=True)),
            key=lambda entry: entry[0],
        )
        if cost < (np.inf if grid.is_swing[node] or grid.node_count <= 150 else 0.35 if drawing.has_bars else 0.08):
            room.reserve(spot, half if drawing.has_bars else half + 9 + 9j)
            labels.append(Label(text, complex(spot), complex(centre), drawing.font_size, False))
    return [mark for mark, _ in marks], labels
