"""The voltages or the loadings themselves, each with its 99 % band, beside their limits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from gridsense.arrays import Floats, Indices
from gridsense.outcomes import CONFIDENCE, Context, Levels
from gridsense.report.charts import BLUE, finish
from gridsense.report.diagram.views import INK
from gridsense.report.figures import literal
from gridsense.report.names import axis_name

_MOST_NAMED = 40
_MOST_WITH_BARS = 150
_MOST_AS_VECTORS = 2000
_BEFORE = "#d0d0d0"
_LIMIT = "#d7003a"


def _as_drawn(levels: Levels, what: str) -> Levels:
    """A flow is shown as a share of its rating, so that all branches have one limit. One with no rating is NaN."""
    if what == "voltage":
        return levels
    factors = 100 / levels.high
    return levels._replace(values=factors * levels.values, spreads=factors * levels.spreads, high=factors * levels.high)


def _tightest(scenarios: Sequence[Levels]) -> int:
    """The scenario that comes nearest to a limit, or goes furthest past one."""

    def least_room(levels: Levels) -> float:
        room = np.fmin(levels.values - levels.low, levels.high - levels.values) - levels.spreads
        return float(np.nan_to_num(room, nan=np.inf).min(initial=np.inf))

    return min(range(len(scenarios)), key=lambda number: round(least_room(scenarios[number]), 9))


def _band(ax: Axes, places: Floats, values: Floats, spreads: Floats, colour: str, width: float, label: str) -> None:
    if len(places) <= _MOST_WITH_BARS:
        width *= min(max(30 / len(places), 0.3), 1.0)
        ax.vlines(places, values - spreads, values + spreads, colour, lw=width, capstyle="butt", label=label)
    else:
        band = ax.fill_between(places, values - spreads, values + spreads, color=colour, lw=0, step="mid", label=label)
        band.set_rasterized(len(places) > _MOST_AS_VECTORS)


def _names(context: Context, levels: Levels, order: Indices) -> list[str]:
    assert context.grid is not None
    names = [axis_name(context.grid, levels.labels[item]) for item in order.tolist()]
    phases = [levels.phases[item] for item in order.tolist()]
    return [literal(f"{name}.{phase}" if phase else name, 36) for name, phase in zip(names, phases, strict=True)]


def _name_the_places(ax: Axes, ticks: Sequence[str]) -> None:
    are_long = max(map(len, ticks)) * len(ticks) > 60
    ax.set_xticks(np.arange(len(ticks)) + 1.0, ticks, size=8, rotation=90 if are_long else 0)


def levels_chart(
    ax: Axes,
    context: Context,
    what: str,
    before: Sequence[Levels],
    after: Sequence[Levels] = (),
    after_label: str = "",
    caution: str = "",
) -> Axes:
    """`what` is voltage or loading. Of several scenarios, the one nearest to its limits is drawn."""
    before = [_as_drawn(own, what) for own in before]
    after = [_as_drawn(own, what) for own in after]
    number = _tightest(after or before)
    levels = before[number]
    is_voltage = what == "voltage"
    order = np.argsort(-levels.values.round(9), kind="stable")
    order = order[np.isfinite(levels.values[order])]
    places = np.arange(len(order)) + 1.0
    values, spreads, low, high = (own[order] for own in (levels.values, levels.spreads, levels.low, levels.high))

    band = f"{100 * CONFIDENCE:g} % band"
    if after:
        _band(ax, places, values, spreads, _BEFORE, 8, f"{band} today")
        _band(ax, places, values, after[number].spreads[order], BLUE, 3.5, after_label)
    else:
        _band(ax, places, values, spreads, BLUE, 3.5, band)
    style = {"ls": "", "marker": "o", "ms": 3 if len(places) <= _MOST_NAMED else 1.5}
    ax.plot(places, values, color=INK, label=what, **(style if len(places) <= _MOST_WITH_BARS else {"lw": 1}))
    edges = np.repeat(np.r_[places - 0.5, places[-1] + 0.5], 2)[1:-1]
    for limits, label in ((high, "limit"), (low, None)):
        if np.isfinite(limits).any():
            ax.plot(edges, np.repeat(limits, 2), color=_LIMIT, lw=1.2, label=label)

    noun = "Bus" if is_voltage else "Branch"
    if any(levels.phases):
        noun += " and phase"
    if len(places) <= _MOST_NAMED:
        x_label = f"{noun}, from the highest {what}"
        _name_the_places(ax, _names(context, levels, order))
    else:
        first, last = _names(context, levels, order[[0, -1]])
        ends = f"bus {first} to bus {last}" if is_voltage else f"branch {first} down"
        x_label = f"Rank by {what}, from {ends}"
    if not is_voltage:
        ax.set_ylim(bottom=0)
    title = f"{context.title}: the {what}" + (f" in the scenario '{levels.scenario}'" if levels.scenario else "")
    if caution:
        title += f"; {caution}"
    y_label = "Voltage, pu" if is_voltage else "Loading, % of the rating"
    return finish(ax, title, x_label, y_label, ncols=4)
