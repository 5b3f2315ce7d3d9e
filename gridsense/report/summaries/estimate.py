"""What a state estimate says."""

import math
from collections.abc import Sequence

from gridsense.errors import counted, listing
from gridsense.grid.buses import Bus, CircuitId
from gridsense.grid.model import Grid
from gridsense.grid.parts import BranchEnd
from gridsense.meters.meter import site_text
from gridsense.outcomes import EstimateOutcome, FitTest, FlowEstimate, InjectionEstimate, ParameterEstimate
from gridsense.outcomes.track import CLEARLY_OFF
from gridsense.report import wording as say
from gridsense.report.summaries import next_steps
from gridsense.report.summaries.parts import Summary, TextTable

_MOST_BUSES_IN_DETAIL = 40


def of_estimate(result: EstimateOutcome, verbose: bool) -> Summary:
    grid = result.context.grid
    assert grid is not None
    worst = max(result.buses, key=lambda bus: bus.vm_std_pu)
    sigma = say.error_text(100 * worst.vm_std_pu, "%")
    headline = f"The least certain voltage is at bus {grid.shown(worst.bus)}: σ {sigma} of nominal"

    verdict = [] if result.fit is None else [_fit_text(result.fit)]
    if result.critical:
        readings = (f"{row.place} ({row.kind} at {_site(grid, row.bus, row.to_bus)})" for row in result.critical)
        count = counted(len(result.critical), "critical measurement")
        verdict.append(f"{count}, which no other can check: {listing(readings)}.")

    off = _clearly_off(result.parameters)
    if off:
        differences = [parameter_text(grid, row) for row in off]
        verdict.append(f"The readings differ from the case in {listing(differences, 3)}.")

    tables = [_suspects_table(result, grid), _regulators_table(result, grid), _voltage_table(result)]
    details = []
    if verbose or len(result.buses) <= _MOST_BUSES_IN_DETAIL:
        tables += [
            *_power_tables(result, grid),
            _readings_table(result, grid),
            parameters_table(result.parameters, grid),
        ]
    else:
        rest = "flows, residuals, impedances and taps" if result.parameters else "flows and residuals"
        details.append(f"The injections, {rest} are in --verbose, --json and --out estimate.xlsx.")
    has_bad_data = result.fit is not None and result.fit.failed
    tables = [table for table in tables if table.rows]
    return Summary(
        headline, verdict, _next_step(result, has_bad_data), tables, details, is_sure=not (has_bad_data or off)
    )


def _clearly_off(parameters: Sequence[ParameterEstimate]) -> list[ParameterEstimate]:
    """Those that the readings put far from the case's values, the most deviations away first."""
    records = [row for row in parameters if not (row.tap and row.tap.is_regulated)]
    off = [row for row in records if abs(row.estimate or 0.0) > CLEARLY_OFF * row.std]
    return sorted(off, key=lambda row: -abs(row.estimate or 0.0) / max(row.std, 1e-300))


def _next_step(result: EstimateOutcome, has_bad_data: bool) -> str:
    if result.bad_data and result.bad_data[0].place.startswith("the regulator's"):
        return "check that the regulator named below is in automatic control, with the case's settings."
    if result.bad_data and result.bad_data[0].place.startswith("the case's"):
        return f"check the first suspect below, which is the case's own {result.bad_data[0].kind}, then estimate again."
    if result.bad_data:
        return "correct or remove the suspect readings below, then estimate again."
    if has_bad_data:
        return "check the readings' sigmas, and the case's switches and taps."
    return next_steps.to_mend_the_model(result.context) or "find where new meters help most, with gridsense place."


def _fit_text(fit: FitTest) -> str:
    if fit.degrees_of_freedom <= 0:
        return "There is no spare reading, so bad data cannot be detected."
    finding = "Bad data found" if fit.failed else "No bad data found"
    if fit.failed and fit.chi_squared <= fit.chi_squared_limit:
        finding += " in a single residual, though the whole fits"
    return (
        f"{finding}: chi-squared is {fit.chi_squared:,.1f} against a limit of {fit.chi_squared_limit:,.1f}, "
        f"with {counted(fit.degrees_of_freedom, 'degree')} of freedom."
    )


def _site(grid: Grid, bus: Bus, to_bus: Bus | None, circuit: CircuitId | None = None) -> str:
    near, far = (grid.short_name(own) if isinstance(own, str) else own for own in (bus, to_bus))
    assert near is not None
    return site_text(near, far, circuit)


def _cell(value: float | None, form: str) -> str:
    return "" if value is None else f"{value:z{form}}"


