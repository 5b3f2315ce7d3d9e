"""The states of a grid that a result shows, and their common colour scale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.colors import Normalize

from gridsense.arrays import Floats
from gridsense.errors import counted
from gridsense.grid.model import Grid
from gridsense.planning.meters import Meter
from gridsense.planning.outcomes import (
    ComparisonOutcome,
    Context,
    CoverOutcome,
    Errors,
    EstimateOutcome,
    Outcome,
    PlacementOutcome,
)
from gridsense.report import wording as say
from gridsense.report.diagram.labels import MeterSite

COLOUR_MAP = "viridis"
INK, LINE, METER = "#222222", "#6b6b6b", "#d55e00"
KIND_NAMES = {"voltage": "voltage meter", "pmu": "PMU", "flow": "flow meter", "injection": "injection meter"}
#: Each kind's mark, as a polygon of radius about 1.
KIND_SHAPES = {
    "voltage": np.exp(2j * np.pi * np.arange(24) / 24),
    "pmu": 1.25 * np.array([1, 1j, -1, -1j]),
    "flow": 1.25 * np.exp(2j * np.pi * (np.arange(3) / 3 + 0.25)),
    "injection": 0.88 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]),
}


@dataclass(frozen=True, eq=False)
class View:
    """`errors` is each node's voltage error in % of nominal, or NaN where it has none."""

    name: str
    caption: str
    errors: Floats
    meters: Sequence[MeterSite] = ()


def _view(context: Context, grid: Grid, name: str, errors: Errors, meters: Sequence[Meter], digits: int) -> View:
    by_node = np.array([100 * errors.bus_std.get(bus, np.nan) for bus in grid.label.tolist()])
    by_node[grid.is_swing & (by_node == 0)] = np.nan
    caption = f"RMS voltage error {say.error_text((errors.voltage or errors.target).rms, '%', digits)}"
    if errors.voltage is not None:
        caption += f", {context.target} error {say.error_text(errors.target.rms, context.unit)}"
    return View(name, caption, by_node, [(meter.kind, meter.bus, meter.to_bus, meter.circuit) for meter in meters])


def views_of(result: Outcome, grid: Grid) -> list[View]:
    """The grid as it is, then with each layout."""
    if isinstance(result, CoverOutcome):
        pmus = [("pmu", bus, None, None) for bus in result.buses]
        return [
            View(counted(len(pmus), "PMU"), result.context.assumptions["Rule"], np.full(grid.node_count, np.nan), pmus)
        ]
    if isinstance(result, EstimateOutcome):
        deviation = {bus.bus: 100 * bus.vm_std_pu or np.nan for bus in result.buses}
        errors = np.array([deviation.get(bus, np.nan) for bus in grid.label.tolist()])
        doubt = "; BAD DATA, so these errors do not hold" if result.fit and result.fit.failed else ""
        return [View("State estimate", f"measurements {result.context.measurements}{doubt}", errors)]
    assert isinstance(result, PlacementOutcome | ComparisonOutcome)
    layouts = (
        [(f"With {counted(len(result.meters), 'new meter')}", result.after, result.meters)]
        if isinstance(result, PlacementOutcome)
        else [(layout.name, layout.after, layout.meters) for layout in result.layouts]
    )
    rms = [(errors.voltage or errors.target).rms for errors in (result.before, layouts[0][1])]
    return [
        _view(result.context, grid, *state, say.digits_apart(*rms))
        for state in [("Before", result.before, ()), *layouts]
    ]


def colour_scale(views: Sequence[View]) -> tuple[Normalize, bool]:
    """One scale for all the views, and whether a few outliers lie above it."""
    values = np.concatenate([view.errors[np.isfinite(view.errors)] for view in views])
    if not len(values):
        return Normalize(0, 1), False
    top = float(np.quantile(values, 0.99)) if len(values) > 1500 else float(values.max())
    low = float(values.min()) if values.min() > top / 3 and values.min() < top else 0.0
    return Normalize(low, top or 1.0), bool(top < values.max())
