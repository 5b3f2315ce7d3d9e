"""A placement's alternatives: where else each meter may go, and which meters one better could replace."""

from gridsense.errors import counted, listing
from gridsense.meters.kinds import accuracy_text
from gridsense.outcomes import PlacementOutcome
from gridsense.report import wording as say
from gridsense.report.summaries.parts import TextTable

_MOST_SITES_SHOWN = 8


def side_by_side_line(result: PlacementOutcome) -> list[str]:
    if not result.side_by_side:
        return []
    context = result.context
    noun = say.meter_noun(context)
    largest, *others = result.side_by_side
    better = largest.better
    accuracy = accuracy_text(better.kind, float(f"{better.sigma:.2g}"))
    digits = say.digits_apart(result.rms_before, result.rms_after)
    line = (
        f"The {noun}s at {say.where(context, largest.meters)} stand side by side only to average their noise. "
        f"One better {noun} in their place, of {accuracy} at {say.where(context, [better])}, would leave the "
        f"{say.rms_name(context)} at {say.error_text(largest.rms, context.unit, digits)}."
    )
    if others:
        sites = "; ".join(say.where(context, group.meters) for group in others[:3])
        more = f"; and in {counted(len(others) - 3, 'more group')}" if len(others) > 3 else ""
        line += f" They also stand side by side at {sites}{more}."
    return [line]


def alternatives_table(result: PlacementOutcome) -> list[TextTable]:
    context = result.context
    if not any(result.alternatives):
        return []
    column = say.meter_noun(context).capitalize()
    rows = []
    for meter, others in zip(result.meters, result.alternatives, strict=True):
        sites = listing((say.site_shown(context, other.meter) for other in others), _MOST_SITES_SHOWN)
        rows.append({column: say.typed_meters(context, [meter], context.priced), "Other sites": sites or "none"})
    title = "Alternatives: moving any one of these adds under 1 % to the error"
    return [TextTable(title, rows, [column, "Other sites"])]
