"""HTML: the self-contained report, and the fragment that Jupyter shows. Every template escapes its values."""

import base64
import hashlib
import shlex
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from gridsense.errors import counted
from gridsense.planning.outcomes import ComparisonOutcome, Context, Errors, Outcome, PlacementOutcome, RolloutOutcome
from gridsense.question.options import flag
from gridsense.question.values import InMemory
from gridsense.report import wording as say
from gridsense.report.layout_files import versions
from gridsense.report.summaries import summarise
from gridsense.report.summaries.rollout import objective_name

_MOST_NOTEBOOK_ROWS = 60
_ROLLOUT_CAPTION = "The error that more or less would leave. No plan can enter the hatched region."
_CHART_CAPTIONS = {
    "curve": "The error that other layouts would leave. No allowed layout can enter the hatched region.",
    "errors": "Each layout's error, and what is out of reach for any layout like it.",
    "profile": "The standard deviation of each estimate, before and after.",
    "budget": "More meters lessen the blue and grey parts, better records the warm ones, and finer meters the green.",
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
    template = _templates().get_template("notebook.html")
    return template.render(result=result, summary=summarise(result), most_rows=_MOST_NOTEBOOK_ROWS)


def _each(value: object) -> list[object]:
    """The values of an option that may be given several times."""
    return value if isinstance(value, list) else [value]


def repeating_command(command: str, inputs: dict[str, Any]) -> str:
    """The command line that repeats a study, or the Python call where an argument was an object in memory."""
    if any(isinstance(item, InMemory) for value in inputs.values() for item in _each(value)):
        return _python_call(command, inputs)
    options = dict(inputs)
    words = [options.pop(name) for name in ("case", "grids") if name in options]
    words += options.pop("layouts", [])
    for name, value in options.items():
        for item in _each(value):
            words.append(flag(name))
            if isinstance(item, float):
                words.append(str(item).removesuffix(".0"))
            elif item is not True:
                words.append(str(item))
    return shlex.join(["gridsense", command, *words])


def _python_call(function: str, inputs: dict[str, Any]) -> str:
    arguments = []
    for name, value in inputs.items():
        arguments.append(f"{name}={value}" if isinstance(value, InMemory) else f"{name}={value!r}")
    return f"gridsense.{function}({', '.join(arguments)})"


class _KeyFigure(NamedTuple):
    label: str
    value: str
    remark: str


def _worst_place(context: Context, errors: Errors) -> str:
    scenario, accuracy = errors.worst_case
    place = context.grid.shown(accuracy.worst_at) if context.grid else str(accuracy.worst_at)
    return f"{place}, in {scenario}" if scenario else place


def _key_figures(result: PlacementOutcome | ComparisonOutcome) -> list[_KeyFigure]:
    """The three figures at the top of a report. The objective comes first."""
    context = result.context
    unit = context.unit
    layout = result if isinstance(result, PlacementOutcome) else result.leader
    rms_before = result.before.target.rms
    digits = say.digits_apart(rms_before, layout.rms_after)
    rms = _KeyFigure(
        "RMS error, mean of the scenarios" if context.scenario_weights else "RMS error",
        say.error_text(layout.rms_after, unit, digits),
        f"was {say.error_text(rms_before, unit, digits)}",
    )
    worst = _KeyFigure(
        f"Worst {say.item_noun(context.target)}: {_worst_place(context, layout.after)}",
        say.error_text(layout.after.worst_case[1].worst, unit),
        f"was {say.error_text(result.before.worst_case[1].worst, unit)} at {_worst_place(context, result.before)}",
    )
    removed = _KeyFigure(
        f"Share removed of the {say.objective_name(context)}",
        say.fall_text(result.objective_before, layout.objective_after),
        f"with {counted(len(layout.meters), 'new ' + say.meter_noun(context))}",
    )
    return [worst, rms, removed] if context.minimises_worst else [rms, worst, removed]


def _charts(result: PlacementOutcome | ComparisonOutcome) -> list[tuple[str, str]]:
    """The caption of each chart, and its picture in base 64."""
    from gridsense.report.diagram.views import look_alike
    from gridsense.report.plots import chart_painters, picture_bytes

    kinds = [kind for kind in _CHART_CAPTIONS if kind in chart_painters(result)]
    if not look_alike(result):
        kinds.remove("change")
    if (result if isinstance(result, PlacementOutcome) else result.leader).error_budget is None:
        kinds.remove("budget")
    return [(_CHART_CAPTIONS[kind], base64.b64encode(picture_bytes(result, kind, "svg")).decode()) for kind in kinds]


def _rollout_figures(result: RolloutOutcome) -> list[_KeyFigure]:
    digits = say.digits_apart(result.objective_before, result.objective_after)
    before, after, even = (
        say.error_text(figure, result.context.unit, digits)
        for figure in (result.objective_before, result.objective_after, result.objective_even)
    )
    return [
        _KeyFigure(say.capitalised(objective_name(result)), after, f"was {before}"),
        _KeyFigure("If spread evenly", even, f"over all {result.context.title}"),
        _KeyFigure("Grids to equip", f"{len(result.equipped):,}", f"with {counted(result.meter_count, 'meter')}"),
    ]


def _script(*names: str) -> str:
    return "".join(resources.files("gridsense.report").joinpath("templates", name).read_text("utf-8") for name in names)


def _page(result: Outcome, command: str, script: str, **parts: Any) -> str:
    return (
        _templates()
        .get_template("report.html")
        .render(
            result=result,
            summary=summarise(result, verbose=True),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            command=repeating_command(command, dict(result.context.inputs)),
            versions=versions(),
            is_a_rollout=isinstance(result, RolloutOutcome),
            **parts,
        )
    )


def report_html(result: PlacementOutcome | ComparisonOutcome | RolloutOutcome) -> str:
    from gridsense.report.diagram.svg import interactive_diagram
    from gridsense.report.diagram.views import views_of
    from gridsense.report.plots import grid_positions, picture_bytes

    if isinstance(result, RolloutOutcome):
        charts = [(_ROLLOUT_CAPTION, base64.b64encode(picture_bytes(result, "curve", "svg")).decode())]
        figures = _rollout_figures(result)
        return _page(result, "rollout", _script("sorting.js"), key_figures=figures, charts=charts, diagram=None)
    context = result.context
    grid = context.grid
    views = [] if grid is None else views_of(result, grid)
    if isinstance(result, PlacementOutcome):
        command = "place"
        first_view = len(views) - 1
    else:
        command = "compare"
        first_view = 1 + list(result.layouts).index(result.leader)  # after the view of the grid as it is
    return _page(
        result,
        command,
        "" if grid is None else _script("diagram.js"),
        key_figures=_key_figures(result),
        charts=_charts(result),
        diagram=None if grid is None else interactive_diagram(grid, grid_positions(context), views),
        first_view=first_view,
    )
