"""The part of a page that shows the network and lets a planner try layouts on it."""

from collections.abc import Sequence
from typing import Any

from gridsense.outcomes import ComparisonOutcome, Context, ErrorOutcome, LayoutOutcome, PlacementOutcome
from gridsense.outcomes.what_if import WhatIf, WhatIfMaker
from gridsense.report.diagram.svg import interactive_diagram, key_of_kinds, sketching_data
from gridsense.report.diagram.views import View, limit_marks, views_of
from gridsense.report.diagram.what_if_data import what_if_data
from gridsense.report.plots import grid_positions

_SCRIPTS = "diagram.js scoring.js sketching.js showing.js pointing.js finding.js keeping.js editing.js"
_TOO_LARGE = "This study is too large for the page to score other layouts. Use compare, or Study.score in Python."


def network_parts(result: ErrorOutcome, make_model: WhatIfMaker | None, entries: float) -> dict[str, Any]:
    """What the diagram's template needs, and the names of its `scripts`. The model holds about so many `entries`."""
    context = result.context
    grid = context.grid
    assert grid is not None
    views = views_of(result, grid)
    diagram = interactive_diagram(grid, grid_positions(context), views)
    first_view = len(views) - 1
    if isinstance(result, ComparisonOutcome):
        first_view = 1 + list(result.layouts).index(result.leader)  # after the view of the grid as it is
    parts = {"diagram": diagram, "first_view": first_view}
    model = None if make_model is None else make_model(entries)
    if model is None:
        return parts | {"what_if": None, "sites": (), "shown": (), "limitation": _TOO_LARGE, "scripts": ["diagram.js"]}

    names, ours = _layout_names(result)
    drawing = diagram["drawing"]
    # The key must also explain what a layout of the user's own may bring.
    diagram["kinds"] = key_of_kinds(meter.kind for meter in model.sites)
    if any(check.uncertain or check.outside for view in views for check in view.checks if check):
        diagram["limit_marks"] = dict(limit_marks(views).values())
    diagram["data"] |= sketching_data(drawing, views, views[0].is_of_branches)
    diagram["data"] |= {"layoutOfView": _layout_of_each(views, len(names)), "firstView": first_view, "oursName": ours}
    first_layout = diagram["data"]["layoutOfView"][first_view]
    return parts | {
        "what_if": what_if_data(context, model, drawing, names),
        "limitation": _shortlist_text(context, model),
        "scripts": _SCRIPTS.split(),
        "sites": model.sites,
        "shown": [] if first_layout is None else list(model.layouts[first_layout]),
    }


def _layout_names(result: ErrorOutcome) -> tuple[list[str], str]:
    """The names of the result's layouts, and what a sentence calls the one that the page starts from."""
    if isinstance(result, ComparisonOutcome):
        return [layout.name for layout in result.layouts], "the best given"
    if isinstance(result, PlacementOutcome):
        return ["Our layout"], "our layout"
    if isinstance(result, LayoutOutcome):
        return ["The given layout"], "the given layout"
    return [], ""


def _layout_of_each(views: Sequence[View], layout_count: int) -> list[int | None]:
    """The first view has no layout, and a last one of the change has that of the view before it."""
    return [None, *(min(number, layout_count - 1) for number in range(len(views) - 1))]


def _shortlist_text(context: Context, model: WhatIf) -> str:
    if len(model.sites) == model.site_count:
        return ""
    return (
        f"To keep the page small, it offers a shortlist of {len(model.sites):,} of the {model.site_count:,} sites on "
        f"{context.title}: those that gain most, and some others. Their figures are exact. For any other site use "
        "compare, or name the sites that you want with --candidates."
    )
