"""Replay load profiles through the power flow and the nonlinear estimator."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import InputError
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.kalman.window import Window
from gridsense.estimation.learning.factors import Factors
from gridsense.inputs.learning import evenly
from gridsense.meters.meter import Meter
from gridsense.model.errors import ErrorModel
from gridsense.model.load_samples import sample_loads, times_to_replay
from gridsense.model.subject import GridSubject
from gridsense.model.targets import Target
from gridsense.model.true_states import assumed_at_injections, made_up_errors, power_flows, true_networks
from gridsense.outcomes import Reliability
from gridsense.placement.problem.site_model import Layout
from gridsense.validation.back_test.margin import MarginFinder
from gridsense.validation.back_test.replay import Replay
from gridsense.validation.trials import Trials, runs, window_of
from gridsense.validation.violations import Criteria, Seen, ViolationCounter, detection_notes, observed_calls

_MOST_BUS_TIMES = 4_000_000
_FEWEST_TIMES = 1000


class _Setting(NamedTuple):
    """What is the same for every run of times. Each layout has its meters and the 99 % band of each voltage."""

    estimator: Estimator
    layouts: Sequence[tuple[Sequence[Meter], Floats]]
    target: Target
    criteria: Criteria
    assumed: Factors
    window: Window


def replay_profiles(
    subject: GridSubject,
    model: ErrorModel,
    layouts: Sequence[Layout],
    criteria: Criteria,
    seed: int,
    most_times: int | None,
) -> tuple[list[Replay], list[str]]:
    """A replay for each layout, and notes."""
    learning = subject.learning
    basis = model.points[0].basis
    assert learning is not None and basis is not None
    estimator = basis.estimator
    history = learning.history
    window = window_of(estimator, *map(model.meters_of, layouts))
    held_out, notes = times_to_replay(learning, history.is_held_out, window.ages)
    affordable = max(_MOST_BUS_TIMES // (window.count * len(learning.grid.voltage)), _FEWEST_TIMES)
    sample = held_out[evenly(len(held_out), most_times or affordable)]
    if len(sample) < len(held_out) and most_times is None:
        notes.append(f"The back-test replays {len(sample):,} of {len(held_out):,} times. For more, give `trials`.")
    at, drawn, errors = sample_loads(learning, sample, window.ages, seed)
    if len(np.unique(history.periods[at])) < 2:
        raise InputError(
            f"{history.profiles.name} leaves under two {history.period_name}s to replay. Give a longer history."
        )

    with_bands = [(model.meters_of(layout), model.bands(layout)[0]) for layout in layouts]
    assumed = assumed_at_injections(subject.grid, subject.existing.deviations)
    setting = _Setting(estimator, with_bands, basis.target, criteria, assumed, window)
    periods = history.periods[at]
    tasks = [
        (setting, drawn[..., run], errors[..., run], periods[run], (seed, run.start)) for run in runs(len(at), window)
    ]
    results = subject.settings.workers.start().map("Replaying", _replay, tasks)

    times = history.profiles.times[at]
    texts = [text.replace("T", " ") for text in np.datetime_as_string(times, "m").tolist()]
    finder = MarginFinder(subject, estimator, window, seed)
    replays = []
    for (meters, _), of_runs in zip(with_bands, zip(*results, strict=True), strict=True):
        squares = np.concatenate([own for own, _ in of_runs], axis=1)
        reliability = _reliability(Seen.joined([seen for _, seen in of_runs]), times, periods, finder.margin(meters))
        replays.append(Replay(squares, texts, periods, history.period_name, reliability))
    return replays, [*notes, *detection_notes(subject, replays[0].reliability)]


def _replay(
    setting: _Setting, drawn: Complexes, errors: Complexes, periods: Indices, seed: tuple[int, int]
) -> list[tuple[Floats, Seen]]:
    """For each layout: the squared errors, shaped (scored, times), and what was seen. All meet the same forecasts."""
    estimator = setting.estimator
    window = setting.window
    count = len(periods)
    # A wrong impedance stays wrong, so each period has one true network.
    networks = true_networks(estimator, [(seed[0], period) for period in periods.tolist()])
    truth = None
    # Devices with no profile get errors of the size that was assumed for them.
    # Where a generator holds the voltage, its Q is not the one in `drawn`, and the forecast does not know.
    forecast = drawn + errors + made_up_errors(setting.assumed, window, np.random.default_rng(seed), count)
    counter = ViolationCounter(estimator, setting.criteria)
    results = []
    for meters, bands in setting.layouts:
        trials = Trials(estimator, meters, setting.target, least_power_mva(estimator.grid), window)
        noise = np.random.default_rng([*seed, 1]).standard_normal((len(trials.rows), window.count, count))
        if truth is None:  # the existing rows come first, so they have the same noise beside any layout
            truth = power_flows(estimator, drawn, networks, seed, sources=trials.source_changes(noise))
        estimates = trials.estimates(truth, forecast, noise)
        squares = trials.squared_errors(estimates, truth[:, 0]).astype(np.float32)
        results.append((squares, counter.seen(truth[:, 0], estimates, bands)))
    return results


def _reliability(seen: Seen, times: Indices, periods: Indices, margin: float | None) -> Reliability:
    is_known = np.isfinite(seen.covered)
    covered = seen.covered[is_known]

    def coverage_by(groups: Indices) -> dict[int, float]:
        return {group: float(covered[groups == group].mean()) for group in np.unique(groups).tolist()}

    return Reliability(
        coverage=float(covered.mean()) if len(covered) else 0.0,
        coverage_by_hour=coverage_by(times[is_known].astype("datetime64[h]").astype(np.int64) % 24),
        coverage_by_month=coverage_by(times[is_known].astype("datetime64[M]").astype(np.int64) % 12 + 1),
        margin_all=margin,
        margin_all_coverage=None if margin is None else float(np.mean(100 * seen.worst <= margin)),
        voltage=seen.voltage,
        loading=seen.loading,
        wrong_calls=observed_calls(seen.wrong_calls, periods),
    )