def _voltage_table(result: EstimateOutcome) -> TextTable:
    rows = [
        {
            "Bus": say.short_name(result.context, bus.bus),
            "Phase": bus.phase or "",
            "Name": say.name_beside(result.context, bus.bus),
            "Voltage, pu": f"{bus.vm_pu:.5f}",
            "σ, pu": f"{bus.vm_std_pu:.6f}",
            "Angle, °": f"{bus.va_degree:.3f}",
            "σ, °": f"{bus.va_std_degree:.4f}",
        }
        for bus in result.buses
    ]
    return TextTable("Voltages", rows, ["Name"])


def _suspects_table(result: EstimateOutcome, grid: Grid) -> TextTable:
    rows = [
        {
            "Reading": reading.place,
            "Kind": reading.kind,
            "At": _site(grid, reading.bus, reading.to_bus),
            "Phase": reading.phase or "",
            "Normalised residual": _cell(reading.normalised_residual, ".1f"),
        }
        for reading in result.bad_data
    ]
    return TextTable("Suspect readings, worst first", rows, ["Reading"])


def _power_cells(power: InjectionEstimate | FlowEstimate, decimals: int) -> dict[str, str]:
    figures = {"P, MW": power.p_mw, "σ, MW": power.p_std_mw, "Q, Mvar": power.q_mvar, "σ, Mvar": power.q_std_mvar}
    return {"Phase": power.phase or ""} | {name: _cell(figure, f".{decimals}f") for name, figure in figures.items()}


def _power_tables(result: EstimateOutcome, grid: Grid) -> list[TextTable]:
    """The injections and the flows, with about five digits for the largest flow."""
    largest = max(abs(flow.p_mw) for flow in result.flows)
    decimals = 4 - int(math.log10(largest + 1e-9))
    decimals = min(max(decimals, 2), 7)
    injections = [{"Bus": grid.short_name(row.bus), **_power_cells(row, decimals)} for row in result.injections]
    flows = [{"Site": branch_of(grid, row), **_power_cells(row, decimals)} for row in result.flows]
    return [
        TextTable("Injections (load is positive)", injections),
        TextTable("Flows into each branch end", flows, ["Site"]),
    ]


def _readings_table(result: EstimateOutcome, grid: Grid) -> TextTable:
    rows = [
        {
            "Reading": row.place,
            "Kind": row.kind,
            "At": _site(grid, row.bus, row.to_bus, row.circuit),
            "Phase": row.phase or "",
            "Value": _cell(row.value, ".5f"),
            "Residual": _cell(row.residual, ".5f"),
            "Normalised": _cell(row.normalised_residual, ".1f"),
            "Redundancy": _cell(row.redundancy, ".2f") or "exact",
        }
        for row in result.readings
    ]
    return TextTable("Readings", rows, ["Reading"])


def branch_of(grid: Grid, row: FlowEstimate | ParameterEstimate) -> str:
    return grid.short_name(grid.branches.end_name(BranchEnd(row.bus, row.to_bus, row.circuit)))


def parameter_text(grid: Grid, row: ParameterEstimate) -> str:
    phase = f" on phase {row.phase}" if row.phase else ""
    change = f"{100 * (row.estimate or 0.0):+.3g} %, σ {100 * row.std:.2g} %"
    if row.tap and row.tap.position is not None:
        change += f": position {row.tap.position:zg}, where the case has {row.tap.position_in_case:z.3g}"
    return f"the {row.kind} of {branch_of(grid, row)}{phase} ({change})"


def parameters_table(parameters: Sequence[ParameterEstimate], grid: Grid) -> TextTable:
    rows = [
        {
            "Of": row.kind,
            "Branch": branch_of(grid, row),
            "Phase": row.phase or "",
            "Above the case's, %": "" if row.estimate is None else f"{100 * row.estimate:z.2f}",
            "σ, %": f"{100 * row.std:.2f}",
            "σ before the readings, %": f"{100 * row.prior_std:.2f}",
            "Likely position": _cell(row.tap.position if row.tap else None, ".3g"),
        }
        for row in parameters
        if not (row.tap and row.tap.is_regulated)
    ]
    return TextTable("Uncertain impedances and taps", rows, ["Of", "Branch"])


def _regulators_table(result: EstimateOutcome, grid: Grid) -> TextTable:
    rows = [
        {
            "Branch": branch_of(grid, row),
            "Phase": row.phase or "",
            "Likely position": _cell(row.tap.position, ".3g"),
            "σ, steps": _cell(row.tap.position_std, ".1f"),
            "Ratio": _cell(row.tap.ratio, ".4f"),
            "Position in the case": _cell(row.tap.position_in_case, ".3g"),
        }
        for row in result.parameters
        if row.tap and row.tap.is_regulated
    ]
    return TextTable("Regulators", rows, ["Branch"])
