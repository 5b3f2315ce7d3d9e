"""What is reported of each meter, and the table of every estimate."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gridsense.arrays import Floats, Indices
from gridsense.grid.branches import BranchLabel
from gridsense.grid.model import Grid
from gridsense.monitoring.diagnosis import Diagnosis
from gridsense.monitoring.estimates import Tracker
from gridsense.monitoring.faults import Fault
from gridsense.monitoring.log import MeterLog
from gridsense.monitoring.promise import MeterErrors
from gridsense.outcomes.track import FaultSpan, TrackedMeter
from gridsense.threads import one_thread


class TimeTexts(Sequence[str]):
    """Times as text, made only when they are read."""

    def __init__(self, walls: Indices) -> None:
        self._walls = walls
        self._unit: Any = "s" if (walls.astype(np.int64) % 60).any() else "m"

    def __len__(self) -> int:
        return len(self._walls)

    def __getitem__(self, time: Any) -> Any:
        return str(np.datetime_as_string(self._walls[time], self._unit)).replace("T", " ")


def _spans(faults: Indices, texts: Sequence[str]) -> list[FaultSpan]:
    """The fault of most readings first."""
    spans = []
    for fault in np.unique(faults[faults > 0]).tolist():
        times = np.flatnonzero(faults == fault)
        spans.append(FaultSpan(Fault(fault).text, len(times), texts[times[0]], texts[times[-1]]))
    return sorted(spans, key=lambda span: -span.readings)


def meter_rows(
    log: MeterLog, diagnosis: Diagnosis | None = None, errors: MeterErrors | None = None
) -> list[TrackedMeter]:
    """Without a diagnosis, there are no readings."""
    texts = TimeTexts(log.walls)
    figures: Floats = np.full((4, len(log.rows)), np.nan)
    faults = np.zeros(log.values.shape, np.int8)
    if diagnosis is not None and errors is not None:
        faults = diagnosis.faults
        biases, deviations = (
            own[: len(log.rows)].copy() for own in (diagnosis.constants.biases, diagnosis.constants.bias_deviations)
        )
        is_told = (np.isfinite(log.values) & np.isin(faults, (Fault.OK, Fault.BIAS))).any(axis=1)
        for episode in diagnosis.episodes:
            biases[episode.meter] = episode.offset if episode.fault is Fault.BIAS else 0.0
        in_per_unit = np.where(
            is_told, [biases * log.rows.sigma + log.known_biases, deviations * log.rows.sigma], np.nan
        )
        figures = np.r_[in_per_unit, errors] * np.abs(log.per_unit)
    rows = []
    for meter, reading in enumerate(log.readings):
        spans = _spans(faults[meter], texts)
        count = int(np.isfinite(log.values[meter]).sum())
        bias, bias_std, observed, predicted = (None if np.isnan(own) else own for own in figures[:, meter].tolist())
        state = spans[0].fault if spans else Fault.OK.text if count or diagnosis is None else Fault.DEAD.text
        place = reading.kind, reading.bus, reading.to_bus, reading.circuit, reading.phase or None
        counts = count, sum(span.readings for span in spans), bool(log.is_witness[meter])
        rows.append(
            TrackedMeter(
                reading.name, *place, log.units[meter], state, bias, bias_std, *counts, observed, predicted, spans
            )
        )
    return [rows[meter] for meter in log.distinct.tolist()]


def voltage_rows(grid: Grid) -> tuple[list[Any], Indices]:
    """Every bus, once for each of its voltages, and which of the grid's voltages that is. Joined buses share theirs."""
    voltmeters = grid.voltmeters()
    positions, ports = grid.ports.among(voltmeters, list(grid.node_of.values()))
    order = np.argsort(voltmeters)
    buses = grid.buses
    return [buses[position] for position in positions.tolist()], order[np.searchsorted(voltmeters[order], ports)]


def estimate_columns(tracker: Tracker, grid: Grid, walls: Indices) -> Iterator[dict[str, Any]]:
    """Every voltage and every loading at every time, as the columns of one run of times after another."""
    buses, voltages = voltage_rows(grid)
    ends = [label.end for label in tracker.loadings.labels if isinstance(label, BranchLabel)]
    labels = {
        "quantity": ["voltage"] * len(buses) + ["loading"] * len(ends),
        "bus": [*buses, *(end.bus for end in ends)],
        "to_bus": [None] * len(buses) + [end.to_bus for end in ends],
        "circuit": [None] * len(buses) + [end.circuit or 1 for end in ends],
        "phase": [*(tracker.voltages.phases[row] for row in voltages.tolist()), *tracker.loadings.phases],
        "unit": ["pu"] * len(buses) + ["%"] * len(ends),
    }
    if grid.ports.is_balanced:
        del labels["phase"]
    with one_thread():
        for found in tracker:
            values = np.r_[found.voltages[voltages], found.loadings]
            deviations = np.r_[found.voltage_deviations[voltages], found.loading_deviations]
            yield {"time": walls[found.times], "labels": labels, "value": values, "std": deviations}
