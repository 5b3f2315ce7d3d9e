"""How each kind of meter, and a branch with each set of phases, is named and drawn."""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes
from gridsense.grid.model import Grid


def _polygon(corners: int, radius: float, turn: float = 0.0) -> Complexes:
    """The corners of a regular polygon. The first lies `turn` of a full circle from the x axis."""
    return radius * np.exp(2j * np.pi * (np.arange(corners) / corners + turn))


CIRCLE = _polygon(24, 1.0)
_SHAPES = {
    "voltage": CIRCLE,
    "pmu": _polygon(4, 1.25),
    "flow": _polygon(3, 1.25, 0.25),
    "injection": _polygon(4, 1.24, 0.125),
    "current": _polygon(3, 1.25, -0.25),
}
_STAR_POINTS = {"injection": 4, "flow": 5, "current": 6}


def kind_name(kind: str) -> str:
    """What the key calls a kind of meter."""
    return "PMU" if kind == "pmu" else f"{kind.replace('+', ' and ')} meter"


def kind_shape(kind: str) -> Complexes:
    """A kind's mark, as a polygon of radius about 1. A device that reads several things is a star."""
    if kind in _SHAPES:
        return _SHAPES[kind]
    last_part = kind.split("+")[-1]
    points = _STAR_POINTS[last_part]
    return _polygon(2 * points, 1.0, 0.25) * np.tile([1.45, 0.7], points)


class LineStyle(NamedTuple):
    name: str
    colour: str
    width: float  # over the usual


_ONE_PHASE = {
    "1": LineStyle("phase 1", "#cc79a7", 1.3),
    "2": LineStyle("phase 2", "#e69f00", 1.3),
    "3": LineStyle("phase 3", "#56b4e9", 1.3),
}
_TWO_PHASES = LineStyle("two phases", "#8c8c8c", 1.5)
_THREE_PHASES = LineStyle("three phases", "#333333", 2.6)


def line_styles(grid: Grid) -> dict[LineStyle, list[int]]:
    """The branches of an unbalanced grid, by their phases. The lines with most come last, to be drawn on top."""
    found: dict[LineStyle, list[int]] = {style: [] for style in (*_ONE_PHASE.values(), _TWO_PHASES, _THREE_PHASES)}
    for branch, phases in enumerate(grid.terminals.phases):
        if phases in _ONE_PHASE:
            style = _ONE_PHASE[phases]
        elif len(phases) > 2:
            style = _THREE_PHASES
        elif len(phases) == 2:
            style = _TWO_PHASES
        else:
            continue
        found[style].append(branch)
    return {style: branches for style, branches in found.items() if branches}
