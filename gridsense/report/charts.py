"""Charts of the error: against meters or cost, and between layouts."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from gridsense.errors import counted
from gridsense.outcomes import (
    CONFIDENCE,
    BackTest,
    ComparisonOutcome,
    Context,
    RolloutOutcome,
    ScoredLayout,
    SweepOutcome,
    ValidationOutcome,
    past_rounding,
)
from gridsense.report import wording as say
from gridsense.report.diagram.views import INK, METER
from gridsense.report.figures import literal
from gridsense.report.names import distinct_labels
from gridsense.report.summaries.causes import cause_names
from gridsense.report.summaries.rollout import objective_name

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE = "#0072b2"
GREY = "#9a9a9a"
OTHERS = ("#009e73", "#cc79a7", "#e69f00", "#56b4e9")

_OUT_OF_REACH: dict[str, Any] = {"fc": "#eeeeee", "ec": "#bbbbbb", "hatch": "///", "lw": 0}
_LEGEND_SIZE = 9
_LONGEST_Y_LABEL = 50
_MOST_PERIOD_TICKS = 6
#: Blues and grey for what more meters would lessen, warm colours for the records, and green for finer meters.
_CAUSE_COLOURS = {
    "forecasts": "#56b4e9",
    "source": "#b8dff6",
    "existing_meters": "#bbbbbb",
    "impedances": "#e69f00",
    "taps": "#f0e442",
    "new_meters": "#5fc9a6",
}
_LEAST_LABELLED_SHARE = 0.07


def finish(ax: Axes, title: str, x_label: str, y_label: str, ncols: int = 3) -> Axes:
    """Give a chart its words. The legend goes under the axis's label, where it can hide nothing."""
    ax.set_title(literal(title), loc="left", size=11)
    ax.set(xlabel=x_label, ylabel=textwrap.fill(y_label, _LONGEST_Y_LABEL), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e8e8e8", linewidth=0.6)
    axis = ax.xaxis.get_tightbbox()
    depth = 0.0 if axis is None else (ax.bbox.y0 - axis.y0) * 72 / ax.figure.dpi
    below: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "borderaxespad": (depth + 4) / _LEGEND_SIZE,
    }
    ax.legend(fontsize=_LEGEND_SIZE, frameon=False, ncols=ncols, columnspacing=1.2, **below)
    return ax


def _rms_label(context: Context) -> str:
    title = say.error_title(context.target, context.data_unit)
    mean = "Mean RMS" if context.scenario_weights else "RMS"
    return f"{mean} {title[0].lower()}{title[1:]}"


def _objective_label(context: Context) -> str:
    if context.minimises_rms:
        return _rms_label(context)
    return f"{say.capitalised(say.objective_name(context))}, {context.objective_unit or context.data_unit}".rstrip(", ")


