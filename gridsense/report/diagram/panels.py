"""Paint one view of a grid on matplotlib axes."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from gridsense.arrays import Complexes
from gridsense.grid.model import Grid
from gridsense.report.diagram.drawing import STROKES_PER_SOURCE, Schematic
from gridsense.report.diagram.labels import Annotations, Label
from gridsense.report.diagram.styles import CIRCLE, kind_shape, line_styles
from gridsense.report.diagram.views import (
    INK,
    LINE,
    METER,
    View,
    annotations,
    limit_halos,
    limit_marks,
    plain_colour,
)
from gridsense.report.figures import literal

_LIST_SIZE = 8.0
_LETTER_WIDTH = 0.58  # of the font size
_LINES_PER_PATH = 2000
_CHOSEN = "#a84300"
DASHES = (0, (4, 3))


class _LabelScaler(Artist):
    """Shrinks the labels with the axes, so that no later change of size makes them overlap."""

    def __init__(self, ax: Axes, texts: Sequence[Text]) -> None:
        super().__init__()
        self._ax = ax
        self._sizes = [(text, float(text.get_fontsize())) for text in texts]
        self.set(zorder=-1, in_layout=False)

    def draw(self, renderer: Any) -> None:
        (x0, _), (x1, _) = self._ax.transData.transform([(0, 0), (1, 0)])
        scale = min((x1 - x0) / renderer.points_to_pixels(1.0), 1.3)
        for text, size in self._sizes:
            text.set_fontsize(size * scale)


def xy_rows(lines: Sequence[Complexes]) -> list[Any]:
    """Each line as the array of (x, y) rows that matplotlib takes."""
    return [np.ascontiguousarray(line, dtype=complex).view(float).reshape(-1, 2) for line in lines]


def _joined(lines: Sequence[Complexes]) -> list[Any]:
    """The lines as a few long paths with breaks in them, which draw far faster than many short ones."""
    if not len(lines):
        return []
    ends = np.cumsum([len(line) for line in lines])
    points = np.insert(np.concatenate(lines).astype(complex), ends, complex(np.nan, np.nan))
    breaks = ends + np.arange(len(ends))
    return xy_rows(np.split(points, breaks[_LINES_PER_PATH - 1 :: _LINES_PER_PATH]))


def closed(polygon: Complexes) -> Complexes:
    return np.r_[polygon, polygon[0]]


def _paint_network(ax: Axes, drawing: Schematic, grid: Grid, with_phases: bool) -> None:
    """Paint what is the same in every view: the branches, the ties and the symbols."""

    def lines(paths: Sequence[Complexes], colour: str, zorder: float, **style: Any) -> None:
        style.setdefault("linewidths", drawing.line_width)
        ax.add_collection(LineCollection(_joined(paths), colors=colour, zorder=zorder, **style), autolim=False)

    def shapes(paths: Sequence[Complexes], face: str, zorder: float) -> None:
        ax.add_collection(PolyCollection(xy_rows(paths), facecolors=face, linewidths=0, zorder=zorder), autolim=False)

    lines([*drawing.branches, *drawing.leads], LINE if drawing.has_bars else "#999999", 1)
    for style, branches in line_styles(grid).items() if with_phases else ():
        width = style.width * max(drawing.line_width, 0.5)
        lines([drawing.branches[branch] for branch in branches], style.colour, 1.5, linewidths=width)
    lines(drawing.ties, LINE, 1, linestyles=[DASHES])
    circles = [centre + drawing.symbol_radius * CIRCLE for centre in (*drawing.windings, *drawing.generators)]
    shapes(circles, "white", 2)
    shapes(drawing.loads, LINE, 2)
    lines([*map(closed, circles), *drawing.generator_waves()], INK, 2.5)
    outlines = drawing.source_outlines()
    squares = [outline[:4] for outline in outlines[::STROKES_PER_SOURCE]]
    shapes(squares, "white", 4)
    lines(outlines, INK, 4.5, linewidths=max(drawing.line_width, 0.7))


def _paint_branches(ax: Axes, drawing: Schematic, view: View, scale: Normalize) -> None:
    """Paint each branch in the colour of its error, with the worst on top."""
    scored = np.flatnonzero(np.isfinite(view.errors))
    branches = scored[np.argsort(view.errors[scored], kind="stable")]
    routes = xy_rows([drawing.branches[branch] for branch in branches.tolist()])
    colours = view.colour_map(scale(view.errors[branches]))
    ax.add_collection(LineCollection(routes, colors=colours, lw=drawing.flow_width, zorder=1.8), autolim=False)


def _paint_buses(ax: Axes, drawing: Schematic, grid: Grid, view: View, scale: Normalize) -> None:
    """Paint each bus in the colour of its error, with the worst on top. One with none is plain."""
    errors = np.full(grid.node_count, np.nan) if view.is_of_branches else view.errors
    nodes = grid.bus_nodes[np.argsort(np.nan_to_num(errors[grid.bus_nodes]), kind="stable")]
    colour_map = view.colour_map.with_extremes(bad=plain_colour(view))
    colours = colour_map(scale(np.ma.masked_invalid(errors[nodes])))
    centres = drawing.centres[nodes]
    halves = drawing.halves[nodes]
    if drawing.has_bars:
        starts = centres - halves
        stops = centres + halves
        across = 0.5j * drawing.bar_width * halves / np.abs(halves)
        corners = np.c_[starts - across, stops - across, stops + across, starts + across]
        bars = PolyCollection(xy_rows(list(corners)), facecolors=colours, edgecolors=INK, linewidths=0.35, zorder=3)
        ax.add_collection(bars, autolim=False)
    else:
        area = (drawing.flow_width / 2 if view.is_of_branches else drawing.bar_width) ** 2
        ax.scatter(centres.real, centres.imag, area, colours, linewidths=0, zorder=3, rasterized=len(nodes) > 20_000)


def _text_of(ax: Axes, label: Label) -> Text:
    text = ax.text(label.at.real, label.at.imag, literal(label.text), size=label.size, family="DejaVu Sans", zorder=6)
    text.set(ha="center", va="center_baseline", color=INK, clip_on=True, in_layout=False)
    return text


def _paint_labels(ax: Axes, notes: Annotations) -> None:
    texts = []
    for label in notes.labels:
        text = _text_of(ax, label)
        text.set_path_effects([withStroke(linewidth=2.2 if label.is_chosen else 1.6, foreground="white")])
        if label.is_chosen:
            text.set(color=_CHOSEN, weight="bold")
        texts.append(text)
    for tag in notes.tags:
        text = _text_of(ax, tag)
        text.set(color="white", weight="bold", path_effects=[withStroke(linewidth=2, foreground=METER)])
        texts.append(text)
    ax.add_artist(_LabelScaler(ax, texts))


def _paint_footnote(ax: Axes, drawing: Schematic, notes: Annotations, most_lines: int) -> None:
    """Name under a panel the meters and the worst bus whose labels did not fit."""
    letters = int(drawing.width / (_LETTER_WIDTH * _LIST_SIZE))
    for count in range(len(notes.unlabelled), -1, -1):
        lines = textwrap.wrap(notes.footnote(count), letters, break_on_hyphens=False)
        if len(lines) <= most_lines:
            break
    if lines:
        text = "\n".join(literal(line, letters) for line in lines)
        ax.text(0, 0, text, transform=ax.transAxes, size=_LIST_SIZE, color=INK, va="top")


def paint_view(ax: Axes, drawing: Schematic, grid: Grid, view: View, scale: Normalize, list_lines: int) -> None:
    ax.set(xlim=(0, drawing.width), ylim=(0, drawing.height), aspect="equal")
    ax.set_axis_off()
    _paint_network(ax, drawing, grid, with_phases=not view.is_of_branches)
    if view.is_of_branches:
        _paint_branches(ax, drawing, view, scale)
    for state, (_, colour) in limit_marks([view]).items():
        halos = _joined(limit_halos(grid, drawing, view, state))
        width = 1.6 * drawing.bar_width + 2
        ax.add_collection(LineCollection(halos, colors=colour, lw=width, capstyle="round", zorder=0.5), autolim=False)
    _paint_buses(ax, drawing, grid, view, scale)
    notes = annotations(drawing, grid, view)
    shapes = xy_rows([mark.at + mark.radius * kind_shape(mark.site.kind) for mark in reversed(notes.marks)])
    meters = PolyCollection(shapes, facecolors=METER, edgecolors=INK, linewidths=1.0, zorder=5)
    ax.add_collection(meters, autolim=False)
    _paint_labels(ax, notes)
    _paint_footnote(ax, drawing, notes, list_lines)
    title = literal(view.title, 110)
    size = np.clip(drawing.width / (_LETTER_WIDTH * len(title)), 7, 11)
    ax.set_title(title, loc="left", size=size, pad=5)
