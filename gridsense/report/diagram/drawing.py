"""The parts of a one-line diagram, on a canvas measured in points.

Points are complex numbers, x + iy with y upwards, so that a direction is a factor.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gridsense.arrays import Complexes

STROKES_PER_SOURCE = 3


@dataclass(eq=False)
class Schematic:
    """The lines and symbols of a diagram.

    A bus is a bar from `centres - halves` to `centres + halves`, or a dot where the half is 0.
    """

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

    @property
    def flow_width(self) -> float:
        """Of a branch that is coloured by its error."""
        return max(0.6 * self.bar_width, 1.0)

    def generator_waves(self) -> list[Complexes]:
        """The sine wave inside each generator's circle."""
        t = np.linspace(-1, 1, 13)
        wave = self.symbol_radius * (0.6 * t - 0.28j * np.sin(np.pi * t))
        return [centre + wave for centre in self.generators]

    def source_outlines(self) -> list[Complexes]:
        """The strokes of the usual symbol of an external grid, a cross-hatched square, for each source in turn."""
        square_and_diagonal = [-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j, 1 + 1j]
        other_diagonal = [1 - 1j, -1 + 1j]
        diamond = [1, 1j, -1, -1j, 1]
        strokes = (square_and_diagonal, other_diagonal, diamond)
        return [centre + self.source_radius * np.array(stroke) for centre in self.sources for stroke in strokes]


def bar_lines(drawing: Schematic, shortened_by: float = 0.0) -> list[Complexes]:
    """The two ends of each node's bar."""
    halves = np.sign(drawing.halves) * np.maximum(np.abs(drawing.halves) - shortened_by, 0.0)
    return list(np.c_[drawing.centres - halves, drawing.centres + halves])


def sampled(lines: Sequence[Complexes], step: float) -> Complexes:
    """Points along the lines, at most `step` apart."""
    if not lines:
        return np.empty(0, complex)
    points = np.concatenate(lines)
    # Every point but the last of a line starts a segment.
    is_start = np.ones(len(points), bool)
    is_start[np.cumsum([len(line) for line in lines]) - 1] = False
    starts = points[is_start]
    spans = np.diff(points, append=0)[is_start]
    counts = (np.abs(spans) / step).astype(int) + 1
    first_samples = np.cumsum(counts) - counts
    segment = np.repeat(np.arange(len(starts)), counts)
    along = (np.arange(len(segment)) - first_samples[segment]) / counts[segment]
    return np.r_[starts[segment] + along * spans[segment], points]
