"""What each result says, as sentences and tables of text. The terminal, Jupyter and the report all show this."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import singledispatch

from gridsense.errors import counted, listing
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.planning.meters import Site, site_text
from gridsense.planning.outcomes import (
    CONFIDENCE,
    BackTest,
    ComparedLayout,
    ComparisonOutcome,
    Context,
    CoverOutcome,
    EstimateOutcome,
    FlaggedReading,
    FlowEstimate,
    InjectionEstimate,
    Outcome,
    PlacementOutcome,
    SweepOutcome,
    ValidationOutcome,
)
from gridsense.planning.phased import phase_of
from gridsense.report import verdicts
from gridsense.report import wording as say
from gridsense.report.limits import limit_tables, limit_verdict

_MOST_BUSES_IN_DETAIL = 40
_TEXT_COLUMNS = ("Name", "Device", "Layout", "Scenario", "Sites", "Best layout", "Reading", "Site", "Agrees", "Alias")


@dataclass(frozen=True)
class TextTable:
    title: str
    rows: Sequence[Mapping[str, str]]

    @property
    def columns(self) -> list[str]:
        """A column that is empty in every row is left out."""
        return [name for name in self.rows[0] if any(row[name] for row in self.rows)]

    def is_text(self, column: str) -> bool:
        return column in _TEXT_COLUMNS or not column


@dataclass(frozen=True)
class Summary:
    headline: str
    tables: Sequence[TextTable] = ()
    verdict: Sequence[str] = field(default_factory=list)
    is_sure: bool = True
    cautions: Sequence[str] = ()


def summarise(result: Outcome) -> Summary:
    summary = _summary(result)
    cautions = verdicts.cautions(result)
    advice = verdicts.advice(result)
    verdict = [*advice, *summary.verdict, *verdicts.field_comfort(result)]
    summary = replace(summary, cautions=cautions, verdict=verdict, is_sure=summary.is_sure and not cautions + advice)
    return summary if result.context.grid is None else _by_name(summary, result.context.grid)


def _by_name(summary: Summary, grid: Grid) -> Summary:
    """Nobody can read an mRID."""
    if grid.finder.is_numbered or not grid.bus_names:
        return summary

    def named(text: str) -> str:
        return re.sub(r"[\w-]{16,}", lambda word: grid.short_name(word[0]), text)

    def cells(row: Mapping[str, str]) -> dict[str, str]:
        shown = {column: named(cell) for column, cell in row.items()}
        return shown | {"Name": ""} if "Name" in row and shown.get("Bus") == row["Name"] else shown

    tables = [TextTable(table.title, list(map(cells, table.rows))) for table in summary.tables]
    return replace(summary, headline=named(summary.headline), tables=tables, verdict=list(map(named, summary.verdict)))


@singledispatch
def _summary(result: Outcome) -> Summary:
    raise TypeError(type(result))


def bus_name(context: Context, bus: Site) -> str:
    return "" if context.grid is None else context.grid.bus_names.get(bus, "")


def _best_sites(context: Context, layout: ComparedLayout, limit: int = 12) -> str:
    """As they would be typed."""
    is_plain = {meter.device for meter in (*layout.meters, *layout.best)} <= {"voltage", "sensor"}
    return listing((("" if is_plain else f"{meter.device}:") + context.site(meter) for meter in layout.best), limit)


def _back_test_table(context: Context, tests: Mapping[str, BackTest]) -> TextTable:
    rows = [
        {
            "Layout": name,
            "Predicted RMS": say.figure(test.check.predicted_rms),
            "Observed RMS": say.figure(test.check.observed_rms),
            f"{CONFIDENCE * 100:g} % interval": " to ".join(map(say.figure, test.check.rms_interval)),
            "95th percentile": say.figure(test.percentile_95),
            "Worst": f"{say.figure(test.worst)} at {test.worst_at}, {test.worst_time}",
        }
        for name, test in tests.items()
    ]
    return TextTable(f"{say.error_title(context.target)}, on data that was not learnt from", rows)


@_summary.register
def _placement(result: PlacementOutcome) -> Summary:
    context = result.context
    before = result.before
    after = result.after
    digits = say.digits_apart(result.rms_before, result.rms_after)
    noun = say.meter_noun(context)
    site_column = "Site" if context.grid is None else "Bus"
    steps = [
        {
            "Order": f"{order}{' (required)' * step.required}",
            site_column: str(meter.bus),
            "Branch": "" if meter.to_bus is None else context.site(meter),
            "Name": bus_name(context, meter.bus),
            "Device": meter.device if context.priced or len({m.device for m in result.meters}) > 1 else "",
            "Cost": say.money(meter.cost) if context.priced else "",
            f"{'Mean ' * bool(context.scenario_weights)}RMS error then": say.error_text(step.rms, context.unit, digits),
            "Fall so far": say.fall_text(result.rms_before, step.rms),
        }
        for order, (meter, step) in enumerate(zip(result.meters, result.steps, strict=True), 1)
    ]
    tables = [TextTable("In the order to install", steps)] if steps else []
    for target, old, new in ((context.target, before.target, after.target), ("voltage", before.voltage, after.voltage)):
        if old is not None and new is not None:
            apart = say.digits_apart(old.rms, new.rms)
            is_by_scenario = bool(context.scenario_weights) and old is before.target
            worst = [
                say.worst_case_text(errors, target) if is_by_scenario else say.worst_text(accuracy, target)
                for errors, accuracy in ((before, old), (after, new))
            ]
            mean = ", mean of the scenarios" * bool(context.scenario_weights)
            rows = [
                {"": f"RMS{mean}", "Before": say.figure(old.rms, apart), "After": say.figure(new.rms, apart)},
                {
                    "": f"Worst {say.item_noun(target)}{mean * (not is_by_scenario)}",
                    "Before": worst[0],
                    "After": worst[1],
                },
            ]
            if context.objective == "loss" and old is before.target:
                lost = say.figure(result.rms_after_loss, apart)
                rows.append({"": f"RMS if the key {noun} fails", "Before": "", "After": lost})
            tables.append(TextTable(say.error_title(target), rows))
    tables += [TextTable(*table) for table in limit_tables(context, {"Before": before, "After": after})]
    if context.scenario_weights:
        rows = [
            {
                "Scenario": name,
                "Weight": f"{weight:.3g}",
                "RMS before": say.figure(before.by_scenario[name].rms, digits),
                "RMS after": say.figure(after.by_scenario[name].rms, digits),
                "Worst after": say.worst_text(after.by_scenario[name], context.target),
            }
            for name, weight in context.scenario_weights.items()
        ]
        tables.append(TextTable(f"{say.error_title(context.target)}, by scenario", rows))
    headline = f"No {noun} is needed"
    if result.meters:
        headline = f"Place {counted(len(result.meters), noun)}, at {say.where(context, result.meters)}"
        headline += "" if result.cost is None else f", for a cost of {say.money(result.cost)}"
    verdict = verdicts.certificate(result)
    is_sure = result.optimal or not result.meters
    verdict += limit_verdict(context, before, after)
    if test := result.back_test:
        tables.append(_back_test_table(context, {"chosen from half of the history": test}))
        verdict = [*verdict, verdicts.back_test_verdict(test)]
        is_sure = is_sure and test.check.agrees
    return Summary(headline, tables, verdict, is_sure)


@_summary.register
def _sweep(result: SweepOutcome) -> Summary:
    context = result.context
    digits = max(say.digits_apart(result.before.target.rms, min(result.points[-1].rms.values())), 4)
    rows = [
        {
            "Budget" if result.by_cost else "m": say.money(point.limit),
            **{solver: say.figure(rms, digits) for solver, (rms, _, _) in standings.items()},
            "Floor": say.floor_text(min(standings.values()).floor, "", digits),
            "Eigenvalue floor": ""
            if point.eigenvalue_floor is None or context.objective != "rms"
            else say.floor_text(point.eigenvalue_floor, "", digits),
            "Proved": "yes" if point.optimal else "no",
        }
        for point, standings in zip(result.points, result.standings, strict=True)
    ]
    offered = "this catalogue's meters" if context.priced else say.devices_text(context.devices)
    offered += say.at_allowed_sites(context)
    verdict = [
        f"With no new {say.meter_noun(context)} the {say.objective_name(context)} is "
        f"{say.error_text(result.start, context.unit, digits)}.",
        f"No layout of {offered} can go under the floor. Where it is proved, the best solver's layout is optimal.",
        *["The eigenvalue floor is what the paper's Theorem 1 proves alone."] * bool(rows[0]["Eigenvalue floor"]),
    ]
    against = "the budget" if result.by_cost else f"the number of {say.meter_noun(context)}s"
    return Summary(
        f"The {say.objective_name(context)} against {against}",
        [TextTable(say.error_title(context.target), rows)],
        verdict,
    )


def _like(layout: ComparedLayout, context: Context) -> str:
    sites = say.at_allowed_sites(context)
    if context.priced:
        return f"layout from this catalogue{sites} for a cost of {say.money(layout.cost or 0)}"
    devices = say.devices_text(((meter.kind, meter.sigma) for meter in layout.meters), len(layout.meters))
    return f"layout of {devices}{sites}" if len(layout.meters) > 1 else f"{devices}{sites}"


@_summary.register
def _comparison(result: ComparisonOutcome) -> Summary:
    context = result.context
    leader = result.leader
    layouts = result.layouts
    digits = say.digits_apart(result.before.target.rms, leader.rms_after)
    noun = say.meter_noun(context)
    in_the_field = context.field_check and context.field_check.rms_by_layout
    rms = "Mean RMS" if context.scenario_weights else "RMS"
    aim = {"rms": rms, "worst": "Worst", "loss": "RMS after a loss"}[context.objective]
    errors = [
        {
            "Layout": layout.name,
            f"{noun.capitalize()}s": str(len(layout.meters)),
            "Cost": "" if layout.cost is None else say.money(layout.cost),
            rms: say.figure(layout.rms_after, digits),
            "Worst": say.worst_case_text(layout.after, context.target),
            f"{aim.removeprefix('Mean ')} in the field": say.figure(in_the_field[layout.name], digits)
            if in_the_field
            else "",
            f"RMS if key {noun} fails": (
                f"{say.figure(layout.rms_after_loss, digits)} ({context.site(layout.vital_meter)})"
            ),
        }
        for layout in layouts
    ]
    distances = [
        {
            "Layout": layout.name,
            aim: say.figure(layout.standing.value, digits),
            "Best RMS" if aim == rms else "Best": say.figure(layout.standing.best, digits),
            "Floor": say.floor_text(layout.standing.floor, "", digits),
            "Proved": "yes" if layout.best_is_optimal else "no",
            "Best layout": _best_sites(context, layout, 8),
        }
        for layout in layouts
    ]
    same = "cost" if context.priced else "count and devices"
    tables = [
        TextTable(say.error_title(context.target), errors),
        TextTable(f"Against the best of the same {same}{say.at_allowed_sites(context)}", distances),
    ]
    if context.scenario_weights:
        rows = [
            {"Scenario": name, "Before": say.figure(before.rms, digits)}
            | {f"{layout.name} ": say.figure(layout.after.by_scenario[name].rms, digits) for layout in layouts}
            for name, before in result.before.by_scenario.items()
        ]
        tables.append(TextTable("RMS error by scenario", rows))
    states = {"Before": result.before} | {f"{layout.name} ": layout.after for layout in layouts}
    tables += [TextTable(*table) for table in limit_tables(context, states)]
    if tests := {layout.name: layout.back_test for layout in layouts if layout.back_test}:
        tables.append(_back_test_table(context, tests))
    unit = context.unit
    sure = leader.optimal
    verdict = [
        f"The layout {leader.name} takes the {say.rms_name(context)} "
        f"from {say.error_text(result.before.target.rms, unit, digits)} to "
        f"{say.error_text(leader.rms_after, unit, digits)}."
    ]
    it = "it" if context.objective == "rms" else f"the {say.objective_name(context)}"
    if context.objective != "rms":
        verdict.append(f"It leaves {it} at {say.error_text(leader.standing.value, unit, digits)}.")
    if sure:
        better = "remove more error" if context.objective == "rms" else "do better"
        verdict.append(f"Optimal, proved: no other {_like(leader, context)} can {better}.")
    else:
        if leader.has_a_better_rival:
            verdict.append(
                f"A better {_like(leader, context)} exists: {_best_sites(context, leader)} leaves "
                f"{say.error_text(leader.standing.best, unit, digits)}."
            )
        else:
            lower = say.gap_text(leader.standing.possible_fall)
            verdict.append(
                f"No better {_like(leader, context)} was found, but it is not proved optimal: "
                f"the error could be up to {lower} lower."
            )
        verdict.append(
            f"No {_like(leader, context)} can bring {it} under "
            f"{say.floor_text(leader.standing.floor, unit, max(digits, 4))}."
        )
    verdict += limit_verdict(context, result.before, leader.after)
    if leader.back_test:
        verdict.append(verdicts.back_test_verdict(leader.back_test))
        observed = min(tests, key=lambda name: tests[name].check.observed_rms)
        verdict += [f"In the back-test the layout {observed} does best."] * (observed != leader.name)
        sure = sure and leader.back_test.check.agrees
    headline = (
        f"Of these layouts, {leader.name} leaves the least error" if len(layouts) > 1 else f"The layout {leader.name}"
    )
    return Summary(headline, tables, verdict, sure)


def _reading_row(reading: FlaggedReading) -> dict[str, str]:
    residual = "" if reading.normalised_residual is None else f"{reading.normalised_residual:.1f}"
    return {
        "Reading": reading.place,
        "Kind": reading.kind,
        "At": site_text(reading.bus, reading.to_bus),
        "Normalised residual": residual,
    }


def _power_cells(power: InjectionEstimate | FlowEstimate, decimals: int) -> dict[str, str]:
    names = ("P, MW", "σ, MW", "Q, Mvar", "σ, Mvar")
    figures = power.p_mw, power.p_std_mw, power.q_mvar, power.q_std_mvar
    return {name: f"{figure:z.{decimals}f}" for name, figure in zip(names, figures, strict=True)}


def _phase_cell(row: object) -> dict[str, str]:
    return {"Phase": phase_of(row)} if phase_of(row) else {}


def _estimate_details(result: EstimateOutcome) -> list[TextTable]:
    grid = result.context.grid
    assert grid is not None
    decimals = min(max(4 - int(math.log10(max(abs(flow.p_mw) for flow in result.flows) + 1e-9)), 2), 7)
    injections = [{"Bus": str(row.bus), **_phase_cell(row), **_power_cells(row, decimals)} for row in result.injections]
    flows = [
        {"Site": grid.branches.end_name(BranchEnd(*row[:3])), **_phase_cell(row), **_power_cells(row, decimals)}
        for row in result.flows
    ]

    def cell(value: float | None, form: str) -> str:
        return "" if value is None else f"{value:z{form}}"

    readings = [
        {
            "Reading": row.place,
            "Kind": row.kind,
            "At": site_text(row.bus, row.to_bus, row.circuit),
            **_phase_cell(row),
            "Value": cell(row.value, ".5f"),
            "Residual": cell(row.residual, ".5f"),
            "Normalised": cell(row.normalised_residual, ".1f"),
            "Redundancy": cell(row.redundancy, ".2f") or "exact",
        }
        for row in result.readings
    ]
    tables = {"Injections (load is positive)": injections, "Flows into each branch end": flows, "Readings": readings}
    return [TextTable(title, rows) for title, rows in tables.items() if rows]


@_summary.register
def _estimate(result: EstimateOutcome) -> Summary:
    rows = [
        {
            "Bus": str(bus.bus),
            **_phase_cell(bus),
            "Name": bus_name(result.context, bus.bus),
            "Voltage, pu": f"{bus.vm_pu:.5f}",
            "σ, pu": f"{bus.vm_std_pu:.6f}",
            "Angle, °": f"{bus.va_degree:.3f}",
            "σ, °": f"{bus.va_std_degree:.4f}",
        }
        for bus in result.buses
    ]
    tables = [TextTable("Voltages", rows)]
    verdict = []
    fit = result.fit
    if is_short := len(result.buses) <= _MOST_BUSES_IN_DETAIL:
        tables += _estimate_details(result)
    if result.bad_data:
        tables.append(TextTable("Suspect readings, worst first", list(map(_reading_row, result.bad_data))))
    if fit is not None and fit.degrees_of_freedom > 0:
        verdict.append(
            f"{'Bad data found' if fit.failed else 'No bad data found'}: "
            f"chi-squared is {fit.chi_squared:,.1f} against a "
            f"limit of {fit.chi_squared_limit:,.1f}, with {counted(fit.degrees_of_freedom, 'degree')} of freedom."
        )
    elif fit is not None:
        verdict.append("There is no spare reading, so bad data cannot be detected.")
    if result.critical:
        where = listing(f"{item.place} ({item.kind} at {site_text(item.bus, item.to_bus)})" for item in result.critical)
        verdict.append(f"{counted(len(result.critical), 'critical measurement')}, which no other can check: {where}.")
    if not is_short:
        verdict.append("The injections, flows and residuals are in --json, or in --out estimate.xlsx.")
    worst = max(result.buses, key=lambda bus: bus.vm_std_pu)
    assert result.context.grid is not None
    where = result.context.grid.shown(worst.bus)
    headline = f"The least certain voltage is at bus {where}: σ {say.error_text(100 * worst.vm_std_pu, '%')} of nominal"
    return Summary(headline, tables, verdict, fit is None or not fit.failed)


@_summary.register
def _validation(result: ValidationOutcome) -> Summary:
    if test := result.back_test:
        noun = say.meter_noun(result.context)
        sites = say.where(result.context, result.meters)
        headline = f"A back-test on {test.times:,} times in alternate {test.period_name}s, with {noun}s at {sites}"
        return Summary(
            headline, [_back_test_table(result.context, {"": test})], [verdicts.back_test_verdict(test)], result.agrees
        )
    checks = {**result.by_scenario, "all, weighted " if result.by_scenario else "": result.overall}
    rows = [
        {
            "Scenario": name,
            "Predicted RMS": say.figure(check.predicted_rms, 4),
            "Observed RMS": say.figure(check.observed_rms, 4),
            f"{result.confidence * 100:g} % interval": " to ".join(say.figure(end, 4) for end in check.rms_interval),
            "Agrees": "yes" if check.agrees else "no",
        }
        for name, check in checks.items()
    ]
    verdict = [verdicts.validation_verdict(result.overall, result.trials, result.confidence)]
    if doubtful := [name for name, check in result.by_scenario.items() if not check.agrees]:
        verdict.append(f"On its own, it fails in the scenario {listing(doubtful)}.")
    where = say.where(result.context, result.meters)
    headline = f"{counted(result.trials, 'trial')} of the nonlinear estimator, with meters at {where}"
    return Summary(
        headline, [TextTable(say.error_title(result.context.target), rows)], verdict, result.agrees and not doubtful
    )


@_summary.register
def _cover(result: CoverOutcome) -> Summary:
    count = len(result.buses)
    grid = result.context.grid
    assert grid is not None
    sites = say.at_allowed_sites(result.context)
    verdict = (
        f"Fewest possible{sites}, proved."
        if result.optimal
        else f"Not proved the fewest: at least {result.fewest_possible:,} are needed{sites}."
    )
    headline = (
        f"Every bus is seen with {counted(count, 'PMU')}, at bus{'es' * (count != 1)} "
        f"{listing(map(grid.shown, result.buses), count)}"
    )
    if result.added is not None:
        headline = f"Add {counted(count, 'meter')} to make it observable: {listing(result.meters, count)}"
        headline = headline if count else "The grid is observable already"
    if result.cost is not None and result.least_cost is not None:
        headline += f", for a cost of {say.money(result.cost)}" * bool(count)
        open_text = f"Not proved the cheapest: it takes at least {say.money(result.least_cost)}{sites}."
        verdict = f"Cheapest possible{sites}, proved." if result.optimal else open_text
    return Summary(headline, verdict=[verdict], is_sure=result.optimal)
