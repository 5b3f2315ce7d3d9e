"""What is on a canvas already, and so where a mark or a label may go."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from gridsense.arrays import Complexes, Floats, Indices, Mask
from gridsense.report.diagram.drawing import Schematic, bar_lines, sampled

# In points.
_CLEARLY_NEARER = 0.7
_RIM = 1.5


def _from_the_edge(offsets: Complexes, half: complex) -> Floats:
    """How far points are from a box, given their offsets from its centre."""
    across = np.maximum(np.abs(offsets.real) - half.real, 0.0)
    up = np.maximum(np.abs(offsets.imag) - half.imag, 0.0)
    return np.hypot(across, up)


class Room:
    """The canvas, a cell to a point: labels and marks that nothing may cover, and ink to avoid.

    A box is given by its centre and its `half`, which leads from there to the upper right corner.
    """

    def __init__(self, drawing: Schematic, nodes: Indices, coloured_branches: Sequence[Complexes] = ()) -> None:
        """`nodes` are those that are drawn as buses. A coloured branch shows an error, so no label may hide it."""
        self.shape = int(drawing.width) + 1, int(drawing.height) + 1
        self.reserved = np.zeros(self.shape, bool)
        lines = sampled([*drawing.branches, *drawing.ties, *drawing.leads], 1.0)
        self.ink = self._raster(lines, 0.0).astype(float)
        # The raster thickens a line at its ends too.
        bars = bar_lines(drawing, shortened_by=drawing.bar_width / 2 + 1)
        solid = self._raster(sampled(bars, 1.0), drawing.bar_width / 2)
        solid |= self._raster(np.array([*drawing.windings, *drawing.generators]), drawing.symbol_radius)
        solid |= self._raster(np.array([head.mean() for head in drawing.loads]), 0.5 * drawing.symbol_radius)
        solid |= self._raster(sampled(coloured_branches, 1.0), 0.0)
        self.ink[solid] += 3.0
        self._solid = solid
        for source in drawing.sources:
            self.reserve(source, drawing.source_radius * (1 + 1j))

        along = np.linspace(-1, 1, 2 * int(np.abs(drawing.halves).max()) + 1)
        self._bus_points = (drawing.centres[nodes, None] + along * drawing.halves[nodes, None]).ravel()
        self._owners = np.repeat(nodes, len(along))
        self._bus_tree = KDTree(np.c_[self._bus_points.real, self._bus_points.imag])
        self._centres = drawing.centres
        self._bus_radius = drawing.bar_width / 2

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

    def covers_a_symbol(self, centre: complex, half: complex) -> bool:
        """Whether a bar, a symbol or a coloured branch lies under the box, apart from its rim."""
        return bool(self._solid[self._box(centre, half - _RIM * (1 + 1j))].any())

    def belongs_to(self, node: int, centre: complex, half: complex) -> bool:
        """Whether a box covers no other bus, and its edge and its centre are nearest to this one."""
        reach = abs(centre - self._centres[node]) + abs(half) + self._bus_radius
        near = np.array(self._bus_tree.query_ball_point((centre.real, centre.imag), reach), int)
        is_own = self._owners[near] == node
        if is_own.all():
            return True
        offsets = self._bus_points[near] - centre
        if _from_the_edge(offsets, half)[~is_own].min() <= self._bus_radius:
            return False
        # A text is somewhat smaller than its box.
        measures = [_from_the_edge(offsets, share * half) for share in (1.0, 0.7, 0.0)]
        measures.append(np.abs(self._centres[self._owners[near]] - centre))
        return all(own[is_own].min(initial=np.inf) + _CLEARLY_NEARER < own[~is_own].min() for own in measures)
