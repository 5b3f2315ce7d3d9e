"""The self-contained report. Every template escapes its values."""

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import jinja2

from gridsense.errors import counted
from gridsense.outcomes import (
    ComparisonOutcome,
    Context,
    Errors,
    Outcome,
    PlacementOutcome,
    RolloutOutcome,
    TrackOutcome,
)
from gridsense.report import handing_over
from gridsense.report import wording as say
from gridsense.report.layout_files import versions
from gridsense.report.names import full_picture_name
from gridsense.report.repeating import repeat_of
from gridsense.report.summaries import summarise
from gridsense.report.summaries.rollout import even_misses, objective_name
from gridsense.report.summaries.track import judged_meters
from gridsense.report.trouble import grid_noun

#: Of the model with which a page scores layouts. Each takes five bytes.
_REPORT_ENTRIES = 1.5e6
NOTEBOOK_ENTRIES = 4e5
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
def templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("gridsense.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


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
        _KeyFigure(
            "If spread evenly", even, even_misses(result) or f"over all {counted(len(result.grids), grid_noun(result))}"
        ),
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


def with_scripts(template: str, scripts: Sequence[str], **parts: Any) -> str:
    """A page that runs these scripts and no other."""
    folder = resources.files("gridsense.report").joinpath("templates")
    script = "".join(folder.joinpath(name).read_text("utf-8") for name in scripts)
    script_hash = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return templates().get_template(template).render(script=script, script_hash=script_hash, **parts)


def _page(result: Outcome, command: str, **parts: Any) -> str:
    return with_scripts(
        "report.html",
        result=result,
        context=result.context,
        summary=summarise(result, verbose=True),
        repeat=repeat_of(command, result.context.inputs),
        to_buy=handing_over.to_buy(result),
        explanations=handing_over.explanations(result),
        whole_lists=handing_over.whole_lists(result),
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
