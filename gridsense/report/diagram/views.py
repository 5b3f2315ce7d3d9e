"""The states of a grid that a result shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LinearSegmentedColormap

from gridsense.arrays import Complexes, Floats
from gridsense.errors import counted
from gridsense.grid.model import Grid
from gridsense.meters.kinds import PMU
from gridsense.meters.meter import Meter, Site
from gridsense.outcomes import (
    ComparisonOutcome,
    Context,
    CoverOutcome,
    ErrorOutcome,
    Errors,
    EstimateOutcome,
    LayoutOutcome,
    LimitCheck,
    Outcome,
)
from gridsense.report import wording as say
from gridsense.report.diagram.drawing import Schematic
from gridsense.report.diagram.labels import Annotations, MeterSite, annotate
from gridsense.report.diagram.scales import ColourScale, is_lost_on_one_scale, plain_scale, scale_of_errors

INK = "#222222"
LINE = "#6b6b6b"
METER = "#d55e00"

_LEAST_VISIBLE_FALL = 0.12


class PanelKind(Enum):
    """Meters often remove most of the error. What is left then needs a scale of its own, to show where it is."""

    ANY = ""
    BEFORE = "Before"
    AFTER = "After"
    CHANGE = "Change"


#: A scale of its own has colours of its own, so that nobody reads one panel by another's.
_OWN_COLOURS = {
    PanelKind.AFTER: LinearSegmentedColormap.from_list("left", ["#0b1d51", "#2f62d0", "#b04fd8", "#ff8fc8"]),
    PanelKind.CHANGE: LinearSegmentedColormap.from_list("change", ["#d4d4d4", "#3d9bd6", "#08306b"]),
}


@dataclass(frozen=True, eq=False)
class View:
    """One state of the grid, as a panel shows it.

    `errors` is the target's error at each node, or on each branch, or NaN where there is none. In the view of the
    change it is how far that error falls, in % of what it was. Views of one `stage` share a colour scale.
    """

    name: str
    caption: str
    errors: Floats
    #: At each node, in % of nominal.
    voltage_errors: Floats
    meters: Sequence[MeterSite] = ()
    target: str = "voltage"
    stage: PanelKind = PanelKind.ANY
    of_worst_phase: bool = False
    is_a_mean: bool = False  # of the scenarios
    checks: tuple[LimitCheck | None, LimitCheck | None] = (None, None)  # of the voltages, and of the flows

    @property
    def is_change(self) -> bool:
        return self.stage is PanelKind.CHANGE

    @property
    def is_of_branches(self) -> bool:
        return is_of_branches(self.target)

    @property
    def colour_map(self) -> Colormap:
        return _OWN_COLOURS.get(self.stage, colormaps["viridis"])

    @property
    def title(self) -> str:
        remark = ", on its own scale" if self.stage is PanelKind.AFTER else ""
        return f"{self.name}: {self.caption}{remark}"

    @property
    def scale_title(self) -> str:
        if self.is_change:
            return "Fall in the error, % of before"
        title = say.error_title(self.target)
        if self.is_a_mean:
            title = f"Mean {title[0].lower()}{title[1:]}"
        return f"{title}, worst phase" if self.of_worst_phase else title


def is_of_branches(target: str) -> bool:
    return say.item_noun(target) == "branch"


def branch_numbers(grid: Grid) -> dict[Site, int]:
    """The position of each branch among the grid's, by its name."""
    ends = grid.terminals
    terminals = grid.branch_terminals.tolist()
    return {grid.branches.end_name(ends.end(terminal)): terminal % ends.branch_count for terminal in terminals}


def plain_colour(view: View) -> str:
    """Of a bus with no error to show. Among buses that are coloured, a dark one would seem to have a small error."""
    return "#d9d9d9" if view.target != "voltage" and not view.is_of_branches else INK


def _label_priority(grid: Grid, view: View) -> Floats:
    """The buses with most error, or at the branches with most, are labelled first."""
    errors = np.nan_to_num(view.errors)
    if not view.is_of_branches:
        return errors
    by_node = np.zeros(grid.node_count)
    np.maximum.at(by_node, grid.terminals.node, np.tile(errors, 2))
    return by_node


