"""What a result says of its margin at all buses at once, of its errors' bands, and of missed events."""

import calendar
from collections.abc import Mapping

from gridsense.errors import counted
from gridsense.outcomes import CONFIDENCE, Context, Detection, PlacementOutcome, Reliability
from gridsense.question.options import limits_of
from gridsense.report import wording as say
from gridsense.report.summaries.parts import TextTable

_SURE = f"{100 * CONFIDENCE:g} %"
#: Under this, a band or a margin fails over twice as often as it should.
_LEAST_COVERAGE = 0.975
_FEWEST_TIMES_TO_SPLIT = 200


def _per_cent(share: float | None) -> str:
    """A share, which is never rounded up to all."""
    if share is None:
        return "-"
    return "100 %" if share == 1 else f"{min(100 * share, 99.9):.1f} %"


def placed_margin_line(result: PlacementOutcome) -> str:
    """The margin that the profiles show, with the new meters and without."""
    if result.margins is None:
        return "There is no margin for all buses at once: at the worst times the power flow or the estimate fails."
    before, after = result.margins
    text = (
        f"To be sure of all buses at once, an operator must keep {say.error_text(after, '%')} from each voltage limit"
    )
    if before is not None:
        text += f", where now it is {say.error_text(before, '%')}"
    case = ", in the case without its scenarios" if {"scenarios", "outages"} & result.context.inputs.keys() else ""
    return f"{text}. That margin held in {_SURE} of the profiles' times{case}."


def margin_holds(reliability: Reliability) -> bool:
    return reliability.margin_all_coverage is None or reliability.margin_all_coverage >= _LEAST_COVERAGE


def margin_line(reliability: Reliability) -> list[str]:
    if reliability.margin_all is None:
        return []
    text = (
        f"A margin of {say.error_text(reliability.margin_all, '%')} held at all buses at once in {_SURE} of the learnt "
        f"times, and in {_per_cent(reliability.margin_all_coverage)} of the others."
    )
    return [text if margin_holds(reliability) else f"{text} Keep a wider one."]


def coverage_line(context: Context, reliability: Reliability, times: int) -> str:
    errors = "errors are within their site's" if context.grid is None else "voltage errors are within their bus's"
    text = f"{_per_cent(reliability.coverage)} of the {errors} {_SURE} band"
    if times < _FEWEST_TIMES_TO_SPLIT:
        return f"{text}."
    by_hour = reliability.coverage_by_hour
    by_month = reliability.coverage_by_month
    fewest = []
    if len(by_hour) > 1:
        hour = min(by_hour, key=by_hour.__getitem__)
        fewest.append(f"{_per_cent(by_hour[hour])} at {hour:02}:00")
    if len(by_month) > 1:
        month = min(by_month, key=by_month.__getitem__)
        fewest.append(f"{_per_cent(by_month[month])} in {calendar.month_name[month]}")
    return f"{text}; at worst, {' and '.join(fewest)}." if fewest else f"{text}."


def coverage_tables(reliability: Reliability) -> list[TextTable]:
    by_hour = {f"{hour:02}:00": share for hour, share in reliability.coverage_by_hour.items()}
    by_month = {calendar.month_name[month]: share for month, share in reliability.coverage_by_month.items()}
    tables = []
    for column, shares in (("Hour", by_hour), ("Month", by_month)):
        rows = [{column: name, "Within": _per_cent(share)} for name, share in shares.items()]
        if rows:
            tables.append(TextTable(f"Voltage errors within their {_SURE} band, by {column.lower()}", rows, [column]))
    return tables


def _troubles(context: Context, reliability: Reliability) -> dict[str, Detection]:
    limit = context.inputs.get("loading_limit", 100)
    given = limits_of(context.inputs.get("limits"))
    voltage = "voltage past a limit" if given is None else f"voltage outside {given[0]:g} to {given[1]:g} pu"
    named = {voltage: reliability.voltage, f"loading over {limit:g} %": reliability.loading}
    return {name: counts for name, counts in named.items() if counts is not None}


def detection_line(context: Context, reliability: Reliability) -> list[str]:
    sentences = []
    for name, counts in _troubles(context, reliability).items():
        events = f"{counted(counts.events, 'event')}, {counts.missed:,} missed," if counts.events else "no event"
        alarms = counted(counts.false_alarms, "false alarm") if counts.false_alarms else "no false alarm"
        sentences.append(f"{say.capitalised(name)}: {events} and {alarms}.")
    return [" ".join(sentences)] if sentences else []


def detection_tables(context: Context, by_layout: Mapping[str, Reliability]) -> list[TextTable]:
    """A table for each sort of limit that the case has, with a row for each layout."""
    rows: dict[str, list[dict[str, str]]] = {}
    for layout, reliability in by_layout.items():
        for name, counts in _troubles(context, reliability).items():
            rows.setdefault(name, []).append(
                {
                    "Layout": layout,
                    "Events": f"{counts.events:,}",
                    "Missed": f"{counts.missed:,}",
                    "False alarms": f"{counts.false_alarms:,}",
                    "Sensitivity": _per_cent(counts.sensitivity),
                    "Specificity": _per_cent(counts.specificity),
                }
            )
    items = {name: "buses" if name.startswith("voltage") else "branches" for name in rows}
    return [
        TextTable(f"{say.capitalised(name)}, counted over {items[name]} and times", own, ["Layout"])
        for name, own in rows.items()
    ]


def margin_table(by_layout: Mapping[str, Reliability]) -> list[TextTable]:
    rows = [
        {
            "Layout": layout,
            "Margin, % of nominal": say.figure(own.margin_all),
            "Held in the back-test": _per_cent(own.margin_all_coverage),
            "Errors in their band": _per_cent(own.coverage),
        }
        for layout, own in by_layout.items()
        if own.margin_all is not None
    ]
    title = f"The margin that held at all buses at once in {_SURE} of the learnt times"
    return [TextTable(title, rows, ["Layout"])] if rows else []
