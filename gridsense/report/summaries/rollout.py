"""What a rollout says."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from gridsense.errors import counted, listing
from gridsense.outcomes import PlannedGrid, RolloutOutcome
from gridsense.report import wording as say
from gridsense.report.summaries.limits import are_wanted_in_full
from gridsense.report.summaries.next_steps import to_mend_the_model
from gridsense.report.summaries.parts import Summary, TextTable
from gridsense.report.trouble import grid_noun, troubled_grids

_ROWS_SHOWN = 20
_SITES_IN_A_CELL = 6
_NOTES_SHOWN = 5
_NEGLIGIBLE_GAP = 0.01


def objective_name(result: RolloutOutcome) -> str:
    context = result.context
    if context.minimises_worst:
        weighted = "weighted " if context.is_of_limits or any(grid.weight != 1 for grid in result.grids) else ""
        return f"{weighted}error at the worst {say.item_noun(context.target)}"
    rms = "risk-weighted RMS error" if context.is_of_limits else "RMS error"
    if context.minimises_loss:
        return f"{rms} once each grid has lost its key meter" if result.network is None else f"{rms} if one meter fails"
    return rms


def of_rollout(result: RolloutOutcome, verbose: bool) -> Summary:
    context = result.context
    digits = say.digits_apart(result.objective_before, result.objective_after)
    before, after, even = (
        say.error_text(figure, context.unit, digits)
        for figure in (result.objective_before, result.objective_after, result.objective_even)
    )
    change = f"stays at {after}" if before == after else f"falls from {before} to {after}"
    whole = "all the grids" if result.network is None else "the whole network"
    calls = say.wrong_calls(result.wrong_calls_before, result.wrong_calls_after)
    verdict = [" ".join([*calls * context.is_of_limits, f"Over {whole}, the {objective_name(result)} {change}."])]
    if result.equipped:
        same = "meters" if result.count is not None else "money"
        but = f", but it {misses}" if (misses := even_misses(result)) else ""
        verdict += [_proof(result, digits), f"The same {same}, spread evenly, would leave {even}{but}."]
    verdict += _limit_line(result)
    tables = [_ranked_table(result, verbose)] if result.equipped or troubled_grids(result) or verbose else []
    if result.failed:
        tables.append(_failed_table(result, verbose))
    if verbose:
        tables.append(_curve_table(result, digits))
    details = calls if are_wanted_in_full(context, verbose) and not context.is_of_limits else []
    if max(len(result.equipped), len(troubled_grids(result))) > _ROWS_SHOWN and not verbose:
        details.append(
            f"The table has the first {_ROWS_SHOWN}, and as many that are past a limit. For all, give --verbose, --out "
            "or --report."
        )
    details += _column_meanings(result) if verbose else []
    details += _grouped({grid.name: grid.cautions for grid in result.grids}, verbose)
    details += _grouped({grid.name: grid.notes for grid in result.grids}, verbose)
    return Summary(_headline(result), verdict, _next_step(result), tables, details, _is_nearly_optimal(result))


def even_misses(result: RolloutOutcome) -> str:
    if not result.missed_by_even:
        return ""
    return f"misses the target in {counted(result.missed_by_even, grid_noun(result))}"


def _column_meanings(result: RolloutOutcome) -> list[str]:
    lines = ["The floor is a proved limit: no plan within that count or budget can go under it."]
    if any(grid.weight != 1 for grid in result.grids):
        lines.append("A grid's weight is how much each of its buses counts in the error of them all.")
    if any(grid.has_limits for grid in result.grids):
        lines.append("A bus is too close to tell if the 99 % band of its estimate crosses a voltage limit.")
    return lines


def _headline(result: RolloutOutcome) -> str:
    if not result.equipped:
        return "No meter is needed" if result.target_error is not None else "No meter would lower the error"
    grids = f"{len(result.equipped):,} of {counted(len(result.grids), grid_noun(result))}"
    headline = f"Place {counted(result.meter_count, 'meter')} in {grids}"
    if result.context.priced or "visit_cost" in result.context.inputs:
        headline += f", for a cost of {say.money(result.cost)}"
    return f"{headline}, beginning with {result.equipped[0].name}"


def _is_nearly_optimal(result: RolloutOutcome) -> bool:
    if result.least_cost is not None:
        return result.cost <= (1 + _NEGLIGIBLE_GAP) * result.least_cost
    return result.objective_after <= (1 + _NEGLIGIBLE_GAP) * result.objective_floor


def _proof(result: RolloutOutcome, digits: int) -> str:
    context = result.context
    sites = " at the allowed sites" if result.limits_the_sites else ""
    if result.target_error is not None:
        goal = f"brings every {grid_noun(result)} to {say.with_unit(f'{result.target_error:g}', context.unit)}{sites}"
        if result.optimal:
            return f"Cheapest, proved: no plan of these meters that costs less {goal}."
        least = say.money(result.least_cost or 0.0)
        return f"Not proved cheapest: no plan of these meters that costs under {least} {goal}."
    if result.count is not None:
        plans = f"plan of {result.count:,} such meters{sites}"
    else:
        plans = f"plan of these meters{sites} that costs {say.money(result.budget or 0.0)} or less"
    if result.optimal:
        return f"Optimal, proved: no other {plans} can bring it lower."
    if result.objective_floor == 0:
        return "Not proved optimal: this is the best plan found. A better one may exist."
    floor = say.floor_text(result.objective_floor, context.unit, digits)
    standing = "Nearly optimal" if _is_nearly_optimal(result) else "Not proved optimal"
    return f"{standing}: no {plans} can bring it under {floor}."


def _limit_line(result: RolloutOutcome) -> list[str]:
    before = sum(len(grid.uncertain_before) for grid in result.grids)
    after = sum(len(grid.uncertain) for grid in result.grids)
    outside = sum(len(grid.outside) for grid in result.grids)
    sentences = []
    if after:
        grids = counted(sum(bool(grid.uncertain) for grid in result.grids), grid_noun(result))
        today = f"Today it is at {counted(before, 'bus')}." if before != after else "That is as many as today."
        sentences.append(f"With these meters, it is too close to tell at {counted(after, 'bus')} in {grids}. {today}")
    elif before:
        sentences.append(f"These meters settle the {counted(before, 'bus')} at which it is too close to tell today.")
    if outside:
        sentences.append(f"The voltage is surely outside a limit at {counted(outside, 'bus')}.")
    given = f" of {result.context.lines['Voltage limits']}" if "limits" in result.context.inputs else ""
    return [" ".join([f"Voltage limits{given}, at the operating points studied:", *sentences])] if sentences else []


def _next_step(result: RolloutOutcome) -> str:
    context = result.context
    if result.failed:
        return "mend the grids that failed, and run this again. With --resume FOLDER, the others are not studied twice."
    if context.cautions:
        return "read the warnings above before you act on these figures."
    if not _is_nearly_optimal(result) and "solver" not in context.inputs:
        return "for a closer proof, search longer with --solver exact --time-limit 600."
    if result.network is not None:
        return to_mend_the_model(context) or "save the plan with --out, and try it with gridsense validate CASE PLAN."
    if context.assumes_measurements:
        return (
            "list each grid's own meters, in a table with the columns case and measurements. A typical set is assumed."
        )
    return "save the plan with --out, and look at one grid with gridsense compare CASE PLAN."


def _ranked_table(result: RolloutOutcome, verbose: bool) -> TextTable:
    context = result.context
    shown = {grid.name for grid in (*result.equipped[:_ROWS_SHOWN], *troubled_grids(result)[:_ROWS_SHOWN])}
    grids = [grid for grid in result.grids if verbose or grid.name in shown]
    noun = say.capitalised(grid_noun(result))
    has_costs = context.priced or "visit_cost" in context.inputs
    what = "RMS" if context.minimises_rms else "Worst" if context.minimises_worst else "RMS if one fails,"
    has_weights = any(grid.weight != 1 for grid in result.grids)
    # Each grid has weights of its own, so errors that are weighted by risk cannot be set side by side.
    with_errors = not context.is_of_limits or result.wrong_calls_before is None
    rows = [
        {
            "Rank": "" if grid.rank is None else str(grid.rank),
            noun: grid.name,
            "Weight": f"{grid.weight:g}" if has_weights else "",
            "Meters": str(len(grid.meters)),
            "At": _sites(grid, context.priced, len(grid.meters) if verbose else _SITES_IN_A_CELL),
            "Cost": say.money(grid.cost) if has_costs else "",
            f"{what} before": say.figure(grid.objective_before) if with_errors else "",
            f"{what} after": say.figure(grid.objective_after) if with_errors else "",
            **(
                {"RMS after": say.figure(grid.rms_after)}
                if verbose and with_errors and not context.minimises_rms
                else {}
            ),
            "Wrong calls before": say.calls_text(grid.wrong_calls_before) if context.is_of_limits else "",
            "Wrong calls after": say.calls_text(grid.wrong_calls_after) if context.is_of_limits else "",
            "Lowest pu": f"{grid.lowest_voltage:.3f}",
            "Highest pu": f"{grid.highest_voltage:.3f}",
            "Highest loading": "" if grid.highest_loading is None else f"{grid.highest_loading:,.0f} %",
            "Buses too close to tell": str(len(grid.uncertain)) if grid.has_limits else "",
            "Those buses": listing(grid.uncertain_names, _SITES_IN_A_CELL) if verbose else "",
        }
        for grid in grids
    ]
    title = f"In the order to equip, with errors {say.unit_text(context)}" if with_errors else "In the order to equip"
    return TextTable(title, rows, [noun, "At", "Those buses"])


def _sites(grid: PlannedGrid, with_devices: bool, most: int) -> str:
    sites = zip(grid.meters, grid.site_names, strict=True)
    return listing((f"{meter.device}:{site}" if with_devices else site for meter, site in sites), most)


def _failed_table(result: RolloutOutcome, verbose: bool) -> TextTable:
    failed = result.failed if verbose else result.failed[:_ROWS_SHOWN]
    title = "Failed" if len(failed) == len(result.failed) else f"The first {len(failed)} that failed"
    return TextTable(title, [{"Grid": grid.name, "Reason": grid.reason} for grid in failed], ["Grid", "Reason"])


def _curve_table(result: RolloutOutcome, digits: int) -> TextTable:
    rows = [
        {
            "Budget" if result.count is None else "Meters": say.money(point.limit),
            "Best found": say.figure(point.objective_after, digits),
            "Floor": say.floor_text(point.objective_floor, "", digits) if point.objective_floor else "none",
        }
        for point in result.curve
    ]
    return TextTable(f"{say.capitalised(objective_name(result))}, {say.unit_text(result.context)}", rows)


def _grouped(notes: Mapping[str, Sequence[str]], verbose: bool) -> list[str]:
    """Each of the grids' notes once, with the grids that have it."""
    names = defaultdict(list)
    for name, own in notes.items():
        for note in own:
            names[note].append(name)
    lines = [f"For {listing(own, 3)}: {note}" for note, own in names.items()]
    if verbose or len(lines) <= _NOTES_SHOWN:
        return lines
    return [*lines[:_NOTES_SHOWN], f"For {len(lines) - _NOTES_SHOWN:,} more like these, give --verbose or --out."]
