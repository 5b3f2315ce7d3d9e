"""Which pictures each result has, and drawing one by its name."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, singledispatch
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsense.errors import InputError, check_choice
from gridsense.grid.loadings import rated_terminals
from gridsense.outcomes import (
    BackTest,
    ComparedLayout,
    ComparisonOutcome,
    Context,
    ErrorOutcome,
    EstimateOutcome,
    Outcome,
    PlacementOutcome,
    RolloutOutcome,
    ScoredLayout,
    ScoreOutcome,
    SweepOutcome,
    TrackOutcome,
    ValidationOutcome,
)
from gridsense.report import charts, profiles, track_charts
from gridsense.report.diagram.painting import paint_diagram
from gridsense.report.diagram.positions import Positions, node_positions
from gridsense.report.diagram.views import views_of
from gridsense.report.figures import DPI, NewFigure, figure_bytes, literal
from gridsense.report.levels import levels_chart
from gridsense.report.names import distinct_labels

Painter = Callable[[Axes], Axes]

_CHART_INCHES = (6.6, 4.3)


def grid_positions(context: Context) -> Positions:
    assert context.grid is not None
    return node_positions(context.grid, "coordinates" in context.inputs)


def _curve(ax: Axes, result: PlacementOutcome) -> Axes:
    curve = result.neighbourhood()
    limit = (result.budget or 0) if curve.by_cost else len(result.meters)
    return charts.sweep_chart(ax, curve, marked=(limit, result.objective_after))


def _layout_painters(result: ErrorOutcome, layouts: Sequence[tuple[str, ScoredLayout]]) -> dict[str, Painter]:
    named = layouts if isinstance(result, ComparisonOutcome) else [("", layout) for _, layout in layouts]
    return {
        "profile": lambda ax: profiles.profile_chart(ax, result.context, result.before, layouts),
        "change": lambda ax: profiles.change_chart(ax, result.context, result.before, layouts),
        "budget": lambda ax: charts.budget_chart(ax, result.context, named),
        **_level_painters(result, result.leader if isinstance(result, ComparisonOutcome) else layouts[0][1]),
    }


def _level_painters(result: ErrorOutcome, layout: ScoredLayout) -> dict[str, Painter]:
    context = result.context
    before = result.before
    after = layout.after
    words = f"with {literal(layout.name, 24)}" if isinstance(layout, ComparedLayout) else "with the new meters"
    painters: dict[str, Painter] = {}
    if before.voltages:
        painters["voltage"] = lambda ax: levels_chart(ax, context, "voltage", before.voltages, after.voltages, words)
    if before.ratings:
        painters["loading"] = lambda ax: levels_chart(ax, context, "loading", before.loadings, after.loadings, words)
    return painters


def _back_test_painters(context: Context, tests: Mapping[str, BackTest | None]) -> dict[str, Painter]:
    made = {name: test for name, test in tests.items() if test is not None}
    return {"back_test": lambda ax: charts.back_test_chart(ax, context, made)} if made else {}


@singledispatch
def chart_painters(result: Outcome) -> dict[str, Painter]:
    """What draws each of a result's charts, by name. The main one comes first."""
    return {}


@chart_painters.register
def _of_a_placement(result: PlacementOutcome) -> dict[str, Painter]:
    return {
        **_layout_painters(result, [("after", result)]),
        "curve": lambda ax: _curve(ax, result),
        **_back_test_painters(result.context, {"": result.back_test}),
    }


@chart_painters.register
def _of_a_score(result: ScoreOutcome) -> dict[str, Painter]:
    return _layout_painters(result, [("after", result)])


@chart_painters.register
def _of_a_comparison(result: ComparisonOutcome) -> dict[str, Painter]:
    named = list(zip(distinct_labels([layout.name for layout in result.layouts], 24), result.layouts, strict=True))
    return {
        "errors": lambda ax: charts.comparison_chart(ax, result, [label for label, _ in named]),
        **_layout_painters(result, named),
        **_back_test_painters(result.context, {label: layout.back_test for label, layout in named}),
    }


