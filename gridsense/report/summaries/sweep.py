"""What a sweep says."""

from dataclasses import replace

from gridsense.errors import counted
from gridsense.outcomes import SweepOutcome
from gridsense.report import proofs
from gridsense.report import wording as say
from gridsense.report.summaries import filters, limits, next_steps
from gridsense.report.summaries.parts import Summary, TextTable

_SITES_IN_A_CELL = 20


def of_sweep(result: SweepOutcome, verbose: bool) -> Summary:
    context = result.context
    last = result.points[-1]
    noun = say.meter_noun(context)
    digits = max(say.digits_apart(result.objective_before, last.certificate.value), 4)
    if result.by_cost:
        largest = f"a budget of {say.money(last.limit)}"
        choice = "choose a budget from the table, and give it to gridsense place with --budget."
    else:
        largest = counted(int(last.limit), noun)
        choice = f"choose a number of {noun}s from the table, and give it to gridsense place with -m."
    headline = f"With {largest}, {say.effect(context, result.objective_before, last.certificate.value)}"

    rows = [_row(result, number, digits, verbose) for number in range(len(result.points))]
    title = f"{say.objective_column(context)} by solver"
    if not context.has_an_own_objective:
        title += f", {say.unit_text(context)}"
    table = TextTable(title, rows, ["Verdict", _sites_column(result)])
    any_layout = proofs.layouts_text(context, replace(last.certificate.scope, count=None))
    details = [f"The floor is a proved limit: no {any_layout} can go under it."]
    if any(row["Eigenvalue floor"] for row in rows):
        details.append("The eigenvalue floor is what the paper's Theorem 1 proves alone.")
    is_sure = all(point.certificate.best_is_nearly_optimal for point in result.points)
    next_step = next_steps.to_heed_a_warning(context) or choice
    rms = min(last.rms.values())
    details += filters.beside_the_filter(context, rms, result.rms_static[-1], result.rms_if_biased[-1], largest)
    first_calls, later_calls = limits.wrong_call_lines(context, result.before, last.find_errors(), verbose)
    details += later_calls
    return Summary(headline, [" ".join([*first_calls, _how_good(result)])], next_step, [table], details, is_sure)


def _how_good(result: SweepOutcome) -> str:
    proved = sum(point.optimal for point in result.points)
    sites = say.at_allowed_sites(result.context)
    if proved == len(result.points):
        return f"Every layout in the table is proved optimal{sites}."
    floor = "the floor shows how low a better one could bring the error."
    if result.context.has_an_own_objective:
        floor = "the table says whether a better one was found."
    if not proved:
        return f"No layout in the table is proved optimal{sites}. For each, {floor}"
    verb = "is" if proved == 1 else "are"
    count = len(result.points)
    return f"Of the {count} layouts in the table, {proved} {verb} proved optimal{sites}. For the rest, {floor}"


def _sites_column(result: SweepOutcome) -> str:
    meters = [meter for point in result.points for meter in point.meters]
    are_buses = result.context.grid is not None and all(meter.to_bus is None for meter in meters)
    return "Buses" if are_buses else "Sites"


def _row(result: SweepOutcome, number: int, digits: int, verbose: bool) -> dict[str, str]:
    context = result.context
    point = result.points[number]
    biased = result.rms_if_biased[number] if verbose else None
    eigenvalue_floor = ""
    if verbose and context.minimises_rms and point.eigenvalue_floor is not None:
        eigenvalue_floor = say.floor_text(point.eigenvalue_floor, "", digits)
    with_calls = context.is_of_limits or limits.are_wanted_in_full(context, verbose)
    most_sites = len(point.meters) if verbose else _SITES_IN_A_CELL
    return {
        "Budget" if result.by_cost else "m": say.money(point.limit),
        **{solver: say.figure(value, digits) for solver, value in point.objective.items()},
        "Floor": proofs.floor_cell(point.certificate, digits),
        "Eigenvalue floor": eigenvalue_floor,
        **filters.filter_cells(context, result.rms_static[number], biased, digits),
        "Wrong calls": say.calls_text(point.find_errors().wrong_calls) if with_calls else "",
        "Verdict": proofs.standing(point.certificate),
        _sites_column(result): say.typed_meters(context, point.meters, len(context.devices) > 1, most_sites),
    }
