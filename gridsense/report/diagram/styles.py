"""How each kind of meter, and a branch with each set of phases, is named and drawn."""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Mask
from gridsense.grid.model import Grid
from gridsense.meters.kinds import definition_of, noun_of


def _polygon(corners: int, radius: float, turn: float = 0.0) -> Complexes:
    """The corners of a regular polygon. The first lies `turn` of a full circle from the x axis."""
    return radius * np.exp(2j * np.pi * (np.arange(corners) / corners + turn))


def _star(points: int) -> Complexes:
    return _polygon(2 * points, 1.0, 0.25) * np.tile([1.45, 0.7], points)


CIRCLE = _polygon(24, 1.0)
_SHAPES = {
    "hexagon": _polygon(6, 1.15),
    "pentagon": _polygon(5, 1.2, 0.25),
    "circle": CIRCLE,
    "diamond": _polygon(4, 1.25),
    "square": _polygon(4, 1.24, 0.125),
    "triangle": _polygon(3, 1.4, 0.25),
    "triangle_down": _polygon(3, 1.4, -0.25),
    **{f"star{points}": _star(points) for points in (4, 5, 6)},
}


def kind_name(kind: str) -> str:
    """What the key calls a kind of meter."""
    return noun_of(kind).replace("+", " and ")


def kind_shape(kind: str) -> Complexes:
    """A kind's mark, as a polygon of radius about 1."""
    return _SHAPES[definition_of(kind).mark]


class LineStyle(NamedTuple):
    name: str
    colour: str
    width: float  # over the usual


_ONE_PHASE = {
    "1": LineStyle("phase 1", "#cc79a7", 1.3),
    "2": LineStyle("phase 2", "#e69f00", 1.3),
    "3": LineStyle("phase 3", "#56b4e9", 1.3),
}
_SPLIT_PHASE = LineStyle("split-phase service", "#7fbf9f", 1.0)
_TWO_PHASES = LineStyle("two phases", "#8c8c8c", 1.5)
_THREE_PHASES = LineStyle("three phases", "#333333", 2.6)


def _is_split_phase(grid: Grid) -> Mask:
    """The nodes behind a centre-tapped transformer. Their two voltages are opposed, and come from one phase."""
    ports = grid.voltmeters()
    nodes = grid.ports.node[ports]
    sums = np.zeros(grid.node_count, complex)
    np.add.at(sums, nodes, np.exp(1j * np.angle((grid.ports.voltage @ grid.voltage)[ports])))
    return (np.bincount(nodes, minlength=grid.node_count) == 2) & (np.abs(sums) < 0.5)


def line_styles(grid: Grid) -> dict[LineStyle, list[int]]:
    """The branches of an unbalanced grid, by their phases. The lines with most come last, to be drawn on top."""
    if grid.ports.is_balanced:
        return {}
    is_split_phase = _is_split_phase(grid)[grid.terminals.node]
    styles = (_SPLIT_PHASE, *_ONE_PHASE.values(), _TWO_PHASES, _THREE_PHASES)
    found: dict[LineStyle, list[int]] = {style: [] for style in styles}
    for branch, phases in enumerate(grid.terminals.phases):
        if is_split_phase[branch]:
            found[_SPLIT_PHASE].append(branch)
        elif phases in _ONE_PHASE:
            found[_ONE_PHASE[phases]].append(branch)
        elif len(phases) == 2:
            found[_TWO_PHASES].append(branch)
        elif phases:  # a source's impedance has none
            found[_THREE_PHASES].append(branch)
    return {style: branches for style, branches in found.items() if branches}
