"""The states of a grid that a result shows, and their common colour scale."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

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
    LimitCheck,
    Outcome,
    PlacementOutcome,
)
from gridsense.report import wording as say
from gridsense.report.diagram.labels import MeterSite
from gridsense.report.diagram.schematic import Schematic

_LEAST_VISIBLE_FALL = 0.12
_CHANGE_COLOURS = LinearSegmentedColormap.from_list("change", ["#d4d4d4", "#3d9bd6", "#08306b"])
INK, LINE, METER = "#222222", "#6b6b6b", "#d55e00"


def _polygon(corners: int, radius: float, turn: float = 0.0) -> Complexes:
    return radius * np.exp(2j * np.pi * (np.arange(corners) / corners + turn))


CIRCLE = _polygon(24, 1.0)
_SHAPES = {
    "voltage": CIRCLE,
    "pmu": _polygon(4, 1.25),
    "flow": _polygon(3, 1.25, 0.25),
    "injection": _polygon(4, 1.24, 0.125),
    "current": _polygon(3, 1.25, -0.25),
}


class LineStyle(NamedTuple):
    name: str
    colour: str
    width: float  # over the usual


def line_styles(grid: Grid) -> dict[LineStyle, list[int]]:
    """The branches of an unbalanced grid, by their phases. The lines with most come last, to be drawn on top."""
    styles = [LineStyle(f"phase {at}", colour, 1.3) for at, colour in enumerate(("#cc79a7", "#e69f00", "#56b4e9"), 1)]
    styles += [LineStyle("two phases", "#8c8c8c", 1.5), LineStyle("three phases", "#333333", 2.6)]
    found: dict[LineStyle, list[int]] = {style: [] for style in styles}
    for branch, phases in enumerate(grid.terminals.phases):
        found[styles[int(phases) - 1 if phases in ("1", "2", "3") else 3 + (len(phases) > 2)]].append(branch)
    return {style: branches for style, branches in found.items() if branches}


def kind_name(kind: str) -> str:
    return "PMU" if kind == "pmu" else f"{kind.replace('+', ' and ')} meter"


def kind_shape(kind: str) -> Complexes:
    """A kind's mark, as a polygon of radius about 1. A device that reads several things is a star."""
    if kind in _SHAPES:
        return _SHAPES[kind]
    points = {"injection": 4, "flow": 5, "current": 6}[kind.rpartition("+")[2]]
    return _polygon(2 * points, 1.0, 0.25) * np.tile([1.45, 0.7], points)


@dataclass(frozen=True, eq=False)
class View:
    """`errors` is each node's voltage error in % of nominal, or NaN where it has none.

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
        what = "Error of the worst phase" if self.of_worst_phase else "Voltage error"
        return "Fall in the error, % of before" if self.is_change else f"{what}, % of nominal"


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
    terminals = [
        at for at in grid.branch_terminals.tolist() if branches and grid.branches.end_name(ends.end(at)) in branches
    ]
    return halos + [drawing.branches[at % ends.branch_count] for at in terminals]


def falls(before: Floats, after: Floats) -> Floats:
    return 100 * (1 - np.divide(after, before, out=np.full_like(before, np.nan), where=before > 0)).clip(0)


def look_alike(result: PlacementOutcome | ComparisonOutcome) -> bool:
    """Whether the change would be lost on a scale that must hold the error itself."""
    layout = result if isinstance(result, PlacementOutcome) else result.leader
    before, after = (np.array(list(errors.bus_std.values())) for errors in (result.before, layout.after))
    return bool(layout.meters) and bool(np.sum(after**2) > (1 - _LEAST_VISIBLE_FALL) ** 2 * np.sum(before**2))


def _view(context: Context, grid: Grid, name: str, errors: Errors, meters: Sequence[Meter], digits: int) -> View:
    by_node = np.array([100 * errors.bus_std.get(bus, np.nan) for bus in grid.label.tolist()])
    by_node[grid.is_swing & (by_node == 0)] = np.nan
    rms = say.error_text((errors.voltage or errors.target).rms, "%", digits)
    caption = f"{'mean ' * bool(context.scenario_weights)}RMS voltage error {rms}"
    if errors.voltage is not None:
        caption += f", {context.target} error {say.error_text(errors.target.rms, context.unit)}"
    sites = [(meter.kind, meter.bus, meter.to_bus, meter.circuit) for meter in meters]
    return View(name, caption, by_node, sites, checks=(errors.limits, errors.ratings))


def views_of(result: Outcome, grid: Grid) -> list[View]:
    """The grid as it is, then with each layout."""
    return [replace(view, of_worst_phase=not grid.ports.is_balanced) for view in _views(result, grid)]


def _views(result: Outcome, grid: Grid) -> list[View]:
    if isinstance(result, CoverOutcome):
        pmus: list[MeterSite] = [("pmu", bus, None, None) for bus in result.buses]
        pmus = [(meter.kind, *meter[4:]) for meter in result.added] if result.added else pmus
        return [
            View(
                counted(len(pmus), "meter" if result.added else "PMU"),
                result.context.assumptions["Rule"],
                np.full(grid.node_count, np.nan),
                pmus,
            )
        ]
    if isinstance(result, EstimateOutcome):
        worst_last = sorted(result.buses, key=lambda bus: bus.vm_std_pu)
        deviation = {bus.bus: 100 * bus.vm_std_pu or np.nan for bus in worst_last}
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
    states = [("Before", result.before, ()), *layouts]
    views = [_view(result.context, grid, *state, say.digits_apart(*rms)) for state in states]
    if isinstance(result, PlacementOutcome) and look_alike(result):
        caption = f"the RMS voltage error falls by {say.fall_text(*rms)}"
        views.append(View("The change", caption, falls(views[0].errors, views[1].errors), views[1].meters, True))
    return views


def colour_scale(views: Sequence[View], is_change: bool = False) -> tuple[Normalize, bool]:
    """One scale for all the views of the error, or for those of its change, and whether a few outliers lie above it."""
    views = [view for view in views if view.is_change == is_change]
    values = np.concatenate([view.errors[np.isfinite(view.errors)] for view in views])
    if not len(values):
        return Normalize(0, 1), False
    top = float(np.quantile(values, 0.99)) if len(values) > 1500 and not is_change else float(values.max())
    low = float(values.min()) if values.min() > top / 3 and values.min() < top and not is_change else 0.0
    return Normalize(low, top or 1.0), bool(top < values.max())
