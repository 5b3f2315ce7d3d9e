"""The keys that give the error before and after a layout, and what is proved of it."""

import math

from gridsense.outcomes import Certificate, ErrorOutcome, Errors, GivenLayout, LimitCheck, ScoredLayout
from gridsense.report.records.parts import JsonObject, meter_record


def before_record(result: ErrorOutcome) -> JsonObject:
    """What is measured, and the error with no new meter."""
    context = result.context
    return {
        "target": context.target,
        "unit": context.unit,
        "objective": context.objective,
        "objective_before": result.objective_before,
        "prior_error": result.before.target.total,
        **_errors(result.before, "before"),
    }


def certificate_record(certificate: Certificate) -> JsonObject:
    return {
        "objective_after": certificate.value,
        "objective_floor": certificate.floor if math.isfinite(certificate.floor) else None,
        "objective_gap": certificate.gap,
        "optimal": certificate.optimal,
    }


def layout_record(layout: ScoredLayout, result: ErrorOutcome, certificate: Certificate | None = None) -> JsonObject:
    rms_before = result.before.target.rms
    return {
        "buses": layout.buses,
        "efficacy": layout.efficacy,
        "posterior_error": layout.posterior_error,
        **_errors(layout.after, "after"),
        "rms_after_loss": layout.rms_after_loss,
        "objective_after": layout.objective_after,
        **(certificate_record(certificate) if certificate else {}),
        "rms_fall": 1 - layout.rms_after / rms_before if rms_before else 0.0,
        "cost": layout.cost,
        "meters": [meter_record(meter, layout.cost is not None) for meter in layout.meters],
        "scenarios": [_scenario(name, layout, result) for name in result.context.scenario_weights],
        "rms_if_ignored": layout.rms_if_ignored,
        "rms_static": layout.rms_static,
        "rms_if_biased": layout.rms_if_biased,
        "error_budget": None if layout.error_budget is None else layout.error_budget._asdict(),
    }


def given_layout_record(
    layout: GivenLayout, result: ErrorOutcome, certificate: Certificate | None = None
) -> JsonObject:
    return {
        "name": layout.name,
        **layout_record(layout, result, certificate),
        "vital_meter": result.context.site(layout.vital_meter),
        "error_after_loss": layout.error_after_loss,
    }


def _scenario(name: str, layout: ScoredLayout, result: ErrorOutcome) -> JsonObject:
    before = result.before.by_scenario[name]
    after = layout.after.by_scenario[name]
    return {
        "name": name,
        "weight": result.context.scenario_weights[name],
        "prior_error": before.total,
        "posterior_error": after.total,
        "rms_before": before.rms,
        "rms_after": after.rms,
        "worst_after": after.worst,
        "worst_after_at": after.worst_at,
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
        f"limits_{when}": _limit_check(errors.limits),
        f"ratings_{when}": _limit_check(errors.ratings),
        f"wrong_calls_{when}": errors.wrong_calls,
    }
    if errors.voltage is not None:
        record[f"voltage_rms_{when}"] = errors.voltage.rms
    return record


def _limit_check(check: LimitCheck | None) -> JsonObject | None:
    if check is None:
        return None
    return check._asdict() | {
        "inside": list(check.inside),
        "uncertain": list(check.uncertain),
        "outside": list(check.outside),
        "violations": [violation._asdict() for violation in check.violations],
        "source_violations": [violation._asdict() for violation in check.source_violations],
    }
