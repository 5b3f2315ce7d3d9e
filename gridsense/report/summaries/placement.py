"""What a placement says, and what the score of one layout says."""

from gridsense.errors import counted, layout_called
from gridsense.meters.kinds import SENSOR
from gridsense.meters.location import station_of
from gridsense.outcomes import Accuracy, LayoutOutcome, PlacementOutcome, ScoreOutcome
from gridsense.report import proofs, verdicts
from gridsense.report import wording as say
from gridsense.report.summaries import alternatives, causes, filters, limits, next_steps, reliability
from gridsense.report.summaries.parts import Summary, TextTable, back_test_table, scenarios_shown


def of_placement(result: PlacementOutcome, verbose: bool) -> Summary:
    context = result.context
    certificate = result.certificate
    digits = say.digits_apart(result.objective_before, result.objective_after)
    advice = verdicts.advice(result)
    verdict = [*_how_good(result, digits), *_tap_line(result), *advice, *limits.limit_line(context, result.after)]
    first_calls, later_calls = limits.wrong_call_lines(context, result.before, result.after, verbose)
    verdict[0] = " ".join([*first_calls, verdict[0]])
    tables = [*_order_table(result), *_error_tables(result, verbose)]
    details = [*later_calls, *_beside_the_filter(result), *causes.budget_line(context, result)]
    details += [*alternatives.side_by_side_line(result), *_margins(result, verbose)]
    if verbose:
        tables += alternatives.alternatives_table(result)
    if result.find_margins is not None:
        details.insert(0, reliability.placed_margin_line(result))
    is_sure = not advice and not result.better and (certificate.best_is_nearly_optimal or not result.meters)
    if result.back_test:
        tests = {"chosen from half of the history": result.back_test}
        line = verdicts.back_test_verdict(result.back_test)
        if result.back_test_last:
            tests["chosen from its earlier half"] = result.back_test_last
            line += verdicts.later_half_verdict(result.back_test_last)
        verdict.append(line)
        tables.append(back_test_table(context, tests))
        is_sure = is_sure and all(test.check.agrees for test in tests.values())
    if verbose and result.meters:
        details += proofs.floor_in_full(context, certificate, max(digits, 4))
    return Summary(_headline(result), verdict, _next_step(result), tables, details, is_sure)


def of_score(result: ScoreOutcome, verbose: bool) -> Summary:
    context = result.context
    effect = say.effect(context, result.objective_before, result.objective_after)
    key_site = say.where(context, [result.vital_meter])
    after_loss = say.error_text(result.rms_after_loss, context.unit)
    verdict = [
        f"If the {say.meter_noun(context)} at {key_site} fails, the {say.rms_name(context)} is {after_loss}."
        + causes.if_ignored(context, result),
        *limits.limit_line(context, result.after),
    ]
    next_step = next_steps.to_mend_the_model(context) or "set this layout beside the best like it, with compare."
    headline = f"With {layout_called(result.name)}, {effect}"
    first_calls, later_calls = limits.wrong_call_lines(context, result.before, result.after, verbose)
    verdict[0] = " ".join([*first_calls, verdict[0]])
    details = [
        *later_calls,
        *_beside_the_filter(result),
        *causes.budget_line(context, result),
        *_margins(result, verbose),
    ]
    return Summary(headline, verdict, next_step, _error_tables(result, verbose), details)


def _beside_the_filter(result: LayoutOutcome) -> list[str]:
    if not result.meters:
        return []
    return filters.beside_the_filter(result.context, result.rms_after, result.rms_static, result.rms_if_biased)


def _headline(result: PlacementOutcome) -> str:
    noun = say.meter_noun(result.context)
    if not result.meters:
        return f"No {noun} is needed"
    headline = f"Place {counted(len(result.meters), noun)}, at {say.where(result.context, result.meters)}"
    if result.cost is not None:
        headline += f", for a cost of {say.money(result.cost)}"
    return headline


