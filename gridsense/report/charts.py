"""Charts of the error: against meters or cost, and between layouts."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from gridsense.planning.outcomes import (
    CONFIDENCE,
    BackTest,
    ComparisonOutcome,
    Context,
    SweepOutcome,
    ValidationOutcome,
)
from gridsense.report import wording as say
from gridsense.report.diagram.views import INK, METER
from gridsense.report.figures import literal

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE, GREY = "#0072b2", "#9a9a9a"
OTHERS = ("#009e73", "#cc79a7", "#e69f00", "#56b4e9")


def finish(ax: Axes, title: str, x_label: str, y_label: str, **legend: Any) -> Axes:
    ax.set_title(literal(title), loc="left", size=11)
    ax.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    ax.legend(fontsize=9, edgecolor="#dddddd", framealpha=0.95, **legend)
    return ax


def _rms_label(context: Context) -> str:
    title = say.error_title(context.target)
    return f"{'Mean ' * bool(context.scenario_weights)}RMS {title[0].lower()}{title[1:]}"


def _objective_label(context: Context) -> str:
    name = say.objective_name(context)
    return f"{name[0].upper()}{name[1:]}, {context.unit}".rstrip(", ")


def sweep_chart(ax: Axes, result: SweepOutcome, marked: tuple[float, float] | None = None) -> Axes:
    """A floor that is proved at one limit holds at every smaller one, so between budgets it is a step."""
    points = result.points
    standings = result.standings
    before = result.start
    start = [] if "require" in result.context.inputs else [0.0]
    limits = np.array([*start, *(point.limit for point in points)])
    floors = np.array([before] * len(start) + [min(own.values()).floor for own in standings])
    theorem = [(point.limit, point.eigenvalue_floor) for point in points if point.eigenvalue_floor is not None]
    theorem = theorem if marked is None and result.context.objective == "rms" else []
    every_count = not result.by_cost and bool((np.diff(limits) == 1).all())
    ax.fill_between(
        limits,
        0,
        floors,
        step=None if every_count else "pre",
        fc="#eeeeee",
        ec="#bbbbbb",
        hatch="///",
        lw=0,
        label="proved out of reach",
    )
    solvers = list(points[0].rms)
    leader = min(reversed(solvers), key=lambda name: float(f"{sum(own[name].value for own in standings):.9e}"))
    for name, colour, marker in zip([name for name in solvers if name != leader], cycle(OTHERS), cycle("^sDv")):
        ax.plot(
            [p.limit for p in points],
            [own[name].value for own in standings],
            color=colour,
            lw=1,
            marker=marker,
            ms=6,
            mfc="none",
            label=name,
        )
    best = [before] * len(start) + [own[leader].value for own in standings]
    ax.plot(limits, best, color=BLUE, lw=2, marker="o", ms=4, label=leader if marked is None else "best layout found")
    if theorem:
        ax.plot(*zip(*theorem, strict=True), color=INK, lw=1, ls=":", label="eigenvalue bound alone")
    if marked is not None:
        ax.plot(*marked, "o", color=METER, mec="white", ms=11, zorder=5, label="this layout")
    ax.set_ylim(0, 1.05 * before + 1e-12)
    ax.xaxis.set_major_locator(MaxNLocator(integer=not result.by_cost, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    against = "Budget" if result.by_cost else f"Number of new {say.meter_noun(result.context)}s"
    return finish(
        ax,
        f"{result.context.case}: what more {'money buys' if result.by_cost else 'would buy'}",
        against,
        _rms_label(result.context) if result.context.objective == "rms" else _objective_label(result.context),
        loc="lower left",
    )


def comparison_chart(ax: Axes, result: ComparisonOutcome) -> Axes:
    layouts = result.layouts
    noun = say.meter_noun(result.context)
    before = result.before.target.rms
    rows = np.arange(len(layouts))
    digits = say.digits_apart(before, result.leader.rms_after)
    rms = np.array([layout.rms_after for layout in layouts])
    floors = np.array([layout.rms_floor for layout in layouts])
    like = "at that cost" if result.context.priced else "with as many of its devices"
    ax.barh(
        rows,
        floors,
        0.5,
        fc="#eeeeee",
        ec="#bbbbbb",
        hatch="///",
        lw=0,
        label=f"out of reach {like}",
    )
    ax.hlines(rows, rms, [layout.rms_after_loss for layout in layouts], color=GREY, lw=1)
    ax.plot(
        [layout.rms_after_loss for layout in layouts],
        rows,
        "x",
        color=METER,
        ms=8,
        mew=1.8,
        label=f"if its key {noun} fails",
    )
    ax.plot(rms, rows, "o", color=BLUE, ms=10, label="this layout")
    ax.axvline(before, color=INK, lw=1, ls="--", label=f"no new {noun}")
    for row, value in zip(rows, rms, strict=True):
        ax.annotate(
            say.figure(value, digits),
            (value, row),
            (0, 9),
            textcoords="offset points",
            ha="center",
            size=9,
            color=BLUE,
            weight="bold",
        )
    sizes = [
        f"{len(item.meters)} {noun}s" + ("" if item.cost is None else f", cost {say.money(item.cost)}")
        for item in layouts
    ]
    ax.set_yticks(
        rows, [f"{literal(item.name, 28)}\n{size}" for item, size in zip(layouts, sizes, strict=True)], size=9
    )
    ax.set(xlim=(0, 1.08 * before + 1e-12), ylim=(len(layouts) - 0.4, -0.7))
    title = f"{result.context.case}: the layouts side by side"
    return finish(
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
    rows = np.arange(len(checks))
    observed = np.array([check.observed_rms for _, check in checks])
    spans = np.abs(np.array([check.rms_interval for _, check in checks]).T - observed)
    ax.errorbar(
        observed,
        rows,
        xerr=spans,
        fmt="o",
        color=BLUE,
        capsize=4,
        label=f"simulated, with its {result.confidence * 100:g} % interval",
    )
    ax.plot([check.predicted_rms for _, check in checks], rows, "|", color=METER, ms=22, mew=2, label="predicted")
    ax.set_yticks(rows, [literal(name, 28) for name, _ in checks])
    ax.set(xlim=(0, 1.1 * ax.get_xlim()[1]), ylim=(len(checks) - 0.4, -0.9))
    return finish(
        ax, f"{result.context.case}: prediction and simulation", _rms_label(result.context), "", loc="upper left"
    )


def back_test_chart(ax: Axes, context: Context, tests: Mapping[str, BackTest]) -> Axes:
    first = next(iter(tests.values()))
    starts = [text.split(" ")[0] if text[0].isdigit() else text for text in first.by_period]
    for (name, test), colour in zip(tests.items(), cycle((BLUE, *OTHERS))):
        prefix = f" {literal(name, 24)}: " * bool(name)
        ax.plot(list(test.by_period.values()), color=colour, marker="o", ms=4, lw=1, label=f"{prefix}observed")
        ax.axhline(
            test.check.predicted_rms, color=colour if name else METER, ls="--", lw=1.6, label=f"{prefix}predicted"
        )
        if not name:
            ax.axhspan(
                *test.check.rms_interval,
                color=colour,
                alpha=0.15,
                lw=0,
                label=f"{CONFIDENCE * 100:g} % interval of the whole",
            )
    ticks = list(range(0, len(starts), -(-len(starts) // 6)))
    ax.set_xticks(ticks, [starts[at] for at in ticks], size=8.5)
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    title = f"{context.case}: the {first.period_name}s that were not learnt from"
    return finish(ax, title, f"Start of the {first.period_name}", _rms_label(context), loc="lower left", ncols=2)
