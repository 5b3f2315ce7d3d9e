"""Where the symbols of transformers, sources, generators and loads go on a schematic."""

import numpy as np

from gridsense.arrays import Complexes
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.report.diagram.drawing import Schematic, bar_lines, sampled

#: Where a symbol may hang: the foot of its lead on the bar, and the direction away from there.
_Hook = tuple[complex, complex]

_ARROWHEAD = np.array([1.2, -1 + 0.9j, -1 - 0.9j])


def add_windings(drawing: Schematic, route: Complexes) -> None:
    """Draw a transformer's two circles at the middle of the longest stretch of its route."""
    steps = np.diff(route)
    longest = int(np.abs(steps).argmax())
    middle = route[longest] + steps[longest] / 2
    along = 0.55 * drawing.symbol_radius * np.exp(1j * np.angle(steps[longest]))
    drawing.windings += [middle - along, middle + along]


def add_devices(drawing: Schematic, grid: Grid, with_loads: bool) -> None:
    """Hang each source, generator and load from its bar, where there is most room. Dots get only their sources."""
    sources = np.flatnonzero(grid.is_swing)
    if not drawing.has_bars:
        drawing.sources = drawing.centres[sources].tolist()
        return
    behind_an_impedance = np.setdiff1d(sources, grid.bus_nodes)
    drawing.sources = drawing.centres[behind_an_impedance].tolist()
    devices = grid.devices
    is_shown = ~grid.is_swing[devices.node] & (grid.label[devices.node] != NO_BUS)
    generators = np.unique(devices.node[is_shown & devices.is_generator]).tolist()
    loads = np.unique(devices.node[is_shown & ~devices.is_generator]).tolist() if with_loads else []

    hanger = _Hanger(drawing)
    for node in np.intersect1d(sources, grid.bus_nodes).tolist():
        spot, _ = hanger.hang(node, drawing.source_radius, _hooks(drawing, node, is_source=True))
        drawing.sources.append(spot)
    for node in generators:
        spot, _ = hanger.hang(node, drawing.symbol_radius, _hooks(drawing, node))
        drawing.generators.append(spot)
    size = 0.45 * drawing.symbol_radius
    for node in loads:
        spot, out = hanger.hang(node, size, _hooks(drawing, node, follows_generator=node in generators))
        drawing.loads.append(spot + size * out * _ARROWHEAD)


def _hooks(drawing: Schematic, node: int, is_source: bool = False, follows_generator: bool = False) -> list[_Hook]:
    """The places from which a symbol may hang on this node's bar, the best first."""
    centre = drawing.centres[node]
    half = drawing.halves[node]
    along = half / abs(half)
    on_either_side = [(centre + at * half, side * 1j * along) for at in (0, -0.75, 0.75) for side in (-1, 1)]
    if not along.imag:
        return on_either_side
    # Above an upright bar is the place for its label.
    below = (centre - half, -along)
    if is_source:
        return [*on_either_side[:2], below]
    if follows_generator:
        return [(centre - 0.7 * half, -1j * along)]
    return [below]


class _Hanger:
    """Hangs one symbol after another, each clear of the lines and of the symbols before it."""

    def __init__(self, drawing: Schematic) -> None:
        self._drawing = drawing
        self._taken = sampled([*drawing.branches, *drawing.ties, *bar_lines(drawing)], 2.0)

    def hang(self, node: int, size: float, hooks: list[_Hook]) -> tuple[complex, complex]:
        """Draw a lead from the first hook with enough room, or else the most. Gives the symbol's spot and direction."""
        drawing = self._drawing
        reach = size + 0.9 * drawing.symbol_radius + drawing.bar_width / 2
        spots = np.array([foot + reach * out for foot, out in hooks])
        is_nearby = np.abs(self._taken - drawing.centres[node]) < abs(drawing.halves[node]) + 2 * reach + size
        room = np.abs(spots[:, None] - self._taken[is_nearby]).min(axis=1)
        foot, out = hooks[int(np.minimum(room, size + 3).argmax())]
        spot = foot + reach * out
        drawing.leads.append(np.array([foot, spot - size * out]))
        outline = spot + size * np.exp(2j * np.pi * np.arange(8) / 8)
        self._taken = np.r_[self._taken, outline, spot]
        return spot, out
