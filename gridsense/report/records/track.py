"""A track as JSON, and its small tables."""

from collections.abc import Callable, Sequence
from typing import Any

from gridsense.outcomes import TrackOutcome
from gridsense.report.records.parts import JsonObject
from gridsense.report.records.studies import body


def _rows(rows: Sequence[Any]) -> list[JsonObject]:
    return [row._asdict() for row in rows]


@body.register
def _track(result: TrackOutcome) -> JsonObject:
    cause = result.promise.cause if result.promise else None
    return {
        "times": result.times,
        "observed_rms": result.observed_rms,
        "predicted_rms": result.predicted_rms,
        "coverage": result.coverage,
        "agrees": result.agrees,
        "cause": cause and cause.value,
        "meters": [meter._asdict() | {"faults": _rows(meter.faults)} for meter in result.meters],
        **{
            name: _rows(getattr(result, name))
            for name in ("parameters", "to_correct", "cannot_tell", "devices", "sources", "episodes")
        },
    }


def track_tables(result: TrackOutcome) -> dict[str, Callable[[], list[JsonObject]]]:
    def meters() -> list[JsonObject]:
        texts = ("; ".join("{}: {:,} from {} to {}".format(*span) for span in meter.faults) for meter in result.meters)
        return [meter._asdict() | {"faults": text} for meter, text in zip(result.meters, texts, strict=True)]

    return {
        "meters": meters,
        "episodes": lambda: _rows(result.episodes),
        "parameters": lambda: _rows(result.parameters),
        "devices": lambda: _rows(result.devices),
    }
