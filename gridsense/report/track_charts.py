"""A track over time: its extreme voltages and loadings with their bands, and each meter's residuals.

The times follow one another evenly, so a gap of weeks in the readings takes no room. A thin line marks it.
"""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridsense.arrays import Floats, Indices
from gridsense.model.margins import SIGMAS
from gridsense.outcomes import TrackOutcome
from gridsense.report.charts import BLUE, GREY, finish
from gridsense.report.figures import literal

MOST_METERS_DRAWN = 70

_MOST_POINTS = 2000
_LARGEST_SCORE = 4
_ORANGE = "#e69f00"
_LIMIT = "#d7003a"
_SET_ASIDE = "#f0e442"
_NO_READING = "#d9d9d9"


def _starts(count: int) -> Indices:
    """The first of the times that each point of a chart stands for."""
    return np.arange(0, count, -(-count // _MOST_POINTS))


def _time_axis(ax: Axes, clock: Indices) -> None:
    def label(position: float, _: object) -> str:
        time = round(position)
        return str(np.datetime_as_string(clock[time], "m")).replace("T", "\n") if 0 <= time < len(clock) else ""

    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.xaxis.set_major_formatter(FuncFormatter(label))
    ax.set_xlim(-0.5, len(clock) - 0.5)
    waits = np.diff(clock).astype(float)
    gaps = np.flatnonzero(waits > max(20 * np.median(waits), 86400)) if len(waits) else ()
    for gap in gaps[:50]:
        ax.axvline(gap + 0.5, color=GREY, lw=0.8)


def _with_its_band(ax: Axes, result: TrackOutcome, row: int, colour: str, label: str) -> None:
    assert result.extremes is not None
    values, spreads = result.extremes.values[row], SIGMAS * result.extremes.deviations[row]
    starts = _starts(len(values))
    extreme = np.fmax if row else np.fmin
    low, high = np.fmin.reduceat(values - spreads, starts), np.fmax.reduceat(values + spreads, starts)
    ax.fill_between(starts, low, high, color=colour, alpha=0.3, lw=0)
    ax.plot(
        starts,
        extreme.reduceat(values, starts),
        color=colour,
        lw=0.9,
        label=label,
        marker="." if len(starts) < 30 else "",
    )


def _title(result: TrackOutcome, what: str) -> str:
    return f"{what}, with 99 % bands" + (" that do not hold" if result.agrees is False else "")


def voltage_chart(ax: Axes, result: TrackOutcome) -> Axes:
    _with_its_band(ax, result, 1, _ORANGE, "highest voltage")
    _with_its_band(ax, result, 0, BLUE, "lowest voltage")
    if result.extremes is not None and result.extremes.voltage_limits:
        for limit, label in zip(result.extremes.voltage_limits, ("limits", None), strict=True):
            ax.axhline(limit, color=_LIMIT, lw=1, ls="--", label=label)
    _time_axis(ax, result.clock)
    return finish(ax, _title(result, "Voltages"), "", "Voltage, pu")


def loading_chart(ax: Axes, result: TrackOutcome) -> Axes:
    _with_its_band(ax, result, 2, BLUE, "highest loading")
    ax.axhline(100, color=_LIMIT, lw=1, ls="--", label="rating")
    ax.set_ylim(bottom=0)
    _time_axis(ax, result.clock)
    return finish(ax, _title(result, "Loadings"), "", "Loading, % of the rating")


def _means(scores: Floats, starts: Indices) -> Floats:
    """The mean of each run of scores."""
    is_read = np.isfinite(scores)
    counts = np.add.reduceat(is_read, starts, axis=1, dtype=int)
    sums = np.add.reduceat(np.where(is_read, scores, 0), starts, axis=1, dtype=float)
    return sums / np.where(counts > 0, counts, np.nan)


def residual_chart(ax: Axes, result: TrackOutcome) -> Axes:
    """Of very many meters, it shows those with most set aside, and then those with the largest residuals."""
    assert result.scores is not None and result.is_set_aside is not None
    starts = _starts(len(result.clock))
    scores = _means(result.scores, starts)
    is_out = np.logical_or.reduceat(result.is_set_aside, starts, axis=1)
    order = np.lexsort((-np.nansum(scores**2, axis=1), -is_out.sum(axis=1)))[:MOST_METERS_DRAWN]
    drawn = sorted(order.tolist(), key=lambda meter: (result.meters[meter].kind != "v", meter))
    extent = (-0.5, len(result.clock) - 0.5, len(drawn) - 0.5, -0.5)
    ax.set_facecolor(_NO_READING)
    image = ax.imshow(
        scores[drawn],
        "RdBu_r",
        aspect="auto",
        interpolation="nearest",
        extent=extent,
        vmin=-_LARGEST_SCORE,
        vmax=_LARGEST_SCORE,
    )
    ax.imshow(
        np.where(is_out[drawn], 1.0, np.nan),
        ListedColormap([_SET_ASIDE]),
        aspect="auto",
        interpolation="nearest",
        extent=extent,
    )
    ax.set_yticks(
        range(len(drawn)),
        [literal(result.meters[meter].name, 24) for meter in drawn],
        size=8 if len(drawn) < 25 else 6.5,
    )
    ax.figure.colorbar(image, ax=ax, label="Residual, in its deviations", extend="both", pad=0.02, fraction=0.04)
    _time_axis(ax, result.clock)
    which = "Each meter" if len(drawn) == len(scores) else f"{len(drawn)} of {len(scores):,} meters, each"
    ax.set_title(f"{which} less what the others foretell", loc="left", size=11)
    keys = [Patch(color=_SET_ASIDE, label="set aside"), Patch(color=_NO_READING, label="no reading")]
    ax.legend(
        handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=3.4, ncols=2, frameon=False, fontsize=9
    )
    return ax
