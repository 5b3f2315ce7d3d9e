"""What a comparison of layouts says."""

from gridsense.errors import counted, layout_called
from gridsense.outcomes import ComparedLayout, ComparisonOutcome, Context, past_rounding
from gridsense.report import proofs, verdicts
from gridsense.report import wording as say
from gridsense.report.summaries import causes, filters, limits, next_steps, reliability
from gridsense.report.summaries.parts import Summary, TextTable, back_test_table, scenarios_shown

_SITES_IN_A_CELL = 8


def of_comparison(result: ComparisonOutcome, verbose: bool) -> Summary:
    context = result.context
    leader = result.leader
    certificate = leader.certificate
    digits = say.digits_apart(result.objective_before, leader.objective_after)
    effect = say.effect(context, result.objective_before, leader.objective_after)
    if len(result.layouts) == 1:
        headline = f"With {layout_called(leader.name)}, {effect}"
        verdict = []
    else:
        headline = _leader_text(result)
        verdict = [f"With it, {effect}."]
    advice = verdicts.advice(result)
    verdict += [*_how_good(context, leader, digits), *advice, *limits.limit_line(context, leader.after)]
    first_calls, later_calls = limits.wrong_call_lines(context, result.before, leader.after, verbose)
    verdict[0] = " ".join([*first_calls, verdict[0]])
    if len(result.layouts) > 1:
        verdict[0] = f"It has {_meters_text(context, leader)}. {verdict[0]} {_runner_up_text(result)}"
    is_sure = not advice and certificate.best_is_nearly_optimal and not certificate.has_a_better_rival

    tables = [
        _errors_table(result, digits, bool(first_calls or later_calls)),
        _against_the_best_table(result, digits, verbose),
    ]
    details = [f"The floor is a proved limit: no layout of {_the_same(context)} can go under it.", *later_calls]
    whose = layout_called(leader.name)
    details += filters.beside_the_filter(context, leader.rms_after, leader.rms_static, leader.rms_if_biased, whose)
    details += causes.budget_line(context, leader, f"The error that {whose} leaves")
    if verbose:
        tables += causes.budget_tables(context, {layout.name: layout for layout in result.layouts})
    if context.scenario_weights:
        tables.append(_scenario_table(result, digits, verbose))
    if limits.are_wanted_in_full(context, verbose):
        states = {"Before": result.before} | {_heading(layout): layout.after for layout in result.layouts}
        tables += limits.limit_tables(context, states)
        learnt_margin = reliability.margin_line(leader.reliability) if leader.reliability else []
        details += [*learnt_margin, *limits.margin_lines(context, result.before, leader.after, not learnt_margin)]
    if leader.back_test:
        tests = {layout.name: layout.back_test for layout in result.layouts if layout.back_test}
        tables.append(back_test_table(context, tests))
        tables += _reliability_tables(result, verbose)
        line = verdicts.back_test_verdict(leader.back_test)
        best_observed = min(tests, key=lambda name: tests[name].check.observed_rms)
        if best_observed != leader.name:
            line += f" On that data, {layout_called(best_observed)} has the least RMS error."
        verdict.append(line)
        is_sure = is_sure and leader.back_test.check.agrees
    return Summary(headline, verdict, _next_step(context, leader), tables, details, is_sure)


def _reliability_tables(result: ComparisonOutcome, verbose: bool) -> list[TextTable]:
    """The events that each layout missed in the back-test, beside no new meters; and in full the margins too."""
    named = {"No new meters": result.reliability_before} | {_heading(own): own.reliability for own in result.layouts}
    by_layout = {name: own for name, own in named.items() if own is not None}
    tables = reliability.detection_tables(result.context, by_layout)
    if limits.are_wanted_in_full(result.context, verbose):
        tables += reliability.margin_table(by_layout)
    return tables


def _leader_text(result: ComparisonOutcome) -> str:
    """Which layout does best, and which others do as well."""
    context = result.context
    leader = result.leader
    what = "error" if context.minimises_rms else say.objective_name(context)
    text = f"Of these layouts, {leader.name} leaves the least {what}"
    least = past_rounding(leader.objective_after)
    others = [layout for layout in result.layouts if layout is not leader]
    tied = [layout.name for layout in others if past_rounding(layout.objective_after) == least]
    if not tied:
        return text
    return f"{text}, and so does {tied[0]}" if len(tied) == 1 else f"{text}, and so do {len(tied)} others"


def _meters_text(context: Context, layout: ComparedLayout) -> str:
    count = counted(len(layout.meters), say.meter_noun(context))
    if _shows_devices(layout):
        return f"{count}: {say.typed_meters(context, layout.meters, with_devices=True)}"
    return f"{count}, at {say.where(context, layout.meters)}"


def _runner_up_text(result: ComparisonOutcome) -> str:
    leader = result.leader
    others = [layout for layout in result.layouts if layout is not leader]
    second = min(others, key=lambda layout: past_rounding(layout.objective_after))
    unit = result.context.objective_unit
    if past_rounding(second.objective_after) == past_rounding(leader.objective_after):
        return f"The runner-up is {second.name}, with no margin."
    value = say.error_text(
        second.objective_after, unit, say.digits_apart(leader.objective_after, second.objective_after)
    )
    margin = say.error_text(second.objective_after - leader.objective_after, unit, 2)
    return f"The runner-up is {second.name}, with {value}: a margin of {margin}."


