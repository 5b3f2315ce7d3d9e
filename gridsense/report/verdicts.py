"""What is proved, what is doubtful, and what would help."""

from collections.abc import Sequence

from gridsense.errors import counted, listing
from gridsense.planning.meters import Meter
from gridsense.planning.outcomes import (
    BackTest,
    Check,
    ComparisonOutcome,
    Context,
    FieldCheck,
    Outcome,
    PlacementOutcome,
)
from gridsense.question.questions import PRESETS
from gridsense.report.wording import (
    at_allowed_sites,
    devices_text,
    digits_apart,
    error_text,
    fall_text,
    figure,
    floor_text,
    gap_text,
    meter_noun,
    money,
    objective_name,
    rms_name,
    where,
    with_unit,
)

_LITTLE_FALL = 0.1


def cautions(result: Outcome) -> list[str]:
    """Reasons not to act on the answer. They are said before anything else."""
    context = result.context
    check = result.context.field_check
    return [*context.cautions, *([_field_warning(result, check)] if check and check.is_misleading else [])]


def notes(result: Outcome) -> list[str]:
    return [*cautions(result), *result.context.notes]


def _in_the_field(result: Outcome, check: FieldCheck) -> str:
    """'With a source known to ..., this layout leaves 0.26 %'."""
    context = result.context
    layout = "this layout" if isinstance(result, PlacementOutcome) else "the largest layout"
    if isinstance(result, ComparisonOutcome):
        layout = f"the layout {result.leader.name}"
    source = f"the source known to {100 * PRESETS['field']['source_sigma']:g} %"
    together = ", loads that err together" * (
        context.learnt is None and any(name in context.measurements for name in ("feeder", "forecasts"))
    )
    meters = "".join(
        f", voltage meters of σ {100 * sigma:g} %"
        for sigma in {meter.sigma for meter in check.best if meter.kind == "voltage"}
        if ("voltage", sigma) not in context.devices
    )
    some = f" in the weightiest scenarios ({listing(check.scenarios, 3)})" * bool(check.scenarios)
    error = error_text(check.rms_after, context.unit) + f" as the {objective_name(context)}" * (
        context.objective != "rms"
    )
    return f"Under field assumptions ({source}{together}{meters}) {layout} leaves {error}{some}"


def _field_warning(result: Outcome, check: FieldCheck) -> str:
    context = result.context
    text = f"This answer assumes an exact source voltage. {_in_the_field(result, check)}"
    if check.is_worse:
        text += (
            f", {100 * check.excess:.0f} % more than the {error_text(check.best_rms, context.unit)} of a layout made "
            f"for them, at {where(context, check.best)}"
        )
    if check.proposal_rms is not None and check.proposal_is_worse:
        text += f". The better layout proposed below then leaves {error_text(check.proposal_rms, context.unit)}"
        text += f", where {error_text(check.best_rms, context.unit)} is possible" * (not check.is_worse)
    if check.needs_more_meters:
        wanted = with_unit(f"{check.target_error:g}", context.unit)
        needed = (
            "many more meters, if any number does"
            if check.meters_needed is None
            else f"about {counted(check.meters_needed, 'meter')}"
        )
        text += f". To reach {wanted} then takes {needed}"
    return f"{text}. Plan with --preset field."


def field_comfort(result: Outcome) -> list[str]:
    """The check's figure, where it gave no cause for a warning."""
    check = result.context.field_check
    if check is None or check.is_misleading:
        return []
    return [f"{_in_the_field(result, check)}, within 10 % of a layout made for them."]


