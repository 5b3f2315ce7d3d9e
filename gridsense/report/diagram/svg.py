"""A schematic as the paths and data that the report's interactive diagram is built from."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from gridsense.arrays import Complexes
from gridsense.grid.model import Grid
from gridsense.report import wording as say
from gridsense.report.diagram.labels import annotate
from gridsense.report.diagram.positions import Positions
from gridsense.report.diagram.schematic import build_schematic, natural_aspect
from gridsense.report.diagram.views import (
    INK,
    View,
    colour_scale,
    kind_name,
    kind_shape,
    limit_halos,
    limit_marks,
    line_styles,
)

_WIDTH = 760.0
_SHADES = 48


def _path(lines: Iterable[Complexes], closed: bool = False) -> str:
    """SVG's y runs downwards, so the page's view box has it negated."""
    return "".join(
        "M" + " ".join(f"{z.real:.2f},{-z.imag:.2f}" for z in line.tolist()) + "Z" * closed for line in lines
    )


def interactive_diagram(grid: Grid, positions: Positions, views: Sequence[View]) -> dict[str, Any]:
    height = min(_WIDTH / natural_aspect(positions), 420.0 if grid.node_count < 40 else 620.0)
    drawing = build_schematic(grid, positions, _WIDTH, height)
    bars = np.c_[drawing.centres - drawing.halves, drawing.centres + drawing.halves][grid.bus_nodes]
    layers: list[dict[str, Any]] = []
    for view in views:
        scale, is_clipped = colour_scale(views, view.is_change)
        palette = [to_hex(colour) for colour in view.colour_map(np.linspace(0, 1, _SHADES))]
        errors = view.errors[grid.bus_nodes]
        shades = np.where(
            np.isnan(errors), -1, np.round(np.clip(scale(np.nan_to_num(errors)), 0, 1) * (_SHADES - 1))
        ).astype(int)
        marks, labels = annotate(drawing, grid, view.meters, np.nan_to_num(views[0].errors))
        layers.append(
            {
                "name": view.name,
                "caption": view.caption,
                "buses": [
                    (palette[shade] if shade >= 0 else INK, _path(bars[shades == shade])) for shade in np.unique(shades)
                ],
                "marks": [(mark.at, _path([mark.radius * kind_shape(mark.kind)], True)) for mark in marks],
                "halos": [
                    (*mark, path)
                    for state, mark in limit_marks(views).items()
                    if (path := _path(limit_halos(grid, drawing, view, state)))
                ],
                "labels": labels,
                "scale_title": view.scale_title,
                "palette": [*palette[::6], palette[-1]],
                "scale": (say.figure(scale.vmin or 0.0), say.figure(scale.vmax or 0.0) + " or more" * is_clipped),
            }
        )
    circle = kind_shape("voltage")
    nodes = list(grid.node_of.values())
    kinds = dict.fromkeys(meter[0] for view in views for meter in view.meters)
    lowest = np.full(grid.node_count, np.nan)
    np.fmin.at(lowest, grid.ports.node[grid.voltmeters()], grid.magnitudes(grid.voltage))
    lowest = np.nan_to_num(lowest)
    return {
        "drawing": drawing,
        "lines": _path([*drawing.branches, *drawing.leads]),
        "phases": [(style, _path(drawing.branches[at] for at in own)) for style, own in line_styles(grid).items()],
        "ties": _path(drawing.ties),
        "circles": _path(
            (centre + drawing.symbol_radius * circle for centre in (*drawing.windings, *drawing.generators)), True
        ),
        "waves": _path(drawing.generator_waves()),
        "loads": _path(drawing.loads, True),
        "source": _path(outline - drawing.sources[0] for outline in drawing.source_outlines()[:3]),
        "layers": layers,
        "limit_marks": dict(halo[:2] for layer in layers for halo in layer["halos"]),
        "kinds": [(kind_name(kind), _path([5.5 * kind_shape(kind)], True)) for kind in kinds],
        "data": {
            "hasBars": drawing.has_bars,
            "bus": list(map(str, grid.node_of)),
            "name": [grid.bus_names.get(bus, "") for bus in grid.node_of],
            "x": drawing.centres.real[nodes].round(2).tolist(),
            "y": (-drawing.centres.imag[nodes]).round(2).tolist(),
            "voltage": lowest[nodes].round(4).tolist(),
            "views": [
                {
                    "name": view.name,
                    "error": [float(f"{error:.4g}") for error in np.nan_to_num(view.errors[nodes]).tolist()],
                    "meters": [
                        [str(bus), kind_name(kind) + ("" if far is None else f" towards {far}")]
                        for kind, bus, far, _ in view.meters
                    ],
                }
                for view in views
                if not view.is_change
            ],
        },
    }
