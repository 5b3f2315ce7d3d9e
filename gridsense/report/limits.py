"""What a result says of the voltage limits and the branch ratings."""

from collections.abc import Iterator, Mapping

from gridsense.errors import counted, listing
from gridsense.planning.outcomes import CONFIDENCE, Context, Errors, LimitCheck, Violation
from gridsense.report.wording import digits_apart, error_text


def _sorts(context: Context) -> list[tuple[str, str, str, str]]:
    """The attribute, the title, the noun and the unit."""
    given = str(context.inputs.get("limits", "")).replace(",", " to ")
    voltage = f"Voltage limits of {given} pu" if given else "The case's voltage limits"
    return [("limits", voltage, "bus", "%"), ("ratings", "Branch ratings", "branch", context.unit)]


def limit_tables(context: Context, states: Mapping[str, Errors]) -> Iterator[tuple[str, list[dict[str, str]]]]:
    """A title and rows for each sort of limit that the case has."""
    for attribute, title, _, unit in _sorts(context):
        checks: dict[str, LimitCheck] = {name: getattr(errors, attribute) for name, errors in states.items()}
        rows = [
            {
                "": name,
                "Surely inside": f"{len(check.inside):,}",
                **{
                    column: f"{len(items):,}" + f" ({listing(items, 4)})" * bool(items)
                    for column, items in (("Too uncertain", check.uncertain), ("Surely outside", check.outside))
                },
                "Margin": error_text(check.margin, unit),
            }
            for name, check in checks.items()
            if check
        ]
        if rows:
            yield f"{title}, at {100 * CONFIDENCE:g} % confidence", rows


def limit_verdict(context: Context, before: Errors, after: Errors) -> Iterator[str]:
    for attribute, _, noun, unit in _sorts(context):
        old = getattr(before, attribute)
        new = getattr(after, attribute)
        if not (old and new):
            continue
        what = "voltage limit" if noun == "bus" else "rating"
        claims = [_margin_text(old, new, noun, what, unit)]
        if new.outside:
            claims.append(_outside_text(new, noun, what))
        for violation in new.source_violations[:1]:
            claims.append(f"The source is held outside its limits: {_violation_text(violation, noun)}.")
        if new.frozen_controls:
            judged = min(1, len(claims) - 1)
            claims[judged] += (
                f" This takes the {new.frozen_controls} to stay as the case has them; if they act, it may not hold."
            )
        yield from claims


def _margin_text(old: LimitCheck, new: LimitCheck, noun: str, what: str, unit: str) -> str:
    keep = f"an operator must keep {error_text(new.margin, unit)} from each {what}"
    now = f"where now it is {error_text(old.margin, unit)}"
    if not new.without_limits:
        return f"To be sure of every {noun}, {keep}, {now}."
    judged = counted(len(new.inside) + len(new.uncertain) + len(new.outside), noun)
    lacking = f"{counted(new.without_limits, noun)} {'has' if new.without_limits == 1 else 'have'} no {what}"
    text = f"{lacking}. To be sure of the {judged} judged, {keep}, {now}."
    if new.margin_for_all > new.margin or old.margin_for_all > old.margin:
        after, before = (error_text(check.margin_for_all, unit) for check in (new, old))
        text += f" With the others too, it would be {after}, where now it is {before}."
    return text


def _outside_text(check: LimitCheck, noun: str, what: str) -> str:
    furthest = _violation_text(check.violations[0], noun)
    if len(check.outside) == 1:
        return f"Surely outside a {what}: {furthest}."
    all_of_them = f"{counted(len(check.outside), noun)} ({listing(check.outside, 8)})"
    return f"Surely outside a {what}: {all_of_them}. Furthest out, {furthest}."


def _violation_text(violation: Violation, noun: str) -> str:
    """'bus 8 is at 1.090 pu in the scenario 'night', above its limit of 1.06 pu'."""
    unit = "pu" if noun == "bus" else "MVA"
    digits = max(4, digits_apart(violation.value, violation.limit))
    text = f"{noun} {violation.at} is at {error_text(violation.value, unit, digits)}"
    if violation.phase:
        text += f" on phase {violation.phase}"
    if violation.scenario:
        text += f" in the scenario '{violation.scenario}'"
    side = "above" if violation.value > violation.limit else "below"
    return f"{text}, {side} its limit of {violation.limit:.5g} {unit}"
