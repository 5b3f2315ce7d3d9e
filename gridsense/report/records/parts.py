"""The parts of the JSON objects that several commands share."""

from collections.abc import Sequence
from typing import Any

from gridsense.meters.location import MeterLocation
from gridsense.meters.meter import Meter
from gridsense.outcomes import BackTest, Check, Context, Detection, FieldCheck, Readings, Reliability

JsonObject = dict[str, Any]


def meter_record(meter: Meter, is_priced: bool) -> JsonObject:
    return {
        "bus": meter.bus,
        "to_bus": meter.to_bus,
        "circuit": meter.circuit,
        "kind": meter.kind,
        "device": meter.device,
        "sigma": meter.sigma,
        "cost": meter.cost if is_priced else None,
        **(meter.timing.texts if meter.timing.is_given else {}),
    }


def field_cells(places: Sequence[MeterLocation]) -> list[JsonObject]:
    """For each place its name, its phases, its coordinates and its station. What none of them has is left out."""
    columns: dict[str, list[Any]] = {}
    if any(place.bus_name for place in places):
        columns["bus_name"] = [place.bus_name for place in places]
    if any(place.phases for place in places):
        columns["phases"] = [" ".join(place.phases) for place in places]
    if any(place.position for place in places):
        for axis, name in enumerate("xy"):
            columns[name] = [place.position[axis] if place.position else None for place in places]
    if any(place.station for place in places):
        columns["station"] = [place.station for place in places]
    return [{name: cells[row] for name, cells in columns.items()} for row in range(len(places))]


def filter_record(context: Context) -> JsonObject | None:
    own = context.filter
    if own is None:
        return None
    return {
        "persistence_minutes": None if own.persistence is None else own.persistence / 60,
        "learnt": own.is_learnt,
        "interval_minutes": own.interval / 60,
        "delay_minutes": own.delay / 60,
        "window": own.window,
        "meter_bias": own.meter_bias,
    }


def profiles_record(context: Context) -> JsonObject | None:
    """What was learnt from the profiles, and what was read."""
    readings = context.readings
    if context.learnt is None or readings is None:
        return None
    return context.learnt._asdict() | readings_record(readings)


def readings_record(readings: Readings) -> JsonObject:
    """What was read of a time series."""
    return {
        "meters": readings.meters,
        "first_time": readings.first_time,
        "last_time": readings.last_time,
        "step_minutes": readings.step / 60,
        "set_aside": [
            own._asdict() | {"meters": [name.strip("'") for name in own.meters]} for own in readings.set_aside
        ],
        "columns": [
            {name: None if value == "" and name != "heading" else value for name, value in own._asdict().items()}
            for own in readings.columns
        ],
    }


def check_record(check: Check) -> JsonObject:
    intervals = {"interval": list(check.interval), "rms_interval": list(check.rms_interval)}
    return check._asdict() | intervals | {"agrees": check.agrees}


def back_test_record(test: BackTest) -> JsonObject:
    return {
        **check_record(test.check),
        "times": test.times,
        "percentile_95": test.percentile_95,
        "worst_error": test.worst,
        "worst_error_at": test.worst_at,
        "worst_error_time": test.worst_time,
        "period": test.period_name,
        "rms_by_period": dict(test.by_period),
    }


def reliability_record(reliability: Reliability) -> JsonObject:
    return {
        "coverage": reliability.coverage,
        "coverage_by_hour": {str(hour): share for hour, share in reliability.coverage_by_hour.items()} or None,
        "coverage_by_month": {str(month): share for month, share in reliability.coverage_by_month.items()} or None,
        "margin_all": reliability.margin_all,
        "margin_all_coverage": reliability.margin_all_coverage,
        "detection": {"voltage": _detection(reliability.voltage), "loading": _detection(reliability.loading)},
    }


def _detection(counts: Detection | None) -> JsonObject | None:
    if counts is None:
        return None
    return {name: getattr(counts, name) for name in ("events", "missed", "false_alarms", "sensitivity", "specificity")}


def field_check_record(context: Context, check: FieldCheck) -> JsonObject:
    record: JsonObject = {
        "rms_before": check.rms_before,
        "rms_after": check.rms_after,
        "best_rms": check.best_rms,
        "best_buses": [meter.bus for meter in check.best],
        "excess": check.excess,
        "scenarios": list(check.scenarios or context.scenario_weights),
    }
    if check.rms_by_layout is not None:
        record |= {"rms_by_layout": dict(check.rms_by_layout), "proposal_rms": check.proposal_rms}
    if check.target_error is not None:
        record |= {"needs_more_meters": check.needs_more_meters, "meters_needed": check.meters_needed}
    return record
