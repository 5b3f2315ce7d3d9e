"""The margin that held at all buses at once, at the times that were learnt from.

The linear model ranks the times by their largest error. Only the worst few decide the margin, and the power flow and
the nonlinear estimator then give their true errors. No linear model tells where a regulator's tap comes to rest, so
where controls act, every time has its power flow.
"""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from gridsense.arrays import Complexes, Floats, Indices
from gridsense.errors import NumericalError
from gridsense.estimation.estimator import Estimator
from gridsense.estimation.existing.sets import least_power_mva
from gridsense.estimation.kalman.window import Window
from gridsense.inputs.learning import evenly
from gridsense.meters.meter import Meter
from gridsense.model.load_samples import sample_loads, times_to_replay
from gridsense.model.subject import GridSubject
from gridsense.model.targets import Target
from gridsense.model.true_states import assumed_at_injections, made_up_errors, power_flows, true_networks
from gridsense.model.workbench import Workbench
from gridsense.outcomes import CONFIDENCE, Margins
from gridsense.progress import announce
from gridsense.threads import one_thread
from gridsense.validation.trials import Trials, runs, window_of

_MOST_TIMES = 10_000
_FEWEST_TIMES = 2000
_MOST_BUS_TIMES = 8_000_000
_MOST_BUS_TIMES_SOLVED = 2_000_000
_FEWEST_SOLVED = 400
_SHARE_IN_FULL = 0.03
_FEWEST_IN_FULL = 30


class MarginFinder:
    """Finds the margin of one layout after another, on the same times and the same forecasts."""

    def __init__(self, subject: GridSubject, estimator: Estimator, window: Window, seed: int = 0) -> None:
        learning = subject.learning
        assert learning is not None
        self._estimator = estimator
        self._window = window
        self._seed = seed
        times, _ = times_to_replay(learning, ~learning.history.is_held_out, window.ages)
        most = min(max(_MOST_BUS_TIMES // (window.count * len(estimator.voltage)), _FEWEST_TIMES), _MOST_TIMES)
        if estimator.grid.control_count:
            most = min(max(_MOST_BUS_TIMES_SOLVED // (window.count * len(estimator.voltage)), _FEWEST_SOLVED), most)
        at, self._drawn, errors = sample_loads(learning, times[evenly(len(times), most)], window.ages, seed)
        assumed = assumed_at_injections(estimator.grid, subject.existing.deviations)
        self._errors = errors + made_up_errors(assumed, window, np.random.default_rng([seed, 3]), len(at))

    def margin(self, meters: Sequence[Meter]) -> float | None:
        """The margin in % of nominal voltage, or None if the worst times have no power flow or no estimate."""
        estimator = self._estimator
        announce("Finding the margin")
        trials = Trials(estimator, meters, Target("voltage"), least_power_mva(estimator.grid), self._window)
        count = self._errors.shape[-1]
        if not count:
            return None
        # By row, so that the existing meters have the same noise beside any layout.
        shape = len(trials.rows), self._window.count, count
        noise = np.random.default_rng([self._seed, 4]).standard_normal(shape, np.float32)
        try:
            worst = self._linear_worst(trials, noise)
        except NumericalError:
            return None
        in_full = np.argsort(-worst, kind="stable")[: max(math.ceil(_SHARE_IN_FULL * count), _FEWEST_IN_FULL)]
        drawn = self._drawn[..., in_full]
        truth = self._every_truth[..., in_full] if estimator.grid.control_count else self._truth(in_full)
        estimates = trials.estimates(truth, drawn + self._errors[..., in_full], noise[..., in_full])
        # A time with no power flow or no estimate is one at which no margin held.
        worst[in_full] = np.nan_to_num(trials.squared_errors(estimates, truth[:, 0]).max(axis=0) ** 0.5, nan=np.inf)
        rank = min(math.ceil(CONFIDENCE * (count + 1)), count)
        margin = float(np.sort(worst)[rank - 1])
        return 100 * margin if math.isfinite(margin) else None

    def _truth(self, times: Indices) -> Complexes:
        return power_flows(self._estimator, self._drawn[..., times], self._networks(times.tolist()), (self._seed, 1))

    @cached_property
    def _every_truth(self) -> Complexes:
        return self._truth(np.arange(self._drawn.shape[-1]))

    def _networks(self, times: Iterable[int]) -> Floats:
        """A true network for each time, so that the margin covers all that the impedances and taps may be."""
        return true_networks(self._estimator, [(self._seed, 1, time) for time in times])

    def _linear_worst(self, trials: Trials, noise: Floats) -> Floats:
        """The largest voltage error at each time, by the linear model."""
        estimator = self._estimator
        rows = trials.rows
        slopes = estimator.jacobian(Target("voltage").quantities(estimator.model)[1])
        worst = np.empty(noise.shape[-1])
        for run in runs(len(worst), self._window):
            residuals = rows.sigma[:, None, None] * trials.stack.coloured(noise[..., run])
            residuals[rows.is_forecast] = trials.as_forecasts(self._errors[..., run])
            residuals[rows.is_of_the_network] = -self._networks(range(run.start, run.stop))[:, None]
            if estimator.grid.control_count:
                residuals[rows.is_of_a_control] = trials.control_residuals(self._every_truth[..., run])
            worst[run] = np.abs(slopes @ trials.batch.linear_steps(residuals)).max(axis=0)
        return worst


def margins_of(bench: Workbench, meters: Sequence[Meter]) -> Margins | None:
    """The margin with no new meters and with these, from all the times of the profiles and with no scenarios."""
    assert isinstance(bench.subject, GridSubject)
    with one_thread():
        estimator = bench.estimator_of_the_case()
        finder = MarginFinder(bench.subject, estimator, window_of(estimator, meters))
        before = finder.margin(())
        after = finder.margin(meters)
    return None if after is None else Margins(before, after)