def _how_good(result: PlacementOutcome, digits: int) -> list[str]:
    """What the meters do, whether fewer would do, and whether others would do better."""
    context = result.context
    goal = result.goal
    if goal is not None and all(step.required for step in result.steps):
        value = say.error_text(result.objective_after, context.unit)
        wanted = say.with_unit(f"{goal.rms:g}", context.unit)
        line = f"the {say.objective_name(context)} is {value}, which is within {wanted} already."
        return [f"With only what --require names, {line}" if result.meters else say.capitalised(line)]

    effect = say.effect(context, result.objective_before, result.objective_after)
    if _shows_devices(result):
        effect = f"with {say.typed_meters(context, result.meters, with_devices=True)}, {effect}"
    lines = [f"{say.capitalised(effect)}.{causes.if_ignored(context, result)}"]
    if goal is not None and result.least_cost is not None:
        lines.append(proofs.cheapest(context, goal, result.cost or 0.0, result.least_cost))
    elif goal is not None:
        fewest = proofs.fewest(context, goal, len(result.meters))
        if context.priced and result.cheaper is None:
            fewest += " To see whether any layout costs less, add --cheapest."
        lines.append(fewest)
    if result.better:
        digits = say.digits_apart(result.certificate.value, result.certificate.best)
        best = say.error_text(result.certificate.best, context.objective_unit, digits)
        meters = say.typed_meters(context, result.better, _shows_devices(result))
        lines.append(f"Not the best: {meters} would leave {best}.")
        return [*lines, proofs.proof_of_a_rival(context, result.certificate, digits)]
    return [*lines, proofs.proof(context, result.certificate, digits)]


def _tap_line(result: PlacementOutcome) -> list[str]:
    """Which of the meters are visits to off-load taps, in their order, and which are a regulator's telemetry."""
    context = result.context
    visits, telemetry = ([context.site(meter) for meter in own] for own in (result.tap_visits, result.tap_telemetry))
    sentences = []
    if visits:
        which = "this transformer" if len(visits) == 1 else "these transformers, in this order"
        sentences.append(f"To read off-load taps, first visit {which}: {say.short_names(context, visits, 8)}.")
    if telemetry:
        sentences.append(f"Have the regulator's position reported at {say.short_names(context, telemetry, 8)}.")
    return [" ".join(sentences)] if sentences else []


def _shows_devices(result: PlacementOutcome) -> bool:
    """Whether the sites alone do not say what to buy."""
    devices = {meter.device for meter in result.meters}
    return len(devices) > 1 or (result.context.priced and bool(devices - {SENSOR.name}))


def _next_step(result: PlacementOutcome) -> str:
    if result.context.minimises_loss and len(result.meters) == 1:
        return f"ask for two {say.meter_noun(result.context)}s or more, as a single one has none to stand in for it."
    mend = next_steps.to_mend_the_model(result.context)
    is_open = bool(result.meters) and not result.certificate.best_is_nearly_optimal
    if result.least_cost is not None and result.cost is not None:
        is_open |= result.least_cost < 0.99 * result.cost
    if not (is_open and result.can_search_further):
        return mend or next_steps.to_try_the_layout(result.context)
    how = "let the search run longer" if result.stopped else "search longer with --solver exact --time-limit 600"
    return f"{mend} For a closer proof, {how}." if mend else f"for a closer proof, {how}."


def _order_table(result: PlacementOutcome) -> list[TextTable]:
    """The meters in the order to install, with the objective after each."""
    if not result.meters:
        return []
    context = result.context
    digits = say.digits_apart(result.objective_before, result.objective_after)
    shows_devices = _shows_devices(result)
    site_column = "Site" if context.grid is None else "Bus"
    grid = context.grid
    rows = []
    for order, (meter, step) in enumerate(zip(result.meters, result.steps, strict=True), 1):
        removed = say.fall_text(result.objective_before, step.objective)
        rows.append(
            {
                "Order": f"{order} (required)" if step.required else str(order),
                site_column: say.short_name(context, meter.bus),
                "Branch": "" if meter.to_bus is None else say.short_name(context, context.site(meter)),
                "Name": say.name_beside(context, meter.bus),
                "Station": station_of(grid, meter) if grid and len(grid.stations.areas.names) > 1 else "",
                "Device": meter.device if shows_devices else "",
                "Cost": say.money(meter.cost) if context.priced else "",
                say.objective_column(context): say.error_text(step.objective, context.objective_unit, digits),
                "Share of it removed": "" if context.has_an_own_objective else removed,
            }
        )
    return [
        TextTable("In the order to install, with the error after each", rows, ["Site", "Name", "Station", "Device"])
    ]


