"""A schematic as the paths and data that the report's interactive diagram is built from."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import Normalize, to_hex

from gridsense.arrays import Complexes
from gridsense.grid.model import Grid
from gridsense.report import wording as say
from gridsense.report.diagram.drawing import STROKES_PER_SOURCE, Schematic
from gridsense.report.diagram.labels import MeterSite, annotate
from gridsense.report.diagram.positions import Positions
from gridsense.report.diagram.schematic import build_schematic, natural_aspect
from gridsense.report.diagram.styles import CIRCLE, kind_name, kind_shape, line_styles
from gridsense.report.diagram.views import INK, View, colour_scale, limit_halos, limit_marks, meter_kinds

_WIDTH = 760.0
_SHADES = 48
_NO_SHADE = -1


def _path(lines: Iterable[Complexes], closed: bool = False) -> str:
    """The lines as SVG path data. SVG's y runs downwards, so it is negated, as in the page's view box."""
    ending = "Z" if closed else ""
    parts = []
    for line in lines:
        points = " ".join(f"{z.real:.2f},{-z.imag:.2f}" for z in line.tolist())
        parts.append(f"M{points}{ending}")
    return "".join(parts)


def interactive_diagram(grid: Grid, positions: Positions, views: Sequence[View]) -> dict[str, Any]:
    """What the diagram's template needs: the network's paths, a layer for each view, the key and the script's data."""
    most_height = 420.0 if grid.node_count < 40 else 620.0
    drawing = build_schematic(grid, positions, _WIDTH, min(_WIDTH / natural_aspect(positions), most_height))
    layers = [_layer(grid, drawing, view, views) for view in views]
    circles = [centre + drawing.symbol_radius * CIRCLE for centre in (*drawing.windings, *drawing.generators)]
    first_source = drawing.source_outlines()[:STROKES_PER_SOURCE]
    return {
        "drawing": drawing,
        "lines": _path([*drawing.branches, *drawing.leads]),
        "phases": [(style, _path(drawing.branches[at] for at in own)) for style, own in line_styles(grid).items()],
        "ties": _path(drawing.ties),
        "circles": _path(circles, closed=True),
        "waves": _path(drawing.generator_waves()),
        "loads": _path(drawing.loads, closed=True),
        "source": _path(outline - drawing.sources[0] for outline in first_source),
        "layers": layers,
        "limit_marks": {name: colour for layer in layers for name, colour, _ in layer["halos"]},
        "kinds": [(kind_name(kind), _path([5.5 * kind_shape(kind)], closed=True)) for kind in meter_kinds(views)],
        "data": _script_data(grid, drawing, views),
    }


def _layer(grid: Grid, drawing: Schematic, view: View, views: Sequence[View]) -> dict[str, Any]:
    """What one of the views adds to the network: its coloured buses, marks, halos, labels and scale."""
    scale, is_clipped = colour_scale(views, view.is_change)
    palette = [to_hex(colour) for colour in view.colour_map(np.linspace(0, 1, _SHADES))]
    marks, labels = annotate(drawing, grid, view.meters, np.nan_to_num(views[0].errors))
    halos = []
    for state, (name, colour) in limit_marks(views).items():
        path = _path(limit_halos(grid, drawing, view, state))
        if path:
            halos.append((name, colour, path))
    top = say.figure(scale.vmax or 0.0)
    if is_clipped:
        top += " or more"
    return {
        "name": view.name,
        "caption": view.caption,
        "buses": _coloured_bars(grid, drawing, view, scale, palette),
        "marks": [(mark.at, _path([mark.radius * kind_shape(mark.kind)], closed=True)) for mark in marks],
        "halos": halos,
        "labels": labels,
        "scale_title": view.scale_title,
        "palette": [*palette[::6], palette[-1]],
        "scale": (say.figure(scale.vmin or 0.0), top),
    }


def _coloured_bars(
    grid: Grid, drawing: Schematic, view: View, scale: Normalize, palette: Sequence[str]
) -> list[tuple[str, str]]:
    """Each colour in use, with one path of all the buses that have it."""
    bars = np.c_[drawing.centres - drawing.halves, drawing.centres + drawing.halves][grid.bus_nodes]
    errors = view.errors[grid.bus_nodes]
    along_scale = np.clip(scale(np.nan_to_num(errors)), 0, 1)
    shades = np.where(np.isnan(errors), _NO_SHADE, np.round(along_scale * (_SHADES - 1))).astype(int)
    paths = []
    for shade in np.unique(shades):
        colour = INK if shade == _NO_SHADE else palette[shade]
        paths.append((colour, _path(bars[shades == shade])))
    return paths


def _script_data(grid: Grid, drawing: Schematic, views: Sequence[View]) -> dict[str, Any]:
    """What the page's script tells of each bus. Its voltage is that of its lowest phase."""
    nodes = list(grid.node_of.values())
    lowest = np.full(grid.node_count, np.nan)
    np.fmin.at(lowest, grid.ports.node[grid.voltmeters()], grid.magnitudes(grid.voltage))
    return {
        "hasBars": drawing.has_bars,
        "bus": list(map(str, grid.node_of)),
        "name": [grid.bus_names.get(bus, "") for bus in grid.node_of],
        "x": drawing.centres.real[nodes].round(2).tolist(),
        "y": (-drawing.centres.imag[nodes]).round(2).tolist(),
        "voltage": np.nan_to_num(lowest[nodes]).round(4).tolist(),
        "views": [_view_data(view, nodes) for view in views if not view.is_change],
    }


def _view_data(view: View, nodes: list[int]) -> dict[str, Any]:
    return {
        "name": view.name,
        "error": [float(f"{error:.4g}") for error in np.nan_to_num(view.errors[nodes]).tolist()],
        "meters": [[str(meter.bus), _meter_text(meter)] for meter in view.meters],
    }


def _meter_text(meter: MeterSite) -> str:
    if meter.to_bus is None:
        return kind_name(meter.kind)
    return f"{kind_name(meter.kind)} towards {meter.to_bus}"