def annotations(drawing: Schematic, grid: Grid, view: View) -> Annotations:
    notes = annotate(drawing, grid, view.meters, _label_priority(grid, view), view.is_of_branches)
    return notes._replace(unlabelled_worst="") if view.is_of_branches or view.is_change else notes


def meter_kinds(views: Sequence[View]) -> list[str]:
    """The kinds of meter in the views, in the order in which they first appear."""
    return list(dict.fromkeys(meter.kind for view in views for meter in view.meters))


def limit_marks(views: Sequence[View]) -> dict[str, tuple[str, str]]:
    """How what is near a limit is marked: the words of the key, and a colour. It is pale, to let the meters lead."""
    are_frozen = any(check and check.frozen_controls for view in views for check in view.checks)
    proviso = " if controls do not act" if are_frozen else ""
    return {"uncertain": (f"near a limit{proviso}", "#fce3a0"), "outside": (f"past a limit{proviso}", "#ea6a82")}


def limit_halos(grid: Grid, drawing: Schematic, view: View, state: str) -> list[Complexes]:
    """The bars and the branches in this state, as lines to be drawn wide, behind the rest."""
    buses, branches = (set(getattr(check, state, ())) for check in view.checks)
    nodes = sorted({grid.node_of[bus] for bus in buses if bus in grid.node_of})
    halos = [drawing.centres[node] + (drawing.halves[node] + 0.01) * np.array([-1, 1]) for node in nodes]
    if branches:
        halos += [drawing.branches[branch] for name, branch in branch_numbers(grid).items() if name in branches]
    return halos


def falls(before: Floats, after: Floats) -> Floats:
    """How far each error falls, in % of what it was. It is 0 for a rise, and NaN where there was no error."""
    left = np.divide(after, before, out=np.full_like(before, np.nan), where=before > 0)
    return 100 * (1 - left).clip(0)


def look_alike(result: LayoutOutcome | ComparisonOutcome) -> bool:
    """Whether the change would be lost on a scale that must hold the error itself."""
    layout = result if isinstance(result, LayoutOutcome) else result.leader
    return bool(layout.meters) and layout.rms_after > (1 - _LEAST_VISIBLE_FALL) * result.before.target.rms


def _site(meter: Meter) -> MeterSite:
    return MeterSite(meter.kind, meter.bus, meter.to_bus, meter.circuit)


def _target_errors(context: Context, grid: Grid, errors: Errors) -> Floats:
    """The errors of a target that is not the voltage, by branch or by node."""
    if is_of_branches(context.target):
        drawn_at, count = branch_numbers(grid), grid.terminals.branch_count
    else:
        drawn_at, count = dict(grid.node_of), grid.node_count
    values = np.full(count, np.nan)
    for label, error in errors.target_std.items():
        if label in drawn_at:
            values[drawn_at[label]] = error
    return values


def _drawn_rms(context: Context, errors: Errors) -> float:
    return errors.voltage.rms if context.is_of_limits and errors.voltage else errors.target.rms


def _view(context: Context, grid: Grid, name: str, errors: Errors, meters: Sequence[Meter], digits: int) -> View:
    """The view of one layout's errors, with `digits` digits in its caption."""
    of_voltages = np.array([100 * errors.bus_std.get(bus, np.nan) for bus in grid.label.tolist()])
    of_voltages[grid.is_swing & (of_voltages == 0)] = np.nan
    target = context.drawn_target
    of_the_target = of_voltages if target == "voltage" else _target_errors(context, grid, errors)
    caption = f"RMS {target} error {say.error_text(_drawn_rms(context, errors), context.unit, digits)}"
    if context.scenario_weights:
        caption = f"mean {caption}"
    if context.is_of_limits and errors.wrong_calls is not None:
        caption += f", {say.calls_text(errors.wrong_calls)} wrong calls"
    sites = [_site(meter) for meter in meters]
    return View(name, caption, of_the_target, of_voltages, sites, target, checks=(errors.limits, errors.ratings))


