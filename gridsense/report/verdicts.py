"""What is doubtful about an answer, and what would help."""

from collections.abc import Sequence

from gridsense.errors import counted, listing
from gridsense.meters.kinds import PMU, reads_only_the_voltage
from gridsense.meters.meter import Meter
from gridsense.outcomes import (
    BackTest,
    Check,
    ComparisonOutcome,
    Context,
    Outcome,
    PlacementOutcome,
    RolloutOutcome,
)
from gridsense.report import wording as say
from gridsense.report.assumption_warning import assumption_warning
from gridsense.report.trouble import overload_line, trouble_line

_LITTLE_FALL = 0.1
_FAR_ABOVE = 10


def cautions(result: Outcome) -> list[str]:
    """Reasons not to act on the answer. They are said before anything else."""
    found = _about_some_grids(result) if isinstance(result, RolloutOutcome) else []
    found += overload_line(result.context)
    found += result.context.cautions
    found += assumption_warning(result)
    if isinstance(result, PlacementOutcome):
        found += _less_would_do(result)
        if result.context.has_an_own_objective and result.objective_after > result.objective_before:
            found.append(
                f"The {result.context.objective} is lower with no new {say.meter_noun(result.context)} at all."
            )
    return found


def _about_some_grids(result: RolloutOutcome) -> list[str]:
    """The grids that failed, those that are past a limit, and then those with doubts of their own."""
    found = []
    if result.failed:
        names = listing((grid.name for grid in result.failed), 5)
        grids = counted(len(result.failed) + len(result.grids), "grid")
        found.append(f"Of the {grids}, {len(result.failed):,} failed: {names}. The plan is for the others only.")
    found += trouble_line(result)
    doubted = [grid for grid in result.grids if grid.cautions]
    if doubted:
        names = listing((grid.name for grid in doubted), 5)
        found.append(f"There are doubts about {counted(len(doubted), 'grid')}: {names}. Read them with the notes.")
    return found


def _less_would_do(result: PlacementOutcome) -> list[str]:
    cheaper = result.cheaper
    if cheaper is None or result.cost is None:
        return []
    context = result.context
    return [
        f"A cost of {say.money(cheaper.cost)} would do, which is {say.money(result.cost - cheaper.cost)} less than "
        f"the fewest {say.meter_noun(context)}s cost: with {say.typed_meters(context, cheaper.meters, True)}, the "
        f"{say.objective_name(context)} is {say.error_text(cheaper.objective, context.unit)}. Plan with --cheapest."
    ]


def notes(result: Outcome) -> list[str]:
    return [*cautions(result), *result.context.notes]


def advice(result: Outcome) -> list[str]:
    """Where the meters buy little, a line that says so and what would help."""
    if isinstance(result, PlacementOutcome) and not result.better:  # or else it is the layout that buys little
        meters = result.meters
        after = result.rms_after
    elif isinstance(result, ComparisonOutcome):
        meters = result.leader.meters
        after = result.leader.rms_after
    else:
        return []
    if not meters:
        return []
    context = result.context
    before = result.before.target.rms
    noun = say.meter_noun(context)
    # The sigma of a voltage meter or a sensor can be set beside the error of what it reads.
    scale, unit = (1.0, "") if context.grid is None else (100.0, "%")
    present = result.before.voltage or result.before.worst_case[1]
    finest = scale * min(meter.sigma for meter in meters)
    are_direct = all(reads_only_the_voltage(meter.kind) for meter in meters)
    are_coarse = are_direct and finest > 1.01 * present.worst
    is_small_fall = after > (1 - _LITTLE_FALL) * before and not context.minimises_worst

    if is_small_fall:
        fall = say.fall_text(before, after)
        sentences = [f"The new {noun}s buy little: the {say.rms_name(context)} falls by {fall} of what it was."]
    elif are_coarse:
        sentences = [f"Each new {noun} buys little."]
    else:
        return []
    if are_coarse:
        sigma = say.with_unit(f"{finest:g}", unit)
        most = say.error_text(present.worst, unit)
        sentences.append(f"A σ of {sigma} is coarser than the present error, which is at most {most}.")
    present_rms = (result.before.voltage or result.before.target).rms
    sentences.append(_what_would_help(context, meters, present_rms / scale))
    return [" ".join(sentences)]


def _what_would_help(context: Context, meters: Sequence[Meter], present_error: float) -> str:
    kinds = {meter.kind for meter in meters}
    noun = say.meter_noun(context)
    mends = []
    if all(map(reads_only_the_voltage, kinds)) and min(meter.sigma for meter in meters) > present_error / 2:
        finer = say.figure(present_error / 3, 1)
        how = f"σ {finer} pu" if context.priced else f"--sigma {finer}"
        mends.append(f"a finer {noun} ({how})")
    if context.grid is not None and PMU.name not in kinds:
        others = "flow or pmu" if kinds == {"voltage"} and context.field_check else "pmu"
        mends.append(f"another kind ({others})" if context.priced else f"another kind (--meter {others})")
    more = "a larger --budget" if "budget" in context.inputs else f"more {noun}s"
    if not mends:
        return f"Try {more}."
    if context.priced:
        return f"Try {more}, or add to the catalogue {' or '.join(mends)}."
    return f"Try {', '.join(mends)}, or {more}."


def _beside_the_prediction(check: Check) -> str:
    """'1.08 times the prediction', of the observed error."""
    if check.observed_rms >= _FAR_ABOVE * check.predicted_rms:
        return "far above the prediction"
    return f"{check.observed_rms / check.predicted_rms:.2f} times the prediction"


def validation_verdict(check: Check, trials: int, confidence: float) -> str:
    """Why a prediction holds or fails."""
    interval = f"{confidence * 100:g} % interval"
    if check.failed_trials:
        return (
            f"The estimator did not converge in {check.failed_trials:,} of {trials:,} trials. "
            "The observed error leaves those out."
        )
    if check.agrees:
        return f"The prediction lies within the {interval} of the simulated error."
    return (
        f"The simulated error is {_beside_the_prediction(check)}, which lies outside its {interval}. "
        f"Chance alone does that in about one run in {1 / (1 - confidence):.0f}."
    )


def back_test_verdict(test: BackTest) -> str:
    check = test.check
    text = f"On data that was not learnt from, the RMS error is {_beside_the_prediction(check)}"
    if check.failed_trials:
        return f"{text}. That leaves out {counted(check.failed_trials, 'time')} with no power flow or no estimate."
    if check.agrees:
        return f"{text}, which is within what chance gives from {test.period_name} to {test.period_name}."
    return f"{text}. Chance does not explain that. Plan on the observed error."


def later_half_verdict(test: BackTest) -> str:
    """A sentence to follow the verdict on alternate blocks, which cannot show a drift."""
    text = f" Learnt from the earlier half, the error in the later half is {_beside_the_prediction(test.check)}"
    if test.check.agrees or test.check.observed_rms < test.check.predicted_rms:
        return f"{text}."
    return f"{text}: the data drifts, so expect that too."
