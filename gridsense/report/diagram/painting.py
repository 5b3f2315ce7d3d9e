"""Paint one-line diagrams with matplotlib."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.text import Text

from gridsense.arrays import Complexes
from gridsense.grid.model import Grid
from gridsense.report.diagram.labels import annotate
from gridsense.report.diagram.positions import Positions
from gridsense.report.diagram.schematic import Schematic, build_schematic, natural_aspect
from gridsense.report.diagram.views import (
    INK,
    LINE,
    METER,
    View,
    colour_scale,
    kind_name,
    kind_shape,
    limit_halos,
    limit_marks,
    line_styles,
)
from gridsense.report.figures import NewFigure, literal

_TITLE_ROOM = 26.0
_KEY_ROOM = 62.0
_MARGIN = 10.0
_CIRCLE = kind_shape("voltage")
_SCALE_ROOM = 340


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


def _xy(lines: Sequence[Complexes]) -> list[Any]:
    return [np.ascontiguousarray(line, dtype=complex).view(float).reshape(-1, 2) for line in lines]


def _joined(lines: Sequence[Complexes]) -> list[Any]:
    """A few long paths with breaks in them draw far faster than many short ones."""
    if not len(lines):
        return []
    ends = np.cumsum([len(line) for line in lines])
    points = np.insert(np.concatenate(lines).astype(complex), ends, complex(np.nan, np.nan))
    return _xy(np.split(points, (ends + np.arange(len(ends)))[1999::2000]))


def _paint_network(ax: Axes, drawing: Schematic, grid: Grid) -> None:
    def lines(paths: Sequence[Complexes], colour: str, zorder: float, **style: Any) -> None:
        style.setdefault("linewidths", drawing.line_width)
        ax.add_collection(LineCollection(_joined(paths), colors=colour, zorder=zorder, **style), autolim=False)

    def shapes(paths: Sequence[Complexes], face: str, zorder: float) -> None:
        ax.add_collection(PolyCollection(_xy(paths), facecolors=face, linewidths=0, zorder=zorder), autolim=False)

    lines([*drawing.branches, *drawing.leads], LINE if drawing.has_bars else "#999999", 1)
    for style, branches in line_styles(grid).items():
        width = style.width * max(drawing.line_width, 0.5)
        lines([drawing.branches[branch] for branch in branches], style.colour, 1.5, linewidths=width)
    lines(drawing.ties, LINE, 1, linestyles=[(0, (4, 3))])
    circles = [centre + drawing.symbol_radius * _CIRCLE for centre in (*drawing.windings, *drawing.generators)]
    shapes(circles, "white", 2)
    shapes(drawing.loads, LINE, 2)
    lines([*(np.r_[circle, circle[0]] for circle in circles), *drawing.generator_waves()], INK, 2.5)
    outlines = drawing.source_outlines()
    shapes([outline[:4] for outline in outlines[::3]], "white", 4)
    lines(outlines, INK, 4.5, linewidths=max(drawing.line_width, 0.7))


def _paint_view(ax: Axes, drawing: Schematic, grid: Grid, view: View, scale: Normalize, priority: Any) -> None:
    ax.set(xlim=(0, drawing.width), ylim=(0, drawing.height), aspect="equal")
    ax.set_axis_off()
    _paint_network(ax, drawing, grid)
    for state, (_, colour) in limit_marks([view]).items():
        halos = _joined(limit_halos(grid, drawing, view, state))
        width = 1.6 * drawing.bar_width + 2
        ax.add_collection(LineCollection(halos, colors=colour, lw=width, capstyle="round", zorder=0.5), autolim=False)
    nodes = grid.bus_nodes[np.argsort(np.nan_to_num(view.errors[grid.bus_nodes]), kind="stable")]
    colours = view.colour_map.with_extremes(bad=INK)(scale(np.ma.masked_invalid(view.errors[nodes])))
    centres = drawing.centres[nodes]
    halves = drawing.halves[nodes]
    if drawing.has_bars:
        across = 0.5j * drawing.bar_width * halves / np.abs(halves)
        corners = np.c_[
            centres - halves - across, centres + halves - across, centres + halves + across, centres - halves + across
        ]
        bars = PolyCollection(_xy(list(corners)), facecolors=colours, edgecolors=INK, linewidths=0.35, zorder=3)
        ax.add_collection(bars, autolim=False)
    else:
        ax.scatter(
            centres.real,
            centres.imag,
            drawing.bar_width**2,
            colours,
            linewidths=0,
            zorder=3,
            rasterized=len(nodes) > 20_000,
        )
    marks, labels = annotate(drawing, grid, view.meters, priority)
    shapes = _xy([mark.at + mark.radius * kind_shape(mark.kind) for mark in marks])
    ax.add_collection(
        PolyCollection(shapes, facecolors=METER, edgecolors="white", linewidths=0.8, zorder=5), autolim=False
    )
    leaders = _xy([np.array([label.anchor, label.at]) for label in labels if label.has_leader])
    ax.add_collection(LineCollection(leaders, colors=METER, linewidths=0.6, zorder=4.8), autolim=False)
    texts = []
    for label in labels:
        text = ax.text(
            label.at.real, label.at.imag, literal(label.text), size=label.size, family="DejaVu Sans", zorder=6
        )
        text.set(ha="center", va="center_baseline", color=INK, clip_on=True, in_layout=False)
        if label.is_chosen:
            text.set(
                color="#a84300",
                weight="bold",
                bbox={"boxstyle": "round,pad=0.06", "fc": "white", "ec": "none", "alpha": 0.85},
            )
        else:
            text.set_path_effects([withStroke(linewidth=1.6, foreground="white")])
        texts.append(text)
    ax.add_artist(_LabelScaler(ax, texts))
    ax.set_title(literal(f"{view.name}: {view.caption}"), loc="left", size=11, pad=5)


def _key(grid: Grid, drawing: Schematic, views: Sequence[View]) -> list[Line2D]:
    def entry(label: str, marker: Any, **style: Any) -> Line2D:
        return Line2D(
            [], [], **{"ls": "", "mfc": "none", "mec": INK, "mew": 0.8, "ms": 9, **style}, marker=marker, label=label
        )

    def outline(*strokes: Complexes) -> Any:
        from matplotlib.path import Path

        return Path.make_compound_path(*map(Path, _xy(strokes)))

    ring = np.r_[_CIRCLE, _CIRCLE[0]]
    sample = Schematic(0, 0, np.zeros(0), np.zeros(0), True, 0, 0, 1.0, 0, generators=[0j], sources=[0j])
    kinds = dict.fromkeys(meter[0] for view in views for meter in view.meters)
    entries = [
        entry(kind_name(kind), _xy([np.r_[kind_shape(kind), kind_shape(kind)[0]]])[0], mfc=METER, mec=METER)
        for kind in kinds
    ]
    entries.append(entry("swing bus", outline(*sample.source_outlines())))
    optional = (
        (drawing.generators, entry("generator", outline(ring, *sample.generator_waves()), ms=10)),
        (drawing.windings, entry("transformer", outline(ring - 0.55, ring + 0.55), ms=14)),
        (drawing.loads, entry("load", "v", mfc=LINE, mec=LINE, ms=5)),
        (drawing.ties, entry("open tie", "", ls=(0, (4, 3)), color=LINE, lw=1)),
    )
    entries += [entry(style.name, "", ls="-", color=style.colour, lw=style.width) for style in line_styles(grid)]
    entries += [
        entry(name, "o", mfc="white", mec=colour, mew=2.5, ms=7)
        for state, (name, colour) in limit_marks(views).items()
        if any(getattr(check, state, ()) for view in views for check in view.checks)
    ]
    return entries + [line for present, line in optional if present]


def _panels(new_figure: NewFigure, grid: Grid, positions: Positions, count: int) -> list[Axes]:
    """Panels in the arrangement that comes closest to a slide's shape, with room for a key underneath."""
    aspect = natural_aspect(positions)
    area = float(np.clip((2300 if positions.parents is not None else 5000) * grid.node_count, 150_000, 370_000))
    width = np.sqrt(area * aspect)
    height = np.sqrt(area / aspect)
    columns = min(
        range(1, count + 1), key=lambda c: abs(np.log(c * width / (-(-count // c) * height) / 1.7)) + 0.5 * (-count % c)
    )
    rows = -(-count // columns)
    total = np.array(
        [max(columns * (width + _MARGIN) + _MARGIN, 640), rows * (height + _TITLE_ROOM) + _KEY_ROOM + _TITLE_ROOM]
    )
    width = (total[0] - _MARGIN) / columns - _MARGIN
    figure = new_figure(figsize=total / 72, layout="none")
    corners = [
        (_MARGIN + at % columns * (width + _MARGIN), _KEY_ROOM + (rows - 1 - at // columns) * (height + _TITLE_ROOM))
        for at in range(count)
    ]
    return [figure.add_axes((x / total[0], y / total[1], width / total[0], height / total[1])) for x, y in corners]


def paint_diagram(
    grid: Grid, positions: Positions, views: Sequence[View], axes: Sequence[Axes], new_figure: NewFigure
) -> Axes:
    """A panel for each view; with fewer `axes` than views, for the last ones. The scale covers them all."""
    own_figure = not axes
    if views[-1].is_change and len(axes) != len(views):
        views = [views[0], views[-1]]  # the view after would repeat the one before
    axes = axes[: len(views)] or _panels(new_figure, grid, positions, len(views))
    figure: Any = axes[-1].figure
    shown = list(zip(axes, views[-len(axes) :], strict=True))
    scales = {view.is_change: view for _, view in shown if np.isfinite(view.errors).any()}
    for slot, view in enumerate(reversed(scales.values()), 1):
        width, height = figure.bbox.size * 72 / figure.dpi
        length = _SCALE_ROOM / len(scales) - 30
        where: dict[str, Any] = {"shrink": 0.7, "fraction": 0.04, "pad": 0.02}
        if own_figure:
            box = (1 - slot * (length + 30) / width, 38 / height, length / width, 9 / height)
            where = {"cax": figure.add_axes(box), "orientation": "horizontal"}
        else:
            where["ax"] = [ax for ax, other in shown if other.is_change == view.is_change]
        scale, is_clipped = colour_scale(views, view.is_change)
        bar = figure.colorbar(
            ScalarMappable(scale, view.colour_map), extend="max" if is_clipped else "neither", **where
        )
        bar.set_label(view.scale_title, size=9)
        bar.ax.tick_params(labelsize=8)
    drawings: dict[tuple[int, ...], Schematic] = {}
    for ax, view in shown:
        size = tuple(
            np.maximum(ax.get_position(original=True).size * figure.bbox.size * 72 / figure.dpi, 60).round().astype(int)
        )
        if size not in drawings:
            drawings[size] = build_schematic(grid, positions, *size)
        _paint_view(
            ax, drawings[size], grid, view, colour_scale(views, view.is_change)[0], np.nan_to_num(views[0].errors)
        )
    key = _key(grid, drawings[size], views)
    style: dict[str, Any] = {"frameon": False, "fontsize": 9, "handletextpad": 0.5, "columnspacing": 1.3}
    if own_figure:
        width, height = figure.bbox.size * 72 / figure.dpi
        figure.legend(
            handles=key,
            loc="upper left",
            bbox_to_anchor=(4 / width, 56 / height),
            ncols=max(int((width - _SCALE_ROOM) / 105), 3),
            **style,
        )
        figure.suptitle(literal(grid.name), x=_MARGIN / width, y=1 - 8 / height, ha="left", size=13, weight="bold")
    else:
        axes[-1].legend(handles=key, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=max(size[0] // 105, 2), **style)
    return axes[-1]
