"""The states that the learnt times of the profiles would make at one operating point. Real loads have heavy tails."""

from dataclasses import replace

import numpy as np

from gridsense.arrays import Complexes
from gridsense.estimation.estimator import Estimator
from gridsense.inputs.learning import evenly
from gridsense.model.load_samples import sample_loads, times_to_replay
from gridsense.model.subject import GridSubject, OperatingPoint
from gridsense.model.true_states import assumed_at_injections, made_up_errors, power_flows, source_rows, true_networks

_MOST_TIMES = 4000
_FEWEST_TIMES = 200
_MOST_BUS_TIMES = 1_000_000
_SEED = (0, 7)


def learnt_states(subject: GridSubject, point: OperatingPoint, unmetered: Estimator) -> tuple[Complexes, Complexes]:
    """The true state and the forecast one, at each of the times that have both. The estimator has only forecasts."""
    learning = subject.learning
    assert learning is not None
    window = unmetered.window()
    affordable = min(_MOST_BUS_TIMES // len(unmetered.voltage), _MOST_TIMES)
    times, _ = times_to_replay(learning, ~learning.history.is_held_out, window.ages)
    # Each operating point has times of its own, so that together they cover more.
    number = [own.name for own in subject.points].index(point.name)
    chosen = evenly(len(times), max(affordable // len(subject.points), _FEWEST_TIMES))
    times = np.sort(times[(chosen + number) % max(len(times), 1)])

    # A typical time is at the mean of some times, and these are all of them.
    change = replace(point.grid.change, powers=learning.grid.change.powers)
    at_the_mean = point.grid if change == point.grid.change else learning.grid.changed(point.name, change)
    _, drawn, misses = sample_loads(learning, times, window.ages, 0, at_the_mean)
    count = drawn.shape[-1]
    if not count:
        return (np.empty((len(unmetered.voltage), 0), complex),) * 2
    random = np.random.default_rng(_SEED)
    unlearnt = made_up_errors(assumed_at_injections(point.grid, subject.existing.deviations), window, random, count)
    networks = true_networks(unmetered, [(*_SEED, time) for time in range(count)])
    sigmas = unmetered.linear_rows.sigma[source_rows(unmetered.linear_rows)]
    sources = sigmas[:, None] * random.standard_normal((len(sigmas), count))
    true = power_flows(unmetered, drawn + unlearnt, networks, _SEED, sources=sources)[:, 0]
    forecast = power_flows(unmetered, drawn + misses, 0 * networks, _SEED)[:, 0]
    is_solved = np.isfinite(true[0]) & np.isfinite(forecast[0])
    return true[:, is_solved], forecast[:, is_solved]
