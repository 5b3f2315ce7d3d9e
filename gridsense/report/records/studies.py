"""For each study, the body of its JSON object and the rows of its main table."""

import math
from collections.abc import Sequence
from functools import singledispatch
from itertools import accumulate

from gridsense.files.suffixes import ESTIMATE_TABLES
from gridsense.files.timing import TIMING_COLUMNS
from gridsense.meters.kinds import PMU
from gridsense.meters.location import MeterLocation, location_of
from gridsense.meters.meter import Meter
from gridsense.outcomes import (
    Alternative,
    ComparedLayout,
    ComparisonOutcome,
    Context,
    CoverOutcome,
    ErrorBudget,
    EstimateOutcome,
    Outcome,
    PlacementOutcome,
    ScoreOutcome,
    SideBySide,
    SweepOutcome,
    ValidationOutcome,
    error_gap,
)
from gridsense.report.records.errors import before_record, certificate_record, given_layout_record, layout_record
from gridsense.report.records.parts import (
    JsonObject,
    back_test_record,
    check_record,
    field_cells,
    meter_record,
    reliability_record,
)
from gridsense.report.wording import bus_name

_LONGEST_CELL = 32_000
#: The keys of a compared layout that do not fit in a cell.
_NESTED_KEYS = (
    "meters",
    "scenarios",
    "rms_by_period",
    "limits_after",
    "ratings_after",
    "coverage_by_hour",
    "coverage_by_month",
    "detection",
    "error_budget",
)


@singledispatch
def body(result: Outcome) -> JsonObject:
    raise TypeError(type(result))


@singledispatch
def as_rows(result: Outcome) -> list[JsonObject]:
    raise TypeError(type(result))


@body.register
def _placement(result: PlacementOutcome) -> JsonObject:
    record = {
        "buses": result.buses,
        "solver": result.solver,
        "efficacy": result.efficacy,
        "upper_bound": result.upper_bound,
        "gap": result.gap if math.isfinite(result.gap) else None,
        "optimal": result.optimal,
        "bounds": dict(result.bounds),
        "stopped": result.stopped or None,
    }
    if result.goal is not None:
        record |= {"target_error": result.goal.rms, "fewest_possible": result.goal.fewest_possible}
        record |= {"least_cost": result.least_cost, "cheaper": _cheaper(result)}
    return {
        **record,
        **before_record(result),
        "rms_floor": result.rms_floor,
        "error_gap": result.error_gap,
        **layout_record(result, result, result.certificate),
        "meters": [
            meter | {"alternatives": [_alternative(result, other) for other in others]} | cells
            for meter, others, cells in zip(
                _placed_meters(result), result.alternatives, _field_cells(result), strict=True
            )
        ],
        "tap_visits": [str(result.context.site(meter)) for meter in result.tap_visits],
        "side_by_side": [_side_by_side(result, group) for group in result.side_by_side],
        "back_test": None if result.back_test is None else back_test_record(result.back_test),
        "back_test_last": None if result.back_test_last is None else back_test_record(result.back_test_last),
        "margin_all": result.margin_all,
        "margin_all_before": None if result.margins is None else result.margins.before,
    }


def _field_cells(result: PlacementOutcome) -> list[JsonObject]:
    return field_cells([location_of(result.context.grid, meter) for meter in result.meters])


def _cheaper(result: PlacementOutcome) -> JsonObject | None:
    cheaper = result.cheaper
    if cheaper is None:
        return None
    meters = [meter_record(meter, is_priced=True) for meter in cheaper.meters]
    return {"cost": cheaper.cost, **_error_then(result, cheaper.objective), "meters": meters}


def _alternative(result: PlacementOutcome, other: Alternative) -> JsonObject:
    return meter_record(other.meter, result.context.priced) | _error_then(result, other.objective)


def _error_then(result: PlacementOutcome, objective: float) -> JsonObject:
    return {"rms_after": objective if result.context.minimises_rms else None, "objective_after": objective}


def _side_by_side(result: PlacementOutcome, group: SideBySide) -> JsonObject:
    return {
        "sites": list(map(result.context.site, group.meters)),
        "better_site": result.context.site(group.better),
        "better_sigma": group.better.sigma,
        "rms_after": group.rms,
    }


def _placed_meters(result: PlacementOutcome) -> list[JsonObject]:
    """Each meter, with the error once it and those before it are installed."""
    records = []
    for meter, step in zip(result.meters, result.steps, strict=True):
        record = meter_record(meter, result.cost is not None)
        record |= {"required": step.required, "gain": step.gain, "rms_error": step.rms}
        if not result.context.minimises_rms:
            record["objective_after"] = step.objective
        records.append(record)
    return records


