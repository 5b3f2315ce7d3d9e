"""What a page or a workbook must say to someone who did not run the study."""

from collections import Counter
from collections.abc import Iterable, Sequence
from fnmatch import fnmatch

from gridsense.errors import listing
from gridsense.meters.meter import Meter
from gridsense.outcomes import ComparisonOutcome, Context, Errors, Outcome, PlacementOutcome, RolloutOutcome
from gridsense.report import wording as say

_ASSUMED = "The meters that exist already were not listed. A typical set is assumed."
#: The unit of each column of a workbook, by the first pattern that fits. Counts and names have none.
_UNITS = {
    "sigma": "that of the column sigma_unit, or for a reading that of its value",
    "gain efficacy* best_efficacy upper_bound eigenvalue_bound *prior_error posterior_error": "{total}",
    "error_after_loss predicted_error observed_error interval": "{total}",
    "*_at *_scenario *_time *optimal": "",
    "*gap rms_fall shortfall share_* *coverage": "a share, where 1 is 100 %",
    "voltage_rms_* margin_all": "% of nominal voltage",
    "*objective*": "{objective}",
    "rms_* *_rms percentile_95": "{error}",
    "worst_* error_before error_after": "{worst}",
    "cost budget": "{money}",
    "lowest_voltage highest_voltage": "pu",
    "highest_loading": "% of the rating",
    "wrong_calls_*": "missed violations and false alarms, expected at one time",
    "x y": "the case's own coordinates",
}
_UNITS_OF_A_TOTAL = {"voltage": "pu²", "angle": "rad²", "value": "the data's unit, squared"}


def _meters_of(result: Outcome) -> Sequence[Meter]:
    if isinstance(result, RolloutOutcome):
        return [meter for grid in result.grids for meter in grid.meters]
    return result.meters if isinstance(result, PlacementOutcome) else ()


def to_buy(result: Outcome) -> str:
    """'To buy: 3 voltage meters of σ 0.2 % (basic)'. It is empty for a result that chooses no meters."""
    meters = _meters_of(result)
    if not meters:
        return ""
    counts = Counter((meter.device, meter.kind, meter.sigma) for meter in meters)
    items = []
    for (device, kind, sigma), count in counts.items():
        name = "" if device == kind else f" ({device})"
        items.append(f"{count:,} {say.devices_text([(kind, sigma)], count > 1)}{name}")
    has_required = "require" in result.context.inputs
    return f"To buy{', counting those that are required' * has_required}: {'; '.join(items)}"


def explanations(result: Outcome) -> list[str]:
    """What the error means, and whether the existing meters are only assumed."""
    context = result.context
    found = [_ASSUMED] * context.assumes_measurements
    if not isinstance(result, PlacementOutcome | ComparisonOutcome | RolloutOutcome):
        return found
    layout = result.leader if isinstance(result, ComparisonOutcome) else result
    if context.is_of_limits:
        what = "An error is one standard deviation of an estimate, and counts for more where a limit may be passed."
    else:
        error = say.error_text(
            layout.rms_after if context.has_an_own_objective else layout.objective_after, context.unit
        )
        whole = f" {say.unit_text(context).removeprefix('in % ')}" if context.unit == "%" else ""
        whose = "the" if context.minimises_worst else f"a typical {say.item_noun(context.target)}'s"
        what = f"An error of {error} means that, two times in three, {whose} estimate is off by under {error}{whole}."
    return [what, *found]


def _limit_lists(context: Context, errors: Errors, when: str) -> dict[str, str]:
    found = {}
    for items, check in (("Buses", errors.limits), ("Branches", errors.ratings)):
        for state, own in (("surely outside a limit", "outside"), ("too close to tell", "uncertain")):
            if sites := getattr(check, own, ()):
                found[f"{items} {state}, {when}"] = say.short_names(context, sites, len(sites))
    return found


def whole_lists(result: Outcome) -> dict[str, str]:
    """The lists that sentences and tables cut short."""
    context = result.context
    found = {}
    if isinstance(result, PlacementOutcome):
        if result.meters:
            found["The new meters"] = say.typed_meters(context, result.meters, context.priced, len(result.meters))
        found |= _limit_lists(context, result.after, "with them") | _limit_lists(context, result.before, "today")
    elif isinstance(result, ComparisonOutcome):
        for layout in result.layouts:
            found[f"The meters of {layout.name}"] = say.typed_meters(context, layout.meters, True, len(layout.meters))
            found |= _limit_lists(context, layout.after, f"with {layout.name}")
        found |= _limit_lists(context, result.before, "today")
    elif isinstance(result, RolloutOutcome):
        for grid in result.grids:
            for state, buses in (("surely outside a limit", grid.outside), ("too close to tell", grid.uncertain_names)):
                if buses:
                    found[f"Buses {state} in {grid.name}"] = listing(buses, len(buses))
    if overloaded := [overload.at for overload in context.overloads]:
        found["Overloaded branches"] = say.short_names(context, overloaded, len(overloaded))
    return found


def unit_of_a_total(context: Context) -> str:
    return _UNITS_OF_A_TOTAL.get(context.target, "pu², weighted" if context.is_of_limits else "pu²")


def units_of(columns: Iterable[str], context: Context) -> dict[str, str]:
    """The columns that share each unit, with that unit."""
    error = say.unit_text(context).removeprefix("in ")
    worst = error
    if context.is_of_limits:
        error, worst = f"{error}, weighted by the risk within one grid", "% of nominal voltage"
    words = {
        "worst": worst,
        "total": f"{unit_of_a_total(context)}: a weighted sum of variances",
        "error": error,
        "objective": "that of your objective" if context.has_an_own_objective else error,
        "money": "the price list's currency" if context.priced else "a number of meters",
    }
    by_unit: dict[str, list[str]] = {}
    for column in dict.fromkeys(columns):
        fitting = (unit for patterns, unit in _UNITS.items() if any(fnmatch(column, own) for own in patterns.split()))
        if unit := next(fitting, ""):
            by_unit.setdefault(unit.format(**words), []).append(column)
    return {", ".join(names): unit for unit, names in by_unit.items()}