def sweep_chart(ax: Axes, result: SweepOutcome, marked: tuple[float, float] | None = None) -> Axes:
    """Each solver's error against the count or the budget, over the floor. A placement's point may be `marked`."""
    context = result.context
    points = result.points
    limits = [point.limit for point in points]
    solvers = list(points[0].objective)
    curves = {solver: [point.objective[solver] for point in points] for solver in solvers}
    leader = min(reversed(solvers), key=lambda solver: past_rounding(sum(curves[solver])))
    # The curve starts from no meter, unless some are required.
    first_limit, first_error = ([], []) if "require" in context.inputs else ([0.0], [result.objective_before])

    # A floor that is proved at one limit holds at every smaller one, so between limits that lie apart it is a step.
    has_every_count = not result.by_cost and bool((np.diff(first_limit + limits) == 1).all())
    floors = first_error + [point.certificate.floor for point in points]
    step: Any = None if has_every_count else "pre"
    if not context.has_an_own_objective:
        ax.fill_between(first_limit + limits, 0, floors, step=step, label="proved out of reach", **_OUT_OF_REACH)
        ax.set_ylim(0, 1.05 * result.objective_before + 1e-12)
    others = [solver for solver in solvers if solver != leader]
    for solver, colour, marker in zip(others, cycle(OTHERS), cycle("^sDv")):
        ax.plot(limits, curves[solver], color=colour, lw=1, marker=marker, ms=6, mfc="none", label=solver)
    label = leader if marked is None else "best layout found"
    ax.plot(first_limit + limits, first_error + curves[leader], color=BLUE, lw=2, marker="o", ms=4, label=label)
    if marked is not None:
        ax.plot(*marked, "o", color=METER, mec="white", ms=11, zorder=5, label="this layout")
    elif context.minimises_rms:
        _eigenvalue_curve(ax, result)

    ax.xaxis.set_major_locator(MaxNLocator(integer=not result.by_cost, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    if result.by_cost:
        subject = "what more money buys"
        x_label = "Budget"
    else:
        subject = "what more would buy"
        x_label = f"Number of new {say.meter_noun(context)}s"
    return finish(ax, f"{context.title}: {subject}", x_label, _objective_label(context))


def _eigenvalue_curve(ax: Axes, result: SweepOutcome) -> None:
    floors = {point.limit: point.eigenvalue_floor for point in result.points if point.eigenvalue_floor is not None}
    if floors:
        ax.plot(list(floors), list(floors.values()), color=INK, lw=1, ls=":", label="eigenvalue bound alone")


def rollout_chart(ax: Axes, result: RolloutOutcome) -> Axes:
    """The error of all the grids against what is shared among them, over the floor."""
    limits = [point.limit for point in result.curve]
    floors = [point.objective_floor for point in result.curve]
    ax.fill_between(limits, 0, floors, step="pre", label="proved out of reach", **_OUT_OF_REACH)
    errors = [point.objective_after for point in result.curve]
    ax.plot(limits, errors, color=BLUE, lw=2, marker="o", ms=4, label="best plan found")
    own = result.count or result.budget or result.cost
    ax.plot(own, result.objective_after, "o", color=METER, mec="white", ms=11, zorder=5, label="this plan")
    ax.plot(own, result.objective_even, "s", color=INK, mfc="none", ms=7, zorder=6, label="spread evenly")
    ax.set_ylim(0, 1.05 * result.objective_before + 1e-12)
    ax.xaxis.set_major_locator(MaxNLocator(nbins=6, integer=result.count is not None, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    what, x_label = ("money buys", "Budget") if result.count is None else ("meters buy", "Meters, in all the grids")
    y_label = f"{say.capitalised(objective_name(result))}, {result.context.unit}"
    return finish(ax, f"{result.context.title}: what more {what}", x_label, y_label, ncols=4)


def comparison_chart(ax: Axes, result: ComparisonOutcome, labels: Sequence[str]) -> Axes:
    """A row for each layout: its objective, its floor, and for the RMS error what the loss of a meter would do."""
    context = result.context
    layouts = result.layouts
    noun = say.meter_noun(context)
    before = result.objective_before
    rows = np.arange(len(layouts))
    values = [layout.objective_after for layout in layouts]
    floors = [layout.certificate.floor for layout in layouts]
    like = "at that cost" if context.priced else "with as many of its devices"
    if not context.has_an_own_objective:
        ax.barh(rows, floors, 0.5, label=f"out of reach {like}", **_OUT_OF_REACH)
        ax.set_xlim(0, 1.08 * before + 1e-12)
    if context.minimises_rms:
        after_loss = [layout.rms_after_loss for layout in layouts]
        ax.hlines(rows, values, after_loss, color=GREY, lw=1)
        ax.plot(after_loss, rows, "x", color=METER, ms=8, mew=1.8, label=f"if its key {noun} fails")
    ax.plot(values, rows, "o", color=BLUE, ms=10, label="this layout")
    ax.axvline(before, color=INK, lw=1, ls="--", label=f"no new {noun}")

    digits = say.digits_apart(before, result.leader.objective_after)
    names = []
    for row, layout in enumerate(layouts):
        text = say.figure(layout.objective_after, digits)
        label = ax.annotate(text, (layout.objective_after, row), (0, 9), textcoords="offset points")
        label.set(ha="center", size=9, color=BLUE, weight="bold")
        size = counted(len(layout.meters), noun)
        if layout.cost is not None:
            size += f", cost {say.money(layout.cost)}"
        names.append(f"{literal(labels[row])}\n{size}")
    ax.set_yticks(rows, names, size=9)
    ax.set_ylim(len(layouts) - 0.4, -0.7)
    title = f"{context.title}: the layouts side by side"
    return finish(ax, title, _objective_label(context), "", ncols=2)


def budget_chart(ax: Axes, context: Context, layouts: Sequence[tuple[str, ScoredLayout]]) -> Axes:
    """A bar for each layout, cut into the shares of its squared error that are due to each cause."""
    names = cause_names(context)
    rows = np.arange(len(layouts))
    left = np.zeros(len(layouts))
    for cause, colour in _CAUSE_COLOURS.items():
        shares = np.array([getattr(layout.error_budget, cause, 0.0) for _, layout in layouts])
        if shares.any():
            bars = ax.barh(rows, 100 * shares, 0.6, 100 * left, color=colour, ec="white", label=names[cause])
            labels = [f"{100 * share:.0f} %" if share >= _LEAST_LABELLED_SHARE else "" for share in shares]
            ax.bar_label(bars, labels, label_type="center", size=9, color=INK)
        left = left + shares
    figures = (say.error_text(layout.rms_after, context.unit) for _, layout in layouts)
    ticks = [f"{literal(name, 28)}\nRMS {rms}".strip() for (name, _), rms in zip(layouts, figures, strict=True)]
    ax.set_yticks(rows, ticks, size=9)
    ax.set(xlim=(0, 100), ylim=(len(layouts) - 0.5, -0.5))
    title = f"{context.title}: where the error that is left comes from"
    return finish(ax, title, "Share of the squared error, %", "")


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
    ax.set_yticks(rows, list(map(literal, distinct_labels([name for name, _ in checks], 28))))
    ax.set(xlim=(0, 1.1 * ax.get_xlim()[1]), ylim=(len(checks) - 0.4, -0.9))
    return finish(ax, f"{result.context.title}: prediction and simulation", _rms_label(result.context), "")


def back_test_chart(ax: Axes, context: Context, tests: Mapping[str, BackTest]) -> Axes:
    first = next(iter(tests.values()))
    starts = [text.split(" ")[0] if text[0].isdigit() else text for text in first.by_period]
    for (name, test), colour in zip(tests.items(), cycle((BLUE, *OTHERS))):
        prefix = f" {literal(name, 24)}: " if name else ""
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
                label=f"{CONFIDENCE * 100:g} % interval of their mean",
            )
    ticks = list(range(0, len(starts), math.ceil(len(starts) / _MOST_PERIOD_TICKS)))
    ax.set_xticks(ticks, [starts[at] for at in ticks], size=8.5)
    ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    title = f"{context.title}: the {first.period_name}s that were not learnt from"
    return finish(ax, title, f"Start of the {first.period_name}", _rms_label(context), ncols=2)
