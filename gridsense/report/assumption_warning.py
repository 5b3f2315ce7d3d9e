"""The one warning on what a feeder's answer takes as exact: its source, impedances, taps and switched capacitors."""

from collections.abc import Sequence
from typing import NamedTuple

from gridsense.errors import counted, layout_called, listing
from gridsense.outcomes import (
    CapacitorCheck,
    ComparisonOutcome,
    Context,
    FieldCheck,
    ImpedanceCheck,
    Outcome,
    PlacementOutcome,
    SweepOutcome,
    TapCheck,
    past_rounding,
)
from gridsense.outcomes.checks import USUAL_IMPEDANCE_UNCERTAINTY
from gridsense.question.questions import PRESETS
from gridsense.report import wording as say

_MOST_NAMED = 5


class _Doubt(NamedTuple):
    """An assumption that misleads: by how much it raises the error, what was found, and the option that mends it."""

    rise: float
    assumption: str
    findings: Sequence[str]
    option: str


def _doubts(result: Outcome) -> list[_Doubt]:
    """The largest first."""
    doubts = [*_of_the_source(result), *_of_the_impedances(result), *_of_the_taps(result), *_of_the_capacitors(result)]
    return sorted(doubts, key=lambda doubt: -past_rounding(doubt.rise))


def assumption_warning(result: Outcome) -> list[str]:
    doubts = _doubts(result)
    if not doubts:
        return []
    *others, last = (doubt.assumption for doubt in doubts)
    assumed = f"{', '.join(others)} and {last}" if others else last
    check = result.context.field_check
    misplaces = ", and so may put the meters in the wrong places" if check is not None and check.is_worse else ""
    findings = " ".join(finding for doubt in doubts for finding in doubt.findings)
    options = " ".join(doubt.option for doubt in doubts)
    return [f"This answer assumes {assumed}{misplaces}. {findings} Plan with {options}."]


def field_comfort(result: Outcome) -> list[str]:
    """The figure of the check in the field, where it gave no cause for a warning."""
    check = result.context.field_check
    if check is None or check.is_misleading:
        return []
    return [f"{_in_the_field(result, check)} A layout made for them does little better."]


def _checked_layout(result: Outcome, name: str) -> str:
    if isinstance(result, ComparisonOutcome):
        return layout_called(name)
    return "this layout" if isinstance(result, PlacementOutcome) else "the largest layout"


def _rises(
    result: Outcome, worst: ImpedanceCheck | TapCheck | CapacitorCheck, misled: Sequence[str], where: str = ""
) -> str:
    """'the RMS error with this layout rises from 0.1 % to 0.2 %.'"""
    context = result.context
    exact, uncertain = (say.error_text(rms, context.unit) for rms in (worst.rms_if_exact, worst.rms_if_uncertain))
    others = [name for name in dict.fromkeys(misled) if name != worst.name]
    too = f" It rises by over a quarter with {listing(others, 3)} too." if others else ""
    layout = _checked_layout(result, worst.name)
    return f"the {say.rms_name(context)} with {layout}{where} rises from {exact} to {uncertain}.{too}"


def _of_the_impedances(result: Outcome) -> list[_Doubt]:
    misled = [check for check in result.context.impedance_checks if check.is_misleading]
    if not misled:
        return []
    worst = max(misled, key=lambda check: past_rounding(check.rise))
    usual = f"{100 * USUAL_IMPEDANCE_UNCERTAINTY:g}"
    where = " under field assumptions" if worst.is_in_the_field else ""
    rises = _rises(result, worst, [check.name for check in misled], where)
    finding = f"If each line's impedance is uncertain by {usual} %, {rises}"
    return [_Doubt(worst.rise, "exact impedances", [finding], f"--impedance-uncertainty {usual}%")]


def _of_the_taps(result: Outcome) -> list[_Doubt]:
    misled = [check for check in result.context.tap_checks if check.is_misleading]
    if not misled:
        return []
    worst = max(misled, key=lambda check: past_rounding(check.rise))
    names = say.short_names(result.context, worst.transformers, _MOST_NAMED)
    which = "the tap of the transformer" if len(worst.transformers) == 1 else "the taps of the transformers"
    rises = _rises(result, worst, [check.name for check in misled])
    finding = f"If {which} {names} may be a step off, {rises}"
    return [_Doubt(worst.rise, "exact taps", [finding], f"--tap-sigma {100 * worst.step:.3g}%")]


def _of_the_capacitors(result: Outcome) -> list[_Doubt]:
    misled = [check for check in result.context.capacitor_checks if check.is_misleading]
    grid = result.context.grid
    if not misled or grid is None:
        return []
    worst = max(misled, key=lambda check: past_rounding(check.rise))
    names = listing((own.name.partition(" ")[2] for own in grid.ports.capacitors), _MOST_NAMED)
    rises = _rises(result, worst, [check.name for check in misled])
    finding = f"If the capacitors {names} switch unseen, {rises}"
    return [_Doubt(worst.rise, "switched capacitors in a known state", [finding], "--uncertain-capacitors")]


def _field_assumptions(context: Context, check: FieldCheck) -> str:
    """What the field preset assumes that the study did not."""
    assumed = [f"the source known to {100 * PRESETS['field']['source_sigma']:g} %"]
    if context.has_forecasts and context.learnt is None:
        assumed.append("loads that err together")
    for sigma in sorted({meter.sigma for meter in check.best if meter.kind == "voltage"}):
        if ("voltage", sigma) not in context.devices:
            assumed.append(f"voltage meters of σ {100 * sigma:g} %")
    return ", ".join(assumed)


def _in_the_field(result: Outcome, check: FieldCheck) -> str:
    """'Under field assumptions (...), this layout leaves the RMS error at 0.26 %.'"""
    context = result.context
    layout = _checked_layout(result, result.leader.name if isinstance(result, ComparisonOutcome) else "")
    text = f"Under field assumptions ({_field_assumptions(context, check)}), {layout} leaves the "
    text += f"{say.objective_name(context)} at {say.error_text(check.rms_after, context.unit)}"
    if check.scenarios:
        text += f" in the weightiest scenarios ({listing(check.scenarios, 3)})"
    return f"{text}."


def _as_stated(result: Outcome) -> float:
    """The objective that the answer states for the layout that was checked in the field."""
    if isinstance(result, SweepOutcome):
        return result.points[-1].certificate.best
    if isinstance(result, ComparisonOutcome):
        return result.leader.objective_after
    assert isinstance(result, PlacementOutcome)
    return result.objective_after


def _of_the_source(result: Outcome) -> list[_Doubt]:
    context = result.context
    check = context.field_check
    if check is None or not check.is_misleading:
        return []
    sentences = [_in_the_field(result, check)]
    if check.is_worse or check.proposal_is_worse:
        best = say.error_text(check.best_rms, context.unit)
        sentences.append(f"A layout made for them, at {say.where(context, check.best)}, leaves {best}.")
    if check.proposal_rms is not None and check.proposal_is_worse:
        proposed = say.error_text(check.proposal_rms, context.unit)
        sentences.append(f"The better layout proposed below then leaves {proposed}.")
    if check.needs_more_meters:
        wanted = say.with_unit(f"{check.target_error:g}", context.unit)
        needed = "many more meters, if any number does"
        if check.meters_needed is not None:
            needed = f"about {counted(check.meters_needed, 'meter')}"
        sentences.append(f"To reach {wanted} then takes {needed}.")
    stated = _as_stated(result)
    rise = max(check.rms_after / stated - 1 if stated > 0 else 0.0, check.excess)
    return [_Doubt(rise, "an exact source voltage", sentences, "--preset field")]
