"""HTML: the self-contained report, and the fragment that Jupyter shows. Every template escapes its values."""

import base64
import hashlib
import shlex
from functools import cache
from importlib import resources
from typing import Any

import jinja2

from gridsense.errors import counted
from gridsense.planning.outcomes import Accuracy, ComparisonOutcome, Outcome, PlacementOutcome
from gridsense.question.options import flag
from gridsense.question.values import InMemory
from gridsense.report import wording as say
from gridsense.report.layout_files import versions
from gridsense.report.summaries import summarise

_MOST_NOTEBOOK_ROWS = 60
_CHART_CAPTIONS = {
    "curve": "The error that other layouts would leave. No allowed layout can enter the hatched region.",
    "errors": "Each layout's error, what it would rise to without its most important meter, and what is out of reach.",
    "profile": "The standard deviation of each estimate, before and after.",
    "back_test": "The error on data that was not learnt from, beside the prediction.",
    "change": "Before and after look alike, so this shows the change itself.",
}


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("gridsense.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def notebook_html(result: Outcome) -> str:
    return (
        _templates()
        .get_template("notebook.html")
        .render(result=result, summary=summarise(result), most_rows=_MOST_NOTEBOOK_ROWS)
    )


def repeating_command(command: str, inputs: dict[str, Any]) -> str:
    """The command line, or the Python call where an argument was an object in memory."""
    layouts = inputs.get("layouts", [])
    values = {name: value if isinstance(value, list) else [value] for name, value in inputs.items()}
    if any(isinstance(value, InMemory) for several in values.values() for value in several):
        arguments = (
            f"{name}={value if isinstance(value, InMemory) else repr(value)}" for name, value in inputs.items()
        )
        return f"gridsense.{command}({', '.join(arguments)})"
    words = [*([inputs["case"]] if "case" in inputs else []), *layouts]
    for name, value in ((name, value) for name, several in values.items() for value in several):
        if name not in ("case", "layouts"):
            words += (
                [flag(name)]
                if value is True
                else [flag(name), str(value).removesuffix(".0") if isinstance(value, float) else str(value)]
            )
    return shlex.join(["gridsense", command, *words])


def _key_figures(result: PlacementOutcome | ComparisonOutcome) -> list[tuple[str, str, str]]:
    context = result.context
    before = result.before.target
    layout = result if isinstance(result, PlacementOutcome) else result.leader
    after = layout.after.target
    unit = context.unit
    digits = say.digits_apart(before.rms, after.rms)
    (scenario, worst) = layout.after.worst_case
    (old_scenario, old_worst) = result.before.worst_case

    def place(accuracy: Accuracy, scenario: str) -> str:
        at = context.grid.shown(accuracy.worst_at) if context.grid else accuracy.worst_at
        return f"{at}" + f", in {scenario}" * bool(scenario)

    return [
        (
            "RMS error" + ", mean of the scenarios" * bool(scenario),
            say.error_text(after.rms, unit, digits),
            f"was {say.error_text(before.rms, unit, digits)}",
        ),
        (
            f"Worst {say.item_noun(context.target)}: {place(worst, scenario)}",
            say.error_text(worst.worst, unit),
            f"was {say.error_text(old_worst.worst, unit)} at {place(old_worst, old_scenario)}",
        ),
        (
            "Fall in RMS error",
            say.fall_text(before.rms, after.rms),
            f"with {counted(len(layout.meters), 'new ' + say.meter_noun(context))}",
        ),
    ]


def report_html(result: PlacementOutcome | ComparisonOutcome) -> str:
    from gridsense.report.diagram.svg import interactive_diagram
    from gridsense.report.diagram.views import look_alike, views_of
    from gridsense.report.plots import chart_painters, grid_positions, picture_bytes

    context = result.context
    grid = result.context.grid
    kinds = [
        kind for kind in _CHART_CAPTIONS if kind in chart_painters(result) and (kind != "change" or look_alike(result))
    ]
    charts = [(_CHART_CAPTIONS[kind], base64.b64encode(picture_bytes(result, kind, "svg")).decode()) for kind in kinds]
    script = resources.files("gridsense.report").joinpath("templates/diagram.js").read_text("utf-8")
    views = [] if grid is None else views_of(result, grid)
    return (
        _templates()
        .get_template("report.html")
        .render(
            result=result,
            summary=summarise(result),
            key_figures=_key_figures(result),
            diagram=grid and interactive_diagram(grid, grid_positions(context), views),
            first_view=len(views) - 1
            if isinstance(result, PlacementOutcome)
            else 1 + list(result.layouts).index(result.leader),
            charts=charts,
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            command=repeating_command(
                "place" if isinstance(result, PlacementOutcome) else "compare", dict(context.inputs)
            ),
            versions=versions(),
        )
    )