@as_rows.register
def _placement_rows(result: PlacementOutcome) -> list[JsonObject]:
    context = result.context
    has_timings = any(meter.timing.is_given for meter in result.meters)
    rows = [
        {
            "order": order,
            "bus": meter["bus"],
            "bus_name": bus_name(context, meter["bus"]),
            **meter,
            "unit": context.unit,
            "alternatives": _sites_in_a_cell(context, others),
        }
        for order, (meter, others) in enumerate(zip(_placed_meters(result), result.alternatives, strict=True), 1)
    ]
    if has_timings:
        for row in rows:
            row |= {column: row.pop(column, None) for column in TIMING_COLUMNS}
    return [row | cells for row, cells in zip(rows, _field_cells(result), strict=True)]


def _sites_in_a_cell(context: Context, others: Sequence[Alternative]) -> str:
    """As many of the sites as a spreadsheet's cell holds."""
    sites = [context.site(other.meter) for other in others]
    lengths = accumulate(len(site) + 2 for site in sites)
    return ", ".join(site for site, length in zip(sites, lengths, strict=True) if length < _LONGEST_CELL)


@body.register
def _sweep(result: SweepOutcome) -> JsonObject:
    points = [
        {
            "budget" if result.by_cost else "m": point.limit,
            "buses": [meter.bus for meter in point.meters],
            "efficacy": dict(point.efficacy),
            "rms_after": dict(point.rms),
            "upper_bound": point.upper_bound,
            "bounds": dict(point.bounds),
            "rms_floor": point.rms_floor,
            "error_gap": error_gap(min(point.rms.values()), point.rms_floor),
            **certificate_record(point.certificate),
            **of_a_filter,
            "wrong_calls_after": point.find_errors().wrong_calls,
        }
        for point, of_a_filter in zip(result.points, _beside_the_filter(result), strict=True)
    ]
    return {**before_record(result), "points": points}


@as_rows.register
def _sweep_rows(result: SweepOutcome) -> list[JsonObject]:
    return [
        {
            "budget" if result.by_cost else "m": point.limit,
            **{f"efficacy_{solver}": value for solver, value in point.efficacy.items()},
            "upper_bound": point.upper_bound,
            "eigenvalue_bound": point.bounds.get("eigenvalue"),
            "rms_after": min(point.rms.values()),
            "rms_floor": point.rms_floor,
            "optimal": point.optimal,
            "sites": ",".join(result.context.site(meter) for meter in point.meters),
            **certificate_record(point.certificate),
            **(of_a_filter if result.context.filter else {}),
            "wrong_calls_after": point.find_errors().wrong_calls,
        }
        for point, of_a_filter in zip(result.points, _beside_the_filter(result), strict=True)
    ]


def _beside_the_filter(result: SweepOutcome) -> list[JsonObject]:
    pairs = zip(result.rms_static, result.rms_if_biased, strict=True)
    return [{"rms_static": static, "rms_if_biased": biased} for static, biased in pairs]


@body.register
def _comparison(result: ComparisonOutcome) -> JsonObject:
    record = {**before_record(result), "layouts": [_compared(layout, result) for layout in result.layouts]}
    if result.reliability_before is not None:
        record |= {f"{key}_before": value for key, value in reliability_record(result.reliability_before).items()}
    return record


def _compared(layout: ComparedLayout, result: ComparisonOutcome) -> JsonObject:
    record = {
        **given_layout_record(layout, result, layout.certificate),
        "best_objective": layout.certificate.best,
        "shortfall": layout.shortfall,
        "best_buses": [meter.bus for meter in layout.best],
        "best_efficacy": layout.best_efficacy,
        "best_rms": layout.best_rms,
        "best_is_optimal": layout.best_is_optimal,
        "upper_bound": layout.upper_bound,
        "rms_floor": layout.rms_floor,
        "error_gap": error_gap(layout.rms_after, layout.rms_floor),
    }
    if layout.back_test is not None:
        record |= back_test_record(layout.back_test)
    # A new column goes last, so that a spreadsheet that counts the columns still finds the others.
    record["optimal"] = record.pop("optimal")
    if layout.reliability is not None:
        record |= reliability_record(layout.reliability)
    record["rms_if_ignored"] = record.pop("rms_if_ignored")
    return record


@as_rows.register
def _comparison_rows(result: ComparisonOutcome) -> list[JsonObject]:
    rows = []
    for layout in result.layouts:
        row = {key: value for key, value in _compared(layout, result).items() if key not in _NESTED_KEYS}
        of_a_filter = {key: row.pop(key) for key in ("rms_static", "rms_if_biased")}
        wrong_calls = {"wrong_calls_after": row.pop("wrong_calls_after")}
        row |= {f"share_{cause}": getattr(layout.error_budget, cause, None) for cause in ErrorBudget._fields}
        rows.append(row | (of_a_filter if result.context.filter else {}) | wrong_calls)
    return rows


