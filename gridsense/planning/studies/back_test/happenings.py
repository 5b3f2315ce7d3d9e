"""What the loads drew at some times of their profiles, and how far their forecasts were off."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridsense.arrays import Complexes, Indices, Mask
from gridsense.errors import counted
from gridsense.estimation.existing.forecasts import forecast_powers, learnt_shares
from gridsense.estimation.learning.factors import fill_the_gaps
from gridsense.planning.learning import Learning


class Happenings(NamedTuple):
    """At each of the times `at`, what each of the injections drew and its forecast's error, in per unit."""

    at: Indices
    drawn: Complexes
    errors: Complexes


def times_to_replay(learning: Learning, among: Mask) -> tuple[Indices, list[str]]:
    """Those of the times that have a forecast and, unless that leaves few, no gap; and notes on the gaps."""
    history = learning.history
    times = np.flatnonzero(among & history.may_have_a_forecast())
    is_whole = np.ones(len(times), bool)
    for profile in history.profiles.series:
        is_whole &= np.isfinite(profile.powers()[:, times]).all(axis=0)
    if 2 * is_whole.sum() < len(times):
        return times, ["At most times some profile has a gap. The back-test fills it with an error like those learnt."]
    if is_whole.all():
        return times, []
    skipped = counted(int(np.sum(~is_whole)), "time")
    return times[is_whole], [f"The back-test skips {skipped} at which a profile has a gap."]


def what_happened(learning: Learning, at: Indices, seed: int) -> Happenings:
    """What happened at those of the times that have a forecast."""
    grid = learning.grid
    injections = grid.ports.injections
    devices, series, shares = learnt_shares(grid, learning.errors)
    rows = np.searchsorted(injections, grid.ports.of_device[devices])
    spread = sparse.csc_array((shares / grid.base_mva, (rows, series)), (len(injections), len(learning.means)))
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
    return Happenings(at[has_an_error], drawn[:, has_an_error], misses[:, has_an_error])
