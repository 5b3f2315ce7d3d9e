"""What a result says of the voltage limits and the branch ratings: one line, and in full a table and the margins."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gridsense.errors import counted
from gridsense.outcomes import CONFIDENCE, Context, Errors, LimitCheck, Violation
from gridsense.question.options import limits_of
from gridsense.report import wording as say
from gridsense.report.summaries.parts import TextTable


class _Sort(NamedTuple):
    """A sort of limit, with its words."""

    check_of: Callable[[Errors], LimitCheck | None]
    title: str
    item: str
    limit: str
    value_unit: str
    margin_unit: str


def _sorts(context: Context) -> list[_Sort]:
    title = "Voltage limits"
    given = limits_of(context.inputs.get("limits"))
    if given is not None:
        title += f" of {given[0]:g} to {given[1]:g} pu"
    when = ""
    if context.learnt:
        when = ", at the typical times" if context.inputs.get("profile_times", 1) > 1 else ", at the mean load"
    return [
        _Sort(lambda errors: errors.limits, title + when, "bus", "voltage limit", "pu", "%"),
        _Sort(lambda errors: errors.ratings, f"Branch ratings{when}", "branch", "rating", context.unit, context.unit),
    ]


def are_wanted_in_full(context: Context, verbose: bool) -> bool:
    return verbose or "limits" in context.inputs


def limit_line(context: Context, after: Errors) -> list[str]:
    """One line on all the limits that the case has, if it has any."""
    sentences = []
    frozen_controls = None
    for sort in _sorts(context):
        check = sort.check_of(after)
        if check is not None:
            sentences += _sentences(context, sort, check)
            frozen_controls = frozen_controls or check.frozen_controls
    if frozen_controls:
        sentences.append(_proviso(frozen_controls))
    return [" ".join(sentences)] if sentences else []


def _sentences(context: Context, sort: _Sort, check: LimitCheck) -> list[str]:
    sentences = [f"{sort.title}: {_counts_text(sort, check)}{_points_text(context)}."]
    if check.violations:
        furthest = _violation_text(context, sort, check.violations[0])
        sentences.append(f"{say.capitalised(furthest)}." if len(check.outside) == 1 else f"Furthest out, {furthest}.")
    if check.source_violations:
        source = _violation_text(context, sort, check.source_violations[0])
        sentences.append(f"The source is held outside its limits: {source}.")
    if check.without_limits:
        sentences.append(f"{_lacking_text(sort, check)}.")
    return sentences


def _points_text(context: Context) -> str:
    """Nothing is sure of other loads or switch states than those studied. With profiles, the title says which."""
    count = len(context.scenario_weights)
    if context.learnt and "scenarios" not in context.inputs and "outages" not in context.inputs:
        return ""
    return f", at the {count:,} operating points studied" if count > 1 else ", at the operating point studied"


def wrong_call_lines(context: Context, before: Errors, after: Errors, verbose: bool) -> tuple[list[str], list[str]]:
    """The sentence on wrong calls: for the verdict of a study of the limits, or else for the details, if wanted."""
    if not context.is_of_limits and not are_wanted_in_full(context, verbose):
        return [], []
    lines = say.wrong_calls(before.wrong_calls, after.wrong_calls)
    return (lines, []) if context.is_of_limits else ([], lines)


def _counts_text(sort: _Sort, check: LimitCheck) -> str:
    """'5 buses are surely inside, 7 too close to tell and 1 surely outside'."""
    states = {"surely inside": check.inside, "too close to tell": check.uncertain, "surely outside": check.outside}
    (first_state, first_count), *others = [(state, len(items)) for state, items in states.items() if items]
    verb = "is" if first_count == 1 else "are"
    parts = [f"{counted(first_count, sort.item)} {verb} {first_state}"]
    parts += [f"{count:,} {state}" for state, count in others]
    return f"{', '.join(parts[:-1])} and {parts[-1]}" if others else parts[0]


def _lacking_text(sort: _Sort, check: LimitCheck) -> str:
    verb = "has" if check.without_limits == 1 else "have"
    return f"{counted(check.without_limits, sort.item)} {verb} no {sort.limit}"


def _proviso(controls: str) -> str:
    return f"This assumes that the {controls} stay as the case has them; if they act, it may not hold."


def _violation_text(context: Context, sort: _Sort, violation: Violation) -> str:
    """'bus 8 is at 1.090 pu in the scenario 'night', above its limit of 1.06 pu'."""
    digits = max(4, say.digits_apart(violation.value, violation.limit))
    value = say.error_text(violation.value, sort.value_unit, digits)
    text = f"{sort.item} {say.short_name(context, violation.at)} is at {value}"
    if violation.phase:
        text += f" on phase {violation.phase}"
    if violation.scenario:
        text += f" in the scenario '{violation.scenario}'"
    side = "above" if violation.value > violation.limit else "below"
    return f"{text}, {side} its limit of {violation.limit:.5g} {sort.value_unit}"


def limit_tables(context: Context, states: Mapping[str, Errors]) -> list[TextTable]:
    """A table for each sort of limit that the case has, with a row for each state of the grid."""
    tables = []
    for sort in _sorts(context):
        checks = {name: sort.check_of(errors) for name, errors in states.items()}
        rows = [_row(context, sort, name, check) for name, check in checks.items() if check]
        if rows:
            tables.append(TextTable(f"{sort.title}, at {100 * CONFIDENCE:g} % confidence", rows, [""]))
    return tables


def _row(context: Context, sort: _Sort, name: str, check: LimitCheck) -> dict[str, str]:
    row = {"": name, "Surely inside": f"{len(check.inside):,}"}
    for column, items in (("Too close to tell", check.uncertain), ("Surely outside", check.outside)):
        row[column] = f"{len(items):,} ({say.short_names(context, items, 4)})" if items else "0"
    return row | {f"Margin for one {sort.item}": say.error_text(check.margin, sort.margin_unit)}


def margin_lines(context: Context, before: Errors, after: Errors, of_voltages: bool = True) -> list[str]:
    """How far from each sort of limit an operator must stay, with the new meters and without."""
    lines = []
    for sort in _sorts(context)[0 if of_voltages else 1 :]:
        old = sort.check_of(before)
        new = sort.check_of(after)
        if old is None or new is None:
            continue
        line = _margin_text(sort, old, new)
        line += f" That is for one {sort.item} at a time; for all at once it must be wider."
        if new.frozen_controls:
            line += f" {_proviso(new.frozen_controls)}"
        lines.append(line)
    return lines


def _margin_text(sort: _Sort, old: LimitCheck, new: LimitCheck) -> str:
    unit = sort.margin_unit
    keep = f"an operator must keep {say.error_text(new.margin, unit)} from each {sort.limit}"
    now = f"where now it is {say.error_text(old.margin, unit)}"
    if not new.without_limits:
        return f"To be sure of every {sort.item}, {keep}, {now}."
    judged = counted(len(new.inside) + len(new.uncertain) + len(new.outside), sort.item)
    text = f"{_lacking_text(sort, new)}. To be sure of the {judged} judged, {keep}, {now}."
    if new.margin_for_all > new.margin or old.margin_for_all > old.margin:
        after = say.error_text(new.margin_for_all, unit)
        before = say.error_text(old.margin_for_all, unit)
        text += f" With the others too, it would be {after}, where now it is {before}."
    return text
