"""Results as JSON objects and as rows of a table."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from gridsense.files.suffixes import ESTIMATE_TABLES
from gridsense.notes import unused_parts
from gridsense.outcomes import EstimateOutcome, Outcome, RolloutOutcome, TrackOutcome
from gridsense.report import verdicts
from gridsense.report.records.parts import (
    JsonObject,
    field_check_record,
    filter_record,
    profiles_record,
    readings_record,
)
from gridsense.report.records.rollout import rollout_body, rollout_tables
from gridsense.report.records.studies import as_rows, body, estimate_rows
from gridsense.report.records.track import track_tables

__all__ = ["SCHEMA", "JsonObject", "as_record", "as_rows", "as_tables", "json_text"]

SCHEMA = 1


def json_text(record: JsonObject) -> str:
    return json.dumps(record, indent=2, allow_nan=False)


def as_record(result: Outcome) -> JsonObject:
    context = result.context
    record = {
        "schema": SCHEMA,
        "cautions": verdicts.cautions(result),
        "case": context.case,
        "title": context.title,
        "measurements": context.measurements,
        **(rollout_body(result) if isinstance(result, RolloutOutcome) else body(result)),
        "overloads": [overload._asdict() for overload in context.overloads],
        "profiles": profiles_record(context),
        "history": readings_record(context.readings) if context.readings and context.grid is None else None,
        "filter": filter_record(context),
        "field_check": None if context.field_check is None else field_check_record(context, context.field_check),
        "impedance_checks": [check._asdict() | {"rise": check.rise} for check in context.impedance_checks],
        "capacitor_checks": [check._asdict() | {"rise": check.rise} for check in context.capacitor_checks],
        "tap_checks": [
            check._asdict() | {"transformers": list(map(str, check.transformers)), "rise": check.rise}
            for check in context.tap_checks
        ],
        "unused": [
            {"kind": part.kind, "name": part.name, "count": part.number} for part in unused_parts(context.notes)
        ],
        "advice": verdicts.advice(result),
        "notes": verdicts.notes(result),
    }
    return _built_in(record)


def _built_in(value: Any) -> Any:
    """A copy that has only built-in types, which any program can store: no subclass of ours, and none of NumPy's."""
    if isinstance(value, Mapping):
        return {_built_in(key): _built_in(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_built_in, value))
    if isinstance(value, np.generic):
        return value.item()
    return str(value) if isinstance(value, str) else value


def as_tables(result: Outcome) -> dict[str, Callable[[], list[JsonObject]]]:
    """What makes each table, by name. The main one comes first."""
    if isinstance(result, EstimateOutcome):
        return {name: partial(estimate_rows, result, name) for name in ESTIMATE_TABLES}
    if isinstance(result, RolloutOutcome):
        return rollout_tables(result)
    if isinstance(result, TrackOutcome):
        return track_tables(result)
    return {"results": partial(as_rows, result)}
