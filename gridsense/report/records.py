"""Results as JSON objects and as rows of a table."""

import json
import math
from collections.abc import Callable, Mapping
from functools import partial, singledispatch
from typing import Any

from gridsense.files.suffixes import ESTIMATE_TABLES
from gridsense.planning.meters import Meter
from gridsense.planning.outcomes import (
    BackTest,
    Check,
    ComparisonOutcome,
    Context,
    CoverOutcome,
    Errors,
    EstimateOutcome,
    FieldCheck,
    LimitCheck,
    Outcome,
    PlacementOutcome,
    ScoredLayout,
    Standing,
    SweepOutcome,
    ValidationOutcome,
    error_gap,
)
from gridsense.report import verdicts
from gridsense.report.summaries import bus_name

SCHEMA = 1

JsonObject = dict[str, Any]


def json_text(record: JsonObject) -> str:
    return json.dumps(record, indent=2, allow_nan=False)


def as_record(result: Outcome) -> JsonObject:
    context = result.context
    return {
        "schema": SCHEMA,
        "cautions": verdicts.cautions(result),
        "case": context.case,
        "measurements": context.measurements,
        **_body(result),
        "profiles": context.learnt and context.learnt._asdict(),
        "field_check": context.field_check and _field_check(context, context.field_check),
        "advice": verdicts.advice(result),
        "notes": verdicts.notes(result),
    }


def _field_check(context: Context, check: FieldCheck) -> JsonObject:
    goal = {"needs_more_meters": check.needs_more_meters, "meters_needed": check.meters_needed}
    return {
        "rms_before": check.rms_before,
        "rms_after": check.rms_after,
        "best_rms": check.best_rms,
        "best_buses": [meter.bus for meter in check.best],
        "excess": check.excess,
        "scenarios": list(check.scenarios or context.scenario_weights),
        **(
            {}
            if check.rms_by_layout is None
            else {"rms_by_layout": dict(check.rms_by_layout), "proposal_rms": check.proposal_rms}
        ),
        **({} if check.target_error is None else goal),
    }


@singledispatch
def _body(result: Outcome) -> JsonObject:
    raise TypeError(type(result))


@singledispatch
def as_rows(result: Outcome) -> list[JsonObject]:
    raise TypeError(type(result))


def as_tables(result: Outcome) -> dict[str, Callable[[], list[JsonObject]]]:
    """What makes each table, by name. The main one comes first."""
    if not isinstance(result, EstimateOutcome):
        return {"results": partial(as_rows, result)}
    return {name: partial(_named_rows, result, name) for name in ESTIMATE_TABLES}


def _named_rows(result: EstimateOutcome, name: str) -> list[JsonObject]:
    return [row._asdict() for row in getattr(result, name)]


def _meter(meter: Meter, priced: bool) -> JsonObject:
    site = {"bus": meter.bus, "to_bus": meter.to_bus, "circuit": meter.circuit}
    return site | {
        "kind": meter.kind,
        "device": meter.device,
        "sigma": meter.sigma,
        "cost": meter.cost if priced else None,
    }


def _limit_check(check: LimitCheck) -> JsonObject:
    return check._asdict() | {
        "violations": [violation._asdict() for violation in check.violations],
        "source_violations": [violation._asdict() for violation in check.source_violations],
    }


def _errors(errors: Errors, when: str) -> JsonObject:
    scenario, worst_case = errors.worst_case
    record = {
        f"rms_{when}": errors.target.rms,
        f"worst_{when}": errors.target.worst,
        f"worst_{when}_at": errors.target.worst_at,
        f"worst_case_{when}": worst_case.worst,
        f"worst_case_{when}_at": worst_case.worst_at,
        f"worst_case_{when}_scenario": scenario or None,
        f"limits_{when}": errors.limits and _limit_check(errors.limits),
        f"ratings_{when}": errors.ratings and _limit_check(errors.ratings),
    }
    return record | ({} if errors.voltage is None else {f"voltage_rms_{when}": errors.voltage.rms})


def _before(context: Context, before: Errors) -> JsonObject:
    return {
        "target": context.target,
        "unit": context.unit,
        "objective": context.objective,
        "prior_error": before.target.total,
        **_errors(before, "before"),
    }


def _standing(standing: Standing) -> JsonObject:
    return {"objective_after": standing.value, "objective_floor": standing.floor, "objective_gap": standing.gap}


def _best(standings: Mapping[str, Standing]) -> JsonObject:
    return _standing(min(standings.values()))


def _layout(layout: ScoredLayout, context: Context, before: Errors) -> JsonObject:
    scenarios = [
        {
            "name": name,
            "weight": weight,
            "prior_error": before.by_scenario[name].total,
            "posterior_error": layout.after.by_scenario[name].total,
            "rms_before": before.by_scenario[name].rms,
            "rms_after": layout.after.by_scenario[name].rms,
            "worst_after": layout.after.by_scenario[name].worst,
            "worst_after_at": layout.after.by_scenario[name].worst_at,
        }
        for name, weight in context.scenario_weights.items()
    ]
    return {
        "buses": layout.buses,
        "efficacy": layout.efficacy,
        "posterior_error": layout.posterior_error,
        **_errors(layout.after, "after"),
        "rms_after_loss": layout.rms_after_loss,
        **_standing(layout.standing),
        "rms_fall": 1 - layout.rms_after / before.target.rms if before.target.rms else 0.0,
        "cost": layout.cost,
        "meters": [_meter(meter, layout.cost is not None) for meter in layout.meters],
        "scenarios": scenarios,
    }


