"""Charts of the error: against meters or cost, along a feeder, and between layouts."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from gridsense.grid.model import Grid
from gridsense.planning.outcomes import ComparisonOutcome, Context, Errors, Layout, SweepOutcome, ValidationOutcome
from gridsense.report import wording as say
from gridsense.report.diagram.positions import network_graph
from gridsense.report.diagram.trees import feeder_tree
from gridsense.report.diagram.views import INK, METER
from gridsense.report.figures import literal

# Okabe and Ito's colours, which stay apart under colour blindness.
_BLUE, _GREY = "#0072b2", "#9a9a9a"
_OTHERS = ("#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MOST_NAMED_SITES = 40


def _finish(ax: Axes, title: str, x_label: str, y_label: str, **legend: Any) -> Axes:
    ax.set_title(literal(title), loc="left", size=11)
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.legend(fontsize=9, edgecolor="#dddddd", framealpha=0.95, **legend)
    return ax


def _rms_label(context: Context) -> str:
    title = say.error_title(context.target)
    return f"RMS {title[0].lower()}{title[1:]}"


def sweep_chart(ax: Axes, result: SweepOutcome, marked: tuple[float, float] | None = None) -> Axes:
    """A floor that is proved at one limit holds at every smaller one, so between budgets it is a step."""
    points, before = result.points, result.before.target.rms
    start = [] if "require" in result.context.inputs else [0.0]
    limits = np.array([*start, *(point.limit for point in points)])
    floors = np.array([before] * len(start) + [point.rms_floor for point in points])
    theorem = [(point.limit, point.eigenvalue_floor) for point in points if point.eigenvalue_floor is not None]
    theorem = theorem if marked is None else []
    lowest = min([floors.min(), *(floor for _, floor in theorem)])
    bottom = max(lowest - 0.2 * (before - lowest), 0.0)
    every_count = not result.by_cost and bool((np.diff(limits) == 1).all())
    ax.fill_between(
        limits,
        bottom,
        floors,
        step=None if every_count else "pre",
        fc="#eeeeee",
        ec="#bbbbbb",
        hatch="///",
        lw=0,
        label="proved out of reach",
    )
    solvers = list(points[0].rms)
    leader = min(reversed(solvers), key=lambda name: float(f"{sum(point.rms[name] for point in points):.9e}"))
    for name, colour, marker in zip([name for name in solvers if name != leader], cycle(_OTHERS), cycle("^sDv")):
        ax.plot(
            [p.limit for p in points],
            [p.rms[name] for p in points],
            color=colour,
            lw=1,
            marker=marker,
            ms=6,
            mfc="none",
            label=name,
        )
    best = [before] * len(start) + [point.rms[leader] for point in points]
    ax.plot(limits, best, color=_BLUE, lw=2, marker="o", ms=4, label=leader if marked is None else "best layout found")
    if theorem:
        ax.plot(*zip(*theorem, strict=True), color=INK, lw=1, ls=":", label="eigenvalue bound alone")
    if marked is not None:
        ax.plot(*marked, "o", color=METER, mec="white", ms=11, zorder=5, label="this layout")
    ax.set_ylim(bottom, before + 0.05 * (before - bottom) + 1e-12)
    ax.xaxis.set_major_locator(MaxNLocator(integer=not result.by_cost, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    against = "Budget" if result.by_cost else f"Number of new {say.meter_noun(result.context)}s"
    return _finish(
        ax,
        f"{result.context.case}: what more {'money buys' if result.by_cost else 'would buy'}",
        against,
        _rms_label(result.context),
        loc="upper right",
    )


def profile_chart(ax: Axes, context: Context, before: Errors, layouts: Sequence[tuple[str, Layout]]) -> Axes:
    """Along a feeder; for other grids from the worst bus to the best; and site by site where there is no grid."""
    colours = cycle((_BLUE, *_OTHERS))
    series = [
        ("before", before, [], _GREY),
        *((literal(name, 30), item.after, item.buses, next(colours)) for name, item in layouts),
    ]
    grid, scale = context.grid, 1.0 if context.grid is None else 100.0
    sites = list(before.bus_std)
    is_named = len(sites) <= _MOST_NAMED_SITES
    is_feeder = grid is not None and grid.is_distribution
    x, links = (
        _feeder_axis(grid) if grid is not None and is_feeder else (np.arange(len(sites)) + 1.0, np.empty((0, 2), int))
    )
    for name, errors, buses, colour in series:
        values, metered = (
            scale * np.array(list(errors.bus_std.values())),
            np.isin(np.array(sites, object), np.array(buses, object)),
        )
        if is_feeder:
            ax.add_collection(
                LineCollection(
                    list(np.stack([x[links], values[links]], axis=2)),
                    colors=colour,
                    linewidths=1.3 if len(sites) < 500 else 0.5,
                )
            )
        elif not is_named:
            order = np.argsort(-values, kind="stable")
            values, metered = values[order], metered[order]
        style: dict[str, Any] = (
            {"ls": "-", "lw": 1.8}
            if not (is_feeder or is_named)
            else {"ls": "", "marker": "o", "ms": 5 if is_named else 3 if len(sites) < 500 else 1}
        )
        ax.plot(x, values, color=colour, label=f" {name}", **style)
        ax.plot(
            x[metered], values[metered], "o", ms=9 if len(buses) < 30 else 5, mfc="none", mec=METER, mew=1.4, zorder=4
        )
    ax.plot([], [], "o", ms=8, mfc="none", mec=METER, mew=1.4, label=f" has a new {say.meter_noun(context)}")
    ax.set_ylim(bottom=0)
    noun = "site" if grid is None else "bus"
    x_label = "Branches from the substation" if is_feeder else noun.capitalize() if is_named else "Rank, from the worst"
    if is_named and not is_feeder:
        is_long = max(len(str(site)) for site in sites) * len(sites) > 60
        ax.set_xticks(
            x,
            [literal(site, 22) for site in sites],
            rotation=60 * is_long,
            ha="right" if is_long else "center",
            rotation_mode="anchor",
            size=8.5,
        )
    elif is_feeder or len(sites) < 1000:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        ax.set_xscale("log")
    title = f"{context.case}: the error {'along the feeder' if is_feeder else f'at each {noun}'}"
    return _finish(ax, title, x_label, say.error_title("value" if grid is None else "voltage"))


def _feeder_axis(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Each bus's distance from the source, and the pairs of buses along the tree, as positions in `grid.buses`."""
    tree, nodes = feeder_tree(grid, network_graph(grid)), list(grid.node_of.values())
    position = {node: at for at, node in enumerate(nodes)}
    links = []
    for node, at in position.items():
        parent = int(tree.parents[node])
        while parent >= 0 and parent not in position:
            parent = int(tree.parents[parent])
        links += [(position[parent], at)] if parent >= 0 else []
    return tree.depths[nodes].astype(float), np.array(links).reshape(-1, 2)