@chart_painters.register
def _of_an_estimate(result: EstimateOutcome) -> dict[str, Painter]:
    caution = "BAD DATA, so the band does not hold" if result.fit and result.fit.failed else ""

    def paint(ax: Axes, what: str) -> Axes:
        return levels_chart(ax, result.context, what, [result.uncertainty.levels(what)], caution=caution)

    assert result.context.grid is not None
    kinds = ["voltage", "loading"] if len(rated_terminals(result.context.grid)) else ["voltage"]
    return {kind: partial(paint, what=kind) for kind in kinds}


@chart_painters.register
def _of_a_rollout(result: RolloutOutcome) -> dict[str, Painter]:
    return {"curve": lambda ax: charts.rollout_chart(ax, result)}


@chart_painters.register
def _of_a_sweep(result: SweepOutcome) -> dict[str, Painter]:
    return {"curve": lambda ax: charts.sweep_chart(ax, result)}


@chart_painters.register
def _of_a_validation(result: ValidationOutcome) -> dict[str, Painter]:
    return {
        **_back_test_painters(result.context, {"": result.back_test}),
        "errors": lambda ax: charts.validation_chart(ax, result),
    }


@chart_painters.register
def _of_a_track(result: TrackOutcome) -> dict[str, Painter]:
    if result.extremes is None:
        raise InputError("There is nothing to draw without readings. Give them as --readings.")
    painters = {"voltage": track_charts.voltage_chart, "residuals": track_charts.residual_chart}
    if np.isfinite(result.extremes.values[2]).any():
        painters["loading"] = track_charts.loading_chart
    return {kind: partial(paint, result=result) for kind, paint in painters.items()}


def _residual_inches(result: TrackOutcome) -> float:
    return 2 + 0.11 * min(len(result.meters), track_charts.MOST_METERS_DRAWN)


def _draw_a_track(result: TrackOutcome, new_figure: NewFigure) -> Axes:
    """The voltages above the residuals."""
    heights = [3.2, _residual_inches(result)]
    upper, lower = new_figure(figsize=(8, sum(heights) + 1), layout="constrained").subplots(2, height_ratios=heights)
    chart_painters(result)["voltage"](upper)
    return chart_painters(result)["residuals"](lower)


def plot_kinds(result: Outcome) -> list[str]:
    """The names of a result's pictures, the default first."""
    kinds = list(chart_painters(result))
    if result.context.grid is None or isinstance(result, SweepOutcome | ValidationOutcome | TrackOutcome):
        return kinds
    return [*kinds, "diagram"] if isinstance(result, ComparisonOutcome) else ["diagram", *kinds]


def draw(result: Outcome, kind: str | None, ax: Axes | Sequence[Axes] | None, new_figure: NewFigure) -> Axes:
    kinds = plot_kinds(result)
    if isinstance(result, TrackOutcome) and kind is None and ax is None:
        return _draw_a_track(result, new_figure)
    if kind == "loading" and kind not in kinds and "voltage" in kinds:
        raise InputError(
            "There are no loadings to draw. That takes branches with ratings, and --target loading or flow."
        )
    kind = check_choice("The kind of plot", kind or kinds[0], kinds)
    axes: list[Any] = [] if ax is None else np.ravel(np.array(ax, dtype=object)).tolist()
    if kind == "diagram":
        grid = result.context.grid
        assert grid is not None
        return paint_diagram(grid, grid_positions(result.context), views_of(result, grid), axes, new_figure)
    if not axes:
        width, height = _CHART_INCHES
        if isinstance(result, ComparisonOutcome) and kind == "errors":
            height = max(height, 0.5 * len(result.layouts))
        if isinstance(result, TrackOutcome) and kind == "residuals":
            height = max(height, _residual_inches(result) + 0.5)
        if kind == "budget":
            height = 1.7 + 0.5 * (len(result.layouts) if isinstance(result, ComparisonOutcome) else 1)
        axes.append(new_figure(figsize=(width, height), layout="constrained").add_subplot())
    return chart_painters(result)[kind](axes[0])


def picture_bytes(result: Outcome, kind: str | None, file_type: str, dpi: int = DPI) -> bytes:
    """Drawn without pyplot, so that it needs no screen and leaves no figure open."""
    return figure_bytes(draw(result, kind, None, Figure).figure, file_type, dpi)
