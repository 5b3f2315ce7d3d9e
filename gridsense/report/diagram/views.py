"""The states of a grid that a result shows, and their common colour scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap, Normalize

from gridsense.arrays import Complexes, Floats
from gridsense.errors import counted
from gridsense.grid.model import Grid
from gridsense.planning.meters import Meter
from gridsense.planning.outcomes import (
    ComparisonOutcome,
    Context,
    CoverOutcome,
    Errors,
    EstimateOutcome,
    LayoutOutcome,
    LimitCheck,
    Outcome,
)
from gridsense.report import wording as say
from gridsense.report.diagram.drawing import Schematic
from gridsense.report.diagram.labels import MeterSite

INK = "#222222"
LINE = "#6b6b6b"
METER = "#d55e00"

_LEAST_VISIBLE_FALL = 0.12
_CHANGE_COLOURS = LinearSegmentedColormap.from_list("change", ["#d4d4d4", "#3d9bd6", "#08306b"])
_MOST_VALUES_UNCLIPPED = 1500


@dataclass(frozen=True, eq=False)
class View:
    """One state of the grid, as a panel shows it.

    `errors` is each node's voltage error in % of nominal, or NaN where it has none.
    In a view that `is_change`, it is how far that error falls, in % of what it was.
    """

    name: str
    caption: str
    errors: Floats
    meters: Sequence[MeterSite] = ()
    is_change: bool = False
    of_worst_phase: bool = False
    checks: tuple[LimitCheck | None, LimitCheck | None] = (None, None)  # of the voltages, and of the flows

    @property
    def colour_map(self) -> Colormap:
        return _CHANGE_COLOURS if self.is_change else colormaps["viridis"]

    @property
    def scale_title(self) -> str:
        if self.is_change:
            return "Fall in the error, % of before"
        what = "Error of the worst phase" if self.of_worst_phase else "Voltage error"
        return f"{what}, % of nominal"


def meter_kinds(views: Sequence[View]) -> list[str]:
    """The kinds of meter in the views, in the order in which they first appear."""
    return list(dict.fromkeys(meter.kind for view in views for meter in view.meters))


def limit_marks(views: Sequence[View]) -> dict[str, tuple[str, str]]:
    """How a bus or a branch near a limit is marked: the words of the key, and a colour."""
    are_frozen = any(check and check.frozen_controls for view in views for check in view.checks)
    proviso = " if controls do not act" if are_frozen else ""
    return {"uncertain": (f"near a limit{proviso}", "#ffb000"), "outside": (f"past a limit{proviso}", "#d7003a")}


def limit_halos(grid: Grid, drawing: Schematic, view: View, state: str) -> list[Complexes]:
    """The bars and the branches in this state, as lines to be drawn wide, behind the rest."""
    buses, branches = (set(getattr(check, state, ())) for check in view.checks)
    nodes = sorted({grid.node_of[bus] for bus in buses if bus in grid.node_of})
    halos = [drawing.centres[node] + (drawing.halves[node] + 0.01) * np.array([-1, 1]) for node in nodes]
    ends = grid.terminals
    if branches:
        for terminal in grid.branch_terminals.tolist():
            if grid.branches.end_name(ends.end(terminal)) in branches:
                halos.append(drawing.branches[terminal % ends.branch_count])
    return halos


def falls(before: Floats, after: Floats) -> Floats:
    """How far each error falls, in % of what it was. It is 0 for a rise, and NaN where there was no error."""
    left = np.divide(after, before, out=np.full_like(before, np.nan), where=before > 0)
    return 100 * (1 - left).clip(0)


def look_alike(result: LayoutOutcome | ComparisonOutcome) -> bool:
    """Whether the change would be lost on a scale that must hold the error itself."""
    layout = result if isinstance(result, LayoutOutcome) else result.leader
    before = np.array(list(result.before.bus_std.values()))
    after = np.array(list(layout.after.bus_std.values()))
    return bool(layout.meters) and bool(np.sum(after**2) > (1 - _LEAST_VISIBLE_FALL) ** 2 * np.sum(before**2))


def _site(meter: Meter) -> MeterSite:
    return MeterSite(meter.kind, meter.bus, meter.to_bus, meter.circuit)


def _voltage_rms(errors: Errors) -> float:
    """The RMS voltage error, which is the target's own unless something else is scored."""
    return (errors.voltage or errors.target).rms


