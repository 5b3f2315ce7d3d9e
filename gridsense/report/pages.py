"""HTML: the self-contained report, and the fragment that Jupyter shows. Every template escapes its values."""

import base64
import hashlib
import shlex
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from gridsense.arguments import InMemory
from gridsense.errors import counted
from gridsense.outcomes import (
    ComparisonOutcome,
    Context,
    ErrorOutcome,
    Errors,
    Outcome,
    PlacementOutcome,
    RolloutOutcome,
    ScoreOutcome,
    TrackOutcome,
)
from gridsense.outcomes.what_if import WhatIfMaker
from gridsense.question.options import flag
from gridsense.report import wording as say
from gridsense.report.layout_files import versions
from gridsense.report.names import full_picture_name
from gridsense.report.summaries import summarise
from gridsense.report.summaries.rollout import objective_name
from gridsense.report.summaries.track import judged_meters
from gridsense.report.trouble import grid_noun

_MOST_NOTEBOOK_ROWS = 60
_MOST_NOTEBOOK_NODES = 3000
#: Of the model with which a page scores layouts. Each takes five bytes.
_REPORT_ENTRIES = 1.5e6
_NOTEBOOK_ENTRIES = 4e5
_FRAME_WIDTH = 900
_FRAME_TOOLS_HEIGHT = 520
_FRAME_ROW_HEIGHT = 40
_MOST_FRAMED_DIAGRAM_HEIGHT = 560
_ROLLOUT_CAPTION = "The error that more or less would leave. No plan can enter the hatched region."
_CAPTIONS_WITH_NO_FLOOR = {
    "curve": "The objective with the best layouts that were found for other sizes.",
    "errors": "The objective with each layout.",
}
_CHART_CAPTIONS = {
    "curve": "The error that other layouts would leave. No allowed layout can enter the hatched region.",
    "errors": "Each layout's error, and what is out of reach for any layout like it.",
    "profile": "The standard deviation of each estimate, before and after.",
    "voltage": "Each voltage with the band of its estimate. A band that crosses a limit is too wide to tell.",
    "loading": "Where a band crosses the rating, the estimate cannot tell whether the branch is overloaded.",
    "budget": "More meters lessen the blue and grey parts, better records the warm ones, and finer meters the green.",
    "back_test": "The error on data that was not learnt from, beside the prediction.",
    "change": "Before and after look alike, so this shows the change itself.",
}
_TRACK_CAPTIONS = {
    "voltage": "The lowest and the highest estimate at each time, at whichever bus has it.",
    "residuals": "A stripe of one colour is a steady error, of that meter or of the case near it.",
    "loading": "The highest estimate at each time, at whichever branch has it.",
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


class _Frame(NamedTuple):
    """A page within a notebook. It is empty for a grid that would take too long to draw."""

    page: str = ""
    height: int = 0


def _frame(result: ErrorOutcome, make_model: WhatIfMaker | None) -> _Frame | None:
    from gridsense.report.network_page import network_parts

    grid = result.context.grid
    if grid is None:
        return None
    if grid.node_count > _MOST_NOTEBOOK_NODES:
        return _Frame()
    parts = network_parts(result, make_model, _NOTEBOOK_ENTRIES)
    drawing = parts["diagram"]["drawing"]
    height = min(_FRAME_WIDTH * drawing.height / drawing.width, _MOST_FRAMED_DIAGRAM_HEIGHT)
    page = _with_scripts("network.html", context=result.context, in_a_notebook=True, **parts)
    table_rows = len(result.layouts) + 2 if isinstance(result, ComparisonOutcome) else 0
    return _Frame(page, round(height) + _FRAME_TOOLS_HEIGHT + table_rows * _FRAME_ROW_HEIGHT)


def notebook_html(result: Outcome) -> str:
    frame = None
    if isinstance(result, PlacementOutcome | ComparisonOutcome | ScoreOutcome):
        frame = _frame(result, result.what_if)
    template = _templates().get_template("notebook.html")
    return template.render(result=result, summary=summarise(result), most_rows=_MOST_NOTEBOOK_ROWS, frame=frame)


def study_html(title: str, today: ErrorOutcome, make_model: WhatIfMaker) -> str | None:
    frame = _frame(today, make_model)
    if frame is None:
        return None
    return _templates().get_template("study.html").render(title=title, cautions=today.context.cautions, frame=frame)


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
    place = full_picture_name(context.grid, accuracy.worst_at) if context.grid else str(accuracy.worst_at)
    return f"{place}, in {scenario}" if scenario else place


def _key_figures(result: PlacementOutcome | ComparisonOutcome) -> list[_KeyFigure]:
    """The three figures at the top of a report. The objective comes first."""
    context = result.context
    unit = context.unit
    layout = result if isinstance(result, PlacementOutcome) else result.leader
    rms_before = result.before.target.rms
    digits = say.digits_apart(rms_before, layout.rms_after)
    rms = _KeyFigure(
        "RMS error, mean of the scenarios"
        if context.scenario_weights and not context.is_of_limits
        else say.capitalised(say.rms_name(context)),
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
    if context.is_of_limits and layout.wrong_calls_after is not None:
        was = f"was {say.calls_text(result.wrong_calls_before)}"
        return [_KeyFigure("Expected wrong calls", say.calls_text(layout.wrong_calls_after), was), rms, worst]
    if context.has_an_own_objective:
        was = f"was {say.figure(result.objective_before)}"
        return [_KeyFigure(say.objective_column(context), say.figure(layout.objective_after), was), rms, worst]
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
    captions = _CHART_CAPTIONS | (_CAPTIONS_WITH_NO_FLOOR if result.context.has_an_own_objective else {})
    return [(captions[kind], base64.b64encode(picture_bytes(result, kind, "svg")).decode()) for kind in kinds]


def _rollout_figures(result: RolloutOutcome) -> list[_KeyFigure]:
    digits = say.digits_apart(result.objective_before, result.objective_after)
    before, after, even = (
        say.error_text(figure, result.context.unit, digits)
        for figure in (result.objective_before, result.objective_after, result.objective_even)
    )
    return [
        _KeyFigure(say.capitalised(objective_name(result)), after, f"was {before}"),
        _KeyFigure("If spread evenly", even, f"over all {counted(len(result.grids), grid_noun(result))}"),
        _KeyFigure(
            f"{grid_noun(result).capitalize()}s to equip",
            f"{len(result.equipped):,}",
            f"with {counted(result.meter_count, 'meter')}",
        ),
    ]


def _track_figures(result: TrackOutcome) -> list[_KeyFigure]:
    faulty = sum(meter.state != "ok" for meter in result.meters)
    figures = [
        _KeyFigure("Faulty meters", f"{faulty:,}", f"of {len(result.meters):,}"),
        _KeyFigure("Episodes past a limit", f"{len(result.episodes):,}", f"in {counted(result.times, 'time')}"),
    ]
    if promise := result.promise:
        observed, predicted = (say.error_text(own, "%") for own in (promise.observed_rms, promise.predicted_rms))
        figures.insert(0, _KeyFigure(f"RMS error at {judged_meters(promise)}", observed, f"{predicted} was predicted"))
    return figures


def _with_scripts(template: str, scripts: Sequence[str], **parts: Any) -> str:
    """A page that runs these scripts and no other."""
    folder = resources.files("gridsense.report").joinpath("templates")
    script = "".join(folder.joinpath(name).read_text("utf-8") for name in scripts)
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return _templates().get_template(template).render(script=script, script_hash=script_hash, **parts)


def _page(result: Outcome, command: str, **parts: Any) -> str:
    return _with_scripts(
        "report.html",
        result=result,
        context=result.context,
        summary=summarise(result, verbose=True),
        command=repeating_command(command, dict(result.context.inputs)),
        versions=versions(),
        is_a_rollout=isinstance(result, RolloutOutcome),
        in_a_notebook=False,
        **parts,
    )


def report_html(result: PlacementOutcome | ComparisonOutcome | RolloutOutcome | TrackOutcome) -> str:
    from gridsense.report.network_page import network_parts
    from gridsense.report.plots import chart_painters, picture_bytes

    if isinstance(result, TrackOutcome):
        pictures = {
            kind: base64.b64encode(picture_bytes(result, kind, "svg")).decode() for kind in chart_painters(result)
        }
        charts = [(_TRACK_CAPTIONS[kind], picture) for kind, picture in pictures.items()]
        return _page(result, "track", scripts=[], key_figures=_track_figures(result), charts=charts, diagram=None)
    if isinstance(result, RolloutOutcome):
        charts = [(_ROLLOUT_CAPTION, base64.b64encode(picture_bytes(result, "curve", "svg")).decode())]
        figures = _rollout_figures(result)
        return _page(result, "rollout", scripts=["sorting.js"], key_figures=figures, charts=charts, diagram=None)
    network: dict[str, Any] = {"diagram": None, "scripts": []}
    if result.context.grid is not None:
        network = network_parts(result, result.what_if, _REPORT_ENTRIES)
    command = "place" if isinstance(result, PlacementOutcome) else "compare"
    return _page(result, command, key_figures=_key_figures(result), charts=_charts(result), **network)