def views_of(result: Outcome, grid: Grid) -> list[View]:
    """The views of a result: the grid as it is, then with each layout."""
    if isinstance(result, CoverOutcome):
        views = [_cover_view(result, grid)]
    elif isinstance(result, EstimateOutcome):
        views = [_estimate_view(result, grid)]
    elif isinstance(result, LayoutOutcome | ComparisonOutcome):
        views = _layout_views(result, grid)
    else:
        assert isinstance(result, ErrorOutcome)
        views = [_view(result.context, grid, "Today", result.before, (), 3)]
    is_a_mean = len(result.context.scenario_weights) > 1
    is_by_phase = not grid.ports.is_balanced and result.context.target != "unbalance"
    return [replace(view, of_worst_phase=is_by_phase, is_a_mean=is_a_mean) for view in views]


def _cover_view(result: CoverOutcome, grid: Grid) -> View:
    if result.added:
        sites = [_site(meter) for meter in result.added]
        name = counted(len(sites), "meter")
    else:
        sites = [MeterSite(PMU.name, bus, None, None) for bus in result.buses]
        name = counted(len(sites), "PMU")
    no_errors = np.full(grid.node_count, np.nan)
    return View(name, result.rule, no_errors, no_errors, sites)


def _estimate_view(result: EstimateOutcome, grid: Grid) -> View:
    # Of a bus's phases the last, and so the worst, is kept. A voltage that is exact has no error to show.
    worst_last = sorted(result.buses, key=lambda bus: bus.vm_std_pu)
    deviation = {bus.bus: 100 * bus.vm_std_pu for bus in worst_last}
    errors = np.array([deviation.get(bus, np.nan) for bus in grid.label.tolist()])
    errors[errors == 0] = np.nan
    caption = f"measurements {result.context.measurements}"
    if result.fit and result.fit.failed:
        caption += "; BAD DATA, so these errors do not hold"
    return View("State estimate", caption, errors, errors)


def _layout_views(result: LayoutOutcome | ComparisonOutcome, grid: Grid) -> list[View]:
    """The views before and with each layout, and of the change itself where a placement's two would look alike."""
    if isinstance(result, LayoutOutcome):
        layouts = [(f"With {counted(len(result.meters), 'new meter')}", result.after, result.meters)]
    else:
        layouts = [(layout.name, layout.after, layout.meters) for layout in result.layouts]
    context = result.context
    _, first_errors, _ = layouts[0]
    rms_before = _drawn_rms(context, result.before)
    rms_after = _drawn_rms(context, first_errors)
    digits = say.digits_apart(rms_before, rms_after)
    before = _view(context, grid, "Before", result.before, (), digits)
    after = [_view(context, grid, name, errors, meters, digits) for name, errors, meters in layouts]
    if not look_alike(result) and is_lost_on_one_scale(_errors_shown([before]), _errors_shown(after)):
        return [replace(before, stage=PanelKind.BEFORE), *(replace(view, stage=PanelKind.AFTER) for view in after)]
    if isinstance(result, ComparisonOutcome) or not look_alike(result):
        return [before, *after]
    caption = f"the RMS {context.drawn_target} error falls by {say.fall_text(rms_before, rms_after)} of what it was"
    change = falls(before.errors, after[0].errors)
    no_checks = (None, None)
    return [
        before,
        *after,
        replace(after[0], name="The change", caption=caption, errors=change, stage=PanelKind.CHANGE, checks=no_checks),
    ]


def _errors_shown(views: Sequence[View]) -> Floats:
    return np.concatenate([view.errors[np.isfinite(view.errors)] for view in views])


def colour_scale(views: Sequence[View], stage: PanelKind) -> ColourScale:
    """One scale for all the views of a stage."""
    values = _errors_shown([view for view in views if view.stage is stage])
    return plain_scale(values) if stage is PanelKind.CHANGE else scale_of_errors(values)
