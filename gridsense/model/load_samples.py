"""What the loads drew at some times of their profiles, and how far their forecasts were off."""

from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Indices, Mask
from gridsense.errors import counted
from gridsense.estimation.existing.forecasts import forecast_powers
from gridsense.estimation.learning.factors import fill_the_gaps
from gridsense.grid.model import Grid
from gridsense.inputs.learning import History, Learning


class LoadSamples(NamedTuple):
    """Over the window of each of the times `at`, what each of the injections drew and its forecast's error, in pu."""

    at: Indices
    drawn: Complexes
    errors: Complexes


def _times_before(history: History, ages: Indices) -> Indices:
    """For each age (rows) and each time, the time so much earlier, or -1 where the history has none.

    A reading holds until the next, and each time stands for a moment of its own within its step.
    """
    steps = history.steps
    moments = np.random.default_rng(0).random(len(steps))
    wanted = steps + np.floor(moments - ages[:, None] / history.step).astype(int)
    found = np.searchsorted(steps, wanted)
    return np.where(steps[found] == wanted, found, -1)


def times_to_replay(learning: Learning, among: Mask, ages: Indices) -> tuple[Indices, list[str]]:
    """Those of the times whose window has a forecast and, unless that leaves few, no gap; and notes on the gaps."""
    history = learning.history
    before = _times_before(history, ages)
    times = np.flatnonzero(among & np.all((before >= 0) & history.may_have_a_forecast()[before], axis=0))
    has_no_gap = np.ones(len(among), bool)
    for profile in history.profiles.series:
        has_no_gap &= np.isfinite(profile.powers()).all(axis=0)
    is_whole = has_no_gap[before[:, times]].all(axis=0)
    if 2 * is_whole.sum() < len(times):
        return times, ["At most times some profile has a gap. The back-test fills it with an error like those learnt."]
    if is_whole.all():
        return times, []
    skipped = counted(int(np.sum(~is_whole)), "time")
    return times[is_whole], [f"The back-test skips {skipped} at which a profile has a gap."]


def sample_loads(learning: Learning, at: Indices, ages: Indices, seed: int, grid: Grid | None = None) -> LoadSamples:
    """What happened at those of the times whose window has a forecast. A `grid` is a scenario of the learnt one."""
    before = _times_before(learning.history, ages)[:, at]
    needed, position = np.unique(before, return_inverse=True)
    drawn, misses, has_an_error = _powers_and_misses(learning, needed, seed, grid or learning.grid)
    position = position.reshape(before.shape)
    is_kept = has_an_error[position].all(axis=0)
    return LoadSamples(at[is_kept], drawn[:, position[:, is_kept]], misses[:, position[:, is_kept]])


def _powers_and_misses(learning: Learning, at: Indices, seed: int, grid: Grid) -> tuple[Complexes, Complexes, Mask]:
    """What each of the injections drew at these times, its forecast's error, and which times have a forecast."""
    injections = grid.ports.injections
    spread = learning.to_injections(grid)
    actual, forecast = np.empty((2, len(learning.means), 2, len(at)), np.float32)
    for part, own_actual, own_forecast in learning.history.actual_and_forecast(at):
        actual[part] = own_actual
        forecast[part] = own_forecast
    errors = actual - forecast
    has_an_error = np.isfinite(errors).all(axis=1).any(axis=0)
    fill_the_gaps(errors, learning.errors.factors, np.random.default_rng([seed, 2]))
    actual = np.where(np.isnan(actual), forecast + errors, actual)
    changes = np.nan_to_num(actual[:, 0] + 1j * actual[:, 1] - learning.means[:, None])
    drawn = forecast_powers(grid)[injections, None] + spread @ changes
    misses = -(spread @ (errors[:, 0] + 1j * errors[:, 1]))
    return drawn, misses, has_an_error