@_body.register
def _placement(result: PlacementOutcome) -> JsonObject:
    layout = _layout(result, result.context, result.before)
    for meter, step in zip(layout["meters"], result.steps, strict=True):
        meter.update(required=step.required, gain=step.gain, rms_error=step.rms)
    goal = (
        {} if result.goal is None else {"target_error": result.goal.rms, "fewest_possible": result.goal.fewest_possible}
    )
    return {
        "buses": result.buses,
        "solver": result.solver,
        "efficacy": result.efficacy,
        "upper_bound": result.upper_bound,
        "gap": result.gap if math.isfinite(result.gap) else None,
        "optimal": result.optimal,
        "bounds": dict(result.bounds),
        "stopped": result.stopped or None,
        **goal,
        **_before(result.context, result.before),
        "rms_floor": result.rms_floor,
        "error_gap": result.error_gap,
        **layout,
        "back_test": _back_test(result.back_test),
    }


@as_rows.register
def _placement_rows(result: PlacementOutcome) -> list[JsonObject]:
    return [
        {
            "order": order,
            "bus": meter["bus"],
            "bus_name": bus_name(result.context, meter["bus"]),
            **meter,
            "unit": result.context.unit,
        }
        for order, meter in enumerate(_placement(result)["meters"], 1)
    ]


@_body.register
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
            "optimal": point.optimal,
            **_best(standings),
        }
        for point, standings in zip(result.points, result.standings, strict=True)
    ]
    return {**_before(result.context, result.before), "points": points}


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
            **_best(standings),
        }
        for point, standings in zip(result.points, result.standings, strict=True)
    ]


@_body.register
def _comparison(result: ComparisonOutcome) -> JsonObject:
    layouts = [
        {
            "name": layout.name,
            **_layout(layout, result.context, result.before),
            "vital_meter": result.context.site(layout.vital_meter),
            "error_after_loss": layout.error_after_loss,
            "best_objective": layout.standing.best,
            "shortfall": layout.shortfall,
            "best_buses": [meter.bus for meter in layout.best],
            "best_efficacy": layout.best_efficacy,
            "best_rms": layout.best_rms,
            "best_is_optimal": layout.best_is_optimal,
            "upper_bound": layout.upper_bound,
            "rms_floor": layout.rms_floor,
            "error_gap": error_gap(layout.rms_after, layout.rms_floor),
            **(_back_test(layout.back_test) or {}),
        }
        for layout in result.layouts
    ]
    return {**_before(result.context, result.before), "layouts": layouts}


@as_rows.register
def _comparison_rows(result: ComparisonOutcome) -> list[JsonObject]:
    layouts = _comparison(result)["layouts"]
    return [
        {
            key: value
            for key, value in layout.items()
            if key not in ("meters", "scenarios", "rms_by_period", "limits_after", "ratings_after")
        }
        for layout in layouts
    ]


@_body.register
def _estimate(result: EstimateOutcome) -> JsonObject:
    return {
        "buses": _estimate_rows(result),
        "fit": result.fit and result.fit._asdict(),
        "bad_data": [reading._asdict() for reading in result.bad_data],
        "critical": [reading._asdict() for reading in result.critical],
        **{name: _named_rows(result, name) for name in ESTIMATE_TABLES[1:]},
    }


@as_rows.register
def _estimate_rows(result: EstimateOutcome) -> list[JsonObject]:
    return _named_rows(result, "buses")


def _check(check: Check) -> JsonObject:
    return {key: list(value) if isinstance(value, tuple) else value for key, value in check._asdict().items()} | {
        "agrees": check.agrees
    }


def _back_test(test: BackTest | None) -> JsonObject | None:
    if test is None:
        return None
    return {
        **_check(test.check),
        "times": test.times,
        "percentile_95": test.percentile_95,
        "worst_error": test.worst,
        "worst_error_at": test.worst_at,
        "worst_error_time": test.worst_time,
        "period": test.period_name,
        "rms_by_period": dict(test.by_period),
    }


@_body.register
def _validation(result: ValidationOutcome) -> JsonObject:
    return {
        "buses": [meter.bus for meter in result.meters],
        "target": result.context.target,
        "unit": result.context.unit,
        "trials": result.trials,
        "seed": result.seed,
        "confidence": result.confidence,
        **_check(result.overall),
        **(_back_test(result.back_test) or {}),
        "scenarios": [{"name": name, **_check(check)} for name, check in result.by_scenario.items()],
    }


@as_rows.register
def _validation_rows(result: ValidationOutcome) -> list[JsonObject]:
    return [
        {"scenario": name, **_check(check)} for name, check in (*result.by_scenario.items(), ("all", result.overall))
    ]


@_body.register
def _cover(result: CoverOutcome) -> JsonObject:
    return {
        "buses": result.buses,
        "count": len(result.buses),
        "optimal": result.optimal,
        "fewest_possible": result.fewest_possible,
        "cost": result.cost,
        "least_cost": result.least_cost,
        "meters": _cover_meters(result),
    }


@as_rows.register
def _cover_rows(result: CoverOutcome) -> list[JsonObject]:
    return [
        {"bus": row["bus"], "bus_name": bus_name(result.context, row["bus"]), **row} for row in _cover_meters(result)
    ]


def _cover_meters(result: CoverOutcome) -> list[JsonObject]:
    if result.added is None:
        return [{"bus": bus, "kind": "pmu"} for bus in result.buses]
    return [_meter(meter, result.context.priced) for meter in result.added]
