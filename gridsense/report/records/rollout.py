"""A rollout as a JSON object and as tables."""

from collections.abc import Callable
from dataclasses import fields
from functools import partial

from gridsense.files.timing import TIMING_COLUMNS
from gridsense.inputs.site_lists import LAYOUT_FORMAT_VERSION
from gridsense.meters.kinds import sigma_unit
from gridsense.outcomes import Extremes, PlannedGrid, RolloutOutcome
from gridsense.report.records.parts import JsonObject, field_cells, meter_record

_FIGURES = (
    *("cost", "least_cost", "optimal", "rms_before", "rms_after", "rms_floor", "error_gap", "rms_even"),
    *("objective_before", "objective_after", "objective_floor", "objective_gap", "objective_even"),
    *("wrong_calls_before", "wrong_calls_after", "network"),
)
_ONLY_FOR_SHOWING = ("site_names", "uncertain_names", "locations", "is_on_a_map")
_LONGEST_CELL = 32_000


def rollout_body(result: RolloutOutcome) -> JsonObject:
    context = result.context
    return {
        "failed": [grid._asdict() for grid in result.failed],
        "target": context.target,
        "unit": context.unit,
        "objective": context.objective,
        "m": result.count,
        "budget": result.budget,
        "target_error": result.target_error,
        "meter_count": result.meter_count,
        **{name: getattr(result, name) for name in _FIGURES},
        "curve": _curve_rows(result),
        "grids": [_grid_record(grid, context.priced) for grid in result.grids],
    }


def _grid_record(grid: PlannedGrid, is_priced: bool) -> JsonObject:
    record = {item.name: getattr(grid, item.name) for item in fields(grid) if item.name not in _ONLY_FOR_SHOWING}
    lists = {name: list(value) for name, value in record.items() if isinstance(value, list | tuple)}
    cells = field_cells(grid.locations)
    meters = [meter_record(meter, is_priced) | own for meter, own in zip(grid.meters, cells, strict=True)]
    return record | lists | {"meters": meters, "buses": grid.buses}


def rollout_tables(result: RolloutOutcome) -> dict[str, Callable[[], list[JsonObject]]]:
    makers = {"grids": _grid_rows, "meters": _meter_rows, "failed": _failed_rows, "curve": _curve_rows}
    return {name: partial(make, result) for name, make in makers.items()}


def _grid_rows(result: RolloutOutcome) -> list[JsonObject]:
    """A row for each grid. The failed ones come last, so that a table on its own does not hide them."""
    rows = [
        {
            "rank": grid.rank,
            "name": grid.name,
            "case": grid.case,
            "weight": grid.weight,
            "meter_count": len(grid.meters),
            "layout": grid.layout,
            "cost": grid.cost,
            "rms_before": grid.rms_before,
            "rms_after": grid.rms_after,
            "worst_before": grid.worst_before,
            "worst_after": grid.worst_after,
            "unit": result.context.unit,
            "uncertain_count": len(grid.uncertain) if grid.has_limits else None,
            "uncertain": ", ".join(grid.uncertain_names)[:_LONGEST_CELL],
            "outside_count": len(grid.outside) if grid.has_limits else None,
            "notes": " ".join([*grid.cautions, *grid.notes])[:_LONGEST_CELL],
            "failure": None,
            "format_version": LAYOUT_FORMAT_VERSION,
            "case_sha256": grid.case_sha256,
            **{name: getattr(grid, name) for name in (*Extremes._fields, "wrong_calls_before", "wrong_calls_after")},
            **({} if result.network is None else {"part_of": result.network}),
            **_of_the_objective(result, grid),
        }
        for grid in result.grids
    ]
    empty = dict.fromkeys(rows[0]) | {"format_version": LAYOUT_FORMAT_VERSION}
    return rows + [empty | {"name": grid.name, "case": grid.case, "failure": grid.reason} for grid in result.failed]


def _of_the_objective(result: RolloutOutcome, grid: PlannedGrid) -> JsonObject:
    if result.context.minimises_rms:
        return {}
    return {"objective_before": grid.objective_before, "objective_after": grid.objective_after}


def _meter_rows(result: RolloutOutcome) -> list[JsonObject]:
    has_timings = any(meter.timing.is_given for grid in result.grids for meter in grid.meters)
    rows = []
    for grid in result.grids:
        for order, meter in enumerate(grid.meters, 1):
            record = meter_record(meter, result.context.priced)
            if has_timings:
                record |= {column: record.pop(column, None) for column in TIMING_COLUMNS}
            rows.append({"rank": grid.rank, "name": grid.name, "case": grid.case, "order": order, **record})
    cells = field_cells([where for grid in result.grids for where in grid.locations])
    return [row | own | {"sigma_unit": sigma_unit(row["kind"])} for row, own in zip(rows, cells, strict=True)]


def _failed_rows(result: RolloutOutcome) -> list[JsonObject]:
    return [grid._asdict() for grid in result.failed]


def _curve_rows(result: RolloutOutcome) -> list[JsonObject]:
    name = "budget" if result.count is None else "m"
    return [{name if key == "limit" else key: value for key, value in own._asdict().items()} for own in result.curve]
