"""Lay out the panels of a one-line diagram in a figure, with its title, its key and its colour bars."""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from gridsense.arrays import Complexes, Floats
from gridsense.grid.model import Grid
from gridsense.report.diagram.drawing import Schematic
from gridsense.report.diagram.panels import DASHES, closed, paint_view, xy_rows
from gridsense.report.diagram.positions import Positions
from gridsense.report.diagram.schematic import build_schematic, natural_aspect
from gridsense.report.diagram.styles import CIRCLE, kind_name, kind_shape, line_styles
from gridsense.report.diagram.views import (
    INK,
    LINE,
    METER,
    PanelKind,
    View,
    colour_scale,
    limit_marks,
    meter_kinds,
)
from gridsense.report.figures import NewFigure, literal

# Sizes are in points.
_POINTS_PER_INCH = 72
_TITLE_ROOM = 26.0
_LIST_LINE_ROOM = 10.0
_KEY_ROOM = 70.0
_KEY_TOP = 66.0
_MARGIN = 10.0
_SCALE_ROOM = 340
_KEY_COLUMN_WIDTH = 105
_POINTS_PER_LETTER = 6
_SLIDE_ASPECT = 1.7
_FEWEST_LIST_LINES = 2
_MOST_LIST_LINES = 6
_METERS_IN_A_LINE = 4
_KEY_STYLE: dict[str, Any] = {"frameon": False, "fontsize": 9, "handletextpad": 0.5, "columnspacing": 1.3}


def _key_entry(label: str, marker: Any, **style: Any) -> Line2D:
    style = {"ls": "", "mfc": "none", "mec": INK, "mew": 0.8, "ms": 9, **style}
    return Line2D([], [], marker=marker, label=label, **style)


def _marker(*strokes: Complexes) -> Path:
    return Path.make_compound_path(*map(Path, xy_rows(strokes)))


def _key(grid: Grid, drawing: Schematic, views: Sequence[View]) -> list[Line2D]:
    """An entry for each kind of mark, line and symbol that the diagram has."""
    # One generator and one source of unit size at the origin, for their shapes.
    sample = replace(drawing, symbol_radius=1.0, generators=[0j], sources=[0j])
    ring = closed(CIRCLE)
    entries = []
    for kind in meter_kinds(views):
        (shape,) = xy_rows([closed(kind_shape(kind))])
        entries.append(_key_entry(kind_name(kind), shape, mfc=METER))
    entries.append(_key_entry("swing bus", _marker(*sample.source_outlines())))
    for style in () if views[0].is_of_branches else line_styles(grid):
        entries.append(_key_entry(style.name, "", ls="-", color=style.colour, lw=style.width))
    checks = [check for view in views for check in view.checks]
    for state, (name, colour) in limit_marks(views).items():
        if any(getattr(check, state, ()) for check in checks):
            entries.append(_key_entry(name, "o", mfc="white", mec=colour, mew=2.5, ms=7))
    if drawing.generators:
        entries.append(_key_entry("generator", _marker(ring, *sample.generator_waves()), ms=10))
    if drawing.windings:
        entries.append(_key_entry("transformer", _marker(ring - 0.55, ring + 0.55), ms=14))
    if drawing.loads:
        entries.append(_key_entry("load", "v", mfc=LINE, mec=LINE, ms=5))
    if drawing.ties:
        entries.append(_key_entry("open tie", "", ls=DASHES, color=LINE, lw=1))
    return entries


def _column_count(count: int, width: float, height: float) -> int:
    """How many columns of panels of this size come closest to a slide's shape, with few places left empty."""

    def cost(columns: int) -> float:
        rows = math.ceil(count / columns)
        aspect = columns * width / (rows * height)
        empty = rows * columns - count
        return abs(np.log(aspect / _SLIDE_ASPECT)) + 0.5 * empty

    return min(range(1, count + 1), key=cost)


