"""The error bus by bus: along a feeder, ranked on any other large grid, and site by site on a small one."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from gridsense.arrays import Floats
from gridsense.grid.model import Grid
from gridsense.planning.meters import Site
from gridsense.planning.outcomes import Context, Errors, ScoredLayout
from gridsense.report import wording as say
from gridsense.report.charts import BLUE, GREY, OTHERS, finish
from gridsense.report.diagram.positions import network_graph
from gridsense.report.diagram.trees import feeder_tree
from gridsense.report.diagram.views import INK, METER, falls
from gridsense.report.figures import literal

_MOST_NAMED_SITES = 40
_MOST_LABELS = 12
_LABEL_SIZE = 8


class _Series(NamedTuple):
    name: str
    values: Floats
    metered: Sequence[Site]
    colour: str


def _deviations(context: Context, errors: Errors) -> Floats:
    return np.array(list(errors.bus_std.values())) * (1.0 if context.grid is None else 100.0)


def profile_chart(ax: Axes, context: Context, before: Errors, layouts: Sequence[tuple[str, ScoredLayout]]) -> Axes:
    series = [_Series("before", _deviations(context, before), [], GREY)] + [
        _Series(name, _deviations(context, layout.after), layout.buses, colour)
        for (name, layout), colour in zip(layouts, cycle((BLUE, *OTHERS)))
    ]
    y_label = say.error_title("value" if context.grid is None else "voltage")
    return _chart(ax, context, list(before.bus_std), series, "the error", y_label, "worst")


def change_chart(ax: Axes, context: Context, before: Errors, layouts: Sequence[tuple[str, ScoredLayout]]) -> Axes:
    series = [
        _Series(name, falls(_deviations(context, before), _deviations(context, layout.after)), layout.buses, colour)
        for (name, layout), colour in zip(layouts, cycle((BLUE, *OTHERS)))
    ]
    return _chart(ax, context, list(before.bus_std), series, "the change", "Fall in the error, % of before", "")


def _chart(
    ax: Axes, context: Context, sites: list[Site], series: list[_Series], subject: str, y_label: str, peak: str
) -> Axes:
    """Each series' highest point is labelled with the word `peak`, if there is one."""
    grid = context.grid
    is_named = len(sites) <= _MOST_NAMED_SITES
    is_feeder = grid is not None and grid.is_distribution
    x, links = _feeder_axis(grid) if grid and is_feeder else (np.arange(len(sites)) + 1.0, np.empty((0, 2), int))
    position = {site: at for at, site in enumerate(sites)}
    labels = {}
    for number, (name, values, buses, colour) in enumerate(series):
        values = np.nan_to_num(values)
        places = x
        if is_feeder:
            segments = list(np.stack([x[links], values[links]], axis=2))
            ax.add_collection(LineCollection(segments, colors=colour, linewidths=1.3 if len(sites) < 500 else 0.5))
        elif not is_named:
            places = np.argsort(np.argsort(-values, kind="stable")) + 1.0
        dots: dict[str, Any] = {"ls": "", "marker": "o", "ms": 5 if is_named else 3 if len(sites) < 500 else 1}
        order = np.argsort(places, kind="stable")
        style = dots if is_feeder or is_named else {"lw": 1.8}
        ax.plot(places[order], values[order], color=colour, label=f" {literal(name, 30)}", **style)
        metered = [position[bus] for bus in dict.fromkeys(buses) if bus in position]
        size = 9 if len(buses) < 30 else 5
        ax.plot(places[metered], values[metered], "o", ms=size, mfc="none", mec=METER, mew=1.4, zorder=4)
        notable = dict.fromkeys(metered[: _MOST_LABELS // max(len(series) - 1, 1)], "")
        for at, prefix in (notable | ({int(values.argmax()): f"{peak}: "} if peak else {})).items():
            text = prefix + (grid.shown(sites[at]) if grid else str(sites[at]))
            labels[number, at] = text, places[at], values[at], "#a84300" if at in metered else INK
    ax.plot([], [], "o", ms=8, mfc="none", mec=METER, mew=1.4, label=f" has a new {say.meter_noun(context)}")
    ax.set_ylim(0, 1.18 * max(np.nanmax(item.values, initial=0.0) for item in series) or 1.0)
    noun = "site" if grid is None else "bus"
    x_label = (
        "Branches from the substation" if is_feeder else noun.capitalize() if is_named else "Rank, from the largest"
    )
    if is_named and not is_feeder:
        is_long = max(len(str(site)) for site in sites) * len(sites) > 60
        ticks = [literal(site, 22) for site in sites]
        ax.set_xticks(
            x, ticks, rotation=60 * is_long, ha="right" if is_long else "center", rotation_mode="anchor", size=8.5
        )
    elif is_feeder or len(sites) < 1000:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.set_xscale("log")
    _label(ax, list(labels.values()))
    title = f"{context.case}: {subject} {'along the feeder' if is_feeder else f'at each {noun}'}"
    title += ", mean of the scenarios" * bool(context.scenario_weights)
    return finish(
        ax,
        title,
        x_label,
        y_label,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17 - 0.2 * (grid is None)),
        ncols=3,
        frameon=False,
    )


def _label(ax: Axes, labels: Sequence[tuple[str, float, float, str]]) -> None:
    """Each label goes to the nearest spot beside its point that is clear of the other labels and their points."""
    ax.autoscale_view(scaley=False)
    to_points = 72 / ax.figure.dpi
    corner = np.array(ax.bbox.p0) * to_points
    extent = np.array(ax.bbox.size) * to_points * (1.0, 0.9)
    anchors = [(ax.transData.transform((x, y)) * to_points - corner) * (1.0, 0.9) for _, x, y, _ in labels]
    taken = [(anchor, np.full(2, 5.0)) for anchor in anchors]
    for (text, x, y, colour), anchor in zip(labels, anchors, strict=True):
        half = np.array([0.33 * _LABEL_SIZE * len(text[:32]) + 1, 0.65 * _LABEL_SIZE])
        offsets = [
            np.array([side * (half[0] + 5), up * (12 + 12 * ring)])
            for ring in range(6)
            for side in (0, -1, 1)
            for up in (1, -1)
        ]
        inside = [o for o in offsets if np.all(anchor + o >= half) and np.all(anchor + o + half <= extent)] or offsets
        clear = (o for o in inside if all(np.any(np.abs(anchor + o - at) >= half + size) for at, size in taken))
        offset = next(clear, inside[0])
        taken.append((anchor + offset, half))
        leader = {"arrowstyle": "-", "color": colour, "lw": 0.5, "shrinkA": 0, "shrinkB": 4}
        label = ax.annotate(literal(text, 32), (x, y), tuple(offset), textcoords="offset points", arrowprops=leader)
        label.set(size=_LABEL_SIZE, color=colour, ha="center", va="center", in_layout=False, zorder=6)
        label.set_path_effects([withStroke(linewidth=2, foreground="white")])


def _feeder_axis(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each bus's distance from the source, and the pairs of buses along the tree, as positions in `grid.buses`."""
    tree = feeder_tree(grid, network_graph(grid))
    nodes = list(grid.node_of.values())
    position = {node: at for at, node in enumerate(nodes)}
    links = []
    for node, at in position.items():
        parent = int(tree.parents[node])
        while parent >= 0 and parent not in position:
            parent = int(tree.parents[parent])
        links += [(position[parent], at)] if parent >= 0 else []
    return tree.depths[nodes].astype(float), np.array(links).reshape(-1, 2)