def _error_tables(result: LayoutOutcome, verbose: bool) -> list[TextTable]:
    """The errors before and after: of the target, of the voltages if those are not it, and by scenario."""
    context = result.context
    before = result.before
    after = result.after
    tables = [_target_table(result)]
    if before.voltage is not None and after.voltage is not None:
        tables.append(_voltage_table(result, before.voltage, after.voltage))
    if context.scenario_weights:
        tables.append(_scenario_table(result, verbose))
    if limits.are_wanted_in_full(context, verbose):
        tables += limits.limit_tables(context, {"Before": before, "After": after})
    return tables


def _margins(result: LayoutOutcome, verbose: bool) -> list[str]:
    if not limits.are_wanted_in_full(result.context, verbose):
        return []
    has_a_learnt_one = isinstance(result, PlacementOutcome) and result.margins is not None
    return limits.margin_lines(result.context, result.before, result.after, of_voltages=not has_a_learnt_one)


def _over_the_scenarios(result: LayoutOutcome, label: str) -> str:
    return f"{label}, mean of the scenarios" if result.context.scenario_weights else label


def _figures_row(label: str, before: float, after: float) -> dict[str, str]:
    digits = say.digits_apart(before, after)
    return {"": label, "Before": say.figure(before, digits), "After": say.figure(after, digits)}


def _target_table(result: LayoutOutcome) -> TextTable:
    context = result.context
    rows = [
        _figures_row(_over_the_scenarios(result, "RMS"), result.rms_before, result.rms_after),
        {
            "": f"Worst {say.item_noun(context.target)}",
            "Before": say.worst_case_text(context, result.before),
            "After": say.worst_case_text(context, result.after),
        },
    ]
    if context.is_of_limits:
        del rows[1]  # the table of the voltages has the worst bus
    is_shown_above = context.minimises_rms or (context.minimises_worst and not context.is_weighted)
    if not is_shown_above and not context.has_an_own_objective:
        rows.append(_figures_row(say.objective_column(context), result.objective_before, result.objective_after))
    return TextTable(say.error_title(context.target), rows, [""])


def _voltage_table(result: LayoutOutcome, before: Accuracy, after: Accuracy) -> TextTable:
    rows = [
        _figures_row(_over_the_scenarios(result, "RMS"), before.rms, after.rms),
        {
            "": _over_the_scenarios(result, "Worst bus"),
            "Before": say.worst_text(result.context, before, "voltage"),
            "After": say.worst_text(result.context, after, "voltage"),
        },
    ]
    return TextTable(say.error_title("voltage"), rows, [""])


def _scenario_table(result: LayoutOutcome, verbose: bool) -> TextTable:
    context = result.context
    digits = say.digits_apart(result.rms_before, result.rms_after)
    rows = []
    names, which = scenarios_shown(result.after, verbose)
    for name in names:
        before = result.before.by_scenario[name]
        after = result.after.by_scenario[name]
        rows.append(
            {
                "Scenario": name,
                "Weight": f"{context.scenario_weights[name]:.3g}",
                "RMS before": say.figure(before.rms, digits),
                "RMS after": say.figure(after.rms, digits),
                "Worst before": say.worst_text(context, before, context.target) if context.minimises_worst else "",
                "Worst after": say.worst_text(context, after, context.target),
            }
        )
    return TextTable(f"{say.error_title(context.target)}, {which}", rows, ["Scenario"])
