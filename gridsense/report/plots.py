"""Which pictures each result has, and drawing one by its name."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gridsense.errors import check_choice
from gridsense.planning.outcomes import (
    ComparisonOutcome,
    Context,
    Outcome,
    PlacementOutcome,
    SweepOutcome,
    ValidationOutcome,
)
from gridsense.report import charts, profiles
from gridsense.report.diagram.painting import paint_diagram
from gridsense.report.diagram.positions import Positions, node_positions
from gridsense.report.diagram.views import views_of
from gridsense.report.figures import NewFigure, figure_bytes

_CHART_INCHES = (6.6, 4.0)


def grid_positions(context: Context) -> Positions:
    assert context.grid is not None
    return node_positions(context.grid, "coordinates" in context.inputs)


def _curve(ax: Axes, result: PlacementOutcome) -> Axes:
    curve = result.neighbourhood()
    return charts.sweep_chart(
        ax, curve, ((result.budget or 0) if curve.by_cost else len(result.meters), result.standing.value)
    )


def chart_painters(result: Outcome) -> dict[str, Callable[[Axes], Axes]]:
    painters = _study_painters(result)
    named = (
        {layout.name: layout for layout in result.layouts} if isinstance(result, ComparisonOutcome) else {"": result}
    )
    if tests := {name: test for name, item in named.items() if (test := getattr(item, "back_test", None))}:
        replay = {"back_test": lambda ax: charts.back_test_chart(ax, result.context, tests)}
        return replay | painters if isinstance(result, ValidationOutcome) else painters | replay
    return painters


def _study_painters(result: Outcome) -> dict[str, Callable[[Axes], Axes]]:
    context = result.context
    if isinstance(result, PlacementOutcome):
        return {
            "profile": lambda ax: profiles.profile_chart(ax, context, result.before, [("after", result)]),
            "curve": lambda ax: _curve(ax, result),
            "change": lambda ax: profiles.change_chart(ax, context, result.before, [("after", result)]),
        }
    if isinstance(result, ComparisonOutcome):
        return {
            "errors": lambda ax: charts.comparison_chart(ax, result),
            "profile": lambda ax: profiles.profile_chart(
                ax, context, result.before, [(item.name, item) for item in result.layouts]
            ),
            "change": lambda ax: profiles.change_chart(
                ax, context, result.before, [(item.name, item) for item in result.layouts]
            ),
        }
    if isinstance(result, SweepOutcome):
        return {"curve": lambda ax: charts.sweep_chart(ax, result)}
    return {"errors": lambda ax: charts.validation_chart(ax, result)} if isinstance(result, ValidationOutcome) else {}


def plot_kinds(result: Outcome) -> list[str]:
    """The first is the default."""
    kinds = list(chart_painters(result))
    if result.context.grid is None or isinstance(result, SweepOutcome | ValidationOutcome):
        return kinds
    return [*kinds, "diagram"] if isinstance(result, ComparisonOutcome) else ["diagram", *kinds]


def draw(result: Outcome, kind: str | None, ax: Axes | Sequence[Axes] | None, new_figure: NewFigure) -> Axes:
    kinds = plot_kinds(result)
    kind = check_choice("The kind of plot", kind or kinds[0], kinds)
    axes: list[Any] = [] if ax is None else np.ravel(np.array(ax, dtype=object)).tolist()
    if kind == "diagram":
        grid = result.context.grid
        assert grid is not None
        return paint_diagram(grid, grid_positions(result.context), views_of(result, grid), axes, new_figure)
    rows = len(result.layouts) if isinstance(result, ComparisonOutcome) and kind == "errors" else 0
    size = _CHART_INCHES[0], max(_CHART_INCHES[1], 0.5 * rows)
    return chart_painters(result)[kind](
        axes[0] if axes else new_figure(figsize=size, layout="constrained").add_subplot()
    )


def picture_bytes(result: Outcome, kind: str | None, file_type: str) -> bytes:
    """Drawn without pyplot, so that it needs no screen and leaves no figure open."""
    return figure_bytes(draw(result, kind, None, Figure).figure, file_type)