def _view(context: Context, grid: Grid, name: str, errors: Errors, meters: Sequence[Meter], digits: int) -> View:
    """The view of one layout's errors, with `digits` digits in its caption."""
    by_node = np.array([100 * errors.bus_std.get(bus, np.nan) for bus in grid.label.tolist()])
    by_node[grid.is_swing & (by_node == 0)] = np.nan
    caption = f"RMS voltage error {say.error_text(_voltage_rms(errors), '%', digits)}"
    if context.scenario_weights:
        caption = f"mean {caption}"
    if errors.voltage is not None:
        caption += f", {context.target} error {say.error_text(errors.target.rms, context.unit)}"
    sites = [_site(meter) for meter in meters]
    return View(name, caption, by_node, sites, checks=(errors.limits, errors.ratings))


def views_of(result: Outcome, grid: Grid) -> list[View]:
    """The views of a result: the grid as it is, then with each layout."""
    if isinstance(result, CoverOutcome):
        views = [_cover_view(result, grid)]
    elif isinstance(result, EstimateOutcome):
        views = [_estimate_view(result, grid)]
    else:
        assert isinstance(result, LayoutOutcome | ComparisonOutcome)
        views = _layout_views(result, grid)
    return [replace(view, of_worst_phase=not grid.ports.is_balanced) for view in views]


def _cover_view(result: CoverOutcome, grid: Grid) -> View:
    if result.added:
        sites = [_site(meter) for meter in result.added]
        name = counted(len(sites), "meter")
    else:
        sites = [MeterSite("pmu", bus, None, None) for bus in result.buses]
        name = counted(len(sites), "PMU")
    no_errors = np.full(grid.node_count, np.nan)
    return View(name, result.rule, no_errors, sites)


def _estimate_view(result: EstimateOutcome, grid: Grid) -> View:
    # Of a bus's phases the last, and so the worst, is kept. A voltage that is exact has no error to show.
    worst_last = sorted(result.buses, key=lambda bus: bus.vm_std_pu)
    deviation = {bus.bus: 100 * bus.vm_std_pu for bus in worst_last}
    errors = np.array([deviation.get(bus, np.nan) for bus in grid.label.tolist()])
    errors[errors == 0] = np.nan
    caption = f"measurements {result.context.measurements}"
    if result.fit and result.fit.failed:
        caption += "; BAD DATA, so these errors do not hold"
    return View("State estimate", caption, errors)


def _layout_views(result: LayoutOutcome | ComparisonOutcome, grid: Grid) -> list[View]:
    """The views before and with each layout, and of the change itself where a placement's two would look alike."""
    if isinstance(result, LayoutOutcome):
        layouts = [(f"With {counted(len(result.meters), 'new meter')}", result.after, result.meters)]
    else:
        layouts = [(layout.name, layout.after, layout.meters) for layout in result.layouts]
    _, first_errors, _ = layouts[0]
    rms_before = _voltage_rms(result.before)
    rms_after = _voltage_rms(first_errors)
    digits = say.digits_apart(rms_before, rms_after)
    views = [_view(result.context, grid, "Before", result.before, (), digits)]
    for name, errors, meters in layouts:
        views.append(_view(result.context, grid, name, errors, meters, digits))
    if isinstance(result, LayoutOutcome) and look_alike(result):
        before, after = views
        caption = f"the RMS voltage error falls by {say.fall_text(rms_before, rms_after)} of what it was"
        views.append(View("The change", caption, falls(before.errors, after.errors), after.meters, is_change=True))
    return views


def colour_scale(views: Sequence[View], is_change: bool = False) -> tuple[Normalize, bool]:
    """One scale for all the views of the error, or for those of its change, and whether a few outliers lie above it."""
    views = [view for view in views if view.is_change == is_change]
    values = np.concatenate([view.errors[np.isfinite(view.errors)] for view in views])
    if not len(values):
        return Normalize(0, 1), False
    top = float(values.max())
    low = 0.0
    if not is_change:
        if len(values) > _MOST_VALUES_UNCLIPPED:
            top = float(np.quantile(values, 0.99))
        # Errors that are all much alike would get one colour on a scale from 0.
        if top / 3 < values.min() < top:
            low = float(values.min())
    return Normalize(low, top or 1.0), bool(top < values.max())
