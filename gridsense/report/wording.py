"""Numbers and verdicts in a planner's words. A bound is always rounded to its safe side."""

from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

from gridsense.errors import counted
from gridsense.planning.outcomes import Accuracy, Check, Context, PlacementOutcome

_ERROR_TITLES = {
    "voltage": "Voltage error, % of nominal",
    "angle": "Angle error, degrees",
    "flow": "Flow error, MVA",
    "load": "Load error, MVA",
    "value": "Error, in the data's unit",
}


def figure(value: float, digits: int = 3, rounding: str = ROUND_HALF_EVEN) -> str:
    """So many significant digits, with an exponent only for extreme values."""
    if value == 0:
        return "0"
    exact = Decimal(f"{value:.12e}")
    rounded = exact.quantize(Decimal(1).scaleb(exact.adjusted() - digits + 1), rounding)
    return f"{rounded:,f}" if 1e-6 <= abs(value) < 1e9 else f"{rounded:e}"


def with_unit(text: str, unit: str) -> str:
    return f"{text}°" if unit == "degree" else f"{text} {unit}".rstrip()


def error_text(value: float, unit: str, digits: int = 3) -> str:
    return with_unit(figure(value, digits), unit)


def floor_text(value: float, unit: str, digits: int = 3) -> str:
    return with_unit(figure(value, digits, ROUND_FLOOR), unit)


def gap_text(gap: float) -> str:
    return f"{figure(100 * gap, 2, ROUND_CEILING)} %" if gap < 1e6 else "any amount"


def share_text(part: float, whole: float) -> str:
    share = 100 * part / whole if whole > 0 else 0.0
    return f"{share:.1f} %" if share >= 1 or share < 1e-6 else f"{figure(share, 2)} %"


def money(cost: float) -> str:
    return f"{cost:,.10g}"


def digits_apart(first: float, second: float) -> int:
    """Enough digits to show the change from one figure to the other."""
    change = abs(first - second) / max(first, second, 1e-300)
    return 3 if change > 0.03 or change < 1e-9 else 4 if change > 0.003 else 5


def error_title(target: str) -> str:
    return _ERROR_TITLES[target]


def item_noun(target: str) -> str:
    return {"flow": "branch", "value": "site"}.get(target, "bus")


def meter_noun(context: Context) -> str:
    return "meter" if context.grid is not None else "sensor"


def worst_text(accuracy: Accuracy, target: str, digits: int = 3) -> str:
    noun = "" if target == "value" else item_noun(target) + " "
    return f"{figure(accuracy.worst, digits)} at {noun}{accuracy.worst_at}"


def certificate(result: PlacementOutcome) -> list[str]:
    """How far from the best the layout can be, the floor under the error, and what is proved of a target."""
    noun, unit, count = meter_noun(result.context), result.context.unit, len(result.meters)
    rivals = f"{count} {noun}s" if count != 1 else f"single {noun}"
    if result.budget is not None:
        at_most = "" if result.count is None else f" of up to {counted(result.count, noun)}"
        rivals = f"layout{at_most} within the budget of {money(result.budget)}"
    if "Sites" in result.context.assumptions:
        rivals += " at the allowed sites"
    if result.optimal:
        lines = [f"Optimal, proved: no other {rivals} can remove more error."]
    else:
        lines = [f"Not proved optimal: the best {rivals} could remove at most {gap_text(result.gap)} more error."]
    digits = max(digits_apart(result.rms_before, result.rms_after), 4)
    if result.rms_floor > 0:
        lines.append(f"No {rivals} can bring the RMS error under {floor_text(result.rms_floor, unit, digits)}.")
    if result.goal is not None:
        wanted, fewest = with_unit(f"{result.goal.rms:g}", unit), result.goal.fewest_possible
        if not count:
            return [f"The RMS error is within {wanted} already."]
        if fewest >= count:
            lines.insert(0, f"Fewest possible, proved: fewer than {counted(count, noun)} cannot reach {wanted}.")
        else:
            proved = f"; fewer than {fewest} cannot" if fewest > 1 else ""
            lines.insert(0, f"No layout of fewer {noun}s was found to reach {wanted}, but that is not proved{proved}.")
    return lines


def validation_verdict(check: Check, trials: int, confidence: float) -> str:
    if check.failed_trials:
        return (
            f"The linear prediction fails here: the estimator did not converge in {check.failed_trials:,} of "
            f"{trials:,} trials. The observed error leaves those out."
        )
    if check.agrees:
        return f"The prediction holds: it lies within the {confidence * 100:g} % interval of the simulated error."
    ratio = check.observed_rms / check.predicted_rms if check.predicted_rms else float("inf")
    size = f"{abs(ratio - 1) * 100:.0f} % {'above' if ratio > 1 else 'below'} it" if ratio < 10 else "far above it"
    return (
        f"The linear prediction fails here: the simulated RMS error is {size}, outside the {confidence * 100:g} % "
        f"interval. Chance alone does that in about one run in {1 / (1 - confidence):.0f}; if another --seed "
        "agrees with this one, trust the simulation."
    )
