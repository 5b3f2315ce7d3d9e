"""The target's error place by place: along a feeder, ranked on any other large grid, and one by one on a small one."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from gridsense.arrays import Floats, Indices
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.meters.meter import Site
from gridsense.outcomes import Context, Errors, ScoredLayout
from gridsense.report import wording as say
from gridsense.report.charts import BLUE, GREY, OTHERS, finish
from gridsense.report.diagram.positions import network_graph
from gridsense.report.diagram.trees import feeder_tree
from gridsense.report.diagram.views import INK, METER, branch_numbers, falls, is_of_branches
from gridsense.report.figures import literal
from gridsense.report.names import axis_name, full_picture_name

_MOST_NAMED_SITES = 40
_MANY_SITES = 500
_MOST_LABELS = 12
_LETTERS_PER_LABEL = 5
_LABEL_SIZE = 8


class _Series(NamedTuple):
    name: str
    values: Floats
    metered: Mapping[Site, Site]  # each place with a new meter, and that meter's own site
    colour: str
    #: The place that the tables call the worst, and its scenario.
    worst: tuple[Site, str] | None = None


def _deviations(context: Context, errors: Errors) -> dict[Site, float]:
    return dict(errors.target_std) or context.in_shown_unit(errors.bus_std)


def _values(context: Context, errors: Errors) -> Floats:
    return np.array(list(_deviations(context, errors).values()))


def _metered(context: Context, layout: ScoredLayout) -> dict[Site, Site]:
    """The buses that have a new meter; or in a study of branches, the branches."""
    grid = context.grid
    if grid is None or context.drawn_target == "voltage":
        return {bus: bus for bus in layout.buses}
    if not is_of_branches(context.drawn_target):
        return {grid.lowest_bus(bus): bus for bus in layout.buses}
    names = {branch: name for name, branch in branch_numbers(grid).items()}
    metered: dict[Site, Site] = {}
    for meter in layout.meters:
        if meter.to_bus is None:
            continue
        terminal = grid.branches.find_terminal(BranchEnd(meter.bus, meter.to_bus, meter.circuit))
        if terminal is not None:
            metered[names[terminal % grid.terminals.branch_count]] = context.site(meter)
    return metered


def profile_chart(ax: Axes, context: Context, before: Errors, layouts: Sequence[tuple[str, ScoredLayout]]) -> Axes:
    series = [_Series("before", _values(context, before), {}, GREY)]
    for (name, layout), colour in zip(layouts, cycle((BLUE, *OTHERS))):
        series.append(_Series(name, _values(context, layout.after), _metered(context, layout), colour))
    sites = list(_deviations(context, before))
    worst = [
        (errors.worst_case[1].worst_at, errors.worst_case[0]) for errors in (before, *(own.after for _, own in layouts))
    ]
    series = [one._replace(worst=own) for one, own in zip(series, worst, strict=True)]
    return _chart(ax, context, sites, series, "the error", say.error_title(context.drawn_target, context.data_unit))


def change_chart(ax: Axes, context: Context, before: Errors, layouts: Sequence[tuple[str, ScoredLayout]]) -> Axes:
    series = []
    for (name, layout), colour in zip(layouts, cycle((BLUE, *OTHERS))):
        change = falls(_values(context, before), _values(context, layout.after))
        series.append(_Series(name, change, _metered(context, layout), colour))
    y_label = f"Fall in the {'error' if context.grid is None else context.drawn_target + ' error'}, % of before"
    return _chart(ax, context, list(_deviations(context, before)), series, "the change", y_label)


def _chart(ax: Axes, context: Context, sites: list[Site], series: list[_Series], subject: str, y_label: str) -> Axes:
    """Draw the series over the sites."""
    grid = context.grid
    is_feeder = grid is not None and grid.is_distribution and context.drawn_target == "voltage"
    position = {site: at for at, site in enumerate(sites)}
    labels_each = _MOST_LABELS // max(len(series) - 1, 1)
    feeder_axis = _feeder_axis(grid) if grid and is_feeder else None
    labels: list[tuple[str, float, float, str]] = []
    for one in series:
        values = np.nan_to_num(one.values)
        places = _draw_series(ax, one, values, feeder_axis)
        metered = [position[bus] for bus in one.metered if bus in position]
        size = 9 if len(one.metered) < 30 else 5
        ax.plot(places[metered], values[metered], "o", ms=size, mfc="none", mec=METER, mew=1.4, zorder=4)
        names = _names_that_fit(context, one, position, labels_each)
        if one.worst is not None and one.worst[0] in position:
            site, scenario = one.worst
            names[position[site]] = f"worst: {_name(context, site)}" + f", in {scenario}" * bool(scenario)
        for at, text in names.items():
            if not any(text == other and np.isclose(values[at], y, rtol=0.05) for other, _, y, _ in labels):
                labels.append((text, places[at], values[at], "#a84300" if at in metered else INK))
    if any(site in position for one in series for site in one.metered):
        ax.plot([], [], "o", ms=8, mfc="none", mec=METER, mew=1.4, label=f" has a new {say.meter_noun(context)}")
    highest = max(np.nanmax(one.values, initial=0.0) for one in series)
    ax.set_ylim(0, 1.18 * highest or 1.0)
    x_label = _set_site_axis(ax, context, sites, is_feeder)
    _label(ax, labels)

    noun = say.item_noun(context.drawn_target)
    title = f"{context.title}: {subject} {'along the feeder' if is_feeder else f'at each {noun}'}"
    if context.scenario_weights:
        title += ", mean of the scenarios"
    return finish(ax, title, x_label, y_label)


def _name(context: Context, site: Site) -> str:
    return str(site) if context.grid is None else full_picture_name(context.grid, site)


def _names_that_fit(context: Context, series: _Series, position: Mapping[Site, int], most: int) -> dict[int, str]:
    """The names of the first meters, by their positions among the sites. Of long names there is room for fewer."""
    names: dict[int, str] = {}
    letters_left = _LETTERS_PER_LABEL * most
    for place, site in series.metered.items():
        name = _name(context, site)
        letters_left -= max(len(name), _LETTERS_PER_LABEL)
        if letters_left >= 0 and place in position:
            names[position[place]] = name
    return names


def _draw_series(ax: Axes, series: _Series, values: Floats, feeder_axis: tuple[Floats, Indices] | None) -> Floats:
    """Draw the values as a tree, as dots in the sites' order, or as a ranked curve. Give each site's place."""
    count = len(values)
    style: dict[str, Any] = {"ls": "", "marker": "o", "ms": _dot_size(count)}
    label = f" {literal(series.name, 30)}"
    if feeder_axis is not None:
        places, links = feeder_axis
        segments = list(np.stack([places[links], values[links]], axis=2))
        ax.add_collection(
            LineCollection(segments, colors=series.colour, linewidths=1.3 if count < _MANY_SITES else 0.5)
        )
    elif count <= _MOST_NAMED_SITES:
        places = np.arange(count) + 1.0
    else:
        places = np.argsort(np.argsort(-values, kind="stable")) + 1.0
        style = {"lw": 1.8}
    order = np.argsort(places, kind="stable")
    ax.plot(places[order], values[order], color=series.colour, **style)
    style["ms"] = 5  # for the legend, where a tiny dot would be lost
    ax.plot([], [], color=series.colour, label=label, **style)
    return places


def _dot_size(count: int) -> int:
    if count <= _MOST_NAMED_SITES:
        return 5
    return 3 if count < _MANY_SITES else 1


def _set_site_axis(ax: Axes, context: Context, sites: Sequence[Site], is_feeder: bool) -> str:
    """Set the ticks of the axis of sites, and give its label."""
    if is_feeder:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return "Branches from the substation"
    if len(sites) <= _MOST_NAMED_SITES:
        names = [str(site) if context.grid is None else axis_name(context.grid, site) for site in sites]
        are_long = max(map(len, names)) * len(names) > 60
        slant: dict[str, Any] = {"rotation": 60, "ha": "right"} if are_long else {}
        ticks = [literal(name, 32) for name in names]
        ax.set_xticks(np.arange(len(sites)) + 1.0, ticks, rotation_mode="anchor", size=8.5, **slant)
        return say.capitalised(say.item_noun(context.drawn_target))
    if len(sites) < 1000:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.set_xscale("log")
    return "Rank, from the largest"


def _label(ax: Axes, labels: Sequence[tuple[str, float, float, str]]) -> None:
    """Put each label at the nearest spot beside its point that is clear of the other labels and their points."""
    ax.autoscale_view(scaley=False)
    to_points = 72 / ax.figure.dpi
    corner = np.array(ax.bbox.p0) * to_points
    extent = np.array(ax.bbox.size) * to_points * (1.0, 0.9)
    anchors = [(ax.transData.transform((x, y)) * to_points - corner) * (1.0, 0.9) for _, x, y, _ in labels]
    taken = [(anchor, np.full(2, 5.0)) for anchor in anchors]
    for (text, x, y, colour), anchor in zip(labels, anchors, strict=True):
        half = np.array([0.35 * _LABEL_SIZE * len(text[:32]) + 1, 0.65 * _LABEL_SIZE])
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


def _feeder_axis(grid: Grid) -> tuple[Floats, Indices]:
    """Each bus's distance from the source, and the pairs of buses along the tree, as positions in `grid.buses`."""
    tree = feeder_tree(grid, network_graph(grid))
    nodes = list(grid.node_of.values())
    position = {node: at for at, node in enumerate(nodes)}
    links = []
    for node, at in position.items():
        parent = int(tree.parents[node])
        while parent >= 0 and parent not in position:
            parent = int(tree.parents[parent])
        if parent >= 0:
            links.append((position[parent], at))
    return tree.depths[nodes].astype(float), np.array(links).reshape(-1, 2)