def comparison_chart(ax: Axes, result: ComparisonOutcome) -> Axes:
    layouts, noun, before = result.layouts, say.meter_noun(result.context), result.before.target.rms
    rows, digits = np.arange(len(layouts)), say.digits_apart(before, result.leader.rms_after)
    rms, floors = (
        np.array([layout.rms_after for layout in layouts]),
        np.array([layout.rms_floor for layout in layouts]),
    )
    left = max(floors.min() - 0.25 * (before - floors.min()), 0.0)
    like = "at that cost" if result.context.priced else "with as many of its devices"
    ax.barh(
        rows,
        floors - left,
        0.5,
        left,
        fc="#eeeeee",
        ec="#bbbbbb",
        hatch="///",
        lw=0,
        label=f"out of reach {like}",
    )
    ax.hlines(rows, rms, [layout.rms_after_loss for layout in layouts], color=_GREY, lw=1)
    ax.plot(
        [layout.rms_after_loss for layout in layouts],
        rows,
        "x",
        color=METER,
        ms=8,
        mew=1.8,
        label=f"if its key {noun} fails",
    )
    ax.plot(rms, rows, "o", color=_BLUE, ms=10, label="this layout")
    ax.axvline(before, color=INK, lw=1, ls="--", label=f"no new {noun}")
    for row, value in zip(rows, rms, strict=True):
        ax.annotate(
            say.figure(value, digits),
            (value, row),
            (0, 9),
            textcoords="offset points",
            ha="center",
            size=9,
            color=_BLUE,
            weight="bold",
        )
    sizes = [
        f"{len(item.meters)} {noun}s" + ("" if item.cost is None else f", cost {say.money(item.cost)}")
        for item in layouts
    ]
    ax.set_yticks(
        rows, [f"{literal(item.name, 28)}\n{size}" for item, size in zip(layouts, sizes, strict=True)], size=9
    )
    ax.set(xlim=(left, before + 0.05 * (before - left) + 1e-12), ylim=(len(layouts) - 0.4, -0.7))
    title = f"{result.context.case}: the layouts side by side"
    return _finish(
        ax,
        title,
        _rms_label(result.context),
        "",
        loc="upper center",
        bbox_to_anchor=(0.45, -0.17),
        ncols=2,
        columnspacing=1,
    )


def validation_chart(ax: Axes, result: ValidationOutcome) -> Axes:
    checks = [*result.by_scenario.items(), ("all", result.overall)]
    rows, observed = np.arange(len(checks)), np.array([check.observed_rms for _, check in checks])
    spans = np.abs(np.array([check.rms_interval for _, check in checks]).T - observed)
    ax.errorbar(
        observed,
        rows,
        xerr=spans,
        fmt="o",
        color=_BLUE,
        capsize=4,
        label=f"simulated, with its {result.confidence * 100:g} % interval",
    )
    ax.plot([check.predicted_rms for _, check in checks], rows, "|", color=METER, ms=22, mew=2, label="predicted")
    ax.set_yticks(rows, [literal(name, 28) for name, _ in checks])
    ax.set(xlim=(0, 1.1 * ax.get_xlim()[1]), ylim=(len(checks) - 0.4, -0.9))
    return _finish(
        ax, f"{result.context.case}: prediction and simulation", _rms_label(result.context), "", loc="upper left"
    )