@body.register
def _score(result: ScoreOutcome) -> JsonObject:
    return {**before_record(result), **given_layout_record(result, result), "bus_errors": _bus_errors(result)}


@as_rows.register
def _score_rows(result: ScoreOutcome) -> list[JsonObject]:
    return _with_their_buses(result.context, _bus_errors(result))


def _with_their_buses(context: Context, rows: list[JsonObject]) -> list[JsonObject]:
    """The rows with the names of their buses and the coordinates of the first, as far as the grid has those."""
    grid = context.grid
    if grid is None:
        return rows
    places = [MeterLocation(bus_name(context, row["bus"]), (), grid.position_of(row["bus"])) for row in rows]
    rows = [row | cells for row, cells in zip(rows, field_cells(places), strict=True)]
    if rows and "to_bus" in rows[0] and "bus_name" in rows[0]:
        rows = [row | {"to_bus_name": bus_name(context, row["to_bus"])} for row in rows]
    return rows


def _bus_errors(result: ScoreOutcome) -> list[JsonObject]:
    context = result.context
    before = context.in_shown_unit(result.before.bus_std)
    return [
        {"bus": bus, "bus_name": bus_name(context, bus), "error_before": before[bus], "error_after": after}
        for bus, after in result.bus_errors.items()
    ]


def estimate_rows(result: EstimateOutcome, table: str) -> list[JsonObject]:
    """The rows of one of the `ESTIMATE_TABLES`."""
    return _with_their_buses(result.context, [row._asdict() for row in getattr(result, table)])


@body.register
def _estimate(result: EstimateOutcome) -> JsonObject:
    return {
        "buses": estimate_rows(result, "buses"),
        "fit": None if result.fit is None else result.fit._asdict(),
        "bad_data": [reading._asdict() for reading in result.bad_data],
        "critical": [reading._asdict() for reading in result.critical],
        **{table: estimate_rows(result, table) for table in ESTIMATE_TABLES[1:]},
    }


@as_rows.register
def _voltage_rows(result: EstimateOutcome) -> list[JsonObject]:
    return estimate_rows(result, "buses")


@body.register
def _validation(result: ValidationOutcome) -> JsonObject:
    overall = check_record(result.overall) if result.back_test is None else back_test_record(result.back_test)
    calls = result.reliability.wrong_calls
    return {
        "buses": [meter.bus for meter in result.meters],
        "target": result.context.target,
        "unit": result.context.unit,
        "trials": result.trials,
        "seed": result.seed,
        "confidence": result.confidence,
        **overall,
        "rms_static": result.rms_static,
        "rms_if_biased": result.rms_if_biased,
        **reliability_record(result.reliability),
        "wrong_calls_before": result.wrong_calls_before,
        "wrong_calls_after": result.wrong_calls_after,
        "wrong_calls_observed": None if calls is None else calls.mean,
        "wrong_calls_interval": None if calls is None else list(calls.interval),
        "scenarios": [{"name": name, **check_record(check)} for name, check in result.by_scenario.items()],
    }


@as_rows.register
def _validation_rows(result: ValidationOutcome) -> list[JsonObject]:
    checks = [*result.by_scenario.items(), ("all", result.overall)]
    return [{"scenario": name, **check_record(check)} for name, check in checks]


@body.register
def _cover(result: CoverOutcome) -> JsonObject:
    return {
        "buses": result.buses,
        "count": len(result.buses),
        "optimal": result.optimal,
        "fewest_possible": result.fewest_possible,
        "cost": result.cost,
        "least_cost": result.least_cost,
        "meters": _cover_records(result),
    }


@as_rows.register
def _cover_rows(result: CoverOutcome) -> list[JsonObject]:
    context = result.context
    return [{"bus": row["bus"], "bus_name": bus_name(context, row["bus"]), **row} for row in _cover_records(result)]


def _cover_records(result: CoverOutcome) -> list[JsonObject]:
    meters = cover_meters(result)
    cells = field_cells([where for _, where in meters])
    return [record | own for (record, _), own in zip(meters, cells, strict=True)]


def cover_meters(result: CoverOutcome) -> list[tuple[JsonObject, MeterLocation]]:
    """Each meter's record, and where it is. A PMU that only has to see its neighbours has no accuracy or cost."""
    context = result.context
    if result.added is not None:
        return [(meter_record(meter, context.priced), location_of(context.grid, meter)) for meter in result.added]
    pmus = [Meter(PMU.name, PMU.name, PMU.sigma, 1.0, bus) for bus in result.buses]
    return [({"bus": pmu.bus, "kind": pmu.kind}, location_of(context.grid, pmu)) for pmu in pmus]