def advice(result: Outcome) -> list[str]:
    """Where the meters buy little, that and what would help."""
    if not isinstance(result, PlacementOutcome | ComparisonOutcome):
        return []
    context = result.context
    layout = result if isinstance(result, PlacementOutcome) else result.leader
    before = result.before.target.rms
    voltage = result.before.voltage or result.before.target
    scale = 1.0 if context.grid is None else 100.0
    direct = [scale * meter.sigma for meter in layout.meters if meter.kind in ("voltage", "sensor")]
    worst = voltage.worst if result.before.voltage else result.before.worst_case[1].worst
    are_coarse = len(direct) == len(layout.meters) and min(direct, default=0.0) > 1.01 * worst
    is_small = layout.rms_after > (1 - _LITTLE_FALL) * before and context.objective != "worst"
    if not layout.meters or not (are_coarse or is_small):
        return []
    noun = meter_noun(context)
    unit = "%" * (context.grid is not None)
    text = f"The new {noun}s buy little: the {rms_name(context)} falls by {fall_text(before, layout.rms_after)}"
    text = text if is_small else f"Each new {noun} buys little"
    if are_coarse:
        sigma = with_unit(f"{min(direct):g}", unit)
        most = error_text(worst, unit)
        text += f". A σ of {sigma} is coarser than the present error, which is at most {most}"
    return [f"{text}. {_what_would_help(context, layout.meters, voltage.rms / scale)}"]


def _what_would_help(context: Context, meters: Sequence[Meter], present_error: float) -> str:
    kinds = {meter.kind for meter in meters}
    mends = []
    if kinds <= {"voltage", "sensor"} and min(meter.sigma for meter in meters) > present_error / 2:
        finer = figure(present_error / 3, 1)
        mends.append(f"a finer {meter_noun(context)} ({f'σ {finer} pu' if context.priced else f'--sigma {finer}'})")
    if context.grid is not None and "pmu" not in kinds:
        others = "flow or pmu" if kinds == {"voltage"} and context.field_check else "pmu"
        mends.append(f"another kind (--meter {others})")
    return f"Try {', '.join(mends)}{', or ' * bool(mends)}more {meter_noun(context)}s."


def certificate(result: PlacementOutcome) -> list[str]:
    """How far from the best the layout can be, the floor under the error, and what is proved of a target."""
    noun = meter_noun(result.context)
    unit = result.context.unit
    count = len(result.meters)
    context = result.context
    offered = f"{noun}s from this catalogue" if context.priced and len(context.devices) > 1 else ""
    rivals = f"{count} {offered}" if offered else devices_text(context.devices, count)
    if result.budget is not None:
        at_most = "" if result.count is None else f"up to {result.count:,} "
        rivals = (
            f"layout of {at_most}{offered or devices_text(context.devices)} within the budget of {money(result.budget)}"
        )
    rivals += at_allowed_sites(context)
    name = objective_name(context)
    standing = result.standing
    if result.optimal:
        better = "can remove more error" if context.objective == "rms" else f"can bring the {name} lower"
        lines = [f"Optimal, proved: no other {rivals} {better}."]
    elif standing.floor > 0:
        lower = gap_text(standing.possible_fall)
        lines = [f"Not proved optimal: with the best {rivals}, the {name} could be up to {lower} lower."]
    else:
        lines = [f"Not proved optimal: no floor is proved under the {name} with the best {rivals}."]
    digits = max(digits_apart(result.rms_before, result.rms_after), 4)
    if standing.floor > 0:
        lines.append(f"No {rivals} can bring the {name} under {floor_text(standing.floor, unit, digits)}.")
    if result.goal is not None:
        wanted = with_unit(f"{result.goal.rms:g}", unit)
        fewest = result.goal.fewest_possible
        if not count:
            return [f"The {name} is within {wanted} already."]
        if fewest >= count:
            such = f"{counted(count, f'such {noun}')}{at_allowed_sites(context)}"
            lines.insert(0, f"Fewest possible, proved: fewer than {such} cannot reach {wanted}.")
        else:
            proved = f"; fewer than {fewest}{at_allowed_sites(context)} cannot" if fewest > 1 else ""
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


def back_test_verdict(test: BackTest) -> str:
    check = test.check
    ratio = check.observed_rms / check.predicted_rms if check.predicted_rms else float("inf")
    size = f"{abs(ratio - 1) * 100:.0f} % {'above' if ratio > 1 else 'below'}" if ratio < 10 else "far above"
    text = f"On data that was not learnt from, the RMS error is {size} the prediction"
    if check.failed_trials:
        return f"{text}. That leaves out {counted(check.failed_trials, 'time')} with no power flow or no estimate."
    if check.agrees:
        return f"{text}, which is within what chance gives from {test.period_name} to {test.period_name}."
    return f"{text}, which is more than chance explains. Plan on the observed error."
