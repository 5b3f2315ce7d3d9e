"""What a result says of the voltage limits and the branch ratings."""

from collections.abc import Iterator, Mapping

from gridsense.errors import counted, listing
from gridsense.planning.outcomes import CONFIDENCE, Context, Errors, LimitCheck
from gridsense.report.wording import error_text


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
        old, new = getattr(before, attribute), getattr(after, attribute)
        if old and new:
            what = "voltage limit" if noun == "bus" else "rating"
            yield (
                f"To be sure of every {noun}, an operator must keep {error_text(new.margin, unit)} from each {what}, "
                f"where now it is {error_text(old.margin, unit)}."
            )
            if new.outside:
                yield f"Surely outside a {what}: {counted(len(new.outside), noun)} ({listing(new.outside, 8)})."
