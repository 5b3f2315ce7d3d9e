"""Where the error that is left comes from, and what would help most."""

from collections.abc import Mapping

from gridsense.errors import listing
from gridsense.outcomes import Context, ErrorBudget, ScoredLayout, past_rounding
from gridsense.report import wording as say
from gridsense.report.summaries.parts import TextTable

_LEAST_SHARE_NAMED = 0.005
_TOO_DELICATE = "Its equations cannot be solved accurately with such precise meters or such small impedances."


def cause_names(context: Context) -> dict[str, str]:
    """What each cause of the error budget is called."""
    if context.grid is None:
        return {"forecasts": "what the sensors do not see", "new_meters": "the sensors' noise"}
    return {
        "forecasts": "the forecasts",
        "source": "the source's voltage",
        "impedances": "the impedances",
        "taps": "the taps",
        "existing_meters": "the existing meters",
        "new_meters": "the new meters",
    }


def _share_of_the_delays(context: Context, layout: ScoredLayout) -> float:
    """At least so much of the squared error would go if every meter were live."""
    if context.filter is None or not context.filter.has_late_meters or layout.rms_static is None:
        return 0.0
    return max(1 - (layout.rms_static / layout.rms_after) ** 2, 0.0)


def _what_helps_most(context: Context, layout: ScoredLayout, budget: ErrorBudget) -> str:
    noun = say.meter_noun(context)
    regulators = layout.causes.share_of_regulators
    records = "the impedances" if budget.impedances >= budget.taps - regulators else "the taps"
    delays = _share_of_the_delays(context, layout)  # more late meters cannot tell what has changed since
    shares = {
        f"More {noun}s": budget.forecasts + budget.source + budget.existing_meters - delays,
        "Reports that come sooner": delays,
        f"More precise {noun}s": budget.new_meters,
        f"Better records of {records}": budget.impedances + budget.taps - regulators,
        "Reading the regulators' taps": regulators,
    }
    return max(shares, key=lambda mend: past_rounding(shares[mend]))


def budget_line(context: Context, layout: ScoredLayout, subject: str = "The error that is left") -> list[str]:
    if layout.rms_after == 0:
        return []
    budget = layout.error_budget
    if budget is None:
        return [f"There is no error budget. {_TOO_DELICATE}"]
    shares = {name: getattr(budget, cause) for cause, name in cause_names(context).items()}
    named = [name for name, share in shares.items() if share >= _LEAST_SHARE_NAMED]
    named.sort(key=lambda name: -past_rounding(shares[name]))
    causes = listing(f"{name} ({100 * shares[name]:.0f} %)" for name in named)
    return [f"{subject} is due to {causes}. {_what_helps_most(context, layout, budget)} would help most."]


def if_ignored(context: Context, layout: ScoredLayout) -> str:
    """A sentence to follow the layout's effect, with a space before it; or nothing, if the network is exact."""
    if not context.has_an_uncertain_network:
        return ""
    if layout.rms_if_ignored is None:
        return " The error of an estimator that takes the network as exact cannot be computed accurately here."
    digits = min(say.digits_apart(layout.rms_after, layout.rms_if_ignored), 4)
    allowing, ignoring = (
        say.error_text(rms, context.unit, digits) for rms in (layout.rms_after, layout.rms_if_ignored)
    )
    start = " An estimator that takes the network as exact"
    if allowing == ignoring:
        return f"{start} leaves about the same {say.rms_name(context)}."
    return f"{start} leaves the {say.rms_name(context)} at {ignoring}, in place of {allowing}."


def budget_tables(context: Context, layouts: Mapping[str, ScoredLayout]) -> list[TextTable]:
    names = cause_names(context)
    budgets = {name: layout.error_budget for name, layout in layouts.items() if layout.error_budget is not None}
    used = [cause for cause in names if any(getattr(budget, cause) for budget in budgets.values())]
    rows = []
    for name, budget in budgets.items():
        row = {"Layout": name}
        for cause in used:
            row[say.capitalised(names[cause].removeprefix("the "))] = f"{100 * getattr(budget, cause):.0f} %"
        rows.append(row)
    return [TextTable("Shares of the squared error that is left", rows, ["Layout"])] if rows else []
