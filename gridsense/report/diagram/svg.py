"""A schematic as the paths and data that the report's interactive diagram is built from."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from gridsense.arrays import Complexes
from gridsense.grid.model import Grid
from gridsense.report import wording as say
from gridsense.report.diagram.drawing import STROKES_PER_SOURCE, Schematic
from gridsense.report.diagram.labels import Mark, MeterSite
from gridsense.report.diagram.positions import Positions
from gridsense.report.diagram.scales import ColourScale
from gridsense.report.diagram.schematic import build_schematic, natural_aspect
from gridsense.report.diagram.styles import CIRCLE, kind_name, kind_shape, line_styles
from gridsense.report.diagram.views import (
    PanelKind,
    View,
    annotations,
    colour_scale,
    limit_halos,
    limit_marks,
    meter_kinds,
    plain_colour,
)
from gridsense.report.names import full_picture_name, picture_name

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
    phases = {} if views[0].is_of_branches else line_styles(grid)
    first_source = drawing.source_outlines()[:STROKES_PER_SOURCE]
    return {
        "drawing": drawing,
        "lines": _path([*drawing.branches, *drawing.leads]),
        "phases": [(style, _path(drawing.branches[at] for at in own)) for style, own in phases.items()],
        "ties": _path(drawing.ties),
        "circles": _path(circles, closed=True),
        "waves": _path(drawing.generator_waves()),
        "loads": _path(drawing.loads, closed=True),
        "source": _path(outline - drawing.sources[0] for outline in first_source),
        "layers": layers,
        "limit_marks": {name: colour for layer in layers for name, colour, _ in layer["halos"]},
        "kinds": key_of_kinds(meter_kinds(views)),
        "plain_buses": _path(_bars(drawing)[grid.bus_nodes]),
        "plain_colour": plain_colour(views[0]),
        "data": _script_data(grid, drawing, views) | {"marks": [layer["spots"] for layer in layers]},
    }


def key_of_kinds(kinds: Iterable[str]) -> list[tuple[str, str]]:
    return [(kind_name(kind), _path([5.5 * kind_shape(kind)], closed=True)) for kind in dict.fromkeys(kinds)]


def _palette(view: View) -> list[str]:
    return [to_hex(colour) for colour in view.colour_map(np.linspace(0, 1, _SHADES))]


def _layer(grid: Grid, drawing: Schematic, view: View, views: Sequence[View]) -> dict[str, Any]:
    """What one of the views adds to the network: its colours, marks, halos, labels and scale."""
    scale = colour_scale(views, view.stage)
    palette = _palette(view)
    notes = annotations(drawing, grid, view)
    halos = []
    for state, (name, colour) in limit_marks(views).items():
        path = _path(limit_halos(grid, drawing, view, state))
        if path:
            halos.append((name, colour, path))
    low = say.figure(scale.low) + (" or less" if scale.has_lower else "")
    high = say.figure(scale.high) + (" or more" if scale.has_higher else "")
    marks = [(mark.at, _path([mark.radius * kind_shape(mark.site.kind)], closed=True)) for mark in notes.marks]
    return {
        "name": view.name,
        "title": view.title,
        "coloured": _coloured(_strokes(drawing, view), view, scale, palette),
        "class": "flow" if view.is_of_branches else "bus",
        "marks": marks[::-1],
        "spots": [_mark_data(mark) for mark in notes.marks],
        "halos": halos,
        "notes": notes,
        "scale_title": view.scale_title,
        "palette": [*palette[::6], palette[-1]],
        "scale": (low, high),
    }


def _mark_data(mark: Mark) -> list[float]:
    """Where a click removes a meter, and its position in the view's layout."""
    return [round(mark.at.real, 2), round(-mark.at.imag, 2), mark.order - 1]


def _bars(drawing: Schematic) -> Complexes:
    return np.c_[drawing.centres - drawing.halves, drawing.centres + drawing.halves]


def _strokes(drawing: Schematic, view: View) -> Sequence[Complexes]:
    """What takes the colours: each branch, or each node's bar."""
    return drawing.branches if view.is_of_branches else list(_bars(drawing))


def _coloured(
    strokes: Sequence[Complexes], view: View, scale: ColourScale, palette: Sequence[str]
) -> list[tuple[str, str]]:
    """Each colour in use, with one path of all the strokes that have it."""
    along_scale = np.clip(scale.norm(np.nan_to_num(view.errors)), 0, 1)
    shades = np.where(np.isnan(view.errors), _NO_SHADE, np.round(along_scale * (_SHADES - 1))).astype(int)
    paths = []
    for shade in np.setdiff1d(shades, [_NO_SHADE]).tolist():
        paths.append((palette[shade], _path(strokes[at] for at in np.flatnonzero(shades == shade).tolist())))
    return paths


def sketching_data(drawing: Schematic, views: Sequence[View], with_branches: bool) -> dict[str, Any]:
    """What the page needs to colour a layout of the user's own, on the scale of the result's."""
    like = next(view for view in reversed(views) if view.stage is not PanelKind.CHANGE)
    scale = colour_scale(views, like.stage)
    return {
        "ownLike": views.index(like),
        "ownScale": [scale.low, scale.high],
        "ownPower": scale.power,
        "palette": _palette(like),
        "nodePaths": [_path([bar]) for bar in _bars(drawing)],
        "branchPaths": [_path([branch]) for branch in drawing.branches] if with_branches else [],
    }


def _script_data(grid: Grid, drawing: Schematic, views: Sequence[View]) -> dict[str, Any]:
    """What the page's script tells of each bus. Its voltage is that of its lowest phase."""
    nodes = list(grid.node_of.values())
    lowest = np.full(grid.node_count, np.nan)
    np.fmin.at(lowest, grid.ports.node[grid.voltmeters()], grid.magnitudes(grid.voltage))
    return {
        "hasBars": drawing.has_bars,
        "bus": list(map(str, grid.node_of)),
        "label": [full_picture_name(grid, bus) for bus in grid.node_of],
        "node": nodes,
        "name": [grid.bus_names.get(bus, "") for bus in grid.node_of],
        "x": drawing.centres.real[nodes].round(2).tolist(),
        "y": (-drawing.centres.imag[nodes]).round(2).tolist(),
        "halves": np.abs(np.c_[drawing.halves.real, drawing.halves.imag][nodes]).round(1).tolist()
        if drawing.has_bars
        else [],
        "voltage": np.nan_to_num(lowest[nodes]).round(4).tolist(),
        "views": [_view_data(grid, view, nodes) for view in views if not view.is_change],
    }


def _view_data(grid: Grid, view: View, nodes: list[int]) -> dict[str, Any]:
    return {
        "name": view.name,
        "error": [float(f"{error:.4g}") for error in np.nan_to_num(view.voltage_errors[nodes]).tolist()],
        "meters": [[grid.node_of.get(meter.bus), _meter_text(grid, meter)] for meter in view.meters],
    }


def _meter_text(grid: Grid, meter: MeterSite) -> str:
    if meter.to_bus is None:
        return kind_name(meter.kind)
    return f"{kind_name(meter.kind)} towards {picture_name(grid, meter.to_bus)}"