def _how_good(context: Context, leader: ComparedLayout, digits: int) -> list[str]:
    certificate = leader.certificate
    if not certificate.has_a_better_rival:
        return [proofs.proof(context, certificate, digits)]
    digits = max(digits, say.digits_apart(certificate.value, certificate.best))
    best = say.error_text(certificate.best, context.objective_unit, digits)
    like = "that costs no more" if context.priced else f"with as many {say.meter_noun(context)}s"
    which = _best_sites(context, leader) if _shows_devices(leader) else f"at {say.where(context, leader.best)}"
    return [
        f"A better layout {like} leaves {best}. It is {which}.",
        proofs.proof_of_a_rival(context, certificate, digits),
    ]


def _next_step(context: Context, leader: ComparedLayout) -> str:
    mend = next_steps.to_mend_the_model(context)
    if mend:
        return mend
    if leader.certificate.has_a_better_rival:
        return "consider the better layout. gridsense place finds it, and can save it with --out."
    return next_steps.to_try_the_layout(context)


def _best_sites(context: Context, layout: ComparedLayout, limit: int = 12) -> str:
    """The best layout like this one, as it would be typed."""
    return say.typed_meters(context, layout.best, _shows_devices(layout), limit)


def _shows_devices(layout: ComparedLayout) -> bool:
    """Whether bare sites would not say what the layout, or the best like it, is made of."""
    return any(meter.device not in ("voltage", "sensor") for meter in (*layout.meters, *layout.best))


def _the_same(context: Context) -> str:
    """What a layout shares with those that it is set beside."""
    shared = "cost" if context.priced else "count and devices"
    return f"the same {shared}{say.at_allowed_sites(context)}"


def _heading(layout: ComparedLayout) -> str:
    """A layout's name as a key. The space keeps it apart from the fixed keys, whatever the user called it."""
    return f"{layout.name} "


def _errors_table(result: ComparisonOutcome, digits: int, with_calls: bool) -> TextTable:
    context = result.context
    noun = say.meter_noun(context)
    in_the_field = context.field_check.rms_by_layout if context.field_check else None
    rows = []
    for layout in result.layouts:
        row = {
            "Layout": layout.name,
            f"{noun.capitalize()}s": str(len(layout.meters)),
            "Cost": "" if layout.cost is None else say.money(layout.cost),
            "Mean RMS" if context.scenario_weights else "RMS": say.figure(layout.rms_after, digits),
            "Worst voltage, unweighted" if context.is_of_limits else "Worst": say.worst_case_text(
                context, layout.after
            ),
            "Wrong calls": say.calls_text(layout.wrong_calls_after) if with_calls else "",
        }
        if context.has_an_uncertain_network:
            ignoring = layout.rms_if_ignored
            row["RMS if network errors are ignored"] = "" if ignoring is None else say.figure(ignoring, digits)
        row |= filters.filter_cells(context, layout.rms_static, layout.rms_if_biased, digits)
        if in_the_field:
            row[f"{say.objective_column(context)} in the field"] = say.figure(in_the_field[layout.name], digits)
        key_site = say.typed_meters(context, [layout.vital_meter], with_devices=False)
        row[f"RMS if key {noun} fails"] = f"{say.figure(layout.rms_after_loss, digits)} ({key_site})"
        rows.append(row)
    return TextTable(say.error_title(context.target), rows, ["Layout"])


def _against_the_best_table(result: ComparisonOutcome, digits: int, verbose: bool) -> TextTable:
    context = result.context
    rows = []
    for layout in result.layouts:
        certificate = layout.certificate
        rows.append(
            {
                "Layout": layout.name,
                say.objective_column(context): say.figure(certificate.value, digits),
                "Verdict": proofs.standing(certificate),
                "Best found": say.figure(certificate.best, digits),
                "Floor": proofs.floor_cell(certificate, digits),
                "Best layout": _best_sites(context, layout, len(layout.best) if verbose else _SITES_IN_A_CELL),
            }
        )
    return TextTable(f"Against the best of {_the_same(context)}", rows, ["Layout", "Verdict", "Best layout"])


def _scenario_table(result: ComparisonOutcome, digits: int, verbose: bool) -> TextTable:
    context = result.context
    states = {"Before": result.before} | {_heading(layout): layout.after for layout in result.layouts}
    rows = []
    scenarios, which = scenarios_shown(result.leader.after, verbose)
    for scenario in scenarios:
        row = {"Scenario": scenario}
        for heading, errors in states.items():
            accuracy = errors.by_scenario[scenario]
            row[heading] = say.figure(accuracy.worst if context.minimises_worst else accuracy.rms, digits)
        rows.append(row)
    shown = f"Error at the worst {say.item_noun(context.target)}" if context.minimises_worst else "RMS error"
    return TextTable(f"{shown}, {which}", rows, ["Scenario"])