def _list_lines(views: Sequence[View]) -> int:
    """The lines to keep under each panel, for the meters whose labels may not fit."""
    most_meters = max(len(view.meters) for view in views)
    return int(np.clip(1 + most_meters // _METERS_IN_A_LINE, _FEWEST_LIST_LINES, _MOST_LIST_LINES))


def _panels(new_figure: NewFigure, grid: Grid, positions: Positions, count: int, list_lines: int) -> list[Axes]:
    """The panels of a new figure, with room for a key underneath."""
    list_room = list_lines * _LIST_LINE_ROOM
    aspect = natural_aspect(positions)
    area_per_node = 2300 if positions.parents is not None else 5000
    area = float(np.clip(area_per_node * grid.node_count, 150_000, 370_000))
    width = np.sqrt(area * aspect)
    height = np.sqrt(area / aspect)
    columns = _column_count(count, width, height)
    rows = math.ceil(count / columns)
    total_width = max(columns * (width + _MARGIN) + _MARGIN, 640)
    row_height = height + _TITLE_ROOM + list_room
    total_height = rows * row_height + _KEY_ROOM + _TITLE_ROOM
    width = (total_width - _MARGIN) / columns - _MARGIN
    figure = new_figure(figsize=np.array([total_width, total_height]) / _POINTS_PER_INCH, layout="none")
    panels = []
    for number in range(count):
        row, column = divmod(number, columns)
        x = _MARGIN + column * (width + _MARGIN)
        y = _KEY_ROOM + list_room + (rows - 1 - row) * row_height
        panels.append(figure.add_axes((x / total_width, y / total_height, width / total_width, height / total_height)))
    return panels


def _add_colour_bars(figure: Any, shown: Sequence[tuple[Axes, View]], views: Sequence[View], own_figure: bool) -> None:
    """Add a bar for each stage that is shown: in our own figure's corner, or else by their panels."""
    scales = {view.stage: view for _, view in shown if np.isfinite(view.errors).any()}
    for slot, view in enumerate(reversed(scales.values()), 1):
        where: dict[str, Any]
        if own_figure:
            width, height = figure.bbox.size * _POINTS_PER_INCH / figure.dpi
            length = _SCALE_ROOM / len(scales) - 30
            box = (1 - slot * (length + 30) / width, 44 / height, length / width, 9 / height)
            where = {"cax": figure.add_axes(box), "orientation": "horizontal"}
        else:
            panels = [ax for ax, other in shown if other.stage is view.stage]
            where = {"ax": panels, "shrink": 0.7, "fraction": 0.04, "pad": 0.02}
        scale = colour_scale(views, view.stage)
        extend = ("neither", "min", "max", "both")[scale.has_lower + 2 * scale.has_higher]
        bar = figure.colorbar(ScalarMappable(scale.norm, view.colour_map), extend=extend, **where)
        bar.locator = MaxNLocator(4, steps=[1, 2, 5, 10])
        bar.set_label(textwrap.fill(view.scale_title, 32 if len(scales) > 1 else 60), size=8.5)
        if view.stage in (PanelKind.BEFORE, PanelKind.AFTER):
            bar.ax.set_title(view.stage.value, size=8.5, weight="bold", loc="left", pad=3)
        bar.ax.tick_params(labelsize=8)


def _panel_size(figure: Any, ax: Axes) -> tuple[int, int]:
    """The width and height of the axes in whole points, but no less than a diagram needs."""
    size = ax.get_position(original=True).size * figure.bbox.size * _POINTS_PER_INCH / figure.dpi
    width, height = np.maximum(size, 60).round().astype(int)
    return width, height


def _size_in_points(figure: Any, artist: Any) -> Floats:
    return artist.get_window_extent().size * _POINTS_PER_INCH / figure.dpi


def _add_key_and_title(figure: Any, key: list[Line2D], title: str) -> None:
    """Put the title above the panels, and the key below them, in as many columns as fit beside the scale."""
    width, _ = _size_in_points(figure, figure)
    room = width - _SCALE_ROOM - _MARGIN
    for columns in range(max(int(room / _KEY_COLUMN_WIDTH) + 1, 1), 0, -1):
        legend = figure.legend(handles=key, loc="upper left", ncols=columns, **_KEY_STYLE)
        key_width, key_height = _size_in_points(figure, legend)
        if key_width <= room or columns == 1:
            break
        legend.remove()
    key_top = max(_KEY_TOP, key_height + _MARGIN)
    _grow_downwards(figure, key_top - _KEY_TOP)
    _, height = _size_in_points(figure, figure)
    legend.set_bbox_to_anchor((4 / width, key_top / height))
    figure.suptitle(literal(title), x=_MARGIN / width, y=1 - 8 / height, ha="left", size=13, weight="bold")


def _grow_downwards(figure: Any, points: float) -> None:
    """Add room at the foot of a figure. Its axes keep their size, and their distance from the top."""
    width, old_height = _size_in_points(figure, figure)
    height = old_height + points
    figure.set_size_inches(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH)
    for ax in figure.axes:
        left, bottom, own_width, own_height = ax.get_position(original=True).bounds
        ax.set_position((left, (bottom * old_height + points) / height, own_width, own_height * old_height / height))


def paint_diagram(
    grid: Grid, positions: Positions, views: Sequence[View], axes: Sequence[Axes], new_figure: NewFigure
) -> Axes:
    """Paint a panel for each view, and return the last. With no `axes`, a new figure is made.

    With fewer `axes` than views, the last views are painted. A scale covers all those of its stage.
    """
    own_figure = not axes
    if views[-1].is_change and len(axes) != len(views):
        views = [views[0], views[-1]]  # the view after would repeat the one before
    list_lines = _list_lines(views) if own_figure else _FEWEST_LIST_LINES
    axes = _panels(new_figure, grid, positions, len(views), list_lines) if own_figure else axes[: len(views)]
    figure = axes[-1].figure
    shown = list(zip(axes, views[-len(axes) :], strict=True))
    _add_colour_bars(figure, shown, views, own_figure)
    drawings: dict[tuple[int, int], Schematic] = {}
    for ax, view in shown:
        size = _panel_size(figure, ax)
        if size not in drawings:
            drawings[size] = build_schematic(grid, positions, *size)
        drawing = drawings[size]
        paint_view(ax, drawing, grid, view, colour_scale(views, view.stage).norm, list_lines)
    key = _key(grid, drawing, views)
    if own_figure:
        _add_key_and_title(figure, key, grid.shown_name)
    else:
        longest = max(len(str(entry.get_label())) for entry in key)
        column_width = max(_KEY_COLUMN_WIDTH, _POINTS_PER_LETTER * longest)
        columns = max(int(drawing.width) // column_width, 2)
        axes[-1].legend(
            handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=2.2, ncols=columns, **_KEY_STYLE
        )
    return axes[-1]
