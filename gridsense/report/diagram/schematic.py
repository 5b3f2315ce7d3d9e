"""Build a schematic: fit the nodes to a canvas, size its parts to their spacing, and add the routes and symbols."""

import numpy as np
from scipy.spatial import KDTree

from gridsense.arrays import Complexes, Floats
from gridsense.grid.model import Grid
from gridsense.grid.parts import NO_BUS
from gridsense.report.diagram.drawing import Schematic
from gridsense.report.diagram.positions import Positions
from gridsense.report.diagram.routes import add_ties, mesh_routes, tree_routes
from gridsense.report.diagram.symbols import add_devices, add_windings

_LEAST_SPACING_FOR_BARS = 8.0
_LEAST_SPACING_FOR_LOADS = 26.0
_MOST_STRETCH = 1.5
_MOST_TRANSFORMERS_AMONG_DOTS = 40


def natural_aspect(positions: Positions) -> float:
    """The width over the height of a canvas that suits these positions."""
    width, height = np.ptp(positions.xy, axis=0)
    if positions.parents is not None:
        return float(np.clip((width + 2) / (1.65 * (height + 1.4)), 1.0, 3.2))
    return float(np.clip(width / max(height, 1e-9), 0.7, 3.0))


def build_schematic(grid: Grid, positions: Positions, width: float, height: float) -> Schematic:
    """The diagram of the grid on a canvas of this size, in points."""
    centres = _fitted(positions, width, height)
    gaps = _gaps(centres)
    quantile = 0.35 if positions.parents is not None or len(gaps) < 20 else 0.1
    spacing = float(np.quantile(gaps, quantile))
    drawing = _blank_schematic(positions, width, height, centres, spacing)
    _add_bars_and_branches(drawing, grid, positions, gaps, spacing)
    add_ties(drawing, grid)
    is_transformer = grid.terminals.is_transformer
    if drawing.has_bars or is_transformer.sum() <= _MOST_TRANSFORMERS_AMONG_DOTS:
        for branch in np.flatnonzero(is_transformer[: len(drawing.branches)]).tolist():
            add_windings(drawing, drawing.branches[branch])
    add_devices(drawing, grid, with_loads=spacing >= _LEAST_SPACING_FOR_LOADS and len(centres) < 100)
    return drawing


def _fitted(positions: Positions, width: float, height: float) -> Complexes:
    """The nodes' centres, scaled to the canvas and centred on it."""
    xy = positions.xy
    margin = np.clip(0.45 * np.sqrt(width * height / len(xy)), 14, 0.11 * min(width, height) + 14)
    room = np.maximum(np.array([width, height]) - 2 * margin, 10)
    scale = room / np.maximum(np.ptp(xy, axis=0), 1e-9)
    if positions.parents is not None:
        # The top row needs room for its marks and labels.
        row_height = min(80, height / (np.ptp(xy[:, 1]) + 1.3))
        scale = np.minimum(scale, (70, row_height))
    else:
        stretch = _MOST_STRETCH if positions.may_stretch else 1
        scale = np.minimum(scale, scale.min() * stretch)
    middle = (xy.min(axis=0) + xy.max(axis=0)) / 2
    return ((xy - middle) * scale) @ (1, 1j) + (width + 1j * height) / 2


def _gaps(centres: Complexes) -> Floats:
    """The distance from each node to the nearest other."""
    xy = np.c_[centres.real, centres.imag]
    distances, _ = KDTree(xy).query(xy, 2)
    return distances[:, 1]


def _blank_schematic(
    positions: Positions, width: float, height: float, centres: Complexes, spacing: float
) -> Schematic:
    """A schematic with only its nodes, and with the sizes that suit their spacing."""
    # Coordinates crowd some buses together, and then dots show the colours better than tiny bars.
    has_bars = spacing >= _LEAST_SPACING_FOR_BARS * (1.0 if positions.may_stretch else 1.75)
    if has_bars:
        bar_width = float(np.clip(0.19 * spacing, 3.0, 6.0))
        line_width = float(np.clip(0.035 * spacing, 0.55, 1.1))
    else:
        bar_width = float(np.clip(0.45 * np.sqrt(width * height / len(centres)), 1.3, 6))
        line_width = float(np.clip(0.13 * bar_width, 0.2, 0.7))
    return Schematic(
        width,
        height,
        centres,
        halves=np.zeros_like(centres),
        has_bars=has_bars,
        bar_width=bar_width,
        line_width=line_width,
        symbol_radius=float(np.clip(0.15 * spacing, 2.2, 7.5)),
        font_size=float(np.clip(0.36 * spacing, 6.0, 10.0)),
    )


def _add_bars_and_branches(drawing: Schematic, grid: Grid, positions: Positions, gaps: Floats, spacing: float) -> None:
    """Give a tree upright bars and a mesh flat ones, if there is room, and route the branches between them."""
    centres = drawing.centres
    ends = grid.terminals.node.reshape(2, -1).T
    is_bus = grid.label != NO_BUS
    if positions.parents is not None:
        if drawing.has_bars:
            drawing.halves[is_bus] = 1j * min(0.33 * spacing, 13.0)
        drawing.branches = tree_routes(drawing, ends.tolist(), positions.parents)
    elif drawing.has_bars:
        degree = np.bincount(ends.ravel(), minlength=len(centres))
        lengths = np.minimum(spacing * (0.2 + 0.065 * degree), np.maximum(0.46 * gaps, 3.0))
        drawing.halves[is_bus] = np.minimum(lengths[is_bus], 34)
        drawing.branches = mesh_routes(drawing, ends.tolist(), stub=min(0.24 * spacing, 13.0))
    else:
        drawing.branches = list(centres[ends])
    # The impedance inside a ward leads to no bus, so it shrinks to a point.
    far = ends[:, 1]
    for branch in np.flatnonzero(~is_bus[far] & ~grid.is_passive[far]).tolist():
        drawing.branches[branch] = centres[ends[branch, [0, 0]]]
